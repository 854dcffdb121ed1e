"""Business entities and their bank accounts."""

from typing import Any
from zoneinfo import available_timezones

from babel import Locale
from flask import redirect
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy.orm import joinedload
from stdnum import iban
from wtforms import BooleanField, EmailField, IntegerField, SelectField, StringField
from wtforms.validators import InputRequired, Optional

from backoffice import display
from backoffice.blueprint import office, requires
from backoffice.filters import active_filter, containing
from backoffice.forms import AmountField, Form, form_page
from backoffice.listing import Listing
from backoffice.navigation import Group, Section, add_to_menu
from backoffice.panels import Column, Facts
from backoffice.records import RecordPage
from shared.access.users import Role
from shared.core.errors import Conflict
from shared.core.i18n import N_, PORTAL_LANGUAGES, _, current_locale, lazy
from shared.ledger.entities import BankAccount, BusinessEntity, FreedMoney, all_entities
from shared.setup.entities import BANK_ACCOUNT_FIELDS, ENTITY_FIELDS, free_slug, save_bank_account, save_entity

_FOUR_EYES = {"": None, "True": True, "False": False}


def _countries() -> list[tuple[str, str]]:
    names = current_locale().territories.items()
    return sorted(
        ((code, name) for code, name in names if code.isalpha() and code not in "EU EZ UN QO XA XB ZZ"),
        key=lambda c: c[1],
    )


class EntityForm(Form):
    company = StringField(lazy("Company name"), [InputRequired()])
    slug = StringField(
        lazy("Short name"),
        description=lazy(
            "Part of every payment link, so it cannot be changed later. Leave it empty to take it from the "
            "company name."
        ),
    )
    street = StringField(lazy("Street"))
    postal_code = StringField(lazy("Postal code"))
    city = StringField(lazy("City"))
    country = SelectField(lazy("Country"), choices=_countries, default="DE")
    email = EmailField(lazy("E-mail"), description=lazy("Buyers write here, and mails are sent from here."))
    currency = StringField(lazy("Currency"), [InputRequired()], default="EUR")
    locale = SelectField(
        lazy("Language of your customers"),
        choices=[(code, Locale(code).get_display_name()) for code in PORTAL_LANGUAGES],
        validate_choice=False,
    )
    timezone = SelectField(
        lazy("Time zone"),
        choices=lambda: [("", _("That of the country")), *((zone, zone) for zone in sorted(available_timezones()))],
    )
    creditor_id = StringField(lazy("SEPA creditor identifier"), description=lazy("Needed for direct debits only."))
    vat_id = StringField(lazy("VAT id"), description=lazy("Tells your own e-invoices from those of your suppliers."))
    payment_days = IntegerField(
        lazy("Days to pay"), [Optional()], default=14, description=lazy("For invoices that arrive without a due date.")
    )
    reference_pattern = StringField(
        lazy("Pattern of the payment reference"),
        description=lazy(
            "For invoices that bring no reference. Use [InvoiceNumber], and if you like [CustomerNumber], "
            "[DebtorNumber] and [Year]. Leave it empty for the invoice number alone."
        ),
    )
    write_off_up_to = AmountField(
        lazy("Write off shortfalls up to"),
        description=lazy("If a transfer is short by no more than this, the rest is written off without asking."),
    )
    freed_money = SelectField(
        lazy("When a paid entry is canceled or reduced"),
        choices=[
            (FreedMoney.KEEP, lazy("Keep the money for later entries")),
            (FreedMoney.PREPARE_REFUND, lazy("Prepare a refund")),
            (FreedMoney.REFUND, lazy("Refund at once")),
        ],
    )
    four_eyes = SelectField(
        lazy("A second person approves refunds"),
        choices=[("", lazy("As soon as two users may approve")), ("True", lazy("Always")), ("False", lazy("Never"))],
    )
    apply_leftovers = BooleanField(lazy("Settle new invoices with money left on the account"))
    chargeback_days = IntegerField(lazy("Days until a payment is final"), [InputRequired()], default=400)
    link_days = IntegerField(
        lazy("Days until a payment link expires"),
        [Optional()],
        description=lazy("Leave it empty for links that do not expire."),
    )
    part_payments = BooleanField(
        lazy("Customers may pay a part online"), description=lazy("The rest stays due and is collected as usual.")
    )
    part_minimum = AmountField(lazy("Smallest part payment"), description=lazy("Leave it empty for 10."))

    def values(self) -> dict[str, Any]:
        return {name: self[name].data for name in ENTITY_FIELDS if name in self} | {
            "four_eyes": _FOUR_EYES[self.four_eyes.data],
            "write_off_up_to": self.write_off_up_to.amount or 0,
            "part_minimum": self.part_minimum.amount,
        }


