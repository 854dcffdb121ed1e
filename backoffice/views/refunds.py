"""Refunds and chargebacks."""

from collections import Counter

from flask import flash, redirect, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import case, func, or_, select
from sqlalchemy.orm import joinedload
from wtforms import RadioField, StringField
from wtforms.validators import InputRequired

from backoffice import display
from backoffice.blueprint import may
from backoffice.choice_fields import ReasonForm, entry_choices, open_entries_like
from backoffice.customer_column import customer_columns
from backoffice.filters import choice_filter, containing, moment_filters
from backoffice.forms import AmountField, Form
from backoffice.invoice_links import invoice_links
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts, facts_panel, notice_panel, table_panel
from backoffice.records import RecordPage
from backoffice.totals import summed
from backoffice.views.entries import of_accounts_like
from backoffice.views.invoices import INVOICE
from backoffice.views.payments import PAYMENT, PAYMENTS, WITH_ENTRIES, entries_of, invoices_column
from shared.access.users import Role
from shared.banking.sepa.orders import CURRENCY
from shared.billing import refund_operations
from shared.billing.invoices import Invoice
from shared.core.db import batches, db
from shared.core.i18n import N_, _, lazy
from shared.core.money import Money
from shared.ledger.chargebacks import chargebacks_of
from shared.ledger.entries import EntryType
from shared.ledger.instruments import Instrument, InstrumentType, MoneyFlow
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund, RefundStatus

_UNPAID = (RefundStatus.PREPARED, RefundStatus.APPROVED, RefundStatus.PENDING)


def _status(refund: Refund) -> Markup:
    badge = display.badge(refund.status, "good" if refund.status is RefundStatus.REFUNDED else None)
    return badge + (" " + display.badge(N_("Unknown")) if refund.outcome_unknown else "")


def _totals(ids: list[int]) -> Facts:
    totals = Counter[str]()
    for batch in batches(ids):
        sums = select(Refund.currency, func.sum(Refund.amount)).where(Refund.id.in_(batch)).group_by(Refund.currency)
        totals.update({currency: int(total) for currency, total in db.session.execute(sums)})
    return [(_("Amount"), Money(total, currency)) for currency, total in sorted(totals.items())]


REFUNDS = Listing(
    "refunds",
    N_("Refunds"),
    Refund,
    [
        Column(N_("Refund"), lambda refund: refund, Refund.id),
        Column(N_("Date"), lambda refund: refund.created_at.astimezone(display.timezone()).date(), Refund.created_at),
        *customer_columns(lambda refund: refund.payment.account, Payment.account, Payment.account_id.is_(None)),
        invoices_column(lambda refund: refund.payment),
        Column(N_("Reason"), lambda refund: _(refund.reason)),
        Column(N_("Status"), _status, Refund.status),
        Column(N_("Amount"), lambda refund: refund.money, Refund.amount, figure=True),
    ],
    empty=N_("To refund money, open its payment and choose Refund."),
    filters=[choice_filter("status", N_("Status"), Refund.status, RefundStatus), *moment_filters(Refund.created_at)],
    search=lambda text: or_(
        containing(Refund.reference, Refund.provider_refund_id, Refund.reason)(text),
        Refund.payment.has(of_accounts_like(Payment.account_id, text)),
    ),
    options=[joinedload(Refund.payment).options(joinedload(Payment.account), WITH_ENTRIES)],
    joined=lambda query: query.join(Refund.payment),
    figures=_totals,
    views=[(N_("All"), {}), (N_("To approve"), {"status": RefundStatus.PREPARED})],
    totals=summed(
        Refund.currency,
        (N_("Refunded"), Refund.refunded_amount),
        (N_("Not yet paid out"), case((Refund.status.in_(_UNPAID), Refund.amount))),
    ),
)
add_to_menu(
    Section.PAYMENTS,
    N_("Refunds"),
    REFUNDS.endpoint,
    20,
    waiting=lambda: select(Refund.id).where(Refund.status == RefundStatus.PREPARED),
)


