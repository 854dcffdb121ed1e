"""What customers tell us on their own page: a question about an invoice, or the day on which they will pay.

Each is a task until a clerk has answered. A question holds its invoice, but only the first and only for 14 days. A day
holds back reminders, under the rules of shared/dunning/promises.py. So a customer cannot put off collection for ever.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from enum import StrEnum
from typing import Any

from sqlalchemy import Index, func, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.billing.invoices import Invoice
from shared.collection.placeholders import numbers_of
from shared.core import clock
from shared.core.actors import current_actor
from shared.core.audit import Action
from shared.core.columns import only, ref
from shared.core.db import Record, db, get
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.core.tasks import Task, TaskKind
from shared.dunning.promises import Promise, PromiseStatus, record_promise, withdraw_promises
from shared.ledger.accounts import Account
from shared.ledger.books import Books, open_books
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.holds import HoldReason, entry_holds, hold_locked_entries, lift_entry_holds
from shared.messaging.last_check import Drop
from shared.messaging.mails import queue_mails
from shared.messaging.outbox import Mail
from shared.messaging.placeholders import Value
from shared.messaging.templates import MailKind
from shared.selfservice.link_mails import TooManyRequests, mail_with_link, renew

HOLD = timedelta(days=14)
MAX_LENGTH = 2000
MOST_PER_DAY = 20
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f\u202a-\u202e\u2066-\u2069]")

ASKED = Action("question.asked", N_("Sent from the customer's page"))
ANSWERED = Action("question.answered", N_("Answered"))
CLOSED = Action("question.closed", N_("Closed without an answer"))
QUESTION = TaskKind(
    "customer_question",
    N_("A customer has a question"),
    N_("About %(about)s: “%(words)s”"),
    N_("Answer"),
)
DAY_NAMED = TaskKind(
    "payment_date_named",
    N_("A customer has named a payment date"),
    N_("%(about)s will be paid by %(day)s. %(words)s"),
    N_("Accept or answer"),
)


class Question(Record):
    """A question, or a payment date if `named_day` is set. The audit trail never repeats the words."""

    __tablename__ = "questions"
    __table_args__ = (Index("ix_questions_waiting", "id", **only("answered_at IS NULL")),)

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    account_id: Mapped[int] = mapped_column(ref("accounts"), index=True)
    # One of the two, unless it is a date for several invoices.
    invoice_id: Mapped[int | None] = mapped_column(ref("invoices"), index=True)
    entry_id: Mapped[int | None] = mapped_column(ref("entries"))  # an entry without an invoice
    about: Mapped[str]  # the invoices' numbers
    words: Mapped[str | None]
    held_until: Mapped[date | None]  # set if it put a hold on its invoice
    named_day: Mapped[date | None]
    promised_entry_ids: Mapped[list[Any] | None] = mapped_column()
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    answer: Mapped[str | None]
    answered_by: Mapped[str | None]
    answered_at: Mapped[datetime | None]  # also set when it is closed without an answer

    account: Mapped[Account] = relationship(viewonly=True)
    entity: Mapped[BusinessEntity] = relationship(viewonly=True)
    invoice: Mapped[Invoice | None] = relationship(viewonly=True)


class Afterwards(StrEnum):
    """What becomes of the hold or the named day when the clerk answers."""

    GO_ON = "go_on"
    WAIT = "wait"  # it stands until its last day
    DISPUTED = "disputed"  # the invoice is held until a user releases it


class StillWaiting(Conflict):
    """An earlier question about the invoice has not been answered yet."""


def tidied(words: str) -> str:
    return re.sub(r"\n{3,}", "\n\n", _CONTROLS.sub("", words.replace("\r\n", "\n"))).strip()


def questions_about(subject: Invoice | Entry) -> Sequence[Question]:
    """Return the questions and dates of the present customer about an invoice or a lone entry, the oldest first."""
    query = select(Question).filter_by(account_id=subject.account_id, **_key(subject))
    return db.session.scalars(query.order_by(Question.id)).all()


def answered_subjects(account_id: int) -> set[tuple[int | None, int | None]]:
    """Return `invoice_id` and `entry_id` of the customer's questions that have an answer to read."""
    query = select(Question.invoice_id, Question.entry_id).filter_by(account_id=account_id)
    return {(row.invoice_id, row.entry_id) for row in db.session.execute(query.where(Question.answer.is_not(None)))}


def would_hold(subject: Invoice | Entry) -> bool:
    """Tell whether a question would hold this invoice: something is owed, and no question has held it before."""
    return bool(_owed(subject)) and not any(question.held_until for question in questions_about(subject))


def ask(subject: Invoice | Entry, words: str) -> Question:
    """Take a customer's question. One that is sent twice is kept once."""
    words = _checked(words)
    if not words:
        raise Refusal(_("The question is empty."))
    account_id = subject.account_id
    with open_books() as books:
        books.lock([account_id])
        if waiting := [q for q in questions_about(subject) if not q.answered_at and not q.named_day]:
            if waiting[0].words != words:
                raise StillWaiting
            return waiting[0]
        about = subject.number if isinstance(subject, Invoice) else subject.label
        question = Question(entity_id=subject.entity_id, account_id=account_id, about=about, words=words)
        if would_hold(subject):
            question.held_until = books.today(subject.entity_id) + HOLD
            hold_locked_entries([e.id for e in _owed(subject)], HoldReason.QUESTIONED, until=question.held_until)
        _store(question, subject)
        QUESTION.open(question, about=about, words=words)
    return question


