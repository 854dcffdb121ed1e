"""Known invoices that arrive with other facts."""

from datetime import date
from random import Random

import pytest

from shared.banking.sepa.orders import OrderLine
from shared.billing.changes.differences import Known, compare
from shared.billing.changes.invoice_totals import InvoiceTotals
from shared.billing.import_history import InvoiceImport
from shared.billing.invoices import InvoiceStatus
from shared.core.tasks import Task
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry
from shared.ledger.payments import Channel, Payment
from shared.messaging.outbox import Mail
from tests.support.api import invoice_body, plan
from tests.support.banking import mandate
from tests.support.lists import CASES, holds, invoice, money, row
from tests.support.world import fresh, rows


def charged():
    return sum(-payment.collected_amount for payment in rows(Payment, channel=Channel.RUN))


def unpaid(number):
    return [(entry.unpaid, str(entry.due_date)) for entry in invoice(number).entries if entry.unpaid]


@pytest.fixture
def first_week(desk, world):
    world.provider(token_storage="explicit_consent")
    desk.run("import", "invoices", CASES / "week1.csv")
    world.pay(invoice("RE-1001"), consent=True)


def test_the_second_weeks_list_is_applied_and_the_first_undoes_nothing(desk, world, first_week):
    second = ("import", "invoices", CASES / "week2.csv", "--update", "--complete")
    events = len(rows(Task)), len(rows(Payment))
    preview = desk.run(*second, "--dry-run")
    assert (len(rows(Task)), len(rows(Payment))) == events
    assert {change["number"]: change["differences"] for change in preview["changes"]} == {
        "RE-1002": [{"field": "paid_amount", "old": "0.00", "new": "476.00"}],
        "RE-1003": [{"field": "amount", "old": "357.00", "new": "300.00"}],
        "RE-1005": [{"field": "due_date", "old": "2026-11-28", "new": "2027-01-31"}],
    }
    assert (preview["missing"], preview["owed"], preview["added"]) == (["RE-1004"], {"EUR": "8704.00"}, 1)
    assert preview["invoices"][0]["open_amount"] == "0.00"
    assert [(step["count"], step["first_day"]) for step in preview["outlook"] if "mail" in step["what"]] == [
        (1, "2027-01-03")
    ]
    charges = [(step["sums"], step["less_own_money"]) for step in preview["outlook"] if "Charged" in step["what"]]
    assert charges == [({"EUR": "300.00"}, True), ({"EUR": "200.00"}, True)]
    assert desk.run(*second).items() >= {"updated": 3, "held": 1, "missing": ["RE-1004"]}.items()

    again = desk.run("import", "invoices", CASES / "week1.csv", "--update", "--complete")
    assert (again["changes"], again["customer_changes"], again["missing"]) == ([], [], [])
    desk.run("run", "payments")
    assert charged() == 20000
    assert (invoice("RE-1002").status, holds("RE-1004"), unpaid("RE-1005")) == (
        "Paid",
        ["missing"],
        [(20000, "2027-01-31")],
    )
    recipients = {mail.recipient for mail in rows(Mail)}
    assert {"wagner@example.com", "koch-neu@example.com"} <= recipients
    assert "koch@example.com" not in recipients

    assert world.tasks() == ["invoices_missing"]
    answer = {"invoice": invoice("RE-1004").id, "answer": "paid"}
    world.staff("clerk").submit(f"/office/invoice-imports/{rows(InvoiceImport)[-1].id}/missing", answer)
    assert (invoice("RE-1004").status, world.tasks()) == ("Paid", [])


