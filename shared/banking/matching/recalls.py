"""Finding the transfer that a bank takes back, when it was no order of ours and so has no id of ours."""

import re
from collections.abc import Iterable
from datetime import timedelta
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import aliased

from shared.banking.matching.names import NameSimilarity, likeness
from shared.banking.matching.outcomes import size_of
from shared.banking.matching.reasons import MatchReason
from shared.banking.matching.text_parts import plain
from shared.banking.statements.records import ItemShare, ItemStatus, StatementItem
from shared.core.db import batches, db
from shared.ledger.payments import TOLD, Channel, Payment, PaymentStatus

LONGEST_RECALL = timedelta(400)  # a sender may ask for a SEPA transfer back for 13 months
# The channels of payments that an item made or confirmed. An item's payment of any other channel comes from one of our
# orders.
SHOWN_BY_ITEMS = frozenset({Channel.STATEMENT, *TOLD})
# The codes of a recall: after a cancellation request, duplicate, technical problem, fraud, sender's wish, wrong amount.
_RECALL_CODES = frozenset({"FOCR", "DUPL", "TECH", "FRAD", "FR01", "CUST", "AM09"})


def recalled_payment(item: Any) -> tuple[int, MatchReason] | None:
    """Return the payment that this return takes back and the reason, if exactly one earlier transfer fits.

    Of a transfer that was split over several accounts, this is the first payment.
    """
    earlier = db.session.execute(
        select(StatementItem.__table__)
        .filter_by(bank_account_id=item.bank_account_id, is_return=False, currency=item.currency)
        .where(StatementItem.amount == (-1 if item.amount > 0 else 1) * size_of(item))
        .where(StatementItem.booking_date.between(item.booking_date - LONGEST_RECALL, item.booking_date))
        .where(StatementItem.status != ItemStatus.IGNORED)
        .where((StatementItem.iban == item.iban) | StatementItem.iban.is_(None) if item.iban else True)  # type: ignore[arg-type]
    ).all()
    why = MatchReason.END_TO_END_ID
    fitting = [other for other in earlier if item.end_to_end_id and other.end_to_end_id == item.end_to_end_id]
    if not fitting and not item.mandate_reference:
        why, fitting = MatchReason.RECALL, _by_party_and_text(item, earlier)
    payments = [_collected_payment(other) for other in fitting]
    if any(other.status is ItemStatus.NEW for other in fitting) or not (whole := list(filter(None, payments))):
        return None
    # Of a transfer that was sent twice, the one that settled nothing goes back.
    if len(whole) > 1 and len({(other.iban, other.name, _said(other)) for other in fitting}) == 1:
        whole = [payment for payment in whole if not payment.assigned_amount][-1:]
    return (whole[0].id, why) if len(whole) == 1 else None


def _by_party_and_text(item: Any, earlier: Iterable[Any]) -> list[Any]:
    same_party = [other for other in earlier if _is_same_party(item, other)]
    said = _said(item)
    quoted = [other for other in same_party if (text := _said(other)) and re.search(rf"(?<!\d){text}(?!\d)", said)]
    if quoted or (item.return_reason or "").upper() not in _RECALL_CODES:
        return quoted
    # The bank says that it is a recall, and its text names no number that could be another transfer's.
    return [] if re.search(r"\d", said) else same_party


def _is_same_party(item: Any, other: Any) -> bool:
    if item.iban and other.iban:
        return bool(item.iban == other.iban)
    if item.name and other.name:
        return likeness(item.name, other.name) is NameSimilarity.SAME
    return bool(re.search(r"\d{3}", _said(other)))  # the bank names nobody, so only a text with a number can tell


def _said(item: Any) -> str:
    return re.sub(r"[^A-Z0-9]+", " ", plain(f"{item.remittance or ''} {item.creditor_reference or ''}")).strip()


def _collected_payment(earlier: Any) -> Payment | None:
    first_share = select(ItemShare.payment_id).filter_by(item_id=earlier.id).order_by(ItemShare.id).limit(1)
    payment = db.session.get(Payment, earlier.payment_id or db.session.scalar(first_share) or 0)
    is_ours = payment is None or payment.channel not in SHOWN_BY_ITEMS
    return payment if payment and not is_ours and payment.status is not PaymentStatus.REVERSED else None


def split_with(payment_ids: Iterable[int]) -> list[int]:
    """Return the ids of all payments from the same transfers as these, where one paid several accounts."""
    own = aliased(ItemShare)
    query = select(Payment.id).join(ItemShare, ItemShare.payment_id == Payment.id).order_by(Payment.id)
    query = query.join(own, own.item_id == ItemShare.item_id).where(Payment.channel.in_(SHOWN_BY_ITEMS))
    return [key for batch in batches(payment_ids) for key in db.session.scalars(query.where(own.payment_id.in_(batch)))]
