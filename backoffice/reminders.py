"""The home page's hints about orders and refunds that were decided on and now wait for a person's next step."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from flask import url_for
from sqlalchemy import select

from shared.banking.sepa.orders import Order, OrderStatus
from shared.core.db import db, get
from shared.core.i18n import _
from shared.core.money import Money
from shared.core.tasks import Task
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund, RefundStatus


@dataclass(frozen=True)
class Reminder:
    title: str
    story: str
    remedy: str
    url: str
    party: Any = None
    amount: Money | None = None


def reminders() -> Iterator[Reminder]:
    """One hint for the oldest unsent order, and one for the oldest approved refund that no provider will pay."""
    with_a_task = select(Task.record_id).filter_by(record_type=Order.__tablename__, closed_at=None)
    unsent = select(Order.id).where(Order.status == OrderStatus.CREATED, Order.id.not_in(with_a_task))
    unpaid = select(Refund.id).join(Refund.payment)
    unpaid = unpaid.where(Refund.status == RefundStatus.APPROVED, Payment.provider_id.is_(None))
    oldest = select(
        unsent.order_by(Order.id).limit(1).scalar_subquery(), unpaid.order_by(Refund.id).limit(1).scalar_subquery()
    )
    order_id, refund_id = db.session.execute(oldest).one()
    if order_id:
        order = get(Order, order_id)
        yield Reminder(
            _("Order to hand in"),
            _("The bank does not have this order yet. Send or download it."),
            _("Review the order"),
            url_for("office.orders_record", record_id=order_id),
            order,
            order.money,
        )
    if refund_id:
        refund = get(Refund, refund_id)
        yield Reminder(
            _("Refund to pay"),
            _("It is approved, and waits for a credit transfer or for you to pay it."),
            _("Review the refund"),
            url_for("office.refunds_record", record_id=refund_id),
            refund.payment.account or refund.payment.counterparty_name,
            refund.money,
        )
