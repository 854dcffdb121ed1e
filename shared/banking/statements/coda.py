"""CODA version 2, the statement of Belgian banks: records of 128 characters."""

import re
from dataclasses import dataclass

from shared.banking.statements.contents import Contents, Format, StatementLine, account_number, said
from shared.banking.statements.fixed_width import (
    RecordReader,
    cut_off,
    optional_date,
    out_of_place,
    record_amount,
    record_date,
)
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import checked_currency, exponent

_WIDTH = 128
# The first digit of a transaction code says how a movement relates to the others of its booking.
_TOTALS = "12"  # a sum of transactions, made by us or by the bank
_DETAILS = "5678"  # one transaction of such a sum; 9 breaks a 7 down further, into amount and charges


@dataclass
class _Movement:
    """Record 21, as completed by the records 22 and 23 that follow it."""

    sequence: str
    line: StatementLine
    communication: str


def is_coda(head: str) -> bool:
    return bool(re.match(r"\s*00000\d{9}05[D ].{100,111}\s*1[0-3]\d{3}", head))


def read_coda(text: str) -> list[Contents]:
    return _Reader().read_file(text, _WIDTH)


class _Reader(RecordReader):
    def __init__(self) -> None:
        super().__init__()
        self.booking: list[_Movement] = []

    def read(self, record: str) -> None:
        kind, statement = record[0], self.statement
        if kind == "0" and not statement:
            if record[127] == "1":
                raise Refusal(_("This is CODA version 1. Ask the bank for version 2."))
        elif kind == "1" and not statement:
            self.statement = _opened(record)
        elif statement is None:
            raise out_of_place(record)
        elif kind == "2":
            self._read_movement(statement, record)
        elif kind == "8":
            statement.closing_balance = _amount(record[41:57], statement)
            statement.closing_date = optional_date(record[57:63])
        elif kind == "9":
            self._book(statement)
            if statement.closing_balance is None:
                if statement.lines:
                    raise cut_off(len(self.statements) + 1)
                statement.closing_balance, statement.closing_date = statement.opening_balance, statement.opening_date
            self.statements.append(statement.finish())
            self.statement = None
        elif kind not in "34":  # addresses, and the bank's messages
            raise out_of_place(record)

    def _read_movement(self, statement: Contents, record: str) -> None:
        if record[1] == "1":
            if self.booking and (self.booking[0].sequence != record[2:6] or record[6:10] == "0000"):
                self._book(statement)
            self.booking.append(_Movement(record[2:6], _line(statement, record), record[61:115].ljust(54)))
            return
        if not self.booking or record[1] not in "23":
            raise out_of_place(record)
        movement, line = self.booking[-1], self.booking[-1].line
        if record[1] == "2":
            movement.communication = movement.communication[:54] + record[10:63]
            line.end_to_end_id, line.bic = said(record[63:98]), said(record[98:109])
            line.is_return, line.return_reason = record[112] in "12345", said(record[113:117])
        else:
            movement.communication = movement.communication[:107].ljust(107) + record[82:125]
            line.iban, line.name = account_number(record[10:44].strip().partition(" ")[0]), said(record[47:82])

    def _book(self, statement: Contents) -> None:
        """Book the movements of one sequence number: the details if they add up to the first, else the first."""
        if not self.booking:
            return
        (whole, *rest), self.booking = map(_with_communication, self.booking), []
        if (whole.code or "0")[0] in _TOTALS:
            details = [line for line in rest if (line.code or "0")[0] in _DETAILS]
            if details and sum(line.amount for line in details) == whole.amount:
                for line in details:
                    line.booking_date, line.booking_reference = whole.booking_date, whole.booking_reference
                    line.batch_id = whole.end_to_end_id
                statement.book(*details)
                return
            # On a sum, our own reference is that of the whole order.
            whole.batch_id, whole.end_to_end_id, whole.transactions = whole.end_to_end_id, None, max(len(details), 1)
        statement.book(whole)


def _opened(record: str) -> Contents:
    is_belgian_number = record[1] == "0"
    account, currency = (record[5:17], record[18:21]) if is_belgian_number else (record[5:39], record[39:42])
    statement = Contents(Format.CODA, account_number(account), checked_currency(said(currency) or "EUR"))
    statement.reference = said(record[125:128])
    statement.opening_balance, statement.opening_date = _amount(record[42:58], statement), optional_date(record[58:64])
    return statement


def _amount(field: str, statement: Contents) -> int:
    if field[0] not in "01":
        raise Refusal(_("An amount is marked neither as credit nor as debit."))
    currency, digits = statement.currency or "", field[1:]
    # The format has three decimals in every currency.
    if (
        digits.isascii()
        and digits.isdecimal()
        and (rounded := round(int(digits), exponent(currency) - 3)) != int(digits)
    ):
        statement.warn(_("An amount has more decimal places than its currency, and was rounded."))
        digits = str(rounded)
    size = record_amount(digits, 3, currency)
    return -size if field[0] == "1" else size


def _line(statement: Contents, record: str) -> StatementLine:
    reference = said(record[10:31].strip()) if record[10:31].strip("0 ") else None
    return StatementLine(
        _amount(record[31:47], statement),
        statement.currency or "",
        record_date(record[115:121]),
        optional_date(record[47:53]),
        booking_reference=reference,
        bank_reference=reference,
        code=record[53:61],
    )


def _with_communication(movement: _Movement) -> StatementLine:
    """Fill in the text, which is free or else has a numbered structure."""
    line, text = movement.line, movement.communication.ljust(150)
    structure = text[1:4] if text[0] == "1" else None
    if structure is None:
        line.remittance = said(text[1:])
    elif structure == "100":  # an RF reference
        line.creditor_reference = said(text[4:29])
    elif structure in ("101", "102", "103"):  # the Belgian +++123/4567/89012+++
        line.creditor_reference = said(text[4:16])
    elif structure == "105":  # an amount before its exchange, with such a reference
        line.creditor_reference = said(text[49:61]) if text[49:61].strip("0 ") else None
    elif structure == "127":  # a SEPA direct debit
        line.mandate_reference, line.remittance = said(text[48:83]), said(text[83:145])
        line.is_return = line.is_return or text[145] in "12345"
        line.return_reason = line.return_reason or said(text[146:150])
    else:
        line.note = said(text[4:])
    return line