def name_day(entry_ids: Sequence[int], day: date, words: str = "") -> Question:
    """Take the day by which a customer will pay these entries of one business entity."""
    words = _checked(words)
    with open_books() as books:
        entries = books.entries(entry_ids)
        record_promise(entry_ids, day, by_customer=True)
        first, about = entries[0], numbers_of(entries)
        question = Question(entity_id=first.entity_id, account_id=first.account_id, about=about, words=words or None)
        question.named_day, question.promised_entry_ids = day, list(entry_ids)
        subjects = {get(Invoice, entry.invoice_id) if entry.invoice_id else entry for entry in entries}
        _store(question, subjects.pop() if len(subjects) == 1 else None)
        DAY_NAMED.open(question, about=about, day=day, words=words and f"“{words}”")
    return question


def answer(question_id: int, text: str, afterwards: Afterwards | None = None) -> Question:
    """Answer on the customer's page and by mail, and close the task. Without a text, the customer is told nothing.

    Unless `afterwards` says otherwise, the hold of a question ends and a named day stands.
    """
    text = _checked(text)
    with open_books() as books:
        books.lock([get(Question, question_id).account_id])
        question = get(Question, question_id, lock=True)
        if question.answered_at:
            raise Conflict(_("This has been answered or closed already."))
        question.answer, question.answered_by, question.answered_at = text or None, str(current_actor()), clock.now()
        (ANSWERED if text else CLOSED).record(question)
        (DAY_NAMED if question.named_day else QUESTION).close(question)
        _follow_up(question, afterwards or (Afterwards.WAIT if question.named_day else Afterwards.GO_ON))
        if text:
            letter = mail_with_link(question.account, question.entity, **_mail_values(question))
            queue_mails(MailKind.ANSWER, question.entity, [replace(letter, demand={"question": question.id})])
    return question


def check_answer_mail(_books: Books, mail: Mail) -> Drop | None:
    return renew(mail, **_mail_values(get(Question, (mail.demand or {})["question"])))


def erase_tasks(account_id: int, erased: str) -> None:
    """Close the waiting questions of a customer who is anonymised, and take their words out of all their tasks."""
    own = select(Question.id).filter_by(account_id=account_id)
    for question_id in db.session.scalars(own.filter_by(answered_at=None)).all():
        answer(question_id, "")
    for task in db.session.scalars(select(Task).filter_by(record_type="questions").where(Task.record_id.in_(own))):
        task.details = {**(task.details or {}), "words": erased}


def waits_until(question: Question) -> date | None:
    """Return the named day, or the last day of the hold that this or an earlier question set, if it still stands."""
    today = question.entity.today
    if question.named_day:
        return question.named_day if question.named_day >= today and _still_promised(question) else None
    holds = (hold for holds in entry_holds(_owed_ids(question)).values() for hold in holds)
    return next((hold.until for hold in holds if hold.reason is HoldReason.QUESTIONED and hold.stands_on(today)), None)


def earlier_than(question: Question) -> list[Question]:
    """Return what was said about the same invoice before."""
    if not (question.invoice_id or question.entry_id):
        return []
    return [other for other in questions_about(_subject(question)) if other.id < question.id]


def _follow_up(question: Question, afterwards: Afterwards) -> None:
    if afterwards is Afterwards.WAIT:
        return
    if question.named_day:
        withdraw_promises(_still_promised(question))
    else:
        lift_entry_holds([entry.id for entry in _entries(_subject(question))], [HoldReason.QUESTIONED])
    if afterwards is Afterwards.DISPUTED:
        hold_locked_entries(_owed_ids(question), HoldReason.DISPUTED)


def _still_promised(question: Question) -> list[int]:
    """Return the ids of the entries that still have the customer's own promise, and not a later one by a clerk."""
    own = select(Promise.entry_id).filter_by(status=PromiseStatus.OPEN, by_customer=True, day=question.named_day)
    return list(db.session.scalars(own.where(Promise.entry_id.in_(question.promised_entry_ids or ()))))


def _store(question: Question, subject: Invoice | Entry | None) -> None:
    lately = Question.account_id == question.account_id, Question.created_at > clock.now() - timedelta(days=1)
    if db.session.scalars(select(func.count()).where(*lately)).one() >= MOST_PER_DAY:
        raise TooManyRequests
    for name, value in _key(subject).items() if subject else ():
        setattr(question, name, value)
    db.session.add(question)
    ASKED.record(question)


def _mail_values(question: Question) -> dict[str, Value]:
    return {"InvoiceNumber": question.about, "Answer": question.answer}


def _checked(words: str) -> str:
    if len(words := tidied(words)) > MAX_LENGTH:
        raise Refusal(_("The text is longer than %(most)s characters.", most=MAX_LENGTH))
    return words


def _key(subject: Invoice | Entry) -> dict[str, int]:
    return {"invoice_id" if isinstance(subject, Invoice) else "entry_id": subject.id}


def _subject(question: Question) -> Invoice | Entry:
    return question.invoice or get(Entry, question.entry_id or 0)


def _entries(subject: Invoice | Entry) -> list[Entry]:
    entries = subject.entries if isinstance(subject, Invoice) else [subject]
    return [entry for entry in entries if entry.account_id == subject.account_id]


def _owed(subject: Invoice | Entry) -> list[Entry]:
    return [entry for entry in _entries(subject) if entry.status is EntryStatus.OPEN and entry.type is EntryType.DEBIT]


def _owed_ids(question: Question) -> list[int]:
    if question.named_day:
        return list(question.promised_entry_ids or ())
    subject = _subject(question)
    return [entry.id for entry in _owed(subject)] if subject.account_id == question.account_id else []
