"""Setting aside the rows of a list that are no claims, before their cells are checked."""

import re
from typing import Any

from shared.billing.file_contents import LeftOut, Omission
from shared.billing.lists.columns import Columns
from shared.billing.lists.fields import FIELDS
from shared.billing.lists.rows import is_marked
from shared.billing.lists.words import meaning_of
from shared.tables.layout import Kind, folded
from shared.tables.values import as_text

Cells = list[Any]

_OMISSIONS = {"canceled": Omission.CANCELED, "draft": Omission.DRAFT, "written_off": Omission.WRITTEN_OFF}
_TELLING = ("type", "status", "payment_status", "paid_mark", "canceled_mark", "draft_mark")
_IDENTIFYING = ("customer_number", "customer_name", "date", "amount", "open_amount", "debit_amount", "credit_amount")
_NO_NUMBER_YET = re.compile(r"/|\(PROV\d+\)|(draft|entwurf|brouillon|concept|bozza|borrador)\b.*", re.IGNORECASE)
_SECTION_TOTAL = re.compile(r"total|summe|totaal", re.IGNORECASE)


def name_customers_by_section(columns: Columns) -> None:
    """Give a report a column for the customer, if it names each customer only on a line above their invoices."""
    table = columns.table
    if columns.of.keys() & {"customer_name", "customer_number", "last_name"} or table.headings[0] or not table.rows:
        return
    first = table.rows[0][1]
    if (
        as_text(first[0])
        and not any(map(as_text, first[1:]))
        and not re.search(r"\d|^current$", folded(as_text(first[0])))
    ):
        name, rows = "", []
        for place, cells in table.rows:
            if not as_text(cells[0]):
                rows.append((place, [name, *cells[1:]]))
            elif not any(map(as_text, cells[1:])):
                name = as_text(cells[0])
            elif not _SECTION_TOTAL.match(as_text(cells[0])):
                rows.append((place, cells))
        table.rows, columns.of["customer_name"] = rows, 0


class RowFilter:
    """Sorts a list's rows. `rows` are those to be read, and `loose_payments` are payments that name no invoice."""

    def __init__(self, columns: Columns) -> None:
        self._of = of = columns.of
        self._line_columns = columns.line_columns
        self.rows: list[tuple[int, Cells]] = []
        self.left_out: list[LeftOut] = []
        self.loose_payments: list[int] = []
        self.canceled: list[tuple[str, str]] = []  # the customer and amount of each canceled row
        telling = [(name, of[name]) for name in _TELLING if name in of]
        identifying = [of[name] for name in _IDENTIFYING if name in of]
        amounts = [
            of[item.name] for item in FIELDS if item.kind is Kind.AMOUNT and not item.required and item.name in of
        ]
        address_block = "customer_name" in of and "adress" in folded(columns.heading("customer_name"))
        verdicts: dict[tuple[Any, ...], tuple[str | None, Omission | None]] = {}
        kind, reason, previous = None, None, None
        for place, cells in columns.table.rows:
            if cells[of["number"]] == "" and not any(as_text(cells[column]) for column in identifying):
                # A section's title, or a further line of the invoice above.
                if previous and columns.has_line_amounts and (line := self._continued(previous, cells)) and not reason:
                    self.rows.append((place, line))
                continue
            previous = cells
            for column in amounts:
                # A spreadsheet's accounting format shows zero as a dash.
                if isinstance(cells[column], str) and cells[column].strip(" €$£") in ("-", "–"):
                    cells[column] = "0"
            if address_block:
                cells[of["customer_name"]] = as_text(cells[of["customer_name"]]).partition("\n")[0]
            if telling:
                said = tuple(cells[column] for _name, column in telling)
                if said not in verdicts:
                    verdicts[said] = _verdict({name: as_text(cells[column]) for name, column in telling})
                kind, reason = verdicts[said]
            else:
                reason = None
            if "series" in of and (series := self._text(cells, "series")) not in self._text(cells, "number"):
                cells[of["number"]] = self._text(cells, "number") and f"{self._text(cells, 'number')}/{series}"
            if not reason and isinstance(number := cells[of["number"]], str) and _NO_NUMBER_YET.fullmatch(number):
                reason = Omission.DRAFT
            if reason:
                self._leave_out(place, cells, reason)
            elif kind == "payment" and not as_text(cells[of["number"]]):
                applied = "open_amount" in of and not self._text(cells, "open_amount").strip("0.,-€$£ ")
                self.set_payment_aside(place, "", applied=applied)
            else:
                self.rows.append((place, cells))
        if self.canceled:
            self.rows = [(place, cells) for place, cells in self.rows if not self._reverses_canceled(place, cells)]

    def _continued(self, above: Cells, cells: Cells) -> Cells | None:
        """Complete a row that states only an invoice line from the row above it."""
        own = [self._of[name] for name in ("line_amount", "net_amount", "tax_amount", "tax_rate") if name in self._of]
        if not any(as_text(cells[column]) for column in own):
            return None
        described = [self._line_columns.get("item"), self._line_columns.get("price"), self._of.get("title")]
        texts = [text for column in described if column is not None and (text := as_text(cells[column]))]
        if not texts or any(map(_SECTION_TOTAL.match, texts)):
            return cells  # a total, or a row that will be reported
        return [cells[column] if column in own else cell for column, cell in enumerate(above)]

    def _text(self, cells: Cells, name: str) -> str:
        return as_text(cells[self._of[name]]) if name in self._of else ""

    def _customer_and_size(self, cells: Cells) -> tuple[str, str]:
        customer = self._text(cells, "customer_number") or self._text(cells, "customer_name")
        return customer, re.sub(r"[^\d.,]", "", self._text(cells, "amount"))

    def _leave_out(self, place: int, cells: Cells, reason: Omission) -> None:
        self.left_out.append(LeftOut(self._text(cells, "number"), reason, place))
        if reason is Omission.CANCELED:
            self.canceled.append(self._customer_and_size(cells))

    def set_payment_aside(self, place: int, number: str, *, applied: bool) -> None:
        """Leave out a payment's row.

        It is `applied` if none of it is open, so the invoices' open amounts include it.
        """
        self.left_out.append(LeftOut(number, Omission.NO_INVOICE, place))
        if not applied:
            self.loose_payments.append(place)

    def _reverses_canceled(self, place: int, cells: Cells) -> bool:
        """Leave out a row that reverses an invoice which is itself left out, and tell whether this row was one.

        Imported alone, it would give the customer a credit for nothing.
        """
        if meaning_of("type", self._text(cells, "type")) != "reversal":
            return False
        if (key := self._customer_and_size(cells)) not in self.canceled:
            return False
        self.canceled.remove(key)
        self.left_out.append(LeftOut(self._text(cells, "number"), Omission.CANCELED, place))
        return True


def _verdict(said: dict[str, str]) -> tuple[str | None, Omission | None]:
    """Return the kind of document that these cells name, and the reason to leave their row out, if any."""
    kind = meaning_of("type", said.get("type", ""))
    # Some systems have "draft" as a kind of document.
    statuses = [meaning_of("status", text) for name, text in said.items() if name != "type" or not kind]
    statuses += [name for name in ("canceled", "draft") if is_marked(said.get(f"{name}_mark", ""))]
    reason = next((reason for status, reason in _OMISSIONS.items() if status in statuses), None)
    return kind, Omission.NO_INVOICE if kind == "other" or (kind == "payment" and reason) else reason
