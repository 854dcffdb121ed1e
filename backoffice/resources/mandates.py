"""Requests for mandates, in the API and in exports."""

from marshmallow import Schema, fields
from sqlalchemy.orm import joinedload

from backoffice.resources.base import Resource
from shared.selfservice.mandate_records import MandateRequest


class MandateRequestSchema(Schema):
    id = fields.Integer()
    entity = fields.String(attribute="entity.slug")
    customer_number = fields.String(attribute="account.number")
    customer_name = fields.String(attribute="account.name")
    mandate_reference = fields.String(attribute="reference")
    scheme = fields.String()
    status = fields.String()
    doubts = fields.Function(
        lambda request: " ".join(request.doubts or ()) or None,
        metadata={"type": "string", "description": "Codes, with spaces between them: why a person must check it."},
    )
    instrument_id = fields.Integer(metadata={"description": "The mandate, once it is in use."})
    requested_at = fields.DateTime(metadata={"description": "Empty if the customer began by themselves."})
    signed_at = fields.DateTime()
    created_at = fields.DateTime()
    updated_at = fields.DateTime()


MANDATE_REQUESTS = Resource(
    "mandate-requests",
    MandateRequest,
    MandateRequestSchema(),
    [joinedload(MandateRequest.account), joinedload(MandateRequest.entity)],
)
