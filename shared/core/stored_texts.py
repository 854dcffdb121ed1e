"""The audit trail and tasks store a kind and its values.

This module stores those values and makes sentences of them.
"""

from collections import defaultdict
from datetime import date
from enum import StrEnum
from typing import Any

from babel.dates import format_date

from shared.core.i18n import _, current_locale
from shared.core.money import Money, format_money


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
    return _(sentence) % values


def format_day(day: date) -> str:
    """Write a date for staff, such as "8 Jan 2027" or "08.01.2027"."""
    return format_date(day, "d MMM y" if current_locale().language == "en" else "medium", current_locale())


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return _(value["term"]) if "term" in value else format_money(value["minor"], value["currency"])
    return "" if value is None else str(value)
