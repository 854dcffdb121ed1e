"""The one source of the time, so that a test can live through a year."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

_sources: list[Callable[[], datetime]] = [lambda: datetime.now(UTC)]


def now() -> datetime:
    return _sources[-1]()


def today(timezone: str) -> date:
    return now().astimezone(ZoneInfo(timezone)).date()


@contextmanager
def using(source: Callable[[], datetime]) -> Iterator[None]:
    """Take the time from `source`, in every thread of this process."""
    _sources.append(source)
    try:
        yield
    finally:
        _sources.pop()
