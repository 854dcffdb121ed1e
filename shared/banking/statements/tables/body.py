"""Finding the table in a bank's file: its sheet or separator, its headings if it has any, and its rows."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from shared.banking.statements.tables.cells import Row, is_amount, is_date
from shared.banking.statements.tables.rejoining import rejoin_texts
from shared.banking.statements.tables.sides import our_side
from shared.banking.statements.tables.vocabulary import key_of, label_of, meanings_of
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import is_currency
from shared.tables.grids import Grid, Source
from shared.tables.layout import column_letters
from shared.tables.reading import Options
from shared.tables.values import as_text

DATE_FIELDS = ("booking_date", "date", "value_date")
AMOUNT_FIELDS = ("booked_amount", "amount", "net", "credit", "debit")
_HEAD_ROWS = 80
_WIDEST = 120


@dataclass
class Body:
    headings: list[str]  # empty texts where the table has none
    rows: list[Row]  # all that follow the headings, each at least as wide as those
    above: Grid
    separator: str | None  # None in a workbook
    ends_short: bool  # the last row has fewer cells than the headings, and the row before it has not
    shifted: frozenset[int]  # the numbers of the rows in which a separator without quotes has moved the cells

    def column_name(self, column: int) -> str:
        heading = self.headings[column] if column < len(self.headings) else ""
        return f"{column_letters(column)} ({heading})" if heading else column_letters(column)


def not_a_statement() -> Refusal:
    return Refusal(
        _(
            "This is no bank statement: it is not camt, MT940, CODA, CFONB 120, Norma 43 or OFX, and not a table with "
            "dates and amounts."
        )
    )


def find_body(content: bytes, options: Options) -> Body:
    source = Source(content, options.encoding)
    named = {key_of(heading) for heading in options.columns.values() if isinstance(heading, str)}
    heads = [_Head(head, named) for head in source.heads(_HEAD_ROWS)]
    reading = max(range(len(heads)), key=lambda number: heads[number].quality, default=None)
    if reading is None or (heads[reading].heading_row is None and not heads[reading].bookings):
        raise not_a_statement()
    head, grid = heads[reading], source.grid(reading)
    if head.heading_row is None:
        start = end_of_above = head.first_booking
        headings = [""] * Counter(len(grid[row]) for row in head.bookings).most_common(1)[0][0]
        if _is_summary(grid[start], [grid[row] for row in head.bookings if row > start]):
            start = end_of_above = start + 1
    else:
        start, end_of_above = head.heading_row + 1, head.heading_row
        headings = [" ".join(as_text(cell).split()) for cell in grid[head.heading_row]]
        if _are_shifted(headings, [grid[row] for row in head.bookings if row >= start]):
            del headings[0]
    rows = [(number, cells) for number, cells in enumerate(grid[start:], start + 1) if any(map(as_text, cells))]
    ends_short = len(rows) > 1 and len(rows[-1][1]) < len(headings) <= len(rows[-2][1])
    for _number, cells in rows:
        cells += [""] * (len(headings) - len(cells))
    separator = source.separator(reading)
    shifted = rejoin_texts(headings, rows, separator) if separator else []
    body = Body(*our_side(headings, rows), grid[:end_of_above], separator, ends_short, frozenset(shifted))
    if body.separator is None and sum(bool(sheet.known > 2 and sheet.bookings) for sheet in heads) > 1:
        raise Refusal(_("The workbook has bookings on several sheets. Save each sheet as a file of its own."))
    if any(row < start for row in head.full_bookings) and any(map(is_heading_row, body.above)):
        raise several_tables(start)
    return body


def _is_summary(first: list[Any], bookings: Grid) -> bool:
    """Whether the first row of a table without headings describes the account, with its currency and balances.

    Such a row has dates and amounts like a booking, but it alone starts with the year and names a currency.
    """

    def traits(cells: list[Any]) -> tuple[bool, bool]:
        texts = list(map(as_text, cells))
        return bool(re.match(r"\d{4}-", texts[0])), any(text.isupper() and is_currency(text) for text in texts)

    return bool(bookings) and all(traits(first)) and not any(any(traits(cells)) for cells in bookings)


def _are_shifted(headings: list[str], bookings: Grid) -> bool:
    """Whether every heading stands one cell to the right of its column, as that of the date shows."""
    is_indented = not headings[0] and _fields_in(headings[1:2]) & set(DATE_FIELDS)
    return bool(is_indented and bookings) and all(is_date(cells[0]) and not as_text(cells[1]) for cells in bookings)


def several_tables(row: int) -> Refusal:
    message = _("Another table with other columns starts in row %(row)s. Export one account at a time.")
    return Refusal(message % {"row": row})


def _fields_in(cells: list[Any]) -> set[str]:
    return {meanings[0].field for cell in cells[:_WIDEST] if (meanings := meanings_of(as_text(cell)))}


def is_heading_row(cells: list[Any]) -> bool:
    """Tell whether the cells are the headings of a list of transactions."""
    fields = _fields_in(cells)
    is_complete = len(fields) > 2 and fields & set(DATE_FIELDS) and fields & set(AMOUNT_FIELDS)
    return bool(is_complete) and not any(map(is_amount, filter(as_text, cells)))


class _Head:
    """The first rows of one way to read the file."""

    def __init__(self, rows: Grid, named: set[str]) -> None:
        rows = [cells[:_WIDEST] for cells in rows]
        self.texts = [[as_text(cell) for cell in cells] for cells in rows]
        self.filled = [sum(map(bool, texts)) for texts in self.texts]
        dates = [{n for n, cell in enumerate(cells) if cell != "" and is_date(cell)} for cells in rows]
        amounts = [
            {n for n, cell in enumerate(cells) if cell != "" and is_amount(cell)} - dated
            for cells, dated in zip(rows, dates, strict=True)
        ]
        self.bookings = [row for row in range(len(rows)) if dates[row] and amounts[row]]
        # Rows above the table may have a date and an amount too, but they have them elsewhere and are narrower.
        shapes = {row: (min(dates[row]), len(rows[row])) for row in self.bookings}
        usual = Counter(reversed(shapes.values())).most_common(1)[0][0] if shapes else (0, 0)
        alike = [row for row, shape in shapes.items() if shape == usual]
        self.usual_filled = min((self.filled[row] for row in alike[len(alike) // 2 :]), default=0)
        self.full_bookings = [r for r in self.bookings if self.filled[r] > 2 and not any(map(label_of, rows[r]))]
        self.first_booking = min([*alike[:1], *(r for r in self.full_bookings if usual[0] in dates[r])], default=0)
        wordy = [row for row in range(len(rows)) if self.filled[row] > 1 and not dates[row] and not amounts[row]]
        self.known, self.heading_row = self._find_headings(wordy, named)

    def _find_headings(self, wordy: list[int], named: set[str]) -> tuple[int, int | None]:
        """Return how many headings are known and their row: the one with the most, else that above the bookings."""
        wordy = [row for row in wordy if self.filled[row] >= self.usual_filled * 0.6]
        known = {}
        for row in wordy:
            fields, chosen = _fields_in(self.texts[row]), named & set(map(key_of, self.texts[row]))
            if (chosen or fields & set(DATE_FIELDS)) and len(fields) + len(chosen) > 1:
                known[row] = len(fields) + len(chosen)
        followed = [row for row in known if any(row < booking <= row + 4 for booking in self.bookings)]
        if best := followed or [row for row in known if not self.bookings or row < self.bookings[-1]]:
            row = max(best, key=known.__getitem__)
            return known[row], row
        before = [row for row in range(self.first_booking) if self.filled[row]][-3:]
        return 0, max((row for row in before if row in wordy), key=self.filled.__getitem__, default=None)

    @property
    def quality(self) -> tuple[bool, bool, int, int]:
        return bool(self.known and self.bookings), bool(self.bookings), self.known, len(self.bookings)
