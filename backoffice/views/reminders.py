"""The list of reminders, and a reminder's page with what can be done after the last step."""

from flask import redirect, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import or_
from sqlalchemy.orm import joinedload, selectinload
from wtforms import StringField, TextAreaField
from wtforms.validators import InputRequired, Length

from backoffice import display
from backoffice.bulk import each
from backoffice.customer_column import customer_columns
from backoffice.filters import choice_filter, containing, date_filters, id_filter, view_filter
from backoffice.forms import Form
from backoffice.invoice_links import invoice_link, invoice_links
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts, table_panel, text_panel
from backoffice.records import RecordPage
from backoffice.remedies import Remedy, WriteToCustomer, offer
from backoffice.reminder_parts import level_in_words, preview, stage_badge, text_preview
from backoffice.totals import summed
from backoffice.views.entries import of_accounts_like
from shared.core.i18n import N_, _, lazy
from shared.core.money import Money, format_money
from shared.dunning import last_step, sending
from shared.dunning.charges import CHARGE_TYPES
from shared.dunning.content import content_of
from shared.dunning.follow_up import CALL, LAST_STEP, UNREACHABLE
from shared.dunning.plans import Way
from shared.dunning.records import APPROVED, IS_DRAFT, IS_SENT, TO_REVIEW, Reminder, ReminderLine, ReminderStatus, Stage
from shared.ledger.entries import Entry

_VIEWS = {
    "review": (N_("To review"), lambda: TO_REVIEW),
    "approved": (N_("Approved"), lambda: APPROVED),
    "sent": (N_("Sent"), lambda: IS_SENT),
    "canceled": (N_("Canceled"), lambda: Reminder.status == ReminderStatus.CANCELED),
}


def _invoices(reminder: Reminder) -> Markup:
    return invoice_links(line.entry for line in reminder.lines if not line.is_charge)


REMINDERS = Listing(
    "reminders",
    N_("Reminders"),
    Reminder,
    [
        Column(N_("Reminder"), lambda reminder: reminder, Reminder.id),
        *customer_columns(lambda reminder: reminder.account, Reminder.account),
        Column(N_("Invoices"), _invoices, plain=lambda reminder: ", ".join(reminder.invoice_numbers)),
        Column(N_("Level"), lambda reminder: reminder.level, Reminder.level),
        Column(N_("Sent by"), lambda reminder: reminder.way, wide_only=True),
        Column(N_("Date"), lambda reminder: reminder.date, Reminder.date),
        Column(N_("Status"), stage_badge, Reminder.status),
        Column(N_("Amount"), lambda reminder: reminder.total, Reminder.amount, figure=True),
    ],
    empty=N_("Reminders are drafted every morning for what is overdue, and show here."),
    filters=[
        view_filter(_VIEWS),
        choice_filter("way", N_("Sent by"), Reminder.way, Way),
        *date_filters(Reminder.date),
        id_filter("account", N_("Customer"), Reminder.account_id),
    ],
    search=lambda text: or_(
        of_accounts_like(Reminder.account_id, text), Reminder.lines.any(containing(ReminderLine.label)(text))
    ),
    options=[joinedload(Reminder.account), selectinload(Reminder.lines).joinedload(ReminderLine.entry)],
    views=[(N_("All"), {}), *((label, {"view": name}) for name, (label, _condition) in _VIEWS.items())],
    totals=summed(Reminder.currency, (N_("Amount"), Reminder.amount)),
)
add_to_menu(Section.REMINDERS, N_("All reminders"), REMINDERS.endpoint, 20)


def _facts(reminder: Reminder) -> Facts:
    return [
        (_("Customer"), reminder.account),
        (_("Level"), level_in_words(reminder)),
        (_("Sent by"), reminder.way),
        (_("To"), reminder.recipient or (reminder.postal_address or "").replace("\n", ", ")),
        (_("Date"), reminder.date),
        (_("Reminder plan"), reminder.plan and reminder.plan.title),
        (_("Mail"), reminder.mail),
        (_("Message"), reminder.message and _(reminder.message)),
        (_("No other before"), reminder.skipped_until),
    ]


REMINDER = RecordPage(
    REMINDERS,
    N_("Reminder"),
    lambda reminder: f"#{reminder.id}",
    _facts,
    status=stage_badge,
    figures=lambda reminder: [(_("Amount"), reminder.total), (_("Pay by"), reminder.deadline)],
)


def _is_draft(reminder: Reminder) -> bool:
    return reminder.status is ReminderStatus.DRAFT


@REMINDER.panel(10)
def _lines(reminder: Reminder) -> Markup:
    def what(line: ReminderLine) -> Markup | None:
        return display.record(line.entry, line.label) if line.is_charge else invoice_link(line.entry)

    columns = [
        Column(N_("Invoice"), what),
        Column(N_("Due"), lambda line: line.due_date),
        Column(N_("Level"), lambda line: line.level or None),
        Column(N_("Asked for"), lambda line: Money(line.amount, reminder.currency), figure=True),
        Column(N_("Outstanding"), lambda line: line.entry.money(line.entry.unpaid), figure=True),
    ]
    return table_panel(_("Invoices"), columns, reminder.lines)


@REMINDER.panel(20)
def _wording(reminder: Reminder) -> Markup | None:
    if reminder.way is Way.TASK:
        return text_panel(_("Note"), reminder.body)
    if _is_draft(reminder):
        title, drawn = _("Preview"), preview(content_of(reminder))
    elif reminder.status is ReminderStatus.SENT and reminder.body:
        title, drawn = _("As it was sent"), text_preview(reminder.subject or "", reminder.body, reminder.locale)
    else:
        return None
    pdf = display.link(_("PDF"), url_for("office.reminder_letter", reminder_id=reminder.id))
    style = url_for("static", filename="reminders.css")
    card = '<link rel="stylesheet" href="{}"><section class="card"><div class="heading"><h2>{}</h2>{}</div>{}</section>'
    return Markup(card).format(style, title, pdf, drawn)


