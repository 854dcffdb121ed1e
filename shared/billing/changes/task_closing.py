"""Closing the tasks of held invoices when they are answered in another way: paid, canceled or released."""

from sqlalchemy import select, update

from shared.billing.arrival_holds import ARRIVAL_TASKS
from shared.billing.changes.missing import close_missing_tasks
from shared.billing.changes.pending import CHANGE_WAITS
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.core.db import batches, db
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.holds import Hold, HoldReason
from shared.ledger.hooks import LedgerChanges


def close_invoice_tasks(books: LedgerChanges) -> None:
    touched = [
        entry
        for entry in books.changed_entries.values()
        if entry.hold_reason or entry.released_at or entry.status is EntryStatus.CANCELED
    ]
    if not touched:
        return
    for batch in batches(sorted({entry.invoice_id for entry in touched if entry.invoice_id})):
        holds = select(Entry.invoice_id, Hold.reason, Entry.status).join(Hold, Hold.entry_id == Entry.id)
        held = db.session.execute(holds.where(Entry.invoice_id.in_(batch))).all()
        waiting = {(key, reason) for key, reason, status in held if status is EntryStatus.OPEN}
        for task, reasons in ARRIVAL_TASKS.items():
            task.close_many(Invoice, [key for key in batch if not any((key, why) in waiting for why in reasons)])
        # A pending change still needs a decision if the invoice is paid meanwhile: the customer may have paid too much.
        pending = select(Invoice.id, Invoice.status).where(Invoice.id.in_(batch), Invoice.pending_change.is_not(None))
        released = {entry.invoice_id for entry in touched if entry.released_at and entry.unpaid}
        ended = [
            key
            for key, status in db.session.execute(pending)
            if status is InvoiceStatus.CANCELED or (key in released and (key, HoldReason.CHANGED) not in waiting)
        ]
        if ended:
            db.session.execute(update(Invoice).where(Invoice.id.in_(ended)).values(pending_change=None))
            CHANGE_WAITS.close_many(Invoice, ended)
    for task in ARRIVAL_TASKS:
        task.close_many(Entry, [e.id for e in touched if not e.invoice_id and not (e.hold_reason and e.unpaid)])
    close_missing_tasks()
