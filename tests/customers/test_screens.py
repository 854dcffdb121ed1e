"""The list of customers, their page, and an invoice's page."""

import csv
import io
import re
from datetime import date, timedelta
from decimal import Decimal

from lxml import html

from shared.billing import rankings
from shared.billing.changes.applying import change_invoice
from shared.billing.invoices import Installment
from shared.billing.notes import Note
from shared.billing.terms import DiscountTier
from shared.core.pause import PauseReason, pause
from shared.jobs.schedules import all_schedules, change_schedule
from shared.ledger.accounts import Customer
from shared.messaging.outbox import Mail
from shared.setup.privacy import anonymise, personal_data
from tests.support import lists
from tests.support.banking import debit_order, mandate, sepa_invoice, with_mandate
from tests.support.running import Desk
from tests.support.world import fresh, rows


def texts(client, address, path):
    response = client.get(address)
    assert response.status_code == 200, address
    return [" ".join(" ".join(found.itertext()).split()) for found in html.fromstring(response.text).xpath(path)]


def ahead(client, invoice):
    return " | ".join(texts(client, f"/office/invoices/{invoice.id}", "//div[@class='ahead']//li"))


def status(client, invoice):
    return texts(client, f"/office/invoices/{invoice.id}", "//h1/span")


def test_the_list_says_who_owes_most_also_from_kept_rankings(world, monkeypatch):
    viewer, today = world.staff("viewer"), world.entity.today
    world.invoice("500.00", customer="BIG", due_in=5, payment_method="Bank Transfer")
    world.invoice("100.00", customer="LATE", due_in=-40)
    world.invoice("90000", customer="LATE", currency="JPY", due_in=-2)
    world.invoice("200.00", customer="SOON", due_in=-1, payment_method="SEPA")
    world.invoice("9000.00", customer="DOLLAR", currency="USD", due_in=-9)
    world.invoice("-300.00", customer="SUPPLIER", partner_type="Creditor")
    by_transfer = {"payment_method": "Bank Transfer"}
    for customer, days in (("BIG", 10), ("PAID", 20), ("PAID", 30)):
        world.receive("12.00", world.invoice("10.00", customer=customer, date=today - timedelta(days), **by_transfer))

    def order(query=""):
        return [name.split()[-1] for name in texts(viewer, f"/office/accounts?{query}", "//tbody//td[2]")]

    def every_order():
        return [order(f"sort={sign}{place}") for place in (4, 5, 6, 7) for sign in ("-", "")] + [order("currency=USD")]

    assert order() == ["BIG", "SOON", "LATE", "PAID", "SUPPLIER", "DOLLAR"]
    assert (order("sort=-6")[:2], order("sort=-5")[:3], order("sort=-4")[:2]) == (
        ["SOON", "LATE"],
        ["LATE", "DOLLAR", "SOON"],
        ["PAID", "BIG"],
    )
    assert (order("view=suppliers"), order("view=left-over"), order("method=SEPA")) == (
        ["SUPPLIER"],
        ["BIG", "PAID"],
        ["SOON"],
    )
    assert [
        line.partition(" Sample")[0].split(maxsplit=4)[-1] for line in texts(viewer, "/office/accounts", "//tbody/tr")
    ] == [
        "Bank transfer 10 days €500.00 €2.00 in credit",
        "Direct debit No mandate 1 day €200.00 €200.00",
        "Payment link 40 days €100.00 ¥90,000 €100.00 ¥90,000",
        "Bank transfer 25 days – €4.00 in credit",
        "Payment link – We owe €300.00",
        "Payment link 9 days $9,000.00 $9,000.00",
    ]
    (totals,) = texts(viewer, "/office/accounts", "//dl[@class='totals']")
    assert re.findall(r"[€$¥][\d,.]+", totals) == ["€800.00", "¥90,000", "$9,000.00", "€300.00", "¥90,000", "$9,000.00"]
    table = list(csv.DictReader(io.StringIO(viewer.get("/office/accounts.csv").text.lstrip("\ufeff"))))
    assert {line["Customer number"]: line["Outstanding"] for line in table}.items() >= {
        ("BIG", "500.00"),
        ("LATE", "€100.00 + ¥90,000"),
    }

    live = every_order()
    monkeypatch.setattr(rankings, "MANY_ENTRIES", 0)
    rankings.rank_customers()
    assert every_order() == live
    world.receive("200.00", lists.invoice("INV-0004"))
    world.invoice("900.00", customer="LATE")
    page = viewer.get("/office/accounts").text
    assert (order()[0], "€1,000.00" in page, "The order is that of" in page) == ("BIG", True, True)
    rankings.rank_customers()
    assert order()[:3] == ["LATE", "BIG", "PAID"]


