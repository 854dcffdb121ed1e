"""The reports and the month-end page, on a quarter whose figures are worked out here by hand."""

import csv
import io
from datetime import date
from decimal import Decimal

import pytest
from lxml import html
from python_calamine import CalamineWorkbook

from sandbox.simulators.base import Fault
from sandbox.transfers import Transfer
from shared.banking.matching.by_hand import ignore_item
from shared.banking.statements.importing import import_statements
from shared.banking.statements.records import StatementItem
from shared.billing.entry_operations import reduce_entries
from shared.dunning.promises import record_promise
from shared.ledger.accounts import Customer
from shared.ledger.entries import ReductionKind
from shared.ledger.holds import HoldReason, hold_accounts
from tests.support.banking import with_mandate
from tests.support.browsing import log_in, violations
from tests.support.payouts import Till
from tests.support.running import Desk
from tests.support.statements import statement
from tests.support.world import rows

AWKWARD = Customer("C-2", "=1+1 <b>Müller</b> & Söhne")


def invoice(world, amount, day, due, customer="C-1", **fields):
    days = {"date": date.fromisoformat(f"2026-{day}"), "due_date": date.fromisoformat(f"2026-{due}")}
    return world.invoice(amount, customer=customer, **days, **fields)


@pytest.fixture
def quarter(world):
    world.clock.set("2026-01-05 10:00")
    first = invoice(world, "1000.00", "01-05", "01-29")
    invoice(world, "200.00", "01-05", "02-28")
    doubtful = invoice(world, "500.00", "01-05", "01-28", AWKWARD)
    invoice(world, "70.00", "01-05", "01-19", currency="USD")
    world.clock.set("2026-02-10 10:00")
    world.receive("400.00", first)
    till = Till(world, "stripe")
    paid = world.pay(invoice(world, "100.00", "02-10", "02-24", "C-3"))
    world.receive("50.00", account=paid.account)
    till.funds.add("fee", 0, 500)
    till.fetch()
    world.clock.set("2026-03-03 10:00")
    reduce_entries({doubtful.entries[0].id: 12000}, ReductionKind.WRITE_OFF, "Sample reason")
    return world


def test_the_figures_of_a_past_day_are_those_of_that_day(quarter, api):
    def ageing(query):
        found = api.get(f"/reports/ageing?{query}")
        lines = {row.pop("customer_number"): row for row in found["data"]} | {"total": found["total"]}
        return {
            name: {band: amount for band, amount in row.items() if band != "customer_name" and Decimal(amount)}
            for name, row in lines.items()
        }

    assert ageing("as_of=2026-01-04") == {"total": {}}
    # On 28 February one invoice is due and not yet overdue, one is 30 days overdue, and one is 31.
    assert ageing("as_of=2026-02-28") == {
        "C-1": {"not_due": "200.00", "days_1_30": "600.00", "balance": "800.00"},
        "C-2": {"days_31_60": "500.00", "balance": "500.00"},
        "C-3": {"owed_by_us": "-50.00", "balance": "-50.00"},
        "total": {
            **{"not_due": "200.00", "days_1_30": "600.00", "days_31_60": "500.00"},
            **{"owed_by_us": "-50.00", "balance": "1250.00"},
        },
    }
    assert ageing("as_of=2026-02-09")["total"]["balance"] == "1700.00"
    assert ageing("as_of=2026-04-29")["total"]["over_90"] == "380.00"
    api.call("PATCH", "/invoices/INV-0003", due_date="2026-03-31")
    assert ageing("")["C-2"] == {"not_due": "380.00", "balance": "380.00"}
    assert ageing("currency=usd")["total"] == {"days_31_60": "70.00", "balance": "70.00"}
    page = api.get("/reports/ageing?limit=2")
    rest = api.get(f"/reports/ageing?limit=2&cursor={page['next']}")
    assert ([row["customer_number"] for row in rest["data"]], rest["next"], rest["total"]) == (
        ["C-3"],
        None,
        page["total"],
    )

    february = "first_day=2026-02-01&last_day=2026-02-28"
    moved = api.get(f"/reports/movement?{february}")
    assert (moved["opening"], moved["closing"]) == ("1700.00", "1250.00")
    assert {change["kind"]: change["amount"] for change in moved["changes"]} == {
        "Invoice": "100.00",
        "Money received": "-550.00",
    }
    assert [
        (row["channel"], row["provider"], row["received"], row["fees"], row["net"])
        for row in api.get(f"/reports/receipts?{february}")["data"]
    ] == [
        ("Recorded by hand", None, "450.00", "0.00", "450.00"),
        ("Payment link", "stripe", "100.00", "-1.75", "98.25"),
        (None, "stripe", "0.00", "-5.00", "-5.00"),
    ]
    # The books began on 5 January: 1,700 of 1,700 after 27 days, and 1,300 of 1,800 after 55.
    assert [(point["day"], point["days"]) for point in api.get("/reports/dso?as_of=2026-02-28")["data"]] == [
        ("2026-01-31", 27),
        ("2026-02-28", 40),
    ]
    assert "ends before" in api.refused("/reports/movement?first_day=2026-03-01&last_day=2026-02-01", "GET")
    assert "as_of: Must be" in api.refused("/reports/dso?as_of=0001-01-01", "GET")


