"""The public samples and specifications, and reports as spreadsheets save them."""

import json
import re
from datetime import UTC, datetime
from decimal import Decimal
from functools import cache
from urllib.parse import parse_qsl, urlsplit

import pytest

from sandbox.simulators.stripe.api import parse_form
from shared.core.errors import Refusal
from shared.providers.balances import FetchRequest
from shared.providers.gateways import mollie_balance, stripe_balance
from shared.providers.gateways.adyen_reports import read_report
from tests.providers.test_specifications import as_json_schema, faults, resolved, schema_of
from tests.support.gateways import Line
from tests.support.needs import shared_file

HEADINGS = (
    "Merchant Account,Psp Reference,Merchant Reference,Creation Date,TimeZone,Type,Modification Reference,"
    "Gross Currency,Gross Debit (GC),Gross Credit (GC),Exchange Rate,Net Currency,Net Debit (NC),Net Credit (NC),"
    "Commission (NC),Batch Number"
)
ROWS = (
    "Acme,A1,R1,2026-03-31 23:30:00,CEST,Settled,M1,USD,,1200.00,0.925,EUR,,1098.50,11.50,7",
    "Acme,A2,R2,2026-03-31 09:00:00,CEST,SettledExternally,M2,EUR,,80.00,1,EUR,0.10,,0.10,7",
    "Acme,,,2026-04-01 02:00:00,CEST,MerchantPayout,TX123456XT batch 7,,,,,EUR,1098.40,,,7",
)
REPORT = "\n".join([HEADINGS, *ROWS])


def sample(name):
    return shared_file(f"samples/payouts/{name}")


def adyen(name):
    (page,) = read_report(sample(f"adyen/{name}").read_bytes()).values()
    return page


def test_adyens_samples_have_the_totals_of_their_list_of_sources():
    totals = dict(re.findall(r"^\| ([\w-]+\.csv) \|.*\| (-?[\d.]+) \|$", sample("SOURCES.md").read_text(), re.M))
    assert set(totals) == {path.name for path in sample("adyen").glob("*.csv")}
    read = {name: sum(line.gross - line.fee for line in adyen(name).lines) for name in totals}
    assert read == {name: Decimal(total) * 100 for name, total in totals.items()}
    assert adyen("columns-reordered.csv") == adyen("settled.csv")
    first = {name: adyen(f"{name}.csv").lines[0] for name in ("chargeback", "settled-fx", "fee-exceeds-payment")}
    assert [(line.kind, line.gross, line.fee, line.original) for line in first.values()] == [
        ("Chargeback", -100, 200, None),
        ("Payment", 570, 27, (535, "EUR")),
        ("Payment", 11, 14, (1000, "INR")),
    ]
    assert not [line.type for name in totals for line in adyen(name).lines if line.kind == "Other"]


def test_the_samples_of_stripe_and_mollie_are_read():
    def load(name):
        return json.loads(sample(f"{name}.json").read_text())

    charge = stripe_balance.line_report(load("stripe/balance-transaction"))
    assert (charge.kind, charge.gross, charge.fee, charge.currency) == ("Payment", 2000, 88, "USD")
    payout = stripe_balance.payout_report(load("stripe/payout"))
    assert (payout.amount, payout.status, payout.itemised) == (1100, "Pending", True)
    for name, reference in (("settlement", "1234567.2404.03"), ("settlement-2018", "1234567.1804.03")):
        settlement = mollie_balance.payout_report(load(f"mollie/{name}"))
        assert (settlement.amount, settlement.reference) == (3975, reference)
    for name in ("balance-transactions", "balance-transactions-2"):
        for line in load(f"mollie/{name}")["_embedded"]["balance_transactions"]:
            parts = mollie_balance.line_reports(line)
            assert sum(part.gross - part.fee for part in parts) == Decimal(line["resultAmount"]["value"]) * 100
            if line["id"] == "baltr_R7J2QLNXBHozou2sygaRH":
                withheld = [(part.kind, part.gross, part.fee) for part in parts]
    assert withheld == [("Payment", 100, 21), ("Reserve", -10, 0), ("Other", -7, 0)]


def test_a_report_gives_the_same_lines_however_it_was_saved():
    page = read_report(REPORT.encode())["Acme"]
    assert [(line.kind, line.gross, line.fee) for line in page.lines] == [
        ("Payment", 111000, 1150),
        ("Fee", 0, 10),
        ("Payout", -109840, 0),
    ]
    assert (page.lines[0].at, page.reports) == (datetime(2026, 3, 31, 21, 30, tzinfo=UTC), [7])
    german = re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3.\2.\1", REPORT.replace(",", ";").replace(".", ","))
    without_batch = REPORT.replace(",Batch Number", "").replace(",7\n", "\n").removesuffix(",7")
    for saved in (german.encode("utf-16"), f"Report\n\n{REPORT}\n\n".encode("utf-8-sig"), without_batch.encode()):
        assert read_report(saved) == {"Acme": page}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1098.50", "lots", "Row 2, column N .*not an amount"),
        ("1098.50", "1098.5055", "Row 2.*more decimal places"),
        ("A1", "4.52227E+15", "shortened this number"),
        ("A1", "4 522 268 860 022 700", "has rounded this reference"),
        ("2026-04-01", "01/04/2026", "the day or the month"),
        ("Net Credit (NC)", "Credit", "lacks the columns: Net Credit"),
        ("USD,,1200.00", "USD,,", "no gross amount"),
        ("11.50,7", "11.50,x", "not a batch number"),
    ],
)
def test_a_bad_report_is_refused_with_its_cause(old, new, message):
    with pytest.raises(Refusal, match=message):
        read_report(REPORT.replace(old, new).encode())


@cache
def specification(name):
    return json.loads(shared_file(f"specs/payouts/{name}.trimmed.json").read_text(), object_hook=as_json_schema)


def numbered(value):
    """A query has only text, and numbers its lists."""
    if isinstance(value, dict):
        return list(value.values()) if "0" in value else {name: numbered(item) for name, item in value.items()}
    return int(value) if value.isdecimal() else value


@pytest.mark.parametrize(("kind", "name", "paths"), [("stripe", "stripe-2023-08-16", 3), ("mollie", "mollie", 5)])
def test_requests_and_the_simulators_answers_fit_the_specification(kind, name, paths):
    spec, seen = specification(name), set()
    with Line.to(kind) as line:
        funds = line.simulator.funds
        funds.page_size, payment_id = 3, line.paid(5000)
        line.simulator.refund_in_dashboard(payment_id, 100)
        line.simulator.charge_back(payment_id, 200)
        funds.fail(funds.pay_out())
        line.simulator.calls.clear()
        access = line.gateway.balance_access()
        assert {check.verdict for check in access.check()} == {"Passed"}
        list(access.fetch(FetchRequest(since=datetime(2020, 1, 1, tzinfo=UTC), bookmark={})))
    for call in line.simulator.calls:
        address = urlsplit(call.path)
        (path,) = (t for t in spec["paths"] if re.fullmatch(re.sub(r"{\w+}", r"[^/]+", t), address.path))
        operation = spec["paths"][path]["get"]
        known = {p["name"]: p["schema"] for p in (resolved(spec, p) for p in operation.get("parameters", ()))}
        query = parse_form(address.query) if kind == "stripe" else dict(parse_qsl(address.query))
        assert [fault for key, value in query.items() for fault in faults(spec, known[key], numbered(value))] == []
        assert faults(spec, schema_of(spec, operation["responses"]["200"]), json.loads(call.answer)) == [], path
        seen.add(path)
    assert len(seen) == paths
