"""How a table writes its dates and amounts.

What the file proves counts first, then what the user said, then what is usual.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from shared.banking.statements.tables.cells import Row, bare_amount, bare_date, is_money
from shared.banking.statements.tables.columns import Column, Columns
from shared.banking.statements.tables.questions import Question
from shared.banking.statements.tables.vocabulary import is_english, is_not_english, language_of
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import is_currency
from shared.tables.values import Ambiguous, as_amount, as_date, as_text, date_orders, decimal_marks

_DATE_IN_TEXT = re.compile(r"\d\d?[/-]\d\d?[/-]\d{2,4}")
_EUROPEAN_MONEY = re.compile(r"[€£]|\b(?:EUR|GBP|CHF|SEK|NOK|DKK|PLN|CZK|HUF|RON)\b")


def date_order(columns: Columns, rows: Sequence[Row], said: str | None, currency: str) -> tuple[str | None, bool]:
    """Return dmy or mdy, or None where it makes no difference, and whether the file proves it.

    `currency` is that of the table's amounts if they name none.
    """
    column = columns["booking_date"][0]
    dates = [bare_date(cell) for cell in dict.fromkeys(cells[column.index] for _number, cells in rows)]
    others = [bare_date(cell) for other in columns["date"] for cell in other.values]
    above = _DATE_IN_TEXT.findall(" ".join(as_text(cell) for cells in columns.body.above for cell in cells))
    for cells in (dates, others):
        if len(proven := date_orders(cells)) == 1:
            return proven.pop(), True
    unclear = next(filter(_is_ambiguous_date, dates), None)
    if said or unclear is None:
        return said, False
    if len(proven := date_orders(above) or _orders_that_sort(dates)) == 1:
        return proven.pop(), False
    # In Europe only files made in the American way put the month first. Those are in English or drop leading zeros.
    if all(re.match(r"\d\d\D\d\d\D", str(cell)) for cell in dates) and (
        _is_european(columns, currency) or _is_one_month_in_europe(columns, dates, currency)
    ):
        return "dmy", False
    message = _("Column %(column)s is ambiguous: does “%(value)s” start with the day or the month?")
    raise Question(
        message % {"column": columns.body.column_name(column.index), "value": unclear},
        "date_order",
        [("dmy", _("Day first: 31/12/2026")), ("mdy", _("Month first: 12/31/2026"))],
    )


def _is_ambiguous_date(cell: Any) -> bool:
    try:
        as_date(cell, None)
    except Ambiguous:
        return True
    except Refusal:
        pass
    return False


def _orders_that_sort(dates: list[Any]) -> set[str]:
    """Return the orders in which the rows are sorted by date, as banks sort them."""
    orders = set()
    for order in ("dmy", "mdy"):
        try:
            days = [as_date(cell, order) for cell in dates]
        except Refusal:
            continue
        if sorted(days) in (days, days[::-1]):
            orders.add(order)
    return orders


def _is_european(columns: Columns, currency: str) -> bool:
    headings = columns.body.headings
    if columns.trusts_headings and any(map(is_not_english, headings)):
        return True
    if any(headings) and columns.trusts_headings and (language := language_of(headings)):
        return language != "en" or any(
            k in text for text in _clues(columns, currency) for k in ("GBP", "£", "Sort Code")
        )
    has_commas = decimal_marks(cell for column in columns.all if column.holds_money for cell in column.sample) == {","}
    return (has_commas or any(column.holds_ibans for column in columns.all)) and not any(map(is_english, headings))


def _is_one_month_in_europe(columns: Columns, dates: list[Any], currency: str) -> bool:
    """Whether the money is European, and the dates are several days of one month if the day comes first."""
    is_european = any(map(_EUROPEAN_MONEY.search, _clues(columns, currency)))
    return is_european and len({str(cell)[:2] for cell in dates}) > 1 and len({str(cell)[3:10] for cell in dates}) == 1


def _clues(columns: Columns, currency: str) -> list[str]:
    """Return the texts that may name the table's currency, and `currency` too if they name none."""
    texts = [*columns.body.headings, *(c.texts[0] for c in columns.all if c.holds_money or c.holds_currencies)]
    names_one = any("$" in text or any(map(is_currency, re.findall(r"\b[A-Z]{3}\b", text))) for text in texts)
    return texts if names_one else [*texts, currency]


def decimal_mark(columns: Columns, column: Column, said: str | None) -> str | None:
    """Return the decimal mark of a column of amounts, or None where it makes no difference."""
    own = _bare(column.values)
    if len(proven := decimal_marks(own)) == 1:
        return proven.pop()
    unclear = [cell for cell in own if _is_ambiguous_amount(cell)]
    if said or not unclear:
        return said
    beside = _bare(cell for other in columns.all if other.holds_money for cell in other.sample)
    above = _bare(cell for cells in columns.body.above for cell in cells if is_money(cell))
    if not proven and len(found := decimal_marks(beside) or decimal_marks(above)) == 1:
        return found.pop()
    marks = {"." if "," in cell else "," for cell in unclear}  # if the mark that they show groups thousands
    is_finer_than_cents = any(re.search(r"[.,]\d\d[1-9]", cell) for cell in unclear)
    drops_decimals = any(isinstance(cell, str) and not re.search("[.,]", cell) for cell in own)
    writes_commas = marks == {","} and language_of(columns.body.headings) not in (None, "en")
    if not proven and len(marks) == 1 and (is_finer_than_cents or drops_decimals or writes_commas):
        return marks.pop()
    message = _("Column %(column)s is ambiguous: does “%(value)s” have decimals or thousands?")
    raise Question(
        message % {"column": columns.body.column_name(column.index), "value": unclear[0]},
        "decimal",
        [(",", _("Decimal comma: 1.234,50")), (".", _("Decimal point: 1,234.50"))],
    )


def _bare(cells: Iterable[Any]) -> list[Any]:
    return [bare_amount(cell)[0] for cell in cells]


def _is_ambiguous_amount(cell: Any) -> bool:
    if not isinstance(cell, str) or not re.search(r"[.,]\d{3}(?!\d)", cell):
        return False
    try:
        as_amount(cell, None)
    except Ambiguous:
        return True
    except Refusal:
        pass
    return False
