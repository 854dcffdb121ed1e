"""Payment providers."""

from collections.abc import Iterator
from typing import Any

from flask import abort, flash, redirect, render_template
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from wtforms import BooleanField, IntegerField, PasswordField, SelectField, SelectMultipleField, StringField
from wtforms.validators import InputRequired, Length
from wtforms.widgets import CheckboxInput, ListWidget

from backoffice import display
from backoffice.blueprint import office, requires
from backoffice.filters import active_filter, containing
from backoffice.forms import Form, form_page
from backoffice.health import HealthRow, connections, health_row
from backoffice.listing import Listing
from backoffice.navigation import Group, Section, add_to_menu
from backoffice.panels import Column, Facts, notice_panel, table_panel
from backoffice.records import RecordPage
from shared.access.users import Role
from shared.collection.run.unknown_tokens import confirm_tokens_gone, unknown_token_lines
from shared.core.errors import Conflict
from shared.core.i18n import N_, _, lazy
from shared.ledger.entities import all_entities
from shared.providers.account import WEBHOOK, Verdict
from shared.providers.configuration import (
    SETTINGS,
    Provider,
    TokenStorage,
    all_providers,
    deactivate_provider,
    reactivate,
    save_provider,
)
from shared.providers.connection import KEY, failed, finding_of, last_checks, run_connection_test, subject_of
from shared.providers.faults import resume_provider
from shared.providers.gateway import Option
from shared.providers.registry import GATEWAYS, find_gateway_class, gateway_class, method_label, title_of
from shared.providers.unavailable import PLUGIN_UNAVAILABLE

_WORDS = {
    "hosted": N_("On the provider's page"),
    "embedded": N_("In a form on our page (needs JavaScript)"),
    TokenStorage.DISABLED: N_("Never"),
    TokenStorage.EXPLICIT_CONSENT: N_("If the buyer turns a switch on"),
    TokenStorage.EXPLICIT_OPT_OUT: N_("Unless the buyer turns a switch off"),
    TokenStorage.INDIRECT_CONSENT: N_("Always, with a notice"),
}


def _word(choice: str) -> str:
    return _(_WORDS[choice]) if choice in _WORDS else method_label(choice)


def _checkboxes(label: str, **more: Any) -> Any:
    return SelectMultipleField(label, widget=ListWidget(), option_widget=CheckboxInput(), **more)


def _option_field(option: Option, is_stored: bool) -> Any:
    label, hint = _(option.label), _(option.hint) if option.hint else ""
    if option.choices:
        field = _checkboxes if option.multiple else SelectField
        return field(label, choices=[(choice, _word(choice)) for choice in option.choices], default=option.default)
    needed = [InputRequired()] if option.required and not (option.secret and is_stored) else []
    if not option.secret:
        return StringField(label, needed, description=hint)
    hint = _("Stored. Leave it empty to keep it.") if is_stored else hint
    return PasswordField(label, needed, description=hint, render_kw={"autocomplete": "new-password"})


def _provider_form(kind: str, provider: Provider | None = None) -> Form:
    """Build the form from the gateway's options. A stored secret is never put into it."""
    gateway, stored = gateway_class(kind), provider.secrets.keys() if provider else ()
    fields = {} if provider else {"name": StringField(_("Name"), [InputRequired(), Length(max=60)], default=kind)}
    fields |= {option.name: _option_field(option, option.name in stored) for option in gateway.options}
    fields |= {
        "token_storage": SelectField(
            _("Save payment details for the payment run"), choices=[(mode, _word(mode)) for mode in TokenStorage]
        ),
        "entity_ids": _checkboxes(
            _("Only for these business entities"),
            choices=[(entity.id, entity.company) for entity in all_entities()],
            coerce=int,
            description=_("With none chosen, it is the default for all."),
        ),
        "settle_when_pending": BooleanField(
            _("Show an invoice as paid while its direct debit is processing"), default=gateway.settles_when_pending
        ),
        "failure_threshold": IntegerField(_("Failing runs until it is deactivated"), [InputRequired()], default=10),
        "calls_per_second": IntegerField(_("Calls a second"), [InputRequired()], default=gateway.calls_per_second),
        "api_base": StringField(_("API address"), description=_("Leave it empty, unless you use a simulator.")),
    }
    if provider is None:
        fields["active"] = BooleanField(_("Active"), default=True)
    current = {name: getattr(provider, name) for name in SETTINGS} | provider.options if provider else {}
    form: Form = type("ProviderForm", (Form,), fields)(data=current)
    return form


def _values(form: Form) -> dict[str, Any]:
    return {field.name: field.data for field in form if field.name not in ("name", "csrf_token")}


