"""The providers' webhooks."""

import logging

from flask import Flask, Response, current_app, request

from portal.blueprint import portal
from shared.collection import inbox
from shared.core.errors import NotFound
from shared.core.limits import MAX_WEBHOOK_BYTES
from shared.providers.gateway import Forged

log = logging.getLogger(__name__)


@portal.post("/webhooks/<kind>/<public_id>")
def webhook(kind: str, public_id: str) -> Response:
    request.max_content_length = MAX_WEBHOOK_BYTES
    try:
        stored = inbox.receive(kind, public_id, dict(request.headers), request.get_data())
    except NotFound:
        return Response("unknown address", 404, mimetype="text/plain")
    except Forged as forged:
        log.warning("Refused a webhook for %s: %s", kind, forged)
        return Response("not authentic", 400, mimetype="text/plain")
    app: Flask = current_app._get_current_object()  # type: ignore[attr-defined]

    def process() -> None:
        with app.app_context():
            for notification_id in stored:
                inbox.process(notification_id)

    response = Response("[accepted]", mimetype="text/plain")
    # Process them after the answer has gone out. If this process dies first, the recovery job does it.
    response.call_on_close(process)
    return response
