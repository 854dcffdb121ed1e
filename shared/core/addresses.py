"""Checks for the addresses and codes that people type."""

import re
from urllib.parse import urlsplit

from babel import Locale, UnknownLocaleError
from stdnum import bic, iban
from stdnum.eu import at_02

from shared.core.errors import Refusal
from shared.core.i18n import _

_EMAIL = re.compile(r"[^\s@<>,;\"()\\]+@[^\s@<>,;\"()\\]+\.[^\s@<>,;\"()\\.]+")


def checked_email(address: str) -> str:
    address = address.strip()
    if len(address) > 254 or not _EMAIL.fullmatch(address):
        raise Refusal(_("“%(value)s” is not an e-mail address.", value=address))
    return address


def checked_url(address: str) -> str:
    address = address.strip()
    try:
        parts = urlsplit(address)
        valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not address.isprintable():
        raise Refusal(_("“%(value)s” is not a web address that starts with https:// or http://.", value=address))
    return address


def checked_locale(code: str) -> str:
    """Return a locale code in the form "de" or "de_AT", from any usual spelling of it."""
    try:
        return str(Locale.parse(code.strip().replace("-", "_")))
    except (UnknownLocaleError, ValueError):
        raise Refusal(_("“%(value)s” is not a language code such as de or de-AT.", value=code)) from None


def checked_country(code: str) -> str:
    code = code.strip().upper()
    if not code.isalpha() or code not in Locale("en").territories:
        raise Refusal(_("“%(value)s” is not a country code such as DE.", value=code))
    return code


def checked_vat_id(number: str) -> str:
    """Return a VAT id without spaces and punctuation. Its check digits are not tested: not every country has them."""
    compact = re.sub(r"[\s./-]", "", number).upper()
    if not re.fullmatch(r"[A-Z0-9+*&Ñ]{2,30}", compact) or not re.search(r"[0-9]", compact):
        raise Refusal(_("“%(value)s” is not a VAT id such as DE123456789.", value=number))
    return compact


def checked_iban(number: str) -> str:
    compact = "".join(number.split())
    if not compact.isascii() or not iban.is_valid(compact, check_country=False):
        raise Refusal(_("“%(value)s” is not a valid IBAN. Check it for a typing error.", value=number))
    return str(iban.compact(compact))


def checked_bic(code: str) -> str:
    compact = "".join(code.split()).upper()
    # Since ISO 9362:2014 the first four characters may be digits, which the library does not know.
    if not re.fullmatch(r"[A-Z0-9]{4}", compact[:4]) or not bic.is_valid(f"BANK{compact[4:]}"):
        raise Refusal(_("“%(value)s” is not a valid BIC.", value=code))
    return compact


def checked_creditor_id(number: str) -> str:
    compact = "".join(number.split()).upper()
    if not re.fullmatch(r"[A-Z]{2}[0-9]{2}[A-Z0-9]{4,31}", compact) or not at_02.is_valid(compact):
        raise Refusal(_("“%(value)s” is not a valid SEPA creditor identifier.", value=number))
    return compact
