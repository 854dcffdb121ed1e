"""What the accountant gets, read by programs and definitions that are not ours."""

import csv
import io
import re
import subprocess
from collections import Counter
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import chain, repeat
from types import SimpleNamespace
from zipfile import ZipFile

import pytest
from lxml import html
from python_calamine import CalamineWorkbook

from sandbox.transfers import Transfer
from shared.accounting import handing_over
from shared.accounting.charts import LedgerAccount
from shared.accounting.datev.bookings import booking_files, booking_rows
from shared.accounting.datev.writing import Client
from shared.accounting.handing_over import make_hand_over
from shared.accounting.journal import update_journal
from shared.accounting.lines import Line
from shared.accounting.postings import PostingKind, Purpose
from shared.accounting.records import HandOver, PersonalAccount
from shared.billing.documents import attach_pdf
from shared.billing.entry_operations import reduce_entries
from shared.billing.finalising import cancel_invoices
from shared.billing.terms import TaxLine
from shared.core.errors import Refusal
from shared.ledger.accounts import Customer
from shared.ledger.entries import PartnerType, ReductionKind
from shared.setup.setup_file import apply_setup
from tests.support.accounting import datev_balances, exported, open_on, read_datev
from tests.support.banking import entry_of
from tests.support.needs import ROOT, program, shared_file
from tests.support.statements import receive
from tests.support.world import rows

DATEV = 'chart = "skr 04"\ndatev_consultant = 29098\ndatev_client = "55003"\nhand_over_invoices = true\n'
FORMULA = '=HYPERLINK("http://example.com";"Müller; & Söhne")'
NAMES = {
    "10001": FORMULA,
    "K 7/ä": "Łódź Žižkov Ελλάς 株式会社 🙂\r\nzweite\tZeile " + "lang " * 20,
    "69999": '-"Anführung" O\'Neil€',
    "010001": "@Zoe\u0308",
}


def set_up(text):
    apply_setup(f'[[entity]]\nslug = "acme"\n{text}'.encode())


def taxed(world, amount, number, customer, rate=19, **more):
    gross = int(Decimal(amount) * 100)
    customer = Customer(customer, NAMES[customer]) if isinstance(customer, str) else customer
    return world.invoice(amount, number, customer, taxes=[TaxLine.of_gross(gross, Decimal(rate))], **more)


def hledger_balances(journal):
    """Read an exported journal with the rules that the manual gives."""
    rules = re.search(r"```\w*\n(skip 1\n.*?)```", (ROOT / "docs/accounting.md").read_text(), re.S)[1]
    journal.with_suffix(".csv.rules").write_text(rules)
    command = [program("hledger"), "-f", journal, "balance", "--layout=bare", "--no-total", "-O", "csv"]
    printed = subprocess.run(command, capture_output=True, check=True, env={"LANG": "C.UTF-8"}).stdout.decode()
    return {(r["account"], r["commodity"]): Decimal(r["balance"]) for r in csv.DictReader(io.StringIO(printed))}


