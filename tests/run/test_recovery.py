"""Calls without an answer, and webhooks that never came."""

import pytest

from sandbox.simulators.base import Fault
from shared.banking.instruments.management import set_money_flows
from shared.collection.run.recovery import finalise_payments, review
from shared.collection.run.unknowns import record_charge, record_refund
from shared.core.audit import timeline
from shared.core.errors import Conflict
from shared.ledger.books import open_books
from shared.ledger.chargebacks import charge_back, win_dispute
from shared.ledger.instruments import MoneyFlow
from shared.ledger.refunding import book_refund, fail_refund
from shared.ledger.refunds import Refund, RefundStatus
from tests.support.banking import approved_refund
from tests.support.running import Desk, payments_of
from tests.support.world import fresh, rows


def unanswered(desk, fault):
    invoice, _card = desk.due()
    desk.simulator.fail(fault)
    assert desk.run() == ["Outcome unknown"]
    return invoice


@pytest.mark.parametrize("fault", [Fault.DROP_REQUEST, Fault.DROP_ANSWER, Fault.UNAVAILABLE])
def test_within_the_key_window_it_is_charged_exactly_once(desk, fault):
    invoice = unanswered(desk, fault)
    desk.recover()
    assert (invoice.status, len(payments_of(invoice)), desk.moved()) == ("Paid", 1, [10000])


@pytest.mark.parametrize("kind", ["stripe", "mollie"])
@pytest.mark.parametrize("fault", [Fault.DROP_REQUEST, Fault.DROP_ANSWER, Fault.ERROR_AFTER, Fault.ERROR_BEFORE])
def test_after_the_key_window_a_look_up_decides(world, kind, fault):
    desk = Desk(world, kind)
    invoice = unanswered(desk, fault)
    world.clock.advance(hours=25)
    desk.recover()
    charged = fault in (Fault.DROP_ANSWER, Fault.ERROR_AFTER)
    assert [payment.status for payment in payments_of(invoice)] == ["Collected" if charged else "Failed"]
    assert (desk.run(), desk.moved()) == ([] if charged else ["Collected"], [10000])


def test_a_stored_error_proves_nothing_while_the_provider_may_yet_finish(stripe_desk):
    invoice = unanswered(stripe_desk, Fault.ERROR_BEFORE)
    stripe_desk.world.clock.advance(hours=5)
    stripe_desk.recover()
    assert (payments_of(invoice)[0].outcome_unknown, stripe_desk.run()) == (True, [])


def test_a_repeat_that_fails_proves_nothing(desk):
    invoice = unanswered(desk, Fault.DROP_ANSWER)
    desk.simulator.choose_fault = lambda method, path: Fault.RATE_LIMIT
    desk.recover()
    assert payments_of(invoice)[0].outcome_unknown


@pytest.mark.parametrize("charged", [True, False])
def test_what_adyen_cannot_tell_a_person_records(world, charged):
    desk = Desk(world, "adyen")
    invoice = unanswered(desk, Fault.DROP_ANSWER if charged else Fault.DROP_REQUEST)
    world.clock.advance(days=90)
    desk.recover()
    assert (len(desk.simulator.calls), desk.run(), world.tasks()) == (1, [], ["unknown_outcome"])
    payment_id = payments_of(invoice)[0].id
    record_charge(payment_id, charged=charged, provider_payment_id=None, reason="Seen in the Customer Area")
    with pytest.raises(Conflict):
        record_charge(payment_id, charged=not charged, provider_payment_id=None, reason="Again")
    desk.run()
    world.sandbox.deliver()
    assert (fresh(invoice).status, desk.moved(), world.tasks()) == ("Paid", [10000], [])


def test_an_entry_that_was_paid_meanwhile_is_not_charged_by_the_repeat(desk):
    invoice = unanswered(desk, Fault.DROP_REQUEST)
    desk.world.receive("100.00", invoice)
    desk.recover()
    assert desk.moved() == []


def test_an_adyen_checkout_whose_webhook_is_days_late_is_not_charged_again(world):
    desk = Desk(world, "adyen")
    invoice = world.invoice()
    desk.simulator.pay(world.start_paying(invoice, "adyen.card"))
    world.clock.advance(days=3)
    desk.recover()
    assert world.tasks() == []
    world.token(invoice.account, desk.provider)
    assert desk.run() == []
    desk.recover()
    assert (desk.run(), world.tasks()) == ([], ["unknown_outcome"])
    world.sandbox.deliver()
    assert (fresh(invoice).status, desk.moved(), world.tasks()) == ("Paid", [10000], [])


@pytest.mark.parametrize("kind", ["stripe", "mollie"])
def test_lost_webhooks_only_delay(world, kind):
    desk = Desk(world, kind)
    invoice, _mandate = desk.due(method="sepa_debit")
    desk.run()
    (payment,) = payments_of(invoice)
    desk.simulator.finish(payment.provider_payment_id)
    desk.recover()
    assert payment.status == "Collected"
    desk.simulator.charge_back(payment.provider_payment_id)
    world.clock.advance(days=31)
    review()
    assert (fresh(payment).status, invoice.status) == ("Reversed", "Open")


