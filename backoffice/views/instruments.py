"""The screens for instruments: mandates, bank details and providers' tokens."""

from datetime import datetime
from typing import Any

from flask import redirect
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import or_
from sqlalchemy.orm import joinedload
from stdnum import iban
from wtforms import BooleanField, DateField, SelectField, StringField
from wtforms.validators import InputRequired, Optional

from backoffice import display
from backoffice.blueprint import office, requires
from backoffice.bulk import each
from backoffice.choice_fields import ReasonForm
from backoffice.customer_column import customer_columns
from backoffice.filters import choice_filter, containing, id_filter, view_filter
from backoffice.forms import Form, choices, form_page
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts, facts_panel
from backoffice.records import Place, RecordPage
from backoffice.uploads import TableUpload
from backoffice.views.accounts import ACCOUNT
from backoffice.views.entries import of_accounts_like
from backoffice.views.payments import PAYMENTS
from shared.access.users import Role
from shared.banking.instruments import management
from shared.banking.instruments.details import BankDetails
from shared.banking.instruments.importing import FIELDS, NewInstrument, read_instruments, store_instruments
from shared.banking.sepa.orders import Scheme
from shared.collection.tokens import withdraw_consent
from shared.core.i18n import N_, _, lazy
from shared.core.money import Money
from shared.jobs.work import Progress, Summary
from shared.ledger.accounts import Account, find_account
from shared.ledger.entities import BusinessEntity, all_entities, find_entity
from shared.ledger.instruments import Instrument, InstrumentType, MoneyFlow
from shared.ledger.payments import Payment
from shared.providers.configuration import Provider


def _status(instrument: Instrument) -> Markup:
    if instrument.active:
        return display.badge(N_("Active"))
    return display.badge(N_("Ended")) if management.has_ended(instrument) else display.badge(N_("Inactive"), "wait")


def _kind(instrument: Instrument) -> str:
    if instrument.type is InstrumentType.ONLINE:
        return _("Saved at the provider")
    if not instrument.mandate_reference:
        return _("Bank details")
    return _("Business mandate (B2B)") if instrument.scheme == Scheme.B2B else _("Standard mandate (CORE)")


INSTRUMENTS = Listing(
    "instruments",
    N_("Mandates and cards"),
    Instrument,
    [
        Column(N_("Mandate or card"), lambda instrument: instrument, Instrument.id),
        *customer_columns(lambda instrument: instrument.account, Instrument.account),
        Column(N_("Type"), _kind),
        Column(N_("Mandate reference"), lambda instrument: instrument.mandate_reference, Instrument.mandate_key),
        Column(N_("Status"), _status, Instrument.active),
        Column(N_("Last collected"), lambda instrument: instrument.last_success_at, Instrument.last_success_at),
    ],
    empty=N_("Enter or import SEPA mandates here. Cards show here once a buyer saves one."),
    filters=[
        choice_filter("type", N_("Type"), Instrument.type, InstrumentType),
        view_filter(
            {
                "active": (N_("Active"), lambda: Instrument.active),
                "inactive": (N_("Inactive"), lambda: ~Instrument.active),
                "failing": (N_("Last collection failed"), lambda: Instrument.last_capture_succeeded.is_(False)),
            }
        ),
        id_filter("account", N_("Customer"), Instrument.account_id),
    ],
    search=lambda text: or_(
        containing(Instrument.mandate_reference, Instrument.holder, Instrument.last_digits)(text),
        containing(Instrument.iban)(text.replace(" ", "")),
        of_accounts_like(Instrument.account_id, text),
    ),
    options=[joinedload(Instrument.account)],
)
INSTRUMENTS.button(N_("Add a mandate"), "office.new_mandate")
add_to_menu(Section.CUSTOMERS, N_("Mandates and cards"), INSTRUMENTS.endpoint, 30)


def _facts(instrument: Instrument) -> Facts:
    use = _("One-off") if instrument.one_off else _("Recurrent")
    return [
        (_("Customer"), instrument.account),
        (_("Type"), _kind(instrument)),
        (_("Inactive because"), instrument.deactivation_reason and _(instrument.deactivation_reason)),
        (_("Account holder"), instrument.holder),
        (_("IBAN"), instrument.iban and iban.format(instrument.iban)),
        (_("BIC"), instrument.bic),
        (_("Mandate reference"), instrument.mandate_reference),
        (_("Signed on"), instrument.mandate_date),
        (_("Use"), instrument.mandate_reference and use),
        (_("Last collection elsewhere"), instrument.last_used_on),
        (_("Ended on"), instrument.ended_on),
        (_("Provider"), display.record_by_id(Provider, instrument.provider_id)),
        (_("Provider's customer id"), instrument.provider_customer),
        (_("Method"), instrument.method),
        (_("Expires on"), instrument.expires_on),
        (_("Incoming money"), instrument.incoming_flow),
        (_("Outgoing money"), instrument.outgoing_flow),
        (_("Business entity"), instrument.entity),
    ]


