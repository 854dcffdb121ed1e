"""Payments, and the entry items that join them to entries. A payment's amounts are negative when money comes in."""

import datetime as dt
from enum import StrEnum
from typing import TYPE_CHECKING

from sqlalchemy import CheckConstraint, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.core import clock
from shared.core.columns import one_of, only, only_among, ref
from shared.core.db import Record
from shared.core.i18n import N_
from shared.core.money import Money
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity, FreedMoney
from shared.ledger.entries import Entry, ReductionKind

if TYPE_CHECKING:
    from shared.ledger.refunds import Refund


class PaymentType(StrEnum):
    PAYMENT = N_("Payment")
    PAYOUT = N_("Payout")


class PaymentStatus(StrEnum):
    OPEN = N_("Open")
    PENDING = N_("Pending")
    ISSUED = N_("Issued")
    COLLECTED = N_("Collected")
    FAILED = N_("Failed")
    REJECTED = N_("Rejected")
    CANCELED = N_("Canceled")
    REFUNDED = N_("Refunded")
    REVERSED = N_("Reversed")
    FINAL = N_("Final")


_S = PaymentStatus
UNDER_WAY = frozenset({_S.OPEN, _S.PENDING, _S.ISSUED})
GIVEN_UP = frozenset({_S.FAILED, _S.REJECTED, _S.CANCELED})
MOVED = frozenset({_S.COLLECTED, _S.REFUNDED, _S.REVERSED, _S.FINAL})

PAYMENT_MOVES: dict[PaymentStatus, set[PaymentStatus]] = {
    _S.OPEN: {_S.PENDING, _S.ISSUED, _S.COLLECTED, *GIVEN_UP},
    _S.PENDING: {_S.COLLECTED, *GIVEN_UP},
    _S.ISSUED: {_S.COLLECTED, _S.REJECTED, _S.CANCELED},
    # Money that we had given up on can still turn out to be on its way, or arrive.
    _S.FAILED: {_S.PENDING, _S.COLLECTED},
    _S.REJECTED: {_S.PENDING, _S.COLLECTED},
    _S.CANCELED: {_S.PENDING, _S.COLLECTED},
    # Issued, Rejected and Canceled undo a collection that was booked ahead of the bank, or by mistake.
    _S.COLLECTED: {_S.REFUNDED, _S.REVERSED, _S.FINAL, _S.ISSUED, _S.REJECTED, _S.CANCELED},
    _S.REFUNDED: {_S.COLLECTED, _S.REVERSED},
    _S.REVERSED: {_S.COLLECTED, _S.REFUNDED},
    # Only for money that had gone back before, and returns against all expectation.
    _S.FINAL: {_S.COLLECTED},
}


class Channel(StrEnum):
    """How a payment came about."""

    LINK = N_("Payment link")
    RUN = N_("Payment run")
    DIRECT_DEBIT = N_("Direct debit")
    CREDIT_TRANSFER = N_("Credit transfer")
    STATEMENT = N_("Bank statement")
    MANUAL = N_("Recorded by hand")
    REPORTED = N_("Reported by the billing system")
    REFUND = N_("Refund")
    CHARGEBACK = N_("Chargeback")


# The channels of payments that rest on somebody's word. Once a bank item confirms one, it has a bank account.
TOLD = frozenset({Channel.MANUAL, Channel.REPORTED})


class SameMoney(StrEnum):
    """Where a payment awaits the answer whether its money is in the books already as a told payment."""

    BANK_ITEM = "bank_item"  # asked under Reconciliation; giving the payment an account answers it too
    LEFT_OVER = "left_over"  # asked on the payment's own page


class MatchingResult(StrEnum):
    UNMATCHED = N_("Unmatched")
    ACCOUNT_MATCHED = N_("Account matched")
    ENTRY_MATCHED = N_("Entry matched")
    PAYMENT_ID_MATCHED = N_("Payment Id matched")
    SETTLED_BY_PAYMENT_ID = N_("Settled by Payment Id")
    SETTLED_BY_MATCH = N_("Settled by automatic match")
    MANUALLY_SETTLED = N_("Manually settled")


