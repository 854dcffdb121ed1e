"""Reading a remittance text into typed parts, before any of its digits are taken for a number of ours."""

import re
from datetime import date
from decimal import Decimal
from enum import Enum, auto
from typing import NamedTuple

from anyascii import anyascii

from shared.banking.matching.vocabulary import Label, introduction, names_a_street


class PartKind(Enum):
    IBAN = auto()
    DATE = auto()
    TIME = auto()
    PERCENT = auto()
    AMOUNT = auto()
    MONTH = auto()
    ADDRESS = auto()  # a house number and a postcode
    OTHER_NUMBER = auto()  # labelled as someone else's


class Part(NamedTuple):
    kind: PartKind
    start: int
    end: int


_CURRENCY = "EURO?|CHF|USD|GBP|PLN|CZK|SEK|NOK|DKK|HUF"
_WHOLE = r"(?:[1-9]\d{0,2}(?:[.,']\d{3})+|[1-9]\d*|0)"
_MONTH, _YEAR = r"(?:0?[1-9]|1[0-2])", r"20[1-4]\d"
# Where two shapes fit the same digits, the earlier one wins.
_SHAPES = {
    PartKind.IBAN: r"\b(?!RF|RE|RG)[A-Z]{2}\d\d(?:[A-Z]{0,4}\d{10,26}|(?: [A-Z0-9]{4})(?: \d{4}){2,6}(?: \d{1,3})?)\b",
    PartKind.DATE: (
        rf"[0-3]?\d(?P<mark>[./-])[0-3]?\d(?P=mark)(?:20)?\d\d|{_YEAR}[./-][01]\d[./-][0-3]\d|[0-3]?\d\.{_MONTH}\.(?!\d)"
    ),
    PartKind.TIME: r"\d\d?:\d\d(?::\d\d)?",
    PartKind.PERCENT: r"\d\d?(?:[.,]\d\d?)? ?(?:%|PROZ)",
    PartKind.AMOUNT: rf"(?<!\d[-/]){_WHOLE}(?:[.,]\d\d(?![.,]?\d)|[.,]-| ?(?:{_CURRENCY})\b(?! ?\d))",
    PartKind.MONTH: rf"(?<!\d[-/.])(?:{_MONTH}[./-]{_YEAR}|{_YEAR}[./-](?:0[1-9]|1[0-2])|{_MONTH}/[1-4]\d)(?![-/.]\d)",
}
_SHAPED = re.compile(rf"(?<!\d)(?:{'|'.join(f'(?P<{kind.name}>{shape})' for kind, shape in _SHAPES.items())})(?!\d)")
# A house number, a postcode and a town; or a postcode behind its country's letter.
_ADDRESS = re.compile(
    r"(?<![\d.,/-])\d{1,3} ?[A-Z]?(?:[/-]\d{1,3})*(?P<comma>,)? *"
    r"(?<!\d)(?:[A-Z]{1,2}-)?(?:\d{4,5}|\d\d-\d{3})(?= [A-Z]{2})"
)
_POSTCODE = re.compile(r"(?:\b(?:A|D|CH|B|L|NL|DK)-|\bIN )(\d{4,5})(?= [A-Z]{3})")
_STREET_AND_POSTCODE = re.compile(r"([A-Z][A-Z .'-]{3,40}), ?(\d{4,5})(?= [A-Z]{3})")
_DOTTED_DATE = re.compile(r"(?<![\d.])[0-3]\d\.[01]\d\.20\d\d(?!\d)")
_NUMBER = re.compile(r"\d+(?:[-/._]\d+)*")
_SINCE_DIGITS = re.compile(r"\D*$")
_LOOK_BACK = 40
_NEAR_DAYS = 400
_DATE_LAYOUTS = {4: ("mmyy", "yymm"), 6: ("yyyymm", "mmyyyy", "yymmdd", "ddmmyy"), 8: ("yyyymmdd", "ddmmyyyy")}


def plain(text: str) -> str:
    """Return the text in ASCII capitals, as every function here expects it."""
    return (text if text.isascii() else anyascii(text)).upper()


def words_before(text: str, position: int) -> str:
    """Return the text between this position and the digits before it."""
    before = text[max(0, position - _LOOK_BACK) : position]
    return _SINCE_DIGITS.search(before)[0]  # type: ignore[index]


def is_in_a_date(text: str, position: int) -> bool:
    """Test quickly whether digits are in a date such as 12.01.2026, which spares reading the whole text into parts."""
    return any(found.start() <= position < found.end() for found in _DOTTED_DATE.finditer(text))


def read_parts(text: str, day: date | None = None) -> list[Part]:
    """Return the parts of a text whose digits are something other than a number of ours.

    `day` is that of the booking.
    """
    parts = [Part(PartKind[found.lastgroup or ""], *found.span()) for found in _SHAPED.finditer(text)]
    for found in _NUMBER.finditer(text):
        if not any(part.start <= found.start() < part.end for part in parts):
            label = introduction(words_before(text, found.start())).label
            if label is Label.OTHER:
                parts.append(Part(PartKind.OTHER_NUMBER, *found.span()))
            elif label is Label.AMOUNT and not _follows_an_amount(text, found.start(), parts):
                parts.append(Part(PartKind.AMOUNT, *found.span()))
            elif label is Label.PERIOD and looks_like_a_date(found[0], day):
                parts.append(Part(PartKind.DATE, *found.span()))
    return parts + _addresses(text)


def _follows_an_amount(text: str, position: int, parts: list[Part]) -> bool:
    """Tell whether the word before this position is the currency of an earlier amount, as in "600,00 EUR 1043"."""
    start = position - len(before := words_before(text, position))
    return len(re.findall("[A-Z]+", before)) == 1 and any(
        p.kind is PartKind.AMOUNT and p.start < start <= p.end for p in parts
    )


def _addresses(text: str) -> list[Part]:
    spans = [found.span(1) for found in _POSTCODE.finditer(text)]
    spans += [found.span(2) for found in _STREET_AND_POSTCODE.finditer(text) if names_a_street(found[1])]
    for found in _ADDRESS.finditer(text):
        before = words_before(text, found.start())
        if names_a_street(before) or (found["comma"] and introduction(before).label is Label.UNKNOWN):
            spans.append(found.span())
    return [Part(PartKind.ADDRESS, *span) for span in spans]


def looks_like_a_date(digits: str, day: date | None) -> bool:
    """Tell whether bare digits, such as 1126 or 261115, can be a year, month or day within about a year of `day`."""
    if day is None or not digits.isdecimal():
        return False
    if len(digits) == 4 and abs(int(digits) - day.year) <= 2:
        return True
    for layout in _DATE_LAYOUTS.get(len(digits), ()):
        year, month, of_month = ("".join(d for d, at in zip(digits, layout, strict=True) if at == c) for c in "ymd")
        try:
            meant = date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(of_month or 15))
        except ValueError:
            continue
        if abs((meant - day).days) <= _NEAR_DAYS:
            return True
    return False


def amount_in(written: str) -> Decimal | None:
    """Return the value of an amount as people write it: 1.234,50, 1,234.50, 1'234.- or 1234 EUR."""
    found = re.match(r"(\d+(?:[.,' ]\d{3})*)(?:[.,](\d\d?))?(?![\d/])", written)
    return Decimal(f"{re.sub(r'[^0-9]', '', found[1])}.{found[2] or 0}") if found else None
