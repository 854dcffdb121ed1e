"""Payment notifications: what the providers' webhooks said, and what became of it."""

import json
from typing import Any

from markupsafe import Markup
from sqlalchemy.orm import defer, joinedload

from backoffice import display
from backoffice.bulk import each
from backoffice.filters import choice_filter, containing, id_filter, moment_filters
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts
from backoffice.records import RecordPage
from backoffice.views.payments import PAYMENT
from backoffice.views.providers import PROVIDER
from shared.collection.inbox import Notification, NotificationStatus, process_again
from shared.core.db import get
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.ledger.payments import Payment
from shared.providers.configuration import Provider

_SECRET_FIELDS = ("client_secret", "success_url", "cancel_url", "url")

NOTIFICATIONS = Listing(
    "notifications",
    N_("Notifications"),
    Notification,
    [
        Column(N_("Event"), lambda notification: display.breakable(display.record(notification)), Notification.type),
        Column(N_("Time"), lambda notification: notification.received_at, Notification.id),
        Column(N_("Provider"), lambda notification: notification.provider),
        Column(N_("Payment"), lambda notification: notification.payment),
        Column(N_("Status"), lambda notification: display.badge(notification.status), Notification.status),
        Column(N_("Message"), lambda notification: notification.message and _(notification.message)),
        Column(N_("Amount"), lambda notification: notification.money, figure=True),
    ],
    empty=N_("What providers report by webhook shows here."),
    filters=[
        choice_filter("status", N_("Status"), Notification.status, NotificationStatus),
        *moment_filters(Notification.received_at),
        id_filter("provider", N_("Provider"), Notification.provider_id),
        id_filter("payment", N_("Payment"), Notification.payment_id),
    ],
    search=containing(Notification.type, Notification.event_id, Notification.awaits, Notification.message),
    options=[joinedload(Notification.provider), joinedload(Notification.payment), defer(Notification.payload)],
)
add_to_menu(Section.PAYMENTS, N_("Notifications"), NOTIFICATIONS.endpoint, 90, minor=True)


def _facts(notification: Notification) -> Facts:
    ignored = notification.status is NotificationStatus.IGNORED
    return [
        (_("Provider"), notification.provider),
        (_("Payment"), notification.payment),
        (_("Amount"), notification.money),
        (
            _("Message"),
            _("It is about nothing in our books.") if ignored else notification.message and _(notification.message),
        ),
        (_("Time"), notification.received_at),
        (_("Processed"), notification.processed_at),
        (_("Attempts"), notification.attempts),
        (_("Provider's id"), notification.event_id),
    ]


NOTIFICATION = RecordPage(
    NOTIFICATIONS,
    N_("Notification"),
    lambda notification: notification.type,
    _facts,
    status=lambda notification: display.badge(notification.status),
    milestones=lambda n: [
        (n.received_at, _("Reported by %(name)s", name=n.provider.name)),
        (n.processed_at, _("Processed")),
    ],
)


def _without_secrets(value: Any) -> Any:
    """Blank the secrets and addresses in a webhook's content with which a reader could act as the buyer."""
    if isinstance(value, dict):
        return {key: "…" if key in _SECRET_FIELDS and item else _without_secrets(item) for key, item in value.items()}
    return [_without_secrets(item) for item in value] if isinstance(value, list) else value


@NOTIFICATION.panel(10)
def _content(notification: Notification) -> Markup:
    text = json.dumps(_without_secrets(notification.payload), indent=2, ensure_ascii=False)
    return Markup('<section class="card"><h2>{}</h2><pre>{}</pre></section>').format(_("Content"), text)


@NOTIFICATION.action("process", N_("Process again"))
def process_one(notification: Notification) -> str:
    if process_again(notification.id) is NotificationStatus.FAILED:
        cause = get(Notification, notification.id).message
        raise Refusal(_("It could not be processed: %(cause)s", cause=cause and _(cause)))
    return _("Processed. Nothing is ever booked twice.")


@NOTIFICATIONS.bulk("process", N_("Process again"), outcome=N_("Processed: %(count)s."), calls_out=True)
def process_many(ids: list[int]) -> int:
    return each(ids, Notification, do=process_one)


@PROVIDER.panel(20)
def _of_provider(provider: Provider) -> Markup:
    return NOTIFICATIONS.panel(
        _("Notifications"),
        Notification.provider_id == provider.id,
        without=["Provider", "Message"],
        empty=_("No webhook has arrived yet."),
        provider=provider.id,
    )


@PAYMENT.panel(70)
def _of_payment(payment: Payment) -> Markup:
    about = Notification.payment_id == payment.id
    return NOTIFICATIONS.panel(_("Notifications"), about, without=["Provider", "Payment"], payment=payment.id)
