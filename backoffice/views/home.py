"""The home page."""

from flask import redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from backoffice.blueprint import back, office, requires
from backoffice.navigation import Section, add_to_menu
from shared.access.users import Role
from shared.core.i18n import N_
from shared.core.tasks import dismiss, open_tasks

add_to_menu(Section.TODAY, N_("Home"), "office.home", 0)


@office.get("/")
@requires(Role.VIEWER)
def home() -> str:
    return render_template("office/home.html", tasks=open_tasks())


@office.post("/tasks/<int:task_id>/dismiss")
@requires(Role.CLERK)
def dismiss_task(task_id: int) -> ResponseReturnValue:
    dismiss(task_id)
    return back()


@office.record_once
def _front_door(state: object) -> None:
    state.app.add_url_rule("/", "front_door", lambda: redirect(url_for("office.home")))  # type: ignore[attr-defined]
