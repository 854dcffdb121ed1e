"""Reading the sheets of a workbook: XLSX, ODS or the old XLS."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from lxml import etree
from python_calamine import CalamineError, CalamineWorkbook

from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, MAX_UNPACKED_BYTES
from shared.tables.layout import column_letters

# The start tag of an XLSX cell that has content. A cell that is only formatted closes itself.
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?(?<=\s)r=["\']([A-Z]{1,4})(\d{1,9})["\'][^>]*(?<!/)>(?!</)')
_CELL_TAG = re.compile(rb"<(?:\w+:)?c\s([^>]*)(?<!/)>(?!</)")
_ATTRIBUTE = re.compile(rb'(\w+)=["\']([^"\']*)')
_ODS_TAG = re.compile(rb"<table:(?:covered-)?table(-row|-cell|)((?:\s[^>]*)?)>")
_ODS_REPEATS = re.compile(rb'-repeated="(\d{1,9})"')
_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, etree.XMLSyntaxError, LookupError, ValueError, RuntimeError)


def refuse_too_large(rows: int, columns: int) -> None:
    """Refuse a table that is beyond the limits."""
    if rows > MAX_ROWS + 1:  # and the headings
        raise Refusal(_("The file has more than %(count)s rows. Split it.", count=MAX_ROWS))
    if columns > MAX_COLUMNS:
        raise Refusal(_("The file has more than %(count)s columns.", count=MAX_COLUMNS))
    if rows * columns > MAX_CELLS:
        raise Refusal(_("The file has more than %(count)s cells. Split it.", count=MAX_CELLS))


def read_sheets(content: bytes) -> list[list[list[Any]]]:
    """Return each sheet as rows of typed values."""
    try:
        padded = {}
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                _check_extent(archive)
                padded = _zero_padded(archive)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets, cells = [], 0
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            cells = _add_sheet(cells, last_row + 1, last_column + 1)
            rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
            for (row, column), digits in padded.get(name, {}).items():
                if isinstance(value := rows[row][column], int | float) and value == int(value):
                    rows[row][column] = f"{int(value):0{digits}d}"
            sheets.append(rows)
    except (*_DAMAGE, EOFError) as error:
        raise Refusal(_("The workbook cannot be read. It may be damaged or protected by a password.")) from error
    return sheets


def _add_sheet(cells: int, rows: int, columns: int) -> int:
    """Add a sheet to the count of the workbook's cells, or refuse the workbook."""
    cells += rows * columns
    if rows > MAX_ROWS + 1 or columns > MAX_COLUMNS or cells > MAX_CELLS:
        message = _(
            "The workbook is too large: a sheet reaches as far as cell %(cell)s. If that is a stray cell, delete it. "
            "At most %(rows)s rows, %(columns)s columns and %(cells)s cells are read."
        )
        limits = {"rows": MAX_ROWS, "columns": MAX_COLUMNS, "cells": MAX_CELLS}
        raise Refusal(message % {"cell": f"{column_letters(columns - 1)}{rows}", **limits})
    return cells


def _check_extent(archive: zipfile.ZipFile) -> None:
    """Measure the sheets in their XML, because the library reserves memory for every cell up to the farthest one."""
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise Refusal(_("Unpacked, the file is larger than %(size)s MB.", size=MAX_UNPACKED_BYTES // 2**20))
    if "xl/workbook.bin" in archive.namelist():
        raise Refusal(_("A binary workbook (XLSB) is not read. Save it as XLSX."))
    cells = 0
    for name in archive.namelist():
        if name == "content.xml":
            for rows, columns in _ods_extents(archive):
                cells = _add_sheet(cells, rows, columns)
        elif name.lower().endswith(".xml") and "sharedstrings" not in name.lower() and "calcchain" not in name.lower():
            rows = columns = 0
            for piece in _pieces(archive, name):
                if found := _FILLED_CELL.findall(piece):
                    letters, numbers = zip(*found, strict=True)
                    rows = max(rows, *map(int, set(numbers)))
                    columns = max(columns, *(_column(x.decode()) + 1 for x in set(letters)))
            cells = _add_sheet(cells, rows, columns)


def _ods_extents(archive: zipfile.ZipFile) -> list[tuple[int, int]]:
    """Return how far each sheet's filled cells reach. ODS writes a run of equal rows or cells once, with a count."""
    extents, row, column = [(0, 0)], 0, 0
    for piece in _pieces(archive, "content.xml"):
        for kind, attributes in _ODS_TAG.findall(piece):
            count = int(repeats[1]) if (repeats := _ODS_REPEATS.search(attributes)) else 1
            if not kind:
                extents.append((0, 0))
                row = 0
            elif kind == b"-row":
                row, column = row + count, 0
            else:
                column += count
                if b"value-type" in attributes:
                    extents[-1] = (row, max(extents[-1][1], column))
    return extents


def _pieces(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Yield an XML part in pieces that end with a closing tag."""
    with archive.open(name) as part:
        rest = b""
        while block := part.read(2**22):
            text = rest + block
            cut = text.find(b">", text.rfind(b"</", 0, len(text) - 64)) + 1 or len(text)
            yield text[:cut]
            rest = text[cut:]
        yield rest


def _zero_padded(archive: zipfile.ZipFile) -> dict[str, dict[tuple[int, int], int]]:
    """Find the cells of each sheet that show leading zeros through a format such as 00000, with their width."""
    if "xl/styles.xml" not in archive.namelist():
        return {}

    def part(name: str) -> Any:
        return etree.fromstring(archive.read(name), etree.XMLParser(resolve_entities=False))

    styles = part("xl/styles.xml")
    codes = {f.get("numFmtId"): f.get("formatCode", "") for f in styles.iterfind("{*}numFmts/{*}numFmt")}
    formats = [codes.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/{*}xf")]
    widths = {str(number).encode(): len(code) for number, code in enumerate(formats) if re.fullmatch("00+", code)}
    if not widths:
        return {}
    targets = {link.get("Id"): link.get("Target") for link in part("xl/_rels/workbook.xml.rels")}
    padded = {}
    for sheet in part("xl/workbook.xml").iterfind("{*}sheets/{*}sheet"):
        target = targets[next(value for name, value in sheet.attrib.items() if name.endswith("}id"))]
        pieces = _pieces(archive, target[1:] if target.startswith("/") else f"xl/{target}")
        cells = (dict(_ATTRIBUTE.findall(tag)) for piece in pieces for tag in _CELL_TAG.findall(piece) if b"s=" in tag)
        padded[sheet.get("name")] = {
            _position(cell[b"r"].decode()): widths[cell[b"s"]] for cell in cells if cell.get(b"s") in widths
        }
    return padded


def _column(letters: str) -> int:
    return int(sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters)))) - 1


def _position(address: str) -> tuple[int, int]:
    letters = address.rstrip("0123456789")
    return int(address[len(letters) :]) - 1, _column(letters)