def _iban_for_refunds(payment: Payment) -> str | None:
    """Return the IBAN to which a credit transfer order would send a refund, or None.

    If there is one, staff must not be told to pay by hand, because an order will pay too.
    """
    if payment.currency != CURRENCY:
        return None
    details = select(Instrument.iban).filter_by(
        account_id=payment.account_id, entity_id=payment.entity_id, type=InstrumentType.SEPA, active=True
    )
    allowed = details.where(Instrument.outgoing_flow != MoneyFlow.DISALLOWED).order_by(Instrument.id).limit(1)
    return payment.counterparty_iban or db.session.scalar(allowed)


def _way_back(payment: Payment) -> str:
    if payment.provider_id:
        return _("Through the provider, in the next payment run")
    if iban := _iban_for_refunds(payment):
        return _("By credit transfer to %(iban)s", iban=display.iban(iban))
    return _("Pay it yourself, and record it as paid")


def _facts(refund: Refund) -> Facts:
    credits = [item.entry for item in refund.payment.items if item.refund_id == refund.id]
    return [
        (_("Payment"), refund.payment),
        (_("Customer"), refund.payment.account),
        (_("Invoice"), invoice_links(entries_of(refund.payment))),
        (_("Reason"), _(refund.reason)),
        (_("Message"), refund.message and _(refund.message)),
        *((_("Covered by"), credit) for credit in credits),
        (_("Reopens the entries"), refund.reopen or None),
        (_("Origin"), refund.origin),
        (_("Prepared by"), display.actor(refund.prepared_by)),
        (_("Approved by"), display.actor(refund.approved_by)),
        (_("Paid on"), refund.refunded_at),
        (_("Provider's id"), refund.provider_refund_id),
        (_("Our reference"), refund.reference),
    ]


REFUND = RecordPage(
    REFUNDS,
    N_("Refund"),
    lambda refund: f"#{refund.id}",
    _facts,
    status=_status,
    figures=lambda refund: [(_("Paid out") if refund.refunded_amount else _("Amount"), refund.money)],
)


def _where_the_money_is(payment: Payment) -> Markup:
    under_way = sum(refund.amount for refund in payment.refunds if refund.under_way)
    assigned = [item for item in payment.items if item.assigned_amount and item.refund_id is None]
    sums = [
        (_("Left on the account"), abs(payment.available_amount)),
        (_("Gone back already"), payment.size - payment.kept),
        (_("Refunds under way"), under_way),
    ]
    return facts_panel(
        _("Where the money is now"),
        [
            *((display.record(item.entry) or "", payment.money(item.assigned_amount)) for item in assigned),
            *((label, payment.money(size)) for label, size in sums if size),
            (_("Way back"), _way_back(payment)),
        ],
    )


class RefundForm(Form):
    amount = AmountField(lazy("Amount"), [InputRequired()])
    reason = StringField(lazy("Reason"), [InputRequired()])
    cover = RadioField(lazy("If that is more than is left on the account"), default="later")


def _covers(payment: Payment) -> list[tuple[str, str]]:
    credits = entry_choices(open_entries_like(payment, EntryType.CREDIT))
    return [
        *((str(key), _("Settle it against the credit %(credit)s", credit=name)) for key, name in credits),
        ("reopen", _("Reopen the entries; they are held against automatic collection")),
    ]


def _refund_form(payment: Payment) -> Form:
    form = RefundForm()
    form.amount.suggest(payment.spendable or payment.refundable, payment.currency)
    form.cover.choices = [("later", _("Decide later; a credit note for the invoice will cover it")), *_covers(payment)]
    return form


@PAYMENT.action(
    "refund",
    N_("Refund the payment"),
    form=_refund_form,
    when=lambda p: p.refundable,
    intro=_where_the_money_is,
    submit=N_("Prepare the refund"),
)
def prepare(payment: Payment, form: RefundForm) -> ResponseReturnValue:
    cover, size = form.cover.data, form.amount.minor(payment.currency) or 0
    refund = refund_operations.prepare_refund(
        payment.id, size, form.reason.data, credit_id=int(cover) if cover.isdigit() else None, reopen=cover == "reopen"
    )
    flash(_("The refund is prepared. It leaves once it is approved."), "success")
    return redirect(REFUND.url(refund.id), 303)


def _refundable_payments(invoice: Invoice) -> list[Payment]:
    paying = {item.payment for entry in invoice.entries for item in entry.items if item.assigned_amount > 0}
    return [payment for payment in paying if payment.refundable]


