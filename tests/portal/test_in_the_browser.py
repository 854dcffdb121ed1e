"""The payment page in Chromium."""

import re
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from shared.collection.branding import save_branding
from shared.collection.cms import save_page
from shared.collection.links import make_link
from shared.collection.page_texts import save_texts
from shared.ledger.accounts import Customer
from shared.ledger.instruments import Instrument
from shared.setup.entities import save_entity
from tests.support.browsing import violations
from tests.support.gateways import KINDS
from tests.support.world import fresh, rows

SVG = b'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 9 9"><circle cx="4" cy="4" r="4"/></svg>'


@pytest.fixture
def phone(browser, server):
    @contextmanager
    def opened(**options):
        with browser.new_context(viewport={"width": 360, "height": 740}, locale="en-GB", **options) as context:
            yield context.new_page()

    return opened


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def assert_usable(page):
    assert violations(page) == []
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("scripts", [True, False], ids=["with JavaScript", "without"])
def test_paying_with_each_provider(world, phone, scripts):
    for kind in KINDS:
        world.provider(kind, token_storage="explicit_consent")
    with phone(java_script_enabled=scripts) as page:
        requests, complaints = [], []
        page.on("request", lambda request: requests.append((request.url, request.headers.get("referer", ""))))
        page.on("console", lambda message: complaints.append(message.text))
        for kind in KINDS:
            link = world.link(invoice := world.invoice("100.00", customer=kind))
            page.goto(link)
            assert all(url.startswith(world.settings.base_url) for url, _referrer in requests)
            page.get_by_label(f"Card via {kind}").check()
            page.get_by_role("switch").check()
            press(page, "Pay €100.00")
            expect(page.get_by_role("heading")).to_have_text(kind.capitalize())
            press(page, "Pay")
            expect(page.get_by_text("Thank you")).to_be_visible()
            assert fresh(invoice).status == "Paid"
            assert not any(link.split("/")[-3] in referrer for _url, referrer in requests)
            page.wait_for_load_state()
            requests.clear()
        assert complaints == []
    world.sandbox.deliver()
    assert len(rows(Instrument, active=True)) == 3


def test_embedded_form_is_declined_and_then_paid(world, phone):
    world.provider(checkout="embedded", token_storage="indirect_consent")
    with phone() as page:
        page.goto(world.link(invoice := world.invoice("100.00")))
        press(page, "Pay €100.00")
        number = page.frame_locator("iframe").get_by_label("Card number")
        number.fill("4000 0000 0000 0002")
        press(page, "Pay €100.00")
        expect(page.get_by_role("alert")).to_have_text("Your card was declined.")
        assert page.url.startswith(world.settings.base_url)
        assert_usable(page)
        number.fill("4242 4242 4242 4242")
        press(page, "Pay €100.00")
        expect(page.get_by_text("Thank you")).to_be_visible()
        assert (fresh(invoice).status, world.sandbox.stripe.balance()) == ("Paid", 10000)
        assert_usable(page)
        press(page, "Withdraw consent")
        expect(page.get_by_role("status")).to_contain_text("withdrawn")
        page.get_by_role("link", name="View the receipt").click()
        assert_usable(page)
        page.emulate_media(media="print")
        expect(page.get_by_role("button", name="Print")).to_be_hidden()


@pytest.fixture
def several(world):
    world.provider(methods=["card", "sepa_debit"], token_storage="explicit_opt_out")
    save_branding(world.entity.id, "#ffd400", SVG)
    save_page(None, title="Terms", body="# Payment\n\n" + "Pay **promptly**.\n\n" * 60, locale="en")
    invoices = [world.invoice(amount, due_in=-1) for amount in ("10.00", "20.00", "40.00")]
    world.receive("10.00", invoices[0])
    return make_link([invoice.entries[0] for invoice in invoices])