class Payment(Record):
    __tablename__ = "payments"
    __table_args__ = (
        one_of("status", PaymentStatus),
        CheckConstraint(
            "(type = 'Payment' AND initial_amount < 0 AND open_amount <= collected_amount"
            " AND collected_amount <= 0 AND assigned_amount <= 0 AND assigned_amount >= initial_amount)"
            " OR (type = 'Payout' AND initial_amount > 0 AND open_amount >= collected_amount"
            " AND collected_amount >= 0 AND assigned_amount >= 0 AND assigned_amount <= initial_amount)",
            name="never_overspent",
        ),
        CheckConstraint(
            "open_amount = CASE status WHEN 'Failed' THEN 0 ELSE initial_amount + refunded_amount END",
            name="open_follows_refunds",
        ),
        UniqueConstraint("provider_payment_id", "provider_id"),
        Index("ix_payments_under_way", "id", **only_among("status", UNDER_WAY)),
        Index("ix_payments_available", "account_id", **only("available_amount <> 0")),
        Index("ix_payments_told", "date", **only_among("channel", TOLD)),
        Index(None, "initial_amount"),
        Index(None, "counterparty_iban", **only("counterparty_iban IS NOT NULL")),
        Index(None, "origin_id", **only("origin_id IS NOT NULL")),
    )

    # Ours and unique: the provider's metadata and idempotency key, and the bank's end-to-end id.
    reference: Mapped[str] = mapped_column(unique=True)
    entity_id: Mapped[int] = mapped_column(ref("entities"))
    account_id: Mapped[int | None] = mapped_column(ref("accounts"), index=True)
    type: Mapped[PaymentType]
    status: Mapped[PaymentStatus]
    channel: Mapped[Channel]
    date: Mapped[dt.date] = mapped_column(index=True)
    description: Mapped[str | None]

    currency: Mapped[str]
    initial_amount: Mapped[int]
    refunded_amount: Mapped[int]
    open_amount: Mapped[int]
    collected_amount: Mapped[int]
    assigned_amount: Mapped[int]
    available_amount: Mapped[int]
    charged_back_amount: Mapped[int]
    # How much went back on linked payouts: refunds after the payment was Final, and returns beyond what was still
    # collected.
    late_refunds: Mapped[int]
    excess_returns: Mapped[int]

    outcome_unknown: Mapped[bool]
    processing: Mapped[bool]  # accepted by the provider, with the result to come
    anticipated: Mapped[bool]  # processing, and its invoices show as paid already
    unconfirmed: Mapped[bool]  # collected on issue, and no statement has shown it yet
    stop_wanted: Mapped[bool]  # under way, though no longer needed in full
    awaits_proof: Mapped[bool]  # collected on a person's word, and its provider has not confirmed it
    message: Mapped[str | None]
    failure_code: Mapped[str | None]
    matching_result: Mapped[MatchingResult | None]
    same_money: Mapped[SameMoney | None]
    assignment_key: Mapped[str | None]

    provider_id: Mapped[int | None] = mapped_column(ref("providers"))
    provider_payment_id: Mapped[str | None]
    method: Mapped[str | None]
    instrument_id: Mapped[int | None] = mapped_column(ref("instruments"))
    bank_account_id: Mapped[int | None] = mapped_column(ref("bank_accounts"))
    bank_reference: Mapped[str | None]
    counterparty_name: Mapped[str | None]
    counterparty_iban: Mapped[str | None]
    counterparty_bic: Mapped[str | None]

    # A linked payout names the payment that it returns, and the entry that claims the money back if we did not owe it.
    origin_id: Mapped[int | None] = mapped_column(ref("payments"))
    claim_entry_id: Mapped[int | None] = mapped_column(ref("entries"))
    collected_at: Mapped[dt.datetime | None]
    asked_at: Mapped[dt.datetime | None]  # when its provider was last asked about it
    created_at: Mapped[dt.datetime]
    updated_at: Mapped[dt.datetime] = mapped_column(onupdate=clock.now)

    account: Mapped[Account | None] = relationship(viewonly=True)
    entity: Mapped[BusinessEntity] = relationship(viewonly=True)
    items: Mapped[list["EntryItem"]] = relationship(viewonly=True, order_by="EntryItem.id")
    refunds: Mapped[list["Refund"]] = relationship(
        viewonly=True, foreign_keys="Refund.payment_id", order_by="Refund.id"
    )

    @property
    def sign(self) -> int:
        return -1 if self.type is PaymentType.PAYMENT else 1

    @property
    def size(self) -> int:
        return abs(self.initial_amount)

    @property
    def kept(self) -> int:
        """The amount that moved and has not been refunded or charged back, as a positive number."""
        return abs(self.collected_amount) - self.late_refunds

    @property
    def uncovered(self) -> int:
        """The amount that was refunded although entries still count it as paid, as a positive number."""
        return max(0, abs(self.assigned_amount) - self.kept) if self.status in MOVED else 0

    @property
    def may_count_twice(self) -> bool:
        """Whether a person has yet to say if this is the same money as a payment that was told."""
        return self.same_money is SameMoney.LEFT_OVER or (self.same_money is not None and self.account_id is None)

    @property
    def refundable(self) -> int:
        if self.may_count_twice:
            return 0
        if self.status not in MOVED or self.type is PaymentType.PAYOUT or self.unconfirmed or self.origin_id:
            return 0
        return max(0, self.kept - self.excess_returns - sum(r.amount for r in self.refunds if r.under_way))

    @property
    def spendable(self) -> int:
        """The available amount, less what refunds under way will take of it, as a positive number."""
        if self.status not in MOVED:
            return 0
        promised = sum(refund.amount for refund in self.refunds if refund.under_way)
        for_credits = sum(abs(item.expected_amount) for item in self.items if item.refund_id)
        return max(0, abs(self.available_amount) - promised + for_credits)

    def money(self, size: int) -> Money:
        return Money(abs(size), self.currency)


