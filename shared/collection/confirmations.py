"""Confirming a payment by link to the customer, once, when its money has been collected."""

from datetime import timedelta

from sqlalchemy import select

from shared.collection.links import MAX_ENTRIES, make_link
from shared.collection.placeholders import entry_values, numbers_of
from shared.core import clock
from shared.core.db import db
from shared.core.i18n import N_
from shared.ledger.books import Books
from shared.ledger.entries import EntryType
from shared.ledger.hooks import LedgerChanges
from shared.ledger.payments import Channel, Payment, PaymentStatus
from shared.messaging.last_check import Drop
from shared.messaging.mails import CustomerMail, address_of, queue_mails
from shared.messaging.outbox import Mail
from shared.messaging.placeholders import PaymentUrl, Value
from shared.messaging.templates import MailKind

GONE_BACK = N_("The payment has gone back meanwhile")

# A payment changes again when it is moved or partly refunded. If it was not confirmed at the time, it is not now.
_RECENT = timedelta(minutes=10)


def confirm_link_payments(books: LedgerChanges) -> None:
    for payment in books.changed_payments.values():
        if payment.channel is Channel.LINK and _was_just_collected(payment) and not _is_confirmed(payment):
            _confirm(books, payment)


def _was_just_collected(payment: Payment) -> bool:
    collected_at = payment.collected_at if payment.status is PaymentStatus.COLLECTED else None
    return collected_at is not None and clock.now() - collected_at < _RECENT


def _is_confirmed(payment: Payment) -> bool:
    mails = select(Mail.id).filter_by(account_id=payment.account_id, payment_id=payment.id, kind=MailKind.CONFIRMATION)
    return db.session.scalar(mails.limit(1)) is not None


def _confirm(books: LedgerChanges, payment: Payment) -> None:
    items = [item for item in payment.items if item.intended_amount] or payment.items
    entries = [item.entry for item in items if item.entry.type is EntryType.DEBIT][:MAX_ENTRIES]
    entries = [entry for entry in entries if entry.account_id == payment.account_id]
    if not entries or not address_of(first := entries[0]):
        return
    values: dict[str, Value] = {
        **entry_values(first),
        "InvoiceNumber": numbers_of(entries),
        "Amount": payment.money(payment.size),
        "PaymentPageURL": PaymentUrl(make_link(entries)),
    }
    letter = CustomerMail(first.account, values, first.contact, first.id, payment.id)
    (copy,) = queue_mails(MailKind.CONFIRMATION, books.entity(payment.entity_id), [letter])
    for entry in entries:
        entry.last_notification = copy or entry.last_notification


def check_confirmation(books: Books, mail: Mail) -> Drop | None:
    """The last check of a confirmation: it is not sent for money that has all been refunded or charged back."""
    return None if books.payment(mail.payment_id or 0).kept else Drop(GONE_BACK)
