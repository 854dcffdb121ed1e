"""What a slip of the hand, or a choice that is not one's own, must not do to the money."""

import csv
import io
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from python_calamine import CalamineWorkbook

from backoffice import bulk
from backoffice.views.invoices import INVOICES
from shared.access.users import Role
from shared.banking.instruments import importing as instruments
from shared.banking.sepa.status_reports import import_status_report
from shared.billing.lists.fields import FIELDS
from shared.ledger.accounts import Customer
from shared.ledger.entries import Entry
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund
from shared.tables.layout import assign_columns
from tests.support.api import Api
from tests.support.banking import (
    TRANSFER,
    approved_refund,
    debit_order,
    make_order,
    mandate,
    status_report,
    with_mandate,
)
from tests.support.catalog import translations
from tests.support.running import Desk
from tests.support.world import fresh, rows

CREDIT = {"reason": "Agreed", "freed": "", "kind": "credit", "amount": "25"}


def hidden_fields(page):
    return dict(re.findall(r'<input type="hidden" name="(form_key|selection|confirmed)" value="([^"]+)"', page.text))


@pytest.mark.parametrize("at_once", [200, 1])
def test_a_confirmation_that_is_sent_again_reduces_nothing_twice(world, monkeypatch, at_once):
    monkeypatch.setattr(bulk, "AT_ONCE", at_once)
    world.invoice(), world.invoice()
    clerk, address = world.staff("clerk"), "/office/entries/bulk/reduce"
    form = CREDIT | hidden_fields(clerk.submit(address, {"everything": 1}))
    assert "Done: 2." in clerk.submit(address, form).text
    assert "This form was sent before" in clerk.submit(address, form).text
    assert [entry.open_amount for entry in rows(Entry)] == [7500, 7500]


def test_a_form_counts_once_even_if_it_arrives_twice_at_a_time_but_a_refusal_does_not_use_it_up(world):
    world.invoice()
    tabs, address = [world.staff("clerk") for _ in range(2)], "/office/invoices/1/record-payment"
    form = {"amount": "10.00", "date": "2026-12-01"} | hidden_fields(tabs[0].get(address))
    assert "greater than zero" in tabs[0].submit(address, form | {"amount": "0"}).text
    with ThreadPoolExecutor() as pool:
        pages = list(pool.map(lambda tab: tab.submit(address, form).text, tabs))
    assert (sorted("sent before" in page for page in pages), len(rows(Payment))) == ([False, True], 1)
    tabs[0].submit(address, form | hidden_fields(tabs[0].get(address)))
    assert len(rows(Payment)) == 2


def test_to_refund_at_once_takes_an_approver_in_pages_and_api(world):
    for _ in range(3):
        world.receive("100.00", world.invoice())
    clerk, at_once = world.staff("clerk"), {"reason": "Returned", "freed": "refund", "confirmed": 1}
    assert "Refund at once" not in clerk.get("/office/entries/1/cancel").text
    for address in ("entries/1/cancel", "invoices/1/cancel", "entries/bulk/cancel", "invoices/bulk/cancel"):
        assert clerk.submit(f"/office/{address}", at_once | {"ids": 1}).status_code == 422
    api = Api(world, Role.CLERK)
    api.post("/entries/1/cancel", freed_money="refund")
    api.post("/invoices/INV-0002/cancel", freed_money="refund")
    world.staff("approver").submit("/office/entries/bulk/cancel", at_once | {"ids": 3})
    assert [refund.status for refund in rows(Refund)] == ["Prepared", "Prepared", "Approved"]


def test_who_approves_all_pages_sees_their_sum_first(world):
    for amount in ("120.00", "105.50"):
        world.receive(amount, world.invoice(customer=amount))
    world.staff("clerk").submit("/office/payments/bulk/refund-leftovers", {"ids": [1, 2], "confirmed": 1} | CREDIT)
    assert "€25.50" in world.staff("approver").submit("/office/refunds/bulk/approve", {"everything": 1}).text
    assert {refund.status for refund in rows(Refund)} == {"Prepared"}


def test_a_refused_confirmation_leads_back_to_the_list(world):
    admin, address = world.staff("admin"), "/office/users/bulk/deactivate?role=admin"
    form = hidden_fields(admin.submit(address, {"everything": 1}))
    refused = admin.submit(address, form, headers={"Referer": world.settings.base_url + address})
    assert (refused.status_code, "This is the last administrator" in refused.text) == (200, True)
    assert admin.get(address).location == "/office/users"


def test_tasks_that_close_by_themselves_do_not_hold_up_the_others(world):
    world.receive("120.00", world.invoice())
    clerk = world.staff("clerk")
    world.receive("100.00", world.invoice(customer="C-2"))
    clerk.submit("/office/payments/2/refund", {"amount": "5.00", "reason": "Goodwill", "cover": "reopen"})
    assert len(world.tasks()) == 2
    done = clerk.submit("/office/tasks/bulk/dismiss", {"everything": 1, "confirmed": 1}).text
    assert ("Done: 1. Passed over" in done, len(world.tasks())) == (True, 1)


def test_the_file_of_a_rejected_order_is_not_given_out(world):
    with_mandate(world)
    order, clerk = debit_order(world), world.staff("clerk")
    assert "<CstmrDrctDbtInitn>" in clerk.submit("/office/orders/1/download-again").text
    import_status_report(status_report(order, "RJCT", "FF01"), "r")
    assert "Download a copy" not in clerk.get("/office/orders/1").text
    assert "no longer possible" in clerk.submit("/office/orders/1/download-again").text
    assert clerk.get("/office/orders/1/file").status_code == 400


