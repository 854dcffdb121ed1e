"""The back office's German is complete."""

import re

from shared.ledger.books import open_books
from shared.ledger.chargebacks import charge_back
from tests.support.catalog import texts_in_the_code, translations


def test_every_text_is_translated_with_its_placeholders():
    german = translations()
    assert german.keys() == set(texts_in_the_code()), "Run `python -m tests.support.catalog`, and fill the gaps."
    for english, translated in german.items():
        for source, text in (
            [(english, translated)] if isinstance(english, str) else zip(english, translated, strict=True)
        ):
            assert text and sorted(re.findall(r"%\(\w+\)s", text)) == sorted(re.findall(r"%\(\w+\)s", source)), source


def test_the_user_or_else_the_browser_chooses(world):
    staff = world.staff()
    assert "Rechnungen" in staff.get("/office/invoices", headers={"Accept-Language": "de-AT"}).text
    staff.submit("/office/profile", {"locale": "de", "name": ""})
    refused = staff.submit("/office/accounts/new", {"number": "1", "name": "A", "email": "a"})
    assert "ist keine E-Mail-Adresse" in refused.text


def test_the_cause_in_a_task_is_translated_too(world):
    payment = world.receive("100.00", world.invoice())
    with open_books() as books:
        charge_back(books, books.payment(payment.id), 10000, "1", "The bank account is closed")
    assert "Das Bankkonto ist aufgelöst" in world.staff().get("/office/", headers={"Accept-Language": "de"}).text
