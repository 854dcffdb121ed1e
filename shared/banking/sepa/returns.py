"""Booking returned debits and transfers. The bank's reason code decides what happens to the entry and the mandate."""

from collections.abc import Iterable

from sqlalchemy import select, update

from shared.banking.sepa.orders import LineStatus, OrderLine
from shared.core.audit import timeline
from shared.core.db import db
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.core.tasks import TaskKind
from shared.ledger.books import Books
from shared.ledger.chargebacks import charge_back, find_chargeback, win_dispute
from shared.ledger.instruments import ACTIVATED, DEACTIVATED, DeactivationCode, Instrument, activate, deactivate
from shared.ledger.lifecycle import ENDED, collect
from shared.ledger.payments import MOVED, Payment, PaymentStatus, PaymentType
from shared.ledger.refunding import book_refund, fail_refund
from shared.ledger.refunds import Chargeback, Refund, RefundStatus
from shared.ledger.return_reasons import Remedy, explain, reason_for
from shared.ledger.returned_debits import FAILED_REPEATEDLY as FAILED_REPEATEDLY
from shared.ledger.returned_debits import NEEDS_NEW_DETAILS as NEEDS_NEW_DETAILS
from shared.ledger.returned_debits import DebitResult, stop_instrument

_STOPPED_BY_BANK = (DeactivationCode.NEEDS_NEW_DETAILS, DeactivationCode.STOPPED_BY_BANK)

INSTRUMENT_STOPPED = TaskKind(
    "mandate_stopped",
    N_("Bank details out of use"),
    N_("A payment came back, so these bank details are no longer used. Ask the customer for new ones. %(cause)s"),
    N_("Review the bank details"),
    dismissible=True,
)


def book_return(
    books: Books, payment: Payment, size: int, external_id: str, code: str | None, text: str | None = None
) -> Chargeback:
    """Book the return of a payment, only once for each `external_id`. `size` is the amount without the bank's fee."""
    if known := find_chargeback(payment, external_id):
        return known
    if payment.status not in MOVED:
        collect(books, payment)
    message, remedy = explain(code, text), reason_for(code).remedy
    # An entry that needs new bank details is not held: it cannot be ordered until they come, and then it may be.
    again = remedy is Remedy.NEW_DETAILS or (remedy is Remedy.RETRY and payment.type is PaymentType.PAYMENT)
    chargeback = charge_back(books, payment, size, external_id, message, code, held=not again)
    db.session.execute(update(OrderLine).where(OrderLine.payment_id == payment.id).values(code=code, message=message))
    treat_instrument(payment, code, message)
    return chargeback


def undo_return(books: Books, payment: Payment, chargeback: Chargeback, reason: str) -> None:
    """Restore a payment and its mandate after a bank item was wrongly booked as the payment's return."""
    if win_dispute(books, payment, chargeback, reason):
        db.session.execute(update(OrderLine).where(OrderLine.payment_id == payment.id).values(code=None, message=None))
        # If a status report has also rejected the payment, the mandate stays stopped.
        rejected = any(event.action == ENDED[PaymentStatus.REJECTED].name for event in timeline(payment))
        if not rejected and (instrument := db.session.get(Instrument, payment.instrument_id or 0)):
            _restore(instrument, reason)


def undo_returned_refund(books: Books, refund: Refund) -> None:
    if refund.amount > refund.payment.refundable:
        raise Conflict(_("The money of this refund has been used again, so its return cannot be undone."))
    book_refund(books, refund)


def book_returned_refund(books: Books, refund: Refund, code: str | None, text: str | None = None) -> bool:
    """Book that the transfer of a refund came back. Returns False if that was booked already."""
    message = explain(code, text)
    if refund.status is RefundStatus.PENDING:
        book_refund(books, refund)
    latest = (OrderLine.refund_id == refund.id, OrderLine.submission == refund.submissions)
    db.session.execute(update(OrderLine).where(*latest).values(code=code, message=message))
    return fail_refund(books, refund, RefundStatus.REVERSED, message)


def treat_instrument(payment: Payment, code: str | None, message: str) -> None:
    """Note a return or rejection on the payment's instrument, and deactivate the instrument if the code asks for that.

    The payment's order line must already carry the code, because repeated failures are counted from the lines.
    """
    instrument = db.session.get(Instrument, payment.instrument_id) if payment.instrument_id else None
    # If the IBAN has been amended since, the bank's answer is about the old account and does not count.
    if instrument is None or instrument.ended_on or payment.counterparty_iban not in (None, instrument.iban):
        return
    if is_debit := payment.type is PaymentType.PAYMENT:
        instrument.note_capture(payment.size, payment.currency, succeeded=False, message=message)
    _stop(instrument, code, is_debit)


def _stop(instrument: Instrument, code: str | None, is_debit: bool) -> bool:
    """Deactivate the instrument and raise a task if the reason code asks for that. Returns whether it did."""
    stopped = stop_instrument(instrument, code, lambda: _debits(instrument) if is_debit else ())
    if stopped:
        INSTRUMENT_STOPPED.open(instrument, code=code, cause=explain(code))
    return stopped


def _restore(instrument: Instrument, reason: str) -> None:
    """Activate an instrument that an undone return had stopped, unless another return or a user has stopped it too."""
    if instrument.deactivation_code not in _STOPPED_BY_BANK:
        return
    events = timeline(instrument)
    since = next((event for event in events if event.action == ACTIVATED.name), None)
    events = [event for event in events if since is None or event.id > since.id]
    instrument.ended_on = None
    INSTRUMENT_STOPPED.close(instrument)
    answers = (
        select(OrderLine)
        .join(OrderLine.payment)
        .where(OrderLine.instrument_id == instrument.id, OrderLine.iban == instrument.iban)
    )
    answers = answers.where(
        OrderLine.code.is_not(None), Payment.updated_at >= (since.at if since else instrument.created_at)
    )
    lines = db.session.scalars(answers.order_by(OrderLine.id)).all()
    stopping = [line for line in lines if not instrument.ended_on and _stop(instrument, line.code, bool(line.sequence))]
    if stopping:
        return
    stops = (event for event in events if event.action == DEACTIVATED.name)
    if by_user := next(
        (stop.reason for stop in stops if (stop.details or {}).get("code") not in _STOPPED_BY_BANK), None
    ):
        deactivate(instrument, by_user)
    else:
        activate(instrument, reason)


def _debits(instrument: Instrument) -> Iterable[DebitResult]:
    decided = (OrderLine.status == LineStatus.EXECUTED) | OrderLine.code.is_not(None)
    query = select(OrderLine.day, OrderLine.code).where(
        OrderLine.instrument_id == instrument.id, OrderLine.sequence != "", decided
    )
    return db.session.execute(query.order_by(OrderLine.day.desc(), OrderLine.id.desc()))
