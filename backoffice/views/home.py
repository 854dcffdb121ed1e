"""The home page: what needs me today?"""

from flask import render_template
from flask.typing import ResponseReturnValue
from sqlalchemy import func, select

from backoffice import charts, checklist, display
from backoffice.blueprint import back, may, office, requires
from backoffice.health import Trouble, connections, runs
from backoffice.navigation import Section, add_to_menu
from backoffice.reminders import reminders
from backoffice.task_subjects import subject_of
from backoffice.views import tasks
from shared.access.first_start import CHECKLIST_HIDDEN
from shared.access.users import Role
from shared.core.db import db
from shared.core.i18n import N_
from shared.core.tasks import Task
from shared.jobs.sums import latest_overview

TASKS_SHOWN = 5

add_to_menu(Section.TODAY, N_("Today"), "office.home", 0)


def _oldest_of_each_kind() -> tuple[list[tuple[Task, int]], int]:
    """Return the open tasks for the home page, each with the count of its kind, and the count of all.

    If there are many, only the oldest of each kind is returned, so that a thousand of one kind do not hide another
    kind.
    """
    is_open = Task.closed_at.is_(None)
    kinds = (
        select(func.min(Task.id).label("id"), func.count().label("size")).where(is_open).group_by(Task.kind).subquery()
    )
    oldest = [
        (task, size)
        for task, size in db.session.execute(
            select(Task, kinds.c.size).join(kinds, kinds.c.id == Task.id).order_by(Task.id)
        )
    ]
    total = sum(size for _task, size in oldest)
    if len(oldest) < total <= TASKS_SHOWN:
        return [(task, 1) for task in db.session.scalars(select(Task).where(is_open).order_by(Task.id))], total
    return oldest, total


@office.get("/")
@requires(Role.VIEWER)
def home() -> str:
    overview, renewing = latest_overview(display.today())
    shown, task_count = _oldest_of_each_kind()
    health = [(table, table.lines()) for table in (runs, connections)]
    return render_template(
        "office/home.html",
        steps=checklist.checklist() if may(Role.ADMIN) else [],
        tasks=shown,
        task_count=task_count,
        about=tasks,
        subject_of=subject_of,
        reminders=list(reminders()),
        overview=overview,
        renewing=renewing,
        charts=charts,
        may_import=may(Role.CLERK),
        troubles=[line for _table, lines in health for line in lines if isinstance(line, Trouble)],
        health=[table(lines) for table, lines in health],
    )


@office.post("/checklist/hide")
@requires(Role.ADMIN)
def hide_checklist() -> ResponseReturnValue:
    CHECKLIST_HIDDEN.set(True)
    return back()
