"""What the payment page shows, and what it takes from the form."""

import logging
from datetime import timedelta

import pytest
import segno.helpers
from sqlalchemy import event

from shared.billing.documents import attach_pdf
from shared.collection.link_payments import CHECKOUTS_PER_HOUR
from shared.collection.links import make_link, revoke_links
from shared.collection.transfers import Transfer, joint_reference
from shared.core.db import db, transaction
from shared.core.logs import redacted
from shared.ledger.adjustments import cancel_entry, reduce_entry, replace_entries
from shared.ledger.books import open_books
from shared.ledger.entries import Entry
from shared.ledger.opening import NewEntry, open_entries
from shared.ledger.payments import Payment
from shared.providers.configuration import deactivate_provider
from shared.setup.entities import save_bank_account, save_entity
from tests.support.pages import Page, open_page
from tests.support.world import fresh, rows

IBAN = "DE89370400440532013000"


@pytest.fixture
def stripe(world):
    world.provider(methods=["card", "sepa_debit", "alipay"])
    return world.sandbox.stripe


def joint_link(*invoices):
    return make_link([invoice.entries[0] for invoice in invoices])


def change(entry, **values):
    with transaction():
        for name, value in values.items():
            setattr(entry, name, value)


def test_page_says_who_asks_whom_for_what_and_opening_it_changes_nothing(world, stripe):
    link = world.link(world.invoice("1234.50", "RE-7", title="Coffee", paid_amount=23450))
    page = open_page(world, link)
    for words in ("Acme GmbH", "Sample customer C-1", "RE-7 Coffee", "Total €1,234.50", "Paid so far €234.50"):
        assert words in page
    assert "Partly paid" in page and "Pay €1,000.00" in page
    assert page.methods == ["stripe.card", "stripe.sepa_debit", "stripe.alipay", "transfer"]
    assert (rows(Payment), stripe.calls, page.response.headers.get("Set-Cookie")) == ([], [], None)


def test_due_entries_are_preselected_and_the_buyer_picks_among_them(world, stripe):
    late, due, later = (world.invoice(amount, due_in=days) for amount, days in (("10", -9), ("20", 0), ("40", 9)))
    link = joint_link(late, due, later)
    page = open_page(world, link)
    assert page.form()["entry"] == [str(late.entries[0].id), str(due.entries[0].id)] and "Pay €30.00" in page
    chosen = page.form("stripe.alipay") | {"entry": [due.entries[0].id, later.entries[0].id], "amount": "0.01"}
    page = open_page(world, stripe.pay(world.buyer.post(link, data=chosen).location))
    assert [fresh(invoice).status for invoice in (late, due, later)] == ["Open", "Paid", "Paid"]
    assert stripe.balance() == 6000 and "We have received your payment of €60.00" in page and "Pay €10.00" in page


def test_with_nothing_due_the_next_entry_is_preselected(world, stripe):
    assert "Pay €20.00" in open_page(world, joint_link(world.invoice("10", due_in=30), world.invoice("20", due_in=3)))


def test_form_that_does_not_fit_starts_nothing(world, stripe):
    invoice, foreign = world.invoice(), world.invoice(customer="C-2")
    form = open_page(world, link := world.link(invoice)).form()
    for changes, words in (
        ({"entry": []}, "Please select"),
        ({"entry": [foreign.entries[0].id]}, "has changed"),
        ({"entry": [*form["entry"], "²"]}, "has changed"),
        ({"method": "abc.mollie.card"}, "not available"),
    ):
        assert words in Page(world.buyer.post(link, data=form | changes))
    assert rows(Payment) == []


def test_requested_provider_and_currency_narrow_the_choice(world, stripe):
    mollie = world.provider("mollie", methods=["card", "ideal"])
    assert open_page(world, world.link(world.invoice("900", currency="ISK"))).methods == ["stripe.card", "mollie.card"]
    bound, free = world.invoice(), world.invoice()
    change(bound.entries[0], provider_id=mollie.id)
    assert open_page(world, world.link(bound)).methods == ["mollie.card", "mollie.ideal", "transfer"]
    link = joint_link(bound, free)
    assert "not available" in Page(world.buyer.post(link, data=open_page(world, link).form("stripe.card")))
    deactivate_provider(mollie.id)
    assert open_page(world, world.link(bound)).methods == ["transfer"]
    save_bank_account(world.entity, IBAN, {"active": False})
    assert "cannot be paid here" in open_page(world, world.link(bound))


def test_states_of_a_try_and_never_why_it_was_declined(world, stripe):
    link = world.link(invoice := world.invoice())
    checkout = world.start_paying(invoice)
    assert "You have started a payment" in open_page(world, link)
    stripe.expire(checkout)
    stripe.deliver()
    assert "canceled or ran out of time" in open_page(world, link)
    stripe.pay(world.start_paying(invoice, "stripe.alipay"), "stolen_card")
    stripe.deliver()
    page = open_page(world, link)
    assert "was declined" in page and "stolen" not in page.response.text
    assert page.form()["method"] == [page.key("stripe.alipay")]


