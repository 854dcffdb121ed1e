"""Adding and editing a customer, their way to pay, and their personal data."""

import json
from io import BytesIO

from flask import redirect, send_file
from flask.typing import ResponseReturnValue
from wtforms import BooleanField, EmailField, SelectField, StringField, TextAreaField
from wtforms.validators import InputRequired

from backoffice.blueprint import office, requires
from backoffice.bulk import each
from backoffice.choice_fields import MethodForm, ReasonForm, RequestsForm
from backoffice.customer_figures import usual_method
from backoffice.forms import Form, form_page
from backoffice.views.accounts import ACCOUNT, ACCOUNTS
from shared.access.users import Role
from shared.billing.accounts import FIELDS, save_account
from shared.billing.ways_to_pay import change_way_to_pay, open_invoices_of
from shared.core.errors import Conflict
from shared.core.i18n import N_, _, lazy, ngettext
from shared.jobs import work_files
from shared.ledger.accounts import Account, accounts_by_number
from shared.setup.privacy import anonymise, personal_data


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
            raise Conflict(_("Another customer has or had this number."))
        return redirect(ACCOUNT.url(form.save(number).id), 303)

    return form_page(form, _("Add a customer"), add, submit=_("Save"), cancel=ACCOUNTS.url())


ACCOUNTS.button(N_("Add a customer"), "office.new_account")


def _contact_form(account: Account) -> Form:
    form = _ContactForm(obj=account, known_ibans="\n".join(known.iban for known in account.ibans))
    del form.number
    return form


@ACCOUNT.action("edit", N_("Edit"), form=_contact_form, order=20)
def edit(account: Account, form: _ContactForm) -> str:
    form.save(account.number)
    return _("Saved.")


class _MovingForm(Form):
    move_open = BooleanField(
        lazy("Move the open invoices too"),
        default=True,
        description=lazy("What is due is then collected in the new way. Money that is under way is not called back."),
    )


class WayToPayForm(RequestsForm, _MovingForm):
    field_order = ("payment_method", "instrument_id", "provider_id", "bank_account_id", "move_open")


class ManyWaysForm(MethodForm, _MovingForm):
    field_order = ("payment_method", "move_open")


def _way_form(account: Account) -> Form:
    # It starts from what the page shows, so that saving it untouched moves no invoice to another way.
    asked = {name: getattr(account, name) for name in ("provider_id", "instrument_id", "bank_account_id")}
    form = WayToPayForm(payment_method=usual_method(account), **asked)
    form.for_account(account.id)
    if count := len(open_invoices_of(account.id)):
        form.move_open.label.text = ngettext("Move the open invoice too", "Move the %(num)s open invoices too", count)
    else:
        del form.move_open
    return form


@ACCOUNT.action(
    "requests",
    N_("Change the way to pay"),
    form=_way_form,
    intro=lambda account: _("New invoices take this, unless they name their own."),
)
def change_requests(account: Account, form: WayToPayForm) -> str:
    requests = {name: form[name].data for name in FIELDS if name in form}
    moved, said = change_way_to_pay(account.id, requests, move_open=bool(form.data.get("move_open"))), [_("Saved.")]
    if moved.invoices:
        said.append(_("Invoices moved: %(count)s.", count=moved.invoices))
    if moved.under_way:
        said.append(_("For %(count)s of them a payment is under way, which goes on.", count=moved.under_way))
    return " ".join(said)


@ACCOUNTS.bulk("method", N_("Change the way to pay"), form=ManyWaysForm)
def change_methods(ids: list[int], form: ManyWaysForm) -> int:
    def change(account: Account) -> None:
        # A mandate or card that was asked for belongs to the old way.
        is_same = account.payment_method == form.payment_method.data
        requests = {"payment_method": form.payment_method.data} | ({} if is_same else {"instrument_id": None})
        change_way_to_pay(account.id, requests, move_open=form.move_open.data)

    return each(ids, Account, do=change)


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
