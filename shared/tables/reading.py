"""Reading a table into records: find the headings, pass over what is not data, and report every bad cell."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from shared.core.errors import Refusal
from shared.core.i18n import _, ngettext
from shared.tables.grids import Source
from shared.tables.layout import Field, Kind, assign_columns, column_letters, fingerprint, folded
from shared.tables.values import Ambiguous, Amount, as_amount, as_date, as_text, date_orders, decimal_marks

_HEAD_ROWS = 50
_TOTAL = re.compile(
    r"(grand|sub)?total|(gesamt|zwischen|end)?summe|sum\b|gesamt|insgesamt|totaal|subtotaal|somme\b|suma\b|sous-total",
    re.IGNORECASE,
)
_CURRENCY_IN_HEADING = re.compile(r"\b(EUR|CHF|GBP|USD|PLN|SEK|NOK|DKK|CZK|HUF)\b", re.IGNORECASE)
_FLAG = re.compile(r" \(--[^)]*\)")
_SHORTENED_NUMBER = re.compile(r"\d[.,]\d+E\+\d+")


@dataclass(frozen=True)
class Options:
    """What the user says about a file.

    `columns` gives a field's column: by its heading, its letter ("C"), its position ("3"), or its index from zero (2).
    None leaves the field without a column.
    """

    columns: Mapping[str, str | int | None] = field(default_factory=dict)
    date_order: str | None = None  # dmy or mdy
    decimal: str | None = None  # . or ,
    encoding: str | None = None
    answers: Mapping[str, str] = field(default_factory=dict)  # to the questions that a reader asks, by their keys
    on_screen: bool = False  # messages then name the form's fields, and not the command's flags


@dataclass(frozen=True)
class Problem:
    row: int
    column: str
    message: str
    file: str | None = None  # set where a whole file is at fault; `row` is then its position among the files

    def __str__(self) -> str:
        if self.file:
            return f"{self.file}: {self.message}"
        return _("Row %(row)s, column %(column)s: %(message)s", row=self.row, column=self.column, message=self.message)


class BadRows(Refusal):
    def __init__(self, problems: Sequence[Problem]) -> None:
        self.problems = sorted(problems, key=lambda problem: problem.row)
        rows = len({problem.row for problem in problems})
        self.summary = ngettext(
            "Nothing was imported: %(num)s row has errors.", "Nothing was imported: %(num)s rows have errors.", rows
        )
        if any(problem.file for problem in problems):
            self.summary = ngettext(
                "Nothing was imported: %(num)s file has errors.",
                "Nothing was imported: %(num)s files have errors.",
                rows,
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
    remembered: bool = False  # whether `options` includes a remembered layout

    def problem(self, row: int, name: str, message: str) -> Problem:
        return Problem(row, self.column_name(self.columns[name]), message)

    def column_name(self, column: int) -> str:
        heading = self.headings[column] if column < len(self.headings) else ""
        return f"{column_letters(column)} ({heading})" if heading else column_letters(column)

    def records(self, problems: list[Problem]) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield each good row's number and its values by field, None where empty. Faults are added to `problems`."""
        self._refuse_missing_columns()
        required = [(f, self.columns[f.name]) for f in self.fields if f.required]
        rows = [(number, cells) for number, cells in self.rows if self._is_data(cells, required)]
        if not rows:
            raise Refusal(_("The file has headings but no rows."))
        used = [f for f in self.fields if f.name in self.columns]
        # Most texts in a column repeat, so each is read once.
        readers = [(f, self.columns[f.name], self._reader(f, rows), dict[str, Any]()) for f in used]
        blank, width = dict.fromkeys(f.name for f in self.fields), len(self.headings)
        for number, cells in rows:
            values, before = blank.copy(), len(problems)
            if len(cells) > width and any(map(as_text, cells[width:])) and all(isinstance(cell, str) for cell in cells):
                message = _("The row has more cells than there are headings. A separator inside a value needs quotes.")
                problems.append(Problem(number, column_letters(width), message))
                continue
            for item, column, read, known in readers:
                cell = cells[column]
                try:
                    if cell in known:
                        values[item.name] = known[cell]
                    elif not isinstance(cell, str):
                        values[item.name] = read(cell)
                    elif cell and as_text(cell):
                        values[item.name] = known[cell] = read(cell)
                    elif item.required:
                        raise Refusal(_("This must not be empty."))
                except Refusal as refusal:
                    problems.append(self.problem(number, item.name, str(refusal)))
                except Ambiguous:
                    raise self._ambiguity(item, number, cell) from None
            if len(problems) == before:
                yield number, values

    def _refuse_missing_columns(self) -> None:
        if missing := [f for f in self.fields if f.required and f.name not in self.columns]:
            raise self.missing_columns(missing)

    def missing_columns(self, missing: Sequence[Field]) -> Refusal:
        if self.options.on_screen:
            labels = ", ".join(_(f.label) for f in missing)
            return Refusal(_("No column was found for: %(missing)s. Choose which column holds it.", missing=labels))
        message = _(
            "No column was found for: %(missing)s. The headings are: %(headings)s. Rename or assign "
            "them (--column FIELD=HEADING)."
        )
        names, headings = ", ".join(f.name for f in missing), ", ".join(filter(None, self.headings))
        return Refusal(message % {"missing": names, "headings": headings})

    def _is_data(self, cells: list[Any], required_columns: list[tuple[Field, int]]) -> bool:
        """Say whether a row is a record, and not the headings again, a total, or a note beneath the table."""
        required = [(f, cells[column]) for f, column in required_columns]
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
            # Databases write 0000-00-00 for no date.
            return lambda cell: (
                None if not item.required and str(cell).startswith("0000-00") else as_date(cell, convention)
            )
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
        message = _FLAG.sub("", message) if self.options.on_screen else message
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


