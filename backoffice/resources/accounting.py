"""The journal, open items and hand-overs."""

from datetime import date
from typing import Any

from marshmallow import Schema, fields
from sqlalchemy import false, or_, true
from sqlalchemy.orm import joinedload, selectinload, undefer_group

from backoffice.resources.base import Amount, Resource
from shared.accounting.charts import LedgerAccount, chart_of
from shared.accounting.journal import update_journal
from shared.accounting.lines import text_of
from shared.accounting.open_items import OpenSpan, open_on
from shared.accounting.personal_accounts import assign_numbers
from shared.accounting.postings import Posting
from shared.accounting.records import HandOver
from shared.ledger.entities import all_entities


def debit_and_credit(posting: Posting) -> tuple[LedgerAccount, LedgerAccount]:
    account, counter = chart_of(posting.entity_id).sides(posting, posting.account)
    return (account, counter) if posting.amount > 0 else (counter, account)


def document_of(posting: Posting) -> str | None:
    return posting.invoice.number if posting.invoice else posting.entry.statement_no if posting.entry else None


def _text(value: Any, about: str = "") -> fields.Function:
    return fields.Function(value, metadata={"type": "string"} | ({"description": about} if about else {}))


class PostingSchema(Schema):
    date = fields.Date()
    debit_account = _text(lambda posting: str(debit_and_credit(posting)[0]), "Its number, or else its key.")
    credit_account = _text(lambda posting: str(debit_and_credit(posting)[1]))
    amount = Amount(attribute="money.minor", metadata={"description": "Gross, and always positive."})
    currency = fields.String()
    customer_number = fields.String(attribute="account.number")
    invoice = _text(document_of)
    text = _text(lambda posting: text_of(posting, document_of(posting)))
    id = fields.Integer()
    kind = fields.String()
    receivable = Amount(metadata={"description": "By how much it raises what the customer owes."})
    tax_rate = _text(lambda posting: chart_of(posting.entity_id).rate(posting))
    is_reversal = fields.Boolean()
    occurred_on = fields.Date(metadata={"description": "Before `date` if that day had been handed over already."})
    channel = fields.String()
    entity = fields.String(attribute="entity.slug")
    entry_id = fields.Integer()
    payment_id = fields.Integer()


def _refresh_journal() -> None:
    update_journal()
    for entity in all_entities():
        assign_numbers(entity.id)


POSTING_OPTIONS = [
    undefer_group("accounts"),
    *(joinedload(related) for related in (Posting.entity, Posting.account, Posting.invoice, Posting.entry)),
]
JOURNAL = Resource(
    "journal",
    Posting,
    PostingSchema(),
    POSTING_OPTIONS,
    days={
        "from": lambda day: Posting.date >= day if day else true(),
        "to": lambda day: Posting.date <= day if day else true(),
    },
    refresh=_refresh_journal,
)


class OpenItemSchema(Schema):
    customer_number = fields.String(attribute="account.number")
    invoice = _text(lambda span: span.entry and span.entry.label, "Empty for money on account.")
    due_date = fields.Date(attribute="entry.due_date")
    open_amount = Amount(attribute="amount", metadata={"description": "Positive if the customer owes it."})
    currency = fields.String()
    customer_name = fields.String(attribute="account.name")
    entity = fields.String(attribute="entity.slug")
    entry_id = fields.Integer()
    payment_id = fields.Integer()


def _open_on(day: date | None) -> Any:
    if day:
        return open_on(day)
    return or_(false(), *((OpenSpan.entity_id == entity.id) & open_on(entity.today) for entity in all_entities()))


OPEN_ITEMS = Resource(
    "open-items",
    OpenSpan,
    OpenItemSchema(),
    [joinedload(related) for related in (OpenSpan.entity, OpenSpan.account, OpenSpan.entry)],
    days={"as_of": _open_on},
    refresh=update_journal,
)


class HandOverFileSchema(Schema):
    id = fields.Integer()
    name = fields.String(attribute="file.name")
    size = fields.Integer()
    sha256 = fields.String()
    edition = fields.Integer(metadata={"description": "Above 1 if the files were made again with other settings."})


class HandOverSchema(Schema):
    id = fields.Integer()
    entity = fields.String(attribute="entity.slug")
    number = fields.Integer()
    first_day = fields.Date()
    last_day = fields.Date()
    postings = fields.Integer()
    files = fields.List(fields.Nested(HandOverFileSchema))
    created_by = fields.String()
    created_at = fields.DateTime()


HAND_OVERS = Resource(
    "hand-overs", HandOver, HandOverSchema(), [joinedload(HandOver.entity), selectinload(HandOver.files)]
)
