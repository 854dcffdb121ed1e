"""Invoices. Tallyport does not write them: it takes them from a billing system and says when they are paid."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from typing import Any, Self

from sqlalchemy import Index, UniqueConstraint, bindparam, func, select, update
from sqlalchemy.orm import Mapped, mapped_column, relationship
from sqlalchemy.orm.attributes import set_committed_value

from shared.billing.terms import DiscountTier, TaxLine
from shared.core import clock
from shared.core.audit import Action
from shared.core.columns import one_of, only, ref
from shared.core.db import Record, batches, db
from shared.core.errors import NotFound
from shared.core.i18n import N_, _
from shared.ledger.accounts import Account, PaymentMethod
from shared.ledger.books import Books, check_move
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import CreditApproval, Entry, EntryStatus, PartnerType, Reduction
from shared.ledger.holds import HoldReason
from shared.ledger.hooks import LedgerChanges
from shared.ledger.payments import EntryItem, Payment, PaymentStatus

PAID = Action("invoice.paid", N_("Paid"))
REOPENED = Action("invoice.reopened", N_("Open again"))
CANCELED = Action("invoice.canceled", N_("Canceled"))

INSTALLMENT = N_("Installment")


class InvoiceStatus(StrEnum):
    DRAFT = N_("Draft")
    OPEN = N_("Open")
    PAID = N_("Paid")
    CANCELED = N_("Canceled")


INVOICE_MOVES = {
    InvoiceStatus.DRAFT: {InvoiceStatus.OPEN, InvoiceStatus.CANCELED},
    InvoiceStatus.OPEN: {InvoiceStatus.PAID, InvoiceStatus.CANCELED},
    InvoiceStatus.PAID: {InvoiceStatus.OPEN, InvoiceStatus.CANCELED},
    InvoiceStatus.CANCELED: set(),
}


@dataclass(frozen=True, slots=True)
class Installment:
    amount: int
    due_date: dt.date
    title: str | None = None
    service_start: dt.date | None = None
    service_end: dt.date | None = None
    custom_fields: dict[str, Any] | None = None

    def stored(self) -> list[Any]:
        days = (day and day.isoformat() for day in (self.due_date, self.service_start, self.service_end))
        return [self.amount, self.title, self.custom_fields, *days]

    @classmethod
    def restored(cls, stored: list[Any]) -> Self:
        amount, title, custom_fields, *days = stored
        due_date, start, end = (day and dt.date.fromisoformat(day) for day in days)
        return cls(amount, due_date, title, start, end, custom_fields)


class Invoice(Record):
    """An invoice from the billing system. With a negative amount it is a credit note, or a supplier's invoice."""

    __tablename__ = "invoices"
    __table_args__ = (
        UniqueConstraint("number", "entity_id"),
        one_of("status", InvoiceStatus),
        *(
            Index(None, column) for column in ("date", "due_date", "amount", "outstanding_amount", "currency")
        ),  # for sorting the list
        Index("ix_invoices_drafts", "date", **only("status = 'Draft'")),
        Index("ix_invoices_canceled", "date", **only("status = 'Canceled'")),
        Index("ix_invoices_paid_before", "date", **only("paid_amount <> 0")),
        Index(None, "credited_invoice_id", **only("credited_invoice_id IS NOT NULL")),
    )

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    account_id: Mapped[int] = mapped_column(ref("accounts"), index=True)
    number: Mapped[str]
    status: Mapped[InvoiceStatus]
    date: Mapped[dt.date]
    due_date: Mapped[dt.date]
    currency: Mapped[str]
    amount: Mapped[int]
    paid_amount: Mapped[int]  # what was paid before the invoice came to us
    # A copy of `outstanding`, by which the list is sorted and added up.
    outstanding_amount: Mapped[int] = mapped_column(server_default="0")
    title: Mapped[str | None]
    description: Mapped[str | None]
    reference: Mapped[str | None]
    email: Mapped[str | None]
    partner_type: Mapped[PartnerType | None]
    credit_approval: Mapped[CreditApproval | None]
    service_start: Mapped[dt.date | None]
    service_end: Mapped[dt.date | None]
    document_url: Mapped[str | None]
    document_file_id: Mapped[int | None] = mapped_column(ref("files"))
    credited_invoice_id: Mapped[int | None] = mapped_column(ref("invoices"))
    plan: Mapped[list[Any] | None] = mapped_column()  # a draft's installments; finalising makes entries of them

    debtor_number: Mapped[str | None]
    tax_lines: Mapped[list[Any] | None] = mapped_column()
    discount_terms: Mapped[list[Any] | None] = mapped_column()
    proposed_mandate: Mapped[dict[str, Any] | None] = mapped_column()
    pending_change: Mapped[dict[str, Any] | None] = mapped_column()  # see shared/billing/changes/pending.py
    arrival_hold: Mapped[HoldReason | None]  # of a draft: the hold that its entries will get
    former_values: Mapped[dict[str, Any] | None] = mapped_column()  # see shared/billing/former_values.py

    payment_method: Mapped[PaymentMethod | None]
    provider_id: Mapped[int | None] = mapped_column(ref("providers"))
    instrument_id: Mapped[int | None] = mapped_column(ref("instruments"))
    bank_account_id: Mapped[int | None] = mapped_column(ref("bank_accounts"))
    entry_assignment_key: Mapped[str | None]
    payment_assignment_key: Mapped[str | None]

    link_id: Mapped[str | None]
    link_problem: Mapped[str | None]  # why it has no link
    mailed_at: Mapped[dt.datetime | None]
    custom_fields: Mapped[dict[str, Any] | None] = mapped_column()
    created_at: Mapped[dt.datetime]
    updated_at: Mapped[dt.datetime] = mapped_column(onupdate=clock.now)

    account: Mapped[Account] = relationship(viewonly=True)
    entity: Mapped[BusinessEntity] = relationship(viewonly=True)
    entries: Mapped[list[Entry]] = relationship(viewonly=True, order_by=Entry.id)
    reductions: Mapped[list[Reduction]] = relationship(
        secondary=Entry.__table__,
        primaryjoin="Invoice.id == Entry.invoice_id",
        secondaryjoin=Entry.id == Reduction.entry_id,
        viewonly=True,
        order_by=Reduction.id,
    )
    credited_invoice: Mapped["Invoice | None"] = relationship(viewonly=True, remote_side="Invoice.id")

    @property
    def outstanding(self) -> int:
        return sum(entry.open_amount - entry.assigned_amount for entry in self.entries)

    @property
    def taxes(self) -> list[TaxLine]:
        return [TaxLine.restored(stored) for stored in self.tax_lines or ()]

    @property
    def discounts(self) -> list[DiscountTier]:
        """The tiers of its cash discount, the shortest period first."""
        return sorted(map(DiscountTier.restored, self.discount_terms or ()), key=lambda tier: tier.days)

    @property
    def planned(self) -> list[Installment]:
        return [Installment.restored(stored) for stored in self.plan or ()]

    @property
    def installments(self) -> list[Entry]:
        """The entries of the invoice's current payment plan."""
        return [e for e in self.entries if e.statement_type == INSTALLMENT and e.status is not EntryStatus.CANCELED]


