"""After a restore, the billing system's lists already show as paid what the lost books had collected."""

import pytest

from tests.support import lists
from tests.support.lists import holds, invoice, money, row


@pytest.fixture
def billing(world, stripe_desk, tmp_path):
    desk = lists.Desk(world, tmp_path)
    desk.add(row("OLD", "5.00", "5.00"))
    world.token(invoice("OLD").account, stripe_desk.provider)
    return desk


@pytest.mark.parametrize("story", ["in the backup", "imported again", "imported after resuming"])
def test_a_found_payment_takes_the_place_of_the_report(stripe_desk, operator, billing, story):
    if story == "in the backup":
        billing.add(row("A", "100.00"))
    backup = operator.backup()
    billing.add(row("A", "100.00"))
    stripe_desk.run()
    operator.restore(backup)
    if story == "imported after resuming":
        operator.resume("--yes")
    billing.update(row("A", "100.00", "100.00"), row("B", "70.00"))
    operator.resume("--yes")
    stripe_desk.run()
    assert (money(), invoice("A").status, invoice("A").paid_amount) == ([(10000, 0), (7000, 0)], "Paid", 0)
    assert stripe_desk.world.tasks() == []


def test_a_report_of_other_money_stays(stripe_desk, operator, billing):
    billing.add(row("A", "100.00"))
    backup = operator.backup()
    billing.update(half := row("A", "100.00", "50.00"))
    stripe_desk.run()
    operator.restore(backup)
    billing.update(half)
    operator.resume("--yes")
    assert (money(), invoice("A").status) == ([(5000, 0), (5000, 0)], "Paid")


def test_an_invoice_whose_found_payment_was_charged_back_is_held(stripe_desk, operator, billing):
    backup = operator.backup()
    billing.add(row("A", "100.00"))
    stripe_desk.run()
    stripe_desk.simulator.charge_back(stripe_desk.simulator.books[0].payment_id)
    operator.restore(backup)
    operator.resume("--yes")
    billing.add(row("A", "100.00"))
    stripe_desk.run()
    assert (stripe_desk.moved(), holds("A")) == ([10000], ["chargeback"])


@pytest.mark.parametrize("is_under_way", [False, True])
def test_the_increase_of_an_invoice_is_collected_beside_its_found_charge(stripe_desk, operator, billing, is_under_way):
    desk = stripe_desk
    billing.add(row("A", "100.00"))
    desk.world.token(invoice("A").account, desk.provider, "sepa_debit" if is_under_way else "card")
    backup = operator.backup()
    desk.run()
    operator.restore(backup)
    billing.update(row("A", "120.00"))
    operator.resume("--yes")
    if is_under_way:
        desk.simulator.finish(desk.simulator.account.all("payment_intent")[0]["id"])
        desk.recover()
    desk.run()
    assert [intent["amount"] for intent in desk.simulator.account.all("payment_intent")] == [2000, 10000]
