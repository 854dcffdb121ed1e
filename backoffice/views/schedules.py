"""Schedules."""

import re
from datetime import time
from typing import Any

from flask import g, request
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from wtforms import BooleanField, SelectField, StringField, TimeField
from wtforms.validators import Optional

from backoffice import display, health
from backoffice.background import watch
from backoffice.blueprint import office
from backoffice.filters import view_filter
from backoffice.forms import Form
from backoffice.listing import Listing
from backoffice.navigation import Group, Section, add_to_menu
from backoffice.panels import Column, Facts
from backoffice.records import RecordPage
from shared.access.users import Role
from shared.core import clock
from shared.core.i18n import N_, _, lazy
from shared.core.pause import is_paused
from shared.jobs.registry import JOBS
from shared.jobs.schedules import LATE, Schedule, all_schedules, change_schedule, fire
from shared.ledger.entities import all_entities

_AT_A_TIME = re.compile(r"(\d+) (\d+) \* \* (\*|mon-fri|1-5)")


def _name(schedule: Schedule) -> str:
    if "several_entities" not in g:  # read once for a whole page
        g.several_entities = len(all_entities()) > 1
    several = g.several_entities
    return _(schedule.job.title) + (f" · {schedule.entity.company}" if schedule.entity and several else "")


def _in_words(schedule: Schedule) -> str:
    if found := _AT_A_TIME.fullmatch(schedule.cron):
        sentence = N_("Every day at %(time)s") if found[3] == "*" else N_("Monday to Friday at %(time)s")
        return _(sentence) % {"time": f"{found[2]:0>2}:{found[1]:0>2}"}
    if found := re.fullmatch(r"\*/(\d+) \* \* \* \*", schedule.cron):
        return _("Every %(count)s minutes", count=found[1])
    if found := re.fullmatch(r"(\d+) \* \* \* \*", schedule.cron):
        return _("Every hour at minute %(minute)s", minute=found[1])
    return schedule.cron


def _is_late(schedule: Schedule) -> bool:
    return schedule.active and schedule.next_run_at < clock.now() - LATE


def _next(schedule: Schedule) -> Any:
    if not schedule.active:
        return display.badge(N_("Switched off"))
    late = _is_late(schedule)
    if late and not schedule.job.runs_while_paused and is_paused():
        return display.badge(N_("Paused"), "bad")
    return display.badge(N_("Overdue: is the scheduler running?"), "bad") if late else schedule.next_run_at


def _last(schedule: Schedule) -> Markup:
    failed = " " + display.badge(N_("Failed")) if schedule.last_error else ""
    return Markup(display.value(schedule.last_run_at)) + failed


SCHEDULES = Listing(
    "schedules",
    N_("Schedules"),
    Schedule,
    [
        Column(N_("Job"), lambda schedule: schedule, Schedule.job_name),
        Column(N_("When"), _in_words),
        Column(N_("Last run"), _last, Schedule.last_run_at),
        Column(N_("Next run"), _next, Schedule.next_run_at),
    ],
    empty=N_("No run is scheduled."),
    filters=[
        view_filter(
            {
                "active": (N_("Active"), lambda: Schedule.active),
                "inactive": (N_("Switched off"), lambda: ~Schedule.active),
                "failed": (N_("Failed"), lambda: Schedule.last_error.is_not(None)),
            }
        )
    ],
    search=lambda text: Schedule.job_name.in_(
        n for n, job in JOBS.items() if text.casefold() in _(job.title).casefold()
    ),
)
add_to_menu(
    Section.SETTINGS,
    N_("Schedules"),
    SCHEDULES.endpoint,
    20,
    group=Group.OPERATION,
    about=N_("What runs by itself, when, and how it went."),
)


@office.before_request
def _make_missing_schedules() -> None:
    if request.endpoint == SCHEDULES.endpoint:
        all_schedules()


def _facts(schedule: Schedule) -> Facts:
    return [
        (_("When"), _in_words(schedule)),
        (_("Time zone"), schedule.timezone),
        (_("Next run"), _next(schedule)),
        (_("Last run"), _last(schedule)),
        (_("Message"), schedule.last_error),
    ]


SCHEDULE = RecordPage(SCHEDULES, N_("Schedule"), _name, _facts, milestones=lambda s: [(s.last_run_at, _("Last run"))])


class ScheduleForm(Form):
    active = BooleanField(lazy("Active"))
    days = SelectField(
        lazy("When"),
        choices=[("*", lazy("Every day")), ("mon-fri", lazy("Monday to Friday")), ("cron", lazy("As written below"))],
    )
    time = TimeField(lazy("At"), [Optional()])
    cron = StringField(
        lazy("Any other schedule"), description=lazy("Minute, hour, day, month and weekday, as in cron: 30 7 1,15 * *")
    )

    @property
    def chosen(self) -> str:
        at = self.time.data
        return f"{at.minute} {at.hour} * * {self.days.data}" if at and self.days.data != "cron" else self.cron.data


def _form(schedule: Schedule) -> Form:
    if found := _AT_A_TIME.fullmatch(schedule.cron):
        days = "*" if found[3] == "*" else "mon-fri"
        return ScheduleForm(active=schedule.active, days=days, time=time(int(found[2]), int(found[1])))
    return ScheduleForm(active=schedule.active, days="cron", cron=schedule.cron)


@SCHEDULE.action(
    "edit", N_("Edit"), Role.ADMIN, form=_form, intro=lambda s: _("Times are those of %(zone)s.", zone=s.timezone)
)
def edit(schedule: Schedule, form: ScheduleForm) -> str:
    change_schedule(schedule.id, form.chosen or "", active=form.active.data)
    return _("Saved.")


SCHEDULES.switch(Schedule.active, lambda found, active: change_schedule(found.id, found.cron, active=active), form=Form)


def _what_running_means(schedule: Schedule) -> str:
    if schedule.job.moves_money:
        return _("This job collects or pays money. It starts at once, without a preview.")
    return _("The job starts at once. Its schedule stays as it is.")


@SCHEDULE.action("run", N_("Run now"), form=lambda schedule: Form(), intro=_what_running_means)
def run_now(schedule: Schedule, _form: Form) -> ResponseReturnValue:
    return watch(fire(schedule.id, SCHEDULE.url(schedule.id)))


@health.runs.source
def _money_jobs() -> list[health.HealthRow]:
    _entities = all_entities()  # held, so that the session does not read one again for each schedule
    shown = [s for s in all_schedules() if s.job.moves_money or s.last_error]
    return [health.health_row(display.record(s), _last(s), _next(s), wrong=s.last_error or _is_late(s)) for s in shown]
