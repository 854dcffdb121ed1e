"""Lowering what an invoice asks for: a write-off, a discount, or a set-off against the customer's credit."""

import re
from decimal import Decimal

from flask import request
from wtforms import HiddenField, RadioField, StringField
from wtforms.validators import Length

from backoffice.choice_fields import entry_choices, open_entries_like
from backoffice.forms import AmountField, Form
from backoffice.views.entry_actions import NettingForm
from backoffice.views.invoices import INVOICE
from shared.billing.entry_operations import net_all
from shared.billing.invoice_operations import forgive
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.core.errors import Refusal
from shared.core.i18n import N_, _, lazy
from shared.core.money import format_money
from shared.ledger.discounts import rounded
from shared.ledger.entries import Entry, EntryType, ReductionKind


class WriteOffForm(Form):
    seen = HiddenField()
    amount = AmountField(lazy("Amount"))
    reason = StringField(lazy("Reason"), [Length(max=1000)])

    def book(self, invoice: Invoice, kind: ReductionKind, size: int | None) -> str:
        reason, seen = (self.reason.data or "").strip() or None, request.form.get("seen", type=int)
        return format_money(*forgive(invoice.id, kind, size, reason, seen=seen))


class DiscountForm(WriteOffForm):
    field_order = ("kind", "amount", "percent")
    kind = RadioField(
        lazy("As"),
        choices=[
            (ReductionKind.CREDIT, lazy("A price reduction")),
            (ReductionKind.DISCOUNT, lazy("A cash discount for early payment")),
        ],
        default=ReductionKind.CREDIT,
        coerce=ReductionKind,
    )
    percent = StringField(lazy("Or percent of the invoice's amount"), render_kw={"inputmode": "decimal"})

    def size(self, invoice: Invoice) -> int:
        size, percent = self.amount.minor(invoice.currency), (self.percent.data or "").strip(" %").replace(",", ".")
        if (size is None) == (not percent):
            raise Refusal(_("Give either an amount or a percentage."))
        if size is not None:
            return size
        if not re.fullmatch(r"[0-9]{1,3}(\.[0-9]{1,4})?", percent):
            raise Refusal(_("“%(value)s” is not a percentage such as 2.5.", value=self.percent.data))
        return rounded(invoice.amount * Decimal(percent) / 100)


def _is_open(invoice: Invoice) -> bool:
    return invoice.status is InvoiceStatus.OPEN


def _write_off_form(invoice: Invoice) -> Form:
    form = WriteOffForm(seen=invoice.outstanding)
    form.amount.suggest(abs(invoice.outstanding), invoice.currency)
    return form


def _consequences(invoice: Invoice) -> str:
    text = _("This amount is no longer asked for. That cannot be undone.")
    if under_way := abs(sum(entry.expected_amount for entry in invoice.entries)):
        warning = _(
            "%(amount)s is under way, and may still arrive. What the invoice no longer needs is then left over."
        )
        text += " " + warning % {"amount": format_money(under_way, invoice.currency)}
    return text


@INVOICE.action("write-off", N_("Write off"), form=_write_off_form, when=_is_open, intro=_consequences, order=35)
def write_off(invoice: Invoice, form: WriteOffForm) -> str:
    amount = form.book(invoice, ReductionKind.WRITE_OFF, form.amount.minor(invoice.currency))
    return _("%(amount)s of %(entry)s written off.", amount=amount, entry=invoice.number)


@INVOICE.action(
    "discount",
    N_("Grant a discount"),
    form=lambda invoice: DiscountForm(seen=invoice.outstanding),
    when=lambda invoice: _is_open(invoice) and invoice.amount > 0,
    intro=_consequences,
    order=42,
)
def discount(invoice: Invoice, form: DiscountForm) -> str:
    amount = form.book(invoice, form.kind.data, form.size(invoice))
    return _("%(amount)s of %(entry)s granted as a discount.", amount=amount, entry=invoice.number)


def _counterparts(invoice: Invoice) -> list[Entry]:
    if not any(entry.payable_amount for entry in invoice.entries):
        return []
    others = open_entries_like(invoice, EntryType.CREDIT if invoice.amount > 0 else EntryType.DEBIT)
    return [entry for entry in others if entry.payable_amount]


def _set_off_form(invoice: Invoice) -> Form:
    form = NettingForm()
    form.other.choices = entry_choices(_counterparts(invoice))
    del form.amount
    return form


@INVOICE.action(
    "set-off",
    N_("Set off against another invoice"),
    form=_set_off_form,
    when=_counterparts,
    intro=lambda invoice: _("Both are lowered by the smaller of their outstanding amounts."),
    submit=N_("Set them off"),
    order=44,
)
def set_off(invoice: Invoice, form: NettingForm) -> None:
    net_all([form.other.data, *(entry.id for entry in invoice.entries)])
