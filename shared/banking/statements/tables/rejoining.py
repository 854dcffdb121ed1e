"""Rows in which a text contains the separator without quotation marks, so that the later cells have moved right."""

from collections.abc import Callable
from typing import Any

from shared.banking.statements.tables.cells import Row, is_amount, is_blank, is_date, is_money
from shared.banking.statements.tables.vocabulary import meanings_of
from shared.core.i18n import _
from shared.core.money import is_currency
from shared.tables.values import as_text

Test = Callable[[Any], bool]

_SAMPLE = 50
_MOST_PIECES = 10
_BY_HEADING: dict[str, Test] = {
    **dict.fromkeys(("booking_date", "date", "value_date"), is_date),
    **dict.fromkeys(("amount", "credit", "debit", "balance"), is_money),
}


def too_many_cells() -> str:
    return _("The row has more cells than there are headings. A separator inside a value needs quotes.")


def rejoin_texts(headings: list[str], rows: list[Row], separator: str) -> list[int]:
    """Join the pieces of such texts again, in place, where only one way puts dates and amounts into their columns.

    Returns the numbers of the rows whose cells have moved and cannot be put back.
    """
    width = len(headings)
    long = [row for row in rows if len(row[1]) > width]
    if not long:
        return []
    regular = [cells for _number, cells in rows if len(cells) == width][:_SAMPLE]
    regular = [cells for cells in regular if any(map(is_date, cells))]
    tests = {n: test for n in range(width) if (test := _test_of(headings[n], [cells[n] for cells in regular]))}
    # The remittance text takes the pieces if it can, because there they do no harm.
    texts = sorted((n for n in range(width) if n not in tests), key=lambda n: (not _is_free_text(headings[n]), -n))

    def fits(cells: list[Any]) -> bool:
        return all(is_blank(cells[n]) or test(cells[n]) for n, test in tests.items())

    unclear = []
    for number, cells in long:
        if fits(cells):
            continue
        ways = [joined for n in texts if (joined := _joined(cells, n, width, separator)) and fits(joined)]
        if len({tuple(way[n] for n in tests) for way in ways}) == 1:
            cells[:] = ways[0]
        elif any(map(as_text, cells[width:])) and regular:
            unclear.append(number)
    return unclear


def _test_of(heading: str, cells: list[Any]) -> Test | None:
    """Return the strictest test that all of a column's cells pass. Without any cells, the heading decides."""
    if filled := [cell for cell in cells if not is_blank(cell)]:
        tests: list[Test] = [is_date, is_money, lambda cell: is_currency(as_text(cell))]
        tests += [is_amount] if any(map(is_money, filled)) else []
        return next((test for test in tests if all(map(test, filled))), None)
    return next((_BY_HEADING.get(meaning.field) for meaning in meanings_of(heading) if meaning.is_exact), None)


def _is_free_text(heading: str) -> bool:
    return any(meaning.field in ("remittance", "description") for meaning in meanings_of(heading))


def _joined(cells: list[Any], column: int, width: int, separator: str) -> list[Any] | None:
    end = column + len(cells) - width + 1
    pieces = [as_text(cell) for cell in cells[column:end]]
    # A number at the end may be the first half of an amount that was split at its own comma.
    if len(pieces) > _MOST_PIECES or not all(pieces) or is_amount(pieces[-1]):
        return None
    return [*cells[:column], f"{separator} ".join(pieces), *cells[end:]]
