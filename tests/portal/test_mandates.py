"""Mandates that customers give on their own page, and what staff see of them."""

import json
from datetime import timedelta
from io import BytesIO

import pytest
from pypdf import PdfReader
from sqlalchemy import update

from shared.banking.sepa.orders import OrderLine
from shared.billing.importing import import_invoices
from shared.billing.mail_extras import attachments_of
from shared.billing.ways_to_pay import change_way_to_pay
from shared.collection.page_texts import save_texts
from shared.core.db import db, transaction
from shared.core.errors import Refusal
from shared.core.tasks import open_tasks
from shared.dunning.records import Reminder
from shared.dunning.running import run_reminders
from shared.ledger.accounts import Customer, PaymentMethod
from shared.ledger.instruments import Instrument
from shared.messaging.last_check import ready_to_send
from shared.messaging.outbox import Mail
from shared.selfservice.mandate_form import compact_iban, iban_mistake
from shared.selfservice.mandate_records import (
    MandateRequest,
    MandateSettings,
    MandateSignature,
    save_mandate_settings,
)
from shared.selfservice.mandate_signing import REVIEWS_PER_DAY
from shared.selfservice.mandate_use import PASSED_OVER, lift_limit, look_after_mandates
from shared.setup.entities import save_entity
from shared.setup.privacy import anonymise, personal_data
from tests.sepa.test_full_circle import execute, send_back
from tests.support.banking import left_out, make_order, mandate, payment_of, sample_iban, with_mandate
from tests.support.own_page import IBAN, Visitor, allow_mandates
from tests.support.pages import Page
from tests.support.world import fresh, rows


def text_of(pdf):
    return " ".join(" ".join(page.extract_text() for page in PdfReader(BytesIO(pdf)).pages).split())


@pytest.mark.parametrize(
    ("typed", "while_typing", "finished"),
    [
        ("IBAN: de02 1203-0000.0000\u00a02020 51\u200b", None, None),
        ("FR14 2004 1010 0505 0001 3M02 606", None, None),
        ("MT84 MALT 0110 0001 2345 MTLC AST0 01S", None, None),
        ("NO93 8601 1117 947", None, None),
        ("", None, "iban_start"),
        ("D", None, "iban_start"),
        ("202051", "iban_start", "iban_start"),
        ("DEO2", "iban_start", "iban_start"),
        ("DE02 12", None, "iban_length"),
        ("DE02 1203 0000 0000 2020 510", "iban_length", "iban_length"),
        ("DE02 12O3", "iban_digit", "iban_digit"),
        ("NL91 A8NA", "iban_letter", "iban_letter"),
        ("DE02 1203 0000 0000 2020 15", "iban_check", "iban_check"),
        ("DE02 １２", "iban_character", "iban_character"),
        ("TR33", "iban_country", "iban_country"),
    ],
)
def test_mistake_in_an_iban_is_named_as_soon_as_it_is_certain(typed, while_typing, finished):
    found = [iban_mistake(compact_iban(typed), finished=done) for done in (False, True)]
    assert [mistake and mistake.text for mistake in found] == [while_typing, finished]


