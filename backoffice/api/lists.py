"""Reading: every resource as a list with filters and a cursor, and by its id."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from marshmallow import Schema, fields, validate
from sqlalchemy import select

from backoffice.api import inputs
from backoffice.api.base import route
from backoffice.resources.base import RESOURCES, Resource
from shared.access.users import Role
from shared.billing.invoices import Invoice
from shared.core.db import db
from shared.ledger.accounts import CURRENT_ID, Account
from shared.ledger.entities import find_entity

Filters = dict[str, tuple[fields.Field[Any], Callable[[Any], Any]]]

_NAMED_OTHERWISE = ("accounts", "invoices", "open-items")
_BY_TEXT = ("status", "type", "currency", "channel", "statement_no", "assignment_key")
_BY_ID = ("payment_id", "entry_id", "refund_id", "statement_id", "payout_id")
_TIMES = validate.Range(datetime(1900, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC))


class PageQuery(Schema):
    cursor = fields.String(validate=validate.Regexp(r"^[0-9]{1,18}$"), metadata={"description": "The last `next`."})
    limit = fields.Integer(load_default=100, validate=validate.Range(1, 1000))


def _filters(resource: Resource) -> Filters:
    model: Any = resource.model
    columns = model.__table__.columns
    filters: Filters = {name: (inputs.Text(), columns[name].__eq__) for name in _BY_TEXT if name in columns}
    for name in (name for name in _BY_ID if name in columns and columns[name].foreign_keys):
        filters[name] = (inputs.record_id(strict=False), columns[name].__eq__)
    if "account_id" in columns:
        account = select(CURRENT_ID).where
        filters["customer_number"] = (inputs.Text(), lambda n: model.account_id.in_(account(Account.number == n)))
    if "invoice_id" in columns:
        invoice = select(Invoice.id).where
        filters["invoice"] = (inputs.Text("Its number."), lambda n: model.invoice_id.in_(invoice(Invoice.number == n)))
    if "entity_id" in columns or hasattr(model, "payment"):
        filters["entity"] = (inputs.Text(), lambda slug: resource.of_entity(find_entity(slug).id))
    if changed := next((name for name in ("updated_at", "at", "imported_at") if name in columns), None):
        filters["updated_since"] = (
            fields.AwareDateTime(default_timezone=UTC, validate=_TIMES),
            columns[changed].__ge__,
        )
    return filters


def page_of(schema: Schema) -> Schema:
    name = type(schema).__name__.removesuffix("Schema")
    page: dict[str, Any] = {"data": fields.List(fields.Nested(type(schema))), "next": fields.String(allow_none=True)}
    return Schema.from_dict(page, name=f"{name}PageSchema")()


def _serve(resource: Resource) -> None:
    model, filters, key = resource.model, _filters(resource), resource.name.replace("-", "_")

    def listed(query: dict[str, Any]) -> dict[str, Any]:
        conditions = [condition(query[name]) for name, (_field, condition) in filters.items() if query.get(name)]
        conditions += [condition(query.get(name)) for name, condition in resource.days.items()]
        if "cursor" not in query:
            resource.refresh()
        chosen = resource.query().where(model.id > int(query.get("cursor", 0)), *conditions).order_by(model.id)
        records = db.session.scalars(chosen.limit(query["limit"] + 1)).all()
        page = records[: query["limit"]]
        return {"data": list(map(resource.dump, page)), "next": str(page[-1].id) if len(records) > len(page) else None}

    def one(record_id: int) -> dict[str, Any]:
        return resource.dump(resource.one(record_id))

    listed.__name__, listed.__doc__ = f"list_{key}", f"List {resource.name}, oldest first."
    one.__name__, one.__doc__ = f"get_from_{key}", "Get one by its id."
    days = {name: inputs.day() for name in resource.days}
    query = PageQuery.from_dict({name: field for name, (field, _condition) in filters.items()} | days)()
    route("GET", f"/{resource.name}", Role.VIEWER, page_of(resource.schema), query=query)(listed)
    if resource.name not in _NAMED_OTHERWISE:
        route("GET", f"/{resource.name}/<int:record_id>", Role.VIEWER, resource.schema)(one)


for _resource in RESOURCES.values():
    _serve(_resource)
