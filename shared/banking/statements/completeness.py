"""Whether a bank's table is whole. It has no end mark, but many state balances or a count."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from shared.banking.statements.contents import Contents
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import format_money, to_minor
from shared.tables.layout import folded
from shared.tables.values import Ambiguous, as_amount, as_text, decimal_marks

# A plain "Kontostand" or "Balance" is that of the moment of the download, and says nothing of the rows.
_OPENING = "alterkontostand|altersaldo|(?:anfangs|start|begin)saldo|openingbalance|soldeinitial|saldopoczatkowe"
_CLOSING = "neuerkontostand|neuersaldo|(?:end|eind|schluss)saldo|closingbalance|soldefinal|saldokoncowe"
_BALANCE = re.compile(f"({_OPENING})|({_CLOSING})|kontostand")
_COUNT = re.compile(
    r"(?:anzahl(?:der)?(?:umsaetze|buchungen|transaktionen)|numberof(?:transactions|entries)|aantaltransacties"
    r"|nombredoperations|liczba(?:operacji|transakcji))(\d{1,7})"
)
_LABEL = re.compile(r"\s*([^\d:]{7,20}):?\s*")


def _label(cells: Sequence[Any]) -> re.Match[str] | None:
    texts = (cell for cell in cells if isinstance(cell, str) and 7 < len(cell) < 24 and _LABEL.fullmatch(cell))
    return next(filter(None, (_BALANCE.fullmatch(folded(text)) for text in texts)), None)


def is_balance_row(cells: Sequence[Any]) -> bool:
    return _label(cells) is not None


def _count_in(cells: Sequence[Any]) -> int | None:
    filled = [text for text in map(as_text, cells) if text]
    found = _COUNT.fullmatch(folded("".join(filled))) if len(filled) <= 2 else None
    return int(found[1]) if found else None


def is_count_row(cells: Sequence[Any]) -> bool:
    return _count_in(cells) is not None


def refuse_too_few(rows: int, remarks: Iterable[Sequence[Any]]) -> None:
    """`remarks` are the rows that are no bookings, above the headings or beneath."""
    if (stated := max((_count_in(cells) or 0 for cells in remarks), default=0)) > rows:
        message = _("The file is cut off: it announces %(stated)s rows and has %(rows)s. Fetch it from the bank again.")
        raise Refusal(message % {"stated": stated, "rows": rows})


def add_balances(statement: Contents, running: Sequence[Any], remarks: Iterable[Sequence[Any]]) -> None:
    """`running` has the cell of each line that gives the balance after it."""
    currency = statement.currency or ""
    stated = {
        "opening" if label[1] else "closing": balance
        for cells in remarks
        if (label := _label(cells)) and label.lastindex and (balance := _stated(cells, currency)) is not None
    }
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


def _stated(cells: Sequence[Any], currency: str) -> int | None:
    amounts = [amount for cell in cells if (amount := _minor(cell, None, currency)) is not None]
    is_debit = any(as_text(cell) in ("S", "D") for cell in cells)
    return (-abs(amounts[-1]) if is_debit else amounts[-1]) if amounts else None


def _ends(statement: Contents, running: Sequence[Any]) -> dict[str, int]:
    """In whatever order the rows stand, one balance is left by no row, and one is reached by none."""
    marks = decimal_marks(running)
    mark = marks.pop() if len(marks) == 1 else None
    links: Counter[int] = Counter()
    for line, cell in zip(statement.lines, running, strict=True):
        if not cell or (after := _minor(cell, mark, line.currency)) is None:
            return {}
        links[after] += 1
        links[after - line.amount] -= 1
    closings, openings = list((+links).elements()), list((-links).elements())
    # Where hardly any row leads to another, the column is something else.
    if 1 < len(closings) < len(running) - (len(running) > 3):
        statement.warn(_("The running balance jumps, so rows are missing in between."))
    return {"opening": openings[0], "closing": closings[0]} if len(closings) == 1 else {}
