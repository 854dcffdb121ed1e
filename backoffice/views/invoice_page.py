"""What an invoice's page shows: what happens next, the installments, and how the outstanding amount comes about."""

from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

from flask import render_template
from markupsafe import Markup
from sqlalchemy import select

from backoffice import display
from backoffice.invoice_status import money_paid, reduced_by
from backoffice.next_steps import steps_of_invoice
from backoffice.panels import Column, table_panel
from backoffice.records import NextStep, Place
from backoffice.views.entries import ENTRIES, entry_status
from backoffice.views.invoices import INVOICE, INVOICES, part_name
from backoffice.views.payments import payment_status
from shared.billing.changes.amounts import by_due_date
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.collection.disputes import OPEN, Dispute
from shared.collection.links import link_url
from shared.core.db import db
from shared.core.i18n import N_, _
from shared.core.money import Money, format_money
from shared.ledger.accounts import PaymentMethod
from shared.ledger.entries import Entry, Reduction, ReductionKind
from shared.ledger.payments import MOVED, EntryItem
from shared.providers.gateway import DisputeStatus

_REDUCTIONS = {
    ReductionKind.WRITE_OFF: (N_("Written off"), N_("%(amount)s was written off.")),
    ReductionKind.DISCOUNT: (N_("Discount"), N_("%(amount)s was granted as a cash discount.")),
    ReductionKind.CREDIT: (N_("Credit granted"), N_("%(amount)s was credited.")),
    ReductionKind.NETTING: (N_("Set off"), N_("%(amount)s was set off.")),
}


@INVOICE.next_step(10)
def _next(invoice: Invoice) -> NextStep | list[NextStep]:
    if invoice.status is InvoiceStatus.DRAFT:
        return NextStep(_("This is a draft. Nothing is owed or collected until you finalise it."), "wait")
    if invoice.status is InvoiceStatus.CANCELED:
        return NextStep(_("Canceled. Nothing is owed or collected."), "good")
    if invoice.status is InvoiceStatus.OPEN:
        return [*steps_of_invoice(invoice.entries), *_disputes(invoice)]
    if invoice.outstanding:
        text = _("It counts as paid while %(amount)s is on its way. If that payment fails, the invoice is open again.")
        return NextStep(text % {"amount": format_money(abs(invoice.outstanding), invoice.currency)})
    paying = (item.payment for entry in invoice.entries for item in entry.items if item.assigned_amount)
    if refunded := next((payment for payment in paying if payment.uncovered), None):
        text = _("It still counts as paid, although %(amount)s of its payment was refunded.")
        link = display.record(refunded, _("Explain the refund"))
        return NextStep(text % {"amount": format_money(refunded.uncovered, refunded.currency)}, "wait", link)
    if disputed := _disputes(invoice):
        return disputed
    return NextStep(" ".join([*_how_settled(invoice), _("Nothing is left to do.")]), "good")


def _disputes(invoice: Invoice) -> list[NextStep]:
    items = (item for entry in invoice.entries for item in entry.items)
    if not (ids := {item.payment_id for item in items if item.payment.provider_id}):
        return []
    steps = []
    for dispute in db.session.scalars(select(Dispute).where(Dispute.payment_id.in_(ids), Dispute.status.in_(OPEN))):
        if dispute.status is DisputeStatus.NEEDS_RESPONSE and dispute.respond_by:
            day = display.day(dispute.respond_by.astimezone(display.timezone()).date())
            text = _("Its payment is disputed, and the provider needs your response by %(day)s.", day=day)
        else:
            text = _("Its payment is disputed, and the dispute is not decided yet.")
        steps.append(NextStep(text, "wait", display.record(dispute, _("Review the dispute"))))
    return steps


def _how_settled(invoice: Invoice) -> Iterator[str]:
    if not invoice.amount:
        was_changed = invoice.entries or "amount" in (invoice.former_values or {})
        yield _("Its amount was changed to zero.") if was_changed else _("Its amount is zero.")
    if paid := abs(money_paid(invoice)):
        days = [item.payment.date for entry in invoice.entries for item in entry.items if item.assigned_amount]
        amount = format_money(paid, invoice.currency)
        if days:
            yield _("%(amount)s was paid by %(day)s.", amount=amount, day=display.day(max(days)))
        else:
            yield _("%(amount)s was paid before the invoice came to Tallyport.", amount=amount)
    for kind, size in reduced_by(invoice).items() if invoice.amount else ():
        yield _(_REDUCTIONS[kind][1], amount=format_money(size, invoice.currency))


