"""Finding our own payments behind a booking that names no end-to-end id."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby
from operator import attrgetter
from typing import Any

from sqlalchemy import and_, case, func, or_, select

from shared.banking.sepa.orders import BOOKED, FINISHED, Block, Line, LineStatus, Order, OrderKind, OrderStatus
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
    refund_lines: dict[int, int]  # each line's refund
    is_returned: bool  # all of it, which does not say whether a statement has shown the sum


def find_batches(
    bank_account_id: int, amount: int, *, ids: Iterable[str] = (), count: int | None = None, day: date | None = None
) -> list[Batch]:
    """The blocks, days or wholes of orders that add up to `amount` (credit positive) and may not be booked yet.

    `ids` are the message and block ids on the booking. Where none is ours, `day` is needed.
    """
    kind = OrderKind.DIRECT_DEBIT if amount > 0 else OrderKind.CREDIT_TRANSFER
    query = select(Block).join(Block.order).where(Order.bank_account_id == bank_account_id, Order.kind == kind)
    query, named = query.order_by(Block.id), [name.strip().upper() for name in ids if name]
    blocks: Sequence[Block] = ()
    if named:
        blocks = db.session.scalars(query.where(or_(Block.reference.in_(named), Order.message_id.in_(named)))).all()
        blocks = [block for block in blocks if block.reference in named] or blocks
    if blocks:
        count = None
    elif day:
        # A return can be imported before the sum, and then makes its order Executed.
        confirmed = select(Line.id).where(Line.order_id == Order.id, Line.status == LineStatus.EXECUTED).exists()
        waiting = or_(Order.status.not_in(FINISHED), and_(Order.status == OrderStatus.EXECUTED, ~confirmed))
        blocks = db.session.scalars(query.where(Block.day.between(day - _LATE, day + _EARLY), waiting)).all()
    return [batch for group in _groups(blocks) if (batch := _batch(group, abs(amount), count))]


def _groups(blocks: Sequence[Block]) -> set[tuple[Block, ...]]:
    """Some banks book the blocks of one day, or all of a file, together."""
    keys = (attrgetter("id"), attrgetter("order_id", "day"), attrgetter("order_id"))
    return {tuple(group) for key in keys for _value, group in groupby(blocks, key)}


def _batch(blocks: tuple[Block, ...], size: int, count: int | None) -> Batch | None:
    """Banks book a batch whole and its rejections against it, or only what is left."""
    whole = sum(block.total for block in blocks)
    if whole < size:
        return None
    stopped = select(func.coalesce(func.sum(Line.amount), 0)).where(Line.status.in_(_STOPPED))
    if whole != size and whole - sum(int(db.session.scalar(stopped.where(*b.lines)) or 0) for b in blocks) != size:
        return None
    lines = [
        line
        for block in blocks
        for line in db.session.execute(
            select(Line.id, Line.payment_id, Line.refund_id, Line.status).where(*block.lines)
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
    """The payment that a return with only a mandate reference is about, if just one fits.

    A bank returns a debit within days, so among the equal debits of a subscription a recent one is meant. A debtor
    has weeks (MD06) or months (MD01) to object, so then any of them may be.
    """
    query = (
        select(Line.payment_id, Line.day)
        .join(Line.order)
        .join(Instrument, Instrument.id == Line.instrument_id)
        .where(Instrument.mandate_key == mandate_reference.strip().upper(), Order.bank_account_id == bank_account_id)
        .where(Order.kind == OrderKind.DIRECT_DEBIT, Order.format.is_not(None), Line.in_file, Line.amount == size)
        .where(Line.status.in_((LineStatus.ISSUED, LineStatus.EXECUTED)), Line.day <= day + _EARLY)
    )
    lines = db.session.execute(query).all()
    if code not in ("MD01", "MD06"):
        lines = [line for line in lines if line.day >= day - _LATE] or lines
    return int(lines[0].payment_id) if len(lines) == 1 else None


def find_lines(items: Sequence[Any]) -> dict[int, Any]:
    """By item id, the one open line that each stands for, where the bank shows it singly but without its id.

    Only a debit has a mandate reference. A transfer needs IBAN and text, because users also pay by hand.
    """
    items = [item for item in items if (item.mandate_reference if item.amount > 0 else item.iban)]
    if not items:
        return {}
    party = case((Line.sequence == "", Line.iban), else_=func.upper(Line.mandate_reference))
    parties = {item.id: item.mandate_reference.upper() if item.amount > 0 else item.iban for item in items}
    query = (
        select(Line.payment_id, Line.refund_id, Line.day, Line.text, Line.amount, Order.bank_account_id, Order.kind)
        .add_columns(party.label("party"))
        .join(Line.order)
        .where(Line.order_id.in_(select(Order.id).where(Order.status.not_in((OrderStatus.CREATED, *FINISHED)))))
        .where(Line.status == LineStatus.ISSUED, party.in_(set(parties.values())))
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
            fitting = [line for line in fitting if folded(line.text) in folded(item.remittance or "")]
        if len(fitting) == 1:
            found[item.id] = fitting[0]
            lines.remove(fitting[0])
    return found
