"""Deciding on a correction that was held because it may replace an earlier invoice."""

from sqlalchemy import select

from shared.billing.arrival_holds import CORRECTION
from shared.billing.changes.amounts import by_due_date
from shared.billing.finalising import cancel_invoices
from shared.billing.invoices import Invoice, InvoiceStatus, locked_invoices
from shared.billing.reported_money import report_money
from shared.core.db import db, get
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.core.tasks import Task, open_tasks
from shared.ledger.adjustments import release_entry
from shared.ledger.books import open_books
from shared.ledger.entities import FreedMoney
from shared.ledger.holds import HoldReason, lift_entry_holds
from shared.ledger.settlement import settle_in_order

_REPLACED = N_("Replaced by a correction")


def waits_as_correction(invoice: Invoice) -> Task | None:
    if not any(entry.hold_reason for entry in invoice.entries):
        return None
    return next((task for task in open_tasks(invoice) if task.kind == CORRECTION.name), None)


def replaced_by(correction: Invoice) -> Invoice | None:
    """Return the invoice that a held correction names, if it exists for the same customer and currency."""
    task = waits_as_correction(correction)
    number = (task.details or {}).get("other") if task else None
    same = {name: getattr(correction, name) for name in ("entity_id", "account_id", "currency")}
    query = select(Invoice).filter_by(**same, number=number or "").where(Invoice.status != InvoiceStatus.CANCELED)
    return db.session.scalar(query.where(Invoice.id != correction.id))


def decide_correction(invoice_id: int, *, replaces: bool) -> None:
    """Release the correction. If it replaces the earlier invoice, cancel that one and move its money over."""
    with open_books() as books:
        (correction,) = locked_invoices(books, [get(Invoice, invoice_id).id])
        earlier = replaced_by(correction)
        if not waits_as_correction(correction) or (replaces and earlier is None):
            raise Conflict(_("This is no longer possible. The record has changed meanwhile."))
        old_entries = locked_invoices(books, [earlier.id])[0].entries if earlier else []
        lift_entry_holds([entry.id for entry in old_entries], [HoldReason.MAY_BE_REPLACED])
        lift_entry_holds([entry.id for entry in correction.entries], [HoldReason.MAY_REPLACE])
        CORRECTION.close(correction)
        if replaces and earlier:
            paid_by = [item.payment_id for entry in old_entries for item in entry.items if item.assigned_amount]
            # What was already paid when the earlier invoice arrived is not asked for again either.
            before = max(0, abs(earlier.paid_amount) - abs(correction.paid_amount))
            cancel_invoices([earlier.id], _REPLACED, FreedMoney.KEEP)
            for payment in books.payments(paid_by):
                settle_in_order(books, payment, by_due_date(correction.entries))
            if before := min(before, abs(correction.outstanding)):
                report_money(books, correction, before)
            for entry in correction.entries:
                if not entry.hold_reason:  # no customer chose to pay in part, so the rest is collected as usual
                    release_entry(books, entry, _REPLACED)
