"""Entries and links."""

from typing import Any

from marshmallow import Schema, fields
from marshmallow.validate import OneOf

from backoffice.api import inputs
from backoffice.api.base import route, shown
from backoffice.api.inputs import Text
from backoffice.api.invoices import OWED, CountSchema, OwedSchema, customers
from backoffice.resources.ledger import ENTRIES
from shared.access.users import Role
from shared.billing import entry_operations
from shared.billing.shortfalls import ANSWERS, decide_shortfall
from shared.collection.links import make_link, revoke_links
from shared.collection.run.running import collect_again
from shared.core.addresses import checked_url
from shared.core.db import get, transaction
from shared.core.money import to_minor
from shared.ledger.accounts import ensure_accounts
from shared.ledger.entities import find_entity
from shared.ledger.entries import Entry, ReductionKind
from shared.ledger.opening import NewEntry


class NewEntrySchema(OwedSchema):
    entity = inputs.entity()
    title = Text(required=True, longest=1000)
    statement_no = Text("An order number, say.")
    due_date = inputs.day("Without one, no payment run and no direct debit collects it.")
    return_url = Text("Where the buyer goes after paying.", longest=2000, check=checked_url)
    assignment_key = Text("An invoice with this entry assignment key adopts the entry.")


@route("POST", "/entries", Role.CLERK, ENTRIES.schema, body=NewEntrySchema(), status=201)
def create_entry(body: dict[str, Any]) -> dict[str, Any]:
    """Make an entry without an invoice and get its link, as a web shop does for an order."""
    with transaction():
        entity = find_entity(body.get("entity"))
        currency, account = body.get("currency") or entity.currency, ensure_accounts(customers([body])).popitem()[1]
        new = NewEntry(
            **inputs.given(body, *OWED, "statement_no", "due_date", "return_url", "assignment_key"),
            entity_id=entity.id,
            account_id=account.id,
            amount=to_minor(body["amount"], currency),
            currency=currency,
            contact=body.get("email"),
            payment_reference=body.get("reference") or body.get("statement_no") or body["title"],
            statement_date=entity.today,
            provider_id=inputs.provider_id(body),
        )
        return shown(ENTRIES, entry_operations.add_entry(new))


def _on_entry(action: str, body: Schema) -> Any:
    return route("POST", f"/entries/<int:record_id>/{action}", Role.CLERK, ENTRIES.schema, body=body)


@_on_entry("cancel", inputs.FreeingSchema())
def cancel_entry(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Cancel an entry, paid or not."""
    entry_operations.cancel_entries([get(Entry, record_id).id], body.get("reason"), inputs.freed_money(body))
    return shown(ENTRIES, record_id)


class ReducingSchema(inputs.FreeingSchema):
    amount = inputs.amount("A positive size. Default: all that is unpaid.")


def _reduce(entry_id: int, body: dict[str, Any], kind: ReductionKind) -> dict[str, Any]:
    size = inputs.size_of(body, get(Entry, entry_id).currency)
    entry_operations.reduce_entries({entry_id: size}, kind, body.get("reason"), inputs.freed_money(body))
    return shown(ENTRIES, entry_id)


@_on_entry("reduce", ReducingSchema())
def reduce_entry(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Lower an entry by a credit."""
    return _reduce(record_id, body, ReductionKind.CREDIT)


@_on_entry("write-off", ReducingSchema())
def write_off_entry(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Write off an entry, or a part of it."""
    return _reduce(record_id, body, ReductionKind.WRITE_OFF)


class ShortfallSchema(Schema):
    answer = fields.String(required=True, validate=OneOf(list(ANSWERS)))


@_on_entry("shortfall", ShortfallSchema())
def answer_shortfall(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Decide about the little that a payment left open: grant a discount, write it off, or keep the claim."""
    decide_shortfall(get(Entry, record_id).id, ANSWERS[body["answer"]])
    return shown(ENTRIES, record_id)


class NettingSchema(inputs.ReasonSchema):
    entry_id = inputs.record_id("An entry of the other type.", required=True)
    amount = inputs.amount("A positive size. Default: as much as is payable of both.")


@_on_entry("net", NettingSchema())
def net_entry(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Set a debit and a credit off against each other."""
    size = inputs.size_of(body, get(Entry, record_id).currency)
    entry_operations.net_two(record_id, body["entry_id"], size, body.get("reason"))
    return shown(ENTRIES, record_id)


@_on_entry("exclude", inputs.NeededReasonSchema())
def exclude_entry(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Keep an entry out of the payment run."""
    entry_operations.exclude_entries([get(Entry, record_id).id], body["reason"])
    return shown(ENTRIES, record_id)


@_on_entry("release", inputs.ReasonSchema())
def release_entry(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Let automatic collection take up an entry that is held, excluded, declined or partly paid."""
    collect_again([get(Entry, record_id).id], body.get("reason"))
    return shown(ENTRIES, record_id)


class EntryIdsSchema(Schema):
    entry_ids = inputs.many(inputs.record_id(required=True), required=True)


class LinkSchema(Schema):
    link = fields.String()


@route("POST", "/links", Role.CLERK, LinkSchema(), body=EntryIdsSchema())
def create_link(body: dict[str, Any]) -> dict[str, str]:
    """Get one link for entries that share account, business entity and currency."""
    return {"link": make_link([get(Entry, entry_id) for entry_id in body["entry_ids"]])}


@route("POST", "/links/revoke", Role.CLERK, CountSchema(), body=EntryIdsSchema())
def revoke_entry_links(body: dict[str, Any]) -> dict[str, int]:
    """Revoke every link that includes one of these entries."""
    revoke_links(body["entry_ids"])
    return {"count": len(set(body["entry_ids"]))}
