"""Whose invoice an e-invoice is. Only one that we issued may be collected."""

import re
from collections.abc import Sequence

from shared.billing.einvoices.documents import Document, Party
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.ledger.entities import BusinessEntity
from shared.tables.layout import folded


def check_seller(document: Document, entity: BusinessEntity, entities: Sequence[BusinessEntity]) -> str | None:
    """Refuse a purchase, and an invoice of another of our entities. Return a warning if the seller is unknown."""
    seller = document.seller.name or "?"
    if document.is_purchase:
        raise Refusal(_("This document declares tax on a purchase or on own use. It asks no customer for money."))
    if _is(document.seller, entity):
        return None
    if (other := next((other for other in entities if _is(document.seller, other)), None)) and not _is(
        document.buyer, entity
    ):
        raise Refusal(
            _("This invoice was issued by %(company)s. Import it for that business entity.", company=other.company)
        )
    # A buyer with one of our names counts as ours: a purchase mistaken for a sale would make us our own debtor.
    if buyer := next(
        (ours for ours in entities if _is(document.buyer, ours) or _same_name(document.buyer, ours)), None
    ):
        message = _(
            "This is a purchase invoice from %(seller)s to %(company)s. Only your own invoices can be imported."
        )
        raise Refusal(message % {"seller": seller, "company": buyer.company})
    if pays_into_own_account(document, entity):
        return None
    message = _(
        "The seller is “%(seller)s”, not %(company)s. If that is your company, enter its VAT id in the settings."
    )
    return message % {"seller": seller, "company": entity.company}


def has_other_payee(document: Document, entity: BusinessEntity) -> bool:
    """Say whether the buyer is told to pay a third party, such as a factor."""
    payee = document.payee
    if not payee or not payee.name or folded(payee.name) == folded(document.seller.name or ""):
        return False
    return not _is(payee, entity) and not pays_into_own_account(document, entity)


def pays_into_own_account(document: Document, entity: BusinessEntity) -> bool:
    return bool(set(map(folded, document.payee_ibans)) & {folded(account.iban) for account in entity.bank_accounts})


def _is(party: Party, entity: BusinessEntity) -> bool:
    if party.vat_id and entity.vat_id:
        return _vat_digits(party.vat_id) == _vat_digits(entity.vat_id)
    return _same_name(party, entity)


def _same_name(party: Party, entity: BusinessEntity) -> bool:
    return bool(party.name) and folded(party.name or "") == folded(entity.company)


def _vat_digits(vat_id: str) -> str:
    """Drop the country's prefix and suffixes such as "MWST", which not everyone writes."""
    return re.sub(r"^[a-z]+|[a-z]+$", "", folded(vat_id))
