"""Norma 43 (AEB or CSB 43), the statement of Spanish banks: records of 80 characters."""

import re

from shared.banking.statements.contents import Contents, Format, StatementLine, account_number, said
from shared.banking.statements.fixed_width import (
    RecordReader,
    optional_date,
    out_of_place,
    record_amount,
    record_date,
)
from shared.banking.statements.narratives import read_text
from shared.core.errors import Refusal
from shared.core.i18n import _

_WIDTH = 80
# The format names a currency by its number in ISO 4217.
_NUMBERED = (
    "978EUR 840USD 826GBP 756CHF 392JPY 752SEK 578NOK 208DKK 985PLN 203CZK 348HUF 946RON 975BGN 124CAD 036AUD 554NZD "
    "484MXN 986BRL 156CNY 344HKD 702SGD 504MAD 949TRY 710ZAR"
)
_CURRENCIES = {pair[:3]: pair[3:] for pair in _NUMBERED.split()}
_RETURN_CONCEPTS = ("14", "98")  # returned and unpaid items; cancellations


def is_norma43(head: str) -> bool:
    return bool(re.match(r"\s*(00.{4,78}\s*)?11\d{30}[12]\d{17}", head))


def read_norma43(text: str) -> list[Contents]:
    return _Reader().read_file(text, _WIDTH)


class _Reader(RecordReader):
    def __init__(self) -> None:
        super().__init__()
        self.line: StatementLine | None = None  # from the latest record 22
        self.texts: list[str] = []  # from the records 23 that add to it

    def read(self, record: str) -> None:
        kind, statement = record[:2], self.statement
        if kind == "11" and not statement:
            self.statement = _opened(record)
        elif kind == "22" and statement:
            self._book(statement)
            self.line = _line(statement, record)
        elif kind == "23" and self.line:
            self.texts.append(record[4:_WIDTH])
        elif kind == "24" and self.line:
            if currency := _CURRENCIES.get(record[4:7]):
                self.line.instructed_amount = record_amount(record[7:21], 2, currency)
                self.line.instructed_currency = currency
        elif kind == "33" and statement:
            self._book(statement)
            statement.closing_balance = _amount(record[58:73], statement)
            self.statements.append(statement.finish())
            self.statement = None
        elif kind not in ("00", "88") or statement:  # the file's own header and end
            raise out_of_place(record)

    def _book(self, statement: Contents) -> None:
        if self.line:
            # The references often are the only text. Beside a text, digits alone are a card's or the bank's number.
            references = [word for word in (self.line.note or "").split() if not (self.texts and word.isdecimal())]
            read_text(self.line, " ".join(["".join(self.texts), *references]))
            statement.book(self.line)
            self.line, self.texts = None, []


def _opened(record: str) -> Contents:
    if record[47:50] not in _CURRENCIES:
        raise Refusal(_("The currency with the number %(number)s is not known.", number=record[47:50]))
    statement = Contents(Format.NORMA_43, account_number(f"{record[2:10]}/{record[10:20]}"), _CURRENCIES[record[47:50]])
    statement.opening_balance = _amount(record[32:47], statement)
    statement.opening_date = optional_date(record[20:26], year_first=True)
    statement.closing_date = optional_date(record[26:32], year_first=True)
    return statement


def _amount(field: str, statement: Contents) -> int:
    if field[0] not in "12":
        raise Refusal(_("An amount is marked neither as credit nor as debit."))
    size = record_amount(field[1:], 2, statement.currency or "")
    return -size if field[0] == "1" else size


def _line(statement: Contents, record: str) -> StatementLine:
    first, second = record[52:64], record[64:80]
    references = [first + second] if not first.isdecimal() else [first, second]
    return StatementLine(
        _amount(record[27:42], statement),
        statement.currency or "",
        record_date(record[10:16], year_first=True),
        optional_date(record[16:22], year_first=True),
        note=said(" ".join(reference for reference in references if reference.strip("0 "))),
        code=said(record[22:27]),
        is_return=record[22:24] in _RETURN_CONCEPTS,
    )
