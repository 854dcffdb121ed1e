"""Reading a table into records: find the headings, pass over what is not data, and report every bad cell."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from shared.core.errors import Refusal
from shared.core.i18n import _, ngettext
from shared.tables.grids import Source
from shared.tables.layout import Field, Kind, assign_columns, column_letters, folded
from shared.tables.values import Ambiguous, Amount, as_amount, as_date, as_text, date_orders, decimal_marks

_HEAD_ROWS = 50
_TOTAL = re.compile(r"(grand|sub)?total|(gesamt|zwischen|end)?summe|sum\b|gesamt|insgesamt", re.IGNORECASE)
_CURRENCY_IN_HEADING = re.compile(r"\b(EUR|CHF|GBP|USD|PLN|SEK|NOK|DKK|CZK|HUF)\b", re.IGNORECASE)
_SHORTENED_NUMBER = re.compile(r"\d[.,]\d+E\+\d+")


@dataclass(frozen=True)
class Options:
    """What the user says about a file. `columns` gives a field's heading or column number; None leaves it out."""

    columns: Mapping[str, str | int | None] = field(default_factory=dict)
    date_order: str | None = None  # dmy or mdy
    decimal: str | None = None  # . or ,
    encoding: str | None = None


@dataclass(frozen=True)
class Problem:
    row: int
    column: str
    message: str

    def __str__(self) -> str:
        return _("Row %(row)s, column %(column)s: %(message)s", row=self.row, column=self.column, message=self.message)


class BadRows(Refusal):
    def __init__(self, problems: Sequence[Problem]) -> None:
        self.problems = sorted(problems, key=lambda problem: problem.row)
        rows = len({problem.row for problem in problems})
        self.summary = ngettext(
            "Nothing was imported: %(num)s row has errors.", "Nothing was imported: %(num)s rows have errors.", rows
        )
        super().__init__("\n".join([self.summary, *map(str, self.problems)]))


@dataclass
class Table:
    fields: Sequence[Field]
    headings: list[str]
    columns: dict[str, int]
    rows: list[tuple[int, list[Any]]]  # each with its number in the file
    options: Options
    above: list[list[Any]]  # the rows above the headings

    def problem(self, row: int, name: str, message: str) -> Problem:
        return Problem(row, self.column_name(self.columns[name]), message)

    def column_name(self, column: int) -> str:
        heading = self.headings[column] if column < len(self.headings) else ""
        return f"{column_letters(column)} ({heading})" if heading else column_letters(column)

    def records(self, problems: list[Problem]) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each good row with its values by field, None where empty. The others' faults go to `problems`."""
        self._refuse_missing_columns()
        rows = [(number, cells) for number, cells in self.rows if self._is_data(cells)]
        if not rows:
            raise Refusal(_("The file has headings but no rows."))
        readers = [(f, self.columns[f.name], self._reader(f, rows)) for f in self.fields if f.name in self.columns]
        blank, width = dict.fromkeys(f.name for f in self.fields), len(self.headings)
        for number, cells in rows:
            values, before = blank.copy(), len(problems)
            if len(cells) > width and any(map(as_text, cells[width:])) and all(isinstance(cell, str) for cell in cells):
                message = _("The row has more cells than there are headings. A separator inside a value needs quotes.")
                problems.append(Problem(number, column_letters(width), message))
                continue
            for item, column, read in readers:
                cell = cells[column]
                try:
                    if not isinstance(cell, str) or as_text(cell):
                        values[item.name] = read(cell)
                    elif item.required:
                        raise Refusal(_("This must not be empty."))
                except Refusal as refusal:
                    problems.append(self.problem(number, item.name, str(refusal)))
                except Ambiguous:
                    raise self._ambiguity(item, number, cell) from None
            if len(problems) == before:
                yield number, values

    def _refuse_missing_columns(self) -> None:
        if missing := [f.name for f in self.fields if f.required and f.name not in self.columns]:
            message = _(
                "No column was found for: %(missing)s. The headings are: %(headings)s. Rename or assign "
                "them (--column FIELD=HEADING)."
            )
            raise Refusal(message % {"missing": ", ".join(missing), "headings": ", ".join(filter(None, self.headings))})

    def _is_data(self, cells: list[Any]) -> bool:
        """Not the headings again, not a total, and not a note beneath the table."""
        required = [(f, cells[self.columns[f.name]]) for f in self.fields if f.required]
        if any(f.kind is Kind.DATE and isinstance(cell, str) and _TOTAL.match(cell) for f, cell in required):
            return False
        if all(cell != "" for _field, cell in required):
            return any(cell != self.headings[self.columns[f.name]] for f, cell in required)
        filled = [text for text in map(as_text, cells) if text]
        amounts = [
            as_text(cells[self.columns[f.name]])
            for f in self.fields
            if f.kind is Kind.AMOUNT and f.name in self.columns
        ]
        dated = any(f.kind is Kind.DATE and re.search(r"\d", as_text(cell)) for f, cell in required)
        is_total = not dated and (any(map(_TOTAL.match, filled)) or all(text in amounts for text in filled))
        is_note = len(filled) == 1 and (len(filled[0].split()) > 2 or filled[0].startswith("#"))
        return not (is_total or is_note)

    def _reader(self, item: Field, rows: list[tuple[int, list[Any]]]) -> Callable[[Any], Any]:
        column = self.columns[item.name]
        if item.kind is Kind.TEXT:
            return lambda cell: _checked_text(item, cell)
        prove = date_orders if item.kind is Kind.DATE else decimal_marks
        chosen = self.options.date_order if item.kind is Kind.DATE else self.options.decimal
        alike = [self.columns[f.name] for f in self.fields if f.kind is item.kind and f.name in self.columns]
        proven = {chosen} if chosen else prove(cells[column] for _number, cells in rows)
        proven = proven or prove(cells[other] for _number, cells in rows for other in alike)
        convention = next(iter(proven)) if len(proven) == 1 else None
        if item.kind is Kind.DATE:
            return lambda cell: as_date(cell, convention)
        named = _CURRENCY_IN_HEADING.search(self.headings[column].replace("€", " EUR "))

        def read_amount(cell: Any) -> Amount:
            amount = as_amount(cell, convention)
            return Amount(amount.value, named[1].upper()) if named and not amount.currency else amount

        return read_amount

    def _ambiguity(self, item: Field, row: int, cell: Any) -> Refusal:
        if item.kind is Kind.DATE:
            message = _(
                "Column %(column)s is ambiguous: “%(value)s” in row %(row)s can start with the day or the "
                "month. Choose the date order (--date-order dmy or mdy)."
            )
        else:
            message = _(
                "Column %(column)s is ambiguous: “%(value)s” in row %(row)s can have decimals or "
                "thousands. Choose the decimal mark (--decimal comma or point)."
            )
        return Refusal(
            message % {"column": self.column_name(self.columns[item.name]), "value": as_text(cell), "row": row}
        )


