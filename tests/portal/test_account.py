"""The customer's own page: what it shows, whom it keeps out, and what questions and dates lead to."""

import re
from datetime import timedelta
from io import BytesIO
from urllib.parse import urljoin

import pytest
from flask import url_for
from pypdf import PdfReader

from portal.account_preview import ACCOUNT_SCENES
from portal.preview import preview
from shared.banking.instruments.details import BankDetails
from shared.banking.instruments.management import add_bank_details
from shared.billing.accounts import save_account
from shared.billing.documents import attach_pdf
from shared.billing.hold_operations import hold_invoices
from shared.collection.customer_links import make_customer_link
from shared.collection.gate.checking import objections
from shared.collection.links import make_link
from shared.collection.stalling import STALLED
from shared.core.audit import AuditEvent
from shared.core.db import transaction
from shared.core.tasks import Task
from shared.dunning.content import content_of
from shared.dunning.promises import promised_days
from shared.dunning.records import Reminder
from shared.dunning.running import run_reminders
from shared.ledger.accounts import PaymentMethod
from shared.ledger.entries import Entry
from shared.ledger.holds import HoldReason
from shared.ledger.opening import NewEntry, open_entries
from shared.ledger.payments import Payment
from shared.messaging.last_check import ready_to_send
from shared.messaging.outbox import Mail
from shared.messaging.templates import MailKind, Template, save_template
from shared.selfservice.questions import MOST_PER_DAY, Question
from shared.setup.entities import save_entity
from shared.setup.merging import merge_accounts
from shared.setup.privacy import anonymise, personal_data
from tests.support.api import Api
from tests.support.pages import Page, open_page
from tests.support.running import Desk
from tests.support.world import fresh, rows

PDF = b"%PDF-1.7 sample"


def page_of(world, invoice):
    return make_customer_link(fresh(invoice).account, invoice.entity)


def send(world, url, **form):
    return Page(world.buyer.post(url, data=form, follow_redirects=True))


def fee(world, invoice, title):
    owner = {"entity_id": invoice.entity_id, "account_id": invoice.account_id}
    with transaction():
        return open_entries([NewEntry(**owner, amount=500, currency="EUR", title=title, due_date=invoice.due_date)])[0]


def test_the_account_shows_what_is_open_settled_and_in_the_customers_favour(world):
    world.provider()
    paid, late, held = world.invoice("30.00"), world.invoice("100.00", due_in=-9), world.invoice("70.00", due_in=-3)
    world.invoice("40.00", due_in=9), world.invoice("900", currency="CHF"), fee(world, late, "Reminder fee")
    world.receive("42.00", paid)
    attach_pdf(paid.id, PDF)
    hold_invoices([held.id], HoldReason.DISPUTED, "Internal: difficult customer")
    page = open_page(world, link := page_of(world, late))
    for words in ("Outstanding €215.00", "€105.00 overdue", "On hold", "Pay €105.00", "Also outstanding: CHF900.00"):
        assert words in page
    assert "difficult" not in page and "INV-0001" not in page and "Set-Cookie" not in page.response.headers
    assert "Pay CHF900.00" in open_page(world, link, currency="CHF")

    assert "You have a credit of €12.00" in page
    page = send(world, f"{link}/credit")
    assert "has been set off" in page and "€12.00 paid so far" in page and "You have a credit" not in page
    page = open_page(world, world.sandbox.stripe.pay(world.buyer.post(link, data=page.form()).location))
    assert "We have received your payment of €93.00" in page and "Outstanding €110.00" in page

    page = open_page(world, f"{link}/paid")
    assert all(words in page for words in ("INV-0001", "INV-0002", "Reminder fee")) and "INV-0003" not in page
    assert [world.buyer.get(url).data for url in page.find("//a[@target]/@href")] == [PDF]
    for url in page.find("//main//p/a[not(@target)]/@href"):
        assert "Nothing left to pay" in open_page(world, url)

    page = open_page(world, f"{link}/statement")
    assert "Balance €110.00" in page and "Balance CHF900.00" in page and "Reminder fee" in page
    assert "-€93.00 Balance €110.00" in page and "Rechnung INV-0003" in open_page(world, f"{link}/statement", "de")
    document = PdfReader(BytesIO(world.buyer.get(f"{link}/statement/pdf").data))
    assert "€110.00" in document.pages[0].extract_text()
    french = world.buyer.get(f"{link}/statement/pdf?lang=fr")
    assert "Relev" in french.headers["Content-Disposition"]
    assert "Facture INV-0003" in PdfReader(BytesIO(french.data)).pages[0].extract_text()
    world.check()


