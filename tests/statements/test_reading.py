"""Reading by the standards, beyond the samples."""

from datetime import date

import pytest
from lxml import etree

from sandbox.transfers import Transfer, camt
from shared.banking.statements.reading import read_statements
from shared.core.errors import Refusal
from shared.tables.reading import Options
from tests.support.needs import shared_file
from tests.support.statements import instructed, zipped

IBAN, OTHER, DAY = "DE89370400440532013000", "NL91ABNA0417164300", date(2026, 3, 2)
ONE = camt(IBAN, DAY, [Transfer("12.50", "Für März", "Zoë Weiß", OTHER, reference="R1")])


def lines(content, options=None):
    (statement,) = read_statements(content if isinstance(content, bytes) else content.encode(), options)
    return statement.lines


@pytest.mark.parametrize("kind", ["052", "053", "054"])
def test_the_sample_statements_follow_the_schema(kind):
    schema = etree.XMLSchema(file=str(shared_file(f"specs/iso20022/camt.{kind}.001.08.xsd")))

    schema.assertValid(etree.fromstring(camt(IBAN, DAY, [Transfer("1.00", "Text", "Name", OTHER)], kind=kind)))


@pytest.mark.parametrize(
    "content",
    [
        *(ONE.replace(b"001.08", b"001.%02d" % version) for version in (1, 2, 13)),
        ONE.replace(b' xmlns="', b' xmlns:other="'),
        ONE.replace(b"<", b"<c:").replace(b"<c:/", b"</c:").replace(b"<c:?", b"<?").replace(b"xmlns=", b"xmlns:c="),
        ONE.replace(b"<Sts><Cd>BOOK</Cd></Sts>", b"<!-- booked --><Sts> BOOK </Sts>"),
        ONE.replace(b"<Document", b"<Envelope><Document").replace(b"</Document>", b"</Document></Envelope>"),
        b"\xef\xbb\xbf" + ONE,
        b"\r\n " + ONE,
        ONE.decode().encode("utf-16"),
        ONE.decode().encode("cp1252"),
        zipped(**{"days/b.xml": ONE, "__MACOSX/._b.xml": b"\0\5", "print.pdf": b"%PDF"}),
    ],
    ids=range(12),
)
def test_versions_prefixes_and_encodings_read_alike(content):
    (line,) = lines(content)

    assert (line.amount, line.booking_date, line.remittance, line.name, line.iban, line.end_to_end_id) == (
        (1250, DAY, "Für März", "Zoë Weiß", OTHER, None)
    )


def test_a_batch_gives_its_details():
    batch = Transfer("429.56", details=[Transfer("329.56", "first"), Transfer("100.00", "second")])

    assert [(line.amount, line.remittance) for line in lines(camt(IBAN, DAY, [batch]))] == [
        (32956, "first"),
        (10000, "second"),
    ]


def test_details_that_do_not_add_up_stay_one_item_without_their_texts():
    batch = Transfer("429.56", details=[Transfer("329.56", "first"), Transfer("99.00", "second")])

    (statement,) = read_statements(camt(IBAN, DAY, [batch]))

    assert [(line.amount, line.transactions, line.remittance) for line in statement.lines] == [(42956, 2, None)]
    assert "do not add up" in statement.warnings[0]


def test_a_batch_of_returns_is_split_with_each_fee():
    returns = [
        Transfer("-50.00", "a", more=instructed("50.00", "3.00")),
        Transfer("-20.00", "b", more=instructed("20.00", "3.00")),
    ]

    found = lines(camt(IBAN, DAY, [Transfer("-76.00", details=returns)]))

    assert [(line.amount, line.effective_amount, line.charges) for line in found] == [
        (-5300, 5000, 300),
        (-2300, 2000, 300),
    ]


