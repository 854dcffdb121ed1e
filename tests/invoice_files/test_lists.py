"""Invoice lists are read by what they mean: right, or with a question, and never wrong in silence."""

from datetime import date
from decimal import Decimal
from types import SimpleNamespace

import pytest

from shared.billing.file_contents import IGNORE
from shared.billing.invoice_files import read_invoice_file, remember_list_layout
from shared.billing.lists.fields import FIELDS
from shared.billing.lists.reading import read_list
from shared.billing.terms import DiscountTier, TaxLine
from shared.ledger.accounts import Customer, PaymentMethod
from shared.ledger.entities import find_entity
from shared.tables.reading import Options, read_table
from tests.invoice_files.vendor_lists import LISTS
from tests.support.needs import ROOT

ENTITY = SimpleNamespace(currency="EUR", payment_days=14)


def read(content, **options):
    return read_list(
        read_table(content.encode() if isinstance(content, str) else content, FIELDS, Options(**options)), ENTITY
    )


def listed(headings, *rows):
    """A list whose rows give the number and the further columns. All have one customer and one date."""
    lines = (row.replace(";", ";Sample Ltd;2026-11-15;", 1) for row in rows)
    return "\n".join([f"Invoice no;Customer;Date;{headings}", *lines])


def owed(contents):
    contents.check()
    assert contents.doubts == []
    return {read.invoice.number: read.invoice.outstanding / 100 for read in contents.invoices}


@pytest.mark.parametrize(
    ("name", "total", "invoices", "left_out"),
    [
        ("lexoffice", 1466, 4, ["RE9204"]),
        ("total-and-balance", 1230, 2, ["9803", "9804"]),
        ("datev-soll-haben", 1071, 2, []),
        ("datev-opos", 1466, 3, []),
        ("sevdesk", 1585, 2, []),
        ("exact-nl", 1415, 2, []),
        ("french", 1400, 2, []),
        ("odoo", 1415, 2, []),
        ("quickbooks", 1445, 2, []),
        ("xero", 1230, 2, []),
    ],
)
def test_the_cases_give_what_is_owed(name, total, invoices, left_out):
    contents = read((ROOT / f"tests/cases/invoices/{name}.csv").read_bytes())
    assert (sum(owed(contents).values()), len(contents.invoices)) == (total, invoices)
    assert [item.number for item in contents.left_out] == left_out


