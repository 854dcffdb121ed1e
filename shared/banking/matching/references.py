"""Structured payment references, and the numbers that their frames and check digits hide."""

import re
from collections.abc import Iterator

from stdnum import iso11649, luhn
from stdnum.ch import esr

_NOT_ALNUM = re.compile(r"[^0-9A-Z]")
# References as payers copy them into the text or the end-to-end id.
_IN_TEXT = re.compile(
    r"(?<![A-Z0-9])RF\d\d(?:[A-Z0-9]{3,21}|(?: [A-Z0-9]{4})*(?: \d{1,4}))(?![A-Z0-9])"  # ISO 11649
    r"|(?<!\d)\d{3}/\d{4}/\d{5}(?!\d)"  # Belgium
    r"|(?<!\d)\d\d(?: ?\d{5}){5}(?!\d)"  # Switzerland
    r"|(?<![\d.,])0{3}\d{5,}"  # padded by a bank
)
_LABELLED = re.compile(r"\b(?:VIITE(?:NUMERO|NRO)?|OCR|KID)\W{0,3}(\d+(?: \d{5})*)")
_VARIABLE_SYMBOL = re.compile(r"(?<![A-Z])VS[:/ .]{0,2}(\d{1,10})(?!\d)")
_SHORTEST = 3


def references_in(text: str) -> list[str]:
    """Return the structured references in a text of capitals."""
    return _IN_TEXT.findall(text) + _LABELLED.findall(text)


def variable_symbols(text: str) -> list[str]:
    """Return the Czech and Slovak variable symbols in a text like /VS20260418/SS/KS0308, padded and not."""
    return [form for symbol in _VARIABLE_SYMBOL.findall(text) for form in dict.fromkeys((symbol, symbol.lstrip("0")))]


def without_frame(reference: str) -> str:
    """Return a reference without separators, without the RF and check digits of ISO 11649, and without padding."""
    compact = _NOT_ALNUM.sub("", reference.upper())
    return (compact[4:] if re.match(r"(RF|SI)\d\d", compact) else compact).lstrip("0")


def has_check_digits(reference: str) -> bool:
    """Tell whether this is an RF, Belgian or Swiss reference with valid check digits, and so was not mistyped."""
    compact = _NOT_ALNUM.sub("", reference.upper())
    if compact.isdecimal():
        return _is_belgian(compact) or (len(compact) == 27 and esr.is_valid(compact))
    return compact.startswith("RF") and iso11649.is_valid(compact)


def numbers_inside(reference: str) -> Iterator[str]:
    """Yield the numbers from which a reference may have been made, the most likely first."""
    compact, core = _NOT_ALNUM.sub("", reference.upper()), without_frame(reference)
    yield core
    if not core.isdecimal():
        return
    bodies = [compact[:10].lstrip("0")] if _is_belgian(compact) else []
    if len(compact) == 27 or (len(compact) == 16 and esr.is_valid(compact)):
        # The bank's own id or the customer number may come first, and zeros fill the middle.
        bodies += [core[:-1], *(compact[zeros.end() : -1] for zeros in re.finditer(r"0{3,}", compact[:-1]))]
    elif _is_finnish(core) or luhn.is_valid(core):
        bodies.append(core[:-1])
        if luhn.is_valid(core) and core[-2:-1] == str(len(core) % 10):  # a Swedish one may also state its length
            bodies.append(core[:-2])
    yield from (body for body in dict.fromkeys(bodies) if len(body) >= _SHORTEST)


def _is_belgian(digits: str) -> bool:
    return len(digits) == 12 and digits.isdecimal() and (int(digits[:10]) % 97 or 97) == int(digits[10:])


def _is_finnish(digits: str) -> bool:
    weighted = sum(int(digit) * (7, 3, 1)[place % 3] for place, digit in enumerate(reversed(digits[:-1])))
    return -weighted % 10 == int(digits[-1])
