"""Keeping order lines, orders and mandates in step with the ledger, whichever code changed a payment or refund."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

from sqlalchemy import func, select, update

from shared.banking.sepa.cancellation import NOT_NEEDED, cancel_lines
from shared.banking.sepa.orders import (
    BOOKED,
    CURRENCY,
    LineStatus,
    Order,
    OrderLine,
    OrderStatus,
    has_lines,
    locked_order,
    move_order,
    reopen_order,
)
from shared.core import clock
from shared.core.db import batches, before_commit, db
from shared.core.i18n import N_
from shared.core.tasks import TaskKind
from shared.ledger.check import Discrepancy, checker
from shared.ledger.hooks import LedgerChanges
from shared.ledger.instruments import Instrument
from shared.ledger.payments import MOVED, UNDER_WAY, Channel, Payment, PaymentStatus
from shared.ledger.refunds import Refund, RefundStatus

TOO_LATE_TO_STOP = TaskKind(
    "order_too_late",
    N_("Ordered, but no longer owed"),
    N_("The order for %(amount)s has left already. Ask the bank to recall it, or settle the money once it has moved."),
    N_("Review the payment"),
    dismissible=True,
)
_ORDERED = (Channel.DIRECT_DEBIT, Channel.CREDIT_TRANSFER)
_COLUMNS = (
    OrderLine.id,
    OrderLine.order_id,
    OrderLine.status,
    OrderLine.payment_id,
    OrderLine.refund_id,
    OrderLine.submission,
    OrderLine.amount,
)


def _status_of_payment(payment: Any) -> LineStatus:
    if payment.status in UNDER_WAY or payment.unconfirmed:
        return LineStatus.ISSUED
    if payment.status in MOVED:
        return LineStatus.RETURNED if payment.charged_back_amount else LineStatus.EXECUTED
    return LineStatus.CANCELED if payment.status is PaymentStatus.CANCELED else LineStatus.REJECTED


def _status_of_refund(refund: Refund, before: LineStatus) -> LineStatus:
    if refund.status is RefundStatus.REFUNDED:
        return LineStatus.ISSUED if refund.unconfirmed else LineStatus.EXECUTED
    if refund.status is RefundStatus.PENDING and before in BOOKED:  # A user has undone the refund's booking.
        return LineStatus.CANCELED if refund.never_sent else LineStatus.ISSUED
    if refund.status is RefundStatus.REVERSED or before in BOOKED:
        return LineStatus.RETURNED
    if before is not LineStatus.ISSUED or (refund.status is RefundStatus.PENDING and not refund.never_sent):
        return before
    return LineStatus.CANCELED if refund.never_sent or refund.status is RefundStatus.CANCELED else LineStatus.REJECTED


def update_orders(books: LedgerChanges) -> None:
    payments = {
        key: payment
        for key, payment in books.changed_payments.items()
        if payment.channel in _ORDERED and key not in books.new_payment_ids
    }
    refunds = {key: r for key, r in books.changed_refunds.items() if r.submissions and not r.payment.provider_id}
    lines = [
        line
        for column, ids in ((OrderLine.payment_id, payments), (OrderLine.refund_id, refunds))
        for batch in batches(ids)
        for line in db.session.execute(select(*_COLUMNS).where(column.in_(batch)))
        if _is_concerned(line, payments[line.payment_id] if line.payment_id else refunds[line.refund_id])
    ]
    orders = {key: locked_order(key) for key in sorted({line.order_id for line in lines})}
    moves: dict[tuple[LineStatus, bool, str | None], list[Any]] = defaultdict(list)
    needless = []
    for line in lines:
        subject = payments[line.payment_id] if line.payment_id else refunds[line.refund_id]
        is_refund = isinstance(subject, Refund)
        status = _status_of_refund(subject, line.status) if isinstance(subject, Refund) else _status_of_payment(subject)
        if status is not line.status:
            unsent = orders[line.order_id].status is OrderStatus.CREATED and line.status is LineStatus.ISSUED
            moves[status, unsent, subject.message].append(line)
        elif status is LineStatus.ISSUED and not is_refund and _is_needless(payments[line.payment_id]):
            needless.append(line)
    for (status, unsent, message), moved in moves.items():
        _move_lines(moved, status, message, unsent, orders)
        if status is LineStatus.EXECUTED:
            _note_captures([payments[line.payment_id] for line in moved if line.payment_id])
    for order in orders.values():
        _finish(order)
    if unsent_ids := [line.id for line in needless if orders[line.order_id].status is OrderStatus.CREATED]:
        # These books are closing, so the lines are canceled in new ones, in the same transaction.
        before_commit(partial(cancel_lines, unsent_ids, NOT_NEEDED, only_unsent=True))
    late = [payments[line.payment_id] for line in needless if orders[line.order_id].status is not OrderStatus.CREATED]
    TOO_LATE_TO_STOP.open_many(Payment, {payment.id: {"amount": payment.money(payment.size)} for payment in late})


def _is_concerned(line: Any, subject: Payment | Refund) -> bool:
    """Whether the change to a payment or refund can affect this order line.

    Refunding a debit also marks that debit as changed. Its line is skipped, because locking the debit's order too would
    break the order in which locks are taken.
    """
    if isinstance(subject, Refund):
        return bool(line.submission == subject.submissions)
    return line.status is LineStatus.ISSUED or line.status is not _status_of_payment(subject)


def _is_needless(payment: Payment) -> bool:
    return payment.stop_wanted or (payment.unconfirmed and abs(payment.assigned_amount) < payment.size)


def _move_lines(
    lines: list[Any], status: LineStatus, message: str | None, unsent: bool, orders: dict[int, Order]
) -> None:
    values: dict[str, Any] = {"status": status}
    if status is not LineStatus.RETURNED:
        values |= {"message": message} | ({"code": None} if status in (LineStatus.EXECUTED, LineStatus.ISSUED) else {})
    if unsent:
        values["in_file"] = False
        for line in lines:
            orders[line.order_id].count -= 1
            orders[line.order_id].total -= line.amount
    for batch in batches(line.id for line in lines):
        db.session.execute(update(OrderLine).where(OrderLine.id.in_(batch)).values(values))
    TOO_LATE_TO_STOP.close_many(Payment, [line.payment_id for line in lines if line.payment_id])


def _note_captures(payments: list[Payment]) -> None:
    now = clock.now()
    rows = {
        payment.instrument_id: {
            "id": payment.instrument_id,
            **dict.fromkeys(("last_capture_at", "last_success_at"), now),
            **dict.fromkeys(("last_capture_amount", "last_success_amount"), payment.size),
            **dict.fromkeys(("last_capture_currency", "last_success_currency"), CURRENCY),
            "last_capture_succeeded": True,
            "last_capture_message": None,
        }
        for payment in payments
        if payment.channel is Channel.DIRECT_DEBIT and payment.instrument_id
    }
    if rows:
        db.session.execute(update(Instrument), list(rows.values()))


def _finish(order: Order) -> None:
    is_open = has_lines(order.id, LineStatus.ISSUED)
    if order.status is OrderStatus.EXECUTED and (is_open or not has_lines(order.id, *BOOKED)):
        reopen_order(order)
    if is_open:
        return
    if has_lines(order.id, *BOOKED):
        move_order(order, OrderStatus.EXECUTED)
    elif order.status not in (OrderStatus.CANCELED, OrderStatus.REJECTED, OrderStatus.EXECUTED):
        move_order(order, OrderStatus.REJECTED if has_lines(order.id, LineStatus.REJECTED) else OrderStatus.CANCELED)


@checker
def _orders() -> Iterator[Discrepancy]:
    sums = (
        select(OrderLine.order_id, func.count(), func.sum(OrderLine.amount))
        .where(OrderLine.in_file)
        .group_by(OrderLine.order_id)
    )
    listed = {order_id: (count, total) for order_id, count, total in db.session.execute(sums)}
    for order in db.session.execute(select(Order.id, Order.message_id, Order.count, Order.total)):
        if listed.get(order.id, (0, 0)) != tuple(order)[2:]:
            yield Discrepancy("order", order.id, order.message_id, "its count and total are not those of its lines")
    paid = (Payment.status, Payment.unconfirmed, Payment.charged_back_amount, Payment.initial_amount)
    query = select(Payment.id, Payment.reference, OrderLine.status.label("line"), OrderLine.amount, *paid).join(
        OrderLine.payment
    )
    for row in db.session.execute(query.select_from(OrderLine).execution_options(yield_per=2000)):
        if row.amount != abs(row.initial_amount) or row.line is not _status_of_payment(row):
            yield Discrepancy("payment", row.id, row.reference, "its line in the order has another amount or status")
