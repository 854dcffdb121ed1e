"""Adyen cannot be asked, so what no webhook has told is recorded by a person."""

import pytest

from shared.ledger.refunds import Chargeback, Refund
from tests.support.running import Desk
from tests.support.world import fresh, rows


@pytest.fixture
def desk(world):
    return Desk(world, "adyen")


@pytest.fixture
def payment(desk):
    return desk.collected()


@pytest.fixture
def record(world, payment):
    approver = world.staff("approver")
    return lambda news, known_as, amount: (
        approver.submit(
            f"/office/payments/{payment.id}/record-return",
            {"news": news, "provider_id": f" {known_as} ", "amount": amount, "reason": "Customer Area"},
        ).text
    )


def test_a_recorded_refund_is_booked_once_though_its_webhook_comes_after_all(world, desk, payment, record):
    known_as = desk.simulator.refund_in_dashboard(payment.provider_payment_id, 3000)
    assert f"Recorded by a person: A refund was paid (€30.00, {known_as})" in record(
        "A refund was paid", known_as, "30"
    )
    assert fresh(payment).kept == 7000
    assert "know this already" in record("A refund was paid", known_as, "30")
    world.sandbox.deliver()
    assert (fresh(payment).kept, len(rows(Refund)), "return_twice" in world.tasks()) == (7000, 1, False)


def test_a_recorded_dispute_goes_on_by_webhook_and_by_hand(world, desk, payment, record):
    known_as = desk.simulator.charge_back(payment.provider_payment_id)
    record("Money was charged back", known_as, "100")
    assert fresh(payment).status == "Reversed"
    record("A dispute was won", known_as, "100")
    world.sandbox.deliver()  # the chargeback, which is older news by now
    assert fresh(payment).status == "Collected"
    desk.simulator.win_dispute(known_as)
    desk.simulator.lose_dispute(known_as)
    world.sandbox.deliver()
    assert (fresh(payment).status, len(rows(Chargeback))) == ("Reversed", 1)


@pytest.mark.parametrize(
    ("happen", "news", "undoing"),
    [
        ("refund_in_dashboard", "A refund was paid", "A refund failed or came back"),
        ("charge_back", "Money was charged back", "A dispute was won"),
    ],
)
def test_a_mistyped_id_raises_a_task_and_can_be_taken_back(world, desk, payment, record, happen, news, undoing):
    getattr(desk.simulator, happen)(payment.provider_payment_id, 3000)
    record(news, "MISTYPED", "30")
    world.sandbox.deliver()
    assert (fresh(payment).kept, "return_twice" in world.tasks()) == (4000, True)
    assert "the books have €30.00" in record(undoing, "MISTYPED", "20")
    record(undoing, "MISTYPED", "30")
    assert fresh(payment).kept == 7000


def test_what_cannot_be_true_is_refused(world, desk, payment, record):
    other = desk.collected(customer="C-2")
    of_other = desk.simulator.refund_in_dashboard(other.provider_payment_id, 1000)
    world.sandbox.deliver()
    assert "another payment" in record("A refund was paid", of_other, "10")
    assert "not that of the payment" in record("Money was charged back", payment.provider_payment_id, "10")
    assert "at most that of the payment" in record("Money was charged back", "D1", "100.01")
    assert "no refund or chargeback with that id" in record("A dispute was won", "D1", "10")
    assert (fresh(payment).kept, rows(Chargeback), len(rows(Refund))) == (10000, [], 1)
