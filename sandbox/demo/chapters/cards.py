"""Customers with a saved card: payment runs, refunds, a chargeback, and the billing system that hears of it all."""

from datetime import timedelta
from typing import Any

from sqlalchemy import select

from sandbox.demo.chapters.company import BILLING_DAYS, customers
from sandbox.demo.stage import ENTITY, FIRST_DAY, Stage, scene
from shared.access.tokens import add_token
from shared.access.users import Role
from shared.billing import refund_operations
from shared.billing.intake import NewInvoice, add_invoices
from shared.billing.invoices import Installment
from shared.collection.run.running import run_payments
from shared.core.actors import Actor, acting_as
from shared.core.db import db, transaction
from shared.ledger.accounts import Account, Customer, ensure_accounts
from shared.ledger.entities import find_entity
from shared.ledger.instruments import Instrument, InstrumentType, add_instrument
from shared.ledger.payments import Payment, PaymentStatus
from shared.messaging.delivering import deliver_waiting
from shared.messaging.endpoints import save_endpoint
from shared.providers.configuration import find_provider

_KINDS = ("stripe", "stripe", "mollie", "adyen")
_CLERK, _APPROVER = Actor("user", "clerk@example.com"), Actor("user", "admin@example.com")
_DUE_DAYS = [day - 14 for day in BILLING_DAYS if day > 14]


def _card(number: str) -> Instrument:
    return db.session.scalars(select(Instrument).join(Instrument.account).where(Account.number == number)).one()


def _last_payment(number: str) -> Payment:
    collected = select(Payment).filter_by(status=PaymentStatus.COLLECTED).join(Payment.account)
    return db.session.scalars(collected.where(Account.number == number).order_by(Payment.id.desc())).all()[0]


def _bill(number: str, customer: str, amount: int, title: str, due_in: int = 0, **more: Any) -> None:
    entity, buyer = find_entity(ENTITY), Customer(customer, customers("card")[customer])
    dates: dict[str, Any] = {"date": entity.today, "due_date": entity.today + timedelta(due_in)}
    add_invoices(
        entity, [NewInvoice(number=number, customer=buyer, amount=amount, currency="EUR", title=title, **dates | more)]
    )


@scene(FIRST_DAY, order=30)
def save_the_cards(stage: Stage) -> None:
    entity = find_entity(ENTITY)
    with transaction():
        holders = (Customer(key, name, f"{key.lower()}@example.com") for key, name in customers("card").items())
        for place, (_number, account) in enumerate(sorted(ensure_accounts(holders).items())):
            provider = find_provider(_KINDS[place % len(_KINDS)])
            customer, token = getattr(stage.sandbox, provider.kind).saved_token()
            card = Instrument(type=InstrumentType.ONLINE, account_id=account.id, entity_id=entity.id, method="card")
            card.provider_id, card.provider_customer, card.token = provider.id, customer, token
            card.holder, card.brand, card.last_digits = account.name, ("Visa", "Mastercard")[place % 2], f"424{place}"
            add_instrument(card)


@scene([*_DUE_DAYS, _DUE_DAYS[-1] - 3], order=60)
def run_the_payments(stage: Stage) -> None:
    with acting_as(Actor("job", "payments")):
        run_payments(find_entity(ENTITY).id)


@scene(_DUE_DAYS[-1], order=55)
def two_cards_fail(stage: Stage) -> None:
    stage.sandbox.stripe.decline(_card("C-2005").token, "expired_card")
    stage.sandbox.stripe.decline(_card("C-2006").token, "insufficient_funds")


@scene(_DUE_DAYS[-2] + 1)
def credit_and_refund(stage: Stage) -> None:
    payment = _last_payment("C-2001")
    _bill("CN-2001", "C-2001", -2500, "Damaged bag", credited_number=payment.description)
    with acting_as(_CLERK):
        refund_id = refund_operations.prepare_refund(payment.id, 2500, "Damaged bag").id
    with acting_as(_APPROVER):
        refund_operations.approve_refunds([refund_id])


@scene(6)
def connect_the_billing_system(stage: Stage) -> None:
    stage.announcements["API token"] = add_token("Sample billing system", Role.CLERK)
    save_endpoint(
        None, f"{stage.sandbox.url}/billing/events", ["invoice.paid", "invoice.reopened", "chargeback.received"]
    )
    stage.sandbox.stripe.days_to_respond = 21
    stage.sandbox.stripe.charge_back(_last_payment("C-2002").provider_payment_id)


@scene(2)
def a_bank_asks_about_a_payment(stage: Stage) -> None:
    stage.sandbox.adyen.days_to_respond = 14
    stage.sandbox.adyen.inquire(_last_payment("C-2004").provider_payment_id)


@scene(0, order=90)
def leave_something_to_do(stage: Stage) -> None:
    today = find_entity(ENTITY).today
    plan = [Installment(40_000, today + timedelta(30 * month)) for month in range(3)]
    _bill("INV-2901", "C-2003", 120_000, "Espresso machine", installments=plan)
    _bill("INV-2902", "C-2004", 8_900, "Barista course", 14, draft=True)
    with acting_as(_CLERK):
        refund_operations.prepare_refund(_last_payment("C-2001").id, 1800, "Late delivery")
    deliver_waiting()