@INVOICE.panel(15)
def _installments(invoice: Invoice) -> Markup:
    if invoice.planned:
        columns = [
            Column(N_("Due"), lambda part: part.due_date),
            Column(N_("Amount"), lambda part: Money(abs(part.amount), invoice.currency), figure=True),
        ]
        return table_panel(_("Installments"), columns, invoice.planned)
    columns = [
        Column(N_("Installment"), lambda entry: display.record(entry, part_name(entry))),
        Column(N_("Due"), lambda entry: entry.due_date),
        Column(N_("Status"), entry_status),
        Column(N_("Amount"), lambda entry: entry.money(entry.open_amount), figure=True),
        Column(N_("Outstanding"), lambda entry: entry.money(entry.unpaid) if entry.unpaid else "–", figure=True),
    ]
    return table_panel(_("Installments"), columns, by_due_date(invoice.installments))


class _Row(NamedTuple):
    day: date
    what: Any
    note: Any
    amount: int | None  # None: it did not change what is owed


def _payment_rows(invoice: Invoice) -> Iterator[_Row]:
    """One row for each payment, however many installments it paid. Attempts that failed are among them."""
    items: dict[tuple[int, bool], list[EntryItem]] = {}
    for item in (item for entry in invoice.entries for item in entry.items):
        items.setdefault((item.payment_id, bool(item.refund_id)), []).append(item)
    for (_payment_id, is_refund), own in items.items():
        payment, assigned = own[0].payment, sum(item.assigned_amount for item in own)
        what = display.record(payment, _("Refund") if is_refund else _("Payment"))
        notes: list[str] = [] if is_refund else [_(payment.channel)]
        if payment.status not in MOVED or (payment.kept != payment.size and not is_refund):
            notes += [payment_status(payment), _(payment.message) if payment.message else ""]
        elif not assigned and not is_refund:
            notes.append(_("No longer counts for this invoice"))
        note = Markup(" · ").join(filter(None, notes))
        yield _Row(payment.date, what, note, -assigned or None)


def _reduction_row(reduction: Reduction, entry: Entry) -> _Row:
    is_back = reduction.amount * entry.initial_amount > 0
    what = _("Reduction taken back") if is_back else _(_REDUCTIONS[reduction.kind][0])
    day = reduction.created_at.astimezone(display.timezone()).date()
    return _Row(day, what, reduction.reason and _(reduction.reason), reduction.amount)


@INVOICE.panel(20)
def _payments_and_reductions(invoice: Invoice) -> Markup | None:
    entries = {entry.id: entry for entry in invoice.entries}
    rows = [_Row(invoice.date, _("Paid earlier"), None, -invoice.paid_amount)] if invoice.paid_amount else []
    rows += _payment_rows(invoice)
    rows += [_reduction_row(r, entries[r.entry_id]) for r in invoice.reductions if r.kind in _REDUCTIONS]
    if not rows or invoice.status is InvoiceStatus.DRAFT:
        return None
    rows = [_Row(invoice.date, _("Invoice"), None, invoice.amount), *sorted(rows, key=lambda row: row.day)]
    if rest := invoice.outstanding - sum(row.amount or 0 for row in rows):
        # This row makes the rows add up to the outstanding amount. For example, the billing system may have lowered the
        # invoice's amount by a credit that already has its own row.
        what = _("Cancellation") if rest * invoice.amount < 0 else _("Already in the changed amount")
        rows.append(_Row(invoice.updated_at.astimezone(display.timezone()).date(), what, None, rest))
    return Markup(render_template("office/invoice_ledger.html", invoice=invoice, rows=rows))


@INVOICE.panel(25)
def _credit_notes(invoice: Invoice) -> Markup:
    return INVOICES.panel(_("Credit notes"), Invoice.credited_invoice_id == invoice.id, without=["Customer", "Due"])


@INVOICE.panel(10, Place.SIDE)
def _link(invoice: Invoice) -> Markup:
    section = Markup('<section class="card payment-link"><h2>{}</h2><p>{}</p></section>')
    if invoice.link_id:
        url = link_url(invoice.link_id, invoice.entity)
        return section.format(
            _("Payment link"), display.copyable(url) + " " + display.link(_("Open the payment page"), url)
        )
    is_online = invoice.payment_method in (None, PaymentMethod.ONLINE)
    if invoice.link_problem and is_online and invoice.status is InvoiceStatus.OPEN and invoice.amount > 0:
        return section.format(_("Payment link"), _(invoice.link_problem))
    return Markup()


@INVOICE.panel(20, Place.FOLDED)
def _entries(invoice: Invoice) -> Markup:
    return ENTRIES.panel(_("Entries"), Entry.invoice_id == invoice.id, without=["Customer"])