def test_an_invoice_says_what_happens_next_and_that_then_happens(world):
    world.clock.set("2027-03-01T12:00")  # a Monday
    desk, clerk = Desk(world, "stripe"), world.staff("clerk")
    card, _token = desk.due(due_in=3)
    declined, _token = desk.due(customer="C-2", decline="insufficient_funds")
    invited, unreachable = world.invoice(customer="C-3"), world.invoice(customer=Customer("C-4", "No address"))
    debited, _mandate = with_mandate(world, customer="C-5", due_in=9)
    no_mandate, transfer = sepa_invoice(world, customer="C-6"), world.invoice(payment_method="Bank Transfer", due_in=2)
    funded = world.invoice(customer="C-7")
    world.receive("30.00", account=funded.account)
    for invoice, sentence in (
        (card, "is charged on 4 Mar 2027."),
        (invited, "gets a mail with the payment link on 2 Mar 2027."),
        (unreachable, "no e-mail address for the payment link. Add an address"),
        (debited, "on 10 Mar 2027 at the earliest. Someone has to start this"),
        (no_mandate, "Left out of SEPA orders: The "),
        (transfer, "bank transfer, which is due on 3 Mar 2027."),
        (funded, "credit is set off on 2 Mar 2027"),
    ):
        assert sentence in ahead(clerk, invoice)
    desk.run()
    debit_order(world)
    assert re.search(
        r"on 1 Mar 2027 failed: There was not enough money.*tried again on \d+ Mar 2027", ahead(clerk, declined)
    )
    assert "has not gone out yet" in ahead(clerk, invited)
    assert "has been ordered for 10 Mar 2027" in ahead(clerk, debited)
    steps = texts(clerk, f"/office/accounts/{card.account_id}", "//div[@class='ahead']//li")
    assert any(step.endswith(f"4 Mar 2027. {card.number} · €100.00") for step in steps)
    world.clock.set("2027-03-03T12:00")
    desk.run()
    assert fresh(card).status == "Open"
    world.clock.set("2027-03-04T06:00")
    desk.run()
    clerk = world.staff("clerk")
    assert ahead(clerk, card) == "€100.00 was paid by 4 Mar 2027. Nothing is left to do."

    later = world.invoice(due_in=5)
    change_schedule(next(s.id for s in all_schedules() if s.job_name == "payments"), "0 6 1 * *", active=True)
    assert "is charged on 1 Apr 2027." in ahead(clerk, later)
    pause(PauseReason.BY_HAND)
    assert ahead(clerk, later).startswith("Not collected for now: Tallyport is paused.")


def test_a_clerk_writes_off_discounts_and_sets_off_on_the_invoices_page(world):
    clerk, today = world.staff("clerk"), world.entity.today
    parts = world.invoice("100.00", installments=[Installment(5000, today), Installment(5000, today + timedelta(30))])
    page = f"/office/invoices/{parts.id}"
    for given, answer in (
        ({"amount": "101"}, "Only €100.00 of INV-0001 is unpaid."),
        ({"amount": "-5"}, "greater than zero"),
        ({"amount": "5", "percent": "2"}, "either an amount or a percentage"),
        ({"percent": "NaN"}, "is not a percentage"),
        ({"percent": "2,5 %"}, "€2.50 of INV-0001 granted"),
    ):
        assert answer in clerk.submit(f"{page}/discount", given).text
    assert [entry.unpaid for entry in fresh(parts).entries] == [5000, 4750]
    assert len(texts(clerk, page, "//section[h2='Installments']//tbody/tr")) == 2
    form = html.fromstring(clerk.get(f"{page}/write-off").text).xpath("//main//form")[0]
    world.receive("60.00", parts)
    assert "€37.50 is outstanding now. Nothing was booked." in clerk.submit(f"{page}/write-off", dict(form.fields)).text
    form = html.fromstring(clerk.get(f"{page}/write-off").text).xpath("//main//form")[0]
    assert "€37.50 of INV-0001 written off." in clerk.submit(f"{page}/write-off", dict(form.fields)).text
    assert status(clerk, parts) == ["Paid", "Rest written off"]
    amounts = texts(clerk, page, "//section[h2='Payments and reductions']//td[last()]")
    assert (amounts[0], amounts[-1], len(amounts)) == ("€100.00", "€0.00", 5)

    early = world.invoice("200.00", discounts=[DiscountTier(Decimal(2), 30)])
    clerk.submit(f"/office/invoices/{early.id}/discount", {"kind": "Discount", "percent": "2"})
    assert (fresh(early).outstanding, early.discounts) == (19600, [])
    note = world.invoice("-196.00")
    assert texts(clerk, f"/office/invoices/{note.id}", "//dl[@class='figures']/div")[0] == "In credit €196.00"
    clerk.submit(f"/office/invoices/{early.id}/set-off", {"other": note.entries[0].id})
    assert (status(clerk, early), status(clerk, note)) == (["Set off"], ["Set off"])

    zero, whole = world.invoice("40.00"), world.invoice("41.00")
    change_invoice(zero.id, {"amount": 0})
    clerk.submit(f"/office/invoices/{whole.id}/write-off")
    assert (status(clerk, zero), status(clerk, whole)) == (["Nothing to pay"], ["Written off"])
    assert ahead(clerk, zero) == "Its amount was changed to zero. Nothing is left to do."

    small, large = world.invoice("900.00", customer="Z", due_in=-12), world.invoice("70.00", date=date(2020, 1, 1))
    world.receive("890.00", small)
    listed = {q: texts(clerk, f"/office/invoices?{q}", "//tbody/tr") for q in ("", "sort=-6", "sort=-1")}
    assert [line.split()[0] for line in listed["sort=-6"][:2]] == [large.number, small.number]
    assert (listed[""][-1].split()[0], "12 days overdue" in listed["sort=-1"][0]) == (large.number, True)


