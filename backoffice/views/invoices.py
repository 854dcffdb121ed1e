"""The list of invoices, and the frame of an invoice's page."""

from typing import Any

from flask import url_for
from markupsafe import Markup
from sqlalchemy import and_, case, exists, select
from sqlalchemy.orm import joinedload, selectinload

from backoffice import display
from backoffice.customer_column import customer_columns
from backoffice.customer_figures import METHODS
from backoffice.filters import Filter, choice_filter, date_filters, id_filter, number_first, view_filter
from backoffice.hold_badges import entry_is_held
from backoffice.invoice_status import days_overdue, invoice_status, money_paid, overdue_in_words
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts
from backoffice.records import RecordPage
from backoffice.totals import summed
from backoffice.views.entries import of_customer_or, overdue
from shared.billing.changes.missing import held_as_missing
from shared.billing.changes.wording import shown
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.billing.linking import invoice_link
from shared.billing.mailing import MAILED
from shared.core.audit import AuditEvent
from shared.core.db import db
from shared.core.i18n import N_, _
from shared.core.money import Money
from shared.core.stored_texts import in_local_notation
from shared.ledger.books import BALANCED, REOPENED
from shared.ledger.entries import Entry, EntryStatus, PartnerType
from shared.ledger.opening import OPENED
from shared.ledger.payments import EntryItem


def _overdue() -> Any:
    return and_(Invoice.status == InvoiceStatus.OPEN, exists().where(Entry.invoice_id == Invoice.id, overdue()))


def _held() -> Any:
    return Invoice.id.in_(select(Entry.invoice_id).where(Entry.status == EntryStatus.OPEN, entry_is_held()))


def _owed_by_us(invoice: Invoice) -> str:
    return _("We owe") if invoice.partner_type is PartnerType.CREDITOR else _("In credit")


def _outstanding(invoice: Invoice) -> Markup | str:
    if not invoice.outstanding:
        return "–"
    size = display.money(abs(invoice.outstanding), invoice.currency)
    return display.two_lines(size, _owed_by_us(invoice) if invoice.outstanding < 0 else None)


_REST = Invoice.outstanding_amount

INVOICES = Listing(
    "invoices",
    N_("Invoices"),
    Invoice,
    [
        Column(N_("Invoice"), lambda invoice: invoice, Invoice.number),
        customer_columns(lambda invoice: invoice.account, Invoice.account)[0],
        Column(N_("Date"), lambda invoice: invoice.date, Invoice.date, wide_only=True),
        Column(
            N_("Due"),
            lambda i: display.two_lines(i.due_date, overdue_in_words(days_overdue(i))),
            Invoice.due_date,
            plain=lambda invoice: invoice.due_date,
        ),
        Column(N_("Status"), invoice_status, Invoice.status),
        Column(N_("Amount"), lambda invoice: Money(invoice.amount, invoice.currency), Invoice.amount, figure=True),
        Column(N_("Outstanding"), _outstanding, _REST, figure=True, plain=lambda i: Money(i.outstanding, i.currency)),
        Column(N_("Days overdue"), days_overdue, download_only=True),
        Column(N_("Customer number"), lambda invoice: invoice.account.number, download_only=True),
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
        id_filter("account", N_("Customer"), Invoice.account_id),
        Filter("currency", N_("Currency"), lambda code: Invoice.currency == code, "hidden"),
    ],
    views=[
        (N_("All"), {}),
        (N_("Open"), {"status": InvoiceStatus.OPEN.value}),
        (N_("Overdue"), {"view": "overdue"}),
        (N_("Held"), {"view": "held"}),
        (N_("Paid"), {"status": InvoiceStatus.PAID.value}),
    ],
    search=number_first(Invoice.number, of_customer_or(Invoice.account_id, Invoice.number)),
    options=[joinedload(Invoice.account), selectinload(Invoice.entries), selectinload(Invoice.reductions)],
    sorted_by="-2",
    totals=summed(
        Invoice.currency,
        (N_("Amount"), Invoice.amount),
        (N_("Outstanding on invoices"), case((_REST > 0, _REST), else_=0)),
        (N_("We owe"), case((_REST < 0, -_REST), else_=0)),
    ),
)
add_to_menu(Section.INVOICES, N_("Invoices"), INVOICES.endpoint, 0)


