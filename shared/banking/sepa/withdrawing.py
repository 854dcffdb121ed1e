"""Ending lines that will not be executed: canceled by a user, no longer needed, or rejected by the bank."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from sqlalchemy import and_, or_, select

from shared.banking.sepa.orders import Line, LineStatus, Order, OrderStatus, has_lines, locked_order, move_order
from shared.banking.sepa.reasons import Remedy, explain, is_duplicate, reason_for
from shared.banking.sepa.returns import treat_instrument
from shared.core.audit import Action
from shared.core.db import batches, db, transaction
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.ledger.books import Books, open_books
from shared.ledger.entries import CreditApproval, Entry
from shared.ledger.instruments import Instrument, MoneyFlow
from shared.ledger.lifecycle import give_up, undo_collection
from shared.ledger.payments import Payment, PaymentStatus
from shared.ledger.refunding import fail_refund, refund_not_sent, still_fits, unbook_refund
from shared.ledger.refunds import Refund, RefundStatus
from shared.ledger.settlement import hold

CALLED_OFF = Action("order.called_off", N_("Called off, with the assurance that the bank will not execute it"))

ORDER_CANCELED = N_("The order was canceled")
NOT_NEEDED = N_("Taken out of the order, because the amount is no longer owed in full")
OUTDATED = N_("Taken out of the order, because the bank details or the approval have changed")
HELD_AFTER_REJECTION = N_("Rejected by the bank as refused or as a duplicate")


def issued_lines(*conditions: Any) -> list[int]:
    query = select(Line.id).where(Line.status == LineStatus.ISSUED, *conditions)
    return list(db.session.scalars(query.order_by(Line.id)))


def cancel_order(order_id: int, reason: str | None = None, *, bank_will_not_execute: bool = False) -> None:
    """Free the entries of all lines that are not executed. Repeating it finishes one that was broken off."""
    with transaction():
        order = locked_order(order_id)
        if not has_lines(order_id, LineStatus.ISSUED):
            if order.status is OrderStatus.CANCELED:
                return
            raise Conflict(_("An order that is %(status)s cannot be canceled.", status=_(order.status)))
        if order.status is OrderStatus.SENDING:
            raise Conflict(_("The order is being sent right now. Try again in a few minutes."))
        if order.status not in (OrderStatus.CREATED, OrderStatus.CANCELED):
            if not bank_will_not_execute:
                raise Conflict(_("The order has left Tallyport. Confirm that the bank will not execute it."))
            CALLED_OFF.record(order, reason)
        # First of all, so that nobody hands it out while its lines are freed.
        if not has_lines(order_id, LineStatus.EXECUTED, LineStatus.RETURNED):
            move_order(order, OrderStatus.CANCELED, reason)
    cancel_lines(issued_lines(Line.order_id == order_id), ORDER_CANCELED)


def finish_cancellations() -> None:
    canceled = select(Order.id).where(Order.status == OrderStatus.CANCELED)
    cancel_lines(issued_lines(Line.order_id.in_(canceled)), ORDER_CANCELED)


def cancel_lines(line_ids: Iterable[int], message: str, *, only_unsent: bool = False) -> None:
    for batch in batches(line_ids):
        with open_books() as books:
            for line, subject in _still_issued(books, batch):
                if not only_unsent or line.order.status is OrderStatus.CREATED:
                    if isinstance(subject, Refund):
                        refund_not_sent(books, _pending(books, subject, message), message)
                    else:
                        _end(books, subject, PaymentStatus.CANCELED, message, None)


def drop_outdated_lines(*conditions: Any) -> None:
    """Take out of unsent orders what would not be put into one now."""
    for message, line_ids in outdated_lines(*conditions):
        cancel_lines(line_ids, message, only_unsent=True)


def outdated_lines(*conditions: Any) -> Iterator[tuple[str, list[int]]]:
    """Each reason with its lines."""
    unsent = Line.order_id.in_(select(Order.id).where(Order.status == OrderStatus.CREATED))
    is_debit = Line.sequence != ""
    changed = or_(
        and_(~Instrument.active, Line.refund_id.is_(None)),
        Instrument.iban != Line.iban,
        and_(is_debit, Instrument.mandate_reference != Line.mandate_reference),
        and_(is_debit, Instrument.incoming_flow != MoneyFlow.UNRESTRICTED),
        and_(~is_debit, Instrument.outgoing_flow == MoneyFlow.DISALLOWED),
        and_(~is_debit, Instrument.outgoing_flow == MoneyFlow.REFUND_ONLY, Line.refund_id.is_(None)),
    )
    unapproved = and_(~is_debit, Entry.credit_approval.in_((CreditApproval.PENDING, CreditApproval.REJECTED)))
    outdated = or_(
        select(Instrument.id).where(Instrument.id == Line.instrument_id, changed).exists(),
        select(Entry.id).where(Entry.id == Line.entry_id, or_(Entry.hold_reason.is_not(None), unapproved)).exists(),
    )
    yield OUTDATED, issued_lines(unsent, outdated, *conditions)
    # Those that were no longer needed while an upload was going on, which then failed.
    needless = or_(Payment.stop_wanted, and_(Payment.unconfirmed, Payment.available_amount != 0))
    yield NOT_NEEDED, issued_lines(unsent, Line.payment.has(needless), *conditions)
    refunds = select(Line.id, Refund).join(Line.refund).where(Line.status == LineStatus.ISSUED, unsent, *conditions)
    yield NOT_NEEDED, [line_id for line_id, refund in db.session.execute(refunds).all() if not still_fits(refund)]


def reject_lines(line_ids: Iterable[int], code: str | None, text: str | None, *, singly: bool) -> int:
    """Returns how many were still open. Unless they were rejected `singly`, the code is about the file or our account.

    What is rejected as a duplicate may well be executed through its twin, so it waits for a person.
    """
    message, remedy, count = explain(code, text), reason_for(code).remedy, 0
    held = is_duplicate(code) or (singly and remedy in (Remedy.DISPUTE, Remedy.END))
    for batch in batches(line_ids):
        with open_books() as books:
            for line, subject in _still_issued(books, batch):
                count += 1
                line.code, line.message = code if singly else None, message
                if isinstance(subject, Payment):
                    _end(books, subject, PaymentStatus.REJECTED, message, code)
                    for item in subject.items if held else ():
                        hold(item.entry, HELD_AFTER_REJECTION)
                    if singly:
                        treat_instrument(subject, code, message)
                elif singly and not is_duplicate(code):
                    fail_refund(books, _pending(books, subject, message), RefundStatus.REJECTED, message)
                else:
                    line.status = LineStatus.REJECTED
                    refund_not_sent(books, _pending(books, subject, message), message, needs_approval=held)
    return count


def _still_issued(books: Books, line_ids: Sequence[int]) -> list[tuple[Line, Payment | Refund]]:
    """The lines with what they pay, read after the accounts and then the orders were locked."""
    keys = select(Line.order_id, Line.payment_id, Line.refund_id, Refund.payment_id.label("refunded_id"))
    rows = db.session.execute(keys.outerjoin(Line.refund).where(Line.id.in_(line_ids))).all()
    payments = {p.id: p for p in books.payments(row.payment_id or row.refunded_id for row in rows)}
    refunds = {refund.id: refund for payment in payments.values() for refund in payment.refunds}
    orders = [locked_order(order_id) for order_id in sorted({row.order_id for row in rows})]
    query = select(Line).where(Line.id.in_(line_ids), Line.status == LineStatus.ISSUED).order_by(Line.id)
    lines = db.session.scalars(query.execution_options(populate_existing=True)).all() if orders else ()
    return [(line, refunds[line.refund_id] if line.refund_id else payments[line.payment_id or 0]) for line in lines]


def _end(books: Books, payment: Payment, status: PaymentStatus, message: str, code: str | None) -> None:
    if payment.unconfirmed:
        undo_collection(books, payment, status, message, code)
    else:
        give_up(books, payment, status, message, code)


def _pending(books: Books, refund: Refund, message: str) -> Refund:
    if refund.unconfirmed:
        unbook_refund(books, refund, message)
    return refund
