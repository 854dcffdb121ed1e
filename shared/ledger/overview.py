"""The figures of the home page."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from flask import current_app
from sqlalchemy import func, select

from shared.core import clock
from shared.core.db import db
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.payments import MOVED, Channel, Payment, PaymentType

WEEKS = 12
# The first day overdue of each band; None is "not yet overdue".
AGES = (None, 1, 31, 61, 91)

_KEY = "tallyport.overview"
_MANY_ROWS = 2000
_KEPT = timedelta(minutes=5)


@dataclass
class Figures:
    """Of one currency. Amounts are what customers owe or paid, as positive numbers."""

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
    renew_at: datetime = field(default_factory=lambda: clock.now() + _KEPT)


def overview(today: date, later: Callable[[Callable[[], object]], object]) -> Overview:
    """Fresh while there is little to add up. With more it is kept, and once stale, `later` has it added up anew."""
    kept: Overview | None = current_app.extensions.get(_KEY)
    if kept is None or kept.today != today:
        return _renewed(today)
    if clock.now() > kept.renew_at:
        kept.renew_at = clock.now() + _KEPT
        later(lambda: _renewed(today))
    return kept


def _renewed(today: date) -> Overview:
    made, rows = _added_up(today)
    current_app.extensions[_KEY] = made if rows > _MANY_ROWS else None
    return made


def _added_up(today: date) -> tuple[Overview, int]:
    figures: dict[str, Figures] = defaultdict(Figures)
    rows = 0
    unpaid, expected = func.sum(Entry.open_amount - Entry.assigned_amount), func.sum(Entry.expected_amount)
    owed = select(Entry.currency, Entry.due_date, unpaid, expected, func.count()).filter_by(
        status=EntryStatus.OPEN, type=EntryType.DEBIT
    )
    for currency, due, amount, under_way, count in db.session.execute(owed.group_by(Entry.currency, Entry.due_date)):
        days = (today - due).days if due else 0
        figures[currency].by_age[max((age for age in AGES if age and age <= days), default=None)] += int(amount)
        figures[currency].under_way += int(under_way)
        rows += count
    mondays = [today - timedelta(today.weekday(), weeks=back) for back in reversed(range(WEEKS))]
    groups = (Payment.currency, Payment.date, Payment.channel)
    received = select(*groups, func.sum(Payment.initial_amount), func.count()).group_by(*groups)
    recent = (Payment.date.between(mondays[0], today), Payment.status.in_(MOVED), Payment.type == PaymentType.PAYMENT)
    for currency, day, channel, amount, count in db.session.execute(received.where(*recent)):
        figures[currency].collected[day - timedelta(day.weekday()), channel] -= int(amount)
        rows += count
    return Overview(today, clock.now(), mondays, dict(sorted(figures.items(), key=lambda pair: -pair[1].open))), rows
