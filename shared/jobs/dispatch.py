"""Getting work to whoever does it: a thread of this process or, with a broker, a Celery worker.

The work itself is a row in the database, and a message only makes it start sooner. So a lost message or a broker that
is down only causes a delay.
"""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import TypeVar

from flask import current_app
from sqlalchemy import select

from shared.core.actors import acting_as, current_actor
from shared.core.db import db, release
from shared.core.process_locks import is_held
from shared.core.settings import settings
from shared.jobs.work import Work, lock_name, perform

T = TypeVar("T")

_REMIND_SECONDS = 5.0
_POLL_SECONDS = 0.1


def in_thread(call: Callable[[], T]) -> Future[T]:
    """Call this in a thread with a database session of its own, in the present actor's name."""
    context, actor, result = current_app.app_context(), current_actor(), Future[T]()

    def run() -> None:
        try:
            with context, acting_as(actor):
                value = call()
        except BaseException as error:
            result.set_exception(error)
        else:
            result.set_result(value)

    threading.Thread(target=run, daemon=True).start()
    return result


def has_workers() -> bool:
    return settings().broker_url is not None


def start(work_id: int) -> None:
    """Start work that has been committed, without waiting for it to finish."""
    _started()[work_id] = time.monotonic()
    if has_workers():
        from shared.jobs import broker

        broker.send(work_id)
    else:
        in_thread(lambda: perform(work_id))


def sweep() -> None:
    """Restart unfinished work that nobody is doing, because its process was killed or its message was lost."""
    unfinished = db.session.scalars(select(Work.id).where(Work.finished_at.is_(None)).order_by(Work.id)).all()
    release()
    started = _started()
    for work_id in list(started.keys() - set(unfinished)):
        del started[work_id]
    for work_id in unfinished:
        if started.get(work_id, -_REMIND_SECONDS) + _REMIND_SECONDS < time.monotonic() and not is_held(
            lock_name(work_id)
        ):
            start(work_id)


def wait_for(work_ids: Sequence[int], seconds: float) -> bool:
    """Wait up to `seconds` for this work to finish, and return whether all of it did."""
    deadline = time.monotonic() + seconds
    while _unfinished(work_ids):
        if time.monotonic() > deadline:
            return False
        time.sleep(_POLL_SECONDS / 4)
    return True


def share(work_ids: Sequence[int], meanwhile: Callable[[], None] = lambda: None) -> None:
    """Hand work to the workers and return when it is done. Work that no worker takes up is done in this process."""
    for work_id in work_ids:
        start(work_id)
    helping: Future[bool] | None = None
    while not wait_for(work_ids, 1.0):
        meanwhile()
        if helping is None or helping.done():
            idle = next((key for key in reversed(_unfinished(work_ids)) if not is_held(lock_name(key))), None)
            helping = in_thread(lambda key=idle: perform(key)) if idle else None  # type: ignore[misc]


def _unfinished(work_ids: Sequence[int]) -> Sequence[int]:
    found = db.session.scalars(select(Work.id).where(Work.id.in_(work_ids), Work.finished_at.is_(None))).all()
    release()
    return found


def _started() -> dict[int, float]:
    started: dict[int, float] = current_app.extensions.setdefault("tallyport.started_work", {})
    return started
