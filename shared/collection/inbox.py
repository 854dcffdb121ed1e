"""The webhook inbox: authenticate and store first; process afterwards, as often as it takes."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from enum import StrEnum
from itertools import chain
from typing import Any

from sqlalchemy import Index, UniqueConstraint, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.collection.backoff import is_due
from shared.collection.card_setups import UNFINISHED, CardSetup, apply_setup_report
from shared.collection.lost_payments import apply_webhook_report
from shared.collection.tokens import apply_token_report
from shared.core import clock
from shared.core.actors import Actor, acting_as
from shared.core.audit import Action
from shared.core.columns import among, only_among, ref
from shared.core.db import Record, db, exclusively, get, release, transaction
from shared.core.errors import NotFound, Refusal
from shared.core.i18n import N_
from shared.core.money import Money
from shared.core.tasks import TaskKind
from shared.ledger.instruments import Instrument
from shared.ledger.payments import Payment
from shared.providers.configuration import Provider
from shared.providers.gateway import (
    ChargebackReport,
    Declined,
    DisputeReport,
    Done,
    PaymentReport,
    PaymentState,
    Pending,
    RefundReport,
    Report,
    WebhookEvent,
    own_error,
)

log = logging.getLogger(__name__)

ATTEMPTS_BEFORE_TASK = 3
_LONGEST_DELAY = timedelta(days=31)  # the longest time for which a provider repeats a webhook

REPEATED = Action("notification.repeated", N_("Processed again"))
UNPROCESSED = TaskKind(
    "notification_failed",
    N_("A provider's message is not booked"),
    N_("The message “%(type)s” could not be processed: %(cause)s"),
    N_("Review the message"),
    dismissible=True,
)


class NotificationStatus(StrEnum):
    RECEIVED = N_("Received")
    PROCESSED = N_("Processed")
    IGNORED = N_("Ignored")
    FAILED = N_("Failed")


_WAITING = (NotificationStatus.RECEIVED, NotificationStatus.FAILED)


class Notification(Record):
    __tablename__ = "notifications"
    __table_args__ = (
        UniqueConstraint("provider_id", "event_id"),
        Index("ix_notifications_waiting", "id", **only_among("status", _WAITING)),
    )

    provider_id: Mapped[int] = mapped_column(ref("providers"))
    event_id: Mapped[str | None]
    type: Mapped[str]
    payload: Mapped[dict[str, Any]] = mapped_column()
    status: Mapped[NotificationStatus] = mapped_column(default=NotificationStatus.RECEIVED)
    attempts: Mapped[int] = mapped_column(default=0)
    message: Mapped[str | None]
    payment_id: Mapped[int | None] = mapped_column(ref("payments"), index=True)
    # While the notification is ignored: the provider's id of a payment or token that may yet turn out to be ours.
    awaits: Mapped[str | None] = mapped_column(index=True)
    received_at: Mapped[datetime] = mapped_column(default=clock.now)
    processed_at: Mapped[datetime | None]
    failed_at: Mapped[datetime | None]  # of the last attempt that failed
    amount: Mapped[int | None]  # of the payment, refund or dispute that it is about
    currency: Mapped[str | None]

    provider: Mapped[Provider] = relationship(viewonly=True)
    payment: Mapped[Payment | None] = relationship(viewonly=True)

    @property
    def money(self) -> Money | None:
        return Money(self.amount, self.currency) if self.amount and self.currency else None


def receive(kind: str, public_id: str, headers: Mapping[str, str], body: bytes) -> list[int]:
    """Store a webhook's events and return the ids of those still to process. Raises `Forged` if it is not authentic.

    Webhooks of a deactivated provider are accepted too, because its payments under way still get results.
    """
    provider = db.session.scalar(select(Provider).filter_by(kind=kind, public_id=public_id))
    if provider is None:
        raise NotFound
    provider_id = provider.id
    notices = provider.gateway.read_webhook({name.lower(): value for name, value in headers.items()}, body, clock.now())
    with transaction():
        stored = [_store(provider_id, notice) for notice in notices]
        db.session.flush()
        return [notification.id for notification in stored if notification.status is not NotificationStatus.PROCESSED]


def _store(provider_id: int, notice: WebhookEvent) -> Notification:
    if notice.event_id:
        exclusively(f"notification {notice.event_id}")
        if known := db.session.scalar(
            select(Notification).filter_by(provider_id=provider_id, event_id=notice.event_id)
        ):
            return known
    notification = Notification(
        provider_id=provider_id, event_id=notice.event_id, type=notice.type, payload=notice.payload
    )
    db.session.add(notification)
    return notification


def process(notification_id: int) -> NotificationStatus:
    """Book what a notification reports. If that fails, the cause is noted on it and it is tried again later."""
    status = _process(notification_id)
    if payment_id := get(Notification, notification_id).payment_id:
        for early_id in _came_early(Payment.id == payment_id, of_token=[Instrument.id == Payment.instrument_id]):
            _process(early_id)
    elif status is NotificationStatus.PROCESSED:
        for early_id in _came_before_their_setup():
            _process(early_id)
    return status


def process_again(notification_id: int) -> NotificationStatus:
    with transaction():
        REPEATED.record(get(Notification, notification_id))
    return process(notification_id)


def _came_early(*conditions: Any, of_token: Sequence[Any] = ()) -> Iterator[int]:
    """Find the ignored notifications whose payment or token has become known since."""
    early, provider, awaits = select(Notification.id).where(*conditions), Notification.provider_id, Notification.awaits
    for query in (
        early.where(provider == Payment.provider_id, awaits == Payment.provider_payment_id),
        early.where(provider == Instrument.provider_id, awaits == Instrument.token, *of_token),
    ):
        yield from sorted(set(db.session.scalars(query)))


def _came_before_their_setup() -> list[int]:
    """Find the ignored notifications that bring the token of a card setup which has been confirmed since."""
    waiting = among(CardSetup.status, UNFINISHED), CardSetup.provider_id == Notification.provider_id
    query = select(Notification.id).join(CardSetup, CardSetup.provider_payment_id == Notification.awaits)
    return sorted(db.session.scalars(query.where(*waiting)))


def _process(notification_id: int) -> NotificationStatus:
    notification = get(Notification, notification_id)
    provider = notification.provider
    gateway, notice = provider.gateway, WebhookEvent(notification.event_id, notification.type, notification.payload)
    release()
    with acting_as(Actor("provider", provider.name)):
        try:
            outcome = gateway.resolve(notice)
            if isinstance(outcome, Done | Pending):
                return _book(notification_id, provider.id, outcome.value)
            cause = outcome.failure.message if isinstance(outcome, Declined) else outcome.message
        except Refusal as refusal:
            cause = str(refusal)
        except Exception as error:
            log.exception("Notification %s could not be processed", notification_id)
            cause = own_error(error)
        return _note_failure(notification_id, cause)


def process_waiting(*, at_once: bool = False) -> int:
    """Process the notifications that are not booked yet, oldest first. Returns how many are still waiting.

    One that keeps failing is tried less and less often, unless `at_once`.
    """
    query = select(Notification.id, Notification.received_at, Notification.failed_at).order_by(Notification.id)
    waiting = db.session.execute(query.where(among(Notification.status, _WAITING))).all()
    ids = [key for key, received_at, failed_at in waiting if at_once or is_due(received_at, failed_at)]
    awaiting = Notification.awaits > ""  # a range, so that the search starts from these few
    recent = Notification.received_at > clock.now() - _LONGEST_DELAY
    turns = chain(ids, _came_early(awaiting, recent), _came_before_their_setup())
    failed = sum(process(key) is NotificationStatus.FAILED for key in turns)
    return failed + len(waiting) - len(ids)


def _book(notification_id: int, provider_id: int, reports: list[Report]) -> NotificationStatus:
    with transaction():
        notification = get(Notification, notification_id, lock=True)
        notification.status, notification.message, awaited = NotificationStatus.IGNORED, None, None
        for report in reports:
            if isinstance(report, PaymentReport) and not notification.money:
                notification.amount, notification.currency = _amount_of(report)
            if not isinstance(report, PaymentReport):
                awaited = report.token.token
                if apply_token_report(provider_id, report):
                    notification.status = NotificationStatus.PROCESSED
            elif payment := apply_webhook_report(provider_id, report):
                notification.status, notification.payment_id = NotificationStatus.PROCESSED, payment.id
                notification.message = (
                    report.failure.message if report.failure else report.remark or report.needs_review
                )
            elif apply_setup_report(provider_id, report):
                notification.status = NotificationStatus.PROCESSED
            else:
                awaited = report.id
        notification.awaits = awaited if notification.status is NotificationStatus.IGNORED else None
        notification.attempts += 1
        notification.processed_at = clock.now()
        UNPROCESSED.close(notification)
        return notification.status


def _amount_of(report: PaymentReport) -> tuple[int | None, str | None]:
    """Pick the amount that an event was about. A refusal inside a checkout that is still open has none."""
    if report.failure and report.state is not PaymentState.FAILED:
        return None, None
    parts: list[RefundReport | ChargebackReport | DisputeReport] = [
        *report.refunds,
        *report.chargebacks,
        *report.disputes,
    ]
    named = (part for part in parts if part.id == report.subject_id or not report.amount)
    subject = next(named, None) or report.capture or report
    return subject.amount, subject.currency


def _note_failure(notification_id: int, cause: str) -> NotificationStatus:
    with transaction():
        notification = get(Notification, notification_id, lock=True)
        # The task is raised once for each series of failures, so that a dismissed task stays dismissed.
        told = notification.status is NotificationStatus.FAILED and notification.attempts >= ATTEMPTS_BEFORE_TASK
        notification.status, notification.message = NotificationStatus.FAILED, cause
        notification.attempts, notification.failed_at = notification.attempts + 1, clock.now()
        if notification.attempts >= ATTEMPTS_BEFORE_TASK and not told:
            UNPROCESSED.open(notification, type=notification.type, cause=cause)
        return notification.status
