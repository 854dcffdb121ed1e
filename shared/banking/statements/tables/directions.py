"""Columns that say which way the money went, for amounts that have no sign of their own."""

import re
from collections.abc import Mapping
from dataclasses import replace

from shared.banking.statements.tables.columns import Column
from shared.banking.statements.tables.formulas import Formula, Numbers
from shared.banking.statements.tables.questions import MARK, SIGNS, Question
from shared.banking.statements.tables.vocabulary import is_listed, key_of, words
from shared.core.i18n import _
from shared.tables.values import as_text


def with_directions(
    base: Formula, numbers: Numbers, answers: Mapping[str, str], *, may_ask: bool = True
) -> list[Formula]:
    """Return the formula with each way in which a column of marks may give it a sign."""
    columns = numbers.columns
    if base.debit is not None or base.credit is None or columns.chosen.get("direction", 0) is None:
        return [base]
    is_signed = numbers.has_negatives(base.credit)
    candidates = columns["direction"][:1]
    if not candidates and not is_signed:
        others = [*columns["kind"], *columns.free, *columns["note"]]
        candidates = [c for c in others if c.marks and c.index != base.credit and not c.holds_money]
    answered = [c for c in candidates if any(answers.get(MARK + mark) in ("in", "out") for mark in c.marks)]
    known = answered or [
        c for c in candidates if c.has_only("money_in", "money_out") and (_is_code(c) or _marks_all(c, base, numbers))
    ]
    if known or columns["direction"]:
        both_ways = [c for c in known if len({_way(mark, answers) for mark in c.marks}) > 1]
        found = [_marked(base, column, numbers, answers, may_ask) for column in both_ways or known or candidates]
        # If every row has the same letter, far from the amounts and under another heading, it may be any other code.
        is_sure = answered or both_ways or columns["direction"] or any(abs(c.index - base.credit) < 3 for c in known)
        return list(
            dict.fromkeys([*(formula for formulas in found for formula in formulas), *([] if is_sure else [base])])
        )
    if SIGNS in answers and not any(map(_names_spending, candidates)):
        candidates = [column for column in candidates if _is_code(column)]
    suspects = [
        c for c in candidates if c not in columns["note"] and _may_be_direction(c) and _marks_all(c, base, numbers)
    ]
    if may_ask and (spending := next((c for c in suspects if len(c.marks) > 2), None)) and not columns["balance"]:
        raise ask_marks(numbers, spending.index, answers)
    return [base, *(guess for column in suspects for guess in _guesses(base, column))]


def _way(mark: str, answers: Mapping[str, str]) -> str | None:
    if (answer := answers.get(MARK + mark)) in ("in", "out"):
        return answer
    return next((way for way in ("in", "out") if key_of(mark) in words("values", f"money_{way}")), None)


def _marks_all(column: Column, base: Formula, numbers: Numbers) -> bool:
    """Tell whether every row with an amount has a mark."""
    pairs = zip(numbers.values(base.columns[0]), numbers.rows, strict=True)
    return all(as_text(cells[column.index]) for value, cells in pairs if value)


def _marked(
    base: Formula, column: Column, numbers: Numbers, answers: Mapping[str, str], may_ask: bool
) -> list[Formula]:
    ways = {mark: _way(mark, answers) for mark in column.marks}
    values = numbers.values(base.columns[0])
    if None in ways.values():
        if numbers.has_negatives(base.columns[0]):
            return [base]
        if may_ask and len(ways) != 2:
            raise ask_marks(numbers, column.index, answers)
        return _guesses(base, column)
    out = frozenset(mark for mark, way in ways.items() if way == "out")
    if not out and _is_code(column) and not _marks_all(column, base, numbers):
        out = frozenset([""])  # statements of cards mark only the credits
    outgoing = [
        value
        for value, cells in zip(values, numbers.rows, strict=True)
        if value and as_text(cells[column.index]) in out
    ]
    # Where the marks only repeat the amounts' own signs, they must not turn them again.
    is_repeated = sum(1 if value > 0 else -1 for value in outgoing) < 0
    return [replace(base, direction=column.index, out=frozenset() if is_repeated else out)]


def _guesses(base: Formula, column: Column) -> list[Formula]:
    return [replace(base, direction=column.index, out=frozenset([mark])) for mark in column.marks]


def _may_be_direction(column: Column) -> bool:
    """Tell whether the column has two short words or codes, or names a kind of spending."""
    is_pair = len(column.marks) == 2 and all(re.fullmatch(r"\D{1,16}|\d", mark) for mark in column.marks)
    is_counter = column.holds_numbers and column.size < 3
    return (
        is_pair and (_is_code(column) or column.size > 2 or _is_one_word(column)) and not is_counter
    ) or _names_spending(column)


def _is_code(column: Column) -> bool:
    return all(len(mark) < 4 for mark in column.marks)


def _is_one_word(column: Column) -> bool:
    return all(mark.isalpha() for mark in column.marks)


def _names_spending(column: Column) -> bool:
    return any(word in key_of(mark) for mark in column.marks for word in words("values", "spending") if len(word) > 4)


def ask_marks(numbers: Numbers, index: int, answers: Mapping[str, str]) -> Question:
    marks = numbers.columns.all[index].marks
    message = _("The amounts have no sign. Which way did the money go for each mark in column %(column)s?")
    return Question(
        message % {"column": numbers.columns.body.column_name(index)},
        [MARK + mark for mark in [mark for mark in marks if _way(mark, answers) is None] or marks],
        [("in", _("Money in")), ("out", _("Money out"))],
    )


def ask_if_reversed(numbers: Numbers, formula: Formula) -> None:
    """Ask about a table that looks like a card statement in which purchases are positive."""
    if repayment := _negative_repayment(numbers, formula):
        text = _("“%(value)s” has a minus, as on some card statements. What does a minus mean here?", value=repayment)
        raise Question(text, SIGNS, [("reversed", _("Money in")), ("as-written", _("Money out"))])
    if _has_positive_purchases(numbers, formula):
        text = _("Most payments by card have no minus here. What does an amount without a minus mean?")
        raise Question(text, SIGNS, [("reversed", _("Money out")), ("as-written", _("Money in"))])


def _negative_repayment(numbers: Numbers, formula: Formula) -> str | None:
    """Return the text of a row in which a card issuer thanks for a payment, if that row reads as money out."""
    thanks = words("values", "card_repayment")
    for column in (column for column in numbers.columns.all if column.holds_words):
        found = {cell for cell in column.values if len(as_text(cell)) < 45 and key_of(as_text(cell)) in thanks}
        for cells in numbers.rows if found else ():
            if cells[column.index] in found and numbers.moved(formula, cells) < 0:
                return as_text(cells[column.index])
    return None


def _has_positive_purchases(numbers: Numbers, formula: Formula) -> bool:
    """Tell whether most rows name a card or a merchant, and most of those read as money in by their bare sign."""
    if formula.debit is not None or formula.direction is not None:
        return False
    for column in numbers.columns.all:
        if is_listed(column.heading, "values", "card_headings") and column.filled * 2 > column.size:
            signs = [numbers.moved(formula, cells) > 0 for cells in numbers.rows if as_text(cells[column.index])]
            if sum(signs) * 2 > len(signs):
                return True
    return False
