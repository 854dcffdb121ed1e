"""Which locale a buyer gets."""

from collections.abc import Container
from functools import lru_cache

from flask import request
from werkzeug.http import parse_accept_header

from shared.collection.page_texts import language_of
from shared.core.addresses import checked_locale
from shared.core.errors import Refusal


def buyer_locale(languages: Container[str], *fallbacks: str | None, chosen: str | None = None) -> str:
    """Return the first available of the buyer's choice, the browser's locales and the fallbacks.

    A language without a region, such as `de`, takes the region of a later candidate in the same language.
    """
    wishes = _locales(chosen or request.values.get("lang", "")[:20])
    wishes += _locales(request.headers.get("Accept-Language", "")[:200])
    wishes += _locales(",".join(filter(None, fallbacks)))
    first = next((locale for locale in wishes if language_of(locale) in languages), "en")
    return first if "_" in first else next((locale for locale in wishes if locale.startswith(f"{first}_")), first)


@lru_cache(maxsize=1024)
def _locales(header: str) -> tuple[str, ...]:
    wanted = (tag for tag, quality in parse_accept_header(header) if quality)
    return tuple(filter(None, (_known(tag) or _known(tag.partition("-")[0]) for tag in wanted)))


def _known(tag: str) -> str | None:
    try:
        return checked_locale(tag)
    except Refusal:
        return None