def test_datev_the_workbook_and_hledger_arrive_at_the_same_balances(world, tmp_path):
    set_up(DATEV + '[entity.accounts]\n"revenue:5,5" = "4200/8"\n')
    world.clock.set("2026-12-30 10:00")
    firm = Customer(
        "B-1",
        "Atelier SARL",
        "a@example.com",
        "fr",
        "1 rue Haute",
        "75001",
        "Paris",
        "FR",
        "FR40303265045",
        True,
        "20001",
    )
    first = taxed(world, "119.00", "RE 2026.1", "10001")
    twin = taxed(world, "107.00", "RE_2026_1", "10001", 7)
    taxed(world, "12345678901.23", "+№ " + "9" * 50, "K 7/ä")
    taxed(world, "-23.80", "=1+1", "69999")
    taxed(world, "105.50", "Übung", "010001", "5.5")
    dollars = taxed(world, "119.00", "US-1", firm, currency="USD")
    world.invoice("-500.00", "L-1", "S-1", partner_type=PartnerType.CREDITOR)
    attach_pdf(first.id, b"%PDF-1.4 first")
    attach_pdf(twin.id, b"%PDF-1.4 twin")
    world.receive("130.00", first)
    world.clock.set("2027-01-15 10:00")
    receive(world, Transfer("12.00", "Danke", "Unbekannt"))
    reduce_entries({entry_of(twin).id: 10_70}, ReductionKind.WRITE_OFF, "Lost")
    world.clock.set("2027-02-02 10:00")
    arguments = ("run", "accounting", "--out", tmp_path / "out")
    refused = world.command(*arguments)
    assert (refused.exit_code, rows(HandOver)) == (1, [])
    assert "Exchange rates are missing for: USD 2026-12." in refused.output
    clerk = world.staff("clerk")
    assert "not an exchange rate" in clerk.submit("/office/hand-overs/new", {"USD-2026-12-01": "0"}).text
    clerk.submit("/office/hand-overs/new", {"USD-2026-12-01": " 1,19 "})
    assert world.command(*arguments).exit_code == 0

    files = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    december, january, debtors = (read_datev(name, files[name]) for name in sorted(files) if name.startswith("EXTF"))
    assert [(batch[0][12], *batch[0][14:16], batch[0][26]) for batch in (december, january)] == [
        ("20260101", "20261201", "20261231", '"04"'),
        ("20270101", "20270101", "20270131", '"04"'),
    ]
    numbers = {row["Kunden-/Lief.-Nr."]: row["Konto"] for row in debtors[1]}
    assert numbers == {
        "10001": "10001",
        "69999": "69999",
        "K 7/ä": "69998",
        "010001": "69997",
        "B-1": "20001",
        "S-1": "99999",
    }
    assert debtors[1][1]["EU-UStID"] == "40303265045"
    assert (
        "Lódz Žižkov Ellas" in next(r for r in debtors[1] if r["Konto"] == "69998")["Name (Adressattyp keine Angabe)"]
    )
    by_key = Counter()
    for row in december[1] + january[1]:
        by_key[row["Belegfeld 1"]] += datev_balances([row]).get(("10001", "EUR"), 0)
    assert +by_key == {f"RE-2026-1*{twin.id}": Decimal("96.30")} and list((-by_key).values()) == [11]
    (foreign,) = (row for row in december[1] if row["Kurs"])
    assert list(foreign.values())[:8] == ["119,00", "S", "USD", "1,19", "100,00", "EUR", "20001", "4400"]
    assert [row["BU-Schlüssel"] for row in december[1] if row["Belegfeld 1"] == "UEbung"] == ["8"]

    balances = datev_balances(december[1] + january[1])
    assert balances["4400", "EUR"] == Decimal("-12345678996.43") and balances["6931", "EUR"] == Decimal("10.70")
    world.command("export", "journal", "--to", "2027-01-31", "--out", tmp_path / "journal.csv")
    assert hledger_balances(tmp_path / "journal.csv") == balances
    owed = Counter()
    for item in exported(world, "open-items", "--as-of", "31.01.2027"):
        owed[numbers[item["customer_number"]], item["currency"]] += Decimal(item["open_amount"])
    assert owed == {key: amount for key, amount in balances.items() if len(key[0]) == 5}
    assert "'=1+1" in {row["invoice"] for row in exported(world, "journal", "--from", "2026-12-01")}

    workbook = files["journal_acme_1_2027-01-31.xlsx"]
    sheets = CalamineWorkbook.from_filelike(io.BytesIO(workbook))
    totals = Counter()
    for account, _name, currency, _debits, _credits, rest in sheets.get_sheet_by_index(1).to_python()[1:]:
        totals[account, currency] += Decimal(str(rest))
    assert {key: amount for key, amount in totals.items() if amount} == balances
    assert FORMULA in chain(*sheets.get_sheet_by_index(0).to_python())
    packed = ZipFile(io.BytesIO(workbook))
    assert not [name for name in packed.namelist() if re.search(b"<f>|<hyperlink", packed.read(name))]
    documents = ZipFile(io.BytesIO(files["documents_acme_1_2027-01-31.zip"]))
    assert {name: documents.read(name)[9:] for name in documents.namelist()} == {
        "RE-2026-1.pdf": b"first",
        "RE_2026_1.pdf": b"twin",
    }

    # Later changes alter neither the files nor the numbers, and a reversal has the rate of what it reverses.
    cancel_invoices([dollars.id])
    taxed(world, "1.19", "RE-2", Customer("69998", "Came later"))
    world.command("run", "accounting", "--until", "2027-01-31", "--out", tmp_path / "again")
    assert {path.name: path.read_bytes() for path in (tmp_path / "again").iterdir()} == files
    links = html.fromstring(clerk.get("/office/hand-overs/1").text).xpath("//a[contains(@href, '/files/')]")
    assert {link.text: clerk.get(link.get("href")).data for link in links} == files
    clerk.submit("/office/hand-overs/new?until=2027-02-02", {"USD-2027-02-01": "1.2"})
    assert make_hand_over(world.entity.id, date(2027, 2, 2)).postings == 2
    assert [row.number for row in rows(PersonalAccount)][-1] == 69996


