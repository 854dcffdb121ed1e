"""Whether a bank's table is whole. It has no end mark, but many state balances or a count."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import takewhile
from typing import Any

from shared.banking.statements.contents import Contents
from shared.banking.statements.tables.cells import read_amount
from shared.banking.statements.tables.vocabulary import key_of, label_of, words
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import format_money, to_minor
from shared.tables.values import Ambiguous, as_amount, as_text, decimal_marks


def _label(cells: Sequence[Any]) -> str | None:
    return next(filter(None, map(label_of, cells)), None)


def is_balance_row(cells: Sequence[Any]) -> bool:
    """Tell whether the row states a balance or a total."""
    return _label(cells) is not None


def _count_in(cells: Sequence[Any]) -> int | None:
    filled = [text for text in map(as_text, cells) if text]
    found = re.fullmatch(r"(\D+)(\d{1,7})", key_of("".join(filled))) if len(filled) <= 2 else None
    return int(found[2]) if found and found[1] in words("labels", "count") else None


def is_count_row(cells: Sequence[Any]) -> bool:
    return _count_in(cells) is not None


def refuse_too_few(rows: int, remarks: Iterable[Sequence[Any]]) -> None:
    """Refuse a table that has fewer rows than it announces in `remarks`, the rows above and beneath its bookings."""
    if (stated := max((_count_in(cells) or 0 for cells in remarks), default=0)) > rows:
        message = _("The file is cut off: it announces %(stated)s rows and has %(rows)s. Fetch it from the bank again.")
        raise Refusal(message % {"stated": stated, "rows": rows})


def stated_balances(remarks: Iterable[Sequence[Any]]) -> dict[str, Decimal]:
    """Return the opening and the closing balance, as far as these rows state them.

    A plain "Balance" is that of the moment of the download, and says nothing about the rows.
    """
    found = {}
    for cells in remarks:
        for place, label in enumerate(map(label_of, cells)):
            if label in ("opening", "closing") and (balance := _stated(cells[place + 1 :])) is not None:
                found[label] = balance
    return found


def add_balances(
    statement: Contents,
    running: Sequence[Any],
    remarks: Iterable[Sequence[Any]],
    dated: Mapping[str, Decimal] | None = None,
) -> None:
    """Give a table's statement its opening and closing balance, and refuse it if they show that it is cut off.

    `running` has the balance after each line. `dated` are the balances that stand among the bookings.
    """
    currency = statement.currency or ""
    stated = {end: to_minor(value, currency) for end, value in {**stated_balances(remarks), **(dated or {})}.items()}
    shown = _ends(statement, running)
    for end in stated.keys() & shown.keys():
        if missing := stated[end] - shown[end]:
            message = _(
                "The file is cut off: its rows stop %(amount)s away from the balance that it states. Fetch it from "
                "the bank again."
            )
            raise Refusal(message % {"amount": format_money(abs(missing), currency)})
    ends = shown or stated
    if len(ends) == 1:
        statement.warn(_("The file states its balance at one end only. It may be cut off."))
    elif ends:
        statement.opening_balance, statement.closing_balance = ends["opening"], ends["closing"]


def _minor(cell: Any, mark: str | None, currency: str) -> int | None:
    with suppress(Refusal, Ambiguous):
        return to_minor(as_amount(cell, mark).value, currency)
    return None


def _stated(cells: Sequence[Any]) -> Decimal | None:
    """Return the last amount in the cells that follow a label, up to the next label."""
    cells = list(takewhile(lambda cell: not label_of(cell), cells))
    amounts = []
    for cell in cells:
        with suppress(Refusal, Ambiguous):
            amounts.append(read_amount(cell, None).value)
    is_debit = any(as_text(cell) in ("S", "D") for cell in cells)
    return (-abs(amounts[-1]) if is_debit else amounts[-1]) if amounts else None


def _ends(statement: Contents, running: Sequence[Any]) -> dict[str, int]:
    """Work out the opening and the closing balance from the running balances, whatever the order of the rows."""
    marks = decimal_marks(running)
    mark = marks.pop() if len(marks) == 1 else None
    links: Counter[int] = Counter()
    for line, cell in zip(statement.lines, running, strict=True):
        if cell is None or (after := _minor(cell, mark, line.currency)) is None:
            return {}
        links[after] += 1
        links[after - line.amount] -= 1
    closings, openings = list((+links).elements()), list((-links).elements())
    # If hardly any row's balance follows from another's, the column is not a running balance, and no warning is due.
    if 1 < len(closings) < len(running) - (len(running) > 3):
        statement.warn(_("The running balance jumps, so rows are missing in between."))
    return {"opening": openings[0], "closing": closings[0]} if len(closings) == 1 else {}
