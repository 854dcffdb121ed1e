"""What users of other systems have met, from the pay button to the books."""

from itertools import permutations

import pytest

from sandbox.simulators.base import Fault
from shared.billing.payment_operations import settle_by_hand
from shared.collection.inbox import Notification, process, process_waiting
from shared.collection.polling import watch_checkouts, watch_disputes, watch_tokens
from shared.collection.run.unknowns import record_charge
from shared.core.audit import timeline
from shared.ledger.instruments import Instrument
from shared.ledger.payments import Payment
from shared.ledger.refunds import Chargeback, Refund
from tests.support.gateways import KINDS, Line
from tests.support.world import fresh, rows


def statuses():
    return [payment.status for payment in rows(Payment)]


def connect(world, kind, **values):
    world.provider(kind, **values)
    return world.sandbox.simulators[kind]


def let_time_pass(world, **span):
    world.clock.advance(**span)
    world.sandbox.deliver()
    watch_checkouts()


@pytest.mark.parametrize(("first", "second"), [("stripe", "mollie"), ("mollie", "adyen"), ("adyen", "stripe")])
def test_abandoned_checkout_that_expires_leaves_the_invoice_paid(world, first, second):
    connect(world, first), connect(world, second)
    invoice = world.invoice("100.00")
    world.start_paying(invoice, f"{first}.card")
    world.pay(invoice, f"{second}.card")
    let_time_pass(world, days=2)
    assert statuses() == ["Canceled", "Collected"]
    assert (invoice.status, world.tasks()) == ("Paid", [])


@pytest.mark.parametrize("first", ["mollie", "adyen"])
def test_two_paid_checkouts_show_a_surplus_with_a_task(world, first):
    simulator, _stripe = connect(world, first), connect(world, "stripe")
    invoice = world.invoice("100.00")
    left_open = world.start_paying(invoice, f"{first}.card")
    world.pay(invoice)
    simulator.pay(left_open)
    world.sandbox.deliver()
    assert [(p.status, p.available_amount) for p in rows(Payment)] == [("Collected", -10000), ("Collected", 0)]
    assert (invoice.status, world.tasks()) == ("Paid", ["surplus"])


def test_switching_finds_that_the_first_checkout_was_paid(world):
    stripe, mollie = connect(world, "stripe"), connect(world, "mollie")
    invoice = world.invoice()
    stripe.pay(world.start_paying(invoice))
    assert world.start_paying(invoice, "mollie.card").startswith("/pay/")
    assert (statuses(), mollie.calls) == (["Collected"], [])


def test_mollie_chargeback_announced_three_times_reopens_once(world):
    mollie, invoice = connect(world, "mollie"), world.invoice("100.00")
    payment = world.pay(invoice, "mollie.card")
    dispute = mollie.charge_back(payment.provider_payment_id)
    mollie.webhooks *= 3
    mollie.deliver()
    assert mollie.account.objects[payment.provider_payment_id]["status"] == "paid"
    assert (statuses(), len(rows(Chargeback)), invoice.status) == (["Reversed"], 1, "Open")
    assert [event.action for event in timeline(invoice.entries[0])].count("entry.reopened") == 1
    assert "Pay €100.00" in world.buyer.get(world.link(invoice)).text

    mollie.win_dispute(dispute, announced=False)
    assert watch_disputes() == 1
    assert (statuses(), invoice.status, world.tasks()) == (["Collected"], "Paid", [])


@pytest.mark.parametrize("decline", [None, "account_closed"])
@pytest.mark.parametrize("kind", ["stripe", "adyen"])
def test_sepa_checkout_completes_unpaid_and_is_settled_later(world, kind, decline):
    simulator = connect(world, kind, methods=["card", "sepa_debit"], token_storage="indirect_consent")
    invoice = world.invoice("100.00")
    page = world.buyer.get(simulator.pay(world.start_paying(invoice, f"{kind}.sepa_debit")), follow_redirects=True)
    assert "being processed" in page.text and 'name="method"' not in page.text
    let_time_pass(world, days=5)
    (payment,) = rows(Payment)
    assert (payment.status, invoice.status) == ("Pending", "Paid" if kind == "stripe" else "Open")
    assert invoice.entries[0].payable_amount == 0

    simulator.finish(payment.provider_payment_id, decline)
    simulator.deliver()
    assert (statuses(), invoice.status) == ((["Rejected"], "Open") if decline else (["Collected"], "Paid"))
    assert len(rows(Instrument, active=True)) == (0 if decline else 1)
    page = world.buyer.get(world.link(invoice)).text
    assert ("was declined" in page and "Pay €100.00" in page) if decline else "Thank you" in page


def test_mollie_mandate_that_is_pending_becomes_usable_later(world):
    mollie = connect(world, "mollie", methods=["ideal"], token_storage="explicit_consent")
    mollie.account.mandate_status = "pending"
    assert world.pay(world.invoice(), "mollie.ideal", consent=True).status == "Collected"
    watch_tokens()
    (instrument,) = rows(Instrument)
    assert (instrument.active, instrument.method) == (False, "sepa_debit")
    mollie.set_mandate(instrument.token, "valid")
    watch_tokens()
    assert fresh(instrument).active and watch_tokens() == 0


