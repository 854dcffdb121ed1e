"""Roundabout ways to being charged or paid twice, or to losing sight of money."""

from dataclasses import replace

import pytest

from sandbox.simulators.base import Fault
from shared.billing.balances import Balance
from shared.billing.entry_operations import add_entry, net_two
from shared.billing.finalising import change_plan, finalise_invoices
from shared.billing.invoices import Installment
from shared.billing.payment_operations import move_by_hand, receive_payment, undo_by_hand, withdraw_payment
from shared.billing.refund_operations import approve_refunds, cancel_refunds, explain_refunds, prepare_refund
from shared.collection.reports import apply_report
from shared.collection.run.running import collect_again
from shared.collection.run.unknowns import record_charge, record_refund
from shared.core.errors import Conflict
from shared.core.tasks import Task
from shared.ledger.books import open_books
from shared.ledger.chargebacks import charge_back, win_dispute
from shared.ledger.entries import Entry
from shared.ledger.lifecycle import collect, mark_pending
from shared.ledger.opening import NewEntry
from shared.ledger.payments import Payment
from shared.ledger.refunding import book_refund
from shared.ledger.refunds import Refund
from shared.providers.gateway import PaymentReport, PaymentState, RefundReport, RefundState
from tests.support.running import Desk, payments_of
from tests.support.world import fresh, rows


@pytest.fixture
def desk(stripe_desk):
    return stripe_desk


def shop_order(desk):
    account = desk.world.invoice("1.00", due_in=99).account
    owner = {"entity_id": desk.world.entity.id, "account_id": account.id, "currency": "EUR"}
    due = desk.world.entity.today
    return add_entry(NewEntry(**owner, amount=10000, title="Order", assignment_key="order-7", due_date=due))


def test_a_charge_that_is_taken_off_its_entry_is_not_made_again_until_a_user_says_so(desk):
    (item,) = desk.collected().items
    undo_by_hand(item.id)
    assert desk.run() == []
    collect_again([item.entry_id])
    assert desk.run() == ["Collected"]


def test_a_wrong_settlement_that_is_undone_leaves_the_entry_to_the_run(desk):
    invoice, _card = desk.due()
    undo_by_hand(desk.world.receive("100.00", invoice).items[0].id)
    assert desk.run() == ["Collected"]


@pytest.mark.parametrize("paid_out", [False, True])
def test_undoing_a_refunded_settlement_leads_to_no_charge(api, paid_out):
    invoice, _card = (desk := Desk(api.world, "stripe")).due()
    payment = api.world.receive("100.00", invoice)
    if paid_out:
        api.post("/balances/refund", balances=[1], amount="100.00")
    else:
        desk.refund(payment, "100.00")
    undo_by_hand(fresh(payment).items[0].id)
    assert desk.run() == []


def test_a_credit_that_loses_the_refund_that_paid_it_is_held(desk):
    payment, note = desk.collected(), desk.world.invoice("-30.00")
    desk.refund(payment, "30.00")
    desk.run()
    explain_refunds(payment.id, note.entries[0].id)
    undo_by_hand(fresh(note).entries[0].items[0].id)
    assert fresh(note).entries[0].hold_reason


def test_an_entry_for_which_another_amount_was_collected_is_not_charged_again(desk):
    invoice, _card = desk.due()
    desk.simulator.fail(Fault.DROP_REQUEST)
    desk.run()
    paid = PaymentReport(
        payments_of(invoice)[0].reference, "pi_1", state=PaymentState.PAID, amount=9999, currency="EUR"
    )
    apply_report(desk.provider.id, paid)
    assert "other_amount" in desk.world.tasks()
    assert desk.run() == []


def test_a_refund_that_was_canceled_as_never_sent_and_then_arrives_is_booked(desk):
    payment = desk.collected()
    refund = desk.refund(payment, "30.00")
    desk.simulator.hold_refunds = True
    desk.simulator.fail(Fault.DROP_ANSWER)
    desk.run()
    record_refund(refund.id, paid=False, provider_refund_id=None, reason="Overlooked")
    cancel_refunds([refund.id])
    desk.world.sandbox.deliver()
    seen = fresh(refund).status, payment.refundable
    desk.simulator.finish_refund(refund.provider_refund_id)
    desk.world.sandbox.deliver()
    assert (fresh(payment).collected_amount, desk.simulator.balance(), seen) == (-7000, 7000, ("Pending", 7000))


