"""Open invoices that a complete list no longer has. They were paid elsewhere or canceled, and a person says which."""

from collections.abc import Sequence, Set
from typing import Any, NamedTuple

from sqlalchemy import exists, func, select

from shared.billing.changes.pending import drop_pending
from shared.billing.import_history import InvoiceImport
from shared.billing.invoices import Invoice, InvoiceStatus, locked_invoices
from shared.billing.possible_duplicates import book_paid_elsewhere
from shared.core.db import batches, db, transaction
from shared.core.i18n import N_
from shared.core.tasks import Task, TaskKind
from shared.ledger.accounts import Account
from shared.ledger.books import open_books
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.holds import Hold, HoldReason, hold_entries, lift_entry_holds

MISSING = TaskKind(
    "invoices_missing",
    N_("Invoices missing from the list"),
    N_("Open invoices are missing from the complete list %(name)s, and are held. Were they paid, or canceled?"),
    N_("Decide"),
)


class MissingInvoice(NamedTuple):
    id: int
    number: str
    customer_name: str
    currency: str
    outstanding: int


def held_as_missing() -> Any:
    """Return the SQL condition for invoices that are held because a complete list lacks them."""
    held = select(Entry.invoice_id).join(Hold, Hold.entry_id == Entry.id)
    return Invoice.id.in_(held.where(Hold.reason == HoldReason.MISSING, Entry.status == EntryStatus.OPEN))


def find_missing(entity_id: int, listed: Set[str], earlier: InvoiceImport | None) -> list[MissingInvoice]:
    """Return the open invoices whose numbers are not `listed`.

    If the same list was imported `earlier`, invoices that arrived after that import are not counted as missing.
    """
    outstanding = func.sum(Entry.open_amount - Entry.assigned_amount)
    query = (
        select(Invoice.id, Invoice.number, Account.name, Invoice.currency, outstanding)
        .join(Account, Account.id == Invoice.account_id)
        .join(Entry, Entry.invoice_id == Invoice.id)
        .where(Invoice.entity_id == entity_id, Invoice.status == InvoiceStatus.OPEN)
        .group_by(Invoice.id, Account.name)
        .order_by(Invoice.id)
    )
    if earlier:
        query = query.where(Invoice.created_at <= earlier.created_at)
    rows = db.session.connection().execute(query)
    return [MissingInvoice(*row[:4], int(row[4])) for row in rows if row[1] not in listed]


def hold_missing(record: InvoiceImport, invoice_ids: Sequence[int]) -> None:
    """Hold the missing invoices under one task, which replaces the task of an earlier list."""
    for batch in batches(invoice_ids):
        with transaction():
            hold_entries(_open_entries(batch), HoldReason.MISSING)
            earlier = select(InvoiceImport.id).filter_by(entity_id=record.entity_id)
            waiting = _lists_with_a_task().where(InvoiceImport.id.in_(earlier), InvoiceImport.id != record.id)
            MISSING.close_many(InvoiceImport, [row.id for row in db.session.execute(waiting)])
            MISSING.open(record, name=record.name)


def release_listed(record: InvoiceImport, listed: Set[str]) -> None:
    """Lift the hold from invoices that are back in a list, unless that list is older than the one that lacked them."""
    lacking = db.session.execute(_lists_with_a_task().where(InvoiceImport.entity_id == record.entity_id)).first()
    if lacking is None or record.id < lacking.id:
        return
    held = select(Invoice.id, Invoice.number).where(Invoice.entity_id == record.entity_id, held_as_missing())
    for batch in batches([key for key, number in db.session.execute(held) if number in listed]):
        with transaction():
            lift_entry_holds(_open_entries(batch), [HoldReason.MISSING])
            close_missing_tasks()


def mark_paid_elsewhere(invoice_ids: Sequence[int]) -> int:
    """Book all that is unpaid of these invoices as paid elsewhere. Returns how many were open."""
    with open_books() as books:
        invoices = [invoice for invoice in locked_invoices(books, invoice_ids) if invoice.status is InvoiceStatus.OPEN]
        for invoice in invoices:
            book_paid_elsewhere(books, invoice, abs(invoice.outstanding))
        lift_entry_holds([entry.id for invoice in invoices for entry in invoice.entries], [HoldReason.MISSING])
        drop_pending(invoices)
        db.session.flush()
        close_missing_tasks()
    return len(invoices)


def close_missing_tasks() -> None:
    """Close the task of each business entity that has no invoice left which is held as missing."""
    waiting = exists().where(Invoice.entity_id == InvoiceImport.entity_id, held_as_missing())
    MISSING.close_many(InvoiceImport, [row.id for row in db.session.execute(_lists_with_a_task().where(~waiting))])


def _lists_with_a_task() -> Any:
    tasks = select(Task.record_id).filter_by(record_type=InvoiceImport.__tablename__, kind=MISSING.name)
    return select(InvoiceImport.id).where(InvoiceImport.id.in_(tasks.where(Task.closed_at.is_(None))))


def _open_entries(invoice_ids: list[int]) -> Sequence[int]:
    return db.session.scalars(
        select(Entry.id).filter_by(status=EntryStatus.OPEN).where(Entry.invoice_id.in_(invoice_ids))
    ).all()
