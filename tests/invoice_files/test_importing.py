"""Files that others wrote, taken in by the real command and screens."""

import json
import re
from decimal import Decimal

from playwright.sync_api import expect

from shared.billing.invoices import Invoice
from tests.support.browsing import log_in, press, violations
from tests.support.needs import ROOT, shared_file
from tests.support.world import rows


def imported(world, path, *flags):
    result = world.command("import", "invoices", path, "--json", *flags)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_a_public_zugferd_pdf_is_uploaded_downloaded_and_paid(world, page):
    world.provider()
    original = shared_file("samples/e-invoices/zugferd2-bom.pdf")
    log_in(page, world, "clerk")
    page.goto(f"{world.settings.base_url}/office/invoices/import")
    page.get_by_label("File").set_input_files(original)
    press(page, "Continue")
    expect(page.get_by_text("The seller is")).to_be_visible()
    assert violations(page) == []
    press(page, "Import 1 invoice")
    page.get_by_role("link", name="RE-20201121/508").click()
    invoice_page = page.url
    page.get_by_role("link", name="Open the payment page").click()
    address = page.get_by_role("link", name="View the document").evaluate("link => link.href")
    assert page.request.get(address).body() == original.read_bytes()
    page.get_by_role("button", name=re.compile("^Pay .*571.04")).click()
    page.get_by_role("button", name="Pay", exact=True).click()
    expect(page.get_by_text("Thank you")).to_be_visible()
    world.sandbox.deliver()
    page.goto(invoice_page)
    expect(page.get_by_role("heading", level=1)).to_have_text("RE-20201121/508 Paid")


def test_the_command_books_what_each_billing_systems_list_says_is_owed(world):
    owed = {"lexoffice": 1466, "total-and-balance": 1230, "datev-opos": 1466, "sevdesk": 1585, "exact-nl": 1415}
    owed |= {"french": 1400, "odoo": 1415, "quickbooks": 1445, "xero": 1230}
    for name, total in owed.items():
        before = sum(invoice.outstanding for invoice in rows(Invoice))
        imported(world, ROOT / f"tests/cases/invoices/{name}.csv")
        assert sum(invoice.outstanding for invoice in rows(Invoice)) - before == total * 100, name
    # Its numbers are those of the other DATEV list.
    listed = imported(world, ROOT / "tests/cases/invoices/datev-soll-haben.csv", "--dry-run")["invoices"]
    assert sum(Decimal(item["open_amount"]) for item in listed) == 1071


def test_the_commands_dry_run_shows_each_public_e_invoice_as_expected(world):
    expected = json.loads(shared_file("samples/e-invoices/expected.json").read_text())
    for key, values in expected.items():
        name, _sign, place = key.partition("#")
        shown = imported(world, shared_file(f"samples/e-invoices/{name}"), "--dry-run")["invoices"][int(place or 1) - 1]
        names = {"total": "amount", "payable": "open_amount", "buyer_name": "customer_name"}
        stated = {names.get(field, field): value for field, value in values.items() if value}
        assert {field: shown[field] for field in stated} == stated, key