def test_no_route_reaches_another_customer_or_entity(world):
    world.provider()
    other = save_entity("other", {"company": "Other AG", "country": "AT", "part_payments": True})
    own = world.invoice(number="OWN")
    foreign = [world.invoice(number="SECRET-1", customer="C-2"), world.invoice(number="SECRET-2", entity=other)]
    unseen = [*foreign, world.invoice(number="SECRET-3", draft=True)]
    fees = [fee(world, invoice, "SECRET-FEE") for invoice in foreign]
    for invoice in (own, *unseen):
        attach_pdf(invoice.id, PDF)
    link_id = (link := page_of(world, own)).split("/")[-3]
    polite = world.buyer.get("/account/cut").text
    entry_ids = [*fees, *(invoice.entries[0].id for invoice in foreign)]
    form = open_page(world, link).form() | {"entry": entry_ids, "words": "Why?", "day": world.entity.today}
    rules = [rule for rule in world.app.url_map.iter_rules() if rule.rule.startswith("/account/<link_id>")]
    assert len(rules) >= 10

    def answers(rule, **values):
        given = {"link_id": link_id, "tenant": "acme", "kind": "invoices"} | values
        with world.app.test_request_context():
            url = url_for(rule.endpoint, **{name: given.get(name, own.id) for name in rule.arguments})
        for method in rule.methods & {"GET", "POST"}:
            yield world.buyer.open(url, method=method, data=form, query_string={"entry": entry_ids})

    for rule in rules:
        wrong = [{"tenant": "other"}, {"link_id": link_id[:-2]}, {"link_id": world.link(own).split("/")[-3]}]
        if rule.arguments & {"key", "invoice_id"}:
            wrong += [{"key": key, "invoice_id": key} for key in (*(invoice.id for invoice in unseen), 2**70)]
            wrong += [{"kind": "items", "key": key} for key in entry_ids if "key" in rule.arguments]
        for answer in (answer for values in wrong for answer in answers(rule, **values)):
            assert (answer.status_code, answer.text) == (404, polite), answer.request.url
    assert rows(Question) == []
    for answer in (answer for rule in rules for answer in answers(rule)):
        assert answer.status_code < 500 and b"SECRET" not in answer.data, answer.request.url
    assert {question.about for question in rows(Question)} == {"OWN"} and rows(Payment) == []


def test_a_payment_link_never_leads_to_the_account_but_can_have_its_link_mailed(world):
    world.provider()
    template = Template("Link", "[CustomerPageURL]", "Open", hidden_copy="archive@example.com")
    save_template(world.entity.id, MailKind.CUSTOMER_LINK, "en", template)
    invoice, second = world.invoice(), world.invoice()
    with transaction():
        second.entries[0].contact = "forwarded@example.org"
    link, account = world.link(invoice), page_of(world, invoice)
    own = world.buyer.post(account, data=open_page(world, account).form() | {"entry": invoice.entries[0].id}).location
    assert world.start_paying(invoice) != own, "the customer's checkout leads back to the account"
    back = world.sandbox.stripe.pay(world.buyer.post(account, data=open_page(world, account).form()).location)
    assert world.buyer.get(back).location.startswith("/account/")
    world.clock.advance(days=2)
    assert world.buyer.get(back).status_code == 404

    pages = [send(world, f"{link}/account-link") for _double_click in range(2)]
    assert all("on its way" in page and not re.search("/account/|@example", page.response.text) for page in pages)
    (mail,) = rows(Mail, kind=MailKind.CUSTOMER_LINK)
    assert (mail.recipient, mail.hidden_copy, mail.copy) == ("c-1@example.com", None, "…")
    save_account("C-1", {"email": "new@example.com"})
    assert ready_to_send(mail.id) and fresh(mail).recipient == "new@example.com"
    assert "Customer number C-1" in open_page(world, mail.text.removeprefix("Open: "))

    def ask_later():
        world.clock.advance(hours=1)
        return world.buyer.post(f"{world.link(second)}/account-link").status_code

    save_account("C-1", {"email": None})
    assert [ask_later() for _try in range(3)] == [303, 303, 429], "the same with an address or without"
    world.clock.advance(days=1)
    assert ask_later() == 303


