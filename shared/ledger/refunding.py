"""A refund's life in the books: prepared, approved, submitted, and then booked, covered or undone."""

from shared.core import clock
from shared.core.actors import current_actor
from shared.core.audit import Action
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.core.tasks import TaskKind
from shared.ledger.books import Books, move
from shared.ledger.entities import FreedMoney
from shared.ledger.entries import Entry
from shared.ledger.payments import MOVED, Channel, EntryItem, Payment, PaymentStatus, PaymentType
from shared.ledger.provider_references import refund_reference
from shared.ledger.refunds import REFUND_MOVES, Refund, RefundOrigin, RefundStatus
from shared.ledger.returns import book_excess, linked_payout, restate, settle_again, undo_payout
from shared.ledger.settlement import HELD_AFTER_REFUND, assign, hold, take_back

PREPARED = Action("refund.prepared", N_("Refund of %(amount)s created"))
APPROVED = Action("refund.approved", N_("Approved"))
SUBMITTED = Action("refund.submitted", N_("Submitted"))
ACCEPTED = Action("refund.accepted", N_("Accepted; the result is to come"))
UNKNOWN = Action("refund.unknown", N_("Sent, but no answer came"))
NOT_SENT = Action("refund.not_sent", N_("Could not be sent"))
REFUNDED = Action("refund.refunded", N_("%(amount)s refunded"))
CONFIRMED = Action("refund.confirmed", N_("Confirmed by a bank statement"))
UNCONFIRMED = Action("refund.unconfirmed", N_("No longer confirmed by a bank statement"))
UNDONE = Action("refund.undone", N_("No longer counts as refunded"))
PAYMENT_REFUNDED = Action("payment.refunded", N_("%(amount)s refunded"))
PAYMENT_RESTORED = Action("payment.refund_undone", N_("The refund of %(amount)s came back"))
ENDED = {
    RefundStatus.CANCELED: Action("refund.canceled", N_("Canceled")),
    RefundStatus.FAILED: Action("refund.failed", N_("Failed")),
    RefundStatus.REJECTED: Action("refund.rejected", N_("Rejected")),
    RefundStatus.REVERSED: Action("refund.reversed", N_("Reversed")),
}

DID_NOT_ARRIVE = TaskKind(
    "refund_failed",
    N_("Refund did not arrive"),
    N_("The refund of %(amount)s did not reach the customer: %(cause)s"),
    N_("Review the refund"),
    dismissible=True,
)


def prepare_refund(
    books: Books,
    payment: Payment,
    size: int,
    reason: str,
    *,
    credit: Entry | None = None,
    reopen: bool = False,
    balance_ids: list[int] | None = None,
) -> Refund:
    """Prepare a refund of a payment.

    The payment's unassigned money covers the refund first. For the rest, `credit` names a credit entry that the refund
    pays, or `reopen` reopens the entries that the payment had paid.
    """
    if not reason.strip():
        raise Refusal(_("A refund needs a reason."))
    if payment.status not in (PaymentStatus.COLLECTED, PaymentStatus.FINAL):
        raise Conflict(_("Only a collected payment can be refunded."))
    if payment.unconfirmed:
        raise Conflict(_("This payment cannot be refunded before a bank statement confirms it."))
    if size > payment.refundable:
        raise Conflict(
            _("At most %(amount)s of this payment can be refunded.", amount=payment.money(payment.refundable))
        )
    rest = size - payment.spendable
    refund = _new_refund(books, payment, size, reason, RefundOrigin.OURS, balance_ids)
    refund.reopen = reopen
    if credit is not None and rest > 0:
        item = books.item(payment, credit, refund)
        if not credit.payable_amount:
            raise Conflict(_("Nothing of %(entry)s is payable.", entry=credit.label))
        item.intended_amount = credit.sign * min(rest, abs(credit.payable_amount))
        books.set_reserving(item, True)
    return refund


def reserve_credit(books: Books, refund: Refund, credit: Entry) -> None:
    """Reserve a credit entry for a refund under way, up to the part of the refund that nothing else covers."""
    payment = refund.payment
    promised = sum(other.amount for other in payment.refunds if other.under_way)
    covered = abs(payment.available_amount) + sum(abs(item.expected_amount) for item in payment.items if item.refund_id)
    own = refund.amount - sum(abs(item.expected_amount) for item in _credit_items(refund))
    if (
        refund.under_way
        and not refund.reopen
        and (size := min(promised - covered, own, abs(credit.payable_amount))) > 0
    ):
        item = books.item(payment, credit, refund)
        item.intended_amount = item.expected_amount + credit.sign * size
        books.set_reserving(item, True)


