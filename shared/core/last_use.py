"""Where and when the installation was last in use, so that a copy or a wrong clock can be noticed."""

import hashlib
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any

from sqlalchemy import select, table, update
from sqlalchemy.orm import Mapped

from shared.core import clock
from shared.core.db import Record, db, insert_rows, on_sqlite, transaction
from shared.core.settings import Settings, settings

LONGEST_SILENCE = timedelta(days=35)
_NOTED_EVERY = timedelta(hours=1)
# A row in one of these tables lets the installation reach the outside by itself. So does TALLYPORT_SMTP_URL.
_CONNECTIONS = ("providers", "ebics_accesses", "webhook_endpoints", "mail_settings")


class LastUse(Record):
    """Where and when the installation last ran, in one row. The place is empty until it can reach the outside."""

    __tablename__ = "whereabouts"

    base_url: Mapped[str | None]
    machine: Mapped[str | None]
    first_alive_at: Mapped[datetime | None]  # when a release that marks its payments first ran on these books
    alive_at: Mapped[datetime | None]

    @property
    def has_other_address(self) -> bool:
        """Whether this process runs under another address than the recorded one."""
        return self.base_url is not None and self.base_url.lower() != settings().known_as.lower()

    @property
    def has_other_machine(self) -> bool:
        return bool(self.machine and this_machine()) and self.machine != this_machine()


def last_use() -> LastUse:
    """Read the record of the last use afresh. If there is none, return an empty one without storing it."""
    return db.session.scalar(select(LastUse).execution_options(populate_existing=True)) or LastUse()


def this_machine() -> str | None:
    """Tells machines apart for SQLite. Many machines may share a PostgreSQL database, so there it is None."""
    return _machine_id() if on_sqlite() else None


@cache
def _machine_id() -> str | None:
    try:
        known = Path("/etc/machine-id").read_bytes().strip()
    except OSError:
        return None
    return hashlib.sha256(b"tallyport" + known).hexdigest()[:16] if known else None


def clock_has_jumped(known: LastUse) -> bool:
    return known.alive_at is not None and clock.now() > known.alive_at + LONGEST_SILENCE


def note_sign_of_life(*, at_work: bool = False) -> None:
    """Record that the installation is running, and under which address if none is recorded yet.

    A command that was started without the server's settings must not record the default address. So that address
    counts only when the process is `at_work`: it runs the schedules or collects money.
    """
    known, now, values = last_use(), clock.now(), dict[str, Any]()
    if known.has_other_address or known.has_other_machine:
        return  # In a copy, the last sign of life tells from when on its books are out of date.
    if known.alive_at is None:
        # Until there is a company, a wrong clock can do no harm.
        values |= {"first_alive_at": now, "alive_at": now} if _has_rows("entities") else {}
    elif abs(now - known.alive_at) > _NOTED_EVERY and not clock_has_jumped(known):
        values["alive_at"] = now
    has_settings = at_work or settings().smtp_url or settings().known_as != Settings.base_url
    if known.base_url is None and has_settings and _can_reach_outside():
        values |= _this_place()
    if values:
        _store(values)


def accept_place_and_time() -> None:
    """Record this address, this machine and this date as the right ones, after an administrator has confirmed them."""
    now, known = clock.now(), last_use()
    place = _this_place() if known.base_url or _can_reach_outside() else {}
    _store(place | {"alive_at": now, "first_alive_at": min(known.first_alive_at or now, now)})


def note_first_connection(events: list[dict[str, Any]]) -> None:
    """Record this address and machine when a provider, a bank access, a webhook or mail is first set up."""
    if any(event["record_type"] in _CONNECTIONS for event in events) and last_use().base_url is None:
        _store(_this_place())


def _this_place() -> dict[str, Any]:
    return {"base_url": settings().known_as, "machine": this_machine()}


def _can_reach_outside() -> bool:
    return bool(settings().smtp_url) or any(map(_has_rows, _CONNECTIONS))


def _has_rows(name: str) -> bool:
    return db.session.scalar(select(1).select_from(table(name)).limit(1)) is not None


def _store(values: dict[str, Any]) -> None:
    with transaction():
        insert_rows(LastUse, [{"id": 1}], skip_existing=True)
        db.session.execute(update(LastUse).values(**values).execution_options(synchronize_session=False))
