"""Stored sentences. The audit trail and tasks keep a kind and its values, and are put into words when shown."""

from collections import defaultdict
from datetime import date
from enum import StrEnum
from typing import Any

from shared.core.i18n import _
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
    # A cause is one of our own sentences, which has a translation, or somebody else's, which stays as it is.
    values["cause"] = values["cause"] and _(values["cause"])
    return _(sentence) % values


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return _(value["term"]) if "term" in value else format_money(value["minor"], value["currency"])
    return "" if value is None else str(value)
