"""Lists of transfers that show both sides of each: what left the sender, and what reached the recipient.

A column of directions says which side is ours. The rows are rewritten to show only that side, as a statement does.
"""

from decimal import Decimal
from typing import Any

from shared.banking.statements.tables.cells import Row, is_blank, read_amount
from shared.banking.statements.tables.vocabulary import is_listed, meanings_of
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.tables.values import Ambiguous, as_text, decimal_marks

_NEEDED = ("source_amount", "source_currency", "target_amount", "target_currency")
_OPTIONAL = ("source_fee", "source_name", "target_name", "passed_over")
_HEADINGS = ["Gross", "Fee", "Net", "Currency", "Counterparty name"]


def our_side(headings: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Return the table with one signed amount in each row. A table that has no two sides stays as it is."""
    roles = {
        n: role for n, text in enumerate(headings) for role in _NEEDED + _OPTIONAL if is_listed(text, "sides", role)
    }
    marked = [n for n, text in enumerate(headings) if any(m.field == "direction" for m in meanings_of(text))]
    if not marked or not set(roles.values()) >= set(_NEEDED):
        return headings, rows
    roles[marked[0]] = "direction"
    kept = [n for n in range(len(headings)) if n not in roles]
    marks = decimal_marks(cells[n] for _number, cells in rows for n in roles if roles[n].endswith("amount"))
    mark = marks.pop() if len(marks) == 1 else None
    rewritten = []
    for number, cells in rows:
        try:
            sides = _sides({role: cells[n] for n, role in roles.items()}, mark)
        except (Refusal, Ambiguous):
            message = _("Row %(row)s does not show how much moved, or whether it came in or went out.", row=number)
            raise Refusal(message) from None
        rewritten += [(number, [*(cells[n] for n in kept), *side]) for side in sides]
    return [*(headings[n] for n in kept), *_HEADINGS], rewritten


def _sides(row: dict[str, Any], mark: str | None) -> list[list[str]]:
    """Return the cells under `_HEADINGS` for each side that is ours: both, for an exchange between our currencies."""

    def size(role: str) -> Decimal:
        return Decimal(0) if is_blank(row.get(role, "")) else abs(read_amount(row[role], mark).value)

    def side(amount: Decimal, fee: Decimal, currency: str, name: str) -> list[str]:
        figures = [f"{value:.{max(2, len(f'{value:f}'.partition('.')[2]))}f}" for value in (amount, fee, amount - fee)]
        return [*figures, as_text(row[currency]), as_text(row.get(name, ""))]

    sent = side(-size("source_amount"), size("source_fee"), "source_currency", "target_name")
    received = side(size("target_amount"), Decimal(0), "target_currency", "source_name")
    for way, sides in (("money_out", [sent]), ("money_in", [received]), ("both_ways", [sent, received])):
        if is_listed(as_text(row["direction"]), "values", way):
            return sides
    if not all(is_blank(row[role]) for role in ("direction", "source_currency", "target_currency")):
        raise Ambiguous
    return [[""] * len(_HEADINGS)]  # a total or a remark
