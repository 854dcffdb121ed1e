"""What billing tells collection: whose money an unapplied change would free, and which lost money was reported."""

from typing import Any

from sqlalchemy import Select, and_, func, or_, select

from shared.billing.invoices import Invoice, InvoiceStatus, locked_invoices
from shared.billing.reported_money import REPLACED, SUPERSEDED, is_unconfirmed_report, take_back_reported
from shared.core.db import db
from shared.ledger.accounts import Account
from shared.ledger.books import Books
from shared.ledger.entries import Entry
from shared.ledger.lifecycle import undo_collection
from shared.ledger.payments import Channel, Payment, PaymentStatus


class BillingFacts:
    """Implements `shared.collection.billing_facts.Billing`."""

    def customers_with_money_to_free(self) -> Select[Any]:
        of_invoice = select(func.sum(Entry.assigned_amount + Entry.expected_amount))
        money = of_invoice.where(Entry.invoice_id == Invoice.id).correlate(Invoice).scalar_subquery()
        is_canceled = Invoice.pending_change["statement", "canceled"].as_boolean()
        # A whole number from JSON would have only 32 bits on PostgreSQL.
        new_amount = Invoice.pending_change["statement", "amount"].as_float()
        frees_money = and_(money > 0, or_(is_canceled, money > new_amount - Invoice.paid_amount))
        return select(Invoice.account_id).where(Invoice.pending_change.is_not(None), frees_money)

    def reported_invoices(self) -> Select[int, int, int, str, str]:
        reported = select(Payment.account_id).filter_by(channel=Channel.REPORTED, bank_account_id=None)
        first = select(func.min(Entry.first_customer_number)).where(Entry.invoice_id == Invoice.id).scalar_subquery()
        return (
            select(
                Invoice.id, Invoice.account_id, Invoice.entity_id, func.coalesce(first, Account.number), Invoice.number
            )
            .join(Account, Account.id == Invoice.account_id)
            .where(or_(Invoice.paid_amount > 0, Invoice.account_id.in_(reported)))
        )

    def take_back_report(self, books: Books, invoice_id: int, size: int, currency: str) -> list[Entry]:
        (invoice,) = locked_invoices(books, [invoice_id])
        # As far as the invoice is unpaid, the list may well have reported other money.
        excess = size - sum(entry.unpaid for entry in invoice.entries)
        if excess <= 0 or invoice.currency != currency:
            return []
        alike = select(Payment.id).filter_by(account_id=invoice.account_id, description=invoice.number)
        alike = alike.filter_by(initial_amount=-size, channel=Channel.REPORTED)
        # The invoice may have been lowered or canceled since, so that the reported money lies on the account.
        if report := next(filter(is_unconfirmed_report, books.payments(db.session.scalars(alike))), None):
            paid = [item.entry for item in report.items if item.assigned_amount]
            undo_collection(books, report, PaymentStatus.CANCELED, REPLACED, SUPERSEDED)
            return paid
        is_canceled = invoice.status is InvoiceStatus.CANCELED
        return [] if is_canceled else list(take_back_reported(books, invoice, excess, REPLACED))
