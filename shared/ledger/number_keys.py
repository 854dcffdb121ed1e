"""The keys by which matching looks an entry up: the digits of its number and of its payment reference, as integers.

Payers change everything about a number but its digits. Different numbers may share a key, so whoever finds an entry by
one compares the number itself afterwards. The keys are stored: changing these functions needs a migration.
"""

import re

WITHOUT_DIGITS = -1

_NOT_DIGIT = re.compile(r"[^0-9]")
_RF_FRAME = re.compile(r"RF[^0-9A-Za-z]*[0-9][^0-9A-Za-z]*[0-9]")


def key_of(digits: str) -> int:
    return int(digits[-18:]) if digits else WITHOUT_DIGITS


def number_key(number: str | None) -> int | None:
    return key_of(_NOT_DIGIT.sub("", number)) if number else None


def reference_key(reference: str | None, number: str | None) -> int | None:
    """None if the number's key finds the entry too. The check digits of an RF reference are left out."""
    if not reference or reference == number:
        return None
    digits = _NOT_DIGIT.sub("", reference)
    if _RF_FRAME.match(reference):
        return key_of(digits[2:] or "0")
    return key_of(digits) if digits and key_of(digits) != number_key(number) else None