def test_a_fee_on_a_whole_batch_becomes_an_item_of_its_own():
    batch = camt(IBAN, DAY, [Transfer("29.00", details=[Transfer("10.00", "a"), Transfer("20.00", "b")])])
    charged = batch.replace(
        b"<NtryDtls>", b'<Chrgs><TtlChrgsAndTaxAmt Ccy="EUR">1.00</TtlChrgsAndTaxAmt></Chrgs><NtryDtls>'
    )

    assert [line.amount for line in lines(charged)] == [1000, 2000, -100]


@pytest.mark.parametrize(
    ("booked", "more", "effective"),
    [
        ("-1526.00", instructed("1500.00", "26.00"), 150000),
        ("1474.00", instructed("1500.00", "26.00"), 150000),
        ("1500.00", instructed("1500.00", "26.00"), None),
        ("1474.00", instructed("1500.00", "26.00", "USD"), None),
        ("1400.00", instructed("1500.00", "26.00"), None),
    ],
)
def test_the_effective_amount_is_set_only_where_the_charges_explain_the_difference(booked, more, effective):
    assert lines(camt(IBAN, DAY, [Transfer(booked, more=more)]))[0].effective_amount == effective


def mt940(*rows, opening="C260301EUR0,", closing="C260302EUR0,"):
    return "\r\n".join([":20:X", f":25:{IBAN}EUR", ":28C:1/1", f":60F:{opening}", *rows, f":62F:{closing}", "-"])


@pytest.mark.parametrize(
    "narrative",
    [
        f"166?00GUTSCHRIFT?20EREF+E-1?21SVWZ+Rechnung 4711?31{OTHER}?32Jan de Vries",
        f"/EREF/E-1//CNTP/{OTHER}/ABNANL2A/Jan de Vries///REMI/US\r\nTD//Rechnung 4711/",
        f"/TRTP/SEPA OVERBOEKING/IBAN/{OTHER}/BIC/ABNANL2A/NAME/Jan de Vries/REMI/Rechnung 4711/EREF/E-1",
        f"020~00TRANSFER~20EREF+E-1~21SVWZ+Rechnung 4711~32Jan de Vries~38{OTHER}",
    ],
)
def test_mt940_dialects(narrative):
    content = "{1:F01BANK}{2:O940}{4:\r\n" + mt940(":61:2603020302C12,5NTRFNONREF//B1", f":86:{narrative}") + "}"

    (statement,) = read_statements(content.encode())
    (line,) = statement.lines

    assert statement.account == IBAN
    assert (line.amount, line.name, line.iban, line.remittance, line.end_to_end_id, line.bank_reference) == (
        (1250, "Jan de Vries", OTHER, "Rechnung 4711", "E-1", "B1")
    )


def test_mt940_rows_that_are_padded_with_spaces_read_alike():
    rows = [":61:2603020302C12,5NTRFNONREF", f":86:/REMI/{'Rechnung 41':>54} ", "42/NAME/Jan de Vr", "ies"]
    padded = "\r\n".join(row.ljust(80) for row in mt940(*rows).splitlines())

    assert lines(padded) == lines(mt940(*rows))
    assert (lines(padded)[0].remittance, lines(padded)[0].name) == ("Rechnung 41 42", "Jan de Vries")


def test_mt940_reversals_new_year_and_return_fees():
    returned = ":86:109?00RUECKLASTSCHRIFT?20EREF+E-1?21OAMT+50,00?22COAM+3,00?34906"
    found = lines(mt940(":61:2512310102RD1,NRTI", ":61:2601021231RCR2,NRTI", ":61:260102DR53,00NRTI", returned))

    assert [(line.amount, line.booking_date) for line in found[:2]] == [
        (100, date(2026, 1, 2)),
        (-200, date(2025, 12, 31)),
    ]
    assert (found[2].effective_amount, found[2].charges, found[2].return_reason) == (5000, 300, "AM04")


