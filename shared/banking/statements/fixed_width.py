"""What CODA, CFONB 120 and Norma 43 have in common: records of a fixed length, with their fields at fixed places."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from datetime import date
from decimal import Decimal

from shared.banking.statements.contents import Contents
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import to_minor

_CONTROLS = re.compile(r"[\x00-\x09\x0b\x0c\x0e-\x1f]")


class RecordReader(ABC):
    """Collects the statements of one file. Each format says in `read` what its records mean."""

    def __init__(self) -> None:
        self.statements: list[Contents] = []
        self.statement: Contents | None = None  # the one whose closing record has not come yet

    @abstractmethod
    def read(self, record: str) -> None: ...

    def read_file(self, text: str, width: int) -> list[Contents]:
        _read_records(text, width, self.read)
        if self.statement:
            raise cut_off(len(self.statements) + 1)
        return self.statements


def _read_records(text: str, width: int, read: Callable[[str], None]) -> None:
    """Call `read` with each record, padded to its full width. A refusal gets the record's line number."""
    for number, record in enumerate(_records(_CONTROLS.sub(" ", text), width), 1):
        try:
            if record.strip():
                read(record.ljust(width))
        except Refusal as refusal:
            if len(record) < width and text.endswith(record):
                message = _("The file is cut off or damaged at line %(line)s. Fetch it from the bank again.")
                raise Refusal(message % {"line": number}) from None
            raise Refusal(_("Line %(line)s: %(message)s", line=number, message=refusal)) from None


def _records(text: str, width: int) -> Iterator[str]:
    if re.search(r"[\r\n]", text.rstrip()):
        return (line[1] for line in re.finditer(r"([^\r\n]*)(?:\r*\n|\r|$)", text))
    # Files from mainframes have no line breaks.
    return (text[start : start + width] for start in range(0, len(text), width))


def record_date(digits: str, *, year_first: bool = False) -> date:
    """Read DDMMYY, or YYMMDD."""
    try:
        day, month, year = (int(digits[start : start + 2]) for start in ((4, 2, 0) if year_first else (0, 2, 4)))
        return date(year + (2000 if year < 70 else 1900), month, day)
    except ValueError:
        raise Refusal(_("“%(value)s” is not a date.", value=digits)) from None


def optional_date(digits: str, *, year_first: bool = False) -> date | None:
    """Read a date that only informs. Banks fill it with zeros, blanks or 30 February."""
    try:
        return record_date(digits, year_first=year_first)
    except Refusal:
        return None


def record_amount(digits: str, places: int, currency: str) -> int:
    """Read an amount that is written without a decimal mark, its last `places` digits being decimals."""
    if not (digits.isascii() and digits.isdecimal()):
        raise Refusal(_("“%(value)s” is not an amount.", value=digits.strip()))
    return to_minor(Decimal(digits).scaleb(-places), currency)


def out_of_place(record: str) -> Refusal:
    return Refusal(_("The record “%(value)s” is unknown or out of place.", value=record[:20].strip()))


def cut_off(statement_number: int) -> Refusal:
    message = _("Statement %(number)s has no closing balance. The file is cut off; fetch it from the bank again.")
    return Refusal(message % {"number": statement_number})
