"""An action on the selected rows of a list.

A small selection is one transaction in the request: all or nothing. A large one is background work. There each batch
commits together with the bookmark behind it, so that no row is acted on twice, however often the work is killed.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO
from itertools import groupby
from typing import Any

from flask import request
from flask.typing import ResponseReturnValue
from sqlalchemy import select
from werkzeug.datastructures import MultiDict

from backoffice import display, selection
from backoffice.background import as_on_a_page, once_in_background
from backoffice.forms import Form
from shared.access.users import Role, find_user
from shared.core.actors import current_actor
from shared.core.db import Record, batches, db, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.jobs import work_files
from shared.jobs.work import MOST_PROBLEMS, Handler, Progress, Summary, bookmarked, current_work
from shared.tables.writing import write_csv

AT_ONCE = 200  # rows in one transaction

PASSED_OVER = N_("Passed over, because it does not apply to them: %(count)s.")


class _TakeBack(Exception):
    """Raised to roll back the transaction in which an action was only tried out."""


def _named(name: str, reason: str) -> str:
    return reason if reason.startswith(f"{name} ") else f"{name}: {reason}"


@dataclass
class BulkAction:
    """act(ids), or act(ids, form), returns how many rows it has changed, or None for all.

    `outcome` and `passed` are the sentences for that count and for the rest. Rows with the same `kept_together` stay
    in one batch. An action that `calls_out`, to another system or to a long job with its own commits, gets one row at
    a time, outside any transaction and always in the background; after a kill it may get the last row again.
    """

    name: str
    label: str
    model: type[Record]
    role: Role
    form: type[Form] | None
    act: Callable[..., int | None]
    outcome: str = N_("Done: %(count)s.")
    passed: str | None = PASSED_OVER
    kept_together: Any = None
    calls_out: bool = False

    def __post_init__(self) -> None:
        self._handler = Handler(self.name, self.label, self._work, private_to=self.role)

    def start(self, ids: list[int], form: Form | None, next_url: str) -> ResponseReturnValue:
        """Do the action now and return its message, or start it in the background and redirect to its progress page."""
        if len(ids) <= AT_ONCE and not self.calls_out:
            try:
                with transaction():
                    return self._told(self._apply(ids, form), len(ids))
            except Refusal as refusal:
                cause = (len(ids) > 1 and self._first_refused(ids, form)) or str(refusal)
                raise Refusal(f"{cause} {_('Nothing was changed.')}") from refusal
        fields = {f.name: request.form.getlist(f.name) for f in form or () if f.name != "csrf_token"}
        return once_in_background(self._handler, next_url, rows=selection.pack(ids), fields=fields)

    def _first_refused(self, ids: list[int], form: Form | None) -> str | None:
        """Find the row that makes the action fail, by trying each row alone and rolling that back."""
        for key in ids:
            try:
                with suppress(_TakeBack), transaction():
                    self._apply([key], form)
                    raise _TakeBack
            except Refusal as refusal:
                return _named(display.name_of(self.model, key), str(refusal))
        return None

    def _apply(self, ids: list[int], form: Form | None) -> int:
        count = self.act(ids, form) if self.form else self.act(ids)
        return len(ids) if count is None else count

    def _told(self, count: int, accepted: int, refused: int = 0) -> str:
        sentences = [
            _(self.outcome, count=count),
            self.passed and accepted > count and _(self.passed, count=accepted - count),
            refused and _("Refused: %(count)s.", count=refused),
        ]
        return " ".join(sentence for sentence in sentences if isinstance(sentence, str))

    def _work(self, _progress: Progress, rows: str, fields: dict[str, list[str]]) -> Summary:
        ids = selection.unpack(rows)
        with as_on_a_page():
            form = self.form(MultiDict(fields), meta={"csrf": False}) if self.form else None
            if form and not form.validate():
                raise Refusal(_("This is no longer possible. The record has changed meanwhile."))
            run = _Run(self, form, len(ids))
            for batch in self._batches(ids, run.position):
                self._refuse_without_the_role()
                run.take(batch)
        work = current_work()
        counts = work.bookmark or {}
        return Summary(self._told(counts["changed"], len(ids) - counts["refused"], counts["refused"]))

    def _batches(self, ids: list[int], start: int) -> list[list[list[int]]]:
        """Split the rows from position `start` into batches of units. A unit's rows are done or refused together."""
        if self.kept_together is None:
            return list(batches(([key] for key in ids[start:]), 1 if self.calls_out else AT_ONCE))
        pairs = select(self.model.id, self.kept_together)
        group = {
            key: of for part in batches(ids) for key, of in db.session.execute(pairs.where(self.model.id.in_(part)))
        }
        ordered = sorted(ids, key=lambda key: group.get(key, 0))[start:]
        found: list[list[list[int]]] = []
        for _group, unit in groupby(ordered, group.get):
            if not found or sum(map(len, found[-1])) >= AT_ONCE:
                found.append([])
            found[-1].append(list(unit))
        return found

    def _refuse_without_the_role(self) -> None:
        user = find_user(current_actor().name)
        if not (user.active and user.role.includes(self.role)):
            raise Refusal(_("It was stopped, because the user who asked for it may no longer do this."))


class _Run:
    """One attempt at a bulk action in the background. It starts at the row where the last attempt stopped."""

    def __init__(self, action: BulkAction, form: Form | None, total: int) -> None:
        self.action, self.form, self.total = action, form, total
        self.position = current_work().done
        self.refused: list[tuple[str, str]] = []  # nothing has changed for these, so they wait for the next commit

    def take(self, units: Sequence[list[int]]) -> None:
        if len(units) > 1:
            with suppress(Refusal):
                self._commit([key for unit in units for key in unit])
                return
        for unit in units:
            try:
                self._commit(unit)
            except Refusal as refusal:
                self.refused += [(display.name_of(self.action.model, key), str(refusal)) for key in unit]
        if self.refused:
            self._commit([])

    def _commit(self, ids: list[int]) -> None:
        changed = self.action._apply(ids, self.form) if ids and self.action.calls_out else 0
        reached = self.position + len(self.refused) + len(ids)
        with bookmarked(self.position, reached, self.total) as work:
            if ids and not self.action.calls_out:
                changed = self.action._apply(ids, self.form)
            before = work.bookmark or {"changed": 0, "refused": 0}
            work.bookmark = {"changed": before["changed"] + changed, "refused": before["refused"] + len(self.refused)}
            if self.refused:
                lines = [_named(name, reason) for name, reason in self.refused]
                work.problems = [*(work.problems or ()), *lines][:MOST_PROBLEMS]
                work.file_name = "refused.csv"
                work_files.append(work.id, self._report(with_headings=not before["refused"]))
        self.position, self.refused = reached, []

    def _report(self, *, with_headings: bool) -> bytes:
        write_csv(out := BytesIO(), [_("Record"), _("Reason")], self.refused)
        return out.getvalue() if with_headings else out.getvalue().partition(b"\r\n")[2]


def each(ids: Sequence[int], model: type[Record], *conditions: Any, do: Callable[[Any], object]) -> int:
    """Call do(record) for those of the selected rows that meet the conditions, and return how many those are."""
    records = db.session.scalars(select(model).where(model.id.in_(ids), *conditions).order_by(model.id)).all()
    for record in records:
        do(record)
    return len(records)
