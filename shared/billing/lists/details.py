"""The facts in a list that do not change what is owed. A bad cell among them is skipped with a warning."""

import re
from collections import defaultdict
from collections.abc import Callable
from decimal import Decimal
from functools import cache, lru_cache
from operator import itemgetter
from typing import Any

from babel import Locale

from shared.billing.lists.words import meaning_of
from shared.billing.terms import DiscountTier
from shared.core.addresses import checked_country, checked_vat_id
from shared.core.errors import Refusal
from shared.core.i18n import PORTAL_LANGUAGES
from shared.ledger.accounts import Customer, PaymentMethod
from shared.tables.layout import folded

_METHODS = {"sepa": PaymentMethod.SEPA, "online": PaymentMethod.ONLINE, "transfer": PaymentMethod.BANK_TRANSFER}
_COUNTRY_SHORTHANDS = {"d": "DE", "deu": "DE", "a": "AT", "aut": "AT", "che": "CH", "f": "FR", "fra": "FR", "i": "IT"}
_COUNTRY_SHORTHANDS |= {"ita": "IT", "esp": "ES", "nld": "NL", "bel": "BE", "uk": "GB", "gbr": "GB", "usa": "US"}
_CUSTOMER_CELLS = itemgetter(
    *("customer_number", "customer_name", "first_name", "last_name", "email", "locale"),
    *("street", "postal_code", "city", "country", "vat_id", "debtor_number"),
)


class Details:
    def __init__(self) -> None:
        self.passed_over: dict[str, dict[str, None]] = defaultdict(dict)  # by field: the texts that were not understood
        self._customers: dict[tuple[Any, ...], Customer | None] = {}

    def customer(self, values: dict[str, Any]) -> Customer | None:
        """Return the row's customer, or None if it names none."""
        cells = _CUSTOMER_CELLS(values)
        if cells not in self._customers:
            self._customers[cells] = self._new_customer(*cells)
        return self._customers[cells]

    def _new_customer(self, *cells: Any) -> Customer | None:
        number, name, first_name, last_name, email, locale, street, postal_code, city, country, vat_id, debtor = cells
        # Without a number, the surname alone would make one customer of all who share it.
        if not name or (first_name and not last_name and not number and first_name not in name):
            name = " ".join(filter(None, (first_name, last_name or name)))
        if not name and not number:
            return None
        country = country and self._checked("country", country, _country)
        vat_id = vat_id and self._checked("vat_id", vat_id, checked_vat_id)
        # Consumers' tax numbers stand in the same column, so only a country's prefix proves a business.
        is_business = True if vat_id and vat_id[:2].isalpha() else None
        return Customer(
            number or "", name or number, email, locale, street, postal_code, city, country, vat_id, is_business, debtor
        )

    def _checked(self, field: str, text: str, check: Callable[[str], str]) -> str | None:
        try:
            return check(text)
        except Refusal:
            self.passed_over[field][text] = None
            return None

    def method(self, text: str) -> PaymentMethod:
        """Return the payment method that a cell names.

        Cash and unknown methods count as a transfer, so nothing is charged.
        """
        if (meaning := meaning_of("method", text)) is None:
            self.passed_over["payment_method"][text] = None
        return _METHODS[meaning or "transfer"]

    def discounts(self, values: dict[str, Any]) -> tuple[DiscountTier, ...]:
        percent, days = percent_in(values["discount_percent"]), days_in(values["discount_days"])
        # Under a plain "Skonto", a large figure is the discount's amount and not its percentage.
        if percent and days is not None and (percent <= 10 or "%" in values["discount_percent"]):
            return (DiscountTier(percent, days),)
        if percent != 0:
            self.passed_over["discount_percent"][values["discount_percent"]] = None
        return ()


@lru_cache(maxsize=256)
def percent_in(text: str | None) -> Decimal | None:
    """Read "19", "19,0 %" or a spreadsheet's 0.19 as 19. No rate or discount is below one half percent."""
    found = re.fullmatch(r"(\d{1,2}(?:[.,]\d{1,6})?) ?(%?)", text or "")
    if not found:
        return None
    value = Decimal(found[1].replace(",", "."))
    return value * 100 if value < Decimal("0.5") and not found[2] else value


@lru_cache(maxsize=256)
def days_in(text: str | None) -> int | None:
    """Read "30", "Net 30" or "30 Tage netto". Terms such as "30 days end of month" give None."""
    pattern = r"(?:net\w* ?)?(\d{1,3}) ?(?:days?|tagen?|jours?|dagen|giorni|gg|d[ií]as)?(?: net\w*)?"
    if found := re.fullmatch(pattern, text or "", re.IGNORECASE):
        return int(found[1])
    return 0 if folded(text or "") in ("dueonreceipt", "immediatepayment", "sofort", "areception") else None


@cache
def _countries() -> dict[str, str]:
    names = (Locale(language).territories.items() for language in PORTAL_LANGUAGES)
    return {folded(name): code for pairs in names for code, name in pairs if code.isalpha()} | _COUNTRY_SHORTHANDS


def _country(text: str) -> str:
    return _countries().get(folded(text)) or checked_country(text)