def test_payments_become_final_after_the_chargeback_period(stripe_desk):
    payment, world = stripe_desk.collected(), stripe_desk.world
    world.clock.advance(days=399)
    assert finalise_payments(world.entity.id) == 0
    world.clock.advance(days=2)
    assert (finalise_payments(world.entity.id), fresh(payment).status) == (1, "Final")
    stripe_desk.refund(payment, "10.00")
    assert (stripe_desk.run(), payment.collected_amount, payment.late_refunds) == (["Refund submitted"], -10000, 1000)


def test_a_payment_does_not_become_final_while_money_may_come_back(world):
    disputed, refunded = (world.receive("100.00", world.invoice()) for _ in range(2))
    world.clock.advance(days=390)
    refund = approved_refund(refunded, 3000, reopen=True)
    with open_books() as books:
        dispute = charge_back(books, books.payment(disputed.id), 3000, "1")
        book_refund(books, books.refund(refund.id))

    def after(days):
        world.clock.advance(days=days)
        finalise_payments(world.entity.id)
        return [(fresh(payment).status, payment.collected_amount) for payment in (disputed, refunded)]

    assert after(59) == [("Collected", -7000), ("Collected", -7000)]
    assert after(2) == [("Collected", -7000), ("Final", -7000)]
    with open_books() as books:
        win_dispute(books, books.payment(disputed.id), dispute)
        fail_refund(books, books.refund(refund.id), RefundStatus.REVERSED, "Account closed")
    assert (fresh(refunded).status, refunded.items[0].entry.status) == ("Collected", "Balanced")
    assert "No longer final, because money came back" in [event.story for event in timeline(refunded)]
    assert after(1) == [("Final", -10000)] * 2


def test_calls_that_never_get_an_answer_keep_no_other_from_its_turn(world):
    desk = Desk(world, "adyen")
    for number in range(5):
        desk.due(customer=f"Stuck-{number}")
    desk.simulator.fail(Fault.ERROR_BEFORE, times=5)
    desk.run()
    invoice = unanswered(desk, Fault.DROP_REQUEST)
    desk.recover()
    desk.recover()
    assert (invoice.status, desk.moved()) == ("Paid", [10000])


def test_a_request_is_not_repeated_once_its_instrument_disallows_incoming_money(desk):
    invoice = unanswered(desk, Fault.DROP_REQUEST)
    set_money_flows(payments_of(invoice)[0].instrument_id, MoneyFlow.DISALLOWED, MoneyFlow.UNRESTRICTED)
    desk.recover()
    assert desk.moved() == []


@pytest.mark.parametrize("by_link", [False, True])
@pytest.mark.parametrize(("decline", "said"), [(None, True), (None, False), ("insufficient_funds", True)])
def test_an_adyen_debit_whose_result_never_comes_is_put_to_a_person(world, by_link, decline, said):
    desk = Desk(world, "adyen")
    if by_link:
        world.provider("adyen", methods=["sepa_debit"])
        world.buyer.get(desk.simulator.pay(world.start_paying(invoice := world.invoice(), "adyen.sepa_debit")))
    else:
        invoice, _mandate = desk.due(method="sepa_debit")
        desk.run()
    (payment,) = payments_of(invoice)
    desk.simulator.finish(payment.provider_payment_id, decline)
    world.clock.advance(days=13)
    desk.recover()
    assert (payment.processing, world.tasks()) == (True, [])
    world.clock.advance(days=2)
    desk.recover()
    assert (world.tasks(), desk.run(), invoice.entries[0].payable_amount) == (["unknown_outcome"], [], 0)

    record_charge(payment.id, charged=said, provider_payment_id=None, reason="Seen in the Customer Area")
    assert fresh(payment).status == ("Collected" if said else "Canceled" if by_link else "Failed")
    # Whatever was said, the provider has the last word.
    world.sandbox.deliver()
    assert (fresh(payment).status, world.tasks()) == ("Rejected" if decline else "Collected", [])
    assert decline or payment.message is None


@pytest.mark.parametrize("said", [True, False])
def test_an_adyen_refund_whose_result_never_comes_is_put_to_a_person(world, said):
    desk = Desk(world, "adyen")
    refund = desk.refund(desk.collected(), "30.00", reopen=True)
    desk.run()
    world.clock.advance(days=15)
    desk.recover()
    assert world.tasks() == ["unknown_outcome"]
    record_refund(refund.id, paid=said, provider_refund_id=refund.provider_refund_id, reason="Looked")
    assert (fresh(refund).status, refund.awaits_submission) == ("Refunded" if said else "Failed", not said)
    desk.simulator.tick()
    world.sandbox.deliver()
    assert ([r.status for r in rows(Refund)], desk.run(), world.tasks()) == (["Refunded"], [], [])
    assert desk.moved("refund") == [3000]
