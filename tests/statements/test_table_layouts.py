"""Layouts of banks' tables in which a row, a balance or an account number is easily taken for something else."""

from datetime import date

import pytest

from shared.banking.statements.reading import read_statements
from shared.banking.statements.tables.questions import Question
from shared.banking.statements.tables.reading import AccountFacts
from shared.core.errors import Refusal
from shared.tables.reading import Options

COLLECTIVE = """Datum;Buchungstext;Betrag Detail;Belastung;Gutschrift;Saldo
02.03.2026;Miete;;40.00;;60.00
03.03.2026;Sammelgutschrift;;;30.00;90.00
;Jan Berg RE-1;10.00;;;
;Eva Lind RE-2;{second};;;
04.03.2026;Spesen;;1.00;;89.00
"""


def read(table):
    (statement,) = read_statements(table.encode())
    return statement


@pytest.mark.parametrize(
    ("table", "moved"),
    [
        pytest.param(
            "2026-03-02;Jan;100.00;5.00\n2026-03-03;Rent;105.00;-2.00\n2026-03-04;Eva;103.00;1.00",
            [5, -2, 1],
            id="the balance before each row",
        ),
        pytest.param(
            "20260302\t10,00\t7,00\t-3,00\tHuur\n20260304\t7,00\t16,00\t9,00\tJan",
            [-3, 9],
            id="the balances before and after",
        ),
        pytest.param(
            "2026-03-20;01-03-2026;Firma;PLN;50,00;53,00\n"
            "14-03-2026;14-03-2026;Jan;;5,00;55,00\n15-03-2026;15-03-2026;Czynsz;;-2,00;53,00",
            [5, -2],
            id="a summary in place of headings",
        ),
        pytest.param(
            ";Data;;Detalii;Debit;Credit\n02 martie 2026;;Chirie;2,00;;\n03 iunie 2026;;Incasare;;5,00;",
            [-2, 5],
            id="headings one cell to the right, and Romanian months",
        ),
        pytest.param(
            "Kiosk;2026-03-04;-;-9,00;-\nHyra;2026-03-03;2026-03-04;-2,00;13,00\nJan;2026-03-02;2026-03-02;5,00;15,00",
            [-2, 5],
            id="a reserved amount without a balance or a second date",
        ),
        pytest.param("Date;Montant(EUROS);Montant(FRANCS)\n20/03/2026;-2,00;-13,12", [-2], id="euros beside francs"),
        pytest.param("Ημερομηνία;Ποσό;Πρόσημο ποσού\n20/03/2026;2,00;Χ\n21/03/2026;5,00;Π", [-2, 5], id="Greek marks"),
    ],
)
def test_layouts_that_need_no_question(table, moved):
    assert [line.amount for line in read(table).lines] == [amount * 100 for amount in moved]


def test_a_collective_booking_is_split_if_its_parts_add_up():
    statement = read(COLLECTIVE.format(second="20.00"))

    parts = [(line.amount, line.booking_amount, line.remittance) for line in statement.lines[1:3]]
    assert parts == [(1000, 3000, "Jan Berg RE-1"), (2000, 3000, "Eva Lind RE-2")]
    assert (statement.opening_balance, statement.closing_balance, statement.warnings) == (10000, 8900, [])


def test_a_collective_booking_stays_whole_and_keeps_the_texts_if_they_do_not():
    whole = read(COLLECTIVE.format(second="19.00")).lines[1]

    assert (whole.amount, whole.remittance) == (3000, "Sammelgutschrift Jan Berg RE-1 Eva Lind RE-2")


def test_a_reserved_amount_does_not_lend_its_text_to_the_booking_above():
    statement = read(
        "Data transakcji;Data księgowania;Tytuł;Kwota;Kwota blokady\n"
        "2026-03-02;2026-03-02;FV 17;5,00;\n2026-03-03;;Sklep 18;;-2,00"
    )

    assert ([line.remittance for line in statement.lines], statement.layout.pending) == (["FV 17"], 1)


def test_our_national_account_number_is_not_taken_for_the_payer_s():
    table = "Date,Account Number,Text,Debit,Credit\n2026-03-02,12345678,Jan,,5.00\n2026-03-03,12345678,Rent,2.00,"

    assert [line.iban for line in read(table).lines] == [None, None]


def test_names_under_compound_headings_and_texts_in_apostrophes():
    (line,) = read("Datum;Betrag;Auftraggebername;Empfängername;Text\n02.03.2026;+5,00;Jan Berg;Acme;'RE-1'").lines

    assert (line.name, line.remittance) == ("Jan Berg", "RE-1")


def test_a_card_statement_with_a_negative_repayment_is_asked_about():
    table = b"Date,Description,Amount\n2026-03-02,Rail ticket,19.00\n2026-03-03,PAYMENT - THANK YOU,-50.00"

    with pytest.raises(Question, match="What does a minus mean"):
        read_statements(table)
    (statement,) = read_statements(table, Options(answers={"signs": "reversed"}))
    assert [line.amount for line in statement.lines] == [-1900, 5000]


def test_european_money_on_several_days_of_one_month_puts_the_day_first():
    table = "Date,Amount,Currency\n05/11/2026,5.00,EUR\n06/11/2026,-2.00,EUR"

    assert read(table).lines[0].booking_date == date(2026, 11, 5)
    for unclear in (table.replace("EUR", "USD"), table.replace("06/11", "05/12")):
        with pytest.raises(Question, match="day or the month"):
            read(unclear)


