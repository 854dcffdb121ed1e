"""Invoice files as people save them."""

import io
import json
from datetime import date
from types import SimpleNamespace

import pytest
import xlsxwriter
from python_calamine import CalamineWorkbook

from shared.billing.importing import FIELDS, read_invoices
from shared.billing.invoices import Invoice
from shared.core.errors import Refusal
from shared.ledger.accounts import Customer
from shared.ledger.entries import Entry
from shared.tables.reading import BadRows, Options, read_table
from tests.support.world import rows

HEAD = "number;customer_number;customer_name;date;due_date;amount\n"
CLEAN = (
    HEAD + "R-1;0042;Müller & Söhne;2026-12-01;2026-12-15;1234.50\nR-2;0043;Café Crème;2026-12-02;2026-12-16;-20.00\n"
)
EXPECTED = [
    ("R-1", "0042", "Müller & Söhne", date(2026, 12, 1), date(2026, 12, 15), 123450, "EUR"),
    ("R-2", "0043", "Café Crème", date(2026, 12, 2), date(2026, 12, 16), -2000, "EUR"),
]


def read(content, **options):
    table = read_table(content.encode() if isinstance(content, str) else content, FIELDS, Options(**options))
    invoices = read_invoices(table, SimpleNamespace(currency="EUR"))
    return [(i.number, i.customer.number, i.customer.name, i.date, i.due_date, i.amount, i.currency) for i in invoices]


def one(amount="1.00", day="2026-12-01", name="Sample"):
    return f"{HEAD}R-1;1;{name};{day};{day};{amount}\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp850", "mac_roman"]
)
def test_encodings(encoding):
    assert read(CLEAN.encode(encoding)) == EXPECTED


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Łódź Żółć", "cp1250"),
        ("Dvořák a Šťastný", "cp1250"),
        ("Ελληνικά Τρόφιμα", "cp1253"),
        ("Søren Ærø", "cp1252"),
        ("Weiß", "cp1252"),
    ],
)
def test_code_pages_are_told_by_their_words(name, encoding):
    assert read(one(name=name).encode(encoding))[0][2] == name


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace(";", ","),
        CLEAN.replace(";", "\t"),
        CLEAN.replace(";", " | "),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ";;\n\n;;;;;\n"),
        "sep=;\n" + CLEAN,
        "Open invoices, December\nDate;21.12.2026\n\n" + CLEAN,
        CLEAN + "Summe;;;;;1214.50\n",
        CLEAN + ";;;;;1214.50\n\nExported from the billing system\n",
        CLEAN + HEAD + CLEAN.splitlines()[1],
        CLEAN.replace("0042", '="0042"'),
        CLEAN.replace(HEAD, "RECHNUNGS-NR.;Kd.-Nr.;Kunde;Rechnungsdatum;Fällig am;Betrag (EUR)\n"),
        CLEAN.replace(HEAD, "Invoice #;Customer No.;Customer;Invoice Date;Due Date;Total\n"),
        CLEAN.replace("2026-12-01", "12/01/2026").replace("2026-12-15", "12/15/2026"),
        CLEAN.replace("2026-12-01", "01/12/2026").replace("2026-12-15", "15/12/2026"),
    ],
)
def test_layouts(content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("written", "minor", "currency"),
    [
        *(
            (text, 123450, "EUR")
            for text in ["1.234,50 €", "1,234.50", "€1,234.50", "1 234,5", "EUR 1234,50", "1\xa0234,50\xa0€"]
        ),
        *((text, -123450, "EUR") for text in ["(1,234.50)", "1.234,50-", "−1234.50", "-€1,234.50"]),
        ("CHF 1'234.50", 123450, "CHF"),
        ("1.234,- €", 123400, "EUR"),
        ("1.234.567", 123456700, "EUR"),
    ],
)
def test_amounts(written, minor, currency):
    assert read(one(amount=written))[0][5:] == (minor, currency)


@pytest.mark.parametrize(
    "written",
    [
        "3.4.26",
        "03.04.2026",
        "2026/04/03",
        "20260403",
        "46115",
        "3. April 2026",
        "Apr 3, 2026",
        "03-Apr-26",
        "2026-04-03 00:00:00",
    ],
)
def test_dates(written):
    assert read(one(day=written))[0][3] == date(2026, 4, 3)


def test_ambiguous_columns_name_the_option_that_decides():
    with pytest.raises(Refusal, match=r"Column D \(date\) is ambiguous.*03/04/2026.*--date-order"):
        read(one(day="03/04/2026"))
    with pytest.raises(Refusal, match=r"Column F \(amount\) is ambiguous.*1\.234.*--decimal"):
        read(one(amount="1.234"))
    assert read(one(day="03/04/2026"), date_order="mdy")[0][3] == date(2026, 3, 4)
    assert read(one(amount="1.234"), decimal=",")[0][5] == 123400
    assert read(one(amount="1.234") + "R-2;1;Sample;2026-12-01;2026-12-01;12,50\n")[0][5] == 123400


