"""Approving credits for transfer."""

from collections.abc import Iterable

from shared.banking.sepa.cancellation import drop_outdated_lines
from shared.banking.sepa.orders import OrderLine
from shared.core.audit import Action
from shared.core.db import batches
from shared.core.i18n import N_
from shared.ledger.books import open_books
from shared.ledger.entries import CreditApproval, EntryStatus, EntryType

DECIDED = Action("entry.credit_decided", N_("Credit approval set to %(approval)s"))


def decide_credits(entry_ids: Iterable[int], approval: CreditApproval, reason: str | None = None) -> int:
    """Set the approval of open credits, and return how many changed.

    A credit that loses its approval is taken out of any order that has not been handed out yet.
    """
    count = 0
    for batch in batches(entry_ids):
        with open_books() as books:
            for entry in books.entries(batch):
                is_open_credit = entry.type is EntryType.CREDIT and entry.status is EntryStatus.OPEN
                if is_open_credit and entry.credit_approval is not approval:
                    entry.credit_approval = approval
                    DECIDED.record(entry, reason, approval=approval)
                    count += 1
            drop_outdated_lines(OrderLine.entry_id.in_(batch))
    return count