def _name(instrument: Instrument) -> str:
    """Return an instrument's label, capitalised if the provider wrote the card's brand in lower case."""
    return instrument.label.capitalize() if (instrument.brand or "").islower() else instrument.label


INSTRUMENT = RecordPage(INSTRUMENTS, N_("Mandate or card"), _name, _facts, status=_status)


@INSTRUMENT.panel(10)
def _health(instrument: Instrument) -> Markup:
    def money(amount: int | None, currency: str | None) -> Money | None:
        return Money(abs(amount), currency) if amount and currency else None

    facts = [
        (_("Last attempt"), instrument.last_capture_at),
        (_("Amount"), money(instrument.last_capture_amount, instrument.last_capture_currency)),
        (_("Succeeded"), instrument.last_capture_succeeded),
        (_("Message"), instrument.last_capture_message and _(instrument.last_capture_message)),
        (_("Last collected"), instrument.last_success_at),
        (_("Last amount collected"), money(instrument.last_success_amount, instrument.last_success_currency)),
        (_("Last notification"), instrument.last_notification),
    ]
    return facts_panel(_("Collection"), facts)


@INSTRUMENT.panel(20)
def _consent(instrument: Instrument) -> Markup:
    consent = instrument.consent or {}
    moments = {name: datetime.fromisoformat(consent[name]) for name in ("time", "withdrawn") if consent.get(name)}
    facts = [
        (_("Given"), moments.get("time")),
        (_("Wording shown"), consent.get("wording")),
        (_("Mode"), consent.get("mode")),
        (_("Language"), consent.get("locale")),
        (_("Withdrawn"), moments.get("withdrawn")),
    ]
    return facts_panel(_("Consent"), facts)


PAYMENTS.filters.append(id_filter("instrument", N_("Mandate or card"), Payment.instrument_id))


@INSTRUMENT.panel(30)
def _payments(instrument: Instrument) -> Markup:
    own = (Payment.account_id == instrument.account_id, Payment.instrument_id == instrument.id)
    return PAYMENTS.panel(
        _("Payments"), *own, without=["Customer"], empty=_("No payment yet."), instrument=instrument.id
    )


@ACCOUNT.panel(35, Place.FOLDED)
def _instruments_of_account(account: Account) -> Markup:
    own = Instrument.account_id == account.id
    return INSTRUMENTS.panel(_("Mandates and cards"), own, without=["Customer"], account=account.id)


class BankDetailsForm(Form):
    customer_number = StringField(lazy("Customer number"), [InputRequired()])
    entity = SelectField(lazy("Business entity"))
    holder = StringField(
        lazy("Account holder"), [InputRequired()], description=lazy("The exact name that the bank has for the account.")
    )
    iban = StringField(lazy("IBAN"), [InputRequired()])
    bic = StringField(lazy("BIC"), description=lazy("Needed only outside the EEA."))
    mandate_reference = StringField(
        lazy("Mandate reference"),
        description=lazy("Leave reference and date empty for an account that is only paid to."),
    )
    mandate_date = DateField(lazy("Signed on"), [Optional()])
    scheme = SelectField(lazy("Scheme"), choices=[(Scheme.CORE, "Core"), (Scheme.B2B, "B2B")], coerce=Scheme)
    one_off = BooleanField(lazy("For one debit only"))
    last_used_on = DateField(
        lazy("Last collection elsewhere"),
        [Optional()],
        description=lazy("For a mandate that other software has used. It lapses 36 months after its last use."),
    )

    def only(self, *names: str) -> "BankDetailsForm":
        for name in set(self.data) - {"csrf_token", *names}:
            del self[name]
        return self

    def values(self) -> dict[str, Any]:
        return {name: self[name].data for name in BankDetails.__dataclass_fields__ if name in self}


def _new_form(account: Account | None = None) -> BankDetailsForm:
    form, entities = BankDetailsForm(holder=account and account.name), all_entities()
    form.entity.choices = [(entity.slug, entity.company) for entity in entities]
    asked = [*(() if account else ["customer_number"]), *(["entity"] if len(entities) > 1 else ())]
    return form.only(*asked, *BankDetails.__dataclass_fields__)


@ACCOUNT.action("add-mandate", N_("Add a mandate"), form=_new_form)
def add_mandate(account: Account, form: BankDetailsForm) -> ResponseReturnValue:
    details = BankDetails(**form.values())
    instrument = management.add_bank_details(account.id, find_entity(form.data.get("entity")).id, details)
    return redirect(INSTRUMENT.url(instrument.id), 303)


@office.route("/instruments/new", methods=["GET", "POST"])
@requires(Role.CLERK)
def new_mandate() -> ResponseReturnValue:
    form = _new_form()
    return form_page(
        form,
        _("Add a mandate"),
        lambda: add_mandate(find_account(form.customer_number.data.strip()), form),
        submit=_("Save"),
        cancel=INSTRUMENTS.url(),
    )


