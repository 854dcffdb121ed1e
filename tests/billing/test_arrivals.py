"""New invoices: finding their customers, likely duplicates, references, and files by the API."""

import io
import zipfile

import pytest
from reportlab.pdfgen.canvas import Canvas

from shared.billing.corrections import decide_correction
from shared.billing.documents import pdf_of
from shared.billing.intake import NewInvoice, take_invoices
from shared.billing.numbers import number_keys
from shared.ledger.accounts import Account, Customer
from shared.ledger.entries import Entry
from shared.setup.entities import save_entity
from tests.support.banking import mandate, sepa_invoice
from tests.support.lists import holds, invoice, money, row
from tests.support.world import rows


def unnumbered(number, name, **more):
    return row(number, "10.00", customer_number="", customer_name=name, **more)


def test_a_customer_without_a_number_is_found_made_or_asked_about(desk, api, world):
    api.post("/accounts", customer_number="1", name="Müller GmbH", email="a@example.com", postal_code="10115")
    api.post("/accounts", customer_number="2", name="Müller GmbH", email="b@example.com", vat_id="DE 136 695 976")
    clear = [
        unnumbered("A", "MUELLER GMBH", email="A@example.com"),
        unnumbered("B", "Müller Holding", vat_id="DE136695976"),
        unnumbered("C", "Müller GmbH", email="c@example.com"),
        unnumbered("D", "Lang AG"),
        unnumbered("E", "Lang AG", email="lang@example.com"),
    ]
    desk.add(*clear)
    first, second, third, lang, same = (invoice(number).account for number in "ABCDE")
    assert (first.number, second.number, third.number[:3], lang, len(rows(Account))) == ("1", "2", "TP-", same, 4)

    refused = desk.add(*clear, unnumbered("F", "Müller GmbH"), unnumbered("G", "Neu"), code=1)
    assert "--customer 'Müller GmbH=1'" in refused["error"]
    assert len(rows(Entry)) == 5
    desk.add(*clear, unnumbered("F", "Müller GmbH"), flags=["--customer", "Müller GmbH=2"])
    desk.add(unnumbered("F", "Müller GmbH"), unnumbered("H", "Müller GmbH"))
    assert [invoice(number).account.number for number in "FH"] == ["2", "2"]
    body = {"number": "I", "customer_name": "Müller GmbH", "date": "2026-12-01", "amount": "5.00"}
    assert "Several customers fit" in api.refused("/invoices", **body)


@pytest.mark.parametrize(
    ("one", "other", "alike"),
    [
        ("000123", "123", True),
        ("RE-9", "re 009", True),
        ("RE-2026-0042", "RE20260042", True),
        ("RE-2026-0042", "RE/2026/42", True),
        ("RE-10", "RE-100", False),
        ("RE-101", "RE-11", False),
        ("RE-9", "GS-9", False),
    ],
)
def test_numbers_that_differ_only_in_their_spelling(one, other, alike):
    assert bool(number_keys(one) & number_keys(other)) == alike


def test_likely_duplicates_are_held_and_only_the_first_is_charged(desk, api, world):
    desk.add(row("000123", "10.00", customer_number="007"), row("RE-9", "20.00", customer_number="007"))
    world.token(invoice("RE-9").account, world.provider())
    again = [row("123", "10.00", customer_number="7"), row("re-9", "20.00", customer_number="007")]
    answer = desk.add(*again, row("Re9", "21.00", customer_number="007"))
    assert answer["likely_duplicates"] == [{"number": "123", "like": "000123"}, {"number": "re-9", "like": "RE-9"}]
    order = {
        "customer_number": "007",
        "amount": "5.00",
        "title": "Order",
        "statement_no": "O-1",
        "due_date": "2026-12-01",
    }
    repeat = [api.post("/entries", **order) for _time in range(2)][-1]
    desk.run("run", "payments")
    assert sorted(money()) == [(500, 0), (1000, 0), (2000, 0), (2100, 0)]
    assert world.tasks() == ["likely_duplicate"] * 3
    api.post("/invoices/123/cancel")
    api.post(f"/entries/{invoice('re-9').entries[0].id}/release")
    api.post(f"/entries/{repeat['id']}/cancel")
    assert world.tasks() == []

    save_entity("other", {"company": "Other GmbH", "country": "DE"})
    desk.add(row("RE-9", "20.00", customer_number="007"), flags=["--entity", "other"])
    assert holds("RE-9") == ["likely_duplicate"]