@pytest.mark.parametrize("kind", KINDS)
def test_every_order_of_webhooks_gives_the_same_books(world, kind):
    simulator = connect(world, kind, token_storage="explicit_consent")
    for number in range(6):
        invoice = world.invoice("100.00", customer=f"C-{number}")
        simulator.pay(world.start_paying(invoice, f"{kind}.card", consent=True))
        payment_id = simulator.books[-1].payment_id
        simulator.finish_refund(simulator.refund_in_dashboard(payment_id, 500), fail=True)
        simulator.refund_in_dashboard(payment_id, 1000)
        simulator.win_dispute(simulator.charge_back(payment_id, 2000))
        thirds = [simulator.webhooks[start::3] for start in range(3)]
        simulator.webhooks = [w for third in list(permutations(thirds))[number] for w in third[:: (-1) ** number]]
        simulator.deliver()
        payment = rows(Payment)[-1]
        assert (payment.collected_amount, payment.provider_payment_id, invoice.status) == (-9000, payment_id, "Paid")
        assert sorted(refund.status for refund in rows(Refund, payment_id=payment.id)) == ["Failed", "Refunded"]
    assert -sum(payment.collected_amount for payment in rows(Payment)) == simulator.balance()
    assert len(rows(Instrument, active=True)) == 6 and rows(Notification, status="Failed") == []


@pytest.mark.parametrize("kind", KINDS)
def test_payment_that_is_not_ours_is_acknowledged_and_changes_nothing(world, kind):
    provider = world.provider(kind)
    line = Line(kind, world.sandbox, world.clock)
    line.simulator.webhook_url = provider.webhook_url
    charged = line.gateway.charge(line.charge_request(webhook_url=provider.webhook_url))
    line.simulator.charge_back(charged.value.id)
    line.simulator.deliver()
    assert line.simulator.webhooks == [] and process_waiting() == 0
    assert {notification.status for notification in rows(Notification)} == {"Ignored"}
    assert (statuses(), world.tasks()) == ([], [])


def test_adyen_news_that_outruns_its_payment_is_booked_when_that_comes(world):
    adyen = connect(world, "adyen", token_storage="explicit_consent")
    adyen.account.token_in_authorisation = False
    adyen.pay(world.start_paying(world.invoice("100.00"), "adyen.card", consent=True))
    (payment,) = adyen.account.payments.values()
    adyen.account.decide_refund(adyen.account.receive_refund(payment, 700, "typed in the Customer Area"))
    adyen.remove_in_dashboard(*adyen.account.tokens)
    adyen.webhooks.reverse()
    adyen.deliver()
    assert [payment.collected_amount for payment in rows(Payment)] == [-9300]
    assert [instrument.deactivation_reason for instrument in rows(Instrument)] == ["Removed at Adyen"]


def test_adyen_refusal_that_arrives_late_does_not_end_the_next_try(world):
    adyen, invoice = connect(world, "adyen", methods=["sepa_debit"]), world.invoice()
    checkout = world.start_paying(invoice, "adyen.sepa_debit")
    adyen.pay(checkout, "generic_decline")
    world.buyer.get(adyen.pay(checkout))
    adyen.deliver()
    assert [(payment.status, payment.processing) for payment in rows(Payment)] == [("Pending", True)]


def test_adyen_return_after_the_refusal_does_not_call_it_processing(world):
    adyen, invoice = connect(world, "adyen", methods=["sepa_debit"]), world.invoice()
    back = adyen.pay(world.start_paying(invoice, "adyen.sepa_debit"))
    adyen.finish(*adyen.account.payments, "account_closed")
    adyen.deliver()
    assert "was declined" in world.buyer.get(back, follow_redirects=True).text


def test_time_alone_frees_no_entry_of_an_adyen_checkout_and_late_money_is_booked(world):
    adyen, invoice = connect(world, "adyen"), world.invoice("100.00")
    adyen.pay(world.start_paying(invoice, "adyen.card"))
    late, adyen.webhooks = adyen.webhooks, []
    let_time_pass(world, days=29)
    assert (statuses(), world.tasks()) == (["Pending"], [])
    let_time_pass(world, days=2)
    assert (statuses(), invoice.entries[0].payable_amount, world.tasks()) == (["Pending"], 0, ["unknown_outcome"])
    adyen.send(*late)
    assert (statuses(), invoice.status) == (["Collected"], "Paid")


@pytest.mark.parametrize("story", ["second chargeback", "capture failed"])
def test_adyen_takes_the_money_after_all(world, story):
    adyen, invoice = connect(world, "adyen"), world.invoice()
    payment_id = world.pay(invoice, "adyen.card").provider_payment_id
    if story == "capture failed":
        adyen.void(payment_id)
    else:
        adyen.win_dispute(dispute := adyen.charge_back(payment_id))
        adyen.lose_dispute(dispute)
        adyen.webhooks.reverse()
    adyen.deliver()
    assert (statuses(), invoice.status, adyen.balance()) == (["Reversed"], "Open", 0)


