"""Tasks."""

from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import select

from backoffice import display
from backoffice.blueprint import back, office, requires
from backoffice.bulk import each
from backoffice.filters import Filter, moment_filters, view_filter
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column
from shared.access.users import Role
from shared.core.i18n import N_, _
from shared.core.tasks import KINDS, Task, dismiss


def remedy(task: Task) -> Markup:
    url = display.url_of(task.record_type, task.record_id)
    return display.link(_("Show") if task.closed_at else _(task.about.remedy), url) if url else Markup()


TASKS = Listing(
    "tasks",
    N_("Tasks"),
    Task,
    [
        Column(N_("Task"), lambda task: _(task.about.title), Task.kind),
        Column(N_("What happened"), lambda task: task.story),
        Column(N_("Since"), lambda task: task.opened_at, Task.id),
        Column(N_("Status"), lambda task: display.badge(N_("Done") if task.closed_at else N_("Open")), Task.closed_at),
        Column(N_("Next step"), remedy),
    ],
    empty=N_("Whatever needs a person shows here."),
    filters=[
        view_filter(
            {
                "open": (N_("Open"), lambda: Task.closed_at.is_(None)),
                "done": (N_("Done"), lambda: Task.closed_at.is_not(None)),
            }
        ),
        Filter(
            "kind",
            N_("Task"),
            lambda kind: Task.kind == kind,
            options=lambda: sorted(((name, _(kind.title)) for name, kind in KINDS.items()), key=lambda pair: pair[1]),
        ),
        *moment_filters(Task.opened_at),
    ],
)
add_to_menu(
    Section.TODAY,
    N_("Tasks"),
    TASKS.endpoint,
    10,
    waiting=lambda: select(Task.record_id).where(Task.closed_at.is_(None)),
)


@office.post("/tasks/<int:task_id>/dismiss")
@requires(Role.CLERK)
def dismiss_task(task_id: int) -> ResponseReturnValue:
    dismiss(task_id)
    return back()


@TASKS.bulk(
    "dismiss", N_("Mark as done"), passed=N_("Passed over, because they are done or close by themselves: %(count)s.")
)
def dismiss_many(ids: list[int]) -> int:
    dismissible = Task.kind.in_(name for name, kind in KINDS.items() if kind.dismissible)
    return each(ids, Task, Task.closed_at.is_(None), dismissible, do=lambda task: dismiss(task.id))
