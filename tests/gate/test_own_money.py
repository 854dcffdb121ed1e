"""Money on the account and open credits settle before anything is collected."""

import pytest

from shared.ledger.entries import PartnerType
from tests.support.banking import Pain, debit_order, sepa_invoice, with_mandate
from tests.support.running import mails
from tests.support.world import fresh


def test_a_paid_invoice_that_is_canceled_and_issued_again_is_not_charged_again(office, world, api):
    office.collected()
    api.post("/invoices/INV-0001/cancel")
    again = world.invoice("120.00", "INV-0001-B")
    assert office.steps() == [("INV-0001-B", "Settle", "100.00", None), ("INV-0001-B", "Charge", "20.00", None)]
    assert fresh(again).outstanding == 12000
    assert (office.let_pass(days=1), fresh(again).status, world.tasks()) == ([10000, 2000], "Paid", [])


def test_a_debit_that_the_bank_has_is_awaited_when_its_invoice_is_issued_again(office, world, api, tmp_path):
    with_mandate(world)
    debit_order(world)
    api.post("/invoices/INV-0001/cancel")
    sepa_invoice(world)
    (left_out,) = office.command("run", "direct-debit", "--out", tmp_path)["left_out"]
    assert left_out["code"] == "own_money_first"


def test_the_longest_due_is_settled_first_and_only_the_rest_is_debited(office, world, tmp_path):
    newer, _mandate = with_mandate(world)
    older = sepa_invoice(world, "30.00", due_in=-5)
    world.receive("25.00", account=newer.account)
    sepa_invoice(world, "-15.00")
    preview = office.command("run", "direct-debit", "--dry-run")
    assert (preview["total"], [item["code"] for item in preview["left_out"]]) == ("90.00", ["settled_by_own_money"])
    office.command("run", "direct-debit", "--out", tmp_path)
    assert (Pain(next(tmp_path.glob("*.xml")).read_bytes())["InstdAmt"], fresh(older).status) == (["90.00"], "Paid")


def test_a_customer_whose_credit_covers_it_is_not_invited(office, world):
    invoice = world.invoice()
    world.invoice("-100.00")
    assert (office.collect(), mails(), fresh(invoice).status) == ([], [], "Paid")


def test_money_that_is_meant_for_something_else_is_not_used(office, world, api):
    invoice, _card = office.due()
    account = invoice.account
    world.receive("1.00", account=account, assignment_key="order 7")
    office.refund(world.receive("2.00", account=account), "2.00", approve=False)
    deposit = world.receive("4.00", account=account)
    world.staff("clerk").submit(f"/office/payments/{deposit.id}/keep-apart", {"reason": "A deposit"})
    api.post(f"/entries/{world.invoice('-8.00').entries[0].id}/keep-apart")
    api.post(f"/invoices/{world.invoice('-16.00').number}/hold", reason="other")
    world.invoice("-32.00", credit_approval="pending")
    world.invoice("-64.00", partner_type=PartnerType.CREDITOR)
    world.invoice("-50.00", currency="CHF")
    world.invoice("-50.00", customer="C-2")
    assert office.collect() == [10000]

    api.post(f"/payments/{deposit.id}/keep-apart", apart=False)
    world.invoice()
    assert office.collect() == [10000, 9600]


@pytest.mark.parametrize("why", ["held", "not due", "taken off it"])
def test_an_entry_that_is_not_to_have_the_money_does_not_get_it(office, world, api, why):
    invoice = world.invoice(due_in=5 * (why == "not due"))
    payment = world.receive("100.00", *[invoice] * (why == "taken off it"), account=invoice.account)
    if why == "held":
        api.post("/invoices/INV-0001/hold", reason="disputed")
    elif why == "taken off it":
        api.post("/settlements/1/undo", reason="It was for something else")
    office.collect()
    assert fresh(payment).available_amount == -10000


def test_the_preview_skips_only_the_part_of_a_credit_that_is_not_netted(office, world):
    office.due("100.00", number="A")
    world.invoice("-30.00", "USED-UP")
    world.invoice("-90.00", "LARGER")
    assert office.steps() == [("A", "Settle", "100.00", None), ("LARGER", "Skip", "-20.00", None)]
