"""Balances."""

from markupsafe import Markup
from sqlalchemy import or_, select
from sqlalchemy.orm import joinedload
from wtforms import BooleanField, SelectField, StringField
from wtforms.validators import InputRequired

from backoffice import display
from backoffice.choice_fields import entry_choices, open_entries_like
from backoffice.customer_column import customer_columns
from backoffice.filters import choice_filter, date_filters, id_filter
from backoffice.forms import AmountField, Form
from backoffice.listing import Listing
from backoffice.navigation import Section, add_to_menu
from backoffice.panels import Column, Facts
from backoffice.records import Place, RecordPage
from backoffice.totals import summed
from backoffice.views.accounts import ACCOUNT
from backoffice.views.entries import of_accounts_like
from backoffice.views.invoices import INVOICE
from shared.billing.balance_refunds import chosen_balances, refund_balances, refundable_size, settle_credit
from shared.billing.balances import REFUNDABLE_TYPES, Balance, BalanceType
from shared.billing.invoices import Invoice
from shared.core.i18n import N_, _, lazy
from shared.ledger.accounts import Account
from shared.ledger.entries import EntryType
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund


def _status(balance: Balance) -> Markup | None:
    return display.badge(N_("Draft")) if balance.draft else display.badge(N_("Locked")) if balance.locked else None


BALANCES = Listing(
    "balances",
    N_("Balances"),
    Balance,
    [
        Column(N_("Balance"), lambda balance: balance, Balance.id),
        Column(N_("Date"), lambda balance: balance.date, Balance.date),
        *customer_columns(lambda balance: balance.account, Balance.account),
        Column(N_("Invoice"), lambda balance: balance.invoice),
        Column(N_("Type"), lambda balance: balance.type, Balance.type),
        Column(N_("Status"), _status),
        Column(N_("Amount"), lambda balance: balance.money, Balance.amount, figure=True),
    ],
    empty=N_("Balances tell your billing system what was paid on each invoice. The first payment makes one."),
    filters=[
        choice_filter("type", N_("Type"), Balance.type, BalanceType),
        *date_filters(Balance.date),
        id_filter("account", N_("Customer"), Balance.account_id),
    ],
    search=lambda text: or_(
        Balance.invoice_id.in_(select(Invoice.id).filter_by(number=text)), of_accounts_like(Balance.account_id, text)
    ),
    options=[joinedload(Balance.account), joinedload(Balance.invoice)],
    totals=summed(Balance.currency, (N_("Amount"), Balance.amount)),
    about=N_("What your billing system is told about each invoice. As it expects, money received has a minus."),
)
add_to_menu(Section.PAYMENTS, N_("Balances"), BALANCES.endpoint, 80, minor=True)


def _facts(balance: Balance) -> Facts:
    return [
        (_("Customer"), balance.account),
        (_("Invoice"), balance.invoice),
        (_("Type"), balance.type),
        (_("Date"), balance.date),
        (_("Origin"), _(balance.origin)),
        (_("Payment"), display.record_by_id(Payment, balance.payment_id)),
        (_("Entry"), balance.item and balance.item.entry),
        (_("Refund"), display.record_by_id(Refund, balance.refund_id)),
        (_("Locked"), balance.lock_reason and _(balance.lock_reason)),
        (_("Split from"), display.record_by_id(Balance, balance.split_from_id)),
    ]


BALANCE = RecordPage(
    BALANCES, N_("Balance"), lambda b: f"#{b.id}", _facts, status=_status, figures=lambda b: [(_("Amount"), b.money)]
)


class PaidRefundForm(Form):
    amount = AmountField(
        lazy("Amount"),
        [InputRequired()],
        description=lazy("This books a refund that you have paid already. To pay one, choose Refund on the payment."),
    )
    reason = StringField(lazy("Reason"), [InputRequired()])
    compensate = BooleanField(lazy("It may be more than the balances hold"))


@BALANCES.together("refund", N_("Book a paid refund"), form=PaidRefundForm, most=1000)
def refund_many(ids: list[int], form: PaidRefundForm) -> str:
    size = form.amount.minor(chosen_balances(ids)[0].currency) or 0
    refund_balances(sorted(ids), size, form.reason.data, compensate=form.compensate.data)
    return _("Done.")


@BALANCE.action(
    "refund",
    N_("Book a paid refund"),
    form=lambda balance: PaidRefundForm(),
    when=lambda balance: balance.type in REFUNDABLE_TYPES and refundable_size([balance]),
)
def refund(balance: Balance, form: PaidRefundForm) -> str:
    return refund_many([balance.id], form)


class CreditForm(Form):
    credit = SelectField(lazy("Credit"), coerce=int)


def _credit_form(balance: Balance) -> Form:
    form = CreditForm()
    form.credit.choices = entry_choices(open_entries_like(balance, EntryType.CREDIT))
    return form


@BALANCE.action(
    "settle-credit",
    N_("Settle a credit"),
    form=_credit_form,
    when=lambda b: b.type is BalanceType.REFUND and b.refund_id and open_entries_like(b, EntryType.CREDIT),
)
def settle_open_credit(balance: Balance, form: CreditForm) -> None:
    settle_credit(balance.id, form.credit.data)


@INVOICE.panel(40, Place.FOLDED)
def _of_invoice(invoice: Invoice) -> Markup:
    return BALANCES.panel(_("Balances"), Balance.invoice_id == invoice.id, without=["Customer", "Invoice"])


@ACCOUNT.panel(40, Place.FOLDED)
def _of_account(account: Account) -> Markup:
    return BALANCES.panel(_("Balances"), Balance.account_id == account.id, without=["Customer"], account=account.id)
