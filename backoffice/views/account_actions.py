"""Editing an account, its statement, and its personal data."""

import json
from io import BytesIO

from flask import redirect, send_file
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from wtforms import EmailField, SelectField, StringField, TextAreaField
from wtforms.validators import InputRequired

from backoffice.blueprint import office, requires
from backoffice.bulk import each
from backoffice.choice_fields import MethodForm, ReasonForm, RequestsForm
from backoffice.forms import Form, form_page
from backoffice.panels import Column, table_panel
from backoffice.views.accounts import ACCOUNT, ACCOUNTS
from shared.access.users import Role
from shared.billing.accounts import FIELDS, positions, save_account
from shared.core.errors import Conflict
from shared.core.i18n import N_, _, lazy
from shared.core.money import Money
from shared.jobs import work_files
from shared.ledger.accounts import Account, accounts_by_number
from shared.setup.privacy import anonymise, personal_data


@ACCOUNT.panel(0)
def _statement(account: Account) -> Markup:
    def figure(label: str, name: str) -> Column:
        return Column(label, lambda position: Money(getattr(position, name), position.currency), figure=True)

    columns = [
        Column(N_("Currency"), lambda position: position.currency),
        figure(N_("Owed"), "owed"),
        figure(N_("Of that under way"), "under_way"),
        figure(N_("Paid"), "paid"),
        figure(N_("Left over"), "left_over"),
        figure(N_("Credits"), "credits"),
    ]
    return table_panel(_("Statement of account"), columns, positions(account.id), empty=_("Nothing is booked yet."))


class _ContactForm(Form):
    number = StringField(lazy("Customer number"), [InputRequired()])
    name = StringField(lazy("Name"), [InputRequired()])
    email = EmailField(lazy("E-mail"))
    locale = StringField(lazy("Language"), description=lazy("A code such as de or fr-BE."))
    street = StringField(lazy("Street"))
    postal_code = StringField(lazy("Postal code"))
    city = StringField(lazy("City"))
    country = StringField(lazy("Country"), description=lazy("A code such as DE."))
    vat_id = StringField(lazy("VAT id"))
    is_business = SelectField(
        lazy("Business customer"),
        choices=[("", lazy("Not known")), ("True", lazy("Yes")), ("False", lazy("No"))],
        coerce=lambda value: {"True": True, "False": False}.get(str(value)),
        validate_choice=False,
    )
    debtor_number = StringField(lazy("Debtor number"), description=lazy("If it differs from the customer number."))
    known_ibans = TextAreaField(lazy("Known IBANs"), description=lazy("One on each line."))

    def save(self, number: str) -> Account:
        ibans = list(filter(str.strip, (self.known_ibans.data or "").splitlines()))
        return save_account(number, {name: self[name].data for name in FIELDS if name in self} | {"ibans": ibans})


@office.route("/accounts/new", methods=["GET", "POST"])
@requires(Role.CLERK)
def new_account() -> ResponseReturnValue:
    form = _ContactForm()

    def add() -> ResponseReturnValue:
        if accounts_by_number([number := form.number.data.strip()]):
            raise Conflict(_("Another account has this customer number."))
        return redirect(ACCOUNT.url(form.save(number).id), 303)

    return form_page(form, _("Add an account"), add, submit=_("Save"), cancel=ACCOUNTS.url())


ACCOUNTS.button(N_("Add an account"), "office.new_account")


def _contact_form(account: Account) -> Form:
    form = _ContactForm(obj=account, known_ibans="\n".join(known.iban for known in account.ibans))
    del form.number
    return form


@ACCOUNT.action("edit", N_("Edit"), form=_contact_form)
def edit(account: Account, form: _ContactForm) -> str:
    form.save(account.number)
    return _("Saved.")


@ACCOUNT.action(
    "requests",
    N_("Change the way to pay"),
    form=lambda account: RequestsForm(obj=account).for_account(account.id),
    intro=lambda account: _("New invoices take this, unless they name their own."),
)
def change_requests(account: Account, form: RequestsForm) -> str:
    save_account(account.number, {name: form[name].data for name in FIELDS if name in form})
    return _("Saved.")


@ACCOUNTS.bulk("method", N_("Change the way to pay"), form=MethodForm)
def change_methods(ids: list[int], form: MethodForm) -> int:
    values = {"payment_method": form.payment_method.data}
    return each(ids, Account, do=lambda account: save_account(account.number, values))


@ACCOUNT.action("personal-data", N_("Export personal data"), Role.ADMIN)
def export_personal_data(account: Account) -> ResponseReturnValue:
    content = json.dumps(personal_data(account.id), ensure_ascii=False, indent=2, default=str).encode()
    return send_file(BytesIO(content), as_attachment=True, download_name=f"account-{account.id}.json", max_age=0)


@ACCOUNT.action(
    "anonymise",
    N_("Anonymise"),
    Role.ADMIN,
    form=lambda account: ReasonForm(),
    intro=lambda account: _(
        "Name, addresses, IBANs, tokens and mails are erased for good. Numbers and amounts stay, and so do the bank's "
        "own files and invoice PDFs, which the law makes you keep."
    ),
    danger=True,
)
def anonymise_account(account: Account, form: ReasonForm) -> None:
    anonymise(account.id, form.reason.data)
    work_files.delete_copies()  # any export may name the customer
