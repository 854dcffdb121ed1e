"""Banks' tables are read right or asked about. The right values in tests/cases/bank are model-labelled."""

import csv
import io
import json
from datetime import date
from decimal import Decimal
from pathlib import Path
from random import Random

import pytest

from shared.banking.statements.reading import read_statements
from shared.banking.statements.tables.body import find_body
from shared.banking.statements.tables.questions import Question
from shared.banking.statements.tables.reading import AccountFacts
from shared.core.errors import Refusal
from shared.tables.reading import Options
from tests.support.needs import shared_file

CASES = Path(__file__).parents[1] / "cases" / "bank"
OURS, THEIRS = "DE89370400440532013000", "DE02120300000000202051"


def lines(content, currency="EUR", **options):
    content = content.encode() if isinstance(content, str) else content
    read = read_statements(content, Options(**options), lambda named: AccountFacts(OURS, currency))
    return [line for statement in read for line in statement.lines]


def amounts(content, **options):
    return [line.amount for line in lines(content, **options)]


@pytest.mark.parametrize(
    ("name", "moved", "first"),
    [
        ("sign-column-dk", [10000, -25000], {"name": "Ruta Petraite", "remittance": "RE-2026-0001"}),
        ("sign-column-unknown", [10000, -25000], {"name": "Femke de Boer", "iban": "NL91ABNA0417164300"}),
        ("sign-column-unnamed", [10000, -25000], {"name": "Paula Renner"}),
        ("negative-in-debit-column", [-20000, 20000, 10000, -10000], {}),
        ("fee-column", [-10150, -999], {"charges": 150, "effective_amount": 10000}),
        ("currency-column-unknown", [10000], {"currency": "CHF"}),
        ("dkb-thousands", [100000], {"name": "Paula Renner", "iban": THEIRS}),
        ("qonto", [10000], {"name": "Paula Renner", "iban": None, "remittance": "RE-2026-0001"}),
        ("footer", [10000, -1900], {"currency": "CHF"}),
        ("no-headings", [10000, -25000], {"name": "Paula Renner"}),
        ("pending-italian", [10000], {"remittance": "Bonifico SEPA Italia Ord: Paola Neri Info: RE-2026-0001"}),
        ("rabobank-reference", [10000], {"creditor_reference": "7000000020260001"}),
        ("own-iban-as-payer", [10000], {"iban": None}),
    ],
)
def test_cases(name, moved, first):
    read = lines((CASES / f"{name}.csv").read_bytes())

    assert [line.amount for line in read] == moved
    assert {field: getattr(read[0], field) for field in first} == first


def test_a_table_without_a_currency_has_the_account_s():
    assert lines((CASES / "no-currency.csv").read_bytes(), "CHF")[0].currency == "CHF"
    assert lines("Date;Amount;Text\n2026-03-02;-1,50 kr;a", "NOK")[0].currency == "NOK"


@pytest.mark.parametrize(
    ("table", "moved"),
    [
        # Balances decide between readings, whatever the headings say.
        ("Date;Balance;Amount\n2026-03-02;5.00;105.00\n2026-03-03;-2.00;103.00\n2026-03-04;1.00;104.00", [5, -2, 1]),
        ("Date;X;Amount;Balance\n2026-03-02;P;5.00;5.00\n2026-03-03;Q;2.00;3.00\n2026-03-04;P;1.00;4.00", [5, -2, 1]),
        ("Date;Amount;Fee;Balance\n2026-03-02;-5.00;1.00;95.00\n2026-03-03;-3.00;1.00;92.00", [-5, -3]),
        ("Date;Amount;Balance\n2026-03-02;500;5.00\n2026-03-03;-200;3.00", [5, -2]),
        ("Date;Gross;Fee;Net\n2026-03-02;10.00;-1.00;9.00", [9]),
        ("Date;Amount;Net amount\n2026-03-02;-119.00;-100.00", [-119]),
        ("Date;Original amount;Amount;Text\n2026-03-02;-9.00;-8.00;Hotel", [-8]),
        ("Date;Text;Amount;\n2026-03-02;Shop;5.00;\n2026-03-03;Thank you;9.00;CR", [-5, 9]),
        ("Date;Text;Amount\n2026-03-02;Shop;5.00 DR\n2026-03-03;Jan;9.00 CR", [-5, 9]),
        ("Datum;Betrag;S/H\n02.03.2026;-5,00;S\n03.03.2026;9,00;H", [-5, 9]),
        ("Ημερομηνία;Περιγραφή;Χρέωση;Πίστωση\n02/03/2026;α;5,00;\n03/03/2026;β;;9,00", [-5, 9]),
        ("Datum;Valuta;Text;Betrag\n;04.03.2026;Karte;-1,00\n02.03.2026;02.03.2026;Miete;-5,00", [-5]),
        (
            "Date;Text;Amount\n2026-03-01;Opening balance;7.00\n2026-03-02;Shop;-5.00\n2026-03-02;Closing balance;2.00",
            [-5],
        ),
        ("Date;Payer;Text;Amount\n2026-03-02;Jan Berg;Closing balance;5.00\n2026-03-02;Eva Lind;Total;-2.00", [5, -2]),
    ],
)
def test_kinds_of_tables(table, moved):
    assert amounts(table) == [amount * 100 for amount in moved]