def test_reduced_canceled_and_expired(world, stripe):
    save_entity("acme", {"link_days": 3})
    invoice, unpaid, paid = world.invoice("100.00"), world.invoice(), world.invoice()
    link, old, paid_link = map(world.link, (invoice, unpaid, paid))
    form = open_page(world, old).form()
    with open_books() as books:
        reduce_entry(books, books.entry(invoice.entries[0].id), 2500)
    assert "Reduced from €100.00" in (page := open_page(world, link)) and "Pay €75.00" in page
    with open_books() as books:
        cancel_entry(books, books.entry(invoice.entries[0].id))
    assert "There is nothing to pay" in (page := open_page(world, link)) and page.methods == []

    world.receive("100.00", paid)
    world.clock.advance(days=4)
    page = Page(world.buyer.post(old, data=form, follow_redirects=True))
    assert "This link has expired" in page and "Sample customer" not in page and unpaid.number not in page.response.text
    assert "Thank you" in open_page(world, paid_link) and stripe.calls == []


def test_receipt_lists_each_payment_and_its_refund(world, stripe):
    link = world.link(invoice := world.invoice("100.00"))
    assert "Receipt" not in open_page(world, f"{link}/receipt")
    world.receive("30.00", invoice)
    payment = world.pay(invoice)
    stripe.refund_in_dashboard(payment.provider_payment_id, 500)
    stripe.deliver()
    page = open_page(world, *open_page(world, link).find("//a[.='View the receipt']/@href"))
    assert "€30.00" in page and f"Card {payment.reference} €5.00 of this payment was refunded. €70.00" in page
    assert "Amount due €0.00" in page


def test_document_opens_from_its_own_link_only(world, stripe):
    stored, elsewhere = world.invoice(), world.invoice(document_url="https://billing.example/7.pdf")
    attach_pdf(stored.id, b"%PDF-1.7 sample")
    (address,) = open_page(world, world.link(stored)).find("//a[.='View the document']/@href")
    pdf = world.buyer.get(address)
    assert (pdf.data, pdf.mimetype, pdf.headers["Cache-Control"]) == (b"%PDF-1.7 sample", "application/pdf", "no-store")
    assert world.buyer.get(f"{world.link(elsewhere)}/documents/{stored.id}").status_code == 404
    (anchor,) = open_page(world, world.link(elsewhere)).find("//a[.='View the document']")
    assert anchor.get("href") == "https://billing.example/7.pdf" and "noreferrer" in anchor.get("rel")
    change(elsewhere.entries[0], document_url="javascript:alert(1)", return_url="http://[broken")
    assert "javascript" not in open_page(world, world.link(elsewhere)).response.text


def test_buyer_is_sent_back_to_the_shop_only_after_paying(world, stripe):
    invoice, shop = world.invoice(), "https://shop.example/orders/7?done=1"
    change(invoice.entries[0], return_url=shop)
    checkout = world.start_paying(invoice)
    (session,) = stripe.account.all("checkout.session")
    assert world.buyer.get(session["success_url"]).location.startswith("/pay/")
    assert world.buyer.get(stripe.pay(checkout)).location == shop
    assert open_page(world, world.link(invoice)).find("//a[.='Back to shop.example']/@href") == [shop]


def plan_anew(world, invoice, *amounts):
    common = {"entity_id": world.entity.id, "account_id": invoice.account_id, "invoice_id": invoice.id}
    with open_books() as books:
        old = books.entries(entry.id for entry in invoice.entries if entry.unpaid)
        ids = open_entries(
            [
                NewEntry(**common, amount=size, currency="EUR", title="Part", due_date=invoice.due_date + timedelta(n))
                for n, size in enumerate(amounts, 1)
            ]
        )
        replace_entries(books, old, books.entries(ids), "New plan")


@pytest.mark.parametrize("paid", [0, 30])
def test_old_link_leads_to_the_new_payment_plan_until_that_is_revoked(world, stripe, paid):
    link = world.link(invoice := world.invoice("100.00"))
    if paid:
        world.receive(str(paid), invoice)
    plan_anew(world, invoice, 5000, 5000 - paid * 100)
    plan_anew(world, fresh(invoice), 2000, 8000 - paid * 100)
    page = open_page(world, link)
    assert f"Amount due €{100 - paid}.00" in page and "Pay €20.00" in page and "Canceled" not in page
    page = open_page(world, stripe.pay(world.buyer.post(link, data=page.form()).location))
    assert f"Total €100.00 Paid so far €{20 + paid}.00" in page
    revoke_links([rows(Entry)[-1].id])
    assert world.buyer.get(link).status_code == 404


