"""Lowering an entry's open amount. Canceling, reducing and netting all use this step."""

from shared.core.audit import Action
from shared.core.i18n import N_
from shared.ledger.books import Books, move
from shared.ledger.entries import ENTRY_MOVES, Entry, EntryStatus, Reduction, ReductionKind
from shared.ledger.payments import Payment
from shared.ledger.settlement import newest_first, unassign

REDUCED = Action("entry.reduced", N_("Reduced by %(amount)s: %(kind)s"))
CANCELED = Action("entry.canceled", N_("Canceled"))


def shrink(
    books: Books, entry: Entry, size: int, kind: ReductionKind, reason: str | None, counter: Entry | None = None
) -> dict[Payment, int]:
    """Lower the entry by `size`. Returns the money that this frees, taken from the newest settlements."""
    if kind is ReductionKind.CANCELLATION:
        move(entry, EntryStatus.CANCELED, ENTRY_MOVES)
        entry.payment_date = None
        CANCELED.record(entry, reason)
    else:
        REDUCED.record(entry, reason, amount=entry.money(size), kind=kind)
    too_much = size - entry.unpaid
    entry.open_amount -= entry.sign * size
    freed: dict[Payment, int] = {}
    for item in newest_first(entry.items):
        if too_much > 0:
            part = min(too_much, abs(item.assigned_amount))
            unassign(books, item, part, reason)
            too_much -= part
            if item.refund_id is None:
                freed[item.payment] = part
    if size:
        counter_id = counter.id if counter else None
        reduction = Reduction(
            entry_id=entry.id, kind=kind, amount=-entry.sign * size, reason=reason, counter_entry_id=counter_id
        )
        books.new_reductions.append(books.add(reduction))
    books.touch_entry(entry)
    return freed