def test_a_question_and_a_date_put_off_collection_only_once(world):
    desk, staff = Desk(world, "stripe"), world.staff("clerk")
    invoice, _token = desk.due("100.00")
    entry_id, link = invoice.entries[0].id, page_of(world, invoice)
    here, words = f"{link}/invoices/{invoice.id}", "<b>8</b> bags, not 100% of %(six)s?\r\nSee [Company]"
    assert "Will be charged" in open_page(world, link)
    assert "Please write your question" in send(world, here, words=" \0 ")
    assert "x" * 2001 in (page := send(world, here, words="x" * 2001)) and "2,000 characters" in page
    for _double_click in range(2):
        page = send(world, here, words=words)
        assert "has reached Acme GmbH" in page and "<b>8</b> bags" in page and "On hold until" in page
    assert "still waiting" in (page := send(world, here, words="And more")) and "And more" in page
    (question,) = rows(Question)
    assert "Will be charged" not in open_page(world, link) and "Success" not in desk.run()
    for path in ("tasks", "questions", f"questions/{question.id}", f"invoices/{invoice.id}"):
        assert "&lt;b&gt;8&lt;/b&gt; bags, not 100% of %(six)s?" in staff.get(f"/office/{path}").text, path

    staff.submit(f"/office/questions/{question.id}/answer", {"text": "Eight were ordered.", "afterwards": "go_on"})
    (mail,) = rows(Mail, kind=MailKind.ANSWER)
    assert ready_to_send(mail.id) and "Eight were ordered." in mail.text and world.tasks() == []
    assert "Read our answer" in open_page(world, link) and "Eight were ordered." in (page := open_page(world, here))
    assert "does not put this invoice on hold again" in page
    send(world, here, words="I still doubt it")
    assert objections(fresh(invoice).entries) == {} and world.tasks() == ["customer_question"]

    today = world.entity.today
    for unfit in (today - timedelta(1), today + timedelta(31), "soon"):
        assert "Please choose a day" in send(world, f"{link}/date", day=unfit)
    assert "noted your payment date" in send(world, f"{link}/date", day=(day := today + timedelta(30)), words="Payday")
    assert "Name a payment date" not in send(world, f"{here}/date", day=today)
    assert promised_days([entry_id], today) == {entry_id: day} and "payment_date_named" in world.tasks()
    api = Api(world)
    named = api.get("/questions")["data"][-1]
    api.post(f"/questions/{named['id']}/answer", answer="That is too late.", afterwards="go_on")
    assert promised_days([entry_id], today) == {} and "already" in api.refused(f"/questions/{named['id']}/answer")

    unanswered = world.invoice("50.00")
    send(world, f"{link}/invoices/{unanswered.id}", words="What is this?")
    world.clock.advance(days=14)
    desk.run()
    assert (fresh(invoice).status, unanswered.status) == ("Paid", "Open")
    world.clock.advance(days=1)
    desk.run()
    assert fresh(unanswered).status == "Paid"

    assert "Payday" in str(personal_data(invoice.account_id)["questions"])
    anonymise(invoice.account_id, "Asked for")
    left = [(q.words, q.answer) for q in rows(Question)], [r.details for r in (*rows(Task), *rows(AuditEvent))]
    assert not re.search("Payday|bags|Eight|doubt", str(left)) and world.tasks() == []


@pytest.mark.parametrize(("kind", "status", "tasks"), [("stripe", "Paid", []), ("mollie", "Open", [STALLED.name])])
def test_opening_a_checkout_before_every_run_does_not_put_it_off_for_ever(world, kind, status, tasks):
    desk = Desk(world, kind)
    invoice, _token = desk.due()
    for day in range(3):
        assert (fresh(invoice).status, world.tasks()) == ("Open", [])
        world.clock.advance(hours=24 * bool(day), minutes=1)
        desk.simulator.tick()
        world.start_paying(invoice, f"{kind}.card")
        desk.run()
    assert (fresh(invoice).status, world.tasks()) == (status, tasks)
    if tasks:
        page = open_page(world, world.link(invoice))
        assert "Will be charged to" in page and "on or after" in page
        world.clock.advance(hours=23)
        desk.simulator.tick()
        assert "You need not pay it here" in send(world, world.link(invoice), **page.form())
    desk.run()
    assert (fresh(invoice).status, world.tasks(), desk.moved()) == ("Paid", [], [10000])


