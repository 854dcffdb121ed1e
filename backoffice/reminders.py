"""The home page's hints about orders, refunds and drafts of reminders that wait for a person's next step."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from flask import url_for
from sqlalchemy import exists, select

from shared.banking.sepa.orders import Order, OrderStatus
from shared.core.db import db, get
from shared.core.i18n import _
from shared.core.money import Money
from shared.core.tasks import Task
from shared.dunning.records import TO_REVIEW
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
    """One hint each for the oldest unsent order, the oldest approved refund that no provider will pay, and drafts."""
    with_a_task = select(Task.record_id).filter_by(record_type=Order.__tablename__, closed_at=None)
    unsent = select(Order.id).where(Order.status == OrderStatus.CREATED, Order.id.not_in(with_a_task))
    unpaid = select(Refund.id).join(Refund.payment)
    unpaid = unpaid.where(Refund.status == RefundStatus.APPROVED, Payment.provider_id.is_(None))
    oldest = select(
        unsent.order_by(Order.id).limit(1).scalar_subquery(), unpaid.order_by(Refund.id).limit(1).scalar_subquery()
    )
    order_id, refund_id, has_drafts = db.session.execute(oldest.add_columns(exists().where(TO_REVIEW))).one()
    if has_drafts:
        story = _("Drafts wait for your review before they are sent.")
        yield Reminder(_("Reminders to review"), story, _("Review"), url_for("office.review_reminders"))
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