def _facts(invoice: Invoice) -> Facts:
    methods = {entry.payment_method for entry in invoice.entries if entry.unpaid} or {invoice.payment_method}
    return [
        (_("Way to pay"), ", ".join(sorted(_(METHODS[method]) for method in methods)) if invoice.amount > 0 else None),
        (_("Payment reference"), invoice.reference),
        (_("E-mail"), invoice.email or invoice.account.email),
        (_("Last mail"), invoice.mailed_at),
        (_("Cash discount"), invoice.discount_terms and shown("discount_terms", invoice.discount_terms, "")),
        (
            _("Tax rates"),
            invoice.tax_lines and in_local_notation(shown("tax_lines", invoice.tax_lines, invoice.currency)),
        ),
        (_("Document"), invoice.document_url and display.link(_("Open the document"), invoice.document_url)),
        (
            _("PDF"),
            invoice.document_file_id
            and display.link(_("Download"), url_for("office.invoice_pdf", record_id=invoice.id)),
        ),
        (_("Corrects"), invoice.credited_invoice),
        (_("Business entity"), invoice.entity),
        (_("Debtor number"), invoice.debtor_number),
        (_("Entry assignment key"), invoice.entry_assignment_key),
        (_("Payment assignment key"), invoice.payment_assignment_key),
        *(invoice.custom_fields or {}).items(),
    ]


def _figures(invoice: Invoice) -> Facts:
    if invoice.status is not InvoiceStatus.DRAFT:
        label = _owed_by_us(invoice) if invoice.outstanding < 0 else _("Outstanding")
        yield label, Money(abs(invoice.outstanding), invoice.currency)
    yield _("Amount"), Money(invoice.amount, invoice.currency)
    if paid := money_paid(invoice):
        yield _("Paid"), Money(abs(paid), invoice.currency)
    unpaid = [entry.due_date for entry in invoice.installments if entry.unpaid and entry.due_date]
    if invoice.status in (InvoiceStatus.DRAFT, InvoiceStatus.OPEN):
        yield _("Next installment") if unpaid else _("Due"), min(unpaid, default=invoice.due_date)
    if days := days_overdue(invoice):
        yield _("Overdue for"), display.days_overdue(days)


def _entry_events(invoice: Invoice) -> list[tuple[str | None, AuditEvent]]:
    """Return the audit events of an invoice's entries, which is where changes to its money are recorded."""
    names = {entry.id: part_name(entry) if invoice.installments else None for entry in invoice.entries}
    events = select(AuditEvent).filter_by(record_type=Entry.__tablename__).where(AuditEvent.record_id.in_(names))
    # The invoice has events of its own for being paid and reopened.
    events = events.where(AuditEvent.action.not_in((OPENED.name, BALANCED.name, REOPENED.name)))
    return [(names[event.record_id], event) for event in db.session.scalars(events)]


def part_name(entry: Entry) -> str:
    """What an installment is called within its invoice."""
    return entry.title.rpartition(" · ")[2]


INVOICE = RecordPage(
    INVOICES,
    N_("Invoice"),
    lambda invoice: invoice.number,
    _facts,
    status=invoice_status,
    subtitle=lambda invoice: (invoice.account, invoice.date, invoice.title),
    figures=_figures,
    part_events=_entry_events,
    untold=[MAILED.name],
    shown_actions=5,
    options=[
        joinedload(Invoice.account),
        joinedload(Invoice.entity),
        selectinload(Invoice.entries).selectinload(Entry.items).joinedload(EntryItem.payment),
    ],
)


@INVOICE.action(
    "link", N_("Get link"), when=lambda invoice: invoice.status is InvoiceStatus.OPEN and not invoice.link_id
)
def get_link(invoice: Invoice) -> None:
    invoice_link(invoice.id)
