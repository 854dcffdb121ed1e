"""A debit or transfer that came back or was rejected: the reason code decides about the entry and the mandate."""

from sqlalchemy import select, update

from shared.banking.sepa.orders import Line, LineStatus
from shared.banking.sepa.reasons import RETRY_CODES, STOPPING_TEXTS, Remedy, explain, reason_for
from shared.core.audit import timeline
from shared.core.db import db
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.core.tasks import TaskKind
from shared.ledger.books import Books
from shared.ledger.chargebacks import charge_back, find_chargeback, win_dispute
from shared.ledger.instruments import ACTIVATED, DEACTIVATED, Instrument, activate, deactivate
from shared.ledger.lifecycle import ENDED, collect
from shared.ledger.payments import MOVED, Payment, PaymentStatus, PaymentType
from shared.ledger.refunding import book_refund, fail_refund
from shared.ledger.refunds import Chargeback, Refund, RefundStatus

RETRIES = 3
NEEDS_NEW_DETAILS = N_("The bank details are wrong, or the account is closed")
FAILED_REPEATEDLY = N_("Three debits in a row came back")
_STOPPED_BY_BANK = STOPPING_TEXTS | {NEEDS_NEW_DETAILS, FAILED_REPEATEDLY}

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


def undo_return(books: Books, payment: Payment, chargeback: Chargeback, reason: str) -> None:
    """It was no return after all: the payment and its mandate are restored."""
    if win_dispute(books, payment, chargeback, reason):
        db.session.execute(update(Line).where(Line.payment_id == payment.id).values(code=None, message=None))
        # A status report may have said the same, and that stands.
        rejected = any(event.action == ENDED[PaymentStatus.REJECTED].name for event in timeline(payment))
        if not rejected and (instrument := db.session.get(Instrument, payment.instrument_id or 0)):
            _restore(instrument, reason)


def undo_returned_refund(books: Books, refund: Refund) -> None:
    if refund.amount > refund.payment.refundable:
        raise Conflict(_("The money of this refund has been used again, so its return cannot be undone."))
    book_refund(books, refund)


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
    if is_debit := payment.type is PaymentType.PAYMENT:
        instrument.note_capture(payment.size, payment.currency, succeeded=False, message=message)
    _stop(instrument, code, is_debit)


def _stop(instrument: Instrument, code: str | None, is_debit: bool) -> bool:
    """Take the instrument out of use, if the code asks for that."""
    reason = reason_for(code)
    if reason.remedy is Remedy.NEW_DETAILS:
        deactivate(instrument, NEEDS_NEW_DETAILS)
    elif reason.remedy in (Remedy.END, Remedy.SUSPEND):
        deactivate(instrument, reason.text)
        instrument.ended_on = instrument.entity.today if reason.remedy is Remedy.END else None
    elif reason.remedy is Remedy.RETRY and is_debit and _failed_repeatedly(instrument):
        deactivate(instrument, FAILED_REPEATEDLY)
    else:
        return False
    INSTRUMENT_STOPPED.open(instrument, code=code)
    return True


def _restore(instrument: Instrument, reason: str) -> None:
    """Lift what the bank's answer did, unless another answer or a user has stopped the instrument as well."""
    if instrument.deactivation_reason not in _STOPPED_BY_BANK:
        return
    events = timeline(instrument)
    since = next((event for event in events if event.action == ACTIVATED.name), None)
    events = [event for event in events if since is None or event.id > since.id]
    instrument.ended_on = None
    INSTRUMENT_STOPPED.close(instrument)
    answers = select(Line).join(Line.payment).where(Line.instrument_id == instrument.id, Line.iban == instrument.iban)
    answers = answers.where(
        Line.code.is_not(None), Payment.updated_at >= (since.at if since else instrument.created_at)
    )
    lines = db.session.scalars(answers.order_by(Line.id)).all()
    stopping = [line for line in lines if not instrument.ended_on and _stop(instrument, line.code, bool(line.sequence))]
    if stopping:
        return
    stops = (event.reason for event in events if event.action == DEACTIVATED.name)
    if by_user := next((why for why in stops if why not in _STOPPED_BY_BANK), None):
        deactivate(instrument, by_user)
    else:
        activate(instrument, reason)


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
