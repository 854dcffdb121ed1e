"""Balance lines and payouts as they are stored. An amount is positive towards us, and a fee is positive as a cost."""

import datetime as dt
from enum import StrEnum
from typing import Any

from sqlalchemy import CheckConstraint, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.banking.statements.records import StatementItem
from shared.core import clock
from shared.core.columns import only, ref
from shared.core.db import Record
from shared.core.i18n import N_
from shared.core.money import Money
from shared.ledger.entities import BusinessEntity
from shared.ledger.payments import Payment
from shared.ledger.refunds import Chargeback, Refund
from shared.providers.balances import LineKind, PayoutStatus
from shared.providers.configuration import Provider

# Whoever stores or ties payouts takes this lock first, then that of the statement items, then that of any account.
PAYOUTS_LOCK = "payouts"


class LineStatus(StrEnum):
    NEW = N_("New")  # stored, and not yet compared with the books
    TIED = N_("Tied")  # the books have this movement, or it is of a kind that needs none, such as a fee
    UNDER_WAY = N_("Under way")  # the provider has moved the balance ahead of the payment's or refund's result
    OPEN = N_("Open")
    FOREIGN = N_("Not ours")  # another system took this payment through the same account
    EXPLAINED = N_("Explained")


UNTIED = (LineStatus.NEW, LineStatus.OPEN)
UNDECIDED = (*UNTIED, LineStatus.UNDER_WAY)


class LineProblem(StrEnum):
    """Why a line is open."""

    UNKNOWN_TYPE = "unknown_type"
    UNKNOWN_PAYMENT = "unknown_payment"
    NOT_COLLECTED = "not_collected"
    NOT_BOOKED = "not_booked"
    OTHER_AMOUNT = "other_amount"
    NO_PAYMENT = "no_payment"
    TWICE = "twice"
    CONTRADICTED = "contradicted"


class Payout(Record):
    """A provider's transfer to our bank account. A negative one is a debit of that account."""

    __tablename__ = "payouts"
    __table_args__ = (UniqueConstraint("external_id", "provider_id"),)

    provider_id: Mapped[int] = mapped_column(ref("providers"))
    entity_id: Mapped[int] = mapped_column(ref("entities"))
    external_id: Mapped[str]
    reference: Mapped[str | None]  # what the bank's statement may show
    status: Mapped[PayoutStatus]
    failure: Mapped[str | None]
    date: Mapped[dt.date] = mapped_column(index=True)
    arrives_on: Mapped[dt.date | None]
    currency: Mapped[str]
    amount: Mapped[int]
    itemised: Mapped[bool]  # False for a sum that somebody chose, which has no particular lines behind it
    lines_net: Mapped[int | None]  # what its lines add up to, once the provider has named them
    # The parts of that sum, each with the sign with which it counts.
    gross: Mapped[int | None]
    refunds: Mapped[int | None]
    chargebacks: Mapped[int | None]
    fees: Mapped[int | None]
    other: Mapped[int | None]

    item_id: Mapped[int | None] = mapped_column(ref("statement_items"), unique=True)
    # The item with which a payout that failed after its arrival left the bank account again.
    return_item_id: Mapped[int | None] = mapped_column(ref("statement_items"), unique=True)
    left_to_user: Mapped[bool] = mapped_column(default=False)  # a user undid its tie, so it is not tied automatically
    explanation: Mapped[str | None]  # a clerk's reason why it does not tie
    created_at: Mapped[dt.datetime] = mapped_column(default=clock.now)
    updated_at: Mapped[dt.datetime] = mapped_column(default=clock.now, onupdate=clock.now, index=True)

    provider: Mapped[Provider] = relationship(viewonly=True)
    entity: Mapped[BusinessEntity] = relationship(viewonly=True)
    item: Mapped[StatementItem | None] = relationship(viewonly=True, foreign_keys=[item_id])
    return_item: Mapped[StatementItem | None] = relationship(viewonly=True, foreign_keys=[return_item_id])

    @property
    def money(self) -> Money:
        return Money(self.amount, self.currency)

    @property
    def label(self) -> str:
        return self.reference or self.external_id

    @property
    def difference(self) -> int:
        """By how much the payout exceeds its lines."""
        return 0 if self.lines_net is None else self.amount - self.lines_net

    @property
    def is_tied(self) -> bool:
        """Whether its lines add up to it and the bank shows it. One that failed must have left the bank again."""
        if self.status is PayoutStatus.FAILED:
            return self.item_id is None or self.return_item_id is not None
        adds_up = not self.itemised or self.lines_net == self.amount
        return adds_up and (self.item_id is not None or not self.amount)


