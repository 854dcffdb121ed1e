"""The pause, and what resuming has found, as the API and the commands show them."""

from typing import Any

from marshmallow import Schema, fields

from shared.core.money import decimal_text
from shared.setup.resuming import CatchUp


class PauseSchema(Schema):
    reason = fields.String()
    explanation = fields.String()
    started_at = fields.DateTime(allow_none=True)
    started_by = fields.String(allow_none=True)


def dump_catch_up(report: CatchUp) -> dict[str, Any]:
    return {
        "reasons": PauseSchema().dump(report.pauses, many=True),
        "found": [
            {
                "provider": finding.provider,
                "kind": finding.kind.value,
                "id": finding.movement.id,
                "created_at": finding.movement.created_at.isoformat(),
                "amount": decimal_text(finding.movement.amount, finding.movement.currency),
                "currency": finding.movement.currency,
                "invoice": finding.invoice,
                "result": finding.verdict.value,
            }
            for finding in report.findings
        ],
        "without_invoice": report.without_invoice,
        "unknown_orders": [vars(order) for order in report.unknown_orders],
        "problems": report.problems,
        "to_confirm": report.questions,
    }
