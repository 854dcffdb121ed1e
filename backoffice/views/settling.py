"""Recording payments, and settling, moving and undoing by hand."""

from typing import Any

from flask import g, redirect
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import Select, select
from wtforms import DateField, SelectField, StringField
from wtforms.validators import InputRequired

from backoffice import display
from backoffice.choice_fields import ReasonForm, entry_choices, open_entries_like
from backoffice.forms import AmountField, Form
from backoffice.panels import notice_panel
from backoffice.views.accounts import ACCOUNT
from backoffice.views.entries import ENTRY
from backoffice.views.invoices import INVOICE
from backoffice.views.payments import PAYMENT
from shared.billing import payment_operations
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.core.db import db, get
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _, lazy
from shared.core.money import format_money
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity, all_entities
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.payments import MOVED, TOLD, Payment, PaymentStatus

_OLDEST, _MOST_CHOICES = "oldest", 200


class ReceiptForm(Form):
    entity = SelectField(lazy("Business entity"), coerce=int)
    amount = AmountField(lazy("Amount"), [InputRequired()])
    date = DateField(lazy("Date"), [InputRequired()], default=display.today)
    description = StringField(lazy("Description"), description=lazy("How the money came: cash, cheque, set-off."))

    def book(self, entity_id: int, account_id: int, currency: str, sign: int, entry_ids: list[int]) -> Payment:
        size = self.amount.minor(currency) or 0
        if size <= 0:
            raise Refusal(_("The amount must be greater than zero."))
        details = {"on": self.date.data, "description": self.description.data or None}
        return payment_operations.receive_payment(entity_id, account_id, -sign * size, currency, entry_ids, **details)


def _receipt_form(size: int, currency: str) -> Form:
    form = ReceiptForm()
    del form.entity
    form.amount.suggest(abs(size), currency)
    return form


def _not_by_bank(_record: Any) -> str:
    return _("For money that no provider and no bank statement will report. Those book theirs by themselves.")


@ENTRY.action(
    "record-payment",
    N_("Record a payment"),
    form=lambda entry: _receipt_form(entry.unpaid, entry.currency),
    when=lambda entry: entry.status is EntryStatus.OPEN,
    intro=_not_by_bank,
    order=10,
)
def pay_entry(entry: Entry, form: ReceiptForm) -> None:
    form.book(entry.entity_id, entry.account_id, entry.currency, entry.sign, [entry.id])


@INVOICE.action(
    "record-payment",
    N_("Record a payment"),
    form=lambda invoice: _receipt_form(invoice.outstanding, invoice.currency),
    when=lambda invoice: invoice.status is InvoiceStatus.OPEN,
    intro=_not_by_bank,
    order=10,
)
def pay_invoice(invoice: Invoice, form: ReceiptForm) -> None:
    entries = payment_operations.entries_of_invoices(invoice.entity_id, [invoice.number])
    form.book(invoice.entity_id, invoice.account_id, invoice.currency, 1 if invoice.amount > 0 else -1, entries)


class AccountReceiptForm(ReceiptForm):
    field_order = ("entity", "amount", "pays", "date", "description")
    pays = SelectField(lazy("What it pays"), default=_OLDEST)


def _unpaid(account: Account) -> Select[Any]:
    owed = select(Entry).filter_by(account_id=account.id, status=EntryStatus.OPEN, type=EntryType.DEBIT)
    return owed.order_by(Entry.due_date.nulls_last(), Entry.id)


def _account_form(account: Account) -> Form:
    form = AccountReceiptForm()
    form.entity.choices = [(entity.id, f"{entity.company} ({entity.currency})") for entity in all_entities()]
    if len(form.entity.choices) == 1:
        del form.entity
    form.pays.choices = [
        (_OLDEST, _("The oldest invoices that are not held or being collected")),
        *((str(key), name) for key, name in entry_choices(db.session.scalars(_unpaid(account).limit(_MOST_CHOICES)))),
        ("", _("Nothing yet; it stays on the account")),
    ]
    return form


def _paid_entries(account: Account, entity: BusinessEntity, choice: str) -> list[int]:
    if choice != _OLDEST:
        return [int(choice)] if choice else []
    owed = db.session.scalars(_unpaid(account).filter_by(entity_id=entity.id, currency=entity.currency))
    return [entry.id for entry in owed if not (entry.hold_reason or entry.expected_amount)]


