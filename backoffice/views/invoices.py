"""Invoices."""

from typing import Any

from flask import url_for
from markupsafe import Markup
from sqlalchemy import and_, exists, select
from sqlalchemy.orm import joinedload, selectinload

from backoffice import display
from backoffice.filters import choice_filter, date_filters, id_filter, number_first, view_filter
from backoffice.hold_badges import entries_badge, entry_is_held
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts
from backoffice.records import RecordPage
from backoffice.views.accounts import ACCOUNT
from backoffice.views.entries import ENTRIES, of_customer_or, overdue
from shared.billing.changes.missing import held_as_missing
from shared.billing.changes.wording import shown
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.billing.linking import invoice_link
from shared.collection.links import link_url
from shared.core.audit import AuditEvent
from shared.core.db import db
from shared.core.i18n import N_, _
from shared.core.money import Money
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.opening import OPENED


def _overdue() -> Any:
    return and_(Invoice.status == InvoiceStatus.OPEN, exists().where(Entry.invoice_id == Invoice.id, overdue()))


def _held() -> Any:
    return Invoice.id.in_(select(Entry.invoice_id).where(Entry.status == EntryStatus.OPEN, entry_is_held()))


def _status(invoice: Invoice) -> Markup:
    badge, today = display.badge(invoice.status), display.today()
    owed = (entry for entry in invoice.entries if entry.status is EntryStatus.OPEN and entry.open_amount > 0)
    is_late = invoice.status is InvoiceStatus.OPEN and any(e.due_date and e.due_date < today for e in owed)
    late = display.badge(N_("Overdue")) if is_late else None
    return Markup(" ").join(filter(None, (badge, late, entries_badge(invoice.entries))))


INVOICES = Listing(
    "invoices",
    N_("Invoices"),
    Invoice,
    [
        Column(N_("Invoice"), lambda invoice: invoice, Invoice.number),
        Column(N_("Account"), lambda invoice: invoice.account),
        Column(N_("Date"), lambda invoice: invoice.date, Invoice.date),
        Column(N_("Due"), lambda invoice: invoice.due_date, Invoice.due_date),
        Column(N_("Status"), _status, Invoice.status),
        Column(N_("Amount"), lambda invoice: Money(invoice.amount, invoice.currency), Invoice.amount, figure=True),
        Column(N_("Outstanding"), lambda i: Money(i.outstanding, i.currency) if i.entries else None, figure=True),
    ],
    empty=N_("Import your open invoices from a spreadsheet, and each gets a payment link."),
    filters=[
        choice_filter("status", N_("Status"), Invoice.status, InvoiceStatus),
        view_filter(
            {
                "overdue": (N_("Overdue"), _overdue),
                "held": (N_("Held"), _held),
                "changed": (N_("Changed in the billing system"), lambda: Invoice.pending_change.is_not(None)),
                "missing": (N_("Missing from the list"), held_as_missing),
            }
        ),
        *date_filters(Invoice.date),
        id_filter("account", N_("Account"), Invoice.account_id),
    ],
    search=number_first(Invoice.number, of_customer_or(Invoice.account_id, Invoice.number)),
    options=[joinedload(Invoice.account), selectinload(Invoice.entries)],
)
add_to_menu(Section.INVOICES, N_("Invoices"), INVOICES.endpoint, 0)


def _facts(invoice: Invoice) -> Facts:
    return [
        (_("Account"), invoice.account),
        (_("Title"), invoice.title),
        (_("Business entity"), invoice.entity),
        (_("Date"), invoice.date),
        (_("Due date"), invoice.due_date),
        (_("Paid before import"), Money(invoice.paid_amount, invoice.currency) if invoice.paid_amount else None),
        (_("Payment method"), invoice.payment_method),
        (_("Payment reference"), invoice.reference),
        (_("E-mail"), invoice.email or invoice.account.email),
        (_("Debtor number"), invoice.debtor_number),
        (_("Tax rates"), invoice.tax_lines and shown("tax_lines", invoice.tax_lines, invoice.currency)),
        (_("Cash discount"), invoice.discount_terms and shown("discount_terms", invoice.discount_terms, "")),
        (_("Document"), invoice.document_url and display.link(_("Open the document"), invoice.document_url)),
        (
            _("PDF"),
            invoice.document_file_id
            and display.link(_("Download"), url_for("office.invoice_pdf", record_id=invoice.id)),
        ),
        (_("Corrects"), invoice.credited_invoice),
        (_("Last mail"), invoice.mailed_at),
        (_("Entry assignment key"), invoice.entry_assignment_key),
        (_("Payment assignment key"), invoice.payment_assignment_key),
        *(invoice.custom_fields or {}).items(),
    ]


def _entry_events(invoice: Invoice) -> list[tuple[str | None, AuditEvent]]:
    """Return the audit events of an invoice's entries, which is where changes to its money are recorded."""
    names = {entry.id: entry.title if len(invoice.entries) > 1 else None for entry in invoice.entries}
    events = select(AuditEvent).filter_by(record_type=Entry.__tablename__).where(AuditEvent.record_id.in_(names))
    return [(names[e.record_id], e) for e in db.session.scalars(events.where(AuditEvent.action != OPENED.name))]


INVOICE = RecordPage(
    INVOICES,
    N_("Invoice"),
    lambda invoice: invoice.number,
    _facts,
    status=_status,
    part_events=_entry_events,
    figures=lambda invoice: [
        (_("Amount"), Money(invoice.amount, invoice.currency)),
        *([(_("Outstanding"), Money(invoice.outstanding, invoice.currency))] if invoice.entries else []),
    ],
)


@INVOICE.panel(10)
def _link(invoice: Invoice) -> Markup:
    section = Markup('<section class="card"><h2>{}</h2><p>{}</p></section>')
    if invoice.link_id:
        url = link_url(invoice.link_id, invoice.entity)
        return section.format(
            _("Payment link"), display.copyable(url) + " " + display.link(_("Open the payment page"), url)
        )
    return section.format(_("Payment link"), _(invoice.link_problem)) if invoice.link_problem else Markup()


@INVOICE.action(
    "link", N_("Get link"), when=lambda invoice: invoice.status is InvoiceStatus.OPEN and not invoice.link_id
)
def get_link(invoice: Invoice) -> None:
    invoice_link(invoice.id)


@INVOICE.panel(20)
def _entries(invoice: Invoice) -> Markup:
    return ENTRIES.panel(_("Entries"), Entry.invoice_id == invoice.id, without=["Account"])


@ACCOUNT.panel(10)
def _invoices_of_account(account: Account) -> Markup:
    return INVOICES.panel(_("Invoices"), Invoice.account_id == account.id, without=["Account"], account=account.id)
