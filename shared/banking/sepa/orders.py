"""SEPA orders, their lines and statuses, and the days that an order may ask for.

An order has no file until it is handed out, which means downloaded or sent to the bank. Until then a line can still be
taken out of it.
"""

from datetime import date, datetime, timedelta
from enum import StrEnum
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import CheckConstraint, Index, func, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.banking.sepa.target import first_open_day, last_open_day, open_days_later
from shared.core import clock
from shared.core.audit import Action, timeline
from shared.core.columns import one_of, only, ref
from shared.core.db import Record, db, get
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.core.money import Money
from shared.core.tasks import TaskKind
from shared.ledger.entities import BankAccount, BusinessEntity
from shared.ledger.entries import Entry
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund

CURRENCY = "EUR"
HORIZON = timedelta(14)  # how far ahead an order looks, and the furthest that a collection date may be


class OrderKind(StrEnum):
    DIRECT_DEBIT = N_("Direct debit")
    CREDIT_TRANSFER = N_("Credit transfer")


class Scheme(StrEnum):
    CORE = "CORE"
    B2B = "B2B"


class OrderStatus(StrEnum):
    CREATED = N_("Created")
    DOWNLOADED = N_("Downloaded")
    SENDING = N_("Sending")
    UNKNOWN = N_("Unknown")  # The order was sent, but no answer came.
    SENT = N_("Sent")
    RELEASED = N_("Released")
    EXECUTED = N_("Executed")
    REJECTED = N_("Rejected")
    CANCELED = N_("Canceled")


_S = OrderStatus
FINISHED = frozenset({_S.EXECUTED, _S.REJECTED, _S.CANCELED})
ORDER_MOVES: dict[OrderStatus, set[OrderStatus]] = {
    _S.CREATED: {_S.DOWNLOADED, _S.SENDING, *FINISHED},
    _S.DOWNLOADED: set(FINISHED),
    _S.SENDING: {_S.CREATED, _S.UNKNOWN, _S.SENT, _S.RELEASED, *FINISHED},
    _S.UNKNOWN: {_S.CREATED, _S.SENDING, _S.SENT, _S.RELEASED, *FINISHED},
    _S.SENT: {_S.RELEASED, *FINISHED},
    _S.RELEASED: set(FINISHED),
    # A statement can show that the bank executed a rejected or canceled order after all.
    _S.REJECTED: {_S.EXECUTED},
    _S.CANCELED: {_S.EXECUTED},
    _S.EXECUTED: set(),
}
_MOVED = {
    _S.CREATED: Action("order.not_sent", N_("Did not reach the bank")),
    _S.DOWNLOADED: Action("order.downloaded", N_("File downloaded")),
    _S.SENDING: Action("order.sending", N_("Upload started")),
    _S.UNKNOWN: Action("order.unknown", N_("Sent, but no answer came")),
    _S.SENT: Action("order.sent", N_("Received by the bank")),
    _S.RELEASED: Action("order.released", N_("Released at the bank")),
    _S.EXECUTED: Action("order.executed", N_("Executed")),
    _S.REJECTED: Action("order.rejected", N_("Rejected")),
    _S.CANCELED: Action("order.canceled", N_("Canceled")),
}
_REOPENED = Action("order.reopened", N_("No longer confirmed by a bank statement"))

NOT_SENT = TaskKind(
    "order_not_sent", N_("Order not sent"), N_("The bank does not have this order: %(cause)s"), N_("Review the order")
)
FATE_UNKNOWN = TaskKind(
    "order_unknown",
    N_("Outcome unknown"),
    N_(
        "The bank may or may not have this order, so it is not sent again by itself. Ask the bank's log, or look for "
        "the order among those that wait for signatures."
    ),
    N_("Review the order"),
)


class LineStatus(StrEnum):
    ISSUED = N_("Issued")
    EXECUTED = N_("Executed")
    RETURNED = N_("Returned")
    REJECTED = N_("Rejected")
    CANCELED = N_("Canceled")


BOOKED = frozenset({LineStatus.EXECUTED, LineStatus.RETURNED})


