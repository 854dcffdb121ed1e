"""What a mail or a document can say about an entry and an instrument."""

import re

from shared.collection.links import link_url
from shared.core.money import Money
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument
from shared.messaging.mails import Letter, common_values, custom_values
from shared.messaging.placeholders import PaymentUrl, Value


def letter_about(entry: Entry, instrument: Instrument | None = None, **more: Value) -> Letter:
    return Letter(entry.account, entry_values(entry) | instrument_values(instrument) | more, entry.contact)


def entry_values(entry: Entry) -> dict[str, Value]:
    return {
        **custom_values(entry.custom_fields),
        "InvoiceNumber": entry.label,
        "Title": entry.title,
        "Amount": entry.money(entry.unpaid),
        "Date": entry.statement_date,
        "DueDate": entry.due_date,
        "PaymentReference": entry.payment_reference,
        "PaymentPageURL": PaymentUrl(link_url(entry.link_id, entry.entity)) if entry.link_id else None,
        "InstallmentTable": None,
    }


def instrument_values(instrument: Instrument | None) -> dict[str, Value]:
    """Without an instrument, all of them are empty."""
    known = instrument or Instrument()
    return {
        "CMPI_AccountHolder": known.holder,
        "CMPI_BIC": known.bic,
        "CMPI_IBAN": known.iban and " ".join(re.findall(".{1,4}", known.iban)),
        "CMPI_MaskedIBAN": known.iban and f"{known.iban[:4]} ···· {known.iban[-4:]}",
        "CMPI_BankName": known.bank_name,
        "CMPI_MaskedPAN": known.last_digits and f"···· {known.last_digits}",
        "CMPI_Type": known.brand or known.method or known.type,
        "CMPI_DDMandateReference": known.mandate_reference,
        "CMPI_DDMandateGranted": known.mandate_date,
    }


def sample_values(entity: BusinessEntity) -> dict[str, Value]:
    """Every placeholder, for the preview of a template."""
    today, mandate = entity.today, {"mandate_reference": "M-0001", "mandate_date": entity.today}
    bank = {"iban": "DE02120300000000202051", "bic": "BYLADEM1001", "bank_name": "Sample Bank", **mandate}
    instrument = Instrument(holder="Sample Customer", brand="Visa", last_digits="4242", **bank)
    return {
        **common_values(entity, Account(number="C-0001", name="Sample Customer")),
        **instrument_values(instrument),
        **dict.fromkeys(("InvoiceNumber", "Title", "PaymentReference"), "INV-0001"),
        **dict.fromkeys(("Date", "DueDate", "CollectionDate"), today),
        "Amount": Money(11900, entity.currency),
        "PaymentPageURL": PaymentUrl(link_url("sample", entity)),
        "InstallmentTable": None,
    }