def note_refund(
    books: Books, payment: Payment, size: int, reason: str, origin: RefundOrigin, balance_ids: list[int] | None = None
) -> Refund:
    """Record a refund that was made outside Tallyport, as Pending. It needs no approval and may exceed the payment."""
    if payment.status not in MOVED:
        raise Conflict(_("Only a collected payment can be refunded."))
    refund = _new_refund(books, payment, size, reason, origin, balance_ids)
    move(refund, RefundStatus.PENDING, REFUND_MOVES)
    return refund


def _new_refund(
    books: Books, payment: Payment, size: int, reason: str, origin: RefundOrigin, balance_ids: list[int] | None
) -> Refund:
    if size <= 0:
        raise Refusal(_("The amount must be greater than zero."))
    if payment.type is not PaymentType.PAYMENT or payment.origin_id:
        raise Conflict(_("Only money that we received can be refunded."))
    refund = Refund(
        reference=refund_reference(),
        payment_id=payment.id,
        payment=payment,
        status=RefundStatus.PREPARED,
        origin=origin,
        currency=payment.currency,
        amount=size,
        refunded_amount=0,
        excess=0,
        reason=reason,
        reopen=False,
        prepared_by=str(current_actor()),
        submissions=0,
        outcome_unknown=False,
        never_sent=False,
        balance_ids=balance_ids,
        created_at=clock.now(),
        updated_at=clock.now(),
    )
    payment.refunds.append(books.add(refund))
    PREPARED.record(refund, reason, amount=refund.money)
    books.touch_refund(refund)
    return refund


def handle_freed(books: Books, payment: Payment, size: int, strategy: FreedMoney, reason: str) -> None:
    """Keep or refund money that an entry no longer needs, as `strategy` says. What cannot be refunded raises a task."""
    if strategy is FreedMoney.KEEP:
        return
    if refundable := min(size, payment.spendable, payment.refundable):
        refund = prepare_refund(books, payment, refundable, reason)
        if strategy is FreedMoney.REFUND and not books.entity(payment.entity_id).needs_second_approver:
            approve_refund(books, refund)
    if refundable < size:
        books.surpluses[payment.id] = payment


def approve_refund(books: Books, refund: Refund) -> None:
    """Approve a prepared refund, or approve again a refund that certainly was not sent."""
    if refund.status is RefundStatus.APPROVED:
        return
    if refund.outcome_unknown:
        raise Conflict(_("This refund may have been paid. Record what happened to it first."))
    if not refund.cancelable:
        raise Conflict(_("A refund that is %(status)s cannot be approved.", status=_(refund.status)))
    approver = str(current_actor())
    if approver == refund.prepared_by and books.entity(refund.payment.entity_id).needs_second_approver:
        raise Conflict(_("A refund must be approved by someone other than the one who prepared it."))
    _move(books, refund, RefundStatus.APPROVED)
    refund.approved_by = approver
    APPROVED.record(refund)


def cancel_refund(books: Books, refund: Refund, reason: str | None = None) -> None:
    if refund.status is RefundStatus.CANCELED:
        return
    if not refund.cancelable:
        raise Conflict(_("This refund has left already and cannot be canceled."))
    _end(books, refund, RefundStatus.CANCELED, reason)


def submit_refund(books: Books, refund: Refund) -> bool:
    """Mark a refund as on its way, before it is sent. Returns False if it is not due or no longer fits its payment."""
    if not refund.awaits_submission or not still_fits(refund):
        return False
    _move(books, refund, RefundStatus.PENDING)
    refund.submissions += 1
    refund.submitted_at = clock.now()
    SUBMITTED.record(refund)
    return True


def renumber_submission(books: Books, refund: Refund) -> int:
    """Give a refund its next submission number and return it.

    An order line that is given this number becomes the refund's current one. If no line gets it, news of the earlier
    lines no longer changes the refund.
    """
    refund.submissions += 1
    books.touch_refund(refund)
    return refund.submissions


def still_fits(refund: Refund) -> bool:
    """Whether the refund's payment still holds enough money for it, after the other refunds that were sent.

    A refund that is to pay a credit entry fits only while that entry is unpaid.
    """
    payment = refund.payment
    for item in _credit_items(refund):
        room = abs(item.assigned_amount) + item.entry.unpaid if refund.unconfirmed else abs(item.expected_amount)
        if room < abs(item.intended_amount):
            return False
    gone_out = sum(r.amount for r in payment.refunds if r.status is RefundStatus.PENDING and r is not refund)
    return refund.amount - refund.refunded_amount <= payment.kept - payment.excess_returns - gone_out


