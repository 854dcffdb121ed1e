"""The fields of an invoice list. Their headings are in headings.toml."""

import re
from typing import Any

from shared.billing.lists.words import headings_of, meaning_of
from shared.core.addresses import checked_email, checked_locale, checked_url
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.money import checked_currency
from shared.tables.layout import Field, Kind, folded

_LANGUAGE_NAMES = {
    "en": "english englisch anglais engels inglese ingles",
    "de": "german deutsch allemand duits tedesco aleman",
    "fr": "french franzoesisch francais frans francese frances",
    "nl": "dutch niederlaendisch neerlandais nederlands olandese neerlandes",
    "it": "italian italienisch italien italiaans italiano",
    "es": "spanish spanisch espagnol spaans spagnolo espanol",
}
_LANGUAGES = {name: code for code, names in _LANGUAGE_NAMES.items() for name in names.split()}


def _currency(text: str) -> str:
    return {"€": "EUR", "euro": "EUR", "£": "GBP"}.get(text.casefold()) or checked_currency(text)


def _first_email(text: str) -> str:
    first, *others = re.split(r"\s*[,;]\s*", text)
    return checked_email(first if others and all("@" in other for other in others) else text)


def _locale(text: str) -> str:
    return _LANGUAGES.get(folded(text)) or checked_locale(text)


def _side(text: str) -> str:
    if (side := meaning_of("side", text)) is None:
        raise Refusal(_("“%(value)s” is neither a debit mark (D, S) nor a credit mark (C, H).", value=text))
    return side


def _field(name: str, label: str, kind: Kind = Kind.TEXT, **more: Any) -> Field:
    return Field(name, label, ", ".join(headings_of(name)), kind, **more)


# Others can stand in for a required field: a customer number for the name, or an open amount for the amount.
FIELDS = (
    _field("number", N_("Invoice number"), required=True),
    _field("customer_number", N_("Customer number")),
    _field("customer_name", N_("Customer name"), required=True),
    _field("date", N_("Date"), Kind.DATE, required=True),
    _field("due_date", N_("Due date"), Kind.DATE),
    _field("amount", N_("Amount"), Kind.AMOUNT, required=True),
    _field("open_amount", N_("Open amount"), Kind.AMOUNT),
    _field("paid_amount", N_("Paid already"), Kind.AMOUNT),
    _field("status", N_("Status")),
    _field("type", N_("Kind of document")),
    _field("currency", N_("Currency"), check=_currency),
    _field("email", N_("E-mail"), check=_first_email),
    _field("locale", N_("Language"), check=_locale),
    _field("payment_method", N_("Payment method")),
    _field("reference", N_("Payment reference")),
    _field("title", N_("Title"), longest=1000),
    _field("document_url", N_("Document address"), check=checked_url, longest=2000),
    _field("street", N_("Street"), longest=1000),
    _field("postal_code", N_("Postal code")),
    _field("city", N_("City")),
    _field("country", N_("Country")),
    _field("vat_id", N_("VAT id")),
    _field("debtor_number", N_("Debtor number")),
    _field("first_name", N_("First name")),
    _field("last_name", N_("Last name")),
    _field("tax_rate", N_("Tax rate")),
    _field("net_amount", N_("Net amount"), Kind.AMOUNT),
    _field("tax_amount", N_("Tax amount"), Kind.AMOUNT),
    _field("discount_percent", N_("Cash discount in percent")),
    _field("discount_days", N_("Days for the cash discount")),
    _field("payment_days", N_("Days to pay"), longest=2000),
    _field("line_amount", N_("Amount of one line"), Kind.AMOUNT),
    _field("debit_amount", N_("Debit amount"), Kind.AMOUNT),
    _field("credit_amount", N_("Credit amount"), Kind.AMOUNT),
    _field("debit_credit", N_("Debit or credit mark"), check=_side),
    _field("credited_amount", N_("Credited already"), Kind.AMOUNT),
    _field("series", N_("Number series")),
    _field("payment_status", N_("Payment status")),
    _field("payment_date", N_("Date of payment")),
    _field("paid_mark", N_("Marked as paid")),
    _field("canceled_mark", N_("Marked as canceled")),
    _field("draft_mark", N_("Marked as draft")),
)
