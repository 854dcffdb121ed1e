"""Statements and their items as they are stored. An amount is positive for a credit to our account."""

import datetime as dt
from enum import StrEnum
from typing import Any

from sqlalchemy import Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.banking.statements.contents import Format
from shared.core import clock
from shared.core.columns import among, one_of, only, only_among, ref
from shared.core.db import Record
from shared.core.i18n import N_
from shared.core.money import Money
from shared.core.tasks import TaskKind
from shared.ledger.accounts import Account
from shared.ledger.entities import BankAccount, BusinessEntity
from shared.ledger.payments import MatchingResult, Payment

# Whoever adds or changes items takes this lock first, and only then the lock of any account.
ITEMS_LOCK = "statement items"
# Raise this when tables come to be read differently. Those that an earlier reader read are then read again to compare.
READER_VERSION = 2

UNMATCHED = TaskKind(
    "unmatched_item",
    N_("Bank item to match"),
    N_("A bank statement shows %(amount)s that could not be matched with certainty."),
    N_("Match it"),
)


class Statement(Record):
    __tablename__ = "statements"
    __table_args__ = (UniqueConstraint("bank_account_id", "digest"),)

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    bank_account_id: Mapped[int] = mapped_column(ref("bank_accounts"))
    file_id: Mapped[int] = mapped_column(ref("files"))
    position: Mapped[int]  # among the statements of its file
    reading_options: Mapped[dict[str, Any] | None] = mapped_column()
    digest: Mapped[str]  # a hash of its content; the bank's own id is no key, because banks reuse ids
    format: Mapped[Format]
    reader_version: Mapped[int] = mapped_column(default=READER_VERSION, server_default="1")
    reference: Mapped[str | None]
    page: Mapped[int | None]
    currency: Mapped[str]
    first_date: Mapped[dt.date]
    last_date: Mapped[dt.date]
    opening_balance: Mapped[int | None]
    closing_balance: Mapped[int | None]
    closing_date: Mapped[dt.date | None]  # of that balance, which may lie after the last booking
    gap: Mapped[int | None]  # by how much the opening balance differs from the statement before
    warnings: Mapped[list[Any]] = mapped_column()
    lines: Mapped[int]
    stored_lines: Mapped[int]  # fewer than `lines` while it is being stored; until then nothing of it is matched
    known_lines: Mapped[int]  # those that another statement had brought already
    set_aside_at: Mapped[dt.datetime | None]  # its import could not be finished; it has only the items stored by then
    created_at: Mapped[dt.datetime] = mapped_column(default=clock.now)
    updated_at: Mapped[dt.datetime] = mapped_column(default=clock.now, onupdate=clock.now)

    bank_account: Mapped[BankAccount] = relationship(viewonly=True)
    entity: Mapped[BusinessEntity] = relationship(viewonly=True)

    def money(self, amount: int | None) -> Money | None:
        return None if amount is None else Money(amount, self.currency)


class BankAccountNumber(Record):
    """A number by which the bank's files name one of our accounts, where the account's IBAN does not show it."""

    __tablename__ = "bank_account_numbers"

    bank_account_id: Mapped[int] = mapped_column(ref("bank_accounts"))
    number: Mapped[str] = mapped_column(unique=True)


class ItemStatus(StrEnum):
    NEW = N_("New")
    OPEN = N_("Open")
    SETTLED = N_("Settled")
    ON_ACCOUNT = N_("On account")
    RETURNED = N_("Returned")
    IGNORED = N_("Ignored")


UNDECIDED = (ItemStatus.NEW, ItemStatus.OPEN)
# The few items that the journal posts by themselves, and not through a payment: bank charges and providers' payouts.
FOR_THE_JOURNAL = "effective_amount IS NOT NULL OR charges IS NOT NULL OR reasons = 'PROVIDER_PAYOUT'"


