"""API tokens and outgoing webhooks."""

import json

from flask import render_template
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy.orm import joinedload
from wtforms import BooleanField, SelectField, SelectMultipleField, StringField, URLField
from wtforms.validators import InputRequired
from wtforms.widgets import CheckboxInput, ListWidget

from backoffice import display
from backoffice.blueprint import office, requires
from backoffice.bulk import each
from backoffice.filters import Filter, active_filter, choice_filter, containing, id_filter, moment_filters, view_filter
from backoffice.forms import Form, choices, form_page
from backoffice.listing import Listing
from backoffice.navigation import Group, Section, add_to_menu
from backoffice.panels import Column, Facts, text_panel
from backoffice.records import RecordPage
from shared.access.tokens import ApiToken, add_token, revoke_token
from shared.access.users import Role
from shared.core.i18n import N_, _, lazy
from shared.messaging.delivering import resend
from shared.messaging.endpoints import Delivery, DeliveryStatus, Endpoint, save_endpoint
from shared.messaging.events import EVENT_TYPES


def _token_status(token: ApiToken) -> Markup:
    return display.badge(N_("Revoked") if token.revoked_at else N_("Active"))


TOKENS = Listing(
    "tokens",
    N_("API tokens"),
    ApiToken,
    [
        Column(N_("Name"), lambda token: token, ApiToken.name),
        Column(N_("Role"), lambda token: token.role, ApiToken.role),
        Column(N_("Last used"), lambda token: token.last_used_at, ApiToken.last_used_at),
        Column(N_("Status"), _token_status, ApiToken.revoked_at),
    ],
    empty=N_("A billing system or a shop needs a token to use the API. The reference is at /api/v1/docs."),
    filters=[
        view_filter(
            {
                "active": (N_("Active"), lambda: ApiToken.revoked_at.is_(None)),
                "revoked": (N_("Revoked"), lambda: ApiToken.revoked_at.is_not(None)),
            }
        )
    ],
    search=containing(ApiToken.name),
    role=Role.ADMIN,
)
TOKENS.button(N_("Add a token"), "office.new_token")
add_to_menu(
    Section.SETTINGS,
    N_("API tokens"),
    TOKENS.endpoint,
    60,
    group=Group.CONNECTIONS,
    about=N_("Let your billing system send invoices and read payments."),
)
TOKEN = RecordPage(
    TOKENS,
    N_("API token"),
    lambda token: token.name,
    lambda token: [(_("Role"), token.role), (_("Last used"), token.last_used_at)],
    status=_token_status,
)


class TokenForm(Form):
    name = StringField(lazy("Name"), [InputRequired()])
    role = SelectField(lazy("Role"), choices=choices(Role), default=Role.CLERK)


@office.route("/tokens/new", methods=["GET", "POST"])
@requires(Role.ADMIN)
def new_token() -> ResponseReturnValue:
    form = TokenForm()

    def add() -> str:
        secret, intro = add_token(form.name.data, Role(form.role.data)), _("Copy it now. It cannot be shown again.")
        return render_template(
            "office/secret.html", title=_("API token"), intro=intro, secret=secret, next=TOKENS.url()
        )

    return form_page(form, _("Add a token"), add, cancel=TOKENS.url())


@TOKEN.action(
    "revoke",
    N_("Revoke"),
    Role.ADMIN,
    form=lambda t: Form(),
    when=lambda t: not t.revoked_at,
    intro=lambda t: _("Whatever uses this token is locked out at once. This cannot be undone."),
    danger=True,
)
def revoke(token: ApiToken, _form: Form) -> None:
    revoke_token(token.id)


class RevokingManyForm(Form):
    warning = N_("Whatever uses these tokens is locked out at once. This cannot be undone.")


@TOKENS.bulk("revoke", N_("Revoke"), Role.ADMIN, RevokingManyForm, outcome=N_("Revoked: %(count)s."))
def revoke_many(ids: list[int], _form: Form) -> int:
    return each(ids, ApiToken, ApiToken.revoked_at.is_(None), do=lambda token: revoke_token(token.id))


def _endpoint_status(endpoint: Endpoint) -> Markup:
    return display.badge(N_("Active") if endpoint.active else N_("Inactive"))


ENDPOINTS = Listing(
    "webhooks",
    N_("Webhooks"),
    Endpoint,
    [
        Column(N_("Address"), lambda endpoint: endpoint, Endpoint.url),
        Column(N_("Events"), lambda endpoint: len(endpoint.event_types), figure=True),
        Column(N_("Status"), _endpoint_status, Endpoint.active),
    ],
    empty=N_("Add an address, and Tallyport tells your billing system when an invoice is paid."),
    filters=[active_filter(Endpoint.active)],
    search=containing(Endpoint.url),
    role=Role.ADMIN,
)
ENDPOINTS.button(N_("Add a webhook"), "office.new_webhook")
ENDPOINTS.button(N_("Delivery log"), "office.deliveries")
add_to_menu(
    Section.SETTINGS,
    N_("Webhooks"),
    ENDPOINTS.endpoint,
    61,
    group=Group.CONNECTIONS,
    about=N_("Tell other systems when something is paid or changes."),
)
ENDPOINT = RecordPage(
    ENDPOINTS,
    N_("Webhook"),
    lambda endpoint: endpoint.url,
    lambda endpoint: [(_("Events"), ", ".join(endpoint.event_types))],
    status=_endpoint_status,
)


