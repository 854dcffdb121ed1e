"""Entries: amounts owed. All amounts of an entry carry its sign, positive for a Debit."""

import secrets
from datetime import date, datetime
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from sqlalchemy import CheckConstraint, Index, event
from sqlalchemy.ext.hybrid import hybrid_property
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.core import clock
from shared.core.columns import one_of, only, ref
from shared.core.db import Record
from shared.core.i18n import N_
from shared.core.money import Money
from shared.ledger.accounts import Account, PaymentMethod
from shared.ledger.entities import BusinessEntity
from shared.ledger.number_keys import number_key, reference_key

if TYPE_CHECKING:
    from shared.ledger.holds import Hold
    from shared.ledger.payments import EntryItem


class EntryType(StrEnum):
    DEBIT = N_("Debit")
    CREDIT = N_("Credit")


class EntryStatus(StrEnum):
    OPEN = N_("Open")
    BALANCED = N_("Balanced")
    CANCELED = N_("Canceled")


ENTRY_MOVES = {
    EntryStatus.OPEN: {EntryStatus.BALANCED, EntryStatus.CANCELED},
    EntryStatus.BALANCED: {EntryStatus.OPEN, EntryStatus.CANCELED},
    EntryStatus.CANCELED: set(),
}


class PartnerType(StrEnum):
    DEBTOR = N_("Debtor")
    CREDITOR = N_("Creditor")


class CreditApproval(StrEnum):
    PENDING = N_("pending")
    APPROVED = N_("approved")
    RESTRICTED = N_("restricted")
    REJECTED = N_("rejected")


_MOST_REVOCATIONS = 2**14


def first_link_version() -> int:
    """A random start for a new entry's link version, whose low bits count revocations.

    After a restore, a new entry gets the id of one that was lost. The lost entry's links must not open it.
    """
    return (1 + secrets.randbelow(2**35 - 1)) * _MOST_REVOCATIONS


def was_revoked(link_version: int) -> bool:
    return link_version % _MOST_REVOCATIONS > 0


PARTLY_PAID = "status = 'Open' AND assigned_amount <> 0"


