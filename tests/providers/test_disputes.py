"""What staff get to see of providers' events: disputes, inquiries, amounts, and what Tallyport cannot book."""

from datetime import timedelta

import pytest

from shared.collection.disputes import Dispute
from shared.collection.inbox import Notification, process_again
from shared.collection.polling import watch_checkouts, watch_disputes
from shared.core.tasks import Task, dismiss
from shared.ledger.instruments import Instrument
from shared.ledger.payments import Payment
from tests.support.running import Desk
from tests.support.world import fresh, rows


def disputes():
    return [(dispute.kind, dispute.status) for dispute in rows(Dispute)]


@pytest.mark.parametrize("kind", ["stripe", "adyen"])
def test_inquiry_raises_a_task_with_its_deadline_and_moves_no_money(world, api, kind):
    desk = Desk(world, kind)
    payment, desk.simulator.days_to_respond = desk.collected(), 10
    inquiry = desk.simulator.inquire(payment.provider_payment_id)
    desk.simulator.deliver()
    (task,), (dispute,) = rows(Task, closed_at=None), rows(Dispute)
    assert (fresh(payment).status, disputes()) == ("Collected", [("Inquiry", "Needs a response")])
    deadline = world.entity.today + timedelta(10)
    reason = "The customer does not recognise the payment"
    assert f"by {deadline.day} {deadline:%b %Y}. {reason}" in task.story

    clerk = world.staff("clerk")
    for path in ("disputes", f"disputes/{dispute.id}", f"payments/{payment.id}"):
        page = clerk.get(f"/office/{path}").text
        assert reason in page and "Respond by" in page
        assert "The customer" not in clerk.get(f"/office/{path}", headers={"Accept-Language": "de"}).text
    (listed,) = api.get("/disputes")["data"]
    assert (listed["amount"], listed["provider_dispute_id"], listed["reason"]) == ("100.00", inquiry, dispute.reason)
    assert listed["respond_by"] == dispute.respond_by.isoformat()

    desk.simulator.respond(inquiry)
    desk.simulator.deliver()
    process_again(rows(Notification)[-2].id)
    assert (disputes(), world.tasks()) == ([("Inquiry", "Under review")], [])


def test_stripe_inquiry_becomes_a_chargeback_that_is_won_and_lost_after_all(world):
    desk = Desk(world, "stripe")
    payment, desk.simulator.days_to_respond = desk.collected(), 10
    dispute = desk.simulator.inquire(payment.provider_payment_id)
    for status, shown, left, tasks in (
        ("needs_response", "Needs a response", 0, ["chargeback", "dispute_deadline"]),
        ("won", "Won", 10000, []),
        ("lost", "Lost", 0, ["chargeback"]),
    ):
        desk.simulator.move_dispute(dispute, status)
        desk.simulator.deliver()
        assert (disputes(), fresh(payment).kept, world.tasks()) == ([("Chargeback", shown)], left, tasks)


def test_stripe_prevented_dispute_is_booked_only_if_it_took_money(world):
    desk = Desk(world, "stripe")
    payment = desk.collected()
    dispute = desk.simulator.inquire(payment.provider_payment_id)
    desk.simulator.account.objects[dispute]["status"] = "prevented"
    desk.simulator.deliver()
    assert (fresh(payment).status, disputes()) == ("Collected", [("Inquiry", "Closed")])
    desk.simulator.move_dispute(dispute, "prevented")
    desk.simulator.deliver()
    assert (fresh(payment).status, disputes()) == ("Reversed", [("Chargeback", "Lost")])


def test_adyen_dispute_whose_events_come_backwards_is_one_record_beside_its_fraud_warning(world):
    desk = Desk(world, "adyen")
    adyen, payment_id = desk.simulator, desk.collected().provider_payment_id
    adyen.days_to_respond = 10
    adyen.inquire(payment_id, "NOTIFICATION_OF_FRAUD")
    adyen.respond(dispute := adyen.charge_back(payment_id))
    adyen.win_dispute(dispute), adyen.lose_dispute(dispute)
    adyen.webhooks.reverse()
    adyen.deliver()
    assert disputes() == [("Chargeback", "Lost"), ("Fraud warning", "Closed")]
    assert (rows(Dispute)[0].external_id, rows(Dispute)[0].reason_code) == (dispute, "10.4")
    assert world.tasks() == ["chargeback"]


