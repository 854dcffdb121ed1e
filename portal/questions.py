"""An invoice on the customer's own page, asking about it, and naming a payment date."""

from datetime import date
from typing import Any

from flask import Response, redirect, request
from flask.typing import ResponseReturnValue
from markupsafe import Markup

from portal.account_state import ACCOUNT, AccountVisit
from portal.blueprint import portal
from portal.open_items import OpenItems
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.billing.link_status import web_address
from shared.core.actors import BUYER, acting_as
from shared.core.errors import Conflict
from shared.dunning.promises import CUSTOMERS_LONGEST
from shared.ledger.entries import Entry, EntryStatus
from shared.selfservice import questions
from shared.selfservice.account_items import own_entry, own_invoice
from shared.selfservice.link_mails import TooManyRequests

SUBJECT = f"{ACCOUNT}/<any(invoices, items):kind>/<int:key>"
_LATEST_MESSAGES = 4
_NAMED = 20


def _subject(visit: AccountVisit, kind: str, key: int) -> Invoice | Entry:
    return own_invoice(visit.link, key) if kind == "invoices" else own_entry(visit.link, key)


@portal.get(SUBJECT)
def invoice_page(link_id: str, tenant: str, kind: str, key: int) -> Response:
    visit = AccountVisit.of(link_id, tenant)
    return _invoice_page(visit, _subject(visit, kind, key), f"/{kind}/{key}")


def _invoice_page(
    visit: AccountVisit, subject: Invoice | Entry, here: str, problem: str | None = None, status: int = 200
) -> Response:
    facts: dict[str, Any]
    if isinstance(subject, Invoice):
        entries, canceled = subject.entries, subject.status is InvoiceStatus.CANCELED
        facts = {"label": subject.number, "day": subject.date, "amount": subject.amount}
        document = visit.url(f"{here}/pdf") if subject.document_file_id else web_address(subject.document_url)
    else:
        entries, canceled = [subject], subject.status is EntryStatus.CANCELED
        facts = {"label": subject.label, "day": subject.statement_date, "amount": subject.initial_amount}
        document = web_address(subject.document_url)
    ids, items = {entry.id for entry in entries}, OpenItems(visit, subject.currency)
    lines = items.show_only(ids)
    said = questions.questions_about(subject)
    visit.tab = "" if lines else "/paid"
    return visit.show(
        "invoice",
        status,
        voice=items.voice,
        visit=items,
        **facts,
        title=subject.title,
        here=here,
        lines=lines,
        canceled=canceled,
        document=document,
        said=said[-_LATEST_MESSAGES:],
        is_waiting=any(not (question.answered_at or question.named_day) for question in said),
        would_hold=questions.would_hold(subject),
        may_name_a_day=any(entry.id in ids for entry in visit.awaiting_a_day(ahead=True)),
        problem=problem,
        words=request.form.get("words", "")[: 2 * questions.MAX_LENGTH],
    )


@portal.post(SUBJECT)
def ask_question(link_id: str, tenant: str, kind: str, key: int) -> ResponseReturnValue:
    visit, here = AccountVisit.of(link_id, tenant), f"/{kind}/{key}"
    subject, words = _subject(visit, kind, key), questions.tidied(request.form.get("words", ""))
    if not 0 < len(words) <= questions.MAX_LENGTH:
        return _invoice_page(visit, subject, here, "words_too_long" if words else "question_empty", 422)
    try:
        with acting_as(BUYER):
            questions.ask(subject, words)
    except questions.StillWaiting:
        return _invoice_page(visit, subject, here, "question_still_waiting", 409)
    except TooManyRequests:
        return _invoice_page(visit, subject, here, "too_many", 429)
    return visit.done("question_sent", here)


@portal.route(f"{ACCOUNT}/date", methods=["GET", "POST"])
@portal.route(f"{SUBJECT}/date", methods=["GET", "POST"])
def payment_date(link_id: str, tenant: str, kind: str = "", key: int = 0) -> ResponseReturnValue:
    """Name a day for all that is due, or for one invoice."""
    visit = AccountVisit.of(link_id, tenant)
    entries = visit.awaiting_a_day(ahead=bool(kind))
    if kind:
        subject = _subject(visit, kind, key)
        entries = [entry for entry in entries if subject.id == (entry.invoice_id if kind == "invoices" else entry.id)]
    if not entries:
        return redirect(visit.url(), 303)
    first_day, last_day = max(visit.today, entries[0].due_date or visit.today), visit.today + CUSTOMERS_LONGEST
    words, problem = questions.tidied(request.form.get("words", "")), None
    if request.method == "POST":
        day = _typed_day()
        if day is None or not first_day <= day <= last_day:
            problem = "date_unfit"
        elif len(words) > questions.MAX_LENGTH:
            problem = "words_too_long"
        else:
            try:
                with acting_as(BUYER):
                    questions.name_day([entry.id for entry in entries if (entry.due_date or day) <= day], day, words)
                return visit.done("date_sent")
            except Conflict:  # paid meanwhile, or the other request of a double click was first
                return redirect(visit.url(), 303)
            except TooManyRequests:
                problem = "too_many"
    return visit.show(
        "payment_date",
        429 if problem == "too_many" else 422 if problem else 200,
        entries=entries[:_NAMED],
        charges=_charges(visit, entries[:_NAMED]),
        more=len(entries[_NAMED:]),
        first_day=first_day,
        last_day=last_day,
        problem=problem,
        typed_day=request.form.get("day", "")[:20],
        words=words[: 2 * questions.MAX_LENGTH],
    )


def _charges(visit: AccountVisit, entries: list[Entry]) -> dict[int, Markup]:
    """Return the notice of each entry's coming automatic charge, by entry id.

    Promising a payment date does not stop a card charge or a direct debit, so the customer must be told of them.
    """
    said: dict[int, Markup] = {}
    for currency in {entry.currency for entry in entries}:
        items = OpenItems(visit, currency)
        items.show_only({entry.id for entry in entries})
        said |= items.charges
    return said


def _typed_day() -> date | None:
    try:
        return date.fromisoformat(request.form.get("day", "").strip())
    except ValueError:
        return None
