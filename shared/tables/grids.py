"""A file as rows of cells: text from a CSV file, typed values from a workbook."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.limits import MAX_CELLS
from shared.tables.decoding import decode
from shared.tables.workbooks import read_sheets, refuse_too_large

Grid = list[list[Any]]

_SEPARATORS = ";,\t|"
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[;,\t]*\r?\n?', re.IGNORECASE)
_LINE = re.compile(r"[^\r\n]+(?:\r\n?|\n)?|\r\n?|\n")
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Source:
    """The ways a file can be read: its sheets, or its text split at each common separator."""

    def __init__(self, content: bytes, encoding: str | None = None) -> None:
        if not content or content.isspace():
            raise Refusal(_("The file is empty."))
        self._sheets = read_sheets(content) if content.startswith((_ZIP, _OLD_EXCEL)) else None
        self._text = "" if self._sheets is not None else decode(content, encoding).rstrip("\x1a\0")
        self._separators = _SEPARATORS
        if "\0" in self._text[:4096] or self._text.startswith("%PDF"):
            raise Refusal(_("This is neither a CSV nor an XLSX file."))
        if declared := _SEPARATOR_LINE.match(self._text):
            # The line stays, as an empty row, so that rows keep their numbers.
            self._text, self._separators = "\n" + self._text[declared.end() :], declared[1]

    def heads(self, rows: int) -> list[Grid]:
        """Return the first rows of each way to read the file."""
        if self._sheets is not None:
            return [sheet[:rows] for sheet in self._sheets]
        return [
            list(islice(_split(self._text[:200_000], separator, strict=False), rows)) for separator in self._separators
        ]

    def separator(self, reading: int) -> str | None:
        """Return the separator of one way to read the file, or None if the file is a workbook."""
        return None if self._sheets is not None else self._separators[reading]

    def grid(self, reading: int) -> Grid:
        """Return all rows of one way to read the file, which is given by its position in `heads`."""
        if self._sheets is not None:
            return self._sheets[reading]
        separator = self._separators[reading]
        if self._text.count(separator) > 2 * MAX_CELLS:  # some of them may be inside quotation marks
            raise Refusal(_("The file has more than %(count)s cells. Split it.", count=MAX_CELLS))
        rows, width = [], 0
        for row in _split(self._text, separator, strict=True):
            rows.append(row)
            if len(row) > width or len(rows) % 1000 == 0:
                width = max(width, len(row))
                refuse_too_large(len(rows), width)
        refuse_too_large(len(rows), width)
        return rows


def _split(text: str, separator: str, *, strict: bool) -> Iterator[list[Any]]:
    # A quotation mark that is never closed would swallow the rows after it, so the end is marked and looked for.
    end = "\ufffe"
    lines = chain((line[0] for line in _LINE.finditer(text)), [end])
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    count = 0
    try:
        for count, row in enumerate(reader):  # noqa: B007
            if row == [end]:
                return
            if row and row[-1].endswith(end):
                break
            yield row
    except csv.Error:  # a cell is longer than the csv module allows
        if strict:
            message = _("Row %(row)s has a cell that is far too long, or opens a quotation mark that is never closed.")
            raise Refusal(message % {"row": count + 2}) from None
    if strict:
        raise Refusal(_("Row %(row)s opens a quotation mark that is never closed.", row=count + 1))
