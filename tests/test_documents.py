"""PDF documents, read back by other programs than the one that wrote them."""

from dataclasses import replace

import pytest
from qrbill import QRBill

from shared.documents.content import Address, Column, Document, Facts, Heading, Sender, Table, Text
from shared.documents.pdf import joined, render
from shared.documents.swiss_code import Party, QrBill, can_bill
from tests.support.paper import codes_on, pages_of, text_in

BERLIN = Sender(Address("Sample GmbH", "Beispielweg 1", "10115", "Berlin", "DE"), footer=[["Sample footer"]])
ZURICH = Sender(Address("Muster AG", "Bahnhofstrasse 1", "8001", "Zürich", "CH"))
NAMES = [
    *("Ștefan Țîrlea-Őry", "Łukasz Żółć", "Ħamrun Ġużè Þórðarson", "Ελένη Παπαδοπούλου", "Їжакевич Ђорђе Щука"),
    *("ნინო ბერიძე", "Արամ Խաչատրյան", '<b>Smith</b> & <img src="x"/> Sons'),
]


def test_names_in_every_script_stay_as_they_are_in_every_part():
    for name in NAMES:
        blocks = [Text(name), Heading(name), Table([Column("Name")], [[name]]), Facts([("Name", name)])]
        (page,) = pages_of(render(Document(BERLIN, name, blocks, Address(name, "Weg 1", "1", "Ort"))))
        assert page.count(name) == 6
    assert "Zoë mhmd" in pages_of(render(Document(BERLIN, "Zoe\u0308\0\u202e محمد", [])))[0]


@pytest.mark.parametrize(("sender", "left"), [(BERLIN, 20), (ZURICH, 113)])
def test_the_window_shows_the_whole_address_and_nothing_else(sender, left):
    recipient = Address("Very Long Name " * 30, "c/o Sample Office\nΛεωφόρος Κηφισίας 12", "115 23", "Αθήνα", "GR")
    letter = Document(sender, "Secret title", [Text("Secret " * 99)], recipient, [("Secret", "Secret " * 9)] * 3)
    seen = text_in(render(letter), left, 45, 85, 45)
    assert seen[0].startswith(sender.address.name)
    assert seen[-4:] == ["c/o Sample Office", "Λεωφόρος Κηφισίας 12", "115 23 Αθήνα", "GREECE"]
    assert "Secret" not in "".join(seen)


def test_a_long_table_loses_no_row_and_each_letter_counts_its_own_pages():
    rows = [[f"R-{number:03}", "x" * 9000 if number == 50 else "", "1.00"] for number in range(150)]
    table = Table([Column("Invoice"), Column("Text"), Column("Amount", True)], rows, [["Total", "", "150.00"]])
    long, short = Document(BERLIN, "Long", [table]), Document(BERLIN, "Short", [Text("word " * 1200)])
    pages = pages_of(render(long, short))
    own = [page for page in pages if "Invoice Text Amount" in page]
    assert [word for page in own for word in page.split() if word.startswith("R-")] == [row[0] for row in rows]
    assert "R-149" in own[-1] and "Total 150.00" in own[-1] and f"{len(own)} / {len(own)}" in own[-1]
    assert sum(page.count("word") for page in pages) == 1200 and "2 / 2" in pages[-1]
    assert all("Sample footer" in page for page in pages)
    one = render(replace(short, blocks=[]))
    assert [bool(page) for page in pages_of(joined([one, one], duplex=True))] == [True, False, True, False]


@pytest.mark.parametrize(
    ("iban", "reference", "currency"),
    [
        ("CH4431999123000889012", "210000000003139471430009017", "CHF"),
        ("CH9300762011623852957", "RF18539007547034", "EUR"),
        ("LI21088100002324013AA", "", "CHF"),
    ],
)
def test_the_swiss_code_on_the_page_is_what_another_library_writes(iban, reference, currency):
    creditor = Party("Muster & Söhne AG", "Bahnhofstrasse 12a", "8001", "Zürich", "CH")
    debtor = Party("Жанна Dvořák", "4, rue du Lac", "CH-1003", "Lausanne", "CH") if reference else None
    pdf = render(
        Document(
            ZURICH,
            "Rappel",
            [],
            None,
            (),
            "fr",
            QrBill(iban, creditor, 1949_75, currency, debtor, reference, "R-1\nR-2"),
        )
    )
    theirs = QRBill(
        account=iban,
        creditor={
            "name": creditor.name,
            "street": "Bahnhofstrasse",
            "house_num": "12a",
            "pcode": "8001",
            "city": "Zürich",
        },
        debtor=debtor
        and {"name": "Zhanna Dvořák", "street": "rue du Lac", "house_num": "4", "pcode": "1003", "city": "Lausanne"},
        amount="1949.75",
        currency=currency,
        reference_number=reference,
        additional_information="R-1 R-2",
    )
    assert codes_on(pdf) == [theirs.qr_data()]
    assert "Section paiement" in pages_of(pdf)[0] and pages_of(pdf)[0].count("1 949.75") == 2
    assert can_bill(iban, 1, "EUR") == (len(reference) != 27)
