"""What narrows a list: its filters and its search."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from sqlalchemy import false, or_, select

from backoffice import display
from shared.core.db import db
from shared.core.i18n import N_, _


@dataclass(frozen=True)
class Filter:
    """A query parameter. `control` is select, date, or hidden for one that only links set."""

    name: str
    label: str
    condition: Callable[[str], Any]
    control: str = "select"
    options: Callable[[], Iterable[tuple[str, str]]] = tuple
    in_words: Callable[[str], str] = str  # turns the value of a hidden filter into words
    sort: Any = None  # while it is set, rows come in this column's order, so that one index serves both


def choice_filter(name: str, label: str, column: Any, terms: Iterable[str]) -> Filter:
    return Filter(
        name, label, lambda value: column == value, options=lambda: [(str(term), display.term(term)) for term in terms]
    )


def view_filter(views: Mapping[str, tuple[str, Callable[[], Any]]]) -> Filter:
    """A filter that chooses among named conditions, such as "overdue", each with its label."""
    return Filter(
        "view",
        N_("Show"),
        lambda value: views[value][1]() if value in views else false(),
        options=lambda: [(name, _(label)) for name, (label, _condition) in views.items()],
    )


def active_filter(column: Any) -> Filter:
    return view_filter({"active": (N_("Active"), lambda: column), "inactive": (N_("Inactive"), lambda: ~column)})


def id_filter(name: str, label: str, column: Any) -> Filter:
    """A hidden filter by a foreign key. The record that `column` refers to must have a page, which gives its name."""

    def in_words(value: str) -> str:
        (key,) = column.foreign_keys
        return display.name_of(display.PAGES[key.column.table.name][1], int(value[:18]))

    return Filter(name, label, lambda value: column == int(value[:18]), "hidden", in_words=in_words)


def date_filters(column: Any, since: str = N_("From"), until: str = N_("Until")) -> list[Filter]:
    return [
        Filter("from", since, lambda value: column >= date.fromisoformat(value), "date", sort=column),
        Filter("until", until, lambda value: column <= date.fromisoformat(value), "date", sort=column),
    ]


def moment_filters(column: Any) -> list[Filter]:
    """The filters From and Until for a column that holds times. They take days in the user's time zone."""

    def midnight(day: str, later: int = 0) -> datetime:
        # Convert to UTC here, so that a day at the calendar's edge is refused as a filter and does not fail in the
        # query.
        return datetime.combine(date.fromisoformat(day) + timedelta(later), time(), display.timezone()).astimezone(UTC)

    return [
        Filter("from", N_("From"), lambda day: column >= midnight(day), "date", sort=column),
        Filter("until", N_("Until"), lambda day: column < midnight(day, 1), "date", sort=column),
    ]


def containing(*columns: Any) -> Callable[[str], Any]:
    return lambda text: or_(*(column.icontains(text, autoescape=True) for column in columns))


def number_first(column: Any, search: Callable[[str], Any]) -> Callable[[str], Any]:
    """A search that looks the text up in the indexed `column` first, and uses the slower `search` if that fails."""
    return lambda text: (
        column == text if db.session.scalar(select(column).where(column == text).limit(1)) else search(text)
    )
