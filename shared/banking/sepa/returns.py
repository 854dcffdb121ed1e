"""A debit or transfer that came back or was rejected: the reason code decides about the entry and the mandate."""

from sqlalchemy import select, update

from shared.banking.sepa.orders import Line, LineStatus
from shared.banking.sepa.reasons import RETRY_CODES, Remedy, explain, reason_for
from shared.core.db import db
from shared.core.i18n import N_
from shared.core.tasks import TaskKind
from shared.ledger.books import Books
from shared.ledger.chargebacks import charge_back, find_chargeback
from shared.ledger.instruments import Instrument, deactivate
from shared.ledger.lifecycle import collect
from shared.ledger.payments import MOVED, Payment, PaymentType
from shared.ledger.refunding import book_refund, fail_refund
from shared.ledger.refunds import Chargeback, Refund, RefundStatus

RETRIES = 3
NEEDS_NEW_DETAILS = N_("The bank details are wrong, or the account is closed")
FAILED_REPEATEDLY = N_("Three debits in a row came back")

INSTRUMENT_STOPPED = TaskKind(
    "mandate_stopped",
    N_("Bank details out of use"),
    N_("The bank answered with %(code)s, so nothing more is ordered with these bank details. Ask the customer."),
    N_("Review the bank details"),
    dismissible=True,
)


def book_return(
    books: Books, payment: Payment, size: int, external_id: str, code: str | None, text: str | None = None
) -> Chargeback:
    """Book a return once per `external_id`. `size` is without the bank's fee."""
    if known := find_chargeback(payment, external_id):
        return known
    if payment.status not in MOVED:
        collect(books, payment)
    message, remedy = explain(code, text), reason_for(code).remedy
    # Without new bank details nothing is ordered anyway, and with them there is no reason to wait.
    again = remedy is Remedy.NEW_DETAILS or (remedy is Remedy.RETRY and payment.type is PaymentType.PAYMENT)
    chargeback = charge_back(books, payment, size, external_id, message, code, held=not again)
    db.session.execute(update(Line).where(Line.payment_id == payment.id).values(code=code, message=message))
    treat_instrument(payment, code, message)
    return chargeback


def book_returned_refund(books: Books, refund: Refund, code: str | None, text: str | None = None) -> bool:
    """A refund by transfer came back. Returns False if that was known already."""
    message = explain(code, text)
    if refund.status is RefundStatus.PENDING:
        book_refund(books, refund)
    latest = (Line.refund_id == refund.id, Line.submission == refund.submissions)
    db.session.execute(update(Line).where(*latest).values(code=code, message=message))
    return fail_refund(books, refund, RefundStatus.REVERSED, message)


def treat_instrument(payment: Payment, code: str | None, message: str) -> None:
    """Call this once the payment's line has its code."""
    instrument = db.session.get(Instrument, payment.instrument_id) if payment.instrument_id else None
    # What the bank says of the old account says nothing about the one that has replaced it.
    if instrument is None or instrument.ended_on or payment.counterparty_iban not in (None, instrument.iban):
        return
    remedy, is_debit = reason_for(code).remedy, payment.type is PaymentType.PAYMENT
    if is_debit:
        instrument.note_capture(payment.size, payment.currency, succeeded=False, message=message)
    if remedy is Remedy.NEW_DETAILS:
        deactivate(instrument, NEEDS_NEW_DETAILS)
    elif remedy in (Remedy.END, Remedy.SUSPEND):
        deactivate(instrument, message)
        instrument.ended_on = instrument.entity.today if remedy is Remedy.END else None
    elif remedy is Remedy.RETRY and is_debit and _failed_repeatedly(instrument):
        deactivate(instrument, FAILED_REPEATEDLY)
    else:
        return
    INSTRUMENT_STOPPED.open(instrument, code=code)


def _failed_repeatedly(instrument: Instrument) -> bool:
    """Several invoices that come back from one day's collection count as one failure."""
    decided = (Line.status == LineStatus.EXECUTED) | Line.code.is_not(None)
    query = select(Line.day, Line.code).where(Line.instrument_id == instrument.id, Line.sequence != "", decided)
    days = set()
    for day, code in db.session.execute(query.order_by(Line.day.desc(), Line.id.desc())):
        if code not in RETRY_CODES:
            break
        days.add(day)
    return len(days) >= RETRIES
