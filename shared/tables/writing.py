"""Writing tables. Text stays text: no cell can become a formula."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import IO, Any

import xlsxwriter

from shared.core.errors import Refusal
from shared.core.i18n import _

XLSX_ROWS = 1_048_575
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Notation:
    """How a table for people is written, so that their spreadsheet opens it with a double click."""

    delimiter: str
    decimal_mark: str
    day: str  # for strftime
    day_in_workbooks: str


ENGLISH = Notation(",", ".", "%Y-%m-%d", "d mmm yyyy")
GERMAN = Notation(";", ",", "%d.%m.%Y", r"dd\.mm\.yyyy")


def write_csv(
    out: IO[bytes], headings: Sequence[str], rows: Iterable[Sequence[Any]], notation: Notation | None = None
) -> None:
    # Without the byte order mark, Excel misreads every letter beyond ASCII.
    text = io.TextIOWrapper(out, encoding="utf-8-sig" if notation else "utf-8", newline="")
    writer = csv.writer(text, delimiter=notation.delimiter if notation else ",")
    writer.writerow(headings)
    writer.writerows([_csv_cell(value, notation) for value in row] for row in rows)
    text.detach()


def _csv_cell(value: Any, notation: Notation | None) -> str:
    if isinstance(value, Decimal):
        return f"{value:f}".replace(".", notation.decimal_mark) if notation else f"{value:f}"
    if notation and isinstance(value, date):
        return value.strftime(f"{notation.day} %H:%M" if isinstance(value, datetime) else notation.day)
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return f"'{value}"
    return _text(value)


def _text(value: Any) -> str:
    if isinstance(value, dict | list | bool):
        return json.dumps(value, ensure_ascii=False)
    return value.isoformat() if isinstance(value, date) else "" if value is None else str(value)


def write_xlsx(
    out: IO[bytes], headings: Sequence[str], rows: Iterable[Sequence[Any]], notation: Notation | None = None
) -> None:
    with xlsxwriter.Workbook(out, {"constant_memory": True}) as workbook:
        sheet = workbook.add_worksheet()
        decimals = [workbook.add_format({"num_format": f"#,##0.{'0' * places}".rstrip(".")}) for places in range(5)]
        days = notation.day_in_workbooks if notation else "yyyy-mm-dd"
        day, moment = (workbook.add_format({"num_format": code}) for code in (days, f"{days} hh:mm"))
        sheet.set_column(0, len(headings), 18)
        sheet.freeze_panes(1, 0)
        sheet.write_row(0, 0, headings, workbook.add_format({"bold": True}))
        for number, row in enumerate(rows, 1):
            if number > XLSX_ROWS:
                raise Refusal(_("There are more rows than a workbook can hold. Export as CSV."))
            for column, value in enumerate(row):
                if isinstance(value, Decimal):
                    sheet.write_number(number, column, value, decimals[min(4, len(f"{value:f}".partition(".")[2]))])
                elif isinstance(value, datetime):
                    naive = value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value
                    sheet.write_datetime(number, column, naive, moment)
                elif isinstance(value, date):
                    sheet.write_datetime(number, column, value, day)
                elif type(value) is int:
                    sheet.write_number(number, column, value)
                elif value is not None:
                    sheet.write_string(number, column, _text(value))
