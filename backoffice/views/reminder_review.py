"""Reviewing drafts: one at a time as the customer will see it, with a key for each decision."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta

from flask import flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from sqlalchemy import func, select
from sqlalchemy.orm import joinedload
from wtforms import StringField, TextAreaField
from wtforms.validators import Length

from backoffice.background import in_background, once_in_background
from backoffice.blueprint import may, office, require_a_company, requires
from backoffice.forms import Form, form_page
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, notice_panel, table_panel
from backoffice.reminder_parts import level_in_words, preview
from shared.access.users import Role
from shared.billing.hold_operations import hold_single_entries
from shared.billing.notes import Note
from shared.core import clock
from shared.core.actors import SYSTEM, acting_as
from shared.core.db import db, get
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _, lazy
from shared.core.money import Money
from shared.core.pause import is_paused
from shared.dunning import sending
from shared.dunning.charge_job import rates_warning
from shared.dunning.content import PLACEHOLDERS, content_of, template_of
from shared.dunning.history import last_sent
from shared.dunning.promises import Promise, PromiseStatus, record_promise
from shared.dunning.records import TO_REVIEW, Reminder, ReminderStatus, Stage
from shared.dunning.running import DRAFT_NOW
from shared.dunning.stale_statements import stale_statements
from shared.jobs.work import Handler, Progress, Summary
from shared.ledger.entities import BusinessEntity, all_entities
from shared.ledger.entries import Entry
from shared.ledger.holds import USER_REASONS
from shared.ledger.payments import MOVED, Payment
from shared.messaging.server_settings import has_mail_server

TIME_TO_UNDO = timedelta(minutes=1)
_BEFORE, _AFTER = 2, 6  # drafts that the queue shows around the one in view
_NOTES_SHOWN = 3

add_to_menu(
    Section.REMINDERS,
    N_("To review"),
    "office.review_reminders",
    0,
    waiting=lambda: select(Reminder.id).where(TO_REVIEW),
)


def _number(name: str) -> int:
    return min(max(request.values.get(name, 0, type=int), 0), 2**62)


def _in_view(at: int) -> Reminder | None:
    """The first draft from the id `at` on, or else the very first. For a clerk it is brought up to date first."""
    waiting = select(Reminder).where(TO_REVIEW).order_by(Reminder.id).limit(1)
    while reminder := db.session.scalar(waiting.where(Reminder.id >= at)) or db.session.scalar(waiting):
        if not may(Role.CLERK) or is_paused():
            return reminder
        with acting_as(SYSTEM):
            sending.bring_up_to_date(reminder.id)
        if reminder.stage is Stage.TO_REVIEW:
            return reminder
    return None


def _around(reminder: Reminder) -> tuple[Sequence[Reminder], Sequence[Reminder]]:
    waiting = select(Reminder).where(TO_REVIEW).options(joinedload(Reminder.account))
    before = waiting.where(Reminder.id < reminder.id).order_by(Reminder.id.desc()).limit(_BEFORE)
    after = waiting.where(Reminder.id > reminder.id).order_by(Reminder.id).limit(_AFTER)
    return db.session.scalars(before).all()[::-1], db.session.scalars(after).all()


def _about_customer(reminder: Reminder) -> dict[str, object]:
    owner = reminder.account_id
    paid = select(Payment).where(Payment.account_id == owner, Payment.status.in_(MOVED), Payment.initial_amount < 0)
    broken = select(func.max(Promise.day)).join(Promise.entry).where(Entry.account_id == owner)
    notes = select(Note).filter_by(account_id=owner).order_by(Note.id.desc()).limit(_NOTES_SHOWN)
    return {
        "last_payment": db.session.scalar(paid.order_by(Payment.date.desc(), Payment.id.desc()).limit(1)),
        "last_reminder": last_sent(owner),
        "broken_promise": db.session.scalar(broken.where(Promise.status == PromiseStatus.BROKEN)),
        "notes": db.session.scalars(notes).all(),
    }


@office.get("/reminders/review")
@requires(Role.VIEWER)
def review_reminders() -> str:
    """Show the draft `at`. `done` is the reminder that was just sent or skipped, which can be undone."""
    reminder, context = _in_view(_number("at")), dict[str, object]()
    if reminder:
        before, after = _around(reminder)
        content = content_of(reminder)
        context = {
            "before": before,
            "after": after,
            "total": Money(content.total, reminder.currency),
            "preview": preview(content),
            "stale": stale_statements(reminder.entity, reminder.currency),
            "rates_warning": rates_warning(reminder.entity) if reminder.step and reminder.step.interest else None,
            "suggested_day": reminder.entity.today + timedelta(7),
            **_about_customer(reminder),
        }
    return render_template(
        "office/reminder_review.html",
        reminder=reminder,
        count=db.session.scalar(select(func.count()).select_from(Reminder).where(TO_REVIEW)),
        done=db.session.get(Reminder, _number("done")) if _number("done") else None,
        may_decide=may(Role.CLERK),
        has_mail_server=has_mail_server(),
        hold_reasons=USER_REASONS,
        level_in_words=level_in_words,
        seen_at=clock.now().isoformat(),
        **context,
    )


def _onwards(at: int | None, done: int | None = None) -> ResponseReturnValue:
    return redirect(url_for("office.review_reminders", at=at, done=done), 303)


def _seen_at() -> datetime:
    """When the page that sent this form was drawn."""
    try:
        seen_at = datetime.fromisoformat(request.form["seen_at"])
    except (KeyError, ValueError):
        seen_at = None
    if seen_at is None or seen_at.tzinfo is None:
        raise Conflict(_("This is no longer possible. The record has changed meanwhile."))
    return seen_at


@office.post("/reminders/review/<int:record_id>/send")
@requires(Role.CLERK)
def send_draft(record_id: int) -> ResponseReturnValue:
    approval = sending.approve([get(Reminder, record_id).id], seen_at=_seen_at(), delay=TIME_TO_UNDO)
    for reason in approval.held_back:
        flash(_("Not sent. %(cause)s.", cause=_(reason)), "error")
    if approval.ways:
        return _onwards(record_id, record_id)
    return _onwards(record_id + (sending.ANOTHER_FIRST in approval.held_back))


@office.post("/reminders/review/<int:record_id>/skip")
@requires(Role.CLERK)
def skip_draft(record_id: int) -> ResponseReturnValue:
    sending.skip(record_id)
    return _onwards(record_id, record_id)


@office.post("/reminders/review/<int:record_id>/undo")
@requires(Role.CLERK)
def undo_review(record_id: int) -> ResponseReturnValue:
    at: int | None = record_id
    if get(Reminder, record_id).status is ReminderStatus.CANCELED:
        at = sending.undo_skip(record_id)
    else:
        sending.take_back(record_id)
    flash(_("Undone."), "success")
    return _onwards(at)


def _ticked(record_id: int) -> list[int]:
    listed = {line.entry_id for line in get(Reminder, record_id).lines}
    if not (ids := [key for key in request.form.getlist("entry", type=int) if key in listed]):
        raise Refusal(_("Tick at least one invoice."))
    return ids


def _day() -> date | None:
    try:
        return date.fromisoformat(text) if (text := request.form.get("day")) else None
    except ValueError:
        raise Refusal(_("Enter the day as a date.")) from None


def _note() -> str | None:
    return request.form.get("note", "").replace("\0", "").strip()[:1000] or None


@office.post("/reminders/review/<int:record_id>/hold")
@requires(Role.CLERK)
def hold_from_review(record_id: int) -> ResponseReturnValue:
    reason = next((reason for reason in USER_REASONS if reason == request.form.get("reason")), USER_REASONS[-1])
    hold_single_entries(_ticked(record_id), reason, _note(), _day())
    flash(_("Put on hold for %(name)s.", name=get(Reminder, record_id).account.name), "success")
    return _onwards(record_id)


@office.post("/reminders/review/<int:record_id>/promise")
@requires(Role.CLERK)
def promise_from_review(record_id: int) -> ResponseReturnValue:
    entry_ids = _ticked(record_id)
    if (day := _day()) is None:
        raise Refusal(_("Enter the day as a date."))
    record_promise(entry_ids, day, note=_note())
    flash(_("The promise of %(name)s is recorded.", name=get(Reminder, record_id).account.name), "success")
    return _onwards(record_id)


class WordingForm(Form):
    subject = StringField(lazy("Subject"), [Length(max=500)], render_kw={"autofocus": True})
    body = TextAreaField(
        lazy("Text"),
        [Length(max=20_000)],
        description=lazy("The greeting, the ways to pay and the closing are added. Empty a field for its usual text."),
        render_kw={"rows": 14},
    )

    @property
    def text(self) -> tuple[str, str]:
        return self.subject.data or "", self.body.data or ""


@office.route("/reminders/review/<int:record_id>/edit", methods=["GET", "POST"])
@requires(Role.CLERK)
def edit_draft(record_id: int) -> ResponseReturnValue:
    reminder = get(Reminder, record_id)
    if reminder.stage is not Stage.TO_REVIEW:
        raise Conflict(_("This is no longer possible. The record has changed meanwhile."))
    subject, body = template_of(reminder)
    form = WordingForm(subject=subject, body=body)
    if form.validate_on_submit() and "preview" not in request.form:
        sending.reword(record_id, *form.text)
        return _onwards(record_id)
    return render_template(
        "office/reminder_wording.html",
        title=_("Reminder to %(name)s", name=reminder.account.name),
        back=url_for("office.review_reminders", at=record_id),
        form=form,
        preview=preview(content_of(reminder, text=(form.text[0] or subject, form.text[1] or body))),
        placeholders=PLACEHOLDERS,
    )


@office.post("/reminders/review/draft")
@requires(Role.CLERK)
def draft_now() -> ResponseReturnValue:
    require_a_company()
    entity_ids = [entity.id for entity in all_entities()]
    return once_in_background(DRAFT_NOW, url_for("office.review_reminders"), entity_ids=entity_ids)


def _send_all(progress: Progress, seen_at: str) -> Summary:
    ids = db.session.scalars(select(Reminder.id).where(TO_REVIEW)).all()
    approval = sending.approve(ids, seen_at=datetime.fromisoformat(seen_at), progress=progress)
    ways = " ".join(f"{_(way)}: {count}." for way, count in approval.ways.items())
    held_back = [f"{_('Not sent. %(cause)s.', cause=_(why))} ({count})" for why, count in approval.held_back.items()]
    return Summary(f"{_('Reminders approved: %(count)s.', count=approval.ways.total())} {ways}", held_back)


_SEND_ALL = Handler("send_reminders", N_("Send all reminders"), _send_all)


@office.route("/reminders/review/send-all", methods=["GET", "POST"])
@requires(Role.CLERK)
def send_all_drafts() -> ResponseReturnValue:
    back = url_for("office.review_reminders")
    groups = (Reminder.level, Reminder.way, Reminder.currency)
    sums = select(*groups, func.count(), func.sum(Reminder.amount)).where(TO_REVIEW).group_by(*groups).order_by(*groups)
    columns = [
        Column(N_("Level"), lambda row: row[0]),
        Column(N_("Sent by"), lambda row: row[1]),
        Column(N_("Reminders"), lambda row: row[3], figure=True),
        Column(N_("Without fees"), lambda row: Money(int(row[4]), row[2]), figure=True),
    ]
    concerned = db.session.execute(select(Reminder.entity_id, Reminder.currency).where(TO_REVIEW).distinct()).all()
    stale = {stale_statements(get(BusinessEntity, entity_id), currency) for entity_id, currency in concerned}
    intro = table_panel(_("To review"), columns, db.session.execute(sums).all(), empty=_("Nothing waits for review."))
    rates = {rates_warning(get(BusinessEntity, entity_id)) for entity_id, _currency in concerned}
    for words in (*sorted(found.words for found in stale if found), *sorted(filter(None, rates))):
        intro += notice_panel(words)
    return form_page(
        Form(),
        _("Send all reminders"),
        lambda: in_background(_SEND_ALL, back, seen_at=_seen_at().isoformat()),
        cancel=back,
        intro=intro + _("Each is checked again when it leaves. What has been paid or held by then is left out."),
        hidden=[("seen_at", clock.now().isoformat())],
    )
