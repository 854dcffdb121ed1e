"""Actions on an invoice: its status, its mail and its document."""

from collections.abc import Callable
from datetime import date
from io import BytesIO

from flask import abort, send_file
from flask.typing import ResponseReturnValue
from flask_wtf.file import FileField, FileRequired
from wtforms import BooleanField, EmailField, TextAreaField
from wtforms.validators import InputRequired

from backoffice.blueprint import office, requires
from backoffice.choice_fields import CancelingManyForm, FreeingForm, ReasonForm
from backoffice.forms import Form
from backoffice.views.account_statement import mail_queued
from backoffice.views.entry_actions import stalled
from backoffice.views.invoices import INVOICE, INVOICES
from shared.access.users import Role
from shared.billing.documents import attach_pdf, pdf_of
from shared.billing.finalising import cancel_invoices, change_plan, finalise_invoices
from shared.billing.invoice_operations import send_invoice
from shared.billing.invoices import Installment, Invoice, InvoiceStatus
from shared.billing.linking import refresh_links
from shared.billing.mailing import mail_invoices
from shared.collection.run.running import collect_again
from shared.core.db import get
from shared.core.errors import Refusal
from shared.core.i18n import N_, _, lazy
from shared.core.money import Money, decimal_text, format_money, to_minor
from shared.tables.values import Ambiguous, as_amount, as_date


def _is(*statuses: InvoiceStatus) -> Callable[[Invoice], bool]:
    return lambda invoice: invoice.status in statuses


@INVOICE.action("finalise", N_("Finalise"), when=_is(InvoiceStatus.DRAFT), primary=True)
def finalise(invoice: Invoice) -> None:
    finalise_invoices([invoice.id])


class SendingForm(Form):
    recipient = EmailField(lazy("To"), description=lazy("If you correct it, the customer's address is changed too."))
    only_this_invoice = BooleanField(lazy("Use a corrected address for this invoice only"))


def _sending_form(invoice: Invoice) -> Form:
    has_its_own = invoice.email not in (None, invoice.account.email)
    return SendingForm(recipient=invoice.email or invoice.account.email, only_this_invoice=has_its_own)


@INVOICE.action(
    "mail",
    N_("Send"),
    form=_sending_form,
    when=lambda invoice: invoice.status is InvoiceStatus.OPEN and invoice.amount > 0,
    intro=lambda invoice: _("The mail says what is outstanding today and how to pay it, with the PDF if there is one."),
    order=12,
)
def mail(invoice: Invoice, form: SendingForm | None = None) -> str:
    given = form.data if form else {}
    recipient = (given.get("recipient") or "").strip() or None
    return mail_queued(send_invoice(invoice.id, recipient, only_this_invoice=bool(given.get("only_this_invoice"))))


def _stalled(invoice: Invoice) -> list[int]:
    """The entries that were declined, excluded or partly paid. Holds have a button of their own."""
    return [] if any(entry.hold_reason for entry in invoice.entries if entry.unpaid) else stalled(invoice.entries)


@INVOICE.action(
    "collect-again",
    N_("Release for collection"),
    form=lambda invoice: ReasonForm(),
    when=_stalled,
    intro=lambda invoice: _("The next payment run or SEPA order will take up what is unpaid."),
    order=45,
)
def collect_the_rest(invoice: Invoice, form: ReasonForm) -> None:
    collect_again(_stalled(invoice), form.reason.data)


class PlanForm(Form):
    plan = TextAreaField(
        lazy("Installments"),
        [InputRequired()],
        description=lazy("One on each line: the due date, then the amount, as in 31.01.2027 250,00."),
        render_kw={"rows": 8},
    )

    def installments(self, invoice: Invoice) -> list[Installment]:
        plan = []
        for line in filter(str.strip, self.plan.data.splitlines()):
            day, _space, amount = " ".join(line.split()).partition(" ")
            try:
                size = abs(to_minor(as_amount(amount, None).value, invoice.currency))
                plan.append(Installment(size if invoice.amount > 0 else -size, as_date(day, "dmy")))
            except (Refusal, Ambiguous):
                raise Refusal(_("“%(value)s” is not a date and an amount with its decimals.", value=line)) from None
        return plan


def _to_plan(invoice: Invoice) -> Money:
    rest = invoice.amount - invoice.paid_amount if invoice.status is InvoiceStatus.DRAFT else invoice.outstanding
    return Money(abs(rest), invoice.currency)


def _plan_form(invoice: Invoice) -> Form:
    parts = [(e.due_date or date.min, e.unpaid) for e in invoice.entries if e.unpaid]
    parts = parts or [(part.due_date, abs(part.amount)) for part in invoice.planned]
    return PlanForm(plan="\n".join(f"{day:%d.%m.%Y} {decimal_text(size, invoice.currency)}" for day, size in parts))


@INVOICE.action(
    "plan",
    N_("Change the payment plan"),
    form=_plan_form,
    when=_is(InvoiceStatus.DRAFT, InvoiceStatus.OPEN),
    intro=lambda invoice: _("The installments must add up to %(amount)s.", amount=format_money(*_to_plan(invoice))),
)
def plan(invoice: Invoice, form: PlanForm) -> None:
    change_plan(invoice.id, form.installments(invoice))


class PdfForm(Form):
    file = FileField(lazy("File"), [FileRequired()], description=lazy("The buyer opens it from the payment page."))


@INVOICE.action("attach", N_("Attach the PDF"), form=lambda invoice: PdfForm())
def attach(invoice: Invoice, form: PdfForm) -> None:
    attach_pdf(invoice.id, form.file.data.read())


@office.get("/invoices/<int:record_id>/pdf")
@requires(Role.VIEWER)
def invoice_pdf(record_id: int) -> ResponseReturnValue:
    pdf = pdf_of(get(Invoice, record_id).id) or abort(404)
    return send_file(BytesIO(pdf.content), "application/pdf", as_attachment=True, download_name=pdf.name, max_age=0)


def _canceling_form(invoice: Invoice) -> Form:
    form = FreeingForm()
    if not any(entry.assigned_amount or entry.expected_amount for entry in invoice.entries):
        del form.freed
    return form


@INVOICE.action(
    "cancel",
    N_("Cancel the invoice"),
    form=_canceling_form,
    when=_is(InvoiceStatus.DRAFT, InvoiceStatus.OPEN, InvoiceStatus.PAID),
    intro=lambda invoice: _("Nothing is owed on it afterwards. This cannot be undone."),
    danger=True,
)
def cancel(invoice: Invoice, form: FreeingForm) -> None:
    cancel_invoices([invoice.id], form.reason.data, form.data.get("freed"))


@INVOICES.bulk(
    "mail",
    N_("Send the invoice mail"),
    form=Form,
    outcome=N_("Mails in the outbox: %(count)s."),
    passed=N_("Passed over, because not open or without an address: %(count)s."),
)
def mail_many(ids: list[int], _form: Form) -> int:
    return mail_invoices(ids)


INVOICES.bulk("finalise", N_("Finalise"), outcome=N_("Drafts finalised: %(count)s."))(finalise_invoices)
INVOICES.bulk("refresh-links", N_("Refresh links"), outcome=N_("Invoices with a fresh link: %(count)s."))(refresh_links)
INVOICES.files(
    N_("Download the PDFs"), Role.VIEWER, lambda i: (pdf.name, pdf.content) if (pdf := pdf_of(i.id)) else None
)


@INVOICES.bulk("cancel", N_("Cancel the invoices"), form=CancelingManyForm)
def cancel_many(ids: list[int], form: FreeingForm) -> None:
    cancel_invoices(ids, form.reason.data, form.freed.data)
