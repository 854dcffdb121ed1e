"""The building blocks of a page: a table of records, and a list of facts."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from flask import render_template
from markupsafe import Markup

from backoffice.paging import Sorting as Sorting

Facts = Iterable[tuple[str, Any]]


@dataclass(frozen=True)
class Column:
    """A column of a table.

    `cell` may return a text, Markup, Money, a date, an enum or a record. `sort` is an SQL expression or a Sorting.
    """

    label: str
    cell: Callable[[Any], Any]
    sort: Any = None
    figure: bool = False
    plain: Callable[[Any], Any] | None = None  # the value for downloads, where the cell dresses it up
    lead: bool = False  # heads the row on a phone; by default the first column does
    key: bool = False  # the amount that leads a row on a phone; by default the last figure
    wide_only: bool = False  # left out on a phone
    download_only: bool = False
    screen_only: bool = False


def table_panel(
    title: str, columns: Sequence[Column], rows: Sequence[Any], *, empty: str | None = None, more: str | None = None
) -> Markup:
    """Draw a table of records, or nothing if there are no rows and no `empty` text. `more` links to the whole list."""
    if not rows and not empty:
        return Markup()
    return Markup(
        render_template("office/table_panel.html", title=title, columns=columns, rows=rows, empty=empty, more=more)
    )


def facts_panel(title: str, facts: Facts) -> Markup:
    """Draw a list of labelled facts. Those without a value are left out."""
    shown = [(label, value) for label, value in facts if value is not None and value != ""]
    return Markup(render_template("office/facts_panel.html", title=title, facts=shown)) if shown else Markup()


def notice_panel(text: Any) -> Markup:
    return Markup('<p class="notice">{}</p>').format(text) if text else Markup()


def next_panel(text: Any, tone: str = "info") -> Markup:
    """Draw the sentence on what happens next. `tone` is info, good, wait or bad."""
    return Markup('<p class="next {}">{}</p>').format(tone, text) if text else Markup()


def text_panel(title: str, text: str | None) -> Markup:
    return Markup('<section class="card"><h2>{}</h2><pre>{}</pre></section>').format(title, text) if text else Markup()