def refund_accepted(books: Books, refund: Refund, provider_refund_id: str | None) -> None:
    """Record that the provider has accepted a refund. A late report on a refund that has ended changes nothing."""
    is_news = refund.provider_refund_id is None or refund.outcome_unknown
    # A refund that we ended without the provider's word, and that the provider turns out to have, is under way after
    # all.
    revived = bool(provider_refund_id) and not (refund.provider_refund_id or refund.under_way or refund.refunded_amount)
    refund.provider_refund_id = provider_refund_id or refund.provider_refund_id
    if refund.under_way or revived:
        _move(books, refund, RefundStatus.PENDING)
        for item in _credit_items(refund) if revived else ():
            books.set_reserving(item, True)
        if is_news:
            ACCEPTED.record(refund)


def refund_unknown(books: Books, refund: Refund, message: str) -> None:
    """Record that the call for a refund got no answer, unless the provider's id for the refund is known already."""
    if not refund.provider_refund_id:
        refund_overdue(books, refund, message)


def refund_overdue(books: Books, refund: Refund, message: str) -> None:
    """Mark a pending refund's outcome as unknown, even if the provider had accepted it."""
    if refund.status is RefundStatus.PENDING and not refund.outcome_unknown:
        refund.outcome_unknown, refund.never_sent, refund.message = True, False, message
        UNKNOWN.record(refund, message)
        books.touch_refund(refund)


def refund_not_sent(books: Books, refund: Refund, message: str, *, needs_approval: bool = False) -> None:
    """Record that a refund certainly was not sent.

    The next run sends it; with `needs_approval` it waits for a person.
    """
    if refund.status is RefundStatus.PENDING and not refund.provider_refund_id:
        _move(books, refund, RefundStatus.PENDING if needs_approval else RefundStatus.FAILED)
        refund.never_sent, refund.message = True, message
        NOT_SENT.record(refund, message)


def book_refund(books: Books, refund: Refund, *, beyond: int = 0, unconfirmed: bool = False) -> bool:
    """Book that a refund was paid. Returns False if that was booked already.

    `beyond` is a part of the refund that is booked as an excess, even if the payment could still cover it.
    """
    if refund.status is RefundStatus.REFUNDED:
        if refund.unconfirmed and not unconfirmed:
            refund.refunded_at = clock.now()
            CONFIRMED.record(refund)
            books.touch_refund(refund)
        return False
    payment = refund.payment
    _move(books, refund, RefundStatus.REFUNDED)
    refund.refunded_amount, refund.refunded_at = refund.amount, None if unconfirmed else clock.now()
    REFUNDED.record(refund, amount=refund.money)
    PAYMENT_REFUNDED.record(payment, refund.reason, amount=refund.money)
    DID_NOT_ARRIVE.close(refund)
    carried = min(refund.amount - beyond, payment.kept)
    if carried and payment.status is PaymentStatus.FINAL:
        refund.late_payout_id = linked_payout(books, payment, carried, Channel.REFUND).id
        payment.late_refunds += carried
        books.touch_payment(payment)
    elif carried:
        restate(books, payment, refunded=carried)
    if carried < refund.amount:
        refund.excess = refund.amount - carried
        refund.excess_payout_id = book_excess(books, payment, refund.excess, Channel.REFUND).id
    for item in _credit_items(refund):
        size = min(abs(item.intended_amount), item.entry.unpaid, carried, abs(payment.assigned_amount))
        books.set_reserving(item, False)
        if size:
            assign(books, item, size, refund.reason)
    if refund.reopen:
        _reopen_for(books, refund, payment.uncovered)
    return True


def fail_refund(books: Books, refund: Refund, status: RefundStatus, message: str) -> bool:
    """End a refund for good as Failed, Rejected, Reversed or Canceled, undoing it if it was booked.

    Returns False if it had ended already.
    """
    if refund.status is RefundStatus.REFUNDED:
        _undo(books, refund, RefundStatus.REVERSED if status is RefundStatus.REVERSED else RefundStatus.FAILED, message)
    elif refund.under_way:
        move(refund, RefundStatus.PENDING, REFUND_MOVES)
        _end(books, refund, status, message)
    else:
        return False
    DID_NOT_ARRIVE.open(refund, amount=refund.money, cause=message)
    return True