def test_without_update_the_changed_invoices_are_held_until_a_clerk_decides(desk, world, first_week):
    second = ("import", "invoices", CASES / "week2.csv", "--complete")
    assert len(desk.run(*second, code=1)["conflicts"]) == 2
    desk.run("run", "payments")
    assert charged() == 0
    assert [holds(f"RE-100{last}") for last in "2345"] == [["changed"], ["changed"], ["missing"], ["changed"]]

    clerk = world.staff("clerk")
    assert "€300.00" in clerk.get(f"/office/invoices/{invoice('RE-1003').id}").text
    clerk.submit(f"/office/invoices/{invoice('RE-1002').id}/apply-change")
    clerk.submit(f"/office/invoices/{invoice('RE-1003').id}/apply-change")
    clerk.submit(f"/office/invoices/{invoice('RE-1005').id}/keep")
    clerk.submit(f"/office/invoices/{invoice('RE-1004').id}/cancel", {"reason": "Withdrawn", "freed": ""})
    assert world.tasks() == ["no_address"]
    assert desk.run(*second)["held"] == 0
    desk.run("run", "payments")
    assert charged() == 30000 - 10000 + 20000


@pytest.mark.parametrize(
    ("standing", "amount", "paid", "lower_by", "elsewhere"),
    [
        ({"open": 100}, 100, 30, 0, 30),
        ({"open": 100, "assigned": 50}, 100, 0, 0, 0),
        ({"open": 100, "assigned": 50}, 100, 50, 0, 0),
        ({"open": 100, "assigned": 50}, 100, 80, 0, 30),
        ({"open": 100, "under_way": 100, "anticipated": 100}, 100, 100, 0, 0),
        ({"open": 100, "under_way": 100}, 100, 100, 0, 100),
        ({"open": 100, "returned": 100}, 100, 100, 0, 0),
        ({"open": 100, "returned": 40}, 100, 100, 0, 60),
        # 10 was credited here: the list ignores that, shows it as paid, shows it in the amount, or has other news.
        ({"open": 90, "reductions": [10]}, 100, 0, 0, 0),
        ({"open": 90, "reductions": [10]}, 100, 10, 0, 0),
        ({"open": 90, "reductions": [10]}, 90, 0, 0, 0),
        ({"open": 90, "reductions": [10]}, 70, 0, 30, 0),
        ({"open": 90, "reductions": [10]}, 100, 90, 0, 90),
        ({"open": 90, "reductions": [10]}, 100, 100, 0, 90),
        ({"open": 90, "assigned": 90, "reductions": [10]}, 95, 0, 0, 0),
        ({"open": 70, "netted": 30}, 70, 0, 30, 0),
        ({"open": 100}, 80, 80, 20, 80),
        ({"open": 100, "assigned": 100}, 120, 120, 0, 20),
    ],
)
def test_what_a_list_changes_on_an_invoice_of_100(standing, amount, paid, lower_by, elsewhere):
    for sign in (1, -1):
        facts = {"status": InvoiceStatus.OPEN, "amount": sign * 100, "paid_amount": 0}
        known = Known(**dict.fromkeys(Known._fields) | facts)
        found = compare(known, {"amount": sign * amount, "paid_amount": sign * paid}, InvoiceTotals(**standing))
        assert (found.lower_by, found.paid_elsewhere) == (lower_by, sign * elsewhere)


def test_a_list_lags_behind_an_edit_until_it_has_caught_up(desk, api):
    desk.add(row("R-1", "357.00", email="old@example.com"))
    api.call("PATCH", "/invoices/R-1", amount="300.00", due_date="2027-01-31")
    api.call("PATCH", "/accounts/K1", email="new@example.com")
    lagging = row("R-1", "357.00", email="old@example.com"), row("R-2", "5.00", email="old@example.com")
    for answer in (desk.add(*lagging), desk.update(*lagging)):
        assert (answer["behind"], answer["changes"], answer["customer_changes"]) == (["R-1"], [], [])
    assert (unpaid("R-1"), holds("R-1")) == ([(30000, "2027-01-31")], [])
    assert {entry.contact for entry in rows(Entry)} == {"new@example.com"}

    desk.update(row("R-1", "300.00"), row("R-3", "5.00", date="2026-12-01"))
    assert desk.update(row("R-1", "357.00"))["behind"] == ["R-1"]
    assert desk.update(row("R-1", "357.00"), row("R-3", "5.00", date="2026-12-01"))["updated"] == 1
    assert unpaid("R-1") == [(35700, "2027-01-31")]


