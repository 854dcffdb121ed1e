"""Asking a provider what became of a payment, and booking its answer."""

from collections.abc import Iterable, Mapping

from sqlalchemy import update

from shared.collection.checkouts import checkout_of
from shared.collection.missing_payments import note_lookups
from shared.collection.reports import apply_report
from shared.core import clock
from shared.core.db import db, get, release
from shared.ledger.instruments import Instrument
from shared.ledger.payments import MOVED, Payment
from shared.ledger.refunds import RefundStatus
from shared.providers.configuration import Provider
from shared.providers.gateway import Done, Outcome, PaymentLookup, PaymentReport, Pending, RefundReport, RefundState


def trace_of(payment: Payment, returned: Mapping[str, str] | None = None) -> PaymentLookup:
    checkout = checkout_of(payment)
    instrument = db.session.get(Instrument, payment.instrument_id) if payment.instrument_id else None
    return PaymentLookup(
        reference=payment.reference,
        started_at=payment.created_at,
        payment_id=payment.provider_payment_id,
        checkout_id=checkout.provider_checkout_id if checkout else None,
        customer=instrument.provider_customer if instrument else None,
        returned=returned or {},
        pending_refunds=_pending_refunds(payment),
    )


def _pending_refunds(payment: Payment) -> tuple[RefundReport, ...]:
    return tuple(
        RefundReport(refund.provider_refund_id, RefundState.PENDING, refund.amount, refund.currency, refund.reference)
        for refund in (payment.refunds if payment.status in MOVED else ())
        if refund.status is RefundStatus.PENDING and refund.provider_refund_id
    )


def note_asked(payment_ids: Iterable[int]) -> None:
    """Note that the provider was just asked about these payments. That is no change, so `updated_at` stays."""
    asked = update(Payment).where(Payment.id.in_(payment_ids)).execution_options(synchronize_session=False)
    db.session.execute(asked.values(asked_at=clock.now(), updated_at=Payment.updated_at))


def ask_provider(payment_id: int, returned: Mapping[str, str] | None = None) -> Outcome[PaymentReport | None]:
    """Fetch today's state of a provider's payment and book it."""
    payment = get(Payment, payment_id)
    provider = get(Provider, payment.provider_id or 0)
    gateway, trace = provider.gateway, trace_of(payment, returned)
    release()
    outcome = gateway.look_up(trace)
    if isinstance(outcome, Done | Pending) and outcome.value:
        apply_report(provider.id, outcome.value)
    note_lookups(provider.id, {payment_id: outcome})
    return outcome


def close_checkout(payment_id: int) -> Outcome[PaymentReport]:
    """Close a checkout at its provider. If that fails, the payment stays under way and recovery keeps asking."""
    payment = get(Payment, payment_id)
    provider = get(Provider, payment.provider_id or 0)
    gateway, trace = provider.gateway, trace_of(payment)
    release()
    outcome = gateway.close_checkout(trace)
    if isinstance(outcome, Done | Pending):
        apply_report(provider.id, outcome.value)
    note_lookups(provider.id, {payment_id: outcome})
    return outcome
