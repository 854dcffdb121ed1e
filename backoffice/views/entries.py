"""Entries: the single amounts behind invoices, and those that have no invoice."""

from collections.abc import Callable
from typing import Any

from flask import render_template
from markupsafe import Markup
from sqlalchemy import and_, case, or_, select
from sqlalchemy.orm import joinedload, selectinload

from backoffice import display
from backoffice.choice_fields import ReasonForm
from backoffice.filters import Filter, choice_filter, containing, date_filters, id_filter, number_first, view_filter
from backoffice.hold_badges import entries_badge, entry_is_held
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.next_steps import steps_of_invoice
from backoffice.panels import Column, Facts
from backoffice.records import RecordPage
from backoffice.totals import summed
from backoffice.views.accounts import named_like
from shared.billing.invoices import INSTALLMENT, Invoice
from shared.billing.standings import UNPAID
from shared.collection.links import MAX_ENTRIES, link_url, make_link, revoke_links
from shared.core.db import db
from shared.core.i18n import N_, _
from shared.core.money import Money
from shared.ledger.accounts import CURRENT_ID, Account, PaymentMethod
from shared.ledger.entities import BankAccount
from shared.ledger.entries import Entry, EntryStatus, EntryType, PartnerType
from shared.ledger.instruments import Instrument
from shared.providers.configuration import Provider


def of_accounts_like(column: Any, text: str) -> Any:
    return column.in_(select(Account.id).where(named_like(text)))


def of_customer_or(account_column: Any, *texts: Any) -> Callable[[str], Any]:
    """Return a search function. It finds a customer's whole number or name by index, and other texts inside `texts`."""

    def search(text: str) -> Any:
        named = select(CURRENT_ID).where((Account.number == text) | (Account.name == text))
        if db.session.scalar(named.limit(1)):
            return account_column.in_(named)
        return or_(containing(*texts)(text), of_accounts_like(account_column, text))

    return search


def entry_status(entry: Entry) -> Markup:
    is_paid = entry.status is EntryStatus.BALANCED and entry.assigned_amount
    badges = [display.badge(N_("Paid") if is_paid else entry.status)]
    if entry.status is EntryStatus.OPEN:
        is_late = entry.type is EntryType.DEBIT and entry.due_date and entry.due_date < entry.entity.today
        if entry.expected_amount:
            badges.append(display.badge(N_("Under way"), "wait"))
        if held := entries_badge([entry]):
            badges.append(held)
        elif is_late and not entry.expected_amount:
            badges.append(display.badge(N_("Overdue")))
    return Markup(" ").join(badges)


_IS_OPEN = Entry.status == EntryStatus.OPEN


def overdue() -> Any:
    return and_(_IS_OPEN, Entry.open_amount > 0, Entry.due_date < display.today())


def _owed_by_us(entry: Entry) -> str:
    return _("We owe") if entry.partner_type is PartnerType.CREDITOR else _("In credit")


def _outstanding(entry: Entry) -> Markup | str:
    return display.two_lines(entry.money(entry.unpaid), entry.sign < 0 and _owed_by_us(entry)) if entry.unpaid else "–"


ENTRIES = Listing(
    "entries",
    N_("Entries"),
    Entry,
    [
        Column(N_("Entry"), lambda entry: entry, Entry.statement_no),
        Column(N_("Customer"), lambda entry: entry.account),
        Column(N_("Due"), lambda entry: entry.due_date, Entry.due_date),
        Column(N_("Status"), entry_status, Entry.status),
        Column(N_("Amount"), lambda entry: Money(entry.open_amount, entry.currency), Entry.open_amount, figure=True),
        Column(N_("Outstanding"), _outstanding, figure=True, plain=lambda e: Money(e.sign * e.unpaid, e.currency)),
    ],
    empty=N_("An entry is an amount that is owed. Import invoices to make the first ones."),
    filters=[
        choice_filter("status", N_("Status"), Entry.status, EntryStatus),
        choice_filter("type", N_("Type"), Entry.type, EntryType),
        choice_filter("method", N_("Way to pay"), Entry.payment_method, PaymentMethod),
        view_filter(
            {
                "overdue": (N_("Overdue"), overdue),
                "under-way": (N_("Under way"), lambda: and_(_IS_OPEN, Entry.expected_amount != 0)),
                "held": (N_("Held"), lambda: and_(_IS_OPEN, entry_is_held())),
                "excluded": (N_("Excluded"), lambda: and_(_IS_OPEN, Entry.exclusion_reason.is_not(None))),
            }
        ),
        *date_filters(Entry.due_date, N_("Due from"), N_("Due until")),
        id_filter("account", N_("Customer"), Entry.account_id),
        Filter("currency", N_("Currency"), lambda code: Entry.currency == code, "hidden"),
    ],
    search=number_first(Entry.statement_no, of_customer_or(Entry.account_id, Entry.statement_no, Entry.title)),
    options=[joinedload(Entry.account), selectinload(Entry.entity)],
    totals=summed(
        Entry.currency,
        (N_("Outstanding"), case((UNPAID > 0, UNPAID), else_=0)),
        (N_("Of that under way"), case((UNPAID > 0, Entry.expected_amount), else_=0)),
        (N_("We owe"), case((UNPAID < 0, -UNPAID), else_=0)),
    ),
)
add_to_menu(Section.INVOICES, N_("Entries"), ENTRIES.endpoint, 80, minor=True)


