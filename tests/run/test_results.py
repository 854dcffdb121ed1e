"""Every row of the run's table of results, at every provider."""

import json
import time

import pytest

from sandbox.simulators.base import Fault
from shared.collection.run.records import Run
from shared.collection.run.running import collect_again
from shared.messaging.outbox import Mail
from shared.providers.configuration import reactivate, save_provider
from tests.support.running import Desk, mails, payments_of
from tests.support.world import fresh, rows


def test_success(desk):
    invoice, card = desk.due()
    assert desk.run() == ["Collected"]
    desk.world.sandbox.deliver()
    assert (fresh(invoice).status, [p.status for p in payments_of(invoice)]) == ("Paid", ["Collected"])
    assert (card.last_capture_succeeded, card.last_success_amount) == (True, 10000)
    assert mails() == ["Payment Successful"]
    assert "We collected €100.00 for INV-0001" in invoice.entries[0].last_notification
    assert (desk.run(), desk.moved()) == ([], [10000])


@pytest.mark.parametrize(("decline", "result"), [(None, "Collected"), ("account_closed", "Failed")])
def test_a_debit_that_stays_processing_for_days_is_not_collected_again(desk, decline, result):
    invoice, mandate = desk.due(method="sepa_debit")
    assert desk.run() == ["Delayed"]
    for _day in range(3):
        desk.world.clock.advance(days=3)
        desk.recover()
        assert desk.run() == []
    (payment,) = payments_of(invoice)
    assert (payment.status, invoice.entries[0].expected_amount, desk.world.tasks()) == ("Pending", 10000, [])
    desk.simulator.finish(payment.provider_payment_id, decline)
    desk.world.sandbox.deliver()
    outcomes = [kind for kind in mails() if kind != "Pre-notification"]
    assert (fresh(payment).status, mandate.active, len(outcomes)) == (result, decline is None, 1)


def test_a_rate_limited_call_is_repeated_after_the_wait(desk):
    desk.due()
    desk.simulator.retry_after, moments = 1, []
    desk.simulator.before_answer = lambda: moments.append(time.monotonic())
    desk.simulator.fail(Fault.RATE_LIMIT)
    assert (desk.run(), desk.moved()) == (["Collected"], [10000])
    assert moments[-1] - moments[-2] >= 1


def test_a_call_that_never_gets_through_is_tried_again_next_run(stripe_desk):
    invoice, card = stripe_desk.due()
    stripe_desk.simulator.fail(Fault.RATE_LIMIT, times=4)
    assert stripe_desk.run() == ["Temporary failure"]
    (payment,) = payments_of(invoice)
    assert (payment.status, payment.open_amount, card.last_capture_message) == ("Failed", 0, "provider error")
    assert (stripe_desk.run(), mails()) == (["Collected"], ["Payment Successful"])


def test_the_provider_could_not_reach_the_bank(desk):
    _invoice, card = desk.due(decline="processing_error")
    assert (desk.run(), card.last_capture_message, card.active) == (["Temporary failure"], "provider error", True)
    desk.simulator.decline(card.token, None)
    assert desk.run() == ["Collected"]


def test_a_lost_answer_is_not_a_failure(desk):
    invoice, _card = desk.due()
    desk.simulator.fail(Fault.DROP_ANSWER)
    assert desk.run() == ["Outcome unknown"]
    (payment,) = payments_of(invoice)
    assert (payment.status, payment.outcome_unknown, desk.world.tasks()) == ("Pending", True, ["unknown_outcome"])
    assert desk.run() == []
    desk.recover()
    assert (invoice.status, desk.moved(), desk.world.tasks()) == ("Paid", [10000], [])


def test_an_amount_that_the_provider_refuses_excludes_the_entry(desk):
    invoice, card = desk.due(decline="invalid_amount")
    assert (desk.run(), mails(), card.active) == (["Entry excluded"], ["Entry Excluded"], True)
    assert invoice.entries[0].exclusion_reason
    assert desk.run() == []


def test_a_dead_instrument_is_not_used_again_even_in_this_run(desk):
    _invoice, card = desk.due(decline="expired_card")
    desk.world.invoice("20.00")
    desk.world.invoice("30.00")
    assert desk.run() == ["Instrument deactivated", "Invited", "Invited"]
    assert (card.active, len([call for call in desk.simulator.calls if call.method == "POST"])) == (False, 1)
    assert mails() == ["Payment Instrument Deactivated", "Payment Invitation"]
    assert card.deactivation_reason
    assert "no longer use this payment method" in card.last_notification


