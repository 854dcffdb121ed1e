"""How the receivables got from a period's opening balance to its closing one."""

from dataclasses import dataclass
from datetime import date, timedelta

from sqlalchemy import func, select

from shared.accounting.postings import Posting, PostingKind
from shared.core.db import db
from shared.reports.ageing import open_total
from shared.reports.scope import Scope


@dataclass(frozen=True)
class Movement:
    opening: int
    changes: dict[PostingKind, int]  # positive where customers came to owe more; kinds that add up to 0 are left out

    @property
    def closing(self) -> int:
        return self.opening + sum(self.changes.values())


def movement(scope: Scope, first: date, last: date) -> Movement:
    sums = select(Posting.kind, func.sum(Posting.receivable)).where(
        scope.of(Posting), Posting.date.between(first, last)
    )
    # Naming every kind lets the index skip the other days.
    found = dict(db.session.execute(sums.where(Posting.kind.in_(PostingKind)).group_by(Posting.kind)).all())
    changes = {kind: int(found[kind]) for kind in PostingKind if found.get(kind)}
    return Movement(open_total(scope, first - timedelta(1))[1], changes)
