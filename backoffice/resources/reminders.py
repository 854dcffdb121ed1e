"""Reminders and promises to pay, in the API, in exports and in webhooks."""

from marshmallow import Schema, fields
from sqlalchemy.orm import joinedload, selectinload

from backoffice.resources.base import Amount, Numbers, Resource
from shared.dunning.promises import Promise
from shared.dunning.records import Reminder
from shared.ledger.entries import Entry


class ReminderSchema(Schema):
    id = fields.Integer()
    entity = fields.String(attribute="entity.slug")
    customer_number = fields.String(attribute="account.number")
    customer_name = fields.String(attribute="account.name")
    level = fields.Integer(metadata={"description": "The step of its most advanced invoice, from 1."})
    status = fields.String(metadata={"description": "`Draft` until it has left, then `Sent`; or `Canceled`."})
    stage = fields.String(
        metadata={"description": "Of a draft: `To review`, `In the outbox`, `To print` or `To call`."}
    )
    way = fields.String(metadata={"description": "`E-mail`, `Letter` or `Call`."})
    invoices = Numbers(attribute="invoice_numbers")
    currency = fields.String()
    amount = Amount(metadata={"description": "With fees and interest once it has left."})
    date = fields.Date()
    deadline = fields.Date()
    recipient = fields.String()
    subject = fields.String()
    message = fields.String(metadata={"description": "Why it was canceled, or does not go by itself."})
    sent_at = fields.DateTime()
    created_at = fields.DateTime()
    updated_at = fields.DateTime()


class PromiseSchema(Schema):
    id = fields.Integer()
    customer_number = fields.String(attribute="entry.account.number")
    entry_id = fields.Integer()
    invoice = fields.String(attribute="entry.statement_no")
    day = fields.Date()
    currency = fields.String(attribute="entry.currency")
    amount = Amount("entry.currency")
    status = fields.String(metadata={"description": "`Open`, `Kept`, `Broken` or `Withdrawn`."})
    by_customer = fields.Boolean()
    note = fields.String()
    created_at = fields.DateTime()


REMINDERS = Resource(
    "reminders",
    Reminder,
    ReminderSchema(),
    [joinedload(Reminder.account), joinedload(Reminder.entity), selectinload(Reminder.lines)],
)
PROMISES = Resource("promises", Promise, PromiseSchema(), [joinedload(Promise.entry).joinedload(Entry.account)])
