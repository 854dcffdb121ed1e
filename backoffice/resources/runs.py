"""Payment runs."""

from typing import Any

from marshmallow import Schema, fields
from sqlalchemy.orm import joinedload

from backoffice.resources.base import Amount, Resource
from backoffice.resources.holds import ObjectionSchema
from shared.collection.run.records import Run, tallies
from shared.core.money import decimal_text


def _results(run: Run) -> dict[str, Any]:
    tally = tallies([run.id])[run.id]
    return {
        result.value: {"count": count, "sums": {money.currency: decimal_text(*money) for money in tally.sums[result]}}
        for result, count in tally.counts.items()
    }


class RunSchema(Schema):
    id = fields.Integer()
    entity = fields.String(attribute="entity.slug")
    status = fields.String()
    started_by = fields.String()
    started_at = fields.DateTime()
    finished_at = fields.DateTime()
    results = fields.Function(_results, metadata={"type": "object"})
    skipped = fields.Dict()
    paused = fields.List(fields.String())
    updated_at = fields.DateTime()


class LineSchema(Schema):
    entry_id = fields.Integer()
    statement_no = fields.String(attribute="entry.statement_no")
    payment_id = fields.Integer()
    refund_id = fields.Integer()
    amount = Amount()
    currency = fields.String()
    result = fields.String()
    message = fields.String()


class PlannedSchema(Schema):
    step = fields.String()
    entry_id = fields.Integer(attribute="entry.id")
    refund_id = fields.Integer(attribute="refund.id")
    number = fields.String(attribute="entry.label")
    amount = Amount("money.currency", attribute="money.minor")
    currency = fields.String(attribute="money.currency")
    instrument = fields.String(attribute="instrument.label")
    reason = fields.String(allow_none=True)
    objection = fields.Nested(ObjectionSchema, allow_none=True)


RUNS = Resource("runs", Run, RunSchema(), [joinedload(Run.entity)])
