"""Money that goes back through a provider: disputes, failed captures, returned debits and canceled refunds."""

import json
from itertools import permutations

import pytest

from shared.billing.payment_operations import settle_by_hand
from shared.collection.inbox import Notification, process_again
from shared.ledger.books import open_books
from shared.ledger.chargebacks import charge_back
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument
from shared.ledger.payments import Payment
from shared.ledger.refunds import Chargeback
from tests.support.gateways import KINDS
from tests.support.running import Desk, payments_of
from tests.support.world import fresh, rows


def in_every_order(desk, story, count):
    """Play a story on a new payment for each order of its last `count` webhooks. Yields payment and invoice."""
    for number, order in enumerate(permutations(range(count))):
        invoice, _token = desk.due(customer=f"C-{number}")
        desk.run()
        desk.simulator.deliver()
        (payment,) = payments_of(invoice)
        story(payment.provider_payment_id)
        last = desk.simulator.webhooks[-count:]
        desk.simulator.webhooks[-count:] = [last[place] for place in order]
        desk.simulator.deliver()
        yield fresh(payment), invoice


def kept():
    return -sum(payment.collected_amount for payment in rows(Payment))


@pytest.mark.parametrize("lost", [False, True])
def test_adyen_dispute_that_is_decided_under_the_payments_reference_is_booked_once(world, lost):
    desk = Desk(world, "adyen")

    def story(payment_id):
        desk.simulator.win_dispute(dispute := desk.simulator.charge_back(payment_id))
        if lost:
            desk.simulator.lose_dispute(dispute)
        item = json.loads(desk.simulator.webhooks[-1].body)["notificationItems"][0]["NotificationRequestItem"]
        assert (item["pspReference"], item.get("originalReference")) == (payment_id, None)

    for payment, invoice in in_every_order(desk, story, 3 if lost else 2):
        (chargeback,) = rows(Chargeback, payment_id=payment.id)
        assert chargeback.external_id in desk.simulator.account.disputes
        assert (payment.status, invoice.status) == (("Reversed", "Open") if lost else ("Collected", "Paid"))
    assert kept() == desk.simulator.balance()


@pytest.mark.parametrize("original_reference", [False, True])
def test_adyen_decides_two_disputes_of_one_payment_apart(world, original_reference):
    desk = Desk(world, "adyen")
    adyen, payment_id = desk.simulator, desk.collected().provider_payment_id
    adyen.account.original_reference = original_reference
    first, second = adyen.charge_back(payment_id, 2000), adyen.charge_back(payment_id, 3000)
    adyen.win_dispute(first), adyen.win_dispute(second), adyen.lose_dispute(first)
    adyen.deliver()
    assert [(c.amount, c.status) for c in rows(Chargeback)] == [(2000, "Charged back"), (3000, "Won")]


def test_dispute_that_the_first_release_took_twice_is_mended_by_processing_it_again(world):
    desk = Desk(world, "adyen")
    payment = desk.collected()
    desk.simulator.lose_dispute(desk.simulator.charge_back(payment.provider_payment_id), "PREARBITRATION_LOST")
    desk.simulator.deliver()
    with open_books() as books:
        charge_back(books, books.payment(payment.id), 10000, payment.provider_payment_id)
    assert kept() == -10000
    for _repeat in range(2):
        process_again(rows(Notification, type="PREARBITRATION_LOST")[0].id)
    assert (kept(), [entry.status for entry in rows(Entry)]) == (0, ["Open", "Canceled"])


def test_adyen_capture_after_a_failed_one_restores_the_payment(world):
    desk = Desk(world, "adyen")

    def story(payment_id):
        desk.simulator.announce_event(payment_id, "CAPTURE")
        desk.simulator.void(payment_id)
        desk.simulator.capture(payment_id)

    for payment, invoice in in_every_order(desk, story, 3):
        assert (payment.status, invoice.status, invoice.entries[0].hold_reason) == ("Collected", "Paid", None)
    process_again(rows(Notification, type="CAPTURE_FAILED")[0].id)
    assert (kept(), world.tasks()) == (desk.simulator.balance(), [])


def test_adyen_capture_from_before_the_failure_restores_nothing(world):
    desk = Desk(world, "adyen")

    def story(payment_id):
        desk.simulator.announce_event(payment_id, "CAPTURE")
        desk.simulator.void(payment_id)

    assert [payment.status for payment, _invoice in in_every_order(desk, story, 2)] == ["Reversed"] * 2


def test_refund_lost_dispute_and_failed_refund_leave_the_invoice_open_in_every_order(world):
    desk = Desk(world, "adyen")

    def story(payment_id):
        refund = desk.simulator.refund_in_dashboard(payment_id, 10000)
        desk.simulator.charge_back(payment_id)
        desk.simulator.finish_refund(refund, fail=True)
        desk.simulator.webhooks.sort(key=lambda webhook: webhook.type != "NOTIFICATION_OF_CHARGEBACK")

    for payment, invoice in in_every_order(desk, story, 3):
        assert (payment.status, invoice.status, invoice.entries[0].unpaid) == ("Reversed", "Open", 10000)
        assert rows(Entry, account_id=invoice.account_id, status="Open") == invoice.entries
    assert kept() == 0 and "excess_return" not in world.tasks()