class BankAccountForm(Form):
    iban = StringField(lazy("IBAN"), [InputRequired()])
    bic = StringField(lazy("BIC"))
    bank_name = StringField(lazy("Bank"))
    currency = StringField(lazy("Currency"), [InputRequired()])
    preferred = BooleanField(lazy("Preferred account"))
    active = BooleanField(lazy("Active"), default=True)
    batch_debits = BooleanField(lazy("Book direct debits as one sum"))
    batch_transfers = BooleanField(lazy("Book credit transfers as one sum"))
    collect_on_issue = BooleanField(
        lazy("Count orders as collected at once"), description=lazy("For banks that report no single transactions.")
    )
    lead_days = IntegerField(
        lazy("Banking days that the bank needs a debit ahead"),
        [Optional()],
        default=1,
        description=lazy("They count from the day on which the bank takes the file."),
    )
    cutoff_time = StringField(
        lazy("The bank's cut-off time for debits"),
        description=lazy(
            "Such as 11:30, in the company's time zone. The bank takes a later file on the next banking day."
        ),
    )
    debit_initiator_id = StringField(
        lazy("Sender ID in direct debits"),
        description=lazy("Only if the bank asks for one (InitgPty). In Spain, empty means the creditor identifier."),
    )
    transfer_initiator_id = StringField(
        lazy("Sender ID in credit transfers"),
        description=lazy("Only if the bank asks for one (InitgPty). In Spain, empty means the NIF with its suffix."),
    )
    sepa_2009 = BooleanField(
        lazy("Write orders in the formats of 2009"), description=lazy("pain.008.001.02 and pain.001.001.03.")
    )

    def values(self) -> dict[str, Any]:
        return {name: self[name].data for name in BANK_ACCOUNT_FIELDS if name in self}


def _filled_form(entity: BusinessEntity) -> EntityForm:
    form = EntityForm(obj=entity)
    form.write_off_up_to.suggest(entity.write_off_up_to, entity.currency)
    if entity.part_minimum is not None:
        form.part_minimum.suggest(entity.part_minimum, entity.currency)
    return form


def _facts_of(form: Form) -> Facts:
    """Yield a record's facts under the labels of its form, so that the page and the form use the same words."""
    for field in form:
        if isinstance(field, SelectField):
            yield field.label.text, dict(field.choices).get(field.data or "", field.data)
        elif field.name != "csrf_token":
            yield field.label.text, field.data


ENTITIES = Listing(
    "entities",
    N_("Business entities"),
    BusinessEntity,
    [
        Column(N_("Company name"), lambda entity: entity, BusinessEntity.company),
        Column(N_("Short name"), lambda entity: entity.slug, BusinessEntity.slug),
        Column(N_("Country"), lambda entity: display.country(entity.country), BusinessEntity.country),
        Column(N_("Currency"), lambda entity: entity.currency, BusinessEntity.currency),
    ],
    empty=N_("Add the company whose invoices are to be paid."),
    search=containing(BusinessEntity.company, BusinessEntity.slug),
)
ENTITIES.button(N_("Add a company"), "office.new_entity")
ENTITIES.button(N_("Bank accounts"), "office.bank_accounts")
add_to_menu(
    Section.SETTINGS,
    N_("Company"),
    ENTITIES.endpoint,
    0,
    group=Group.COMPANY,
    about=N_("Name, address, bank accounts and payment terms."),
)
ENTITY = RecordPage(
    ENTITIES, N_("Business entity"), lambda entity: entity.company, lambda entity: _facts_of(_filled_form(entity))
)

