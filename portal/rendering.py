"""Turning a template into a buyer's page, under a policy that allows just what that page needs."""

from collections.abc import Iterable, Mapping
from datetime import date
from functools import lru_cache
from typing import Any

from babel import Locale
from babel.dates import format_date
from babel.numbers import get_decimal_symbol
from flask import Response, current_app
from markupsafe import Markup

from portal.storefront import Storefront
from shared.collection.page_texts import Wording, language_of
from shared.core.money import decimal_text, format_money
from shared.providers.registry import brand_of

_POLICY = {
    "default-src": ("'none'",),
    "script-src": ("'self'",),
    "style-src": ("'self'",),
    "img-src": ("'self'",),
    "connect-src": ("'self'",),
    "form-action": ("'self'",),
    "base-uri": ("'none'",),
}


class Localizer:
    """Texts, amounts and dates in one locale."""

    def __init__(self, wording: Wording, locale: str, currency: str = "EUR") -> None:
        self.text, self.locale, self.currency = wording, locale, currency
        self.language = language_of(locale)

    def money(self, minor: int, currency: str | None = None) -> str:
        return _money(minor, currency or self.currency, self.locale)

    def figure(self, minor: int) -> str:
        """Write an amount as the buyer would type it."""
        return decimal_text(minor, self.currency).replace(".", get_decimal_symbol(_parsed(self.locale)))

    def day(self, when: date, length: str = "long") -> str:
        return _day(when, length, self.locale)

    def method(self, name: str | None) -> str:
        if name in ("card", "sepa_debit", "transfer"):
            return self.text(f"method_{name}")
        return brand_of(name or "") or self.text("method_other")

    def saved(self, token: Any) -> str:
        """Name a saved card or account, such as "Visa ···· 4242"."""
        name = token.brand.capitalize() if token.brand else Markup.escape(self.method(token.method)).striptags()
        return f"{name} ····\N{NO-BREAK SPACE}{token.last_digits}" if token.last_digits else name


@lru_cache(maxsize=512)
def _parsed(locale: str) -> Locale:
    return Locale.parse(locale)


@lru_cache(maxsize=1024)
def _money(minor: int, currency: str, locale: str) -> str:
    return format_money(minor, currency, _parsed(locale))


@lru_cache(maxsize=1024)
def _day(when: date, length: str, locale: str) -> str:
    return format_date(when, length, _parsed(locale))


def render(
    template: str,
    front: Storefront | None,
    voice: Localizer,
    *,
    status: int = 200,
    allow: Mapping[str, Iterable[str]] | None = None,
    **context: Any,
) -> Response:
    sources: dict[str, tuple[str, ...]] = dict(_POLICY)
    for directive, more in [*(allow or {}).items(), ("style-src", [front.style_source] if front else [])]:
        sources[directive] = (*sources.get(directive, ()), *more)
    sources.setdefault("frame-ancestors", ("'none'",))
    if front and voice.locale not in front.footers:
        front.footers[voice.locale] = Markup(_html("footer", front, voice))
    html = _html(template, front, voice, footer=front.footers[voice.locale] if front else "", **context)
    policy = "; ".join(f"{directive} {' '.join(allowed)}" for directive, allowed in sources.items())
    return Response(html, status, {"Content-Security-Policy": policy, "Content-Language": voice.language})


def _html(template: str, front: Storefront | None, voice: Localizer, **context: Any) -> str:
    """Render without Flask's render_template, whose context is the back office's and would look for a user."""
    page = current_app.jinja_env.get_template(f"portal/{template}.html")
    return page.render(front=front, voice=voice, t=voice.text, money=voice.money, **context)
