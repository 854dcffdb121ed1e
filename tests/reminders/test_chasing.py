"""Who is reminded, by which way, and what goes without review."""

import re
from datetime import timedelta
from io import BytesIO

from pypdf import PdfReader

from shared.billing.changes.applying import change_invoice
from shared.core.files import StoredFile
from shared.dunning import sending
from shared.dunning.plan_editing import StepTerms, choose_for_customers, save_plan
from shared.dunning.plans import Tone
from shared.dunning.records import Reminder, Stage
from shared.dunning.running import run_by_schedule
from shared.ledger.accounts import Customer
from shared.messaging.outbox import Mail
from shared.setup.privacy import anonymise, personal_data
from tests.support.banking import sepa_invoice, with_mandate
from tests.support.reminding import text_of
from tests.support.running import Desk
from tests.support.world import fresh, rows


def test_switching_on_over_years_of_old_invoices_sends_nothing_unreviewed(chaser, world):
    for name, days in (("aged", 0), ("recent", 1100 - 9)):
        world.invoice(customer=name, due_in=days)
    world.clock.advance(days=1100)
    chaser.plan(automatic=True)
    world.clock.advance(days=60)
    for name, days in (("imported", -800), ("imported", -3), ("late", -45), ("just-due", -7)):
        world.invoice(customer=name, due_in=days, date=world.entity.today - timedelta(900))
    run_by_schedule(world.entity.id)
    assert chaser.mails() == {}, "there is no bank statement"
    assert "imported" not in chaser.drafts()

    chaser.statement()
    chaser.command("run", "confirm-old")
    run_by_schedule(world.entity.id)
    assert list(chaser.mails()) == ["just-due"]
    levels = {name: draft.level for name, draft in chaser.drafts().items()}
    assert levels == dict.fromkeys(("aged", "recent", "imported", "late"), 1)

    world.clock.advance(days=14)
    chaser.statement()
    run_by_schedule(world.entity.id)
    world.clock.advance(days=8)  # the mail server is down meanwhile, and no statement comes
    assert chaser.mails() == {}
    assert chaser.drafts()["just-due"].message == "The newest bank statement is more than seven days old"


def test_what_will_be_collected_is_not_chased_and_what_was_given_up_is(chaser, world, api):
    desk = Desk(world, "stripe")
    desk.due(customer="dead-card", decline="expired_card", due_in=-9)
    desk.due(customer="retried", decline="insufficient_funds", due_in=-9)
    desk.run()
    chaser.mails()
    desk.due(customer="card", due_in=-9)
    with_mandate(world, customer="mandate", due_in=-9)
    sepa_invoice(world, customer="no-mandate", due_in=-9)
    for name in ("held", "promised", "exempt"):
        world.invoice(number=name, customer=name, due_in=-9)
    api.post("/invoices/held/hold", reason="disputed")
    api.post("/invoices/promised/promise", day=str(world.entity.today + timedelta(2)))
    api.post("/accounts/exempt/reminder-plan", plan="none")

    foreseen = chaser.command("run", "reminders", "--dry-run")
    assert rows(Reminder) == []
    assert [each["customer_number"] for each in foreseen["reminders"]] == ["dead-card", "no-mandate"]
    assert foreseen["not_reminded"] == {
        "The payment run is going to charge it": 2,
        "The next direct debit order collects it": 1,
        "Held until a user releases it": 1,
        "The customer has promised to pay": 1,
        "The customer gets no reminders": 1,
    }
    assert chaser.command("run", "reminders", "--send")["mails_sent"] == 2
    exported = chaser.command("export", "reminders")[0]
    names = ("customer_number", "level", "status", "invoices", "amount")
    assert [exported[name] for name in names] == ["dead-card", 1, "Sent", ["INV-0001"], "100.00"]
    assert [event["type"] for event in api.get("/events")["data"]].count("reminder.sent") == 2

    api.post("/accounts/no-mandate/hold", reason="promised", until=str(world.entity.today + timedelta(2)))
    world.clock.advance(days=3)
    chaser.run()
    assert "promised" in chaser.drafts()
    assert world.tasks().count("promise_broken") == 2
    api.pay("100.00", "promised", customer="promised")
    assert world.tasks().count("promise_broken") == 1
    assert [promise["status"] for promise in api.get("/promises")["data"]] == ["Broken", "Broken"]


