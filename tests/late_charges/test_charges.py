"""Fees, the lump sum and interest, from the reminder that raises them to what becomes of their invoice."""

import re
import threading
from datetime import date

import pytest

from sandbox.transfers import Transfer
from shared.billing.invoices import Invoice
from shared.collection.run.eligibility import decide
from shared.core.db import transaction
from shared.core.errors import Conflict
from shared.dunning import sending
from shared.dunning.charge_job import review_charges
from shared.dunning.charge_kinds import Charge
from shared.dunning.charges import charge_interest, waive_charge
from shared.dunning.drafting import cancel_draft, locked_drafts
from shared.dunning.last_check import finalise
from shared.dunning.records import Reminder
from shared.ledger.adjustments import cancel_entry, reduce_entry
from shared.ledger.books import open_books
from shared.ledger.entries import ReductionKind
from shared.ledger.holds import HoldReason, hold_entries
from tests.support.api import Api
from tests.support.lists import Desk, row
from tests.support.paper import pages_of
from tests.support.statements import receive
from tests.support.world import fresh, rows

FEE, LUMP_SUM, INTEREST = "Reminder fee", "Lump sum", "Interest"


def total(charges, kind):
    return sum(round(float(amount) * 100) for own, _status, amount in charges if own == kind)


def test_a_business_owes_interest_up_to_the_day_of_payment_and_one_lump_sum(world, office):
    late, punctual = office.invoice("10000.00"), office.invoice("1000.00", "B-2")
    at_once, consumer = office.invoice("1000.00", "B-3"), office.invoice("1000.00", "C-1")
    office.plan("lump_sum interest", "1.50 lump_sum interest")
    office.remind("2026-06-22")
    assert office.charges(late) == [(LUMP_SUM, "Open", "40.00"), (INTEREST, "Open", "19.70")]
    assert office.charges(consumer) == []
    assert {d.skip.name for d in decide([c.entry for c in rows(Charge)])} == {"NOT_DUE"}
    owed = [at_once.entries[0].label, *(charge.entry.label for charge in rows(Charge, invoice_id=at_once.id))]
    receive(world, Transfer("1041.97", " ".join(owed), "Sample B-3"))
    assert [status for _kind, status, _amount in office.charges(at_once)] == ["Paid", "Paid"]

    office.on("2026-06-29")
    world.receive("1000.00", punctual)
    text = " ".join(pages_of(office.remind("2026-07-06")["B-1"]))
    assert "16 Jun 2026 – 30 Jun 2026 €10,000.00 × 10.27 % × 15/365 42.2055" in text
    assert "€10,000.00 × 10.52 % × 6/365 17.2932" in text and "Total €10,101.00" in text
    assert "Interest on INV-0001 up to 22 Jun 2026 €19.70" in text
    assert "Further interest on INV-0001 up to 6 Jul 2026 €39.80" in text
    mail = rows(Reminder, account_id=late.account_id)[-1].body.replace("\u00a0", " ")
    assert "1 Jul 2026 – 6 Jul 2026: €10,000.00 × 10.52 % × 6/365 · 17.2932\nInterest, rounded · €59.50" in mail
    # A consumer is in default from the day after the first reminder: 8 days at 6.27 % and 6 at 6.52 %.
    assert office.charges(consumer) == [(FEE, "Open", "1.50"), (INTEREST, "Open", "2.45")]

    office.on("2026-08-20")
    receive(world, Transfer("10000.00", late.number, "Sample B-1", day=date(2026, 8, 14)))
    for _ in range(2):
        review_charges(world.entity.id)
    assert fresh(late).status == "Paid"
    assert (total(office.charges(late), INTEREST), total(office.charges(late), LUMP_SUM)) == (171_90, 40_00)
    assert total(office.charges(punctual), INTEREST) == 1_97  # it kept the reminder's deadline
    assert set(office.remind("2026-08-21")) == {"C-1"}  # charges alone cause no reminder
    office.on("2026-09-30")
    assert {d.skip.name for d in decide([c.entry for c in rows(Charge) if c.entry.unpaid])} == {"OTHER_METHOD"}


def test_an_installment_that_keeps_a_reminders_deadline_bears_no_further_interest(world, office):
    parts = [{"due_date": day, "amount": "10000.00"} for day in ("2026-06-15", "2026-08-17")]
    body = {"number": "R-1", "customer_number": "B-1", "customer_name": "Sample", "date": "2026-06-01"}
    address = {"street": "Weg 1", "city": "Berlin", "is_business": True}
    Api(world).post("/invoices", **body, **address, amount="20000.00", installments=parts)
    (invoice,) = rows(Invoice)
    office.plan("interest")
    office.remind("2026-06-22")
    for day in ("2026-06-29", "2026-08-17"):
        office.on(day)
        world.receive("10000.00", invoice)
        review_charges(world.entity.id)
    assert office.charges(invoice) == [(INTEREST, "Open", "19.70")]
    with pytest.raises(Conflict, match="No further interest"):
        charge_interest(invoice.id)


