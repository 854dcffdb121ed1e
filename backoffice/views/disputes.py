"""Disputes, inquiries and fraud warnings, with their reasons and deadlines."""

from datetime import date

from markupsafe import Markup
from sqlalchemy import case, or_, select
from sqlalchemy.orm import joinedload

from backoffice import display
from backoffice.customer_column import customer_columns
from backoffice.filters import choice_filter, containing, id_filter, moment_filters, view_filter
from backoffice.invoice_links import invoice_links
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts, table_panel
from backoffice.provider_links import dashboard_link
from backoffice.records import RecordPage
from backoffice.totals import summed
from backoffice.views.entries import of_accounts_like
from backoffice.views.payments import PAYMENT, WITH_ENTRIES, entries_of, invoices_column
from shared.collection.dispute_reasons import reason_in_words
from shared.collection.disputes import OPEN, Dispute, disputes_of
from shared.core import clock
from shared.core.i18n import N_, _
from shared.ledger.payments import Payment
from shared.providers.configuration import Provider
from shared.providers.gateway import DisputeKind, DisputeStatus

_TONES = {DisputeStatus.NEEDS_RESPONSE: "wait", DisputeStatus.UNDER_REVIEW: "busy", DisputeStatus.LOST: "bad"}


def _status(dispute: Dispute) -> Markup:
    badge = display.badge(dispute.status, _TONES.get(dispute.status))
    too_late = (
        dispute.status is DisputeStatus.NEEDS_RESPONSE and dispute.respond_by and dispute.respond_by < clock.now()
    )
    return badge + " " + display.badge(N_("Overdue")) if too_late else badge


def _reason(dispute: Dispute) -> str | None:
    words = reason_in_words(dispute.reason_code, dispute.reason)
    return _(words) if words else dispute.reason_code


def _deadline(dispute: Dispute) -> date | None:
    return (
        dispute.respond_by.astimezone(display.timezone()).date()
        if dispute.respond_by and dispute.status in OPEN
        else None
    )


_WHICH = Column(N_("Dispute"), lambda dispute: dispute, Dispute.id)
_DETAILS = [
    Column(N_("Reason"), _reason),
    Column(N_("Respond by"), _deadline, Dispute.respond_by),
    Column(N_("Status"), _status, Dispute.status),
    Column(N_("Amount"), lambda dispute: dispute.money, Dispute.amount, figure=True),
]

DISPUTES = Listing(
    "disputes",
    N_("Disputes"),
    Dispute,
    [
        _WHICH,
        *customer_columns(lambda dispute: dispute.payment.account, Payment.account, Payment.account_id.is_(None)),
        invoices_column(lambda dispute: dispute.payment),
        *_DETAILS,
    ],
    empty=N_("When a buyer's bank questions a payment or takes it back, that shows here with its deadline."),
    filters=[
        view_filter({"open": (N_("Open"), lambda: Dispute.status.in_(OPEN))}),
        choice_filter("status", N_("Status"), Dispute.status, DisputeStatus),
        choice_filter("kind", N_("Type"), Dispute.kind, DisputeKind),
        *moment_filters(Dispute.created_at),
        id_filter("payment", N_("Payment"), Dispute.payment_id),
    ],
    search=lambda text: or_(
        containing(Dispute.external_id, Dispute.reason, Dispute.reason_code)(text),
        Dispute.payment.has(of_accounts_like(Payment.account_id, text)),
    ),
    options=[joinedload(Dispute.payment).options(joinedload(Payment.account), WITH_ENTRIES)],
    views=[(N_("All"), {}), (N_("Open"), {"view": "open"})],
    totals=summed(
        Dispute.currency,
        (N_("Amount"), Dispute.amount),
        (N_("Still open"), case((Dispute.status.in_(OPEN), Dispute.amount))),
    ),
    joined=lambda query: query.join(Dispute.payment),
)
add_to_menu(
    Section.PAYMENTS,
    N_("Disputes"),
    DISPUTES.endpoint,
    30,
    waiting=lambda: select(Dispute.id).where(Dispute.status == DisputeStatus.NEEDS_RESPONSE),
)


def _facts(dispute: Dispute) -> Facts:
    payment = dispute.payment
    return [
        (_("Customer"), payment.account),
        (_("Payment"), payment),
        (_("Invoice"), invoice_links(entries_of(payment)) or payment.description),
        (_("Reason"), _reason(dispute)),
        (_("Reason code"), dispute.reason_code),
        (_("Respond by"), dispute.respond_by),
        (_("Provider"), display.record_by_id(Provider, payment.provider_id)),
        (_("Provider's id"), display.copyable(dispute.external_id)),
        (_("Provider's dashboard"), dashboard_link(payment)),
    ]


DISPUTE = RecordPage(
    DISPUTES,
    N_("Dispute"),
    lambda dispute: f"{_(dispute.kind)} #{dispute.id}",
    _facts,
    status=_status,
    figures=lambda dispute: [
        (_("Amount"), dispute.money),
        (_("Charged back"), dispute.payment.money(abs(dispute.payment.charged_back_amount))),
    ],
)


@PAYMENT.panel(27)
def _of_payment(payment: Payment) -> Markup:
    return table_panel(_("Disputes"), [_WHICH, *_DETAILS], disputes_of(payment))
