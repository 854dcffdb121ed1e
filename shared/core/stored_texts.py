"""The audit trail and tasks store a kind and its values.

This module stores those values and makes sentences of them.
"""

import re
from collections import defaultdict
from datetime import date
from decimal import Decimal
from enum import StrEnum
from typing import Any

from babel.dates import format_date

from shared.core.errors import Refusal
from shared.core.i18n import _, current_locale
from shared.core.money import Money, format_money, to_minor

_DAY = r"\d{4}-\d\d-\d\d"
_AMOUNT = r"(-?\d+(?:\.\d+)?) (?!UTC)([A-Z]{3})\b"  # the minutes of "03:04 UTC" are no amount
_DAYS_AND_AMOUNTS = re.compile(rf"{_DAY}( \d\d:\d\d UTC)?|(({_DAY}|[\d.]+ %): {_AMOUNT}(, )?)+")


def storable(details: dict[str, Any]) -> dict[str, Any] | None:
    return {name: _stored(value) for name, value in details.items()} or None


def _stored(value: Any) -> Any:
    if isinstance(value, Money):
        return {"minor": value.minor, "currency": value.currency}
    if isinstance(value, StrEnum):
        return {"term": value.value}
    return value.isoformat() if isinstance(value, date) else value


def in_words(sentence: str, details: dict[str, Any] | None) -> str:
    values = defaultdict(str, {name: _shown(value) for name, value in (details or {}).items()})
    # A cause may be one of our own sentences, which is translated, or somebody else's, which stays as it is.
    values["cause"] = values["cause"] and _(values["cause"])
    # A date is stored as plain text, so it is known by its name.
    values["day"] = values["day"] and format_day(date.fromisoformat(values["day"]))
    for name in values.keys() & {"old", "new", "made_at"}:
        values[name] = in_local_notation(values[name])
    return _(sentence) % values


def in_local_notation(text: str) -> str:
    """Rewrite a stored day, or a list of days or rates with their amounts, in the user's language.

    Any other text stays as it is.
    """
    if not _DAYS_AND_AMOUNTS.fullmatch(text):
        return text
    try:
        text = re.sub(_DAY, lambda found: format_day(date.fromisoformat(found[0])), text)
        return re.sub(_AMOUNT, lambda found: format_money(to_minor(Decimal(found[1]), found[2]), found[2]), text)
    except (ValueError, Refusal):
        return text


def format_day(day: date) -> str:
    """Write a date for staff, such as "8 Jan 2027" or "08.01.2027"."""
    return format_date(day, "d MMM y" if current_locale().language == "en" else "medium", current_locale())


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return _(value["term"]) if "term" in value else format_money(value["minor"], value["currency"])
    return "" if value is None else str(value)
