"""Two customers who are one."""

import re

import pytest
from sqlalchemy import update

from sandbox.transfers import Transfer
from shared.banking.matching import running
from shared.billing.accounts import save_account
from shared.billing.entry_operations import add_entry
from shared.billing.hold_operations import hold_customers
from shared.billing.invoices import Invoice
from shared.billing.notes import Note, add_note
from shared.billing.payment_operations import receive_payment
from shared.collection.customer_links import make_customer_link, revoke_customer_links
from shared.collection.lost_payments import InvoiceFinder
from shared.collection.run.running import run_payments
from shared.core.db import db, transaction
from shared.core.errors import Conflict, Refusal
from shared.jobs.dispatch import in_thread
from shared.ledger.accounts import Account, Customer, KnownIban, find_account
from shared.ledger.check import check_books
from shared.ledger.holds import Hold, HoldReason
from shared.ledger.instruments import Instrument, add_instrument
from shared.ledger.opening import NewEntry
from shared.ledger.payments import Payment
from shared.ledger.provider_references import ReferenceKind, payment_reference
from shared.setup.merging import LEFT, MOVED, merge_accounts, references
from shared.setup.privacy import anonymise, personal_data
from tests.support import lists
from tests.support.banking import debit_order, sample_iban, with_mandate
from tests.support.customers import assert_statements_end_with_what_is_owed
from tests.support.lists import holds, invoice, row
from tests.support.running import Desk
from tests.support.statements import receive
from tests.support.world import fresh, rows


def test_a_merge_knows_every_table_that_refers_to_an_account(app):
    """Add a new table to MOVED or LEFT in shared/setup/merging.py, and mind its unique keys."""
    assert {column.table.name for column in references()} == {*MOVED, *LEFT}
    unmarked = {
        str(column)
        for table in db.metadata.tables.values()
        for column in table.columns
        if re.fullmatch(r"(?!bank_|provider_).*account_id", column.name) and not column.foreign_keys
    }
    assert unmarked <= {"open_spans.account_id"}  # the journal moves these itself


def test_a_clerk_merges_while_money_is_under_way_and_the_old_number_is_still_found(world, api):
    desk, clerk = Desk(world, "stripe"), world.staff("clerk")
    debited, _mandate = with_mandate(world, "70.00", "OLD")
    by_link, late = world.invoice("40.00", customer="OLD", due_in=9), world.invoice("33.00", customer="OLD", due_in=9)
    _own, card = desk.due("100.00", "NEW", due_in=9)
    old, new = debited.account, card.account
    with transaction():
        same = {
            name: getattr(card, name) for name in ("type", "entity_id", "provider_id", "provider_customer", "token")
        }
        add_instrument(Instrument(account_id=old.id, **same))
    save_account("OLD", {"city": "Ulm", "street": "Sample Way 1", "ibans": [sample_iban(7), sample_iban(8)]})
    save_account("NEW", {"ibans": [sample_iban(7)]})
    add_note(old.id, "Asked for one account")
    order, link, checkout = debit_order(world), world.link(late), world.start_paying(by_link)
    reference = payment_reference(ReferenceKind.RUN, fresh(late).entries[0])
    own_page = make_customer_link(old, world.entity)
    hold_customers([old.id], HoldReason.DISPUTED)
    hold_customers([new.id], HoldReason.DISPUTED, until=world.entity.today)

    assert f"/merge/{new.id}" in clerk.submit(f"/office/accounts/{new.id}/start-merge").text
    address = f"/office/accounts/{old.id}/merge/{new.id}"
    preview = clerk.get(address).text
    for said in (
        "Invoices (3)",
        "€143.00",
        "of NEW can then pay the invoices of OLD",
        "OLD is on hold",
        "no longer to old@",
    ):
        assert said in preview
    page = clerk.submit(address, {"reason": "One company"}).text
    for said in ("€243.00", "Asked for one account", "Customer OLD was merged into this one", "Sample Way 1"):
        assert said in page
    assert "has been merged into NEW already" in clerk.get(f"/office/accounts/{new.id}/merge/{old.id}").text
    assert [(hold.account_id, hold.until) for hold in rows(Hold)] == [(new.id, None)]
    assert (len(rows(KnownIban)), len(rows(Instrument, account_id=new.id, type="Online Payment", active=True))) == (
        2,
        1,
    )
    assert {entry.contact for i in rows(Invoice) for entry in i.entries} == {"new@example.com"}

    desk.simulator.pay(checkout)
    world.sandbox.deliver()
    receive(world, Transfer("70.00", "Debit", end_to_end_id=fresh(debited).entries[0].items[0].payment.reference))
    assert (fresh(by_link).status, debited.status, order.id) == ("Paid", "Paid", 1)
    assert ("€33.00" in world.buyer.get(link).text, world.buyer.get(own_page).status_code) == (True, 404)
    # After a restore from before or after the merge, a provider's payment still finds its invoice.
    assert payment_reference(ReferenceKind.RUN, late.entries[0])[:14] == reference[:14]
    assert InvoiceFinder().open_entries(reference) == [late.entries[0].id]

    assert clerk.get(f"/office/accounts/{old.id}").location.endswith(f"/office/accounts/{new.id}")
    for search in ("search?q=OLD", "search?q=ld@exam", "accounts?q=OLD", "invoices?q=OLD"):
        assert set(re.findall(r'href="/office/accounts/(\d+)"', clerk.get(f"/office/{search}").text)) == {str(new.id)}
    assert [account["customer_number"] for account in api.get("/accounts")["data"]] == ["NEW"]
    assert api.get("/accounts/OLD")["customer_number"] == "NEW"
    assert len(api.get("/invoices?customer_number=OLD")["data"]) == 4
    assert api.invoice("API-1", "5.00", customer_number="OLD")["customer_number"] == "NEW"
    assert api.post("/accounts/OLD/merge", into="NEW")["id"] == new.id
    assert "already" in api.refused("/accounts", customer_number="OLD", name="Someone else")
    assert {payment.account_id for payment in rows(Payment)} == {new.id}
    assert_statements_end_with_what_is_owed()


