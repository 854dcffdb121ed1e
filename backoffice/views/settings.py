"""The overview of the settings."""

from flask import render_template

from backoffice.blueprint import office, requires
from backoffice.navigation import Group, Section, add_to_menu, menu
from shared.access.users import Role
from shared.core.i18n import N_

add_to_menu(Section.SETTINGS, N_("Settings"), "office.settings", -1)


@office.get("/settings")
@requires(Role.VIEWER)
def settings() -> str:
    pages = [item for item in menu()[Section.SETTINGS] if not item.current]
    groups = {group: [page for page in pages if page.group is group] for group in Group}
    return render_template("office/settings.html", groups={group: found for group, found in groups.items() if found})
