"""Canceling an entry that was netted. The credit that it was netted with stays reduced, so a person must decide."""

from collections import Counter
from collections.abc import Sequence

from sqlalchemy import select

from shared.billing.invoices import Invoice
from shared.core.db import batches, db
from shared.core.i18n import N_
from shared.core.tasks import TaskKind
from shared.ledger.entries import Entry, EntryStatus, Reduction, ReductionKind

SET_OFF_LOST = TaskKind(
    "set_off_lost",
    N_("Canceled after netting"),
    N_("%(amount)s of other entries was netted against this one. If that is still owed, enter it again."),
    N_("Review the entry"),
    dismissible=True,
)


def note_lost_set_offs(canceled: Sequence[Entry]) -> None:
    """Raise a task where a canceled entry had been set off against a credit other than its own credit note."""
    entries, lost = {entry.id: entry for entry in canceled}, Counter[int]()
    nettings = (
        select(Reduction.entry_id, Reduction.amount, Invoice.credited_invoice_id)
        .join(Entry, Entry.id == Reduction.counter_entry_id)
        .outerjoin(Invoice, Invoice.id == Entry.invoice_id)
        .where(Reduction.kind == ReductionKind.NETTING, Entry.status != EntryStatus.CANCELED)
    )
    for batch in batches(entries):
        for entry_id, amount, credited_id in db.session.execute(nettings.where(Reduction.entry_id.in_(batch))):
            if credited_id is None or credited_id != entries[entry_id].invoice_id:
                lost[entry_id] += amount
    SET_OFF_LOST.open_many(Entry, {key: {"amount": entries[key].money(size)} for key, size in lost.items()})
