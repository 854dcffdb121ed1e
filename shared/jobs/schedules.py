"""When the jobs run. The next time is in the database, so a schedule fires once however many processes look at it."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

from apscheduler.triggers.cron import CronTrigger
from flask import current_app
from sqlalchemy import UniqueConstraint, delete, select, update
from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.actors import Actor, acting_as
from shared.core.audit import Action
from shared.core.db import Record, db, get, insert_rows, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.outages import outage_behind
from shared.core.pause import clock_is_trusted, is_paused
from shared.core.tasks import TaskKind
from shared.jobs.registry import JOBS, Job
from shared.jobs.work import Handler, Progress, Work, WorkStatus
from shared.ledger.entities import BusinessEntity, all_entities

CHANGED = Action("schedule.changed", N_("Set to %(cron)s"))
SWITCHED_OFF = Action("schedule.switched_off", N_("Switched off"))

log = logging.getLogger(__name__)
JOB_FAILED = TaskKind(
    "job_failed", N_("A job failed"), N_("Its last run ended with: %(cause)s"), N_("Review the job"), dismissible=True
)
# This task is no longer raised, but release 1.0.0 raised it after a restore, and some may still be open.
PAUSED = TaskKind(
    "schedule_paused",
    N_("Switched off after a restore"),
    N_(
        "The backup does not know what was collected or paid after it was made. Compare with your providers and "
        "your bank, record what is missing, and then switch this schedule on."
    ),
    N_("Review the schedule"),
    dismissible=True,
)

LATE = timedelta(minutes=15)  # if a schedule is this late, no scheduler is running

_LAST_CORRECTED = "tallyport.schedules_corrected"
_DAYS = ("sun", "mon", "tue", "wed", "thu", "fri", "sat", "sun")


class Schedule(Record):
    __tablename__ = "schedules"
    __table_args__ = (UniqueConstraint("job_name", "scope"),)

    job_name: Mapped[str]
    scope: Mapped[int]  # a business entity's id, or 0 for the whole installation
    cron: Mapped[str]
    active: Mapped[bool]
    next_run_at: Mapped[datetime]
    work_id: Mapped[int | None] = mapped_column()  # of the run that is going on, or went last
    last_run_at: Mapped[datetime | None]
    last_success_at: Mapped[datetime | None]
    last_error: Mapped[str | None]

    @property
    def job(self) -> Job:
        return JOBS[self.job_name]

    @property
    def entity(self) -> BusinessEntity | None:
        return db.session.get(BusinessEntity, self.scope) if self.scope else None

    @property
    def timezone(self) -> str:
        entity = self.entity or next(iter(all_entities()), None)
        return entity.timezone if entity else "UTC"


def next_time(cron: str, timezone: str, after: datetime | None = None) -> datetime:
    try:
        minute, hour, day, month, weekday = cron.lower().split()
        trigger = CronTrigger(
            minute=minute, hour=hour, day=day, month=month, day_of_week=_named(weekday), timezone=timezone
        )
        found = trigger.get_next_fire_time(None, (after or clock.now()) + timedelta(seconds=1))
        # When the clocks go back, an hour comes twice. A job that names its hours runs in the first.
        while found and found.fold and not hour.startswith("*"):
            found = trigger.get_next_fire_time(None, found.astimezone(UTC) + timedelta(seconds=1))
    except (ValueError, IndexError):
        found = None
    if not isinstance(found, datetime):
        raise Refusal(_("“%(value)s” is not a schedule such as “0 6 * * mon-fri”.", value=cron))
    return found.astimezone(UTC)


def _named(weekdays: str) -> str:
    """Turn weekday numbers into names, because cron counts from Sunday and APScheduler from Monday."""

    def names(found: re.Match[str]) -> str:
        return ",".join(_DAYS[day] for day in range(int(found[1]), int(found[2] or found[1]) + 1))

    return re.sub(r"(?<![/\d])(\d+)(?:-(\d+))?", names, weekdays)


def all_schedules() -> Sequence[Schedule]:
    """Return all schedules, one for each job or for each job and business entity. Missing ones are created first."""
    query = select(Schedule).where(Schedule.job_name.in_(JOBS)).order_by(Schedule.id)
    schedules = db.session.scalars(query.execution_options(populate_existing=True)).all()
    known = {(schedule.job_name, schedule.scope) for schedule in schedules}
    zones = {entity.id: entity.timezone for entity in all_entities()}
    missing = [
        {
            "job_name": job.name,
            "scope": scope,
            "cron": job.cron,
            "active": job.active,
            "next_run_at": next_time(job.cron, zones.get(scope) or next(iter(zones.values()), "UTC")),
        }
        for job in JOBS.values()
        for scope in (zones if job.per_entity else (0,))
        if (job.name, scope) not in known and (job.is_offered is None or job.is_offered())
    ]
    if not missing:
        return schedules
    with transaction():
        insert_rows(Schedule, missing, skip_existing=True)
    return db.session.scalars(query).all()


def change_schedule(schedule_id: int, cron: str, *, active: bool) -> None:
    with transaction():
        schedule = get(Schedule, schedule_id, lock=True)
        schedule.next_run_at = next_time(cron, schedule.timezone)
        schedule.cron, schedule.active = " ".join(cron.split()), active
        if active:
            CHANGED.record(schedule, cron=schedule.cron)
            PAUSED.close(schedule)
        else:
            SWITCHED_OFF.record(schedule)


def retry_failed(job_name: str) -> None:
    """Make a job whose last run failed due now, because the cause may be gone. Call this inside a transaction."""
    failed = update(Schedule).where(Schedule.job_name == job_name, Schedule.last_error.is_not(None))
    db.session.execute(failed.values(next_run_at=clock.now()))


def follow_time_zones() -> None:
    """Work out each schedule's next time anew after a time zone has changed. One that is due stays due."""
    with transaction():
        waiting = select(Schedule.id).where(Schedule.next_run_at > clock.now()).order_by(Schedule.id)
        for schedule_id in db.session.scalars(waiting).all():
            schedule = get(Schedule, schedule_id, lock=True)
            schedule.next_run_at = next_time(schedule.cron, schedule.timezone)


