"""What DATEV's files share: the header, Windows-1252, and how text is quoted."""

import datetime as dt
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

from anyascii import anyascii

from shared.accounting.datev.columns import Column

MOST_ROWS = 99_999
Row = Mapping[str, object]  # by heading


@dataclass(frozen=True)
class Client:
    """Whose books a file is for, and when it was made."""

    consultant: int
    number: int
    account_length: int
    fiscal_year_start: int  # its first month
    currency: str
    chart: str | None
    created_at: dt.datetime

    def fiscal_year(self, day: dt.date) -> dt.date:
        return dt.date(day.year - (day.month < self.fiscal_year_start), self.fiscal_year_start, 1)

    def header(self, category: str, day: dt.date, batch: str) -> str:
        """`category` holds the fields 3 to 5, and `batch` the fields 15 to 22."""
        made = f"{self.created_at:%Y%m%d%H%M%S}{self.created_at.microsecond // 1000:03}"
        books = f"{self.consultant};{self.number};{self.fiscal_year(day):%Y%m%d};{self.account_length}"
        chart = (self.chart or "").removeprefix("SKR")
        return f'"EXTF";700;{category};{made};;"TP";"Tallyport";"";{books};{batch};;"";;;"{chart}";;;"";""'


def written(header: str, columns: Sequence[Column], rows: Iterable[Row]) -> bytes:
    places = {column.heading: (place, column.length) for place, column in enumerate(columns)}
    blank = ['""' if column.length else "" for column in columns]
    lines = [header, ";".join(column.heading for column in columns)]
    for row in rows:
        cells = blank.copy()
        for heading, value in row.items():
            if value is not None:
                place, length = places[heading]
                cells[place] = quoted(str(value), length) if length else str(value)
        lines.append(";".join(cells))
    return "\r\n".join([*lines, ""]).encode("cp1252")


@lru_cache(4096)
def quoted(text: str, length: int) -> str:
    if not (text.isascii() and text.isprintable()):
        text = "".join(map(_character, unicodedata.normalize("NFC", text)))
    text = " ".join(text.split())
    if text.startswith(("=", "+", "-", "@")):  # people open these files in a spreadsheet to look at them
        text = f"'{text}"
    return '"' + text[:length].rstrip().replace('"', '""') + '"'


@cache
def _character(character: str) -> str:
    if not character.isprintable():
        return " " if character.isspace() else ""
    return character if character.encode("cp1252", "ignore") else anyascii(character)