def test_no_funds_is_retried_after_3_5_and_7_days_and_then_invited(desk):
    desk.due(decline="insufficient_funds")
    desk.world.clock.set(f"{desk.world.entity.today}T12:00")
    days = {}
    for day in range(18):
        days |= dict.fromkeys([day] if (results := desk.run()) else [], results)
        desk.world.clock.advance(days=1)
    declined = ["Declined for now"]
    assert days == {0: declined, 3: declined, 8: declined, 15: ["Left to the buyer"]}
    assert mails() == ["Payment Invitation"]


@pytest.mark.parametrize("decline", ["authentication_required", "fraudulent"])
def test_what_needs_the_buyer_is_never_retried_by_itself(desk, decline):
    invoice, card = desk.due(decline=decline)
    assert (desk.run(), mails(), card.active) == (["Left to the buyer"], ["Payment Invitation"], True)
    assert "fraud" not in rows(Mail)[0].text.lower()
    desk.world.clock.advance(days=30)
    desk.simulator.decline(card.token, None)
    assert desk.run() == []
    collect_again([invoice.entries[0].id])
    assert desk.run() == ["Collected"]


def test_without_an_instrument_the_customer_is_invited_once(stripe_desk):
    invoice = stripe_desk.world.invoice()
    assert (stripe_desk.run(), stripe_desk.run(), mails()) == (["Invited"], [], ["Payment Invitation"])
    assert stripe_desk.world.link(invoice) in rows(Mail)[0].text
    assert payments_of(invoice) == []


def test_the_failure_count_with_a_threshold_of_five(desk):
    save_provider(desk.kind, desk.kind, {"failure_threshold": 5})
    desk.due()
    counts = []
    for works in [True, False, False, False, True, False, False, False, False, False]:
        desk.simulator.choose_fault = lambda method, path, works=works: None if works else Fault.RATE_LIMIT
        desk.run()
        counts.append((desk.provider.failure_count, desk.provider.active))
        if works:
            desk.world.invoice()
    assert counts == [(n, True) for n in (0, 1, 2, 3, 0, 1, 2, 3, 4)] + [(5, False)]
    assert desk.world.tasks() == ["provider_deactivated"]
    desk.simulator.choose_fault = lambda method, path: None
    assert desk.run() == []
    reactivate(desk.provider.id)
    assert desk.run() == ["Collected"]


def test_an_outage_pauses_its_provider_and_holds_up_no_other(world):
    down, up = Desk(world, "stripe"), Desk(world, "mollie")
    for number in range(30):
        (up if number % 3 == 0 else down).due(customer=f"C-{number}")
    down.simulator.choose_fault = lambda method, path: Fault.UNAVAILABLE if method == "POST" else None
    results = up.run()
    assert (results.count("Collected"), results.count("Outcome unknown"), len(results)) == (10, 5, 15)
    assert rows(Run)[0].paused == ["stripe"]


def test_one_bad_entry_holds_up_no_other(stripe_desk, monkeypatch):
    from shared.collection.run import charging

    def start(books, entries, *arguments, **details):
        if entries[0].label == "INV-0002":
            raise ValueError
        return original(books, entries, *arguments, **details)

    original = charging.start_payment
    monkeypatch.setattr(charging, "start_payment", start)
    for number in range(3):
        stripe_desk.due(customer=f"C-{number}")
    assert stripe_desk.run() == ["Collected", "Temporary failure", "Collected"]


def test_the_command_previews_and_reports(stripe_desk):
    world = stripe_desk.world
    stripe_desk.due()
    stripe_desk.due("7.00", "C-2", decline="processing_error")
    world.invoice("-5.00", customer="C-9")
    preview = json.loads(world.command("run", "payments", "--dry-run", "--json").stdout)
    assert (preview["counts"], stripe_desk.simulator.calls) == ({"Charge": 2, "Skip": 1}, [])
    assert preview["steps"][2]["reason"] == "A credit: providers pay out only as a refund"
    report = json.loads(world.command("run", "payments", "--json").stdout)
    assert report["results"]["Collected"] == {"count": 1, "sums": {"EUR": "100.00"}}
    assert [(error["statement_no"], error["amount"]) for error in report["errors"]] == [("INV-0002", "7.00")]
    assert report["skipped"] == {"A credit: providers pay out only as a refund": 1}
