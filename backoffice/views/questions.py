"""Customers' questions and payment dates, and answering them."""

from collections.abc import Iterator, Sequence

from flask import flash, g, url_for
from markupsafe import Markup
from sqlalchemy import or_, select
from sqlalchemy.orm import joinedload
from wtforms import RadioField, TextAreaField
from wtforms.validators import Length

from backoffice import display
from backoffice.blueprint import may
from backoffice.bulk import each
from backoffice.customer_column import customer_columns
from backoffice.filters import containing, moment_filters, view_filter
from backoffice.forms import Form
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts, table_panel
from backoffice.records import Event, NextStep, RecordPage
from backoffice.remedies import Remedy, offer
from backoffice.views.accounts import ACCOUNT
from backoffice.views.invoices import INVOICE
from shared.access.users import Role
from shared.billing.invoices import Invoice
from shared.collection.placeholders import numbers_of
from shared.core.db import db
from shared.core.i18n import N_, _, lazy
from shared.ledger.accounts import Account
from shared.selfservice import questions
from shared.selfservice.questions import MAX_LENGTH, Afterwards, Question, answer, earlier_than, waits_until
from shared.selfservice.upcoming import upcoming_charges

_WAITING = Question.answered_at.is_(None)
_EXCERPT = 120


def _title(question: Question) -> str:
    if question.named_day:
        return _("Payment date for %(about)s", about=question.about)
    return _("Question about %(about)s", about=question.about)


def _status(question: Question) -> Markup:
    if not question.answered_at:
        return display.badge(N_("Waiting"), "wait")
    return display.badge(N_("Answered") if question.answer else N_("Closed"), "good" if question.answer else None)


def _said(question: Question) -> str:
    promise = _("Will pay by %(day)s.", day=display.day(question.named_day)) if question.named_day else None
    return " ".join(filter(None, (promise, question.words)))


def _excerpt(question: Question) -> str:
    said = " ".join(_said(question).split())
    return said if len(said) <= _EXCERPT else said[:_EXCERPT].rstrip() + "…"


QUESTIONS = Listing(
    "questions",
    N_("Questions"),
    Question,
    [
        Column(N_("Question"), lambda q: display.two_lines(display.record(q), _excerpt(q)), plain=_said),
        *customer_columns(lambda question: question.account, Question.account),
        Column(N_("Invoice"), lambda question: question.invoice or question.about, Question.about),
        Column(N_("Received"), lambda question: question.created_at, Question.id),
        Column(N_("Status"), _status, Question.answered_at),
        Column(N_("Our answer"), lambda question: question.answer, download_only=True),
    ],
    empty=N_("What customers ask on their own page, and the payment dates that they name there, show here."),
    filters=[
        view_filter(
            {
                "waiting": (N_("Waiting"), lambda: _WAITING),
                "questions": (N_("Questions"), lambda: Question.named_day.is_(None)),
                "dates": (N_("Payment dates"), lambda: Question.named_day.is_not(None)),
            }
        ),
        *moment_filters(Question.created_at),
    ],
    search=lambda text: or_(
        containing(Question.about, Question.words, Question.answer)(text),
        Question.account.has(containing(Account.name, Account.number)(text)),
    ),
    options=[joinedload(Question.account), joinedload(Question.invoice)],
)
add_to_menu(
    Section.CUSTOMERS, N_("Questions"), QUESTIONS.endpoint, 15, waiting=lambda: select(Question.id).where(_WAITING)
)


def _facts(question: Question) -> Facts:
    return [
        (_("Customer"), question.account),
        (_("Invoice"), question.invoice or question.about),
        (_("Business entity"), question.entity),
        (_("Payment date"), question.named_day),
        (_("Received"), question.created_at),
        (_("Answered by"), display.actor(question.answered_by)),
    ]


QUESTION = RecordPage(QUESTIONS, N_("Question"), _title, _facts, status=_status)


def _quoted(text: str | None) -> Markup:
    return Markup("<br>").join((text or "").splitlines())


@QUESTION.panel(0)
def _conversation(question: Question) -> Markup:
    parts = ((_("The customer's words"), _said(question)), (_("Our answer"), question.answer))
    card = Markup('<section class="card"><h2>{}</h2><p>{}</p></section>')
    return Markup().join(card.format(title, _quoted(text)) for title, text in parts if text)


@QUESTION.panel(10)
def _earlier(question: Question) -> Markup:
    columns = [
        Column(N_("Received"), lambda earlier: earlier.created_at),
        Column(N_("The customer's words"), lambda earlier: _quoted(_said(earlier))),
        Column(N_("Our answer"), lambda earlier: _quoted(earlier.answer)),
    ]
    return table_panel(_("Earlier messages about this invoice"), columns, earlier_than(question))


