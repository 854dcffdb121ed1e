"""Finding the payments of our own orders behind a bank booking that names no end-to-end id."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby
from operator import attrgetter
from typing import Any

from sqlalchemy import and_, case, func, or_, select

from shared.banking.sepa.orders import (
    BOOKED,
    FINISHED,
    LineStatus,
    Order,
    OrderKind,
    OrderLine,
    OrderStatus,
    PaymentBlock,
)
from shared.core.db import db
from shared.ledger.instruments import Instrument
from shared.tables.layout import folded

# A bank books on the requested day, a little before it, or later if the release was late.
_EARLY, _LATE = timedelta(3), timedelta(10)
_STOPPED = (LineStatus.REJECTED, LineStatus.CANCELED)


@dataclass(frozen=True)
class Batch:
    reference: str
    payment_ids: list[int]
    refund_lines: dict[int, int]  # By line id, the id of the refund that the line pays.
    # Whether every line has been returned. A statement may or may not have shown the batch's sum already.
    is_returned: bool


def find_batches(
    bank_account_id: int, amount: int, *, ids: Iterable[str] = (), count: int | None = None, day: date | None = None
) -> list[Batch]:
    """Find the batches that add up to `amount` (positive for a credit) and may not have been booked yet.

    A batch is one block of an order, all its blocks of one day, or the whole order. `ids` are the message and block ids
    that the booking names. If none of them is ours, batches are looked for around the booking's `day`.
    """
    kind = OrderKind.DIRECT_DEBIT if amount > 0 else OrderKind.CREDIT_TRANSFER
    query = (
        select(PaymentBlock)
        .join(PaymentBlock.order)
        .where(Order.bank_account_id == bank_account_id, Order.kind == kind)
    )
    query, named = query.order_by(PaymentBlock.id), [name.strip().upper() for name in ids if name]
    blocks: Sequence[PaymentBlock] = ()
    if named:
        blocks = db.session.scalars(
            query.where(or_(PaymentBlock.reference.in_(named), Order.message_id.in_(named)))
        ).all()
        blocks = [block for block in blocks if block.reference in named] or blocks
    if blocks:
        count = None
    elif day:
        # An Executed order can still await its sum: a return that is imported first gives it that status.
        confirmed = (
            select(OrderLine.id).where(OrderLine.order_id == Order.id, OrderLine.status == LineStatus.EXECUTED).exists()
        )
        waiting = or_(Order.status.not_in(FINISHED), and_(Order.status == OrderStatus.EXECUTED, ~confirmed))
        blocks = db.session.scalars(query.where(PaymentBlock.day.between(day - _LATE, day + _EARLY), waiting)).all()
    return [batch for group in _groups(blocks) if (batch := _batch(group, abs(amount), count))]


def _groups(blocks: Sequence[PaymentBlock]) -> set[tuple[PaymentBlock, ...]]:
    """Return each group of blocks that a bank may book as one sum: one block, those of a day, or a whole file."""
    keys = (attrgetter("id"), attrgetter("order_id", "day"), attrgetter("order_id"))
    return {tuple(group) for key in keys for _value, group in groupby(blocks, key)}


def _batch(blocks: tuple[PaymentBlock, ...], size: int, count: int | None) -> Batch | None:
    """Return these blocks as a batch if they add up to `size`, with or without their rejected and canceled lines.

    Some banks book the whole sum and then each rejection against it, and others book only what is left.
    """
    whole = sum(block.total for block in blocks)
    if whole < size:
        return None
    stopped = select(func.coalesce(func.sum(OrderLine.amount), 0)).where(OrderLine.status.in_(_STOPPED))
    if whole != size and whole - sum(int(db.session.scalar(stopped.where(*b.lines)) or 0) for b in blocks) != size:
        return None
    lines = [
        line
        for block in blocks
        for line in db.session.execute(
            select(OrderLine.id, OrderLine.payment_id, OrderLine.refund_id, OrderLine.status).where(*block.lines)
        )
        if whole == size or line.status not in _STOPPED
    ]
    if count not in (None, len(lines), sum(block.count for block in blocks)):
        return None
    if all(line.status in BOOKED for line in lines) and any(line.status is LineStatus.EXECUTED for line in lines):
        return None
    return Batch(
        blocks[0].reference if len(blocks) == 1 else blocks[0].order.message_id,
        [line.payment_id for line in lines if line.payment_id],
        {line.id: line.refund_id for line in lines if line.refund_id},
        all(line.status is LineStatus.RETURNED for line in lines),
    )


def find_debit(bank_account_id: int, mandate_reference: str, size: int, day: date, code: str | None) -> int | None:
    """Find the payment behind a return that names only a mandate reference, provided that exactly one fits.

    A bank returns a debit within days, so among a subscription's equal debits the recent one is meant. A debtor has
    weeks (MD06) or months (MD01) to object, so with these codes any of them may be meant.
    """
    query = (
        select(OrderLine.payment_id, OrderLine.day)
        .join(OrderLine.order)
        .join(Instrument, Instrument.id == OrderLine.instrument_id)
        .where(Instrument.mandate_key == mandate_reference.strip().upper(), Order.bank_account_id == bank_account_id)
        .where(
            Order.kind == OrderKind.DIRECT_DEBIT, Order.format.is_not(None), OrderLine.in_file, OrderLine.amount == size
        )
        .where(OrderLine.status.in_((LineStatus.ISSUED, LineStatus.EXECUTED)), OrderLine.day <= day + _EARLY)
    )
    lines = db.session.execute(query).all()
    if code not in ("MD01", "MD06"):
        lines = [line for line in lines if line.day >= day - _LATE] or lines
    return int(lines[0].payment_id) if len(lines) == 1 else None


def find_lines(items: Sequence[Any]) -> dict[int, Any]:
    """Find the open order line behind each statement item that lacks an end-to-end id, and return them by item id.

    A debit is recognised by its mandate reference and amount. A transfer must agree in IBAN, amount and text, because
    users also make transfers outside Tallyport. An item that fits several lines gets none.
    """
    items = [item for item in items if (item.mandate_reference if item.amount > 0 else item.iban)]
    if not items:
        return {}
    party = case((OrderLine.sequence == "", OrderLine.iban), else_=func.upper(OrderLine.mandate_reference))
    parties = {item.id: item.mandate_reference.upper() if item.amount > 0 else item.iban for item in items}
    query = (
        select(
            OrderLine.payment_id,
            OrderLine.refund_id,
            OrderLine.day,
            OrderLine.text,
            OrderLine.amount,
            Order.bank_account_id,
            Order.kind,
        )
        .add_columns(party.label("party"))
        .join(OrderLine.order)
        .where(OrderLine.order_id.in_(select(Order.id).where(Order.status.not_in((OrderStatus.CREATED, *FINISHED)))))
        .where(OrderLine.status == LineStatus.ISSUED, party.in_(set(parties.values())))
    )
    waiting = defaultdict(list)
    for line in db.session.execute(query):
        amount = line.amount if line.kind is OrderKind.DIRECT_DEBIT else -line.amount
        waiting[line.bank_account_id, line.party, amount].append(line)
    found = {}
    for item in items:
        lines = waiting[item.bank_account_id, parties[item.id], item.amount]
        fitting = [line for line in lines if item.booking_date - _LATE <= line.day <= item.booking_date + _EARLY]
        if item.amount < 0 or len(fitting) > 1:
            said = folded(f"{item.remittance or ''} {item.creditor_reference or ''}")
            fitting = [line for line in fitting if folded(line.text) in said]
        if len(fitting) == 1:
            found[item.id] = fitting[0]
            lines.remove(fitting[0])
    return found