@pytest.mark.parametrize("numbered", [True, False])
def test_lists_that_still_name_the_old_customer_change_nothing(world, tmp_path, numbered):
    desk = lists.Desk(world, tmp_path)
    old = {
        "customer_number": "K2" * numbered,
        "customer_name": "Bergmann OHG",
        "email": "old@example.com",
        "city": "Ulm",
    }
    new = {"customer_number": "K1" * numbered, "email": "new@example.com", "city": "Jena"}
    lines = [row("R-1", "10.00", **new), row("R-2", "20.00", **old), row("R-3", "30.00", **old)]
    desk.add(*lines)
    desk.add(*lines[:2], row("R-3", "35.00", **old), code=1)
    stays = merge_accounts(invoice("R-2").account_id, invoice("R-1").account_id)
    world.staff().submit(f"/office/invoices/{invoice('R-3').id}/apply-change")
    assert (invoice("R-3").amount, len(invoice("R-3").entries), holds("R-3")) == (3500, 2, [])

    lines[2:] = row("R-3", "35.00", **old), row("R-4", "40.00", **old)
    for listed in (lines, lines[1:]):
        desk.add(*listed, flags=["--update", *["--complete"] * (listed is lines)])
    assert [(i.account_id, i.email or stays.email, holds(i.number)) for i in rows(Invoice)] == [
        (stays.id, "new@example.com", [])
    ] * 4
    assert (fresh(stays).name, stays.city, len(rows(Account))) == ("Koch AG", "Jena", 2)


def test_work_that_chose_the_old_customer_before_the_merge_books_nothing_on_it(world, monkeypatch):
    old, new, third = (world.invoice("50.00", f"RE-{n}", f"K-{n}00").account for n in (1, 2, 3))
    book = running.book

    def merged_meanwhile(*arguments):
        merge_accounts(old.id, new.id)
        return book(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(running, "book", merged_meanwhile)
        (item,) = receive(world, Transfer("50.00", "RE-1"))
    assert (item.status, invoice("RE-1").status, rows(Payment)[0].account_id) == ("Settled", "Paid", new.id)
    receive(world, Transfer("50.00", "Kundennummer K-100", name="Someone else"))
    assert invoice("RE-2").status == "Paid"
    for late in (
        lambda: receive_payment(1, old.id, -100, "EUR"),
        lambda: add_entry(NewEntry(entity_id=1, account_id=old.id, amount=100, currency="EUR", title="Order")),
        lambda: hold_customers([old.id], HoldReason.OTHER),
    ):
        with pytest.raises(Conflict, match="just been merged"):
            late()
    with pytest.raises(Refusal, match="two different"):
        merge_accounts(new.id, new.id)

    merge_accounts(new.id, third.id)
    note = add_note(old.id, "Sample note")
    assert (find_account("K-100").id, note.account_id) == (third.id, third.id)
    with transaction():
        db.session.execute(update(Note).values(account_id=old.id))
    assert "it was merged, but has notes" in str(*check_books())
    merge_accounts(old.id, third.id)


def test_links_to_the_same_address_follow_a_merge_and_anonymising_erases_both(world):
    both = [world.invoice(customer=Customer(number, f"Secret {number}", "one@example.com")) for number in "AB"]
    old, new = (one.account for one in both)
    link = make_customer_link(old, world.entity)
    merge_accounts(old.id, new.id)
    assert "INV-0002" in world.buyer.get(link).text
    revoke_customer_links(new.id)
    assert world.buyer.get(link).status_code == 404
    world.receive("200.00", *map(fresh, both))
    assert [account["name"] for account in personal_data(new.id)["accounts"]] == ["Secret A", "Secret B"]
    anonymise(new.id, "Asked for it")
    assert [(account.email, "Secret" in account.name) for account in rows(Account)] == [(None, False)] * 2


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_merges_beside_a_payment_run_charge_every_invoice_once(world):
    desk = Desk(world, "stripe")
    owners = [desk.due(f"{10 + number}.00", f"C-{number}")[0].account_id for number in range(12)]
    run = in_thread(lambda: run_payments(1))
    for goes, stays in zip(owners[::2], owners[1::2], strict=True):
        merge_accounts(goes, stays)
    run.result()
    desk.recover()
    desk.run()
    world.sandbox.deliver()
    assert sorted(desk.moved()) == [1000 + 100 * number for number in range(12)]
    assert {(one.status, one.account_id in owners[1::2]) for one in rows(Invoice)} == {("Paid", True)}
