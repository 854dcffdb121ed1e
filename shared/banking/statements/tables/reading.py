"""Reading a bank's table from start to end."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cache
from itertools import accumulate
from operator import sub
from typing import Any

from shared.banking.statements.completeness import add_balances, refuse_too_few, stated_balances
from shared.banking.statements.contents import Contents, Format, StatementLine, TableReading, account_number, is_iban
from shared.banking.statements.tables.amounts import Amounts, work_out_amounts
from shared.banking.statements.tables.body import Body, find_body
from shared.banking.statements.tables.columns import FIELDS, Columns, account_in
from shared.banking.statements.tables.currencies import Currencies, in_heading, stated_above
from shared.banking.statements.tables.formulas import Numbers
from shared.banking.statements.tables.lines import BadCell, LineReader
from shared.banking.statements.tables.notation import date_order
from shared.banking.statements.tables.questions import CURRENCY, FEES, MARK, SIGNS, check_answer
from shared.banking.statements.tables.rejoining import too_many_cells
from shared.banking.statements.tables.rows import SortedRows, leave_out_reserved, sort_rows
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import exponent
from shared.tables.layout import fingerprint
from shared.tables.reading import BadRows, Options, Problem
from shared.tables.values import as_text

_IBAN_IN_TEXT = re.compile(r"\b[A-Z]{2}\d\d(?: ?[A-Z0-9]{4}){2,7}(?: ?[A-Z0-9]{1,3})?\b")
_CENTS_MARK = re.compile(r"[.,](?=\d\d(?!\d))")
_MOST_PROBLEMS = 1000


@dataclass(frozen=True)
class AccountFacts:
    """What is known about the bank account that a table is for."""

    iban: str | None = None
    currency: str = "EUR"
    layouts: Mapping[str, Options] = field(default_factory=dict)  # remembered, by the fingerprint of their headings


# Called with the account number that a table names, or with None.
FindAccount = Callable[[str | None], AccountFacts]


def read_bank_table(content: bytes, options: Options, find_account: FindAccount | None = None) -> list[Contents]:
    """Return one statement for each account and currency in the table. Raises a Question for what stays open."""
    for key, value in options.answers.items():
        check_answer(key, value)
    find_account = cache(find_account or (lambda _named: AccountFacts()))
    body = find_body(content, options)
    columns = Columns(body, options.columns)
    if earlier := find_account(_account_of(columns)).layouts.get(fingerprint(body.headings)):
        if earlier.encoding and not options.encoding and not _is_utf8(content):
            body = find_body(content, options := replace(options, encoding=earlier.encoding))
        options = _merged(earlier, replace(options, columns=columns.chosen))
        columns = Columns(body, options.columns)
    return _Table(columns, options, find_account).read(is_cut=not content.rstrip(b"\0\x1a ").endswith((b"\n", b"\r")))


def _is_utf8(content: bytes) -> bool:
    return content[: 2**20].decode(errors="replace").count("\ufffd") < 2 and not content[: 2**20].isascii()


def _merged(earlier: Options, given: Options) -> Options:
    taken = set(given.columns.values()) - {None}
    money = ("amount", "credit", "debit") if given.columns.keys() & {"amount", "credit", "debit"} else ()
    kept = {name: column for name, column in earlier.columns.items() if column not in taken and name not in money}
    return replace(
        given,
        columns={**kept, **given.columns},
        date_order=given.date_order or earlier.date_order,
        decimal=given.decimal or earlier.decimal,
        answers={**earlier.answers, **given.answers},
    )


def _account_of(columns: Columns) -> str | None:
    """Return the account that the table's column names most often, or else the IBAN above the table."""
    for column in columns["account"]:
        if column.values:
            return account_in(max(column.values, key=column.counts.__getitem__))
    found = _IBAN_IN_TEXT.search("\n".join(as_text(cell) for cells in columns.body.above for cell in cells))
    return iban if found and is_iban(iban := account_number(found[0])) else None