def _status(provider: Provider) -> Markup:
    mode = [display.badge(N_("Test mode"), "wait")] if provider.test_mode else []
    return Markup(" ").join([_state(provider), *mode])


def _state(provider: Provider) -> Markup:
    if provider.paused_at:
        return display.badge(N_("Paused"), "bad")
    if provider.active and find_gateway_class(provider.kind) is None:
        return display.badge(N_("Failing"), "bad")
    if not provider.active:
        return display.badge(N_("Inactive"), "bad" if provider.kept_failing else "plain")
    return display.badge(N_("Failing"), "wait") if provider.failure_count else display.badge(N_("Active"))


def _served(provider: Provider) -> str:
    return ", ".join(e.company for e in all_entities() if e.id in provider.entity_ids) or _("All")


def _failures(provider: Provider) -> str:
    return _("%(count)s of %(most)s", count=provider.failure_count, most=provider.failure_threshold)


PROVIDERS = Listing(
    "providers",
    N_("Providers"),
    Provider,
    [
        Column(N_("Name"), lambda provider: provider, Provider.name),
        Column(N_("Kind"), lambda provider: title_of(provider.kind), Provider.kind),
        Column(N_("Business entities"), _served),
        Column(N_("Status"), _status, Provider.active),
        Column(N_("Failing runs"), _failures, figure=True),
    ],
    empty=N_("Connect a payment provider, so that links can be paid online."),
    filters=[active_filter(Provider.active)],
    search=containing(Provider.name, Provider.kind),
)
PROVIDERS.button(N_("Add a provider"), "office.choose_provider")
add_to_menu(
    Section.SETTINGS,
    N_("Providers"),
    PROVIDERS.endpoint,
    10,
    group=Group.GETTING_PAID,
    about=N_("Stripe, Mollie or Adyen, for cards and online payments."),
)


def _facts(provider: Provider) -> Facts:
    yield _("Kind"), title_of(provider.kind)
    yield _("Account at the provider"), provider.remote_account
    yield _("Deactivated because"), provider.deactivation_reason and _(provider.deactivation_reason)
    yield _("Failing runs"), _failures(provider)
    yield _("Business entities"), _served(provider)
    stored = provider.secrets.keys()
    for option in provider.gateway_type.options:
        value = provider.options.get(option.name, option.default)
        if option.secret:
            value = _("Stored") if option.name in stored else None
        elif option.choices:
            value = ", ".join(map(_word, value if option.multiple else [value]))
        yield _(option.label), value
    yield _("Save payment details for the payment run"), _word(provider.token_storage)
    yield _("Show an invoice as paid while its direct debit is processing"), provider.settle_when_pending
    yield _("Calls a second"), provider.calls_per_second
    yield _("API address"), provider.api_base
    yield _("Last connection test"), provider.checked_at


PROVIDER = RecordPage(PROVIDERS, N_("Provider"), lambda provider: provider.name, _facts, status=_status)


_TONES = {Verdict.PASSED: "good", Verdict.FAILED: "bad", Verdict.UNCHECKED: "plain"}
_OF_A_CHECK = [
    Column(N_("Checked"), lambda check: subject_of(check).replace(" ", "\N{NO-BREAK SPACE}")),
    Column(N_("Result"), lambda check: display.badge(check.verdict, _TONES[check.verdict])),
    Column(N_("Details"), lambda check: display.breakable(finding_of(check))),
]


@PROVIDER.panel(5)
def _connection(provider: Provider) -> Markup:
    return table_panel(_("Last connection test"), _OF_A_CHECK, last_checks(provider))


@PROVIDER.panel(10)
def _webhook(provider: Provider) -> Markup:
    if find_gateway_class(provider.kind) is None:
        return notice_panel(_(PLUGIN_UNAVAILABLE))
    events = provider.gateway_type.events
    return Markup(
        render_template("office/provider_webhook.html", provider=provider, title=title_of(provider.kind), events=events)
    )


class KindForm(Form):
    kind = SelectField(lazy("Provider"), choices=lambda: [(kind, title_of(kind)) for kind in GATEWAYS])


@office.route("/providers/new", methods=["GET", "POST"])
@requires(Role.ADMIN)
def choose_provider() -> ResponseReturnValue:
    form = KindForm()

    def go_on() -> ResponseReturnValue:
        return redirect(f"{PROVIDERS.url()}/new/{form.kind.data}", 303)

    return form_page(form, _("Add a provider"), go_on, submit=_("Continue"), cancel=PROVIDERS.url())


