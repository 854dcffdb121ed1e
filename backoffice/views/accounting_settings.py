"""An entity's chart of accounts, and what its hand-overs hold."""

from babel.dates import get_month_names
from flask import flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from wtforms import BooleanField, SelectField, StringField

from backoffice.blueprint import office, requires
from backoffice.forms import Form
from backoffice.navigation import Group, Section, add_to_menu
from backoffice.views.next_hand_over import chosen_entity
from shared.access.users import Role
from shared.accounting.charts import CHARTS, Chart, account_name
from shared.accounting.settings import ACCOUNTING_FIELDS, checked_key, save_settings
from shared.core.errors import Refusal
from shared.core.i18n import N_, _, current_locale, lazy
from shared.ledger.entities import all_entities

_ACCOUNT = "account:"  # starts the name of each field for an account's number


class AccountingForm(Form):
    chart = SelectField(
        lazy("Chart of accounts"), choices=[("", lazy("Our own accounts")), *((name, name) for name in CHARTS)]
    )
    datev_consultant = StringField(
        lazy("DATEV consultant number"), description=lazy("With this and the client number, you get DATEV's files.")
    )
    datev_client = StringField(lazy("DATEV client number"))
    account_length = SelectField(
        lazy("Digits of a ledger account"),
        choices=["4", "5", "6", "7", "8"],
        description=lazy("As in your accountant's books. Debtor numbers have one digit more."),
    )
    fiscal_year_start = SelectField(lazy("The fiscal year starts in"))
    default_tax_rate = StringField(
        lazy("Tax rate of invoices that state none"),
        description=lazy("In percent. Leave it empty to be asked for each invoice."),
    )
    hand_over_invoices = BooleanField(
        lazy("Hand over invoices and credit notes"),
        description=lazy("Leave this off if your billing system gives them to the accountant."),
    )
    hand_over_bank = BooleanField(
        lazy("Hand over postings on bank accounts"),
        description=lazy("Turn this off if the accountant books the bank statements."),
    )


@office.route("/accounting", methods=["GET", "POST"])
@requires(Role.ADMIN)
def accounting_settings() -> ResponseReturnValue:
    entity = chosen_entity()
    chart, status = Chart(entity.id), 200
    form = AccountingForm(obj=None if request.method == "POST" else chart.settings)
    months = get_month_names(context="stand-alone", locale=current_locale())
    form.fiscal_year_start.choices = [(str(month), months[month]) for month in range(1, 13)]
    typed = {name.removeprefix(_ACCOUNT): text for name, text in request.form.items() if name.startswith(_ACCOUNT)}
    if request.method == "POST":
        status = 422
        try:
            if form.validate():
                values = {name: form[name].data for name in ACCOUNTING_FIELDS if name != "accounts"}
                save_settings(entity.id, values | {"accounts": typed})
                flash(_("Saved."), "success")
                return redirect(url_for("office.accounting_settings", entity=entity.slug), 303)
        except Refusal as refusal:
            name, _colon, cause = str(refusal).partition(": ")
            label = form[name].label.text if name in form else None
            flash(f"{label}: {cause}" if label else cause if name == "accounts" else str(refusal), "error")
        chart = Chart(entity.id)
    own = typed or chart.settings.accounts or {}
    asked = [checked_key(key) for key in request.args.getlist("key")]
    accounts = [
        (f"{_ACCOUNT}{key}", account_name(key), own.get(key, ""), chart.presets.get(key, ""))
        for key in dict.fromkeys([*asked, *chart.usual_keys])
    ]
    context = {"form": form, "entity": entity, "entities": all_entities(), "accounts": accounts}
    return render_template("office/accounting_settings.html", **context), status


add_to_menu(
    Section.SETTINGS,
    N_("Accounting"),
    "office.accounting_settings",
    60,
    group=Group.BOOKS,
    about=N_("The chart of accounts, DATEV's numbers, and what your accountant gets."),
)
