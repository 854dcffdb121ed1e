"""Cards and mandates in Chromium, on a phone. SCREENSHOTS names a folder in which each state is saved."""

import os
from datetime import timedelta

from playwright.sync_api import expect

from shared.collection.customer_links import make_customer_link
from shared.core.db import transaction
from shared.ledger.instruments import Instrument
from shared.providers.configuration import save_provider
from tests.sepa.test_full_circle import execute
from tests.support.banking import Pain
from tests.support.browsing import fill, press, violations
from tests.support.own_page import IBAN, allow_mandates
from tests.support.running import Desk, payments_of
from tests.support.world import fresh, rows


def test_card_is_replaced_and_mandate_is_signed_on_a_phone(world, browser, server):
    desk = Desk(world, "stripe")
    save_provider("stripe", "stripe", {"token_storage": "explicit_consent"})
    allow_mandates(world)
    declined, old = desk.due("40.00", decline="insufficient_funds")
    with transaction():
        old.brand, old.last_digits, old.expires_on = "mastercard", "4444", world.entity.today + timedelta(20)
    desk.run()
    with browser.new_context(viewport={"width": 360, "height": 740}, locale="en-GB") as context:
        page, sizes, complaints = context.new_page(), {}, []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("response", lambda answer: sizes.update({answer.url: int(answer.headers.get("content-length", 0))}))

        def look(name):
            page.wait_for_load_state()
            assert (name, violations(page)) == (name, [])
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), name
            parts = page.evaluate("performance.getEntries().filter(e => e.initiatorType).map(e => e.name)")
            assert all(url.startswith(server) for url in parts)
            assert 5_000 < sum(sizes.get(url, 0) for url in set(parts)) < 50_000
            if folder := os.environ.get("SCREENSHOTS"):
                page.screenshot(path=f"{folder}/methods-{name}.png", full_page=True)

        page.goto(make_customer_link(declined.account, world.entity))
        press(page, "Payment details")
        look("overview")
        press(page, "Remove")
        look("remove")
        press(page, "Back")
        press(page, "Replace")
        page.get_by_role("switch").check()
        look("replace")
        press(page, "Enter the card")
        press(page, "Save the card")
        expect(page.get_by_role("status")).to_have_text("Your card is saved.")
        (new,) = rows(Instrument, active=True)
        assert desk.run() == ["Collected"] and payments_of(declined)[-1].instrument_id == new.id != old.id

        present = world.invoice("12.00", due_in=3)
        desk.simulator.decline(new.token, "authentication_required")
        page.goto(make_customer_link(declined.account, world.entity))
        look("pay")
        press(page, "Pay €12.00")
        expect(page.get_by_role("heading")).to_have_text("3-D Secure")
        press(page, "Confirm")
        expect(page.get_by_role("status")).to_contain_text("€12.00")
        assert fresh(present).status == "Paid" and desk.moved() == [4000, 1200]

        debited = world.invoice("55.00")
        press(page, "Payment details")
        press(page, "Set up direct debit")
        page.get_by_label("IBAN").press_sequentially("DE02 12O3")
        expect(page.locator("#iban-mistake")).to_have_text("Character 7 must be a digit, but it is “O”.")
        look("mistake")
        fill(page, {"IBAN": IBAN.lower(), "Town or city": "Köln"})
        expect(page.locator("#iban-mistake")).to_be_empty()
        page.get_by_label("Also collect my open invoices").check()
        press(page, "Review the mandate")
        press(page, "Change the details")
        expect(page.get_by_label("IBAN")).to_have_value("DE02 1203 0000 0000 2020 51")
        press(page, "Review the mandate")
        page.get_by_label("I hold this account").check()
        look("review")
        press(page, "Sign the mandate")
        expect(page.get_by_role("status")).to_contain_text("Your mandate is in place")
        look("signed")
        assert complaints == []

    assert desk.run() == []
    order, (signed,) = execute(world), rows(Instrument, iban=IBAN)
    assert Pain(order)["MndtId"] == [signed.mandate_reference]
    assert (fresh(debited).status, order.status) == ("Paid", "Executed")
