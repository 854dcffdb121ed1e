"""The back office's forms, from the page to the books."""

import json
import re

from backoffice import display
from sandbox.simulators.base import Fault
from shared.billing.balances import Balance
from shared.billing.invoices import Invoice
from shared.core.actors import Actor, acting_as
from shared.core.db import Base, db
from shared.jobs.schedules import Schedule
from shared.ledger.accounts import Account, Customer
from shared.ledger.entries import Entry
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund
from shared.messaging.outbox import Mail
from shared.providers.configuration import SETTINGS
from shared.providers.registry import GATEWAYS, gateway_class
from shared.setup.entities import BANK_ACCOUNT_FIELDS, ENTITY_FIELDS
from tests.support.banking import mandate
from tests.support.running import Desk, payments_of
from tests.support.world import fresh, rows


def test_record_move_undo_and_settle_by_hand(world):
    first, second, clerk = world.invoice("100.00"), world.invoice("50.00"), world.staff("clerk")
    clerk.submit("/office/invoices/1/record-payment", {"amount": "120,00", "date": "2026-12-01"})
    assert "€20.00 is left on this account" in clerk.get("/office/invoices/2").text
    clerk.submit("/office/invoices/2/use-leftovers")
    clerk.submit("/office/payments/1/move", {"item": 1, "amount": "30.00", "target": "INV-0002", "reason": "Asked for"})
    assert (fresh(first).outstanding, second.status) == (3000, "Paid")
    clerk.submit("/office/payments/1/move", {"item": 2, "amount": "", "target": "", "reason": "Mistake"})
    clerk.submit("/office/payments/1/settle", {"entry": 1, "amount": ""})
    assert (fresh(first).status, second.outstanding) == ("Paid", 5000)
    clerk.submit("/office/payments/1/withdraw", {"reason": "Never came"})
    assert (fresh(first).outstanding, rows(Payment)[0].status, world.tasks()) == (10000, "Canceled", [])


def test_bulk_actions_are_all_or_nothing(world):
    for amount in ("100.00", "20.00", "-30.00"):
        world.invoice(amount)
    clerk, confirmed = world.staff("clerk"), {"confirmed": 1, "reason": "Agreed", "freed": ""}
    refused = clerk.submit(
        "/office/entries/bulk/reduce", {**confirmed, "ids": [1, 2], "kind": "credit", "amount": "25"}
    )
    assert "INV-0002 can be reduced by at most 20.00 EUR" in refused.text
    assert [entry.open_amount for entry in rows(Entry)] == [10000, 2000, -3000]
    clerk.submit("/office/entries/bulk/net", {**confirmed, "everything": 1})
    clerk.submit("/office/entries/bulk/reduce", {**confirmed, "ids": [2], "kind": "write-off", "amount": ""})
    assert [entry.open_amount for entry in rows(Entry)] == [7000, 0, 0]
    assert "<q>Agreed</q>" in clerk.get("/office/invoices/2").text, "An invoice's timeline tells of its entries."
    clerk.submit("/office/invoices/bulk/cancel?status=Open", {**confirmed, "everything": 1})
    assert [invoice.status for invoice in rows(Invoice)] == ["Canceled", "Paid", "Paid"]


def test_a_payment_plan_and_the_invoice_mail(world):
    world.provider()
    invoice, clerk = world.invoice("1500.00"), world.staff("clerk")
    assert "is not a date and an amount" in clerk.submit("/office/invoices/1/plan", {"plan": "soon 5"}).text
    clerk.submit("/office/invoices/1/plan", {"plan": "31.01.2027 1.000,00\r\n\r\n2027-02-28\t500"})
    assert [(str(entry.due_date), entry.unpaid) for entry in fresh(invoice).installments] == [
        ("2027-01-31", 100000),
        ("2027-02-28", 50000),
    ]
    assert re.findall(r">(INV-0001 · \d/2)<", clerk.get("/office/entries").text) == ["INV-0001 · 2/2", "INV-0001 · 1/2"]
    done = clerk.submit("/office/invoices/bulk/mail", {"everything": 1, "confirmed": 1})
    assert ("Mails in the outbox: 1." in done.text, rows(Mail)[0].copy.count("Pay online")) == (True, 3)


