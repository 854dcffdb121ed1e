"""Allowances: a cash discount or a small write-off that is granted because of a payment, and goes when that does.

The entry item of the payment carries the allowance, in one of three states:

- offered: the entry is reduced as soon as the money is assigned and leaves no more than the allowance unpaid;
- granted: the entry is reduced;
- in question (no kind yet): the money left this much unpaid, and a clerk is asked what to do with it.
"""

from collections.abc import Iterable

from shared.core.audit import Action
from shared.core.i18n import N_
from shared.core.tasks import TaskKind
from shared.ledger.books import Books
from shared.ledger.entries import Entry, Reduction, ReductionKind
from shared.ledger.holds import HoldReason, hold_locked_entries, lift_entry_holds
from shared.ledger.payments import EntryItem

GRANTED = Action("entry.allowance_granted", N_("Reduced by %(amount)s with payment %(payment)s: %(kind)s"))
TAKEN_BACK = Action("entry.allowance_taken_back", N_("%(amount)s is owed again: %(kind)s taken back"))
SHORTFALL = TaskKind(
    "shortfall",
    N_("Paid short"),
    N_("A payment left %(amount)s of this invoice open. Grant it as a discount, write it off or keep the claim."),
    N_("Decide"),
)


def offer(item: EntryItem, size: int, kind: ReductionKind = ReductionKind.DISCOUNT) -> None:
    item.allowance, item.allowance_kind, item.allowance_granted = size, kind, False


def grant_if_earned(books: Books, item: EntryItem) -> None:
    """Grant the allowance that the item offers, if that is all that its entry still lacks."""
    rest = item.entry.unpaid
    if item.allowance_kind and not item.allowance_granted and 0 < rest <= (item.allowance or 0):
        item.allowance, item.allowance_granted = rest, True
        GRANTED.record(item.entry, amount=item.entry.money(rest), payment=item.payment_id, kind=item.allowance_kind)
        _reduce(books, item, rest, None)


def take_back_allowances(books: Books, losing: EntryItem, reason: str | None, *, for_good: bool = False) -> None:
    """Take back what was granted on an entry, because the item `losing` has lost money.

    Unless it is `for_good`, the item goes on offering the allowance, so that a dispute that is won restores it.
    """
    for item in losing.entry.items:
        if item.allowance_granted and item.allowance and (kind := item.allowance_kind):
            size = item.allowance
            TAKEN_BACK.record(item.entry, reason, amount=item.entry.money(size), kind=kind)
            _reduce(books, item, -size, reason)
            _forget(item)
            offer(losing, size, kind)
    if for_good and losing.allowance_kind:
        _forget(losing)


def _forget(item: EntryItem) -> None:
    item.allowance = item.allowance_kind = item.allowance_granted = None


def _reduce(books: Books, item: EntryItem, size: int, reason: str | None) -> None:
    entry = item.entry
    entry.open_amount -= entry.sign * size
    values = {"entry_id": entry.id, "payment_id": item.payment_id, "kind": item.allowance_kind, "reason": reason}
    books.new_reductions.append(books.add(Reduction(amount=-entry.sign * size, **values)))
    books.touch_entry(entry)


def item_in_question(entry: Entry) -> EntryItem | None:
    """The settlement that left this entry short, while a clerk has yet to decide about the rest."""
    return next((item for item in entry.items if item.allowance and not item.allowance_kind), None)


def ask_clerk(item: EntryItem) -> None:
    """Put what the item's entry still lacks to a clerk. The entry is not chased until they answer."""
    end_question(item.entry)
    _forget(item)
    item.allowance = item.entry.unpaid
    SHORTFALL.open(item.entry, amount=item.entry.money(item.allowance))
    hold_locked_entries([item.entry_id], HoldReason.SHORTFALL)


def end_question(entry: Entry) -> None:
    if item := item_in_question(entry):
        _forget(item)
        SHORTFALL.close(entry)
        lift_entry_holds([entry.id], [HoldReason.SHORTFALL])


def end_outdated_questions(entries: Iterable[Entry]) -> None:
    """End the question about a rest once that rest is paid, reduced, or grows because the payment is taken back."""
    for entry in list(entries):
        for item in entry.items:
            if item.allowance and not item.allowance_kind and item.allowance != entry.unpaid:
                end_question(entry)