@pytest.mark.parametrize("vendor", LISTS)
def test_further_vendors_lists_give_what_is_owed(vendor):
    total, content = LISTS[vendor]
    contents = read(content)
    if vendor == "dolibarr":  # Its status is a number, which only the user can interpret.
        assert "État facture" in contents.doubts.pop().message
    assert sum(owed(contents).values()) == total


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (listed("Total;Status", "1;100;Payée", "2;50;te laat", "3;7;annullata", "4;9;borrador"), {"1": 0, "2": 50}),
        (listed("Total;Status", "1;100;Overdue by 12 days", "2;50;Paid on 01.12.2026"), {"1": 100, "2": 0}),
        (listed("Total;Paid;Void", "1;100;yes;no", "2;50;no;no", "3;7;no;yes"), {"1": 0, "2": 50}),
        (listed("Total;Paid", "1;100;1", "2;50;0"), {"1": 0, "2": 50}),
        (listed("Betrag;Bezahlt am", "1;100;01.12.2026", "2;50;"), {"1": 0, "2": 50}),
        (listed("Total;Lage", "1;100;paid", "2;50;open"), {"1": 0, "2": 50}),
        (
            listed("Total;Type", "1;100;Credit note", "2;-50;Avoir", "3;7;Quote", "4;9;Invoice"),
            {"1": -100, "2": -50, "4": 9},
        ),
        (listed("Total;Paid;Open amount", "1;100;-30;70", "2;100;120;-20"), {"1": 70, "2": 0}),
        (listed("Total;Paid;Credits applied;Balance", "1;100;30;20;50"), {"1": 50}),
        (listed("Total;Open amount", "1;100; - €", "2;50;50"), {"1": 0, "2": 50}),
        (listed("Offener Betrag;Bezahlt", "1;70;30"), {"1": 70}),
        (listed("Total;Due", "1;100.00;70.00"), {"1": 70}),
        (listed("Total;Amount due;Amount paid;Status", "1;100;100;100;paid", "2;50;40;0;open"), {"1": 0, "2": 40}),
        # Net, tax and gross
        (listed("Amount (net);Amount (gross)", "1;100;119"), {"1": 119}),
        (listed("Amount;Tax;Total", "1;100;19;119"), {"1": 119}),
        (listed("Netto;MwSt", "1;100;19"), {"1": 119}),
        (listed("Netto;MwSt %", "1;200;19"), {"1": 238}),
        # A running balance is not what is open of one invoice.
        (listed("Amount;Balance", "1;100;100", "2;50;150"), {"1": 100, "2": 50}),
        # A row for each line
        (listed("Qty;Price;Amount", "1;2;30;60", "1;1;40;40", "1;1;-10;-10"), {"1": 90}),
        (listed("Qty;Price;Amount", "1;1;40;40", "1;1;40;40"), {"1": 80}),
        (listed("Qty;Price;Total", "1;1;40;80", "1;1;40;80"), {"1": 80}),
        (listed("Item;Amount;Total", "1;a;60;100", "1;b;40;100"), {"1": 100}),
        (listed("Total;Item", "1;100;a") + "\n;;;;b", {"1": 100}),
        (listed("Item;Position brutto", "1;a;60") + "\n;;;b;40\n;;;;100", {"1": 100}),
        # A row for each payment
        (listed("Total;Payment date;Payment amount", "1;100;2026-11-20;30", "1;100;2026-11-27;30"), {"1": 40}),
        (listed("Total;Paid;Open amount", "1;100;30;70", "1;100;50;50"), {"1": 50}),
        (listed("Amount;Type", "1;100;Invoice", "1;30;Payment", "1;30;Payment"), {"1": 40}),
        (listed("Debit;Credit", "1;100;", "1;19;", "1;;30", "2;50;50"), {"1": 89, "2": 0}),
        (listed("Betrag;Soll;Haben", "1;100;100;", "2;30;;30"), {"1": 100, "2": -30}),
        (listed("Betrag;S/H", "1;100;S", "1;100;H"), {"1": 0}),
        # The reversal of a canceled invoice is no credit.
        (
            listed("Betrag;Typ;Status", "1;100;Rechnung;storniert", "2;-100;Stornorechnung;offen", "3;5;Rechnung;"),
            {"3": 5},
        ),
    ],
)
def test_what_is_owed(content, expected):
    assert owed(read(content)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (listed("Total;Balance;Status", "1;100;100;Paid"), "status does not fit"),
        (listed("Total;Balance;Status", "1;100;0;Overdue"), "status does not fit"),
        (listed("Total;Status", "1;100;teilbezahlt"), "no column says how much"),
        (listed("Total;Paid;Balance", "1;100;30;50"), "is not the open amount"),
        (listed("Total;Open amount", "1;100;130"), "does not fit the amount"),
        (listed("Total;Open amount", "1;100;", "2;50;50"), "Write 0"),
        (listed("Total;Status;Payment status", "1;100;Paid;Not paid"), "contradict"),
        (listed("Betrag;S/H;Typ", "1;100;S;Gutschrift"), "marked as a debit"),
        (listed("Total;Status", "1;100;Void", "1;100;Open"), "same number"),
        (listed("Amount;Title", "1;60;a", "1;40;b"), "--column line_amount"),
        (listed("Total;Type", "1;100;Invoice", "1;30;Credit note"), "same number"),
        (listed("Debit;Credit;Open amount", "1;100;;", "1;;30;50"), "leave 70.00 EUR open"),
    ],
)
def test_contradictions_report_the_row(content, message):
    (problem,) = read(content).problems
    assert message in problem.message


@pytest.mark.parametrize(
    "content",
    [
        listed("Total;Noch nicht bezahlter Teil", "1;100;40"),
        listed("Total;XY", "1;100;100", "2;50;20"),
        listed("Total;Status", "1;100;Disputed"),
        listed("Total;Status", "1;100;paid in part"),
        listed("Total;Remark", "1;100;storniert", "2;50;"),
        listed("Total;Kz", "1;100;S", "2;50;H"),
        listed("Total;Payment date", "1;100;2026-12-01"),
        listed("Amount;Total", "1;100;119"),
        listed("Amount;VAT", "1;100;19"),
        listed("Total", "RE-1;100", "GS-2;50"),
        listed("Total;Title", "1;100;Gutschrift zu 7"),
        listed("Total;Status", "1;100,00;storniert", "2;-100,00;offen"),
        listed("Line total", "1;100"),
        listed("Amount;Type", "1;100;Invoice", "77;30;Payment"),
    ],
)
def test_what_may_change_the_debt_is_asked_about_until_it_is_answered(content):
    (doubt,) = read(content).doubts
    assert read(content, answers={doubt.key: IGNORE}).doubts == []


def test_messages_on_screens_name_no_flags():
    for content in (listed("Net", "1;5"), listed("Total", "1;1.234"), listed("Amount;Title", "1;60;a", "1;40;b")):
        for on_screen in (True, False):
            contents = read(content, on_screen=on_screen)
            assert ("--" in str(contents.refusal or contents.problems[0])) != on_screen


