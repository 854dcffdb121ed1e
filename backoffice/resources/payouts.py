"""Providers' payouts and balance lines, in the API and in exports."""

from marshmallow import Schema, fields
from sqlalchemy.orm import joinedload

from backoffice.resources.base import Amount, Resource
from shared.ledger.payments import Payment
from shared.payouts.records import BalanceLine, Payout


class PayoutSchema(Schema):
    id = fields.Integer()
    entity = fields.String(attribute="entity.slug")
    provider = fields.String(attribute="provider.name")
    provider_payout_id = fields.String(attribute="external_id")
    reference = fields.String()
    status = fields.String()
    failure = fields.String()
    date = fields.Date()
    arrives_on = fields.Date()
    currency = fields.String()
    amount = Amount(metadata={"description": "Positive if it goes to our bank account."})
    gross = Amount()
    refunds = Amount()
    chargebacks = Amount()
    fees = Amount(metadata={"description": "Negative, so that gross, refunds, chargebacks, fees and other add up."})
    other = Amount()
    difference = Amount(metadata={"description": "By how much the amount exceeds the sum of its lines."})
    tied = fields.Boolean(attribute="is_tied")
    statement_item_id = fields.Integer(attribute="item_id")
    booking_date = fields.Date(attribute="item.booking_date")
    bank_reference = fields.String(attribute="item.bank_reference")
    return_item_id = fields.Integer()
    explanation = fields.String()
    updated_at = fields.DateTime()


class BalanceLineSchema(Schema):
    id = fields.Integer()
    entity = fields.String(attribute="entity.slug")
    provider = fields.String(attribute="provider.name")
    provider_line_id = fields.String(attribute="external_id")
    type = fields.String(metadata={"description": "The provider's own word."})
    kind = fields.String()
    date = fields.Date()
    currency = fields.String()
    gross = Amount(metadata={"description": "Positive if it raises what the provider holds for us."})
    fee = Amount(metadata={"description": "Positive if it is a cost."})
    net = Amount()
    original_currency = fields.String()
    original_amount = Amount("original_currency")
    status = fields.String()
    problem = fields.String()
    payout_id = fields.Integer()
    payment_id = fields.Integer()
    refund_id = fields.Integer()
    chargeback_id = fields.Integer()
    customer_number = fields.String(attribute="payment.account.number")
    provider_payment_id = fields.String()
    description = fields.String()
    explanation = fields.String()
    updated_at = fields.DateTime()


PAYOUTS = Resource(
    "payouts",
    Payout,
    PayoutSchema(),
    [joinedload(Payout.entity), joinedload(Payout.provider), joinedload(Payout.item)],
)
BALANCE_LINES = Resource(
    "balance-lines",
    BalanceLine,
    BalanceLineSchema(),
    [
        joinedload(BalanceLine.entity),
        joinedload(BalanceLine.provider),
        joinedload(BalanceLine.payment).joinedload(Payment.account),
    ],
)
