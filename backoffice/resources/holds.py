"""Holds, and the gate's reasons for not collecting."""

from collections.abc import Iterable
from typing import Any

from marshmallow import Schema, fields

from shared.ledger.holds import Hold


class HoldSchema(Schema):
    reason = fields.String(metadata={"description": "A code, such as `disputed` or `chargeback`."})
    text = fields.String()
    note = fields.String(allow_none=True)
    until = fields.Date(allow_none=True, metadata={"description": "The last day on which it holds."})


class ObjectionSchema(Schema):
    code = fields.String(attribute="stop")
    reason = fields.String()
    remedy = fields.String()
    hold = fields.Nested(HoldSchema, allow_none=True)
    statement_item_id = fields.Integer(attribute="item_id", allow_none=True)


def distinct_holds(holds: Iterable[Hold]) -> list[dict[str, Any]]:
    """Return each hold once, although every installment of an invoice carries its own copy."""
    return [HoldSchema().dump(hold) for hold in {(h.reason, h.note, h.until): h for h in holds}.values()]