@INVOICE.action("refund", N_("Refund the payment"), when=lambda invoice: len(_refundable_payments(invoice)) == 1)
def refund_its_payment(invoice: Invoice) -> ResponseReturnValue:
    """Go to the refund form of an invoice's payment. If it has several, the user chooses one in its list instead."""
    return redirect(url_for("office.payments_refund", record_id=_refundable_payments(invoice)[0].id), 303)


@PAYMENTS.bulk(
    "refund-leftovers", N_("Refund what is left over"), form=ReasonForm, outcome=N_("Refunds prepared: %(count)s.")
)
def refund_leftovers(ids: list[int], form: ReasonForm) -> int:
    return refund_operations.refund_leftovers(ids, form.reason.data)


class ExplainingForm(Form):
    cover = RadioField(lazy("What was refunded"), [InputRequired()])


def _explaining_form(payment: Payment) -> Form:
    form = ExplainingForm()
    form.cover.choices = _covers(payment)
    return form


@PAYMENT.action(
    "explain",
    N_("Explain the refund"),
    form=_explaining_form,
    when=lambda payment: payment.uncovered,
    intro=_where_the_money_is,
    primary=True,
)
def explain(payment: Payment, form: ExplainingForm) -> None:
    refund_operations.explain_refunds(payment.id, None if form.cover.data == "reopen" else int(form.cover.data))


def _awaits_approval(refund: Refund) -> bool:
    return refund.cancelable and not refund.awaits_submission


@REFUND.action("approve", N_("Approve"), Role.APPROVER, when=_awaits_approval, primary=True)
def approve(refund: Refund) -> None:
    refund_operations.approve_refunds([refund.id])


@REFUND.action(
    "paid",
    N_("Record as paid"),
    form=lambda refund: Form(),
    when=lambda refund: refund.status is RefundStatus.APPROVED and not refund.payment.provider_id,
    intro=lambda refund: _("Only if you have paid this refund yourself. Tallyport will not send it."),
)
def record_as_paid(refund: Refund, _form: Form) -> None:
    refund_operations.record_as_paid(refund.id)


@REFUND.action("cancel", N_("Cancel the refund"), form=lambda refund: ReasonForm(), when=lambda r: r.cancelable)
def cancel(refund: Refund, form: ReasonForm) -> None:
    refund_operations.cancel_refunds([refund.id], form.reason.data)


@REFUNDS.bulk("approve", N_("Approve"), Role.APPROVER)
def approve_many(ids: list[int]) -> None:
    refund_operations.approve_refunds(ids)


@REFUNDS.bulk("cancel", N_("Cancel the refunds"), form=ReasonForm)
def cancel_many(ids: list[int], form: ReasonForm) -> None:
    refund_operations.cancel_refunds(ids, form.reason.data)


@REFUND.panel(0)
def _next_step(refund: Refund) -> Markup | None:
    if refund.status is not RefundStatus.APPROVED:
        return None
    if refund.payment.provider_id:
        text, label, endpoint = _("It leaves with the next payment run."), _("Preview a run"), "office.run_preview"
    elif _iban_for_refunds(refund.payment):
        text, label = _("It leaves with the next credit transfer."), _("New credit transfer")
        endpoint = "office.new_credit_transfer"
    else:
        return notice_panel(f"{_way_back(refund.payment)}.")
    link = display.link(label, url_for(endpoint, entity=refund.payment.entity.slug)) if may(Role.CLERK) else ""
    return notice_panel(Markup("{} {}").format(text, link))


REFUND.panel(10)(lambda refund: _where_the_money_is(refund.payment))


@PAYMENT.panel(25)
def _refunds(payment: Payment) -> Markup:
    return REFUNDS.panel(_("Refunds"), Refund.payment_id == payment.id, without=["Customer", "Invoice"])


@PAYMENT.panel(26)
def _chargebacks(payment: Payment) -> Markup:
    columns = [
        Column(N_("Date"), lambda chargeback: chargeback.created_at),
        Column(N_("Reason"), lambda chargeback: chargeback.reason and _(chargeback.reason)),
        Column(N_("Status"), lambda chargeback: display.badge(chargeback.status)),
        Column(N_("Amount"), lambda chargeback: chargeback.money, figure=True),
    ]
    return table_panel(_("Chargebacks"), columns, chargebacks_of(payment))
