"""An order leaves Tallyport. From that moment its lines are fixed, and its file is always the same bytes."""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import func, select, update

from shared.banking.sepa.orders import (
    Block,
    Line,
    LineStatus,
    Order,
    OrderKind,
    OrderStatus,
    earliest_day,
    line_totals,
    locked_order,
    move_order,
)
from shared.banking.sepa.pain import Writer, format_for
from shared.banking.sepa.withdrawing import drop_outdated_lines, outdated_lines
from shared.core.db import batches, db, get, on_sqlite, snapshot, transaction
from shared.core.errors import Conflict
from shared.core.i18n import _
from shared.ledger.books import open_books
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund

_ROUNDS = 10
_IN_THE_FILE = [
    Line.__table__.c[name]
    for name in (
        *("reference", "amount", "name", "iban", "bic", "address", "text"),
        *("mandate_reference", "mandate_date", "amendment"),
    )
]


def waiting_orders(entity_id: int, kind: OrderKind) -> list[int]:
    query = select(Order.id).filter_by(entity_id=entity_id, kind=kind, status=OrderStatus.CREATED)
    return list(db.session.scalars(query.order_by(Order.id)))


def download_order(order_id: int, *, first_time_only: bool = False) -> bytes:
    """The order's file. The first download counts as handing it to the bank."""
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
    """A transaction in which the order is locked and, if it is unsent, has only lines that still belong in it."""
    for _round in range(_ROUNDS):
        with transaction():
            _lock_accounts(order_id)
            order = locked_order(order_id)
            if not any(line_ids for _why, line_ids in outdated_lines(Line.order_id == order_id)):
                yield order
                return
        # By the batch, so that others can write in between.
        drop_outdated_lines(Line.order_id == order_id)
    raise Conflict(_("The order's entries keep changing. Try again in a few minutes."))


def _lock_accounts(order_id: int) -> None:
    """A hold takes only its account's lock. SQLite has the one lock for everything."""
    if on_sqlite() or get(Order, order_id).status is not OrderStatus.CREATED:
        return
    paying = select(Payment.account_id).join(Line, Line.payment_id == Payment.id).where(Line.order_id == order_id)
    refunding = select(Payment.account_id).select_from(Line).join(Line.refund).join(Refund.payment)
    with open_books() as books:
        books.lock(db.session.scalars(paying.union(refunding.where(Line.order_id == order_id))).all())


def hand_out(order: Order, status: OrderStatus) -> None:
    """Fix the lines of an order that is `up_to_date`. Days that are too near by now are moved."""
    if order.status is not OrderStatus.CREATED:
        raise Conflict(_("The order is %(status)s, so it cannot go to the bank.", status=_(order.status)))
    move_order(order, status)
    listed, earliest = (Line.order_id == order.id, Line.in_file), earliest_day(order.kind, order.bank_account)
    late = update(Line).where(*listed, Line.day < earliest).values(day=earliest)
    db.session.execute(late.execution_options(synchronize_session=False))
    sums = select(Line.day, Line.sequence, func.count(), func.sum(Line.amount)).where(*listed)
    groups = db.session.execute(sums.group_by(Line.day, Line.sequence).order_by(Line.day, Line.sequence))
    order.format = format_for(order)
    order.blocks = [
        Block(reference=f"{order.message_id}-{number}", day=day, sequence=sequence, count=count, total=int(total))
        for number, (day, sequence, count, total) in enumerate(groups, 1)
    ]


def take_back(order: Order, reason: str) -> None:
    """The bank surely does not have this locked order, so it is as if it had never been handed out."""
    move_order(order, OrderStatus.CREATED, reason)
    order.format, order.packed_file, order.blocks = None, None, []
    db.session.execute(update(Line).filter_by(order_id=order.id).values(in_file=Line.status == LineStatus.ISSUED))
    order.count, order.total = line_totals(order.id).get(LineStatus.ISSUED, (0, 0))


def order_file(order_id: int) -> bytes:
    """Written on first use, outside the write lock, and kept."""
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
    def lines_of(block: Block) -> Iterable[Any]:
        query = select(*_IN_THE_FILE).where(*block.lines).order_by(Line.id)
        return db.session.execute(query.execution_options(yield_per=2000))

    abroad = select(Line.id).where(Line.order_id == order.id, Line.in_file, Line.address.is_not(None))
    writer, packer = Writer(order, with_address=db.session.scalar(abroad.limit(1)) is not None), zlib.compressobj(1)
    parts = [packer.compress("".join(pieces).encode("ascii")) for pieces in batches(writer.pieces(lines_of))]
    return b"".join((*parts, packer.flush()))
