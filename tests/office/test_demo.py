"""The demo, and every screen in it. SCREENSHOTS=folder shows all to axe in both languages, and keeps pictures."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.browsing import violations
from tests.support.demo import crawl, logged_in, running_demo
from tests.support.needs import ROOT

pytestmark = pytest.mark.xdist_group("demo")

# One for each template that no other test shows to axe.
_SAMPLE = (
    "/office/",
    "/office/runs/preview",
    "/office/mails/templates",
    "/office/payments/1/refund",
    "/office/entries",
)


@pytest.fixture(scope="module")
def demo():
    with running_demo() as printed:
        yield printed


def test_every_link_leads_to_a_page_and_every_list_has_something(demo, browser):
    client = logged_in(demo)
    client.headers["Accept-Language"] = "de"
    screens = crawl(client, most=12 if "SCREENSHOTS" in os.environ else 3)
    assert [address for address in screens.values() if 'class="empty"' in client.get(address).text] == []
    folder = os.environ.get("SCREENSHOTS")
    wanted = screens if folder else {name: screens[name] for name in _SAMPLE}
    found = {}
    for locale in ("en-GB", "de-DE") if folder else ("de-DE",):
        with browser.new_context(viewport={"width": 1360, "height": 860}, locale=locale) as context:
            context.add_cookies(
                [{"name": "tallyport", "value": client.cookies["tallyport"], "url": str(client.base_url)}]
            )
            page = context.new_page()
            for name, address in (wanted | {"/api": "/api/v1/docs"} if folder else wanted).items():
                page.goto(str(client.base_url.join(address)))
                found[locale, name] = violations(page)
                if folder:
                    page.screenshot(path=Path(folder, f"{locale[:2]}{name.replace('/', '-')}.png"))
    assert {screen: problems for screen, problems in found.items() if problems} == {}


def test_from_the_printed_link_to_a_paid_invoice(demo, browser):
    number, link = next((label[4:], value) for label, value in demo.items() if label.startswith("Pay "))
    with browser.new_context(locale="en-GB") as context:
        page = context.new_page()
        page.goto(link)
        page.get_by_role("button", name=re.compile("^Pay ")).click()
        page.get_by_role("button", name="Pay", exact=True).click()
        expect(page.get_by_text("Thank you")).to_be_visible()
    api = {"Authorization": f"Bearer {demo['API token']}"}
    assert logged_in(demo).get(f"/api/v1/invoices/{number}", headers=api).json()["status"] == "Paid"
    home = os.environ | {"TALLYPORT_HOME": demo["TALLYPORT_HOME"]}
    subprocess.run([sys.executable, "-m", "wsgi", "check"], cwd=ROOT, env=home, check=True)
