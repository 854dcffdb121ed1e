"""The clock that drives the jobs. Any number of processes may run one."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler
from flask import current_app

from shared.core.call_log import store_totals_now_and_then
from shared.jobs import dispatch
from shared.jobs.heartbeats import note_worker
from shared.jobs.schedules import fire_due

TICK_SECONDS = 2


def tick() -> None:
    for work_id in fire_due():
        dispatch.start(work_id)
    dispatch.sweep()
    note_worker()
    store_totals_now_and_then()


@contextmanager
def scheduling() -> Iterator[None]:
    app_context = current_app.app_context

    def tick_in_app() -> None:
        with app_context():
            tick()

    scheduler = BackgroundScheduler(timezone=UTC)
    scheduler.add_job(
        tick_in_app, "interval", seconds=TICK_SECONDS, next_run_time=datetime.now(UTC), misfire_grace_time=None
    )
    scheduler.start()
    try:
        yield
    finally:
        scheduler.shutdown(wait=False)
