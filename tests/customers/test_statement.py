"""The statement of account. tests/test_ledger_properties.py holds its closing balance under random operations."""

import tomllib
from datetime import timedelta
from io import BytesIO

import pytest
from pypdf import PdfReader

from shared.billing.account_statement import LineKind, statements_of
from shared.billing.accounts import save_account
from shared.billing.changes.applying import change_invoice
from shared.billing.finalising import cancel_invoices, change_plan
from shared.billing.invoice_operations import forgive
from shared.billing.invoices import Installment
from shared.billing.mail_extras import attachments_of
from shared.core.files import StoredFile
from shared.core.i18n import PORTAL_LANGUAGES
from shared.ledger import chargebacks, refunding
from shared.ledger.books import open_books
from shared.ledger.entries import ReductionKind
from shared.ledger.refunds import RefundOrigin
from shared.messaging.outbox import Mail
from shared.setup.privacy import anonymise
from tests.support.customers import assert_statements_end_with_what_is_owed
from tests.support.needs import ROOT
from tests.support.world import fresh, rows


def text_of(pdf):
    return " ".join(" ".join(page.extract_text() for page in PdfReader(BytesIO(pdf)).pages).split())


def test_every_event_is_one_dated_line_and_earlier_lines_stay(world, api):
    first = world.invoice("100.00", "R-1", paid_amount=1000)
    seen = []

    def added():
        """Let two weeks and a day pass. Returns the lines that are new, and checks that the others are as they were."""
        fresh(None)
        lines = [(x.kind.name, x.amount, x.balance) for x in statements_of(first.account_id)[0].lines]
        assert lines[: len(seen)] == seen
        new, seen[:] = lines[len(seen) :], lines
        assert_statements_end_with_what_is_owed()
        world.clock.advance(days=15)
        return new

    assert added() == [("INVOICE", 10000, 10000), ("PAID_BEFORE", -1000, 9000)]
    change_invoice(first.id, {"amount": 13000})
    assert added() == [("CHANGE", 3000, 12000)]
    change_plan(first.id, [Installment(6000, world.entity.today + timedelta(days)) for days in (0, 30)])
    assert added() == []
    forgive(first.id, ReductionKind.CREDIT, 2000)
    assert added() == [("CREDIT", -2000, 10000)]
    change_invoice(first.id, {"amount": 11000})  # the billing system catches up with that credit
    assert added() == []
    payment = world.receive("100.00", fresh(first))
    assert added() == [("PAYMENT", -10000, 0)]
    with open_books() as books:
        refund = refunding.note_refund(books, books.payment(payment.id), 3000, "Goodwill", RefundOrigin.RECORDED)
        refunding.book_refund(books, refund)
    assert added() == [("REFUND", 3000, 3000), ("NOT_CLAIMED", -3000, 0)]
    assert "although €30.00 of its payment was refunded" in world.staff().get(f"/office/invoices/{first.id}").text
    with open_books() as books:
        refunding.cover_by_reopening(books, books.payment(payment.id))
    seen.pop()
    assert (added(), seen[-1]) == ([], ("REFUND", 3000, 3000))
    forgive(first.id, ReductionKind.WRITE_OFF)
    assert added() == [("WRITE_OFF", -3000, 0)]
    with open_books() as books:
        chargebacks.charge_back(books, books.payment(payment.id), 7000, "dispute")
    assert added() == [("CHARGEBACK", 7000, 7000)]
    with open_books() as books:
        locked = books.payment(payment.id)
        chargebacks.win_dispute(books, locked, chargebacks.chargebacks_of(locked)[0])
    assert added() == [("RESTORED", -7000, 0)]
    second = world.invoice("50.00", "R-2")
    world.invoice("-20.00", "G-1", credited_number="R-2")
    world.invoice("9.00", "DRAFT", draft=True)
    assert added() == [("INVOICE", 5000, 5000), ("CREDIT_NOTE", -2000, 3000)]
    cancel_invoices([second.id])
    assert added() == [("CANCELLATION", -3000, 0)]

    world.invoice("700", "Y-1", currency="JPY")
    euros, yen = statements_of(first.account_id, since=world.entity.today - timedelta(20))
    assert (euros.opening, len(euros.lines), euros.closing, yen.closing) == (3000, 1, 0, 700)
    last = api.get("/accounts/C-1/statement-lines")["data"][-1]
    assert (last["kind"], last["reference"], last["balance"], last["currency"]) == ("invoice", "Y-1", "700", "JPY")


def test_a_statement_is_printed_and_mailed_in_the_customers_language(world):
    paid, unpaid = world.invoice("1200.00", "R-1"), world.invoice("80.00", "R-2", due_in=-3)
    world.receive("1250.00", paid)
    save_account("C-1", {"name": "Żółć <b>& Söhne", "locale": "de", "street": "Musterweg 1", "city": "Ulm"})
    clerk, address = world.staff("clerk"), f"/office/accounts/{paid.account_id}"
    printed = text_of(world.staff("viewer").get(f"{address}/statement.pdf").data)
    for said in (
        "Żółć <b>& Söhne Musterweg 1",
        "Der offene Saldo beträgt 30,00 €",
        "Zahlung · R-1 -1.250,00 € 30,00 €",
        "Abzüglich Ihres Guthabens -50,00 €",
    ):
        assert said in printed
    assert "Saldovortrag 1.280,00 €" in text_of(clerk.get(f"{address}/statement.pdf?from={world.entity.today}").data)
    assert [clerk.get(f"{address}/statement.pdf?from={day}").status_code for day in ("soon", "2999-01-01")] == [400] * 2

    assert "not an e-mail address" in clerk.submit(f"{address}/mail-statement", {"recipient": "nobody"}).text
    page = clerk.submit(f"{address}/mail-statement", {"recipient": "books@example.com"}).text
    assert "Ihr Kontoauszug von Acme GmbH" in page
    world.receive("80.00", unpaid)
    (mail,) = rows(Mail)
    assert (mail.recipient, "beträgt 30,00\xa0€" in mail.text) == ("books@example.com", True)
    (attached,) = attachments_of(mail)
    assert (text_of(attached.content), attached.name[:15]) == (printed, "Kontoauszug-C-1")
    assert clerk.get(f"/office/mails/{mail.id}/statement.pdf").data == attached.content

    clerk.submit(f"{address}/mail-statement", {"recipient": "c-1@example.com"})
    save_account("C-1", {"email": "moved@example.com"})
    assert [mail.recipient for mail in rows(Mail)] == ["books@example.com", "moved@example.com"]
    assert "50,00\xa0€ zu Ihren Gunsten" in rows(Mail)[-1].text
    world.invoice("50.00", "R-3")
    clerk.submit("/office/invoices/3/use-leftovers")
    anonymise(paid.account_id, "Asked for it")
    assert (rows(StoredFile), clerk.get(f"/office/mails/{mail.id}/statement.pdf").status_code) == ([], 404)


@pytest.mark.parametrize("language", PORTAL_LANGUAGES)
def test_every_language_has_every_text_of_the_statement(language):
    ours, english = (tomllib.loads((ROOT / f"translations/{c}/statement.toml").read_text()) for c in (language, "en"))
    assert set(ours["lines"]) == {kind.name.lower() for kind in LineKind}
    assert {key: "[amount]" in text for key, text in ours.items()} == {k: "[amount]" in t for k, t in english.items()}
