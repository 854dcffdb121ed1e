"""Refunds through the provider."""

import threading

import pytest

from sandbox.simulators.base import Fault
from shared.collection.run.unknowns import record_refund
from shared.core.errors import Conflict
from shared.jobs.dispatch import in_thread
from shared.ledger.books import open_books
from shared.ledger.refunding import approve_refund, prepare_refund
from shared.ledger.refunds import Refund
from tests.support.running import Desk
from tests.support.world import fresh, rows


def settled(desk):
    desk.world.sandbox.deliver()
    return [(refund.status, refund.amount, refund.origin) for refund in rows(Refund)]


def approve(refund):
    with open_books() as books:
        approve_refund(books, books.refund(refund.id))


def test_a_partial_refund_sends_the_partial_amount_and_charges_nothing_again(desk):
    payment = desk.collected()
    desk.refund(payment, "30.00", approve=False)
    assert (desk.run(), desk.world.tasks()) == ([], ["refund_to_approve"])
    approve(rows(Refund)[0])
    assert desk.run() == ["Refund submitted"]
    assert (settled(desk), desk.moved("refund")) == ([("Refunded", 3000, "Tallyport")], [3000])
    assert (payment.open_amount, payment.collected_amount, desk.world.tasks()) == (-7000, -7000, ["refund_to_explain"])
    desk.refund(payment, "70.00", reopen=True)
    desk.run()
    desk.world.sandbox.deliver()
    assert (desk.run(), payment.status, payment.items[0].entry.status) == ([], "Refunded", "Open")


def test_our_webhook_outruns_the_answer_beside_a_dashboard_refund_of_the_same_size(desk):
    payment = desk.collected()
    desk.refund(payment, "30.00")
    charge_id = payment.provider_payment_id

    def meanwhile():
        if desk.simulator.calls[-1].method == "GET":
            return  # the refund is looked for before it is sent
        desk.simulator.before_answer = lambda: None
        desk.world.clock.advance(hours=2)  # Mollie refuses an equal one sooner
        desk.simulator.refund_in_dashboard(charge_id, 3000)
        desk.world.sandbox.deliver()

    desk.simulator.before_answer = meanwhile
    desk.run()
    assert settled(desk) == [("Refunded", 3000, "Tallyport"), ("Refunded", 3000, "Provider")]
    assert desk.moved("refund") == [3000, 3000]


def test_mollies_409_on_a_second_equal_refund_is_neither_booked_nor_taken_for_the_first(world):
    desk = Desk(world, "mollie")
    payment = desk.collected()
    _first, second = desk.refund(payment, "30.00"), desk.refund(payment, "30.00")
    assert desk.run() == ["Refund submitted", "Refund not sent"]
    assert ([status for status, *_ in settled(desk)], second.provider_refund_id) == (["Refunded", "Failed"], None)
    world.clock.advance(hours=2)
    desk.run()
    assert ([status for status, *_ in settled(desk)], desk.moved("refund")) == (["Refunded"] * 2, [3000, 3000])


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_two_users_refund_the_same_money_at_once(world):
    payment_id, both = world.receive("100.00", world.invoice()).id, threading.Barrier(2)

    def refund():
        both.wait()
        with open_books() as books:
            prepare_refund(books, books.payment(payment_id), 7000, "Returned")

    errors = [type(user.exception()) for user in [in_thread(refund), in_thread(refund)]]
    assert (set(errors), len(rows(Refund))) == ({Conflict, type(None)}, 1)


@pytest.mark.parametrize(
    ("charged_back", "result"), [(None, "Refund not sent"), (6000, "Refund not sent"), (4000, "Refund submitted")]
)
def test_a_chargeback_between_approval_and_submission(desk, charged_back, result):
    payment = desk.collected()
    desk.refund(payment, "50.00")
    desk.simulator.charge_back(payment.provider_payment_id, charged_back)
    desk.world.sandbox.deliver()
    assert ("refund_outgrown" in desk.world.tasks()) == (charged_back != 4000)
    if desk.kind == "stripe" and charged_back == 4000:
        result = "Refund refused"  # Stripe refunds nothing of a disputed charge
    assert desk.run() == [result]
    settled(desk)
    assert desk.moved("refund") == ([5000] if result == "Refund submitted" else [])


def test_a_chargeback_after_a_refund_is_claimed_and_never_charged(desk):
    payment = desk.collected()
    desk.refund(payment, "100.00", reopen=True)
    desk.run()
    settled(desk)
    desk.simulator.charge_back(payment.provider_payment_id, 10000)
    desk.world.sandbox.deliver()
    assert (fresh(payment).excess_returns, desk.world.tasks()) == (10000, ["chargeback", "excess_return"])
    assert desk.run() == []


def test_rate_limited_to_the_end_it_waits_for_a_new_approval(desk):
    refund = desk.refund(desk.collected(), "30.00")
    desk.simulator.fail(Fault.RATE_LIMIT, times=4)
    assert (desk.run(), refund.status, refund.provider_refund_id) == (["Refund not sent"], "Pending", None)
    assert (desk.run(), desk.world.tasks()) == ([], ["refund_to_approve"])
    approve(refund)
    assert (desk.run(), settled(desk)[0][0], desk.moved("refund")) == (["Refund submitted"], "Refunded", [3000])


@pytest.mark.parametrize("hours", [0, 30])
@pytest.mark.parametrize("fault", [Fault.DROP_ANSWER, Fault.DROP_REQUEST])
def test_an_unknown_refund_cannot_be_approved_again_and_is_paid_once(desk, fault, hours):
    refund = desk.refund(desk.collected(), "30.00")
    desk.simulator.fail(fault)
    assert (desk.run(), desk.run()) == (["Outcome unknown"], [])
    with pytest.raises(Conflict, match="may have been paid"):
        approve(refund)
    desk.world.clock.advance(hours=hours)
    desk.recover()
    desk.run()
    assert (settled(desk), desk.moved("refund")) == ([("Refunded", 3000, "Tallyport")], [3000])


def test_a_person_records_an_unknown_refund_and_its_late_webhook_adds_none(world):
    desk = Desk(world, "adyen")
    refund = desk.refund(desk.collected(), "30.00")
    desk.simulator.fail(Fault.DROP_ANSWER)
    desk.run()
    record_refund(refund.id, paid=True, provider_refund_id=None, reason="Seen in the Customer Area")
    assert settled(desk) == [("Refunded", 3000, "Tallyport")]


@pytest.mark.parametrize("kind", ["stripe", "adyen"])
def test_a_refund_that_fails_after_it_was_booked_is_undone(world, kind):
    desk = Desk(world, kind)
    payment = desk.collected()
    refund = desk.refund(payment, "100.00", reopen=True)
    desk.run()
    settled(desk)
    desk.simulator.finish_refund(refund.provider_refund_id, fail=True)
    assert settled(desk) == [("Failed", 10000, "Tallyport")]
    assert (payment.status, payment.items[0].entry.status, world.tasks()) == (
        "Collected",
        "Balanced",
        ["refund_failed"],
    )
    assert desk.run() == []