def test_a_customer_who_stalls_without_a_saved_card_is_reminded_and_can_still_pay(world):
    world.provider("mollie")
    invoice = world.invoice(due_in=-30)
    for _day in range(3):
        assert rows(Reminder) == []
        world.clock.advance(days=1)
        world.sandbox.simulators["mollie"].tick()
        world.start_paying(invoice, "mollie.card")
        run_reminders(world.entity.id)
    (draft,) = rows(Reminder)
    assert "100.00" in content_of(draft).text()
    world.pay(invoice, "mollie.card")
    assert fresh(invoice).status == "Paid"


def test_the_page_names_the_charges_that_will_come_and_no_others(world):
    desk = Desk(world, "stripe")
    invoice, _token = desk.due()
    link = page_of(world, invoice)
    assert "Will be charged to" in open_page(world, f"{link}/date"), "a named day does not stop it"
    assert "you would then pay twice" in open_page(world, world.link(invoice))
    send(world, f"{link}/date", day=str(world.entity.today + timedelta(9)))
    assert f"pays {invoice.number} before then" in world.staff().get(f"/office/questions/{rows(Question)[0].id}").text
    world.receive("110.00", world.invoice("10.00"))
    assert "You have a credit of €100.00" in (page := open_page(world, link)) and "Will be charged" not in page
    assert "pay twice" not in page
    desk.run()
    assert (fresh(invoice).status, desk.moved()) == ("Paid", [])


def test_the_editor_previews_every_page_with_texts_that_are_not_saved_yet(world):
    shown = {
        "settled": "settled_heading",
        "statement": "statement_note",
        "invoice": "question_holds",
        "payment_date": "date_send",
        "methods": "storage_use",
        "card_form": "card_consent_switch",
        "mandate_form": "mandate_intro",
        "mandate_review": "mandate_authority",
    }
    assert shown.keys() == ACCOUNT_SCENES.keys()
    for scene, key in shown.items():
        with world.app.test_request_context():
            page = preview(world.entity, "de", scene, {"de": {key: "Eigene Worte"}}).get_data(as_text=True)
        assert "Eigene Worte" in page and "Kundennummer C-0001" in page


def test_a_direct_debit_is_announced_until_it_is_questioned(world):
    world.clock.set("2027-03-01 12:00")
    invoice = world.invoice(due_in=26, payment_method=PaymentMethod.SEPA)  # the Saturday before Easter
    link = page_of(world, invoice)
    assert "direct debit" not in open_page(world, link), "there is no mandate"
    details = BankDetails("Sample", "DE02120300000000202051", mandate_reference="M-1", mandate_date=invoice.date)
    add_bank_details(invoice.account_id, world.entity.id, details)
    for address in (link, world.link(invoice)):
        page = open_page(world, address)
        assert "collected by direct debit on or after Mar 30, 2027" in page and "2051" not in page
    assert "direct debit" not in send(world, f"{link}/invoices/{invoice.id}", words="Why?")


def test_a_merge_ends_the_merged_customers_link_and_gives_no_second_hold(world):
    twin, kept = world.invoice(customer="C-2"), world.invoice()
    ended, link = page_of(world, twin), page_of(world, kept)
    send(world, f"{ended}/invoices/{twin.id}", words="Why?")
    merge_accounts(twin.account_id, kept.account_id)
    assert world.buyer.get(ended).status_code == 404
    Api(world).post(f"/questions/{rows(Question)[0].id}/answer", answer="Because.")
    assert [mail.recipient for mail in rows(Mail)] == ["c-1@example.com"]
    page = open_page(world, f"{link}/invoices/{twin.id}")
    assert "Because." in page and "does not put this invoice on hold again" in page