BANK_ACCOUNTS = Listing(
    "bank-accounts",
    N_("Bank accounts"),
    BankAccount,
    [
        Column(N_("IBAN"), lambda account: account, BankAccount.iban),
        Column(N_("Bank"), lambda account: account.bank_name or account.bic),
        Column(N_("Business entity"), lambda account: account.entity),
        Column(N_("Currency"), lambda account: account.currency, BankAccount.currency),
        Column(
            N_("Status"),
            lambda account: display.badge(N_("Active") if account.active else N_("Inactive")),
            BankAccount.active,
        ),
    ],
    empty=N_("Add a bank account on your company's page."),
    filters=[active_filter(BankAccount.active)],
    search=containing(BankAccount.iban, BankAccount.bank_name),
    options=[joinedload(BankAccount.entity)],
    parent=ENTITIES,
)
BANK_ACCOUNT = RecordPage(
    BANK_ACCOUNTS,
    N_("Bank account"),
    lambda account: iban.format(account.iban),
    lambda account: [(_("Business entity"), account.entity), *_facts_of(BankAccountForm(obj=account))],
)


@office.route("/entities/new", methods=["GET", "POST"])
@requires(Role.ADMIN)
def new_entity() -> ResponseReturnValue:
    form = EntityForm()

    def add() -> ResponseReturnValue:
        slug = form.slug.data.strip() or free_slug(form.company.data)
        if slug in (entity.slug for entity in all_entities()):
            raise Conflict(_("Another company has this short name."))
        return redirect(ENTITY.url(save_entity(slug, form.values()).id), 303)

    return form_page(form, _("Add a company"), add, submit=_("Save"), cancel=ENTITIES.url())


def _without(form: Form, name: str) -> Form:
    del form[name]
    return form


def _entity_form(entity: BusinessEntity) -> Form:
    form = _filled_form(entity)
    if entity.locale not in PORTAL_LANGUAGES:
        form.locale.choices = [*form.locale.choices, (entity.locale, Locale.parse(entity.locale).get_display_name())]
    return _without(form, "slug")


@ENTITY.action("edit", N_("Edit"), Role.ADMIN, form=_entity_form)
def edit_entity(entity: BusinessEntity, form: EntityForm) -> str:
    save_entity(entity.slug, form.values())
    return _("Saved.")


@ENTITY.action(
    "add-bank-account",
    N_("Add a bank account"),
    Role.ADMIN,
    form=lambda entity: BankAccountForm(currency=entity.currency),
)
def add_bank_account(entity: BusinessEntity, form: BankAccountForm) -> str:
    save_bank_account(entity, form.iban.data, form.values())
    return _("Saved.")


@ENTITY.panel(10)
def _bank_accounts(entity: BusinessEntity) -> Markup:
    empty = _("With a bank account, buyers can pay by transfer and you can import statements.")
    return BANK_ACCOUNTS.panel(
        _("Bank accounts"), BankAccount.entity_id == entity.id, without=["Business entity"], empty=empty
    )


@BANK_ACCOUNT.action(
    "edit", N_("Edit"), Role.ADMIN, form=lambda account: _without(BankAccountForm(obj=account), "iban")
)
def edit_bank_account(account: BankAccount, form: BankAccountForm) -> str:
    save_bank_account(account.entity, account.iban, form.values())
    return _("Saved.")


BANK_ACCOUNTS.switch(
    BankAccount.active, lambda account, active: save_bank_account(account.entity, account.iban, {"active": active})
)
