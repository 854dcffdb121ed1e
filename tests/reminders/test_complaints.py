"""What users of other dunning tools have complained of."""

from datetime import timedelta

from sandbox.transfers import Transfer
from shared.dunning.charge_job import review_charges
from shared.dunning.charge_kinds import Charge, ChargeKind
from shared.dunning.running import run_by_schedule
from shared.ledger.accounts import Customer
from shared.ledger.entries import EntryStatus
from tests.support.reminding import text_of
from tests.support.world import rows

BUSINESS = Customer("B-1", "Sample GmbH", "b-1@example.com", is_business=True)


def charged(kind):
    return [charge.entry.open_amount for charge in rows(Charge, kind=kind)]


def test_a_schedule_that_fires_every_five_minutes_sends_one_mail(chaser, world):
    chaser.plan(automatic=True)
    world.invoice(due_in=-7)
    chaser.statement()
    for _ in range(4):
        run_by_schedule(world.entity.id)
        chaser.mails()
        world.clock.advance(minutes=5)
    assert len(chaser.post.got) == 1


def test_a_fee_is_raised_once_however_often_its_mail_is_tried(chaser, world):
    chaser.plan({"fee": 500})
    world.invoice(customer=BUSINESS, due_in=-7)
    chaser.post.refusals["b-1@example.com"] = "451 Try again later"
    for _ in range(3):
        assert chaser.send() == {}
        world.clock.advance(hours=1)
    chaser.post.refusals.clear()
    assert "please pay €105.00" in chaser.send()["b-1"]
    world.clock.advance(hours=1)
    assert chaser.send() == {}
    assert charged(ChargeKind.FEE) == [500]


def test_reminders_end_after_the_last_step_with_one_task(chaser, world):
    world.invoice(due_in=-7)
    for _ in range(8):
        chaser.send()
        world.clock.advance(days=14)
    subjects = [message["Subject"] for _to, message in chaser.post.got]
    assert subjects == ["Payment reminder: INV-0001", "Still unpaid: INV-0001", "Final reminder: INV-0001"]
    assert world.tasks() == ["reminders_exhausted"]


def test_nobody_is_reminded_who_has_paid_by_the_time_the_mail_leaves(chaser, world):
    chaser.plan({"fee": 500})
    early, late = (world.invoice(customer=name, due_in=-7) for name in ("early", "late"))
    chaser.run()
    world.receive("100.00", early)
    assert list(chaser.drafts()) == ["late"]
    chaser.post.refusals["late@example.com"] = "451 Try again later"
    chaser.send()
    assert charged(ChargeKind.FEE) == [500]

    world.receive("100.00", late)
    chaser.post.refusals.clear()
    assert chaser.send(after=1) == {}
    assert chaser.drafts() == {}
    assert charged(ChargeKind.FEE) == [0]


def test_a_partly_paid_invoice_is_chased_for_its_rest(chaser, world):
    invoice = world.invoice(due_in=-7)
    world.receive("30.00", invoice)
    assert "INV-0001, due 23 Feb 2026, €30.00 already paid or credited · €70.00" in chaser.send()["c-1"]
    world.receive("45.00", invoice)
    assert "Please pay €25.00" in chaser.send(after=14)["c-1"]


def test_credit_notes_and_money_on_the_account_are_used_first(chaser, world):
    for name, credit in (("partly", "-40.00"), ("wholly", "-100.00")):
        world.invoice(customer=name, due_in=-7)
        world.invoice(credit, customer=name)
    overpaid, late = (world.invoice(customer=name, due_in=-7) for name in ("overpaid", "late"))
    world.receive("15.00", account=overpaid.account)
    chaser.run(send=True)
    world.invoice("-25.00", customer=late.account.number)

    texts = {to: text_of(message) for to, message in chaser.mails().items()}
    assert {to: text.split("Total · ")[1].split()[0] for to, text in texts.items()} == {
        "partly": "€60.00",
        "overpaid": "€85.00",
        "late": "€75.00",
    }


def test_interest_is_still_owed_once_the_invoice_is_paid(chaser, world):
    chaser.plan({"interest": True})
    invoice = world.invoice("10000.00", customer=BUSINESS, due_in=-7)
    chaser.send()
    world.clock.advance(days=20)
    world.receive("10000.00", invoice)
    review_charges(world.entity.id)
    # 10.27% a year: 7 days until the reminder, and 27 until the payment.
    assert charged(ChargeKind.INTEREST) == [1970, 7597 - 1970]
    assert chaser.send(after=30) == {}, "interest alone causes no reminder"

    world.invoice(customer=BUSINESS, due_in=-7)
    assert "Further interest on INV-0001 up to 22 Mar 2026 · €56.27" in chaser.send()["b-1"]


def test_a_fee_is_a_receivable_that_the_reminders_reference_pays(chaser, world):
    chaser.plan({"fee": 500, "lump_sum": True})
    invoice = world.invoice(customer=BUSINESS, due_in=-7)
    text = chaser.send()["b-1"]
    entries = chaser.command("export", "entries")
    assert sorted(entry["open_amount"] for entry in entries) == ["100.00", "40.00", "5.00"]

    world.clock.advance(days=2)
    chaser.statement(Transfer("145.00", text.split("Reference: ")[1].splitlines()[0], "Someone"))
    assert {charge.entry.status for charge in rows(Charge)} | {invoice.entries[0].status} == {EntryStatus.BALANCED}


def test_interest_runs_on_what_was_open_each_day(chaser, world):
    chaser.plan({"interest": True})
    invoice = world.invoice("10000.00", customer=BUSINESS, due_in=-20)
    world.receive("6000.00", invoice, date=world.entity.today - timedelta(10))
    text = chaser.send()["b-1"]
    assert "€10,000.00 × 10.27 % × 10/365" in text
    assert "€4,000.00 × 10.27 % × 10/365" in text
    assert charged(ChargeKind.INTEREST) == [3939]
