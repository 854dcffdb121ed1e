"""Instruments and SEPA orders."""

from marshmallow import Schema, fields
from sqlalchemy.orm import joinedload

from backoffice.resources.base import Amount, Resource
from shared.banking.sepa.orders import Order
from shared.ledger.instruments import Instrument


class InstrumentSchema(Schema):
    """An instrument. The provider's token is left out, since only Tallyport needs it."""

    id = fields.Integer()
    entity = fields.String(attribute="entity.slug")
    customer_number = fields.String(attribute="account.number")
    type = fields.String()
    active = fields.Boolean()
    deactivation_reason = fields.String()
    incoming_flow = fields.String()
    outgoing_flow = fields.String()
    holder = fields.String()
    iban = fields.String()
    bic = fields.String()
    mandate_reference = fields.String()
    mandate_date = fields.Date()
    scheme = fields.String()
    one_off = fields.Boolean()
    ended_on = fields.Date()
    provider_id = fields.Integer()
    provider_customer = fields.String()
    method = fields.String()
    brand = fields.String()
    last_digits = fields.String()
    expires_on = fields.Date()
    consent = fields.Dict()
    last_capture_at = fields.DateTime()
    last_capture_amount = Amount("last_capture_currency")
    last_capture_succeeded = fields.Boolean()
    last_capture_message = fields.String()
    last_success_at = fields.DateTime()
    last_success_amount = Amount("last_success_currency")
    updated_at = fields.DateTime()


class OrderSchema(Schema):
    id = fields.Integer()
    entity = fields.String(attribute="entity.slug")
    message_id = fields.String()
    kind = fields.String()
    scheme = fields.String()
    status = fields.String()
    iban = fields.String(attribute="bank_account.iban")
    count = fields.Integer()
    currency = fields.String(attribute="money.currency")
    total = Amount("money.currency")
    format = fields.String()
    created_at = fields.DateTime()
    updated_at = fields.DateTime()


INSTRUMENTS = Resource(
    "instruments", Instrument, InstrumentSchema(), [joinedload(Instrument.account), joinedload(Instrument.entity)]
)
ORDERS = Resource("orders", Order, OrderSchema(), [joinedload(Order.entity), joinedload(Order.bank_account)])