def test_workbook_with_a_cover_sheet_typed_cells_and_padded_numbers():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        book.add_worksheet().write(0, 0, "Cover")
        sheet, day = book.add_worksheet(), book.add_format({"num_format": "dd.mm.yyyy"})
        sheet.write_row(2, 1, HEAD.strip().split(";"))
        for row, (number, customer, name, issued, due, amount, _) in enumerate(EXPECTED, 3):
            sheet.write_row(row, 1, [number, None, name])
            sheet.write(row, 2, int(customer), book.add_format({"num_format": "0000"}))
            sheet.write_row(row, 4, [issued, due], day)
            sheet.write(row, 6, amount / 100 + 0.1 + 0.2 - 0.3)
        sheet.write_row(5, 5, ["Total", 1214.5])
    assert read(content.getvalue()) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (HEAD, "no rows"),
        (b"%PDF-1.7 \x00", "neither a CSV nor an XLSX"),
        (b"PK\x03\x04 cut off", "workbook cannot be read"),
        (CLEAN.replace("amount", "x"), "No column was found for: amount"),
        (CLEAN.replace("Müller", '"Müller'), "Row 2 opens a quotation mark"),
        (CLEAN.replace("1234.50", "1234,50").replace(";", ","), "more cells than there are headings"),
        (CLEAN.replace("R-1", "1.23457E+11"), "shortened this number"),
    ],
)
def test_unreadable_files_name_the_cause(content, message):
    with pytest.raises(Refusal, match=message):
        read(content)


def test_every_bad_row_is_reported():
    bad = "R-3;1;A;31.02.2026;2026-12-01;x\n;1;A;2026-12-01;2026-12-01;5\n"
    bad += "R-1;1;A;2026-12-01;2026-12-01;5\nR-4;1;A;2026-12-01;2026-12-01;5.1234\n"
    with pytest.raises(BadRows) as refused:
        read(CLEAN + bad)
    places = [(problem.row, problem.column) for problem in refused.value.problems]
    assert places == [(4, "D (date)"), (4, "F (amount)"), (5, "A (number)"), (6, "A (number)"), (7, "F (amount)")]


def test_command_imports_all_or_nothing_and_only_once(world, tmp_path):
    def run(content, *more):
        (tmp_path / "list.csv").write_text(content)
        result = world.command("import", "invoices", tmp_path / "list.csv", "--json", *more)
        return result.exit_code, json.loads(result.stdout)

    code, answer = run(CLEAN + "R-3;1;A;never;2026-12-01;5\n")
    assert (code, answer["problems"][0]["row"]) == (1, 4)
    assert run(CLEAN, "--dry-run")[1]["added"] == 2
    assert rows(Invoice) == []
    assert run(CLEAN)[1]["totals"] == {"EUR": "1214.50"}
    assert [(entry.type, entry.open_amount) for entry in rows(Entry)] == [("Debit", 123450), ("Credit", -2000)]
    code, answer = run(CLEAN)
    assert (code, answer["added"], answer["known"]) == (0, 0, 2)
    code, answer = run(CLEAN.replace("1234.50", "99.00"))
    assert code == 1
    assert "known with 1234.50 EUR, not 99.00 EUR" in answer["conflicts"][0]
    assert [invoice.amount for invoice in rows(Invoice)] == [123450, -2000]


def test_exports_keep_text_as_text_and_can_be_imported_again(world, tmp_path):
    name = '=HYPERLINK("x")'
    world.invoice("-1234.50", "007", Customer("0042", name))
    (exported,) = json.loads(world.command("export", "invoices", "--format", "json").stdout)
    assert [exported[key] for key in ("number", "customer_name", "amount", "status")] == [
        "007",
        name,
        "-1234.50",
        "Open",
    ]
    as_csv = world.command("export", "invoices", "--format", "csv").stdout
    assert "\"'=HYPERLINK" in as_csv
    assert ",-1234.50," in as_csv
    world.command("export", "invoices", "--format", "xlsx", "--out", tmp_path / "out.xlsx")
    assert name in CalamineWorkbook.from_path(tmp_path / "out.xlsx").get_sheet_by_index(0).to_python()[1]
    for content in (as_csv, (tmp_path / "out.xlsx").read_bytes()):
        assert [(row[:3], row[5]) for row in read(content)] == [(("007", "0042", name), -123450)]


def test_a_stray_byte_in_utf_8_is_named_and_garbles_nothing():
    with pytest.raises(Refusal, match="UTF-8, but line 4 is not"):
        read(CLEAN.encode() + "R-3;1;Jörg;2026-12-01;2026-12-15;1.00\n".encode("cp1252"))
