"""Texts with [Placeholders]. A value is put in as it is, and never read for placeholders itself."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import TypeAlias

from babel.dates import format_date

from shared.core.money import Money, format_money

PLACEHOLDER = re.compile(r"\[([^\[\]|\n]{1,100})(\|no-persist)?\]")


@dataclass(frozen=True, slots=True)
class PaymentUrl:
    url: str


# A list is a table: one line for each row, which is a list of values.
Value: TypeAlias = "str | Money | date | PaymentUrl | list[list[Value]] | None"


@dataclass
class Filled:
    text: str
    stored: str  # the same without what |no-persist keeps out
    urls: list[str] = field(default_factory=list)


def fill(template: str, values: Mapping[str, Value], locale: str, link_label: str | None = None) -> Filled:
    """What stands in brackets and is no placeholder stays. With `link_label`, a link reads "label: address"."""
    filled = Filled("", "")

    def shown(value: Value) -> str:
        if isinstance(value, PaymentUrl):
            filled.urls.append(value.url)
            return f"{link_label}: {value.url}" if link_label else value.url
        if isinstance(value, list):
            return "\n".join(" · ".join(filter(None, map(shown, row))) for row in value)
        if isinstance(value, Money):
            return format_money(*value, locale)
        if isinstance(value, date):
            return format_date(value, "long", "en_GB" if locale == "en" else locale)
        return value or ""

    position = 0
    for found in PLACEHOLDER.finditer(template):
        if found[1] in values:
            before, text = template[position : found.start()], shown(values[found[1]])
            filled.text += before + text
            filled.stored += before + ("…" if found[2] and text else text)
            position = found.end()
    filled.text += template[position:]
    filled.stored += template[position:]
    return filled
