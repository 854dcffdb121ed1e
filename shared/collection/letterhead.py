"""A business entity as the sender of a PDF document, and a customer as its recipient."""

from stdnum import iban

from shared.collection.branding import branding_of, palette
from shared.core.db import get
from shared.core.files import StoredFile
from shared.documents.content import Address, Sender
from shared.documents.swiss_code import is_qr_iban
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity
from shared.messaging.logos import logo_for_mail


def sender_of(entity: BusinessEntity, currency: str | None = None) -> Sender:
    """The entity's letterhead. Its footer names the bank account for `currency`, or for the entity's own."""
    branding = branding_of(entity.id)
    file = get(StoredFile, branding.logo_file_id) if branding.logo_file_id else None
    logo = logo_for_mail(file.content, file.content_type) if file else None
    address = Address(entity.company, entity.street, entity.postal_code, entity.city, entity.country)
    footer = [address.lines(entity.country), [text for text in (entity.email, entity.vat_id) if text]]
    bank = entity.preferred_bank_account(currency or entity.currency)
    if bank and not is_qr_iban(bank.iban):
        lines = (bank.bank_name, f"IBAN {iban.format(bank.iban)}", bank.bic and f"BIC {bank.bic}")
        footer.append([line for line in lines if line])
    return Sender(address, palette(branding.colour).ink, logo.png if logo else None, footer)


def postal_address_of(account: Account) -> Address:
    return Address(account.name, account.street, account.postal_code, account.city, account.country)
