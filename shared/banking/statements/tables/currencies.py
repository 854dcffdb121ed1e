"""The currency of a table's rows: from the amount's heading, a column, the amount's own sign, or else the account."""

import re
from functools import cache
from typing import Any

from shared.banking.statements.tables.cells import is_money, read_amount
from shared.banking.statements.tables.columns import CURRENCY_WORDS, Columns
from shared.banking.statements.tables.formulas import Formula, Numbers
from shared.banking.statements.tables.lines import BadCell
from shared.banking.statements.tables.questions import CURRENCY, Question
from shared.banking.statements.tables.vocabulary import currency_signs, language_of, meanings_of
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import checked_currency, is_currency
from shared.tables.values import as_text

# In a heading written in capitals, these are words and no currencies.
_ALSO_WORDS = ("ALL", "TOP", "MOP", "CUP", "BOB", "PEN", "SOS", "TRY", "GEL", "MAD")


def in_heading(heading: str) -> str | None:
    for word in re.findall(r"[€£]|[^\W\d_]+", heading):
        code = CURRENCY_WORDS.get(word.upper().removesuffix("S"), word.upper() if word.lower() == "eur" else word)
        if code.isupper() and is_currency(code) and code not in _ALSO_WORDS:
            return code
    return None


def stated_above(columns: Columns) -> str | None:
    """Return the currency that the rows above the table give under a label, or with a balance."""
    found = set()
    for cells in columns.body.above:
        texts = [text for text in map(as_text, cells) if text]
        label, _colon, rest = " ".join(texts).partition(":")
        if any(m.field == "currency" for m in meanings_of(label if rest else texts[0] if texts else "")):
            found |= {in_heading(" ".join(texts))}
        found |= {read_amount(cell, ".").currency for cell in cells if is_money(cell)}
    codes = [code for code in found if code and is_currency(code)]
    return codes[0] if len(codes) == 1 else None


class Currencies:
    def __init__(self, numbers: Numbers, formula: Formula, answer: str | None) -> None:
        columns = numbers.columns
        self.numbers, self.formula, self.answer = numbers, formula, answer and checked_currency(answer)
        headings = [columns.body.headings[index] for index in formula.columns if columns.trusts_headings]
        self.named = None if "currency" in columns.chosen else next(filter(None, map(in_heading, headings)), None)
        self.column, self.above = columns.first("currency"), stated_above(columns)
        beside = {column.index - 1: column.index for column in columns.all if column.holds_currencies}
        # Money in and money out may each have a currency of their own beside them.
        is_paired = (
            formula.debit is not None and "currency" not in columns.chosen and beside.keys() >= {*formula.columns}
        )
        self.beside = {index: beside[index] for index in formula.columns} if is_paired else {}
        self._of_sign = cache(self._currency_of_sign)

    def of_row(self, cells: list[Any], accounts_own: str) -> str:
        amounts = (self.numbers.amount(index, cells[index]) for index in self.formula.columns)
        sign = next((amount.currency for amount in amounts if amount and amount.currency), None)
        if self.named:
            return self.named
        column = next((own for index, own in self.beside.items() if self.numbers.value(index, cells)), self.column)
        if column is not None and (text := as_text(cells[column]).upper()):
            try:
                return checked_currency(CURRENCY_WORDS.get(text, text))
            except Refusal as refusal:
                raise BadCell(column, str(refusal)) from None
        usual = self.answer or self.above or accounts_own
        if sign == "USD" and usual in ("CAD", "AUD", "NZD", "SGD", "HKD", "MXN"):  # they share the dollar sign
            return usual
        return usual if sign is None else sign if sign.isupper() else self._of_sign(sign, usual)

    def _currency_of_sign(self, sign: str, usual: str) -> str:
        options = currency_signs()[sign]
        if usual in options.values():
            return usual
        language = language_of(self.numbers.columns.body.headings, options)
        if language or len(options) == 1:
            return options[language or next(iter(options))]
        choices = [(code, code) for code in options.values()]
        raise Question(_("Which currency is “%(sign)s”?", sign=sign), CURRENCY, choices)
