"""A list as a file for people: the screen's headings, words, signs and order, and the language's separators."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import IO, Any

from markupsafe import Markup
from sqlalchemy import Select

from backoffice import display
from backoffice.exporting import Writer, records
from backoffice.panels import Column
from shared.core.db import Record, snapshot
from shared.core.i18n import _, current_locale
from shared.core.money import Money, to_decimal
from shared.tables.writing import ENGLISH, GERMAN, write_csv, write_xlsx


def screen_writer(model: type[Record], columns: Sequence[Column], options: Sequence[Any], file_format: str) -> Writer:
    wanted = [column for column in columns if not column.screen_only]

    def write(query: Select[Any], out: IO[bytes], reached: Callable[[int], None]) -> None:
        with snapshot():
            rows = (_row(wanted, record) for record in records(model, query, reached, options))
            write_table(out, file_format, wanted, rows)

    return write


def _row(columns: Sequence[Column], record: Any) -> list[Any]:
    return [(column.plain or column.cell)(record) for column in columns]


def write_table(out: IO[bytes], file_format: str, columns: Sequence[Column], rows: Iterator[list[Any]]) -> None:
    """Amounts become numbers that can be added up. If a column has figures, the currency is the last column."""
    has_figures = any(column.figure for column in columns)
    headings = [*(_(column.label) for column in columns), *([_("Currency")] if has_figures else ())]

    def cells(row: list[Any]) -> list[Any]:
        currency = next((cell.currency for cell in row if isinstance(cell, Money)), None)
        return [*map(_cell, row), *([currency] if has_figures else ())]

    notation = GERMAN if current_locale().language == "de" else ENGLISH
    (write_csv if file_format == "csv" else write_xlsx)(out, headings, map(cells, rows), notation)


def _cell(value: Any) -> Any:
    if isinstance(value, Money):
        return to_decimal(*value)
    if isinstance(value, datetime):
        return value.astimezone(display.timezone()).replace(tzinfo=None)
    shown = value if isinstance(value, date | Decimal) else display.value(value)
    return shown.replace(Markup("<br>"), " · ").striptags() if isinstance(shown, Markup) else shown
