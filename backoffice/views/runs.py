"""Payment runs: their records, the preview, and outcomes that only a person can tell."""

from collections import Counter
from typing import Any

from flask import g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import Select, select
from sqlalchemy.orm import joinedload
from wtforms import RadioField, StringField
from wtforms.validators import InputRequired

from backoffice import display, health
from backoffice.background import in_background
from backoffice.blueprint import may, office, require_a_company, requires
from backoffice.counting import count_of, exceeds
from backoffice.filters import choice_filter, id_filter, moment_filters, view_filter
from backoffice.forms import Form, form_page
from backoffice.invoice_links import invoice_link
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts, table_panel
from backoffice.previews import Preview
from backoffice.records import RecordPage
from backoffice.totals import summed
from backoffice.views.entries import ENTRY
from backoffice.views.holds import remedy, why_not
from backoffice.views.old_invoices import old_entries_notice
from backoffice.views.payments import PAYMENT
from backoffice.views.refunds import REFUND
from shared.access.users import Role
from shared.collection.run.eligibility import due_conditions
from shared.collection.run.preview import Planned, Step, preview
from shared.collection.run.records import ERRORS, Result, Run, RunLine, RunStatus, Tally, tallies
from shared.collection.run.results import RETRY_DAYS, set_retry_days
from shared.collection.run.running import RUN_NOW
from shared.collection.run.unknowns import record_charge, record_refund
from shared.core.db import db
from shared.core.i18n import N_, _, lazy
from shared.core.money import Money
from shared.jobs.work import Progress
from shared.ledger.entities import all_entities, find_entity
from shared.ledger.entries import Entry
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund

PREVIEW_ROWS = 100

_TONES = {
    Result.SUCCESS: "good",
    Result.REFUND_SENT: "good",
    Result.INVITED: "plain",
    Result.ANNOUNCED: "plain",
} | dict.fromkeys(ERRORS, "bad")


def _result(result: Result) -> Markup:
    return display.badge(result, _TONES.get(result, "wait"))


def _sums(sums: list[Money]) -> Markup:
    return Markup("<br>").join(display.money(*money) for money in sums)


def _tally(run: Run) -> Tally:
    """Return a run's counts and sums. Those of a whole page of runs are read in one query."""
    known: dict[int, Tally] = g.setdefault("tallies", {})
    if run.id not in known:
        known |= tallies([record.id for record in db.session.identity_map.values() if isinstance(record, Run)])
    return known[run.id]


def _collected(run: Run) -> Any:
    sums = _tally(run).sums.get(Result.SUCCESS, [])
    return sums[0] if len(sums) == 1 else _sums(sums)


RUNS = Listing(
    "runs",
    N_("Payment runs"),
    Run,
    [
        Column(N_("Run"), lambda run: run, Run.id),
        Column(N_("Started"), lambda run: run.started_at, Run.started_at),
        Column(N_("Business entity"), lambda run: run.entity.company),
        Column(N_("Status"), lambda run: display.badge(run.status), Run.status),
        Column(N_("Invoices and refunds"), lambda run: _tally(run).counts.total(), figure=True),
        Column(N_("Errors"), lambda run: _tally(run).errors or None, figure=True),
        Column(
            N_("Collected"), lambda run: _sums(_tally(run).sums.get(Result.SUCCESS, [])), figure=True, plain=_collected
        ),
    ],
    empty=N_("A payment run charges saved cards for what is due, and submits approved refunds. Preview the first one."),
    filters=[choice_filter("status", N_("Status"), Run.status, RunStatus), *moment_filters(Run.started_at)],
    options=[joinedload(Run.entity)],
)
RUNS.button(N_("Preview a run"), "office.run_preview")
RUNS.button(N_("Retries"), "office.retries")
add_to_menu(Section.PAYMENTS, N_("Payment runs"), RUNS.endpoint, 10)

