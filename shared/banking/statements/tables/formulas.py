"""One way to compute a row's amount from its cells, and how well the table's balances bear that way out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from shared.banking.statements.tables.cells import Row, is_blank, read_amount
from shared.banking.statements.tables.columns import Columns
from shared.banking.statements.tables.notation import decimal_mark
from shared.core.errors import Refusal
from shared.tables.values import Ambiguous, Amount, as_text

ZERO = Decimal(0)


@dataclass(frozen=True)
class Formula:
    """A row's amount is that of column `credit`, less those of `debit` and `fee`. A lone column is `credit`."""

    credit: int | None
    debit: int | None = None
    direction: int | None = None  # a column of marks
    out: frozenset[str] = frozenset()  # the marks that turn an amount into money going out
    fee: int | None = None

    @property
    def columns(self) -> list[int]:
        return [column for column in (self.credit, self.debit) if column is not None]


class Fit(NamedTuple):
    """In how many steps from one balance to the next the amounts explain the change."""

    matches: int = 0
    steps: int = 0

    @property
    def share(self) -> float:
        return self.matches / self.steps if self.steps else 0


class Numbers:
    """The amounts in a table's bookings. Each different cell is read once."""

    def __init__(self, columns: Columns, rows: Sequence[Row], decimal: str | None) -> None:
        self.columns, self.decimal, self.rows = columns, decimal, [cells for _number, cells in rows]
        self.marks: dict[int, str | None] = {}
        self._amounts: dict[int, dict[Any, Amount | None]] = defaultdict(dict)
        self._values: dict[int, list[Decimal | None]] = {}
        self._signs: dict[int, int] = {}
        # Each account and currency has its own run of balances.
        keys = [index for name in ("account", "currency") if (index := columns.first(name)) is not None]
        groups: dict[tuple[Any, ...], list[int]] = defaultdict(list)
        for position, cells in enumerate(self.rows):
            groups[tuple(cells[index] for index in keys)].append(position)
        self.groups = list(groups.values())

    def mark(self, column: int) -> str | None:
        if column not in self.marks:
            self.marks[column] = decimal_mark(self.columns, self.columns.all[column], self.decimal)
        return self.marks[column]

    def amount(self, column: int, cell: Any) -> Amount | None:
        """Return a cell's amount, or None if the cell is blank or holds no amount."""
        known = self._amounts[column]
        if cell not in known:
            mark = self.mark(column)
            try:
                known[cell] = None if is_blank(cell) else read_amount(cell, mark)
            except (Refusal, Ambiguous):
                known[cell] = None
        return known[cell]

    def value(self, column: int | None, cells: list[Any]) -> Decimal | None:
        amount = None if column is None else self.amount(column, cells[column])
        return amount.value if amount else None

    def values(self, column: int) -> list[Decimal | None]:
        if column not in self._values:
            self._values[column] = [self.value(column, cells) for cells in self.rows]
        return self._values[column]

    def has_negatives(self, column: int) -> bool:
        return any(value < 0 for value in self.values(column) if value)

    def usual_sign(self, column: int) -> int:
        """Return -1 if most of the column's amounts are negative. In a column of debits, the others are reversals."""
        if column not in self._signs:
            self._signs[column] = -1 if sum(1 if value > 0 else -1 for value in self.values(column) if value) < 0 else 1
        return self._signs[column]

    def before_fee(self, formula: Formula, cells: list[Any]) -> Decimal:
        amount = self.value(formula.credit, cells) or ZERO
        if formula.debit is not None:
            amount -= (self.value(formula.debit, cells) or ZERO) * self.usual_sign(formula.debit)
        return -amount if formula.direction is not None and as_text(cells[formula.direction]) in formula.out else amount

    def moved(self, formula: Formula, cells: list[Any]) -> Decimal:
        amount = self.before_fee(formula, cells)
        if formula.fee is not None:
            amount -= (self.value(formula.fee, cells) or ZERO) * self.usual_sign(formula.fee)
        return amount

    def results(self, formula: Formula, most: int | None = None) -> list[Decimal]:
        return [self.moved(formula, cells) for cells in self.rows[:most]]

    def fit(self, amounts: Sequence[Decimal], balance: int) -> Fit:
        """Compare amounts with a column of balances, in whichever order of the rows they fit better."""
        balances = self.values(balance)
        groups = [[position for position in group if position < len(amounts)] for group in self.groups]
        fits = []
        for step in (1, -1):
            matches = steps = 0
            for group in groups:
                last, moved = None, ZERO
                for position in group[::step]:
                    moved += amounts[position]
                    if (now := balances[position]) is not None:  # some banks give a balance only once a day
                        if last is not None and (moved or now != last):
                            steps, matches = steps + 1, matches + (now - last == moved)
                        last, moved = now, ZERO
            fits.append(Fit(matches, steps))
        return max(fits)
