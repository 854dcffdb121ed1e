"""Handing an order out, by download or EBICS. From then on its lines are fixed and its file never changes."""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import func, select, update

from shared.banking.sepa.cancellation import drop_outdated_lines, outdated_lines
from shared.banking.sepa.orders import (
    LineStatus,
    Order,
    OrderKind,
    OrderLine,
    OrderStatus,
    PaymentBlock,
    earliest_day,
    line_totals,
    locked_order,
    move_order,
)
from shared.banking.sepa.pain import Writer, format_for
from shared.core.db import batches, db, get, on_sqlite, snapshot, transaction
from shared.core.errors import Conflict
from shared.core.i18n import _
from shared.core.pause import refuse_while_paused
from shared.ledger.books import open_books
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund

_ROUNDS = 10
_IN_THE_FILE = [
    OrderLine.__table__.c[name]
    for name in (
        *("reference", "amount", "name", "iban", "bic", "address", "text"),
        *("mandate_reference", "mandate_date", "amendment"),
    )
]


def waiting_orders(entity_id: int, kind: OrderKind) -> list[int]:
    query = select(Order.id).filter_by(entity_id=entity_id, kind=kind, status=OrderStatus.CREATED)
    return list(db.session.scalars(query.order_by(Order.id)))


def download_order(order_id: int, *, first_time_only: bool = False) -> bytes:
    """Return the order's file. The first download counts as handing the order to the bank."""
    with up_to_date(order_id) as order:
        if first_time_only or order.format is None:
            hand_out(order, OrderStatus.DOWNLOADED)
        elif order.in_doubt:
            raise Conflict(_("The bank may have this order already, so its file is not given out."))
        elif order.is_called_off:
            raise Conflict(_("The order is %(status)s, so its file is not given out.", status=_(order.status)))
    return order_file(order_id)


@contextmanager
def up_to_date(order_id: int) -> Iterator[Order]:
    """Open a transaction with the order locked, after taking outdated lines out of it if it is still unsent."""
    for _round in range(_ROUNDS):
        with transaction():
            refuse_while_paused()  # every download and every upload of an order starts here
            _lock_accounts(order_id)
            order = locked_order(order_id)
            if not any(line_ids for _why, line_ids in outdated_lines(OrderLine.order_id == order_id)):
                yield order
                return
        # The lines are dropped in batches, outside this transaction, so that others can write in between.
        drop_outdated_lines(OrderLine.order_id == order_id)
    raise Conflict(_("The order's entries keep changing. Try again in a few minutes."))


def _lock_accounts(order_id: int) -> None:
    """Lock the customer accounts of an unsent order, so that nobody places a hold while the order is checked.

    SQLite needs none of this, because it has a single write lock.
    """
    if on_sqlite() or get(Order, order_id).status is not OrderStatus.CREATED:
        return
    paying = (
        select(Payment.account_id)
        .join(OrderLine, OrderLine.payment_id == Payment.id)
        .where(OrderLine.order_id == order_id)
    )
    refunding = select(Payment.account_id).select_from(OrderLine).join(OrderLine.refund).join(Refund.payment)
    with open_books() as books:
        books.lock(db.session.scalars(paying.union(refunding.where(OrderLine.order_id == order_id))).all())


def hand_out(order: Order, status: OrderStatus) -> None:
    """Fix the lines and the format of an order that is `up_to_date`, and give the order its new status.

    A line whose day the bank can no longer meet is moved to the earliest possible day.
    """
    if order.status is not OrderStatus.CREATED:
        raise Conflict(_("The order is %(status)s, so it cannot go to the bank.", status=_(order.status)))
    move_order(order, status)
    listed, earliest = (OrderLine.order_id == order.id, OrderLine.in_file), earliest_day(order.kind, order.bank_account)
    late = update(OrderLine).where(*listed, OrderLine.day < earliest).values(day=earliest)
    db.session.execute(late.execution_options(synchronize_session=False))
    sums = select(OrderLine.day, OrderLine.sequence, func.count(), func.sum(OrderLine.amount)).where(*listed)
    groups = db.session.execute(
        sums.group_by(OrderLine.day, OrderLine.sequence).order_by(OrderLine.day, OrderLine.sequence)
    )
    order.format = format_for(order)
    order.blocks = [
        PaymentBlock(
            reference=f"{order.message_id}-{number}", day=day, sequence=sequence, count=count, total=int(total)
        )
        for number, (day, sequence, count, total) in enumerate(groups, 1)
    ]


def take_back(order: Order, reason: str) -> None:
    """Make a locked order unsent again and discard its file. Call this only if the bank certainly does not have it."""
    move_order(order, OrderStatus.CREATED, reason)
    order.format, order.packed_file, order.blocks = None, None, []
    db.session.execute(
        update(OrderLine).filter_by(order_id=order.id).values(in_file=OrderLine.status == LineStatus.ISSUED)
    )
    order.count, order.total = line_totals(order.id).get(LineStatus.ISSUED, (0, 0))


def order_file(order_id: int) -> bytes:
    """Return the file of a handed-out order. The first call writes it, outside the write lock, and stores it."""
    stored = select(Order.packed_file).where(Order.id == order_id)
    if (packed := db.session.scalar(stored)) is None:
        with snapshot():
            order = get(Order, order_id)
            if order.format is None:
                raise Conflict(_("The order has no file yet."))
            blocks, packed = [block.id for block in order.blocks], _written(order)
        with transaction():
            order = locked_order(order_id)
            if [block.id for block in order.blocks] != blocks:
                raise Conflict(_("The order has no file yet."))
            packed = order.packed_file = order.packed_file or packed
    return zlib.decompress(packed)


def _written(order: Order) -> bytes:
    def lines_of(block: PaymentBlock) -> Iterable[Any]:
        query = select(*_IN_THE_FILE).where(*block.lines).order_by(OrderLine.id)
        return db.session.execute(query.execution_options(yield_per=2000))

    abroad = select(OrderLine.id).where(
        OrderLine.order_id == order.id, OrderLine.in_file, OrderLine.address.is_not(None)
    )
    writer, packer = Writer(order, with_address=db.session.scalar(abroad.limit(1)) is not None), zlib.compressobj(1)
    parts = [packer.compress("".join(pieces).encode("ascii")) for pieces in batches(writer.pieces(lines_of))]
    return b"".join((*parts, packer.flush()))