def test_without_a_currency_the_account_s_shows_that_days_of_one_month_come_first():
    table = b"Date,Amount\n05/11/2026,5.00\n06/11/2026,-2.00"

    (statement,) = read_statements(table, None, lambda named: AccountFacts(currency="GBP"))
    assert statement.lines[0].booking_date == date(2026, 11, 5)
    with pytest.raises(Question, match="day or the month"):
        read_statements(table, None, lambda named: AccountFacts(currency="USD"))
    assert read("Date;Libellé;Débit;Crédit\n05/11/2026;Loyer;2,00;").lines[0].booking_date == date(2026, 11, 5)


def test_a_list_with_both_sides_of_each_transfer_gives_our_side():
    table = (
        "Status,Direction,Finished on,Source fee amount,Source name,Source amount (after fees),Source currency,"
        "Target name,Target amount (after fees),Target currency,Reference\n"
        "COMPLETED,IN,2026-03-02 10:00:00,0.40,Jan Berg,86.0,GBP,Acme,100.0,EUR,RE-1\n"
        "COMPLETED,OUT,2026-03-03 10:00:00,0.50,Acme,20.00,EUR,Hosting Inc,22.00,USD,Server\n"
        "CANCELLED,OUT,2026-03-03 11:00:00,,Acme,7.00,EUR,Taxi,7.00,EUR,\n"
        "COMPLETED,NEUTRAL,2026-03-04 10:00:00,0.10,Acme,10.00,EUR,Acme,9.40,CHF,\n"
        "Total,,,1.00,,123.00,,,138.40,,\n"
    )

    euros, francs = read_statements(table.encode())

    assert [(x.amount, x.name) for x in euros.lines] == [(10000, "Jan Berg"), (-2050, "Hosting Inc"), (-1010, "Acme")]
    assert (euros.lines[0].remittance, euros.lines[1].effective_amount) == ("RE-1", 2000)
    assert (francs.currency, [line.amount for line in francs.lines]) == ("CHF", [940])
    with pytest.raises(Refusal, match="Row 2 does not show"):
        read(table.replace(",IN,", ",SIDEWAYS,"))


@pytest.mark.parametrize(
    ("row", "name", "text"),
    [
        ("2026-03-02,Jan Berg,RE-1, RE-2,5.00,5.00", "Jan Berg", "RE-1, RE-2"),
        ("2026-03-02,Berg, Jan,1001,5.00,5.00", "Berg, Jan", "1001"),
    ],
)
def test_a_comma_without_quotes_stays_in_its_text(row, name, text):
    first, _second = read(f"Date,Name,Reference,Amount,Balance\n{row}\n2026-03-03,Stein,Rent,-2.00,3.00").lines

    assert (first.amount, first.name, first.remittance) == (500, name, text)


@pytest.mark.parametrize("amount", ["1,250.00", "12,50"])
def test_half_an_amount_is_never_joined_to_a_text(amount):
    with pytest.raises(Refusal, match=r"Row 2.*more cells"):
        read(f"Date,Text,Amount,Balance\n2026-03-02,Jan,{amount},9.00\n2026-03-03,Rent,-2.00,7.00\n")


def test_money_in_and_money_out_may_each_have_their_currency():
    statement = read("Date;Debit;Debit currency;Credit;Credit currency\n2026-03-02;2.00;CHF;;\n2026-03-03;;;5.00;CHF")

    assert [(line.amount, line.currency) for line in statement.lines] == [(-200, "CHF"), (500, "CHF")]


def test_positive_purchases_by_card_are_asked_about_and_states_are_found_by_their_values():
    table = (
        b"Date,Merchant,Amount,Q\n2026-03-02,Rail,19.00,BOOKED\n2026-03-03,Inn,8.00,PENDING\n2026-03-04,Bar,1.00,ODD"
    )

    with pytest.raises(Question, match="Which states"):
        read_statements(table)
    with pytest.raises(Question, match="Most payments by card"):
        read_statements(table, Options(answers={"mark:ODD": "pending"}))
    (statement,) = read_statements(table, Options(answers={"mark:ODD": "pending", "signs": "reversed"}))
    assert [line.amount for line in statement.lines] == [-1900]


@pytest.mark.parametrize(
    "table",
    [
        "Data operacji,Kwota,Opis,,\n2026-03-02,+5.00,Przelew,Nazwa nadawcy: Jan Berg,Tytuł: RE-1",
        "Datum;Betrag;Referenz;Betreff\n02.03.2026;+5,00;Jan Berg DE02120300000000202051;RE-1",
        "Date;Montant;Libellés\n02.03.2026;+5,00;Virement De: Jan Berg - BE71096123456769 Communication: RE-1",
        "02-03-2026,NL02ABNA0123456789,NL91ABNA0417164300,Jan Berg,+5.00,'RE-1'",
    ],
)
def test_a_payer_without_a_column_of_that_name(table):
    (line,) = read(table).lines

    assert (line.name, "RE-1" in line.remittance) == ("Jan Berg", True)


def test_we_are_not_the_other_party_where_its_columns_are_empty():
    (line,) = read("Dato;Fra konto;Avsender;Til konto;Mottaker;Beløp\n02.03.2026;1234 56 78901;Acme;;;-5,00").lines

    assert (line.name, line.iban) == (None, None)


def test_a_balance_that_bears_out_two_columns_leaves_no_question_about_the_types():
    table = "2026-03-02,Credit,,9.00,9.00\n2026-03-03,Withdrawal,2.00,,7.00\n2026-03-04,Visa,1.00,,6.00"

    assert [line.amount for line in read(table).lines] == [900, -200, -100]
