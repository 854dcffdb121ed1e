"""The days on which TARGET settles euro payments."""

from datetime import date, timedelta
from functools import cache


def _easter(year: int) -> date:
    """Return Easter Sunday of a year in the Gregorian calendar."""
    century, golden = year // 100, year % 19
    moon = (19 * golden + century - century // 4 - (8 * century + 13) // 25 + 15) % 30
    moon -= moon == 29 or (moon == 28 and golden > 10)
    full_moon = date(year, 3, 21) + timedelta(moon)
    return full_moon + timedelta(7 - full_moon.isoweekday() % 7)


@cache
def _holidays(year: int) -> frozenset[date]:
    fixed = (date(year, month, day) for month, day in ((1, 1), (5, 1), (12, 25), (12, 26)))
    return frozenset((*fixed, _easter(year) - timedelta(2), _easter(year) + timedelta(1)))


def first_open_day(day: date) -> date:
    while day.weekday() > 4 or day in _holidays(day.year):
        day += timedelta(1)
    return day


def last_open_day(day: date) -> date:
    while first_open_day(day) != day:
        day -= timedelta(1)
    return day


def open_days_later(day: date, count: int) -> date:
    for _step in range(count):
        day = first_open_day(day + timedelta(1))
    return day
