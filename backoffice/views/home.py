"""The home page: what needs me today?"""

from flask import render_template
from flask.typing import ResponseReturnValue
from sqlalchemy import func, select

from backoffice import charts, checklist, display
from backoffice.blueprint import back, may, office, requires
from backoffice.health import connections, runs
from backoffice.navigation import Section, add_to_menu
from backoffice.reminders import reminders
from backoffice.views.tasks import remedy
from shared.access.first_start import CHECKLIST_HIDDEN
from shared.access.users import Role
from shared.core.db import db
from shared.core.i18n import N_
from shared.core.tasks import Task
from shared.jobs.sums import latest_overview

TASKS_SHOWN = 5

add_to_menu(Section.TODAY, N_("Today"), "office.home", 0)


def _oldest_of_each_kind() -> list[tuple[Task, int]]:
    """Return the open tasks for the home page, each with a count.

    If there are many, only the oldest of each kind is returned, so that a thousand of one kind do not hide another
    kind.
    """
    kinds = select(func.min(Task.id), func.count()).where(Task.closed_at.is_(None)).group_by(Task.kind)
    counts = dict(db.session.execute(kinds).all())
    few = sum(counts.values()) <= TASKS_SHOWN
    tasks = db.session.scalars(select(Task).where(Task.closed_at.is_(None) if few else Task.id.in_(counts)))
    return [(task, 1 if few else counts[task.id]) for task in sorted(tasks, key=lambda task: task.id)]


@office.get("/")
@requires(Role.VIEWER)
def home() -> str:
    overview, renewing = latest_overview(display.today())
    return render_template(
        "office/home.html",
        steps=checklist.checklist() if may(Role.ADMIN) else [],
        tasks=_oldest_of_each_kind(),
        remedy=remedy,
        reminders=list(reminders()),
        overview=overview,
        renewing=renewing,
        charts=charts,
        runs=runs(),
        connections=connections(),
    )


@office.post("/checklist/hide")
@requires(Role.ADMIN)
def hide_checklist() -> ResponseReturnValue:
    CHECKLIST_HIDDEN.set(True)
    return back()