def _amendment_form(instrument: Instrument) -> BankDetailsForm:
    form = BankDetailsForm(obj=instrument)
    form.mandate_reference.description = ""
    mandate = ("mandate_reference", "last_used_on") if instrument.mandate_reference else ()
    return form.only("holder", "iban", "bic", *mandate)


@INSTRUMENT.action(
    "amend",
    N_("Change the bank details"),
    form=_amendment_form,
    when=lambda instrument: instrument.type is InstrumentType.SEPA and not instrument.ended_on,
    intro=lambda instrument: (
        instrument.mandate_reference and _("The next debit tells the debtor's bank of the change.")
    ),
)
def amend(instrument: Instrument, form: BankDetailsForm) -> str:
    management.amend(instrument.id, **form.values())
    return _("Saved.")


@INSTRUMENT.action(
    "activate", N_("Activate"), when=lambda instrument: not instrument.active and not management.has_ended(instrument)
)
def activate(instrument: Instrument) -> str:
    management.activate_instrument(instrument.id)
    return _("It is in use again.")


@INSTRUMENT.action(
    "deactivate", N_("Deactivate"), form=lambda _: ReasonForm(), when=lambda instrument: instrument.active
)
def deactivate(instrument: Instrument, form: ReasonForm) -> str:
    management.deactivate_instrument(instrument.id, form.reason.data)
    return _("It is no longer used.")


class FlowsForm(Form):
    incoming_flow = SelectField(lazy("Incoming money"), choices=choices((MoneyFlow.UNRESTRICTED, MoneyFlow.DISALLOWED)))
    outgoing_flow = SelectField(lazy("Outgoing money"), choices=choices(MoneyFlow))


@INSTRUMENT.action(
    "flows",
    N_("Limit its use"),
    form=lambda instrument: FlowsForm(obj=instrument),
    intro=lambda instrument: _(
        "Whether money may be collected with it, and whether refunds and credits may be paid to it."
    ),
)
def set_flows(instrument: Instrument, form: FlowsForm) -> str:
    management.set_money_flows(instrument.id, MoneyFlow(form.incoming_flow.data), MoneyFlow(form.outgoing_flow.data))
    return _("Saved.")


@INSTRUMENT.action(
    "revoke",
    N_("Revoke"),
    form=lambda _instrument: ReasonForm(),
    when=lambda instrument: instrument.mandate_reference and not instrument.ended_on,
    intro=lambda _instrument: _("This cannot be undone. A debit that is with the bank already is not stopped."),
    danger=True,
)
def revoke(instrument: Instrument, form: ReasonForm) -> str:
    management.revoke_mandate(instrument.id, form.reason.data)
    return _("The mandate is revoked.")


@INSTRUMENT.action(
    "withdraw",
    N_("Withdraw consent"),
    form=lambda _instrument: Form(),
    when=lambda instrument: instrument.type is InstrumentType.ONLINE and not management.has_ended(instrument),
    intro=lambda _instrument: _("This cannot be undone. The token is also removed at the provider."),
    danger=True,
)
def withdraw(instrument: Instrument, _form: Form) -> str:
    withdraw_consent(instrument.id)
    return _("It is no longer used.")


@INSTRUMENTS.bulk("activate", N_("Activate"), form=Form, outcome=N_("Activated: %(count)s."))
def activate_many(ids: list[int], _form: Form) -> int:
    return each(
        ids, Instrument, ~Instrument.active, do=lambda instrument: management.activate_instrument(instrument.id)
    )


@INSTRUMENTS.bulk("deactivate", N_("Deactivate"), form=ReasonForm, outcome=N_("Deactivated: %(count)s."))
def deactivate_many(ids: list[int], form: ReasonForm) -> int:
    reason = form.reason.data
    return each(ids, Instrument, Instrument.active, do=lambda found: management.deactivate_instrument(found.id, reason))


def _store(instruments: list[NewInstrument], entity: BusinessEntity, progress: Progress) -> Summary:
    result = store_instruments(instruments, entity, progress=progress)
    message = _(
        "Mandates and cards added: %(added)s. Known already: %(known)s. New customers: %(new_accounts)s.",
        **vars(result),
    )
    return Summary(message, result.conflicts)


def _detail(label: str, name: str) -> Column:
    return Column(label, lambda new: getattr(new.details, name, None))


TableUpload(
    INSTRUMENTS,
    N_("Import mandates and cards"),
    FIELDS,
    [
        Column(N_("Customer number"), lambda new: new.customer_number),
        _detail(N_("Account holder"), "holder"),
        _detail(N_("IBAN"), "iban"),
        _detail(N_("Mandate reference"), "mandate_reference"),
        _detail(N_("Signed on"), "mandate_date"),
        _detail(N_("Token"), "token"),
    ],
    read_instruments,
    _store,
)
