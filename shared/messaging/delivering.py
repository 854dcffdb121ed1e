"""Sending outgoing webhooks, signed as Standard Webhooks specifies. They may arrive twice, and in any order."""

import base64
import hmac
import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import partial
from typing import Any

import httpx
from sqlalchemy import Select, func, select
from sqlalchemy.exc import OperationalError

from shared.core import clock
from shared.core.audit import Action
from shared.core.db import batches, db, get, release, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_
from shared.core.outages import outage_behind
from shared.core.pause import is_paused
from shared.core.process_locks import holding
from shared.core.tasks import TaskKind
from shared.jobs import dispatch
from shared.jobs.registry import job
from shared.messaging.destinations import public_address
from shared.messaging.endpoints import GONE, Delivery, DeliveryStatus, Endpoint

log = logging.getLogger(__name__)

Describe = Callable[[str, int], dict[str, Any]]

TIMEOUT_SECONDS = 15
RETRY_MINUTES = (1, 5, 30, 120, 300, 600, 840, 1200, 1440)
FAILURES_BEFORE_REST = 3
REST = timedelta(minutes=1)
LONGEST_WAIT = timedelta(days=1)

NO_ANSWER = N_("No answer")
NOT_BUILT = N_("The content of the webhook could not be built. The server's log has the cause.")
DELIVERED = Action("delivery.delivered", N_("Delivered: %(answer)s"))
FAILED = Action("delivery.failed", N_("Not delivered: %(answer)s"))
SET_ASIDE = Action("delivery.set_aside", NOT_BUILT)
SWITCHED_OFF = Action("endpoint.gone", N_("Switched off, because its receiver answered 410 Gone"))
RESENT = Action("delivery.resent", N_("Put in the outbox again"))
UNDELIVERED = TaskKind(
    "webhook_failed",
    N_("A webhook was not delivered"),
    N_("Tallyport gave up on an event for this address: %(cause)s"),
    N_("Review the webhook"),
    dismissible=True,
)

_describers: list[Describe] = []


@dataclass(frozen=True)
class _Answer:
    text: str
    status: int = 0  # 0 if the receiver gave none
    retry_after: str = ""


def describer(describe: Describe) -> Describe:
    """Register the function that takes a table's name and an id, and returns that record as the API shows it."""
    _describers[:] = [describe]
    return describe


def _due() -> Select[int]:
    now = clock.now()
    awake = (Endpoint.active, func.coalesce(Endpoint.resting_until, now) <= now)
    waiting = (Delivery.status == DeliveryStatus.WAITING, Delivery.next_attempt_at <= now)
    return select(Delivery.id).join(Delivery.endpoint).where(*awake, *waiting)


def _next_of(due: Select[int]) -> int | None:
    """The delivery whose turn it is. There is none while the installation is paused."""
    delivery_id = db.session.scalar(due.limit(1))
    return None if delivery_id is None or is_paused() else delivery_id


@job("webhooks", N_("Send webhooks"), cron="*/5 * * * *", is_wanted=lambda: _next_of(_due()) is not None)
def deliver_waiting() -> int:
    """Send the webhooks that are due, and return how many arrived. Each endpoint gets a thread of its own."""
    endpoints = db.session.scalars(_due().with_only_columns(Delivery.endpoint_id).distinct()).all()
    release()
    return sum(sent.result() for sent in [dispatch.in_thread(partial(_deliver_to, key)) for key in endpoints])


def _deliver_to(endpoint_id: int) -> int:
    delivered = failures = 0
    with holding(f"webhooks-{endpoint_id}") as ours, httpx.Client(timeout=TIMEOUT_SECONDS, trust_env=False) as client:
        due = _due().where(Delivery.endpoint_id == endpoint_id).order_by(Delivery.next_attempt_at, Delivery.id)
        while ours and failures < FAILURES_BEFORE_REST and (delivery_id := _next_of(due)):
            if (body := _body_or_set_aside(delivery_id)) is None:
                continue
            accepted = _attempt(client, delivery_id, body)
            delivered, failures = delivered + accepted, 0 if accepted else failures + 1
    if failures >= FAILURES_BEFORE_REST:
        with transaction():
            _rest(get(Endpoint, endpoint_id, lock=True), REST)
    return delivered


def _rest(endpoint: Endpoint, wait: timedelta) -> None:
    endpoint.resting_until = max(clock.now() + wait, endpoint.resting_until or clock.now())


