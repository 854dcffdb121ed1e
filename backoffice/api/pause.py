"""Reading and setting the installation's pause. Resuming needs a person, so it is not part of the API."""

from typing import Any

from marshmallow import Schema, fields

from backoffice.api.base import route
from backoffice.api.inputs import Text
from backoffice.resources.pauses import PauseSchema
from shared.access.users import Role
from shared.core.pause import PauseReason, current_pauses, pause


class PauseStateSchema(Schema):
    paused = fields.Boolean()
    reasons = fields.List(fields.Nested(PauseSchema))


class NewPauseSchema(Schema):
    reason = Text("Why. The banner in the back office shows it.")


@route("GET", "/pause", Role.VIEWER, PauseStateSchema())
def get_pause() -> Any:
    """Tell whether the installation is paused, and why."""
    pauses = current_pauses()
    return PauseStateSchema().dump({"paused": bool(pauses), "reasons": pauses})


@route("POST", "/pause", Role.CLERK, PauseStateSchema(), body=NewPauseSchema())
def set_pause(body: dict[str, Any]) -> Any:
    """Stop all charges, refunds, orders, customer mail and webhooks until an administrator resumes."""
    pause(PauseReason.BY_HAND, body.get("reason"))
    return get_pause()
