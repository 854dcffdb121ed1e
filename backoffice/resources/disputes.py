"""Disputes and inquiries, in the API and in exports."""

from marshmallow import Schema, fields
from sqlalchemy.orm import joinedload

from backoffice.resources.base import Amount, Resource
from shared.collection.disputes import Dispute
from shared.ledger.payments import Payment


class DisputeSchema(Schema):
    id = fields.Integer()
    payment_id = fields.Integer()
    customer_number = fields.String(attribute="payment.account.number")
    provider_dispute_id = fields.String(attribute="external_id")
    kind = fields.String()
    status = fields.String()
    currency = fields.String()
    amount = Amount()
    reason_code = fields.String()
    reason = fields.String()
    respond_by = fields.DateTime()
    created_at = fields.DateTime()
    updated_at = fields.DateTime()


DISPUTES = Resource("disputes", Dispute, DisputeSchema(), [joinedload(Dispute.payment).joinedload(Payment.account)])
