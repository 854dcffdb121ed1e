"""What a statement says, whichever format it came in. Amounts are minor units, positive for a credit."""

import re
from dataclasses import dataclass, field
from datetime import date
from enum import StrEnum
from typing import Any

from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.limits import MAX_ROWS
from shared.core.money import Money, decimal_text, format_money
from shared.tables.reading import Options

# What banks write where they have nothing to say.
_FILLERS = frozenset({"NOTPROVIDED", "NOT PROVIDED", "NONREF", "NOREF", "NOTAVAILABLE", "N/A", "EREF", "KREF+", "PREF"})
_IBAN = re.compile(r"[A-Z]{2}[0-9]{2}[A-Z0-9]{11,30}")


class Format(StrEnum):
    CAMT_053 = N_("camt.053")
    CAMT_052 = N_("camt.052")
    CAMT_054 = N_("camt.054")
    MT940 = N_("MT940")
    TABLE = N_("CSV")
    CODA = N_("CODA")
    CFONB_120 = N_("CFONB 120")
    NORMA_43 = N_("Norma 43")
    OFX = N_("OFX")


@dataclass(slots=True)
class StatementLine:
    """One transaction. A booking that the bank breaks down gives several, with the same `booking_no`."""

    amount: int
    currency: str
    booking_date: date
    value_date: date | None = None
    booking_no: int = 0
    booking_amount: int = 0
    booking_reference: str | None = None
    bank_reference: str | None = None
    transactions: int = 1  # more than one: a batch that the bank does not break down

    # These four amounts have no sign.
    transaction_amount: int | None = None
    instructed_amount: int | None = None
    effective_amount: int | None = None
    charges: int | None = None
    instructed_currency: str | None = None

    end_to_end_id: str | None = None
    batch_id: str | None = None
    message_id: str | None = None
    mandate_reference: str | None = None
    name: str | None = None
    iban: str | None = None
    bic: str | None = None
    remittance: str | None = None
    creditor_reference: str | None = None
    note: str | None = None  # the bank's own words
    code: str | None = None
    is_return: bool = False
    return_reason: str | None = None
    return_text: str | None = None
    ultimate_name: str | None = None  # on whose behalf the other party paid or received
    # What the payer's structured remittance gives to each document: [number, amount]. A credit note's is negative.
    stated_amounts: list[Any] | None = None

    def take_out_charges(self, included: int = 0) -> None:
        """Find the amount without charges. `included` are those that the bank says are inside the amount."""
        size, direction = abs(self.amount), 1 if self.amount > 0 else -1
        instructed = self.instructed_amount if self.instructed_currency == self.currency else None
        for original in (instructed, self.transaction_amount):
            if original and original != size and abs(size - original) in (self.charges, included):
                self.effective_amount = original
                return
        if instructed and self.is_return and direction * (instructed - size) > 0:
            self.effective_amount, self.charges = instructed, abs(size - instructed)
        elif included and instructed != size and size + direction * included > 0:
            self.effective_amount = size + direction * included


@dataclass
class TableReading:
    """How a table was read."""

    headings: list[str]
    options: Options  # what is worth remembering for the next table with these headings
    columns: dict[str, list[int]] = field(default_factory=dict)  # by field
    pending: int = 0  # the number of rows that are not booked yet, and were left out


@dataclass
class Contents:
    format: Format
    account: str | None = None
    currency: str | None = None
    reference: str | None = None
    page: int | None = None
    opening_balance: int | None = None
    closing_balance: int | None = None
    opening_date: date | None = None
    closing_date: date | None = None
    bookings: int = 0
    lines: list[StatementLine] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    layout: TableReading | None = None

    def book(self, *lines: StatementLine) -> None:
        """Add one booking. Lines without an amount are mere notices, and are left out."""
        self.bookings += 1
        if len(self.lines) + len(lines) > MAX_ROWS:
            raise Refusal(_("The file has more than %(count)s items. Split it.", count=MAX_ROWS))
        total = sum(line.amount for line in lines)
        for line in lines:
            if line.amount:
                line.booking_no, line.booking_amount = self.bookings, total
                self.lines.append(line)

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def finish(self) -> "Contents":
        """Check the statement against its own balances, and warn of what does not fit."""
        currency = self.currency = self.currency or next((line.currency for line in self.lines), None)
        if foreign := sorted({line.currency for line in self.lines} - {currency}):
            self.warn(
                _("The account is in %(own)s, but has items in %(other)s.", own=currency, other=", ".join(foreign))
            )
        if currency and self.opening_balance is not None and self.closing_balance is not None:
            difference = self.closing_balance - self.opening_balance - sum(line.amount for line in self.lines)
            if difference:
                message = _("The statement does not add up: the closing balance is off by %(amount)s.")
                self.warn(message % {"amount": format_money(*Money(difference, currency))})
        return self

    def as_dict(self) -> dict[str, Any]:
        return {
            "account": self.account,
            "currency": self.currency,
            "format": self.format.value,
            "reference": self.reference,
            "opening_balance": _decimal(self.opening_balance, self.currency),
            "closing_balance": _decimal(self.closing_balance, self.currency),
            "bookings": self.bookings,
            "items": [_line_as_dict(line) for line in self.lines],
            "warnings": self.warnings,
        }


def _line_as_dict(line: StatementLine) -> dict[str, Any]:
    values = {name: getattr(line, name) for name in StatementLine.__slots__}
    for name in ("amount", "booking_amount", "transaction_amount", "effective_amount", "charges"):
        values[name] = _decimal(values[name], line.currency)
    values["instructed_amount"] = _decimal(line.instructed_amount, line.instructed_currency)
    values["stated_amounts"] = line.stated_amounts and [
        {"number": number, "amount": _decimal(amount, line.currency)} for number, amount in line.stated_amounts
    ]
    values["booking_date"] = line.booking_date.isoformat()
    values["value_date"] = line.value_date and line.value_date.isoformat()
    return values


def _decimal(minor: int | None, currency: str | None) -> str | None:
    return None if minor is None or currency is None else decimal_text(minor, currency)


def said(text: str | None) -> str | None:
    """Return the text on one line, or None if it is empty or a filler such as NOTPROVIDED."""
    if not text:
        return None
    text = " ".join(text.split())
    return None if not text or (len(text) < 13 and text.upper() in _FILLERS) else text


def account_number(text: str | None) -> str | None:
    """Return an IBAN, or the national number that stands in its place, without spaces."""
    text = said(text)
    return text and text.replace(" ", "").upper()


def is_iban(text: str | None) -> bool:
    """Tell whether the text has the shape of an IBAN. Its check digits are left to the bank."""
    return bool(text and _IBAN.fullmatch(text))
