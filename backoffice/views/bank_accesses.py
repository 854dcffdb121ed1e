"""The screens for setting up an EBICS access step by step, and for fetching from the bank."""

import io
from collections.abc import Iterator
from typing import Any

from flask import Response, flash, redirect, render_template, send_file
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from stdnum import iban
from wtforms import DateField, SelectField, SelectMultipleField, StringField, TextAreaField, widgets
from wtforms.validators import InputRequired

from backoffice import display, health
from backoffice.background import in_background
from backoffice.blueprint import office, requires
from backoffice.filters import choice_filter, containing
from backoffice.forms import Form, form_page
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts, facts_panel, table_panel
from backoffice.records import RecordPage
from shared.access.users import Role
from shared.banking.ebics import initialising, presets
from shared.banking.ebics.accesses import AccessStatus, BankAccess, all_accesses
from shared.banking.ebics.fetching import fetch
from shared.banking.ebics.h005.requests import SignatureFlag
from shared.banking.ebics.jobs import FETCH
from shared.banking.ebics.letter import letter_pdf
from shared.banking.ebics.presets import Purpose
from shared.core.db import get
from shared.core.errors import Refusal
from shared.core.i18n import N_, _, current_locale, lazy
from shared.ledger.entities import all_entities, find_entity
from shared.setup.bank_accesses import choose_accounts

_TONES = {AccessStatus.NEW: "busy", AccessStatus.WAITING: "wait", AccessStatus.TO_CONFIRM: "wait"}
_FLAGS = {
    SignatureFlag.DISTRIBUTED: N_("By distributed signature at the bank"),
    SignatureFlag.ABSENT: N_("Outside EBICS, such as in the bank's portal"),
    SignatureFlag.SUFFICIENT: N_("At once, by this user's own signature (class E)"),
}


def _status(access: BankAccess) -> Markup:
    return display.badge(access.status, "good" if _is_ready(access) else _TONES.get(access.status, "bad"))


def _is_ready(access: BankAccess) -> bool:
    return access.status is AccessStatus.READY


def _is_in_use(access: BankAccess) -> bool:
    return _is_ready(access) and bool(access.accounts)


ACCESSES = Listing(
    "bank-accesses",
    N_("Bank accesses"),
    BankAccess,
    [
        Column(N_("Bank"), lambda access: access, BankAccess.name),
        Column(N_("User ID"), lambda access: access.user_id, BankAccess.user_id),
        Column(N_("Status"), _status, BankAccess.status),
        Column(N_("Last contact"), lambda access: access.last_contact_at, BankAccess.last_contact_at),
        Column(N_("Keys valid until"), lambda access: access.expires_at and access.expires_at.date()),
    ],
    empty=N_("With an EBICS access, orders go straight to your bank and statements come by themselves."),
    filters=[choice_filter("status", N_("Status"), BankAccess.status, AccessStatus)],
    search=containing(BankAccess.name, BankAccess.user_id, BankAccess.partner_id, BankAccess.host_id),
)
ACCESSES.button(N_("Add a bank access"), "office.new_bank_access")
add_to_menu(Section.BANK, N_("Bank accesses"), ACCESSES.endpoint, 60, minor=True)


def _facts(access: BankAccess) -> Facts:
    return [
        (_("Address"), access.url),
        (_("Host ID"), access.host_id),
        (_("Partner ID"), access.partner_id),
        (_("User ID"), access.user_id),
        (_("Orders are released"), _(_FLAGS[access.signature_flag])),
        (_("Bank accounts"), Markup("<br>").join(map(display.value, access.accounts))),
        (_("Keys valid until"), access.expires_at and access.expires_at.date()),
        (_("Last contact"), access.last_contact_at),
        (_("Last error"), access.last_error),
    ]


ACCESS = RecordPage(ACCESSES, N_("Bank access"), lambda access: access.name, _facts, status=_status)


@health.connections.source
def _health() -> Iterator[health.HealthRow]:
    for access in all_accesses():
        contact = access.last_contact_at and _("Last contact: %(time)s", time=display.moment(access.last_contact_at))
        wrong = access.last_error or access.status in (AccessStatus.EXPIRED, AccessStatus.LOCKED_OUT)
        yield health.health_row(access, _status(access), access.last_error or contact, wrong=wrong)


@ACCESS.panel(10)
def _guide(access: BankAccess) -> Markup | None:
    done = {AccessStatus.NEW: 1, AccessStatus.WAITING: 2, AccessStatus.TO_CONFIRM: 3, AccessStatus.READY: 4}
    if access.status not in done or _is_in_use(access):
        return None
    return Markup(render_template("office/bank_access_guide.html", done=done[access.status]))


def _hashes(access: BankAccess) -> Markup:
    keys = {_("Authentication key (X002)"): access.bank_keys.authentication}
    keys[_("Encryption key (E002)")] = access.bank_keys.encryption
    rows = {label: Markup("<code>{}</code>").format(Markup("<br>").join(key.hash_rows)) for label, key in keys.items()}
    return facts_panel(_("Hashes of the keys that the bank sent"), rows.items())


