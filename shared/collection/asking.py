"""Asking a provider what became of a payment, and booking its answer."""

from collections.abc import Iterable, Mapping

from sqlalchemy import update

from shared.collection.checkouts import checkout_of
from shared.collection.reports import apply_report
from shared.core import clock
from shared.core.db import db, get, release
from shared.ledger.instruments import Instrument
from shared.ledger.payments import Payment
from shared.providers.configuration import Provider
from shared.providers.gateway import Done, Outcome, PaymentReport, Pending, Trace


def trace_of(payment: Payment, returned: Mapping[str, str] | None = None) -> Trace:
    checkout = checkout_of(payment)
    instrument = db.session.get(Instrument, payment.instrument_id) if payment.instrument_id else None
    return Trace(
        reference=payment.reference,
        started_at=payment.created_at,
        payment_id=payment.provider_payment_id,
        checkout_id=checkout.provider_checkout_id if checkout else None,
        customer=instrument.provider_customer if instrument else None,
        returned=returned or {},
    )


def note_asked(payment_ids: Iterable[int]) -> None:
    """Asking changes nothing about a payment, so `updated_at` stays."""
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
    return outcome


def close_checkout(payment_id: int) -> Outcome[PaymentReport]:
    """End a checkout at its provider. One that cannot be ended stays under way, and is watched."""
    payment = get(Payment, payment_id)
    provider = get(Provider, payment.provider_id or 0)
    gateway, trace = provider.gateway, trace_of(payment)
    release()
    outcome = gateway.close_checkout(trace)
    if isinstance(outcome, Done | Pending):
        apply_report(provider.id, outcome.value)
    return outcome
