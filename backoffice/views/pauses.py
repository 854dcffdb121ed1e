"""Pausing the installation, the banner that says so, and the guided way to resume."""

from datetime import datetime, timedelta
from typing import Any

from flask import flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from wtforms import RadioField, StringField
from wtforms.validators import InputRequired, Length

from backoffice import display
from backoffice.background import once_in_background, own_work
from backoffice.blueprint import may, office, requires
from backoffice.filters import moment_filters
from backoffice.forms import Form, form_page
from backoffice.listing import Listing
from backoffice.navigation import Group, Section, add_to_menu, show_under
from backoffice.panels import Column, Facts, table_panel
from backoffice.records import RecordPage
from backoffice.resources.pauses import dump_catch_up
from shared.access.users import Role
from shared.collection.provider_comparison import Verdict
from shared.core import clock
from shared.core.i18n import N_, _, lazy
from shared.core.money import to_minor
from shared.core.pause import LONGEST_NOTE, Pause, PauseReason, current_pauses, pause
from shared.jobs.work import Handler, Progress, Summary, Work, WorkStatus, bookmarked, current_work
from shared.setup import resuming

MOST_FINDINGS = 500
COMPARISON_LASTS = timedelta(hours=1)

office.add_app_template_global(current_pauses)
office.add_app_template_global(lambda: may(Role.ADMIN), "may_resume")

PAUSES = Listing(
    "pauses",
    N_("Pauses"),
    Pause,
    [
        Column(N_("Since"), lambda found: found, Pause.id),
        Column(N_("Reason"), lambda found: found.explanation),
        Column(N_("Resumed"), lambda found: found.ended_at or display.badge(N_("Paused"), "bad"), Pause.ended_at),
    ],
    empty=N_("A pause stops all charges, refunds, orders, customer mail and webhooks."),
    filters=moment_filters(Pause.started_at),
)
add_to_menu(
    Section.SETTINGS,
    N_("Pauses"),
    PAUSES.endpoint,
    21,
    group=Group.OPERATION,
    about=N_("Stop all collecting and sending, and resume it."),
)
show_under(PAUSES.endpoint, "office.resume")
PAUSES.button(N_("Pause Tallyport"), "office.pause")


def _facts(found: Pause) -> Facts:
    return [
        (_("Reason"), found.explanation),
        (_("Paused by"), display.actor(found.started_by)),
        (_("Resumed"), found.ended_at),
        (_("Resumed by"), display.actor(found.ended_by)),
    ]


PAUSE = RecordPage(PAUSES, N_("Pause"), lambda found: display.moment(found.started_at), _facts)


class PauseForm(Form):
    reason = StringField(lazy("Reason"), [Length(max=LONGEST_NOTE)])


@office.route("/pauses/new", methods=["GET", "POST"], endpoint="pause")
@requires(Role.CLERK)
def pause_by_hand() -> ResponseReturnValue:
    form = PauseForm()

    def act() -> ResponseReturnValue:
        pause(PauseReason.BY_HAND, form.reason.data)
        return redirect(url_for(PAUSES.endpoint), 303)

    intro = _(
        "No charge, refund, order, customer mail or webhook leaves until an administrator resumes. Buyers can still "
        "pay, and incoming money is still booked."
    )
    return form_page(form, _("Pause Tallyport"), act, cancel=url_for(PAUSES.endpoint), intro=intro, danger=True)


def _compare(_progress: Progress) -> Summary:
    report = dump_catch_up(resuming.catch_up())
    # What a person must look at comes first, so that it is never cut off.
    found = sorted(report["found"], key=lambda finding: finding["result"] == Verdict.BOOKED)
    with bookmarked(current_work().done, 1, 1) as work:
        work.bookmark = report | {"found": found[:MOST_FINDINGS], "count": len(found)}
    return Summary(_("The comparison is done."))


def _resume(_progress: Progress, hold: bool, seen: list[str]) -> Summary:
    resumed = resuming.resume(hold=hold, seen=[PauseReason(reason) for reason in seen])
    held = {"entries": resumed.held_entries, "refunds": resumed.held_refunds, "orders": resumed.held_orders}
    if not any(held.values()):
        return Summary(_("Tallyport is running again."))
    message = _("Tallyport is running again. Held entries: %(entries)s. Refunds: %(refunds)s. Orders: %(orders)s.")
    return Summary(message % held)


COMPARE = Handler("resume-compare", N_("Comparing with the providers and the bank"), _compare, Role.ADMIN)
RESUME = Handler("resume", N_("Resuming"), _resume, Role.ADMIN)


class ResumeForm(Form):
    answer = RadioField(
        lazy("Are they all true?"),
        [InputRequired()],
        choices=[
            ("confirm", lazy("Yes, I have checked them")),
            ("hold", lazy("I am not sure. Hold whatever may have been collected or paid already")),
        ],
    )


@office.post("/resume/compare")
@requires(Role.ADMIN)
def resume_compare() -> ResponseReturnValue:
    return once_in_background(COMPARE, url_for("office.resume"))


@office.route("/resume", methods=["GET", "POST"])
@requires(Role.ADMIN)
def resume() -> ResponseReturnValue:
    if not (pauses := current_pauses()):
        flash(_("Tallyport is not paused."), "info")
        return redirect(url_for(PAUSES.endpoint), 303)
    report, form = _latest_comparison(pauses), ResumeForm()
    if report and request.method == "POST" and (not report["to_confirm"] or form.validate()):
        seen = [found["reason"] for found in report["reasons"]]
        return once_in_background(RESUME, url_for("office.home"), hold=form.answer.data == "hold", seen=seen)
    shown = {"notices": _notices(report), "findings": _findings(report)} if report else {}
    return render_template("office/resume.html", pauses=pauses, report=report, form=form, **shown)


def _latest_comparison(pauses: list[Pause]) -> dict[str, Any] | None:
    """Return the user's own recent comparison, unless a further reason for the pause has come up since."""
    oldest = max([clock.now() - COMPARISON_LASTS, *(found.started_at for found in pauses if found.started_at)])
    work = own_work(COMPARE, {}, Work.status == WorkStatus.DONE, Work.finished_at >= min(oldest, clock.now()))
    return work.bookmark if work else None


def _notices(report: dict[str, Any]) -> list[str]:
    notices = [
        _(
            "%(access)s has received the order %(bank_order_id)s, which these books lack. Resuming holds all that it "
            "may contain, until a statement settles it.",
            **order,
        )
        for order in report["unknown_orders"]
    ]
    if count := report["without_invoice"]:
        notices.append(_("Payments that wait for their invoice to be imported again: %(count)s.", count=count))
    return [*notices, *report["problems"]]


def _findings(report: dict[str, Any]) -> Markup:
    columns = [
        Column(N_("Date"), lambda found: datetime.fromisoformat(found["created_at"])),
        Column(N_("Provider"), lambda found: found["provider"]),
        Column(N_("Type"), lambda found: f"{_(found['kind'])} {found['id']}"),
        Column(N_("Invoice"), lambda found: found["invoice"]),
        Column(N_("Amount"), lambda f: display.money(to_minor(f["amount"], f["currency"]), f["currency"]), figure=True),
        Column(N_("Result"), lambda found: _(Verdict(found["result"]).text)),
    ]
    return table_panel(_("Found at the providers"), columns, report["found"])
