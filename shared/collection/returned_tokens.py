"""Stopping a provider's token after a SEPA debit came back. The provider would go on accepting debits on it."""

from collections.abc import Iterable

from sqlalchemy import select

from shared.core.db import db, get
from shared.core.i18n import N_
from shared.core.tasks import TaskKind
from shared.ledger.chargebacks import chargebacks_of
from shared.ledger.instruments import DeactivationCode, Instrument
from shared.ledger.payments import MOVED, Payment
from shared.ledger.refunds import Chargeback, ChargebackStatus
from shared.ledger.return_reasons import explain
from shared.ledger.returned_debits import DebitResult, stop_instrument

TOKEN_STOPPED = TaskKind(
    "token_stopped",
    N_("Bank details out of use"),
    N_("A payment came back, so these bank details are no longer used. Ask the customer for new ones. %(cause)s"),
    N_("Review the bank details"),
    dismissible=True,
)


def treat_token(payment: Payment, code: str | None) -> None:
    """Apply a return's reason code to the token that the payment used or saved, as for the bank's own returns."""
    if payment.instrument_id is None:
        return
    token = get(Instrument, payment.instrument_id, lock=True)
    token.note_capture(payment.size, payment.currency, succeeded=False, message=explain(code))
    # A token that is already out of use keeps its reason, since a withdrawn one must still be removed at the provider.
    in_use = token.active or token.deactivation_code is DeactivationCode.UNCONFIRMED
    if in_use and stop_instrument(token, code, lambda: _debits(token)):
        TOKEN_STOPPED.open(token, code=code, cause=explain(code))


def treat_new_token(payment: Payment) -> None:
    """Apply the returns that were booked on a payment before the token that it saved became known."""
    for chargeback in chargebacks_of(payment) if payment.charged_back_amount else ():
        if chargeback.status is ChargebackStatus.CHARGED_BACK:
            treat_token(payment, chargeback.reason_code)


def _debits(token: Instrument) -> Iterable[DebitResult]:
    returned = (Chargeback.payment_id == Payment.id) & (Chargeback.status == ChargebackStatus.CHARGED_BACK)
    query = select(Payment.date, Chargeback.reason_code).outerjoin(Chargeback, returned)
    query = query.where(Payment.account_id == token.account_id, Payment.instrument_id == token.id)
    return db.session.execute(query.where(Payment.status.in_(MOVED)).order_by(Payment.id.desc()))