def test_a_transfer_under_the_invoices_number_pays_its_charges_if_the_amount_fits(world, office):
    names = ("all", "earlier", "later", "odd", "old")
    invoice = {name: office.invoice("100.00", f"C-{name}") for name in names}
    office.plan("2.00", "5.00")
    for day in ("2026-06-22", "2026-07-06"):
        office.remind(day)
    office.on("2026-07-08")
    texts = {name: invoice[name].number for name in names}
    texts["old"] = re.search(r"RF[ \d]+", rows(Reminder, account_id=invoice["old"].account_id)[0].body)[0]
    for amounts in (("107.00", "102.00", "100.00", "110.00", "107.00"), (None, None, "7.00", None, None)):
        paying = (Transfer(size, texts[n], f"Sample C-{n}") for n, size in zip(names, amounts, strict=True) if size)
        assert {item.status for item in receive(world, *paying)} == {"Settled"}
    assert {name: [status for _kind, status, _amount in office.charges(invoice[name])] for name in names} == {
        "all": ["Paid", "Paid"],
        "earlier": ["Paid", "Open"],
        "later": ["Paid", "Paid"],
        "odd": ["Open", "Open"],
        "old": ["Paid", "Paid"],
    }
    assert len(rows(Invoice, status="Paid")) == 5


def test_charges_follow_what_becomes_of_their_invoice(world, office, tmp_path):
    names = ("kept", "canceled", "lowered", "paid", "part", "moved", "gone", "private", "refunded", "crossed")
    invoice = {name: office.invoice("1000.00", f"B-{name}", number=name) for name in names}
    office.plan("5.00 lump_sum interest")
    office.remind("2026-06-25")
    raised = [(FEE, "Open", "5.00"), (LUMP_SUM, "Open", "40.00"), (INTEREST, "Open", "2.81")]
    lapsed = [(kind, "Lapsed", "0.00") for kind, _status, _amount in raised]
    assert all(office.charges(each) == raised for each in invoice.values())

    office.on("2026-06-26")
    fee = rows(Charge, invoice_id=invoice["refunded"].id)[0].entry
    (item,) = receive(world, Transfer("5.00", fee.label, "Sample B-refunded"))
    assert office.charges(invoice["refunded"])[0] == (FEE, "Paid", "5.00")
    receive(
        world,
        Transfer("1000.00", "x", "Sample B-paid", day=date(2026, 6, 19), reference="a"),
        Transfer("1000.00", "x", "Sample B-crossed", day=date(2026, 6, 25), reference="b"),
    )
    world.receive("600.00", invoice["part"], date=date(2026, 6, 20))
    with open_books() as books:
        for name in ("canceled", "refunded"):
            cancel_entry(books, books.entry(invoice[name].entries[0].id))
        reduce_entry(books, books.entry(invoice["gone"].entries[0].id), 1000_00, ReductionKind.WRITE_OFF)

    def line(name, amount="1000.00", due="2026-06-15"):
        return row(
            name, amount, customer_number=f"B-{name}", customer_name=f"Sample B-{name}", date="2026-05-18", due_date=due
        )

    listed = [line("kept"), line("lowered", "500.00"), line("moved", due="2026-07-31"), line("part"), line("private")]
    Desk(world, tmp_path).add(*listed, flags=["--update", "--complete"])
    with transaction():
        invoice["private"].account.is_business = False
    review_charges(world.entity.id)

    assert office.charges(invoice["kept"]) == raised and fresh(invoice["kept"]).outstanding == 1000_00
    assert not any(charge.entry.hold_reason for charge in rows(Charge))
    for name in ("canceled", "paid", "moved", "refunded", "crossed"):
        assert office.charges(invoice[name]) == lapsed, name
    assert fresh(item).payment.available_amount == -5_00
    assert office.charges(invoice["lowered"]) == [*raised[:2], (INTEREST, "Open", "1.41")]
    assert office.charges(invoice["part"]) == [*raised[:2], (INTEREST, "Open", "1.97")]  # 5 days on 1,000 and 5 on 400
    assert office.charges(invoice["gone"]) == [(kind, "Waived", "0.00") for kind, _status, _amount in raised]
    assert office.charges(invoice["private"]) == [raised[0], *lapsed[1:]]


