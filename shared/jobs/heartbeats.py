"""When a worker was last alive and when the last backup was made, for whoever watches the installation."""

from datetime import datetime, timedelta
from enum import StrEnum

from sqlalchemy import select, update
from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.db import Record, db, insert_rows, transaction

WORKER_SILENCE = timedelta(minutes=5)  # after this long without a beat, no worker counts as running
_WORKER_BEATS_EVERY = timedelta(seconds=30)


class Source(StrEnum):
    WORKER = "worker"
    BACKUP = "backup"


class Heartbeat(Record):
    __tablename__ = "heartbeats"
    # Backups leave this table out, because a restored installation has no worker and no backup of its own yet.
    __table_args__ = ({"info": {"left_out_of_backups": True}},)

    source: Mapped[Source] = mapped_column(unique=True)
    at: Mapped[datetime]


def last_beat(source: Source) -> datetime | None:
    return db.session.scalar(select(Heartbeat.at).filter_by(source=source))


def beat(source: Source) -> None:
    now = clock.now()
    with transaction():
        insert_rows(Heartbeat, [{"source": source, "at": now}], skip_existing=True)
        db.session.execute(update(Heartbeat).filter_by(source=source).values(at=now))


def note_worker() -> None:
    """Record that this process runs the schedules, unless a worker has just done so."""
    if not _beat_within(_WORKER_BEATS_EVERY):
        beat(Source.WORKER)


def worker_is_alive() -> bool:
    return _beat_within(WORKER_SILENCE)


def _beat_within(span: timedelta) -> bool:
    # A beat far in the future was written while the clock was wrong, and says nothing about now.
    last = last_beat(Source.WORKER)
    return last is not None and abs(clock.now() - last) < span
