"""Reading amounts, dates and texts in cells.

If a cell is ambiguous, the others of its kind decide; nothing is guessed.
"""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import is_currency
from shared.tables.layout import folded

_SYMBOLS = {"€": "EUR", "EURO": "EUR", "£": "GBP", "$": "USD", "US$": "USD", "¥": "JPY", "ZŁ": "PLN", "KČ": "CZK"}
_SYMBOLS |= {"FT": "HUF", "FR.": "CHF", "SFR.": "CHF"}
_UNIT = r"[^\d.,()+\-]+\.?"
_AMOUNT = re.compile(rf"([-+(]?)({_UNIT})??([-+(]?)([\d.,]*\d)([.,]-+)?(\)?)({_UNIT})?([-)]?)")
_NOISE = str.maketrans({"−": "-", "–": "-", "—": "-"} | dict.fromkeys(" \xa0\u202f\u2009'’"))
_NUMBERS = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d+)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d+)?"),
}
_PLAIN_AMOUNT = re.compile(r"-?[0-9]+[.,][0-9][0-9]")  # as nearly all are written
_TIME = re.compile(r"[T ,]+\d{1,2}:\d{2}(:\d{2}([.,]\d+)?)?\s*([AP]M|Uhr)?\s*(Z|UTC|[+-]\d{2}:?\d{2})?$", re.IGNORECASE)
_DATE = re.compile(r"(\d{1,4}) ?([./-]) ?(\d{1,2}) ?\2 ?(\d{1,4})\.?")
_MONTH_NAMES = (
    "jan january januar jaenner janv janvier januari gen gennaio ene enero ian ianuarie janeiro",
    "feb february februar fev fevr fevrier februari febbraio febrero februarie fevereiro",
    "mar march maer maerz mrz mars mrt maart marzo martie marco marts",
    "apr april avr avril aprile abr abril aprilie",
    "may mai mei mag maggio mayo maio maj",
    "jun june juni juin giu giugno junio iun iunie junho",
    "jul july juli juil juillet lug luglio julio iul iulie julho",
    "aug august aout augustus ago agosto augusti",
    "sep sept september septembre set settembre septiembre septembrie setembro",
    "oct october okt oktober octobre ott ottobre octubre octombrie out outubro",
    "nov november novembre noviembre noi noiembrie novembro",
    "dec december dez dezember decembre dic dicembre diciembre decembrie dezembro des desember",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_INVISIBLE = " \t\r\n\xa0\u202f\u200b\ufeff"


class Amount(NamedTuple):
    value: Decimal
    currency: str | None


class Ambiguous(Exception):
    """The cell can be read in two ways."""


def as_text(cell: Any) -> str:
    if not isinstance(cell, str):
        return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    text = cell.replace("\0", "").strip(_INVISIBLE)
    # ="007" is how exports keep a spreadsheet from dropping the zeros.
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    # A leading apostrophe is how exports keep a spreadsheet from taking a text for a formula.
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """Return the decimal marks that these cells prove."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and _PLAIN_AMOUNT.fullmatch(cell):
            marks.add(cell[-3])
        elif isinstance(cell, str) and (match := _AMOUNT.fullmatch(cell.translate(_NOISE))):
            possible = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(match[4])]
            if len(possible) == 1:
                marks.add(possible[0])
    return marks


def as_amount(cell: Any, mark: str | None) -> Amount:
    """Read a cell as an amount. `mark` is the decimal mark, if that is known."""
    if isinstance(cell, str) and _PLAIN_AMOUNT.fullmatch(cell):
        return Amount(Decimal(cell.replace(",", ".")), None)
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        # A spreadsheet keeps 15 digits; what lies beyond is the noise of binary fractions.
        return Amount(Decimal(f"{cell:.15g}"), None)
    if match := _AMOUNT.fullmatch(as_text(cell).translate(_NOISE)):
        before, unit, inner, digits, dash, closing, trailing_unit, after = match.groups("")
        symbol = (unit + trailing_unit).upper()
        currency = _SYMBOLS.get(symbol, symbol) or None
        readings = {
            option: Decimal(digits.replace("," if option == "." else ".", "").replace(",", "."))
            for option, pattern in _NUMBERS.items()
            if pattern.fullmatch(digits + dash[:1] + "0" * bool(dash))  # in 1.234,- the dash stands for the decimals
        }
        signs = before + inner + closing + after
        if readings and (currency is None or is_currency(currency)) and signs in ("", "+", "-", "()"):
            if mark is None and len(set(readings.values())) > 1:
                raise Ambiguous
            value = readings[mark] if mark in readings else next(iter(readings.values()))
            return Amount(-value if signs in ("-", "()") else value, currency)
    raise Refusal(_("“%(value)s” is not an amount.", value=cell))


def date_orders(cells: Iterable[Any]) -> set[str]:
    """Return the date orders, dmy or mdy, that these cells prove."""
    orders = set()
    for cell in set(cells):
        match = _DATE.fullmatch(_TIME.sub("", as_text(cell))) if isinstance(cell, str) else None
        if match and len(match[1]) <= 2 and match[2] != "." and (int(match[1]) > 12) != (int(match[3]) > 12):
            orders.add("dmy" if int(match[1]) > 12 else "mdy")
    return orders


@lru_cache(maxsize=4096)
def _written_date(text: str, order: str | None) -> date:
    text = _TIME.sub("", text)
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return _SPREADSHEET_EPOCH + timedelta(int(text[:5]))
    if re.fullmatch(r"\d{8}", text):
        return date.fromisoformat(text)
    if match := _DATE.fullmatch(text):
        first, second, last = int(match[1]), int(match[3]), int(match[4])
        if len(match[1]) == 4:
            return date(first, second, last)
        # Nobody writes the month first with dots.
        if match[2] != "." and order is None and first != second and max(first, second) <= 12:
            raise Ambiguous
        month_first = match[2] != "." and (order == "mdy" or (order is None and second > 12))
        return date(_year(match[4]), *((first, second) if month_first else (second, first)))
    months = [_MONTHS[name] for name in map(folded, re.findall(r"[^\W\d]+", text)) if name in _MONTHS]
    (month,), (day, year) = months, re.findall(r"\d+", text)
    return date(int(day), month, int(year)) if len(day) == 4 else date(_year(year), month, int(day))


def _year(digits: str) -> int:
    return int(digits) if len(digits) != 2 else int(digits) + (2000 if int(digits) < 70 else 1900)


def as_date(cell: Any, order: str | None) -> date:
    try:
        day = cell.date() if isinstance(cell, datetime) else cell
        day = day if isinstance(day, date) else _written_date(as_text(cell), order)
    except (ValueError, OverflowError):
        day = date.min
    if not 1950 <= day.year < 2200:
        raise Refusal(_("“%(value)s” is not a date.", value=as_text(cell)))
    return day