def test_a_dashboard_refund_under_way_reserves_the_credit_note_of_its_invoice(desk):
    payment = desk.collected()
    note = desk.world.invoice("-30.00", credited_number="INV-0001")
    pending = RefundReport("re_1", amount=3000, currency="EUR", state=RefundState.PENDING)
    for refund in (pending, pending, replace(pending, state=RefundState.REFUNDED)):
        apply_report(desk.provider.id, PaymentReport(None, payment.provider_payment_id, refunds=(refund,)))
        assert fresh(note).entries[0].payable_amount == 0
    assert (note.status, desk.world.tasks()) == ("Paid", [])


def test_a_new_plan_for_a_credit_keeps_it_reserved_for_its_refund(api):
    desk, today = Desk(api.world, "stripe"), api.world.entity.today
    payment, note = desk.collected(), api.world.invoice("-30.00", credited_number="INV-0001")
    api.post("/refunds", payment_id=payment.id, amount="30.00", reason="Returned")
    api.post("/refunds/1/approve")
    desk.simulator.hold_refunds = True
    desk.run()
    change_plan(note.id, [Installment(-1000, today), Installment(-2000, today)])
    assert [entry.payable_amount for entry in fresh(note).entries] == [0, 0, 0]
    desk.simulator.finish_refund(rows(Refund)[0].provider_refund_id)
    api.world.sandbox.deliver()
    assert (fresh(note).status, api.world.tasks()) == ("Paid", [])


def test_a_credit_note_that_comes_before_its_invoice_is_finalised_applies_then(desk):
    draft, _card = desk.due(draft=True)
    note = desk.world.invoice("-30.00", credited_number=draft.number)
    finalise_invoices([draft.id])
    desk.run()
    assert (desk.moved(), fresh(note).status) == ([7000], "Paid")


@pytest.mark.parametrize(("invoiced", "owed"), [("120.00", 10000), ("100.00", 8000), ("80.00", 8000), ("70.00", 7000)])
def test_adoption_does_not_ask_again_for_what_was_set_off(desk, invoiced, owed):
    order = shop_order(desk)
    net_two(order.id, desk.world.invoice("-20.00").entries[0].id)
    assert fresh(desk.world.invoice(invoiced, entry_assignment_key="order-7")).outstanding == owed


def test_adoption_knows_the_slow_debit_that_the_billing_system_counts_as_paid(desk):
    order = shop_order(desk)
    desk.world.token(order.account, desk.provider, "sepa_debit")
    assert desk.run() == ["Delayed"]
    invoice = desk.world.invoice(paid_amount=10000, entry_assignment_key="order-7")
    desk.simulator.finish(payments_of(invoice)[0].provider_payment_id)
    desk.world.sandbox.deliver()
    assert (fresh(order).assigned_amount, invoice.status, desk.world.tasks()) == (10000, "Paid", [])


def test_adoption_of_an_entry_whose_money_has_moved_to_another_account(desk):
    order, other = shop_order(desk), desk.world.invoice(customer="C-2")
    payment = receive_payment(order.entity_id, order.account_id, -10000, "EUR", [order.id])
    move_by_hand(payment.items[0].id, other.entries[0].id)
    assert fresh(desk.world.invoice(entry_assignment_key="order-7")).entries == rows(Entry, assignment_key="order-7")


def test_the_providers_refusal_overrules_a_person_who_recorded_the_charge(world):
    desk = Desk(world, "adyen")
    invoice, _card = desk.due(decline="insufficient_funds")
    desk.simulator.fail(Fault.DROP_ANSWER)
    assert desk.run() == ["Outcome unknown"]
    record_charge(payments_of(invoice)[0].id, charged=True, provider_payment_id=None, reason="Misread")
    world.sandbox.deliver()
    assert (desk.moved(), [payment.status for payment in payments_of(invoice)]) == ([], ["Rejected"])
    assert invoice.status == "Open"