@pytest.mark.parametrize(
    "table",
    [
        f"Girokonto;{IBAN}\nKontostand vom 03.03.2026:;1.000,00 €\n\n"
        "Buchungsdatum;Wertstellung;Status;Zahlungspflichtige*r;Zahlungsempfänger*in;Verwendungszweck;IBAN;Betrag (€)\n"
        f"03.03.26;;Vorgemerkt;Wir;Laden;Karte;;-5\n02.03.26;02.03.26;Gebucht;Jan;Wir;Nr 7;{OTHER};1.234,5\n"
        "02.03.26;02.03.26;Gebucht;Wir;Post;Porto;;-2",
        '"Datum","Naam / Omschrijving","Rekening","Tegenrekening","Af Bij","Bedrag (EUR)","Mededelingen"\n'
        f'"20260302","Jan","{IBAN}","{OTHER}","Bij","1234,50","Nr 7"\n'
        f'"20260302","Post","{IBAN}","","Af","2,00","Porto"',
        f"IBAN: {IBAN}\nDate,Counterparty,Counterparty IBAN,Reference,Money in,Money out\n"
        f'2026-03-02,Jan,{OTHER},Nr 7,"1,234.50",\n2026-03-02,Post,,Porto,,2.00\n2026-03-02,Closing balance,,,99.00,',
    ],
    ids=["preamble", "direction column", "two amount columns"],
)
def test_banks_tables(table):
    (statement,) = read_statements(table.encode("cp1252"))

    assert (statement.account, statement.currency) == (IBAN, "EUR")
    assert [(x.amount, x.booking_date, x.name, x.iban, x.remittance) for x in statement.lines] == [
        (123450, DAY, "Jan", OTHER, "Nr 7"),
        (-200, DAY, "Post", None, "Porto"),
    ]


def test_an_unknown_table_is_read_once_its_columns_are_assigned():
    options = Options({"booking_date": "Wann", "amount": "Wieviel", "remittance": "Wofür"}, "dmy")

    (line,) = lines("Wann,Wieviel,Wofür\n02/03/2026,7.00,Nr 7", options)

    assert (line.amount, line.booking_date, line.remittance) == (700, DAY, "Nr 7")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b" \n", "empty"),
        (ONE[:-200], "cut off"),
        (zipped(a=ONE)[:-30], "zip file cannot be read"),
        (zipped(**{"a.xml": ONE, "b.xml": ONE[:-200]}), "b.xml: The file is cut off"),
        (mt940(":61:260302C1,NTRF").encode()[:-24], "no closing balance"),
        (mt940(":61:soon").encode(), "Line 5: “soon” is not a booking"),
        (b"%PDF-1.7", "PDF"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\x0dIHDR\x01\x02", "no bank statement"),
        (b"Dear customer,\nthank you.", "no bank statement"),
        (b"number,date,due_date,amount\n1,2026-03-02,2026-03-09,5.00", "list of invoices"),
        (b'<Document xmlns="urn:iso:std:iso:20022:tech:xsd:pain.008.001.08"/>', "pain.008"),
        (ONE.replace(b"<Document", b'<!DOCTYPE d [<!ENTITY e "x">]><Document').replace(b"R1", b"&e;"), "document type"),
        (ONE.replace(b"12.50", b"12.505"), "Line 5: 12.505 has more decimal places"),
        (ONE.replace(b"12.50", b"twelve"), "not an amount"),
        (ONE.replace(b"CRDT", b""), "neither as credit nor as debit"),
        (ONE.replace(b"2026-03-02", b"2026-02-30"), "not a date"),
        (b"Buchungstag;Betrag;Text\n02.03.2026;1,00;a\n02.03.2026;12", "cut off or damaged at line 3"),
        (b"Date,Amount\n02/03/2026,1.00", "ambiguous"),
        (b"Buchungstag;Betrag\n02.03.2026;1,00\n02.03.2026;viel", "Row 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(content, cause):
    with pytest.raises(Refusal, match=cause):
        read_statements(content)


RUNNING = ["Buchungstag;Betrag;Saldo", "04.03.2026;-5,00;1.025,00", "03.03.2026;20,00;1.030,00"]
RUNNING += ["03.03.2026;4,00;1.010,00", "02.03.2026;6,00;1.006,00"]
PLAIN = [row.rpartition(";")[0] for row in RUNNING]


@pytest.mark.parametrize(
    "rows",
    [
        RUNNING,
        [RUNNING[0], *RUNNING[:0:-1]],
        ["Anzahl Umsätze:;4", "Anfangssaldo;1.000,00 EUR", "Endsaldo;1.025,00 EUR", *RUNNING],
        ["Neuer Kontostand;1.025,00 EUR", *PLAIN, "Alter Kontostand;1.000,00 EUR", "Anzahl Buchungen;4"],
    ],
)
def test_a_table_s_balances_are_read(rows):
    (statement,) = read_statements("\n".join(rows).encode())

    assert (statement.opening_balance, statement.closing_balance, statement.warnings) == (100000, 102500, [])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["Number of transactions: 4", *PLAIN[:-1]], "announces 4 rows and has 3"),
        (["Anzahl Umsätze;4", PLAIN[0]], "announces 4 rows and has 0"),
        (["Anfangssaldo;1.000,00", *RUNNING[:-1]], "stop €6.00 away"),
    ],
)
def test_a_table_that_is_cut_between_rows_is_refused_where_it_says_more(rows, cause):
    with pytest.raises(Refusal, match=cause):
        lines("\n".join(rows) + "\n")


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        (["Neuer Kontostand;1.025,00 EUR", *PLAIN[:-1]], "may be cut off"),
        (["Anfangssaldo;1.000,00", "Endsaldo;1.025,00", *PLAIN[:-1]], "off by €6.00"),
        (RUNNING[:2] + RUNNING[3:], "rows are missing"),
    ],
)
def test_a_table_that_may_lack_rows_gets_a_warning(rows, warning):
    (statement,) = read_statements("\n".join(rows).encode())

    assert warning in statement.warnings[0]


