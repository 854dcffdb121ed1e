"""What one row of a list says about money: its signed amount, and how much of that is paid or open."""

from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

from shared.billing.lists.details import percent_in
from shared.billing.lists.words import meaning_of
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import Money, exponent, to_minor

_EXACT_AMOUNTS = (
    *("amount", "open_amount", "paid_amount", "credited_amount"),
    *("debit_amount", "credit_amount", "line_amount"),
)


class Fault(Exception):
    """A row cannot be read as it stands. `field` names the column in which the fault is reported."""

    def __init__(self, row: int, field: str, message: str) -> None:
        self.row, self.field, self.message = row, field, message


@dataclass(slots=True)
class Row:
    """One row of a list. Amounts are minor units and negative for a credit; None means that the row does not say."""

    place: int
    values: dict[str, Any]
    currency: str
    amount: int | None
    paid: int | None = None
    open: int | None = None
    status: str | None = None  # "open", "partial" or "paid"
    kind: str | None = None  # a meaning under [type] in words.toml
    amount_is_open: bool = False


class RowReader:
    def __init__(self, columns: dict[str, int], default_currency: str) -> None:
        self._columns, self._default_currency = columns, default_currency
        self._amounts = [name for name in _EXACT_AMOUNTS if name in columns]
        self._priced = [*self._amounts, *({"net_amount"} & columns.keys())]
        self._statuses = [name for name in ("status", "payment_status", "paid_mark") if name in columns]
        self._only_open = not columns.keys() & {"amount", "debit_amount", "line_amount"} and not has_net_and_tax(
            columns
        )

    def read(self, place: int, values: dict[str, Any]) -> Row:
        currency = values["currency"] or self._named_currency(values)
        minor = {name: _minor(place, name, values[name], currency) for name in self._amounts if values[name]}
        amount = minor.get("amount")
        row = Row(place, values, currency, amount, minor.get("paid_amount"), minor.get("open_amount"))
        if amount is None:
            self._find_amount(row, minor)
        if "credited_amount" in minor:
            row.paid = (row.paid or 0) + abs(minor["credited_amount"]) * (-1 if (row.amount or 0) < 0 else 1)
        if values["type"] or values["debit_credit"]:
            _apply_sign(row)
        if self._statuses:
            row.status = self._status(row)
        return row

    def _named_currency(self, values: dict[str, Any]) -> str:
        for name in self._priced:
            if values[name] and values[name].currency:
                return str(values[name].currency)
        return self._default_currency

    def _find_amount(self, row: Row, minor: dict[str, int]) -> None:
        values = row.values
        if "debit_amount" in minor or "credit_amount" in minor:
            debit, credit = minor.get("debit_amount", 0), abs(minor.get("credit_amount", 0))
            # A row with both a debit and a credit is an invoice and what was paid on it.
            row.amount, row.paid = (debit, credit) if debit > 0 and credit else (debit - credit, row.paid)
        elif "line_amount" in minor:
            row.amount = minor["line_amount"]
        elif self._only_open and row.open is not None:
            row.amount, row.amount_is_open = row.open + (row.paid or 0), row.paid is None
        elif "amount" not in self._columns and values["net_amount"]:
            net = _minor(row.place, "net_amount", values["net_amount"], row.currency)
            if values["tax_amount"]:
                row.amount = net + _minor(row.place, "tax_amount", values["tax_amount"], row.currency)
            elif "tax_amount" in self._columns:
                row.amount = net
            elif (rate := percent_in(values["tax_rate"])) is not None:
                row.amount = net + int((net * rate / 100).quantize(Decimal(1), ROUND_HALF_UP))

    def _status(self, row: Row) -> str | None:
        said: dict[str, str] = {}
        for name in self._statuses:
            text = row.values[name]
            meaning = text and meaning_of("status", text)
            if text and name == "paid_mark" and not meaning:
                meaning = {"yes": "paid", "no": "open"}.get(meaning_of("answer", text) or "")
                # A date of payment may be that of a part payment, so it counts only if nothing else is said.
                if not meaning and is_marked(text) and not said and row.paid is None and row.open is None:
                    meaning = "paid"
            if meaning in ("open", "partial", "paid"):
                said[meaning] = name
        if "paid" in said and len(said) > 1:
            other = next(name for meaning, name in said.items() if meaning != "paid")
            texts = {"one": row.values[said["paid"]], "other": row.values[other]}
            raise Fault(row.place, other, _("“%(one)s” and “%(other)s” contradict each other.", **texts))
        return "partial" if "partial" in said else next(iter(said), None)