@pytest.mark.parametrize(
    ("table", "keys", "answer", "moved"),
    [
        ((CASES / "cents.csv").read_text(), ["unit"], {"answers": {"unit": "cents"}}, [10000, -1999]),
        (
            "Date;Amount;Way\n2026-03-02;5.00;P\n2026-03-03;2.00;Q",
            ["mark:P", "mark:Q"],
            {"answers": {"mark:P": "in", "mark:Q": "out"}},
            [500, -200],
        ),
        (
            "Datum;Umsatzart;Betrag\n02.03.2026;Gutschrift;5,00\n03.03.2026;Dauerauftrag;2,00",
            ["mark:Dauerauftrag"],
            {"answers": {"mark:Dauerauftrag": "out"}},
            [500, -200],
        ),
        ("2026-03-02;Jan;5.00;\n2026-03-03;Rent;;2.00", ["column:credit"], {"columns": {"credit": "C"}}, [500, -200]),
        ("2026-03-02;Jan;-5.00;7.50", ["column:amount"], {"columns": {"amount": "3"}}, [-500]),
        ("2026-03-02;Jan;5.00", ["signs"], {"answers": {"signs": "reversed"}}, [-500]),
        ("Date;Amount;Fee\n2026-03-02;-5.00;1.00", ["fees"], {"answers": {"fees": "extra"}}, [-600]),
        ("Date;Amount\n2026-03-02;-1.500", ["decimal"], {"decimal": ","}, [-150000]),
        (
            "Date;Amount;Status\n2026-03-02;5.00;Booked\n2026-03-03;-2.00;Parked",
            ["mark:Parked"],
            {"answers": {"mark:Parked": "pending"}},
            [500],
        ),
    ],
)
def test_what_stays_open_is_one_question(table, keys, answer, moved):
    with pytest.raises(Question) as asked:
        lines(table)

    assert asked.value.keys == keys
    assert amounts(table, **answer) == moved


def test_amounts_without_any_sign_are_not_taken_in_silence():
    (statement,) = read_statements(b"Date;Amount;Text\n2026-03-02;5.00;RE-1\n2026-03-03;2.00;RE-2")
    assert "No amount has a sign" in statement.warnings[0]
    with pytest.raises(Question, match="has a sign"):
        lines("Date;Amount;Balance\n2026-03-02;5.00;5.00\n2026-03-03;2.00;3.00\n2026-03-04;1.00;4.00")


def test_a_text_may_run_on_in_further_cells_and_rows():
    table = "Date;Amount;Text\n2026-03-02;5.00;Invoice;RE-1\n;;and RE-2\n2026-03-03;-2.00;Rent\n\nNo statement."

    assert [line.remittance for line in lines(table)] == ["Invoice RE-1 and RE-2", "Rent"]


def test_the_order_of_the_rows_shows_the_order_of_day_and_month():
    table = "Date;Amount\n03/11/2026;-1.00\n04/02/2026;-1.00\n04/09/2026;-1.00"

    assert lines(table)[0].booking_date == date(2026, 3, 11)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("Date,Amount,Text\n2026-03-02,100,50,Jan\n2026-03-03,-2,00,Rent\n", "more cells"),
        ("Date;Amount;Text\n2026-03-02;5.00;Jan\n;2.00;Eva\n2026-03-04;-1.00;Rent\n", "Row 3.*empty"),
        ("Date;Amount;Text\n2026-03-02;5.00;Jan\n9999-12-31;2.00;Eva\n", "Row 3.*not a date"),
        ("Date;Amount;Text\n2026-03-02;99999999999999999999.00;Jan\n", "too large"),
        ("Date;Amount;Text\n2026-03-02;5.00;Jan\n\nDate;Text;Debit;Credit\n2026-03-02;Shop;1.00;\n", "Another table"),
    ],
)
def test_what_would_be_misread_is_refused(table, cause):
    with pytest.raises(Refusal, match=cause):
        lines(table, answers={"unit": "whole"})


def samples():
    folder = shared_file("samples/bank-tables/expected.json").parent
    return [(folder / name, right) for name, right in json.loads((folder / "expected.json").read_text()).items()]


def test_the_banks_own_files_give_their_sums():
    asked = []
    for path, right in samples():
        try:
            read = lines(path.read_bytes(), right.get("currency", "EUR"))
        except Question:
            asked.append(path.name)
            read = lines(path.read_bytes(), answers={"unit": "cents"})
        assert (len(read), sum(line.amount for line in read)) == (right["count"], Decimal(right["sum"]) * 100), (
            path.name
        )
        assert all(line.remittance or line.name for line in read), path.name
        assert "currency" not in right or {line.currency for line in read} == {right["currency"]}
    assert asked == ["de-kontist.csv"]


def test_with_headings_blank_garbled_or_shuffled_a_file_is_read_right_or_asked_about():
    random, read_right = Random(1), 0
    for path in (path for path, _right in samples() if path.suffix == ".csv"):
        body = find_body(path.read_bytes(), Options())
        right = amounts(path.read_bytes(), answers={"unit": "cents"})
        headings = body.headings
        for changed in (
            [""] * len(headings),
            [f"q{h[::-1]}q" for h in headings],
            random.sample(headings, len(headings)),
        ):
            text = io.StringIO()
            csv.writer(text, delimiter=body.separator).writerows(
                [*body.above, changed, *(row for _n, row in body.rows)]
            )
            try:
                assert amounts(text.getvalue()) == right, (path.name, changed)
                read_right += 1
            except Question:
                continue
    assert read_right >= 30