def test_each_amount_leads_to_records_that_add_up_to_it_and_downloads_keep_text_as_text(quarter):
    viewer = quarter.staff("viewer")

    def amount(text):
        return Decimal(text.strip().replace("€", "").replace(",", "").replace("\N{MINUS SIGN}", "-"))

    def table(address, **options):
        return list(csv.reader(io.StringIO(viewer.get(address, **options).text.lstrip("\ufeff"))))

    page = html.fromstring(viewer.get("/office/reports/ageing?as_of=2026-02-28").text)
    links = page.xpath("//td[contains(@class, 'right')]/a")
    assert len(links) == 12 and page.xpath("//td//b") == []
    for link in links:
        _headings, *lines = table(link.get("href").replace("?", ".csv?"))
        assert sum(Decimal(line[-2]) for line in lines) == amount(link.text_content()), link.get("href")

    for name in ("movement", "receipts"):
        page = html.fromstring(viewer.get(f"/office/reports/{name}?from=2026-02-01&until=2026-02-28").text)
        for address in page.xpath("//main//a[contains(@href, '/journal')]/@href"):
            assert 'name="ids"' in viewer.get(address).text, address

    german = viewer.get("/office/reports/ageing.csv?as_of=2026-02-28", headers={"Accept-Language": "de"}).text
    assert "'=1+1 <b>Müller</b> & Söhne;C-2;0,00;0,00;500,00;0,00;0,00;0,00;500,00;EUR" in german
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(viewer.get("/office/reports/open-items.xlsx").data))
    assert workbook.get_sheet_by_index(0).to_python()[1][1:3] == [AWKWARD.name, "C-2"]
    for query in ("as_of=31.02.2026", "as_of=9999-12-31", "entity=nobody"):
        assert viewer.get(f"/office/reports/ageing?{query}").status_code in (400, 404)
    for query in ("page=99", "page=-1&sort=x&currency=XXX", "account=²&band=none&_external=1"):
        assert viewer.get(f"/office/reports/open-items?{query}").status_code == 200


def test_money_is_expected_when_it_is_collected_promised_or_usually_paid(world, api):
    world.clock.set("2026-02-11 10:00")
    world.receive("10.00", invoice(world, "10.00", "01-05", "02-01", "slow"))  # ten days late
    world.clock.set("2026-03-04 10:00")  # a Wednesday
    invoice(world, "1.00", "02-01", "03-01", "slow")
    invoice(world, "2.00", "02-01", "03-08", "new")
    invoice(world, "4.00", "02-01", "03-03", "new")
    promised = invoice(world, "8.00", "02-01", "02-15", "new")
    record_promise([promised.entries[0].id], date(2026, 3, 16))
    with_mandate(world, "16.00", "debited", due_in=-20)
    hold_accounts([with_mandate(world, "32.00", "held")[0].account_id], HoldReason.DISPUTED)
    invoice(world, "64.00", "02-01", "12-01", "new")
    invoice(world, "-128.00", "02-01", "03-05", "new")

    found = api.get("/reports/forecast")
    expected = {
        (week["first_day"], basis): week[basis]
        for week in found["weeks"]
        for basis in ("automatic", "promised", "habit")
        if week[basis] != "0.00"
    }
    assert expected == {
        ("2026-03-02", "automatic"): "16.00",
        ("2026-03-02", "habit"): "2.00",
        ("2026-03-09", "habit"): "1.00",
        ("2026-03-16", "promised"): "8.00",
        ("2026-04-27", "habit"): "64.00",
    }
    assert (found["late"], found["held"]) == ("4.00", "32.00")
    viewer = world.staff("viewer")
    for link in html.fromstring(viewer.get("/office/reports/forecast").text).xpath("//td/a | //dd/a"):
        _headings, *lines = csv.reader(io.StringIO(viewer.get(link.get("href").replace("?", ".csv?")).text))
        assert f"€{sum(Decimal(line[-2]) for line in lines)}" == link.text_content()


def test_the_month_end_names_each_open_point_until_it_is_mended(world, api):
    def points():
        return [(point["topic"], point["text"]) for point in api.get("/reports/month-end")["open_points"]]

    def bank(day, opening, *transfers):
        import_statements(statement(world, *transfers, day=date.fromisoformat(day), opening=opening), f"{day}.xml")

    world.clock.set("2026-05-20 10:00")
    collector = Desk(world, "stripe")
    collector.collected(customer="C-2")
    collector.due()
    collector.simulator.fail(Fault.DROP_ANSWER, "payment_intents")
    collector.run()
    world.clock.set("2026-06-02 10:00")
    assert [topic for topic, _text in points()] == ["statements", "payouts", "outcomes"]
    bank("2026-05-20", "0.00", Transfer("12.00", "Thank you", "A stranger"))
    assert "end on 20 May 2026" in points()[0][1] and points()[1] == ("matching", "1 bank item waits to be matched.")
    bank("2026-06-01", "7.00", Transfer("-1.00", "Rent"))
    assert "missing before 1 Jun 2026" in points()[0][1]
    clerk = world.staff("clerk")
    links = html.fromstring(clerk.get("/office/reports/month-end").text).xpath("//ol//a/@href")
    assert len(links) == 5 and {clerk.get(link).status_code for link in links} == {200}

    bank("2026-05-29", "12.00", Transfer("-5.00", "Rent"))  # the last working day of May
    ignore_item(rows(StatementItem)[0].id, "Not ours")
    world.sandbox.deliver()
    assert [topic for topic, _text in points()] == ["payouts"]
    assert world.command("run", "payouts").exit_code == 0
    assert points() == []


def test_every_report_is_accessible_and_fits_a_phone(quarter, page):
    log_in(page, quarter, "clerk")
    page.set_viewport_size({"width": 360, "height": 740})
    for name in ("ageing", "movement", "receipts?from=2026-01-01", "dso", "forecast", "month-end"):
        page.goto(f"{quarter.settings.base_url}/office/reports/{name}")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, name
        assert violations(page) == [], name