def test_mollie_chargeback_is_listed_as_a_dispute(world):
    desk = Desk(world, "mollie")
    dispute = desk.simulator.charge_back(desk.collected().provider_payment_id)
    desk.simulator.deliver()
    assert disputes() == [("Chargeback", "Charged back")]
    desk.simulator.win_dispute(dispute)
    desk.simulator.deliver()
    assert disputes() == [("Chargeback", "Won")]


@pytest.mark.parametrize(("kind", "event"), [("stripe", "payment_intent.novel"), ("adyen", "VOID_PENDING_REFUND")])
def test_unknown_event_about_our_payment_is_shown_once(world, kind, event):
    desk = Desk(world, kind)
    desk.simulator.announce_event(desk.collected().provider_payment_id, event)
    desk.simulator.deliver()
    (task,) = rows(Task, closed_at=None)
    assert task.kind == "report_to_review" and event in task.story
    dismiss(task.id)
    process_again(rows(Notification)[-1].id)
    assert world.tasks() == []


@pytest.mark.parametrize(("kind", "thin"), [("stripe", False), ("stripe", True), ("adyen", False)])
def test_notification_shows_the_amount_of_its_event(world, kind, thin):
    world.provider(kind, token_storage="indirect_consent")
    simulator, world.sandbox.stripe.account.thin_events = world.sandbox.simulators[kind], thin
    checkout = world.start_paying(world.invoice("100.00"), f"{kind}.card")
    simulator.pay(checkout, "generic_decline")
    simulator.deliver()
    assert [(notification.status, notification.money) for notification in rows(Notification)] == [("Processed", None)]
    simulator.pay(checkout)
    simulator.refund_in_dashboard(simulator.books[0].payment_id, 1234)
    simulator.charge_back(simulator.books[0].payment_id, 2000)
    simulator.deliver()
    assert {notification.amount for notification in rows(Notification)} == {None, 10000, 1234, 2000}
    assert [payment.kept for payment in rows(Payment)] == [simulator.balance()]
    assert "€12.34" in world.staff().get("/office/notifications").text
    simulator.remove_in_dashboard(rows(Instrument)[0].token)
    simulator.deliver()
    assert rows(Instrument, active=True) == []


def test_slow_debit_and_its_dispute_stay_within_stripes_allowance_of_reads(world):
    world.provider(methods=["sepa_debit"])
    stripe = world.sandbox.stripe
    stripe.pay(world.start_paying(world.invoice(), "stripe.sepa_debit"))
    stripe.deliver()
    stripe.calls.clear()
    for _hour in range(8 * 24):
        world.clock.advance(hours=1)
        watch_checkouts()
    assert 8 * 2 < len(stripe.calls) < 100

    stripe.finish(payment_id := rows(Payment)[0].provider_payment_id)
    stripe.webhooks.clear()
    world.clock.advance(hours=6)
    watch_checkouts()
    assert rows(Payment)[0].status == "Collected"

    stripe.return_debit(payment_id, "MD06")
    stripe.deliver()
    stripe.calls.clear()
    for _day in range(60):
        world.clock.advance(days=1)
        watch_disputes()
    assert 8 * 3 < len(stripe.calls) < 80


def test_stripe_fraud_warning_is_shown_until_the_payment_is_refunded(world):
    desk = Desk(world, "stripe")
    payment_id = desk.collected().provider_payment_id
    warning = {"id": "issfr_1", "object": "radar.early_fraud_warning", "payment_intent": payment_id, "actionable": True}
    desk.simulator.account.event("radar.early_fraud_warning.created", warning | {"fraud_type": "made_with_stolen_card"})
    desk.simulator.deliver()
    assert (disputes(), world.tasks()) == ([("Fraud warning", "Needs a response")], ["dispute"])
    desk.simulator.refund_in_dashboard(payment_id, 10000)
    desk.simulator.deliver()
    assert (disputes(), world.tasks()) == ([("Fraud warning", "Closed")], ["refund_to_explain"])