class StatementItem(Record):
    """One transaction. Its first fields are those of `StatementLine`; those from `status` on say what became of it."""

    __tablename__ = "statement_items"
    __table_args__ = (
        one_of("status", ItemStatus),
        UniqueConstraint("statement_id", "position"),
        Index(None, "booking_date", "bank_account_id"),
        Index("ix_statement_items_undecided", "id", **only_among("status", UNDECIDED)),
        Index("ix_statement_items_for_the_journal", "updated_at", **only(FOR_THE_JOURNAL)),
        Index(None, "end_to_end_id", **only("end_to_end_id IS NOT NULL")),
        Index(None, "twin_id", **only("twin_id IS NOT NULL")),
        Index(None, "payment_id", **only("payment_id IS NOT NULL")),
        Index(None, "refund_id", **only("refund_id IS NOT NULL")),
    )

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    bank_account_id: Mapped[int] = mapped_column(ref("bank_accounts"))
    statement_id: Mapped[int] = mapped_column(ref("statements"))
    position: Mapped[int]

    amount: Mapped[int]
    currency: Mapped[str]
    booking_date: Mapped[dt.date]
    value_date: Mapped[dt.date | None]
    booking_no: Mapped[int]
    booking_amount: Mapped[int]
    booking_reference: Mapped[str | None]
    bank_reference: Mapped[str | None]
    transactions: Mapped[int]
    transaction_amount: Mapped[int | None]
    instructed_amount: Mapped[int | None]
    effective_amount: Mapped[int | None]
    charges: Mapped[int | None]
    instructed_currency: Mapped[str | None]
    end_to_end_id: Mapped[str | None]
    batch_id: Mapped[str | None]
    message_id: Mapped[str | None]
    mandate_reference: Mapped[str | None]
    name: Mapped[str | None]
    iban: Mapped[str | None]
    bic: Mapped[str | None]
    remittance: Mapped[str | None]
    creditor_reference: Mapped[str | None]
    note: Mapped[str | None]
    code: Mapped[str | None]
    is_return: Mapped[bool]
    return_reason: Mapped[str | None]
    return_text: Mapped[str | None]
    ultimate_name: Mapped[str | None]
    stated_amounts: Mapped[list[Any] | None] = mapped_column()

    status: Mapped[ItemStatus]
    matching_result: Mapped[MatchingResult | None]
    payment_id: Mapped[int | None] = mapped_column(ref("payments"))
    refund_id: Mapped[int | None] = mapped_column(ref("refunds"))
    reasons: Mapped[str | None]  # why it was decided as it was: names from `matching.reasons`, with spaces between
    proposals: Mapped[list[Any] | None] = mapped_column()
    comment: Mapped[str | None]
    left_to_user: Mapped[bool]  # a user undid its match, so automatic matching only makes proposals
    # the item that this one may repeat under another date
    twin_id: Mapped[int | None] = mapped_column(ref("statement_items"))
    # the account that learned its IBAN from this item
    taught_account_id: Mapped[int | None] = mapped_column(ref("accounts"))
    updated_at: Mapped[dt.datetime] = mapped_column(onupdate=clock.now)

    statement: Mapped[Statement] = relationship(viewonly=True)
    bank_account: Mapped[BankAccount] = relationship(viewonly=True)
    entity: Mapped[BusinessEntity] = relationship(viewonly=True)
    payment: Mapped[Payment | None] = relationship(viewonly=True)
    twin: Mapped["StatementItem | None"] = relationship(viewonly=True, remote_side="StatementItem.id")

    @property
    def size(self) -> int:
        """The amount that gets settled: without a sign, and without charges where those are known."""
        return self.effective_amount or abs(self.amount)

    @property
    def money(self) -> Money:
        return Money(self.size, self.currency)

    @property
    def account(self) -> Account | None:
        return self.payment.account if self.payment else None


UNDECIDED_SQL = among(StatementItem.status, UNDECIDED)


class RepeatedItem(Record):
    """The record that a statement shows a transaction which another statement brought first."""

    __tablename__ = "statement_sightings"

    statement_id: Mapped[int] = mapped_column(ref("statements"), index=True)
    position: Mapped[int]
    booking_date: Mapped[dt.date]  # formats do not always agree on it
    item_id: Mapped[int] = mapped_column(ref("statement_items"), index=True)


class ItemShare(Record):
    """One of several payments or refunds behind an item: an order booked as a sum, or money for several accounts."""

    __tablename__ = "statement_item_shares"

    item_id: Mapped[int] = mapped_column(ref("statement_items"), index=True)
    payment_id: Mapped[int | None] = mapped_column(ref("payments"), unique=True)
    refund_id: Mapped[int | None] = mapped_column(ref("refunds"), unique=True)
