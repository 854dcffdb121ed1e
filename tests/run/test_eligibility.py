"""Each condition for an entry and an instrument, on its own."""

import pytest

from shared.collection.run.preview import preview
from shared.collection.run.running import collect_again
from shared.core.audit import timeline
from shared.core.db import transaction
from shared.ledger.accounts import PaymentMethod
from shared.ledger.adjustments import cancel_entry, exclude_entry
from shared.ledger.books import open_books
from shared.ledger.instruments import InstrumentType, MoneyFlow
from shared.ledger.settlement import hold
from shared.providers.configuration import deactivate_provider
from shared.setup.entities import save_entity
from tests.support.running import Desk, payments_of
from tests.support.world import fresh


def changed(record, **values):
    with transaction():
        for name, value in values.items():
            setattr(record, name, value)


def with_entry(act):
    def arrange(world, invoice):
        with open_books() as books:
            act(books, books.entry(invoice.entries[0].id))

    return arrange


@pytest.mark.parametrize(
    ("arrange", "reason"),
    [
        (with_entry(lambda books, entry: exclude_entry(entry, "Disputed")), "Excluded from the payment run"),
        (with_entry(lambda books, entry: hold(entry, "Refunded")), "Held until a user releases it"),
        (with_entry(cancel_entry), None),
        (
            lambda world, invoice: changed(invoice.entries[0], payment_method=PaymentMethod.SEPA),
            "To be paid by another method",
        ),
        (lambda world, invoice: world.receive("100.00", invoice), None),
        (lambda world, invoice: world.receive("40.00", invoice), "Partly paid already"),
        (lambda world, invoice: world.start_paying(invoice), "A payment is under way"),
        (lambda world, invoice: world.clock.advance(days=-1), None),
    ],
)
def test_entries_that_are_left_alone(stripe_desk, arrange, reason):
    invoice, _card = stripe_desk.due()
    arrange(stripe_desk.world, invoice)
    assert [planned.reason for planned in preview(invoice.entity_id)] == ([reason] if reason else [])
    assert (stripe_desk.run(), stripe_desk.moved()) == ([], [])


def test_an_expired_checkout_is_no_obstacle_and_online_payment_is_a_method(stripe_desk):
    invoice, _card = stripe_desk.due(payment_method=PaymentMethod.ONLINE)
    stripe_desk.simulator.expire(stripe_desk.world.start_paying(invoice))
    stripe_desk.world.sandbox.deliver()
    assert stripe_desk.run() == ["Collected"]


def test_a_chargeback_holds_the_entry_until_a_user_releases_it(desk):
    payment = desk.collected()
    desk.simulator.charge_back(payment.provider_payment_id, 3000)
    desk.world.sandbox.deliver()
    assert desk.run() == []
    collect_again([payment.items[0].entry_id])
    assert (desk.run(), desk.moved()) == (["Collected"], [10000, 3000])


@pytest.mark.parametrize(
    "values", [{"active": False}, {"incoming_flow": MoneyFlow.DISALLOWED}, {"type": InstrumentType.SEPA}, "entity"]
)
def test_instruments_that_are_not_used(stripe_desk, values):
    _invoice, card = stripe_desk.due()
    if values == "entity":
        values = {"entity_id": save_entity("other", {"company": "Other", "country": "AT"}).id}
    changed(card, **values)
    assert stripe_desk.run() == ["Invited"]


def test_nor_another_customers_or_one_of_an_inactive_provider(world):
    stripe, mollie = Desk(world, "stripe"), Desk(world, "mollie")
    stripe.due(due_in=5)
    mollie.due(customer="C-2")
    deactivate_provider(mollie.provider.id)
    assert stripe.run() == ["Invited"]


def test_the_choice_of_instrument(world):
    stripe, mollie = Desk(world, "stripe"), Desk(world, "mollie")

    def used(**requested):
        invoice = world.invoice()
        changed(invoice.entries[0], **requested)
        stripe.run()
        return [payment.instrument_id for payment in payments_of(invoice)]

    account = world.invoice(due_in=9).account
    old, other, new = (world.token(account, desk.provider).id for desk in (stripe, mollie, stripe))
    assert used() == [new]
    assert used(instrument_id=old) == [old]
    assert used() == [old]
    assert used(provider_id=mollie.provider.id) == [other]
    deactivate_provider(mollie.provider.id)
    assert used(provider_id=mollie.provider.id) == []
    assert used(instrument_id=other) == []


def test_the_card_that_a_buyer_has_just_paid_with_and_saved_is_the_most_recently_successful(desk):
    world = desk.world
    world.provider(desk.kind, token_storage="indirect_consent")
    old = desk.collected().instrument_id
    new = world.pay(world.invoice(), f"{desk.kind}.card").instrument_id
    invoice = world.invoice()
    desk.run()
    assert [payment.instrument_id for payment in payments_of(invoice)] == [new] != [old]


def test_the_timeline_tells_who_had_a_forbidden_card_tried_again(stripe_desk):
    invoice, _card = stripe_desk.due(decline="authentication_required")
    assert (stripe_desk.run(), stripe_desk.run()) == (["Left to the buyer"], [])
    collect_again([invoice.entries[0].id], "The customer called")
    newest = timeline(fresh(invoice).entries[0])[0]
    assert (newest.action, newest.reason) == ("entry.released", "The customer called")
    assert stripe_desk.run() == ["Left to the buyer"]
