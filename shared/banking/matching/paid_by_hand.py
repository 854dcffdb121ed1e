"""Debits that show a refund which a user has paid and recorded by hand.

Such a transfer seldom carries the refund's reference. Unless it is recognised, the money leaves the books twice: as
the refund, and as the debit's own payment.
"""

from collections import Counter
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from sqlalchemy import exists, select

from shared.banking.matching.names import NameSimilarity, likeness
from shared.banking.matching.outcomes import size_of
from shared.banking.sepa.orders import OrderLine
from shared.banking.statements.records import ItemShare, StatementItem
from shared.core.db import db
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund, RefundStatus

_FARTHEST = timedelta(90)  # between the debit and the day on which the refund was recorded

# The customer has an open credit of the refund's amount, so a debit could be paying out that credit instead.
_RIVAL_CREDIT = exists().where(
    Entry.account_id == Payment.account_id,
    Entry.status == EntryStatus.OPEN,
    Entry.assigned_amount - Entry.open_amount == Refund.amount,
)
_UNSEEN = (
    select(Refund.id, Refund.amount, Refund.created_at, Payment.entity_id, Payment.currency, Payment.date)
    .add_columns(Payment.counterparty_iban, Account.name)
    .join(Payment, Payment.id == Refund.payment_id)
    .outerjoin(Account, Account.id == Payment.account_id)
    .where(Refund.status == RefundStatus.REFUNDED, Payment.provider_id.is_(None), ~_RIVAL_CREDIT)
    .where(*(~exists().where(table.refund_id == Refund.id) for table in (OrderLine, StatementItem, ItemShare)))
)


def find_refunds_paid_by_hand(items: Sequence[Any]) -> dict[int, int]:
    """Return the refund's id by item id, where a debit and a refund fit each other and nothing else."""
    debits = [item for item in items if item.amount < 0 and not item.is_return and item.transactions <= 1]
    if not debits:
        return {}
    refunds = db.session.execute(_UNSEEN.where(Refund.amount.in_({size_of(item) for item in debits}))).all()
    pairs = [(item.id, refund.id) for refund in refunds for item in debits if _fits(item, refund)]
    by_item, by_refund = Counter(pair[0] for pair in pairs), Counter(pair[1] for pair in pairs)
    return {item_id: refund_id for item_id, refund_id in pairs if by_item[item_id] == by_refund[refund_id] == 1}


def _fits(item: Any, refund: Any) -> bool:
    if (size_of(item), item.currency, item.entity_id) != (refund.amount, refund.currency, refund.entity_id):
        return False
    if item.booking_date < refund.date or abs(item.booking_date - refund.created_at.date()) > _FARTHEST:
        return False
    if item.iban and item.iban == refund.counterparty_iban:
        return True
    return bool(item.name and refund.name) and likeness(item.name, refund.name) is NameSimilarity.SAME
