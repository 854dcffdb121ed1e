"""The next hand-over: what it holds, what must be answered first, and the button that makes it."""

from datetime import date, timedelta
from typing import Any

from babel.dates import format_date
from flask import flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from sqlalchemy import select
from sqlalchemy.orm import joinedload
from wtforms import StringField

from backoffice import display
from backoffice.background import once_in_background
from backoffice.blueprint import may, office, require_a_company, requires
from backoffice.forms import AmountField, Form, form_page
from backoffice.panels import Column, table_panel
from backoffice.views.hand_overs import HAND_OVER as HAND_OVER_PAGE
from backoffice.views.journal import JOURNAL, catch_up
from backoffice.views.reports.month_end import url_of_point
from shared.access.users import Role
from shared.accounting.charts import Chart, account_name
from shared.accounting.handing_over import HAND_OVER, Preview, hand_over_until, last_hand_over, preview_hand_over
from shared.accounting.missing_rates import (
    Untaxed,
    give_exchange_rate,
    give_remaining_tax_rates,
    give_tax_rates,
    split_by_tax_rate,
)
from shared.accounting.settings import checked_tax_rate
from shared.accounting.workbook import notes_on
from shared.billing.invoices import Invoice
from shared.core.db import db, get, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _, current_locale, lazy
from shared.core.money import Money
from shared.ledger.entities import BusinessEntity, all_entities, find_entity
from shared.ledger.entries import Entry
from shared.reports.month_end import open_points

MOST_SHOWN = 50
_PARTS = (1, 2, 3)


def chosen_entity() -> BusinessEntity:
    require_a_company()
    return find_entity(slug) if (slug := request.args.get("entity")) else all_entities()[0]


def _chosen_day(entity: BusinessEntity) -> date:
    """The day that was asked for, or else the end of last month, or today if last month is closed."""
    if text := request.args.get("until"):
        try:
            return date.fromisoformat(text)
        except ValueError:
            raise Refusal(_("A filter has a value that does not fit it.")) from None
    month_end, last = entity.today.replace(day=1) - timedelta(1), last_hand_over(entity.id)
    return entity.today if last and last.last_day >= month_end else month_end


@office.route("/hand-overs/new", methods=["GET", "POST"])
@requires(Role.CLERK)
def new_hand_over() -> ResponseReturnValue:
    entity = chosen_entity()
    until = _chosen_day(entity)
    here = url_for("office.new_hand_over", entity=entity.slug, until=until)
    if "until" in request.args and (made := hand_over_until(entity.id, until)):
        return redirect(HAND_OVER_PAGE.url(made.id), 303)
    if request.form.get("do") == "hand_over":
        return once_in_background(HAND_OVER, here, entity_id=entity.id, until=until.isoformat())
    is_current, preview, status = catch_up(), None, 200
    try:
        preview = preview_hand_over(entity.id, until)
        if request.method == "POST":
            _save_answers(preview)
            flash(_("Saved."), "success")
            return redirect(here, 303)
    except Refusal as refusal:
        flash(str(refusal), "error")
        status = 422 if request.method == "POST" else 200
    page = {"entity": entity, "entities": all_entities(), "until": until, "here": here, "is_current": is_current}
    shown = _shown(entity, preview) if preview else {}
    return render_template("office/new_hand_over.html", **page, preview=preview, **shown), status


def _tax_field(debt: Untaxed) -> str:
    return f"invoice-{debt.invoice_id}" if debt.invoice_id else f"entry-{debt.entry_id}"


def _save_answers(preview: Preview) -> None:
    typed = {name: text.strip() for name, text in request.form.items() if text.strip()}
    with transaction():
        give_tax_rates({d: typed[name] for d in preview.questions.tax_rates if (name := _tax_field(d)) in typed})
        if "others" in typed:
            give_remaining_tax_rates(preview.period, typed["others"])
        for currency, month in preview.questions.exchange_rates:
            if rate := typed.get(f"{currency}-{month}"):
                give_exchange_rate(preview.period.entity_id, currency, month, rate)


