"""Lists: declare columns and filters once, and get search, sorting, paging, bulk actions and export."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from flask import abort, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import Select, func, select

from backoffice import bulk, display, selection
from backoffice.background import recent_work
from backoffice.blueprint import may, may_open, office, requires
from backoffice.bulk import BulkAction
from backoffice.exporting import Download, in_order, resource_of, table_writer, zip_writer
from backoffice.filters import Filter
from backoffice.forms import Form, form_page
from backoffice.navigation import show_under
from backoffice.paging import Sorting, ids_of_page
from backoffice.panels import Column, Facts, table_panel
from backoffice.screen_tables import screen_writer
from backoffice.totals import AT_ONCE, Sums, Totals, add_up, kept_totals
from shared.access.users import Role
from shared.core.db import Record, db
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.jobs.work import Work
from shared.jobs.work_files import has_a_file

F = TypeVar("F", bound=Callable[..., Any])
Counting = TypeVar("Counting", bound=Callable[..., int | None])

PAGE_SIZE = 50
PANEL_SIZE = 10
MOST_NAMED_IDS = 10_000
FILES_AT_ONCE = 10

LISTINGS: list["Listing"] = []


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
    order: Sequence[Any] = ()  # unless the user chooses one; by default the newest come first
    parent: "Listing | None" = None  # of a list that is not in the menu
    notice: Callable[[], str | None] = lambda: None
    figures: Callable[[list[int]], Facts] = lambda ids: ()  # of a selection, for those who confirm it
    usually: Sequence[Any] = ()  # conditions that hold while no filter is chosen
    totals: Sums | None = None  # of all rows that the filters let through; see backoffice.totals.summed
    totals_read: type[Record] | None = None  # the table that the totals add up, if it is not the list's own
    views: Sequence[tuple[str, Mapping[str, str]]] = ()  # the usual questions, each a label and its filters
    defaults: Mapping[str, str] = field(default_factory=dict)  # filters of the page until the user chooses others
    about: str = ""  # a sentence under the heading, for a list whose title does not explain it
    sorted_by: str = ""  # the `sort` parameter that holds until the user chooses one, such as "-2"
    joined: Callable[[Select[Any]], Select[Any]] = lambda query: query  # joins what filters and sorts refer to
    notice_if_empty: bool = False  # show the notice above an empty list too
    buttons: list[tuple[str, str]] = field(default_factory=list, init=False)
    bulk_actions: list[tuple[str, str, Role]] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        self.key = self.name.replace("-", "_")
        self.endpoint = f"office.{self.key}"
        office.add_url_rule(f"/{self.name}", self.key, requires(self.role)(lambda: self._page()))
        self._tables = {
            (file_format, as_shown): Download(
                f"{self.name}.{file_format}",
                N_("Export"),
                self.role,
                self._to_export,
                writer(self.model, self.columns, self.options, file_format),
                variant=" as shown" * as_shown,
            )
            for file_format in ("csv", "xlsx")
            for as_shown, writer in ((False, table_writer), (True, screen_writer))
        }
        rule = f"/{self.name}.<any(csv, xlsx):file_format>"
        filtered = requires(self.role)(lambda file_format: self._download(self._table(file_format), None))
        office.add_url_rule(rule, f"{self.key}_export", filtered)
        selected = requires(self.role)(lambda file_format: self._download_selected(self._table(file_format)))
        office.add_url_rule(rule, f"{self.key}_export_selected", selected, methods=["POST"])
        if self.parent:
            show_under(self.parent.endpoint, self.endpoint)
        LISTINGS.append(self)

    def url(self, **parameters: Any) -> str:
        return url_for(self.endpoint, **parameters)

    def url_with(self, endpoint: str | None = None, /, **changes: Any) -> str:
        """The URL of this list with its current filters and order, and with `changes` applied to them."""
        known = self._narrowing() | ({"sort": request.args["sort"]} if request.args.get("sort") else {})
        return url_for(endpoint or self.endpoint, **{**known, **changes})

    def _narrowing(self) -> dict[str, str]:
        names = ("q", *(f.name for f in self.filters))
        chosen = {name: request.args[name] for name in names if request.args.get(name)}
        return {**self.defaults, **chosen} if request.endpoint == self.endpoint else chosen

    def button(self, label: str, endpoint: str) -> None:
        """Add a button above the list, shown to those who may open `endpoint`. The first button is the main one."""
        self.buttons.append((label, endpoint))

    def bulk(
        self, name: str, label: str, role: Role = Role.CLERK, form: type[Form] | None = None, **more: Any
    ) -> Callable[[Counting], Counting]:
        """Declare an action on each of the selected rows, however many they are. See BulkAction."""

        def register(act: Counting) -> Counting:
            action = BulkAction(f"bulk {self.name} {name}", label, self.model, role, form, act, **more)

            def start(ids: list[int], filled: Form | None = None) -> ResponseReturnValue:
                return action.start(ids, filled, self.url_with())

            self._offer(name, label, role, lambda: self._act(start, label, form, in_batches=True))
            return act

        return register

    def switch(self, column: Any, set_active: Callable[[Any, bool], object], **more: Any) -> None:
        """Let an administrator activate and deactivate rows, by set_active(record, active)."""

        def turn(active: bool, ids: list[int], _form: Form | None = None) -> int:
            return bulk.each(ids, self.model, column != active, do=lambda record: set_active(record, active))

        on, off = N_("Activated: %(count)s."), N_("Deactivated: %(count)s.")
        self.bulk("activate", N_("Activate"), Role.ADMIN, outcome=on, **more)(partial(turn, True))
        self.bulk("deactivate", N_("Deactivate"), Role.ADMIN, outcome=off, **more)(partial(turn, False))

    def together(
        self, name: str, label: str, role: Role = Role.CLERK, form: type[Form] | None = None, most: int | None = None
    ) -> Callable[[F], F]:
        """An action on the selection as a whole: act(ids), or act(ids, form). It returns a message or a response.

        Either it takes at `most` so many rows, or it starts background work of its own.
        """

        def register(act: F) -> F:
            self._offer(name, label, role, lambda: self._act(act, label, form, most=most))
            return act

        return register

    def files(self, label: str, role: Role, file_of: Callable[[Any], tuple[str, bytes] | None]) -> None:
        """Offer the files of the selected rows as one zip file. file_of(record) gives a name and the content."""
        archive = Download(
            f"{self.name}.zip", label, role, self._to_export, zip_writer(self.model, file_of), FILES_AT_ONCE
        )
        self._offer("download", label, role, lambda: self._download_selected(archive))

    def _offer(self, name: str, label: str, role: Role, view: Callable[[], ResponseReturnValue]) -> None:
        endpoint = f"{self.key}_bulk_{name.replace('-', '_')}"
        office.add_url_rule(f"/{self.name}/bulk/{name}", endpoint, requires(role)(view), methods=["POST"])
        self.bulk_actions.append((label, f"office.{endpoint}", role))

    def panel(
        self, title: str, *conditions: Any, without: Sequence[str] = (), empty: str | None = None, **more: Any
    ) -> Markup:
        """A table of the newest rows that meet the conditions, for another record's page.

        `more` holds the filters under which the list shows all of those rows.
        """
        query = select(self.model).where(*conditions).options(*self.options).order_by(self.model.id.desc())
        rows = db.session.scalars(query.limit(PANEL_SIZE + 1) if more else query).all()
        without = [*without, *(["Customer"] if "Account" in without else ())]  # the column's label in release 1.0.0
        columns = [column for column in self.columns if column.label not in without and not column.download_only]
        cut = bool(more) and len(rows) > PANEL_SIZE
        return table_panel(
            title, columns, rows[:-1] if cut else rows, empty=empty, more=self.url(**more) if cut else None
        )

    def filtered(self, chosen: Mapping[str, str]) -> Select[Any]:
        query: Select[Any] = self.joined(select(self.model)).where(*(() if chosen else self.usually))
        try:
            query = query.where(*(f.condition(chosen[f.name]) for f in self.filters if f.name in chosen))
        except (ValueError, OverflowError):
            raise Refusal(_("A filter has a value that does not fit it.")) from None
        text = chosen.get("q", "").strip()
        return query.where(self.search(text)) if text and self.search else query

    def _sort(self) -> str:
        """The place of the column that the list is sorted by, with a minus if the largest come first."""
        chosen = re.fullmatch(r"-?([0-9]{1,2})", request.args.get("sort", ""))
        return chosen[0] if chosen and int(chosen[1]) < len(self.columns) else self.sorted_by

    def _ordered(self, ids: Select[Any], sort: str, chosen: Mapping[str, str]) -> list[Select[Any]]:
        if sort:
            by = self.columns[abs(int(sort))].sort
            sorting = by if isinstance(by, Sorting) else Sorting(() if by is None else (by,))
            return sorting.parts(ids, self.model.id, descending=sort.startswith("-"))
        if self.order:
            return [ids.order_by(*self.order, self.model.id)]
        by_filter = [f.sort for f in self.filters if f.sort is not None and f.name in chosen]
        return Sorting(by_filter[:1]).parts(ids, self.model.id, descending=True)

    def _rows(self, page: int) -> list[Any]:
        """The records of one page. Their ids are chosen first, so that only these rows are joined and loaded."""
        chosen = self._narrowing()
        parts = self._ordered(self.filtered(chosen).with_only_columns(self.model.id), self._sort(), chosen)
        ids = ids_of_page(parts, (page - 1) * PAGE_SIZE, PAGE_SIZE + 1)  # one more tells whether a next page follows
        loaded = db.session.scalars(select(self.model).where(self.model.id.in_(ids)).options(*self.options))
        return sorted(loaded, key=lambda row: ids.index(row.id))

    def _totals(self, all_rows: list[Any] | None = None) -> Totals | None:
        """The count and sums for the filters, or None if the page should not wait for them."""
        key = (self.name, display.today(), *self._narrowing().items())
        if all_rows is not None:
            known = self.joined(select(self.model)).where(self.model.id.in_(row.id for row in all_rows))
            return add_up(key, known, self.totals, len(all_rows))
        if (kept := kept_totals(key)) and not (kept.is_stale and "totals" in request.args):
            return kept
        size = db.session.scalar(select(func.max((self.totals_read or self.model).id))) or 0
        if "totals" in request.args or size <= AT_ONCE:
            return add_up(key, self.filtered(self._narrowing()), self.totals, rows_read=size if self.totals_read else 0)
        return None

    def _views(self) -> list[tuple[str, str, bool]]:
        """Each view's label and address, and whether it is shown. Choosing one keeps the search and other filters."""
        own = {name for _label, filters in self.views for name in filters}
        chosen = {name: value for name, value in self._narrowing().items() if name in own}
        return [
            (label, self.url_with(**dict.fromkeys(own) | dict(filters)), filters == chosen)
            for label, filters in self.views
        ]

    def views_replace(self, replaced: Filter) -> bool:
        """Whether there is a view for each option of the filter, so that the filter needs no control of its own."""
        offered = [filters for _label, filters in self.views]
        return all({replaced.name: value} in offered for value, _label in replaced.options())

    def _page(self) -> str:
        if request.args.get("totals") == "only":
            return render_template("office/totals.html", totals=self._totals())
        page = min(max(request.args.get("page", 1, type=int), 1), 10**9)
        rows = self._rows(page)
        return render_template(
            "office/listing.html",
            listing=self,
            rows=rows[:PAGE_SIZE],
            page=page,
            first=(page - 1) * PAGE_SIZE + 1,
            has_next=len(rows) > PAGE_SIZE,
            sort=self._sort(),
            totals=self._totals(rows if page == 1 and len(rows) <= PAGE_SIZE else None) if rows else None,
            views=self._views(),
            chosen=self._narrowing(),
            narrowed=self._narrowing() != self.defaults,
            has_api_fields=resource_of(self.model) is not None,
            works=recent_work(self._began_here(), Work.finished_at.is_(None) | has_a_file()),
            buttons=[(label, url_for(endpoint)) for label, endpoint in self.buttons if may_open(endpoint)],
            actions=[(label, self.url_with(endpoint)) for label, endpoint, role in self.bulk_actions if may(role)],
        )

    def _began_here(self) -> Any:
        return (Work.next_url == self.url()) | Work.next_url.startswith(f"{self.url()}?", autoescape=True)

    def _table(self, file_format: str) -> Download:
        """The screen's buttons ask for the table as it is shown. Without that, an address gives the API's fields."""
        return self._tables[file_format, request.args.get("as") == "shown"]

    def _to_export(self, chosen: dict[str, str], ids: list[int] | None, sort: str | None = None) -> Select[Any]:
        query = self.filtered(chosen) if ids is None else self.joined(select(self.model)).where(self.model.id.in_(ids))
        if sort is None:
            return query
        return in_order(query, self._ordered(query.with_only_columns(self.model.id), sort, chosen))

    def _download(self, download: Download, ids: list[int] | None) -> ResponseReturnValue:
        order = {"sort": self._sort()} if download.variant else {}
        return download.start(self.url_with(), chosen=self._narrowing(), ids=ids, **order)

    def _download_selected(self, download: Download) -> ResponseReturnValue:
        return self._download(download, None if request.form.get("everything") else self._selected())

    def _selected(self) -> list[int]:
        """The ids of the selected rows.

        A confirmation form carries the ids that it counted, so no row is added unseen.
        """
        if "selection" in request.form:
            try:
                ids = selection.unpack(request.form["selection"])
            except ValueError:
                abort(400)
        elif request.form.get("everything"):
            ids = list(db.session.scalars(self.filtered(self._narrowing()).with_only_columns(self.model.id)))
        elif len(ids := request.form.getlist("ids", type=int)) > MOST_NAMED_IDS:
            raise Refusal(_("Select at most %(most)s rows.", most=MOST_NAMED_IDS))
        if not all(0 < record_id < 2**63 for record_id in ids):
            abort(404)
        if not ids:
            raise Refusal(_("Select at least one row first."))
        return sorted(set(ids))

    def _act(
        self,
        act: Callable[..., Any],
        label: str,
        form_class: type[Form] | None,
        *,
        most: int | None = None,
        in_batches: bool = False,
    ) -> ResponseReturnValue:
        ids = self._selected()
        if most and len(ids) > most:
            raise Refusal(_("Select at most %(most)s rows.", most=most))
        is_large = in_batches and len(ids) > bulk.AT_ONCE

        def run(*arguments: Any) -> ResponseReturnValue:
            result = act(ids, *arguments)
            if type(result) is str:
                flash(result, "success")
            return redirect(self.url_with(), 303) if result is None or type(result) is str else result

        # Rows on other pages have not been seen, so their number is confirmed first.
        if form_class is None and not (is_large or request.form.get("everything")):
            return run()
        sent = "confirmed" in request.form
        form = (form_class or Form)() if sent else (form_class or Form)(formdata=None)
        names = ", ".join(display.name_of(self.model, key) for key in ids[:5]) + (", …" if ids[5:] else "")
        intro = f"{_('Selected: %(count)s', count=display.number(len(ids)))} ({names})."
        if is_large:
            intro += " " + _("This runs in the background. Rows that are refused stay as they are, and are reported.")
        hidden = [("confirmed", 1), ("selection", selection.pack(ids))]
        return form_page(
            form,
            f"{_(self.title)}: {_(label)}",
            lambda: run(form),
            submit=_(label),
            cancel=self.url_with(),
            intro=intro,
            hidden=hidden,
            figures=self.figures(ids),
            sent=sent,
        )
