"""Sending outgoing webhooks, signed as Standard Webhooks says. One may arrive twice, and they have no order."""

import base64
import hmac
import json
from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import partial
from typing import Any

import httpx
from sqlalchemy import Select, func, select

from shared.core import clock
from shared.core.audit import Action
from shared.core.db import batches, db, get, release, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_
from shared.core.presence import holding
from shared.core.tasks import TaskKind
from shared.jobs import dispatch
from shared.jobs.registry import job
from shared.messaging.destinations import public_address
from shared.messaging.endpoints import Delivery, DeliveryStatus, Endpoint

Describe = Callable[[str, int], dict[str, Any]]

TIMEOUT_SECONDS = 15
RETRY_MINUTES = (1, 5, 30, 120, 300, 600, 840, 1200, 1440)
FAILURES_BEFORE_REST = 3
REST = timedelta(minutes=1)

NO_ANSWER = N_("No answer")
DELIVERED = Action("delivery.delivered", N_("Delivered: %(answer)s"))
FAILED = Action("delivery.failed", N_("Not delivered: %(answer)s"))
RESENT = Action("delivery.resent", N_("Put in the outbox again"))
UNDELIVERED = TaskKind(
    "webhook_failed",
    N_("A webhook was not delivered"),
    N_("Tallyport gave up on an event for this address: %(cause)s"),
    N_("Review the webhook"),
    dismissible=True,
)

_describers: list[Describe] = []


def describer(describe: Describe) -> Describe:
    """Names the function that gives a record, by table and id, as the API shows it."""
    _describers[:] = [describe]
    return describe


def _due() -> Select[int]:
    now = clock.now()
    awake = (Endpoint.active, func.coalesce(Endpoint.resting_until, now) <= now)
    waiting = (Delivery.status == DeliveryStatus.WAITING, Delivery.next_attempt_at <= now)
    return select(Delivery.id).join(Delivery.endpoint).where(*awake, *waiting)


@job("webhooks", N_("Send webhooks"), cron="*/5 * * * *", is_wanted=lambda: bool(db.session.scalar(_due().limit(1))))
def deliver_waiting() -> int:
    """Returns how many were delivered. Each address has a thread, so a slow one holds up no other."""
    endpoints = db.session.scalars(_due().with_only_columns(Delivery.endpoint_id).distinct()).all()
    release()
    return sum(sent.result() for sent in [dispatch.in_thread(partial(_deliver_to, key)) for key in endpoints])


def _deliver_to(endpoint_id: int) -> int:
    delivered = failures = 0
    with holding(f"webhooks-{endpoint_id}") as ours, httpx.Client(timeout=TIMEOUT_SECONDS, trust_env=False) as client:
        due = _due().where(Delivery.endpoint_id == endpoint_id).order_by(Delivery.next_attempt_at, Delivery.id)
        while ours and failures < FAILURES_BEFORE_REST and (delivery_id := db.session.scalar(due.limit(1))):
            accepted = _attempt(client, delivery_id)
            delivered, failures = delivered + accepted, 0 if accepted else failures + 1
    if failures >= FAILURES_BEFORE_REST:
        with transaction():
            get(Endpoint, endpoint_id, lock=True).resting_until = clock.now() + REST
    return delivered


def _attempt(client: httpx.Client, delivery_id: int) -> bool:
    delivery = get(Delivery, delivery_id)
    body, url = delivery.body or _body(delivery), delivery.endpoint.url
    timestamp = str(int(clock.now().timestamp()))
    signature = hmac.digest(delivery.endpoint.key, f"{delivery.message_id}.{timestamp}.{body}".encode(), "sha256")
    headers = {
        "content-type": "application/json",
        "user-agent": "Tallyport",
        "webhook-id": delivery.message_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }
    release()
    accepted, answer = _post(client, url, headers, body)
    with transaction():
        delivery = get(Delivery, delivery_id, lock=True)
        delivery.body, delivery.message = body, answer
        (DELIVERED if accepted else FAILED).record(delivery, answer=answer)
        if accepted:
            delivery.status = DeliveryStatus.DELIVERED
        elif delivery.attempts < len(RETRY_MINUTES):
            delivery.next_attempt_at = clock.now() + timedelta(minutes=RETRY_MINUTES[delivery.attempts])
        else:
            delivery.status = DeliveryStatus.FAILED
            UNDELIVERED.open(delivery.endpoint, cause=answer)
        delivery.attempts += 1
    return accepted


def _body(delivery: Delivery) -> str:
    data = _describers[0](delivery.record_type, delivery.record_id)
    return json.dumps({"type": delivery.type, "timestamp": delivery.occurred_at.isoformat(), "data": data})


def _post(client: httpx.Client, url: str, headers: dict[str, str], body: str) -> tuple[bool, str]:
    """Redirects are not followed, and the answer's body is not read."""
    try:
        named = httpx.URL(url)
        pinned, headers = named.copy_with(host=public_address(url)), headers | {"host": named.netloc.decode()}
        with client.stream(
            "POST", pinned, headers=headers, content=body, extensions={"sni_hostname": named.host}
        ) as got:
            return got.is_success, f"HTTP {got.status_code}"
    except Refusal as refusal:
        return False, str(refusal)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return False, f"{NO_ANSWER}: {type(error).__name__}"


def resend(delivery_ids: Sequence[int]) -> None:
    for batch in batches(delivery_ids):
        with transaction():
            for delivery in db.session.scalars(select(Delivery).where(Delivery.id.in_(batch)).with_for_update()).all():
                delivery.status, delivery.attempts, delivery.next_attempt_at = DeliveryStatus.WAITING, 0, clock.now()
                delivery.endpoint.resting_until = None
                RESENT.record(delivery)
                UNDELIVERED.close(delivery.endpoint)