def find_invoice(entity: BusinessEntity, number: str) -> Invoice:
    invoice = db.session.scalar(select(Invoice).filter_by(entity_id=entity.id, number=number))
    if invoice is None:
        raise NotFound(_("There is no invoice “%(number)s”.", number=number))
    return invoice


def currencies_in_use() -> list[str]:
    """The currencies of all invoices. This hops from one to the next in their index, and reads no invoice."""
    found = select(func.min(Invoice.currency).label("code")).cte(recursive=True)
    following = select(func.min(Invoice.currency)).where(Invoice.currency > found.c.code).scalar_subquery()
    found = found.union_all(select(following).where(found.c.code.is_not(None)))
    return [code for code in db.session.scalars(select(found.c.code)) if code]


def locked_invoices(books: Books, ids: Iterable[int]) -> list[Invoice]:
    """Lock the accounts of these invoices, and load the invoices afresh with entries that the ledger may change."""
    wanted = list(dict.fromkeys(ids))
    books.lock(db.session.scalars(select(Invoice.account_id).where(Invoice.id.in_(wanted))).all())
    found = db.session.scalars(select(Invoice).where(Invoice.id.in_(wanted)).execution_options(populate_existing=True))
    invoices = {invoice.id: invoice for invoice in found}
    if len(invoices) < len(wanted):
        raise NotFound(_("This record does not exist."))
    entries = defaultdict(list)
    for entry in books.entries(
        db.session.scalars(select(Entry.id).where(Entry.invoice_id.in_(wanted)).order_by(Entry.id))
    ):
        entries[entry.invoice_id].append(entry)
    for invoice in invoices.values():
        set_committed_value(invoice, "entries", entries[invoice.id])
    return [invoices[invoice_id] for invoice_id in wanted]


