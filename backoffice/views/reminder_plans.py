"""Reminder plans: which one each entity uses, and the editor for steps and their wording."""

from dataclasses import asdict
from typing import Any

from flask import abort, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from wtforms import BooleanField, FieldList, FormField, HiddenField, IntegerField, SelectField, StringField
from wtforms import Form as PlainForm
from wtforms.validators import Length, Optional

from backoffice import display
from backoffice.blueprint import may, office, require_a_company, requires
from backoffice.forms import AmountField, Form, choices
from backoffice.navigation import Group, Section, add_to_menu
from backoffice.panels import Column
from backoffice.reminder_parts import preview
from backoffice.views.reminder_review import WordingForm
from shared.access.users import Role
from shared.core.db import get
from shared.core.errors import Refusal
from shared.core.i18n import N_, PORTAL_LANGUAGES, _, current_locale, lazy, ngettext
from shared.core.money import format_money
from shared.dunning import plan_editing
from shared.dunning.content import PLACEHOLDERS, text_of
from shared.dunning.legal_warnings import consumer_warnings
from shared.dunning.plan_editing import MOST_STEPS, StepTerms
from shared.dunning.plans import Plan, PlanBook, Step, Tone, Way, built_in_plan
from shared.dunning.samples import sample_content
from shared.ledger.entities import BusinessEntity, all_entities
from shared.messaging.placeholders import PLACEHOLDER
from shared.messaging.templates import spoken

add_to_menu(
    Section.SETTINGS,
    N_("Reminder plans"),
    "office.reminder_plans",
    10,
    group=Group.MESSAGES,
    about=N_("When and how overdue invoices are chased, and what that costs the customer."),
)


def when(step: Step) -> str:
    if step.days == 0:
        return _("On the due date")
    if step.days < 0:
        return ngettext("%(num)s day before the due date", "%(num)s days before the due date", -step.days)
    return ngettext("%(num)s day after the due date", "%(num)s days after the due date", step.days)


def _charges(step: Step) -> str:
    fee = format_money(step.fee, step.plan.currency) if step.fee else None
    return ", ".join(
        filter(None, (fee, _("Lump sum") if step.lump_sum else None, _("Interest") if step.interest else None))
    )


_STEP_COLUMNS = [
    Column(N_("When"), when),
    Column(N_("Text"), lambda step: step.tone),
    Column(N_("Sent by"), lambda step: step.way),
    Column(N_("Charges"), _charges),
    Column(
        N_("Goes out"), lambda step: display.badge(N_("By itself"), "busy") if step.automatic else _("After review")
    ),
]


@office.get("/reminder-plans")
@requires(Role.VIEWER)
def reminder_plans() -> str:
    require_a_company()
    return render_template(
        "office/reminder_plans.html",
        plans=plan_editing.all_plans(),
        defaults=[(entity, PlanBook(entity.id).default) for entity in all_entities()],
        columns=_STEP_COLUMNS,
        may_edit=may(Role.ADMIN),
    )


@office.post("/reminder-plans/default/<int:entity_id>")
@requires(Role.ADMIN)
def reminder_plans_default(entity_id: int) -> ResponseReturnValue:
    plan_editing.choose_for_entity(entity_id, request.form.get("plan", type=int))
    flash(_("Saved."), "success")
    return redirect(url_for("office.reminder_plans"), 303)


@office.post("/reminder-plans/<int:plan_id>/delete")
@requires(Role.ADMIN)
def reminder_plans_delete(plan_id: int) -> ResponseReturnValue:
    plan_editing.delete_plan(plan_id)
    flash(_("Done."), "success")
    return redirect(url_for("office.reminder_plans"), 303)


class StepForm(PlainForm):
    step_id = HiddenField()
    days = IntegerField(lazy("Days after the due date"), [Optional()])
    tone = SelectField(lazy("Text"), choices=choices(Tone), default=Tone.FINAL.value)
    way = SelectField(lazy("Sent by"), choices=choices(Way), default=Way.MAIL.value)
    deadline_days = IntegerField(lazy("Days to pay"), [Optional()], default=7)
    fee = AmountField(lazy("Fee"), render_kw={"inputmode": "decimal"})
    lump_sum = BooleanField(lazy("Lump sum"))
    interest = BooleanField(lazy("Interest"))
    automatic = BooleanField(lazy("Send without review"))

    def terms(self, currency: str) -> StepTerms:
        switches = {name: self[name].data for name in ("automatic", "lump_sum", "interest")}
        key = int(self.step_id.data[:18]) if (self.step_id.data or "").isdecimal() else None
        kinds, days = (Tone(self.tone.data), Way(self.way.data)), self.deadline_days.data or 0
        return StepTerms(self.days.data, *kinds, days, fee=self.fee.minor(currency) or 0, id=key, **switches)


class PlanForm(Form):
    name = StringField(lazy("Name"), [Length(max=100)])
    currency = SelectField(lazy("Currency of the fees"))
    minimum = AmountField(lazy("Smallest amount to remind of"), render_kw={"inputmode": "decimal"})
    steps = FieldList(FormField(StepForm), max_entries=MOST_STEPS + 1)

    @property
    def terms(self) -> list[StepTerms]:
        return [row.form.terms(self.currency.data) for row in self.steps if row.form.days.data is not None]