class BalanceLine(Record):
    """One movement of our balance at a provider. Its kind, date and amounts never change, and it is never deleted."""

    __tablename__ = "balance_lines"
    __table_args__ = (
        UniqueConstraint("external_id", "provider_id"),
        CheckConstraint("net = gross - fee", name="net_of_fee"),
        Index(None, "provider_id", "date"),
        Index(None, "status", "date"),
        Index(None, "source_id", **only("source_id IS NOT NULL")),
        Index(None, "provider_payment_id", **only("provider_payment_id IS NOT NULL")),
        Index(None, "payment_id", **only("payment_id IS NOT NULL")),
    )

    provider_id: Mapped[int] = mapped_column(ref("providers"))
    # The business entity of the line's payment, or else the provider's first entity.
    entity_id: Mapped[int] = mapped_column(ref("entities"))
    external_id: Mapped[str]
    kind: Mapped[LineKind]
    type: Mapped[str]  # the provider's own word
    occurred_at: Mapped[dt.datetime]
    date: Mapped[dt.date]
    currency: Mapped[str]  # of the balance
    gross: Mapped[int]
    fee: Mapped[int]
    net: Mapped[int]
    # What the buyer paid or got back, without a sign, if the provider converted it.
    original_amount: Mapped[int | None]
    original_currency: Mapped[str | None]
    provider_payment_id: Mapped[str | None]
    source_id: Mapped[str | None]  # the provider's id of the refund, dispute or payout
    reference: Mapped[str | None]
    description: Mapped[str | None]

    # The payout that paid this line out. A payout's own line names that payout in `source_id` instead.
    payout_id: Mapped[int | None] = mapped_column(ref("payouts"), index=True)
    status: Mapped[LineStatus]
    problem: Mapped[LineProblem | None]
    payment_id: Mapped[int | None] = mapped_column(ref("payments"))
    refund_id: Mapped[int | None] = mapped_column(ref("refunds"))
    chargeback_id: Mapped[int | None] = mapped_column(ref("chargebacks"))
    by_hand: Mapped[bool] = mapped_column(default=False)  # a clerk chose its payment
    explanation: Mapped[str | None]
    created_at: Mapped[dt.datetime] = mapped_column(default=clock.now)
    updated_at: Mapped[dt.datetime] = mapped_column(default=clock.now, onupdate=clock.now, index=True)

    provider: Mapped[Provider] = relationship(viewonly=True)
    entity: Mapped[BusinessEntity] = relationship(viewonly=True)
    payout: Mapped[Payout | None] = relationship(viewonly=True)
    payment: Mapped[Payment | None] = relationship(viewonly=True)
    refund: Mapped[Refund | None] = relationship(viewonly=True)
    chargeback: Mapped[Chargeback | None] = relationship(viewonly=True)

    def money(self, amount: int) -> Money:
        return Money(amount, self.currency)

    @property
    def original(self) -> Money:
        """The amount in the buyer's currency, without a sign."""
        if self.original_amount is None or self.original_currency is None:
            return Money(abs(self.gross), self.currency)
        return Money(self.original_amount, self.original_currency)


class BalanceFeed(Record):
    """How far a provider's balance has been read."""

    __tablename__ = "balance_feeds"

    provider_id: Mapped[int] = mapped_column(ref("providers"), unique=True)
    scope: Mapped[str | None]  # names the account and the first day that the bookmark is for
    bookmark: Mapped[dict[str, Any] | None] = mapped_column()
    reports: Mapped[list[Any] | None] = mapped_column()  # the numbers of the reports fetched or uploaded
    held: Mapped[dict[str, Any] | None] = mapped_column()  # by currency, as the provider stated it at the last fetch
    fetched_at: Mapped[dt.datetime | None]  # when the last fetch that went through began
    failure: Mapped[str | None]  # why the last fetch did not go through
    failures: Mapped[int] = mapped_column(default=0)  # in a row
