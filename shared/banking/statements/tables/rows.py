"""Telling a table's bookings from its other rows: pending items, balances, totals, continued texts and footers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from shared.banking.statements.completeness import is_count_row
from shared.banking.statements.tables.body import AMOUNT_FIELDS, is_heading_row, several_tables
from shared.banking.statements.tables.cells import Row, is_amount, is_blank, is_date, is_money
from shared.banking.statements.tables.columns import Columns
from shared.banking.statements.tables.questions import MARK, Question
from shared.banking.statements.tables.vocabulary import key_of, label_of, words
from shared.core.i18n import _
from shared.tables.values import as_text


@dataclass
class SortedRows:
    bookings: list[Row] = field(default_factory=list)  # also those with faults, which are reported later
    balances: list[tuple[str, list[Any]]] = field(default_factory=list)  # dated rows: opening or closing, and cells
    remarks: list[list[Any]] = field(default_factory=list)  # undated rows, which may state balances or a count
    continued: dict[int, list[str]] = field(default_factory=dict)  # further text, by the number of its booking's row
    parts: dict[int, list[list[Any]]] = field(default_factory=dict)  # of a collective booking, by its row's number
    pending: int = 0


def sort_rows(columns: Columns, answers: Mapping[str, str]) -> SortedRows:
    return _Sorter(columns, answers).sort()


def leave_out_reserved(rows: SortedRows, columns: Columns, balance: int) -> None:
    """Count as pending the rows at either end that lack both the balance and a date which all the others have."""
    lacking = [is_blank(cells[balance]) for _number, cells in rows.bookings]
    if lacking[0] == lacking[-1] or sorted(lacking) not in (lacking, lacking[::-1]):
        return
    if any([is_blank(cells[column.index]) for _n, cells in rows.bookings] == lacking for column in columns["date"]):
        rows.bookings = [row for row, lacks in zip(rows.bookings, lacking, strict=True) if not lacks]
        rows.pending += sum(lacking)


class _Sorter:
    def __init__(self, columns: Columns, answers: Mapping[str, str]) -> None:
        self.columns, self.rows, self.result = columns, columns.body.rows, SortedRows()
        self.date, self.status = columns.first("booking_date") or 0, columns.first("status")
        self.part_amount = columns.first("part_amount")
        self.unbooked = _unbooked_states(columns, answers)
        named = [column.index for name in AMOUNT_FIELDS for column in columns[name]]
        self.money = named or [column.index for column in columns.all if column.holds_money]
        known = {
            c.index for name in ("account", "status", "direction", "currency", "kind", "other") for c in columns[name]
        }
        self.wordy = [c.index for c in columns.all if c.holds_words and c.index not in known]
        self.parties = [column.index for column in columns["iban"]]
        self.labels = {cell: label for n in self.wordy for cell in columns.all[n].values if (label := label_of(cell))}
        self.dates = {cell for cell in {cells[self.date] for _n, cells in self.rows} if is_date(cell, expected=True)}
        self.dated = [number for number, cells in self.rows if cells[self.date] in self.dates] or [0]

    def sort(self) -> SortedRows:
        previous = 0  # the last row of the latest booking
        for position, (number, cells) in enumerate(self.rows):
            before = len(self.result.bookings)
            if self.status is not None and as_text(cells[self.status]) in self.unbooked:
                self.result.pending += 1
            elif previous == number - 1 > 0 and self._is_part(cells):
                self.result.parts.setdefault(self.result.bookings[-1][0], []).append(cells)
                previous = number
            elif cells[self.date] in self.dates:
                self._sort_dated(number, cells)
            elif is_heading_row(cells) or [as_text(cell) for cell in cells] == self.columns.body.headings:
                self._check_headings(position)
            elif self._sort_undated(number, cells, follows_booking=previous == number - 1 > 0):
                previous = number
            if len(self.result.bookings) > before:
                previous = number
        return self.result

    def _is_part(self, cells: list[Any]) -> bool:
        """Whether the row is one transaction of the collective booking above it."""
        column = self.part_amount
        return column is not None and is_amount(cells[column]) and all(is_blank(cells[n]) for n in self.money)

    def _sort_dated(self, number: int, cells: list[Any]) -> None:
        label = self._label(cells) if self.labels else None
        if label == "total" and not self._is_sum(number, cells):
            label = None
        if label in ("opening", "closing"):
            self.result.balances.append((label, cells))
        elif label is None:
            self.result.bookings.append((number, cells))

    def _label(self, cells: list[Any]) -> str | None:
        """Return the row's label, unless it has other words or a party too: a payer can write "Closing balance"."""
        texts = [cells[n] for n in self.wordy if len(as_text(cells[n])) > 3 or cells[n] in self.labels]
        others = [text for text in texts if text not in self.labels and not self._is_everywhere(text)]
        if others or not all(is_blank(cells[n]) for n in self.parties):
            return None
        return next((self.labels[text] for text in texts if text in self.labels), None)

    def _is_everywhere(self, text: Any) -> bool:
        return len(self.dated) > 2 and any(self.columns.all[n].counts[text] >= len(self.dated) for n in self.wordy)

    def _is_sum(self, number: int, cells: list[Any]) -> bool:
        is_at_an_end = len(self.dated) > 1 and number in (self.dated[0], self.dated[-1])
        return is_at_an_end or all(is_blank(cells[n]) for n in self.money)

    def _check_headings(self, position: int) -> None:
        """Skip a further row of headings, unless they are different ones with bookings beneath them, which is
        refused.
        """
        number, cells = self.rows[position]
        ours, theirs = (
            [key for cell in row if (key := key_of(as_text(cell)))] for row in (self.columns.body.headings, cells)
        )
        beneath = (row for _number, row in self.rows[position + 1 : position + 3])
        if ours != theirs and any(any(map(is_date, row)) and any(map(is_money, row)) for row in beneath):
            raise several_tables(number)

    def _sort_undated(self, number: int, cells: list[Any], *, follows_booking: bool) -> bool:
        """Classify a row without a date. Returns True if it continues the text of the booking above it."""
        result, filled = self.result, [cell for cell in cells if not is_blank(cell)]
        date_cell, has_amount = cells[self.date], any(is_amount(cells[n]) for n in self.money if cells[n] != "")
        has_other_date = any(is_date(cells[column.index]) for column in self.columns["date"])
        is_labelled = any(map(label_of, filled)) or is_count_row(cells)
        is_inside = len(filled) > 1 and number < self.dated[-1]
        has_bad_date = is_inside and re.match(r"\d{1,4}[./-]\d\d?[./-]\d", as_text(date_cell))
        if key_of(as_text(date_cell)) in words("values", "unbooked"):
            result.pending += 1
        elif is_labelled and (len(filled) <= 4 or number > self.dated[-1]):
            result.remarks.append(cells)
        elif has_amount and is_blank(date_cell) and has_other_date:
            if self.status is not None and key_of(as_text(cells[self.status])) in words("values", "booked"):
                result.bookings.append((number, cells))
            else:
                result.pending += 1  # the bank has not given it a booking date yet
        elif (has_amount and not self._is_footer(number, cells, filled)) or has_bad_date:
            result.bookings.append((number, cells))
        elif is_blank(date_cell) and has_other_date and any(map(is_money, filled)):
            result.pending += 1  # its amount is only reserved, and stands in a column of its own
        elif follows_booking and is_blank(date_cell) and not has_amount:
            result.continued.setdefault(result.bookings[-1][0], []).extend(as_text(cells[n]) for n in self.wordy)
            return True
        else:
            result.remarks.append(cells)
        return False

    def _is_footer(self, number: int, cells: list[Any], filled: list[Any]) -> bool:
        """Tell whether a row with an amount but no date stands outside the bookings, and has too few words to be
        one.
        """
        if self.dated[0] < number < self.dated[-1] or re.match(r"\s*\d", as_text(cells[self.date])):
            return False
        texts = [cell for cell in filled if not is_amount(cell) and len(as_text(cell)) > 3]
        return not texts or (len(texts) == 1 and (not is_blank(cells[self.date]) or number > self.dated[-1] + 1))


def _unbooked_states(columns: Columns, answers: Mapping[str, str]) -> set[str]:
    """Return the texts of the status column that mean "not booked". Words that are not known are asked about."""
    if not columns["status"]:
        return set()
    column = columns["status"][0]
    texts = {as_text(cells[column.index]) for _number, cells in columns.body.rows}
    unbooked = {text for text in texts if key_of(text) in words("values", "unbooked")}
    unbooked = {text for text in texts if answers.get(MARK + text, "pending" if text in unbooked else "") == "pending"}
    known = words("values", "booked") | words("values", "unbooked")
    unknown = [mark for mark in column.marks if key_of(mark) not in known and MARK + mark not in answers]
    if unknown and len(column.marks) > 1:
        raise Question(
            _(
                "Which states in column %(column)s mean that the money has moved?",
                column=columns.body.column_name(column.index),
            ),
            [MARK + mark for mark in unknown],
            [("booked", _("Booked")), ("pending", _("Not booked"))],
        )
    return unbooked
