"""Reading a payment advice: the payer's table of the invoices and amounts that one transfer pays.

Advices have no common layout, so they are read by their values. A row's invoice is the open one that it names, and
the amounts are those of the column that adds up to the transfer. Nothing is booked here: a clerk confirms the result.
"""

import csv
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from shared.banking.matching.configurations import Criterion
from shared.banking.matching.directory import Debt
from shared.banking.matching.evidence import Evidence
from shared.banking.matching.lookup import directory_for
from shared.banking.matching.numbers import Mention, Text, digits_of
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import to_minor
from shared.tables.decoding import decode
from shared.tables.grids import Grid, Source
from shared.tables.values import Ambiguous, as_amount, as_text

MOST_ROWS = 400  # the form that shows them has two fields for each
MOST_BYTES = 2_000_000
_MOST_CELLS, _LONGEST_CELL = 40, 200
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass
class Advice:
    sizes: Counter[int] = field(default_factory=Counter)  # by entry id
    credit_ids: list[int] = field(default_factory=list)  # the credit notes that the payer has deducted
    unknown: list[str] = field(default_factory=list)  # the rows with a number and an amount, but no open invoice
    total: int = 0  # of the rows that name an open invoice or credit note


class _Row(NamedTuple):
    text: str
    debt: Debt | None
    amounts: list[int]  # from right to left, since the cells on the left may hold any number of words


def read_advice(item: Any, content: bytes | str) -> Advice:
    """Read the advice for a statement item from pasted text, or from a text, CSV or XLSX file."""
    evidence = Evidence(item, directory_for(item.entity_id, MOST_ROWS))
    readings = [[_row(cells, evidence) for cells in grid] for grid in _grids(content)]
    advices = [advice for rows in readings for advice in _by_column(rows, evidence) if advice.sizes]
    if not advices:
        raise Refusal(_("The advice names no invoice that is open in this currency."))
    return max(
        advices,
        key=lambda advice: (advice.total == evidence.size, len(advice.sizes), -abs(advice.total - evidence.size)),
    )


def _grids(content: bytes | str) -> list[Grid]:
    """Return each way in which the advice can be split into cells."""
    if len(content) > MOST_BYTES:
        raise Refusal(_("This is too large for a payment advice."))
    if isinstance(content, bytes) and content.startswith(_WORKBOOK):
        grids = Source(content).heads(10 * MOST_ROWS)
    else:
        text = decode(content) if isinstance(content, bytes) else content
        if text.startswith("%PDF") or "\0" in text:
            raise Refusal(_("This file is no table. Copy the advice's lines from it, and paste them."))
        lines = [line[: _MOST_CELLS * _LONGEST_CELL] for line in text.splitlines()]
        separators = [separator for separator in "\t;|," if separator in text]
        grids = [[next(csv.reader([line], delimiter=mark), []) for line in lines] for mark in separators]
        if '"' in text:  # a quoted cell may run over several lines
            with suppress(csv.Error):
                grids += [list(csv.reader(lines, delimiter=mark)) for mark in separators]
        grids.append([line.split() for line in lines])
    grids = [[row[:_MOST_CELLS] for row in grid if any(as_text(cell) for cell in row)] for grid in grids]
    if not any(grids):
        raise Refusal(_("Paste the advice's lines, or choose its file."))
    if any(len(grid) > MOST_ROWS for grid in grids):
        raise Refusal(_("An advice can have at most %(count)s rows.", count=MOST_ROWS))
    return grids


def _row(cells: list[Any], evidence: Evidence) -> _Row:
    texts = [as_text(cell)[:_LONGEST_CELL] for cell in cells]
    amounts = {
        place: size for place, cell in enumerate(cells) if (size := _size(cell, evidence.item.currency)) is not None
    }
    line, index = " ".join(filter(None, texts)), evidence.directory.numbers
    found = Text(line, index).mentions + [m for text in texts if text.isdecimal() for m in Text(text, index).mentions]
    named = [m for m in found if m.known.kind is not Criterion.ACCOUNT_NO and m.known.owner.unpaid]

    def signs(mention: Mention) -> tuple[int, int]:
        debt = mention.known.owner
        agreeing = mention.lettered + (debt.account_id in evidence.payers) + (debt.unpaid in amounts.values())
        return agreeing + (len(mention.known.number) > 3 and not evidence.payers), len(mention.known.number)

    best = max((m for m in named if m.known.owner.currency == evidence.item.currency), key=signs, default=None)
    if best is None or not signs(best)[0]:
        return _Row(line, None, list(amounts.values())[::-1])
    # The cell that holds the invoice number is not read as an amount.
    own = next((place for place in amounts if texts[place] == digits_of(best.known.number)), None)
    return _Row(line, best.known.owner, [size for place, size in reversed(amounts.items()) if place != own])


def _size(cell: Any, currency: str) -> int | None:
    with suppress(Refusal):
        try:
            return abs(to_minor(as_amount(cell, None).value, currency))
        except Ambiguous:
            return to_minor(digits_of(cell), currency)  # 1.234 is read as 1234
    return None


def _by_column(rows: list[_Row], evidence: Evidence) -> Iterator[Advice]:
    """Read the advice once for each column of amounts. A row without an amount pays all that is open."""
    unknown = [
        row.text
        for row in rows
        if not row.debt and row.amounts and sum(digits_of(word) != "" for word in row.text.split()) > 1
    ]
    for column in range(max((len(row.amounts) for row in rows if row.debt), default=0) or 1):
        advice = Advice(unknown=unknown)
        for row in rows:
            if debt := row.debt:
                _add(advice, debt, next(islice(row.amounts, column, None), debt.unpaid), evidence.fits(debt))
        _deduct_credits(advice, rows, column, evidence)
        yield advice


def _deduct_credits(advice: Advice, rows: list[_Row], column: int, evidence: Evidence) -> None:
    """Take the credit notes that an advice deducts off the last invoices of their account."""
    for credit, amounts in ((row.debt, row.amounts) for row in rows if row.debt and not evidence.fits(row.debt)):
        size = next(islice(amounts, column, None), credit.unpaid)
        paid = (row.debt for row in reversed(rows) if row.debt and row.debt.account_id == credit.account_id)
        for entry_id in (key for debt in paid for key in reversed(debt.parts) if key in advice.sizes):
            part = min(size, advice.sizes[entry_id])
            advice.sizes[entry_id] -= part
            size -= part


def _add(advice: Advice, debt: Debt, size: int, is_paid: bool) -> None:
    advice.total += size if is_paid else -size
    for entry_id, unpaid in debt.parts.items():
        if not is_paid:
            advice.credit_ids += [entry_id] if entry_id not in advice.credit_ids else []
        elif part := min(size, unpaid - advice.sizes[entry_id]):
            advice.sizes[entry_id] += part
            size -= part
