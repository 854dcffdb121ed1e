"""How much each row moved, and which way.

Headings and values suggest some formulas. The balances, where the table has any, rule out those that do not add up.
If the formulas that are left give different amounts, the user is asked about the difference.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import permutations
from typing import Any

from shared.banking.statements.tables.body import not_a_statement
from shared.banking.statements.tables.columns import Column
from shared.banking.statements.tables.directions import ask_if_reversed, ask_marks, with_directions
from shared.banking.statements.tables.formulas import Fit, Formula, Numbers
from shared.banking.statements.tables.questions import COLUMN, FEES, SIGNS, UNIT, Question
from shared.banking.statements.tables.vocabulary import PARTIAL
from shared.core.i18n import _
from shared.tables.values import as_text

_SEARCHED_ROWS = 300
_SEARCHED_COLUMNS = 10
_CENT = Decimal("0.01")


@dataclass
class Amounts:
    """How a table's amounts are computed: a row's amount is what `formula` gives, times `factor`."""

    formula: Formula
    factor: Decimal
    balance: int | None
    balance_factor: Decimal
    is_proven: bool  # by the balances
    has_signs: bool  # False if nothing shows that money going out would look different from money coming in
    is_fee_assumed: bool


def work_out_amounts(
    numbers: Numbers, answers: Mapping[str, str], change: Decimal | None, *, has_cents: bool
) -> Amounts:
    """Work out how to compute each row's amount, or raise a Question.

    `change` is the stated closing balance less the opening one. `has_cents` is False for a currency without decimals.
    """
    return _Search(numbers, answers, change).run(has_cents)


class _Search:
    def __init__(self, numbers: Numbers, answers: Mapping[str, str], change: Decimal | None) -> None:
        self.numbers, self.columns, self.answers, self.change = numbers, numbers.columns, answers, change
        named = [c for name in ("booked_amount", "amount", "net", "credit", "debit") for c in self.columns[name]]
        self.unnamed = [c for c in self.columns.free if c.holds_money][:_SEARCHED_COLUMNS]
        self.money = [*named, *self.unnamed, *self.columns["balance"], *self.columns["fee"]]
        self.is_chosen = any(self.columns.chosen.get(name) is not None for name in ("amount", "credit", "debit"))

    def run(self, has_cents: bool) -> Amounts:
        named = self._by_headings()
        bases = [*named, *self._fuller(named)] or self._by_values()
        balances = self.columns["balance"] or ([] if "balance" in self.columns.chosen else self.unnamed)
        # Columns for money in and out that a balance bears out leave nothing to ask about the other columns' marks.
        pairs = [] if named else [base for base in bases if base.debit is not None]
        formulas = self._variants(self._proven(pairs, balances, strict=True)[0] or bases)
        proven, balance = self._proven(formulas, balances, strict=not named)
        if not proven and not self.is_chosen:
            proven, balance = self._proven(self._every_formula(), self.money, strict=True, most=_SEARCHED_ROWS)
        if not proven and not named:
            proven, balance = self._beside_a_balance(formulas, balances)
        assumed = self._with_assumed_fee(proven)
        formula = assumed or self._only_one(proven or formulas)
        if balance is None:
            balance = next((c.index for c in self.columns["balance"] if c.index not in formula.columns), None)
        has_signs = self._has_signs(formula) or bool(proven) or SIGNS in self.answers
        has_some_plus = self.columns.all[formula.columns[0]].share(_has_plus) > 0
        if not has_signs and (not named or has_some_plus or self._falls(formula, balance)):
            raise self._ask_signs(formula)
        if SIGNS not in self.answers:
            ask_if_reversed(self.numbers, formula)
        factor, balance_factor = self._factors(formula, balance) if has_cents else (Decimal(1), Decimal(1))
        sign = -1 if self.answers.get(SIGNS) == "reversed" else 1
        return Amounts(
            formula, sign * factor, balance, sign * balance_factor, bool(proven), has_signs, assumed is not None
        )

    def _by_headings(self) -> list[Formula]:
        columns = self.columns
        credits, debits = _clearest(columns["credit"]), _clearest(columns["debit"])
        singles = _clearest(columns["booked_amount"]) or self._net() or _clearest(columns["amount"] or columns["net"])
        singles = [column for column in singles if column.values]
        if credits and debits:
            is_clear = max(credits[0].rank, debits[0].rank) < PARTIAL and (credits[0].values or debits[0].values)
            if not singles or (is_clear and not self.numbers.has_negatives(singles[0].index)):
                if self.numbers.usual_sign(credits[0].index) < 0 < self.numbers.usual_sign(debits[0].index):
                    return [Formula(credits[0].index, debits[0].index), Formula(debits[0].index, credits[0].index)]
                return [Formula(credit.index, debit.index) for credit in credits for debit in debits]
        if singles:
            if singles[0].rank >= PARTIAL:  # such a heading does not outweigh a column that is as plausible
                singles += [column for column in self.unnamed if column.filled == column.size]
            return [formula for column in singles for formula in self._paired(column) or [Formula(column.index)]]
        if credits:
            return [Formula(credits[0].index, self._complement(credits[0]))]
        return [Formula(self._complement(debits[0]), debits[0].index)] if debits else []

    def _fuller(self, named: list[Formula]) -> list[Formula]:
        """If the named columns leave many rows without an amount, return the columns that have one in every row."""
        columns = self.columns
        if not named or self.is_chosen:
            return []
        filled = sum(columns.all[index].filled for index in named[0].columns)
        full = [c for c in columns.all if c.holds_money and c.filled == c.size and c not in columns["balance"]]
        return [Formula(column.index) for column in full if filled < 0.75 * column.size]

    def _net(self) -> list[Column]:
        """Return the column of net amounts if it is net of the fee. It may as well be net of tax."""
        numbers, gross, fee = self.numbers, self.columns.first("amount"), self.columns.first("fee")
        if gross is None or fee is None:
            return []
        after_fee = numbers.results(Formula(gross, fee=fee))
        return [column for column in self.columns["net"] if numbers.results(Formula(column.index)) == after_fee]

    def _by_values(self) -> list[Formula]:
        found = [f for column in self.unnamed for f in self._paired(column) or [Formula(column.index)]]
        numeric = [Formula(column.index) for column in self.columns.free if column.holds_numbers and column.is_short]
        if not found and not numeric:
            raise not_a_statement()
        return list(dict.fromkeys(found)) or numeric

    def _complement(self, column: Column) -> int | None:
        """Find the column that has its amounts in the rows in which this one has none."""
        own = self.numbers.values(column.index)
        for other in () if all(own) else (*self.columns["amount"], *self.columns.free):
            if other is not column and other.holds_numbers:
                pairs = list(zip(own, self.numbers.values(other.index), strict=True))
                if not any(map(all, pairs)) and any(theirs for _ours, theirs in pairs):
                    return other.index
        return None

    def _paired(self, column: Column) -> list[Formula]:
        """If the column is one of two, for money in and money out, return the orders that their signs allow."""
        if (other := self._complement(column)) is None:
            return []
        orders = [Formula(column.index, other), Formula(other, column.index)]
        return [f for f in orders if self.numbers.usual_sign(f.columns[0]) > 0] or orders

    def _variants(self, bases: list[Formula]) -> list[Formula]:
        formulas = [formula for base in bases for formula in with_directions(base, self.numbers, self.answers)]
        fees = [column.index for column in self.columns["fee"] if any(self.numbers.values(column.index))]
        is_net = any(column.index == bases[0].credit for column in self.columns["net"])
        if not fees or is_net or self.answers.get(FEES) == "included":
            return formulas
        extra = [replace(formula, fee=fees[0]) for formula in formulas]
        return extra if self.answers.get(FEES) == "extra" else formulas + extra

    def _every_formula(self) -> list[Formula]:
        """Return all that the columns of money could mean, whatever their headings say."""
        indexes = [column.index for column in self.money if any(self.numbers.values(column.index))][:_SEARCHED_COLUMNS]
        if len(indexes) < 2:
            return []
        bases = [Formula(index) for index in indexes]
        filled = {index: {n for n, value in enumerate(self.numbers.values(index)) if value} for index in indexes}
        bases += [Formula(one, other) for one, other in permutations(indexes, 2) if not filled[one] & filled[other]]
        formulas = [f for base in bases for f in with_directions(base, self.numbers, self.answers, may_ask=False)]
        return formulas + [replace(f, fee=fee) for f in formulas for fee in indexes if fee not in f.columns]

    def _proven(
        self, formulas: list[Formula], balances: list[Column], *, strict: bool, most: int | None = None
    ) -> tuple[list[Formula], int | None]:
        """Return the formulas that fit a column of balances best, if they fit it well, and that column."""
        fits: dict[tuple[Formula, int | None], Fit] = {}
        for formula in formulas if balances or self.change else ():
            amounts = self.numbers.results(formula, most)
            for column in balances:
                if column.index not in (*formula.columns, formula.fee):
                    fits[formula, column.index] = self.numbers.fit(amounts, column.index)
            if self.change and len(amounts) == len(self.numbers.rows) and sum(amounts) == self.change:
                fits[formula, None] = Fit(len(amounts) + 1, len(amounts) + 1)

        def is_good(formula: Formula, fit: Fit) -> bool:
            # Unsigned amounts fit every row in which money came in, so they are only accepted if no row contradicts
            # them.
            is_guess = not self._has_signs(replace(formula, direction=None)) and not self._knows_marks(formula)
            enough = 2 if strict or (is_guess and formula.direction is not None) else 1
            return fit.share >= (1 if is_guess else 0.8 if strict else 0.6) and fit.matches >= enough

        good = {key: fit.matches for key, fit in fits.items() if is_good(key[0], fit)}
        best = [key for key, matches in good.items() if matches == max(good.values())]
        columns = [column for formula, column in good if column is not None and formula == best[0][0]]
        return list(dict.fromkeys(formula for formula, _column in best)), next(iter(columns), None)

    def _beside_a_balance(self, formulas: list[Formula], balances: list[Column]) -> tuple[list[Formula], int | None]:
        """Return the signed amounts that explain each step of a balance, and its column if it is that after each row.

        The balance before each row looks like that after it, with the rows and the signs reversed. So it shows which
        column holds the amounts, but not which way they went.
        """
        signed = [f for f in formulas if f == Formula(f.credit) and self.numbers.has_negatives(f.columns[0])]
        for sign in (1, -1):
            found = {
                formula: column.index
                for formula in signed
                for column in balances
                if column.index != formula.credit
                and self.numbers.fit([sign * amount for amount in self.numbers.results(formula)], column.index).share
                >= 0.9
            }
            if found:
                return list(found), next(iter(found.values())) if sign == 1 else None
        return [], None

    def _with_assumed_fee(self, proven: list[Formula]) -> Formula | None:
        """Choose between two formulas that differ only in a fee, which no balance can prove if it is on the oldest
        row.

        A fee in the column right after the amount is taken to come on top of it.
        """
        if len(proven) == 2 and proven[0] == replace(proven[1], fee=None) and len(self.numbers.rows) > 2:
            is_next = proven[1].fee == self.columns.first("fee") == proven[1].columns[-1] + 1
            return proven[1] if is_next else None
        return None

    def _knows_marks(self, formula: Formula) -> bool:
        return formula.direction is not None and self.columns.all[formula.direction].has_only("money_in", "money_out")

    def _only_one(self, formulas: list[Formula]) -> Formula:
        """Return the formula if all give the same amounts, or else ask about what they differ in."""
        if len(formulas) > 1:
            by_result = {tuple(self.numbers.results(formula)): formula for formula in reversed(formulas)}
            formulas = [formula for formula in formulas if formula in by_result.values()]
        first, name = formulas[0], self.columns.body.column_name
        if len({(formula.credit, formula.debit) for formula in formulas}) > 1:
            if all(formula.debit is not None for formula in formulas):
                raise self._ask_column(_("Which column holds the money that came in?"), "credit", formulas)
            raise self._ask_column(_("Which column holds the amount that moved on the account?"), "amount", formulas)
        if len({(formula.direction, formula.out) for formula in formulas}) > 1:
            direction = next(formula.direction for formula in formulas if formula.direction is not None)
            raise ask_marks(self.numbers, direction, self.answers)
        if len(formulas) > 1:
            fee = next(formula.fee for formula in formulas if formula.fee is not None)
            if self.columns.first("fee") != fee:
                raise self._ask_column(
                    _("Which column holds the fees?"), "fee", [Formula(f.fee) for f in formulas if f.fee]
                )
            raise Question(
                _("Were the fees in column %(column)s taken on top of the amounts?", column=name(fee)),
                FEES,
                [("extra", _("Yes, on top of the amount")), ("included", _("No, the amount includes them"))],
            )
        return first

    def _ask_column(self, text: str, field: str, formulas: list[Formula]) -> Question:
        indexes = sorted({index for formula in formulas for index in formula.columns})
        name, columns = self.columns.body.column_name, self.columns.all
        return Question(
            text, COLUMN + field, [(str(n), f"{name(n)}: {' · '.join(columns[n].texts[:3])}") for n in indexes]
        )

    def _has_signs(self, formula: Formula) -> bool:
        if formula.direction is not None or formula.debit is not None or formula.credit is None:
            return True
        column = self.columns.all[formula.credit]
        return (
            self.numbers.has_negatives(column.index) or column.share(_has_plus) == 1 or column in self.columns["credit"]
        )

    def _falls(self, formula: Formula, balance: int | None) -> bool:
        """Tell whether the balance shows that some amount without a sign went out."""
        amounts = self.numbers.results(formula)
        return balance is not None and self.numbers.fit([-amount for amount in amounts], balance).matches > 0

    def _ask_signs(self, formula: Formula) -> Question:
        message = _(
            "No amount in column %(column)s has a sign, and no other column says which way the money went. If the "
            "file has money going both ways, export it again with signs. Otherwise, which way did it go?"
        )
        return Question(
            message % {"column": self.columns.body.column_name(formula.columns[0])},
            SIGNS,
            [("as-written", _("All of it came in")), ("reversed", _("All of it went out"))],
        )

    def _factors(self, formula: Formula, balance: int | None) -> tuple[Decimal, Decimal]:
        """Return by what amounts and balances are multiplied: some banks write cents, without a decimal mark."""
        one = Decimal(1)
        columns = [self.columns.all[index] for index in formula.columns]
        if not all(map(_is_bare_digits, columns)):
            return one, one
        has_bare_balance = balance is None or _is_bare_digits(self.columns.all[balance])
        in_cents = (_CENT, _CENT if has_bare_balance else one)
        if UNIT in self.answers:
            return in_cents if self.answers[UNIT] == "cents" else (one, one)
        if any(re.search(r"(?<![a-z])(cents?|centimes|minor)(?![a-z])", c.heading, re.IGNORECASE) for c in columns):
            return in_cents
        if balance is not None and not has_bare_balance:
            fit = self.numbers.fit([amount * _CENT for amount in self.numbers.results(formula)], balance)
            return in_cents if fit.share > 0.5 else (one, one)
        example = max((as_text(cell) for column in columns for cell in column.values), key=len, default="")
        if len(example.lstrip("+-")) < 3:
            return one, one
        message = _("No amount in column %(column)s has decimals. What does “%(value)s” mean?")
        raise Question(
            message % {"column": self.columns.body.column_name(columns[0].index), "value": example},
            UNIT,
            [
                ("cents", _("%(amount)s: the amounts are in cents", amount=int(example) * _CENT)),
                ("whole", _("%(amount)s: the amounts are whole", amount=int(example) * 100 * _CENT)),
            ],
        )


def _clearest(columns: list[Column]) -> list[Column]:
    """Return the columns whose headings name the field in full, or else all. One with a currency in it wins."""
    exact = [column for column in columns if column.rank < PARTIAL and column.values] or columns
    return [column for column in exact if re.search(r"[€£]|\b([A-Z]{3}|(?i:euros?))\b", column.heading)] or exact


def _is_bare_digits(column: Column) -> bool:
    return all(isinstance(cell, str) and re.fullmatch(r"[-+]?\d{1,18}", as_text(cell)) for cell in column.values)


def _has_plus(cell: Any) -> bool:
    return bool(re.search(r"\+|\d ?(CR|H)$", as_text(cell)))