@REMINDER.action("review", N_("Review"), when=lambda reminder: reminder.stage is Stage.TO_REVIEW, primary=True)
def review(reminder: Reminder) -> ResponseReturnValue:
    return redirect(url_for("office.review_reminders", at=reminder.id), 303)


@REMINDER.action("take-back", N_("Take back for review"), when=lambda r: _is_draft(r) and r.approved_at)
def take_back(reminder: Reminder) -> None:
    sending.take_back(reminder.id)


@REMINDER.action("skip", N_("Skip for a week"), when=_is_draft)
def skip(reminder: Reminder) -> None:
    sending.skip(reminder.id)


@REMINDER.action("unskip", N_("Draft it again"), when=lambda r: r.skipped_until and r.skipped_until > display.today())
def unskip(reminder: Reminder) -> ResponseReturnValue:
    return redirect(url_for("office.review_reminders", at=sending.undo_skip(reminder.id)), 303)


@REMINDERS.bulk("send", N_("Send"), form=Form, outcome=N_("Reminders approved: %(count)s."))
def send_many(ids: list[int], _form: Form) -> int:
    return sending.approve(ids).ways.total()


@REMINDERS.bulk("skip", N_("Skip for a week"), outcome=N_("Reminders skipped: %(count)s."))
def skip_many(ids: list[int]) -> int:
    return each(ids, Reminder, IS_DRAFT, do=lambda reminder: sending.skip(reminder.id))


class CallForm(Form):
    note = TextAreaField(lazy("What the customer said"), [Length(max=5000)])


@REMINDER.action(
    "call",
    N_("Record the call"),
    form=lambda reminder: CallForm(),
    when=lambda reminder: _is_draft(reminder) and reminder.way is Way.TASK,
    intro=lambda reminder: _("The call counts as this step. If it is still unpaid, the next step follows."),
    primary=True,
)
def call(reminder: Reminder, form: CallForm) -> None:
    sending.record_call(reminder.id, (form.note.data or "").strip())


def _went_unanswered(reminder: Reminder) -> bool:
    is_last = reminder.plan is None or reminder.level >= len(reminder.plan.steps)
    return reminder.status is ReminderStatus.SENT and is_last and bool(last_step.unanswered(reminder))


def _what_is_given_up(reminder: Reminder) -> Markup:
    columns = [
        Column(N_("Invoice"), invoice_link),
        Column(N_("Type"), lambda entry: _(entry.statement_type) if entry.statement_type in CHARGE_TYPES else None),
        Column(N_("Due"), lambda entry: entry.due_date),
        Column(N_("Outstanding"), lambda entry: entry.money(entry.unpaid), figure=True),
    ]
    entries: list[Entry] = last_step.unanswered(reminder)
    total = format_money(sum(entry.unpaid for entry in entries), reminder.currency)
    panel = table_panel(f"{_('What it concerns')}: {total}", columns, entries)
    others = {
        line.label for line in reminder.lines if not line.is_charge and line.entry.unpaid and line.entry not in entries
    }
    if others:
        text = _(
            "Left out, since this reminder was not their last step: %(numbers)s", numbers=", ".join(sorted(others))
        )
        panel += Markup('<p class="hint">{}</p>').format(text)
    return panel


class WriteOffForm(Form):
    warning = N_("The invoices and their fees are written off in full. This cannot be undone.")
    reason = StringField(lazy("Reason"), [InputRequired(), Length(max=1000)])


class HandOverForm(Form):
    to = StringField(
        lazy("Agency or lawyer"),
        [Length(max=200)],
        description=lazy("The invoices stay open and are put on hold, so that Tallyport no longer asks for them."),
    )


@REMINDER.action(
    "hand-over",
    N_("Hand over for collection"),
    form=lambda reminder: HandOverForm(),
    when=_went_unanswered,
    intro=_what_is_given_up,
)
def hand_over(reminder: Reminder, form: HandOverForm) -> str:
    last_step.hand_over(reminder.id, (form.to.data or "").strip() or None)
    return _("Handed over. Download the dossier from the reminder or the customer, and pass it on.")


@REMINDER.action("dossier", N_("Download the dossier"), when=_went_unanswered)
def dossier(reminder: Reminder) -> ResponseReturnValue:
    return redirect(url_for("office.account_dossier", account_id=reminder.account_id, entity=reminder.entity.slug), 303)


@REMINDER.action(
    "write-off",
    N_("Write it off"),
    form=lambda reminder: WriteOffForm(),
    when=_went_unanswered,
    intro=_what_is_given_up,
    danger=True,
)
def write_off(reminder: Reminder, form: WriteOffForm) -> None:
    last_step.write_off(reminder.id, form.reason.data or "")


_RECORD_CALL = Remedy(N_("Record the call"), "office.reminders_call")
offer(CALL, _RECORD_CALL, WriteToCustomer())
offer(
    UNREACHABLE,
    Remedy(N_("Add an address"), "office.accounts_edit", arguments=lambda s: {"record_id": s.record.account_id}),
    _RECORD_CALL,
)
offer(
    LAST_STEP,
    Remedy(N_("Hand over for collection"), "office.reminders_hand_over"),
    Remedy(N_("Write it off"), "office.reminders_write_off"),
    Remedy(N_("Download the dossier"), "office.reminders_dossier"),
)
