"""Dates and amounts as banks write them, beyond what `shared.tables.values` reads in any table."""

import re
from contextlib import suppress
from datetime import date
from functools import cache
from typing import Any

from shared.banking.statements.tables.vocabulary import currency_signs
from shared.core.errors import Refusal
from shared.tables.values import Ambiguous, Amount, as_amount, as_date, as_text

Row = tuple[int, list[Any]]  # its number in the file, and its cells

_BLANKS = frozenset({"", "-", "--", "–", "—"})
_TIMESTAMP = re.compile(r"(?<=\d{4}-\d\d-\d\d)[-T ]\d\d[.:]\d\d.*|(?<=\d{4})\s*[-|]?\s+\d\d?[.:]\d\d([.:]\d\d)?$")
_COMPACT_DATE = re.compile(r"(20\d{6})(?:\d{6})?")
_MARKED = re.compile(r"(.*\d)\s*(?:(CR|C|H|Cr)|DR|DB|D|S|Dr)")


def is_blank(cell: Any) -> bool:
    return cell == "" or as_text(cell) in _BLANKS


def bare_date(cell: Any) -> Any:
    """Return the cell without the time of day and the quotation marks that some banks add."""
    if isinstance(cell, date):
        return cell
    text = _TIMESTAMP.sub("", as_text(cell).strip("'"))
    if re.fullmatch(r"\d{4} \d\d \d\d", text):
        return text.replace(" ", "-")
    return compact[1] if (compact := _COMPACT_DATE.fullmatch(text)) else text


def is_date(cell: Any, *, expected: bool = False) -> bool:
    """Tell whether the cell is a date. A spreadsheet's count of days is one only where a date is `expected`."""
    if isinstance(cell, str) and not (4 < len(cell) < 45 and re.search(r"\d", cell)):
        return False
    cell = bare_date(cell)
    if not expected and isinstance(cell, str) and not re.fullmatch(r"20\d{6}|.*\d.*[^\d,].*[^\d,].*\d\.?", cell):
        return False
    for order in ("dmy", "mdy"):
        with suppress(Refusal):
            return bool(as_date(cell, order))
    return False


@cache
def _sign_pattern() -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W\d])({'|'.join(currency_signs())})(?![^\W\d])\.?", re.IGNORECASE)


def bare_amount(cell: Any) -> tuple[Any, str | None]:
    """Split off a currency sign such as "kr", and turn a trailing mark such as "DR" into a sign."""
    if not isinstance(cell, str):
        return cell, None
    text = as_text(cell).strip("'")
    if text[-1:].isdecimal() and text[0] in "+-0123456789" and not re.search(r"[^\W\d]", text):
        return text, None
    if marked := _MARKED.fullmatch(text):
        return ("+" if marked[2] else "-") + marked[1].lstrip("+-"), None
    sign = _sign_pattern().search(text)
    return (text.replace(sign[0], ""), sign[1].lower()) if sign else (text, None)


def read_amount(cell: Any, mark: str | None) -> Amount:
    """Read an amount. Its currency is an ISO code, a sign from the vocabulary, or None."""
    bare, sign = bare_amount(cell)
    amount = as_amount(bare, mark)
    return Amount(amount.value, sign) if sign else amount


def is_amount(cell: Any) -> bool:
    if isinstance(cell, date) or (isinstance(cell, str) and len(cell) > 60):
        return False
    try:
        read_amount(cell, None)
    except Refusal:
        return False
    except Ambiguous:
        pass
    return True


def is_money(cell: Any) -> bool:
    """Tell whether the cell is plainly money and no mere number: it has decimals, a sign or a currency."""
    if isinstance(cell, int | float):
        return cell < 0 or cell != int(cell)
    return is_amount(cell) and not as_text(cell).strip("'").replace(" ", "").isdecimal()
