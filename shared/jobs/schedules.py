"""When the jobs run. The next time is in the database, so a schedule fires once however many processes look at it."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from apscheduler.triggers.cron import CronTrigger
from sqlalchemy import UniqueConstraint, delete, select, update
from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.actors import Actor, acting_as
from shared.core.audit import Action
from shared.core.db import Record, db, get, insert_rows, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.tasks import TaskKind
from shared.jobs.registry import JOBS, Job
from shared.jobs.work import Handler, Progress, Work, WorkStatus
from shared.ledger.entities import BusinessEntity, all_entities

CHANGED = Action("schedule.changed", N_("Set to %(cron)s"))
SWITCHED_OFF = Action("schedule.switched_off", N_("Switched off"))

JOB_FAILED = TaskKind(
    "job_failed", N_("A job failed"), N_("Its last run ended with: %(cause)s"), N_("Review the job"), dismissible=True
)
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

LATE = timedelta(minutes=15)  # a schedule that has not fired by then has no scheduler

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


def next_time(cron: str, timezone: str) -> datetime:
    try:
        minute, hour, day, month, weekday = cron.lower().split()
        trigger = CronTrigger(
            minute=minute, hour=hour, day=day, month=month, day_of_week=_named(weekday), timezone=timezone
        )
        found = trigger.get_next_fire_time(None, clock.now() + timedelta(seconds=1))
        # When the clocks go back, an hour comes twice. A job that names its hours runs in the first.
        while found and found.fold and not hour.startswith("*"):
            found = trigger.get_next_fire_time(None, found.astimezone(UTC) + timedelta(seconds=1))
    except (ValueError, IndexError):
        found = None
    if not isinstance(found, datetime):
        raise Refusal(_("“%(value)s” is not a schedule such as “0 6 * * mon-fri”.", value=cron))
    return found.astimezone(UTC)


def _named(weekdays: str) -> str:
    """Cron counts weekdays from Sunday and APScheduler from Monday, so numbers become names."""

    def names(found: re.Match[str]) -> str:
        return ",".join(_DAYS[day] for day in range(int(found[1]), int(found[2] or found[1]) + 1))

    return re.sub(r"(?<![/\d])(\d+)(?:-(\d+))?", names, weekdays)


def all_schedules() -> Sequence[Schedule]:
    """One for each job, or for each job and business entity. Those that are missing are made."""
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
        if (job.name, scope) not in known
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


def follow_time_zones() -> None:
    """Work out the times to come anew. What is due already stays due."""
    with transaction():
        waiting = select(Schedule.id).where(Schedule.next_run_at > clock.now()).order_by(Schedule.id)
        for schedule_id in db.session.scalars(waiting).all():
            schedule = get(Schedule, schedule_id, lock=True)
            schedule.next_run_at = next_time(schedule.cron, schedule.timezone)


def fire_due() -> list[int]:
    """Write down the work of every schedule whose time has come. However many times were missed, it fires once."""
    due = [schedule.id for schedule in all_schedules() if _is_due(schedule)]
    fired = []
    for schedule_id in due:
        with transaction():
            schedule = get(Schedule, schedule_id, lock=True)
            if _is_due(schedule):
                schedule.next_run_at = next_time(schedule.cron, schedule.timezone)
                with acting_as(Actor("job", schedule.job_name)):
                    fired.append(fire(schedule_id))
    return fired


def fire(schedule_id: int, next_url: str | None = None) -> int:
    """Write down one run of the job. Returns its work, which is the one going on if there is one."""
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
    try:
        job.run(*arguments)
    except Exception as error:
        _note_run(schedule_id, started, str(error) if isinstance(error, Refusal) else type(error).__name__)
        raise
    _note_run(schedule_id, started, None)


def _note_run(schedule_id: int, started: datetime, error: str | None) -> None:
    with transaction():
        schedule = get(Schedule, schedule_id, lock=True)
        schedule.last_run_at, schedule.last_error = started, error
        if error:
            JOB_FAILED.open(schedule, cause=error)
        else:
            JOB_FAILED.close(schedule)


_RUN = Handler("job", N_("Scheduled job"), _run)


def pause_after_restore() -> None:
    """Restored books are behind the providers and the bank, so nothing may collect or pay until a person has looked."""
    ids = [schedule.id for schedule in all_schedules() if schedule.job.moves_money and schedule.active]
    with transaction():
        unfinished = update(Work).where(Work.finished_at.is_(None))
        db.session.execute(unfinished.values(status=WorkStatus.FAILED, finished_at=clock.now()))
        for schedule_id in ids:
            schedule = get(Schedule, schedule_id, lock=True)
            schedule.active = False
            SWITCHED_OFF.record(schedule, N_("Restored from a backup"))
            PAUSED.open(schedule)