def test_requested_mandate_is_signed_proved_and_kept(world, api, tmp_path):
    world.clock.set("2027-03-01 10:00")
    heading = "number,customer_number,customer_name,date,due_date,amount,email,payment_method\n"
    listed = (heading + "A-1,C-1,Jürgen <b>Groß</b>,2027-02-01,2027-02-15,80.00,j@example.com,Bank Transfer").encode()
    import_invoices(listed, world.entity)
    small = world.invoice("20.00")
    account, (has_one, _mandate) = small.account, with_mandate(world, customer="C-2", due_in=400)
    no_address = world.invoice(customer=Customer("C-3", "No address"))
    visitor, clerk = Visitor(world, account), world.staff("clerk")
    assert "Set up direct debit" not in visitor.open("/methods/mandate"), "it is off by default"
    with pytest.raises(Refusal, match="creditor's address"):
        save_mandate_settings(world.entity, MandateSettings(enabled=True))
    allow_mandates(world)
    settings = {"enabled": "y", "notice_days": "5", "first_limit": "150,00", "paper_countries": "nl, XX"}
    assert "“XX” is not the code" in world.staff().submit("/office/online-mandates", settings).text
    world.staff().submit("/office/online-mandates", settings | {"paper_countries": "nl, be"})
    save_texts(world.entity.id, "en", {"mandate_authority": "Our bank's words for [company]."})

    chosen = {
        "ids": [invoice.account_id for invoice in (small, has_one, no_address)],
        "scheme": "CORE",
        "confirmed": "1",
    }
    assert "Customers asked: 1." in clerk.submit("/office/accounts/bulk/request-mandate", chosen).text
    assert "Customers asked: 0." in clerk.submit("/office/accounts/bulk/request-mandate", chosen).text
    (request,), (asked,) = rows(MandateRequest), rows(Mail, kind="Mandate Request")
    assert "Set up direct debit" in Page(world.buyer.get(*asked.content[2]))

    wrong = visitor.review(iban=world.bank_account.iban, city=" ")
    assert "recipient’s IBAN" in wrong and "Please fill this in" in wrong and wrong.response.status_code == 422
    review = visitor.review(with_open="on")
    assert "Our bank's words for Acme GmbH." in review and "€100.00 in all: A-1, INV-0001" in review
    assert request.reference in review and "<b>Groß" in review and fresh(request).details is None
    accept = {"step": "accept", "declared": "on"}
    assert visitor.send(review, step="accept").status_code == 422
    assert visitor.send(review, iban=sample_iban(7), **accept).status_code == 409
    assert [visitor.send(review, **accept).status_code for _click in range(2)] == [303, 303]

    (signature,), (confirmation,) = rows(MandateSignature), rows(Mail, kind="Mandate Confirmation")
    (copy,) = attachments_of(confirmation)
    assert request.reference in text_of(copy.content) and "1203 0000" not in text_of(copy.content) + confirmation.text
    assert "DE02 1203 0000 0000 2020 51" in text_of(clerk.get(f"/office/mandate-requests/{request.id}/pdf").data)
    assert not ready_to_send(asked.id) and visitor.link not in json.dumps(signature.evidence)
    assert IBAN[4:-4] not in visitor.open("/methods").text.replace(" ", "")
    save_texts(world.entity.id, "en", {})
    shown = clerk.get(f"/office/instruments/{request.instrument_id}").text
    assert all(words in shown for words in ("Unchanged since", "127.0.0.1", "words for Acme GmbH", "&lt;b&gt;Groß"))
    assert "At most €150.00 is debited" in shown

    # The billing system's next list still says Bank Transfer. A new invoice is beyond the first limit.
    (path := tmp_path / "list.csv").write_bytes(listed)
    assert world.command("import", "invoices", path, "--update").exit_code == 0
    later = world.invoice("70.00")
    look_after_mandates()
    assert "mandate_above_limit" in world.tasks() and "limit of a new mandate" in str(left_out(world))
    order = execute(world)
    lines = rows(OrderLine, order_id=order.id)
    assert [(line.amount, line.mandate_reference, line.iban) for line in lines] == [
        (amount, request.reference, IBAN) for amount in (8000, 2000)
    ]
    # Five days from Monday end on a Saturday.
    assert {line.day for line in lines} == {world.entity.today + timedelta(7)} and fresh(small).status == "Paid"
    world.clock.advance(weeks=9, days=1)
    look_after_mandates()
    assert "mandate_above_limit" not in world.tasks()
    execute(world)
    assert fresh(later).status == "Paid"

    with pytest.raises(RuntimeError, match="never changed"), transaction():
        signature.evidence = {}
    kept = fresh(signature).evidence
    with transaction():
        db.session.execute(update(MandateSignature).values(evidence=kept | {"ip_address": "192.0.2.1"}))
    assert api.get(f"/mandate-requests/{request.id}/evidence")["intact"] is False

    assert personal_data(account.id)["mandate_signatures"][0]["evidence"]["entered"]["iban"] == IBAN
    anonymise(account.id, "Asked for")
    world.clock.advance(days=425)
    look_after_mandates()
    assert fresh(request).details is None and rows(MandateSignature) == [signature]
    world.clock.advance(days=30)
    look_after_mandates()
    assert rows(MandateSignature) == []


