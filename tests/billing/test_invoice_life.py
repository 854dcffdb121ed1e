"""Drafts, installments, plans, keys, and what frees money."""

import re

import pytest

from shared.ledger.entries import Entry
from shared.messaging.outbox import Mail
from shared.setup.entities import save_bank_account, save_entity
from tests.support.api import Api, invoice_body, plan
from tests.support.running import Desk, payments_of
from tests.support.world import rows


def entries(api, *names, query=""):
    return [tuple(entry[name] for name in names) for entry in api.get(f"/entries{query}")["data"]]


def test_a_draft_has_no_entries_until_it_is_finalised_once(api):
    api.world.provider()
    api.post("/accounts", customer_number="C-1", name="Sample", payment_method="SEPA")
    draft = api.invoice("2026/7", "100.00", draft=True, paid_amount="10.00", custom_fields={"po": "4711"})
    assert (draft["status"], entries(api)) == ("Draft", [])
    for _twice in range(2):
        invoice = api.post("/invoices/2026/7/finalise")
    assert (invoice["link"], invoice["link_problem"]) == (None, "The payment method is not Online Payment")
    assert entries(api, "open_amount", "payment_method", "custom_fields") == [("90.00", "SEPA", {"po": "4711"})]


def test_an_entry_carries_its_invoices_fields(api):
    same = {
        "document_url": "https://example.com/a.pdf",
        "service_start": "2026-01-01",
        "service_end": "2026-01-31",
        "partner_type": "Creditor",
        "credit_approval": "pending",
        "payment_assignment_key": "contract-1",
        "title": "January",
    }
    api.invoice("A", "-10.00", description="Rent", reference="R 1", custom_fields={"title": "Other"}, **same)
    mapped = {
        "type": "Credit",
        "payment_reference": "R 1",
        "partner_number": "C-1",
        "contact": "c-1@example.com",
        "statement_type": "Invoice",
        "statement_no": "A",
        "statement_description": "Rent",
        "statement_date": "2026-01-05",
        "due_date": "2026-01-19",
    }
    assert api.get("/entries/1").items() >= (same | mapped).items()


def test_installments_get_their_own_links_and_what_is_paid_comes_off_the_first(api):
    api.world.provider()
    invoice = api.invoice("A", "90.00", paid_amount="40.00", installments=plan("30.00", "30.00", "30.00"))
    assert [(i["amount"], i["due_date"]) for i in invoice["installments"]] == [
        ("20.00", "2026-03-01"),
        ("30.00", "2026-04-01"),
    ]
    assert len({invoice["link"], *(installment["link"] for installment in invoice["installments"])} - {None}) == 3
    assert "add up to 80.00 EUR, not to 90.00 EUR" in api.refused(
        "/invoices", **invoice_body("B", "90.00", installments=plan("80.00"))
    )


def test_a_new_plan_carries_the_reservation_over(api):
    desk = Desk(api.world, "stripe")
    invoice, _mandate = desk.due(number="A", method="sepa_debit")
    desk.run()
    api.call("PUT", "/invoices/A/installments", installments=plan("60.00", "40.00"))
    assert entries(api, "status", "expected_amount") == [("Canceled", "0.00"), ("Open", "60.00"), ("Open", "40.00")]
    assert desk.run() == []
    desk.simulator.finish(payments_of(invoice)[0].provider_payment_id)
    api.world.sandbox.deliver()
    assert (entries(api, "status")[1:], api.status("A"), api.world.tasks()) == ([("Balanced",)] * 2, "Paid", [])


def test_a_new_plan_keeps_what_is_paid(api):
    api.invoice("A", "100.00")
    api.pay("30.00", "A")
    api.call("PUT", "/invoices/A/installments", installments=plan("35.00", "35.00"))
    assert entries(api, "status", "open_amount") == [("Balanced", "30.00"), ("Open", "35.00"), ("Open", "35.00")]


@pytest.mark.parametrize(
    ("amount", "status", "balances"),
    [("100.00", "Paid", [-100]), ("120.00", "Open", [-100]), ("90.00", "Paid", [-90])],
)
def test_a_shops_entry_is_paid_before_its_invoice_exists(api, amount, status, balances):
    world = api.world
    world.provider()
    order = {"customer_number": "C-1", "customer_name": "Sample", "title": "Order 7", "amount": "100.00"}
    entry = api.post("/entries", **order, assignment_key="order-7", return_url="https://shop.example/thanks")
    page = world.buyer.get(entry["link"]).text
    world.sandbox.stripe.pay(
        world.buyer.post(
            entry["link"], data={"entry": entry["id"], "method": re.search(r'"(\w+.stripe.card)"', page)[1]}
        ).location
    )
    world.sandbox.deliver()
    assert "https://shop.example/thanks" in world.buyer.get(entry["link"]).text
    assert [(balance["type"], balance["invoice"]) for balance in api.balances()] == [("Prepayment", None)]
    invoice = api.invoice("A", amount, entry_assignment_key="order-7")
    assert (invoice["status"], invoice["entry_ids"][0], api.amounts("?invoice=A")) == (status, entry["id"], balances)
    assert sum(api.amounts()) == -100
    assert "another invoice" in api.refused("/invoices", **invoice_body("B", "1.00", entry_assignment_key="order-7"))