class EntryItem(Record):
    """A settlement, which joins a payment to an entry. Its amounts have the entry's sign.

    An item that names a refund records that this refund pays a credit entry.
    """

    __tablename__ = "entry_items"
    __table_args__ = (
        Index(None, "entry_id", "payment_id", unique=True, **only("refund_id IS NULL")),
        CheckConstraint("reserving OR expected_amount = 0", name="expected_while_reserving"),
        CheckConstraint("abs(expected_amount) <= abs(intended_amount)", name="expected_as_intended"),
    )

    payment_id: Mapped[int] = mapped_column(ref("payments"), index=True)
    entry_id: Mapped[int] = mapped_column(ref("entries"), index=True)
    refund_id: Mapped[int | None] = mapped_column(ref("refunds"))
    assigned_amount: Mapped[int]
    expected_amount: Mapped[int]
    # What the money under way was asked for. The expected amount is as much of it as the entry has room for.
    intended_amount: Mapped[int]
    reserving: Mapped[bool]
    freed_money: Mapped[FreedMoney | None]  # chosen when the entry shrank under this money
    # The rest of the entry that is forgiven together with this money; see shared/ledger/allowances.py.
    allowance: Mapped[int | None]
    allowance_kind: Mapped[ReductionKind | None]  # unset while a clerk has yet to decide
    allowance_granted: Mapped[bool | None]
    settled_at: Mapped[dt.datetime | None]
    created_at: Mapped[dt.datetime]
    updated_at: Mapped[dt.datetime] = mapped_column(onupdate=clock.now)

    payment: Mapped[Payment] = relationship(viewonly=True)
    entry: Mapped[Entry] = relationship(viewonly=True)
    # Never set; it makes a flush insert payments first. While a deferred key points nowhere, SQLite searches every
    # referring table on each insert.
    _written_after: Mapped[Payment] = relationship(lazy="raise", cascade="none")
