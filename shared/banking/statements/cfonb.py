"""CFONB 120, the statement of French banks: records of 120 characters."""

import re

from shared.banking.statements.contents import Contents, Format, StatementLine, account_number, said
from shared.banking.statements.fixed_width import (
    RecordReader,
    optional_date,
    out_of_place,
    record_amount,
    record_date,
)
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import checked_currency

_WIDTH = 120
# The last character of an amount stands for both its last digit and its sign.
_CREDIT_DIGITS, _DEBIT_DIGITS = "{ABCDEFGHI", "}JKLMNOPQR"
# The French codes of a rejection that have one SEPA reason. Any other is left for a person to read.
_SEPA_REASONS = {"12": "AC01", "14": "AC04", "20": "AM04", "31": "MD01", "34": "AC06", "35": "MD07", "80": "MD06"}


def is_cfonb(head: str) -> bool:
    return bool(re.match(r"\s*01\d{5}.{4}\d{5}[A-Z ]{3}[\d ].{14}\d{6}.{50}\d{13}[{}A-R]", head))


def read_cfonb(text: str) -> list[Contents]:
    return _Reader().read_file(text, _WIDTH)


class _Reader(RecordReader):
    def __init__(self) -> None:
        super().__init__()
        self.line: StatementLine | None = None  # from the latest record 04
        self.details: list[str] = []  # the records 05 that add to it

    def read(self, record: str) -> None:
        kind, statement = record[:2], self.statement
        if kind == "01" and not statement:
            account = account_number(f"{record[2:7]}{record[11:16]}/{record[21:32]}")
            statement = Contents(Format.CFONB_120, account, checked_currency(said(record[16:19]) or "EUR"))
            statement.opening_balance, statement.opening_date = _amount(record, statement), optional_date(record[34:40])
            self.statement = statement
        elif kind == "05" and self.line:
            self.details.append(record)
        elif kind == "04" and statement:
            self._book(statement)
            self.line = _line(statement, record)
        elif kind == "07" and statement:
            self._book(statement)
            statement.closing_balance, statement.closing_date = _amount(record, statement), optional_date(record[34:40])
            self.statements.append(statement.finish())
            self.statement = None
        else:
            raise out_of_place(record)

    def _book(self, statement: Contents) -> None:
        if self.line:
            _add_details(self.line, self.details)
            statement.book(self.line)
            self.line, self.details = None, []


def _amount(record: str, statement: Contents) -> int:
    digits, last = record[90:103], record[103]
    if last not in _CREDIT_DIGITS + _DEBIT_DIGITS:
        raise Refusal(_("“%(value)s” is not an amount.", value=record[90:104].strip()))
    sign, digit = divmod((_CREDIT_DIGITS + _DEBIT_DIGITS).index(last), 10)
    places = int(record[19]) if record[19] in "0123456789" else 2
    size = record_amount(f"{digits}{digit}", places, statement.currency or "")
    return -size if sign else size


def _line(statement: Contents, record: str) -> StatementLine:
    rejection = record[40:42].strip("0 ") and record[40:42]
    return StatementLine(
        _amount(record, statement),
        statement.currency or "",
        record_date(record[34:40]),
        optional_date(record[42:48]),
        message_id=said(record[104:120]),
        note=said(record[48:79]),
        code=said(record[32:34]),
        is_return=bool(rejection),
        return_reason=_SEPA_REASONS.get(rejection),
        return_text=f"CFONB {rejection}" if rejection else None,
    )


def _add_details(line: StatementLine, records: list[str]) -> None:
    """Fill a line from its records 05, each of which names what it holds by three letters."""
    details = {record[45:48]: record[48:118] for record in records}
    free_texts = [record[48:118] for record in records if record[45:48] in ("LIB", "   ")]
    # A return keeps the roles of the payment that it returns.
    from_payer = (line.amount > 0) != line.is_return
    name, account, ultimate = ("NPY", "CPY", "NPO") if from_payer else ("NBE", "CBE", "NBU")
    line.name, line.ultimate_name = said(details.get(name)), said(details.get(ultimate))
    line.iban = account_number(details.get(account, "")[:35])
    line.end_to_end_id, line.batch_id = said(details.get("RCN", "")[:35]), said(details.get("REF", "")[:35])
    line.mandate_reference, line.creditor_reference = said(details.get("RUM", "")[:35]), said(details.get("LCS"))
    if remittance := said(details.get("LCC", "") + details.get("LC2", "")):
        line.remittance, line.note = remittance, said(" ".join([line.note or "", *free_texts]))
    else:
        line.remittance = said(" ".join([line.note or "", *free_texts]))