@office.route("/providers/new/<kind>", methods=["GET", "POST"])
@requires(Role.ADMIN)
def new_provider(kind: str) -> ResponseReturnValue:
    if kind not in GATEWAYS:
        abort(404)
    form = _provider_form(kind)

    def add() -> ResponseReturnValue:
        name = form["name"].data.strip()
        if name in (provider.name for provider in all_providers()):
            raise Conflict(_("Another provider has this name."))
        provider = save_provider(name, kind, _values(form))
        flash(_("Saved. Now test the connection."), "success")
        return redirect(PROVIDER.url(provider.id), 303)

    intro = _("Secrets are stored encrypted and never shown again. The webhook address follows on the next page.")
    title = _("Add %(provider)s", provider=title_of(kind))
    return form_page(form, title, add, submit=_("Save"), cancel=PROVIDERS.url(), intro=intro)


@PROVIDER.action("test", N_("Test the connection"), Role.ADMIN)
def try_connection(provider: Provider) -> str | None:
    if not (faults := failed(run_connection_test(provider.id))):
        return _("The connection works.")
    if faults[0].subject == KEY:
        flash(_("The connection does not work. %(cause)s", cause=finding_of(faults[0])), "error")
    elif all(fault.subject == WEBHOOK for fault in faults):
        flash(_("The connection works. The webhook is not complete yet, so payments may be booked late."), "notice")
    else:
        names = ", ".join(dict.fromkeys(map(subject_of, faults)))
        flash(_("The provider answers, but the set-up is not complete: %(names)s", names=names), "error")
    return None


@PROVIDER.action(
    "unknown-tokens",
    N_("Deactivate the unknown payment details"),
    Role.ADMIN,
    form=lambda provider: Form(),
    when=lambda provider: provider.paused_at and unknown_token_lines(provider.id),
    intro=lambda provider: _(
        "Do this only if the key is right and the customers were deleted at the provider. They are asked by mail to"
        " pay again. It concerns: %(names)s",
        names=", ".join(
            dict.fromkeys(line.entry.account.name for line in unknown_token_lines(provider.id) if line.entry)
        ),
    ),
    danger=True,
)
def give_up_unknown_tokens(provider: Provider, form: Form) -> str:
    return _("Payment details deactivated: %(count)s. The pause has ended.", count=confirm_tokens_gone(provider.id))


@PROVIDER.action("resume", N_("End the pause"), Role.ADMIN, when=lambda provider: provider.paused_at, order=60)
def end_pause(provider: Provider) -> str:
    resume_provider(provider.id)
    return _("The pause has ended. If its cause is still there, the next run pauses the provider again.")


@PROVIDER.action("edit", N_("Edit"), Role.ADMIN, form=lambda provider: _provider_form(provider.kind, provider))
def edit_provider(provider: Provider, form: Form) -> str:
    save_provider(provider.name, provider.kind, _values(form))
    return _("Saved.")


@PROVIDER.action("activate", N_("Activate"), Role.ADMIN, when=lambda provider: not provider.active, primary=True)
def activate_provider(provider: Provider) -> str:
    reactivate(provider.id)
    return _("It is active, and its failure count is 0.")


@PROVIDER.action("reset", N_("Reset the failure count"), Role.ADMIN, when=lambda p: p.active and p.failure_count)
def reset_provider(provider: Provider) -> str:
    return activate_provider(provider)


class DeactivationForm(Form):
    reason = StringField(lazy("Reason"))


@PROVIDER.action(
    "deactivate",
    N_("Deactivate"),
    Role.ADMIN,
    form=lambda provider: DeactivationForm(),
    when=lambda provider: provider.active,
    intro=lambda provider: _("Links and runs stop using it. Payments that are under way are still booked."),
    danger=True,
)
def switch_provider_off(provider: Provider, form: DeactivationForm) -> str:
    deactivate_provider(provider.id, form.reason.data)
    return _("Deactivated.")


PROVIDERS.switch(
    Provider.active, lambda p, active: reactivate(p.id) if active else deactivate_provider(p.id), form=Form
)


@connections.source
def _health() -> Iterator[HealthRow]:
    for provider in all_providers():
        if not provider.active:
            details = provider.deactivation_reason and _(provider.deactivation_reason)
        elif provider.pause_cause:
            details = _(provider.pause_cause)
        elif provider.failure_count:
            details = f"{_('Failing runs')}: {_failures(provider)}"
        else:
            details = _("Its webhook is not set up yet.") if provider.missing_for_webhooks else title_of(provider.kind)
        failing = provider.paused_at or provider.failure_count or find_gateway_class(provider.kind) is None
        yield health_row(
            provider, _status(provider), details, wrong=failing if provider.active else provider.kept_failing
        )