class Order(Record):
    """An order for the bank, which becomes one file.

    Always lock the accounts of its lines before you lock the order.
    """

    __tablename__ = "sepa_orders"
    __table_args__ = (one_of("status", OrderStatus), one_of("kind", OrderKind))

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    bank_account_id: Mapped[int] = mapped_column(ref("bank_accounts"))
    kind: Mapped[OrderKind]
    scheme: Mapped[Scheme | None]
    status: Mapped[OrderStatus] = mapped_column(index=True)
    message_id: Mapped[str] = mapped_column(unique=True)
    # Our name and creditor id as this order states them. If they change, each mandate's next debit says so.
    party_name: Mapped[str]
    creditor_id: Mapped[str | None]
    count: Mapped[int] = mapped_column(default=0)
    total: Mapped[int] = mapped_column(default=0)
    left_out: Mapped[list[Any] | None] = mapped_column(deferred=True)
    format: Mapped[str | None]
    packed_file: Mapped[bytes | None] = mapped_column(deferred=True)
    bank_status: Mapped[str | None]  # the code of the last status report
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    updated_at: Mapped[datetime] = mapped_column(default=clock.now, onupdate=clock.now)

    entity: Mapped[BusinessEntity] = relationship(viewonly=True)
    bank_account: Mapped[BankAccount] = relationship(viewonly=True)
    blocks: Mapped[list["PaymentBlock"]] = relationship(order_by="PaymentBlock.id", cascade="all, delete-orphan")

    @property
    def is_debit(self) -> bool:
        return self.kind is OrderKind.DIRECT_DEBIT

    @property
    def money(self) -> Money:
        return Money(self.total, CURRENCY)

    @property
    def is_called_off(self) -> bool:
        """Whether the order was canceled or rejected.

        Its entries are then payable again, so its file must not be used.
        """
        return self.status in (OrderStatus.CANCELED, OrderStatus.REJECTED)

    @property
    def in_doubt(self) -> bool:
        """Whether the bank may have the order: an upload is running, or nobody knows whether one arrived."""
        return self.status in (OrderStatus.SENDING, OrderStatus.UNKNOWN)

    @property
    def file_name(self) -> str:
        return f"{self.kind.lower().replace(' ', '-')}-{self.message_id}.xml"


class PaymentBlock(Record):
    """A PmtInf of the file: the lines of one day and sequence type, which the bank may book as one sum."""

    __tablename__ = "sepa_blocks"

    order_id: Mapped[int] = mapped_column(ref("sepa_orders"), index=True)
    reference: Mapped[str] = mapped_column(unique=True)
    day: Mapped[date] = mapped_column(index=True)
    sequence: Mapped[str]
    count: Mapped[int]
    total: Mapped[int]

    order: Mapped[Order] = relationship(viewonly=True)

    @property
    def lines(self) -> tuple[Any, ...]:
        """The SQL conditions that select this block's order lines."""
        return (
            OrderLine.order_id == self.order_id,
            OrderLine.day == self.day,
            OrderLine.sequence == self.sequence,
            OrderLine.in_file,
        )


class OrderLine(Record):
    """One debit or transfer of an order, with everything that the file says about it.

    It is for an entry or a refund.
    """

    __tablename__ = "sepa_lines"
    __table_args__ = (
        one_of("status", LineStatus),
        CheckConstraint("amount > 0 AND (payment_id IS NULL) <> (refund_id IS NULL)", name="payment_or_refund"),
        Index(None, "order_id", "status"),
        Index("ix_sepa_lines_live_entry", "entry_id", unique=True, **only("status = 'Issued'")),
        Index(None, "refund_id", "submission", unique=True, **only("refund_id IS NOT NULL")),
    )

    order_id: Mapped[int] = mapped_column(ref("sepa_orders"))
    status: Mapped[LineStatus]
    in_file: Mapped[bool]
    entry_id: Mapped[int | None] = mapped_column(ref("entries"))
    payment_id: Mapped[int | None] = mapped_column(ref("payments"), unique=True)
    refund_id: Mapped[int | None] = mapped_column(ref("refunds"))
    submission: Mapped[int | None]
    instrument_id: Mapped[int | None] = mapped_column(ref("instruments"), index=True)

    reference: Mapped[str]  # the end-to-end id
    day: Mapped[date]
    sequence: Mapped[str]  # RCUR or OOFF; empty for a transfer
    amount: Mapped[int]
    name: Mapped[str]
    iban: Mapped[str]
    bic: Mapped[str | None]
    address: Mapped[dict[str, Any] | None] = mapped_column()
    text: Mapped[str]
    mandate_reference: Mapped[str | None]
    mandate_date: Mapped[date | None]
    amendment: Mapped[dict[str, Any] | None] = mapped_column()
    code: Mapped[str | None]  # the bank's reason, or its result of checking the payee
    message: Mapped[str | None]

    order: Mapped[Order] = relationship(viewonly=True)
    entry: Mapped[Entry | None] = relationship(viewonly=True)
    payment: Mapped[Payment | None] = relationship(viewonly=True)
    refund: Mapped[Refund | None] = relationship(viewonly=True)