def test_doubtful_mandate_waits_for_an_approver_and_replaces_nothing_silently(world, api):
    allow_mandates(world)
    denied, _theirs = with_mandate(world, customer="C-2", iban=IBAN)
    execute(world)
    send_back(world, payment_of(denied), "MD01")
    invoice, unmoved = world.invoice(), world.invoice()
    old = mandate(world, invoice)
    with transaction():
        invoice.entries[0].payment_method, invoice.entries[0].instrument_id = PaymentMethod.SEPA, old.id
    world.invoice(entity=(other := save_entity("other", {"company": "Other AG", "country": "AT"})))
    visitor = Visitor(world, invoice.account)

    assert "replaces your mandate M-C-1" in visitor.review() and "€100.00 in all: INV-0002" in visitor.review()
    assert "checks the mandate" in visitor.sign(holder="Somebody Else")
    (request,) = rows(MandateRequest)
    assert request.doubts == ["other_name", "shared_iban", "denied_before"] and "mandate_to_check" in world.tasks()
    assert old.active and not rows(Instrument, account_id=invoice.account_id, iban=IBAN)
    assert "replaces your mandate M-C-1" in rows(Mail)[-1].text or "ersetzt Ihr Mandat M-C-1" in rows(Mail)[-1].text
    assert "Another customer has the same IBAN." in world.staff().get(f"/office/mandate-requests/{request.id}").text

    assert api.post(f"/mandate-requests/{request.id}/approve", reason="Called them")["status"] == "Signed"
    assert fresh(old).ended_on and "mandate_to_check" not in world.tasks()
    assert [line.mandate_reference for line in rows(OrderLine, order_id=execute(world).id)] == [request.reference]
    # The other business entity has no mandate, so the customer's payment method stays as it is.
    assert (fresh(unmoved).status, invoice.account.payment_method) == ("Open", None)
    assert "mandate_not_default" in world.tasks()

    statuses = [visitor.review().response.status_code for _ in range(REVIEWS_PER_DAY + 1)]
    assert statuses == [200] * REVIEWS_PER_DAY + [429]
    # One customer's review signs nothing for another.
    world.clock.advance(days=2)
    stranger = Visitor(world, denied.account)
    digest = stranger.review().find("//input[@name='digest']/@value")
    form = {"holder": denied.account.name, "iban": IBAN, "city": "Köln", "step": "accept", "declared": "on"}
    assert world.buyer.post(f"{visitor.link}/methods/mandate", data=form | {"digest": digest}).status_code == 409
    assert len(rows(MandateSignature)) == 1
    assert "Set up direct debit" not in Visitor(world, invoice.account, other).open("/methods/mandate")
    assert request.reference not in Visitor(world, invoice.account, other).open("/methods")


