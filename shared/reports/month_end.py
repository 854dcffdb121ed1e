"""What should be in order before a month is handed over to the accountant.

None of it blocks a hand-over: whatever turns up afterwards is posted on the first open day.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from enum import StrEnum
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import Select, case, func, select

from shared.accounting.records import closed_until
from shared.banking.sepa.orders import Order, OrderStatus
from shared.banking.sepa.target import last_open_day
from shared.banking.statements.gaps import GAP
from shared.banking.statements.records import UNDECIDED, Statement, StatementItem
from shared.collection.inbox import Notification, NotificationStatus
from shared.core.columns import among
from shared.core.db import Record, db
from shared.core.i18n import N_, _, ngettext
from shared.core.pause import current_pauses
from shared.core.stored_texts import format_day
from shared.core.tasks import Task
from shared.ledger.entities import BankAccount, BusinessEntity
from shared.ledger.payments import UNDER_WAY, Payment
from shared.ledger.refunds import Refund, RefundStatus
from shared.payouts.overview import untied
from shared.reports.scope import month_end, previous_month_end

_NAMED = 10  # records of one kind that are named one by one
# A statement vouches for the days up to its closing balance, also if nothing was booked on the last of them.
_REACH = func.max(
    case((Statement.closing_date > Statement.last_date, Statement.closing_date), else_=Statement.last_date)
)


class Topic(StrEnum):
    STATEMENTS = "statements"
    MATCHING = "matching"
    PAYOUTS = "payouts"
    OUTCOMES = "outcomes"

    @property
    def heading(self) -> str:
        return _(_TITLES[self])


_TITLES = {
    Topic.STATEMENTS: N_("The bank statements are complete"),
    Topic.MATCHING: N_("Every bank item is matched"),
    Topic.PAYOUTS: N_("The providers' payouts are tied up"),
    Topic.OUTCOMES: N_("No outcome is unknown"),
}


@dataclass(frozen=True)
class OpenPoint:
    """Something that is not in order, with the record or the list (`place` and its filters) on which it is mended."""

    topic: Topic
    sentence: str
    record: Record | None = None
    place: str | None = None
    filters: dict[str, Any] = field(default_factory=dict)


def month_to_close(entity: BusinessEntity) -> date:
    """The last day of the month after the last hand-over, or else of the last month. It is never in the future."""
    last_month, closed = previous_month_end(entity.today), closed_until().get(entity.id)
    return min(month_end(closed + timedelta(1)), last_month) if closed else last_month


def open_points(entity: BusinessEntity, last_day: date) -> list[OpenPoint]:
    """All that is not in order up to and including a day."""
    return [
        *(point for account in entity.bank_accounts if account.active for point in _statements(account, last_day)),
        *_matching(entity, last_day),
        *_payouts(entity, last_day),
        *_outcomes(entity, last_day),
    ]


def _statements(account: BankAccount, last_day: date) -> Iterator[OpenPoint]:
    name = account.iban
    own = select(Statement).filter_by(bank_account_id=account.id)
    reach = db.session.scalar(own.with_only_columns(_REACH))
    if reach is None:
        yield OpenPoint(
            Topic.STATEMENTS, _("No statement of %(iban)s was imported.", iban=name), place="import_statement"
        )
    elif reach < last_open_day(last_day):
        sentence = _(
            "The statements of %(iban)s end on %(day)s. Import the later ones, unless nothing was booked since.",
            iban=name,
            day=format_day(reach),
        )
        yield OpenPoint(Topic.STATEMENTS, sentence, place="import_statement")
    # A gap between statements counts unless a user has dismissed its task. The gap before the first statement after
    # `last_day` can count too, because it may begin within the period.
    following = own.with_only_columns(func.min(Statement.first_date)).where(Statement.first_date > last_day)
    covered = db.session.scalar(own.with_only_columns(_REACH).where(Statement.first_date <= last_day))
    until = last_day if covered and covered >= last_open_day(last_day) else db.session.scalar(following) or last_day
    gaps = select(Task.record_id).filter_by(kind=GAP.name, record_type=Statement.__tablename__, closed_at=None)
    for statement in _first(own.where(Statement.id.in_(gaps), Statement.first_date <= until).order_by(Statement.id)):
        sentence = _(
            "Statements of %(iban)s are missing before %(day)s.", iban=name, day=format_day(statement.first_date)
        )
        yield OpenPoint(Topic.STATEMENTS, sentence, statement)
    unfinished = own.where(Statement.stored_lines < Statement.lines, Statement.first_date <= last_day)
    for statement in _first(unfinished.order_by(Statement.id)):
        yield OpenPoint(
            Topic.STATEMENTS, _("A statement of %(iban)s is not imported in full yet.", iban=name), statement
        )


def _matching(entity: BusinessEntity, last_day: date) -> Iterator[OpenPoint]:
    items = select(func.count()).where(among(StatementItem.status, UNDECIDED), StatementItem.entity_id == entity.id)
    if count := db.session.scalar(items.where(StatementItem.booking_date <= last_day)):
        sentence = ngettext("%(num)s bank item waits to be matched.", "%(num)s bank items wait to be matched.", count)
        yield OpenPoint(Topic.MATCHING, sentence, place="reconciliation")


def _payouts(entity: BusinessEntity, last_day: date) -> Iterator[OpenPoint]:
    found = untied(entity.id, last_day)
    for provider in found.unread:
        sentence = _("The fees and payouts of %(name)s have not been read up to this day.", name=provider.name)
        yield OpenPoint(Topic.PAYOUTS, sentence, place="payouts")
    if found.lines:
        sentence = ngettext(
            "%(num)s line of a provider's balance is not tied to the books.",
            "%(num)s lines of providers' balances are not tied to the books.",
            found.lines,
        )
        yield OpenPoint(Topic.PAYOUTS, sentence, place="balance_lines", filters={"status": "Open", "until": last_day})
    for payout in found.payouts[:_NAMED]:
        facts = {"name": payout.provider.name, "day": format_day(payout.date)}
        yield OpenPoint(Topic.PAYOUTS, _("The payout of %(name)s of %(day)s is not tied up.", **facts), payout)
    for item in found.items[:_NAMED]:
        sentence = _("No payout is known for the provider's transfer of %(day)s.", day=format_day(item.booking_date))
        yield OpenPoint(Topic.PAYOUTS, sentence, item)
    if more := max(0, len(found.payouts) - _NAMED) + max(0, len(found.items) - _NAMED):
        yield OpenPoint(Topic.PAYOUTS, _("%(count)s more like this", count=more), place="payouts")


def _outcomes(entity: BusinessEntity, last_day: date) -> Iterator[OpenPoint]:
    end = datetime.combine(last_day + timedelta(1), time(), ZoneInfo(entity.timezone))
    if current_pauses():
        yield OpenPoint(Topic.OUTCOMES, _("Tallyport is paused, so its books may be incomplete."), place="pauses")
    charges = (
        select(Payment).filter_by(entity_id=entity.id, outcome_unknown=True).where(among(Payment.status, UNDER_WAY))
    )
    refunds = select(Refund).filter_by(status=RefundStatus.PENDING, outcome_unknown=True).join(Refund.payment)
    orders = select(Order).filter_by(entity_id=entity.id, status=OrderStatus.UNKNOWN)
    for sentence, query in (
        (
            _("It is not known whether a charge went through."),
            charges.where(Payment.date <= last_day).order_by(Payment.id),
        ),
        (
            _("It is not known whether a refund went through."),
            refunds.where(Payment.entity_id == entity.id, Refund.created_at < end).order_by(Refund.id),
        ),
        (_("It is not known whether the bank got an order."), orders.where(Order.created_at < end).order_by(Order.id)),
    ):
        for record in _first(query):
            yield OpenPoint(Topic.OUTCOMES, sentence, record)
    waiting = among(Notification.status, (NotificationStatus.RECEIVED, NotificationStatus.FAILED))
    if count := db.session.scalar(select(func.count()).where(waiting, Notification.received_at < end)):
        sentence = ngettext(
            "%(num)s notification from a provider is not booked yet.",
            "%(num)s notifications from providers are not booked yet.",
            count,
        )
        yield OpenPoint(Topic.OUTCOMES, sentence, place="notifications", filters={"until": last_day})


def _first(query: Select[Any]) -> list[Any]:
    return list(db.session.scalars(query.limit(_NAMED)))
