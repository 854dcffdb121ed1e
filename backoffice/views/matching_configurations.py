"""Matching configurations."""

from typing import Any

from flask import flash, redirect, request
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy.orm import joinedload
from wtforms import BooleanField, IntegerField, SelectField, StringField
from wtforms.validators import InputRequired, Length, NumberRange

from backoffice import display
from backoffice.blueprint import office, requires
from backoffice.filters import active_filter, choice_filter
from backoffice.forms import AmountField, Form, choices, form_page
from backoffice.listing import Listing
from backoffice.navigation import Group, Section, add_to_menu
from backoffice.panels import Column, Facts
from backoffice.records import RecordPage
from shared.access.users import Role
from shared.banking.matching.configurations import (
    Criterion,
    MatchingConfiguration,
    delete_configuration,
    save_configuration,
    store_built_in,
)
from shared.core.i18n import N_, _, lazy
from shared.core.money import decimal_text
from shared.ledger.entities import all_entities

_TWO_DECIMALS = "EUR"
_WHAT_IT_DOES = {
    Criterion.STATEMENT_NO: N_("Settles the invoices that the text names, if the amount or the payer agrees."),
    Criterion.PAYMENT_REFERENCE: N_("Settles the entries whose payment reference the item has."),
    Criterion.ACCOUNT_NO: N_("Settles by the customer number in the text, if only one choice of entries fits."),
    Criterion.IBAN: N_("Settles by a known IBAN, if the amount fits only one choice of entries."),
    Criterion.NAME: N_("Settles by a name that only one customer has, if the amount fits only one entry or all."),
    Criterion.AMOUNT: N_("Proposes entries of the same amount. It never settles."),
    Criterion.IGNORE: N_("Ignores items whose name, IBAN, text or code fits the pattern."),
}


class ConfigurationForm(Form):
    name = StringField(lazy("Name"), [InputRequired(), Length(max=140)])
    criterion = SelectField(lazy("Criterion"), choices=choices(Criterion))
    priority = IntegerField(
        lazy("Priority"),
        [InputRequired(), NumberRange(0, 9999)],
        default=15,
        description=lazy("The lowest is tried first."),
    )
    pattern = StringField(
        lazy("Pattern"),
        description=lazy(
            "A regular expression; needed only for ignoring. With one, only items whose text fits are tried, and "
            "what its group captures is taken as the number, as in Order (\\d+)."
        ),
    )
    tolerance = AmountField(
        lazy("Tolerance"), description=lazy("By how much an amount may differ and still count as the same.")
    )
    entity_id = SelectField(
        lazy("Business entity"),
        choices=lambda: [(0, _("All")), *((entity.id, entity.company) for entity in all_entities())],
        coerce=lambda value: int(value or 0),
        default=0,
    )
    active = BooleanField(lazy("Active"), default=True)

    def values(self) -> dict[str, Any]:
        plain = {
            name: self[name].data for name in ("name", "criterion", "priority", "pattern", "active") if name in self
        }
        return plain | {"tolerance": self.tolerance.minor(_TWO_DECIMALS) or 0, "entity_id": self.entity_id.data or None}


def _status(configuration: MatchingConfiguration) -> Markup:
    return display.badge(N_("Active") if configuration.active else N_("Inactive"))


def _name(configuration: MatchingConfiguration) -> str:
    return _(configuration.name) if configuration.built_in else configuration.name


CONFIGURATIONS = Listing(
    "matching-configurations",
    N_("Matching configurations"),
    MatchingConfiguration,
    [
        Column(N_("Priority"), lambda configuration: configuration.priority, MatchingConfiguration.priority),
        Column(N_("Name"), lambda configuration: configuration, MatchingConfiguration.name),
        Column(N_("What it does"), lambda configuration: _(_WHAT_IT_DOES[configuration.criterion])),
        Column(N_("Business entity"), lambda configuration: configuration.entity or _("All")),
        Column(N_("Status"), _status, MatchingConfiguration.active),
    ],
    empty=N_("Add a configuration."),
    filters=[
        choice_filter("criterion", N_("Criterion"), MatchingConfiguration.criterion, Criterion),
        active_filter(MatchingConfiguration.active),
    ],
    order=[MatchingConfiguration.priority],
    options=[joinedload(MatchingConfiguration.entity)],
)
CONFIGURATIONS.button(N_("Add a configuration"), "office.new_matching_configuration")
add_to_menu(
    Section.SETTINGS,
    N_("Matching"),
    CONFIGURATIONS.endpoint,
    40,
    group=Group.BOOKS,
    about=N_("The rules by which transfers find their invoices."),
)


@office.before_request
def _store_built_in() -> None:
    if request.endpoint == CONFIGURATIONS.endpoint:
        store_built_in()


def _facts(configuration: MatchingConfiguration) -> Facts:
    return [
        (_("Criterion"), configuration.criterion),
        (_("What it does"), _(_WHAT_IT_DOES[configuration.criterion])),
        (_("Priority"), configuration.priority),
        (_("Pattern"), configuration.pattern),
        (_("Tolerance"), decimal_text(configuration.tolerance, _TWO_DECIMALS) if configuration.tolerance else None),
        (_("Business entity"), configuration.entity or _("All")),
    ]


CONFIGURATION = RecordPage(CONFIGURATIONS, N_("Matching configuration"), _name, _facts, status=_status)


@office.route("/matching-configurations/new", methods=["GET", "POST"])
@requires(Role.ADMIN)
def new_matching_configuration() -> ResponseReturnValue:
    form = ConfigurationForm()

    def add() -> ResponseReturnValue:
        return redirect(CONFIGURATION.url(save_configuration(None, **form.values()).id), 303)

    return form_page(form, _("Add a configuration"), add, submit=_("Save"), cancel=CONFIGURATIONS.url())


def _edit_form(configuration: MatchingConfiguration) -> Form:
    form = ConfigurationForm(obj=configuration)
    form.tolerance.suggest(configuration.tolerance, _TWO_DECIMALS)
    if configuration.built_in:
        del form.criterion
    return form


@CONFIGURATION.action("edit", N_("Edit"), Role.ADMIN, form=_edit_form, primary=True)
def edit_configuration(configuration: MatchingConfiguration, form: ConfigurationForm) -> str:
    save_configuration(configuration.id, **form.values())
    return _("Saved.")


@CONFIGURATION.action(
    "delete",
    N_("Delete"),
    Role.ADMIN,
    form=lambda configuration: Form(),
    when=lambda configuration: not configuration.built_in,
    intro=lambda configuration: _("What it has matched or ignored stays as it is."),
    danger=True,
)
def remove_configuration(configuration: MatchingConfiguration, _form: Form) -> ResponseReturnValue:
    delete_configuration(configuration.id)
    flash(_("Deleted."), "success")
    return redirect(CONFIGURATIONS.url(), 303)


CONFIGURATIONS.switch(MatchingConfiguration.active, lambda found, active: save_configuration(found.id, active=active))
