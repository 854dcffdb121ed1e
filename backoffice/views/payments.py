"""Payments and their settlements."""

from collections.abc import Callable
from typing import Any

from markupsafe import Markup
from sqlalchemy import and_, case, or_, select
from sqlalchemy.orm import joinedload, selectinload

from backoffice import display
from backoffice.customer_column import customer_columns
from backoffice.filters import Filter, choice_filter, containing, date_filters, id_filter, view_filter
from backoffice.invoice_links import invoice_link, invoice_links, invoice_numbers
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts, Sorting, table_panel
from backoffice.provider_links import dashboard_link
from backoffice.records import Place, RecordPage
from backoffice.totals import summed
from backoffice.views.accounts import ACCOUNT
from backoffice.views.entries import ENTRY, of_accounts_like
from backoffice.views.invoices import INVOICE
from shared.billing.invoices import Invoice
from shared.core.columns import among
from shared.core.i18n import N_, _
from shared.core.money import Money, format_money
from shared.ledger.accounts import Account
from shared.ledger.entities import BankAccount
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument
from shared.ledger.payments import MOVED, TOLD, UNDER_WAY, Channel, EntryItem, Payment, PaymentStatus, PaymentType
from shared.providers.configuration import Provider


def _status_word(payment: Payment) -> str:
    """Only what we fetched was "collected". A transfer was received, and a payout was paid out."""
    if payment.status is not PaymentStatus.COLLECTED:
        return payment.status
    if payment.type is PaymentType.PAYOUT:
        return N_("Paid out")
    return N_("Received") if payment.channel in (Channel.STATEMENT, *TOLD) else payment.status


def payment_status(payment: Payment) -> Markup:
    unknown = " " + display.badge(N_("Unknown")) if payment.outcome_unknown else ""
    tone = {PaymentStatus.OPEN: "plain", PaymentStatus.COLLECTED: "good"}.get(payment.status)
    return display.badge(_status_word(payment), tone) + unknown


def _signed(payment: Payment) -> Money:
    """The amount as a bank statement would show it: what goes out has a minus."""
    return Money(-payment.initial_amount, payment.currency)


def payment_amount(payment: Payment) -> Markup:
    return display.money(*_signed(payment))


def entries_of(payment: Payment) -> list[Entry]:
    """The entries that the payment pays, or if there are none, those that it was meant for."""
    paying = [item.entry for item in payment.items if item.assigned_amount or item.expected_amount]
    return paying or ([] if payment.status is PaymentStatus.COLLECTED else [item.entry for item in payment.items])


def _invoices(payment: Payment) -> Markup:
    left = payment.status in MOVED and payment.available_amount and payment.type is PaymentType.PAYMENT
    note = Markup("<small>{}</small>").format(
        _("%(amount)s not yet used", amount=format_money(abs(payment.available_amount), payment.currency))
    )
    return Markup("<br>").join(filter(None, (invoice_links(entries_of(payment)), note if left else None)))


def invoices_column(payment_of: Callable[[Any], Payment]) -> Column:
    """The invoices of a row's payment. The list must load them, with WITH_ENTRIES."""
    return Column(
        N_("Invoice"),
        lambda row: invoice_links(entries_of(payment_of(row))),
        plain=lambda row: invoice_numbers(entries_of(payment_of(row))),
    )


def _statuses() -> list[tuple[str, str]]:
    return [
        (s.value, _("Collected or received") if s is PaymentStatus.COLLECTED else display.term(s))
        for s in PaymentStatus
    ]


WITH_ENTRIES = selectinload(Payment.items).joinedload(EntryItem.entry)
_CAME_IN = and_(Payment.status.in_(MOVED), Payment.initial_amount < 0)
_WENT_OUT = and_(Payment.status.in_(MOVED), Payment.initial_amount > 0)
_VIEWS = {
    "received": (N_("Received"), lambda: _CAME_IN),
    "under-way": (N_("Under way"), lambda: among(Payment.status, UNDER_WAY)),
    "left-over": (N_("Not yet used"), lambda: and_(Payment.available_amount != 0, Payment.status.in_(MOVED))),
}

