"""Accounts and their instruments."""

from dataclasses import asdict
from typing import Any

from marshmallow import Schema, fields, validate

from backoffice.api import inputs
from backoffice.api.base import route, shown
from backoffice.api.inputs import Text
from backoffice.resources.banking import INSTRUMENTS
from backoffice.resources.base import Amount
from backoffice.resources.ledger import ACCOUNTS
from shared.access.users import Role
from shared.banking.instruments.details import BankDetails
from shared.banking.instruments.management import activate_instrument, add_bank_details, deactivate_instrument
from shared.banking.sepa.orders import Scheme
from shared.billing.accounts import positions, save_account
from shared.collection.tokens import add_token
from shared.core.db import transaction
from shared.core.errors import Conflict, Refusal
from shared.ledger.accounts import PaymentMethod, accounts_by_number, find_account
from shared.ledger.entities import find_entity


class AccountChangeSchema(Schema):
    name = Text()
    email = Text()
    locale = Text()
    street = Text()
    postal_code = Text()
    city = Text()
    country = Text()
    vat_id = Text()
    is_business = inputs.flag("null: not known.")
    debtor_number = Text()
    payment_method = inputs.choice(PaymentMethod, "This and the next three are the defaults of its invoices.")
    provider = Text("A provider's name.")
    instrument_id = inputs.record_id()
    bank_account_id = inputs.record_id()
    ibans = inputs.many(Text(required=True), "Transfers from these are taken to be this customer's.", most=100)
    custom_fields = inputs.custom_fields()


class NewAccountSchema(AccountChangeSchema):
    customer_number = Text(required=True)
    name = Text(required=True)


class PositionSchema(Schema):
    currency = fields.String()
    owed = Amount()
    under_way = Amount()
    paid = Amount()
    left_over = Amount()
    credits = Amount()


class AccountStatementSchema(Schema):
    data = fields.List(fields.Nested(PositionSchema))


def _save(number: str, body: dict[str, Any]) -> dict[str, Any]:
    values = body | ({"provider_id": inputs.provider_id(body)} if "provider" in body else {})
    return shown(ACCOUNTS, save_account(number, values | ({"ibans": body["ibans"] or []} if "ibans" in body else {})))


@route("POST", "/accounts", Role.CLERK, ACCOUNTS.schema, body=NewAccountSchema(), status=201)
def create_account(body: dict[str, Any]) -> dict[str, Any]:
    """Create an account. An invoice or an entry for a new customer does this by itself."""
    with transaction():
        if accounts_by_number([body["customer_number"]]):
            raise Conflict("There is an account with this customer number already.")
        return _save(body["customer_number"], body)


@route("GET", "/accounts/<path:number>", Role.VIEWER, ACCOUNTS.schema)
def get_account(number: str) -> dict[str, Any]:
    """Get an account by its customer number."""
    return ACCOUNTS.dump(find_account(number))


@route("PATCH", "/accounts/<path:number>", Role.CLERK, ACCOUNTS.schema, body=AccountChangeSchema())
def change_account(number: str, body: dict[str, Any]) -> dict[str, Any]:
    """Change the fields of an account that are named. A null empties a field."""
    return _save(find_account(number).number, body)


@route("GET", "/accounts/<path:number>/statement", Role.VIEWER, AccountStatementSchema())
def get_account_statement(number: str) -> Any:
    """Get what an account owes, has paid and has left over, by currency."""
    return AccountStatementSchema().dump({"data": map(asdict, positions(find_account(number).id))})


class NewInstrumentSchema(Schema):
    entity = inputs.entity()
    customer_number = Text(required=True)
    type = fields.String(required=True, validate=validate.OneOf(("sepa", "online")))
    holder = Text()
    iban = Text()
    bic = Text()
    mandate_reference = Text("Not needed to receive transfers.")
    mandate_date = inputs.day()
    scheme = inputs.choice(Scheme)
    one_off = inputs.flag()
    provider = Text("For online: the provider's name.")
    provider_customer = Text()
    token = Text()


@route("POST", "/instruments", Role.CLERK, INSTRUMENTS.schema, body=NewInstrumentSchema(), status=201)
def create_instrument(body: dict[str, Any]) -> dict[str, Any]:
    """Add a SEPA mandate, bank details, or a token that was saved at a provider."""
    needed = ("holder", "iban") if body["type"] == "sepa" else ("provider", "provider_customer", "token")
    if missing := [name for name in needed if not body.get(name)]:
        raise Refusal(f"An instrument of this type needs: {', '.join(missing)}.")
    owner = find_account(body["customer_number"]).id, find_entity(body.get("entity")).id
    if body["type"] == "online":
        made = add_token(*owner, inputs.provider_id(body) or 0, body["provider_customer"], body["token"])
    else:
        made = add_bank_details(*owner, BankDetails(**inputs.given(body, *BankDetails.__dataclass_fields__)))
    return shown(INSTRUMENTS, made)


@route(
    "POST", "/instruments/<int:record_id>/deactivate", Role.CLERK, INSTRUMENTS.schema, body=inputs.NeededReasonSchema()
)
def deactivate(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Stop using an instrument."""
    deactivate_instrument(record_id, body["reason"])
    return shown(INSTRUMENTS, record_id)


@route("POST", "/instruments/<int:record_id>/activate", Role.CLERK, INSTRUMENTS.schema, body=inputs.ReasonSchema())
def activate(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Use an instrument again."""
    activate_instrument(record_id, body.get("reason"))
    return shown(INSTRUMENTS, record_id)
