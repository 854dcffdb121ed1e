"""Exports, for the command and for the lists. They hold the same objects as the API."""

import json
import re
import tempfile
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from hashlib import sha256
from itertools import chain, islice
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZipFile

from flask import send_file
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import Select, select

from backoffice import display
from backoffice.background import as_on_a_page, beside_a_snapshot, once_in_background
from backoffice.counting import count_of, exceeds
from backoffice.panels import Column
from backoffice.resources.base import RESOURCES, Resource
from shared.access.users import Role
from shared.core.db import Record, db, snapshot
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import Money, to_decimal
from shared.jobs import work_files
from shared.jobs.work import Handler, Progress, Summary, current_work_id
from shared.tables.writing import XLSX_ROWS, write_csv, write_xlsx

Writer = Callable[[Select[Any], IO[bytes], Callable[[int], None]], None]

_WRITERS = {"csv": write_csv, "xlsx": write_xlsx}


def in_order(query: Select[Any], parts: Sequence[Select[Any]]) -> Select[Any]:
    """The query, for `records` to yield in the order of these queries for its ids."""
    return query.execution_options(in_order=tuple(parts))


def resource_of(model: type[Record]) -> Resource | None:
    return next((resource for resource in RESOURCES.values() if resource.model is model and not resource.only), None)


def records(
    model: type[Record],
    query: Select[Any],
    reached: Callable[[int], None],
    options: Sequence[Any] = (),
    size: int = 1000,
) -> Iterator[Any]:
    """Yield a query's records in the order of their ids, or in that which `in_order` gave it.

    `reached` is called with the number yielded so far.
    """
    # The filter runs only once. If it ran for each page, a filter that an index serves would sort all its rows each
    # time.
    parts = query.get_execution_options().get("in_order") or [query.with_only_columns(model.id).order_by(model.id)]
    ids = array("q", chain.from_iterable(db.session.scalars(part) for part in parts))
    for count in range(0, len(ids), size):
        page = ids[count : count + size].tolist()
        loaded = {row.id: row for row in db.session.scalars(select(model).where(model.id.in_(page)).options(*options))}
        yield from (loaded[key] for key in page if key in loaded)
        reached(count + len(page))


def export(
    resource: Resource,
    query: Select[Any],
    file_format: str,
    out: IO[bytes],
    reached: Callable[[int], None] = lambda count: None,
) -> int:
    """Write one consistent state of the records, in the order of their ids. Returns how many there are."""
    count = 0

    def counted() -> Iterator[Any]:
        nonlocal count
        for record in records(resource.model, query, reached, resource.options):
            count += 1
            yield record

    with snapshot():
        if file_format == "json":
            out.write(b"[")
            for record in counted():
                out.write(b",\n"[count == 1 :] + json.dumps(resource.dump(record), ensure_ascii=False).encode())
            out.write(b"\n]\n")
        else:
            _WRITERS[file_format](out, resource.headings, map(resource.cells, counted()))
    return count


def table_writer(model: type[Record], columns: Sequence[Column], options: Sequence[Any], file_format: str) -> Writer:
    """A function that writes a list as a table, with the API's fields if the API has this record, else the screen's."""

    def write(query: Select[Any], out: IO[bytes], reached: Callable[[int], None]) -> None:
        if resource := resource_of(model):
            export(resource, query, file_format, out, reached)
            return
        with snapshot():
            rows = (
                [(column.plain or column.cell)(row) for column in columns]
                for row in records(model, query, reached, options)
            )
            first = list(islice(rows, 1))
            has_money = any(isinstance(cell, Money) for row in first for cell in row)
            headings = [*(_(column.label) for column in columns), *([_("Currency")] if has_money else ())]
            _WRITERS[file_format](out, headings, map(_cells, chain(first, rows)))

    return write


def _cells(row: list[Any]) -> list[Any]:
    """The cells of an exported row.

    Amounts become numbers that can be added up, and their currency is the last cell.
    """
    return [*map(_plain, row), *[cell.currency for cell in row if isinstance(cell, Money)][:1]]


def _plain(value: Any) -> Any:
    if isinstance(value, Money):
        return to_decimal(*value)
    shown = value if isinstance(value, date) else display.value(value)
    return shown.replace(Markup("<br>"), " ").striptags() if isinstance(shown, Markup) else shown


def zip_writer(model: type[Record], file_of: Callable[[Any], tuple[str, bytes] | None]) -> Writer:
    """A function that writes the records' files into a zip. A file that several records share is packed once."""

    def write(query: Select[Any], out: IO[bytes], reached: Callable[[int], None]) -> None:
        seen: set[bytes] = set()
        names: set[str] = set()
        with snapshot(), ZipFile(out, "w", ZIP_DEFLATED) as archive:
            for record in records(model, query, reached, size=10):
                if (file := file_of(record)) and (digest := sha256(file[1]).digest()) not in seen:
                    name = re.sub(r"[^\w.-]+", "_", file[0]).lstrip(".")[-150:]
                    while not name or name.casefold() in names:
                        name = f"{record.id}-{name}"
                    archive.writestr(name, file[1])
                    seen.add(digest)
                    names.add(name.casefold())
        if not names:
            raise Refusal(_("None of these has a file."))

    return write


@dataclass
class Download:
    """A download of the rows of query(**arguments).

    Up to `at_once` rows are written at once, more in the background.
    """

    file_name: str
    title: str
    role: Role
    query: Callable[..., Select[Any]]
    write: Writer
    at_once: int = 2000
    variant: str = ""  # tells two downloads of one name apart

    def __post_init__(self) -> None:
        self._handler = Handler(f"export {self.file_name}{self.variant}", self.title, self._work, private_to=self.role)

    def start(self, next_url: str, **arguments: Any) -> ResponseReturnValue:
        query = self.query(**arguments)
        if exceeds(query, self.at_once):
            return once_in_background(self._handler, next_url, **arguments)
        out = tempfile.TemporaryFile()  # noqa: SIM115 - the response closes it
        self.write(query, out, lambda count: None)
        out.seek(0)
        response = send_file(out, as_attachment=True, download_name=self.file_name)
        response.headers["Cache-Control"] = "no-store"
        return response

    def _work(self, progress: Progress, **arguments: Any) -> Summary:
        with as_on_a_page(), tempfile.TemporaryFile() as out:
            total = count_of(query := self.query(**arguments))
            if self.file_name.endswith(".xlsx") and total > XLSX_ROWS:
                raise Refusal(_("There are more rows than a workbook can hold. Export as CSV."))
            self.write(query, out, lambda count: beside_a_snapshot(progress)(min(count, total), total))
            work_files.store(current_work_id(), out)
        return Summary(_("%(name)s is ready. It is kept for a day.", name=self.file_name), file_name=self.file_name)