def test_the_way_follows_the_addresses_and_only_the_one_on_file_opens_the_account(chaser, world):
    by_mail = world.invoice(customer=Customer("mail", "Łukasz <b>[Amount]</b>", "mail@example.com"), due_in=-7)
    world.invoice(customer=Customer("post", "Post", None, "de", "Weg 1", "10115", "Berlin", "DE"), due_in=-7)
    _nowhere, with_contact = (world.invoice(customer=Customer(name, name), due_in=-7) for name in ("nowhere", "other"))
    change_invoice(with_contact.id, {"email": "payable@example.com"})
    world.invoice(customer="bounces", due_in=-7)
    chaser.post.refusals["bounces@example.com"] = "550 No such user"
    chaser.run(send=True)
    mails = chaser.mails()

    text, (letter,) = text_of(mails["mail"]), mails["mail"].iter_attachments()
    assert text.startswith("Dear Łukasz <b>[Amount]</b>,")
    assert "€100.00" in PdfReader(BytesIO(letter.get_content())).pages[0].extract_text()
    pay, account = re.findall(r"http\S+", text)
    assert "INV-0001" in world.buyer.get(account).text
    assert account.split("/")[4] not in world.buyer.get(pay).text + rows(Mail)[0].copy + rows(Reminder)[0].body
    assert [url.split("/")[3] for url in re.findall(r"http\S+", text_of(mails["payable"]))] == ["pay"]
    drafts = chaser.drafts()
    stages = {"post": Stage.TO_PRINT, "nowhere": Stage.TO_CALL, "bounces": Stage.TO_REVIEW}
    assert {name: draft.stage for name, draft in drafts.items()} == stages
    assert world.tasks() == ["mail_failed", "reminder_without_address"]

    assert len(sending.print_letters([drafts["post"].id] * 2)) == 1
    sending.record_call(drafts["nowhere"].id, "Will pay")
    assert list(chaser.drafts()) == ["bounces"]

    world.receive("100.00", by_mail)
    assert personal_data(by_mail.account_id)["reminders"][0]["recipient"] == "mail@example.com"
    file_id = rows(Reminder)[0].letter_file_id
    anonymise(by_mail.account_id, "Asked for")
    assert not re.search("Łukasz|mail@", str(personal_data(by_mail.account_id)))
    assert rows(StoredFile, id=file_id) == []


def test_currencies_take_turns_and_an_approval_covers_only_what_was_seen(chaser, world):
    world.invoice(due_in=-7)
    world.invoice(currency="CHF", due_in=-7)
    chaser.run()
    world.invoice(number="UNSEEN", due_in=-8)
    assert sending.approve([draft.id for draft in rows(Reminder)]).held_back == {sending.ANOTHER_FIRST: 1}
    chaser.run()
    assert "UNSEEN" not in text_of(chaser.mails()["c-1"])
    assert chaser.send(after=6) == {}
    assert "CHF" in chaser.send(after=1)["c-1"]

    world.clock.advance(days=7)
    chaser.run()
    chaser.command("pause")
    assert world.command("run", "reminders", "--send").exit_code == 1
    assert chaser.drafts()["C-1"].invoice_numbers == ["UNSEEN", "INV-0001"]


def test_an_advance_notice_is_passed_over_once_the_invoice_is_overdue(chaser, world):
    plan = save_plan(None, "Early", "EUR", [StepTerms(5, Tone.FRIENDLY), StepTerms(-3, Tone.UPCOMING)])
    invoices = [world.invoice(customer=name, due_in=days) for name, days in (("soon", 3), ("far", 4), ("late", -5))]
    choose_for_customers([fresh(invoice).account_id for invoice in invoices], plan.id)
    chaser.run(send=True)
    subjects = {to: message["Subject"] for to, message in chaser.mails().items()}
    assert subjects == {"soon": "Payment due soon: INV-0001", "late": "Payment reminder: INV-0003"}
