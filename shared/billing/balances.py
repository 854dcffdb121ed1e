"""Balances: the billing system's view of the money. What came in is negative, so it adds up against an invoice."""

import datetime as dt
from enum import StrEnum

from sqlalchemy import CheckConstraint, Index
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.billing.invoices import Invoice
from shared.core import clock
from shared.core.audit import Action
from shared.core.columns import one_of, only, ref
from shared.core.db import Record
from shared.core.i18n import N_
from shared.core.money import Money
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import ReductionKind
from shared.ledger.payments import EntryItem

CREATED = Action("balance.created", N_("Balance written"))
MADE_FINAL = Action("balance.made_final", N_("No longer a draft: the money has arrived"))
SPLIT = Action("balance.split", N_("%(amount)s split off for a refund"))
LOCKED = Action("balance.locked", N_("Locked by a refund"))
UNLOCKED = Action("balance.unlocked", N_("Unlocked: the refund came back"))

COMPENSATION = N_("Over-refund compensation")
PROVIDER_REFUND = N_("Refund via payment provider")
# The reductions that get a clearing balance. The billing system itself made a cancellation or a new payment plan, so it
# need not be told of those.
CLEARED = (ReductionKind.CREDIT, ReductionKind.WRITE_OFF, ReductionKind.NETTING, ReductionKind.DISCOUNT)


class BalanceType(StrEnum):
    PAYMENT = N_("Payment")
    PREPAYMENT = N_("Prepayment")
    REFUND = N_("Refund")
    CLEARING = N_("Clearing")


REFUNDABLE_TYPES = (BalanceType.PAYMENT, BalanceType.PREPAYMENT)


class Balance(Record):
    """An amount told to the billing system. It is never deleted: a counter-balance of the same type takes it back."""

    __tablename__ = "balances"
    __table_args__ = (
        one_of("type", BalanceType),
        CheckConstraint("amount <> 0", name="not_zero"),
        CheckConstraint("(payment_id IS NULL) <> (reduction_id IS NULL)", name="one_cause"),
        CheckConstraint("(refund_id IS NULL) = (lock_reason IS NULL)", name="locked_by_refund"),
        Index(None, "reduction_id", **only("reduction_id IS NOT NULL")),
        Index(None, "refund_id", **only("refund_id IS NOT NULL")),
    )

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    account_id: Mapped[int] = mapped_column(ref("accounts"), index=True)
    invoice_id: Mapped[int | None] = mapped_column(ref("invoices"), index=True)  # unset: it is on the account
    type: Mapped[BalanceType]
    amount: Mapped[int]
    currency: Mapped[str]
    date: Mapped[dt.date]
    origin: Mapped[str]  # the payment's channel, the kind of reduction, or COMPENSATION
    draft: Mapped[bool]
    lock_reason: Mapped[str | None]
    payment_id: Mapped[int | None] = mapped_column(ref("payments"), index=True)
    entry_item_id: Mapped[int | None] = mapped_column(ref("entry_items"))  # of a refund: the credit it settles
    refund_id: Mapped[int | None] = mapped_column(ref("refunds"))
    reduction_id: Mapped[int | None] = mapped_column(ref("reductions"))
    split_from_id: Mapped[int | None] = mapped_column(ref("balances"))
    created_at: Mapped[dt.datetime]
    updated_at: Mapped[dt.datetime] = mapped_column(onupdate=clock.now)

    account: Mapped[Account] = relationship(viewonly=True)
    entity: Mapped[BusinessEntity] = relationship(viewonly=True)
    invoice: Mapped[Invoice | None] = relationship(viewonly=True)
    item: Mapped[EntryItem | None] = relationship(viewonly=True)

    @property
    def locked(self) -> bool:
        return self.lock_reason is not None

    @property
    def money(self) -> Money:
        return Money(self.amount, self.currency)