class _Table:
    def __init__(self, columns: Columns, options: Options, find_account: FindAccount) -> None:
        self.columns, self.body, self.options, self.find_account = columns, columns.body, options, find_account
        self.account = _account_of(columns)
        self.rows: SortedRows = sort_rows(columns, options.answers)
        self.remarks = [*self.body.above, *self.rows.remarks]
        self.numbers = Numbers(columns, self.rows.bookings, options.decimal)

    def read(self, *, is_cut: bool) -> list[Contents]:
        rows, answers = self.rows, self.options.answers
        parts = sum(map(len, rows.parts.values()))
        refuse_too_few(len(rows.bookings) + len(rows.balances) + rows.pending + parts, self.remarks)
        if is_cut:
            _refuse_short_last_row(self.body, rows)
        if not rows.bookings:
            layout = TableReading(self.body.headings, self.options, pending=rows.pending)
            return [Contents(Format.TABLE, self.account, layout=layout)]
        order, is_order_proven = date_order(
            self.columns, rows.bookings, self.options.date_order, self._usual_currency()
        )
        stated = stated_balances(self.remarks)
        change = stated["closing"] - stated["opening"] if len(stated) == 2 else None
        amounts = work_out_amounts(self.numbers, answers, change, has_cents=self._has_cents())
        if is_cut:
            _refuse_cut_amount(self.body, rows, amounts)
        if amounts.is_proven and amounts.balance is not None:
            leave_out_reserved(rows, self.columns, amounts.balance)
        statements = self._statements(LineReader(self.numbers, amounts, order), amounts)
        layout = self._layout(amounts, order if is_order_proven else self.options.date_order)
        for statement in statements:
            statement.layout = layout
            if not amounts.has_signs and len(statement.lines) > 1:
                statement.warn(_("No amount has a sign, so all of them were read as money received."))
            if amounts.is_fee_assumed and any(line.charges for line in statement.lines):
                statement.warn(
                    _("The fee of the oldest row was read as taken on top of its amount. No balance shows that.")
                )
        return statements

    def _has_cents(self) -> bool:
        named = [text for column in self.columns["currency"][:1] for text in column.texts]
        named = named or list(filter(None, map(in_heading, self.body.headings)))
        return any(exponent(code) == 2 and code != "HUF" for code in named or [self._usual_currency()])

    def _usual_currency(self) -> str:
        answer = self.options.answers.get(CURRENCY)
        return answer or stated_above(self.columns) or self.find_account(self.account).currency

    def _statements(self, reader: LineReader, amounts: Amounts) -> list[Contents]:
        currencies = Currencies(self.numbers, amounts.formula, self.options.answers.get(CURRENCY))
        statements: dict[tuple[str | None, str], Contents] = {}
        running: dict[tuple[str | None, str], list[float | None]] = defaultdict(list)
        problems: list[Problem] = []
        without_amount = []
        for number, cells in self.rows.bookings:
            if not reader.has_amount(cells) and number not in self.body.shifted:
                without_amount.append((number, cells))
                continue
            account = self._account_in(cells)
            facts = self.find_account(account)
            try:
                if number in self.body.shifted:
                    raise BadCell(len(self.body.headings), too_many_cells())
                currency = currencies.of_row(cells, facts.currency)
                ours = (account, facts.iban)
                line = reader.line(cells, currency, self.rows.continued.get(number, ()), ours)
            except BadCell as fault:
                problems.append(Problem(number, self.body.column_name(fault.column), str(fault)))
                if len(problems) >= _MOST_PROBLEMS:
                    break
                continue
            if (account, currency) not in statements:
                statements[account, currency] = Contents(Format.TABLE, account, currency)
            if line.amount:
                lines = reader.split(line, self.rows.parts[number], ours) if number in self.rows.parts else [line]
                statements[account, currency].book(*lines)
                running[account, currency] += self._balances_after(lines, cells, amounts)
        if problems:
            raise BadRows(problems)
        dated = self._dated_balances(amounts, currencies)
        for key, statement in statements.items():
            add_balances(statement, running[key], self.remarks if len(statements) == 1 else (), dated[key])
        found = [statement.finish() for statement in statements.values()] or [Contents(Format.TABLE, self.account)]
        unexplained = [n for n, cells in without_amount if self.numbers.value(amounts.balance, cells) is None]
        if unexplained and not amounts.is_proven:
            message = _("Rows with a date but no amount were passed over. The first is row %(row)s.")
            found[0].warn(message % {"row": unexplained[0]})
        return found

    def _balances_after(self, lines: list[StatementLine], cells: list[Any], amounts: Amounts) -> list[float | None]:
        """Return the balance after each of a booking's lines. The row itself gives that after the last."""
        if (balance := self.numbers.value(amounts.balance, cells)) is None:
            return [None] * len(lines)
        later = (Decimal(line.amount).scaleb(-exponent(line.currency)) for line in lines[:0:-1])
        backwards = list(accumulate(later, sub, initial=balance * amounts.balance_factor))
        return [float(after) for after in reversed(backwards)]

    def _account_in(self, cells: list[Any]) -> str | None:
        column = self.columns.first("account")
        return (account_in(cells[column]) if column is not None else None) or self.account

    def _dated_balances(self, amounts: Amounts, currencies: Currencies) -> dict[Any, dict[str, Decimal]]:
        """Return the balances that stand among the bookings, by account and currency: the first and the last."""
        found: dict[Any, dict[str, Decimal]] = defaultdict(dict)
        seen: set[Any] = set()
        for label, cells in self.rows.balances:
            account = self._account_in(cells)
            key = account, currencies.of_row(cells, self.find_account(account).currency)
            balance = self.numbers.value(amounts.balance, cells)
            if balance is None:
                found[key][label] = self.numbers.before_fee(amounts.formula, cells) * amounts.factor
            else:
                found[key][label] = balance * amounts.balance_factor
            seen.add((key, None) if (key, label) in seen else (key, label))
        # A table with balances for each day does not say which of them are its ends.
        return defaultdict(dict, {key: ends for key, ends in found.items() if (key, None) not in seen})

    def _layout(self, amounts: Amounts, order: str | None) -> TableReading:
        """Describe how the table was read. What this file proves is kept for later files that may not prove it."""
        formula, answers = amounts.formula, dict(self.options.answers)
        if formula.direction is not None and formula.out:
            marks = self.columns.all[formula.direction].marks
            answers |= {MARK + mark: "out" if mark in formula.out else "in" for mark in marks}
        elif formula.debit is None and self.numbers.has_negatives(formula.columns[0]):
            answers.setdefault(SIGNS, "as-written")
        if formula.fee is not None and amounts.is_proven and not amounts.is_fee_assumed:
            answers.setdefault(FEES, "extra")
        found = {name: [column.index for column in self.columns[name]] for name in FIELDS}
        is_pair = formula.debit is not None
        worked_out = {
            "amount": None if is_pair else formula.credit,
            "credit": formula.credit if is_pair else None,
            "debit": formula.debit,
            "direction": formula.direction,
            "balance": amounts.balance,
        }
        found |= {name: [] if index is None else [index] for name, index in worked_out.items()}
        found["note"] = [column.index for column in self.columns.text_columns(worked_out.values())[0]]
        options = replace(self.options, columns=self.columns.chosen, date_order=order, answers=answers)
        return TableReading(self.body.headings, options, found, self.rows.pending)


def _cut_off(row: int) -> Refusal:
    return Refusal(_("The file is cut off or damaged at line %(line)s. Fetch it from the bank again.", line=row))


def _refuse_short_last_row(body: Body, rows: SortedRows) -> None:
    """Refuse a table whose last row has fewer cells than the one before it, which shows that the file is cut off."""
    if body.separator and body.ends_short and rows.bookings and rows.bookings[-1][0] == body.rows[-1][0]:
        raise _cut_off(body.rows[-1][0])


def _refuse_cut_amount(body: Body, rows: SortedRows, amounts: Amounts) -> None:
    """Refuse a table that ends in an amount which, unlike all above it, has no two decimals: 12 for 1250,00."""
    column = len(body.headings) - 1
    if body.separator and column in amounts.formula.columns and rows.bookings[-1][0] == body.rows[-1][0]:
        *above, last = (as_text(cells[column]) for _number, cells in rows.bookings[-50:])
        marks = [_CENTS_MARK.findall(text) for text in above if text]
        if (
            len(marks) > 1
            and all(mark and mark == marks[0] for mark in marks)
            and last
            and _CENTS_MARK.findall(last) != marks[0]
        ):
            raise _cut_off(rows.bookings[-1][0])
