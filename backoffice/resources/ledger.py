"""The ledger's records."""

from marshmallow import Schema, fields
from sqlalchemy.orm import joinedload, selectinload

from backoffice.resources.base import Amount, Resource
from backoffice.resources.holds import HoldSchema
from shared.collection.links import link_url
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry
from shared.ledger.payments import EntryItem, Payment
from shared.ledger.refunds import Chargeback, Refund


class AccountSchema(Schema):
    id = fields.Integer()
    customer_number = fields.String(attribute="number")
    name = fields.String()
    email = fields.String()
    locale = fields.String()
    street = fields.String()
    postal_code = fields.String()
    city = fields.String()
    country = fields.String()
    vat_id = fields.String()
    is_business = fields.Boolean()
    debtor_number = fields.String()
    payment_method = fields.String()
    instrument_id = fields.Integer()
    ibans = fields.Function(lambda account: [known.iban for known in account.ibans], metadata={"type": "array"})
    custom_fields = fields.Dict()
    updated_at = fields.DateTime()
    holds = fields.List(fields.Nested(HoldSchema))


class EntrySchema(Schema):
    id = fields.Integer()
    entity = fields.String(attribute="entity.slug")
    statement_no = fields.String()
    title = fields.String()
    customer_number = fields.String(attribute="account.number")
    customer_name = fields.String(attribute="account.name")
    type = fields.String()
    status = fields.String()
    currency = fields.String()
    initial_amount = Amount()
    open_amount = Amount()
    assigned_amount = Amount()
    expected_amount = Amount()
    payable_amount = Amount()
    statement_date = fields.Date()
    due_date = fields.Date()
    payment_date = fields.Date()
    payment_method = fields.String()
    provider_id = fields.Integer()
    instrument_id = fields.Integer()
    bank_account_id = fields.Integer()
    payment_reference = fields.String()
    partner_number = fields.String()
    partner_type = fields.String()
    contact = fields.String()
    statement_type = fields.String()
    statement_id = fields.String()
    statement_description = fields.String()
    document_url = fields.String()
    service_start = fields.Date()
    service_end = fields.Date()
    credit_approval = fields.String()
    assignment_key = fields.String()
    payment_assignment_key = fields.String()
    exclusion_reason = fields.String()
    hold_reason = fields.String()
    link = fields.Function(
        lambda entry: entry.link_id and link_url(entry.link_id, entry.entity), metadata={"type": "string"}
    )
    return_url = fields.String()
    custom_fields = fields.Dict()
    updated_at = fields.DateTime()
    holds = fields.List(fields.Nested(HoldSchema))


class PaymentSchema(Schema):
    id = fields.Integer()
    entity = fields.String(attribute="entity.slug")
    reference = fields.String()
    customer_number = fields.String(attribute="account.number")
    type = fields.String()
    status = fields.String()
    channel = fields.String()
    date = fields.Date()
    description = fields.String()
    currency = fields.String()
    initial_amount = Amount()
    refunded_amount = Amount()
    open_amount = Amount()
    collected_amount = Amount()
    assigned_amount = Amount()
    available_amount = Amount()
    outcome_unknown = fields.Boolean()
    matching_result = fields.String()
    method = fields.String()
    provider_payment_id = fields.String()
    bank_reference = fields.String()
    message = fields.String()
    updated_at = fields.DateTime()


class SettlementSchema(Schema):
    id = fields.Integer()
    entry_id = fields.Integer()
    payment_id = fields.Integer()
    refund_id = fields.Integer()
    statement_no = fields.String(attribute="entry.statement_no")
    currency = fields.String(attribute="entry.currency")
    assigned_amount = Amount("entry.currency")
    expected_amount = Amount("entry.currency")
    bank_reference = fields.String(attribute="payment.bank_reference")
    settled_at = fields.DateTime()
    updated_at = fields.DateTime()


class RefundSchema(Schema):
    id = fields.Integer()
    reference = fields.String()
    payment_id = fields.Integer()
    customer_number = fields.String(attribute="payment.account.number")
    status = fields.String()
    origin = fields.String()
    currency = fields.String()
    amount = Amount()
    open_amount = Amount(attribute="amount", dump_only=True)
    refunded_amount = Amount()
    reason = fields.String()
    provider_refund_id = fields.String()
    outcome_unknown = fields.Boolean()
    message = fields.String()
    refunded_at = fields.DateTime()
    updated_at = fields.DateTime()


class ChargebackSchema(Schema):
    id = fields.Integer()
    payment_id = fields.Integer()
    customer_number = fields.String(attribute="payment.account.number")
    status = fields.String()
    currency = fields.String()
    amount = Amount()
    reason_code = fields.String()
    reason = fields.String()
    updated_at = fields.DateTime()


ACCOUNTS = Resource(
    "accounts",
    Account,
    AccountSchema(),
    [selectinload(Account.ibans), selectinload(Account.holds)],
    [Account.merged_into_id.is_(None)],
)
ENTRIES = Resource(
    "entries", Entry, EntrySchema(), [joinedload(Entry.account), joinedload(Entry.entity), selectinload(Entry.holds)]
)
PAYMENTS = Resource("payments", Payment, PaymentSchema(), [joinedload(Payment.account), joinedload(Payment.entity)])
SETTLEMENTS = Resource(
    "settlements", EntryItem, SettlementSchema(), [joinedload(EntryItem.entry), joinedload(EntryItem.payment)]
)
REFUNDS = Resource("refunds", Refund, RefundSchema(), [joinedload(Refund.payment).joinedload(Payment.account)])
Resource("chargebacks", Chargeback, ChargebackSchema(), [joinedload(Chargeback.payment).joinedload(Payment.account)])