def fire_due() -> list[int]:
    """Queue one run for each schedule whose time has come, however many turns it has missed.

    Nothing fires while the clock is in doubt, because jobs end mandates, keys and chargeback periods by the date.
    """
    if not clock_is_trusted():
        return []
    schedules, paused = all_schedules(), is_paused()
    _correct_times_too_far_off(schedules)
    fired = []
    for schedule in [schedule for schedule in schedules if schedule.job.runs_while_paused or not paused]:
        with _set_aside_on_error(schedule_id := schedule.id):
            if _is_due(schedule):
                fired += _fire_if_due(schedule_id)
    return fired


def _fire_if_due(schedule_id: int) -> list[int]:
    with transaction():
        schedule = get(Schedule, schedule_id, lock=True)
        if not _is_due(schedule):
            return []
        schedule.next_run_at = next_time(schedule.cron, schedule.timezone)
        with acting_as(Actor("job", schedule.job_name)):
            return [fire(schedule_id)]


@contextmanager
def _set_aside_on_error(schedule_id: int) -> Iterator[None]:
    """If a schedule cannot be started, raise its task and put it off for an hour, so that others still fire."""
    try:
        yield
    except Exception as error:
        log.exception("Schedule %s could not be started", schedule_id)
        with transaction():
            _note_run(schedule_id, clock.now(), _cause(error))
            get(Schedule, schedule_id).next_run_at = clock.now() + timedelta(hours=1)


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, Refusal) else outage_behind(error) or type(error).__name__


def _correct_times_too_far_off(schedules: Sequence[Schedule]) -> None:
    """Correct the next times that were worked out while the clock ran ahead, which would keep their jobs waiting."""
    now = clock.now()
    minute = now.replace(second=0, microsecond=0)
    if current_app.extensions.get(_LAST_CORRECTED) == minute:
        return
    current_app.extensions[_LAST_CORRECTED] = minute
    waiting = [schedule for schedule in schedules if schedule.active and schedule.next_run_at > now]
    for schedule in waiting:
        with suppress(Refusal):  # a schedule that cannot be read is reported when it is due
            if _skips_a_turn(schedule):
                with transaction():
                    locked = get(Schedule, schedule.id, lock=True)
                    locked.next_run_at = next_time(locked.cron, locked.timezone)


def _skips_a_turn(schedule: Schedule) -> bool:
    # Counting from a little later keeps a machine whose clock is slightly behind from firing the last turn again.
    return schedule.next_run_at > next_time(schedule.cron, schedule.timezone, after=clock.now() + LATE)


def fire(schedule_id: int, next_url: str | None = None) -> int:
    """Queue one run of the schedule's job, unless one is going on. Returns the id of that run's work."""
    with transaction():
        schedule = get(Schedule, schedule_id, lock=True)
        if schedule.work_id and _is_running(schedule):
            return schedule.work_id
        last_id, schedule.work_id = schedule.work_id, _RUN.enqueue(next_url, schedule_id=schedule_id)
        db.session.execute(delete(Work).where(Work.id == last_id))
        return schedule.work_id


def _is_due(schedule: Schedule) -> bool:
    if not schedule.active:
        return False
    wanted = schedule.next_run_at <= clock.now() or (
        schedule.job.is_wanted is not None and not schedule.last_error and schedule.job.is_wanted()
    )
    return wanted and not _is_running(schedule)


def _is_running(schedule: Schedule) -> bool:
    return bool(db.session.scalar(select(Work.id).where(Work.id == schedule.work_id, Work.finished_at.is_(None))))


def _run(_progress: Progress, schedule_id: int) -> None:
    schedule = get(Schedule, schedule_id)
    job, arguments, started = schedule.job, [schedule.scope] if schedule.scope else [], clock.now()
    name = f"{job.name} for {schedule.entity.slug}" if schedule.entity else job.name
    try:
        job.run(*arguments)
    except Exception as error:
        log.warning("Job %s failed after %.1f s: %s", name, (clock.now() - started).total_seconds(), _cause(error))
        _note_run(schedule_id, started, _cause(error))
        raise
    log.info("Job %s done in %.1f s", name, (clock.now() - started).total_seconds())
    _note_run(schedule_id, started, None)


def _note_run(schedule_id: int, started: datetime, error: str | None) -> None:
    with transaction():
        schedule = get(Schedule, schedule_id, lock=True)
        schedule.last_run_at, schedule.last_error = started, error
        if error:
            JOB_FAILED.open(schedule, cause=error)
        else:
            schedule.last_success_at = started
            JOB_FAILED.close(schedule)


_RUN = Handler("job", N_("Scheduled job"), _run)


def pause_after_restore() -> None:
    """Give up the work that was unfinished when the backup was made. The restore itself has paused the installation."""
    with transaction():
        unfinished = update(Work).where(Work.finished_at.is_(None))
        db.session.execute(unfinished.values(status=WorkStatus.FAILED, finished_at=clock.now()))
