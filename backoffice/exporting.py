"""Exports, for the command and for the lists. They hold the same objects as the API."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from typing import IO, Any

from flask import Response, send_file
from markupsafe import Markup
from sqlalchemy import Select

from backoffice import display
from backoffice.panels import Column
from backoffice.resources.base import RESOURCES, Resource
from shared.core.db import Record, db, snapshot
from shared.core.i18n import _
from shared.tables.writing import write_csv, write_xlsx

_WRITERS = {"csv": write_csv, "xlsx": write_xlsx}


def _records(model: type[Record], query: Select[Any]) -> Iterator[Any]:
    last = 0
    while page := db.session.scalars(query.where(model.id > last).order_by(model.id).limit(1000)).all():
        last = page[-1].id
        yield from page


def export(resource: Resource, query: Select[Any], file_format: str, out: IO[bytes]) -> int:
    """Write one consistent state of the records, in the order of their ids. Returns how many there are."""
    count = 0

    def counted() -> Iterator[Any]:
        nonlocal count
        for record in _records(resource.model, query.options(*resource.options)):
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


def download(
    name: str,
    model: type[Record],
    query: Select[Any],
    file_format: str,
    columns: Sequence[Column],
    options: Sequence[Any],
) -> Response:
    """A list as a file: the API's fields if it has this kind of record, else the columns of the screen."""
    out = tempfile.TemporaryFile()  # noqa: SIM115 - the response closes it
    if resource := next(
        (resource for resource in RESOURCES.values() if resource.model is model and not resource.only), None
    ):
        export(resource, query, file_format, out)
    else:
        rows = (
            [_plain(column.cell(record)) for column in columns] for record in _records(model, query.options(*options))
        )
        _WRITERS[file_format](out, [_(column.label) for column in columns], rows)
    out.seek(0)
    response = send_file(out, as_attachment=True, download_name=f"{name}.{file_format}")
    response.headers["Cache-Control"] = "no-store"
    return response


def _plain(value: Any) -> Any:
    shown = display.value(value)
    return shown.striptags() if isinstance(shown, Markup) else shown
