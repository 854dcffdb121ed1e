"""Invoices. Tallyport does not write them: it takes them from a billing system and says when they are paid."""

import datetime as dt
from collections.abc import Iterable, Iterator
from enum import StrEnum
from typing import Any

from sqlalchemy import UniqueConstraint, select
from sqlalchemy.orm import Mapped, mapped_column, relationship, selectinload

from shared.core import clock
from shared.core.audit import Action
from shared.core.columns import one_of, ref
from shared.core.db import Record, batches, db
from shared.core.errors import NotFound
from shared.core.i18n import N_, _
from shared.ledger.accounts import Account, PaymentMethod
from shared.ledger.books import Books, follower
from shared.ledger.check import Discrepancy, beneath, checker, pages
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry
from shared.ledger.payments import EntryItem, Payment

PAID = Action("invoice.paid", N_("Paid"))
REOPENED = Action("invoice.reopened", N_("Open again"))


class InvoiceStatus(StrEnum):
    DRAFT = N_("Draft")
    OPEN = N_("Open")
    PAID = N_("Paid")
    CANCELED = N_("Canceled")


class Invoice(Record):
    __tablename__ = "invoices"
    __table_args__ = (UniqueConstraint("number", "entity_id"), one_of("status", InvoiceStatus))

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    account_id: Mapped[int] = mapped_column(ref("accounts"), index=True)
    number: Mapped[str]
    status: Mapped[InvoiceStatus]
    date: Mapped[dt.date]
    due_date: Mapped[dt.date]
    currency: Mapped[str]
    amount: Mapped[int]
    paid_amount: Mapped[int]  # what was paid before the invoice came to us
    title: Mapped[str | None]
    reference: Mapped[str | None]
    email: Mapped[str | None]
    document_url: Mapped[str | None]
    payment_method: Mapped[PaymentMethod | None]
    link_id: Mapped[str | None]
    link_problem: Mapped[str | None]  # why it has no link
    custom_fields: Mapped[dict[str, Any] | None] = mapped_column()
    created_at: Mapped[dt.datetime]
    updated_at: Mapped[dt.datetime] = mapped_column(onupdate=clock.now)

    account: Mapped[Account] = relationship(viewonly=True)
    entity: Mapped[BusinessEntity] = relationship(viewonly=True)
    entries: Mapped[list[Entry]] = relationship(viewonly=True, order_by=Entry.id)

    @property
    def outstanding(self) -> int:
        return sum(entry.open_amount - entry.assigned_amount for entry in self.entries)


def find_invoice(entity: BusinessEntity, number: str) -> Invoice:
    invoice = db.session.scalar(select(Invoice).filter_by(entity_id=entity.id, number=number))
    if invoice is None:
        raise NotFound(_("There is no invoice “%(number)s”.", number=number))
    return invoice


@follower
def follow_entries(books: Books) -> None:
    restate_invoices({entry.invoice_id for entry in books.changed_entries.values() if entry.invoice_id})


def restate_invoices(ids: Iterable[int]) -> None:
    """Paid once every entry is covered, by money or by a slow debit that counts as paid already."""
    for batch in batches(sorted(ids)):
        query = select(Invoice).where(
            Invoice.id.in_(batch), Invoice.status.in_((InvoiceStatus.OPEN, InvoiceStatus.PAID))
        )
        for invoice in db.session.scalars(query.options(selectinload(Invoice.entries))):
            status = InvoiceStatus.PAID if all(map(_covered, invoice.entries)) else InvoiceStatus.OPEN
            if status is not invoice.status:
                invoice.status = status
                (PAID if status is InvoiceStatus.PAID else REOPENED).record(invoice)


def _covered(entry: Entry) -> bool:
    if not entry.expected_amount:
        return not entry.unpaid
    return entry.unpaid == sum(abs(item.expected_amount) for item in entry.items if item.payment.anticipated)


@checker
def _invoices() -> Iterator[Discrepancy]:
    anticipated = select(Entry.invoice_id, EntryItem.expected_amount).join(Entry.items).join(EntryItem.payment)
    for page in pages(Invoice):
        entries = beneath(page, Entry.invoice_id, select(Entry.invoice_id, Entry.open_amount, Entry.assigned_amount))
        counted = beneath(page, Entry.invoice_id, anticipated.where(Payment.anticipated))
        for invoice in page:
            unpaid = sum(abs(entry.open_amount - entry.assigned_amount) for entry in entries[invoice.id])
            unpaid -= sum(abs(item.expected_amount) for item in counted[invoice.id])
            if (invoice.status is InvoiceStatus.OPEN) != (unpaid != 0):
                problem = f"it is {invoice.status}, but its entries are {'not ' if unpaid else ''}covered"
                yield Discrepancy("invoice", invoice.id, invoice.number, problem)
