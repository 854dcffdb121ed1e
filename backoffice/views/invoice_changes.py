"""Editing an invoice, and deciding on those that are held because of what the billing system sent."""

from typing import Any

from flask import flash, redirect, render_template, request
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import select
from sqlalchemy.orm import joinedload
from wtforms import DateField, EmailField, HiddenField, StringField
from wtforms.validators import InputRequired, Length

from backoffice import display
from backoffice.blueprint import may, office, requires
from backoffice.bulk import each
from backoffice.choice_fields import FreeingForm, MethodForm
from backoffice.filters import containing
from backoffice.forms import AmountField, Form
from backoffice.listing import PAGE_SIZE, Listing
from backoffice.panels import Column, facts_panel
from backoffice.records import RecordPage
from backoffice.views.invoices import INVOICE, INVOICES
from backoffice.views.payments import PAYMENT
from shared.access.users import Role
from shared.billing.changes import missing
from shared.billing.changes.applying import apply_pending
from shared.billing.changes.differences import Difference
from shared.billing.changes.editing import edit_invoice
from shared.billing.changes.pending import decline_pending, waiting_change
from shared.billing.changes.wording import LABELS, shown
from shared.billing.corrections import decide_correction, replaced_by, waits_as_correction
from shared.billing.finalising import cancel_invoices
from shared.billing.import_history import InvoiceImport
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.billing.possible_duplicates import answer_same_money
from shared.core.addresses import checked_email
from shared.core.db import db, get
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _, lazy
from shared.core.money import Money
from shared.core.stored_texts import in_local_notation
from shared.core.tasks import open_tasks
from shared.ledger.holds import HoldReason
from shared.ledger.payments import Payment, SameMoney

_ADDRESS = ("street", "postal_code", "city", "country")


class EditForm(FreeingForm, MethodForm):
    field_order = (
        "amount",
        "due_date",
        "payment_method",
        "reference",
        "title",
        "email",
        "customer_email",
        *_ADDRESS,
        "freed",
    )
    seen = HiddenField()
    amount = AmountField(lazy("Amount"), [InputRequired()], description=lazy("The total, with what has been paid."))
    due_date = DateField(lazy("Due date"), [InputRequired()])
    reference = StringField(lazy("Payment reference"), [Length(max=255)])
    title = StringField(lazy("Title"), [Length(max=1000)])
    email = EmailField(lazy("E-mail for this invoice only"), description=lazy("Leave it empty to use the customer's."))
    customer_email = EmailField(lazy("Customer's e-mail"), description=lazy("This and the address change the account."))
    street = StringField(lazy("Street"))
    postal_code = StringField(lazy("Postal code"))
    city = StringField(lazy("City"))
    country = StringField(lazy("Country"), description=lazy("A code such as DE."))
    reason = StringField(lazy("Reason"), [Length(max=1000)])


def _own_address(invoice: Invoice) -> str | None:
    return None if invoice.email == invoice.account.email else invoice.email


def _version(invoice: Invoice) -> str:
    return f"{invoice.amount} {invoice.due_date} {invoice.payment_method}"


def _edit_form(invoice: Invoice) -> Form:
    values = {name: getattr(invoice, name) for name in ("due_date", "payment_method", "reference", "title")}
    values |= {name: getattr(invoice.account, name) for name in _ADDRESS}
    form = EditForm(**values, email=_own_address(invoice), customer_email=invoice.account.email, seen=_version(invoice))
    form.amount.suggest(invoice.amount, invoice.currency)
    if not any(entry.assigned_amount or entry.expected_amount for entry in invoice.entries):
        del form.freed
    return form


@INVOICE.action(
    "edit",
    N_("Edit"),
    form=_edit_form,
    when=lambda invoice: invoice.status is not InvoiceStatus.CANCELED,
    intro=lambda invoice: _(
        "Change it in your billing system too. A list that still has the old values undoes nothing."
    ),
    order=40,
)
def edit(invoice: Invoice, form: EditForm) -> str:
    if form.seen.raw_data and form.seen.data != _version(invoice):
        raise Conflict(_("This is no longer possible. The record has changed meanwhile."))

    def text(name: str) -> str | None:
        return (form[name].data or "").strip() or None

    if not 1900 <= form.due_date.data.year < 2200:
        raise Refusal(_("Check the year of the due date."))
    statement: dict[str, Any] = {name: text(name) for name in ("reference", "title")}
    statement |= {"amount": form.amount.minor(invoice.currency) or 0, "due_date": form.due_date.data}
    statement["payment_method"] = form.payment_method.data
    if (own := text("email")) != _own_address(invoice):
        statement["email"] = own and checked_email(own)
    customer = {name: text(name) for name in _ADDRESS} | {"email": text("customer_email")}
    edit_invoice(invoice.id, statement, customer, text("reason"), form.data.get("freed"))
    return _("Saved.")


def old_and_new(difference: Difference, currency: str) -> tuple[str, Any, Any]:
    name, old, new = difference
    values = [shown(name, value, currency) for value in (old, new)]
    if name in ("installments", "tax_lines"):
        values = [in_local_notation(text) for text in values]
    return _(LABELS[name]), values[0], values[1]


@INVOICE.panel(1)
def _pending_change(invoice: Invoice) -> Markup:
    if not invoice.pending_change:
        return Markup()
    found = waiting_change(invoice)
    rows = [old_and_new(difference, invoice.currency) for difference in found.differences]
    outstanding = None if found.obstacle else Money(found.outstanding, invoice.currency)
    context = {"invoice": invoice, "rows": rows, "outstanding": outstanding, "under_way": found.under_way}
    return Markup(render_template("office/invoice_change.html", **context))


