"""The menu, and what every list has: totals, sorting, and downloads that look like the screen."""

import csv
import io
from zoneinfo import ZoneInfo

from flask_babel import force_locale
from lxml import html
from playwright.sync_api import expect
from python_calamine import CalamineWorkbook

from backoffice import listing, navigation, totals
from backoffice.navigation import Section
from sandbox.transfers import Transfer
from shared.billing.customers import Customer
from shared.core.stored_texts import in_local_notation
from tests.support.browsing import go_to, log_in
from tests.support.running import Desk
from tests.support.statements import receive

GERMAN = {"Accept-Language": "de"}


def texts(response, path):
    return [" ".join(node.text_content().split()) for node in html.fromstring(response.text).xpath(path)]


def sums(response):
    return texts(response, "//dl[@class='totals']//dd")


def test_the_menu_counts_what_waits_and_shows_each_role_its_own(world, monkeypatch):
    desk = Desk(world, "stripe")
    desk.refund(desk.collected(), "5.00", approve=False)
    receive(world, *(Transfer(f"{amount}.00", "Thanks", "A stranger") for amount in (11, 12, 13)))
    admin, viewer = world.staff("admin"), world.staff("viewer")
    items, tabs = "//nav[@class='side']//li/a", "//nav[@class='tabs']/a"

    page = admin.get("/office/refunds")
    assert len(Section) == 8
    assert {"Home 4 waiting", "Customers", "Payments 1 waiting", "Bank 3 waiting"} < set(texts(page, items))
    assert texts(page, f"({items}|{tabs})[@aria-current]") == ["Payments 1 waiting", "Refunds 1 waiting"]
    for address, item in {"refunds/1": "Payments", "run-lines": "Payments", "mails/templates": "Settings"}.items():
        (current,) = texts(admin.get(f"/office/{address}"), f"{items}[@aria-current]")
        assert current.startswith(item), address

    settings = {who: texts(who.get("/office/settings"), "//main//li//a") for who in (admin, viewer)}
    assert ("Users" in settings[admin], "Users" in settings[viewer], "Company" in settings[viewer]) == (
        True,
        False,
        True,
    )
    monkeypatch.setattr(navigation, "MOST_COUNTED", 1)
    monkeypatch.setitem(world.app.jinja_env.globals, "MOST_COUNTED", 1)
    world.app.jinja_env.cache.clear()
    assert "Bank 1+ waiting" in texts(admin.get("/office/"), items)


