"""A held invoice or customer is left alone by every channel."""

import re
from datetime import timedelta

import pytest

from sandbox.simulators.base import Fault
from shared.banking.sepa.submission import download_order
from shared.core.audit import timeline
from shared.ledger.holds import Hold, HoldReason, hold_entries
from shared.setup.privacy import anonymise, personal_data
from tests.support.banking import Pain, make_order, mandate, payment_of, sepa_invoice, with_mandate
from tests.support.browsing import fill, log_in, press, violations
from tests.support.running import mails
from tests.support.world import fresh, rows


def codes(api, number):
    return [found["code"] for found in api.get(f"/invoices/{number}/checks")["data"]]


def test_a_disputed_invoice_is_neither_charged_nor_debited_nor_asked_for(office, world, api, tmp_path):
    office.due(number="RE-2001")
    world.invoice(number="RE-2002", customer="C-2")
    mandate(world, sepa_invoice(world, customer="C-3", number="RE-2003"))
    for number in ("RE-2001", "RE-2002", "RE-2003"):
        held = api.post(f"/invoices/{number}/hold", reason="disputed", note="Wrong goods")
    assert held["holds"] == [
        {"reason": "disputed", "text": "Disputed by the customer: Wrong goods", "note": "Wrong goods", "until": None}
    ]
    assert "Wrong goods. Release it once" in world.command("run", "payments", "--dry-run").stdout
    (left_out,) = office.command("run", "direct-debit", "--out", tmp_path)["left_out"]
    assert (left_out["number"], left_out["code"], bool(left_out["remedy"])) == ("RE-2003", "held", True)
    assert (office.let_pass(days=1), mails(), list(tmp_path.glob("*.xml"))) == ([], [], [])

    for number in ("RE-2001", "RE-2002", "RE-2003"):
        assert api.post(f"/invoices/{number}/release")["holds"] == []
    assert (office.let_pass(days=1), mails()) == ([10000], ["Payment Successful", "Payment Invitation"])
    assert office.command("run", "direct-debit", "--out", tmp_path)["count"] == 1


def test_a_customers_hold_covers_later_invoices_and_ends_after_its_last_day(office, world, api):
    invoice, _card = office.due()
    api.post("/accounts/C-1/hold", reason="promised", until=str(world.entity.today + timedelta(2)))
    later = world.invoice("7.00")
    api.post(f"/invoices/{later.number}/release")
    assert codes(api, later.number) == ["customer_held"]
    assert "Customer held" in world.staff().get("/office/invoices?view=held").text
    world.clock.advance(days=2)
    assert office.collect() == []
    world.clock.advance(days=1)
    assert sorted(office.collect()) == [700, 10000]
    office.let_pass(days=1)
    assert (rows(Hold), timeline(invoice.account)[0].reason) == ([], "Its last day has passed")


def test_holds_are_independent_and_follow_a_new_payment_plan(office, world, api):
    invoice, _card = office.due()
    hold_entries([invoice.entries[0].id], HoldReason.LIKELY_DUPLICATE)
    api.post("/invoices/INV-0001/hold", reason="disputed")
    plan = [{"amount": "50.00", "due_date": str(world.entity.today)}] * 2
    api.call("PUT", "/invoices/INV-0001/installments", installments=plan)
    left = api.post("/invoices/INV-0001/release", hold="likely_duplicate")["holds"]
    assert ([hold["reason"] for hold in left], office.collect()) == (["disputed"], [])
    assert {entry.hold_reason for entry in fresh(invoice).installments} == {"Disputed by the customer"}
    api.post("/invoices/INV-0001/release", hold="disputed")
    assert office.collect() == [5000, 5000]


def test_a_won_dispute_lifts_only_its_own_hold(office, world, api):
    payment = office.collected()
    dispute = office.simulator.charge_back(payment.provider_payment_id)
    world.sandbox.deliver()
    api.post("/invoices/INV-0001/hold", reason="other", note="With the lawyer")
    office.simulator.win_dispute(dispute)
    world.sandbox.deliver()
    assert [(hold.reason, hold.note) for hold in rows(Hold)] == [("other", "With the lawyer")]

    assert personal_data(payment.account_id)["holds"][0]["note"] == "With the lawyer"
    anonymise(payment.account_id, "Asked for it")
    assert (rows(Hold), api.get("/entries/1")["hold_reason"]) == ([], None)


def test_a_hold_takes_a_debit_out_of_an_order_that_has_not_left(world, api):
    (held, _), (replanned, _), (plain, _) = (with_mandate(world, customer=f"C-{number}") for number in (1, 2, 3))
    order = make_order(world)
    api.post("/accounts/C-1/hold", reason="disputed")
    plan = [{"amount": "50.00", "due_date": str(world.entity.today)}] * 2
    api.call("PUT", f"/invoices/{replanned.number}/installments", installments=plan)
    api.post(f"/invoices/{replanned.number}/hold", reason="promised")
    assert Pain(download_order(order.id))["Ustrd"] == [plain.number]
    assert payment_of(held).message == "Taken out of the order, because the entry or its customer is held"


@pytest.mark.parametrize("held", [False, True])
def test_a_call_without_an_answer_is_not_repeated_for_a_held_customer(office, api, held):
    office.due()
    office.simulator.fail(Fault.DROP_REQUEST)
    assert office.run() == ["Outcome unknown"]
    if held:
        api.post("/accounts/C-1/hold", reason="disputed")
    office.command("run", "recovery")
    assert office.moved() == ([] if held else [10000])


def test_a_hold_that_makes_no_sense_is_refused(world, api):
    world.invoice(number="OPEN")
    world.invoice(number="DRAFT", draft=True)
    assert "reason: Must be one of: disputed, promised, other" in api.refused("/invoices/OPEN/hold", reason="refund")
    assert "in the past" in api.refused("/accounts/C-1/hold", reason="other", until="2020-01-01")
    assert "nothing to hold" in api.refused("/invoices/DRAFT/hold", reason="other")
    assert "no account" in api.refused("/accounts/C-9/hold", reason="other")
    assert rows(Hold) == []


def test_a_clerk_holds_and_releases_an_invoice_in_the_browser(office, world, page):
    invoice, _card = office.due()
    log_in(page, world, "clerk")
    page.goto(f"{world.settings.base_url}/office/invoices/{invoice.id}")
    press(page, "Put on hold")
    page.get_by_label("The customer has promised to pay").check()
    fill(page, {"Last day": str(world.entity.today + timedelta(9)), "Note": "<b>Called</b> on Monday"})
    assert violations(page) == []
    press(page, "Put on hold")
    assert re.search("On hold through .*promised to pay: <b>Called</b> on Monday.", page.inner_text(".ahead"))
    assert (violations(page), office.collect()) == ([], [])
    press(page, "Release for collection")
    fill(page, {"Reason": "Nothing came"})
    press(page, "Release for collection")
    assert "On hold" not in page.inner_text(".ahead")
    assert office.collect() == [10000]
