"""An e-invoice in the terms that all formats share. Amounts have the sign that the file gives them."""

import datetime as dt
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from shared.billing.terms import ProposedMandate

# The codes of UNTDID 1001 that EN 16931 counts as credit notes.
CREDIT_TYPES = frozenset(("81", "83", "261", "262", "296", "308", "381", "396", "420", "458", "502", "503", "532"))
CORRECTED_INVOICE = "384"
PRO_FORMA = "325"
DIRECT_DEBIT_MEANS = frozenset(("49", "59"))


@dataclass(kw_only=True)
class Party:
    name: str | None
    number: str | None = None  # the number that the seller gave the buyer
    vat_id: str | None = None
    email: str | None = None
    street: str | None = None
    postal_code: str | None = None
    city: str | None = None
    country: str | None = None
    is_business: bool | None = None


class Tax(NamedTuple):
    rate: Decimal | None
    net: Decimal | None
    tax: Decimal | None
    category: str | None


class Term(NamedTuple):
    """One term of payment: a due date, an installment, or a cash discount."""

    text: str = ""
    due_date: dt.date | None = None
    amount: Decimal | None = None
    discount_percent: Decimal | None = None
    discount_days: int | None = None
    discount_base: Decimal | None = None


class Attachment(NamedTuple):
    description: str  # all that the file says about it, including its name
    content: bytes


@dataclass(kw_only=True)
class Document:
    number: str | None
    date: dt.date | None
    currency: str | None
    seller: Party
    buyer: Party
    total: Decimal | None
    payable: Decimal | None
    type_code: str | None = None
    is_credit: bool = False
    is_purchase: bool = False  # its type says that the buyer wrote it for their own books
    due_date: dt.date | None = None
    terms: list[Term] = field(default_factory=list)
    taxes: list[Tax] = field(default_factory=list)
    reference: str | None = None
    note: str | None = None
    service_start: dt.date | None = None
    service_end: dt.date | None = None
    preceding_number: str | None = None
    payee: Party | None = None
    payee_ibans: list[str] = field(default_factory=list)
    by_direct_debit: bool = False
    mandate: ProposedMandate | None = None
    attachments: list[Attachment] = field(default_factory=list)


def joined(*parts: str | None, by: str = " ") -> str | None:
    return by.join(filter(None, parts)) or None


def payable_of(
    stated: Decimal | None, total: Decimal | None, prepaid: Decimal | None, rounding: Decimal | None
) -> Decimal | None:
    """Return the amount due: the stated one if there is one, or else the total less prepayments, with rounding."""
    return stated if stated is not None or total is None else total - (prepaid or 0) + (rounding or 0)