def test_a_list_that_has_not_heard_of_a_chargeback_does_not_pay_the_invoice(desk, world):
    world.provider()
    desk.add(row("R-1", "100.00"))
    payment = world.pay(invoice("R-1"))
    assert desk.update(row("R-1", "100.00", "100.00"))["changes"] == []
    world.sandbox.simulators["stripe"].charge_back(payment.provider_payment_id)
    world.sandbox.deliver()
    assert desk.update(row("R-1", "100.00", "100.00"))["behind"] == ["R-1"]
    assert invoice("R-1").status == "Open"
    desk.update(row("R-1", "100.00", "0.00"))
    desk.update(row("R-1", "100.00", "100.00"))
    assert invoice("R-1").status == "Paid"


def test_amounts_go_up_and_down_with_installments_part_payments_and_money_under_way(api, world):
    def change(number, **body):
        return api.call("PATCH", f"/invoices/{number}", **body)

    world.provider()
    api.invoice("P", "90.00", installments=plan("30.00", "30.00", "30.00"))
    api.pay("40.00", "P")
    change("P", amount="55.00")
    assert unpaid("P") == [(1500, "2026-03-01")]
    change("P", amount="70.00", due_date="2026-03-15")
    assert unpaid("P") == [(3000, "2026-03-15")]
    assert change("P", amount="35.00")["status"] == "Paid"
    assert money() == [(4000, 500)]
    assert api.amounts("?invoice=P") == [-30, -10, 5]

    link = api.invoice("L", "100.00", customer_number="C-2")["link"]
    change("L", amount="120.00")
    assert "120.00" in world.buyer.get(link).text
    checkout = world.start_paying(invoice("L"))
    change("L", amount="150.00")
    world.sandbox.simulators["stripe"].pay(checkout)
    world.sandbox.deliver()
    assert unpaid("L") == [(3000, "2026-01-19")]
    for _repeat in range(2):
        assert change("L", paid_amount="130.00")["outstanding_amount"] == "20.00"
    assert change("L", paid_amount="0.00")["outstanding_amount"] == "30.00"
    assert "credit note" in api.refused("/invoices/L", "PATCH", amount="-5.00")

    api.invoice("D", "60.00", installments=plan("30.00", "30.00"), draft=True)
    change("D", amount="25.00")
    assert [part["amount"] for part in api.post("/invoices/D/finalise")["installments"]] == ["25.00"]
    assert change("D", status="Canceled")["status"] == "Canceled"
    assert "canceled" in api.refused("/invoices/D", "PATCH", amount="30.00")


@pytest.mark.parametrize("key", [None, "k-1"])
def test_the_api_keeps_its_statuses_and_holds_what_it_does_not_apply(api, world, key):
    api.invoice("A", "100.00")
    api.invoice("B", "100.00")
    assert api.send("POST", "/invoices", invoice_body("A", "80.00"), key).status_code == 409
    assert api.send("POST", "/invoices", invoice_body("B", "100.00", due_date="2026-03-01")).status_code == 200
    assert (holds("A"), holds("B"), invoice("A").amount) == (["changed"], ["changed"], 10000)
    api.call("PATCH", "/invoices/A", amount="80.00")
    api.post(f"/entries/{invoice('B').entries[0].id}/release")
    assert (holds("A"), holds("B"), world.tasks()) == ([], [], [])
    assert api.send("POST", "/invoices", invoice_body("A", "100.00")).status_code == 200
    assert (holds("A"), invoice("A").amount) == ([], 8000)


def test_another_customer_is_never_applied_unasked(desk, world):
    world.provider()
    desk.add(row("R-1", "100.00"))
    link = world.link(invoice("R-1"))
    desk.update(row("R-1", "90.00", customer_number="K2", customer_name="Lang GmbH"), code=1)
    assert (holds("R-1"), len(rows(Account))) == (["changed"], 1)
    world.staff("clerk").submit(f"/office/invoices/{invoice('R-1').id}/apply-change")
    assert [(entry.account.name, entry.unpaid) for entry in invoice("R-1").entries] == [
        ("Koch AG", 0),
        ("Lang GmbH", 9000),
    ]
    assert (world.buyer.get(link).status_code, world.tasks()) == (404, [])