class Entry(Record):
    __tablename__ = "entries"
    __table_args__ = (
        one_of("status", EntryStatus),
        CheckConstraint(
            "(type = 'Debit' AND initial_amount > 0 AND assigned_amount >= 0 AND expected_amount >= 0"
            " AND assigned_amount + expected_amount <= open_amount AND open_amount <= initial_amount)"
            " OR (type = 'Credit' AND initial_amount < 0 AND assigned_amount <= 0 AND expected_amount <= 0"
            " AND assigned_amount + expected_amount >= open_amount AND open_amount >= initial_amount)",
            name="never_overpaid",
        ),
        CheckConstraint("(status = 'Open') = (assigned_amount <> open_amount)", name="open_until_covered"),
        Index(None, "entity_id", "assignment_key", unique=True, **only("assignment_key IS NOT NULL")),
        # This index does not start with the entity: SQLite would think it as selective as an account, and read all open
        # entries.
        Index("ix_entries_open", "due_date", **only("status = 'Open'")),
        *(Index(None, column) for column in ("initial_amount", "open_amount", "due_date")),
        Index("ix_entries_canceled", "id", **only("status = 'Canceled'")),
        Index("ix_entries_credits", "id", **only("type = 'Credit'")),
        Index("ix_entries_under_way", "id", **only("expected_amount <> 0")),
        Index("ix_entries_partly_paid", "id", **only(PARTLY_PAID)),
        Index(None, "reference_key", **only("reference_key IS NOT NULL")),
        Index("ix_entries_held", "id", **only("hold_reason IS NOT NULL")),
        Index("ix_entries_excluded", "id", **only("exclusion_reason IS NOT NULL")),
    )

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    account_id: Mapped[int] = mapped_column(ref("accounts"), index=True)
    type: Mapped[EntryType]
    status: Mapped[EntryStatus]
    currency: Mapped[str]
    initial_amount: Mapped[int]
    open_amount: Mapped[int]
    assigned_amount: Mapped[int]
    expected_amount: Mapped[int]

    title: Mapped[str]
    payment_reference: Mapped[str | None]
    partner_number: Mapped[str | None]
    # Its customer's number before a merge. Providers' references are made from it, so that a restore still finds it.
    first_customer_number: Mapped[str | None]
    partner_type: Mapped[PartnerType]
    contact: Mapped[str | None]
    invoice_id: Mapped[int | None] = mapped_column(ref("invoices"), index=True)
    statement_type: Mapped[str | None]
    statement_no: Mapped[str | None] = mapped_column(index=True)
    number_key: Mapped[int | None] = mapped_column(index=True)  # see shared/ledger/number_keys.py
    reference_key: Mapped[int | None]
    statement_id: Mapped[str | None]
    statement_description: Mapped[str | None]
    statement_date: Mapped[date | None]
    due_date: Mapped[date | None]
    document_url: Mapped[str | None]
    service_start: Mapped[date | None]
    service_end: Mapped[date | None]

    payment_method: Mapped[PaymentMethod | None]
    provider_id: Mapped[int | None] = mapped_column(ref("providers"))
    instrument_id: Mapped[int | None] = mapped_column(ref("instruments"))
    bank_account_id: Mapped[int | None] = mapped_column(ref("bank_accounts"))
    assignment_key: Mapped[str | None]
    payment_assignment_key: Mapped[str | None]
    credit_approval: Mapped[CreditApproval | None]
    exclusion_reason: Mapped[str | None]  # set: left out of the payment run
    hold_reason: Mapped[str | None]  # its oldest hold in words; see shared.ledger.holds
    released_at: Mapped[datetime | None]

    link_id: Mapped[str | None]
    link_version: Mapped[int]  # part of every link to it; counting it up revokes them. See `first_link_version`
    return_url: Mapped[str | None]
    last_notification: Mapped[str | None]
    payment_date: Mapped[date | None]
    custom_fields: Mapped[dict[str, Any] | None] = mapped_column()
    created_at: Mapped[datetime]
    updated_at: Mapped[datetime] = mapped_column(onupdate=clock.now)

    account: Mapped[Account] = relationship(viewonly=True)
    entity: Mapped[BusinessEntity] = relationship(viewonly=True)
    items: Mapped[list["EntryItem"]] = relationship(viewonly=True, order_by="EntryItem.id")
    if TYPE_CHECKING:
        holds: Mapped[list["Hold"]]  # added by shared.ledger.holds

    @hybrid_property
    def payable_amount(self) -> int:
        return self.open_amount - self.assigned_amount - self.expected_amount

    @property
    def sign(self) -> int:
        return 1 if self.type is EntryType.DEBIT else -1

    @property
    def unpaid(self) -> int:
        """The amount that no money has covered yet, as a positive number. Reservations do not lower it."""
        return abs(self.open_amount - self.assigned_amount)

    @property
    def label(self) -> str:
        return self.statement_no or self.title

    def money(self, size: int) -> Money:
        return Money(abs(size), self.currency)


@event.listens_for(Entry, "before_update")
def _renew_keys(_mapper: object, _connection: object, entry: Entry) -> None:
    entry.number_key = number_key(entry.statement_no)
    entry.reference_key = reference_key(entry.payment_reference, entry.statement_no)


class ReductionKind(StrEnum):
    CREDIT = N_("credit")
    WRITE_OFF = N_("write-off")
    NETTING = N_("netting")
    CANCELLATION = N_("cancellation")
    REPLANNING = N_("new payment plan")
    CORRECTION = N_("correction")
    DISCOUNT = N_("Discount")


class Reduction(Record):
    """Lowers an entry's open amount, so its amount has the opposite sign.

    One that names a payment is an allowance granted with it. Taking that back adds a row with the entry's own sign.
    """

    __tablename__ = "reductions"
    __table_args__ = (one_of("kind", ReductionKind), CheckConstraint("amount <> 0", name="not_zero"))

    entry_id: Mapped[int] = mapped_column(ref("entries"), index=True)
    kind: Mapped[ReductionKind]
    amount: Mapped[int]
    counter_entry_id: Mapped[int | None] = mapped_column(ref("entries"))
    payment_id: Mapped[int | None] = mapped_column(ref("payments"))
    reason: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
