"""Promises to pay: their list, and recording one for an invoice or a customer."""

from datetime import timedelta

from markupsafe import Markup
from sqlalchemy import or_, select
from sqlalchemy.orm import joinedload
from wtforms import DateField, StringField
from wtforms.validators import InputRequired, Length

from backoffice import display
from backoffice.customer_column import customer_columns
from backoffice.filters import choice_filter, containing, date_filters
from backoffice.forms import Form
from backoffice.invoice_links import invoice_link
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column
from backoffice.remedies import Remedy, WriteToCustomer, offer
from backoffice.totals import summed
from backoffice.views.accounts import ACCOUNT
from backoffice.views.entries import of_accounts_like
from backoffice.views.invoices import INVOICE
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.core.db import db
from shared.core.i18n import N_, _, lazy
from shared.dunning.promises import BROKEN, Promise, PromiseStatus, record_promise, withdraw_promises
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry, EntryStatus

_TONES = {PromiseStatus.KEPT: "good", PromiseStatus.BROKEN: "bad", PromiseStatus.OPEN: "busy"}
_WHAT_IT_DOES = N_(
    "No reminder is sent for it until that day has passed. If it is unpaid then, you get a task. A direct debit or "
    "a saved card is still collected."
)


def _by(promise: Promise) -> Markup:
    return display.two_lines(_("Customer") if promise.by_customer else display.actor(promise.created_by), promise.note)


PROMISES = Listing(
    "promises",
    N_("Promises to pay"),
    Promise,
    [
        *customer_columns(lambda promise: promise.entry.account, Entry.account),
        Column(N_("Invoice"), lambda promise: invoice_link(promise.entry), plain=lambda promise: promise.entry.label),
        Column(N_("Promised for"), lambda promise: promise.day, Promise.day),
        Column(N_("Recorded by"), _by, wide_only=True),
        Column(N_("Status"), lambda promise: display.badge(promise.status, _TONES.get(promise.status)), Promise.status),
        Column(N_("Amount"), lambda promise: promise.entry.money(promise.amount), Promise.amount, figure=True),
    ],
    empty=N_("When a customer names a day on which they will pay, that shows here."),
    filters=[choice_filter("status", N_("Status"), Promise.status, PromiseStatus), *date_filters(Promise.day)],
    search=lambda text: or_(of_accounts_like(Entry.account_id, text), containing(Entry.statement_no)(text)),
    options=[joinedload(Promise.entry).joinedload(Entry.account)],
    totals=summed(Entry.currency, (N_("Amount"), Promise.amount)),
    joined=lambda query: query.join(Promise.entry),
)
add_to_menu(Section.REMINDERS, N_("Promises to pay"), PROMISES.endpoint, 35)


@PROMISES.bulk("withdraw", N_("Withdraw"), outcome=N_("Promises withdrawn: %(count)s."))
def withdraw_many(ids: list[int]) -> int:
    standing = select(Promise.entry_id).where(Promise.id.in_(ids), Promise.status == PromiseStatus.OPEN)
    return withdraw_promises(db.session.scalars(standing).all())


class PromiseForm(Form):
    day = DateField(lazy("Promised for"), [InputRequired()], default=lambda: display.today() + timedelta(7))
    note = StringField(lazy("Note"), [Length(max=1000)])

    def record(self, entry_ids: list[int]) -> None:
        record_promise(entry_ids, self.day.data, note=(self.note.data or "").strip())


@INVOICE.action(
    "promise",
    N_("Record a promise to pay"),
    form=lambda invoice: PromiseForm(),
    when=lambda invoice: invoice.status is InvoiceStatus.OPEN and invoice.outstanding > 0,
    intro=lambda invoice: _(_WHAT_IT_DOES),
    order=60,
)
def promise_invoice(invoice: Invoice, form: PromiseForm) -> None:
    """Installments that fall due after the promised day are not part of the promise."""
    unpaid = [entry for entry in invoice.entries if entry.unpaid]
    due = [entry for entry in unpaid if entry.due_date is None or entry.due_date <= form.day.data]
    form.record([entry.id for entry in due or unpaid])


@ACCOUNT.action(
    "promise",
    N_("Record a promise to pay"),
    form=lambda account: PromiseForm(),
    intro=lambda account: f"{_('The promise covers all that is due today.')} {_(_WHAT_IT_DOES)}",
    order=60,
)
def promise_all(account: Account, form: PromiseForm) -> None:
    due = select(Entry.id).filter_by(account_id=account.id, status=EntryStatus.OPEN)
    form.record(list(db.session.scalars(due.where(Entry.due_date <= display.today()))))


offer(BROKEN, WriteToCustomer(), Remedy(N_("Record a promise to pay"), "office.accounts_promise"))
