"""Telling invoice numbers apart, however they are spelled."""

import re

_WORD = re.compile(r"[^\W\d_]+|\d+")
_LEADING_ZEROS = re.compile(r"(?<!\d)0+(?=\d)")
_MOST_WORDS = 8


def spelled(number: str) -> str:
    """Return an invoice number or a reference in lower case and without separators."""
    return "".join(_WORD.findall(number.casefold()))


def numbers_in(text: str | None) -> set[str]:
    """Return all that could be an invoice number in a text, in the form of `spelled`. No run of digits is split."""
    words = _WORD.findall((text or "").casefold())
    return {
        "".join(words[first:last])
        for first in range(len(words))
        for last in range(first + 1, min(first + _MOST_WORDS, len(words)) + 1)
    }


def number_keys(number: str) -> set[str]:
    """Return keys for comparing a number. Numbers that differ only in case, leading zeros or separators share one."""
    parts = _WORD.findall(number.casefold())
    return {"".join(_LEADING_ZEROS.sub("", part) for part in parts), _LEADING_ZEROS.sub("", "".join(parts))}
