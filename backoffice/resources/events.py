"""Events, and the records in outgoing webhooks."""

from typing import Any

from marshmallow import Schema, fields

from backoffice.resources.base import RESOURCES, Resource
from shared.core.audit import AuditEvent
from shared.messaging.delivering import describer
from shared.messaging.events import TYPES


class EventSchema(Schema):
    id = fields.Integer()
    type = fields.Function(lambda event: TYPES[event.action], metadata={"type": "string"})
    timestamp = fields.DateTime(attribute="at")
    resource = fields.String(attribute="record_type")
    record_id = fields.Integer()


Resource("events", AuditEvent, EventSchema(), only=[AuditEvent.action.in_(TYPES)])


@describer
def _describe(table: str, record_id: int) -> dict[str, Any]:
    return RESOURCES[table].dump(RESOURCES[table].one(record_id))
