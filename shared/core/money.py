"""Amounts are integers of minor units. This module converts them to and from text."""

import re
from decimal import Decimal, InvalidOperation
from functools import cache
from typing import NamedTuple

from babel import Locale
from babel.numbers import NumberPattern, format_currency, list_currencies, parse_pattern

from shared.core.errors import Refusal
from shared.core.i18n import _, current_locale

# ISO 4217 exponents other than 2. Babel's table follows cash custom instead, and differs for a dozen currencies.
_EXPONENTS = {
    **dict.fromkeys(("BIF", "CLP", "DJF", "GNF", "ISK", "JPY", "KMF", "KRW", "PYG"), 0),
    **dict.fromkeys(("RWF", "UGX", "UYI", "VND", "VUV", "XAF", "XOF", "XPF"), 0),
    **dict.fromkeys(("BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"), 3),
    **dict.fromkeys(("CLF", "UYW"), 4),
}
# Small enough that a million of the largest amounts still add up within 64 bits.
MAX_MINOR = 9 * 10**12


class Money(NamedTuple):
    minor: int
    currency: str

    def __str__(self) -> str:
        return f"{decimal_text(self.minor, self.currency)} {self.currency}"


def exponent(currency: str) -> int:
    return _EXPONENTS.get(currency, 2)


@cache
def _currencies() -> frozenset[str]:
    return frozenset(list_currencies() - {"XXX", "XTS"})


def is_currency(code: str) -> bool:
    return code in _currencies()


def checked_currency(code: str) -> str:
    code = code.strip().upper()
    if not is_currency(code):
        raise Refusal(_("“%(code)s” is not a currency code such as EUR.", code=code))
    return code


def to_minor(amount: Decimal | str, currency: str) -> int:
    """Convert without rounding: an amount finer than the currency is refused."""
    try:
        value = Decimal(amount)
    except InvalidOperation:
        value = Decimal("NaN")
    if not value.is_finite():
        raise Refusal(_("“%(amount)s” is not an amount such as 1234.50.", amount=amount))
    places = exponent(currency)
    if value.copy_abs() > Decimal(MAX_MINOR).scaleb(-places):
        raise Refusal(_("The amount %(amount)s is too large.", amount=amount))
    minor = int(value.scaleb(places))
    if Decimal(minor).scaleb(-places) != value:
        raise Refusal(_("%(amount)s has more decimal places than %(currency)s.", amount=amount, currency=currency))
    return minor


def to_decimal(minor: int, currency: str) -> Decimal:
    return Decimal(minor).scaleb(-exponent(currency))


def decimal_text(minor: int, currency: str) -> str:
    """Write an amount for files and the API, such as "-100.00"."""
    return f"{to_decimal(minor, currency):f}"


def format_money(minor: int, currency: str, locale: Locale | str | None = None) -> str:
    """Write an amount for people, such as "1.234,50 €"."""
    locale = locale or current_locale()
    if (shape := _shape(currency, locale, minor < 0)) is None:
        return _by_babel(minor, currency, locale)
    before, group, point, after = shape
    whole, part = divmod(abs(minor), 10 ** (places := exponent(currency)))
    return before + f"{whole:,}".replace(",", group) + (f"{point}{part:0{places}}" if places else "") + after


@cache
def _shape(currency: str, locale: Locale | str, negative: bool) -> tuple[str, ...] | None:
    """The prefix, suffix and separators that Babel uses for a currency in a locale. Asking Babel each time is slow."""
    sample = _by_babel((-1234567 if negative else 1234567) * 10 ** exponent(currency), currency, locale)
    found = re.fullmatch(r"(\D*)1(\D+)234\2(?:567)(?:(\D)0+)?(\D*)", sample)
    return found.groups("") if found else None


def _by_babel(minor: int, currency: str, locale: Locale | str) -> str:
    locale = Locale.parse(locale)
    pattern = _pattern(locale.currency_formats["standard"].pattern, exponent(currency))
    return format_currency(to_decimal(minor, currency), currency, pattern, locale, currency_digits=False)


@cache
def _pattern(standard: str, places: int) -> NumberPattern:
    return parse_pattern(standard.replace(".00", "." + "0" * places if places else ""))
