"""Settling entries with payments, and undoing that. A `size` is an amount without its sign."""

from collections.abc import Iterable

from sqlalchemy import select

from shared.core.audit import Action
from shared.core.db import db
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.ledger import holds
from shared.ledger.allowances import grant_if_earned, take_back_allowances
from shared.ledger.books import Books
from shared.ledger.entries import Entry
from shared.ledger.payments import MOVED, EntryItem, MatchingResult, Payment

ENTRY_SETTLED = Action("entry.settled", N_("%(amount)s settled by payment %(payment)s"))
ENTRY_UNSETTLED = Action("entry.unsettled", N_("%(amount)s of payment %(payment)s no longer counts"))
PAYMENT_UNSETTLED = Action("payment.unsettled", N_("%(amount)s taken off %(entry)s"))
PAYMENT_SETTLED = Action("payment.settled", N_("%(amount)s used for %(entry)s"))
REHOMED = Action("payment.account_changed", N_("Account changed"))
HELD = holds.HELD

HELD_AFTER_REFUND = holds.HoldReason.REFUND.text
HELD_AFTER_CHARGEBACK = holds.HoldReason.CHARGEBACK.text
HELD_AFTER_UNDOING = holds.HoldReason.PAYMENT_TAKEN_OFF.text


def settle(
    books: Books,
    payment: Payment,
    entry: Entry,
    size: int | None = None,
    *,
    result: MatchingResult | None = None,
    reason: str | None = None,
) -> int:
    """Assign collected money to an entry: `size`, or as much as fits. Returns the size assigned.

    Real money beats a reservation, so what is under way for the entry gives way. A payment without an account
    takes the entry's.
    """
    if payment.status not in MOVED:
        raise Conflict(_("Only money that has moved can settle an entry."))
    if size is None:
        size = min(payment.spendable, entry.unpaid)
    elif size <= 0:
        raise Refusal(_("The amount must be greater than zero."))
    elif size > payment.spendable:
        raise Conflict(_("Only %(amount)s of this payment is available.", amount=payment.money(payment.spendable)))
    elif size > entry.unpaid:
        raise Conflict(
            _("Only %(amount)s of %(entry)s is unpaid.", amount=entry.money(entry.unpaid), entry=entry.label)
        )
    if size:
        if payment.account_id is None:
            payment.account_id = entry.account_id
        assign(books, books.item(payment, entry), size, reason)
        payment.matching_result = result or payment.matching_result
    return size


def settle_in_order(
    books: Books, payment: Payment, entries: Iterable[Entry], *, result: MatchingResult | None = None
) -> int:
    """Fill each entry before the next, as far as the money goes. Returns the size assigned."""
    return sum(settle(books, payment, entry, result=result) for entry in entries)


def settle_as_requested(books: Books, payment: Payment, entries: Iterable[Entry]) -> None:
    """Settle entries in order with a payment that Tallyport itself had requested for them.

    If it leaves a rest, that rest is collected as usual, because the customer did not choose to pay in part.
    """
    settle_in_order(books, payment, entries)
    for item in payment.items:
        item.intended_amount = item.intended_amount or item.assigned_amount


def undo_settlement(books: Books, item: EntryItem, size: int | None = None, *, reason: str | None = None) -> int:
    """Take money off an entry, all of this item's unless `size` says less. It becomes available again.

    The entry is held if the money was meant for it, or has gone back: it would be collected or paid a second time.
    """
    assigned = abs(item.assigned_amount)
    if not assigned:
        raise Conflict(_("Nothing is assigned here."))
    if size is not None and not 0 < size <= assigned:
        raise Conflict(_("The amount must be between zero and %(amount)s.", amount=item.entry.money(assigned)))
    if item.refund_id or item.payment.uncovered or any(refund.under_way for refund in item.payment.refunds):
        hold(item.entry, holds.HoldReason.REFUND)
    elif item.intended_amount:
        hold(item.entry, holds.HoldReason.PAYMENT_TAKEN_OFF)
    unassign(books, item, size or assigned, reason)
    take_back_allowances(books, item, reason, for_good=True)
    if not item.payment.assigned_amount and item.payment.matching_result:
        item.payment.matching_result = MatchingResult.ACCOUNT_MATCHED
    return size or assigned


