"""Holds on invoices and accounts, why an invoice is not collected, and money that is kept apart."""

from typing import Any

from marshmallow import Schema, fields, validate

from backoffice.api import inputs
from backoffice.api.base import route, shown
from backoffice.api.inputs import EntityQuerySchema, Text
from backoffice.resources.billing import INVOICES
from backoffice.resources.holds import ObjectionSchema
from backoffice.resources.ledger import ACCOUNTS
from shared.access.users import Role
from shared.billing.hold_operations import hold_customers, hold_invoices, is_own_money, release_invoices
from shared.billing.invoices import Invoice, find_invoice
from shared.collection.gate.checking import distinct_objections
from shared.collection.gate.old_entries import confirm_old_entries
from shared.collection.own_money import keep_apart
from shared.core.db import get
from shared.core.errors import Conflict
from shared.ledger.accounts import find_account
from shared.ledger.entities import find_entity
from shared.ledger.entries import Entry
from shared.ledger.holds import USER_REASONS, HoldReason, lift_account_holds
from shared.ledger.payments import Payment


class NewHoldSchema(Schema):
    reason = fields.String(required=True, validate=validate.OneOf([reason.value for reason in USER_REASONS]))
    until = inputs.day("The last day on which it holds. Default: until it is released.")
    note = Text(longest=1000)


class ReleaseSchema(inputs.ReasonSchema):
    hold = inputs.choice(HoldReason, "Lift only the hold with this reason. Default: all.")


def _invoice(number: str, query: dict[str, Any]) -> Invoice:
    return find_invoice(find_entity(query.get("entity")), number)


def _on_invoice(action: str, body: Schema) -> Any:
    rule = f"/invoices/<path:number>/{action}"
    return route("POST", rule, Role.CLERK, INVOICES.schema, query=EntityQuerySchema(), body=body)


@_on_invoice("hold", NewHoldSchema())
def hold_invoice(number: str, query: dict[str, Any], body: dict[str, Any]) -> dict[str, Any]:
    """Keep an invoice from being charged, debited or asked for. Its link still works."""
    invoice_id = _invoice(number, query).id
    hold_invoices([invoice_id], HoldReason(body["reason"]), body.get("note"), body.get("until"))
    return shown(INVOICES, invoice_id)


@_on_invoice("release", ReleaseSchema())
def release_invoice(number: str, query: dict[str, Any], body: dict[str, Any]) -> dict[str, Any]:
    """Lift an invoice's holds. A hold on its customer stays."""
    release_invoices([invoice_id := _invoice(number, query).id], body.get("reason"), body.get("hold"))
    return shown(INVOICES, invoice_id)


@route("POST", "/accounts/<path:number>/hold", Role.CLERK, ACCOUNTS.schema, body=NewHoldSchema())
def hold_account(number: str, body: dict[str, Any]) -> dict[str, Any]:
    """Keep all of a customer's invoices, also later ones, from being charged, debited or asked for."""
    account_id = find_account(number).id
    hold_customers([account_id], HoldReason(body["reason"]), body.get("note"), body.get("until"))
    return shown(ACCOUNTS, account_id)


@route("POST", "/accounts/<path:number>/release", Role.CLERK, ACCOUNTS.schema, body=ReleaseSchema())
def release_account(number: str, body: dict[str, Any]) -> dict[str, Any]:
    """Lift a customer's holds. Holds on single invoices stay."""
    account_id = find_account(number).id
    lift_account_holds([account_id], [body["hold"]] if body.get("hold") else list(HoldReason), note=body.get("reason"))
    return shown(ACCOUNTS, account_id)


class ObjectionListSchema(Schema):
    data = fields.List(fields.Nested(ObjectionSchema))


@route("GET", "/invoices/<path:number>/checks", Role.VIEWER, ObjectionListSchema(), query=EntityQuerySchema())
def check_invoice(number: str, query: dict[str, Any]) -> Any:
    """List why an invoice is not collected or asked for now, and what to do. The list is empty if nothing stops it."""
    return ObjectionListSchema().dump({"data": distinct_objections(_invoice(number, query).entries)})


class ConfirmedSchema(Schema):
    count = fields.Integer()


@route("POST", "/entries/confirm-old", Role.CLERK, ConfirmedSchema(), query=EntityQuerySchema())
def confirm_old(query: dict[str, Any]) -> dict[str, int]:
    """Confirm that the entries which were more than 90 days overdue when they arrived are still owed."""
    return {"count": confirm_old_entries(find_entity(query.get("entity")).id)}


class KeptApartSchema(Schema):
    apart = fields.Boolean()


class KeepApartSchema(inputs.ReasonSchema):
    apart = inputs.flag("Default: true. False removes the mark.")


def _keep_apart(record: Payment | Entry, body: dict[str, Any]) -> dict[str, bool]:
    if (apart := body.get("apart") is not False) and not is_own_money(record):
        raise Conflict("Only money that is left on an account, or an open credit, can be kept apart.")
    keep_apart(record, apart, body.get("reason"))
    return {"apart": apart}


@route("POST", "/payments/<int:record_id>/keep-apart", Role.CLERK, KeptApartSchema(), body=KeepApartSchema())
def keep_payment_apart(record_id: int, body: dict[str, Any]) -> dict[str, bool]:
    """Keep what is left of a payment, such as a deposit, from settling invoices by itself."""
    return _keep_apart(get(Payment, record_id), body)


@route("POST", "/entries/<int:record_id>/keep-apart", Role.CLERK, KeptApartSchema(), body=KeepApartSchema())
def keep_credit_apart(record_id: int, body: dict[str, Any]) -> dict[str, bool]:
    """Keep an open credit from being netted against invoices by itself."""
    return _keep_apart(get(Entry, record_id), body)