def test_a_refund_takes_two_people_and_a_paid_one_is_booked_from_balances(world):
    world.receive("100.00", world.invoice())
    maker, approver = world.staff("admin"), world.staff("approver")
    maker.submit("/office/payments/1/refund", {"amount": "30.00", "reason": "<b>Returned</b>", "cover": "reopen"})
    assert "someone other" in maker.submit("/office/refunds/1/approve").text
    approver.submit("/office/refunds/bulk/approve", {"ids": 1})
    assert "&lt;b&gt;Returned" in maker.submit("/office/refunds/1/paid").text
    assert (rows(Refund)[0].status, rows(Entry)[0].payable_amount) == ("Refunded", 3000)
    maker.submit("/office/balances/1/refund", {"amount": "10.00", "reason": "Cash"})
    maker.submit("/office/payments/1/explain", {"cover": "reopen"})
    assert (sum(balance.amount for balance in rows(Balance)), world.tasks()) == (-6000, [])


def test_a_run_from_its_preview_and_an_outcome_that_a_person_records(world):
    desk, clerk = Desk(world, "adyen"), world.staff("clerk")
    invoice, _card = desk.due()
    assert "To be charged: 1" in clerk.get("/office/runs/preview").text
    desk.simulator.fail(Fault.DROP_ANSWER)
    assert "Outcome unknown: 1" in clerk.submit("/office/runs/start").text
    assert "The provider did not answer" in clerk.get("/office/runs/1").text
    clerk.submit("/office/payments/1/outcome", {"moved": "yes", "provider_id": "", "reason": "Customer Area"})
    assert (payments_of(invoice)[0].status, world.tasks()) == ("Collected", [])


def test_a_schedule_is_edited_in_the_entitys_time_zone(world):
    world.clock.set("2027-07-02 12:00")
    admin = world.staff()
    admin.get("/office/schedules")
    (run,) = rows(Schedule, job_name="payments")
    edit = f"/office/schedules/{run.id}/edit"
    assert "is not a schedule" in admin.submit(edit, {"active": "y", "days": "cron", "cron": "often"}).text
    assert "Monday to Friday at 07:30" in admin.submit(edit, {"active": "y", "days": "mon-fri", "time": "07:30"}).text
    assert fresh(run).next_run_at.isoformat() == "2027-07-05T05:30:00+00:00"


def test_a_template_is_previewed_before_it_is_saved(world):
    admin, own = world.staff(), {"subject": "Hi [CustomerName]", "body": "<i>[Amount]</i>", "active": "y"}
    assert "&lt;i&gt;119,00" in admin.submit("/office/mails/templates?locale=de", own).text
    assert "Hi [CustomerName]" not in admin.get("/office/mails/templates?locale=de").text
    assert "Hi Sample Customer" in admin.submit("/office/mails/templates?locale=de", own | {"save": 1}).text


def test_one_box_finds_numbers_names_amounts_and_ids(world):
    desk, viewer = Desk(world, "stripe"), world.staff("viewer")
    payment = desk.collected("1234.50", Customer("K-77", "Müller & Söhne"))
    for text, found in {
        "inv-0001": "invoices/1",
        "K-77": "accounts/1",
        "Söhne": "accounts/1",
        "1.234,50": "invoices/1",
        display.iban(mandate(world, rows(Invoice)[0]).iban): "accounts/1",
        payment.reference: "payments/1",
        payment.provider_payment_id: "payments/1",
    }.items():
        assert f'href="/office/{found}"' in viewer.get("/office/search", query_string={"q": text}).text, text


