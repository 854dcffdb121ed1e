"""Payments and their settlements."""

from markupsafe import Markup
from sqlalchemy import and_, or_
from sqlalchemy.orm import joinedload

from backoffice import display
from backoffice.filters import Filter, choice_filter, containing, date_filters, id_filter, view_filter
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts, table_panel
from backoffice.records import Place, RecordPage
from backoffice.views.accounts import ACCOUNT
from backoffice.views.entries import ENTRY, of_accounts_like
from backoffice.views.invoices import INVOICE
from shared.billing.invoices import Invoice
from shared.core.columns import among
from shared.core.i18n import N_, _
from shared.core.money import Money
from shared.ledger.accounts import Account
from shared.ledger.entities import BankAccount
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument
from shared.ledger.payments import MOVED, UNDER_WAY, Channel, EntryItem, Payment, PaymentStatus, PaymentType
from shared.providers.configuration import Provider


def payment_status(payment: Payment) -> Markup:
    unknown = " " + display.badge(N_("Unknown")) if payment.outcome_unknown else ""
    return display.badge(payment.status, "plain" if payment.status is PaymentStatus.OPEN else None) + unknown


def payment_amount(payment: Payment) -> Markup:
    size = display.money(payment.size, payment.currency)
    return size if payment.type is PaymentType.PAYMENT else Markup("<small>{}</small> {}").format(_("paid out"), size)


PAYMENTS = Listing(
    "payments",
    N_("Payments"),
    Payment,
    [
        Column(N_("Payment"), lambda payment: payment, Payment.id),
        Column(N_("Date"), lambda payment: payment.date, Payment.date),
        Column(N_("Account"), lambda payment: payment.account or payment.counterparty_name),
        Column(N_("Channel"), lambda payment: payment.channel, Payment.channel),
        Column(N_("Status"), payment_status, Payment.status),
        Column(N_("Amount"), payment_amount, Payment.initial_amount, figure=True),
    ],
    empty=N_("Payments show here as soon as a buyer pays a link, a run collects or a statement is imported."),
    filters=[
        choice_filter("status", N_("Status"), Payment.status, PaymentStatus),
        choice_filter("channel", N_("Channel"), Payment.channel, Channel),
        view_filter(
            {
                "received": (N_("Received"), lambda: and_(Payment.status.in_(MOVED), Payment.initial_amount < 0)),
                "under-way": (N_("Under way"), lambda: among(Payment.status, UNDER_WAY)),
                "left-over": (
                    N_("Money left over"),
                    lambda: and_(Payment.available_amount != 0, Payment.status.in_(MOVED)),
                ),
            }
        ),
        *date_filters(Payment.date),
        id_filter("account", N_("Account"), Payment.account_id),
        Filter("currency", N_("Currency"), lambda code: Payment.currency == code, "hidden"),
    ],
    search=lambda text: or_(
        containing(Payment.reference, Payment.provider_payment_id, Payment.description, Payment.counterparty_name)(
            text
        ),
        of_accounts_like(Payment.account_id, text),
    ),
    options=[joinedload(Payment.account)],
    # Hide the canceled payout of a bank item that was ignored later, such as rent. It never was a real payment.
    usually=[
        or_(Payment.status != PaymentStatus.CANCELED, Payment.channel != Channel.STATEMENT, Payment.initial_amount < 0)
    ],
)
add_to_menu(Section.PAYMENTS, N_("Payments"), PAYMENTS.endpoint, 0)


def _facts(payment: Payment) -> Facts:
    signed = [
        (_("Initial amount"), payment.initial_amount),
        (_("Refunded amount"), payment.refunded_amount),
        (_("Charged back"), payment.charged_back_amount),
        (_("Open amount"), payment.open_amount),
        (_("Collected amount"), payment.collected_amount),
    ]
    return [
        (_("Account"), payment.account),
        (_("Date"), payment.date),
        (_("Channel"), payment.channel),
        (_("Description"), payment.description),
        (_("Message"), payment.message and _(payment.message)),
        (_("Provider"), display.record_by_id(Provider, payment.provider_id)),
        (_("Method"), payment.method),
        (_("Provider's id"), payment.provider_payment_id),
        (_("Instrument"), display.record_by_id(Instrument, payment.instrument_id)),
        (_("Bank account"), display.record_by_id(BankAccount, payment.bank_account_id)),
        (
            _("Other party"),
            " ".join(filter(None, (payment.counterparty_name, display.iban(payment.counterparty_iban)))),
        ),
        (_("Matching result"), payment.matching_result),
        (_("Returns"), display.record_by_id(Payment, payment.origin_id)),
        (_("Our reference"), payment.reference),
        (_("Business entity"), payment.entity),
        *((label, Money(amount, payment.currency)) for label, amount in signed if amount),
    ]


def _figures(payment: Payment) -> Facts:
    moved = _("Received") if payment.type is PaymentType.PAYMENT else _("Paid out")
    return [
        (moved if payment.status in MOVED else _("Amount"), payment.money(payment.size)),
        (_("Assigned") if payment.status in MOVED else _("Reserved"), payment.money(payment.assigned_amount)),
        (_("Available"), payment.money(payment.available_amount)),
    ]


PAYMENT = RecordPage(
    PAYMENTS, N_("Payment"), lambda payment: f"#{payment.id}", _facts, status=payment_status, figures=_figures
)

SETTLED = [
    Column(
        N_("Under way"),
        lambda item: item.entry.money(item.expected_amount) if item.expected_amount else None,
        figure=True,
    ),
    Column(N_("Assigned"), lambda item: item.entry.money(item.assigned_amount), figure=True),
]
_BY_PAYMENT = [
    Column(N_("Payment"), lambda item: item.payment),
    Column(N_("Date"), lambda item: item.payment.date),
    Column(N_("Channel"), lambda item: Channel.REFUND if item.refund_id else item.payment.channel),
    Column(N_("Status"), lambda item: payment_status(item.payment)),
    *SETTLED,
]


@PAYMENT.panel(10)
def _entries(payment: Payment) -> Markup:
    columns = [
        Column(N_("Entry"), lambda item: item.entry),
        Column(N_("Status"), lambda item: display.badge(item.entry.status)),
    ]
    return table_panel(_("Entries"), [*columns, *SETTLED], payment.items)


@ENTRY.panel(10)
def _payments_of_entry(entry: Entry) -> Markup:
    return table_panel(_("Payments"), _BY_PAYMENT, entry.items, empty=_("No payment yet."))


@INVOICE.panel(30, Place.FOLDED)
def _payments_of_invoice(invoice: Invoice) -> Markup:
    items: list[EntryItem] = [item for entry in invoice.entries for item in entry.items]
    return table_panel(_("Payments"), _BY_PAYMENT, items)


@ACCOUNT.panel(30, Place.FOLDED)
def _payments_of_account(account: Account) -> Markup:
    return PAYMENTS.panel(_("Payments"), Payment.account_id == account.id, without=["Account"], account=account.id)
