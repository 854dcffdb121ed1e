"""One log line for each HTTP call to a provider, and running totals of those calls for the metrics.

Calls are made outside transactions and often in threads without a database session. So each process counts in memory,
and adds its counts to the database now and then. Counts that a killed process had not stored are lost.
"""

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from email.utils import parsedate_to_datetime
from urllib.parse import urlsplit

from flask import current_app
from sqlalchemy import UniqueConstraint, update
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Mapped

from shared.core import clock
from shared.core.db import Record, db, insert_rows, transaction

log = logging.getLogger(__name__)

_STORED_EVERY = timedelta(seconds=10)
_LAST_STORED = "tallyport.calls_stored"

_lock = threading.Lock()
_calls: Counter[tuple[str, str]] = Counter()
_milliseconds: Counter[tuple[str, str]] = Counter()
# By provider: how far our clock was ahead of the time in its last answer.
clock_leads: dict[str, timedelta] = {}


class CallTotal(Record):
    __tablename__ = "provider_call_totals"
    __table_args__ = (UniqueConstraint("provider", "result"),)

    provider: Mapped[str]  # its kind, such as stripe
    result: Mapped[str]  # 2xx, 4xx, 429, 5xx or no_answer
    calls: Mapped[int]
    milliseconds: Mapped[int]


@dataclass
class Call:
    status: int | None = None
    date: str | None = None

    def answered(self, status: int, headers: Mapping[str, str]) -> None:
        self.status, self.date = status, headers.get("Date")


@contextmanager
def logged_call(provider: str, method: str, url: str) -> Iterator[Call]:
    """Log and count the call that is made inside. Unless `answered` is called, it counts as having had no answer."""
    call, started = Call(), time.monotonic()
    try:
        yield call
    finally:
        spent, status = round((time.monotonic() - started) * 1000), call.status
        result = "no_answer" if status is None else "429" if status == 429 else f"{status // 100}xx"
        level = logging.WARNING if result in ("no_answer", "5xx") else logging.INFO
        log.log(
            level, "%s %s %s: %s in %s ms", provider, method.upper(), urlsplit(url).path, status or "no answer", spent
        )
        with _lock:
            _calls[provider, result] += 1
            _milliseconds[provider, result] += spent
        with suppress(TypeError, ValueError):  # the header is missing or is no date
            clock_leads[provider] = clock.now() - parsedate_to_datetime(call.date or "")


def store_totals() -> None:
    """Add this process's counts to the database. If that fails, they wait for the next time."""
    with _lock:
        calls, milliseconds = _calls.copy(), _milliseconds.copy()
        _calls.clear()
        _milliseconds.clear()
    if not calls:
        return
    try:
        with transaction():
            for key in sorted(calls):
                row = dict(zip(("provider", "result"), key, strict=True))
                insert_rows(CallTotal, [{**row, "calls": 0, "milliseconds": 0}], skip_existing=True)
                added = {
                    "calls": CallTotal.calls + calls[key],
                    "milliseconds": CallTotal.milliseconds + milliseconds[key],
                }
                db.session.execute(update(CallTotal).filter_by(**row).values(added))
    except SQLAlchemyError:
        with _lock:
            _calls.update(calls)
            _milliseconds.update(milliseconds)


def store_totals_now_and_then() -> None:
    last: datetime | None = current_app.extensions.get(_LAST_STORED)
    if last is None or abs(clock.now() - last) > _STORED_EVERY:
        current_app.extensions[_LAST_STORED] = clock.now()
        store_totals()
