"""Making a statement's item from a table's row, once it is known what the columns hold."""

import re
from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal
from functools import cache
from typing import Any

from stdnum.iban import is_valid

from shared.banking.statements.contents import StatementLine, is_iban, said
from shared.banking.statements.narratives import read_text
from shared.banking.statements.tables.amounts import Amounts
from shared.banking.statements.tables.cells import bare_date, is_blank
from shared.banking.statements.tables.columns import Column, account_in
from shared.banking.statements.tables.formulas import Numbers
from shared.banking.statements.tables.rejoining import too_many_cells
from shared.banking.statements.tables.vocabulary import name_pattern
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import exponent, to_minor
from shared.tables.values import Ambiguous, as_date, as_text

_IDS = ("bank_reference", "end_to_end_id", "batch_id", "mandate_reference", "bic", "ultimate_name")
_NAME_AND_IBAN = re.compile(r"([^\d:]{3,70}?)[ ,/-]+([A-Z]{2}\d\d[A-Z0-9]{11,30})")
_SHORTENED_NUMBER = re.compile(r"\d[.,]\d+E\+\d+")


class BadCell(Refusal):
    def __init__(self, column: int, message: str) -> None:
        super().__init__(message)
        self.column = column


class LineReader:
    def __init__(self, numbers: Numbers, amounts: Amounts, date_order: str | None) -> None:
        self.numbers, self.amounts, self.formula = numbers, amounts, amounts.formula
        self.columns = columns = numbers.columns
        self.width, self.date_order = len(columns.all), date_order
        self.notes, self.unknown = columns.text_columns(
            [*self.formula.columns, self.formula.direction, amounts.balance]
        )
        self.remittances = sorted(columns["remittance"], key=lambda column: column.index)
        self.ids = [(name, columns[name][:1]) for name in _IDS if columns[name]]
        self.day = cache(self._day)

    def has_amount(self, cells: list[Any]) -> bool:
        return any(not is_blank(cells[n]) for n in (*self.formula.columns, self.formula.fee) if n is not None)

    def line(
        self, cells: list[Any], currency: str, continued: Sequence[str], ours: Iterable[str | None]
    ) -> StatementLine:
        """Make the statement line of a row, or raise BadCell.

        `ours` are our own account's numbers, never the other party's.
        """
        self._check(cells)
        columns, date_column = self.columns, self.columns["booking_date"][0].index
        value_date = self.day(cells[columns["value_date"][0].index]) if columns["value_date"] else None
        if is_blank(cells[date_column]):
            day = next(filter(None, (self.day(cells[column.index]) for column in columns["date"])), None)
        else:
            day = self.day(cells[date_column])
        if day is None:
            text = as_text(cells[date_column])[:60]
            raise BadCell(
                date_column, _("“%(value)s” is not a date.", value=text) if text else _("This must not be empty.")
            )
        line = StatementLine(self._minor(self.numbers.moved(self.formula, cells), currency), currency, day, value_date)
        self._add_charges(line, cells)
        for name, column in self.ids:
            setattr(line, name, _first(column, cells))
        self._add_party(line, cells, ours)
        self._add_texts(line, cells, continued, ours)
        return line

    def split(
        self, whole: StatementLine, parts: Sequence[list[Any]], ours: Iterable[str | None]
    ) -> list[StatementLine]:
        """Return a collective booking's transactions if they add up to it, or else the booking with their texts.

        Money going out stays whole, because only its total can tie it to an order of ours.
        """
        values = [self.numbers.value(self.columns.first("part_amount"), cells) or Decimal(0) for cells in parts]
        sizes = [value.scaleb(exponent(whole.currency)) for value in values]
        lines = [StatementLine(int(size), whole.currency, whole.booking_date, whole.value_date) for size in sizes]
        for line, cells in zip(lines, parts, strict=True):
            line.booking_reference = whole.bank_reference
            self._add_party(line, cells, ours)
            self._add_texts(line, cells, (), ours)
        if len(lines) > 1 and all(line.amount for line in lines) and sum(x.amount for x in lines) == whole.amount > 0:
            return lines
        whole.remittance = said(_joined([line.remittance or "" for line in (whole, *lines)]))
        return [whole]

    def _day(self, cell: Any) -> date | None:
        try:
            return as_date(bare_date(cell), self.date_order)
        except (Refusal, Ambiguous):
            return None

    def _check(self, cells: list[Any]) -> None:
        formula = self.formula
        for column in formula.columns if formula.fee is None else (*formula.columns, formula.fee):
            if self.numbers.amount(column, cells[column]) is None and not is_blank(cells[column]):
                raise BadCell(column, _("“%(value)s” is not an amount.", value=as_text(cells[column])[:60]))
        if formula.direction is not None and not as_text(cells[formula.direction]):
            marks = set(self.columns.all[formula.direction].marks)
            if marks & formula.out and marks - formula.out and self.numbers.value(formula.credit, cells):
                raise BadCell(formula.direction, _("An amount is marked neither as credit nor as debit."))
        # A text may run on into further cells. An amount that was split at its own comma must not pass for that.
        if len(cells) > self.width and self.columns.body.separator and any(map(as_text, cells[self.width :])):
            following = [as_text(cells[column + 1]) for column in formula.columns]
            is_split = self.columns.body.separator == "," and any(
                re.fullmatch(r"\d{1,3}(\.\d+)?", t) for t in following
            )
            if is_split or self.width - 1 in formula.columns:
                raise BadCell(self.width, too_many_cells())

    def _minor(self, amount: Decimal, currency: str) -> int:
        try:
            return to_minor(amount * self.amounts.factor, currency)
        except Refusal as refusal:
            raise BadCell(self.formula.columns[0], str(refusal)) from None

    def _size(self, column: int | None, cells: list[Any], currency: str) -> int | None:
        value = self.numbers.value(column, cells)
        return abs(self._minor(value, currency)) if value else None

    def _add_charges(self, line: StatementLine, cells: list[Any]) -> None:
        first, currency = self.columns.first, line.currency
        if instructed := self._size(first("instructed"), cells, currency):
            line.instructed_amount, line.instructed_currency = instructed, currency
        fee = first("fee") if self.formula.fee is None else self.formula.fee
        line.charges = self._size(first("charges"), cells, currency)
        if fee not in (*self.formula.columns, self.amounts.balance) and (charged := self._size(fee, cells, currency)):
            line.charges = charged
            if self.formula.fee is not None:
                line.transaction_amount = (
                    abs(self._minor(self.numbers.before_fee(self.formula, cells), currency)) or None
                )
            elif self.formula.credit == first("net"):
                line.transaction_amount = self._size(first("amount"), cells, currency)

    def _add_party(self, line: StatementLine, cells: list[Any], ours: Iterable[str | None]) -> None:
        columns = self.columns
        theirs, own = ("payer", "payee") if line.amount > 0 else ("payee", "payer")
        # Some banks head the one column for the other party "Payee", whichever way the money went.
        line.name = _first([*columns["name"], *(columns[theirs] or columns[own])], cells)
        has_theirs = columns[f"{theirs}_iban"] or any(not column.values for column in columns[theirs])
        accounts = [*columns["iban"], *columns[f"{theirs if has_theirs else own}_iban"]]
        found = [n for column in accounts if (n := account_in(cells[column.index])) and n not in ours and n != "-"]
        line.iban = next(filter(is_iban, found), found[0]) if found else None

    def _add_texts(
        self, line: StatementLine, cells: list[Any], continued: Sequence[str], ours: Iterable[str | None]
    ) -> None:
        """Fill in a line's remittance and note.

        The bank's own words are a mere note if the row has a name and the payer's text. Otherwise they may hold either.
        """
        payers, banks = _texts(self.remittances, cells), _texts(self.notes, cells)
        rest = [*map(as_text, cells[self.width :]), *continued]
        notes = _texts([*self.columns["kind"], *self.unknown], cells)
        if payers and line.name and not any(re.search(r"\d", text) for text in banks):
            notes, banks = banks + notes, []
        text = _joined([*banks, *payers, *rest])
        line.note = said(_joined(notes))
        reference = (_first(self.columns["reference"], cells) or "").removeprefix("ref=")
        if reference.strip("0"):
            line.creditor_reference = reference
        if not line.name:
            _find_party(line, [*continued, *banks, *payers, *notes, text], ours)
        read_text(line, text)


