"""A payment's life: started, under way, and then collected or given up. Every channel goes through these verbs."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any

from shared.core import clock
from shared.core.audit import Action
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.ledger.allowances import offer
from shared.ledger.books import Books, move
from shared.ledger.entries import Entry
from shared.ledger.payments import (
    GIVEN_UP,
    MOVED,
    PAYMENT_MOVES,
    UNDER_WAY,
    Channel,
    EntryItem,
    Payment,
    PaymentStatus,
    PaymentType,
)
from shared.ledger.settlement import assign, take_back

STARTED = Action("payment.started", N_("Started for %(amount)s: %(channel)s"))
RESERVED = Action("entry.reserved", N_("Payment %(payment)s started for %(amount)s"))
RESERVATION_ENDED = Action("entry.reservation_ended", N_("Payment %(payment)s did not go through (%(status)s)"))
PENDING = Action("payment.pending", N_("Handed to the provider"))
PROCESSING = Action("payment.processing", N_("Accepted by the provider; the result is to come"))
UNKNOWN = Action("payment.unknown", N_("Sent, but no answer came"))
COLLECTED = Action("payment.collected", N_("%(amount)s booked as paid"))
CONFIRMED = Action("payment.confirmed", N_("Confirmed by a bank statement"))
UNCONFIRMED = Action("payment.unconfirmed", N_("No longer confirmed by a bank statement"))
UNDONE = Action("payment.undone", N_("No longer counts as collected"))
FINAL = Action("payment.final", N_("Past the chargeback period"))
ENDED = {
    PaymentStatus.FAILED: Action("payment.failed", N_("Failed")),
    PaymentStatus.REJECTED: Action("payment.rejected", N_("Rejected")),
    PaymentStatus.CANCELED: Action("payment.canceled", N_("Canceled")),
}

# The values with which every payment starts.
UNTOUCHED: dict[str, Any] = {
    **dict.fromkeys(("refunded_amount", "collected_amount", "assigned_amount", "available_amount"), 0),
    **dict.fromkeys(("charged_back_amount", "late_refunds", "excess_returns"), 0),
    **dict.fromkeys(("outcome_unknown", "processing", "anticipated", "unconfirmed", "stop_wanted"), False),
    "awaits_proof": False,
}


def new_reference() -> str:
    """A random payment reference of 26 capitals and digits, which suits SEPA and every provider."""
    return f"TP{secrets.token_hex(12).upper()}"


def start_payment(
    books: Books,
    entries: Sequence[Entry],
    channel: Channel,
    *,
    status: PaymentStatus = PaymentStatus.OPEN,
    replacing: Iterable[Payment] = (),
    discounts: Mapping[int, int] | None = None,
    at_most: int | None = None,
    **details: Any,
) -> Payment:
    """Make a payment for all that is payable of these entries, and reserve them against every other channel.

    What the payments in `replacing` have reserved counts as payable: they stay under way, and get their
    reservation back if this one is given up. `discounts`, by entry id, are deducted now and granted when the money
    arrives. `at_most` makes it a part payment, which goes to the entries in their order. `details` are further fields
    of the payment.
    """
    replaced = {payment.id for payment in replacing}
    sizes = {
        entry: abs(entry.payable_amount + sum(i.expected_amount for i in entry.items if i.payment_id in replaced))
        for entry in entries
    }
    if not sizes or not all(sizes.values()):
        raise Conflict(_("There is nothing left to pay, or a payment is under way."))
    deducted = {entry: cut for entry, size in sizes.items() if 0 < (cut := (discounts or {}).get(entry.id, 0)) < size}
    sizes = {entry: size - deducted.get(entry, 0) for entry, size in sizes.items()}
    if at_most is not None:
        shares = share_out(at_most, sizes)
        deducted = {entry: cut for entry, cut in deducted.items() if shares.get(entry) == sizes[entry]}
        sizes, entries = shares, list(shares)
    first = entries[0]
    if all(entry.payment_assignment_key == first.payment_assignment_key for entry in entries):
        details.setdefault("assignment_key", first.payment_assignment_key)
    amount = -first.sign * sum(sizes.values())
    payment = _new_payment(books, first.entity_id, first.account_id, amount, first.currency, channel, details)
    move(payment, status, PAYMENT_MOVES)
    STARTED.record(payment, amount=payment.money(amount), channel=channel)
    for entry, size in sizes.items():
        item = books.item(payment, entry)
        item.intended_amount = entry.sign * size
        if entry in deducted:
            offer(item, deducted[entry])
        books.set_reserving(item, True)
        RESERVED.record(entry, amount=entry.money(size), payment=payment.id)
    return payment


def share_out(amount: int, sizes: Mapping[Entry, int]) -> dict[Entry, int]:
    """Spread an amount over entries in their order, giving each at most its size. Those that get none are left out."""
    shares = {}
    for entry, size in sizes.items():
        if (share := min(amount, size)) > 0:
            shares[entry], amount = share, amount - share
    return shares


def record_payment(
    books: Books, entity_id: int, account_id: int | None, amount: int, currency: str, channel: Channel, **details: Any
) -> Payment:
    """Book money that has moved already; `amount` is negative when it came in. It is available until settled."""
    if amount == 0:
        raise Refusal(_("A payment needs an amount other than zero."))
    books.lock([account_id])
    payment = _new_payment(books, entity_id, account_id, amount, currency, channel, details)
    collect(books, payment, on=payment.date)
    return payment


def expect_payment(
    books: Books, entity_id: int, account_id: int | None, amount: int, currency: str, channel: Channel, **details: Any
) -> Payment:
    """Enter a payment that was started without these books. It is Open, and reserves nothing yet."""
    books.lock([account_id])
    payment = _new_payment(books, entity_id, account_id, amount, currency, channel, details)
    books.touch_payment(payment)
    return payment


def reserve_for(books: Books, payment: Payment, entries: Sequence[Entry]) -> None:
    """Let a payment under way that has no entries yet reserve these, in order and as far as its amount goes."""
    rest = payment.size
    for entry in entries:
        if size := min(rest, entry.unpaid):
            payment.account_id, rest = entry.account_id, rest - size
            item = books.item(payment, entry)
            item.intended_amount = entry.sign * size
            books.set_reserving(item, True)
            RESERVED.record(entry, amount=entry.money(size), payment=payment.id)


def _new_payment(
    books: Books,
    entity_id: int,
    account_id: int | None,
    amount: int,
    currency: str,
    channel: Channel,
    details: dict[str, Any],
) -> Payment:
    now = clock.now()
    payment = books.new(
        Payment,
        "items",
        "refunds",
        **{"reference": new_reference(), "date": books.today(entity_id), **details},
        entity_id=entity_id,
        account_id=account_id,
        type=PaymentType.PAYMENT if amount < 0 else PaymentType.PAYOUT,
        status=PaymentStatus.OPEN,
        channel=channel,
        currency=currency,
        initial_amount=amount,
        open_amount=amount,
        **UNTOUCHED,
        created_at=now,
        updated_at=now,
    )
    books.new_payment_ids.add(payment.id)
    return payment


def mark_pending(books: Books, payment: Payment, *, processing: bool = False, anticipated: bool = False) -> None:
    """Record that the provider has the payment.

    `processing` means that the provider has accepted it and only the result is to come. With `anticipated`, its
    invoices show as Paid meanwhile.
    """
    if payment.status is not PaymentStatus.PENDING:
        _revive(books, payment, PaymentStatus.PENDING)
        PENDING.record(payment)
    if processing and not payment.processing:
        payment.processing, payment.anticipated = True, anticipated
        PROCESSING.record(payment)
    payment.outcome_unknown = False
    _touch(books, payment)


def mark_unknown(books: Books, payment: Payment, message: str) -> None:
    """Record that the call to the provider got no answer. The entries stay reserved until the outcome is known."""
    if payment.status in UNDER_WAY and not payment.outcome_unknown:
        move(payment, PaymentStatus.PENDING, PAYMENT_MOVES)
        payment.outcome_unknown, payment.message = True, message
        UNKNOWN.record(payment, message)
        books.touch_payment(payment)


def collect(
    books: Books, payment: Payment, *, on: date | None = None, unconfirmed: bool = False, reason: str | None = None
) -> bool:
    """Book that the money moved, so that expected amounts become assigned. Returns False if it was booked already.

    Money that the entries no longer need stays available on the account and raises a task.
    """
    if payment.status in MOVED:
        if payment.unconfirmed and not unconfirmed:
            payment.unconfirmed = False
            CONFIRMED.record(payment, reason)
            books.touch_payment(payment)
        return False
    _revive(books, payment, PaymentStatus.COLLECTED)
    _clear_progress(payment)
    payment.collected_amount, payment.collected_at = payment.initial_amount, clock.now()
    payment.date, payment.unconfirmed = on or books.today(payment.entity_id), unconfirmed
    payment.message, payment.failure_code, payment.awaits_proof = None, None, False
    COLLECTED.record(payment, reason, amount=payment.money(payment.size))
    books.touch_payment(payment)
    for item in _own_items(payment):
        item.reserving = False
        if size := min(abs(item.intended_amount), item.entry.unpaid):
            assign(books, item, size)
    books.surpluses[payment.id] = payment
    return True


def give_up(
    books: Books, payment: Payment, status: PaymentStatus, message: str | None = None, code: str | None = None
) -> bool:
    """End a payment under way as Failed, Rejected or Canceled, which frees its entries.

    Returns False, and changes nothing, if it is not under way: news of a failure never undoes a collection.
    """
    if payment.status not in UNDER_WAY:
        return False
    _end(books, payment, status, message, code)
    return True


def undo_collection(
    books: Books, payment: Payment, status: PaymentStatus, message: str, code: str | None = None
) -> None:
    """Take back, as Rejected or Canceled, a collection that turns out not to have happened. Its entries reopen."""
    _refuse_unless_whole(payment)
    uncollect(books, payment, status, message, code)


def reissue(books: Books, payment: Payment, reason: str, *, collected: bool) -> None:
    """Undo a bank statement's confirmation of a payment.

    The payment becomes Issued again. With `collected` it stays Collected and counts as unconfirmed, as is right for
    bank accounts whose orders are booked when they are issued.
    """
    _refuse_unless_whole(payment)
    UNCONFIRMED.record(payment, reason)
    payment.unconfirmed = collected
    if not collected:
        UNDONE.record(payment)
        take_back(books, payment.items, payment.size, reason)
        payment.collected_amount, payment.collected_at = 0, None
        move(payment, PaymentStatus.ISSUED, PAYMENT_MOVES)
        for item in _own_items(payment):
            books.set_reserving(item, bool(item.intended_amount))
    books.touch_payment(payment)


def _refuse_unless_whole(payment: Payment) -> None:
    returned = payment.kept != payment.size or payment.excess_returns or any(r.under_way for r in payment.refunds)
    if payment.status is not PaymentStatus.COLLECTED or returned or payment.origin_id:
        raise Conflict(_("Only a collected payment without refunds or chargebacks can be undone."))


def uncollect(books: Books, payment: Payment, status: PaymentStatus, message: str, code: str | None = None) -> None:
    UNDONE.record(payment)
    take_back(books, payment.items, payment.size, message)
    payment.collected_amount, payment.collected_at, payment.unconfirmed = 0, None, False
    _end(books, payment, status, message, code)


def make_final(books: Books, payment: Payment) -> bool:
    """Make a collected payment Final, unless a refund or chargeback of it can still change. Returns whether it did."""
    # Nobody reports that a dispute is lost for good, so any chargeback may still be won.
    undecided = payment.unconfirmed or payment.uncovered or payment.charged_back_amount
    if payment.status is not PaymentStatus.COLLECTED or payment.origin_id or undecided:
        return False
    if any(refund.under_way or refund.may_come_back for refund in payment.refunds):
        return False
    move(payment, PaymentStatus.FINAL, PAYMENT_MOVES)
    FINAL.record(payment)
    books.touch_payment(payment)
    return True


def _end(books: Books, payment: Payment, status: PaymentStatus, message: str | None, code: str | None) -> None:
    if status not in GIVEN_UP:
        raise ValueError(f"A payment does not end as {status}.")
    move(payment, status, PAYMENT_MOVES)
    _clear_progress(payment)
    payment.message, payment.failure_code, payment.awaits_proof = message, code, False
    if status is PaymentStatus.FAILED:
        payment.open_amount = 0
    ENDED[status].record(payment, message)
    for item in _own_items(payment):
        if item.reserving:
            RESERVATION_ENDED.record(item.entry, message, payment=payment.id, status=status)
            books.set_reserving(item, False)
    books.touch_payment(payment)


def _revive(books: Books, payment: Payment, status: PaymentStatus) -> None:
    was_given_up = payment.status in GIVEN_UP
    if was_given_up and payment.origin_id:
        raise Conflict(_("A linked payout follows its refund or chargeback, and cannot be changed by itself."))
    move(payment, status, PAYMENT_MOVES)
    payment.open_amount = payment.initial_amount
    if was_given_up and status in UNDER_WAY:
        for item in _own_items(payment):
            books.set_reserving(item, True)


def _own_items(payment: Payment) -> list[EntryItem]:
    """The payment's entry items, except those of its refunds and those on an account that it was moved away from."""
    return [item for item in payment.items if item.refund_id is None and item.entry.account_id == payment.account_id]


def _clear_progress(payment: Payment) -> None:
    payment.outcome_unknown = payment.processing = payment.anticipated = False


def _touch(books: Books, payment: Payment) -> None:
    books.touch_payment(payment)
    for item in _own_items(payment):
        books.touch_entry(item.entry)
