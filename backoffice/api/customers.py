"""Notes on customers, their statement line by line, and merging two of them."""

from dataclasses import asdict
from typing import Any

from marshmallow import Schema, fields

from backoffice.api import inputs
from backoffice.api.base import route, shown
from backoffice.api.inputs import Text
from backoffice.resources.base import Amount
from backoffice.resources.ledger import ACCOUNTS
from backoffice.resources.notes import NOTES
from shared.access.users import Role
from shared.billing.account_statement import statements_of
from shared.billing.invoices import find_invoice
from shared.billing.notes import MAX_LENGTH, add_note, delete_note
from shared.core.db import snapshot
from shared.ledger.accounts import find_account, own_account
from shared.ledger.entities import find_entity
from shared.setup.merging import merge_accounts


class NewNoteSchema(Schema):
    customer_number = Text(required=True)
    text = Text(required=True, longest=MAX_LENGTH)
    invoice = Text("The number of the customer's invoice that the note is about.")
    entity = inputs.entity()


@route("POST", "/notes", Role.CLERK, NOTES.schema, body=NewNoteSchema(), status=201)
def create_note(body: dict[str, Any]) -> dict[str, Any]:
    """Add a note on a customer. Only staff see it."""
    invoice = find_invoice(find_entity(body.get("entity")), body["invoice"]) if body.get("invoice") else None
    return shown(
        NOTES, add_note(find_account(body["customer_number"]).id, body["text"], invoice.id if invoice else None)
    )


@route("DELETE", "/notes/<int:record_id>", Role.ADMIN, NOTES.schema)
def erase_note(record_id: int) -> dict[str, Any]:
    """Delete a note, and get it one last time."""
    note = NOTES.dump(NOTES.one(record_id))
    delete_note(record_id)
    return note


class MergeSchema(inputs.ReasonSchema):
    into = Text("The number of the customer who stays.", required=True)


@route("POST", "/accounts/<path:number>/merge", Role.CLERK, ACCOUNTS.schema, body=MergeSchema())
def merge_account(number: str, body: dict[str, Any]) -> dict[str, Any]:
    """Merge this customer into another, for good. The old number then stands for that customer everywhere."""
    return shown(ACCOUNTS, merge_accounts(own_account(number).id, find_account(body["into"]).id, body.get("reason")))


class StatementLineSchema(Schema):
    entity = fields.String()
    currency = fields.String()
    date = fields.Date(attribute="day")
    kind = fields.Function(lambda line: line["kind"].name.lower(), metadata={"type": "string"})
    reference = fields.String(metadata={"description": "The numbers of the invoices concerned."})
    payment_id = fields.Integer(allow_none=True)
    amount = Amount()
    balance = Amount()


class StatementLinesSchema(Schema):
    data = fields.List(fields.Nested(StatementLineSchema))


@route("GET", "/accounts/<path:number>/statement-lines", Role.VIEWER, StatementLinesSchema())
def list_statement_lines(number: str) -> Any:
    """List a customer's statement, oldest first, with a running balance for each business entity and currency."""
    with snapshot():
        statements = statements_of(find_account(number).id)
        lines = [asdict(x) | {"entity": s.entity.slug, "currency": s.currency} for s in statements for x in s.lines]
    return StatementLinesSchema().dump({"data": lines})