def has_net_and_tax(columns: dict[str, int]) -> bool:
    return "net_amount" in columns and ("tax_amount" in columns or "tax_rate" in columns)


def is_marked(text: str) -> bool:
    """Say whether a cell under a heading such as "Canceled" means yes. A date or a document number does."""
    answer = meaning_of("answer", text)
    return answer == "yes" or (answer is None and any(character in "123456789" for character in text))


def rounded_minor(value: Decimal, currency: str) -> int:
    return int(value.scaleb(exponent(currency)).to_integral_value(ROUND_HALF_UP))


def _minor(place: int, name: str, amount: Any, currency: str) -> int:
    if amount.currency not in (None, currency):
        message = _("The amount is in %(other)s, but the row is in %(currency)s.")
        raise Fault(place, name, message % {"other": amount.currency, "currency": currency})
    try:
        return to_minor(amount.value, currency)
    except Refusal as refusal:
        raise Fault(place, name, str(refusal)) from None


def _apply_sign(row: Row) -> None:
    """Make a credit negative, whether or not the list has done so already."""
    side = row.values["debit_credit"]
    row.kind = row.values["type"] and meaning_of("type", row.values["type"])
    credits = row.kind in ("credit", "reversal", "payment")
    if side == "debit" and (row.kind in ("credit", "payment") or (row.amount or 0) < 0):
        raise Fault(row.place, "debit_credit", _("The row is marked as a debit, but it is a credit."))
    if side == "debit" or not (credits or side) or not row.amount:
        return
    if row.amount > 0:
        row.amount, row.paid = -row.amount, row.paid and -abs(row.paid)
    row.open = row.open and -abs(row.open)


def paid_part(row: Row) -> int | None:
    """Return how much of the row's amount is paid, or None if it does not say. Raise Fault if it contradicts itself."""
    amount, paid, rest = row.amount or 0, row.paid, row.open
    if rest is not None:
        paid = _paid_by_rest(row, amount, rest)
    elif paid is not None and not min(0, amount) <= paid <= max(0, amount):
        raise Fault(row.place, "paid_amount", _("What is paid must lie between zero and the amount."))
    if row.status is None or not amount:
        return paid
    if row.amount_is_open:
        agrees = row.status != "paid"
    elif paid is None:
        if row.status == "partial":
            message = _("The invoice is partly paid, but no column says how much is paid or open.")
            raise Fault(row.place, "status", message)
        return amount if row.status == "paid" else 0
    else:
        agrees = (paid == amount) == (row.status == "paid") and (row.status != "partial" or paid != 0)
    if not agrees:
        message = _("The status does not fit the amounts, by which %(open)s of %(amount)s is open.")
        amounts = {"open": Money(amount - (paid or 0), row.currency), "amount": Money(amount, row.currency)}
        raise Fault(row.place, "status", message % amounts)
    return paid


def _paid_by_rest(row: Row, amount: int, rest: int) -> int:
    if amount < 0:
        rest = -abs(rest)
    amounts = {"amount": Money(amount, row.currency), "open": Money(rest, row.currency)}
    if abs(rest) > abs(amount) or (rest == -amount != 0 and not row.paid):
        message = _("The open amount of %(open)s does not fit the amount of %(amount)s.")
        raise Fault(row.place, "open_amount", message % amounts)
    # An invoice that is called paid, with nothing open, may have been settled by a discount or a credit note.
    if row.paid is not None and abs(row.paid) != abs(amount - rest) and not (rest == 0 and row.status == "paid"):
        message = _("%(amount)s less the %(paid)s paid is not the open amount of %(open)s.")
        raise Fault(row.place, "open_amount", message % (amounts | {"paid": Money(row.paid, row.currency)}))
    return amount if rest < 0 < amount else amount - rest