@QUESTION.next_step()
def _what_it_holds(question: Question) -> NextStep | None:
    if last_day := waits_until(question):
        if question.named_day:
            day, charges = display.day(last_day), upcoming_charges(question.promised_entry_ids or ()).values()
            if early := [charge.entry for charge in charges if charge.day and charge.day < last_day]:
                text = _(
                    "No reminder goes out until %(day)s, but a saved card or a mandate pays %(invoices)s before then."
                    " To wait for the customer's date, put that on hold.",
                    day=day,
                    invoices=numbers_of(early),
                )
                return NextStep(text, "wait")
            return NextStep(_("No reminder goes out until %(day)s.", day=day))
        text = _("The invoice is not collected or chased until %(day)s at the latest.", day=display.day(last_day))
        return NextStep(text, "wait")
    if question.answered_at or question.named_day:
        return None
    return NextStep(_("This question does not hold the invoice. Whatever is open is collected as usual."), "wait")


class AnswerForm(Form):
    text = TextAreaField(lazy("Our answer"), [Length(max=2 * MAX_LENGTH)], render_kw={"rows": 6})
    afterwards = RadioField(lazy("And then"))


def _answer_form(question: Question) -> AnswerForm:
    until = question.named_day or waits_until(question)
    last_day = until and display.day(until)
    if question.named_day:
        choices = {
            Afterwards.WAIT: _("Accept the date: no reminder until %(day)s", day=last_day),
            Afterwards.GO_ON: _("Do not accept the date: reminders go on"),
        }
    else:
        choices = {Afterwards.GO_ON: _("Collect what is open as usual")}
        if until:
            choices[Afterwards.WAIT] = _("Keep the invoice on hold until %(day)s", day=last_day)
        choices[Afterwards.DISPUTED] = _("Hold the invoice as disputed until someone releases it")
    form = AnswerForm(afterwards=next(iter(choices)).value)
    form.afterwards.choices = [(choice.value, label) for choice, label in choices.items()]
    address = question.account.email
    form.text.description = " ".join(
        (
            _("It shows on the customer's page and is mailed to %(address)s.", address=address)
            if address
            else _("It shows only on the customer's page, because the customer has no e-mail address."),
            _("Leave it empty to close this without an answer."),
        )
    )
    return form


@QUESTION.action(
    "answer",
    N_("Answer"),
    form=_answer_form,
    when=lambda question: not question.answered_at,
    intro=lambda question: Markup("<b>{}</b><br>{}").format(question.account.name, _quoted(_said(question))),
    primary=True,
)
def answer_question(question: Question, form: AnswerForm) -> str:
    done = answer(question.id, form.text.data or "", Afterwards(form.afterwards.data))
    if done.named_day and not done.answer and form.afterwards.data == Afterwards.GO_ON:
        flash(_("The customer has not been told that the date is not accepted."), "info")
    return _("Answered.") if done.answer else _("Closed.")


@QUESTION.action("accept", N_("Accept the date"), when=lambda q: q.named_day and not q.answered_at)
def accept_date(question: Question) -> str:
    answer(question.id, "")
    return _("Closed.")


offer(questions.QUESTION, Remedy(N_("Answer"), "office.questions_answer"))
offer(
    questions.DAY_NAMED,
    Remedy(N_("Accept the date"), "office.questions_accept"),
    Remedy(N_("Answer"), "office.questions_answer"),
)


@QUESTIONS.bulk(
    "accept",
    N_("Accept the payment dates"),
    passed=N_("Passed over, because they are questions or are closed: %(count)s."),
)
def accept_dates(ids: list[int]) -> int:
    return each(ids, Question, _WAITING, Question.named_day.is_not(None), do=lambda question: answer(question.id, ""))


def _about(record: Account | Invoice) -> Sequence[Question]:
    column = Question.account_id if isinstance(record, Account) else Question.invoice_id
    loaded: dict[Account | Invoice, Sequence[Question]] = g.setdefault("questions_about", {})
    if record not in loaded:  # one page needs them twice: for its next steps and its timeline
        query = select(Question).where(column == record.id).order_by(Question.id.desc()).limit(50)
        loaded[record] = db.session.scalars(query).all()
    return loaded[record]


def _events(record: Account | Invoice) -> Iterator[Event]:
    for question in _about(record):
        link = display.link(_title(question), QUESTION.url(question.id))
        if question.answered_at and question.answer:
            story = Markup("{} · {}").format(_("Our answer"), link)
            yield Event(question.answered_at, story, question.answer, display.actor(question.answered_by), "mail")
        yield Event(question.created_at, link, _said(question), _("Customer"), "note")


def _waiting(record: Account | Invoice) -> list[NextStep]:
    def step(question: Question) -> NextStep:
        text = _("The customer wrote about %(about)s: %(words)s", about=question.about, words=_excerpt(question))
        url = url_for("office.questions_answer", record_id=question.id)
        return NextStep(text, "wait", display.link(_("Answer"), url) if may(Role.CLERK) else None)

    return [step(question) for question in _about(record) if not question.answered_at][:3]


for _page in (ACCOUNT, INVOICE):
    _page.events(_events)
    _page.next_step(5)(_waiting)