def _as_typed(name: str, stored: str | None) -> str:
    return request.form.get(name, (stored or "").replace(".", "," if current_locale().language == "de" else "."))


def _shown(entity: BusinessEntity, preview: Preview) -> dict[str, Any]:
    questions, chart = preview.questions, Chart(entity.id)
    debts = sorted(questions.tax_rates, key=lambda debt: questions.tax_rates[debt] is not None)[:MOST_SHOWN]
    invoices = select(Invoice).where(Invoice.id.in_(d.invoice_id for d in debts)).options(joinedload(Invoice.account))
    entries = select(Entry).where(Entry.id.in_(d.entry_id for d in debts)).options(joinedload(Entry.account))
    records: dict[Untaxed, tuple[Any, Money]] = {
        **{Untaxed(row.id, None): (row, Money(row.amount, row.currency)) for row in db.session.scalars(invoices)},
        **{
            Untaxed(None, row.id): (row, Money(row.initial_amount, row.currency)) for row in db.session.scalars(entries)
        },
    }
    days = {"entity": entity.id, "from": preview.first_day, "until": preview.last_day}
    columns = [
        Column(N_("Type"), lambda row: display.link(_(row[0]), JOURNAL.url(kind=row[0], **days))),
        Column(N_("Postings"), lambda row: display.number(row[1]), figure=True),
        Column(N_("Amount"), lambda row: Money(abs(row[2].minor), row[2].currency), figure=True),
    ]
    empty = _("There is nothing to hand over in this period.")
    return {
        "contents": table_panel(_("What is handed over"), columns, preview.kinds, empty=empty),
        "open_points": [(point.sentence, url_of_point(point)) for point in open_points(entity, preview.last_day)],
        "notes": notes_on(chart),
        "uses_datev": chart.settings.uses_datev,
        "debts": [
            (name := _tax_field(debt), _as_typed(name, questions.tax_rates[debt]), debt.invoice_id, *records[debt])
            for debt in debts
        ],
        "months": [
            (name := f"{code}-{month}", _as_typed(name, rate), code, format_date(month, "LLLL y", current_locale()))
            for (code, month), rate in questions.exchange_rates.items()
        ],
        "accounts": ", ".join(map(account_name, questions.accounts)),
        "settings_url": may(Role.ADMIN)
        and url_for("office.accounting_settings", entity=entity.slug, key=questions.accounts),
    }


class TaxSplitForm(Form):
    rate_1 = StringField(lazy("Tax rate in percent"))
    gross_1 = AmountField(lazy("Gross amount at this rate"))
    rate_2 = StringField(lazy("Tax rate in percent"))
    gross_2 = AmountField(lazy("Gross amount at this rate"))
    rate_3 = StringField(lazy("Tax rate in percent"))
    gross_3 = AmountField(lazy("Gross amount at this rate"))


@office.route("/hand-overs/new/invoices/<int:record_id>", methods=["GET", "POST"])
@requires(Role.CLERK)
def split_by_rate(record_id: int) -> ResponseReturnValue:
    invoice, form = get(Invoice, record_id), TaxSplitForm()
    back = url_for("office.new_hand_over", entity=invoice.entity.slug, until=request.args.get("until"))

    def act() -> ResponseReturnValue:
        parts: dict[str, int] = {}
        for place in _PARTS:
            if gross := form[f"gross_{place}"].minor(invoice.currency):
                rate = checked_tax_rate(form[f"rate_{place}"].data)
                parts[rate] = parts.get(rate, 0) + (-abs(gross) if invoice.amount < 0 else gross)
        split_by_tax_rate(record_id, parts)
        return redirect(back, 303)

    figures = [(_("Amount"), Money(invoice.amount, invoice.currency))]
    title = f"{_('Several tax rates')}: {invoice.number}"
    return form_page(form, title, act, submit=_("Save"), cancel=back, figures=figures)