class EndpointForm(Form):
    url = URLField(lazy("Address"), [InputRequired()])
    event_types = SelectMultipleField(
        lazy("Events"), choices=EVENT_TYPES, default=EVENT_TYPES, widget=ListWidget(), option_widget=CheckboxInput()
    )
    active = BooleanField(lazy("Active"), default=True)


@office.route("/webhooks/new", methods=["GET", "POST"])
@requires(Role.ADMIN)
def new_webhook() -> ResponseReturnValue:
    form = EndpointForm()

    def add() -> str:
        endpoint = save_endpoint(None, form.url.data, form.event_types.data, active=form.active.data)
        page = {"intro": _("Copy it now. It cannot be shown again."), "next": ENDPOINT.url(endpoint.id)}
        return render_template("office/secret.html", title=_("Signing secret"), secret=endpoint.secret, **page)

    return form_page(form, _("Add a webhook"), add, cancel=ENDPOINTS.url())


@ENDPOINT.action("edit", N_("Edit"), Role.ADMIN, form=lambda endpoint: EndpointForm(obj=endpoint))
def edit_endpoint(endpoint: Endpoint, form: EndpointForm) -> str:
    save_endpoint(endpoint.id, form.url.data, form.event_types.data, active=form.active.data)
    return _("Saved.")


# Activating an endpoint looks its address up again.
ENDPOINTS.switch(
    Endpoint.active,
    lambda hook, active: save_endpoint(hook.id, hook.url, hook.event_types, active=active),
    calls_out=True,
)

DELIVERIES = Listing(
    "deliveries",
    N_("Delivery log"),
    Delivery,
    [
        Column(N_("Event"), lambda delivery: delivery, Delivery.type),
        Column(N_("Address"), lambda delivery: delivery.endpoint),
        Column(N_("Date"), lambda delivery: delivery.occurred_at, Delivery.id),
        Column(N_("Status"), lambda delivery: display.badge(delivery.status), Delivery.status),
        Column(N_("Message"), lambda delivery: delivery.message and _(delivery.message)),
    ],
    empty=N_("No event has been sent yet."),
    filters=[
        choice_filter("status", N_("Status"), Delivery.status, DeliveryStatus),
        Filter("type", N_("Event"), lambda kind: Delivery.type == kind, options=lambda: [(t, t) for t in EVENT_TYPES]),
        *moment_filters(Delivery.occurred_at),
        id_filter("webhook", N_("Webhook"), Delivery.endpoint_id),
    ],
    search=containing(Delivery.message_id, Delivery.message),
    options=[joinedload(Delivery.endpoint)],
    parent=ENDPOINTS,
    role=Role.ADMIN,
)


def _delivery_facts(delivery: Delivery) -> Facts:
    subject = display.url_of(delivery.record_type, delivery.record_id)
    return [
        (_("Address"), delivery.endpoint),
        (
            _("Record"),
            subject
            and display.link(display.name_of(display.PAGES[delivery.record_type][1], delivery.record_id), subject),
        ),
        (_("Date"), delivery.occurred_at),
        (_("Next attempt"), delivery.next_attempt_at if delivery.status is DeliveryStatus.WAITING else None),
        ("webhook-id", delivery.message_id),
    ]


DELIVERY = RecordPage(
    DELIVERIES,
    N_("Event"),
    lambda d: d.type,
    _delivery_facts,
    lambda d: display.badge(d.status),
    milestones=lambda delivery: [(delivery.occurred_at, _("The event occurred"))],
)


@DELIVERY.panel(10)
def _body(delivery: Delivery) -> Markup:
    return text_panel(
        _("Content"), delivery.body and json.dumps(json.loads(delivery.body), indent=2, ensure_ascii=False)
    )


@DELIVERY.action("resend", N_("Send again"), Role.ADMIN)
def resend_one(delivery: Delivery) -> None:
    resend([delivery.id])


@DELIVERIES.bulk("resend", N_("Send again"), Role.ADMIN)
def resend_many(ids: list[int]) -> None:
    resend(ids)


@ENDPOINT.panel(10)
def _deliveries(endpoint: Endpoint) -> Markup:
    of_it, empty = Delivery.endpoint_id == endpoint.id, _("No event has been sent yet.")
    return DELIVERIES.panel(_("Delivery log"), of_it, without=["Address"], empty=empty, webhook=endpoint.id)
