"""Payments, settlements, refunds and balances."""

from typing import Any

from marshmallow import Schema, fields

from backoffice.api import inputs
from backoffice.api.base import route, shown
from backoffice.api.inputs import Text
from backoffice.resources.billing import BALANCES
from backoffice.resources.ledger import PAYMENTS, REFUNDS, SETTLEMENTS
from shared.access.users import Role
from shared.billing import payment_operations, refund_operations
from shared.billing.balance_refunds import chosen_balances, refund_balances, settle_credit
from shared.billing.balances import Balance
from shared.core.db import db, get
from shared.core.money import checked_currency, to_minor
from shared.ledger.accounts import find_account
from shared.ledger.entities import find_entity
from shared.ledger.payments import EntryItem, Payment
from shared.ledger.refunds import Refund


class NewPaymentSchema(Schema):
    entity = inputs.entity()
    customer_number = Text(required=True)
    amount = inputs.amount("Negative when money came in.", required=True)
    currency = Text("Default: the entity's.", check=checked_currency)
    date = inputs.day("Default: today.")
    invoices = inputs.many(Text(required=True), "The numbers to settle, in order. The rest stays on the account.")
    entry_ids = inputs.many(inputs.record_id(required=True), "Entries to settle after those.")
    description = Text(longest=1000)
    assignment_key = Text()


@route("POST", "/payments", Role.CLERK, PAYMENTS.schema, body=NewPaymentSchema(), status=201)
def record_payment(body: dict[str, Any]) -> dict[str, Any]:
    """Record money that was received some other way."""
    entity, account = find_entity(body.get("entity")), find_account(body["customer_number"])
    currency = body.get("currency") or entity.currency
    entries = payment_operations.entries_of_invoices(entity.id, body.get("invoices") or []) + (
        body.get("entry_ids") or []
    )
    details = inputs.given(body, "description", "assignment_key")
    payment = payment_operations.receive_payment(
        entity.id, account.id, to_minor(body["amount"], currency), currency, entries, on=body.get("date"), **details
    )
    return shown(PAYMENTS, payment)


class CoverSchema(Schema):
    credit_entry_id = inputs.record_id("Without it, the payment's entries reopen.")


@route("POST", "/payments/<int:record_id>/explain-refunds", Role.CLERK, PAYMENTS.schema, body=CoverSchema())
def explain_refunds(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Explain a refund whose entries still count as paid: with a credit entry, or by reopening them."""
    refund_operations.explain_refunds(get(Payment, record_id).id, body.get("credit_entry_id"))
    return shown(PAYMENTS, record_id)


class NewSettlementSchema(Schema):
    payment_id = inputs.record_id(required=True)
    entry_id = inputs.record_id(required=True)
    amount = inputs.amount("A positive size. Default: as much as fits.")


@route("POST", "/settlements", Role.CLERK, SETTLEMENTS.schema, body=NewSettlementSchema(), status=201)
def create_settlement(body: dict[str, Any]) -> dict[str, Any]:
    """Settle an entry with a payment's available money."""
    size = inputs.size_of(body, get(Payment, body["payment_id"]).currency)
    return shown(SETTLEMENTS, payment_operations.settle_by_hand(body["payment_id"], body["entry_id"], size))


class UndoingSchema(inputs.ReasonSchema):
    amount = inputs.amount("A positive size. Default: all of it.")


@route("POST", "/settlements/<int:record_id>/undo", Role.CLERK, SETTLEMENTS.schema, body=UndoingSchema())
def undo_settlement(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Take money off an entry. It becomes available again."""
    size = inputs.size_of(body, get(EntryItem, record_id).entry.currency)
    payment_operations.undo_by_hand(record_id, size, body.get("reason"))
    return shown(SETTLEMENTS, record_id)


class CoveringSchema(Schema):
    credit_entry_id = inputs.record_id("The credit that covers what unassigned money does not.")
    reopen = inputs.flag("Cover that by reopening the payment's entries.")


class NewRefundSchema(CoveringSchema):
    payment_id = inputs.record_id(required=True)
    amount = inputs.amount("Positive. Default: all that can be refunded.")
    balance_id = inputs.record_id("The balance of this payment that the refund locks first.")
    reason = Text(required=True, longest=1000)


@route("POST", "/refunds", Role.CLERK, REFUNDS.schema, body=NewRefundSchema(), status=201)
def prepare_refund(body: dict[str, Any]) -> dict[str, Any]:
    """Prepare a refund. Once approved, it goes back the way the money came."""
    size = inputs.size_of(body, get(Payment, body["payment_id"]).currency)
    choices: dict[str, Any] = {"credit_id": body.get("credit_entry_id"), "reopen": bool(body.get("reopen"))}
    choices["balance_id"] = body.get("balance_id")
    return shown(REFUNDS, refund_operations.prepare_refund(body["payment_id"], size, body["reason"], **choices))


@route("POST", "/refunds/<int:record_id>/approve", Role.APPROVER, REFUNDS.schema)
def approve_refund(record_id: int) -> dict[str, Any]:
    """Approve a refund. If refunds need a second person, the token that prepared it cannot approve it."""
    refund_operations.approve_refunds([get(Refund, record_id).id])
    return shown(REFUNDS, record_id)


@route("POST", "/refunds/<int:record_id>/cancel", Role.CLERK, REFUNDS.schema, body=inputs.ReasonSchema())
def cancel_refund(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Cancel a refund that has not been sent yet."""
    refund_operations.cancel_refunds([get(Refund, record_id).id], body.get("reason"))
    return shown(REFUNDS, record_id)


class BalanceRefundSchema(CoveringSchema):
    balances = inputs.many(inputs.record_id(required=True), "The ids of payment balances, in order.", required=True)
    amount = inputs.amount("Positive.", required=True)
    reason = Text(longest=1000)
    compensate_over_refund = inputs.flag("Allow more than the balances hold.")


class RefundedBalancesSchema(Schema):
    refunds = fields.List(fields.Nested(type(REFUNDS.schema)))
    balances = fields.List(fields.Nested(type(BALANCES.schema)), metadata={"description": "Locked or made by them."})


@route("POST", "/balances/refund", Role.CLERK, RefundedBalancesSchema(), body=BalanceRefundSchema(), status=201)
def refund_payment_balances(body: dict[str, Any]) -> dict[str, Any]:
    """Book a refund that has been paid already. It moves no money."""
    refunds = refund_balances(
        body["balances"],
        to_minor(body["amount"], chosen_balances(body["balances"])[0].currency),
        body.get("reason"),
        compensate=bool(body.get("compensate_over_refund")),
        credit_id=body.get("credit_entry_id"),
        reopen=bool(body.get("reopen")),
    )
    ids = [refund.id for refund in refunds]
    made = [shown(REFUNDS, refund_id) for refund_id in ids]
    balances = db.session.scalars(BALANCES.query().where(Balance.refund_id.in_(ids)).order_by(Balance.id))
    return {"refunds": made, "balances": list(map(BALANCES.dump, balances))}


class CreditSchema(Schema):
    credit_entry_id = inputs.record_id(required=True)


@route("POST", "/balances/<int:record_id>/settle-credit", Role.CLERK, BALANCES.schema, body=CreditSchema())
def settle_credit_with_balance(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Let a refund balance settle an open credit."""
    settle_credit(get(Balance, record_id).id, body["credit_entry_id"])
    return shown(BALANCES, record_id)
