"""Reminders on the pages of a customer and an invoice: the level, the last one, the next one, and the plan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta

from flask import g, url_for
from markupsafe import Markup
from sqlalchemy import select
from sqlalchemy.orm import joinedload
from wtforms import SelectField

from backoffice import display
from backoffice.forms import Form
from backoffice.panels import facts_panel
from backoffice.records import Event, NextStep, Place
from backoffice.reminder_parts import level_in_words
from backoffice.views.accounts import ACCOUNT, ACCOUNTS
from backoffice.views.invoices import INVOICE
from backoffice.views.reminders import REMINDERS
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.core.db import db
from shared.core.i18n import N_, _, lazy
from shared.dunning.assessing import next_step
from shared.dunning.history import QUIET, Level
from shared.dunning.plan_editing import Default, all_plans, choose_for_customers
from shared.dunning.plans import Plan, PlanChoice, Way, plan_of
from shared.dunning.promises import Promise, PromiseStatus
from shared.dunning.records import Reminder, ReminderLine, ReminderStatus, Stage
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry, EntryStatus, EntryType, PartnerType

_MOST_LINES = 300
_WAITS = {
    Stage.TO_REVIEW: N_("A reminder is drafted and waits for review."),
    Stage.IN_OUTBOX: N_("A reminder is in the outbox."),
    Stage.TO_PRINT: N_("A reminder waits to be printed."),
    Stage.TO_CALL: N_("The customer is to be called."),
}
_DEFAULT, _NONE = "default", "none"


@dataclass(frozen=True)
class _History:
    lines: Sequence[ReminderLine]  # the newest first
    promises: Sequence[Promise]  # only the promises that are still in force

    @property
    def sent(self) -> list[Reminder]:
        return [r for r in dict.fromkeys(line.reminder for line in self.lines) if r.status is ReminderStatus.SENT]

    @property
    def drafts(self) -> list[Reminder]:
        drafted = (line.reminder for line in self.lines if line.entry.status is EntryStatus.OPEN)
        return [reminder for reminder in dict.fromkeys(drafted) if reminder.status is ReminderStatus.DRAFT]

    @property
    def levels(self) -> dict[int, Level]:
        """The levels of the open entries, by their ids."""
        return {
            line.entry_id: Level(line.level, line.reminder_id, line.reminder.date, line.reminder.deadline)
            for line in reversed(self.lines)
            if line.raised and line.reminder.status is ReminderStatus.SENT and line.entry.status is EntryStatus.OPEN
        }


def _history(record: Account | Invoice) -> _History:
    """Read the history once for all parts of the record's page."""
    if "reminder_history" not in g:
        own = Entry.account_id == record.id if isinstance(record, Account) else Entry.invoice_id == record.id
        lines = select(ReminderLine).join(ReminderLine.entry).where(own, ~ReminderLine.is_charge)
        lines = lines.options(joinedload(ReminderLine.reminder), joinedload(ReminderLine.entry))
        promises = select(Promise).join(Promise.entry).where(own, Promise.status == PromiseStatus.OPEN)
        g.reminder_history = _History(
            db.session.scalars(lines.order_by(ReminderLine.id.desc()).limit(_MOST_LINES)).all(),
            db.session.scalars(promises.where(Promise.day >= display.today()).order_by(Promise.day)).all(),
        )
    history: _History = g.reminder_history
    return history


def _waiting(history: _History) -> Iterator[NextStep]:
    for day in dict.fromkeys(promise.day for promise in history.promises):
        text = _("The customer has promised to pay by %(day)s. Reminders wait until then.", day=display.day(day))
        yield NextStep(text, "wait")
    for draft in history.drafts:
        is_to_review = draft.stage is Stage.TO_REVIEW
        review = display.link(_("Review"), url_for("office.review_reminders", at=draft.id))
        yield NextStep(_(_WAITS[draft.stage]), "wait", review if is_to_review else display.record(draft, _("Show")))


@ACCOUNT.next_step(40)
def _next_for_customer(account: Account) -> list[NextStep]:
    return list(_waiting(_history(account)))


