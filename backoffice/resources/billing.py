"""The billing system's records."""

from marshmallow import Schema, fields
from sqlalchemy.orm import joinedload, selectinload

from backoffice.resources.base import Amount, Resource
from shared.billing.invoices import Invoice
from shared.collection.links import link_url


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
    link = fields.Function(lambda invoice: invoice.link_id and link_url(invoice.link_id, invoice.entity))
    link_problem = fields.String()
    custom_fields = fields.Dict()
    updated_at = fields.DateTime()


INVOICES = Resource(
    "invoices",
    Invoice,
    InvoiceSchema(),
    [joinedload(Invoice.account), joinedload(Invoice.entity), selectinload(Invoice.entries)],
)