def unbook_refund(books: Books, refund: Refund, reason: str, *, stays_booked: bool = False) -> None:
    """Undo a bank statement's confirmation of a refund.

    The refund becomes Pending again and reserves its credit entries. With `stays_booked` it stays Refunded and counts
    as unconfirmed.
    """
    refund.refunded_at = None
    if stays_booked:
        UNCONFIRMED.record(refund, reason)
        books.touch_refund(refund)
        return
    meant = {item: max(item.assigned_amount, item.intended_amount, key=abs) for item in _credit_items(refund)}
    _undo(books, refund, RefundStatus.PENDING, reason)
    UNDONE.record(refund)
    for item, amount in meant.items():
        item.intended_amount = amount
        books.set_reserving(item, bool(amount))


def _undo(books: Books, refund: Refund, status: RefundStatus, message: str) -> None:
    payment, carried = refund.payment, refund.amount - refund.excess
    reopened, late_id, excess_id = refund.reopened, refund.late_payout_id, refund.excess_payout_id
    refund.refunded_amount = refund.excess = 0
    refund.reopened = refund.late_payout_id = refund.excess_payout_id = None
    _end(books, refund, status, message)
    PAYMENT_RESTORED.record(payment, message, amount=refund.money)
    if late_id:
        undo_payout(books, payment, late_id, message, excess=False)
    elif carried:
        restate(books, payment, refunded=-carried)
    if excess_id:
        undo_payout(books, payment, excess_id, message, excess=True)
    for credit in take_back(books, _credit_items(refund), refund.amount, message):
        if status is not RefundStatus.PENDING:
            hold(credit, HELD_AFTER_REFUND)
    settle_again(books, payment, reopened, HELD_AFTER_REFUND, message)


def cover_by_credit(books: Books, payment: Payment, credit: Entry, most: int | None = None) -> int:
    """Explain a payment's uncovered refunds with a credit entry, which they settle. Returns the size covered."""
    covered = 0
    for refund in _booked(payment):
        size = min(payment.uncovered, _unexplained(refund), abs(credit.payable_amount))
        if (size := size if most is None else min(size, most - covered)) > 0:
            assign(books, books.item(payment, credit, refund), size, refund.reason)
            covered += size
    return covered


def cover_by_reopening(books: Books, payment: Payment) -> int:
    """Explain a payment's uncovered refunds by reopening its entries, newest first. They are held."""
    before = payment.uncovered
    for refund in _booked(payment):
        _reopen_for(books, refund, payment.uncovered)
    # Money that was moved by hand since a refund can leave more uncovered than the refunds have open.
    _reopen(books, payment, payment.uncovered)
    return before


def _reopen_for(books: Books, refund: Refund, most: int) -> None:
    reopened = dict(refund.reopened or {})
    for entry, size in _reopen(books, refund.payment, min(most, _unexplained(refund))).items():
        reopened[str(entry.id)] = reopened.get(str(entry.id), 0) + size
    refund.reopened = reopened or None


def _reopen(books: Books, payment: Payment, size: int) -> dict[Entry, int]:
    taken = take_back(books, [item for item in payment.items if item.refund_id is None], size, HELD_AFTER_REFUND)
    for entry in taken:
        hold(entry, HELD_AFTER_REFUND)
    return taken


def _booked(payment: Payment) -> list[Refund]:
    return [refund for refund in reversed(payment.refunds) if refund.status is RefundStatus.REFUNDED]


def _unexplained(refund: Refund) -> int:
    by_credits = sum(abs(item.assigned_amount) for item in _credit_items(refund))
    return max(0, refund.amount - refund.excess - by_credits - sum((refund.reopened or {}).values()))


def _credit_items(refund: Refund) -> list[EntryItem]:
    return [item for item in refund.payment.items if item.refund_id == refund.id]


def _move(books: Books, refund: Refund, status: RefundStatus) -> None:
    move(refund, status, REFUND_MOVES)
    refund.outcome_unknown = refund.never_sent = refund.awaits_proof = False
    refund.message = None
    books.touch_refund(refund)


def _end(books: Books, refund: Refund, status: RefundStatus, message: str | None) -> None:
    _move(books, refund, status)
    refund.message = message
    ENDED.get(status, UNCONFIRMED).record(refund, message)
    for item in _credit_items(refund):
        books.set_reserving(item, False)
