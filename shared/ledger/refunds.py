"""The records of money going back: refunds and chargebacks. Their amounts are positive."""

from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any

from sqlalchemy import CheckConstraint, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.core import clock
from shared.core.columns import one_of, ref
from shared.core.db import Record
from shared.core.i18n import N_
from shared.core.money import Money
from shared.ledger.payments import Payment

_FAILS_WITHIN = timedelta(60)  # a refund to a closed card or account can take weeks to come back


class RefundStatus(StrEnum):
    PREPARED = N_("Prepared")
    APPROVED = N_("Approved")
    PENDING = N_("Pending")
    REFUNDED = N_("Refunded")
    CANCELED = N_("Canceled")
    FAILED = N_("Failed")
    REJECTED = N_("Rejected")
    REVERSED = N_("Reversed")


_S = RefundStatus
# Refunded can be reached from anywhere, because the provider or the bank has the last word on money that moved.
REFUND_MOVES: dict[RefundStatus, set[RefundStatus]] = {
    _S.PREPARED: {_S.APPROVED, _S.CANCELED, _S.PENDING, _S.REFUNDED},
    _S.APPROVED: {_S.PENDING, _S.CANCELED, _S.FAILED, _S.REFUNDED},
    _S.PENDING: {_S.APPROVED, _S.REFUNDED, _S.FAILED, _S.REJECTED, _S.REVERSED, _S.CANCELED},
    _S.REFUNDED: {_S.FAILED, _S.REVERSED, _S.PENDING},
    _S.FAILED: {_S.APPROVED, _S.PENDING, _S.CANCELED, _S.REFUNDED},
    _S.CANCELED: {_S.PENDING, _S.REFUNDED},
    _S.REJECTED: {_S.PENDING, _S.REFUNDED},
    _S.REVERSED: {_S.PENDING, _S.REFUNDED},
}


class RefundOrigin(StrEnum):
    OURS = N_("Tallyport")
    PROVIDER = N_("Provider")
    RECORDED = N_("Recorded by hand")


class Refund(Record):
    __tablename__ = "refunds"
    __table_args__ = (
        one_of("status", RefundStatus),
        CheckConstraint("amount > 0 AND excess >= 0 AND excess <= refunded_amount", name="amounts"),
        CheckConstraint("refunded_amount = CASE status WHEN 'Refunded' THEN amount ELSE 0 END", name="paid_or_not"),
        UniqueConstraint("payment_id", "provider_refund_id"),
        Index(None, "status"),
    )

    reference: Mapped[str] = mapped_column(unique=True)
    payment_id: Mapped[int] = mapped_column(ref("payments"))
    status: Mapped[RefundStatus]
    origin: Mapped[RefundOrigin]
    currency: Mapped[str]
    amount: Mapped[int]
    refunded_amount: Mapped[int]
    reason: Mapped[str]
    reopen: Mapped[bool]  # chosen ahead: what nothing else covers reopens the entries
    prepared_by: Mapped[str]
    approved_by: Mapped[str | None]

    submissions: Mapped[int]  # part of the idempotency key: a new try after a sure failure needs a new one
    submitted_at: Mapped[datetime | None]
    provider_refund_id: Mapped[str | None] = mapped_column(index=True)
    outcome_unknown: Mapped[bool]
    never_sent: Mapped[bool]  # if Failed, the next run sends it again; if Pending, it may be approved again
    awaits_proof: Mapped[bool] = mapped_column(default=False)  # booked on a person's word, not yet on its provider's
    message: Mapped[str | None]

    excess: Mapped[int]  # the part beyond what was still collected
    excess_payout_id: Mapped[int | None] = mapped_column(ref("payments"))
    late_payout_id: Mapped[int | None] = mapped_column(ref("payments"))
    reopened: Mapped[dict[str, Any] | None] = mapped_column()  # entry id: size, to settle again if it is undone
    balance_ids: Mapped[list[Any] | None] = mapped_column()  # the balances it was started from
    refunded_at: Mapped[datetime | None]
    created_at: Mapped[datetime]
    updated_at: Mapped[datetime] = mapped_column(onupdate=clock.now)

    payment: Mapped[Payment] = relationship(viewonly=True, foreign_keys=[payment_id])

    @property
    def awaits_submission(self) -> bool:
        return self.status is _S.APPROVED or (self.status is _S.FAILED and self.never_sent)

    @property
    def under_way(self) -> bool:
        return self.status in (_S.PREPARED, _S.PENDING) or self.awaits_submission

    @property
    def unconfirmed(self) -> bool:
        """Whether the refund was booked when its order was issued, and no bank statement has shown it yet."""
        return self.status is _S.REFUNDED and self.refunded_at is None

    @property
    def may_come_back(self) -> bool:
        return self.status is _S.REFUNDED and (not self.refunded_at or clock.now() - self.refunded_at < _FAILS_WITHIN)

    @property
    def cancelable(self) -> bool:
        return self.under_way and (self.status is not _S.PENDING or self.never_sent)

    @property
    def money(self) -> Money:
        return Money(self.amount, self.currency)


class ChargebackStatus(StrEnum):
    CHARGED_BACK = N_("Charged back")
    WON = N_("Won")


CHARGEBACK_MOVES = {
    ChargebackStatus.CHARGED_BACK: {ChargebackStatus.WON},
    ChargebackStatus.WON: {ChargebackStatus.CHARGED_BACK},
}


class Chargeback(Record):
    """Money that the other side's bank took back: a card dispute, a returned debit or a returned transfer."""

    __tablename__ = "chargebacks"
    __table_args__ = (
        one_of("status", ChargebackStatus),
        CheckConstraint("amount > 0 AND excess >= 0 AND excess <= amount", name="amounts"),
        UniqueConstraint("payment_id", "external_id"),
    )

    payment_id: Mapped[int] = mapped_column(ref("payments"))
    # The provider's or the bank's id for it, which makes booking it repeatable.
    external_id: Mapped[str] = mapped_column(index=True)
    status: Mapped[ChargebackStatus]
    currency: Mapped[str]
    amount: Mapped[int]
    stage: Mapped[int]  # how far the dispute has come, by the provider's count
    reason_code: Mapped[str | None]
    reason: Mapped[str | None]
    excess: Mapped[int]
    excess_payout_id: Mapped[int | None] = mapped_column(ref("payments"))
    reopened: Mapped[dict[str, Any] | None] = mapped_column()
    created_at: Mapped[datetime]
    updated_at: Mapped[datetime] = mapped_column(onupdate=clock.now)

    payment: Mapped[Payment] = relationship(foreign_keys=[payment_id], viewonly=True)

    @property
    def money(self) -> Money:
        return Money(self.amount, self.currency)
