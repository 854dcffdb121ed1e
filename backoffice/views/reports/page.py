"""What all reports share: the choice of company, currency and days, the page, and its download."""

import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from enum import StrEnum
from typing import Any, TypeVar

from flask import render_template, request, send_file, url_for
from flask.typing import ResponseReturnValue

from backoffice.blueprint import office, require_a_company, requires
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column
from backoffice.screen_tables import write_table
from backoffice.views.journal import catch_up
from shared.access.users import Role
from shared.core.db import snapshot
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.ledger.entities import BusinessEntity, all_entities, find_entity
from shared.reports.scope import Scope, checked_day, checked_period, currencies_of

E = TypeVar("E", bound=StrEnum)

ROWS = 50


@dataclass(frozen=True)
class Segment:
    """A part of a bar. It starts and ends on the scale of the chart's amounts, and `series` chooses its colour."""

    start: float
    end: float
    series: str


@dataclass(frozen=True)
class Bar:
    label: str
    value: Any
    url: str | None
    segments: Sequence[Segment]


@dataclass(frozen=True)
class Chart:
    title: str
    bars: Sequence[Bar]
    upright: bool = False
    legend: Sequence[tuple[str, str]] = ()  # series and label

    def percent(self, segment: Segment) -> tuple[float, float]:
        """Where a segment starts and how long it is, in percent of the whole scale."""
        ends = [0, *(end for bar in self.bars for part in bar.segments for end in (part.start, part.end))]
        low, span = min(ends), (max(ends) - min(ends)) or 1
        size = abs(segment.end - segment.start) / span * 100
        return round((min(segment.start, segment.end) - low) / span * 100, 2), round(max(size, 0.3) if size else 0, 2)


@dataclass
class Content:
    """What a report shows. `rows` are read only once, and for a download they are all of them."""

    columns: Sequence[Column]
    rows: Iterable[Any]
    total: Any = None  # a last row, for the same columns
    figures: Sequence[tuple[str, Any]] = ()
    chart: Chart | None = None
    count: int = 0  # of all rows, if the report has pages
    narrowed: Sequence[str] = ()  # what the address narrows it to, in words


@dataclass
class ReportParameters:
    """A report's parameters from the URL. The defaults are the first entity, its currency and the month so far."""

    scope: Scope
    first: date
    last: date
    page: int
    limit: int | None  # None for a download
    kept: dict[str, Any] = field(default_factory=dict)  # the parameters that every link between reports carries

    @property
    def offset(self) -> int:
        return (self.page - 1) * self.limit if self.limit else 0

    def url(self, name: str, **parameters: Any) -> str:
        return url_for(f"office.reports_{name}", **self.kept, **parameters)

    def journal_url(self, kinds: Iterable[str], **parameters: Any) -> str:
        scope: dict[str, Any] = {"entity": self.scope.entity.id, "currency": self.scope.currency}
        period: dict[str, Any] = {"from": self.first, "until": self.last}
        return url_for("office.journal", kinds=",".join(kinds), **scope, **period | parameters)


def chosen_entity() -> BusinessEntity:
    require_a_company()
    return find_entity(request.args["entity"]) if request.args.get("entity") else all_entities()[0]


def chosen_day(name: str, default: date) -> date:
    try:
        return checked_day(date.fromisoformat(request.args[name])) if request.args.get(name) else default
    except ValueError:
        raise Refusal(_("“%(value)s” is not a date that a report can show.", value=request.args[name])) from None


def chosen_number(name: str) -> int | None:
    text = request.args.get(name, "")
    return int(text) if text.isascii() and text.isdecimal() and len(text) < 10 else None


def chosen_term(name: str, terms: type[E]) -> E | None:
    return next((term for term in terms if term == request.args.get(name)), None)


def _asked(limit: int | None, dates: str | None) -> ReportParameters:
    entity = chosen_entity()
    currency = request.args.get("currency", "")
    scope = Scope(entity, currency if currency in currencies_of(entity) else entity.currency)
    last = chosen_day("as_of" if dates == "day" else "until", entity.today)
    first, last = checked_period(chosen_day("from", last.replace(day=1)), last)
    kept = {name: request.args[name] for name in ("entity", "currency") if request.args.get(name)}
    return ReportParameters(scope, first, last, chosen_number("page") or 1, limit, kept)


def report(
    name: str, title: str, about: str, *, dates: str | None, order: int | None
) -> Callable[[Callable[[ReportParameters], Content]], Callable[[ReportParameters], Content]]:
    """Declare the page /office/reports/<name> and its downloads.

    `dates` is "day", "period" or None, for what the user can choose. With an `order`, the report has a tab.
    """
    endpoint, path = f"reports_{name}", f"/reports/{name.replace('_', '-')}"

    def declare(build: Callable[[ReportParameters], Content]) -> Callable[[ReportParameters], Content]:
        @office.get(path, endpoint=endpoint)
        @requires(Role.VIEWER)
        def show() -> str:
            is_current, asked = catch_up(), _asked(ROWS, dates)
            with snapshot():
                content = build(asked)
                return render_template(
                    "office/report.html",
                    title=_(title),
                    about=_(about),
                    dates=dates,
                    asked=asked,
                    content=content,
                    rows=list(content.rows),
                    is_current=is_current,
                    entities=all_entities(),
                    currencies=currencies_of(asked.scope.entity),
                    url_with=_url_with,
                )

        @office.get(f"{path}.<any(csv, xlsx):file_format>", endpoint=f"{endpoint}_export")
        @requires(Role.VIEWER)
        def download(file_format: str) -> ResponseReturnValue:
            if not catch_up():
                raise Refusal(_("The journal is still being brought up to date. Try again in a few minutes."))
            asked, out = _asked(None, dates), tempfile.TemporaryFile()  # noqa: SIM115 - the response closes it
            with snapshot():
                content = build(asked)
                columns = [column for column in content.columns if not column.screen_only]
                rows = ([(column.plain or column.cell)(row) for column in columns] for row in content.rows)
                write_table(out, file_format, columns, rows)
            out.seek(0)
            days = f"{asked.first}-{asked.last}" if dates == "period" else asked.last
            file_name = f"{name.replace('_', '-')}-{asked.scope.entity.slug}-{days}.{file_format}"
            return send_file(out, as_attachment=True, download_name=file_name, max_age=0)

        if order is not None:
            add_to_menu(Section.REPORTS, title, f"office.{endpoint}", order)
        return build

    return declare


def _url_with(suffix: str = "", **changes: Any) -> str:
    """Return this page's URL with some parameters changed.

    Only known parameters are carried over, because `url_for` gives names such as `_external` a special meaning.
    """
    known = ("entity", "currency", "as_of", "from", "until", "account", "band", "week", "basis", "sort")
    kept: dict[str, Any] = {name: request.args[name] for name in known if request.args.get(name)}
    return url_for(f"{request.endpoint}{suffix}", **kept | changes)