def _form_for(plan: Plan, entities: list[BusinessEntity]) -> PlanForm:
    names = ("days", "tone", "way", "deadline_days", "lump_sum", "interest", "automatic")
    steps = [{"step_id": step.id} | {name: getattr(step, name) for name in names} for step in plan.steps]
    form = PlanForm(name=plan.title if plan.id else "", currency=plan.currency, steps=steps)
    used = (currency for e in entities for currency in (e.currency, *(own.currency for own in e.bank_accounts)))
    form.currency.choices = sorted({plan.currency, *used})
    if not form.is_submitted():
        if plan.minimum:
            form.minimum.suggest(plan.minimum, plan.currency)
        for row, step in zip(form.steps, plan.steps, strict=True):
            if step.fee:
                row.form.fee.suggest(step.fee, plan.currency)
        if len(plan.steps) < MOST_STEPS:
            form.steps.append_entry()
    return form


def _unsaved(terms: StepTerms, plan: Plan) -> Step:
    values: dict[str, Any] = {name: value for name, value in asdict(terms).items() if name != "automatic"}
    return Step(**values, texts=next((step.texts for step in plan.steps if step.id == terms.id), None))


def _language(entity: BusinessEntity) -> str:
    chosen = request.values.get("language", "")
    return chosen if chosen in PORTAL_LANGUAGES else spoken(entity.locale).partition("_")[0]


def _language_name(code: str) -> str:
    return str(current_locale().languages[code])


@office.route("/reminder-plans/new", methods=["GET", "POST"], defaults={"plan_id": None})
@office.route("/reminder-plans/<int:plan_id>/edit", methods=["GET", "POST"])
@requires(Role.ADMIN)
def reminder_plans_edit(plan_id: int | None) -> ResponseReturnValue:
    """Edit a plan's steps. The previews and warnings follow the form, also before it is saved."""
    require_a_company()
    entities, plan = list(all_entities()), built_in_plan() if plan_id is None else get(Plan, plan_id)
    form, steps, status = _form_for(plan, entities), list(plan.steps), 200
    if form.is_submitted():
        try:
            if not form.validate():
                raise Refusal(_first_error(form))
            plan_editing.check_steps(terms := sorted(form.terms, key=lambda each: each.days))
            steps = [_unsaved(each, plan) for each in terms]
            if "preview" not in request.form:
                minimum = form.minimum.minor(form.currency.data) or 0
                saved = plan_editing.save_plan(plan_id, form.name.data or "", form.currency.data, terms, minimum)
                flash(_("Saved. Drafts follow with the next run."), "success")
                return redirect(url_for("office.reminder_plans_edit", plan_id=saved.id), 303)
        except Refusal as refusal:
            flash(str(refusal), "error")
            status = 422
        if len(form.steps) < MOST_STEPS and all(row.form.days.data is not None for row in form.steps):
            form.steps.append_entry()
    language = _language(entities[0])
    currency = form.currency.data if form.currency.data in form.currency.choices else plan.currency
    countries = sorted({entity.country for entity in entities})
    return render_template(
        "office/reminder_plan.html",
        plan=plan,
        form=form,
        warnings=list(dict.fromkeys(text for country in countries for text in consumer_warnings(steps, country))),
        previews=[(step, preview(sample_content(entities[0], currency, step, language))) for step in steps],
        when=when,
        language=language,
        languages={code: _language_name(code) for code in PORTAL_LANGUAGES},
    ), status


def _first_error(form: PlanForm) -> str:
    fields = (form.name, form.currency, form.minimum, *(field for row in form.steps for field in row.form))
    errors = (f"{field.label.text}: {field.errors[0]}" for field in fields if field.errors)
    return next(errors, _("This is no longer possible. The record has changed meanwhile."))


@office.route("/reminder-plans/steps/<int:step_id>/wording", methods=["GET", "POST"])
@requires(Role.ADMIN)
def reminder_plans_wording(step_id: int) -> ResponseReturnValue:
    step, entity = get(Step, step_id), next(iter(all_entities()), None) or abort(404)
    language = _language(entity)
    subject, body = text_of(step, step.tone, language)
    form = WordingForm(subject=subject, body=body)

    def url_in(code: str) -> str:
        return url_for("office.reminder_plans_wording", step_id=step_id, language=code)

    if form.validate_on_submit() and "preview" not in request.form:
        plan_editing.save_wording(step_id, language, *form.text)
        flash(_("Saved."), "success")
        if unknown := sorted({found[1] for found in PLACEHOLDER.finditer(" ".join(form.text))} - set(PLACEHOLDERS)):
            text = _("These stay as they are, unless the customer has a custom field of that name: %(names)s")
            flash(text % {"names": ", ".join(f"[{name}]" for name in unknown)}, "warning")
        return redirect(url_in(language), 303)
    return render_template(
        "office/reminder_wording.html",
        title=f"{step.plan.title}: {when(step)}",
        back=url_for("office.reminder_plans_edit", plan_id=step.plan_id),
        languages=[(_language_name(code), url_in(code), code == language) for code in PORTAL_LANGUAGES],
        form=form,
        preview=preview(sample_content(entity, step.plan.currency, step, language, form.text)),
        placeholders=PLACEHOLDERS,
    )
