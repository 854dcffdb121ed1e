"""What a mail or a document can say about an entry and an instrument."""

import hashlib
import re
from collections.abc import Sequence
from typing import Any

from shared.collection.customer_links import CustomerLink
from shared.collection.links import link_url
from shared.collection.transfers import Transfer, joint_reference
from shared.core.money import Money
from shared.ledger.accounts import Account
from shared.ledger.banks import bank_name_of
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument
from shared.messaging.mails import CustomerMail, common_values, custom_values
from shared.messaging.placeholders import CustomerUrl, PaymentUrl, Phrases, Value

_NUMBERS_NAMED = 3
_GROUP_OF_FOUR = re.compile(".{1,4}")


def letter_about(
    entry: Entry, instrument: Instrument | None = None, *, payment_id: int | None = None, **more: Value
) -> CustomerMail:
    """Build a mail about an entry. `payment_id` is the debit that the mail announces, if any."""
    values = entry_values(entry) | instrument_values(instrument) | more
    return CustomerMail(entry.account, values, entry.contact, entry.id, payment_id)


def demand_of(entries: Sequence[Entry]) -> dict[str, Any]:
    """Return what a mail asks the customer to pay, as it is stored with the mail: each entry's id and unpaid amount."""
    ordered = sorted(entries, key=lambda entry: entry.id)
    today = ordered[0].entity.today if ordered else None
    dates = [(e.due_date, e.due_date and today and e.due_date < today, e.expected_amount) for e in ordered]
    # The digest shows whether anything else that the mail says has changed since it was written.
    digest = hashlib.sha256(repr((dates, transfer_for(ordered))).encode()).hexdigest()[:16]
    return {"entries": [[entry.id, entry.unpaid] for entry in ordered], "digest": digest}


def transfer_for(entries: Sequence[Entry]) -> Transfer | None:
    """The bank transfer that pays these entries of one customer, as the payment page offers it, if there is one."""
    if len({entry.currency for entry in entries}) != 1:
        return None
    first, requested = entries[0], {entry.bank_account_id for entry in entries}
    usable = (own for own in first.entity.bank_accounts if own.active and own.currency == first.currency)
    payee = max(usable, key=lambda own: (requested == {own.id}, own.preferred), default=None)
    if payee is None:
        return None
    reference = joint_reference((entry.payment_reference or entry.label for entry in entries), first.account.number)
    amount = sum(entry.unpaid for entry in entries)
    return Transfer(first.entity.company, payee.iban, payee.bic, amount, first.currency, reference)


def bank_details(transfer: Transfer | None) -> Value:
    """The value of [BankDetails]."""
    if transfer is None:
        return None
    lines = ["transfer", "payee", "iban", *(["bic"] if transfer.bic else []), "reference"]
    payee = {"Company": " ".join(transfer.recipient.split()), "IBAN": transfer.spaced_iban, "BIC": transfer.bic}
    return Phrases(lines, payee | {"Reference": transfer.reference}, "\n")


def numbers_of(entries: Sequence[Entry]) -> str:
    """Name the first three invoices of these entries, and count the others."""
    numbers = list(dict.fromkeys(entry.label for entry in entries))
    more = f" (+{len(numbers) - _NUMBERS_NAMED})" if len(numbers) > _NUMBERS_NAMED else ""
    return ", ".join(numbers[:_NUMBERS_NAMED]) + more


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
        "InvoiceSummary": None,
        "CashDiscount": None,
        "BankDetails": None,
    }


def instrument_values(instrument: Instrument | None) -> dict[str, Value]:
    """Return the values of the placeholders that describe an instrument. Without an instrument, all are empty."""
    known = instrument or Instrument()
    return {
        "CMPI_AccountHolder": known.holder,
        "CMPI_BIC": known.bic,
        "CMPI_IBAN": known.iban and " ".join(_GROUP_OF_FOUR.findall(known.iban)),
        "CMPI_MaskedIBAN": known.iban and f"{known.iban[:4]} ···· {known.iban[-4:]}",
        "CMPI_BankName": known.bank_name or bank_name_of(known.iban),
        "CMPI_MaskedPAN": known.last_digits and f"···· {known.last_digits}",
        "CMPI_Type": known.brand or known.method or known.type,
        "CMPI_DDMandateReference": known.mandate_reference,
        "CMPI_DDMandateGranted": known.mandate_date,
    }


def sample_values(entity: BusinessEntity) -> dict[str, Value]:
    """Return a sample value for every placeholder, for the preview of a template."""
    today, mandate = entity.today, {"mandate_reference": "M-0001", "mandate_date": entity.today}
    bank = {"iban": "DE02120300000000202051", "bic": "BYLADEM1001", "bank_name": "Sample Bank", **mandate}
    instrument = Instrument(holder="Sample Customer", brand="Visa", last_digits="4242", **bank)
    amount, payee = Money(11900, entity.currency), entity.preferred_bank_account(entity.currency)
    transfer = Transfer(entity.company, payee.iban, payee.bic, *amount, "INV-0001") if payee else None
    return {
        **common_values(entity, Account(number="C-0001", name="Sample Customer")),
        **instrument_values(instrument),
        **dict.fromkeys(("InvoiceNumber", "Title", "PaymentReference"), "INV-0001"),
        **dict.fromkeys(("Date", "DueDate", "CollectionDate", "ExpiryDate"), today),
        "Amount": amount,
        "InvoiceSummary": Phrases(["due"], {"InvoiceNumber": "INV-0001", "Amount": amount, "DueDate": today}),
        "StatementSummary": Phrases(["balance_owed"], {"Amount": amount}),
        "BankDetails": bank_details(transfer),
        "PaymentPageURL": PaymentUrl(link_url("sample", entity)),
        "CustomerPageURL": CustomerUrl(CustomerLink("sample", Account(), entity, today).url),
        "Answer": "…",
        "CashDiscount": None,
        "ReplacedMandate": None,
        "InstallmentTable": None,
        "InvoiceTable": [["INV-0001", today, amount]],
    }
