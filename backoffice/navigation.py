"""The menu."""

from dataclasses import dataclass
from enum import StrEnum

from flask import request, url_for

from backoffice.blueprint import may_open
from shared.core.i18n import N_


class Section(StrEnum):
    TODAY = N_("Today")
    RECEIVABLES = N_("Receivables")
    COLLECTION = N_("Collection")
    BANK = N_("Bank")
    SETTINGS = N_("Settings")


@dataclass(frozen=True)
class MenuItem:
    label: str
    url: str
    current: bool


_items: list[tuple[int, Section, str, str]] = []
_parents: dict[str, str] = {}


def add_to_menu(section: Section, label: str, endpoint: str, order: int = 50) -> None:
    _items.append((order, section, label, endpoint))


def show_under(parent: str, endpoint: str) -> None:
    """Make the menu highlight the item `parent` on the pages of `endpoint`."""
    _parents[endpoint] = parent


def menu() -> dict[Section, list[MenuItem]]:
    """The menu items that the logged-in user may open, by section."""
    allowed = [
        (section, label, url_for(endpoint)) for _order, section, label, endpoint in sorted(_items) if may_open(endpoint)
    ]
    path = request.script_root + request.path
    path = next((url_for(parent) for child, parent in _parents.items() if path.startswith(url_for(child))), path)
    home = url_for("office.home")
    here = max((url for *_rest, url in allowed if path.startswith(url) and url != home), key=len, default=path)
    sections = {
        section: [MenuItem(label, url, url == here) for s, label, url in allowed if s is section] for section in Section
    }
    return {section: items for section, items in sections.items() if items}
