"""Ledgers in which a payment has its own number, and shares a clearing code ("lettrage") with the invoices it pays."""

from collections import defaultdict

from shared.billing.file_contents import Doubt
from shared.billing.lists.columns import Columns
from shared.billing.lists.doubts import examples
from shared.billing.lists.filtering import RowFilter
from shared.billing.lists.rows import Row
from shared.billing.lists.words import meaning_of
from shared.core.i18n import _
from shared.tables.values import as_text


def apply_clearing_codes(columns: Columns, row_filter: RowFilter, groups: dict[str, list[Row]]) -> list[Doubt]:
    """Mark invoices as paid where a customer's rows with one code add up to zero, and ask about the other codes.

    `groups` are the rows by their number. The payments that cleared an invoice are taken out of it.
    """
    column = next((c for c in columns.unused if meaning_of("clearing", columns.table.headings[c])), None)
    if column is None or columns.of.keys() & {"open_amount", "paid_amount"}:
        return []
    codes = {place: as_text(cells[column]) for place, cells in row_filter.rows}
    cleared: dict[tuple[str, str, str], list[Row]] = defaultdict(list)
    for row in (row for rows in groups.values() for row in rows if codes[row.place].strip("0-")):
        customer = row.values["customer_number"] or row.values["customer_name"]
        cleared[codes[row.place], customer, row.currency].append(row)
    unclear = []
    for (code, _customer, _currency), rows in cleared.items():
        numbers = {row.values["number"] for row in rows}
        if len(numbers) == 1 < len(rows):
            continue  # payments under their invoice's number are taken off it anyway
        if sum(row.amount or 0 for row in rows) or sum(len(groups[number]) for number in numbers) > len(rows):
            unclear.append(code)
            continue
        for row in rows:
            if (row.amount or 0) > 0 or row.kind in ("credit", "reversal"):
                row.status = "paid"
            else:
                groups[row.values["number"]].remove(row)
                row_filter.set_payment_aside(row.place, row.values["number"], applied=True)
    if not unclear:
        return []
    message = _("Rows with these codes in column %(column)s do not add up to zero, so they count as open: %(codes)s.")
    named = {"column": columns.table.column_name(column), "codes": examples(unclear)}
    return [Doubt(f"clearing:{named['codes']}", message % named, column)]
