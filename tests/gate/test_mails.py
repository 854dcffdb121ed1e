"""A mail says what is true when it is sent, and goes where the customer is then."""

from dataclasses import replace

import pytest
from sqlalchemy import update

from shared.banking.sepa.cancellation import cancel_order
from shared.core.db import db, transaction
from shared.ledger.accounts import Customer
from shared.messaging.outbox import Mail
from shared.messaging.templates import MailKind, built_in, save_template
from tests.support.banking import make_order, with_mandate
from tests.support.operator import Operator
from tests.support.running import mails
from tests.support.world import rows


def sent(office, post):
    """Send what waits, and return the text that each address got."""
    post.got.clear()
    office.command("run", "mail")
    texts = {to[0].partition("@")[0]: message.get_body(("plain",)).get_content() for to, message in post.got}
    assert len(texts) == len(post.got)
    return texts


def test_after_five_days_without_a_mail_server_only_what_is_still_true_goes_out(office, world, api, post):
    paid, partly = world.invoice(customer="paid"), world.invoice(customer="partly")
    world.invoice("70.00", "STILL-OPEN", "partly")
    world.invoice(customer="held")
    world.invoice(number="CANCELED", customer="canceled")
    world.invoice(customer="moved")
    dead, _card = office.due(customer="dead-card", decline="expired_card")
    mailed = world.invoice(number="MAILED", customer="mailed", due_in=20)
    api.post("/invoices/MAILED/mail")
    office.collect()
    with_mandate(world, customer="called-off")
    called_off = make_order(world)
    with_mandate(world, customer="debited")
    make_order(world)
    assert world.command("run", "mail").exit_code == 1

    world.clock.advance(days=5)
    for invoice in (paid, partly, dead, mailed):
        world.receive("100.00", invoice)
    api.post("/accounts/held/hold", reason="disputed")
    api.post("/invoices/CANCELED/cancel")
    api.call("PATCH", "/accounts/moved", email="new-address@example.com")
    cancel_order(called_off.id)
    post.open()

    texts = sent(office, post)
    assert sorted(texts) == ["debited", "new-address", "partly"]
    assert "€70.00 is still open on STILL-OPEN" in texts["partly"] and partly.number not in texts["partly"]
    assert len(rows(Mail, status="Canceled")) == 6

    api.post("/accounts/held/release")
    office.collect()
    assert list(sent(office, post)) == ["held"]


def test_a_mail_about_a_held_entry_waits_and_then_asks_for_what_is_left(office, world, api, post):
    invoice = world.invoice(due_in=20)
    api.post("/invoices/INV-0001/mail")
    with_mandate(world, customer="C-2")
    make_order(world)
    for customer in ("C-1", "C-2"):
        api.post(f"/accounts/{customer}/hold", reason="disputed")
    post.open()
    assert (sent(office, post), {mail.message for mail in rows(Mail)}) == ({}, {"The customer is held"})
    world.receive("40.00", invoice)
    for customer in ("C-1", "C-2"):
        api.post(f"/accounts/{customer}/release")
    world.clock.advance(hours=1)
    texts = sent(office, post)
    assert "€60.00" in texts["c-1"] and "direct debit" in texts["c-2"]


def test_a_mail_that_release_1_left_waiting_goes_out_as_it_is(office, world, post):
    world.invoice()
    office.collect()
    with transaction():
        db.session.execute(update(Mail).values(entry_id=None, demand=None))
    post.open()
    assert "€100.00" in sent(office, post)["c-1"]


def test_a_customer_without_an_address_is_a_task_and_the_mail_follows_the_address(office, world, api, post):
    world.invoice(customer=Customer("C-1", "Sample customer"))
    run = office.command("run", "payments")
    assert (run["results"], run["skipped"]) == ({}, {"The customer has no e-mail address": 1})
    assert (mails(), world.tasks()) == ([], ["no_address"])
    api.call("PATCH", "/accounts/C-1", email="at-last@example.com")
    post.open()
    assert (list(sent(office, post)), world.tasks()) == (["at-last"], [])
    office.collect()
    assert mails() == ["Payment Invitation"]


def test_declined_charges_and_other_currencies_share_one_invitation(office, world):
    office.due(decline="authentication_required")
    world.invoice("20.00")
    world.invoice("30.00", currency="CHF")
    assert (office.run(), mails()) == (["Left to the buyer"] * 3, ["Payment Invitation"])
    text = rows(Mail)[0].text
    assert ("€120.00 · CHF30.00" in text, text.count("/pay/"), office.run()) == (True, 2, [])


def test_a_companys_own_template_for_one_invoice_serves_for_several(office, world):
    own = replace(built_in(MailKind.INVITATION, "en"), body="Pay [Amount] for [InvoiceNumber]. [PaymentPageURL]")
    save_template(world.entity.id, MailKind.INVITATION, "en", own, everywhere=True)
    for number in "ABCDE":
        world.invoice(number=number, customer=Customer("C-1", "Sample", "c-1@example.com", "en"))
    office.collect()
    assert rows(Mail)[0].text.startswith("Pay €500.00 for A, B, C (+2). Pay online: http")


@pytest.mark.parametrize("by_file", [False, True])
def test_an_invoice_that_comes_again_after_a_restore_is_not_asked_for(office, world, api, post, tmp_path, by_file):
    operator, file = Operator(world, tmp_path), tmp_path / "again.csv"
    office.due("5.00", number="OLD", due_in=30)
    backup = operator.backup()
    world.invoice("100.00", "A")
    office.collect()
    operator.restore(backup)
    operator.resume("--yes")
    post.open()
    if by_file:
        file.write_text(f"number,customer_number,date,amount\nA,C-1,{world.entity.today},100.00\n")
        assert "Charged" not in world.command("import", "invoices", file, "--dry-run").stdout
        office.command("import", "invoices", file)
    else:
        world.invoice("100.00", "A")
        api.post("/invoices/A/mail")
        assert (sent(office, post), office.steps()) == ({}, [("A", "Skip", "100.00", "found_payment")])
        office.command("run", "recovery")
    assert (api.get("/invoices/A")["status"], sent(office, post), office.collect()) == ("Paid", {}, [10000])