@pytest.mark.parametrize(
    ("name", "encoding", "iban"),
    [
        ("Иван Петров", "cp1251", ""),
        ("Νίκος", "cp1253", ""),
        ("Wałęsa", "cp1250", ""),
        ("Łukasz", "cp1250", ""),
        ("ООД", "cp1251", "BG80BNBG96611020345678"),
        ("Άννα", "iso8859_7", "GR1601101250000000012300695"),
        ("Gdańsk", "cp1250", "PL61 1090 1014 0000 0712 1981 2874"),
        ("opłata", "cp852", "PL61109010140000071219812874"),
        ("Kučera", "cp1250", "CZ6508000000192000145399"),
        ("Müller", "cp1252", "BG80BNBG96611020345678"),
        ("Muñoz", "cp1252", IBAN),
        ("Müller", "mac_roman", IBAN),
        ("Müller", "cp850", IBAN),
        ("Wałęsa", "cp1250", IBAN),
    ],
)
def test_one_word_in_a_legacy_code_page_is_read(name, encoding, iban):
    (line,) = lines(f"Date;Amount;Counterparty;IBAN\n2026-03-02;1.00;{name};{iban}".encode(encoding))

    assert line.name == name


@pytest.mark.parametrize("rest", ["12", "1250,", "1250,0", "1.250", "1.25"])
def test_a_table_that_is_cut_inside_its_last_amount_is_refused(rest):
    with pytest.raises(Refusal, match="cut off or damaged at line 6"):
        lines("\n".join([*PLAIN, f"01.03.2026;{rest}"]))


def test_a_last_amount_without_decimals_is_whole_before_a_line_end_or_beneath_others_like_it():
    assert lines("\n".join([*PLAIN, "01.03.2026;12\n"]))[-1].amount == 1200
    assert lines("\n".join([*PLAIN, "01.03.2026;7,5", "01.03.2026;12"]))[-1].amount == 1200


def test_a_total_beneath_a_table_is_passed_over():
    assert len(lines("\n".join([*PLAIN, "Summe;25,00"]))) == 4