def test_a_clerk_is_asked_for_what_is_unknown(world, api):
    world.clock.set("2027-01-20 10:00")
    plain, mixed, austrian = (world.invoice("226.00", f"RE-{number}") for number in (1, 2, 3))
    untouched = world.invoice("50.00", "RE-4", paid_amount=10_00)
    reduce_entries({entry_of(each).id: 113_00 for each in (plain, mixed, austrian)}, ReductionKind.WRITE_OFF, "Lost")
    world.clock.set("2027-02-02 10:00")
    admin, address = world.staff(), "/office/hand-overs/new?entity=acme&until=2027-01-31"
    settings = {"chart": "SKR03", "account_length": "4", "fiscal_year_start": "1", "datev_consultant": "1001"}
    assert "needs both" in admin.submit("/office/accounting", settings).text
    admin.submit("/office/accounting", settings := settings | {"datev_client": "7"})
    page = admin.get(address).text
    assert "Invoices without a tax rate: 3 (RE-1, RE-2, RE-3)." in page and untouched.number not in page
    assert "Invoices without a tax rate" in admin.submit(address, {"do": "hand_over"}).text and not rows(HandOver)
    split, parts = f"/office/hand-overs/new/invoices/{mixed.id}", {"rate_1": "19 %", "gross_1": "119", "rate_2": "7"}
    assert "add up to" in admin.submit(split, parts | {"gross_2": "100"}).text
    admin.submit(split, parts | {"gross_2": "107,00"})
    assert "between 0 and 100" in admin.submit(address, {f"invoice-{austrian.id}": "zwanzig", "others": "19"}).text
    page = admin.submit(address, {f"invoice-{austrian.id}": "20", "others": "19"}).text
    assert "Account numbers are missing for: Bad debts 20 %." in page
    assert 'name="account:bad_debt:20"' in admin.get(html.fromstring(page).xpath("//a[.='Enter them']/@href")[0]).text
    assert "DATEV cannot take" in admin.submit("/office/accounting", settings | {"account:bad_debt:20": "24o9"}).text
    assert api.call("PATCH", "/accounting", accounts={"bad_debt:20": "2409"})["numbers"]["bad_debt:20"] == "2409"
    assert api.get("/hand-overs/preview?until=2027-01-31").items() >= {"ready": True, "postings": 4}.items()
    assert admin.submit(address, {"do": "hand_over"}).request.path == "/office/hand-overs/1"

    def booked(edition):
        files = api.get("/hand-overs/1")["files"]
        (batch,) = (file for file in files if "stapel" in file["name"] and file["edition"] == edition)
        return datev_balances(read_datev(batch["name"], api.send("GET", f"/hand-overs/files/{batch['id']}").data)[1])

    first = {("69999", "EUR"): -339, ("2406", "EUR"): Decimal("172.50"), ("2401", "EUR"): Decimal("53.50")}
    assert booked(1) == first | {("2409", "EUR"): 113}
    assert "handed over already" in api.refused("/hand-overs/rates", until="2027-02-01", tax_rates={"RE-1": "7"})
    assert "handed over already" in api.refused("/hand-overs", until="2027-01-15")
    assert "in the future" in api.refused("/hand-overs", until="2027-02-03")
    assert [item["open_amount"] for item in api.get("/open-items?as_of=2027-01-19&invoice=")["data"]].count(
        "226.00"
    ) == 3
    assert {row["debit_account"] for row in api.get("/journal?from=2027-01-20")["data"]} >= {"2406", "2401", "2409"}

    # The accountant's accounts turn out to be longer.
    api.call("PATCH", "/accounting", account_length=5, accounts={"bad_debt:20": "24090"})
    admin.submit("/office/hand-overs/1/files")
    assert {account for account, _currency in booked(2)} == {"699999", "24060", "24010", "24090"}
    assert booked(1).items() >= first.items()


