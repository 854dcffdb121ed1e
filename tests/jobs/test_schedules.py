"""When jobs run: once for each time that comes, whoever looks, and again if they are killed."""

import threading
from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest
from sqlalchemy import update

from shared.collection.run.records import Run
from shared.core.db import db, transaction
from shared.core.errors import Refusal
from shared.core.pause import PauseReason, current_pauses
from shared.jobs import dispatch
from shared.jobs.schedules import Schedule, all_schedules, change_schedule, fire, fire_due
from shared.jobs.work import Work, perform
from shared.setup.entities import save_entity
from tests.support.databases import settings_for
from tests.support.world import fresh, rows
from wsgi import create_app


def only_schedule(world, cron, at, timezone="Europe/Berlin"):
    """The payment run's, with all others switched off. `at` is in UTC."""
    save_entity("acme", {"timezone": timezone})
    world.clock.set(at)
    schedule = next(schedule for schedule in all_schedules() if schedule.job_name == "payments")
    with transaction():
        db.session.execute(update(Schedule).values(active=False))
    change_schedule(schedule.id, cron, active=True)
    return schedule


def tick():
    return len([perform(work_id) for work_id in fire_due()])


def times(world, schedule, count):
    """When it fires, by the entity's wall clock."""
    fired = []
    for _time in range(count):
        due = fresh(schedule).next_run_at
        world.clock.set(f"{due - timedelta(minutes=1):%F %T}")
        assert tick() == 0
        world.clock.advance(minutes=1, seconds=2)
        assert (tick(), tick()) == (1, 0)
        fired.append(f"{due.astimezone(ZoneInfo(schedule.timezone)):%a %d %H:%M %Z}")
    return fired


def test_runs_that_were_missed_are_made_up_once(world):
    schedule = only_schedule(world, "0 6 * * *", "2027-01-11 12:00")
    world.clock.advance(days=5)
    assert (tick(), tick(), len(rows(Run))) == (1, 0, 1)
    assert times(world, schedule, 1) == ["Sun 17 06:00 CET"]


@pytest.mark.parametrize(
    ("cron", "at", "timezone", "fired"),
    [
        ("0 6 * * *", "2027-03-26 12:00", "Europe/Berlin", ["Sat 27 06:00 CET", "Sun 28 06:00 CEST"]),
        ("0 6 * * *", "2027-10-29 12:00", "Europe/Berlin", ["Sat 30 06:00 CEST", "Sun 31 06:00 CET"]),
        # Half past two does not come on one day of the year, and comes twice on another.
        ("30 2 * * *", "2027-03-27 12:00", "Europe/Berlin", ["Sun 28 03:30 CEST", "Mon 29 02:30 CEST"]),
        ("30 2 * * *", "2027-10-30 12:00", "Europe/Berlin", ["Sun 31 02:30 CEST", "Mon 01 02:30 CET"]),
        ("30 * * * *", "2027-10-31 00:00", "Europe/Berlin", ["Sun 31 02:30 CEST", "Sun 31 02:30 CET"]),
        ("30 * * * *", "2027-03-28 00:00", "Europe/Berlin", ["Sun 28 01:30 CET", "Sun 28 03:30 CEST"]),
        ("0 6 * * 1-5", "2027-01-07 12:00", "Pacific/Auckland", ["Fri 08 06:00 NZDT", "Mon 11 06:00 NZDT"]),
        ("0 6 * * 7", "2027-01-07 12:00", "America/New_York", ["Sun 10 06:00 EST", "Sun 17 06:00 EST"]),
    ],
)
def test_it_goes_by_the_entitys_wall_clock(world, cron, at, timezone, fired):
    assert times(world, only_schedule(world, cron, at, timezone), 2) == fired


def test_a_run_made_up_in_the_hour_that_comes_twice_is_made_up_once(world):
    only_schedule(world, "30 2 * * *", "2027-10-30 12:00")
    world.clock.set("2027-10-31 01:10")
    assert (tick(), tick()) == (1, 0)
    world.clock.advance(hours=1)
    assert tick() == 0


def test_it_follows_the_entity_into_another_time_zone(world):
    schedule = only_schedule(world, "0 6 * * *", "2027-01-11 12:00")
    save_entity("acme", {"timezone": "America/New_York"})
    assert times(world, schedule, 1) == ["Tue 12 06:00 EST"]


@pytest.mark.parametrize("cron", ["", "0 6 * *", "61 6 * * *", "0 6 * * 8", "0 6 * * 5-1", "0 6 30 2 *"])
def test_a_schedule_that_never_comes_is_refused(world, cron):
    with pytest.raises(Refusal, match="is not a schedule"):
        only_schedule(world, cron, "2027-01-11 12:00")


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_schedulers_that_look_at_once_fire_it_once(world):
    only_schedule(world, "0 6 * * *", "2027-01-11 12:00")
    together = threading.Barrier(4)

    def look():
        together.wait()
        return tick()

    for _day in range(3):
        world.clock.advance(days=1)
        assert sum(scheduler.result() for scheduler in [dispatch.in_thread(look) for _ in range(4)]) == 1
    assert len(rows(Run)) == 3


def test_it_does_not_fire_beside_its_own_unfinished_run(world):
    only_schedule(world, "0 6 * * *", "2027-01-11 12:00")
    world.clock.advance(days=1)
    (work_id,) = fire_due()
    world.clock.advance(days=1)
    assert (fire_due(), perform(work_id), tick(), len(rows(Work))) == ([], True, 1, 1)


@pytest.mark.parametrize("database", ["sqlite"])
def test_a_restore_pauses_keeps_the_schedules_and_drops_unfinished_work(world, tmp_path):
    for schedule in all_schedules():
        change_schedule(schedule.id, schedule.cron, active=True)
    fire(rows(Schedule, job_name="payments")[0].id)
    world.command("backup", backup := tmp_path / "backup.zip")
    elsewhere = {"TALLYPORT_HOME": str(tmp_path / "new"), "TALLYPORT_DATABASE_URL": ""}
    with world.spawn("restore", backup, env=elsewhere) as restoring:
        assert "paused" in restoring.communicate()[0]
    with create_app(settings_for(tmp_path / "new")).app_context():
        assert [found.reason for found in current_pauses()] == [PauseReason.RESTORED]
        assert (rows(Schedule, active=False), rows(Work, finished_at=None), world.tasks()) == ([], [], [])
        db.session.remove()
        db.engine.dispose()
