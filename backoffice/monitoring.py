"""The routes for monitoring: whether a worker is running, and the metrics."""

from flask import Blueprint, Response, request
from flask.typing import ResponseReturnValue
from sqlalchemy.exc import SQLAlchemyError

from backoffice.api.base import problem
from shared.access.tokens import authenticate
from shared.core.call_log import store_totals_now_and_then
from shared.jobs.heartbeats import worker_is_alive
from shared.operations.metrics import exposition

monitoring = Blueprint("monitoring", __name__)


@monitoring.get("/healthz/jobs")
def jobs() -> ResponseReturnValue:
    """Healthy if a worker has been alive in the last five minutes."""
    try:
        return {"status": "ok"} if worker_is_alive() else ({"status": "no worker"}, 503)
    except SQLAlchemyError:
        return {"status": "database unavailable"}, 503


@monitoring.get("/metrics")
def metrics() -> Response:
    scheme, _space, secret = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or authenticate(secret.strip()) is None:
        return problem(401, "Send a valid API token as Authorization: Bearer.")
    text, content_type = exposition()
    return Response(text, content_type=content_type)


@monitoring.after_app_request
def _store_call_totals(response: Response) -> Response:
    # Buyers' forms and providers' webhooks write anyway, so one more write does not make them wait for a lock.
    if request.blueprint == "portal" and request.method == "POST" and response.status_code < 400:
        store_totals_now_and_then()
    return response
