"""MT940, as banks write it: with or without the SWIFT envelope, in pages, and with their own additions."""

import calendar
import re
from collections.abc import Iterator
from datetime import date

from shared.banking.statements.contents import Contents, Format, StatementLine, account_number, is_iban, said
from shared.banking.statements.narratives import read_field_86
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import checked_currency, is_currency, to_minor

_TAG = re.compile(r"\s*(?:\{1:.*\{4:)?:(2[0158][CP]?|6[0-5][FM]?|86|34F|13D?|90[CD]|NS):")
_END = re.compile(r"-\}.*|-(XXX)?\s*|\{\d:.*|\$")
_ROW_WIDTH = 65
_CONTROLS = str.maketrans(dict.fromkeys("\x00\x01\x02\x03\x1a"))
_BALANCE = re.compile(r"([CD]) ?(\d{6}) ?([A-Z]{3})? ?(\d[\d.,]*)")
_BOOKING = re.compile(
    r"(?P<value>\d{6})(?P<entry>\d{4}| {4})?(?P<mark>R?[CD])[A-Z]? ?(?P<amount>\d+(?:[.,]\d*)?)"
    r"(?P<code>[A-Z][A-Z0-9 ]{3})?(?P<ours>.*?)(?://(?P<bank>.*))?"
)


def is_mt940(head: str) -> bool:
    return bool(re.search(r"(^|[\r\n:@\x01])\s*:20:", head) and re.search(r"[\r\n@]\s*:25P?:", head))


def read_mt940(text: str) -> list[Contents]:
    statements: list[Contents] = []
    lines: list[tuple[StatementLine, list[str]]] = []
    for number, tag, rows in _fields(text):
        try:
            if tag == "20":
                _finish(statements, lines)
                statements.append(Contents(Format.MT940, reference=said(rows[0])))
            elif statements:
                _read_field(statements[-1], lines, tag, rows)
        except Refusal as refusal:
            raise Refusal(_("Line %(line)s: %(message)s", line=number, message=refusal)) from None
    _finish(statements, lines)
    return statements


def _fields(text: str) -> Iterator[tuple[int, str, list[str]]]:
    """Yield each field's first row number, its tag and its rows."""
    field: tuple[int, str, list[str]] | None = None
    for number, row in enumerate(_rows(text), 1):
        tag = _TAG.match(row)
        if tag or _END.fullmatch(row):
            if field:
                yield field
            field = (number, tag[1], [row[tag.end() :]]) if tag else None
        elif field and row:
            field[2].append(row)
    if field:
        yield field


def _rows(text: str) -> list[str]:
    # Files from the days of videotex have @@ for a line break.
    rows = re.split(r"\r*\n|\r|@@", text.translate(_CONTROLS))
    if not all(row[-1] in " \t" for row in rows if len(row) > 1):
        return rows
    # Padding would split the words that run on in the next row. A space in a row's last place is the text's own.
    bare = (row.rstrip() for row in rows)
    return [f"{row} " if _ROW_WIDTH - 1 in (len(row), len(row.removeprefix(":86:"))) else row for row in bare]


def _read_field(statement: Contents, lines: list[tuple[StatementLine, list[str]]], tag: str, rows: list[str]) -> None:
    first = rows[0].strip()
    if tag.startswith("25"):
        account = account_number(first) or ""
        statement.account = (account[:-3].rstrip("/") if is_currency(account[-3:]) else account) or None
    elif tag.startswith("28") and first.strip("0/"):
        statement.reference = f"{statement.reference or ''} {first}".strip()
    elif tag.startswith("60"):
        statement.opening_balance, statement.opening_date = _balance(statement, first)
    elif tag.startswith("62"):
        statement.closing_balance, statement.closing_date = _balance(statement, first)
    elif tag == "34F":
        raise Refusal(_("This is an MT942, which reports items before they are final. Import the day's MT940."))
    elif tag == "61":
        lines.append((_line(statement, first, rows[1:]), []))
    elif tag == "86" and lines and statement.closing_balance is None:
        lines[-1][1].extend(rows)
    elif tag == "NS" and lines and statement.closing_balance is None:
        lines[-1][1].extend(row[2:] for row in rows if "01" <= row[:2] <= "14")


def _balance(statement: Contents, text: str) -> tuple[int, date]:
    found = _BALANCE.match(text)
    if not found or not (found[3] or statement.currency):
        raise Refusal(_("“%(value)s” is not a balance.", value=text))
    currency = statement.currency = statement.currency or checked_currency(found[3])
    size = to_minor(found[4].replace(",", "."), currency)
    return size if found[1] == "C" else -size, _date(found[2])


def _date(digits: str) -> date:
    """Read YYMMDD. A day such as 30 February, which banks use for interest, becomes the month's last day."""
    year, month, day = int(digits[:2]), int(digits[2:4]), int(digits[4:])
    year += 2000 if year < 70 else 1900
    if not (1 <= month <= 12 and 1 <= day <= 31):
        raise Refusal(_("“%(value)s” is not a date.", value=digits))
    return date(year, month, min(day, calendar.monthrange(year, month)[1]))


def _line(statement: Contents, text: str, more: list[str]) -> StatementLine:
    found = _BOOKING.fullmatch(text)
    if not found:
        raise Refusal(_("“%(value)s” is not a booking.", value=text[:60]))
    if statement.currency is None:
        raise Refusal(_("A booking stands before the opening balance."))
    size = to_minor(found["amount"].replace(",", "."), statement.currency)
    day = value_date = _date(found["value"])
    if entry := (found["entry"] or "").strip():
        # The booking date has no year, and around New Year it is not that of the value date.
        years = (_date(f"{(value_date.year + shift) % 100:02}{entry}") for shift in (0, -1, 1))
        day = min(years, key=lambda candidate: abs(candidate - value_date))
    reference, supplement = said(found["bank"]), said(" ".join(more))
    return StatementLine(
        size if found["mark"] in ("C", "RD") else -size,
        statement.currency,
        day,
        value_date,
        booking_reference=reference,
        bank_reference=reference,
        message_id=said(found["ours"]),
        iban=supplement if is_iban(supplement) else None,
        note=None if is_iban(supplement) else supplement,
        code=said(found["code"]),
        is_return=found["mark"].startswith("R") or found["code"] == "NRTI",
    )


def _finish(statements: list[Contents], lines: list[tuple[StatementLine, list[str]]]) -> None:
    if not statements:
        return
    statement = statements[-1]
    if statement.closing_balance is None:
        message = _("Statement %(number)s has no closing balance. The file is cut off; fetch it from the bank again.")
        raise Refusal(message % {"number": len(statements)})
    if statement.account is None:
        raise Refusal(_("The statement names no account."))
    for line, narrative in lines:
        read_field_86(line, narrative)
        statement.book(line)
    lines.clear()
    statement.finish()