def locked_order(order_id: int) -> Order:
    db.session.flush()
    return get(Order, order_id, lock=True)


def move_order(order: Order, status: OrderStatus, reason: str | None = None) -> None:
    if status is order.status:
        return
    if status not in ORDER_MOVES[order.status]:
        raise Conflict(_("A record that is %(old)s cannot become %(new)s.", old=_(order.status), new=_(status)))
    if order.status in (OrderStatus.CREATED, OrderStatus.UNKNOWN):
        (NOT_SENT if order.status is OrderStatus.CREATED else FATE_UNKNOWN).close(order)
    if status is OrderStatus.UNKNOWN:
        FATE_UNKNOWN.open(order)
    order.status = status
    _MOVED[status].record(order, reason)


def reopen_order(order: Order) -> None:
    """Give an executed order its earlier status back, because a booking that confirmed it was undone."""
    statuses = {action.name: status for status, action in _MOVED.items() if status is not _S.EXECUTED}
    before = next((statuses[event.action] for event in timeline(order) if event.action in statuses), _S.CREATED)
    order.status = _S.UNKNOWN if before is _S.SENDING else before
    _REOPENED.record(order)
    if order.status is _S.UNKNOWN:
        FATE_UNKNOWN.open(order)


def line_of_payment(payment_id: int) -> OrderLine | None:
    return db.session.scalar(select(OrderLine).filter_by(payment_id=payment_id))


def has_lines(order_id: int, *statuses: LineStatus) -> bool:
    query = select(OrderLine.id).where(OrderLine.order_id == order_id, OrderLine.status.in_(statuses))
    return db.session.scalar(query.limit(1)) is not None


def line_totals(order_id: int) -> dict[LineStatus, tuple[int, int]]:
    """Return the number and the sum of an order's lines for each line status."""
    query = select(OrderLine.status, func.count(), func.sum(OrderLine.amount)).where(OrderLine.order_id == order_id)
    return {
        status: (count, int(total)) for status, count, total in db.session.execute(query.group_by(OrderLine.status))
    }


def earliest_day(kind: OrderKind, account: BankAccount) -> date:
    """Return the first day that an order can ask for if the bank gets it now.

    A debit's lead time counts from the day on which the bank takes the file: today, or the next TARGET day if today is
    none or the cut-off time has passed. A transfer needs no lead time, so the next TARGET day always suits it.
    """
    now = clock.now().astimezone(ZoneInfo(account.entity.timezone))
    if kind is not OrderKind.DIRECT_DEBIT:
        return open_days_later(now.date(), 1)
    too_late = account.cutoff_time is not None and f"{now:%H:%M}" >= account.cutoff_time
    taken_on = first_open_day(now.date() + timedelta(1 if too_late else 0))
    return open_days_later(taken_on, account.lead_days)


def latest_debit_day(entity: BusinessEntity) -> date:
    """Return the last TARGET day that is at most 14 days ahead. Banks refuse a debit for a later day."""
    return last_open_day(entity.today + HORIZON)


def takes_addresses(account: BankAccount) -> bool:
    """Whether this account's files can hold a structured address. The German rules for the 2009 formats allow none."""
    return not (account.sepa_2009 and account.iban.startswith("DE"))