@pytest.mark.parametrize(("kind", "refunded"), [("stripe", 10000), ("mollie", 3000)])
def test_refund_that_fails_after_a_lost_dispute_reopens_all_that_the_dispute_took(world, kind, refunded):
    desk = Desk(world, kind)
    payment = desk.collected()
    refund = desk.simulator.refund_in_dashboard(payment.provider_payment_id, refunded)
    desk.simulator.charge_back(payment.provider_payment_id)
    desk.simulator.deliver()
    desk.simulator.finish_refund(refund, fail=True)
    desk.simulator.deliver()
    assert [(entry.status, entry.unpaid) for entry in rows(Entry)] == [("Open", 10000), ("Canceled", 0)]
    assert (kept(), world.tasks()) == (0, ["chargeback", "refund_failed"])


def test_won_dispute_takes_over_the_refund_that_was_claimed_back(world):
    desk = Desk(world, "adyen")
    payment = desk.collected()
    desk.simulator.refund_in_dashboard(payment.provider_payment_id, 10000)
    dispute = desk.simulator.charge_back(payment.provider_payment_id)
    desk.simulator.webhooks.reverse()
    desk.simulator.win_dispute(dispute)
    desk.simulator.deliver()
    assert (fresh(payment).status, rows(Entry, status="Open"), world.tasks()) == ("Refunded", [], ["refund_to_explain"])


def debit_and_return(desk, invoice, code):
    assert desk.run() == ["Delayed"]
    payment_id = payments_of(invoice)[-1].provider_payment_id
    desk.simulator.finish(payment_id)
    desk.simulator.return_debit(payment_id, code)
    desk.simulator.deliver()


@pytest.mark.parametrize("kind", KINDS)
def test_returned_debit_is_treated_like_the_banks_own(world, kind):
    desk = Desk(world, kind)
    for code, active, next_run in (("AC04", False, ["Invited"]), ("MD01", False, []), ("MD06", True, [])):
        invoice, token = desk.due(customer=f"C-{code}", method="sepa_debit")
        debit_and_return(desk, invoice, code)
        assert (fresh(token).active, invoice.status, desk.run()) == (active, "Open", next_run), code
    assert world.tasks().count("token_stopped") == 2

    invoice, token = desk.due(customer="C-AM04", method="sepa_debit")
    for _day in range(3):
        assert fresh(token).active
        debit_and_return(desk, invoice, "AM04")
        world.clock.advance(days=5)
    assert (fresh(token).active, desk.run()) == (False, ["Invited"])


def test_adyen_return_that_outruns_its_token_still_ends_it(world):
    world.provider("adyen", methods=["sepa_debit"], token_storage="indirect_consent")
    adyen = world.sandbox.adyen
    adyen.pay(world.start_paying(world.invoice(), "adyen.sepa_debit"))
    adyen.finish(*adyen.account.payments)
    adyen.return_debit(*adyen.account.payments, "AC04")
    adyen.webhooks.reverse()
    adyen.deliver()
    assert [token.active for token in rows(Instrument)] == [False]


@pytest.mark.parametrize("vanishes", [True, False])
def test_mollie_refund_that_was_canceled_in_the_dashboard_is_canceled(world, vanishes):
    desk = Desk(world, "mollie")
    desk.simulator.hold_refunds, payment = True, desk.collected()
    canceled, waiting = desk.refund(payment, "10.00"), desk.refund(payment, "20.00")
    desk.run()
    desk.simulator.cancel_refund(fresh(canceled).provider_refund_id, vanishes=vanishes)
    desk.recover()
    assert (canceled.status, waiting.status, world.tasks()) == ("Canceled", "Pending", ["refund_failed"])


@pytest.mark.parametrize("amounts", [[2000], [2000, 3000]])
def test_adyen_decision_over_another_amount_is_never_a_second_chargeback(world, amounts):
    desk = Desk(world, "adyen")
    adyen, payment_id = desk.simulator, desk.collected().provider_payment_id
    dispute, *_others = [adyen.charge_back(payment_id, amount) for amount in amounts]
    adyen.win_dispute(dispute)
    adyen.deliver()
    adyen.account.disputes[dispute].value = 1900
    adyen.lose_dispute(dispute)
    adyen.deliver()
    assert [chargeback.amount for chargeback in rows(Chargeback)] == amounts
    assert "report_to_review" in world.tasks() if len(amounts) == 1 else rows(Notification)[-1].status == "Failed"


def test_claim_that_the_customer_has_paid_stands_when_the_refund_fails(world):
    desk = Desk(world, "stripe")
    payment = desk.collected()
    refund = desk.simulator.refund_in_dashboard(payment.provider_payment_id, 10000)
    desk.simulator.charge_back(payment.provider_payment_id)
    desk.simulator.deliver()
    settle_by_hand(world.receive("100.00", account=payment.account).id, rows(Entry)[1].id)
    desk.simulator.finish_refund(refund, fail=True)
    desk.simulator.deliver()
    assert (kept(), [entry.status for entry in rows(Entry)]) == (10000, ["Balanced", "Balanced"])