def test_a_row_that_is_written_off_writes_the_rest_off(desk):
    desk.add(row("R-1", "100.00", "30.00"))
    desk.update(row("R-1", "100.00", "30.00", status="written off"), row("R-2", "5.00", status="open"))
    assert (invoice("R-1").outstanding, money()) == (0, [])


def test_a_canceled_row_cancels_and_a_list_of_open_amounts_reports_payments(desk):
    def open_item(number, rest):
        return {name: cell for name, cell in row(number, "", open_amount=rest).items() if cell}

    desk.add(row("R-1", "100.00"), row("R-2", "100.00"))
    desk.update(row("R-1", "100.00", status="void"), row("R-2", "100.00", status="open"))
    desk.update(open_item("R-2", "60.00"))
    desk.update(open_item("R-2", "60.00"))
    assert (invoice("R-1").status, invoice("R-2").amount, money()) == ("Canceled", 10000, [(4000, 0)])


def test_edit_changes_the_invoice_and_its_customer(desk, world):
    desk.add(row("R-1", "100.00", email="a@example.com"), row("R-2", "50.00", email="own@example.com"))
    form = {"amount": "80,00", "due_date": "2027-02-01", "payment_method": "SEPA", "customer_email": "b@example.com"}
    page = world.staff("clerk").submit(f"/office/invoices/{invoice('R-1').id}/edit", form | {"city": "Ulm"}).text
    assert "Amount changed from €100.00 to €80.00" in page
    (entry,) = invoice("R-1").entries
    assert (entry.unpaid, entry.due_date, entry.payment_method) == (8000, date(2027, 2, 1), "SEPA")
    assert ([entry.contact for entry in rows(Entry)], fresh(entry).account.city) == (
        ["b@example.com", "own@example.com"],
        "Ulm",
    )


def test_a_corrected_address_gets_the_mail_and_a_changed_debit_is_in_no_order(desk, api, world):
    world.provider()
    desk.run("import", "invoices", CASES / "transfer-and-mail.csv")
    mandate(world, invoice("RE-2003"))
    corrected = (CASES / "transfer-and-mail.csv").read_text().replace("kurz-alt@", "kurz@")
    (path := desk.folder / "corrected.csv").write_text(corrected)
    desk.run("import", "invoices", path, "--update")
    path.write_text(corrected.replace("700,00", "650,00"))
    desk.run("import", "invoices", path, code=1)
    desk.run("run", "payments")
    world.command("run", "direct-debit", "--out", desk.folder)
    assert ([mail.recipient for mail in rows(Mail)], rows(OrderLine)) == (["kurz@example.com"], [])
    api.call("PATCH", "/invoices/RE-2003", amount="650.00")
    desk.run("run", "direct-debit", "--out", desk.folder)
    assert [payment.size for payment in rows(Payment, channel=Channel.DIRECT_DEBIT)] == [65000]


@pytest.mark.parametrize("seed", range(4))
def test_after_any_changes_the_invoice_asks_for_what_the_billing_system_has_open(api, seed):
    chance, amount, paid = Random(seed), 90, seed * 10
    sign = "-" if seed == 3 else ""
    api.invoice(
        "R", f"{sign}90.00", paid_amount=f"{sign}{paid}.00", installments=plan("30", "30", "30") * (seed % 2 == 0)
    )
    for _step in range(12):
        part = chance.randint(0, amount - paid)
        if chance.random() < 0.5:
            amount = chance.randint(max(paid, 1), 150)
        else:
            paid += part
            if part and not sign and chance.random() < 0.5:
                api.pay(f"{part}.00", "R")
        answer = api.call("PATCH", "/invoices/R", amount=f"{sign}{amount}", paid_amount=f"{sign}{paid}")
        assert abs(float(answer["outstanding_amount"])) == amount - paid
        assert not any(left for _collected, left in money())