@ACCESS.panel(20)
def _bank_keys(access: BankAccess) -> Markup | None:
    return _hashes(access) if access.status is AccessStatus.TO_CONFIRM else None


@ACCESS.panel(40)
def _services(access: BankAccess) -> Markup:
    permissions = contract.permissions if (contract := access.contract) else []
    classes = {permission.service: permission.signature_class for permission in permissions}
    columns = [
        Column(N_("Purpose"), lambda purpose: purpose),
        Column(N_("Service"), lambda purpose: access.services.get(purpose) or _("None")),
        Column(
            N_("Signature class"),
            lambda purpose: access.services.get(purpose) and classes.get(access.services[purpose]),
        ),
    ]
    title = _("Services from the bank's list") if permissions else _("Services from the preset")
    return table_panel(title, columns if permissions else columns[:2], list(Purpose))


class AccessForm(Form):
    name = StringField(lazy("Bank"), [InputRequired()])
    country = SelectField(
        lazy("Country"),
        choices=lambda: [(code, current_locale().territories[code]) for code in presets.COUNTRIES],
        description=lazy("It chooses the usual names of the services, until the bank has sent its own list."),
    )
    url = StringField(lazy("EBICS address"), [InputRequired()])
    host_id = StringField(lazy("Host ID"), [InputRequired()])
    partner_id = StringField(lazy("Partner ID"), [InputRequired()], description=lazy("Also called customer ID."))
    user_id = StringField(lazy("User ID"), [InputRequired()], description=lazy("Also called subscriber ID."))
    signature_flag = SelectField(
        lazy("Orders are released"), choices=[(flag, lazy(text)) for flag, text in _FLAGS.items()]
    )


@office.route("/bank-accesses/new", methods=["GET", "POST"])
@requires(Role.ADMIN)
def new_bank_access() -> ResponseReturnValue:
    form = AccessForm()
    return form_page(
        form,
        _("Add a bank access"),
        lambda: redirect(ACCESS.url(initialising.save_access(None, form.data).id), 303),
        submit=_("Save"),
        cancel=ACCESSES.url(),
        intro=_("Ask your bank for an EBICS 3.0 user of signature class T. Its letter has these details."),
    )


def _while(*statuses: AccessStatus) -> Any:
    return lambda access: access.status in statuses


@ACCESS.action("send-keys", N_("Send our keys"), Role.ADMIN, when=_while(AccessStatus.NEW), primary=True)
def send_keys(access: BankAccess) -> str:
    initialising.send_keys(access.id)
    return _("The bank has our keys. Now print the letter, sign it and send it to the bank.")


@ACCESS.action("letter", N_("Download the letter"), Role.ADMIN, when=_while(AccessStatus.WAITING), primary=True)
def letter(access: BankAccess) -> Response:
    return send_file(io.BytesIO(letter_pdf(access)), "application/pdf", True, f"ebics-letter-{access.id}.pdf")


@ACCESS.action(
    "bank-keys", N_("Fetch the bank's keys"), Role.ADMIN, when=_while(AccessStatus.WAITING, AccessStatus.TO_CONFIRM)
)
def fetch_bank_keys(access: BankAccess) -> str:
    initialising.fetch_bank_keys(access.id)
    return _("The bank's keys have arrived. They are not used until you have compared their hashes.")


class HashesForm(Form):
    authentication = TextAreaField(lazy("Hash of the authentication key (X002)"), [InputRequired()])
    encryption = TextAreaField(lazy("Hash of the encryption key (E002)"), [InputRequired()])


@ACCESS.action(
    "confirm",
    N_("Confirm the bank's keys"),
    Role.ADMIN,
    form=lambda _access: HashesForm(),
    when=_while(AccessStatus.TO_CONFIRM),
    intro=lambda _access: _(
        "Enter the hashes from the bank's letter or website, not from Tallyport. Only that shows that the keys are the "
        "bank's."
    ),
    primary=True,
)
def confirm(access: BankAccess, form: HashesForm) -> str:
    initialising.confirm_bank_keys(access.id, form.authentication.data, form.encryption.data)
    try:
        initialising.fetch_contract(access.id)
    except Refusal as refusal:
        flash(str(refusal), "error")
    return _("The bank's keys are confirmed.")


class AccountsForm(Form):
    ibans = SelectMultipleField(
        lazy("Bank accounts"), widget=widgets.ListWidget(), option_widget=widgets.CheckboxInput()
    )
    entity = SelectField(lazy("Business entity for accounts that are new"))


