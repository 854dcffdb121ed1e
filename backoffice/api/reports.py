"""The reports. Each covers one business entity and one currency."""

from datetime import date
from typing import Any

from flask import abort
from marshmallow import Schema, fields

from backoffice.api import inputs
from backoffice.api.base import route
from backoffice.api.lists import PageQuery
from shared.access.users import Role
from shared.accounting.journal import update_journal
from shared.accounting.records import closed_until
from shared.core.db import snapshot
from shared.core.money import checked_currency, decimal_text
from shared.ledger.entities import find_entity
from shared.reports.ageing import AgeingRow, Band, ageing
from shared.reports.dso import days_sales_outstanding
from shared.reports.forecast import DATED, WEEKS, Basis, forecast
from shared.reports.month_end import month_to_close, open_points
from shared.reports.movement import movement
from shared.reports.receipts import KINDS, receipts
from shared.reports.scope import Scope, checked_day, checked_period

_CATCH_UP_SECONDS = 10


class ScopeQuery(inputs.EntityQuerySchema):
    currency = inputs.Text("Default: the entity's.")


class DayQuery(ScopeQuery):
    as_of = inputs.day("Default: today.")


class AgeingQuery(DayQuery, PageQuery):
    pass


class PeriodQuery(ScopeQuery):
    first_day = inputs.day("Default: the first of the last day's month.")
    last_day = inputs.day("Default: today.")


class MonthEndQuery(inputs.EntityQuerySchema):
    last_day = inputs.day("Default: the end of the next month that is to be handed over.")


def _schema(name: str, *texts: str, **more: Any) -> type[Schema]:
    """A schema whose `texts` are strings. Amounts and days are among them, as everywhere in the API."""
    return Schema.from_dict({text: fields.String(allow_none=True) for text in texts} | more, name=f"{name}Schema")


def _list(name: str, *texts: str, **more: Any) -> Any:
    return fields.List(fields.Nested(_schema(name, *texts, **more)))


def _scope(query: dict[str, Any]) -> Scope:
    entity = find_entity(query.get("entity"))
    scope = Scope(entity, checked_currency(query.get("currency") or entity.currency))
    if not update_journal(seconds=_CATCH_UP_SECONDS):
        abort(409, "The journal is still being brought up to date. Try again in a few minutes.")
    return scope


def _day(scope: Scope, query: dict[str, Any], name: str = "as_of") -> date:
    return checked_day(query.get(name) or scope.entity.today)


def _period(scope: Scope, query: dict[str, Any]) -> tuple[date, date]:
    last = _day(scope, query, "last_day")
    return checked_period(query.get("first_day") or last.replace(day=1), last)


def _amounts(scope: Scope, amounts: dict[Any, int]) -> dict[str, str]:
    return {str(name): decimal_text(amount, scope.currency) for name, amount in amounts.items()}


_BANDS = (*map(str, Band), "balance")
_AGEING = _schema(
    "Ageing",
    *("currency", "as_of", "next"),
    total=fields.Nested(_schema("AgeingTotal", *_BANDS)),
    data=_list("AgeingRow", "customer_number", "customer_name", *_BANDS),
)


@route("GET", "/reports/ageing", Role.VIEWER, _AGEING(), query=AgeingQuery())
def report_ageing(query: dict[str, Any]) -> Any:
    """What each customer owed at the end of a day, by days overdue, the largest balance first."""
    scope, offset = _scope(query), int(query.get("cursor") or 0)
    day = _day(scope, query)
    found = ageing(scope, day, offset=offset, limit=query["limit"])

    def sums(row: AgeingRow) -> dict[str, str]:
        return _amounts(scope, {**row.bands, "balance": row.balance})

    return {
        "currency": scope.currency,
        "as_of": day.isoformat(),
        "total": sums(found.total),
        "data": [{"customer_number": row.number, "customer_name": row.name, **sums(row)} for row in found.rows],
        "next": str(offset + query["limit"]) if offset + query["limit"] < found.customers else None,
    }


