"""The invoices and credit that a customer may see. Every query is limited to that customer and one business entity."""

from collections.abc import Sequence
from datetime import date
from typing import Any, TypeVar

from sqlalchemy import Date, false, func, literal, null, select, union_all

from shared.billing.invoices import Invoice, InvoiceStatus
from shared.collection.customer_links import CustomerLink
from shared.collection.links import BadLink
from shared.collection.own_money import covered_by_own_money, settle_with_own_money
from shared.core.db import Record, db
from shared.ledger.entries import Entry, EntryStatus, EntryType, PartnerType
from shared.ledger.holds import HoldReason, account_holds, entry_holds

R = TypeVar("R", bound=Record)

# An entry that is held for one of these reasons is certainly owed. With any other hold, the customer's page shows the
# entry as being looked into.
_OWED_ALL_THE_SAME = (HoldReason.PROMISED, HoldReason.CHARGEBACK, HoldReason.REJECTED_BY_BANK)


def _own(model: type[Invoice] | type[Entry], link: CustomerLink) -> list[Any]:
    return [model.account_id == link.account.id, model.entity_id == link.entity.id]


def _invoices(link: CustomerLink) -> list[Any]:
    """Return the SQL conditions for the invoices that a customer may see.

    Drafts, drafts that were canceled, and suppliers' invoices are left out.
    """
    has_entries = select(Entry.id).where(Entry.invoice_id == Invoice.id).exists()
    issued = Invoice.status.in_([InvoiceStatus.OPEN, InvoiceStatus.PAID]) | has_entries
    return [*_own(Invoice, link), issued, Invoice.partner_type.is_distinct_from(PartnerType.CREDITOR)]


def own_invoice(link: CustomerLink, invoice_id: int) -> Invoice:
    return _one(Invoice, invoice_id, *_invoices(link))


def own_entry(link: CustomerLink, entry_id: int) -> Entry:
    """Return an amount that the customer was asked for without an invoice, such as a fee."""
    return _one(Entry, entry_id, *_own(Entry, link), Entry.invoice_id.is_(None), Entry.type == EntryType.DEBIT)


def _one(model: type[R], record_id: int, *conditions: Any) -> R:
    found = (
        db.session.scalars(select(model).filter_by(id=record_id).where(*conditions)).first()
        if record_id < 2**63
        else None
    )
    if found is None:
        raise BadLink
    return found


def owed_entries(link: CustomerLink, *conditions: Any) -> Sequence[Entry]:
    query = select(Entry).where(*_owed(link), *conditions).order_by(Entry.due_date, Entry.id)
    return db.session.scalars(query).all()


def _owed(link: CustomerLink) -> list[Any]:
    return [*_own(Entry, link), Entry.status == EntryStatus.OPEN, Entry.type == EntryType.DEBIT]


def owed_by_currency(link: CustomerLink) -> dict[str, int]:
    """Return what is unpaid in each currency, the entity's own first."""
    unpaid = func.sum(Entry.open_amount - Entry.assigned_amount)
    rows = db.session.execute(select(Entry.currency, unpaid).where(*_owed(link)).group_by(Entry.currency)).all()
    return {code: int(size) for code, size in sorted(rows, key=lambda row: (row[0] != link.entity.currency, row[0]))}


def settled_items(link: CustomerLink, skip: int, count: int) -> Sequence[Any]:
    """Return paid and canceled invoices, credit notes, and paid entries without an invoice, the newest first."""
    invoices = select(
        *(Invoice.id, literal("invoices").label("kind"), Invoice.number.label("label"), Invoice.title),
        *(Invoice.date.label("day"), Invoice.amount, Invoice.currency),
        (Invoice.status == InvoiceStatus.CANCELED).label("canceled"),
        Invoice.document_file_id,
    ).where(*_invoices(link), (Invoice.status != InvoiceStatus.OPEN) | (Invoice.amount < 0))
    day = func.coalesce(Entry.statement_date, Entry.due_date, Entry.payment_date, literal(date.min, Date))
    entries = select(
        *(Entry.id, literal("items"), func.coalesce(Entry.statement_no, Entry.title), Entry.title),
        *(day, Entry.assigned_amount, Entry.currency, false(), null()),
    ).where(*_own(Entry, link), Entry.invoice_id.is_(None), Entry.status != EntryStatus.OPEN, Entry.assigned_amount > 0)
    both = union_all(invoices, entries).subquery()
    newest = select(both).order_by(both.c.day.desc(), both.c.kind, both.c.id.desc())
    return db.session.execute(newest.offset(skip).limit(count)).all()


def doubts(link: CustomerLink, entry_ids: Sequence[int]) -> dict[int, date | None]:
    """Return the entries that are being looked into, each with the last day of its hold if it has one."""
    today, of_all = link.entity.today, account_holds([link.account.id]).get(link.account.id, [])
    own, found = entry_holds(entry_ids), {}
    for entry_id in entry_ids:
        holds = (*own.get(entry_id, ()), *of_all)
        if ends := [h.until or date.max for h in holds if h.stands_on(today) and h.reason not in _OWED_ALL_THE_SAME]:
            found[entry_id] = None if max(ends) == date.max else max(ends)
    return found


def usable_credit(link: CustomerLink, currency: str) -> int:
    """Return how much of what is owed the customer's own money and credit notes would settle."""
    conditions = [*_owed(link), Entry.currency == currency]
    return sum(covered_by_own_money(link.entity.id, conditions, lambda found: _undoubted(link, found)).values())


def use_credit(link: CustomerLink, currency: str) -> int:
    """Settle what `usable_credit` names, the longest due first, and return the number of entries concerned."""
    conditions = [*_owed(link), Entry.currency == currency]
    return settle_with_own_money(link.entity.id, conditions, lambda found: _undoubted(link, found))


def _undoubted(link: CustomerLink, entries: list[Entry]) -> list[Entry]:
    doubted = doubts(link, [entry.id for entry in entries])
    return [entry for entry in entries if entry.id not in doubted]
