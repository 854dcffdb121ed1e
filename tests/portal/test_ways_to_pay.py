"""Which ways to pay the page offers, how it marks test mode, and how the buyer gets to a checkout."""

from sandbox.simulators.server import Sandbox
from shared.core.i18n import PORTAL_LANGUAGES
from shared.ledger.payments import Payment
from shared.providers.configuration import save_provider
from tests.support.world import rows


def test_test_mode_is_marked_in_each_language_until_the_key_is_live(world):
    world.provider()
    link = world.link(world.invoice())
    pages = [world.buyer.get(f"{link}?lang={language}").text for language in PORTAL_LANGUAGES]
    marks = {page.split('class="test-mode">')[1].split("<")[0] for page in pages}
    assert len(marks) == 6 and all("Stripe" in mark for mark in marks)
    save_provider("stripe", "stripe", {"secret_key": "sk_live_sample"})
    assert "test-mode" not in world.buyer.get(link).text


def test_method_is_not_offered_below_its_minimum(world):
    world.provider()
    world.provider("mollie")
    assert "stripe.card" in world.buyer.get(world.link(world.invoice("0.50"))).text
    small = world.invoice("0.49")
    page = world.buyer.get(world.link(small)).text
    assert "stripe.card" not in page and "mollie.card" in page

    key = f"{world.provider().public_id[:6]}.stripe.card"
    refused = world.buyer.post(world.link(small), data={"entry": small.entries[0].id, "method": key})
    assert (refused.status_code, rows(Payment)) == (422, []) and "too small" in refused.text


def test_buyer_reaches_a_checkout_on_a_domain_that_the_provider_chose(world, page):
    world.provider()
    world.provider("mollie")
    stripe, mollie = world.sandbox.stripe, world.sandbox.mollie
    with Sandbox() as elsewhere:  # another port is another origin
        stripe.api.page_url = lambda session_id: f"{elsewhere.url}/stripe/checkout/{session_id}"
        mollie.account.url = lambda: f"{elsewhere.url}/mollie"
        for kind in ("stripe", "mollie"):
            page.goto(world.link(world.invoice()))
            page.check(f'input[value$=".{kind}.card"][name=method]')
            page.click("button.primary")
            page.wait_for_url(f"{elsewhere.url}/{kind}/checkout/*")
