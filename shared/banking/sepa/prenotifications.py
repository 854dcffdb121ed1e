"""Checking a mail that announces a direct debit, just before the mail is sent."""

from sqlalchemy import select

from shared.banking.sepa.orders import Order, OrderLine, OrderStatus
from shared.collection.gate.checking import objections
from shared.core.db import db
from shared.core.i18n import N_
from shared.ledger.books import Books
from shared.ledger.payments import GIVEN_UP, PaymentStatus
from shared.messaging.last_check import Drop, Wait
from shared.messaging.outbox import Mail

NOT_COLLECTED = N_("The debit was canceled, rejected or returned meanwhile")


def check_prenotification(books: Books, mail: Mail) -> Drop | Wait | None:
    """Drop the mail if its debit will not be collected, and make it wait while the gate stops the debit's entry.

    A debit that the bank already has is announced despite the gate, because the customer has a right to the notice.
    """
    if mail.payment_id is None:
        return None
    payment = books.payment(mail.payment_id)
    if payment.status in (*GIVEN_UP, PaymentStatus.REVERSED):
        return Drop(NOT_COLLECTED)
    order_status = select(Order.status).join(OrderLine, OrderLine.order_id == Order.id)
    if db.session.scalar(order_status.where(OrderLine.payment_id == payment.id)) is not OrderStatus.CREATED:
        return None
    stopped = objections([item.entry for item in payment.items if item.intended_amount])
    return next((Wait(found[0].reason) for found in stopped.values()), None)
