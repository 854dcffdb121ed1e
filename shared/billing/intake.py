"""Taking invoices in, one or a hundred thousand."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from shared.billing.invoices import Invoice, InvoiceStatus
from shared.collection.links import LinkMaker
from shared.core import clock
from shared.core.audit import Action
from shared.core.db import insert_rows, next_ids, transaction
from shared.core.i18n import N_
from shared.ledger.accounts import Account, Customer, PaymentMethod, ensure_accounts
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry
from shared.ledger.opening import NewEntry, open_entries
from shared.providers.configuration import active_providers

RECEIVED = Action("invoice.received", N_("Invoice received"))

NO_PROVIDER = N_("No payment provider is active for this business entity")
OTHER_METHOD = N_("The payment method is not Online Payment")
NOTHING_TO_PAY = N_("There is nothing to pay")


@dataclass(slots=True, kw_only=True)
class NewInvoice:
    number: str
    customer: Customer
    date: dt.date
    due_date: dt.date
    amount: int
    currency: str
    paid_amount: int = 0
    payment_method: PaymentMethod | None = None
    reference: str | None = None
    title: str | None = None
    document_url: str | None = None
    custom_fields: dict[str, Any] | None = None

    @property
    def outstanding(self) -> int:
        return self.amount - self.paid_amount


def add_invoices(entity: BusinessEntity, new_invoices: Sequence[NewInvoice]) -> list[int]:
    """Store and finalise invoices whose numbers are new, with their accounts, entries and links."""
    with transaction():
        accounts = ensure_accounts(new.customer for new in new_invoices)
        links = LinkMaker(entity) if active_providers(entity.id) else None
        ids = list(next_ids(Invoice, len(new_invoices)))
        entry_ids = iter(next_ids(Entry, sum(new.outstanding != 0 for new in new_invoices)))
        entity_id, now = entity.id, clock.now()
        rows, entries = [], []
        for invoice_id, new in zip(ids, new_invoices, strict=True):
            account = accounts[new.customer.number]
            method = new.payment_method or account.payment_method
            problem = _link_problem(new, method, links)
            link_id = None
            if new.outstanding:
                entry = _entry(new, invoice_id, entity_id, account, method)
                entry.id = next(entry_ids)
                link_id = entry.link_id = links.link_id([(entry.id, 0)]) if links and not problem else None
                entries.append(entry)
            rows.append(
                {
                    "id": invoice_id,
                    "entity_id": entity_id,
                    "account_id": account.id,
                    "number": new.number,
                    "status": InvoiceStatus.OPEN if new.outstanding else InvoiceStatus.PAID,
                    "date": new.date,
                    "due_date": new.due_date,
                    "currency": new.currency,
                    "amount": new.amount,
                    "paid_amount": new.paid_amount,
                    "title": new.title,
                    "reference": new.reference,
                    "email": new.customer.email,
                    "document_url": new.document_url,
                    "payment_method": method,
                    "link_id": link_id,
                    "link_problem": problem,
                    "custom_fields": new.custom_fields,
                    "created_at": now,
                    "updated_at": now,
                }
            )
        insert_rows(Invoice, rows)
        RECEIVED.record_ids(Invoice, ids)
        open_entries(entries)
    return ids


def _link_problem(new: NewInvoice, method: PaymentMethod | None, links: LinkMaker | None) -> str | None:
    if new.outstanding <= 0:
        return NOTHING_TO_PAY
    if method not in (None, PaymentMethod.ONLINE):
        return OTHER_METHOD
    return None if links else NO_PROVIDER


def _entry(
    new: NewInvoice, invoice_id: int, entity_id: int, account: Account, method: PaymentMethod | None
) -> NewEntry:
    return NewEntry(
        entity_id=entity_id,
        account_id=account.id,
        amount=new.outstanding,
        currency=new.currency,
        title=new.title or new.number,
        payment_reference=new.reference or new.number,
        partner_number=account.number,
        contact=new.customer.email or account.email,
        invoice_id=invoice_id,
        statement_type="Invoice",
        statement_no=new.number,
        statement_date=new.date,
        due_date=new.due_date,
        document_url=new.document_url,
        payment_method=method,
        provider_id=account.provider_id,
        instrument_id=account.instrument_id,
        bank_account_id=account.bank_account_id,
        custom_fields=new.custom_fields,
    )
