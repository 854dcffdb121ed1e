"""The table of interest rates."""

from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from flask import flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from wtforms import DateField, StringField
from wtforms.validators import InputRequired, Optional, Regexp

from backoffice import display
from backoffice.blueprint import may, office, require_a_company, requires
from backoffice.forms import Form, form_page
from backoffice.navigation import Group, Section, add_to_menu
from backoffice.panels import notice_panel
from backoffice.remedies import Remedy, offer
from backoffice.views.company import ENTITY
from shared.access.users import Role
from shared.core.errors import NotFound
from shared.core.i18n import N_, _, current_locale, lazy
from shared.dunning.calculation import rate_text
from shared.dunning.charge_job import charges_interest
from shared.dunning.rates import STALE, RateTable, delete_rate, rate_table, save_rate, set_due_dates_agreed
from shared.ledger.entities import BusinessEntity, all_entities, find_entity

_PERCENT = [Optional(), Regexp(r"\s*[0-9]{1,3}([.,][0-9]{1,2})?\s*%?\s*$", message=lazy("Write a rate as in 10.52."))]


class RateForm(Form):
    first_day = DateField(lazy("First day"), [InputRequired()])
    last_day = DateField(
        lazy("Last day"), [Optional()], description=lazy("Leave it empty for a fixed rate, which never goes stale.")
    )
    business = StringField(
        lazy("Businesses, in percent a year"),
        _PERCENT,
        description=lazy("The whole rate: the base rate plus the points that the law or your contracts add."),
    )
    consumer = StringField(
        lazy("Consumers, in percent a year"), _PERCENT, description=lazy("Leave a rate empty to charge no interest.")
    )


def _entity() -> BusinessEntity:
    require_a_company()
    return find_entity(request.args["entity"]) if request.args.get("entity") else all_entities()[0]


def _url(entity: BusinessEntity) -> str:
    return url_for("office.interest_rates", entity=entity.slug)


def _shown(basis_points: int | None) -> str:
    return "" if basis_points is None else rate_text(basis_points, str(current_locale()))


@office.get("/interest-rates")
@requires(Role.VIEWER)
def interest_rates() -> str:
    table = rate_table(entity := _entity())
    return render_template(
        "office/interest_rates.html",
        table=table,
        entity=entity,
        entities=all_entities(),
        current=table.row_on(entity.today),
        rate=_shown,
        may_edit=may(Role.ADMIN),
        in_use=charges_interest(entity.id),
    )


add_to_menu(
    Section.SETTINGS,
    N_("Interest rates"),
    "office.interest_rates",
    45,
    group=Group.MESSAGES,
    about=N_("The rates for interest on late payments, by half-year."),
)


def _suggestion(table: RateTable) -> dict[str, Any]:
    """The row that is to be changed, or else the half-year after the table's end."""
    if wanted := request.args.get("first_day"):
        row = next((row for row in table.rows if row.first_day.isoformat() == wanted), None)
        if row is None:
            raise NotFound(_("This record does not exist."))
        rates = {"business": _shown(row.business), "consumer": _shown(row.consumer)}
        return {"first_day": row.first_day, "last_day": row.last_day} | {
            k: v.rstrip("%\u00a0") for k, v in rates.items()
        }
    end = table.rows[-1].last_day if table.rows else None
    first = end + timedelta(1) if end and end < date.max else table.entity.today
    return {"first_day": first, "last_day": date(first.year, 6, 30) if first.month < 7 else date(first.year, 12, 31)}


def _typed(text: str | None) -> Decimal | None:
    return Decimal(text.replace("%", "").replace(",", ".").strip()) if text and text.strip() else None


@office.route("/interest-rates/edit", methods=["GET", "POST"])
@requires(Role.ADMIN)
def interest_rates_edit() -> ResponseReturnValue:
    entity = _entity()
    suggested = _suggestion(rate_table(entity))
    form = RateForm(data=None if request.method == "POST" else suggested)
    if is_change := bool(request.args.get("first_day")):
        del form["first_day"]

    def save() -> ResponseReturnValue:
        first_day = suggested["first_day"] if is_change else form.first_day.data
        save_rate(entity.id, first_day, form.last_day.data, _typed(form.business.data), _typed(form.consumer.data))
        flash(_("Saved."), "success")
        return redirect(_url(entity), 303)

    title = _("Rates from %(day)s", day=display.day(suggested["first_day"])) if is_change else _("Add the rate")
    return form_page(form, title, save, submit=_("Save"), cancel=_url(entity))


@office.post("/interest-rates/delete")
@requires(Role.ADMIN)
def interest_rates_delete() -> ResponseReturnValue:
    entity = _entity()
    delete_rate(entity.id, request.args.get("first_day", date.min, date.fromisoformat))
    return redirect(_url(entity), 303)


@office.post("/interest-rates/due-dates")
@requires(Role.ADMIN)
def interest_rates_due_dates() -> ResponseReturnValue:
    set_due_dates_agreed((entity := _entity()).id, "agreed" in request.form)
    flash(_("Saved."), "success")
    return redirect(_url(entity), 303)


@ENTITY.panel(1)
def _stale_rates(entity: BusinessEntity) -> Markup:
    warning = charges_interest(entity.id) and rate_table(entity).warning
    return notice_panel(warning and Markup("{} {}").format(warning, display.link(_("Interest rates"), _url(entity))))


offer(STALE, Remedy(N_("Add the rate"), "office.interest_rates_edit", arguments=lambda of: {"entity": of.record.slug}))