def test_a_posting_that_arrives_while_the_files_are_written_is_in_them(world, monkeypatch):
    set_up('chart = {recorded = "531"}')
    invoice, written = world.invoice("100.00", customer=Customer("C-1", "Dupont", debtor_number="411DUP")), []
    world.receive("10.00", invoice)
    write = handing_over._written

    def overtaken(*arguments):
        written.append(write(*arguments))
        if len(written) == 1:
            world.receive("20.00", invoice)
            update_journal()
        return written[-1]

    monkeypatch.setattr(handing_over, "_written", overtaken)
    (file,) = make_hand_over(world.entity.id, world.entity.today).files
    lines = CalamineWorkbook.from_filelike(io.BytesIO(file.file.content)).get_sheet_by_index(0).to_python()
    assert [line[5:8] for line in lines[1:]] == [["531", "411DUP", 10], ["531", "411DUP", 20]]
    world.receive("70.00", invoice)
    assert open_on(world.entity.today) == {invoice.number: 70_00}
    for text, cause in (
        ('chart = "SKR49"', "SKR03, SKR04"),
        ("accounts = {bnak = 1}", "bnak"),
        ("datev_client = 0", "from 1"),
    ):
        with pytest.raises(Refusal, match=cause):
            set_up(text)


def test_batches_end_at_99999_rows_and_with_the_fiscal_year():
    facts = {"document": "RE-1", "name": "Sample", "invoice_id": 1, "due_date": None, "is_reversal": False}
    posting = SimpleNamespace(**facts, remark=None, kind=PostingKind.RECEIPT, counter=Purpose.BANK, currency="EUR")

    def rows_on(day, count):
        posting.date = posting.occurred_on = day
        line = Line(posting, -1, LedgerAccount("customer:1", "10001"), LedgerAccount("bank", "1200"), None)
        return repeat((day, next(booking_rows(line, "EUR", {}, {}))), count)

    client = Client(1001, 1, 4, 7, "EUR", None, datetime(2027, 8, 1, tzinfo=UTC))
    days = date(2027, 6, 30), date(2027, 7, 1)
    files = booking_files(client, 3, days, chain(rows_on(days[0], 100_001), rows_on(days[1], 1)))
    read = {name[20:]: read_datev(name, content) for name, content in files}
    assert {name: (header[12], len(bookings)) for name, (header, bookings) in read.items()} == {
        "3_2027-06.csv": ("20260701", 99_999),
        "3_2027-06_2.csv": ("20260701", 2),
        "3_2027-07.csv": ("20270701", 1),
    }


@pytest.mark.parametrize(
    "damage", [(b"", b""), (b'"M\xf6bel Testgrube"', b'"M\xf6bel Testgruber"'), (b"\r\n10000;", b'\r\n"10000";')]
)
def test_the_check_accepts_datevs_own_debtor_file_and_no_damaged_one(damage):
    content = shared_file("samples/datev/datev-debitoren-v5.csv").read_bytes()
    header, headings, row = content.split(b"\r\n")[:3]
    cells = row.split(b";")
    cells[100] = cells[107] = b""  # the example bends its own rules here: a quoted number, and an amount of 0
    content = b"\r\n".join([header, headings, b";".join(cells), b""])
    if damage[0]:
        with pytest.raises(AssertionError):
            read_datev("EXTF_Sample.csv", content.replace(*damage))
    else:
        assert read_datev("EXTF_Sample.csv", content)[1][0]["Konto"] == "10000"
