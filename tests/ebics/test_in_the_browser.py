"""The bank's side of the back office, as staff use it."""

import re
from pathlib import Path

from playwright.sync_api import expect

from sandbox.simulators.base import Fault
from shared.banking.sepa.orders import Order
from tests.support.banking import Pain, entry_of, make_order, sample_iban, sepa_invoice, with_mandate
from tests.support.browsing import fill, go_to, log_in, press, violations
from tests.support.ebics import fail_at
from tests.support.world import fresh, rows


def test_from_a_new_access_to_a_paid_invoice(world, bank, page):
    invoice, data = sepa_invoice(world), bank.access_data()
    at_the_bank = page.context.new_page()
    log_in(page, world)

    go_to(page, "Bank", "Bank accesses")
    press(page, "Add a bank access")
    ids = {"Host ID": data["host_id"], "Partner ID": data["partner_id"], "User ID": data["user_id"]}
    fill(page, {"Bank": "Sandbox Bank", "EBICS address": data["url"], **ids})
    press(page, "Save")
    press(page, "Send our keys")
    with page.expect_download() as letter:
        press(page, "Download the letter")
    assert Path(letter.value.path()).read_bytes().startswith(b"%PDF")
    press(page, "Fetch the bank's keys")
    expect(page.get_by_role("alert")).to_contain_text("whether it has activated the user")
    assert violations(page) == []

    at_the_bank.goto(f"{bank.url}/")
    press(at_the_bank, "Activate")
    published = [at_the_bank.get_by_role("row", name=key).locator("code").inner_text() for key in ("(X002)", "(E002)")]
    press(page, "Fetch the bank's keys")
    press(page, "Confirm the bank's keys")
    for version, text in zip(("X002", "E002"), published, strict=True):
        page.get_by_label(version).fill(text)
    press(page, "Confirm the bank's keys")
    press(page, "Choose the accounts")
    page.get_by_label("DE89 3704").check()
    press(page, "Choose the accounts")

    go_to(page, "Customers", "Mandates and cards")
    press(page, "Add a mandate")
    mandate = {"Account holder": "Sample", "IBAN": sample_iban(1), "Mandate reference": "M-1"}
    fill(page, {"Customer number": "C-1", **mandate, "Signed on": str(world.entity.today)})
    press(page, "Save")
    go_to(page, "Bank", "SEPA orders")
    press(page, "New direct debit")
    assert violations(page) == []
    press(page, "Create the order")
    page.locator("tbody a").first.click()
    press(page, "Send to the bank")
    expect(page.locator("h1")).to_contain_text("Sent", timeout=20_000)
    assert violations(page) == []

    at_the_bank.reload()
    press(at_the_bank, "Release")
    go_to(page, "Bank", "Bank accesses")
    press(page, "Sandbox Bank")
    press(page, "Fetch statements")
    expect(page.get_by_role("status")).to_contain_text("New statement items: 1", timeout=20_000)
    press(page, "Invoices")
    expect(page.get_by_role("row", name=invoice.number)).to_contain_text("Paid")


def test_an_order_is_downloaded_and_canceled_only_with_a_confirmation(world, page):
    invoice, _ = with_mandate(world)
    order = make_order(world)
    log_in(page, world, "clerk")
    page.goto(f"{world.settings.base_url}/office/orders/{order.id}")
    with page.expect_download() as download:
        press(page, "Download")
    assert Pain(Path(download.value.path()).read_bytes())["Ustrd"] == [invoice.number]
    expect(page.locator("h1")).to_contain_text("Downloaded")

    clerk, cancel = world.staff("clerk"), f"/office/orders/{order.id}/cancel"
    assert (clerk.submit(cancel).status_code, entry_of(invoice).payable_amount) == (422, 0)
    assert world.staff("viewer").get(f"/office/orders/{order.id}/file").status_code == 403
    clerk.submit(cancel, {"confirmed": "y"})
    assert entry_of(invoice).payable_amount == 10000


def test_only_an_approver_sends_an_order_of_unknown_fate_again(world, bank, access):
    with_mandate(world)
    address, clerk, approver = f"/office/orders/{make_order(world).id}", world.staff("clerk"), world.staff("approver")
    fail_at(bank, Fault.DROP_REQUEST, "last segment", "last segment")
    assert "may or may not have this order" in clerk.submit(f"{address}/send").text
    assert "Unknown" in clerk.submit(f"{address}/ask").text

    assert clerk.get(f"{address}/send-again").status_code == 403
    assert re.search(r'name="attempts_seen"[^>]* value="1"', approver.get(f"{address}/send-again").text)
    approver.submit(f"{address}/send-again", {"confirmed": "y", "attempts_seen": 1})
    assert (rows(Order)[0].status, len(bank.clearing.orders)) == ("Sent", 1)


def test_staff_keep_instruments(world):
    invoice, mandate = with_mandate(world)
    token, clerk = world.token(invoice.account, world.provider()), world.staff("clerk")

    def act(instrument, action, **form):
        return clerk.submit(f"/office/instruments/{instrument.id}/{action}", form).text

    assert "not a valid IBAN" in act(mandate, "amend", holder="A", iban="DE00", mandate_reference="M-C-1")
    act(mandate, "amend", holder="<b>New</b>", iban=sample_iban(7), mandate_reference="M-C-1")
    act(token, "flows", incoming_flow="disallowed", outgoing_flow="refund-only")
    act(token, "deactivate", reason="Lost")
    assert (fresh(mandate).iban, token.incoming_flow, token.deactivation_reason) == (
        sample_iban(7),
        "disallowed",
        "Lost",
    )
    assert "It is in use again" in act(token, "activate")
    assert "Withdrawn" in act(token, "withdraw")
    assert "&lt;b&gt;New" in act(mandate, "revoke", reason="By letter")
    assert all("no longer possible" in act(ended, "activate") for ended in (token, mandate))
    assert (fresh(token).active, mandate.active) == (False, False)
