"""Postings that only a bank statement or a provider's balance knows: charges, payouts and conversions."""

from collections.abc import Collection, Iterator
from typing import Any

from sqlalchemy import func, select, text

from shared.accounting.deriving.reading import rows_for
from shared.accounting.postings import Fact, PostingKey, PostingKind, Purpose, Source
from shared.banking.matching.reasons import MatchReason
from shared.banking.statements.records import FOR_THE_JOURNAL, ItemStatus, StatementItem
from shared.ledger.payments import Channel, Payment
from shared.ledger.refunds import Refund
from shared.payouts.records import BalanceLine, LineStatus
from shared.providers.balances import LineKind

POSTED_ITEMS = text(f"({FOR_THE_JOURNAL})")
PAYOUT_LINES = (LineKind.PAYOUT, LineKind.PAYOUT_RETURN)
CUSTOMERS_LINES = (
    *(LineKind.PAYMENT, LineKind.REFUND, LineKind.CHARGEBACK),
    *(LineKind.PAYMENT_RETURN, LineKind.REFUND_RETURN, LineKind.CHARGEBACK_RETURN),
)

_ITEMS = (
    select(StatementItem.id, StatementItem.entity_id, StatementItem.bank_account_id, StatementItem.currency)
    .add_columns(StatementItem.booking_date, StatementItem.status, StatementItem.reasons, StatementItem.amount)
    .add_columns(StatementItem.effective_amount, StatementItem.charges, Payment.channel)
    .add_columns(func.coalesce(Refund.amount, func.abs(Payment.initial_amount)).label("booked"))
    .outerjoin(Payment, Payment.id == StatementItem.payment_id)
    .outerjoin(Refund, Refund.id == StatementItem.refund_id)
    .where(POSTED_ITEMS)
)
_LINES = select(BalanceLine.__table__, Payment.channel, Payment.provider_id.label("paid_through")).outerjoin(
    Payment, Payment.id == BalanceLine.payment_id
)


def item_facts(ids: Collection[int]) -> Iterator[Fact]:
    for item in rows_for(_ITEMS, StatementItem.id, ids):
        where = (Source.BANK_ITEM, item.id, item.entity_id, item.currency, item.booking_date)
        fee = PostingKey(
            *where, PostingKind.BANK_FEE, Purpose.CHARGES, Purpose.BANK, bank_account_id=item.bank_account_id
        )
        without_charges = (item.effective_amount or abs(item.amount)) * (1 if item.amount > 0 else -1)
        if item.status is ItemStatus.IGNORED and item.reasons == MatchReason.PROVIDER_PAYOUT.name:
            yield fee._replace(kind=PostingKind.PAYOUT, purpose=Purpose.TRANSIT), -item.amount
        elif item.status is ItemStatus.IGNORED:
            if item.charges == -item.amount:  # the charges of a batch, which stand as an item of their own
                yield fee, item.charges
        elif item.status is not ItemStatus.NEW and item.booked != abs(item.amount):
            yield fee._replace(channel=item.channel), without_charges - item.amount


def line_facts(ids: Collection[int]) -> Iterator[Fact]:
    for line in rows_for(_LINES, BalanceLine.id, ids):
        where = (Source.BALANCE_LINE, line.id, line.entity_id, line.currency, line.date)
        fee = PostingKey(
            *where, PostingKind.PROVIDER_FEE, Purpose.CHARGES, Purpose.CLEARING, provider_id=line.provider_id
        )
        yield fee._replace(payment_id=line.payment_id, channel=line.channel), line.fee
        if line.kind in PAYOUT_LINES:
            yield fee._replace(kind=PostingKind.PAYOUT, purpose=Purpose.TRANSIT), -line.gross
        elif not is_in_ledger(line):
            yield fee._replace(kind=PostingKind.PROVIDER_OTHER, purpose=Purpose.SUSPENSE), -line.gross
        elif is_converted(line) or line.paid_through != line.provider_id:
            yield from _moved(line, fee._replace(payment_id=line.payment_id))


def _moved(line: Any, heading: PostingKey) -> Iterator[Fact]:
    """Move a balance line's money to the provider's clearing account from another currency or ledger account.

    The ledger has it in another account if the payment was recorded by hand, or if two providers share one account.

    The place differs if the payment was recorded by hand, or if two providers share one account.
    """
    if is_converted(line):
        heading = heading._replace(kind=PostingKind.CONVERSION, purpose=Purpose.CONVERSION)
        currency, amount = line.original_currency, line.original_amount * (1 if line.gross > 0 else -1)
    else:
        heading = heading._replace(kind=PostingKind.PROVIDER_OTHER, purpose=Purpose.TRANSIT)
        currency, amount = line.currency, line.gross
    unseen = Purpose.PAID_ELSEWHERE if line.channel is Channel.REPORTED else Purpose.RECORDED
    place = Purpose.CLEARING if line.paid_through else unseen
    yield heading._replace(currency=currency, counter=place, provider_id=line.paid_through), amount
    yield heading, -line.gross


def is_in_ledger(line: Any) -> bool:
    """Whether a balance line's gross amount is a payment, refund or chargeback that the ledger has."""
    return line.kind in CUSTOMERS_LINES and line.status is LineStatus.TIED


def is_converted(line: Any) -> bool:
    return line.original_amount is not None and line.original_currency not in (None, line.currency)