def read_table(
    content: bytes,
    fields: Sequence[Field],
    options: Options | None = None,
    remembered: Mapping[str, Options] | None = None,
) -> Table:
    """Find the row that looks most like these fields' headings, and return the table beneath it.

    `remembered` holds layouts by the fingerprint of their headings. One that fits fills in what `options` leaves open.
    """
    options, remembered = options or Options(), remembered or {}
    try:
        source = Source(content, options.encoding)
    except Refusal as refusal:
        raise Refusal(_FLAG.sub("", str(refusal)) if options.on_screen else str(refusal)) from None
    reading, row = _find_headings(source, fields, options, remembered)
    grid = source.grid(reading)
    headings = [" ".join(as_text(cell).split()) for cell in grid[row]]
    earlier = remembered.get(fingerprint(headings))
    if earlier and earlier.encoding and not options.encoding and not _is_unicode(content):
        return read_table(content, fields, replace(options, encoding=earlier.encoding), remembered)
    width = len(headings)
    rows = [
        (number, cells if len(cells) >= width else cells + [""] * (width - len(cells)))
        for number, cells in enumerate(grid[row + 1 :], row + 2)
        if any(map(as_text, cells))
    ]
    options = replace(options, columns=_chosen_columns(headings, fields, options))
    table = Table(fields, headings, {}, rows, options, grid[:row], remembered=earlier is not None)
    if earlier:
        taken = set(options.columns.values()) - {None}
        kept = {name: column for name, column in earlier.columns.items() if column not in taken}
        table.options = replace(
            options, columns={**kept, **options.columns}, answers={**earlier.answers, **options.answers}
        )
    chosen = {name: column for name, column in table.options.columns.items() if isinstance(column, int)}
    found = assign_columns(headings, [item for item in fields if item.name not in table.options.columns])
    table.columns = {name: column for name, column in found.items() if column not in chosen.values()} | chosen
    if earlier:
        table.options = replace(
            table.options,
            date_order=options.date_order or _unless_disproved(earlier.date_order, table, Kind.DATE),
            decimal=options.decimal or _unless_disproved(earlier.decimal, table, Kind.AMOUNT),
            encoding=options.encoding or earlier.encoding,
        )
    return table


def _find_headings(
    source: Source, fields: Sequence[Field], options: Options, remembered: Mapping[str, Options]
) -> tuple[int, int]:
    """Return which reading of the source has the headings, and in which row."""
    named = {folded(heading) for heading in options.columns.values() if isinstance(heading, str)}

    def likeness(cells: list[str]) -> tuple[bool, int, int]:
        fits = len(assign_columns(cells, fields)) + len(named & set(map(folded, cells)))
        # A single heading that fits is not counted, because a title or a value can be such a word too.
        return bool(remembered) and fingerprint(cells) in remembered, fits if fits > 1 else 0, sum(map(bool, cells))

    candidates = [
        (*likeness([as_text(cell) for cell in raw[:200]]), -row, -reading)
        for reading, head in enumerate(source.heads(_HEAD_ROWS))
        for row, raw in enumerate(head)
    ]
    _known, _fits, filled, row, reading = max(candidates, default=(False, 0, 0, 0, 0))
    if not filled:
        raise Refusal(_("The file is empty."))
    return -reading, -row


def _is_unicode(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def _unless_disproved(convention: str | None, table: Table, kind: Kind) -> str | None:
    """Return a remembered date order or decimal mark, unless this table's own cells prove the other one."""
    if convention is None:
        return None
    columns = [table.columns[f.name] for f in table.fields if f.kind is kind and f.name in table.columns]
    prove = date_orders if kind is Kind.DATE else decimal_marks
    return (
        None
        if prove(cells[column] for _number, cells in table.rows for column in columns) - {convention}
        else convention
    )


def _chosen_columns(headings: list[str], fields: Sequence[Field], options: Options) -> dict[str, int | None]:
    """Return the user's choices with each column as an index."""
    chosen: dict[str, int | None] = {}
    names = [item.name for item in fields]
    spellings = [folded(heading) for heading in headings]
    places = {place: index for index in range(len(headings)) for place in (str(index + 1), column_letters(index))}
    for name, wanted in options.columns.items():
        if name not in names:
            raise Refusal(_("“%(value)s” is not one of: %(known)s.", value=name, known=", ".join(names)))
        if isinstance(wanted, str) and wanted in headings:
            chosen[name] = headings.index(wanted)
        elif isinstance(wanted, str) and folded(wanted) in spellings:
            chosen[name] = spellings.index(folded(wanted))
        elif isinstance(wanted, str) and wanted.strip().upper() in places:
            chosen[name] = places[wanted.strip().upper()]
        elif wanted is None or (isinstance(wanted, int) and 0 <= wanted < len(headings)):
            chosen[name] = wanted
        else:
            raise Refusal(_("The file has no column “%(name)s”.", name=wanted))
    return chosen
