"""Changing what is owed: cancel, reduce, net and replace entries; exclude and release them."""

from collections.abc import Sequence

from shared.core import clock
from shared.core.audit import Action
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.ledger.books import Books
from shared.ledger.entities import FreedMoney
from shared.ledger.entries import Entry, EntryStatus, ReductionKind
from shared.ledger.holds import carry_holds, lift_entry_holds
from shared.ledger.reducing import shrink
from shared.ledger.refunding import handle_freed

EXCLUDED = Action("entry.excluded", N_("Excluded from the payment run"))
INCLUDED = Action("entry.included", N_("Included in the payment run again"))
RELEASED = Action("entry.released", N_("Released for automatic collection"))


def cancel_entry(books: Books, entry: Entry, reason: str | None = None, freed: FreedMoney | None = None) -> None:
    """Cancel an entry, paid or not. `freed` overrides the entity's strategy for the money on it."""
    if entry.status is not EntryStatus.CANCELED:
        lower_entry(books, entry, abs(entry.open_amount), ReductionKind.CANCELLATION, reason, freed)


def reduce_entry(
    books: Books,
    entry: Entry,
    size: int,
    kind: ReductionKind = ReductionKind.CREDIT,
    reason: str | None = None,
    freed: FreedMoney | None = None,
) -> None:
    """Lower an entry by a credit or a write-off."""
    if kind not in (ReductionKind.CREDIT, ReductionKind.WRITE_OFF):
        raise Refusal(_("An entry is reduced by a credit or a write-off."))
    if not 0 < size <= abs(entry.open_amount):
        most = entry.money(entry.open_amount)
        raise Conflict(_("%(entry)s can be reduced by at most %(amount)s.", entry=entry.label, amount=most))
    lower_entry(books, entry, size, kind, reason, freed)


def lower_entry(
    books: Books,
    entry: Entry,
    size: int,
    kind: ReductionKind,
    reason: str | None,
    freed: FreedMoney | None,
    counter: Entry | None = None,
) -> None:
    strategy = freed or books.entity(entry.entity_id).freed_money
    for payment, part in shrink(books, entry, size, kind, reason, counter).items():
        handle_freed(books, payment, part, strategy, reason or entry.label)
    for item in entry.items:
        if item.reserving and item.expected_amount != item.intended_amount:
            item.freed_money = strategy


def net_entries(books: Books, one: Entry, other: Entry, size: int | None = None, reason: str | None = None) -> int:
    """Set a debit and a credit off against each other, by at most what is payable of both. Returns that size."""
    if one.type is other.type:
        raise Conflict(_("Netting needs one debit and one credit."))
    if (one.account_id, one.entity_id, one.currency) != (other.account_id, other.entity_id, other.currency):
        raise Conflict(_("Only entries of one account, business entity and currency can be netted."))
    if size is not None and size <= 0:
        raise Refusal(_("The amount must be greater than zero."))
    most = min(abs(one.payable_amount), abs(other.payable_amount))
    if not most:
        raise Conflict(_("There is nothing payable to net."))
    size = min(size or most, most)
    shrink(books, one, size, ReductionKind.NETTING, reason, other)
    shrink(books, other, size, ReductionKind.NETTING, reason, one)
    return size


def apply_credit(books: Books, credit: Entry, debit: Entry, reason: str) -> None:
    """Net a credit note against the unpaid amount of its own invoice, even if a payment under way has reserved that."""
    if size := min(abs(credit.payable_amount), debit.unpaid):
        shrink(books, credit, size, ReductionKind.NETTING, reason, debit)
        lower_entry(books, debit, size, ReductionKind.NETTING, reason, None, credit)


def replace_entries(books: Books, old: Sequence[Entry], new: Sequence[Entry], reason: str, added: int = 0) -> None:
    """Move the unpaid amounts of the entries `old` to the fresh entries `new`, with their reservations and holds.

    An old entry that is partly paid keeps the paid part and becomes Balanced. The other old entries are canceled.
    """
    unpaid = sum(entry.open_amount - entry.assigned_amount for entry in old)
    if unpaid + (added if unpaid > 0 else -added) != sum(entry.open_amount for entry in new):
        raise Conflict(_("The new entries must add up to what is unpaid."))
    # A payment that was given up can still arrive, so its item moves to the new entries too, beside those under way.
    live = {entry: entry.unpaid for entry in new}
    for entry in old:
        for item in list(entry.items):
            refund = next((refund for refund in item.payment.refunds if refund.id == item.refund_id), None)
            has_moved = refund.refunded_amount if refund else item.payment.collected_at
            if has_moved or not item.intended_amount or item.payment.account_id != entry.account_id:
                continue
            room = live if item.expected_amount else {target: target.unpaid for target in new}
            left = min(abs(item.intended_amount), entry.unpaid)
            for target in new:
                if part := min(left, room[target]):
                    carried = books.item(item.payment, target, refund)
                    carried.intended_amount += target.sign * part
                    books.set_reserving(carried, item.reserving)
                    room[target] -= part
                    left -= part
            item.intended_amount = 0
        if entry.hold_reason:
            carry_holds(entry, new)
        if entry.unpaid:
            kind = ReductionKind.REPLANNING if entry.assigned_amount else ReductionKind.CANCELLATION
            shrink(books, entry, entry.unpaid, kind, reason)


def exclude_entry(entry: Entry, reason: str) -> None:
    if entry.exclusion_reason != reason:
        entry.exclusion_reason = reason
        EXCLUDED.record(entry, reason)


def include_entry(entry: Entry, reason: str | None = None) -> None:
    if entry.exclusion_reason is not None:
        entry.exclusion_reason = None
        INCLUDED.record(entry, reason)


def release_entry(books: Books, entry: Entry, reason: str | None = None, *, declined: bool = False) -> None:
    """Let automatic collection take up a held or `declined` entry again, or the rest of one that is partly paid."""
    if declined or entry.hold_reason is not None or (entry.assigned_amount and entry.unpaid):
        if entry.hold_reason is not None:
            lift_entry_holds([entry.id], note=reason)
        entry.hold_reason, entry.released_at = None, clock.now()
        RELEASED.record(entry, reason)
        books.touch_entry(entry)
