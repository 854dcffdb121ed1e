"""The home page."""

from flask import render_template

from backoffice.blueprint import office, requires
from backoffice.navigation import Section, add_to_menu
from shared.access.users import Role
from shared.core.i18n import N_
from shared.core.tasks import open_tasks

add_to_menu(Section.TODAY, N_("Home"), "office.home", 0)


@office.get("/")
@requires(Role.VIEWER)
def home() -> str:
    return render_template("office/home.html", tasks=open_tasks())
