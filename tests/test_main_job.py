"""The main job, in Chromium."""

import re

from playwright.sync_api import expect

from tests.support.browsing import log_in, violations


def test_from_an_uploaded_spreadsheet_to_a_paid_invoice(world, page, tmp_path):
    world.provider()
    sheet = tmp_path / "offene-posten.csv"
    rows = (
        "Offene Posten\n\nRechnungsnr.;Kundennr.;Kunde;Datum;Fällig am;Wert\nRE-7;0042;Müller & "
        "Söhne;01.12.2026;15.12.2026;1.234,50 €\n"
    )
    sheet.write_text(rows, "cp1252")
    log_in(page, world)
    page.get_by_role("navigation").get_by_role("link", name="Invoices").click()
    page.get_by_role("link", name="Import invoices").click()
    page.get_by_label("File").set_input_files(sheet)
    page.get_by_role("button", name="Continue").click()
    expect(page.get_by_role("alert")).to_contain_text("No column was found for: Amount")
    page.locator("[name=column-amount]").select_option(label="F (Wert)")
    expect(page.get_by_role("group", name="New invoices").get_by_role("cell", name="€1,234.50").first).to_be_visible()
    assert violations(page) == []
    page.get_by_role("button", name="Import 1 row").click()
    page.get_by_role("link", name="RE-7").click()
    invoice_page = page.url
    page.get_by_role("link", name="Open the payment page").click()
    page.get_by_role("button", name=re.compile("^Pay ")).click()
    page.get_by_role("button", name="Pay", exact=True).click()
    expect(page.get_by_text("Thank you")).to_be_visible()
    world.sandbox.deliver()
    page.goto(invoice_page)
    expect(page.get_by_role("heading", level=1)).to_have_text("RE-7 Paid")
    expect(page.get_by_role("row", name="Payment").filter(has_text="-€1,234.50")).to_be_visible()
    assert violations(page) == []
