"""The built-in wording of reminders, from `reminders.toml` in each language's folder of translations."""

import tomllib
from datetime import date
from functools import cache, lru_cache
from typing import Any

from babel.dates import format_date

from shared.core.settings import ASSETS
from shared.dunning.plans import Tone
from shared.messaging.placeholders import Value, fill
from shared.messaging.templates import spoken


@cache
def _texts(locale: str) -> dict[str, Any]:
    language = spoken(locale).partition("_")[0]
    return tomllib.loads((ASSETS / "translations" / language / "reminders.toml").read_text("utf-8"))


def built_in_text(tone: Tone, locale: str) -> tuple[str, str]:
    """The subject and the body, with placeholders. The body has no greeting, no ways to pay and no closing."""
    text = _texts(locale)[tone.name.lower()]
    return text["subject"], text["body"].strip()


def wording(name: str, locale: str, **values: Value) -> str:
    """Return a built-in word or sentence in the customer's language. A placeholder without a value is left as it is."""
    text: str = _texts(locale)["words"][name]
    return fill(text, values, locale).text if values else text


@lru_cache(maxsize=1024)
def short_date(day: date, locale: str) -> str:
    """A date as it stands in a table."""
    return format_date(day, "medium", "en_GB" if locale == "en" else locale)
