"""The journal as it is stored. Postings are only ever added: a correction is another posting."""

import datetime as dt
from enum import StrEnum
from typing import Any, NamedTuple

from sqlalchemy import CheckConstraint, Index, case
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.billing.invoices import Invoice
from shared.core.columns import only, ref
from shared.core.db import Record
from shared.core.i18n import N_
from shared.core.money import Money
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry
from shared.ledger.payments import Channel, Payment


class PostingKind(StrEnum):
    INVOICE = N_("Invoice")  # also an entry without an invoice
    CREDIT_NOTE = N_("Credit note")
    SUPPLIER_INVOICE = N_("Supplier's invoice")
    INVOICE_CHANGE = N_("Invoice lowered or canceled")
    CREDIT = N_("Credit granted")
    DISCOUNT = N_("Discount")
    WRITE_OFF = N_("Write-off")
    FEE = N_("Reminder fee")
    INTEREST = N_("Interest")
    RECEIPT = N_("Money received")
    DISBURSEMENT = N_("Money paid out")
    PAID_ELSEWHERE = N_("Paid elsewhere")
    REFUND = N_("Refund")
    CHARGEBACK = N_("Chargeback")
    CLAIM = N_("Claim for an excess return")
    # These four move amounts between open items, and add up to zero on every day.
    ALLOCATION = N_("Allocation of money on account")
    NETTING = N_("Netting")
    REPLANNING = N_("New payment plan")
    MERGE = N_("Customers merged")
    PROVIDER_FEE = N_("Provider's fee")
    BANK_FEE = N_("Bank charges")
    PAYOUT = N_("Provider's payout")
    CONVERSION = N_("Currency conversion")
    PROVIDER_OTHER = N_("Other movement at a provider")


class Purpose(StrEnum):
    """What an account of the general ledger is for. An entity's chart of accounts gives it its number."""

    CUSTOMER = "customer"  # the personal account of a customer or supplier
    BANK = "bank"
    CLEARING = "clearing"  # what a provider holds for us
    TRANSIT = "transit"
    PAID_ELSEWHERE = "paid_elsewhere"  # money that the billing system reports and no statement has shown
    RECORDED = "recorded"  # money that a user recorded and no statement has shown
    SUSPENSE = "suspense"
    TRANSFER = "transfer"  # the other side of a move between open items
    CONVERSION = "conversion"
    REVENUE = "revenue"
    PURCHASES = "purchases"
    DISCOUNT = "discount"
    BAD_DEBT = "bad_debt"
    REMINDER_FEES = "reminder_fees"
    INTEREST = "interest"
    CHARGES = "charges"  # what providers and banks charge us


TAXED = frozenset({Purpose.REVENUE, Purpose.DISCOUNT, Purpose.BAD_DEBT})


class Source(StrEnum):
    """The tables that postings are derived from."""

    INVOICE = "invoices"
    ENTRY = "entries"
    PAYMENT = "payments"
    BANK_ITEM = "statement_items"
    BALANCE_LINE = "balance_lines"
    ACCOUNT = "accounts"


class Posting(Record):
    """One amount between two accounts. If it is positive, it debits `purpose` and credits `counter`."""

    __tablename__ = "postings"
    __table_args__ = (
        CheckConstraint("amount <> 0", name="not_zero"),
        CheckConstraint("receivable = CASE purpose WHEN 'customer' THEN amount ELSE 0 END", name="receivable"),
        Index(None, "source_id", "source"),
        Index("ix_postings_reports", "entity_id", "currency", "kind", "date", "receivable"),
        Index(None, "entry_id", **only("entry_id IS NOT NULL")),
    )

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    date: Mapped[dt.date] = mapped_column(index=True)
    occurred_on: Mapped[dt.date]  # earlier than `date` if that day had been handed over already
    kind: Mapped[PostingKind]
    purpose: Mapped[Purpose]
    counter: Mapped[Purpose]  # never CUSTOMER
    currency: Mapped[str]
    amount: Mapped[int]
    receivable: Mapped[int]  # by how much it raises what the customer owes
    tax_rate: Mapped[str | None]  # in percent, where `counter` is TAXED and the invoice states it. Amounts are gross
    is_reversal: Mapped[bool]  # it takes back an earlier posting, or a part of one

    account_id: Mapped[int | None] = mapped_column(ref("accounts"), index=True)
    invoice_id: Mapped[int | None] = mapped_column(ref("invoices"))
    entry_id: Mapped[int | None] = mapped_column(ref("entries"))  # unset beside a payment: money on account
    payment_id: Mapped[int | None] = mapped_column(ref("payments"))
    channel: Mapped[Channel | None]  # by which the payment came, also on its refunds, chargebacks and fees
    provider_id: Mapped[int | None] = mapped_column(ref("providers"))
    bank_account_id: Mapped[int | None] = mapped_column(ref("bank_accounts"))
    source: Mapped[Source]
    source_id: Mapped[int]
    created_at: Mapped[dt.datetime]

    entity: Mapped[BusinessEntity] = relationship(viewonly=True)
    account: Mapped[Account | None] = relationship(viewonly=True)
    invoice: Mapped[Invoice | None] = relationship(viewonly=True)
    entry: Mapped[Entry | None] = relationship(viewonly=True)
    payment: Mapped[Payment | None] = relationship(viewonly=True)

    @property
    def money(self) -> Money:
        return Money(abs(self.amount), self.currency)


# The payment whose money on account a posting changes. With `Posting.entry_id`, this names the posting's open item.
ON_ACCOUNT = case((Posting.entry_id.is_(None), Posting.payment_id))


class PostingKey(NamedTuple):
    """All fields of a posting except its amount. The journal is compared with the ledger by the sum per heading."""

    source: Source
    source_id: int
    entity_id: int
    currency: str
    occurred_on: dt.date
    kind: PostingKind
    purpose: Purpose
    counter: Purpose
    account_id: int | None = None
    invoice_id: int | None = None
    entry_id: int | None = None
    payment_id: int | None = None
    channel: Channel | None = None
    provider_id: int | None = None
    bank_account_id: int | None = None
    tax_rate: str | None = None


Fact = tuple[PostingKey, int]  # what the journal should hold under a heading


class JournalProgress(Record):
    """How far the journal has followed the ledger. There is one row."""

    __tablename__ = "journal_progress"

    version: Mapped[int]  # counts the writes, so that a worker notices when another has got ahead of it
    event_id: Mapped[int]  # the last audit event that was looked at
    gaps: Mapped[list[Any]] = mapped_column()  # [first id, last id, since when] of events that may yet be committed
    sweeps: Mapped[list[Any]] = mapped_column()  # [source, last id] of the tables that are still to be read in full
    scanned_at: Mapped[dt.datetime]  # when the records that have no audit events were last looked at
