"""What has been sent so far: the level of each entry, and when a customer may next be reminded."""

from collections.abc import Collection
from datetime import date, timedelta
from typing import Any, NamedTuple

from sqlalchemy import func, or_, select

from shared.core.db import db
from shared.dunning.records import APPROVED, IS_SENT, Reminder, ReminderLine

QUIET = timedelta(7)  # between two reminders to one customer, whatever their entity and currency


class Level(NamedTuple):
    """The last step that an entry has taken, and the reminder with which it did."""

    number: int
    reminder_id: int
    day: date
    deadline: date


def levels(*conditions: Any) -> dict[int, Level]:
    """Return the levels by entry id, from the sent reminders or their lines that meet the conditions."""
    query = select(ReminderLine.entry_id, ReminderLine.level, Reminder.id, Reminder.date, Reminder.deadline)
    query = query.join(Reminder, Reminder.id == ReminderLine.reminder_id).where(IS_SENT, ReminderLine.raised)
    rows = db.session.execute(query.where(*conditions).order_by(ReminderLine.level))
    return {key: Level(number, reminder_id, day, deadline) for key, number, reminder_id, day, deadline in rows}


def quiet_until(account_ids: Collection[int], today: date) -> dict[int, date]:
    """Return the first day for another reminder, for those of these customers who have had one lately."""
    query = select(Reminder.account_id, func.max(Reminder.left_on)).group_by(Reminder.account_id)
    query = query.where(Reminder.account_id.in_(account_ids), Reminder.left_on > today - QUIET)
    return {account_id: day + QUIET for account_id, day in db.session.execute(query) if day}


def skipped_until(entity_id: int, account_ids: Collection[int], today: date) -> dict[tuple[int, str], date]:
    """Return the first day for another draft, by account and currency, where a user has skipped one."""
    query = select(Reminder.account_id, Reminder.currency, Reminder.skipped_until).filter_by(entity_id=entity_id)
    query = query.where(Reminder.account_id.in_(account_ids), Reminder.skipped_until > today)
    return {(key, currency): day for key, currency, day in db.session.execute(query.order_by(Reminder.id)) if day}


def has_another_on_its_way(reminder: Reminder, today: date) -> bool:
    """Tell whether the customer has just had, or is about to get, a reminder other than this one."""
    others = select(Reminder.id).where(Reminder.account_id == reminder.account_id, Reminder.id != reminder.id)

    return db.session.scalar(others.where(or_(APPROVED, Reminder.left_on > today - QUIET)).limit(1)) is not None


def last_sent(account_id: int) -> Reminder | None:
    query = select(Reminder).where(Reminder.account_id == account_id, IS_SENT)
    return db.session.scalar(query.order_by(Reminder.date.desc(), Reminder.id.desc()).limit(1))


def last_day_reminded(reminder: Reminder) -> date | None:
    """The day of the customer's last reminder from the same entity and in the same currency."""
    alike = {"account_id": reminder.account_id, "entity_id": reminder.entity_id, "currency": reminder.currency}
    return db.session.scalar(select(func.max(Reminder.date)).filter_by(**alike).where(IS_SENT))
