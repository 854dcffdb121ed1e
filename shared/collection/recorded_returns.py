"""Refunds and chargebacks that a person records because no webhook came and the provider cannot be asked.

They are booked like a report from the provider, under the provider's id, so a late webhook books nothing twice.
"""

from dataclasses import replace
from enum import StrEnum

from sqlalchemy import select

from shared.collection.disputes import disputes_of
from shared.collection.reported_returns import RECORDED, apply_chargeback, apply_disputes, apply_refund
from shared.core.db import db
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.core.money import format_money
from shared.ledger.books import Books, open_books
from shared.ledger.chargebacks import find_chargeback
from shared.ledger.payments import MOVED, Payment
from shared.ledger.refunds import ChargebackStatus, Refund, RefundStatus
from shared.providers.gateway import ChargebackReport, PaymentReport, RefundReport, RefundState


class ReturnEvent(StrEnum):
    REFUND = N_("A refund was paid")
    REFUND_FAILED = N_("A refund failed or came back")
    CHARGEBACK = N_("Money was charged back")
    DISPUTE_WON = N_("A dispute was won")


def record_return(payment_id: int, news: ReturnEvent, provider_id: str, size: int, reason: str) -> None:
    """Book what a person read in the provider's dashboard. `provider_id` is the id of the refund or dispute there."""
    with open_books() as books:
        payment = books.payment(payment_id)
        if payment.status not in MOVED or payment.origin_id or not payment.provider_id:
            raise Conflict(_("This is no longer possible. The record has changed meanwhile."))
        if not 0 < size <= payment.size:
            raise Refusal(_("The amount must be above zero, and at most that of the payment."))
        if not provider_id or provider_id == payment.provider_payment_id:
            raise Refusal(_("Give the id of the refund or the dispute, not that of the payment."))
        record = _refund if news in (ReturnEvent.REFUND, ReturnEvent.REFUND_FAILED) else _chargeback
        record(books, payment, news, provider_id, size, reason)
        RECORDED.record(payment, reason, news=news, amount=payment.money(size), id=provider_id)


def _refund(books: Books, payment: Payment, news: ReturnEvent, provider_id: str, size: int, reason: str) -> None:
    paid = news is ReturnEvent.REFUND
    of_provider = select(Refund).join(Refund.payment).where(Payment.provider_id == payment.provider_id)
    known = db.session.scalar(of_provider.where(Refund.provider_refund_id == provider_id))
    if known and known.payment_id != payment.id:
        raise Conflict(_("This id belongs to a refund of another payment."))
    if not known and any(refund.outcome_unknown for refund in payment.refunds):
        raise Conflict(_("A refund of this payment has an unknown outcome. Record that first: it may be this one."))
    if known and not known.under_way and (paid or known.status is not RefundStatus.REFUNDED):
        raise Conflict(_("The books know this already, or something newer."))
    _must_fit(payment, known.amount if known else None, size, may_be_new=paid)
    state = RefundState.REFUNDED if paid else RefundState.FAILED
    apply_refund(books, payment, RefundReport(provider_id, state, size, payment.currency, reason=reason))


def _chargeback(books: Books, payment: Payment, news: ReturnEvent, provider_id: str, size: int, reason: str) -> None:
    won, known = news is ReturnEvent.DISPUTE_WON, find_chargeback(payment, provider_id)
    if known and won == (known.status is ChargebackStatus.WON):
        raise Conflict(_("The books know this already, or something newer."))
    _must_fit(payment, known.amount if known else None, size, may_be_new=not won)
    stage = known.stage + 1 if known else 1
    report = ChargebackReport(provider_id, size, payment.currency, won, stage, reason=reason)
    apply_chargeback(books, payment, report)
    # What a person records counts as newer than all that the provider has reported so far.
    newest = max((dispute.stage for dispute in disputes_of(payment)), default=0)
    apply_disputes(payment, PaymentReport(chargebacks=(replace(report, stage=max(stage, newest)),)))


def _must_fit(payment: Payment, known_size: int | None, size: int, *, may_be_new: bool) -> None:
    if known_size is None and not may_be_new:
        raise Refusal(_("This payment has no refund or chargeback with that id."))
    if known_size not in (None, size):
        booked = format_money(known_size or 0, payment.currency)
        raise Refusal(_("Under this id, the books have %(amount)s.", amount=booked))