def test_the_facts_beside_the_amount_are_kept():
    headings = "Brutto;Straße;PLZ;Ort;Land;USt-IdNr.;Kundennr;Debitor;Steuersatz;Skonto %;Skontotage;Zahlungsart"
    contents = read(listed(headings, "1;119;Weg 1;01067;Dresden;Deutschland;DE 123456789;K1;10001;19 %;2;10;Bar"))
    invoice = contents.invoices[0].invoice
    address = ("Weg 1", "01067", "Dresden", "DE")
    assert invoice.customer == Customer("K1", "Sample Ltd", None, None, *address, "DE123456789", True, "10001")
    assert (invoice.taxes, invoice.discounts) == ([TaxLine(Decimal(19), 10000, 1900)], (DiscountTier(Decimal(2), 10),))
    assert (invoice.due_date, invoice.due_date_defaulted) == (date(2026, 11, 29), True)
    assert invoice.payment_method is PaymentMethod.BANK_TRANSFER
    assert "Bar" in contents.warnings[0]


def test_terms_give_the_due_date_and_several_due_dates_give_installments():
    assert read(listed("Total;Zahlungsziel", "1;5;30 Tage")).invoices[0].invoice.due_date == date(2026, 12, 15)
    (split,) = read(listed("Dare;Avere;Scadenza", "1;60;;2026-12-31", "1;60;;2027-01-31")).invoices
    assert [(part.amount, part.due_date.month) for part in split.invoice.installments] == [(6000, 12), (6000, 1)]


@pytest.mark.parametrize(
    ("headings", "cells", "customer"),
    [
        ("Customer", "K1", ("", "K1")),
        ("Customer;Name", "K1;Adler", ("K1", "Adler")),
        ("Debitor", "Adler", ("", "Adler")),
    ],
)
def test_the_cells_tell_a_customers_number_from_a_name(headings, cells, customer):
    (item,) = read(f"No;Date;Total;{headings}\n1;2026-11-15;5;{cells}").invoices
    assert (item.invoice.customer.number, item.invoice.customer.name) == customer


def test_a_revenue_account_is_not_taken_for_the_customer():
    contents = read("No;Name;Date;Konto;Total\n1;Adler;2026-11-15;84000;5\n2;Berg;2026-11-15;84000;5")
    assert [item.invoice.customer.number for item in contents.invoices] == ["", ""]


def test_a_layout_is_remembered_for_the_same_headings(world):
    entity, first = find_entity(), b"A;B;C;D\n1;Sample Ltd;03/04/2026;5.00\n"
    options = Options({"number": "A", "customer_name": "2", "date": 2, "amount": "D"}, date_order="mdy")
    assert read_invoice_file(entity, "list.csv", first).refusal
    remember_list_layout(entity, read_invoice_file(entity, "list.csv", first, options).layout)
    again = read_invoice_file(entity, "list.csv", first)
    assert (again.layout.remembered, again.invoices[0].invoice.date) == (True, date(2026, 3, 4))
    # What a list's own cells prove counts for more than what was remembered.
    proven = read_invoice_file(entity, "list.csv", first + b"2;Sample Ltd;25/04/2026;5.00\n")
    assert proven.invoices[0].invoice.date == date(2026, 4, 3)
    assert read_invoice_file(entity, "list.csv", first.replace(b"D\n", b"E\n")).refusal


def test_a_mark_after_an_amount_is_its_sign():
    assert owed(read(listed("Saldo", "1;1.190,00 S", "2;119,00 H"))) == {"1": 1190, "2": -119}


def test_installments_count_beside_the_repeated_total():
    headings = "Totale documento;Scadenza;Importo rata;Pagato"
    contents = read(listed(headings, "1;300,00;2026-11-30;100,00;Sì", "1;300,00;2026-12-31;200,00;No"))
    assert owed(contents) == {"1": 200}
    assert [part.amount for part in contents.invoices[0].invoice.installments] == [10000, 20000]


def test_a_clearing_code_ties_payments_to_their_invoices():
    ledger = ["F1;60,00;;", "F2;70,00;;AA", "F3;30,00;;AA", "V1;;100,00;AA"]
    assert owed(read(listed("Débit;Crédit;Lettrage", *ledger))) == {"F1": 60, "F2": 0, "F3": 0}
    (doubt,) = read(listed("Débit;Crédit;Lettrage", *ledger[:3])).doubts
    assert "count as open: AA" in doubt.message


def test_withholding_is_asked_about_and_a_pro_forma_is_left_out():
    contents = read(listed("Documento;Lordo;Rit. acconto", "1;Fattura;122,00;20,00", "2;Proforma;50,00;0,00"))
    assert [item.number for item in contents.left_out] == ["2"]
    assert ["Rit. acconto" in doubt.message for doubt in contents.doubts] == [True]


def test_rows_with_several_due_dates_are_told_how_to_become_installments():
    (problem,) = read(listed("Total;Due date", "1;60;2026-12-31", "1;60;2027-01-31")).problems
    assert "add a column “Installment”" in problem.message
    for heading in ("Installment", "Ratennummer"):
        (split,) = read(listed(f"Total;Due date;{heading}", "1;60;2026-12-31;1", "1;60;2027-01-31;2")).invoices
        assert [part.amount for part in split.invoice.installments] == [6000, 6000]