_MOVEMENT = _schema("Movement", "currency", "opening", "closing", changes=_list("MovementChange", "kind", "amount"))


@route("GET", "/reports/movement", Role.VIEWER, _MOVEMENT(), query=PeriodQuery())
def report_movement(query: dict[str, Any]) -> Any:
    """How the customers' net balance got from the start of a period to its end."""
    scope = _scope(query)
    with snapshot():
        found = movement(scope, *_period(scope, query))
    changes = [{"kind": kind, "amount": amount} for kind, amount in _amounts(scope, found.changes).items()]
    ends = _amounts(scope, {"opening": found.opening, "closing": found.closing})
    return {"currency": scope.currency, **ends, "changes": changes}


_RECEIPTS = _schema("Receipts", "currency", data=_list("ChannelReceipts", "channel", "provider", *KINDS, "net"))


@route("GET", "/reports/receipts", Role.VIEWER, _RECEIPTS(), query=PeriodQuery())
def report_receipts(query: dict[str, Any]) -> Any:
    """What came in through each channel in a period. Refunds, chargebacks and fees are negative."""
    scope = _scope(query)
    data = [
        {"channel": row.channel, "provider": row.provider and row.provider.name}
        | _amounts(scope, {figure: getattr(row, figure) for figure in (*KINDS, "net")})
        for row in receipts(scope, *_period(scope, query))
    ]
    return {"currency": scope.currency, "data": data}


_POINTS = _list("DsoPoint", "day", "outstanding", "sales_from", "sales", days=fields.Integer(allow_none=True))


@route("GET", "/reports/dso", Role.VIEWER, _schema("Dso", "currency", data=_POINTS)(), query=DayQuery())
def report_dso(query: dict[str, Any]) -> Any:
    """Days sales outstanding on a day, and at the end of each of the eleven months before it."""
    scope = _scope(query)
    data = [
        {"day": point.day.isoformat(), "sales_from": point.sales_from.isoformat(), "days": point.days}
        | _amounts(scope, {"outstanding": point.outstanding, "sales": point.sales})
        for point in days_sales_outstanding(scope, _day(scope, query))
    ]
    return {"currency": scope.currency, "data": data}


_UNDATED = (Basis.LATE, Basis.HELD)
_WEEKS = _list("ForecastWeek", "first_day", "last_day", *map(str, DATED))
_FORECAST = _schema("Forecast", "currency", *map(str, _UNDATED), weeks=_WEEKS)


@route("GET", "/reports/forecast", Role.VIEWER, _FORECAST(), query=ScopeQuery())
def report_forecast(query: dict[str, Any]) -> Any:
    """When today's unpaid invoices should be paid, by week. The last row holds all later weeks."""
    scope = _scope(query)
    found = forecast(scope)
    weeks = [
        {
            "first_day": found.first_day(week).isoformat(),
            "last_day": found.last_day(week).isoformat() if week < WEEKS else None,
            **_amounts(scope, {basis: amounts[basis] for basis in DATED}),
        }
        for week, amounts in enumerate(found.weeks)
    ]
    return {"currency": scope.currency, "weeks": weeks, **_amounts(scope, {b: found.undated[b] for b in _UNDATED})}


_MONTH_END = _schema("MonthEnd", "last_day", "handed_over_until", open_points=_list("OpenPoint", "topic", "text"))


@route("GET", "/reports/month-end", Role.VIEWER, _MONTH_END(), query=MonthEndQuery())
def report_month_end(query: dict[str, Any]) -> Any:
    """What should be put in order before the days up to `last_day` are handed over to the accountant."""
    entity = find_entity(query.get("entity"))
    last, closed = checked_day(query.get("last_day") or month_to_close(entity)), closed_until().get(entity.id)
    return {
        "last_day": last.isoformat(),
        "handed_over_until": closed and closed.isoformat(),
        "open_points": [{"topic": point.topic, "text": point.sentence} for point in open_points(entity, last)],
    }
