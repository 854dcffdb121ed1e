"""What the billing system changes while money is about to leave, or has just been collected."""

from datetime import timedelta

import pytest

from sandbox.simulators.base import Fault
from shared.banking.sepa.submission import download_order
from shared.billing.changes.applying import apply_pending, change_invoice
from shared.billing.changes.pending import decline_pending
from shared.billing.hold_operations import hold_invoices
from shared.ledger.holds import HoldReason
from tests.support import lists
from tests.support.banking import Pain, make_order, with_mandate
from tests.support.lists import row


def put_off(world, invoice):
    change_invoice(invoice.id, {"due_date": world.entity.today + timedelta(30)})


def leave_money_on_the_account(world, invoice):
    world.receive("100.00", account=invoice.account)


@pytest.mark.parametrize("change", [put_off, leave_money_on_the_account])
def test_an_unsent_order_gives_up_a_debit_that_would_not_be_made_now(world, change):
    changed, _mandate = with_mandate(world)
    plain, _mandate = with_mandate(world, customer="C-2")
    order = make_order(world)
    change(world, changed)
    assert Pain(download_order(order.id))["Ustrd"] == [plain.number]


@pytest.mark.parametrize("change", [put_off, leave_money_on_the_account])
def test_a_lost_request_is_not_repeated_for_a_charge_that_would_not_be_made_now(office, world, change):
    changed, _card = office.due()
    office.due("55.00", "C-2")
    office.simulator.fail(Fault.DROP_REQUEST, "payment_intents", times=2)
    office.run()
    change(world, changed)
    office.recover()
    assert office.moved() == [5500]


def test_the_increase_of_a_paid_invoice_is_held_like_the_invoice(office):
    office.collected()
    invoice = lists.invoice("INV-0001")
    hold_invoices([invoice.id], HoldReason.DISPUTED)
    change_invoice(invoice.id, {"amount": 12000})
    assert (office.collect(), lists.holds("INV-0001")) == ([10000], ["disputed"])


@pytest.mark.parametrize("change", [{"status": "canceled"}, {"amount": "10.00"}])
@pytest.mark.parametrize("is_applied", [True, False])
def test_a_customer_waits_while_an_unapplied_change_would_free_their_money(office, world, tmp_path, change, is_applied):
    desk = lists.Desk(world, tmp_path)
    desk.add(row("RE-1", "100.00"))
    world.token(lists.invoice("RE-1").account, office.provider)
    office.collect()
    world.command("import", "invoices", desk.file(row("RE-1", "100.00") | change, row("RE-2", "90.00")))
    assert (office.steps(), office.collect()) == ([("RE-2", "Skip", "90.00", "change_frees_money")], [10000])

    invoice_id = lists.invoice("RE-1").id
    apply_pending(invoice_id) if is_applied else decline_pending([invoice_id])
    assert (office.collect(), lists.invoice("RE-2").status) == ([10000] if is_applied else [10000, 9000], "Paid")


def test_an_unapplied_change_that_frees_no_money_holds_only_its_own_invoice(office, world, tmp_path):
    desk = lists.Desk(world, tmp_path)
    desk.add(row("RE-1", "100.00"))
    world.token(lists.invoice("RE-1").account, office.provider)
    desk.add(row("RE-1", "100.00", status="canceled"), row("RE-2", "90.00"))
    assert office.collect() == [9000]
