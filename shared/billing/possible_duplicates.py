"""Money that is left on an account and may be the very money that the billing system reported for an invoice.

That happens when a transfer came before the list that reports it, or when a list counts a payment that was still
under way. Until a person answers, the money is neither refunded nor used for other invoices. Bank items that
arrive after the report are handled in shared/banking/matching/confirming.py.
"""

from collections.abc import Sequence

from sqlalchemy import select

from shared.billing.changes.amounts import by_due_date
from shared.billing.invoices import Invoice, locked_invoices
from shared.billing.reported_money import (
    REPLACED,
    is_unconfirmed_report,
    money_on_account,
    names,
    report_money,
    settle_shares,
    take_back_reported,
)
from shared.core.audit import Action
from shared.core.db import batches, db
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.core.tasks import TaskKind, open_tasks
from shared.ledger.books import Books, open_books
from shared.ledger.follow_up import SURPLUS
from shared.ledger.hooks import LedgerChanges
from shared.ledger.payments import MOVED, Channel, Payment, SameMoney
from shared.ledger.settlement import settle_in_order

QUESTION = TaskKind(
    "same_money",
    N_("The same money?"),
    N_(
        "%(amount)s of this payment is left over, and the billing system reports invoice %(number)s as paid. If that "
        "is the same money, it must count once. Until you answer, it is neither refunded nor used for other invoices."
    ),
    N_("Decide"),
)
SAME = Action("payment.same_money", N_("The same money as was reported for invoice %(number)s"))
OTHER = Action("payment.other_money", N_("Not the money that was reported for invoice %(number)s"))


def book_paid_elsewhere(books: Books, invoice: Invoice, size: int) -> None:
    """Settle `size` of a locked invoice as reported, or with money on its account that surely is that payment."""
    payment, is_sure = money_on_account(books, invoice, size)
    if payment and is_sure:
        settle_in_order(books, payment, by_due_date(invoice.entries))
        SAME.record(payment, number=invoice.number)
        return
    report_money(books, invoice, size)
    if payment:
        _ask(books, payment, invoice)


def look_for_earlier_money(invoice_ids: Sequence[int]) -> None:
    """For new invoices that arrive as paid, look whether that money lies on their accounts already."""
    fits = (
        (Payment.account_id == Invoice.account_id) & (Payment.entity_id == Invoice.entity_id),
        (Payment.currency == Invoice.currency) & (Payment.available_amount == -Invoice.paid_amount),
    )
    pairs = select(Invoice.id, Payment.id).where(*fits, Payment.available_amount != 0, Payment.status.in_(MOVED))
    for batch in batches(invoice_ids):
        if found := db.session.execute(pairs.where(Invoice.id.in_(batch), Invoice.plan.is_(None))).all():
            with open_books() as books:
                invoices = {invoice.id: invoice for invoice in locked_invoices(books, [pair[0] for pair in found])}
                met = [(invoices[key], books.payment(payment_id)) for key, payment_id in found]
                for invoice, payment in sorted(met, key=lambda pair: not names(pair[1].description, pair[0])):
                    if payment.same_money or not 0 < payment.spendable == abs(invoice.paid_amount):
                        continue
                    if payment.channel is Channel.REPORTED or names(payment.description, invoice):
                        _replace(books, payment, invoice)
                    else:
                        _ask(books, payment, invoice)


def ask_about_late_money(books: Books) -> None:
    """Ask whether it is the same money when a payment arrives for an invoice that was already reported as paid."""
    for payment in list(books.surpluses.values()):
        if not payment.available_amount or payment.same_money or not payment.spendable:
            continue
        for entry in [item.entry for item in payment.items if abs(item.intended_amount) > abs(item.assigned_amount)]:
            if any(item.assigned_amount and is_unconfirmed_report(item.payment) for item in entry.items):
                _ask(books, payment, db.session.get_one(Invoice, entry.invoice_id))
                break


def close_answered_questions(books: LedgerChanges) -> None:
    """Close the same-money task of each payment whose money has been used for something else."""
    used = [
        p for p in books.changed_payments.values() if p.same_money is SameMoney.LEFT_OVER and not p.available_amount
    ]
    for payment in used:
        payment.same_money = None
    QUESTION.close_many(Payment, [payment.id for payment in used])


def answer_same_money(payment_id: int, *, same: bool) -> None:
    """Answer whether a payment is the money that was reported.

    If so, it replaces the report; if not, it is a surplus.
    """
    with open_books() as books:
        payment = books.payment(payment_id)
        task = next((task for task in open_tasks(payment) if task.kind == QUESTION.name), None)
        if task is None or task.details is None:
            raise Conflict(_("This is no longer possible. The record has changed meanwhile."))
        (invoice,) = locked_invoices(books, [task.details["invoice_id"]])
        payment.same_money = None
        QUESTION.close(payment)
        if same:
            _replace(books, payment, invoice)
        else:
            OTHER.record(payment, number=invoice.number)
        if payment.spendable:
            SURPLUS.open(payment, amount=payment.money(payment.spendable))


def _ask(books: Books, payment: Payment, invoice: Invoice) -> None:
    payment.same_money = SameMoney.LEFT_OVER
    books.surpluses.pop(payment.id, None)
    SURPLUS.close(payment)
    QUESTION.open(payment, amount=payment.money(payment.spendable), number=invoice.number, invoice_id=invoice.id)


def _replace(books: Books, payment: Payment, invoice: Invoice) -> None:
    settle_shares(books, payment, take_back_reported(books, invoice, payment.spendable, REPLACED), REPLACED)
    SAME.record(payment, number=invoice.number)
