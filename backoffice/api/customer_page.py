"""The link to a customer's own page, and answers to what they ask there."""

from typing import Any

from marshmallow import Schema, fields

from backoffice.api import inputs
from backoffice.api.base import route, shown
from backoffice.api.inputs import EntityQuerySchema, Text
from backoffice.resources.ledger import ACCOUNTS
from backoffice.resources.questions import QUESTIONS
from shared.access.users import Role
from shared.collection.customer_links import LIFETIME, revoke_customer_links
from shared.ledger.accounts import find_account
from shared.ledger.entities import find_entity
from shared.selfservice.link_mails import copy_link, send_link
from shared.selfservice.questions import MAX_LENGTH, Afterwards, answer


class CustomerLinkSchema(Schema):
    url = fields.String()
    last_day = fields.Date()


class LinkRecipientSchema(Schema):
    recipient = fields.String()


class AnswerSchema(Schema):
    answer = Text("Shown to the customer and mailed. Without it, the question is only closed.", longest=MAX_LENGTH)
    afterwards = inputs.choice(Afterwards, "Default: the hold of a question ends, and a payment date stands.")


@route("POST", "/accounts/<path:number>/link", Role.CLERK, CustomerLinkSchema(), query=EntityQuerySchema())
def make_customer_link(number: str, query: dict[str, Any]) -> Any:
    """Make a link to the customer's own page. It opens their whole account, so give it to nobody else."""
    entity = find_entity(query.get("entity"))
    url = copy_link(find_account(number).id, entity.id)
    return CustomerLinkSchema().dump({"url": url, "last_day": entity.today + LIFETIME})


@route("POST", "/accounts/<path:number>/send-link", Role.CLERK, LinkRecipientSchema(), query=EntityQuerySchema())
def send_customer_link(number: str, query: dict[str, Any]) -> dict[str, str]:
    """Mail the link to the customer's own page to the address on file."""
    return {"recipient": send_link(find_account(number).id, find_entity(query.get("entity")).id)}


@route("POST", "/accounts/<path:number>/revoke-links", Role.CLERK, ACCOUNTS.schema, body=inputs.ReasonSchema())
def revoke_links_of_customer(number: str, body: dict[str, Any]) -> dict[str, Any]:
    """Revoke every link to the customer's own page. Payment links keep working."""
    revoke_customer_links(account_id := find_account(number).id, body.get("reason"))
    return shown(ACCOUNTS, account_id)


@route("POST", "/questions/<int:record_id>/answer", Role.CLERK, QUESTIONS.schema, body=AnswerSchema())
def answer_question(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Answer or close a customer's question or payment date."""
    answer(record_id, body.get("answer") or "", Afterwards(body["afterwards"]) if body.get("afterwards") else None)
    return shown(QUESTIONS, record_id)