def test_a_credit_note_applies_once_to_refunds_then_what_is_unpaid_and_the_rest_stays(api):
    api.invoice("A", "100.00")
    api.pay("60.00", "A")
    api.post("/balances/refund", balances=[1], amount="10.00")
    for _twice in range(2):
        note = api.invoice("CN", "-70.00", credited_invoice="A")
    assert (note["outstanding_amount"], api.status("A"), api.world.tasks()) == ("-20.00", "Paid", [])
    assert "set off" in api.refused("/invoices/CN/cancel")


@pytest.mark.parametrize(
    ("strategy", "refunds"), [("keep", []), ("prepare_refund", ["Prepared"]), ("refund", ["Approved"])]
)
def test_canceling_a_paid_invoice_frees_its_money(api, strategy, refunds):
    api.invoice("A", "100.00")
    api.pay("100.00", "A")
    assert api.post("/invoices/A/cancel", freed_money=strategy)["status"] == "Canceled"
    assert [refund["status"] for refund in api.get("/refunds")["data"]] == refunds
    assert (api.amounts("?invoice=A"), sum(api.amounts())) == ([-100, 100], -100)


def test_refunding_at_once_still_needs_four_eyes(api):
    save_entity("acme", {"four_eyes": True})
    api.invoice("A", "100.00")
    api.pay("100.00", "A")
    api.post("/entries/1/reduce", amount="40.00", freed_money="refund")
    assert [(refund["status"], refund["amount"]) for refund in api.get("/refunds")["data"]] == [("Prepared", "40.00")]
    assert "someone other" in api.refused("/refunds/1/approve")


def test_whoever_chose_to_refund_money_under_way_does_not_approve_that_too(api):
    save_entity("acme", {"four_eyes": True})
    api.world.provider()
    checkout = api.world.start_paying(api.world.invoice(number="A"))
    api.post("/invoices/A/cancel", freed_money="refund")
    api.world.sandbox.stripe.pay(checkout)
    api.world.sandbox.deliver()
    assert "someone other" in api.refused("/refunds/1/approve")
    assert Api(api.world, name="another").post("/refunds/1/approve")["amount"] == "100.00"


def test_money_that_was_collected_for_a_key_keeps_it(api):
    api.world.provider()
    save_entity("acme", {"apply_leftovers": True})
    api.world.pay(api.world.invoice(number="A", payment_assignment_key="contract-1"))
    api.post("/invoices/A/cancel")
    assert api.invoice("B", "100.00")["status"] == "Open"
    assert api.invoice("C", "100.00", payment_assignment_key="contract-1")["status"] == "Paid"


def test_money_on_the_account_settles_later_invoices_by_setting_and_by_key(api):
    api.invoice("A", "10.00")
    api.pay("50.00", "A")
    assert api.invoice("B", "10.00")["status"] == "Open"
    save_entity("acme", {"apply_leftovers": True})
    assert api.invoice("C", "10.00", payment_assignment_key="contract-1")["status"] == "Open"
    assert api.invoice("D", "10.00")["status"] == "Paid"
    assert api.invoice("E", "50.00", installments=plan("25.00", "25.00"))["outstanding_amount"] == "20.00"


def test_netting_and_writing_off_give_clearing_balances(api):
    api.invoice("A", "100.00")
    api.invoice("CN", "-30.00")
    api.post("/entries/1/net", entry_id=2)
    api.post("/entries/1/write-off")
    assert [(b["type"], b["amount"], b["invoice"]) for b in api.balances()] == [
        ("Clearing", "-30.00", "A"),
        ("Clearing", "30.00", "CN"),
        ("Clearing", "-70.00", "A"),
    ]
    assert (api.status("A"), api.status("CN")) == ("Paid", "Paid")