def test_payments_add_up_sort_by_customer_and_download_as_they_are_shown(world, monkeypatch):
    for number, name, amount, currency in (
        ("R-1", "Zoë; Söhne", "1234.50", "EUR"),
        ("R-2", "=Anna", "20.00", "EUR"),
        ("R-3", "Marta", "300", "JPY"),
    ):
        world.receive(amount, world.invoice(amount, number, Customer(f"K{number}", name, None), currency))
    receive(world, Transfer("7.00", "Thanks", "A stranger"), Transfer("8.00", "Thanks", "Another"))
    clerk = world.staff("clerk")

    page = clerk.get("/office/payments")
    assert sums(page) == ["5", "€1,269.50", "¥300", "€15.00"]
    assert texts(page, "//td[@data-label='Invoice']") == [
        "€8.00 not yet used",
        "€7.00 not yet used",
        "R-3",
        "R-2",
        "R-1",
    ]
    assert sums(clerk.get("/office/payments?view=left-over")) == ["2", "€15.00", "€15.00"]
    assert sums(clerk.get("/office/payments?q=R-2")) == ["1", "€20.00"]
    largest = html.fromstring(page.text).xpath("//th/a[.='Amount']/@href")[0]
    assert texts(clerk.get(largest), "//td[@data-label='Amount']")[0] == "€1,234.50"

    # Payments without a customer follow the others, wherever a page ends.
    in_order = ["=Anna", "Marta", "Zoë; Söhne", "A stranger", "Another"]
    for size in (1, 2):
        monkeypatch.setattr(listing, "PAGE_SIZE", size)
        for sort, expected in (("2", in_order), ("-2", in_order[::-1])):
            pages = [clerk.get(f"/office/payments?sort={sort}&page={number}") for number in range(1, 7)]
            assert [name for page in pages for name in texts(page, "//td[@data-label='Customer']")] == expected

    address = html.fromstring(clerk.get("/office/payments?sort=2").text).xpath("//a[.='CSV']/@href")[0]
    file = clerk.get(address, headers=GERMAN).data
    headings, first, yen, third, *_rest = csv.reader(io.StringIO(file.decode("utf-8-sig")), delimiter=";")
    assert file.startswith(b"\xef\xbb\xbf")
    assert headings == [
        "Zahlung",
        "Datum",
        "Kunde",
        "Kundennummer",
        "Rechnung",
        "Zahlungsweg",
        "Status",
        "Betrag",
        "Währung",
    ]
    day = f"{world.entity.today:%d.%m.%Y}"
    assert third == ["#1", day, "Zoë; Söhne", "KR-1", "R-1", "Von Hand erfasst", "Eingegangen", "1234,50", "EUR"]
    assert (first[2], yen[-2:]) == ("'=Anna", ["300", "JPY"])
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(clerk.get(address.replace(".csv", ".xlsx")).data))
    row = workbook.get_sheet_by_index(0).to_python()[3]
    assert (row[1], row[-2]) == (world.entity.today, 1234.5)
    assert (
        clerk.get("/office/payments.csv", headers=GERMAN).text
        == world.command("export", "payments").stdout_bytes.decode()
    )

    # A time is the one on the screen, not UTC.
    opened = clerk.get("/office/tasks.csv?as=shown", headers=GERMAN).text
    local = world.clock().astimezone(ZoneInfo(world.entity.timezone))
    assert f";{local:%d.%m.%Y %H:}" in opened


def test_a_long_list_does_not_wait_for_its_totals(world, monkeypatch, page):
    for name, value in (("PAGE_SIZE", 1), ("AT_ONCE", 1)):
        monkeypatch.setattr(listing, name, value)
    monkeypatch.setattr(totals, "KEPT_FROM", 3)
    invoice = world.invoice("100.00")
    for amount in ("1.00", "2.00"):
        world.receive(amount, invoice)
    clerk = world.staff("clerk")

    first = clerk.get("/office/payments")
    assert sums(first) == []
    assert sums(clerk.get(html.fromstring(first.text).xpath("//a[.='Show count and totals']/@href")[0])) == [
        "2",
        "€3.00",
    ]
    world.receive("4.00", invoice)
    log_in(page, world, "clerk")
    go_to(page, "Payments")
    expect(page.locator(".totals dd")).to_have_text(["3", "€7.00"])

    world.receive("8.00", invoice)
    kept = clerk.get("/office/payments")
    assert (sums(kept), "As of" in kept.text) == (["3", "€7.00"], True)
    assert sums(clerk.get("/office/payments?view=received&totals=only")) == ["4", "€15.00"]
    world.clock.advance(minutes=3)
    assert sums(clerk.get("/office/payments")) == ["3", "€7.00"]  # shown at once, and renewed by the page
    page.reload()
    expect(page.locator(".totals dd")).to_have_text(["4", "€15.00"])
    assert sums(clerk.get("/office/payments?totals=only")) == ["4", "€15.00"]


def test_stored_days_and_amounts_are_shown_in_the_users_notation(world):
    cases = {
        "2027-01-31": "31.01.2027",
        "2027-01-31: 1200.50 EUR, 2027-02-28: 300 JPY": "31.01.2027: 1.200,50 €, 28.02.2027: 300 ¥",
        "19 %: 57.00 EUR": "19 %: 57,00 €",
        "2027-13-45": "2027-13-45",
        "Order 2027-01-31": "Order 2027-01-31",
    }
    with force_locale("de"):
        assert {text: in_local_notation(text).replace("\xa0", " ") for text in cases} == cases
