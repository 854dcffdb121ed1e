"""Asking a customer for a mandate, and deciding about one that must be checked."""

from typing import Any

from marshmallow import Schema, fields

from backoffice.api import inputs
from backoffice.api.base import route, shown
from backoffice.resources.mandates import MANDATE_REQUESTS
from shared.access.users import Role
from shared.banking.sepa.orders import Scheme
from shared.core.errors import NotFound
from shared.ledger.accounts import find_account
from shared.ledger.entities import find_entity
from shared.selfservice import mandate_requests

_SHOWN = MANDATE_REQUESTS.schema


class NewMandateRequestSchema(Schema):
    customer_number = inputs.Text(required=True)
    entity = inputs.entity()
    scheme = inputs.choice(Scheme, "Default: CORE. A B2B mandate is signed on paper.")


@route("POST", "/mandate-requests", Role.CLERK, _SHOWN, body=NewMandateRequestSchema(), status=201)
def request_mandate(body: dict[str, Any]) -> dict[str, Any]:
    """Mail a customer the link at which they give a mandate. A request that is still open is sent again."""
    account, entity = find_account(body["customer_number"]), find_entity(body.get("entity"))
    (request,) = mandate_requests.request_mandates([account.id], entity, body.get("scheme") or Scheme.CORE)
    return shown(MANDATE_REQUESTS, request.id)


@route("POST", "/mandate-requests/<int:record_id>/approve", Role.APPROVER, _SHOWN, body=inputs.ReasonSchema())
def approve_mandate(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Put a mandate in use that was signed online and had to be checked."""
    mandate_requests.approve_mandate(record_id, body.get("reason"))
    return shown(MANDATE_REQUESTS, record_id)


@route("POST", "/mandate-requests/<int:record_id>/cancel", Role.CLERK, _SHOWN, body=inputs.ReasonSchema())
def cancel_mandate_request(record_id: int, body: dict[str, Any]) -> dict[str, Any]:
    """Give up a request, or refuse a mandate that had to be checked."""
    mandate_requests.cancel_request(record_id, body.get("reason"))
    return shown(MANDATE_REQUESTS, record_id)


class MandateEvidenceSchema(Schema):
    intact = fields.Boolean(metadata={"description": "Whether the evidence and its PDF still match their seal."})
    evidence = fields.Dict()


@route("GET", "/mandate-requests/<int:record_id>/evidence", Role.CLERK, MandateEvidenceSchema())
def get_mandate_evidence(record_id: int) -> dict[str, Any]:
    """Get what the customer saw and entered when they signed online, and when and from where they did so."""
    if (signature := MANDATE_REQUESTS.one(record_id).signature) is None:
        raise NotFound("This mandate was not signed online, or its evidence has been erased.")
    return {"intact": signature.is_intact, "evidence": signature.evidence}
