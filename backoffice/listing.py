"""Lists: declare columns and filters once, and get search, sorting, paging, bulk actions and export."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from typing import Any, TypeVar

from flask import abort, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import Select, false, or_, select

from backoffice import display
from backoffice.blueprint import may, may_open, office, requires
from backoffice.exporting import download
from backoffice.forms import Form, form_page
from backoffice.panels import Column, table_panel
from shared.access.users import Role
from shared.core.db import Record, db
from shared.core.errors import Refusal
from shared.core.i18n import N_, _

F = TypeVar("F", bound=Callable[..., Any])

PAGE_SIZE = 50
PANEL_SIZE = 10


@dataclass(frozen=True)
class Filter:
    """A query parameter. `control` is select, date, or hidden for one that only links set."""

    name: str
    label: str
    condition: Callable[[str], Any]
    control: str = "select"
    options: Callable[[], Iterable[tuple[str, str]]] = tuple


def choice_filter(name: str, label: str, column: Any, terms: Iterable[str]) -> Filter:
    return Filter(name, label, lambda value: column == value, options=lambda: [(str(term), _(term)) for term in terms])


def view_filter(views: Mapping[str, tuple[str, Callable[[], Any]]]) -> Filter:
    """Named conditions, such as "overdue", each with its label."""
    return Filter(
        "view",
        N_("Show"),
        lambda value: views[value][1]() if value in views else false(),
        options=lambda: [(name, _(label)) for name, (label, _condition) in views.items()],
    )


def id_filter(name: str, label: str, column: Any) -> Filter:
    return Filter(name, label, lambda value: column == int(value[:18]), "hidden")


def date_filters(column: Any, since: str = N_("From"), until: str = N_("Until")) -> list[Filter]:
    return [
        Filter("from", since, lambda value: column >= date.fromisoformat(value), "date"),
        Filter("until", until, lambda value: column <= date.fromisoformat(value), "date"),
    ]


def moment_filters(column: Any) -> list[Filter]:
    """The same for a column that holds times."""

    def midnight(day: str, later: int = 0) -> datetime:
        return datetime.combine(date.fromisoformat(day) + timedelta(later), time(), display.timezone())

    return [
        Filter("from", N_("From"), lambda day: column >= midnight(day), "date"),
        Filter("until", N_("Until"), lambda day: column < midnight(day, 1), "date"),
    ]


def containing(*columns: Any) -> Callable[[str], Any]:
    return lambda text: or_(*(column.icontains(text, autoescape=True) for column in columns))


def number_first(column: Any, search: Callable[[str], Any]) -> Callable[[str], Any]:
    """A whole number is found by its index. Only other texts are looked for inside words, which reads the table."""
    return lambda text: (
        column == text if db.session.scalar(select(column).where(column == text).limit(1)) else search(text)
    )


@dataclass
class Listing:
    """The page /office/<name>, with the endpoint office.<name>. `options` load what the columns need."""

    name: str
    title: str
    model: type[Record]
    columns: Sequence[Column]
    empty: str
    filters: list[Filter] = field(default_factory=list)
    search: Callable[[str], Any] | None = None
    options: Sequence[Any] = ()
    role: Role = Role.VIEWER
    buttons: list[tuple[str, str]] = field(default_factory=list, init=False)
    bulk_actions: list[tuple[str, str, Role]] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        self.key = self.name.replace("-", "_")
        self.endpoint = f"office.{self.key}"
        office.add_url_rule(f"/{self.name}", self.key, requires(self.role)(lambda: self._page()))
        export = requires(self.role)(lambda file_format: self._export(file_format))
        office.add_url_rule(f"/{self.name}.<any(csv, xlsx):file_format>", f"{self.key}_export", export)

    def url(self, **parameters: Any) -> str:
        return url_for(self.endpoint, **parameters)

    def url_with(self, endpoint: str | None = None, /, **changes: Any) -> str:
        """This page's filters and order, with some changed."""
        known = {
            name: request.args[name]
            for name in ("q", "sort", *(f.name for f in self.filters))
            if request.args.get(name)
        }
        return url_for(endpoint or self.endpoint, **{**known, **changes})

    def button(self, label: str, endpoint: str) -> None:
        """A link above the list, for those who may open it. The first is the main one."""
        self.buttons.append((label, endpoint))

    def bulk(self, name: str, label: str, role: Role = Role.CLERK, form: type[Form] | None = None) -> Callable[[F], F]:
        """An action on the selected rows: act(ids), or act(ids, form). It returns a message or a response."""

        def register(act: F) -> F:
            endpoint = f"{self.key}_bulk_{name.replace('-', '_')}"
            view = requires(role)(lambda: self._act(act, label, form))
            office.add_url_rule(f"/{self.name}/bulk/{name}", endpoint, view, methods=["POST"])
            self.bulk_actions.append((label, f"office.{endpoint}", role))
            return act

        return register

    def panel(
        self, title: str, *conditions: Any, without: Sequence[str] = (), empty: str | None = None, **more: Any
    ) -> Markup:
        """The newest rows that fit, for another record's page. `more` are the filters that lead to all of them."""
        query = select(self.model).where(*conditions).options(*self.options).order_by(self.model.id.desc())
        rows = db.session.scalars(query.limit(PANEL_SIZE + 1) if more else query).all()
        columns = [column for column in self.columns if column.label not in without]
        cut = bool(more) and len(rows) > PANEL_SIZE
        return table_panel(
            title, columns, rows[:-1] if cut else rows, empty=empty, more=self.url(**more) if cut else None
        )

    def filtered(self) -> Select[Any]:
        query: Select[Any] = select(self.model)
        try:
            query = query.where(*(f.condition(request.args[f.name]) for f in self.filters if request.args.get(f.name)))
        except (ValueError, OverflowError):
            raise Refusal(_("A filter has a value that does not fit it.")) from None
        text = request.args.get("q", "").strip()
        return query.where(self.search(text)) if text and self.search else query

    def _order(self) -> list[Any]:
        if (chosen := re.fullmatch(r"(-?)([0-9]{1,2})", request.args.get("sort", ""))) and int(chosen[2]) < len(
            self.columns
        ):
            keys = [key for key in (self.columns[int(chosen[2])].sort, self.model.id) if key is not None]
            return [key.desc() for key in keys] if chosen[1] else keys
        return [self.model.id.desc()]

    def _page(self) -> str:
        page = min(max(request.args.get("page", 1, type=int), 1), 10**9)
        query = self.filtered().options(*self.options).order_by(*self._order())
        # One row more tells whether there is a next page; counting a million rows would not be worth the wait.
        rows = db.session.scalars(query.offset((page - 1) * PAGE_SIZE).limit(PAGE_SIZE + 1)).all()
        return render_template(
            "office/listing.html",
            listing=self,
            rows=rows[:PAGE_SIZE],
            page=page,
            first=(page - 1) * PAGE_SIZE + 1,
            has_next=len(rows) > PAGE_SIZE,
            narrowed=any(request.args.get(name) for name in ("q", *(f.name for f in self.filters))),
            buttons=[(label, url_for(endpoint)) for label, endpoint in self.buttons if may_open(endpoint)],
            actions=[(label, self.url_with(endpoint)) for label, endpoint, role in self.bulk_actions if may(role)],
        )

    def _export(self, file_format: str) -> ResponseReturnValue:
        return download(self.name, self.model, self.filtered(), file_format, self.columns, self.options)

    def _act(self, act: Callable[..., Any], label: str, form_class: type[Form] | None) -> ResponseReturnValue:
        if request.form.get("everything"):
            ids = list(db.session.scalars(self.filtered().with_only_columns(self.model.id).order_by(self.model.id)))
        else:
            ids = request.form.getlist("ids", type=int)
        if not all(0 < record_id < 2**63 for record_id in ids):
            abort(404)
        if not ids:
            raise Refusal(_("Select at least one row first."))

        def run(*arguments: Any) -> ResponseReturnValue:
            result = act(ids, *arguments)
            if type(result) is str:
                flash(result, "success")
            return redirect(self.url_with(), 303) if result is None or type(result) is str else result

        if form_class is None:
            return run()
        sent = "confirmed" in request.form
        form = form_class() if sent else form_class(formdata=None)
        selection = [("everything", 1)] if request.form.get("everything") else [("ids", record_id) for record_id in ids]
        intro = _("Selected: %(count)s", count=len(ids))
        hidden = [("confirmed", 1), *selection]
        return form_page(
            form, _(label), lambda: run(form), cancel=self.url_with(), intro=intro, hidden=hidden, sent=sent
        )