PAYMENTS = Listing(
    "payments",
    N_("Payments"),
    Payment,
    [
        Column(N_("Payment"), lambda payment: payment, Payment.id),
        Column(N_("Date"), lambda payment: payment.date, Payment.date),
        *customer_columns(
            lambda payment: payment.account,
            Payment.account,
            Payment.account_id.is_(None),
            lambda payment: payment.counterparty_name,
        ),
        Column(N_("Invoice"), _invoices, plain=lambda payment: invoice_numbers(entries_of(payment))),
        Column(N_("How paid"), lambda payment: payment.channel, Payment.channel, wide_only=True),
        Column(N_("Status"), payment_status, Payment.status),
        Column(N_("Amount"), _signed, Sorting((Payment.initial_amount,), negated=True), figure=True),
    ],
    empty=N_("Payments show here as soon as a buyer pays a link, a run collects or a statement is imported."),
    filters=[
        Filter("status", N_("Status"), lambda value: Payment.status == value, options=_statuses),
        choice_filter("channel", N_("How paid"), Payment.channel, Channel),
        view_filter(_VIEWS),
        *date_filters(Payment.date),
        id_filter("account", N_("Customer"), Payment.account_id),
        Filter("currency", N_("Currency"), lambda code: Payment.currency == code, "hidden"),
    ],
    search=lambda text: or_(
        containing(Payment.reference, Payment.provider_payment_id, Payment.description, Payment.counterparty_name)(
            text
        ),
        of_accounts_like(Payment.account_id, text),
        Payment.id.in_(select(EntryItem.payment_id).join(EntryItem.entry).where(Entry.statement_no == text)),
    ),
    options=[joinedload(Payment.account), WITH_ENTRIES],
    views=[(N_("All"), {}), *((label, {"view": name}) for name, (label, _condition) in _VIEWS.items())],
    totals=summed(
        Payment.currency,
        (N_("Received"), case((_CAME_IN, -Payment.initial_amount))),
        (N_("Of that, went back"), case((_CAME_IN, Payment.collected_amount - Payment.initial_amount))),
        (
            N_("Under way"),
            case((and_(Payment.status.in_(UNDER_WAY), Payment.initial_amount < 0), -Payment.initial_amount)),
        ),
        (N_("Not yet used"), case((_CAME_IN, -Payment.available_amount))),
        (N_("Paid out"), case((_WENT_OUT, Payment.initial_amount))),
    ),
    # Hide the canceled payout of a bank item that was ignored later, such as rent. It never was a real payment.
    usually=[
        or_(Payment.status != PaymentStatus.CANCELED, Payment.channel != Channel.STATEMENT, Payment.initial_amount < 0)
    ],
)
add_to_menu(Section.PAYMENTS, N_("Payments"), PAYMENTS.endpoint, 0)


def _facts(payment: Payment) -> Facts:
    return [
        (_("Customer"), payment.account),
        (_("Date"), payment.date),
        (_("How paid"), payment.channel),
        (_("Description"), payment.description),
        (_("Message"), payment.message and _(payment.message)),
        (_("Reason code"), payment.failure_code if payment.provider_id else None),
        (_("Provider"), display.record_by_id(Provider, payment.provider_id)),
        (_("Method"), payment.method),
        (_("Provider's id"), payment.provider_payment_id),
        (_("Provider's dashboard"), dashboard_link(payment)),
        (_("Mandate or card"), display.record_by_id(Instrument, payment.instrument_id)),
        (_("Bank account"), display.record_by_id(BankAccount, payment.bank_account_id)),
        (
            _("Other party"),
            " ".join(filter(None, (payment.counterparty_name, display.iban(payment.counterparty_iban)))),
        ),
        (_("Matching result"), payment.matching_result),
        (_("Goes back for payment"), display.record_by_id(Payment, payment.origin_id)),
        (_("Our reference"), payment.reference),
        (_("Business entity"), payment.entity),
    ]


def _figures(payment: Payment) -> Facts:
    if payment.status not in MOVED:
        return [(_("Amount"), payment.money(payment.size))]
    parts = [
        (_("Refunded"), payment.refunded_amount),
        (_("Charged back"), payment.charged_back_amount),
        (_("Used for invoices"), payment.assigned_amount),
        (_("Not yet used"), payment.available_amount),
    ]
    moved = _("Received") if payment.type is PaymentType.PAYMENT else _("Paid out")
    return [(moved, payment.money(payment.size)), *((label, payment.money(part)) for label, part in parts if part)]


PAYMENT = RecordPage(
    PAYMENTS,
    N_("Payment"),
    lambda payment: f"#{payment.id}",
    _facts,
    status=payment_status,
    figures=_figures,
    subtitle=lambda payment: (payment.account or payment.counterparty_name, payment.date, payment.channel),
)

SETTLED = [
    Column(
        N_("Under way"),
        lambda item: item.entry.money(item.expected_amount) if item.expected_amount else None,
        figure=True,
    ),
    Column(N_("Paid"), lambda item: item.entry.money(item.assigned_amount), figure=True),
]
_BY_PAYMENT = [
    Column(N_("Payment"), lambda item: item.payment),
    Column(N_("Date"), lambda item: item.payment.date),
    Column(N_("How paid"), lambda item: Channel.REFUND if item.refund_id else item.payment.channel),
    Column(N_("Status"), lambda item: payment_status(item.payment)),
    *SETTLED,
]


@PAYMENT.panel(10)
def _entries(payment: Payment) -> Markup:
    columns = [
        Column(N_("Invoice"), lambda item: invoice_link(item.entry)),
        Column(N_("Due"), lambda item: item.entry.due_date),
        Column(N_("Still outstanding"), lambda item: item.entry.money(item.entry.unpaid), figure=True),
    ]
    under_way = any(item.expected_amount for item in payment.items)
    paid = Column(N_("From this payment"), SETTLED[1].cell, figure=True)
    return table_panel(_("Invoices"), [*columns, SETTLED[0] if under_way else paid], payment.items)


@ENTRY.panel(10)
def _payments_of_entry(entry: Entry) -> Markup:
    return table_panel(_("Payments"), _BY_PAYMENT, entry.items, empty=_("No payment yet."))


@INVOICE.panel(30, Place.FOLDED)
def _payments_of_invoice(invoice: Invoice) -> Markup:
    items: list[EntryItem] = [item for entry in invoice.entries for item in entry.items]
    return table_panel(_("Payments"), _BY_PAYMENT, items)


@ACCOUNT.panel(30, Place.FOLDED)
def _payments_of_account(account: Account) -> Markup:
    return PAYMENTS.panel(_("Payments"), Payment.account_id == account.id, without=["Customer"], account=account.id)