LINES = Listing(
    "run-lines",
    N_("Lines of payment runs"),
    RunLine,
    [
        Column(N_("Run"), lambda line: line.run, RunLine.run_id),
        Column(
            N_("Invoice or refund"), lambda line: invoice_link(line.entry) if line.entry else line.refund, lead=True
        ),
        Column(N_("Payment"), lambda line: line.payment),
        Column(N_("Result"), lambda line: _result(line.result), RunLine.result),
        Column(N_("Message"), lambda line: line.message and _(line.message)),
        Column(N_("Amount"), lambda line: line.money, RunLine.amount, figure=True),
    ],
    empty=N_("Nothing was due."),
    filters=[
        choice_filter("result", N_("Result"), RunLine.result, Result),
        view_filter({"errors": (N_("Errors"), lambda: RunLine.result.in_(ERRORS))}),
        id_filter("run", N_("Run"), RunLine.run_id),
        id_filter("entry", N_("Entry"), RunLine.entry_id),
    ],
    options=[
        joinedload(RunLine.run),
        joinedload(RunLine.entry),
        joinedload(RunLine.refund),
        joinedload(RunLine.payment),
    ],
    parent=RUNS,
    totals=summed(RunLine.currency, (N_("Amount"), RunLine.amount)),
)


def _facts(run: Run) -> Facts:
    return [
        (_("Business entity"), run.entity),
        (_("Started"), run.started_at),
        (_("Started by"), display.actor(run.started_by)),
        (_("Finished"), run.finished_at),
        (_("Paused, because it kept failing"), ", ".join(run.paused or ())),
    ]


RUN = RecordPage(RUNS, N_("Payment run"), lambda run: f"#{run.id}", _facts, status=lambda r: display.badge(r.status))


@RUN.panel(10)
def _results(run: Run) -> Markup:
    tally = _tally(run)
    columns = [
        Column(N_("Result"), _result),
        Column(N_("Count"), lambda r: display.link(tally.counts[r], LINES.url(run=run.id, result=r)), figure=True),
        Column(N_("Amount"), lambda result: _sums(tally.sums[result]), figure=True),
    ]
    return table_panel(_("Results"), columns, [r for r in Result if tally.counts[r]], empty=_("Nothing was due."))


@RUN.panel(20)
def _errors(run: Run) -> Markup:
    failed = (RunLine.run_id == run.id, RunLine.result.in_(ERRORS))
    return LINES.panel(_("Error report"), *failed, without=["Run"], run=run.id, view="errors")


@RUN.panel(30)
def _skipped(run: Run) -> Markup:
    columns = [Column(N_("Reason"), lambda pair: _(pair[0])), Column(N_("Count"), lambda pair: pair[1], figure=True)]
    return table_panel(_("Skipped"), columns, list((run.skipped or {}).items()))


@health.runs.source
def _last_run() -> list[health.HealthRow]:
    run = db.session.scalar(select(Run).order_by(Run.id.desc()).limit(1))
    return [(display.record(run, RUN.heading(run)), run.started_at, None)] if run else []


@ENTRY.panel(30)
def _runs_of_entry(entry: Entry) -> Markup:
    return LINES.panel(_("Payment runs"), RunLine.entry_id == entry.id, without=["Entry or refund"], entry=entry.id)


def _details(planned: Planned) -> Any:
    if planned.objection and planned.entry:
        return Markup("{}<br>{}").format(why_not(planned.objection), remedy(planned.objection, planned.entry))
    return planned.instrument or (planned.reason and _(planned.reason))


_PLANNED = [
    Column(N_("Entry or refund"), lambda planned: planned.entry or planned.refund),
    Column(N_("Customer"), lambda planned: (planned.entry or planned.refund.payment).account),
    Column(N_("Details"), _details),
    Column(N_("Amount"), lambda planned: planned.money, figure=True),
]
_HEADINGS = {
    Step.SETTLE: N_("To be settled with the customer's own money"),
    Step.CHARGE: N_("To be charged"),
    Step.ANNOUNCE: N_("To be announced, and debited later"),
    Step.REFUND: N_("To be refunded"),
    Step.INVITE: N_("To be invited by mail"),
    Step.SKIP: N_("Skipped"),
}


def _due(entity_id: int) -> Select[Any]:
    return select(Entry.id).where(*due_conditions(entity_id))