def test_nothing_is_raised_twice_or_for_a_letter_that_did_not_leave(world, office, monkeypatch):
    first, second = office.invoice("100.00"), office.invoice("200.00")
    office.plan("5.00 lump_sum", "5.00 lump_sum interest", "interest")
    ids = office.approve("2026-06-22")
    with monkeypatch.context() as patched, pytest.raises(ZeroDivisionError):
        patched.setattr("shared.documents.pdf.render", lambda *documents: 1 / 0)
        sending.print_letters(ids)
    assert rows(Charge) == []

    for _attempt in range(2):  # as for a mail that the server puts off
        with open_books() as books:
            finalise(books, locked_drafts(books, ids)[0])
    assert len(rows(Charge)) == 3
    with open_books() as books:
        cancel_draft(books, locked_drafts(books, ids)[0], "Withdrawn")
    assert {charge.status for charge in rows(Charge)} == {"Lapsed"}

    ids, printed = office.approve("2026-06-23"), []
    fresh(None)

    def worker():
        with world.app.app_context():
            printed.extend(reminder.id for reminder, _pdf in sending.print_letters(ids))

    workers = [threading.Thread(target=worker) for _ in range(2)]
    for each in workers:
        each.start()
    for each in workers:
        each.join()
    assert printed == ids
    assert office.charges(first)[2:] == [(FEE, "Open", "5.00"), (LUMP_SUM, "Open", "40.00")]
    assert office.charges(second)[1:] == [(LUMP_SUM, "Open", "40.00")]  # one letter has one fee

    waive_charge(lump_sum := rows(Charge, invoice_id=first.id)[-1].id)
    with pytest.raises(Conflict, match="unpaid"):
        waive_charge(lump_sum)
    hold_entries([second.entries[0].id], HoldReason.DISPUTED)
    text = " ".join(pages_of(office.remind("2026-07-07")["B-1"]))
    assert total(office.charges(first), LUMP_SUM) == 0 and total(office.charges(first), FEE) == 10_00
    assert second.number not in text and "Total €110.62" in text
    assert re.findall(r"\(reminder of (.+?)\) €5.00", text) == ["23 Jun 2026", "7 Jul 2026"]

    waive_charge(rows(Charge, kind=INTEREST)[0].id)
    text = " ".join(pages_of(office.remind("2026-07-21")["B-1"]))
    assert "Interest, rounded €1.03 Already paid or waived -€0.62 Outstanding €0.41" in text


def test_rates_are_edited_and_never_guessed(world, office):
    invoice, private = office.invoice("10000.00"), office.invoice("10000.00", "C-1")
    office.plan("interest")
    office.on("2026-12-28")
    admin, api = world.staff(), Api(world)
    assert "ends within a week" in admin.get("/office/interest-rates").text
    office.on("2027-01-10")
    admin = world.staff()
    review_charges(world.entity.id)
    assert world.tasks().count("interest_rates_stale") == 1 and api.get("/interest-rates")["stale"]
    assert "no rate for today" in world.command("run", "reminders").output
    for page in ("review", "review/send-all"):
        assert "no rate for today" in admin.get(f"/office/reminders/{page}").text
    assert "€572.53" in admin.get(f"/office/invoices/{invoice.id}/charge-interest").text
    first = api.post(f"/invoices/{invoice.number}/interest")
    assert (first["amount"], first["interest_through"], len(first["calculation"])) == ("572.53", "2026-12-31", 2)
    with pytest.raises(Conflict, match="No further interest"):
        charge_interest(private.id)

    assert 'value="2027-06-30"' in admin.get("/office/interest-rates/edit").text
    rate = {"first_day": "2027-01-01", "last_day": "2027-06-30", "business": "10,95 %", "consumer": ""}
    for wrong, message in (({"business": "105"}, "from 0 to 50"), ({"last_day": "2026-01-01"}, "before the first")):
        assert message in admin.submit("/office/interest-rates/edit", rate | wrong).text
    assert "10.95" in admin.submit("/office/interest-rates/edit", rate).text
    assert "interest_rates_stale" not in world.tasks() and len(api.get("/interest-rates")["data"]) == 9
    admin.submit(f"/office/invoices/{invoice.id}/charge-interest")
    admin.submit("/office/interest-rates/due-dates", {"agreed": "on"})
    charge_interest(private.id)
    assert (
        office.charges(invoice)[1] == (INTEREST, "Open", "30.00") and total(office.charges(private), INTEREST) == 354_45
    )

    page = admin.get(f"/office/invoices/{invoice.id}").text
    assert "10/365" in admin.submit(re.findall(r'action="([^"]+/waive)"', page)[1]).text
    assert api.post(f"/late-charges/{first['id']}/waive", reason="Goodwill")["status"] == "Waived"
    assert [charge["status"] for charge in api.get(f"/late-charges?invoice={invoice.number}")["data"]] == ["Waived"] * 2
    assert "No further interest" in api.refused(f"/invoices/{invoice.number}/interest")