def _accounts_form(access: BankAccess) -> AccountsForm:
    """Build the form that offers the accounts in the bank's list, or our own accounts if the bank lists none."""
    form, entities = AccountsForm(ibans=[account.iban for account in access.accounts]), all_entities()
    listed = {a.iban: a.holder for a in contract.accounts} if (contract := access.contract) else {}
    listed = listed or {account.iban: entity.company for entity in entities for account in entity.bank_accounts}
    form.ibans.choices = [(number, f"{iban.format(number)} {holder}") for number, holder in listed.items()]
    form.entity.choices = [(entity.slug, entity.company) for entity in entities]
    if len(entities) < 2:
        del form.entity
    return form


def _choose(access: BankAccess, form: AccountsForm) -> str:
    choose_accounts(access.id, form.ibans.data or (), find_entity(form.data.get("entity")))
    return _("Saved.")


ACCESS.action(
    "first-accounts",
    N_("Choose the accounts"),
    Role.ADMIN,
    form=_accounts_form,
    when=lambda access: _is_ready(access) and not access.accounts,
    primary=True,
)(_choose)


@ACCESS.action("fetch", N_("Fetch statements"), when=_is_in_use, primary=True)
def fetch_now(access: BankAccess) -> ResponseReturnValue:
    return in_background(FETCH, ACCESS.url(access.id), access_id=access.id)


@ACCESSES.bulk("fetch", N_("Fetch statements"), calls_out=True)
def fetch_many(ids: list[int]) -> int:
    in_use = [key for key in ids if _is_in_use(get(BankAccess, key))]
    if problems := [problem for key in in_use for problem in fetch(key).problems]:
        raise Refusal(" ".join(problems))
    return len(in_use)


class PeriodForm(Form):
    first = DateField(lazy("From"), [InputRequired()])
    last = DateField(lazy("Until"), [InputRequired()], default=display.today)


@ACCESS.action(
    "fetch-period",
    N_("Fetch a period"),
    form=lambda _access: PeriodForm(),
    when=_is_in_use,
    intro=lambda _access: _("What was imported before is not booked again. Banks keep statements for a limited time."),
)
def fetch_period(access: BankAccess, form: PeriodForm) -> ResponseReturnValue:
    period = [str(form.first.data), str(form.last.data)]
    return in_background(FETCH, ACCESS.url(access.id), access_id=access.id, period=period)


@ACCESS.action("edit", N_("Edit"), Role.ADMIN, form=lambda access: AccessForm(obj=access))
def edit(access: BankAccess, form: AccessForm) -> str:
    initialising.save_access(access.id, form.data)
    return _("Saved.")


ACCESS.action("accounts", N_("Change the accounts"), Role.ADMIN, form=_accounts_form, when=_is_in_use)(_choose)

ServicesForm = type("ServicesForm", (Form,), {purpose.name: StringField(lazy(purpose)) for purpose in Purpose})


def _services_intro(access: BankAccess) -> Markup:
    how = _("Write name/scope/option/container/message/version, with a dash for an empty part. Empty switches it off.")
    columns = [
        Column(N_("Service"), lambda offer: offer.service),
        Column(N_("Description"), lambda offer: offer.description),
    ]
    offers = table_panel(_("The bank's list"), columns, contract.permissions if (contract := access.contract) else [])
    return Markup("<p>{}</p>").format(how) + offers


@ACCESS.action(
    "services",
    N_("Edit the services"),
    Role.ADMIN,
    form=lambda access: ServicesForm(data=access.service_names),
    intro=_services_intro,
)
def edit_services(access: BankAccess, form: Form) -> str:
    initialising.set_services(access.id, {purpose: form[purpose.name].data or "" for purpose in Purpose})
    return _("Saved.")


@ACCESS.action(
    "contract", N_("Test the connection"), Role.ADMIN, when=_while(AccessStatus.READY, AccessStatus.LOCKED_OUT)
)
def fetch_contract(access: BankAccess) -> str:
    initialising.fetch_contract(access.id)
    return _("The connection works, and the bank's list of accounts and services is up to date.")


@ACCESS.action("renew", N_("Renew the keys"), Role.ADMIN, when=_is_ready)
def renew(access: BankAccess) -> str:
    initialising.renew_keys(access.id)
    return _("The bank has our new keys.")


@ACCESS.action(
    "suspend",
    N_("Suspend"),
    Role.ADMIN,
    form=lambda _access: Form(),
    when=_is_ready,
    intro=lambda _access: _("The bank stops accepting our keys at once. The way back takes new keys and a new letter."),
    danger=True,
)
def suspend(access: BankAccess, _form: Form) -> str:
    initialising.suspend(access.id)
    return _("The user is suspended at the bank.")


@ACCESS.action(
    "start-over",
    N_("Initialise anew"),
    Role.ADMIN,
    form=lambda _access: Form(),
    when=lambda access: access.sealed_keys,
    intro=lambda _access: _("Our keys are deleted. The bank must reset the user before it takes new ones."),
    danger=True,
)
def start_over(access: BankAccess, _form: Form) -> str:
    initialising.start_over(access.id)
    return _("The access starts from the beginning.")