def _work_out(progress: Progress, entity_id: int, page: int, scheduled: bool = False) -> dict[str, Any]:
    counts, due = Counter[Step](), count_of(_due(entity_id))
    sums, rows = {step: Counter[str]() for step in Step}, {step: list[Planned]() for step in Step}
    for done, planned in enumerate(preview(entity_id, scheduled=scheduled), 1):
        if counts[planned.step] // PREVIEW_ROWS == page - 1:
            rows[planned.step].append(planned)
        counts[planned.step] += 1
        sums[planned.step][planned.money.currency] += planned.money.minor
        if done % 1000 == 0:
            progress(min(done, due), due)
    return {
        "figures": [
            (_(heading), counts[step], _sums([Money(total, code) for code, total in sums[step].items()]))
            for step, heading in _HEADINGS.items()
            if counts[step] or step is not Step.SETTLE
        ],
        "notice": "" if scheduled else old_entries_notice(entity_id),
        "panels": [table_panel(_(heading), _PLANNED, rows[step]) for step, heading in _HEADINGS.items()],
        "next_page": page + 1 if max(counts.values(), default=0) > page * PREVIEW_ROWS else None,
        "has_work": counts.total() > counts[Step.SKIP],
    }


_PREVIEW = Preview("run_preview", N_("Preview a run"), Role.VIEWER, _work_out)


@office.get("/runs/preview")
@requires(Role.VIEWER)
def run_preview() -> str:
    require_a_company()
    entities = all_entities()
    entity = find_entity(request.args.get("entity") or entities[0].slug)
    page = max(request.args.get("page", 1, type=int), 1)
    scheduled = 1 if request.args.get("scheduled") else None
    url = url_for("office.run_preview", entity=entity.slug, page=page, scheduled=scheduled)
    large = exceeds(_due(entity.id), Preview.AT_ONCE)
    shown = _PREVIEW.result(url, large=large, entity_id=entity.id, page=page, scheduled=bool(scheduled))
    context = {"entity": entity, "entities": entities, "may_start": may(Role.CLERK), "scheduled": scheduled}
    return render_template("office/run_preview.html", **shown, **context)


@office.post("/runs/start")
@requires(Role.CLERK)
def start_run() -> ResponseReturnValue:
    return in_background(RUN_NOW, url_for(RUNS.endpoint), entity_id=find_entity(request.args.get("entity")).id)


class RetriesForm(Form):
    days = StringField(
        lazy("Days to wait after each decline"),
        description=lazy("Such as 3, 5, 7. After the last try the customer is invited to pay by link."),
    )


@office.route("/runs/retries", methods=["GET", "POST"])
@requires(Role.ADMIN)
def retries() -> ResponseReturnValue:
    form = RetriesForm(days=", ".join(map(str, RETRY_DAYS.get())))

    def save() -> ResponseReturnValue:
        set_retry_days(form.days.data)
        return redirect(RUNS.url(), 303)

    return form_page(form, _("Retries"), save, submit=_("Save"), cancel=RUNS.url())


class OutcomeForm(Form):
    moved = RadioField(
        lazy("What does the provider show?"),
        [InputRequired()],
        choices=[("yes", lazy("The money moved")), ("no", lazy("It did not, and nothing is pending"))],
    )
    provider_id = StringField(lazy("Provider's id"), description=lazy("If the money moved. A refund needs it later."))
    reason = StringField(lazy("Where you saw it"), [InputRequired()])


def _where_to_look(record: Payment | Refund) -> str:
    message = _(
        "Look for the reference %(reference)s at the provider. If you say that the money did not move, "
        "the next payment run tries again."
    )
    return message % {"reference": record.reference}


_OUTCOME: dict[str, Any] = {
    "form": lambda record: OutcomeForm(),
    "when": lambda record: record.outcome_unknown,
    "intro": _where_to_look,
    "primary": True,
}


@PAYMENT.action("outcome", N_("Record what happened"), **_OUTCOME)
def payment_outcome(payment: Payment, form: OutcomeForm) -> None:
    known_as = form.provider_id.data.strip() or None
    record_charge(payment.id, charged=form.moved.data == "yes", provider_payment_id=known_as, reason=form.reason.data)


@REFUND.action("outcome", N_("Record what happened"), Role.APPROVER, **_OUTCOME)
def refund_outcome(refund: Refund, form: OutcomeForm) -> None:
    known_as = form.provider_id.data.strip() or None
    record_refund(refund.id, paid=form.moved.data == "yes", provider_refund_id=known_as, reason=form.reason.data)