def test_a_mistyped_id_does_not_make_two_payments_of_one(world):
    desk = Desk(world, "adyen")
    invoice, _card = desk.due()
    desk.simulator.fail(Fault.DROP_ANSWER)
    desk.run()
    record_charge(payments_of(invoice)[0].id, charged=True, provider_payment_id="MISTYPED", reason="Looked")
    world.sandbox.deliver()
    assert [(p.provider_payment_id, p.collected_amount) for p in rows(Payment)] == [
        (desk.simulator.books[0].payment_id, -10000)
    ]


def test_a_mistyped_id_does_not_make_two_refunds_of_one(world):
    desk = Desk(world, "adyen")
    refund = desk.refund(desk.collected(), "30.00")
    desk.simulator.fail(Fault.DROP_ANSWER)
    desk.run()
    record_refund(refund.id, paid=True, provider_refund_id="MISTYPED", reason="Looked")
    desk.simulator.tick()
    world.sandbox.deliver()
    assert [(r.provider_refund_id, r.refunded_amount) for r in rows(Refund)] == [
        (*desk.simulator.account.refunds, 3000)
    ]


@pytest.mark.parametrize("canceled", ["/invoices/A/cancel", "/entries/1/cancel", "/entries/3/cancel"])
def test_canceling_what_was_set_off_does_not_silently_take_the_other_side_with_it(api, canceled):
    api.invoice("A", "100.00")
    api.invoice("CN", "-10.00", credited_invoice="A")
    api.invoice("Bonus", "-90.00")
    api.post("/entries/1/net", entry_id=3)
    for _twice in range(2):
        api.post(canceled)
    assert [(task.kind, "90.00" in task.story) for task in rows(Task)] == [("set_off_lost", True)]


def test_a_canceled_refund_that_leaves_after_its_payment_was_withdrawn_is_claimed(desk):
    payment = desk.world.receive("100.00", desk.world.invoice())
    refund = desk.refund(payment, "25.00")
    cancel_refunds([refund.id])
    withdraw_payment(payment.id, "Never came")
    with open_books() as books:
        book_refund(books, books.refund(refund.id))
    assert [balance.amount for balance in rows(Balance, refund_id=refund.id)] == [-2500, 2500]
    assert desk.world.tasks() == ["excess_return"]


def test_a_payment_that_comes_after_all_does_not_pay_the_credit_of_its_canceled_refund(desk):
    payment, note = desk.world.receive("100.00", desk.world.invoice()), desk.world.invoice("-25.00")
    cancel_refunds([prepare_refund(payment.id, 2500, "Returned", credit_id=note.entries[0].id).id])
    withdraw_payment(payment.id, "Never came")
    with open_books() as books:
        mark_pending(books, books.payment(payment.id))
        collect(books, books.payment(payment.id))
    assert fresh(note).entries[0].payable_amount == -2500


def test_a_chargeback_takes_unassigned_money_and_then_the_newest_settlement_whose_link_still_works(desk):
    world = desk.world
    old, new = world.invoice(), world.invoice()
    payment = world.receive("220.00", old, new, date=world.entity.today.replace(day=1))
    assert fresh(new).entries[0].payment_date == payment.date
    with open_books() as books:
        dispute = charge_back(books, books.payment(payment.id), 5000, "1")
    assert [(e.unpaid, bool(e.hold_reason), bool(e.payment_date)) for e in rows(Entry)] == [
        (0, False, True),
        (3000, True, False),
    ]
    assert (payment.status, payment.available_amount, world.pay(new).size) == ("Collected", 0, 3000)
    with open_books() as books:
        win_dispute(books, books.payment(payment.id), dispute)
    assert (fresh(payment).available_amount, set(world.tasks())) == (-5000, {"surplus"})


def test_four_eyes_are_needed_once_two_users_may_approve(world):
    payment = world.receive("100.00", world.invoice())
    world.user("admin")
    world.user("clerk")
    approve_refunds([prepare_refund(payment.id, 100, "Returned").id])
    world.user("approver")
    with pytest.raises(Conflict, match="someone other"):
        approve_refunds([prepare_refund(payment.id, 100, "Returned").id])