def _find_party(line: StatementLine, texts: Sequence[str], ours: Iterable[str | None]) -> None:
    """Take the other party from a text that labels a name, or that is only a name and an IBAN."""
    pattern = name_pattern("payer" if line.amount > 0 else "payee")
    for text in texts:
        if ":" in text and (named := pattern.search(text)):
            line.name = said(named[1])
            return
        if not line.iban and (party := _NAME_AND_IBAN.fullmatch(text)) and party[2] not in ours and is_valid(party[2]):
            line.name, line.iban = said(party[1]), party[2]
            return


def _cleaned(cell: Any) -> str:
    is_quoted = isinstance(cell, str) and len(cell) > 1 and cell[0] == cell[-1] == "'"
    text = as_text(cell[1:-1] if is_quoted else cell)
    if not text.isprintable():
        text = "".join(character if character.isprintable() else " " for character in text)
    # A number that a spreadsheet has shortened, such as 1.23E+15, is no longer the bank's.
    return "" if text == "-" or ("E+" in text and _SHORTENED_NUMBER.fullmatch(text)) else text


def _texts(columns: Sequence[Column], cells: list[Any]) -> list[str]:
    return [text for column in columns if (text := said(_cleaned(cells[column.index])))]


def _first(columns: Sequence[Column], cells: list[Any]) -> str | None:
    return next(iter(_texts(columns, cells)), None)


def _joined(texts: Sequence[str]) -> str:
    """Join texts, leaving out those that only repeat a part of another."""
    if len(texts) < 2:
        return "".join(map(_cleaned, texts))
    texts = list(dict.fromkeys(filter(None, map(_cleaned, texts))))
    if len(texts) < 20:
        texts = [text for text in texts if not any(text != other and f" {text} " in f" {other} " for other in texts)]
    return " ".join(texts)
