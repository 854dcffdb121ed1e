"""Storing an import of invoices, and then matching bank items. It is here because billing cannot import banking."""

from sqlalchemy import select

from shared.banking.statements.records import UNDECIDED_SQL, StatementItem
from shared.billing.import_report import ImportReport
from shared.billing.importing import InvoiceImporter, Progress
from shared.collection.gate.old_entries import ask_for_confirmation, confirm_old_entries
from shared.core.db import db, in_transaction


def store_and_match(
    importer: InvoiceImporter, progress: Progress = lambda done, total: None, *, confirm_old: bool = False
) -> ImportReport:
    """Store the import, ask about invoices that arrive long overdue, and match the bank items that it may explain."""
    report, entity_id = importer.store(progress), importer.entity.id
    if confirm_old:
        confirm_old_entries(entity_id)
    report.old_entries = ask_for_confirmation(entity_id)
    reports_money = any(new.paid_amount for new in report.new) or any(found.paid_elsewhere for found in report.applied)
    waiting = select(StatementItem.id).filter_by(entity_id=entity_id).where(UNDECIDED_SQL).limit(1)
    # Inside a transaction (an API call with an idempotency key), the next matching run does it.
    if reports_money and not in_transaction() and db.session.scalar(waiting):
        from shared.banking.matching.running import run_matching  # slow to load, and seldom needed here

        run_matching(entity_id=entity_id)
    return report