def test_nobody_is_told_to_pay_by_hand_what_a_credit_transfer_will_pay(world):
    invoice, clerk = world.invoice(), world.staff("clerk")
    approved_refund(world.receive("120.00", invoice), 2000)
    assert "Pay it yourself" in clerk.get("/office/refunds/1").text
    details = mandate(world, invoice, mandate_reference=None)
    page = clerk.get("/office/refunds/1").text
    assert "Pay it yourself" not in page and "It leaves with the next credit transfer" in page
    assert f"Bycredittransferto{details.iban}" in page.replace(" ", "")
    assert make_order(world, TRANSFER).total == 2000


def test_the_home_page_reminds_of_money_that_waits_for_a_person(world):
    invoice, clerk = world.invoice(), world.staff("clerk")

    def reminders():
        return re.findall("Refund to pay|Order to hand in", clerk.get("/office/").text)

    mandate(world, invoice, mandate_reference=None)
    approved_refund(world.receive("120.00", invoice), 2000)
    assert reminders() == ["Refund to pay"]
    make_order(world, TRANSFER)
    assert reminders() == ["Order to hand in"]
    assert "not with the bank yet" in clerk.get("/office/orders").text
    clerk.submit("/office/orders/1/download")
    assert reminders() == []


def test_a_refund_that_came_back_shows_as_reversed(world):
    desk = Desk(world, "adyen")
    refund = desk.refund(desk.collected(), "10.00")
    desk.run()
    world.sandbox.deliver()
    desk.simulator.reverse_refund(rows(Refund)[0].provider_refund_id)
    world.sandbox.deliver()
    assert '<span class="badge bad">Reversed' in world.staff("viewer").get(f"/office/refunds/{refund.id}").text
    assert rows(Payment)[0].refunded_amount == 0


def test_anonymising_deletes_the_exports_that_were_kept(world, monkeypatch):
    for as_shown in (False, True):
        monkeypatch.setattr(INVOICES._tables["csv", as_shown], "at_once", 0)
    world.receive("100.00", world.invoice(customer=Customer("K-1", "Quirin Sample", "quirin@example.com")))
    viewer = world.staff("viewer")
    viewer.get("/office/invoices.csv")
    assert "uirin" in viewer.get("/office/progress/1/file").text
    world.staff("admin").submit("/office/accounts/1/anonymise", {"reason": "Asked"})
    assert viewer.get("/office/progress/1/file").status_code == 404


def test_no_exported_cell_is_a_formula(world):
    world.receive("120.00", world.invoice(number="=1+1", customer=Customer("@K", "=2+2", None)), description="+3")
    admin = world.staff("admin")
    admin.submit("/office/profile", {"name": "=4+4", "locale": "en"})
    # With the API's fields, and with the columns of the screen.
    for name, text in (("invoices", "=1+1"), ("accounts", "=2+2"), ("payments", "+3"), ("users", "=4+4")):
        cells = [cell for row in csv.reader(io.StringIO(admin.get(f"/office/{name}.csv").text)) for cell in row]
        assert f"'{text}" in cells and not [cell for cell in cells if cell.startswith(("=", "+", "@"))], name
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(admin.get(f"/office/{name}.xlsx").data))
        assert any(text in row for row in workbook.get_sheet_by_index(0).to_python()), name


def test_actions_that_are_hard_to_undo_warn_first(world, api):
    world.invoice()
    admin = world.staff("admin")
    for action in ("entries/cancel", "entries/reduce", "entries/release", "invoices/cancel", "tokens/revoke"):
        asking = admin.submit(f"/office/{action.replace('/', '/bulk/')}", {"ids": 1}).text
        assert '<p class="notice">' in asking and '<button class="danger">' in asking, action


@pytest.mark.parametrize("language", ["en", "de"])
def test_the_import_knows_the_headings_that_its_page_suggests(world, language):
    page = world.staff("clerk").get("/office/invoices/import", headers={"Accept-Language": language}).text
    suggested = re.search(r"(?:Further columns|Weitere Spalten): (.*?)\.<", page)[1].split(", ")
    assert list(assign_columns(suggested, FIELDS).keys() ^ {field.name for field in FIELDS if not field.required}) == []


def test_a_column_may_be_headed_as_the_screens_name_it():
    """A column of paid amounts that the import overlooked would have them collected again."""
    german = translations()
    for fields in (FIELDS, instruments.FIELDS):
        places = {field.name: place for place, field in enumerate(fields)}
        assert assign_columns([field.label for field in fields], fields) == places
        assert assign_columns([german[field.label] for field in fields], fields) == places


def test_canceling_orders_in_bulk_names_one_that_has_left(world):
    with_mandate(world)
    handed_out = debit_order(world)
    with_mandate(world, customer="C-2")
    unsent = make_order(world)
    sent = {"ids": [handed_out.id, unsent.id], "confirmed": 1, "reason": "Wrong day"}
    done = world.staff("clerk").submit("/office/orders/bulk/cancel", sent).text
    assert "Done: 1. Refused: 1." in done
    assert f"{handed_out.message_id}: This order still stands" in done
    assert (fresh(handed_out).status, unsent.status) == ("Downloaded", "Canceled")
