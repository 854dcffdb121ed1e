"""Waiving fees, charging interest, and the table of interest rates."""

from typing import Any

from marshmallow import Schema, fields

from backoffice.api import inputs
from backoffice.api.base import route, shown
from backoffice.api.inputs import EntityQuerySchema
from backoffice.resources.late_charges import LATE_CHARGES
from shared.access.users import Role
from shared.billing.invoices import find_invoice
from shared.dunning.charges import charge_interest, waive_charge
from shared.dunning.interest import percent
from shared.dunning.rates import rate_table, save_rate
from shared.ledger.entities import BusinessEntity, find_entity


@route("POST", "/late-charges/<int:record_id>/waive", Role.CLERK, LATE_CHARGES.schema, body=inputs.ReasonSchema())
def waive_late_charge(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Give up what is unpaid of a fee, a lump sum or interest."""
    waive_charge(record_id, body.get("reason"))
    return shown(LATE_CHARGES, record_id)


@route(
    "POST", "/invoices/<path:number>/interest", Role.CLERK, LATE_CHARGES.schema, query=EntityQuerySchema(), status=201
)
def charge_invoice_interest(number: str, query: dict[str, Any]) -> dict[str, Any]:
    """Raise the interest that has not been charged yet, up to today or to the day of payment."""
    return shown(LATE_CHARGES, charge_interest(find_invoice(find_entity(query.get("entity")), number).id))


class NewInterestRateSchema(Schema):
    first_day = inputs.day("Rates that begin on this day are replaced.", required=True)
    last_day = inputs.day("Default: the rates hold until others begin.")
    business = inputs.percent("The whole yearly rate. Default: businesses pay no interest.")
    consumer = inputs.percent("The whole yearly rate. Default: consumers pay no interest.")


class InterestRateSchema(Schema):
    first_day = fields.Date()
    last_day = fields.Date(allow_none=True)
    business = fields.String(allow_none=True)
    consumer = fields.String(allow_none=True)


class InterestRatesSchema(Schema):
    data = fields.List(fields.Nested(InterestRateSchema))
    stale = fields.Boolean(metadata={"description": "There is no rate for today."})


def _rates(entity: BusinessEntity) -> Any:
    table = rate_table(entity)
    rows = [
        {"first_day": row.first_day, "last_day": row.last_day}
        | {name: None if (rate := getattr(row, name)) is None else percent(rate) for name in ("business", "consumer")}
        for row in table.rows
    ]
    return InterestRatesSchema().dump({"data": rows, "stale": table.row_on(entity.today) is None})


@route("GET", "/interest-rates", Role.VIEWER, InterestRatesSchema(), query=EntityQuerySchema())
def list_interest_rates(query: dict[str, Any]) -> Any:
    """List a business entity's interest rates, the earliest first."""
    return _rates(find_entity(query.get("entity")))


@route(
    "POST",
    "/interest-rates",
    Role.ADMIN,
    InterestRatesSchema(),
    query=EntityQuerySchema(),
    body=NewInterestRateSchema(),
)
def save_interest_rate(query: dict[str, Any], body: dict[str, Any]) -> Any:
    """Add the interest rates that begin on a day, or replace them."""
    entity = find_entity(query.get("entity"))
    save_rate(entity.id, body["first_day"], body.get("last_day"), body.get("business"), body.get("consumer"))
    return _rates(entity)
