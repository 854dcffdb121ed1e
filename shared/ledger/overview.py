"""The figures of the home page."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any

from sqlalchemy import func, select

from shared.core import clock
from shared.core.db import db
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.payments import MOVED, Channel, Payment, PaymentType

WEEKS = 12
# The first day overdue of each band; None is "not yet overdue".
AGES = (None, 1, 31, 61, 91)

# What is owed and what was received, by day. Plain values, so that they can be kept and shown on a later day.
DailySums = dict[str, list[list[Any]]]


@dataclass
class Figures:
    """The home page's figures in one currency. Amounts are what customers owe or paid, as positive numbers."""

    under_way: int = 0
    by_age: Counter[int | None] = field(default_factory=Counter)
    collected: Counter[tuple[date, Channel]] = field(default_factory=Counter)  # by Monday and channel

    @property
    def open(self) -> int:
        return self.by_age.total()

    @property
    def overdue(self) -> int:
        return self.open - self.by_age[None]


@dataclass
class Overview:
    today: date
    as_of: datetime
    mondays: list[date]
    by_currency: dict[str, Figures]


def _recent() -> Any:
    return Payment.date >= clock.now().date() - timedelta(days=1, weeks=WEEKS)


def takes_more_rows_than(count: int) -> bool:
    """Whether `daily_sums` would read more than `count` entries or payments. This check reads at most that many."""
    sources = (select(Entry.due_date).filter_by(status=EntryStatus.OPEN), select(Payment.date).where(_recent()))
    return any(db.session.execute(rows.offset(count).limit(1)).first() for rows in sources)


def daily_sums() -> DailySums:
    unpaid, expected = func.sum(Entry.open_amount - Entry.assigned_amount), func.sum(Entry.expected_amount)
    owed = select(Entry.currency, Entry.due_date, unpaid, expected).group_by(Entry.currency, Entry.due_date)
    groups = (Payment.currency, Payment.date, Payment.channel)
    received = select(*groups, func.sum(Payment.initial_amount)).group_by(*groups)
    owed = owed.filter_by(status=EntryStatus.OPEN, type=EntryType.DEBIT)
    received = received.where(_recent(), Payment.status.in_(MOVED), Payment.type == PaymentType.PAYMENT)
    return {
        "owed": [
            [currency, due and due.isoformat(), int(amount), int(under_way)]
            for currency, due, amount, under_way in db.session.execute(owed)
        ],
        "received": [
            [currency, day.isoformat(), channel.value, -int(amount)]
            for currency, day, channel, amount in db.session.execute(received)
        ],
    }


def overview(sums: DailySums, as_of: datetime, today: date) -> Overview:
    figures: dict[str, Figures] = defaultdict(Figures)
    for currency, due, amount, under_way in sums["owed"]:
        days = (today - date.fromisoformat(due)).days if due else 0
        figures[currency].by_age[max((age for age in AGES if age and age <= days), default=None)] += amount
        figures[currency].under_way += under_way
    mondays = [today - timedelta(today.weekday(), weeks=back) for back in reversed(range(WEEKS))]
    for currency, received_on, channel, amount in sums["received"]:
        if mondays[0] <= (day := date.fromisoformat(received_on)) <= today:
            figures[currency].collected[day - timedelta(day.weekday()), Channel(channel)] += amount
    return Overview(today, as_of, mondays, dict(sorted(figures.items(), key=lambda pair: -pair[1].open)))