def move_invoice(invoice: Invoice, status: InvoiceStatus) -> None:
    """Change an invoice's status, if the table of moves allows it."""
    check_move(invoice.status, status, INVOICE_MOVES)
    invoice.status = status


def follow_entries(books: LedgerChanges) -> None:
    """Bring the status of invoices in line with their entries."""
    entries = (entry for entry in books.changed_entries.values() if not _is_only_ordered(entry, books))
    restate_invoices({entry.invoice_id for entry in entries if entry.invoice_id})


def _is_only_ordered(entry: Entry, books: LedgerChanges) -> bool:
    """Tell whether nothing has happened to the entry except that it has just been put into a SEPA order."""
    if len(entry.items) != 1 or entry.open_amount != entry.initial_amount:
        return False
    return entry.items[0].payment_id in books.new_payment_ids and entry.items[0].payment.status is PaymentStatus.ISSUED


@cache
def _restating_statements() -> tuple[Any, Any]:
    """The query for the entries of the invoices `ids`, and their update. Building them costs more than running them."""
    anticipated = (
        select(func.coalesce(func.sum(EntryItem.expected_amount), 0))
        .join(EntryItem.payment)
        .where(EntryItem.entry_id == Entry.id, Payment.anticipated)
        .scalar_subquery()
    )
    unpaid = select(func.sum(Entry.open_amount - Entry.assigned_amount)).where(Entry.invoice_id == Invoice.id)
    uncovered = Entry.open_amount - Entry.assigned_amount - anticipated
    entries = select(Invoice.id, Invoice.status, Entry.status, uncovered).join(Entry, Entry.invoice_id == Invoice.id)
    chosen = Invoice.id.in_(bindparam("ids", expanding=True))
    return entries.where(chosen), update(Invoice).values(outstanding_amount=unpaid.scalar_subquery())


def restate_invoices(ids: Iterable[int]) -> None:
    """Work out the status of these invoices from their entries.

    An invoice is Paid once every entry is covered, by money or by a slow debit that counts as paid already. It is
    Canceled once every entry is canceled.
    """
    entries, restating = _restating_statements()
    for batch in batches(sorted(ids)):
        old: dict[int, InvoiceStatus] = {}
        new: dict[int, InvoiceStatus] = {}
        for invoice_id, status, entry_status, rest in db.session.execute(entries, {"ids": batch}):
            old[invoice_id] = status
            new.setdefault(invoice_id, InvoiceStatus.CANCELED)
            if entry_status is not EntryStatus.CANCELED and new[invoice_id] is not InvoiceStatus.OPEN:
                new[invoice_id] = InvoiceStatus.OPEN if rest else InvoiceStatus.PAID
        for before, after in {(old[invoice_id], new[invoice_id]) for invoice_id in new}:
            check_move(before, after, INVOICE_MOVES)
        for status, action in _ACTIONS.items():
            # Invoices that keep their status are written too, because their outstanding amount may have changed.
            if group := [invoice_id for invoice_id in new if new[invoice_id] is status]:
                values = {"status": status, "updated_at": clock.now()}
                db.session.execute(restating.where(Invoice.id.in_(group)).values(values))
                action.record_ids(Invoice, [invoice_id for invoice_id in group if old[invoice_id] is not status])


_ACTIONS = {InvoiceStatus.PAID: PAID, InvoiceStatus.OPEN: REOPENED, InvoiceStatus.CANCELED: CANCELED}
