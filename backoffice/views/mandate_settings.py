"""The settings for mandates that customers give online."""

from flask import flash, redirect, request, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from wtforms import BooleanField, IntegerField, StringField
from wtforms.validators import InputRequired

from backoffice import display
from backoffice.blueprint import office, require_a_company, requires
from backoffice.forms import AmountField, Form, form_page
from backoffice.navigation import Group, Section, add_to_menu
from shared.access.users import Role
from shared.banking.sepa.orders import CURRENCY
from shared.core.db import get
from shared.core.i18n import N_, _, lazy
from shared.ledger.entities import BusinessEntity, all_entities
from shared.selfservice.mandate_records import MandateSettings, mandate_settings, save_mandate_settings

add_to_menu(
    Section.SETTINGS,
    N_("Online mandates"),
    "office.online_mandates",
    14,
    group=Group.GETTING_PAID,
    about=N_("Whether customers can give a direct debit mandate on their own page, and on which terms."),
)


class MandateSettingsForm(Form):
    enabled = BooleanField(lazy("Customers can give a mandate online"))
    notice_days = IntegerField(
        lazy("Days of notice"),
        [InputRequired()],
        description=lazy("The mandate promises this many days between the pre-notification and each debit."),
    )
    first_limit = AmountField(
        lazy("Limit for a new mandate, in euros"),
        description=lazy("For all debits together, until the first has stood for eight weeks. Empty: no limit."),
    )
    paper_countries = StringField(
        lazy("Countries that need paper"),
        description=lazy("Their codes, such as NL. If your company or the IBAN is from one, the form is printed."),
    )


@office.route("/online-mandates", methods=["GET", "POST"])
@requires(Role.ADMIN)
def online_mandates() -> ResponseReturnValue:
    require_a_company()
    entities = all_entities()
    entity = get(BusinessEntity, request.args.get("entity", entities[0].id, type=int))
    now = mandate_settings(entity.id)
    form = MandateSettingsForm(
        enabled=now.enabled, notice_days=now.notice_days, paper_countries=" ".join(now.paper_countries)
    )
    if now.first_limit:
        form.first_limit.suggest(now.first_limit, CURRENCY)

    def save() -> ResponseReturnValue:
        countries = (form.paper_countries.data or "").upper().replace(",", " ").split()
        limit = form.first_limit.minor(CURRENCY) or 0
        save_mandate_settings(entity, MandateSettings(form.enabled.data, form.notice_days.data, limit, countries))
        flash(_("Saved."), "success")
        return redirect(url_for("office.online_mandates", entity=entity.id), 303)

    advice = _(
        "Ask your bank first whether it accepts mandates that are signed with a click. The built-in wording is not the"
        " official one: replace it with your bank's, in each language."
    )
    links = [display.link(_("Wording of a mandate"), url_for("office.payment_page", entity=entity.id))]
    links += [
        display.link(other.company, url_for("office.online_mandates", entity=other.id))
        for other in entities
        if other is not entity
    ]
    intro = Markup("{} {}").format(advice, Markup(" · ").join(links))
    return form_page(form, f"{_('Online mandates')}: {entity.company}", save, submit=_("Save"), intro=intro)