@ACCOUNT.action("record-payment", N_("Record a payment"), form=_account_form, intro=_not_by_bank, order=10)
def pay_on_account(account: Account, form: AccountReceiptForm) -> ResponseReturnValue:
    entity = get(BusinessEntity, form.entity.data) if form.entity else all_entities()[0]
    # A request that does not say what the money pays leaves it on the account.
    entry_ids = _paid_entries(account, entity, form.pays.data if form.pays.raw_data else "")
    if entry_ids and (entry := get(Entry, entry_ids[0])).currency != entity.currency:
        raise Refusal(_("%(entry)s is in another currency. Record the payment on its own page.", entry=entry.label))
    return redirect(PAYMENT.url(form.book(entity.id, account.id, entity.currency, 1, entry_ids).id), 303)


def _left_for(entry: Entry) -> int:
    side = {"account_id": entry.account_id, "entity_id": entry.entity_id, "currency": entry.currency}
    available = select(Payment).filter_by(**side).where(Payment.available_amount != 0, Payment.status.in_(MOVED))
    left: dict[int, int] = g.setdefault("left_for_entries", {})
    if entry.id not in left:  # a page asks for its button and for its notice
        payments = db.session.scalars(available) if entry.unpaid else ()
        left[entry.id] = sum(payment.spendable for payment in payments if payment.sign != entry.sign)
    return left[entry.id]


def _offer(entries: list[Entry]) -> Markup:
    left = next(filter(None, map(_left_for, [entry for entry in entries if entry.unpaid][:1])), 0)
    text = _("%(amount)s is left on this account.", amount=format_money(left, entries[0].currency)) if left else None
    return notice_panel(text)


ENTRY.panel(0)(lambda entry: _offer([entry]))
INVOICE.panel(0)(lambda invoice: _offer(invoice.entries))


@ENTRY.action("use-leftovers", N_("Settle from the account"), when=_left_for, primary=True)
def use_leftovers(entry: Entry) -> None:
    payment_operations.settle_from_account([entry.id])


@INVOICE.action("use-leftovers", N_("Settle from the account"), when=lambda i: _offer(i.entries), primary=True)
def use_leftovers_for_invoice(invoice: Invoice) -> None:
    payment_operations.settle_from_account(payment_operations.entries_of_invoices(invoice.entity_id, [invoice.number]))


class SettlingForm(Form):
    entry = SelectField(lazy("Entry"), coerce=int)
    amount = AmountField(lazy("Amount"), description=lazy("Leave it empty for as much as fits."))


def _settleable(payment: Payment) -> list[Entry]:
    return open_entries_like(payment, EntryType.DEBIT if payment.sign < 0 else EntryType.CREDIT)


def _settling_form(payment: Payment) -> Form:
    form = SettlingForm()
    form.entry.choices = entry_choices(_settleable(payment))
    return form


@PAYMENT.action(
    "settle", N_("Settle"), form=_settling_form, when=lambda p: p.spendable and _settleable(p), primary=True
)
def settle(payment: Payment, form: SettlingForm) -> None:
    payment_operations.settle_by_hand(payment.id, form.entry.data, form.amount.minor(payment.currency))


class MovingForm(ReasonForm):
    item = SelectField(lazy("Take it off"), coerce=int)
    amount = AmountField(lazy("Amount"), description=lazy("Leave it empty for all of it."))
    target = StringField(
        lazy("Move it to invoice"), description=lazy("Its number. Leave it empty to keep the money on the account.")
    )


def _assigned(payment: Payment) -> list[tuple[int, str]]:
    items = (item for item in payment.items if item.assigned_amount and item.refund_id is None)
    return [(i.id, f"{i.entry.label} · {format_money(abs(i.assigned_amount), payment.currency)}") for i in items]


def _moving_form(payment: Payment) -> Form:
    form = MovingForm()
    form.item.choices = _assigned(payment)
    return form


@PAYMENT.action("move", N_("Move or undo a settlement"), form=_moving_form, when=_assigned)
def move(payment: Payment, form: MovingForm) -> None:
    size = form.amount.minor(payment.currency)
    if not (number := form.target.data.strip()):
        payment_operations.undo_by_hand(form.item.data, size, form.reason.data)
        return
    unpaid = [
        key for key in payment_operations.entries_of_invoices(payment.entity_id, [number]) if get(Entry, key).unpaid
    ]
    if not unpaid:
        raise Conflict(_("Nothing of %(entry)s is unpaid.", entry=number))
    payment_operations.move_by_hand(form.item.data, unpaid[0], size, form.reason.data)


@PAYMENT.action(
    "withdraw",
    N_("Take back"),
    form=lambda payment: ReasonForm(),
    when=lambda payment: (
        payment.channel in TOLD and payment.status is PaymentStatus.COLLECTED and not payment.bank_account_id
    ),
    intro=lambda payment: _("For a payment that was recorded by mistake. Its entries reopen."),
    danger=True,
)
def withdraw(payment: Payment, form: ReasonForm) -> None:
    payment_operations.withdraw_payment(payment.id, form.reason.data)