@INVOICE.action("apply-change", N_("Apply the change"), when=lambda invoice: invoice.pending_change, primary=True)
def apply_change(invoice: Invoice) -> str:
    apply_pending(invoice.id)
    return _("The change is applied.")


@INVOICE.action("keep", N_("Keep it as it is"), when=lambda invoice: invoice.pending_change, order=5)
def keep(invoice: Invoice) -> None:
    decline_pending([invoice.id])


@INVOICES.bulk("apply-changes", N_("Apply the waiting changes"), outcome=N_("Changes applied: %(count)s."))
def apply_many(ids: list[int]) -> int:
    return each(ids, Invoice, Invoice.pending_change.is_not(None), do=lambda invoice: apply_pending(invoice.id))


class PaidElsewhereForm(Form):
    warning = N_("What is unpaid counts as paid, and is no longer collected. A bank item can confirm it later.")


@INVOICE.action(
    "paid-elsewhere",
    N_("Paid elsewhere"),
    form=lambda invoice: PaidElsewhereForm(),
    when=lambda invoice: invoice.status is InvoiceStatus.OPEN,
    order=60,
)
def paid_elsewhere(invoice: Invoice, _form: Form) -> None:
    missing.mark_paid_elsewhere([invoice.id])


@INVOICES.bulk("paid-elsewhere", N_("Paid elsewhere"), form=PaidElsewhereForm, outcome=N_("Marked as paid: %(count)s."))
def many_paid_elsewhere(ids: list[int], _form: Form) -> int:
    return missing.mark_paid_elsewhere(ids)


@INVOICE.action(
    "replaces",
    N_("It replaces the earlier invoice"),
    form=lambda invoice: Form(),
    when=lambda invoice: waits_as_correction(invoice) and replaced_by(invoice),
    intro=lambda invoice: _(
        "%(number)s is canceled, and what was paid on it settles this correction.",
        number=getattr(replaced_by(invoice), "number", ""),
    ),
    order=1,
)
def replaces(invoice: Invoice, _form: Form) -> None:
    decide_correction(invoice.id, replaces=True)


@INVOICE.action("adds", N_("It is owed in addition"), when=waits_as_correction, order=2)
def adds(invoice: Invoice) -> None:
    decide_correction(invoice.id, replaces=False)


@INVOICE.panel(12)
def _mandate(invoice: Invoice) -> Markup:
    named = invoice.proposed_mandate or {}
    facts = [(_("Mandate reference"), named.get("reference")), (_("IBAN"), display.iban(named.get("iban")))]
    note = _("The invoice names this mandate. Nothing is collected on it until you add it to the account.")
    return facts_panel(_("Proposed mandate"), [*facts, (_("Next step"), note)]) if named else Markup()


IMPORTS = Listing(
    "invoice-imports",
    N_("Imported files"),
    InvoiceImport,
    [
        Column(N_("File"), lambda record: record, InvoiceImport.name),
        Column(N_("Business entity"), lambda record: record.entity),
        Column(N_("Imported"), lambda record: record.created_at, InvoiceImport.id),
    ],
    empty=N_("Each file of invoices that you import shows here."),
    search=containing(InvoiceImport.name),
    options=[joinedload(InvoiceImport.entity)],
    parent=INVOICES,
)
IMPORT = RecordPage(
    IMPORTS,
    N_("Imported file"),
    lambda record: record.name or f"#{record.id}",
    lambda record: [(_("Business entity"), record.entity), (_("Imported"), record.created_at)],
)


def _asks(record: InvoiceImport) -> bool:
    return any(task.kind == missing.MISSING.name for task in open_tasks(record))


@IMPORT.panel(10)
def _missing_invoices(record: InvoiceImport) -> Markup:
    if not _asks(record):
        return Markup()
    query = select(Invoice).where(Invoice.entity_id == record.entity_id, missing.held_as_missing())
    query = query.options(*INVOICES.options).order_by(Invoice.id).limit(PAGE_SIZE + 1)
    rows = db.session.scalars(query).all()
    more = INVOICES.url(view="missing") if len(rows) > PAGE_SIZE else None
    context = {"record": record, "rows": rows[:PAGE_SIZE], "more": more, "may_decide": may(Role.CLERK)}
    return Markup(render_template("office/missing_invoices.html", **context))


@office.post("/invoice-imports/<int:record_id>/missing")
@requires(Role.CLERK)
def decide_missing(record_id: int) -> ResponseReturnValue:
    """Decide on the missing invoices that the user ticked. Those that were decided meanwhile are skipped."""
    record, ticked = get(InvoiceImport, record_id), request.form.getlist("invoice", type=int)[:PAGE_SIZE]
    waiting = select(Invoice.id).where(
        Invoice.id.in_(key for key in ticked if 0 < key < 2**63), missing.held_as_missing()
    )
    if not (ids := db.session.scalars(waiting).all()):
        flash(_("Choose at least one invoice."), "error")
    elif request.form.get("answer") == "cancel":
        cancel_invoices(ids, HoldReason.MISSING.text)
        flash(_("Invoices canceled: %(count)s.", count=len(ids)), "success")
    elif request.form.get("answer") == "paid":
        flash(_("Marked as paid: %(count)s.", count=missing.mark_paid_elsewhere(ids)), "success")
    return redirect(IMPORT.url(record.id), 303)


def _is_asked_about(payment: Payment) -> bool:
    return payment.same_money is SameMoney.LEFT_OVER


@PAYMENT.action("same-money", N_("It is the same money"), when=_is_asked_about, primary=True)
def same_money(payment: Payment) -> None:
    answer_same_money(payment.id, same=True)


@PAYMENT.action("other-money", N_("It is other money"), when=_is_asked_about, order=1)
def other_money(payment: Payment) -> None:
    answer_same_money(payment.id, same=False)