def test_placeholders_for_the_mail_and_for_a_pdf(api):
    api.invoice("A", "1234.50", locale="de", custom_fields={"PO": "[Amount]"}, installments=plan("1000.00", "234.50"))
    mandate = {"iban": "DE02120300000000202051", "mandate_reference": "M-1", "mandate_date": "2026-01-02"}
    instrument = api.post("/instruments", customer_number="C-1", type="sepa", holder="Sample", **mandate)
    api.call("PATCH", "/accounts/C-1", instrument_id=instrument["id"])
    api.world.provider()
    assert api.post("/invoices/refresh-links", numbers=["A"]) == {"count": 1}
    invoice = api.get("/invoices/A")
    text = "[Amount] [PO] [x] [CMPI_IBAN] [CMPI_DDMandateReference] [CMPI_DDMandateGranted] [PaymentPageURL|no-persist]"
    start = "1.234,50\xa0€ [Amount] [x] DE02 1203 0000 0000 2020 51 M-1 2. Januar 2026"
    assert api.post("/invoices/A/fill", text=text) == {
        "text": f"{start} {invoice['link']}",
        "stored_text": f"{start} …",
    }
    api.post("/invoices/A/mail")
    assert f"1. März 2026 · 234,50\xa0€ · Online bezahlen: {invoice['installments'][1]['link']}" in rows(Mail)[0].text


def test_the_buyer_opens_the_pdf(api):
    api.invoice("A", "10.00")
    assert "not a PDF" in api.send("PUT", "/invoices/A/document", data=b"<html>").json["detail"]
    assert api.send("PUT", "/invoices/A/document", data=b"%PDF-1.7 sample").json["has_pdf"]
    page = api.world.buyer.get(api.post("/invoices/A/link")["link"]).text
    address = next(part.partition('"')[0] for part in page.split('href="') if "document" in part.partition('"')[0])
    assert api.world.buyer.get(address).data == b"%PDF-1.7 sample"


def test_what_leftovers_do_not_cover_is_collected_as_usual(api):
    desk = Desk(api.world, "stripe")
    save_entity("acme", {"apply_leftovers": True})
    api.invoice("A", "10.00")
    api.pay("30.00", "A")
    desk.due("100.00")
    assert (desk.run(), desk.moved()) == (["Collected"], [8000])


def test_a_payment_that_only_the_billing_system_knows_of_is_reported(api):
    api.invoice("A", "100.00")
    again = invoice_body("A", "100.00", paid_amount="60.00")
    assert "100.00 EUR outstanding here, not 40.00 EUR" in api.refused("/invoices", **again)
    api.pay("60.00", "A")
    assert api.send("POST", "/invoices", again).status_code == 200


@pytest.mark.parametrize("way", ["plain", "installments", "entry"])
def test_an_accounts_defaults_hold_only_for_the_entity_that_they_belong_to(api, way):
    world, other = api.world, save_entity("other", {"company": "Other AG", "country": "AT"})
    save_bank_account(other, "AT611904300234573201", {})
    provider = world.provider(entity_ids=[world.entity.id])
    api.post("/accounts", customer_number="C-1", name="Sample")
    mandate = {"iban": "DE02120300000000202051", "mandate_reference": "M-1", "mandate_date": "2026-01-02"}
    instrument = api.post("/instruments", entity="acme", customer_number="C-1", type="sepa", holder="S", **mandate)
    defaults = {"instrument_id": instrument["id"], "bank_account_id": world.bank_account.id}
    api.call("PATCH", "/accounts/C-1", payment_method="SEPA", provider="stripe", **defaults)
    for slug, reference in (("acme", "M-1"), ("other", "")):
        if way == "entry":
            api.post(
                "/entries", entity=slug, customer_number="C-1", title="Order", amount="10.00", due_date="2026-01-19"
            )
        else:
            api.invoice("A", "10.00", entity=slug, installments=plan("10.00") if way == "installments" else None)
            assert api.post(f"/invoices/A/fill?entity={slug}", text="[CMPI_DDMandateReference]")["text"] == reference
    assert [(e.payment_method, e.provider_id, e.instrument_id, e.bank_account_id) for e in rows(Entry)] == [
        ("SEPA", provider.id, *defaults.values()),
        ("SEPA", None, None, None),
    ]


def test_a_revoked_link_is_not_handed_out_any_more(api):
    api.world.provider()
    invoice = api.invoice("A", "100.00", installments=plan("60.00", "40.00"))
    api.post("/links/revoke", entry_ids=invoice["entry_ids"][:1])
    revoked = api.get("/invoices/A")
    assert (revoked["link"], revoked["link_problem"]) == (None, "The link was revoked")
    assert api.post("/invoices/A/fill", text="[PaymentPageURL]")["text"] == ""
    assert api.world.buyer.get(api.post("/invoices/A/link")["link"]).status_code == 200


def test_a_custom_field_takes_the_place_of_no_built_in_placeholder(api):
    api.invoice("A", "10.00", custom_fields={"Company": "The buyer's", "Amount": "1", "PO": "4711"})
    assert api.post("/invoices/A/fill", text="[Company] [Amount] [PO]")["text"] == "Acme GmbH €10.00 4711"
