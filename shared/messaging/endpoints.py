"""Outgoing webhooks: the endpoints that receive events, and one delivery for each event and endpoint."""

import base64
import secrets
from collections.abc import Sequence
from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import Index, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.core import clock
from shared.core.addresses import checked_url
from shared.core.audit import Action
from shared.core.columns import only, ref
from shared.core.db import Record, db, get, insert_rows, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.keys import keyring
from shared.core.tasks import TaskKind
from shared.messaging.destinations import public_address
from shared.messaging.events import EVENT_TYPES, TYPES

_PURPOSE = "webhook secrets"

ADDED = Action("endpoint.added", N_("Webhook added"))
CHANGED = Action("endpoint.changed", N_("Webhook changed"))
GONE = TaskKind(
    "webhook_gone",
    N_("A webhook was switched off"),
    N_(
        "Its receiver answered 410 Gone, which asks for no more events. Until you switch it on again, "
        "no new events are kept for it."
    ),
    N_("Review the webhook"),
    dismissible=True,
)


class Endpoint(Record):
    __tablename__ = "webhook_endpoints"

    url: Mapped[str]
    event_types: Mapped[list[Any]] = mapped_column()
    active: Mapped[bool]
    sealed_secret: Mapped[str]
    resting_until: Mapped[datetime | None]  # nothing is sent before this: it is down, or has asked us to wait
    created_at: Mapped[datetime] = mapped_column(default=clock.now)

    @property
    def key(self) -> bytes:
        return keyring().unseal(self.sealed_secret, _PURPOSE)

    @property
    def secret(self) -> str:
        return f"whsec_{base64.b64encode(self.key).decode()}"


class DeliveryStatus(StrEnum):
    WAITING = N_("Waiting")
    DELIVERED = N_("Delivered")
    FAILED = N_("Failed")


class Delivery(Record):
    __tablename__ = "webhook_deliveries"
    __table_args__ = (Index("ix_deliveries_waiting", "endpoint_id", "next_attempt_at", **only("status = 'Waiting'")),)

    endpoint_id: Mapped[int] = mapped_column(ref("webhook_endpoints"))
    message_id: Mapped[str]  # the same on every attempt
    type: Mapped[str]
    record_type: Mapped[str]
    record_id: Mapped[int]
    occurred_at: Mapped[datetime]
    body: Mapped[str | None]  # written for the first attempt
    status: Mapped[DeliveryStatus] = mapped_column(default=DeliveryStatus.WAITING)
    attempts: Mapped[int] = mapped_column(default=0)
    next_attempt_at: Mapped[datetime]
    message: Mapped[str | None]

    endpoint: Mapped[Endpoint] = relationship(viewonly=True)


def save_endpoint(endpoint_id: int | None, url: str, event_types: Sequence[str], *, active: bool = True) -> Endpoint:
    url = checked_url(url)
    if not event_types or not set(event_types) <= set(EVENT_TYPES):
        raise Refusal(_("Choose at least one of: %(known)s.", known=", ".join(EVENT_TYPES)))
    if active:
        public_address(url)
    with transaction():
        sealed = keyring().seal(secrets.token_bytes(32), _PURPOSE)
        endpoint = get(Endpoint, endpoint_id, lock=True) if endpoint_id else Endpoint(sealed_secret=sealed)
        endpoint.url, endpoint.event_types, endpoint.active = url, list(event_types), active
        endpoint.resting_until = None
        db.session.add(endpoint)
        (CHANGED if endpoint_id else ADDED).record(endpoint)
        if active:
            GONE.close(endpoint)
    return endpoint


def queue_deliveries(events: list[dict[str, Any]]) -> None:
    """Queue a delivery for each of these audit events and each active endpoint that has chosen its type."""
    if not any(event["action"] in TYPES for event in events):
        return
    endpoints = db.session.execute(select(Endpoint.id, Endpoint.event_types).where(Endpoint.active)).all()
    rows = [
        {
            "endpoint_id": endpoint_id,
            "message_id": f"msg_{secrets.token_hex(12)}",
            "type": TYPES[event["action"]],
            "record_type": event["record_type"],
            "record_id": event["record_id"],
            "occurred_at": event["at"],
            "next_attempt_at": event["at"],
        }
        for endpoint_id, wanted in endpoints
        for event in events
        if TYPES.get(event["action"]) in wanted
    ]
    insert_rows(Delivery, rows)