def test_a_corrected_address_is_kept_and_replaces_the_mail_that_has_not_gone(world):
    clerk, one, other = world.staff("clerk"), world.invoice(), world.invoice()
    address = f"/office/invoices/{one.id}/mail"
    clerk.submit(address)
    assert "not an e-mail address" in clerk.submit(address, {"recipient": "nobody"}).text
    assert "Mail to right@example.com" in clerk.submit(address, {"recipient": "right@example.com"}).text
    assert [(m.recipient, m.status) for m in rows(Mail)] == [
        ("c-1@example.com", "Canceled"),
        ("right@example.com", "Waiting"),
    ]
    assert (one.account.email, other.entries[0].contact) == ("right@example.com", "right@example.com")
    clerk.submit(address, {"recipient": "site@example.com", "only_this_invoice": "y"})
    assert (rows(Mail)[-1].recipient, one.account.email) == ("site@example.com", "right@example.com")
    clerk.submit(address, {"recipient": "all@example.com"})
    assert (rows(Mail)[-1].recipient, one.email, one.account.email) == ("all@example.com", None, "all@example.com")
    assert "Changed: E-mail" in clerk.get(f"/office/accounts/{one.account_id}").text


def test_open_invoices_move_to_a_new_way_to_pay_and_an_old_list_does_not_move_them_back(world, tmp_path):
    desk, clerk = lists.Desk(world, tmp_path), world.staff("clerk")
    lines = [
        lists.row(f"R-{n}", f"{n}0.00", paid, payment_method="Bank Transfer") for n, paid in ((1, "10.00"), (2, ""))
    ]
    desk.add(*lines)
    owed = lists.invoice("R-2")
    address, signed = f"/office/accounts/{owed.account_id}/requests", mandate(world, owed)
    page = clerk.get(address).text
    assert ("Move the open invoice too" in page, 'selected value="Bank Transfer"' in page) == (True, True)
    assert "does not fit" in clerk.submit(address, {"payment_method": "Bank Transfer", "instrument_id": signed.id}).text
    form = {"payment_method": "SEPA", "instrument_id": signed.id, "provider_id": "", "bank_account_id": ""}
    clerk.submit(address, form)
    assert (fresh(owed).account.payment_method, owed.entries[0].payment_method) == ("SEPA", "Bank Transfer")
    assert "Invoices moved: 1." in clerk.submit(address, form | {"move_open": "y"}).text
    desk.update(*lines)
    assert (lists.invoice("R-1").payment_method, owed.entries[0].instrument_id) == ("Bank Transfer", signed.id)
    debit_order(world)
    assert fresh(owed).entries[0].expected_amount == 2000
    answer = clerk.submit(address, form | {"payment_method": "Bank Transfer", "instrument_id": "", "move_open": "y"})
    assert ("a payment is under way" in answer.text, fresh(owed).entries[0].expected_amount) == (True, 2000)


def test_notes_are_written_on_pages_and_by_the_api_and_are_personal_data(world, api):
    clerk, colleague, invoice = world.staff("clerk"), world.staff("clerk", "other@example.com"), world.invoice()
    page, stranger = f"/office/accounts/{invoice.account_id}", world.invoice(customer="C-2")
    clerk.submit(f"{page}/notes", {"text": "Called <b>Ms %(x)s</b>\r\non Monday\0"})
    clerk.submit(f"/office/invoices/{invoice.id}/notes", {"text": "Wants a copy"})
    assert "Write the note first." in clerk.submit(f"{page}/notes", {"text": " "}).text
    assert api.post("/notes", customer_number="C-1", text="From the shop")["created_by"] == "token:billing"
    assert "another customer" in api.refused("/notes", customer_number="C-1", text="x", invoice=stranger.number)
    assert texts(world.staff("viewer"), page, "//li[@class='note']/p") == [
        "From the shop",
        "INV-0001 : Wants a copy",
        "Called <b>Ms %(x)s</b> on Monday",
    ]
    assert [note["text"] for note in api.get("/notes?invoice=INV-0001")["data"]] == ["Wants a copy"]
    assert colleague.submit("/office/notes/2/delete").status_code == 403
    clerk.submit("/office/notes/2/delete")
    api.call("DELETE", "/notes/3")
    assert [note["text"][:6] for note in personal_data(invoice.account_id)["notes"]] == ["Called"]
    world.receive("100.00", invoice)
    anonymise(invoice.account_id, "Asked for it")
    assert rows(Note) == []
