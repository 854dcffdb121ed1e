"""The arithmetic of interest on late payments. Nothing here reads the database.

Interest runs on actual days over 365 or 366, from the first day of default through the day of payment. It is never
charged on interest, and is rounded once, half up.
"""

import calendar
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from math import floor
from typing import Any, Self

DAY = timedelta(1)


@dataclass(frozen=True, slots=True)
class Rate:
    """A yearly rate in hundredths of a percent. Without a last day it holds until another begins."""

    first_day: date
    last_day: date | None
    basis_points: int | None  # None: no interest is charged


@dataclass(frozen=True, slots=True)
class Owed:
    """An amount that bears interest from `first_day`, with the day and size of each payment on it."""

    size: int
    first_day: date
    payments: Sequence[tuple[date, int]] = ()

    def bearing_on(self, day: date) -> int:
        paid = sum(size for paid_on, size in self.payments if paid_on < day)
        return max(0, self.size - paid) if day >= self.first_day else 0


@dataclass(frozen=True, slots=True)
class Period:
    """Days of one year on which the unpaid amount and the rate were the same."""

    first_day: date
    last_day: date
    unpaid: int
    basis_points: int

    @property
    def days(self) -> int:
        return (self.last_day - self.first_day).days + 1

    @property
    def days_of_year(self) -> int:
        return 365 + calendar.isleap(self.first_day.year)

    @property
    def interest(self) -> Fraction:
        """In minor units, not rounded."""
        return Fraction(self.unpaid * self.basis_points * self.days, 10_000 * self.days_of_year)

    def stored(self) -> list[Any]:
        return [self.first_day.isoformat(), self.last_day.isoformat(), self.unpaid, self.basis_points]

    @classmethod
    def restored(cls, stored: list[Any]) -> Self:
        return cls(date.fromisoformat(stored[0]), date.fromisoformat(stored[1]), stored[2], stored[3])


def rate_on(rates: Sequence[Rate], day: date) -> int | None:
    rate = max((rate for rate in rates if rate.first_day <= day), key=lambda rate: rate.first_day, default=None)
    return rate.basis_points if rate and day <= (rate.last_day or day) else None


def periods_of(debts: Sequence[Owed], rates: Sequence[Rate], through: date) -> list[Period]:
    """The lines of the calculation up to and including a day. A day without a known rate bears no interest."""
    start, end = min((debt.first_day for debt in debts), default=through + DAY), through + DAY
    changes = {debt.first_day for debt in debts} | {day + DAY for debt in debts for day, _size in debt.payments}
    changes |= {rate.first_day for rate in rates}
    changes |= {rate.last_day + DAY for rate in rates if rate.last_day and rate.last_day < through}
    changes |= {date(year, 1, 1) for year in range(start.year, through.year + 1)}
    periods: list[Period] = []
    for first, following in pairwise(sorted({day for day in changes if start <= day < end} | {end})):
        unpaid, rate = sum(debt.bearing_on(first) for debt in debts), rate_on(rates, first)
        if not unpaid or not rate:
            continue
        last = periods[-1] if periods else None
        goes_on = last and (last.last_day + DAY, last.first_day.year) == (first, first.year)
        if last and goes_on and (last.unpaid, last.basis_points) == (unpaid, rate):
            periods[-1] = replace(last, last_day=following - DAY)
        else:
            periods.append(Period(first, following - DAY, unpaid, rate))
    return periods


def total_of(periods: Sequence[Period]) -> int:
    return half_up(sum((period.interest for period in periods), Fraction(0)))


def half_up(exact: Fraction) -> int:
    return floor(exact + Fraction(1, 2))


def percent(basis_points: int) -> Decimal:
    return Decimal(basis_points).scaleb(-2)