def wait_asked_for(retry_after: str, now: datetime) -> timedelta:
    """Read a Retry-After header, which holds seconds or a date. The wait is zero if it holds neither."""
    text = retry_after.strip()
    try:
        if text.isdecimal():
            seconds = float(text)
        else:
            moment = parsedate_to_datetime(text)
            seconds = (moment.replace(tzinfo=moment.tzinfo or UTC) - now).total_seconds()
    except (ValueError, OverflowError):
        seconds = 0
    return timedelta(seconds=max(0, min(seconds, LONGEST_WAIT.total_seconds())))


def _body_or_set_aside(delivery_id: int) -> str | None:
    """Return a delivery's body. If it cannot be built, the delivery fails with a task, so that the others go on."""
    delivery = get(Delivery, delivery_id)
    try:
        return delivery.body or _body(delivery)
    except Exception as error:
        if isinstance(error, OperationalError) or outage_behind(error):
            raise  # not this delivery's fault
        log.exception("Webhook delivery %s was set aside.", delivery_id)
    db.session.rollback()
    with transaction():
        delivery = get(Delivery, delivery_id, lock=True)
        delivery.status, delivery.message = DeliveryStatus.FAILED, NOT_BUILT
        SET_ASIDE.record(delivery)
        UNDELIVERED.open(delivery.endpoint, cause=NOT_BUILT)
    return None


def _attempt(client: httpx.Client, delivery_id: int, body: str) -> bool:
    delivery = get(Delivery, delivery_id)
    url = delivery.endpoint.url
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
    answer = _post(client, url, headers, body)
    accepted = 200 <= answer.status < 300
    with transaction():
        delivery = get(Delivery, delivery_id, lock=True)
        delivery.body, delivery.message = body, answer.text
        (DELIVERED if accepted else FAILED).record(delivery, answer=answer.text)
        if accepted:
            delivery.status = DeliveryStatus.DELIVERED
        else:
            _note_failure(delivery, url, answer)
        delivery.attempts += 1
    return accepted


def _note_failure(delivery: Delivery, url: str, answer: _Answer) -> None:
    endpoint = get(Endpoint, delivery.endpoint_id, lock=True)
    if endpoint.url != url:
        return  # A user has changed the address meanwhile, and the new one is tried at once.
    if answer.status == 410:
        endpoint.active = False
        SWITCHED_OFF.record(endpoint)
        GONE.open(endpoint)
        return
    if wait := wait_asked_for(answer.retry_after, clock.now()):
        _rest(endpoint, wait)
    if delivery.attempts < len(RETRY_MINUTES):
        delivery.next_attempt_at = clock.now() + max(wait, timedelta(minutes=RETRY_MINUTES[delivery.attempts]))
    else:
        delivery.status = DeliveryStatus.FAILED
        UNDELIVERED.open(endpoint, cause=answer.text)


def _body(delivery: Delivery) -> str:
    data = _describers[0](delivery.record_type, delivery.record_id)
    return json.dumps({"type": delivery.type, "timestamp": delivery.occurred_at.isoformat(), "data": data})


def _post(client: httpx.Client, url: str, headers: dict[str, str], body: str) -> _Answer:
    """Post one webhook. Redirects are not followed, and the answer's body is not read."""
    try:
        named = httpx.URL(url)
        pinned, headers = named.copy_with(host=public_address(url)), headers | {"host": named.netloc.decode()}
        with client.stream(
            "POST", pinned, headers=headers, content=body, extensions={"sni_hostname": named.host}
        ) as got:
            return _Answer(f"HTTP {got.status_code}", got.status_code, got.headers.get("retry-after", ""))
    except Refusal as refusal:
        return _Answer(str(refusal))
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return _Answer(f"{NO_ANSWER}: {type(error).__name__}")


def resend(delivery_ids: Sequence[int]) -> None:
    for batch in batches(delivery_ids):
        with transaction():
            for delivery in db.session.scalars(select(Delivery).where(Delivery.id.in_(batch)).with_for_update()).all():
                delivery.status, delivery.attempts, delivery.next_attempt_at = DeliveryStatus.WAITING, 0, clock.now()
                delivery.endpoint.resting_until = None
                RESENT.record(delivery)
                UNDELIVERED.close(delivery.endpoint)
