"""A new user's first day, in Chromium, from an empty installation."""

import re
from datetime import timedelta

from playwright.sync_api import expect

from sandbox.transfers import Transfer, camt, sample_iban
from shared.access.first_start import first_start_hint
from shared.core import clock
from shared.ledger.check import check_books
from tests.support.browsing import fill, go_to, press, violations
from tests.support.world import PASSWORD

IBAN = "DE89370400440532013000"


def upload(page, name, content):
    page.get_by_label("File", exact=True).set_input_files({"name": name, "mimeType": "text/plain", "buffer": content})


def test_set_up_import_collect_three_ways_reconcile_and_refund(page, server, sandbox):
    stripe, today = sandbox.stripe, clock.today("Europe/Berlin")
    page.goto(server)
    assert violations(page) == []
    fill(page, {"Token": first_start_hint().split()[-1], "E-mail": "admin@example.com", "Password": PASSWORD})
    press(page, "Create and log in")

    press(page, "Invoices")
    press(page, "Import invoices")
    expect(page.get_by_role("alert")).to_have_text("Add your company first.")
    go_to(page, "Home")
    press(page, "Add your company")
    fill(page, {"Company name": "Acme GmbH", "SEPA creditor identifier": "DE98ZZZ09999999999"})
    press(page, "Save")
    press(page, "Add a bank account")
    fill(page, {"IBAN": IBAN})
    press(page, "Add a bank account")
    go_to(page, "Home")
    press(page, "Connect a payment provider")
    page.get_by_label("Provider", exact=True).select_option("stripe")
    press(page, "Continue")
    fill(
        page,
        {"Secret key": stripe.secret_key, "Webhook signing secret": stripe.webhook_secret, "API address": stripe.url},
    )
    page.get_by_label("Save payment details").select_option("explicit_opt_out")
    press(page, "Save")
    stripe.webhook_url = page.locator(".copy code").inner_text()
    press(page, "Test the connection")
    expect(page.get_by_role("status")).to_have_text("The connection works.")

    go_to(page, "Home")
    press(page, "Import your invoices")
    dates, sheet = (
        f"{today - timedelta(9)},{today}",
        "number,customer_number,customer_name,date,due_date,amount,method\n",
    )
    for number, customer, amount, method in (
        (1, 1, 100, ""),
        (2, 1, 20, ""),
        (3, 2, 30, "SEPA"),
        (4, 3, 44, "Transfer"),
    ):
        sheet += f"R-100{number},K-{customer},Sample {customer},{dates},{amount}.00,{method}\n"
    upload(page, "invoices.csv", sheet.encode())
    press(page, "Continue")
    press(page, "Import 4 rows")
    press(page, "R-1001")
    invoice = page.url
    press(page, "Open the payment page")
    page.get_by_role("button", name=re.compile("^Pay ")).click()
    press(page, "Pay")
    expect(page.get_by_text("Thank you")).to_be_visible()
    sandbox.deliver()

    page.goto(invoice)
    press(page, "Refund the payment")
    fill(page, {"Amount": "15,00", "Reason": "Returned"})
    page.get_by_label("Reopen the entries").check()
    press(page, "Prepare the refund")
    press(page, "Approve")
    expect(page.get_by_text("It leaves with the next payment run.")).to_be_visible()
    assert violations(page) == []
    press(page, "Preview a run")
    press(page, "Start the run")
    expect(page.get_by_role("status")).to_have_text("Run 1 is done. Collected: 1, Refund submitted: 1", timeout=30_000)

    go_to(page, "Customers", "Mandates and cards")
    press(page, "Add a mandate")
    mandate = {
        "Account holder": "Sample 2",
        "IBAN": sample_iban(2),
        "Mandate reference": "M-2",
        "Signed on": str(today),
    }
    fill(page, {"Customer number": "K-2", **mandate})
    press(page, "Save")
    go_to(page, "Bank", "SEPA orders")
    press(page, "New direct debit")
    press(page, "Create the order")
    page.locator("tbody a").first.click()
    with page.expect_download() as download:
        press(page, "Download")
    end_to_end_id = re.search(r"<EndToEndId>(\w+)", download.value.path().read_text())[1]

    go_to(page, "Bank")
    press(page, "Import a statement")
    upload(
        page,
        "statement.xml",
        camt(IBAN, today, [Transfer("30.00", end_to_end_id=end_to_end_id), Transfer("44.00", "Thanks", "A stranger")]),
    )
    press(page, "Import")
    page.get_by_role("button", name="Accept").click()
    press(page, "Invoices")
    expect(page.locator("tbody .badge")).to_have_text(["Paid", "Paid", "Paid", "Partly paid", "Held"])
    go_to(page, "Home")
    expect(page.get_by_text("Nothing needs you today.")).to_be_visible()
    assert (check_books(), stripe.balance()) == ([], 10500)
