"""Nobody is charged for what they may have paid by transfer."""

from datetime import timedelta

from sandbox.simulators.bank.clearing import Item
from sandbox.simulators.base import Fault
from sandbox.transfers import Transfer
from shared.banking.matching.by_hand import ignore_item
from shared.banking.sepa.submission import download_order
from shared.banking.statements.importing import store_statements
from shared.ledger.accounts import Customer
from tests.support.banking import Pain, make_order, mandate, sample_iban, sepa_invoice, with_mandate
from tests.support.ebics import make_ready, new_access, quick_keys  # noqa: F401
from tests.support.running import mails
from tests.support.statements import receive, statement
from tests.support.world import fresh

MEYER = Customer("C-1", "Meyer Gartenbau GmbH", "meyer@example.com")


def stopped(office):
    return [number for number, _step, _amount, code in office.steps() if code == "bank_item"]


def test_a_transfer_that_waits_under_reconciliation_stops_the_charge(office, world, api, tmp_path):
    office.due(customer=MEYER, number="RE-1001")
    world.invoice(number="RE-1002")
    office.due("55.00", "C-2", number="RE-1003")
    (tmp_path / "bank.xml").write_bytes(statement(world, Transfer("100.00", "Rechnung", MEYER.name), opening=None))
    office.command("import", "statement", tmp_path / "bank.xml")

    assert (stopped(office), office.let_pass(days=1)) == (["RE-1001", "RE-1002"], [5500])
    (objection,) = api.get("/invoices/RE-1001/checks")["data"]
    page = world.staff().get("/office/invoices/1").text
    assert objection["reason"] in page and f'/{objection["statement_item_id"]}">Decide on the item' in page

    ignore_item(objection["statement_item_id"], "Something else")
    assert office.collect() == [5500, 10000, 10000]


def test_an_amount_alone_stops_the_entries_that_it_points_at_and_no_others(office, world):
    world.invoice("123.45", "ONLY")
    world.invoice("60.00", "SAME-CUSTOMER")
    world.invoice("123.45", "FRANCS", "C-2", currency="CHF")
    receive(world, Transfer("123.45", "Danke", "A stranger"), Transfer("-60.00", "Rent", "A landlord"))
    assert stopped(office) == ["ONLY"]
    for number in range(20):
        world.invoice("9.99", customer=f"S-{number}")
    receive(world, Transfer("9.99", "Abo", "Another stranger"))
    assert len(stopped(office)) <= 6  # those that are proposed


def test_items_that_are_imported_but_not_matched_count_by_every_sign(office, world):
    world.invoice("1.00", "BY-NAME", MEYER)
    world.invoice("2.00", "RE-2003", "C-2")
    mandate(world, world.invoice("3.00", "BY-IBAN", "C-3"), iban=sample_iban(3))
    world.invoice("4.00", "BY-AMOUNT", "C-4")
    world.invoice("5.00", "PLAIN", "C-5")
    transfers = [
        Transfer("71.00", name="MEYER GARTENBAU GMBH"),
        Transfer("2.50", "re 2003"),
        Transfer("73.00", name="A partner", iban=sample_iban(3)),
        Transfer("4.00"),
    ]
    store_statements(statement(world, *transfers, opening=None), "bank.xml")
    assert stopped(office) == ["BY-NAME", "RE-2003", "BY-IBAN", "BY-AMOUNT"]


def test_a_run_matches_first_also_a_transfer_that_came_before_its_invoice(office, world):
    receive(world, Transfer("100.00", "RE-77001", MEYER.name))
    invoice, _card = office.due(customer=MEYER, number="RE-77001", date=world.entity.today)
    assert (office.collect(), fresh(invoice).status, mails()) == ([], "Paid", [])


def test_an_unsent_order_gives_up_a_debit_that_a_new_item_may_pay(world):
    mandate(world, sepa_invoice(world, "123.45"))
    plain, _mandate = with_mandate(world, customer="C-2")
    order = make_order(world)
    receive(world, Transfer("123.45", "Danke", "A stranger"))
    assert Pain(download_order(order.id))["Ustrd"] == [plain.number]


def test_the_schedule_fetches_statements_first_and_waits_three_days_for_them(office, world, quick_keys):  # noqa: F811
    world.clock.set(f"{world.entity.today + timedelta(1)}T03:00")
    make_ready(world, new_access(world))
    bank = world.sandbox.bank
    paid, _card = office.due(customer=MEYER, number="RE-77001")
    office.due("55.00", "C-2")
    transfer = Item("NOTPROVIDED", 10000, MEYER.name, sample_iban(1), "RE-77001")
    bank.clearing.book(world.bank_account.iban, 10000, transfer)
    assert (office.let_pass(hours=2, minutes=10), fresh(paid).status) == ([5500], "Paid")

    bank.choose_fault = lambda method, path: Fault.UNAVAILABLE
    office.due("66.00", "C-3")
    assert (office.let_pass(days=1), "collection_waits" in world.tasks()) == ([5500], True)
    assert [step[3] for step in office.steps("--scheduled")] == ["statements_missing"]
    bank.choose_fault = lambda method, path: None
    assert (office.let_pass(hours=3, minutes=1), "collection_waits" in world.tasks()) == ([5500, 6600], False)

    bank.choose_fault = lambda method, path: Fault.UNAVAILABLE
    office.due("77.00", "C-4")
    assert (office.let_pass(days=1), office.let_pass(days=2)) == ([5500, 6600], [5500, 6600])
    assert office.let_pass(days=1, minutes=1) == [5500, 6600, 7700]
    assert {"collection_waits", "collected_without_statements"} & {*world.tasks()} == {"collected_without_statements"}
