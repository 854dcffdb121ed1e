"""Invoices that a payment left a little short: the clerk grants a discount, writes the rest off, or keeps the claim."""

from dataclasses import dataclass
from datetime import date

from babel.numbers import format_percent
from flask import abort, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from flask_babel import get_locale
from markupsafe import Markup
from sqlalchemy import func, select
from sqlalchemy.orm import joinedload, selectinload

from backoffice.blueprint import back_to_tasks, may, office, requires
from backoffice.views.entries import ENTRY
from backoffice.views.invoices import INVOICE
from shared.access.users import Role
from shared.billing.invoices import Invoice
from shared.billing.shortfalls import ANSWERS, decide_shortfall
from shared.core.db import db, get
from shared.core.i18n import N_, _
from shared.core.money import format_money
from shared.core.tasks import Task
from shared.ledger.allowances import SHORTFALL, item_in_question
from shared.ledger.discounts import discounts_by_entry
from shared.ledger.entries import Entry
from shared.ledger.payments import EntryItem, Payment

_MESSAGES = {
    "discount": N_("%(amount)s of %(entry)s granted as a discount."),
    "write-off": N_("%(amount)s of %(entry)s written off."),
    "keep": N_("%(amount)s of %(entry)s stays open."),
}


@dataclass(frozen=True)
class Shortfall:
    entry: Entry
    payment: Payment
    discount_ended: date | None  # the last day of the invoice's discount terms, if it has any

    @property
    def share(self) -> str:
        return format_percent(self.entry.unpaid / self.entry.open_amount, "0.##%", get_locale())


def _shortfalls(entries: list[Entry]) -> list[Shortfall]:
    terms = discounts_by_entry(entry.id for entry in entries)
    return [
        Shortfall(entry, item.payment, max((discount.last_day for discount in terms.get(entry.id, ())), default=None))
        for entry in entries
        if (item := item_in_question(entry))
    ]


def open_shortfalls(most: int) -> tuple[list[Shortfall], int]:
    """Return the oldest shortfalls that await a decision, and how many there are in all."""
    waiting = (Task.kind == SHORTFALL.name, Task.closed_at.is_(None), Task.record_type == Entry.__tablename__)
    if not (count := db.session.scalar(select(func.count()).where(*waiting))):
        return [], 0
    query = select(Entry).join(Task, Task.record_id == Entry.id).where(*waiting).order_by(Task.id).limit(most)
    query = query.options(joinedload(Entry.account), selectinload(Entry.items).joinedload(EntryItem.payment))
    return _shortfalls(list(db.session.scalars(query))), count


@ENTRY.panel(1)
def _question(entry: Entry) -> Markup | None:
    if item_in_question(entry) is None:
        return None
    (shortfall,) = _shortfalls([entry])
    return Markup(render_template("office/shortfall_panel.html", shortfall=shortfall, may_decide=may(Role.CLERK)))


@INVOICE.panel(1)
def _questions(invoice: Invoice) -> Markup:
    return Markup().join(filter(None, map(_question, invoice.entries)))


@office.post("/reconciliation/shortfalls/<int:entry_id>")
@requires(Role.CLERK)
def answer_shortfall(entry_id: int) -> ResponseReturnValue:
    entry, form = get(Entry, entry_id), request.values
    if (answer := form.get("answer", "")) not in ANSWERS:
        abort(400)
    rest = format_money(*entry.money(entry.unpaid))
    decide_shortfall(entry_id, ANSWERS[answer], seen=form.get("rest", type=int))
    flash(_(_MESSAGES[answer], amount=rest, entry=entry.label), "success")
    page = INVOICE.url(entry.invoice_id) if entry.invoice_id else ENTRY.url(entry_id)
    return redirect(back_to_tasks(page if "stay" in form else url_for("office.reconciliation", shortfalls=1)), 303)