def _facts(entry: Entry) -> Facts:
    period = (
        entry.service_start
        and entry.service_end
        and f"{display.day(entry.service_start)} – {display.day(entry.service_end)}"
    )
    return [
        (_("Title"), entry.title),
        (_("Type"), entry.type),
        (_("Description"), entry.statement_description),
        (_("Document"), entry.document_url and display.link(_("Open the document"), entry.document_url)),
        (_("Partner number"), entry.partner_number),
        (_("Partner type"), entry.partner_type),
        (_("Initial amount"), Money(entry.initial_amount, entry.currency)),
        (_("Business entity"), entry.entity),
        (_("Date"), entry.statement_date),
        (_("Due date"), entry.due_date),
        (_("Paid on"), entry.payment_date),
        (_("Service period"), period),
        (_("Payment reference"), entry.payment_reference),
        (_("Way to pay"), entry.payment_method),
        (_("Provider"), display.record_by_id(Provider, entry.provider_id)),
        (_("Mandate or card"), display.record_by_id(Instrument, entry.instrument_id)),
        (_("Bank account"), display.record_by_id(BankAccount, entry.bank_account_id)),
        (_("Contact"), entry.contact),
        (_("Credit approval"), entry.credit_approval),
        (_("Excluded"), entry.exclusion_reason and _(entry.exclusion_reason)),
        (_("Entry assignment key"), entry.assignment_key),
        (_("Payment assignment key"), entry.payment_assignment_key),
        (_("Payment link"), entry.link_id and display.copyable(link_url(entry.link_id, entry.entity))),
        *(entry.custom_fields or {}).items(),
    ]


def _name(entry: Entry) -> str:
    """Return an entry's name. Installments share their invoice's number, so the end of their title is added."""
    _whole, dot, part = entry.title.rpartition(" · ")
    return f"{entry.label} · {part}" if dot and entry.statement_type == INSTALLMENT else entry.label


def _figures(entry: Entry) -> Facts:
    yield _owed_by_us(entry) if entry.sign < 0 and entry.unpaid else _("Outstanding"), entry.money(entry.unpaid)
    yield _("Amount"), Money(entry.open_amount, entry.currency)
    for label, amount in ((_("Paid"), entry.assigned_amount), (_("Under way"), entry.expected_amount)):
        if amount:
            yield label, entry.money(amount)


def _belongs_to(entry: Entry) -> list[Any]:
    invoice = db.session.get(Invoice, entry.invoice_id) if entry.invoice_id else None
    return [entry.account, invoice and display.record(invoice, _("Part of invoice %(number)s", number=invoice.number))]


ENTRY = RecordPage(ENTRIES, N_("Entry"), _name, _facts, status=entry_status, figures=_figures, subtitle=_belongs_to)
ENTRY.next_step(10)(lambda entry: steps_of_invoice([entry]))


@ENTRIES.together("link", N_("Get one link"), most=MAX_ENTRIES)
def one_link(ids: list[int]) -> tuple[str, int]:
    entries = db.session.scalars(select(Entry).where(Entry.id.in_(ids)).order_by(Entry.id)).all()
    return render_template("office/link.html", url=make_link(entries), rows=entries, columns=ENTRIES.columns), 200


@ENTRY.action(
    "link", N_("Get link"), when=lambda entry: entry.status is EntryStatus.OPEN and entry.type is EntryType.DEBIT
)
def entry_link(entry: Entry) -> tuple[str, int]:
    return one_link([entry.id])


@ENTRIES.bulk(
    "revoke-links", N_("Revoke links"), form=ReasonForm, outcome=N_("Entries whose links no longer work: %(count)s.")
)
def revoke(ids: list[int], form: ReasonForm) -> None:
    revoke_links(ids, form.reason.data)
