"""The billing system's records."""

from typing import Any

from marshmallow import Schema, fields
from sqlalchemy.orm import joinedload, selectinload

from backoffice.resources.base import Amount, Resource
from backoffice.resources.holds import distinct_holds
from shared.billing.balances import Balance, BalanceType
from shared.billing.invoices import Invoice
from shared.collection.links import link_url
from shared.core.money import decimal_text
from shared.ledger.entries import Entry
from shared.ledger.payments import EntryItem


def _link(record: Invoice | Entry) -> str | None:
    return record.link_id and link_url(record.link_id, record.entity)


def _holds(invoice: Invoice) -> list[dict[str, Any]]:
    return distinct_holds(hold for entry in invoice.entries for hold in entry.holds)


def _with_amounts(stored: list[Any] | None, currency: str, *names: str) -> list[dict[str, Any]]:
    return [
        part | {name: decimal_text(part[name], currency) for name in names if part[name] is not None}
        for part in stored or ()
    ]


class InstallmentSchema(Schema):
    entry_id = fields.Integer(attribute="id")
    amount = Amount(attribute="open_amount")
    due_date = fields.Date()
    status = fields.String()
    link = fields.Function(_link, allow_none=True, metadata={"type": "string"})


class InvoiceSchema(Schema):
    id = fields.Integer()
    entity = fields.String(attribute="entity.slug")
    number = fields.String()
    customer_number = fields.String(attribute="account.number")
    customer_name = fields.String(attribute="account.name")
    date = fields.Date()
    due_date = fields.Date()
    amount = Amount()
    currency = fields.String()
    status = fields.String()
    paid_amount = Amount()
    outstanding_amount = Amount(attribute="outstanding")
    email = fields.String()
    payment_method = fields.String()
    reference = fields.String()
    title = fields.String()
    document_url = fields.String()
    has_pdf = fields.Function(lambda invoice: invoice.document_file_id is not None, metadata={"type": "boolean"})
    credited_invoice = fields.String(attribute="credited_invoice.number")
    entry_assignment_key = fields.String()
    payment_assignment_key = fields.String()
    entry_ids = fields.Function(lambda invoice: [entry.id for entry in invoice.entries], metadata={"type": "array"})
    installments = fields.List(fields.Nested(InstallmentSchema))
    link = fields.Function(_link, metadata={"type": "string"})
    link_problem = fields.String()
    debtor_number = fields.String()
    taxes = fields.Function(lambda i: _with_amounts(i.tax_lines, i.currency, "net", "tax"), metadata={"type": "array"})
    discounts = fields.Function(
        lambda i: _with_amounts(i.discount_terms, i.currency, "base"), metadata={"type": "array"}
    )
    proposed_mandate = fields.Dict()
    change_pending = fields.Function(lambda invoice: invoice.pending_change is not None, metadata={"type": "boolean"})
    custom_fields = fields.Dict()
    updated_at = fields.DateTime()
    holds = fields.Function(_holds, metadata={"type": "array", "description": "Its own, not those of its customer."})


INVOICES = Resource(
    "invoices",
    Invoice,
    InvoiceSchema(),
    [joinedload(Invoice.account), joinedload(Invoice.entity), selectinload(Invoice.entries).selectinload(Entry.holds)],
)


def _settled_credit(balance: Balance) -> str | None:
    return balance.item.entry.label if balance.item and balance.type is BalanceType.REFUND else None


class BalanceSchema(Schema):
    id = fields.Integer()
    type = fields.String()
    amount = Amount()
    currency = fields.String()
    invoice = fields.String(attribute="invoice.number")
    customer_number = fields.String(attribute="account.number")
    locked = fields.Boolean()
    lock_reason = fields.String()
    draft = fields.Boolean()
    date = fields.Date()
    origin = fields.String()
    entity = fields.String(attribute="entity.slug")
    payment_id = fields.Integer()
    entry_item_id = fields.Integer()
    refund_id = fields.Integer()
    split_from_id = fields.Integer()
    settled_credit = fields.Function(_settled_credit, metadata={"type": "string"})
    updated_at = fields.DateTime()


BALANCES = Resource(
    "balances",
    Balance,
    BalanceSchema(),
    [
        joinedload(Balance.account),
        joinedload(Balance.entity),
        joinedload(Balance.invoice),
        joinedload(Balance.item).joinedload(EntryItem.entry),
    ],
)
