"""The demo, and every screen in it. SCREENSHOTS=folder shows all to axe in both languages, and keeps pictures."""

import csv
import io
import os
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path
from zipfile import ZipFile

import pytest
from lxml import html
from playwright.sync_api import expect
from python_calamine import CalamineWorkbook

from backoffice.listing import LISTINGS, PAGE_SIZE
from shared.providers.registry import GATEWAYS
from tests.support.browsing import violations
from tests.support.demo import crawl, logged_in, running_demo
from tests.support.needs import ROOT

pytestmark = pytest.mark.xdist_group("demo")

_ON_ALL_PAGES = """action => {
    const form = document.querySelector("[data-selection]");
    form.append(Object.assign(document.createElement("input"), {name: "everything", value: 1}));
    form.action = action;
    form.submit();
}"""
# One for each template that no other test shows to axe.
_SAMPLE = (
    "/office/",
    "/office/runs/preview",
    "/office/mails/templates",
    "/office/payments/1/refund",
    "/office/entries",
)
_UNLINKED = {
    "/api": "/api/v1/docs",
    "/office/search": "/office/search?q=Florist",
    "/office/missing": "/office/invoices/999999",
    **{f"/office/providers/new/{kind}": f"/office/providers/new/{kind}" for kind in GATEWAYS},
}


def _visit(page, base_url, screens, *, also_unlinked):
    """Yields the name of each screen while the page shows it."""
    actions = {}
    for name, address in (screens | _UNLINKED if also_unlinked else screens).items():
        page.goto(str(base_url.join(address)))
        # A download starts at once; every other action asks before it touches all pages.
        actions |= dict.fromkeys(re.findall(r'formaction="([^"?]+/bulk/(?!download)[^"?]+)', page.content()), page.url)
        yield name
    if not also_unlinked:
        return
    assert len(actions) > 30
    for action, address in actions.items():
        page.goto(address)
        with page.expect_navigation():
            page.evaluate(_ON_ALL_PAGES, action)
        yield action
    page.context.clear_cookies()
    for address in ("/office/login", "/office/reset"):
        page.goto(str(base_url.join(address)))
        yield address


@pytest.fixture(scope="module")
def demo():
    with running_demo() as printed:
        yield printed


def test_every_link_leads_to_a_page_and_every_list_has_something(demo, browser):
    client = logged_in(demo)
    client.headers["Accept-Language"] = "de"
    screens = crawl(client, most=12 if "SCREENSHOTS" in os.environ else 3)
    assert [address for address in screens.values() if 'class="empty"' in client.get(address).text] == []
    # Schedules and the built-in matching configurations have no past until they run or are changed.
    records = [
        screens[name] for name in screens if re.fullmatch(r"/office/(?!sched|match|progress|recon)[\w-]+/1", name)
    ]
    assert len(records) > 20
    assert [address for address in records if 'class="timeline"' not in client.get(address).text] == []
    folder = os.environ.get("SCREENSHOTS")
    wanted = screens if folder else {name: screens[name] for name in _SAMPLE}
    found = {}
    for locale in ("en-GB", "de-DE") if folder else ("de-DE",):
        with browser.new_context(viewport={"width": 1360, "height": 860}, locale=locale) as context:
            context.add_cookies(
                [{"name": "tallyport", "value": client.cookies["tallyport"], "url": str(client.base_url)}]
            )
            page = context.new_page()
            for name in _visit(page, client.base_url, wanted, also_unlinked=bool(folder)):
                found[locale, name] = violations(page)
                if folder:
                    page.screenshot(path=Path(folder, f"{locale[:2]}{name.replace('/', '-')}.png"))
    assert {screen: problems for screen, problems in found.items() if problems} == {}


def test_every_list_filters_sorts_and_exports_a_selection(demo, app):
    client = logged_in(demo)

    def ids(address):
        return re.findall(r'name="ids" value="(\d+)"', client.get(address).text)

    for listing in LISTINGS:
        page = client.get(address := f"/office/{listing.name}").text
        shown, token = ids(address), re.search(r'"csrf_token" value="([^"]+)"', page)[1]
        assert shown and ids(f"{address}?page=9999") == [], address
        filters = [
            f"{f.name}={'2999-01-01' if f.name == 'from' else '0'}" for f in listing.filters if f.name != "until"
        ]
        assert listing.search or any(f.control != "hidden" for f in listing.filters), address
        for narrowing in filters + ["q=nothing-like-this"] * bool(listing.search):
            assert ids(f"{address}?{narrowing}") == [], (address, narrowing)
        sorts = re.findall(r'href="([^"]*[?;]sort=-?\d+)"', page)
        assert len(sorts) >= 2, address
        for sort in sorts:
            sort = sort.replace("&amp;", "&").replace("sort=-", "sort=")
            up, down = ids(sort), ids(sort.replace("sort=", "sort=-"))
            assert up == down[::-1] if len(up) < PAGE_SIZE else up != down, sort
        as_csv, as_xlsx = (
            client.post(target, data={"csrf_token": token, "ids": shown[:2]}).content
            for target in re.findall(r'formaction="([^"]+\.(?:csv|xlsx)\?[^"]+)"', page.replace("&amp;", "&"))
        )
        tables = (
            list(csv.reader(io.StringIO(as_csv.decode()))),
            CalamineWorkbook.from_filelike(io.BytesIO(as_xlsx)).get_sheet_by_index(0).to_python(),
        )
        assert [len(table) for table in tables] == [1 + len(shown[:2])] * 2, address


def test_each_figure_of_the_home_page_is_the_sum_of_the_list_that_it_leads_to(demo):
    client = logged_in(demo)
    home = html.fromstring(client.get("/office/", headers={"Accept-Language": "en"}).text)
    links = home.xpath("//dl[contains(@class, 'figures')]//a | //ul[@class='ageing']//a | //svg//a")
    assert len(links) > 20
    for link in links:
        address, figure = link.get("href"), Decimal(link.text_content().rpartition("€")[2].replace(",", ""))
        rows = list(csv.DictReader(io.StringIO(client.get(address.replace("?", ".csv?")).text)))

        def total(column, rows=rows):
            return sum(Decimal(row[column]) for row in rows)

        if address.startswith("/office/payments"):
            assert -total("initial_amount") == figure, address
        elif "under-way" in address:
            assert total("expected_amount") == figure, address
        else:
            assert total("open_amount") - total("assigned_amount") == figure, address


def test_the_files_of_a_selection_come_as_one_zip(demo):
    client = logged_in(demo)
    token = re.search(r'"csrf_token" value="([^"]+)"', client.get("/office/statements").text)[1]
    for name in ("statements", "bank-files"):
        packed = client.post(f"/office/{name}/bulk/download", data={"csrf_token": token, "ids": 1})
        archive = ZipFile(io.BytesIO(packed.content))
        single = client.post(f"/office/{name}/1/download", data={"csrf_token": token})
        assert [archive.read(member) for member in archive.namelist()] == [single.content]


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