def move_settlement(
    books: Books, item: EntryItem, target: Entry, size: int | None = None, *, reason: str | None = None
) -> None:
    """Move assigned money to another entry. What that one cannot take stays available."""
    payment = item.payment
    if not target.unpaid:
        raise Conflict(_("Nothing of %(entry)s is unpaid.", entry=target.label))
    freed = undo_settlement(books, item, size, reason=reason)
    if target.account_id != payment.account_id:
        put_on_account(books, payment, target.account_id, reason=reason)
    fits = min(freed, target.unpaid)
    settle(books, payment, target, fits, result=MatchingResult.MANUALLY_SETTLED, reason=reason)


def put_on_account(books: Books, payment: Payment, account_id: int | None, *, reason: str | None = None) -> None:
    """Put a payment on an account, or with None take it off its account because the payer is not known."""
    if account_id == payment.account_id:
        return
    # Once money of a payment has gone back, its items keep pointing at their entries, and a chargeback that is won
    # would settle those again.
    tied = payment.refunds or payment.charged_back_amount or payment.excess_returns or payment.origin_id
    if payment.status not in MOVED or payment.assigned_amount or (tied and payment.account_id):
        raise Conflict(_("A payment can change its account only while nothing of it is assigned or returned."))
    books.lock([account_id])
    payment.account_id = account_id
    books.touch_payment(payment)
    REHOMED.record(payment, reason)


def leftovers(books: Books, entry: Entry) -> list[Payment]:
    """The payments on the entry's account whose money could settle it, oldest first."""
    ids = db.session.scalars(
        select(Payment.id)
        .filter_by(account_id=entry.account_id, entity_id=entry.entity_id, currency=entry.currency)
        .where(Payment.available_amount != 0, Payment.status.in_(MOVED))
        .order_by(Payment.date, Payment.id)
    )
    return [payment for payment in books.payments(ids) if payment.sign != entry.sign and payment.spendable]


def keys_allow(payment: Payment, entry: Entry) -> bool:
    """Whether a payment may settle an entry automatically: their assignment keys must be equal, or both empty."""
    return entry.payment_assignment_key == payment.assignment_key


def assign(books: Books, item: EntryItem, size: int, reason: str | None = None) -> None:
    books.assign(item, size)
    ENTRY_SETTLED.record(item.entry, reason, amount=item.entry.money(size), payment=item.payment_id)
    PAYMENT_SETTLED.record(item.payment, reason, amount=item.entry.money(size), entry=item.entry.label)
    if item.allowance:
        grant_if_earned(books, item)


def unassign(books: Books, item: EntryItem, size: int, reason: str | None = None) -> None:
    payment = item.payment
    # A credit that a refund paid stood in for this money. Once the money is free, it covers the refund itself.
    if item.refund_id is None and (short := size - abs(payment.assigned_amount)) > 0:
        credits = [other for other in payment.items if other.refund_id]
        for entry in take_back(books, credits, short, reason):
            hold(entry, holds.HoldReason.REFUND)
    ENTRY_UNSETTLED.record(item.entry, reason, amount=item.entry.money(size), payment=item.payment_id)
    PAYMENT_UNSETTLED.record(payment, reason, amount=item.entry.money(size), entry=item.entry.label)
    books.assign(item, -size)


def take_back(books: Books, items: Iterable[EntryItem], size: int, reason: str | None = None) -> dict[Entry, int]:
    """Take up to `size` off these items, the newest settlement first. Returns what each entry lost."""
    taken: dict[Entry, int] = {}
    for item in newest_first(items):
        if part := min(size, abs(item.assigned_amount)):
            unassign(books, item, part, reason)
            take_back_allowances(books, item, reason)
            taken[item.entry] = taken.get(item.entry, 0) + part
            size -= part
    return taken


def newest_first(items: Iterable[EntryItem]) -> list[EntryItem]:
    settled = (item for item in items if item.assigned_amount)
    return sorted(settled, key=lambda item: (item.settled_at, item.id), reverse=True)


def hold(entry: Entry, reason: str) -> None:
    """Hold a locked entry until a user releases it. The reason is a `HoldReason`, or else a sentence."""
    code, note = holds.reason_and_note(reason)
    holds.hold_locked_entries([entry.id], code, note=note)
