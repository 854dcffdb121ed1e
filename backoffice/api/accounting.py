"""Accounting settings, and making a hand-over. The journal, open items and hand-overs are read like any list."""

from io import BytesIO
from typing import Any

from flask import Response, g, send_file
from marshmallow import Schema, fields

from backoffice.api import inputs
from backoffice.api.base import route
from backoffice.api.work import WorkSchema, get_work
from shared.access.users import Role
from shared.accounting.charts import Chart
from shared.accounting.handing_over import HAND_OVER, download, next_period, preview_hand_over
from shared.accounting.journal import update_journal
from shared.accounting.missing_rates import (
    Untaxed,
    give_exchange_rate,
    give_remaining_tax_rates,
    give_tax_rates,
    name_of,
)
from shared.accounting.settings import ACCOUNTING_FIELDS, save_settings
from shared.billing.invoices import find_invoice
from shared.core.db import transaction
from shared.ledger.entities import find_entity

MOST_NAMED = 1000


class AccountingSchema(Schema):
    chart = inputs.Text("`SKR03` or `SKR04`. Without one, only `accounts` count.")
    accounts = fields.Dict(
        inputs.Text(required=True), inputs.Text(), metadata={"description": "Own numbers by key. Replaces all of them."}
    )
    account_length = fields.Integer(allow_none=True)
    fiscal_year_start = fields.Integer(allow_none=True, metadata={"description": "Its first month."})
    datev_consultant = fields.Integer(allow_none=True)
    datev_client = fields.Integer(allow_none=True)
    hand_over_invoices = inputs.flag()
    hand_over_bank = inputs.flag()
    default_tax_rate = inputs.Text("In percent, of the invoices that state none.")
    numbers = fields.Dict(dump_only=True, metadata={"description": "By key, the number that each account has."})


@route("GET", "/accounting", Role.VIEWER, AccountingSchema(), query=inputs.EntityQuerySchema())
def get_accounting(query: dict[str, Any]) -> Any:
    """Get a business entity's chart of accounts and its settings for hand-overs."""
    chart = Chart(find_entity(query.get("entity")).id)
    values = {name: getattr(chart.settings, name) for name in ACCOUNTING_FIELDS}
    numbers = {key: chart.account(key).number for key in chart.usual_keys}
    return values | {"accounts": chart.settings.accounts or {}, "numbers": numbers}


@route(
    "PATCH", "/accounting", Role.ADMIN, AccountingSchema(), body=AccountingSchema(), query=inputs.EntityQuerySchema()
)
def change_accounting(body: dict[str, Any], query: dict[str, Any]) -> Any:
    """Change the settings that the body names."""
    save_settings(find_entity(query.get("entity")).id, body)
    return get_accounting(query)


class PeriodSchema(inputs.EntityQuerySchema):
    until = inputs.day("The last day.", required=True)


class ExchangeRateSchema(Schema):
    currency = inputs.Text(required=True)
    month = inputs.day("Any day of it.", required=True)
    rate = inputs.Text("Units of this currency for one of the business entity's.")


class HandOverPreviewSchema(Schema):
    first_day = fields.Date()
    last_day = fields.Date()
    postings = fields.Integer()
    left_out = fields.Integer()
    ready = fields.Boolean(metadata={"description": "False while anything below is missing."})
    missing_tax_rates = fields.List(fields.String(), metadata={"description": "The first 1,000 invoice numbers."})
    missing_exchange_rates = fields.List(fields.Nested(ExchangeRateSchema))
    missing_accounts = fields.List(fields.String())


@route("GET", "/hand-overs/preview", Role.VIEWER, HandOverPreviewSchema(), query=PeriodSchema())
def preview_next_hand_over(query: dict[str, Any]) -> Any:
    """Tell what the next hand-over would hold, and which rates and account numbers it still needs."""
    entity = find_entity(query.get("entity"))
    update_journal()
    preview = preview_hand_over(entity.id, query["until"])
    months = [key for key, rate in preview.questions.exchange_rates.items() if rate is None]
    return HandOverPreviewSchema().dump(preview) | {
        "ready": not preview.questions,
        "missing_tax_rates": [name_of(debt) for debt in preview.questions.untaxed[:MOST_NAMED]],
        "missing_exchange_rates": [{"currency": code, "month": month.isoformat()} for code, month in months],
        "missing_accounts": preview.questions.accounts,
    }


class RatesSchema(PeriodSchema):
    tax_rates = fields.Dict(
        inputs.Text(required=True), inputs.Text(required=True), metadata={"description": "Percent by invoice number."}
    )
    other_tax_rate = inputs.Text("For all other invoices of the period that state none.")
    exchange_rates = inputs.many(fields.Nested(ExchangeRateSchema))


@route("POST", "/hand-overs/rates", Role.CLERK, HandOverPreviewSchema(), body=RatesSchema())
def give_rates(body: dict[str, Any]) -> Any:
    """Give the tax rates and exchange rates that the next hand-over needs."""
    entity = find_entity(body.get("entity"))
    update_journal()
    with transaction():
        period, by_number = next_period(entity.id, body["until"]), body.get("tax_rates", {})
        give_tax_rates({Untaxed(find_invoice(entity, number).id, None): rate for number, rate in by_number.items()})
        if body.get("other_tax_rate"):
            give_remaining_tax_rates(period, body["other_tax_rate"])
        for given in body.get("exchange_rates") or ():
            give_exchange_rate(entity.id, given["currency"], given["month"], given.get("rate") or "")
    return preview_next_hand_over(body)


@route("POST", "/hand-overs", Role.CLERK, WorkSchema(), body=PeriodSchema(), status=202)
def start_hand_over(body: dict[str, Any]) -> Any:
    """Close the period up to a day, and make its files for the accountant."""
    entity = find_entity(body.get("entity"))
    next_period(entity.id, body["until"])
    g.work = [HAND_OVER.enqueue(entity_id=entity.id, until=body["until"].isoformat())]
    return get_work(g.work[0])


@route("GET", "/hand-overs/files/<int:record_id>", Role.CLERK, None)
def get_hand_over_file(record_id: int) -> Response:
    """Download one of a hand-over's `files` by its id."""
    file, content = download(record_id)
    return send_file(BytesIO(content), file.content_type, as_attachment=True, download_name=file.name)