def test_adyen_amount_that_differs_settles_nothing(world):
    adyen, invoice = connect(world, "adyen"), world.invoice("100.00")
    checkout = world.start_paying(invoice, "adyen.card")
    next(iter(adyen.account.sessions.values()))["amount"]["value"] = 100
    adyen.pay(checkout)
    adyen.deliver()
    assert [(p.status, p.available_amount) for p in rows(Payment)] == [("Canceled", 0), ("Collected", -100)]
    assert invoice.status == "Open" and "other_amount" in world.tasks()
    settle_by_hand(rows(Payment)[1].id, invoice.entries[0].id)
    assert world.tasks() == []


def test_adyen_amount_that_differs_overrules_a_person_who_recorded_the_payment(world):
    adyen, invoice = connect(world, "adyen"), world.invoice("100.00")
    checkout = world.start_paying(invoice, "adyen.card")
    next(iter(adyen.account.sessions.values()))["amount"]["value"] = 100
    adyen.pay(checkout)
    world.clock.advance(days=31)
    watch_checkouts()
    record_charge(rows(Payment)[0].id, charged=True, provider_payment_id=None, reason="Looked")
    adyen.deliver()
    assert ([p.collected_amount for p in rows(Payment)], invoice.status) == ([0, -100], "Open")


def test_notification_that_fails_only_after_many_repeats_raises_its_task(world):
    stripe = connect(world, "stripe")
    world.pay(world.invoice())
    notification_id = rows(Notification, status="Processed")[0].id
    for _repeat in range(3):
        process(notification_id)
    stripe.fail(Fault.UNAVAILABLE, times=3, method="GET")
    assert ([process(notification_id) for _try in range(3)], world.tasks()) == (["Failed"] * 3, ["notification_failed"])


@pytest.mark.parametrize("kind", ["stripe", "mollie"])
def test_lost_webhook_only_delays(world, kind):
    simulator, invoice = connect(world, kind), world.invoice()
    simulator.pay(world.start_paying(invoice, f"{kind}.card"))
    simulator.webhooks.clear()
    let_time_pass(world, minutes=11)
    assert (statuses(), invoice.status) == (["Collected"], "Paid")


def test_webhook_is_kept_while_its_provider_cannot_be_asked(world):
    mollie, invoice = connect(world, "mollie"), world.invoice()
    mollie.pay(world.start_paying(invoice, "mollie.card"))
    mollie.fail(Fault.UNAVAILABLE, times=3, method="GET")
    mollie.deliver()
    assert (process_waiting(), process_waiting(), world.tasks()) == (1, 1, ["notification_failed"])
    assert (process_waiting(), statuses(), world.tasks()) == (0, ["Collected"], [])


def test_checkout_is_closed_once_a_transfer_has_paid(world):
    stripe, invoice = connect(world, "stripe"), world.invoice("100.00")
    world.start_paying(invoice)
    world.receive("100.00", invoice)
    watch_checkouts()
    assert statuses() == ["Canceled", "Collected"] and stripe.account.all("checkout.session", status="open") == []


def test_process_that_died_while_opening_a_checkout_frees_the_entry(world, monkeypatch):
    provider, invoice = world.provider(), world.invoice("100.00")
    with monkeypatch.context() as dying, pytest.raises(ZeroDivisionError):
        dying.setattr(provider.gateway, "start_checkout", lambda request: 1 / 0)
        world.start_paying(invoice)
    let_time_pass(world, minutes=1)
    assert statuses() == ["Open"]
    let_time_pass(world, minutes=10)
    assert (statuses(), invoice.entries[0].payable_amount) == (["Canceled"], 10000)


@pytest.fixture
def embedded(world):
    stripe = world.sandbox.stripe
    world.provider(checkout="embedded", methods=["card", "sepa_debit"])
    return stripe


def test_embedded_form_survives_a_decline_and_is_closed_after_a_day(world, embedded):
    invoice = world.invoice()
    form = world.start_paying(invoice)
    (intent,) = embedded.account.all("payment_intent")
    embedded.account.confirm(intent, "generic_decline")
    let_time_pass(world, hours=23)
    assert (statuses(), world.start_paying(invoice)) == (["Pending"], form)
    page = world.buyer.get(form).text
    assert intent["client_secret"] in page and world.link(invoice).split("/")[-3] not in page
    let_time_pass(world, hours=2)
    assert (statuses(), intent["status"], world.buyer.get(form).status_code) == (["Canceled"], "canceled", 303)


def test_embedded_debit_that_bounces_frees_the_entry(world, embedded):
    world.start_paying(invoice := world.invoice("100.00"), "stripe.sepa_debit")
    (intent,) = embedded.account.all("payment_intent")
    embedded.account.confirm(intent, None)
    let_time_pass(world, days=3)
    assert intent["status"] == "processing"
    embedded.finish(intent["id"], "insufficient_funds")
    embedded.deliver()
    assert (statuses(), invoice.entries[0].payable_amount) == (["Rejected"], 10000)