@INVOICE.next_step(40)
def _next_for_invoice(invoice: Invoice) -> list[NextStep] | NextStep | None:
    if invoice.status is not InvoiceStatus.OPEN:
        return None
    history, today = _history(invoice), invoice.entity.today
    if waiting := list(_waiting(history)):
        return waiting
    owed = (
        e for e in invoice.entries if e.unpaid and (e.type, e.partner_type) == (EntryType.DEBIT, PartnerType.DEBTOR)
    )
    late = [
        (e, e.due_date) for e in owed if e.due_date and e.due_date < today and not (e.hold_reason or e.expected_amount)
    ]
    if not late:
        return None
    if (plan := plan_of(invoice.entity_id, invoice.account_id)) is None:
        return NextStep(_("This customer gets no reminders."), "wait")
    steps = [found for entry, due in late if (found := next_step(plan, due, history.levels.get(entry.id), today))]
    if not steps:
        last = history.sent[0] if history.sent else None
        return NextStep(_("It has had its last reminder."), "bad", display.record(last, _("Show")))
    first = min(steps, key=lambda found: found.day)
    day = max(first.day, today + timedelta(1), *(sent.date + QUIET for sent in history.sent[:1]))
    text = _("Reminder %(level)s follows from %(day)s, unless it is paid, held or being collected.")
    return NextStep(text % {"level": first.level, "day": display.day(day)})


def _standing(history: _History) -> list[tuple[str, object]]:
    last = history.sent[0] if history.sent else None
    return [
        (_("Reminder level"), max((level.number for level in history.levels.values()), default=None)),
        (_("Last reminder"), last and display.two_lines(display.record(last, _(last.tone)), last.date)),
    ]


@INVOICE.panel(20, Place.SIDE)
def _of_invoice(invoice: Invoice) -> Markup:
    return facts_panel(_("Reminders"), _standing(_history(invoice)))


def _choice(account: Account) -> tuple[int | None, Plan | None] | None:
    query = select(PlanChoice.plan_id, Plan).outerjoin(Plan).where(PlanChoice.account_id == account.id)
    row = db.session.execute(query).first()
    return (row[0], row[1]) if row else None


@ACCOUNT.panel(20, Place.SIDE)
def _of_customer(account: Account) -> Markup:
    history, choice = _history(account), _choice(account)
    own_plan = choice and (choice[1].title if choice[1] else _("No reminders"))
    every = display.link(_("All reminders"), REMINDERS.url(account=account.id)) if history.sent[1:] else None
    return facts_panel(_("Reminders"), [*_standing(history), (_("Reminder plan"), own_plan), (_("Earlier"), every)])


def _sent_events(reminders: Sequence[Reminder]) -> Iterator[Event]:
    for reminder in reminders:
        story = Markup("{} · {}").format(display.record(reminder, level_in_words(reminder)), _(reminder.way))
        yield Event(reminder.sent_at or reminder.updated_at, story, kind="mail")


@INVOICE.events
def _events_of_invoice(invoice: Invoice) -> Iterator[Event]:
    return _sent_events(_history(invoice).sent)


@ACCOUNT.events
def _events_of_customer(account: Account) -> Iterator[Event]:
    """Return the customer's sent reminders as timeline events, except mails, which the timeline lists anyway."""
    return _sent_events([reminder for reminder in _history(account).sent if reminder.way is not Way.MAIL])


class PlanChoiceForm(Form):
    plan = SelectField(lazy("Reminder plan"))

    def __init__(self, *arguments: object, **keywords: object) -> None:
        super().__init__(*arguments, **keywords)
        plans = [(str(plan.id), plan.title) for plan in all_plans()]
        self.plan.choices = [(_DEFAULT, _("Default plan")), *plans, (_NONE, _("No reminders"))]

    @property
    def chosen(self) -> int | Default | None:
        return Default.PLAN if self.plan.data == _DEFAULT else None if self.plan.data == _NONE else int(self.plan.data)


def _choice_form(account: Account) -> PlanChoiceForm:
    choice = _choice(account)
    return PlanChoiceForm(plan=str(choice[0] or _NONE) if choice else _DEFAULT)


@ACCOUNT.action("reminder-plan", N_("Choose the reminder plan"), form=_choice_form, submit=N_("Save"), order=70)
def choose_plan(account: Account, form: PlanChoiceForm) -> None:
    choose_for_customers([account.id], form.chosen)


@ACCOUNTS.bulk("reminder-plan", N_("Choose the reminder plan"), form=PlanChoiceForm)
def choose_plan_of_many(ids: list[int], form: PlanChoiceForm) -> None:
    choose_for_customers(ids, form.chosen)