def test_personal_data_is_exported_and_then_erased_while_the_figures_stay(world):
    desk, admin = Desk(world, "stripe"), world.staff()
    customer = Customer("K-1", "Quirin Sample", "quirin@example.com")
    world.pay(first := world.invoice("40.00", customer=customer))
    _invoice, card = desk.due(customer=customer)
    link, token = world.link(first), card.token
    assert "still has open entries" in admin.submit("/office/accounts/1/anonymise", {"reason": "Asked"}).text
    desk.run()
    world.sandbox.deliver()
    exported = admin.submit("/office/accounts/1/personal-data").text
    assert (json.loads(exported)["accounts"][0]["email"], len(json.loads(exported)["mails"])) == (customer.email, 2)
    assert token not in exported
    admin.submit("/office/accounts/1/anonymise", {"reason": "Asked"})
    everything = {name: str(db.session.execute(table.select()).all()) for name, table in Base.metadata.tables.items()}
    assert [name for name, content in everything.items() if "uirin" in content or token in content] == []
    assert ([payment.collected_amount for payment in rows(Payment)], world.buyer.get(link).status_code) == (
        [-4000, -10000],
        404,
    )
    for address in ("accounts/1", "instruments/1", "payments/1", "entries/1", "mails/1", "notifications/1"):
        assert admin.get(f"/office/{address}").status_code == 200


def test_leftovers_are_refunded_and_methods_changed_in_bulk(world):
    world.receive("120.00", world.invoice())
    world.receive("100.00", world.invoice(customer="C-2"))
    clerk, everything = world.staff("clerk"), {"confirmed": 1, "everything": 1}
    clerk.submit("/office/payments/bulk/refund-leftovers", {**everything, "reason": "Paid too much"})
    assert [(refund.amount, refund.status) for refund in rows(Refund)] == [(2000, "Prepared")]
    clerk.submit("/office/accounts/bulk/method?view=left-over", {**everything, "payment_method": "SEPA"})
    assert [account.payment_method for account in rows(Account)] == ["SEPA", None]


def test_the_provider_is_asked_about_one_payment(world):
    desk = Desk(world, "mollie")
    desk.simulator.charge_back((payment := desk.collected()).provider_payment_id)
    world.staff("clerk").submit(f"/office/payments/{payment.id}/ask")
    assert fresh(payment).status == "Reversed"


def test_an_entry_that_is_paid_in_part_once_more_can_be_released_again(world):
    invoice, clerk = world.invoice(), world.staff("clerk")
    for _twice in range(2):
        world.receive("10.00", invoice)
        assert "Release for collection" in clerk.get("/office/entries/1").text
        clerk.submit("/office/entries/1/release", {"reason": "Agreed"})
        assert "Release for collection" not in clerk.get("/office/entries/1").text


def test_the_audit_log_knows_records_by_their_numbers_and_names_who_acted(world):
    with acting_as(Actor("job", "payments")):
        world.invoice(due_in=-1)
    world.invoice(due_in=5)
    approver = world.staff("approver")
    found = approver.get("/office/audit-log?q=INV-0001").text
    assert ("Invoice INV-0001" in found, "Schedule “Payment run”" in found, "INV-0002" in found) == (True, True, False)
    overdue = approver.get("/office/invoices?view=overdue&account=1").text
    assert ("INV-0001" in overdue, "INV-0002" in overdue, "Customer: Sample customer" in overdue) == (True, False, True)


def test_an_entry_shows_its_partner_and_its_document(world):
    world.invoice(description="Sample licence, 12 seats", document_url="https://example.com/1.pdf")
    page = world.staff("viewer").get("/office/entries/1").text
    shown = ("<dd>C-1</dd>", "<dd>Debtor</dd>", "Sample licence, 12 seats", 'href="https://example.com/1.pdf"')
    assert [text for text in shown if text not in page] == []


def test_every_setting_of_the_set_up_file_has_a_field_on_a_screen(world):
    admin = world.staff()
    forms = {
        "entities/new": {"slug", *ENTITY_FIELDS},
        "entities/1/edit": set(ENTITY_FIELDS),
        "entities/1/add-bank-account": {"iban", *BANK_ACCOUNT_FIELDS},
        "bank-accounts/1/edit": set(BANK_ACCOUNT_FIELDS),
    }
    for kind in GATEWAYS:
        forms[f"providers/new/{kind}"] = {"name", *SETTINGS, *(option.name for option in gateway_class(kind).options)}
    for address, names in forms.items():
        assert names - set(re.findall(r' name="(\w+)"', admin.get(f"/office/{address}").text)) == set(), address
