"""Repeated attempts to pay one refund by transfer.

Each attempt has an end-to-end id of its own, so that the bank's news about one is never applied to another.
"""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import Select, select

from shared.banking.sepa.cancellation import cancel_lines
from shared.banking.sepa.orders import LineStatus, OrderLine, OrderStatus, locked_order
from shared.core.db import db, get, transaction
from shared.core.i18n import N_
from shared.ledger.books import Books, open_books
from shared.ledger.lifecycle import record_payment
from shared.ledger.payments import Channel, Payment
from shared.ledger.refunding import renumber_submission
from shared.ledger.refunds import Refund

EARLIER_EXECUTED = N_("Taken out of the order, because the bank has executed an earlier one after all")


def end_to_end_id(refund: Refund) -> str:
    return refund.reference if refund.submissions == 1 else f"{refund.reference}-{refund.submissions}"


def refund_references(ids: Iterable[str]) -> set[str]:
    """Return the references of the refunds from which these end-to-end ids may have been made."""
    return {key.partition("-")[0] for key in ids}


def superseded(*conditions: Any) -> Select[int]:
    """Select the order lines of refunds that have since been ordered again or paid by hand."""
    return select(OrderLine.id).join(OrderLine.refund).where(OrderLine.submission != Refund.submissions, *conditions)


def acknowledge(line_id: int, *, executed: bool) -> int | None:
    """Book an earlier attempt at a refund that a statement shows as `executed`, or else as returned.

    If it was executed and no later attempt has gone to the bank, it becomes the refund's valid attempt again and None
    is returned. Otherwise its money is booked as a separate payout on the customer's account, and that payment's id is
    returned. Calling this twice books nothing twice.
    """
    with transaction():
        with open_books() as books:
            refund = books.refund(get(OrderLine, line_id).refund_id or 0)
            line = db.session.get_one(OrderLine, line_id, populate_existing=True)
            if known := db.session.scalar(select(Payment.id).filter_by(reference=line.reference)):
                return known
            if line.submission == refund.submissions:
                return None
            latest = db.session.scalar(select(OrderLine).filter_by(refund_id=refund.id, submission=refund.submissions))
            if latest is None:  # The refund was paid by hand.
                return _own_payout(books, line, refund).id
            for order_id in sorted({line.order_id, latest.order_id}):
                locked_order(order_id)
            if executed:
                cancel_lines([latest.id], EARLIER_EXECUTED, only_unsent=True)
            has_left = latest.status is LineStatus.ISSUED and latest.order.status is not OrderStatus.CREATED
            if not executed or has_left or not refund.under_way:
                return _own_payout(books, line, refund).id
        with open_books() as books:
            line.submission = renumber_submission(books, books.refund(refund.id))
        return None


def _own_payout(books: Books, line: OrderLine, refund: Refund) -> Payment:
    return record_payment(
        books,
        refund.payment.entity_id,
        refund.payment.account_id,
        line.amount,
        refund.currency,
        Channel.CREDIT_TRANSFER,
        reference=line.reference,
        date=line.day,
        description=line.text,
        bank_account_id=line.order.bank_account_id,
        counterparty_name=line.name,
        counterparty_iban=line.iban,
    )