def test_an_answer_leaves_a_clerks_own_hold(world):
    invoice = world.invoice()
    hold_invoices([invoice.id], HoldReason.DISPUTED)
    send(world, f"{page_of(world, invoice)}/invoices/{invoice.id}", words="Why?")
    Api(world).post(f"/questions/{rows(Question)[0].id}/answer")
    assert [(hold.reason, hold.until) for hold in fresh(invoice).entries[0].holds] == [(HoldReason.DISPUTED, None)]
    assert rows(Mail) == []


def test_hundreds_of_invoices_fit_the_page_and_are_paid_at_once(world):
    save_entity("acme", {"part_payments": True})
    desk, api = Desk(world, "stripe"), Api(world)
    common = {"customer_number": "C-1", "customer_name": "Sample", "amount": "10.00", "title": "Coffee " * 30}
    common |= {"date": str(world.entity.today - timedelta(9)), "due_date": str(world.entity.today - timedelta(1))}
    api.post("/invoices/batch", invoices=[{"number": f"RE-2027-{n:06}", **common} for n in range(300)])
    invoice = world.invoice(due_in=5)
    world.token(invoice.account, desk.provider)
    for invoice_id in range(1, 31):
        attach_pdf(invoice_id, PDF)
    link = page_of(world, invoice)
    assets = sum(len(world.buyer.get(f"/static/portal.{kind}").data) for kind in ("css", "js"))

    def fits(part, **query):
        page = open_page(world, link + part, "fr", **query)
        assert page.response.status_code == 200 and len(page.response.data) + assets <= 50_000, part
        return page

    assert "RE-2027-000299" in fits("", page=15) and "INV-0001" in fits("", page=99) and fits("/date")
    longest = open_page(world, make_link(rows(Entry)[:100]), "fr")
    assert "Sera débité" in longest and len(longest.response.data) + assets <= 50_000
    (listing,) = longest.find("//a[.='Tous les documents']/@href")
    last = open_page(world, listing).find("//a[@target]/@href")[29]
    assert world.buyer.get(urljoin(listing, last)).data == PDF
    stale = fits("").form("stripe.card")
    api.pay("10.00", "RE-2027-000200")
    assert world.buyer.post(link, data=stale).status_code == 409
    answers = [world.buyer.post(f"{link}/invoices/{n}", data={"words": "?"}) for n in range(100, 101 + MOST_PER_DAY)]
    assert [answer.status_code for answer in answers] == [303] * MOST_PER_DAY + [429]
    desk.simulator.pay(world.buyer.post(link, data=fits("").form("stripe.card")).location)
    world.sandbox.deliver()
    assert desk.moved() == [1000 * (299 - MOST_PER_DAY)]
    assert fits("/paid", page=10).find("//a[@rel]/@rel") == ["prev"] and fits("/paid")
    assert fits("/statement").find("//a[@rel]/@rel") == ["next"]


def test_staff_copy_send_and_revoke_the_link(world):
    account_id, staff, api = world.invoice().account_id, world.staff("clerk"), Api(world)
    shown = staff.submit(f"/office/accounts/{account_id}/copy-link").text
    links = [
        re.search(r'http[^"<]+/at/acme', shown)[0],
        world.command("link", "--customer", "C-1").output.strip(),
        api.post("/accounts/C-1/link")["url"],
    ]
    assert [world.buyer.get(link).status_code for link in links] == [200] * 3
    assert "c-1@example.com" in staff.submit(f"/office/accounts/{account_id}/send-link").text
    assert api.post("/accounts/C-1/send-link") == {"recipient": "c-1@example.com"}
    assert world.command("link", "--customer", "C-1", "--revoke", "--send").exit_code == 0
    assert world.buyer.get(links[0]).status_code == 404 and len(rows(Mail)) == 3
    for revoke in (
        lambda: staff.submit(f"/office/accounts/{account_id}/revoke-links"),
        lambda: api.post("/accounts/C-1/revoke-links"),
    ):
        link = api.post("/accounts/C-1/link")["url"]
        revoke()
        assert world.buyer.get(link).status_code == 404
    save_account("C-1", {"email": None})
    assert "no e-mail address" in api.refused("/accounts/C-1/send-link")
    assert world.command("link").exit_code == world.command("link", "INV-0001", "--send").exit_code == 2