def test_selection_transfer_and_dialog_by_keyboard(world, phone, several):
    with phone() as page:
        page.goto(several)
        assert_usable(page)
        page.get_by_label("INV-0002").press("Space")
        expect(page.get_by_role("button", name="Pay €40.00", exact=True)).to_be_visible()
        page.get_by_label("Card", exact=True).press("ArrowUp")
        expect(page.locator("#transfer-details")).to_contain_text(re.compile(r"€40.00\s*Reference\s*INV-0003"))
        page.get_by_role("img", name="QR code").evaluate("image => { image.scrollIntoView(); return image.decode() }")
        expect(page.get_by_role("button", name="Pay €")).to_be_hidden()
        assert_usable(page)

        terms = page.get_by_role("link", name="Terms")
        terms.press("Enter")
        dialog = page.get_by_role("dialog", name="Terms")
        expect(dialog.get_by_role("button", name="Close")).to_be_focused()
        assert_usable(page)
        page.keyboard.press("Tab")
        expect(dialog.get_by_role("group")).to_be_focused()
        page.keyboard.press("Escape")
        expect(terms).to_be_focused()
        expect(page.get_by_label("INV-0002")).not_to_be_checked()
        expect(page.get_by_label("Bank transfer")).to_be_checked()
        page.get_by_role("link", name="Deutsch").click()
        expect(page.get_by_role("button", name="bezahlen")).to_be_visible()
        assert_usable(page)


def test_without_javascript_the_button_names_no_stale_sum_and_pages_are_plain(world, phone, several):
    with phone(java_script_enabled=False) as page:
        page.goto(several)
        with page.context.expect_page() as opened:
            page.get_by_role("link", name="Terms").click()
        expect(opened.value.get_by_role("heading", level=1)).to_have_text("Terms")
        page.get_by_label("INV-0003").uncheck()
        page.get_by_label("Bank transfer").check()
        press(page, "Update for my selection")
        expect(page.locator("#transfer-details")).to_contain_text("€20.00")
        page.get_by_label("SEPA Direct Debit").check()
        press(page, "Pay the selected items")
        expect(page.get_by_text("2000 minor units")).to_be_visible()


def test_every_other_state_is_accessible(world, phone):
    save_entity("acme", {"link_days": 1, "email": "billing@example.com"})
    world.provider(methods=["card", "sepa_debit"])
    declined, processing = world.invoice(), world.invoice()
    links = [world.link(declined), world.link(processing), f"{world.settings.base_url}/pay/cut-short"]
    world.sandbox.stripe.pay(world.start_paying(declined), "generic_decline")
    world.pay(processing, "stripe.sepa_debit")
    with phone() as page:
        for link, words in zip([*links, links[0]], ("declined", "processed", "does not work", "expired"), strict=True):
            world.clock.advance(days=2 * (words == "expired"))
            page.goto(link)
            expect(page.get_by_role("main")).to_contain_text(words)
            assert_usable(page)


def test_markup_stays_inert_even_without_the_policy(world, phone):
    markup = "\"'><img src=x onerror=document.title='ran'><script>document.title='ran'</script>[a](javascript:x)"
    save_entity("acme", {"company": markup[:70]})
    world.provider(token_storage="indirect_consent")
    save_texts(
        world.entity.id, "en", dict.fromkeys(("consent_notice", "qr_code", "information"), f"{markup} [company]")
    )
    save_page(None, title=markup[:70], body=f"{markup}\n\n![x](https://elsewhere.example/x.png)", locale="en")
    invoice = world.invoice(number=markup[:40], title=markup, reference=markup, customer=Customer("C-1", markup))
    with phone(bypass_csp=True) as page:
        page.goto(world.link(invoice))
        page.locator("[data-dialog]").click()
        expect(page.get_by_role("dialog")).to_contain_text("<script>")
        assert page.title() != "ran" and page.locator("body script, [onerror], [href^=javascript]").count() == 0
        assert page.locator("img").count() == 1, "the QR code"
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
