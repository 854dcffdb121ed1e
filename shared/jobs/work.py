"""Background work. Each piece is a row, done by whoever holds its lock and done again if that process is killed."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any

from flask_babel import force_locale
from sqlalchemy import Index, update
from sqlalchemy.orm import Mapped, mapped_column

from shared.access.users import Role
from shared.core import clock
from shared.core.actors import Actor, acting_as, current_actor
from shared.core.columns import only
from shared.core.db import Record, db, get, in_transaction, transaction
from shared.core.errors import NotFound, Refusal
from shared.core.i18n import N_, _, current_locale
from shared.core.outages import outage_behind
from shared.core.process_locks import holding
from shared.core.tasks import TaskKind

log = logging.getLogger(__name__)

Progress = Callable[[int, int], None]

MOST_STARTS = 5  # work that keeps killing its process is given up
MOST_PROBLEMS = 200

SET_ASIDE = TaskKind(
    "work_set_aside",
    N_("Background work was set aside"),
    N_("“%(cause)s” was interrupted five times and was given up. It may need more memory than the machine has."),
    N_("Show"),
    dismissible=True,
)

HANDLERS: dict[str, "Handler"] = {}
_performed: ContextVar[int] = ContextVar("work")


class WorkStatus(StrEnum):
    WAITING = N_("Waiting")
    RUNNING = N_("Running")
    DONE = N_("Done")
    FAILED = N_("Failed")


class Work(Record):
    __tablename__ = "work"
    __table_args__ = (Index("ix_work_unfinished", "id", **only("finished_at IS NULL")),)

    handler: Mapped[str]
    arguments: Mapped[dict[str, Any]] = mapped_column(deferred=True)
    status: Mapped[WorkStatus] = mapped_column(default=WorkStatus.WAITING)
    actor: Mapped[str]
    locale: Mapped[str]
    starts: Mapped[int] = mapped_column(default=0)
    done: Mapped[int] = mapped_column(default=0)
    total: Mapped[int] = mapped_column(default=0)
    message: Mapped[str | None]
    problems: Mapped[list[Any] | None] = mapped_column()
    bookmark: Mapped[dict[str, Any] | None] = mapped_column()  # see `bookmarked`
    file_name: Mapped[str | None]  # of what it has made for download
    next_url: Mapped[str | None]  # where the user goes on once it is done
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    finished_at: Mapped[datetime | None]

    @property
    def title(self) -> str:
        return _(HANDLERS[self.handler].title) if self.handler in HANDLERS else self.handler

    def is_visible_to(self, actor: Actor, has_role: Callable[[Role], bool]) -> bool:
        if (handler := HANDLERS.get(self.handler)) is None:
            return False
        return handler.private_to is None or (self.actor == str(actor) and has_role(handler.private_to))


def visible_work(work_id: int, has_role: Callable[[Role], bool]) -> Work:
    """Return a piece of work if the present actor may see it. Another user's private work raises NotFound."""
    work = get(Work, work_id)
    if not work.is_visible_to(current_actor(), has_role):
        raise NotFound(_("This record does not exist."))
    return work


@dataclass(frozen=True)
class Summary:
    """What became of a piece of work, for the person who asked for it."""

    message: str = ""
    problems: Sequence[str] = ()
    file_name: str | None = None


class Handler:
    """A kind of work, done by `do(progress, **arguments)`.

    `do` owns its transactions, and must be safe to run again after a kill. With `private_to`, only the user who asked
    sees the work, and only while they have that role.
    """

    def __init__(
        self, name: str, title: str, do: Callable[..., Summary | None], private_to: Role | None = None
    ) -> None:
        self.name, self.title, self.do, self.private_to = name, title, do, private_to
        HANDLERS[name] = self

    def enqueue(self, next_url: str | None = None, **arguments: Any) -> int:
        """Store the work, in the current transaction if there is one, and return its id. `dispatch.start` starts it."""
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


class _Overtaken(Exception):
    """Another process has gone on with the work, after this one lost its lock."""


def current_work_id() -> int:
    return _performed.get()


def current_work() -> Work:
    return db.session.get_one(Work, current_work_id(), populate_existing=True)


@contextmanager
def bookmarked(done: int, reached: int, total: int) -> Iterator[Work]:
    """Run one step of the present work in a transaction that also records the progress, so it is never done twice."""
    with transaction():
        work = get(Work, current_work_id(), lock=True)
        if work.done != done or work.finished_at:
            raise _Overtaken
        yield work
        work.done, work.total = reached, total


def lock_name(work_id: int) -> str:
    return f"work-{work_id}"


def perform(work_id: int) -> bool:
    """Do a piece of work, unless another thread or process is doing it. Returns whether it is finished."""
    with holding(lock_name(work_id)) as ours:
        if not ours:
            return False
        with transaction():
            work = db.session.get(Work, work_id)
            if work is None or work.finished_at:
                return True
            work.status, work.starts = WorkStatus.RUNNING, work.starts + 1
        kind, _colon, name = work.actor.partition(":")
        token = _performed.set(work_id)
        try:
            with acting_as(Actor(kind, name)), force_locale(work.locale):
                status, summary = _attempt(work)
        except _Overtaken:
            return False
        finally:
            _performed.reset(token)
        # Empty results are left out, so that they do not overwrite what the work has noted on its way.
        found = {"problems": list(summary.problems[:MOST_PROBLEMS]), "file_name": summary.file_name}
        results = {name: value for name, value in found.items() if value}
        _note(work_id, status=status, message=summary.message, finished_at=clock.now(), **results)
        return True


def _attempt(work: Work) -> tuple[WorkStatus, Summary]:
    work_id, name = work.id, work.handler
    if work.starts > MOST_STARTS:
        with transaction():
            SET_ASIDE.open(work, cause=HANDLERS[name].title if name in HANDLERS else name)
        return WorkStatus.FAILED, Summary(_("It was interrupted too often. The log has the details."))
    try:
        return WorkStatus.DONE, HANDLERS[name].do(_reporter(work_id), **work.arguments) or Summary()
    except Refusal as refusal:
        return WorkStatus.FAILED, Summary(str(refusal))
    except _Overtaken:
        raise
    except Exception as error:
        log.exception("Work %s (%s) failed", work_id, name)
        cause = outage_behind(error) or N_("Something went wrong on our side. The log has the details.")
        return WorkStatus.FAILED, Summary(_(cause))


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
