"""Background work. A piece of work is a row; whoever holds its lock does it, and one that was killed is done again."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any

from flask_babel import force_locale
from sqlalchemy import Index, update
from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.actors import Actor, acting_as, current_actor
from shared.core.columns import only
from shared.core.db import Record, db, in_transaction, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _, current_locale
from shared.core.presence import holding

log = logging.getLogger(__name__)

Progress = Callable[[int, int], None]

MOST_STARTS = 5  # work that keeps killing its process is given up
MOST_PROBLEMS = 200

HANDLERS: dict[str, "Handler"] = {}


class WorkStatus(StrEnum):
    WAITING = N_("Waiting")
    RUNNING = N_("Running")
    DONE = N_("Done")
    FAILED = N_("Failed")


class Work(Record):
    __tablename__ = "work"
    __table_args__ = (Index("ix_work_unfinished", "id", **only("finished_at IS NULL")),)

    handler: Mapped[str]
    arguments: Mapped[dict[str, Any]] = mapped_column()
    status: Mapped[WorkStatus] = mapped_column(default=WorkStatus.WAITING)
    actor: Mapped[str]
    locale: Mapped[str]
    starts: Mapped[int] = mapped_column(default=0)
    done: Mapped[int] = mapped_column(default=0)
    total: Mapped[int] = mapped_column(default=0)
    message: Mapped[str | None]
    problems: Mapped[list[Any] | None] = mapped_column()
    next_url: Mapped[str | None]  # where the user goes on once it is done
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    finished_at: Mapped[datetime | None]

    @property
    def title(self) -> str:
        return _(HANDLERS[self.handler].title) if self.handler in HANDLERS else self.handler


@dataclass(frozen=True)
class Summary:
    """What became of a piece of work, for the person who asked for it."""

    message: str = ""
    problems: Sequence[str] = ()


class Handler:
    """A kind of work: do(progress, **arguments). It owns its transactions, and is safe to do again after a kill."""

    def __init__(self, name: str, title: str, do: Callable[..., Summary | None]) -> None:
        self.name, self.title, self.do = name, title, do
        HANDLERS[name] = self

    def enqueue(self, next_url: str | None = None, **arguments: Any) -> int:
        """Write the work down, in the current transaction if there is one. `dispatch.start` then hurries it."""
        work = Work(
            handler=self.name,
            arguments=arguments,
            actor=str(current_actor()),
            locale=current_locale().language,
            next_url=next_url,
        )
        with transaction():
            db.session.add(work)
            db.session.flush()
        return work.id


def lock_name(work_id: int) -> str:
    return f"work-{work_id}"


def perform(work_id: int) -> bool:
    """Do the work, unless someone else is at it. Returns whether it is finished."""
    with holding(lock_name(work_id)) as ours:
        if not ours:
            return False
        with transaction():
            work = db.session.get(Work, work_id)
            if work is None or work.finished_at:
                return True
            work.status, work.starts = WorkStatus.RUNNING, work.starts + 1
        kind, _colon, name = work.actor.partition(":")
        with acting_as(Actor(kind, name)), force_locale(work.locale):
            status, summary = _attempt(work)
        problems = list(summary.problems[:MOST_PROBLEMS]) or None
        _note(work_id, status=status, message=summary.message, problems=problems, finished_at=clock.now())
        return True


def _attempt(work: Work) -> tuple[WorkStatus, Summary]:
    work_id, name = work.id, work.handler
    if work.starts > MOST_STARTS:
        return WorkStatus.FAILED, Summary(_("It was interrupted too often. The log has the details."))
    try:
        return WorkStatus.DONE, HANDLERS[name].do(_reporter(work_id), **work.arguments) or Summary()
    except Refusal as refusal:
        return WorkStatus.FAILED, Summary(str(refusal))
    except Exception:
        log.exception("Work %s (%s) failed", work_id, name)
        return WorkStatus.FAILED, Summary(_("Something went wrong on our side. The log has the details."))


def _reporter(work_id: int) -> Progress:
    reported = time.monotonic()

    def report(done: int, total: int) -> None:
        nonlocal reported
        if time.monotonic() > reported + 0.5 and not in_transaction():
            _note(work_id, done=done, total=total)
            reported = time.monotonic()

    return report


def _note(work_id: int, **values: Any) -> None:
    with transaction():
        db.session.execute(update(Work).where(Work.id == work_id).values(**values))
