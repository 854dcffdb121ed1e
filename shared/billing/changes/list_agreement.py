"""Recording that an invoice list agrees with the books. A later list that differs then counts as a change."""

from collections.abc import Sequence

from shared.billing.changes.differences import RETURNS_SEEN, Comparison
from shared.billing.changes.invoice_totals import invoice_totals, returned_money
from shared.billing.changes.pending import drop_pending
from shared.billing.file_contents import InvoiceFile
from shared.billing.former_values import awaits_list, caught_up, with_former
from shared.billing.import_history import ListAge
from shared.billing.invoices import InvoiceStatus, locked_invoices
from shared.core.db import batches
from shared.ledger.books import open_books


def note_agreement(agreeing: Sequence[Comparison], file: InvoiceFile, age: ListAge) -> None:
    """Record that a list has caught up with these known invoices, about which it states no differences."""
    returns = _returns_shown(agreeing, file)
    noted = {
        found.known.id: found
        for found in agreeing
        if found.known.pending_change or found.known.id in returns or (found.known.former_values and _confirmed(found))
    }
    for batch in batches(noted):
        with open_books() as books:
            invoices = locked_invoices(books, batch)
            for invoice in invoices:
                if invoice.former_values:
                    invoice.former_values = caught_up(invoice.former_values, _confirmed(noted[invoice.id]), age)
                if invoice.id in returns:
                    invoice.former_values = with_former(invoice.former_values, RETURNS_SEEN, returns[invoice.id], age)
            drop_pending(invoices, age)


def _confirmed(found: Comparison) -> list[str]:
    behind = {difference.field for difference in found.behind}
    return [name for name in awaits_list(found.known.former_values) if name in found.statement and name not in behind]


def _returns_shown(agreeing: Sequence[Comparison], file: InvoiceFile) -> dict[int, int]:
    """Return, by invoice id, the money that went back and that the list no longer counts as paid."""
    stating = {read.invoice.number for read in file.invoices if read.states_paid}
    candidates = {
        found.known.id: found
        for found in agreeing
        if found.known.status is InvoiceStatus.OPEN and not found.behind and found.known.number in stating
    }
    returned = {key: size for batch in batches(candidates, 2000) for key, size in returned_money(batch).items()}
    shown = {}
    for key, standing in invoice_totals(returned).items():
        known, paid = candidates[key].known, candidates[key].statement.get("paid_amount", 0)
        seen = (known.former_values or {}).get(RETURNS_SEEN, {}).get("values", ())
        if abs(paid) <= abs(known.paid_amount) + standing.assigned and returned[key] not in seen:
            shown[key] = returned[key]
    return shown