def test_transfer_follows_the_selection_and_its_code_holds_the_same(world):
    first, second = world.invoice("100.00", "RE-1"), world.invoice("23.45", "RE-2")
    link = joint_link(first, second)
    assert "Amount €123.45 Reference RE-1, RE-2" in open_page(world, link)
    page = Page(
        world.buyer.post(link, data={"method": "transfer", "entry": second.entries[0].id}, follow_redirects=True)
    )
    assert "DE89 3704 0044 0532 0130 00" in page and "Amount €23.45 Reference RE-2" in page
    peer = segno.helpers.make_epc_qr("Acme GmbH", IBAN, "23.45", "RE-2", bic="COBADEFFXXX", encoding="utf-8")
    drawn = peer.svg_inline().partition('d="')[2].partition('"')[0]
    assert len(drawn) > 1000 and drawn in world.buyer.get(*page.find("//img/@src")).text


def test_epc_text_keeps_to_its_lines_and_size():
    structured = Transfer("Müller\n& Söhne", IBAN, None, 5, "EUR", "RF18 5390 0754 7034")
    assert structured.epc_text() == f"BCD\n002\n1\nSCT\n\nMüller & Söhne\n{IBAN}\nEUR0.05\n\nRF18539007547034"
    reference = joint_reference((f"請求書-{number:04}" for number in range(99)), "C-1")
    assert reference.startswith("C-1, 請求書-0000") and len(reference) <= 140 and len(reference.split(", ")[-1]) == 8
    assert len(Transfer("株" * 99, IBAN, "COBADEFFXXX", 5, "EUR", reference).epc_text().encode()) <= 331
    assert not Transfer("Acme", IBAN, None, 5, "CHF", "R").has_code


def test_page_takes_one_query_and_is_small_also_with_many_entries(world, stripe):
    invoices = [world.invoice("10.00", title="Coffee for the month of December") for _ in range(100)]
    world.receive("205.00", *invoices[:21])
    assets = sum(len(world.buyer.get(f"/static/portal.{kind}").data) for kind in ("css", "js"))
    queries = []
    event.listen(db.engine, "before_cursor_execute", lambda *call: queries.append(call[2]))
    for link in (world.link(invoices[-1]), joint_link(*invoices)):
        world.buyer.get(link)
        queries.clear()
        assert len(world.buyer.get(link).data) + assets <= 50_000
        assert len(queries) == 1


def test_link_is_kept_from_referrers_logs_and_the_provider(world, stripe, caplog):
    link = world.link(invoice := world.invoice())
    link_id = link.split("/")[-3]
    with caplog.at_level(logging.INFO):
        back = stripe.pay(world.start_paying(invoice))
        answers = [world.buyer.get(url) for url in (link, back, f"{link}/receipt", link[:-9])]
    assert {answer.headers["Referrer-Policy"] for answer in answers} == {"no-referrer"}
    assert "This link does not work" in answers[-1].text
    assert link_id not in caplog.text + str(stripe.calls) + redacted(f'"GET {link}/receipt?lang=de HTTP/1.1"')
    assert back.rpartition("/")[2] not in redacted(f'"GET {back}/form HTTP/1.1"')


def test_policy_allows_the_provider_as_a_target_and_nothing_else(world, stripe):
    policy = world.buyer.get(world.link(world.invoice())).headers["Content-Security-Policy"]
    sources = {directive: allowed for directive, *allowed in map(str.split, policy.split(";"))}
    assert sources.pop("form-action") == ["'self'", world.sandbox.url]
    assert sources["default-src"] == sources["frame-ancestors"] == ["'none'"]
    assert all(source[:8] in ("'self'", "'none'", "'sha256-") for allowed in sources.values() for source in allowed)


def test_one_link_opens_only_so_many_checkouts(world, stripe):
    page = open_page(world, link := world.link(world.invoice()))
    forms = [page.form("stripe.card"), page.form("stripe.alipay")] * CHECKOUTS_PER_HOUR
    answers = [world.buyer.post(link, data=form).status_code for form in forms[: CHECKOUTS_PER_HOUR + 1]]
    assert answers == [303] * CHECKOUTS_PER_HOUR + [429]
    world.clock.advance(minutes=61)
    assert world.buyer.post(link, data=forms[0]).status_code == 303


def test_guessing_links_is_limited_by_address(world):
    def guess(address):
        return world.buyer.get("/pay/AAAA/to/acme", environ_overrides={"REMOTE_ADDR": address})

    refused = next(answer for answer in map(guess, ["192.0.2.1"] * 250) if answer.status_code != 404)
    assert (refused.status_code, guess("192.0.2.2").status_code) == (429, 404)
    assert "too many attempts" in refused.text and refused.headers["Retry-After"]
