"""The money that came in through each channel in a period, what went back, and what the channel cost."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from sqlalchemy import func, select

from shared.accounting.postings import Posting, PostingKind
from shared.core.db import db
from shared.ledger.payments import Channel
from shared.providers.configuration import Provider, all_providers
from shared.reports.scope import Scope

# The kinds of posting behind each figure of a row.
KINDS = {
    "received": (PostingKind.RECEIPT,),
    "refunds": (PostingKind.REFUND,),
    "chargebacks": (PostingKind.CHARGEBACK,),
    "fees": (PostingKind.PROVIDER_FEE, PostingKind.BANK_FEE),
}


@dataclass(frozen=True)
class Receipts:
    """Each amount has the sign with which it counts towards `net`, so refunds, chargebacks and fees are negative."""

    channel: Channel | None = None  # None for fees that belong to no payment, and in the row of totals
    provider: Provider | None = None
    received: int = 0
    refunds: int = 0
    chargebacks: int = 0
    fees: int = 0

    @property
    def net(self) -> int:
        return self.received + self.refunds + self.chargebacks + self.fees

    @property
    def cost_percent(self) -> Decimal | None:
        """The fees as a percentage of what was received."""
        return round(Decimal(-100 * self.fees) / self.received, 2) if self.received > 0 else None


def receipts(scope: Scope, first: date, last: date) -> list[Receipts]:
    """One row for each channel and provider, the largest first."""
    figure_of = {kind: figure for figure, kinds in KINDS.items() for kind in kinds}
    keys = (Posting.channel, Posting.provider_id, Posting.kind)
    sums = select(*keys, func.sum(Posting.amount)).group_by(*keys)
    sums = sums.where(scope.of(Posting), Posting.date.between(first, last), Posting.kind.in_(figure_of))
    figures: dict[tuple[Channel | None, int | None], Counter[str]] = defaultdict(Counter)
    for channel, provider_id, kind, total in db.session.execute(sums):
        figures[channel, provider_id][figure_of[kind]] -= int(total)
    providers = {provider.id: provider for provider in all_providers()}
    rows = [
        Receipts(channel, providers.get(provider_id or 0), **found)
        for (channel, provider_id), found in figures.items()
        if any(found.values())
    ]
    return sorted(rows, key=lambda row: (-row.received, row.net))


def total_of(rows: list[Receipts]) -> Receipts:
    return Receipts(None, None, **{figure: sum(getattr(row, figure) for row in rows) for figure in KINDS})
