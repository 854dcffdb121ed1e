"""How small a part a buyer may pay, and reading the amount that they type."""

import re
import unicodedata
from decimal import Decimal

from babel.numbers import get_currency_symbol, get_decimal_symbol

from shared.core.money import exponent, to_decimal
from shared.ledger.entities import BusinessEntity

USUAL_MINIMUM = Decimal(10)

_NO_CENTS = re.compile(r"[.,][-–—=]{1,2}$")  # as in "50,-"
_PLAIN = re.compile(r"([0-9]{0,12})(?:[.,]([0-9]*))?")
_GROUPED = re.compile(r"([1-9][0-9]{0,2}([., '])[0-9]{3}(?:\2[0-9]{3}){0,2})(?:(?!\2)[.,]([0-9]*))?")


def smallest_part(entity: BusinessEntity) -> Decimal | None:
    """Return the smallest part in whole units of any currency, or None if the entity takes no parts."""
    if not entity.part_payments:
        return None
    return USUAL_MINIMUM if entity.part_minimum is None else to_decimal(entity.part_minimum, entity.currency)


def typed_amount(text: str, currency: str, locale: str) -> int | None:
    """Read an amount such as "12,5", "€ 1.234,50" or "50.–" into minor units, or return None if it is not clear.

    A point and a comma are both taken as the decimal sign, because a phone's keypad may have only one of them. The
    locale only decides about three digits after a single sign: "1.250" is 1250 in German, and refused in English.
    """
    figure = _NO_CENTS.sub("", _without_currency(text, currency, locale))
    grouped, places = _GROUPED.fullmatch(figure), exponent(currency)
    if grouped and (grouped[3] or figure.count(grouped[2]) > 1 or grouped[2] != get_decimal_symbol(locale)):
        whole, fraction = grouped[1].replace(grouped[2], ""), grouped[3] or ""
    elif plain := _PLAIN.fullmatch(figure):
        whole, fraction = plain[1], plain[2] or ""
    else:
        return None
    if not whole + fraction or len(fraction) > max(places, 2) or fraction[places:].strip("0"):
        return None
    return int(whole + fraction[:places].ljust(places, "0") or 0)


def _without_currency(text: str, currency: str, locale: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", text[:60]).replace("’", "'").split())
    names = {currency, get_currency_symbol(currency, locale), get_currency_symbol(currency, "en")}
    names |= {"euros", "euro"} if currency == "EUR" else {"Fr."} if currency == "CHF" else set()
    name = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    text = re.sub(rf"(?<=[0-9]) ?(?:{name}) ?(?=[0-9]{{2}}$)", ",", text, flags=re.IGNORECASE)  # "12€50" in French
    return re.sub(rf"^(?:{name}) ?| ?(?:{name})$", "", text, flags=re.IGNORECASE)
