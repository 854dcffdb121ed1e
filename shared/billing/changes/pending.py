"""Changes that arrived and were not applied. The invoice is held, and a task offers to apply the change."""

from collections.abc import Collection, Sequence
from datetime import date
from typing import Any

from shared.billing.changes.differences import BEARING, Comparison, compare, known_by_id
from shared.billing.changes.invoice_totals import invoice_totals
from shared.billing.former_values import plain, with_former
from shared.billing.import_history import ListAge
from shared.billing.invoices import Invoice, locked_invoices
from shared.core.audit import Action
from shared.core.i18n import N_
from shared.core.tasks import TaskKind
from shared.ledger.accounts import PaymentMethod
from shared.ledger.books import open_books
from shared.ledger.holds import HoldReason, hold_locked_entries, lift_entry_holds

CHANGE_WAITS = TaskKind(
    "invoice_changed",
    N_("Invoice changed in the billing system"),
    N_("The billing system sent a change to %(number)s. The invoice is held until you apply or decline it."),
    N_("Review the change"),
)
NOT_APPLIED = Action("invoice.change_not_applied", N_("The billing system sent a change, which was not applied"))
DECLINED = Action("invoice.change_declined", N_("Kept as it is, against what the billing system said"))

_READERS = {"date": date.fromisoformat, "due_date": date.fromisoformat, "payment_method": PaymentMethod}
_WITH_OBSTACLE = ("paid_amount", "customer_name")
_AMOUNTS = ("amount", "open_amount")


def hold_changes(compared: Sequence[Comparison], age: ListAge | None) -> None:
    """Hold the invoices whose differences affect collection, and store each change so that a user can apply it."""
    waiting = {found.known.id: found for found in compared if found.bears_on_collection}
    if not waiting:
        return
    with open_books() as books:
        entry_ids = []
        for invoice in locked_invoices(books, waiting):
            found = waiting[invoice.id]
            said = {
                name: plain(value)
                for name, value in found.statement.items()
                if name in found.changes or name == "open_amount" or (found.obstacle and name in _WITH_OBSTACLE)
            }
            earlier = invoice.pending_change
            if not _is_older(age, earlier):
                if earlier is None or earlier["statement"] != said:
                    NOT_APPLIED.record(invoice)
                invoice.pending_change = {"statement": said, "list": age and list(age)}
            entry_ids += [entry.id for entry in invoice.entries if entry.unpaid]
        hold_locked_entries(entry_ids, HoldReason.CHANGED)
        CHANGE_WAITS.open_many(Invoice, {key: {"number": found.known.number} for key, found in waiting.items()})


def _is_older(age: ListAge | None, pending: dict[str, Any] | None) -> bool:
    return bool(age and pending and pending["list"] and age.order < pending["list"][0])


def pending_statement(pending: dict[str, Any] | None) -> tuple[dict[str, Any], ListAge | None]:
    """Read a stored change: what was said, and the age of the list that said it."""
    if pending is None:
        return {}, None
    said = {name: _READERS[name](v) if name in _READERS else v for name, v in pending["statement"].items()}
    return said, pending["list"] and ListAge(*pending["list"])


def waiting_change(invoice: Invoice) -> Comparison:
    """Return what applying the invoice's pending change would do now."""
    statement, age = pending_statement(invoice.pending_change)
    return compare(known_by_id([invoice.id])[invoice.id], statement, invoice_totals([invoice.id])[invoice.id], age)


def drop_pending(invoices: Sequence[Invoice], age: ListAge | None = None) -> None:
    """Discard the pending changes of locked invoices, and end their holds and tasks.

    With `age`, only changes that this list is recent enough to outdate are discarded. A change that came by the API
    then still waits for a person, since a list cannot be known to be newer.
    """
    waiting = [invoice for invoice in invoices if invoice.pending_change]
    if age is not None:
        waiting = [invoice for invoice in waiting if _outdates(age, invoice)]
    for invoice in waiting:
        invoice.pending_change = None
    if waiting:
        lift_entry_holds([entry.id for invoice in waiting for entry in invoice.entries], [HoldReason.CHANGED])
        CHANGE_WAITS.close_many(Invoice, [invoice.id for invoice in waiting])


def _outdates(age: ListAge, invoice: Invoice) -> bool:
    _statement, raised_by = pending_statement(invoice.pending_change)
    is_newer = raised_by is not None and age.order >= raised_by.order and age.newest_date >= raised_by.newest_date
    return is_newer or not waiting_change(invoice).bears_on_collection


def forget_fields(invoice: Invoice, names: Collection[str]) -> None:
    """Remove fields from an invoice's pending change, because a user or the API has just set them."""
    if pending := invoice.pending_change:
        names = {*names, *(_AMOUNTS if "amount" in names else ())} - {"paid_amount"}
        for name, _old, said in waiting_change(invoice).differences:
            if name in names:
                invoice.former_values = with_former(invoice.former_values, name, said, None)
        kept = {name: value for name, value in pending["statement"].items() if name not in names}
        invoice.pending_change = pending | {"statement": kept}
        if "canceled" in names or not waiting_change(invoice).bears_on_collection:
            drop_pending([invoice])


def decline_pending(invoice_ids: Sequence[int]) -> None:
    """Decline the pending changes of invoices. A later list that repeats such a change does not hold them again."""
    with open_books() as books:
        invoices = [invoice for invoice in locked_invoices(books, invoice_ids) if invoice.pending_change]
        for invoice in invoices:
            found = waiting_change(invoice)
            for name, _old, said in found.differences:
                if name == "paid_amount":
                    said = found.statement.get(name, invoice.amount - found.statement.get("open_amount", 0))
                if name in BEARING:
                    invoice.former_values = with_former(invoice.former_values, name, said, None)
            DECLINED.record(invoice)
        drop_pending(invoices)
