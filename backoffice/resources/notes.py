"""Notes on customers."""

from marshmallow import Schema, fields
from sqlalchemy.orm import joinedload

from backoffice.resources.base import Resource
from shared.billing.notes import Note


class NoteSchema(Schema):
    id = fields.Integer()
    customer_number = fields.String(attribute="account.number")
    invoice = fields.String(attribute="invoice.number")
    text = fields.String()
    created_by = fields.String()
    created_at = fields.DateTime()


NOTES = Resource("notes", Note, NoteSchema(), [joinedload(Note.account), joinedload(Note.invoice)])