def test_paper_for_b2b_and_where_a_click_is_refused_and_an_address_outside_the_eea(world, api):
    allow_mandates(world)
    dutch, business, swiss = (world.invoice(customer=number) for number in ("C-1", "C-2", "C-3"))
    assert api.post("/mandate-requests", customer_number="C-2", scheme="B2B")["status"] == "Requested"
    clerk = world.staff("clerk")
    for invoice, iban, words in ((dutch, "NL91ABNA0417164300", "eight weeks"), (business, IBAN, "give your bank")):
        visitor = Visitor(world, invoice.account)
        review = visitor.review(iban=iban, with_open="on")
        assert "signed on paper" in review and visitor.send(review, step="accept", declared="on").status_code == 409
        printed, (request,) = (
            text_of(visitor.send(review, step="print").data),
            rows(MandateRequest, account_id=invoice.account_id),
        )
        assert all(part in printed for part in (words, request.reference, iban[:4], "DE98ZZZ09999999999", "Signature"))
        assert request.status == "Paper form expected" and not rows(Instrument, account_id=invoice.account_id)
        url, paper = f"/office/mandate-requests/{request.id}", {"holder": "As signed", "iban": iban}
        assert request.reference in text_of(clerk.submit(f"{url}/form").data)
        assert "lies in the future" in clerk.submit(f"{url}/received", paper | {"signed_on": "2099-01-01"}).text
        assert "is in use" in clerk.submit(f"{url}/received", paper | {"signed_on": world.entity.today}).text
    assert [(m.scheme, m.holder) for m in rows(Instrument)] == [("CORE", "As signed"), ("B2B", "As signed")]

    visitor, account = Visitor(world, swiss.account), {"iban": "CH93 0076 2011 6238 5295 7", "with_open": "on"}
    form = visitor.review(**account)
    assert "outside the European Economic Area" in form
    address = {"bic": "ubsw chzh 80a", "street": "Bahnhofstrasse 1", "postal_code": "8001", "country": "ch"}
    assert "not a BIC" in Page(visitor.send(form, **address | {"bic": "UBS"}))
    assert "mandate is in place" in visitor.sign(**account, **address)
    assert left_out(world) == {} and swiss.account.country == "CH"


def test_new_mandate_takes_over_a_debit_whose_order_has_not_gone_out(world):
    allow_mandates(world)
    invoice, old = with_mandate(world)
    with transaction():
        invoice.entries[0].instrument_id = old.id
    make_order(world)
    Visitor(world, invoice.account).sign()
    execute(world)
    assert [(line.status, line.iban) for line in rows(OrderLine)] == [("Canceled", old.iban), ("Executed", IBAN)]


def test_what_a_new_mandate_does_not_debit_is_told_to_both_sides(world, tmp_path):
    allow_mandates(world, first_limit=5000)
    large = world.invoice("80.00", due_in=-30)
    visitor = Visitor(world, large.account)
    visitor.sign(with_open="on")
    # Back and reload send the first form again.
    again = visitor.send(visitor.open("/methods/mandate"), iban=IBAN, city="Köln", with_open="on")
    assert "done=mandate_in_place" in again.location and len(rows(MandateRequest)) == 1

    # Our own limit is no reason to chase someone who expects a debit.
    run_reminders(world.entity.id)
    assert rows(Reminder) == [] and world.tasks() == ["mandate_above_limit"]
    assert "We tell you the day beforehand" in (page := visitor.open()) and "mandate is not used" not in page
    lift_limit(rows(Instrument)[0].id)

    def arrives(number):
        world.clock.advance(days=1)
        today = world.entity.today
        listed = "number,customer_number,date,due_date,amount,payment_method\n"
        return f"{listed}{number},C-1,{today},{today},20.00,Bank Transfer".encode()

    (path := tmp_path / "list.csv").write_bytes(arrives("L-1"))
    assert (
        "not debited, since the invoice names another" in world.command("import", "invoices", path, "--dry-run").output
    )
    import_invoices(path.read_bytes(), world.entity)
    look_after_mandates()
    (task,) = open_tasks()
    assert "are not debited: L-1." in task.story and "Your mandate is not used for this" in visitor.open()
    world.clock.advance(hours=1)
    with transaction():
        PASSED_OVER.close(large.account)
    look_after_mandates()
    assert world.tasks() == []
    import_invoices(arrives("L-2"), world.entity)
    look_after_mandates()
    assert "L-1, L-2" in open_tasks()[0].story
    change_way_to_pay(large.account_id, {"payment_method": PaymentMethod.SEPA}, move_open=True)
    look_after_mandates()
    assert world.tasks() == [] and visitor.open().text.count("by direct debit on or after") == 3
