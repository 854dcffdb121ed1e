"""Texts with [Placeholders]. A value is put in as it is, and never read for placeholders itself."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from typing import TypeAlias

from babel.dates import format_date

from shared.core.money import Money, format_money
from shared.messaging.templates import phrase

PLACEHOLDER = re.compile(r"\[([^\[\]|\n]{1,100})(\|no-persist)?\]")


@dataclass(frozen=True, slots=True)
class PaymentUrl:
    url: str


@dataclass(frozen=True, slots=True)
class CustomerUrl(PaymentUrl):
    """A link that opens a customer's whole account. It is in no stored copy, and its mail gets no hidden copy."""


@dataclass(frozen=True, slots=True)
class Phrases:
    """Built-in wording in the reader's language: the names of phrases in mails.toml, and the values to put in them."""

    names: Sequence[str]
    values: Mapping[str, "Value"]
    separator: str = " "


# A list is a table: one line for each row, which is a list of values.
Value: TypeAlias = "str | Money | date | PaymentUrl | Phrases | list[list[Value]] | None"


@dataclass
class Filled:
    text: str
    stored: str  # the text without the values that are marked |no-persist
    urls: list[str] = field(default_factory=list)
    is_personal: bool = False  # it holds a CustomerUrl


def fill(template: str, values: Mapping[str, Value], locale: str, link_label: str | None = None) -> Filled:
    """Replace the placeholders in a text. Other words in brackets stay as they are.

    With `link_label`, a link is written as "label: address".
    """
    text, pieces = _pieces(template)
    stored, urls, is_personal = text, list[str](), False
    for name, hidden, written, following in pieces:
        value = values.get(name, written)
        shown = value if type(value) is str else _shown(value, locale, link_label, urls)
        if type(value) is CustomerUrl:
            hidden = is_personal = True
        text += shown + following
        stored += ("…" if hidden and shown and name in values else shown) + following
    return Filled(text, stored, urls, is_personal)


@lru_cache(maxsize=256)
def _pieces(template: str) -> tuple[str, list[tuple[str, bool, str, str]]]:
    """Split a template into its opening text and its placeholders.

    Each placeholder comes as its name, whether it has |no-persist, how it is written, and the text that follows it.
    """
    texts = PLACEHOLDER.split(template)[::3]
    found = zip(PLACEHOLDER.finditer(template), texts[1:], strict=True)
    return texts[0], [(match[1], bool(match[2]), match[0], following) for match, following in found]


def _shown(value: Value, locale: str, link_label: str | None, urls: list[str]) -> str:
    if isinstance(value, Money):
        return format_money(*value, locale)
    if isinstance(value, date):
        return _day(value, locale)
    if isinstance(value, PaymentUrl):
        urls.append(value.url)
        return f"{link_label}: {value.url}" if link_label else value.url
    if isinstance(value, Phrases):
        return value.separator.join(fill(phrase(name, locale), value.values, locale).text for name in value.names)
    if isinstance(value, list):
        rows = ([_shown(cell, locale, link_label, urls) for cell in row] for row in value)
        return "\n".join(" · ".join(filter(None, row)) for row in rows)
    return value or ""


@lru_cache(maxsize=1024)
def _day(day: date, locale: str) -> str:
    return format_date(day, "long", "en_GB" if locale == "en" else locale)
