"""The menu: eight items by job, each with its tabs. Every screen adds its own tab."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from typing import Any

from flask import request, url_for
from sqlalchemy import Select, func, select

from backoffice.blueprint import may_open
from shared.core.db import db
from shared.core.i18n import N_

MOST_COUNTED = 99  # counting stops above this, so that the menu costs the same with any backlog


class Section(StrEnum):
    TODAY = N_("Home")
    CUSTOMERS = N_("Customers")
    INVOICES = N_("Invoices")
    PAYMENTS = N_("Payments")
    BANK = N_("Bank")
    REMINDERS = N_("Reminders")
    REPORTS = N_("Reports")
    SETTINGS = N_("Settings")
    # The sections of release 1.0.0.
    RECEIVABLES = INVOICES
    COLLECTION = PAYMENTS


class Group(StrEnum):
    """The headings of the Settings page."""

    COMPANY = N_("Your company")
    GETTING_PAID = N_("Getting paid")
    MESSAGES = N_("Reminders and mail")
    BOOKS = N_("Bank and accounting")
    CONNECTIONS = N_("Other systems")
    OPERATION = N_("Operation")


@dataclass(frozen=True)
class MenuItem:
    label: str
    url: str
    current: bool
    waiting: int = 0
    minor: bool = False
    group: Group = Group.OPERATION
    about: str = ""


@dataclass(frozen=True)
class _Tab:
    order: int
    section: Section
    label: str
    endpoint: str
    waiting: Callable[[], Select[Any]] | None
    minor: bool
    group: Group
    about: str


_tabs: list[_Tab] = []
_parents: dict[str, str] = {}


def add_to_menu(
    section: Section,
    label: str,
    endpoint: str,
    order: int = 50,
    *,
    waiting: Callable[[], Select[Any]] | None = None,
    minor: bool = False,
    group: Group = Group.OPERATION,
    about: str = "",
) -> None:
    """Add a tab to a section. The section's menu item leads to its first tab.

    `waiting` gives a query for the rows that wait for a person there. It is built once, so it cannot depend on the user
    or the date. It is counted on every page, so an index must serve it. A `minor` tab stands apart, for those who look
    for it. Settings has no tabs but an overview, where the page stands in its `group` with the sentence `about`.
    """
    _tabs.append(_Tab(order, section, label, endpoint, waiting, minor, group, about))
    _tabs.sort(key=lambda tab: (tab.minor, tab.order, tab.label))


def show_under(parent: str, endpoint: str) -> None:
    """Make the menu highlight the tab `parent` on the pages of `endpoint`."""
    _parents[endpoint] = parent


def menu() -> dict[Section, list[MenuItem]]:
    """The tabs that the logged-in user may open, by section."""
    allowed = {tab: url_for(tab.endpoint) for tab in _tabs if may_open(tab.endpoint)}
    here, counts = _current(allowed), _counts(list(allowed))
    sections: dict[Section, list[MenuItem]] = {section: [] for section in Section}
    for tab, url in allowed.items():
        item = MenuItem(tab.label, url, tab is here, counts.get(tab, 0), tab.minor, tab.group, tab.about)
        sections[tab.section].append(item)
    return {section: items for section, items in sections.items() if items}


def _current(allowed: dict[_Tab, str]) -> _Tab | None:
    """The tab with the longest address that this page's address begins with."""
    path = request.script_root + request.path
    by_endpoint = {tab.endpoint: tab for tab in allowed}
    places = {url_for(child): by_endpoint[parent] for child, parent in _parents.items() if parent in by_endpoint}
    places |= {url: tab for tab, url in allowed.items()}
    home = url_for("office.home")
    fitting = [url for url in places if path == url or (url != home and path.startswith(url))]
    return places[max(fitting, key=len)] if fitting else None


def _counts(tabs: list[_Tab]) -> dict[_Tab, int]:
    """How much waits behind each tab, in one query."""
    counted = {tab: tab.waiting for tab in tabs if tab.waiting}
    return dict(zip(counted, db.session.execute(_counting(*counted.values())).one(), strict=True)) if counted else {}


@cache
def _counting(*waiting: Callable[[], Select[Any]]) -> Select[Any]:
    """The query is kept, since building it would cost every page more than running it."""
    limited = (query().limit(MOST_COUNTED + 1).subquery() for query in waiting)
    return select(*(select(func.count()).select_from(rows).scalar_subquery() for rows in limited))
