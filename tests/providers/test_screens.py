"""The back office's screens for providers, notifications and the payment page."""

import re
from io import BytesIO

import pytest
from playwright.sync_api import expect

from sandbox.simulators.base import Fault
from shared.collection.branding import MAX_LOGO_BYTES, branding_of
from shared.collection.cms import CmsPage
from shared.collection.inbox import Notification
from shared.collection.page_texts import overrides_of
from shared.core.errors import Refusal
from shared.ledger.payments import Payment
from shared.providers.configuration import Provider, note_run
from shared.setup.entities import save_entity
from tests.support.browsing import go_to, log_in, violations
from tests.support.gateways import KINDS
from tests.support.pages import open_page
from tests.support.running import Desk
from tests.support.world import fresh, rows

USUAL = {"methods": "card", "token_storage": "disabled", "failure_threshold": 10, "calls_per_second": 25}
SVG = '<svg xmlns="http://www.w3.org/2000/svg">{}</svg>'


@pytest.mark.parametrize("kind", KINDS)
def test_provider_is_added_tested_and_edited_without_ever_showing_a_secret(world, kind):
    admin, simulator = world.staff(), world.sandbox.simulators[kind]
    values = USUAL | {"name": "Main", "checkout": "hosted", "active": "y"} | simulator.configuration()
    pages = [admin.submit(f"/office/providers/new/{kind}", values).text]
    (provider,) = rows(Provider)
    secrets, url = provider.secrets, f"/office/providers/{provider.id}"
    assert all(words in pages[0] for words in (provider.webhook_url, *provider.gateway.events))
    assert "Another provider has this name" in admin.submit(f"/office/providers/new/{kind}", values).text

    blank = values | dict.fromkeys(secrets, "")
    pages += [admin.get(f"{url}/edit").text, admin.submit(f"{url}/edit", blank | {"calls_per_second": 3}).text]
    assert (fresh(provider).calls_per_second, provider.secrets) == (3, secrets)
    pages += [
        admin.submit(f"{url}/edit", values | {"calls_per_second": 0}).text,
        admin.get("/office/providers.csv").text,
    ]
    assert secrets and not any(secret in "".join(pages) + provider.sealed_secrets for secret in secrets.values())
    assert "Enter the key again" in admin.submit(f"{url}/edit", blank | {"api_base": f"{simulator.url}/2"}).text

    assert "The connection works" in admin.submit(f"{url}/test").text
    simulator.fail(Fault.UNAVAILABLE, method="")
    assert "The connection does not work" in admin.submit(f"{url}/test").text
    assert world.staff("clerk").submit(f"{url}/edit", values).status_code == 403


@pytest.mark.parametrize(
    ("kind", "values", "words"),
    [
        ("stripe", {"secret_key": "pk_test_sample"}, "starts with sk_"),
        ("stripe", {"checkout": "embedded", "publishable_key": ""}, "publishable_key"),
        ("stripe", {"methods": []}, "at least one"),
        ("mollie", {"api_key": "sample"}, "starts with test_"),
        ("adyen", {"hmac_key": "not hexadecimal"}, "hexadecimal digits"),
        ("adyen", {"live_prefix": "a.example/"}, "Live URL prefix"),
    ],
)
def test_bad_setting_is_refused_with_its_cause(world, kind, values, words):
    with pytest.raises(Refusal, match=words):
        world.provider(kind, **values)
    assert rows(Provider) == []


def test_failure_count_deactivates_and_an_administrator_reactivates(world):
    provider, admin = world.provider(failure_threshold=5), world.staff()
    counts = []
    for answered in (True, False, False, False, True, False, False, False, False, False):
        note_run(provider.id, answered)
        counts.append(fresh(provider).failure_count)
    assert (counts, provider.active, world.tasks()) == ([0, 1, 2, 3, 0, 1, 2, 3, 4, 5], False, ["provider_deactivated"])
    assert "too many runs in a row" in admin.get("/office/").text

    rival = world.provider(name="second")
    assert "Deactivate it first" in admin.submit(f"/office/providers/{provider.id}/activate").text
    admin.submit(f"/office/providers/{rival.id}/deactivate")
    admin.submit(f"/office/providers/{provider.id}/activate")
    assert (fresh(provider).active, provider.failure_count, world.tasks()) == (True, 0, [])
    note_run(provider.id, False)
    admin.submit(f"/office/providers/{provider.id}/reset")
    assert fresh(provider).failure_count == 0


def test_entity_with_its_own_provider_does_not_use_the_default(world):
    other = save_entity("other", {"company": "Other AG", "country": "AT"})
    own, default = world.provider(name="own", entity_ids=[other.id]), world.provider()
    assert world.pay(world.invoice()).provider_id == default.id
    assert open_page(world, world.link(world.invoice(entity=other))).key("stripe.card").startswith(own.public_id[:6])
    # An outage must not send its buyers' money to another company's account.
    for _run in range(own.failure_threshold):
        note_run(own.id, answered=False)
    assert "stripe.card" not in open_page(world, world.link(world.invoice(entity=other))).methods