@pytest.mark.parametrize(("replaces", "owed"), [(True, [0, 5000]), (False, [7000, 8000])])
def test_a_correction_waits_for_the_answer_whether_it_replaces(world, replaces, owed):
    first = world.invoice("100.00", "R-1")
    world.receive("30.00", first)
    facts = {"customer": Customer("C-1", ""), "date": first.date, "due_date": first.due_date, "currency": "EUR"}
    take_invoices(
        world.entity, [NewInvoice(number="R-2", amount=8000, may_replace=True, replaced_number="R-1", **facts)]
    )
    assert (holds("R-1"), holds("R-2"), world.tasks()) == (
        ["may_be_replaced"],
        ["may_replace"],
        ["correction_to_review"],
    )
    decide_correction(invoice("R-2").id, replaces=replaces)
    assert ([invoice(n).outstanding for n in ("R-1", "R-2")], holds("R-1") + holds("R-2"), world.tasks()) == (
        owed,
        [],
        [],
    )


def test_the_api_keeps_what_later_work_needs(api, world):
    save_entity("acme", {"payment_days": 30, "reference_pattern": "[DebtorNumber]/[InvoiceNumber]"})
    customer = {"customer_name": "Koch AG", "vat_id": "de136695976", "city": "Ulm", "debtor_number": "10008"}
    terms = {"tax_rate": "19", "discount_percent": 2, "discount_days": 10, "open_amount": "100.00"}
    made = api.post("/invoices", number="R-1", date="2026-12-01", amount="119.00", **customer, **terms)
    assert (made["due_date"], made["reference"], made["paid_amount"]) == ("2026-12-31", "10008/R-1", "19.00")
    assert made["taxes"] == [{"rate": "19", "net": "100.00", "tax": "19.00", "category": None}]
    assert made["discounts"] == [{"percent": "2", "days": 10, "base": None}]
    (entry,) = rows(Entry)
    assert (entry.partner_number, entry.account.vat_id, entry.account.is_business) == ("10008", "DE136695976", True)
    assert api.call("PATCH", "/invoices/R-1", amount="238.00")["taxes"][0]["tax"] == "38.00"
    assert "contradict" in api.refused("/invoices/R-1", "PATCH", paid_amount="1.00", open_amount="1.00")


def test_a_zip_attaches_pdfs_by_their_names_and_never_to_the_wrong_invoice(desk, api):
    desk.add(row("RE/2026/7", "1.00"), row("RE/2026/70", "2.00"), row("12", "3.00"))
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name in ("Rechnung_RE-2026-7", "scan 2026-12-01"):
            archive.writestr(f"pdfs/{name}.pdf", Canvas(None).getpdfdata())
    answer = api.send("POST", "/invoices/import?name=pdfs.zip", data=packed.getvalue()).json
    assert (answer["pdfs_attached"], len(answer["warnings"])) == (1, 1)
    assert [bool(pdf_of(invoice(number).id)) for number in ("RE/2026/7", "RE/2026/70", "12")] == [True, False, False]


def test_the_bank_name_placeholder_comes_from_the_iban(api, world):
    mandate(world, sepa_invoice(world, number="R-1"), iban="DE89370400440532013000")
    assert api.post("/invoices/R-1/fill", text="[CMPI_BankName]")["text"] == "Commerzbank"
