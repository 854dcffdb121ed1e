"""New invoices that are held on arrival: likely duplicates, and e-invoices that a person must look at first."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import select

from shared.billing.invoices import Invoice, InvoiceStatus
from shared.billing.mapping import NewInvoice
from shared.billing.numbers import number_keys
from shared.core.db import batches, db
from shared.core.i18n import N_
from shared.core.tasks import TaskKind
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.holds import HoldReason, hold_entries
from shared.ledger.opening import NewEntry

DUPLICATE = TaskKind(
    "likely_duplicate",
    N_("Likely duplicate"),
    N_("%(number)s looks like %(other)s of %(company)s, so it is held. Cancel it, or release it if both are owed."),
    N_("Decide"),
)
CORRECTION = TaskKind(
    "correction_to_review",
    N_("Correction to review"),
    N_(
        "%(number)s is a correction, and does not say whether it replaces an earlier invoice or adds to it. It is "
        "held, so that nothing is collected twice."
    ),
    N_("Decide"),
)
TO_REVIEW = TaskKind(
    "invoice_to_review",
    N_("Invoice to review"),
    N_("%(number)s is held. %(cause)s. Release it if it is owed to you, or cancel it."),
    N_("Decide"),
)
# Each task is open while an unpaid entry of its invoice has one of these holds.
ARRIVAL_TASKS = {
    DUPLICATE: (HoldReason.LIKELY_DUPLICATE,),
    CORRECTION: (HoldReason.MAY_REPLACE,),
    TO_REVIEW: (HoldReason.NEGATIVE_CREDIT, HoldReason.OTHER_PAYEE),
}


class Original(NamedTuple):
    """The invoice that a new one seems to repeat."""

    number: str
    company: str


def find_duplicates(entity: BusinessEntity, new_invoices: Sequence[NewInvoice]) -> dict[str, Original]:
    """Return, by number, the new invoices that repeat a stored one of any entity or an earlier one in the file."""
    alike: dict[tuple[date, int, str], list[Any]] = defaultdict(list)
    for new in new_invoices:
        alike[new.date, new.amount, new.currency].append(new)
    amounts = [amount for _day, amount, _currency in alike]
    stored = (
        select(Invoice.date, Invoice.amount, Invoice.currency, Invoice.number, Account.number, Account.name)
        .add_columns(BusinessEntity.company)
        .join(Account, Account.id == Invoice.account_id)
        .join(BusinessEntity, BusinessEntity.id == Invoice.entity_id)
        .where(Invoice.status != InvoiceStatus.CANCELED)
    )
    seen: dict[tuple[Any, ...], list[tuple[str, str, Original]]] = defaultdict(list)
    for days in batches({day for day, _amount, _currency in alike}):
        query = stored.where(Invoice.date.in_(days), Invoice.amount.between(min(amounts), max(amounts)))
        for day, amount, currency, number, customer, name, company in db.session.connection().execute(query):
            if (day, amount, currency) in alike:
                for key in number_keys(number):
                    seen[day, amount, currency, key].append((customer, name, Original(number, company)))
    contested, company = {facts[:3] for facts in seen}, entity.company
    found: dict[str, Original] = {}
    for facts, group in alike.items():
        for new in group if len(group) > 1 or facts in contested else ():
            for key in number_keys(new.number):
                for customer, name, original in seen[*facts, key]:
                    # A spreadsheet that drops an invoice number's zeros drops those of the customer number too.
                    if name == new.customer.name or number_keys(customer) & number_keys(new.customer.number):
                        found.setdefault(new.number, original)
                seen[*facts, key].append((new.customer.number, new.customer.name, Original(new.number, company)))
    return found


def mark_doubtful(entity: BusinessEntity, new_invoices: Sequence[NewInvoice]) -> dict[str, Original]:
    """Mark unpaid corrections and likely duplicates to be held on arrival, and return the likely duplicates."""
    for new in new_invoices:
        if new.may_replace and new.outstanding:
            new.arrival_hold = HoldReason.MAY_REPLACE
    found = find_duplicates(entity, new_invoices)
    for new in new_invoices if found else ():
        if new.number in found and new.outstanding:
            new.arrival_hold, new.hold_details = HoldReason.LIKELY_DUPLICATE, found[new.number]._asdict()
    return found


def raise_arrival_tasks(entity_id: int, held: dict[int, NewInvoice]) -> None:
    """Open the tasks of new invoices that are held, by id, and hold the invoices that corrections may replace."""
    for task, reasons in ARRIVAL_TASKS.items():
        details = {key: _details(new) for key, new in held.items() if new.arrival_hold in reasons}
        task.open_many(Invoice, details)
    for new in held.values():
        if new.arrival_hold is HoldReason.MAY_REPLACE and new.replaced_number not in (None, new.number):
            entries = select(Entry.id).join(Invoice, Invoice.id == Entry.invoice_id)
            entries = entries.where(Invoice.entity_id == entity_id, Invoice.number == new.replaced_number)
            ids = db.session.scalars(entries.where(Entry.status == EntryStatus.OPEN)).all()
            hold_entries(ids, HoldReason.MAY_BE_REPLACED, note=new.number)


def _details(new: NewInvoice) -> dict[str, Any]:
    original = new.hold_details or {}
    return {
        "number": new.number,
        "other": original.get("number", new.replaced_number),
        "company": original.get("company"),
        "cause": new.arrival_hold and new.arrival_hold.text,
    }


def repeated_entry(new: NewEntry) -> Entry | None:
    """Find the entry that a new one without an invoice repeats: the same customer, statement number and amount."""
    if not new.statement_no or new.assignment_key:
        return None
    same = select(Entry).filter_by(
        account_id=new.account_id, statement_no=new.statement_no, initial_amount=new.amount, currency=new.currency
    )
    same = same.where(Entry.status != EntryStatus.CANCELED)
    return db.session.scalar(same.order_by(Entry.id).limit(1))