@pytest.mark.parametrize("kind", KINDS)
def test_our_words_about_a_failed_call_are_translated(world, kind):
    desk, admin = Desk(world, kind), world.staff()
    for fault in (Fault.DROP_REQUEST, Fault.RATE_LIMIT):
        desk.due(customer=fault.name)
        desk.simulator.fail(fault, times=4 if fault is Fault.RATE_LIMIT else 1)
        desk.run()
    desk.due("1.0001", "C-3", currency="CLF")
    desk.run()
    shown = admin.get("/office/run-lines", headers={"Accept-Language": "de"}).text
    assert "Der Anbieter hat nicht geantwortet." in shown and "Der Anbieter hat unsere Aufrufe gedrosselt." in shown
    assert "Der Anbieter nimmt diesen Betrag nicht an: 1.0001 CLF" in shown


def test_notification_is_shown_and_processed_again_without_booking_twice(world):
    world.provider()
    stripe, clerk = world.sandbox.stripe, world.staff("clerk")
    back = stripe.pay(world.start_paying(invoice := world.invoice()))
    stripe.fail(Fault.UNAVAILABLE, times=3, method="GET")
    stripe.deliver()
    first, second = rows(Notification, status="Failed")
    shown = "".join(clerk.get(f"/office/notifications/{n.id}").text for n in (first, second))
    assert "amount_received" in shown and "_secret_" not in shown and back not in shown
    assert "could not be processed" in clerk.submit(f"/office/notifications/{first.id}/process").text
    clerk.submit(f"/office/notifications/{first.id}/process")
    assert fresh(invoice).status == "Paid"
    assert "Processed: 2" in clerk.submit("/office/notifications/bulk/process", {"ids": [first.id, second.id]}).text
    assert [payment.collected_amount for payment in rows(Payment)] == [-10000]
    assert world.staff("viewer").submit(f"/office/notifications/{first.id}/process").status_code == 403


def test_logo_must_be_a_picture_and_is_served_inert(world):
    admin = world.staff()

    def upload(content, colour="#AA0000"):
        sent = {"colour": colour, "logo": (BytesIO(content.encode()), "logo.png")}
        return admin.submit(f"/office/payment-page/{world.entity.id}/look", sent).text

    for content, words in (
        ("<html></html>", "must be a whole"),
        ("", "must be a whole"),
        (SVG.format("<script/>"), "contains a script"),
        (SVG.format('<g onload="x"/>'), "contains a script"),
        (SVG.format(" " * MAX_LOGO_BYTES), "at most 256 KB"),
    ):
        assert words in upload(content)
    assert "Write the colour" in upload(SVG.format(""), "red}body{display:none")
    assert fresh(branding_of(world.entity.id)).id is None
    upload(SVG.format(""))
    page = open_page(world, world.link(world.invoice()))
    logo = world.buyer.get(*page.find("//header//img/@src"))
    assert "--brand:#aa0000" in page.response.text and logo.mimetype == "image/svg+xml"
    assert logo.headers["Content-Security-Policy"].startswith("sandbox; default-src 'none'")
    admin.submit(f"/office/payment-page/{world.entity.id}/look", {"colour": "#aa0000", "remove_logo": "y"})
    assert world.buyer.get("/pages/acme/logo").status_code == 404


def test_text_with_an_unknown_placeholder_is_refused_and_kept_in_the_form(world):
    answer = world.staff().submit(f"/office/payment-page/{world.entity.id}/texts/en", {"text-total": "Sum [compny]"})
    assert "has no placeholder [compny]" in answer.text and ">Sum [compny]</textarea>" in answer.text
    assert overrides_of(world.entity.id) == {}


def test_staff_set_up_the_page_in_the_browser(world, page):
    provider = world.provider()
    world.pay(world.invoice())
    log_in(page, world)
    page.get_by_text("Settings", exact=True).click()
    go_to(page, "Settings", "Payment page")
    page.get_by_role("combobox", name="Language").select_option("en")
    page.get_by_role("button", name="Show", exact=True).click()
    page.get_by_text("Invoice", exact=True).click()
    page.get_by_label("amount_due").fill("Owed to **[company]**")
    preview = page.frame_locator("iframe")
    expect(preview.get_by_role("heading", level=1)).to_contain_text("Owed to Acme GmbH")
    for scene, words in (("receipt", "confirms payment"), ("several", "INV-0003"), ("declined", "was declined")):
        page.get_by_role("combobox", name="State").select_option(scene)
        expect(preview.get_by_role("main")).to_contain_text(words)
    assert fresh(overrides_of(world.entity.id)) == {} and violations(page) == []
    page.get_by_role("button", name="Save the texts").click()

    page.get_by_role("link", name="Pages in the footer").click()
    page.get_by_role("link", name="Add a page").click()
    page.get_by_label("Title").fill("Terms")
    page.get_by_label("Text").fill("Pay **promptly**.")
    page.get_by_role("button", name="Save").click()
    page.get_by_role("link", name="Edit").click()
    page.get_by_label("Title").fill("Our terms")
    page.get_by_role("main").get_by_role("button").click()
    expect(page.get_by_role("heading", level=1)).to_have_text(re.compile("^Our terms"))
    buyers = open_page(world, world.link(world.invoice()))
    assert "Owed to Acme GmbH" in buyers and "Our terms" in buyers and len(rows(CmsPage)) == 1

    for path in (f"providers/{provider.id}", "providers/new/adyen", "notifications/1"):
        page.goto(f"{world.settings.base_url}/office/{path}")
        assert violations(page) == []
