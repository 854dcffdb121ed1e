"""What is waiting, counted for the metrics and for the daily mail to staff."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Select, func, select

from shared.access.users import Role
from shared.banking.ebics.accesses import Delivery as BankFile
from shared.banking.sepa.orders import Order, OrderStatus
from shared.banking.statements.records import ItemStatus, StatementItem
from shared.collection.inbox import Notification, NotificationStatus
from shared.collection.run.records import UNDECIDED, Result, RunLine
from shared.core.db import db
from shared.core.i18n import N_
from shared.core.tasks import Task
from shared.dunning.records import Reminder, ReminderStatus
from shared.jobs.work import Work
from shared.ledger.refunds import Refund, RefundStatus
from shared.messaging.endpoints import Delivery, DeliveryStatus
from shared.messaging.outbox import Mail, MailStatus


@dataclass(frozen=True)
class Backlog:
    name: str
    rows: Select[Any]


@dataclass(frozen=True)
class StaffBacklog(Backlog):
    """A backlog that only a person with this role can work off, on the page at this path."""

    label: str
    path: str
    role: Role = Role.CLERK


FOR_STAFF = (
    StaffBacklog(
        "bank_items",
        select(StatementItem.id).filter_by(status=ItemStatus.OPEN),
        N_("Bank items to match"),
        "/office/reconciliation",
    ),
    StaffBacklog(
        "reminder_drafts",
        select(Reminder.id).filter_by(status=ReminderStatus.DRAFT),
        N_("Reminders to review"),
        "/office/reminders/review",
    ),
    StaffBacklog(
        "unsent_orders",
        select(Order.id).filter_by(status=OrderStatus.CREATED),
        N_("Orders to hand in to the bank"),
        "/office/orders",
    ),
    StaffBacklog(
        "refunds_to_approve",
        select(Refund.id).filter_by(status=RefundStatus.PREPARED),
        N_("Refunds to approve"),
        "/office/refunds",
        Role.APPROVER,
    ),
)
FOR_WORKERS = (
    Backlog("work", select(Work.id).where(Work.finished_at.is_(None))),
    Backlog("mails", select(Mail.id).filter_by(status=MailStatus.WAITING)),
    Backlog("outgoing_webhooks", select(Delivery.id).filter_by(status=DeliveryStatus.WAITING)),
    Backlog(
        "provider_notifications",
        select(Notification.id).where(
            Notification.status.in_((NotificationStatus.RECEIVED, NotificationStatus.FAILED))
        ),
    ),
    Backlog("bank_files", select(BankFile.id).where(BankFile.processed_at.is_(None))),
)
UNKNOWN_OUTCOMES = (
    Backlog("provider_call", select(RunLine.id).where(RunLine.result.in_(UNDECIDED)).filter_by(result=Result.UNKNOWN)),
    Backlog("bank_order", select(Order.id).filter_by(status=OrderStatus.UNKNOWN)),
)


def sizes(backlogs: Sequence[Backlog]) -> dict[str, int]:
    counts = (select(func.count()).select_from(backlog.rows.subquery()).scalar_subquery() for backlog in backlogs)
    return dict(zip((backlog.name for backlog in backlogs), db.session.execute(select(*counts)).one(), strict=True))


def open_tasks_by_kind() -> dict[str, int]:
    """The number of open tasks of each kind, starting with the kind that has waited longest."""
    kinds = select(Task.kind, func.count()).where(Task.closed_at.is_(None)).group_by(Task.kind)
    return dict(db.session.execute(kinds.order_by(func.min(Task.id))).all())
