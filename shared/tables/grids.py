"""A file as rows of cells: text from a CSV file, typed values from a workbook."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from lxml import etree
from python_calamine import CalamineError, CalamineWorkbook

from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.limits import MAX_ROWS, MAX_UNPACKED_BYTES
from shared.tables.decoding import decode

Grid = list[list[Any]]

_SEPARATORS = ";,\t|"
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[;,\t]*\r?\n?', re.IGNORECASE)
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Source:
    """The ways a file can be read: its sheets, or its text split at each common separator."""

    def __init__(self, content: bytes, encoding: str | None = None) -> None:
        if not content.strip():
            raise Refusal(_("The file is empty."))
        self._sheets = _sheets(content) if content.startswith((_ZIP, _OLD_EXCEL)) else None
        self._text = "" if self._sheets is not None else decode(content, encoding).rstrip("\x1a\0")
        self._separators = _SEPARATORS
        if "\0" in self._text[:4096] or self._text.startswith("%PDF"):
            raise Refusal(_("This is neither a CSV nor an XLSX file."))
        if declared := _SEPARATOR_LINE.match(self._text):
            # The line stays, as an empty row, so that rows keep their numbers.
            self._text, self._separators = "\n" + self._text[declared.end() :], declared[1]

    def heads(self, rows: int) -> list[Grid]:
        """The first rows of each reading."""
        if self._sheets is not None:
            return [sheet[:rows] for sheet in self._sheets]
        return [
            list(islice(_split(self._text[:200_000], separator, strict=False), rows)) for separator in self._separators
        ]

    def grid(self, reading: int) -> Grid:
        if self._sheets is not None:
            return self._sheets[reading]
        rows = list(islice(_split(self._text, self._separators[reading], strict=True), MAX_ROWS + 1))
        _refuse_too_many(len(rows))
        return rows


def _split(text: str, separator: str, *, strict: bool) -> Iterator[list[Any]]:
    # A quotation mark that is never closed would swallow the rows after it, so the end is marked and looked for.
    end = "\ufffe"
    reader = csv.reader(io.StringIO(f"{text}\n{end}", newline=""), delimiter=separator, skipinitialspace=True)
    count = 0
    try:
        for count, row in enumerate(reader):  # noqa: B007
            if row == [end]:
                return
            if row and row[-1].endswith(end):
                break
            yield row
    except csv.Error:
        count += 1
    if strict:
        raise Refusal(_("Row %(row)s opens a quotation mark that is never closed.", row=count + 1))


def _refuse_too_many(rows: int) -> None:
    if rows > MAX_ROWS:
        raise Refusal(_("The file has more than %(count)s rows. Split it.", count=MAX_ROWS))


def _sheets(content: bytes) -> list[Grid]:
    try:
        padded = _zero_padded(content) if content.startswith(_ZIP) else {}
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets: list[Grid] = []
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            _refuse_too_many(sheet.total_height)
            rows: Grid = sheet.to_python(skip_empty_area=False)
            for (row, column), digits in padded.get(name, {}).items():
                if isinstance(value := rows[row][column], int | float) and value == int(value):
                    rows[row][column] = f"{int(value):0{digits}d}"
            sheets.append(rows)
    except (CalamineError, zipfile.BadZipFile, etree.XMLSyntaxError, KeyError, IndexError, ValueError) as error:
        raise Refusal(_("The workbook cannot be read. It may be damaged or protected by a password.")) from error
    return sheets


def _zero_padded(content: bytes) -> dict[str, dict[tuple[int, int], int]]:
    """The cells of each sheet that show leading zeros through a format such as 00000, with their width."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise Refusal(_("Unpacked, the file is larger than %(size)s MB.", size=MAX_UNPACKED_BYTES // 2**20))
        if "xl/styles.xml" not in archive.namelist():
            return {}

        def part(name: str) -> Any:
            return etree.fromstring(archive.read(name), etree.XMLParser(resolve_entities=False))

        styles = part("xl/styles.xml")
        codes = {f.get("numFmtId"): f.get("formatCode", "") for f in styles.iterfind("{*}numFmts/{*}numFmt")}
        formats = [codes.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/{*}xf")]
        widths = {str(number): len(code) for number, code in enumerate(formats) if re.fullmatch("00+", code)}
        if not widths:
            return {}
        targets = {link.get("Id"): link.get("Target") for link in part("xl/_rels/workbook.xml.rels")}
        padded = {}
        for sheet in part("xl/workbook.xml").iterfind("{*}sheets/{*}sheet"):
            target = targets[next(value for name, value in sheet.attrib.items() if name.endswith("}id"))]
            cells = part(target[1:] if target.startswith("/") else f"xl/{target}").iter("{*}c")
            padded[sheet.get("name")] = {
                _position(cell.get("r")): widths[cell.get("s")]
                for cell in cells
                if cell.get("s") in widths and len(cell)
            }
        return padded


def _position(address: str) -> tuple[int, int]:
    letters = address.rstrip("0123456789")
    column = sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters)))
    return int(address[len(letters) :]) - 1, column - 1
