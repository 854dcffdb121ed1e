"""Amounts are put into words by a shortcut, which must agree with Babel."""

import pytest
from babel.numbers import format_currency

from shared.core.money import format_money, to_decimal


@pytest.mark.parametrize("locale", ["en", "en_IN", "de", "de_AT", "de_CH", "fr", "fr_CH", "nl", "it", "es", "pl", "ar"])
def test_an_amount_reads_as_babel_writes_it(locale):
    for currency in ("EUR", "CHF", "JPY", "KWD"):
        for minor in (0, 5, -5, 99_999, 100_000, -123_456_789, 9 * 10**12):
            expected = format_currency(to_decimal(minor, currency), currency, locale=locale)
            assert format_money(minor, currency, locale) == expected
