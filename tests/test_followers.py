"""Followers get the same records on every path into the ledger, and nothing but the ledger changes its amounts."""

import ast

import pytest
from sqlalchemy import update

from shared import wiring
from shared.billing.invoices import InvoiceStatus, move_invoice
from shared.core.db import db, transaction
from shared.core.errors import Conflict
from shared.ledger import guard, hooks
from shared.ledger.books import keeping, open_books
from shared.ledger.bulk_issuing import issue_payments
from shared.ledger.drafts import DraftBooks
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.lifecycle import give_up, record_payment, start_payment
from shared.ledger.payments import Channel, EntryItem, Payment, PaymentStatus
from shared.ledger.refunds import Refund
from shared.ledger.settlement import settle
from tests.support.needs import ROOT
from tests.support.world import fresh


def one_by_one(world, entry):
    with open_books() as books:
        start_payment(books, [books.entry(entry.id)], Channel.DIRECT_DEBIT, status=PaymentStatus.ISSUED)


def as_drafts(world, entry):
    with transaction(), keeping(DraftBooks()) as books:
        books.lock([entry.account_id])
        draft = books.untouched_entries([entry.id])[entry.id]
        settle(books, record_payment(books, entry.entity_id, entry.account_id, -10000, "EUR", Channel.STATEMENT), draft)


def issued_in_bulk(world, entry):
    with open_books() as books:
        books.lock([entry.account_id])
        issue_payments(books, Channel.DIRECT_DEBIT, {entry.id: {"date": world.entity.today}})


def issued_in_bulk_again(world, entry):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hooks, "_wired", (wiring.ADJUSTERS, wiring.FOLLOWERS))
        with open_books() as books:
            payment = start_payment(books, [books.entry(entry.id)], Channel.LINK)
            give_up(books, payment, PaymentStatus.CANCELED, "Closed")
    issued_in_bulk(world, entry)


PATHS = pytest.mark.parametrize("path", [one_by_one, as_drafts, issued_in_bulk, issued_in_bulk_again])


def columns(record):
    return {name: getattr(record, name) for name in record.__table__.columns.keys() if not name.endswith("_at")}  # noqa: SIM118


@PATHS
def test_every_follower_runs_in_order_and_may_use_the_records_like_any(world, monkeypatch, path):
    entry, ran, seen = world.invoice().entries[0], [], []

    def curious(books):
        (changed,), (payment,) = books.changed_entries.values(), books.changed_payments.values()
        assert isinstance(changed, Entry) and isinstance(payment, Payment) and isinstance(payment.items[0], EntryItem)
        assert changed.account.name == payment.account.name == "Sample customer C-1"
        assert (changed.entity.slug, changed.label, books.new_payment_ids) == ("acme", "INV-0001", {payment.id})
        assert changed.items[-1].payment.id == payment.id and changed.created_at
        changed.last_notification, payment.description = "Noted", "Noted"
        seen.extend(map(columns, (changed, payment, payment.items[0])))

    noting = [lambda books, follow=follow: (ran.append(follow), follow(books)) for follow in wiring.FOLLOWERS]
    monkeypatch.setattr(hooks, "_wired", (wiring.ADJUSTERS, [*noting, curious]))
    path(world, entry)
    monkeypatch.undo()

    item = fresh(entry).items[-1]
    assert ran == list(wiring.FOLLOWERS)
    assert seen == [columns(entry), columns(item.payment), columns(item)]
    assert (entry.last_notification, item.payment.description) == ("Noted", "Noted")


@PATHS
def test_a_follower_cannot_change_an_amount(world, monkeypatch, path):
    def greedy(books):
        next(iter(books.changed_payments.values())).available_amount = -1

    entry = world.invoice().entries[0]
    monkeypatch.setattr(hooks, "_wired", (wiring.ADJUSTERS, [greedy]))
    with pytest.raises(RuntimeError, match=r"Payment\.available_amount can only be changed by a verb"):
        path(world, entry)
    monkeypatch.undo()


def test_an_amount_or_status_changed_outside_the_books_is_refused(world):
    entry = world.invoice().entries[0]
    with pytest.raises(RuntimeError, match=r"Entry\.open_amount"), transaction():
        entry.open_amount = 1
    with pytest.raises(RuntimeError, match=r"Entry\.status"), transaction():
        db.session.execute(update(Entry).values(status=EntryStatus.CANCELED))
    with transaction():
        entry.title = "Any other column may change"
    assert (fresh(entry).open_amount, entry.status) == (10000, EntryStatus.OPEN)


def test_no_module_outside_the_ledger_sets_its_amounts_or_statuses():
    """Inside open books the guard cannot tell who made a change, so the source is read as well."""
    amounts = set().union(*map(guard.guarded_columns, (Entry, EntryItem, Payment, Refund))) - {"amount", "status"}
    records = {"entry", "payment", "refund", "chargeback", "credit", "debit"}
    found = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for package in ("shared", "backoffice", "portal", "sandbox/demo")
        for path in (ROOT / package).rglob("*.py")
        if path.parent != ROOT / "shared" / "ledger"
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if (owner := ast.unparse(node.value).rpartition(".")[2]) != "self"
        if node.attr in amounts
        or (node.attr in ("amount", "status") and owner in records)
        or (node.attr == "status" and owner == "invoice" and path.name != "invoices.py")
    ]
    assert found == []


def test_a_canceled_invoice_stays_canceled(world):
    invoice = world.invoice(draft=True)
    move_invoice(invoice, InvoiceStatus.CANCELED)
    with pytest.raises(Conflict, match="Canceled cannot become Open"):
        move_invoice(invoice, InvoiceStatus.OPEN)
    fresh(invoice)
