"""Bank statements and their items."""

from marshmallow import Schema, fields
from sqlalchemy.orm import joinedload

from backoffice.resources.base import Amount, Resource
from shared.banking.matching.reasons import in_words
from shared.banking.statements.gaps import warnings_of
from shared.banking.statements.records import Statement, StatementItem
from shared.ledger.payments import Payment


class StatementSchema(Schema):
    id = fields.Integer()
    entity = fields.String(attribute="entity.slug")
    account = fields.String(attribute="bank_account.iban")
    format = fields.String()
    reference = fields.String()
    currency = fields.String()
    first_date = fields.Date()
    last_date = fields.Date()
    opening_balance = Amount()
    closing_balance = Amount()
    item_count = fields.Integer(attribute="lines")
    known_count = fields.Integer(attribute="known_lines")
    warnings = fields.Function(lambda statement: " ".join(warnings_of(statement)) or None)
    updated_at = fields.DateTime()


class StatementItemSchema(Schema):
    id = fields.Integer()
    entity = fields.String(attribute="entity.slug")
    statement_id = fields.Integer()
    account = fields.String(attribute="bank_account.iban")
    booking_date = fields.Date()
    value_date = fields.Date()
    currency = fields.String()
    amount = Amount()
    transaction_amount = Amount()
    instructed_amount = Amount("instructed_currency")
    instructed_currency = fields.String()
    effective_amount = Amount()
    charges = Amount()
    counterparty_name = fields.String(attribute="name")
    counterparty_iban = fields.String(attribute="iban")
    counterparty_bic = fields.String(attribute="bic")
    ultimate_name = fields.String()
    remittance = fields.String()
    creditor_reference = fields.String()
    note = fields.String()
    bank_reference = fields.String()
    end_to_end_id = fields.String()
    batch_id = fields.String()
    mandate_reference = fields.String()
    is_return = fields.Boolean()
    return_reason = fields.String()
    status = fields.String()
    matching_result = fields.String()
    reasons = fields.Function(lambda item: "; ".join(in_words(item.reasons)) or None)
    customer_number = fields.String(attribute="account.number")
    payment_id = fields.Integer()
    refund_id = fields.Integer()
    updated_at = fields.DateTime()


STATEMENTS = Resource(
    "statements", Statement, StatementSchema(), [joinedload(Statement.entity), joinedload(Statement.bank_account)]
)
STATEMENT_ITEMS = Resource(
    "statement-items",
    StatementItem,
    StatementItemSchema(),
    [
        joinedload(StatementItem.entity),
        joinedload(StatementItem.bank_account),
        joinedload(StatementItem.payment).joinedload(Payment.account),
    ],
)