def _checked_text(item: Field, cell: Any) -> Any:
    text = as_text(cell)
    if not text.isprintable():
        text = " ".join("".join(character if character.isprintable() else " " for character in text).split())
    if len(text) > item.longest:
        raise Refusal(_("This is longer than %(length)s characters.", length=item.longest))
    if "E+" in text and _SHORTENED_NUMBER.fullmatch(text):
        raise Refusal(
            _("A spreadsheet has shortened this number to “%(value)s”. Format the column as text.", value=text)
        )
    return item.check(text) if item.check else text


def read_table(content: bytes, fields: Sequence[Field], options: Options | None = None) -> Table:
    """The table under the row that looks most like these fields' headings."""
    options = options or Options()
    source = Source(content, options.encoding)
    named = {folded(heading) for heading in options.columns.values() if isinstance(heading, str)}
    candidates = [
        (
            len(assign_columns(cells, fields)) + len(named & set(map(folded, cells))),
            sum(map(bool, cells)),
            -row,
            -reading,
        )
        for reading, head in enumerate(source.heads(_HEAD_ROWS))
        for row, cells in enumerate([as_text(cell) for cell in raw[:200]] for raw in head)
    ]
    # One heading that fits proves little: a title or a value can be such a word too.
    _fits, filled, row, reading = max(candidates, key=lambda c: (c[0] if c[0] > 1 else 0, *c[1:]), default=(0, 0, 0, 0))
    if not filled:
        raise Refusal(_("The file is empty."))
    grid = source.grid(-reading)
    headings = [" ".join(as_text(cell).split()) for cell in grid[-row]]
    rows = [
        (number, cells + [""] * (len(headings) - len(cells)))
        for number, cells in enumerate(grid[1 - row :], 2 - row)
        if any(map(as_text, cells))
    ]
    return Table(fields, headings, _chosen_columns(headings, fields, options), rows, options, grid[:-row])


def _chosen_columns(headings: list[str], fields: Sequence[Field], options: Options) -> dict[str, int]:
    chosen: dict[str, int] = {}
    names = [item.name for item in fields]
    spellings = [folded(heading) for heading in headings]
    for name, wanted in options.columns.items():
        if name not in names:
            raise Refusal(_("“%(value)s” is not one of: %(known)s.", value=name, known=", ".join(names)))
        if isinstance(wanted, str) and folded(wanted) in spellings:
            chosen[name] = spellings.index(folded(wanted))
        elif isinstance(wanted, int) and 0 <= wanted < len(headings):
            chosen[name] = wanted
        elif wanted is not None:
            raise Refusal(_("The file has no column “%(name)s”.", name=wanted))
    found = assign_columns(headings, [item for item in fields if item.name not in options.columns])
    return {name: column for name, column in found.items() if column not in chosen.values()} | chosen
