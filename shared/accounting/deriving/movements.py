"""The days on which a payment's money came, went back and came again.

A record shows only how it stands today, so the days in between come from the audit trail. Where a bank item shows a
movement, its booking day counts, and not the day on which the statement was imported.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from typing import Any, NamedTuple

from sqlalchemy import exists, select

from shared.accounting.deriving.reading import Calendar, events_of, grouped, rows_for
from shared.accounting.postings import PostingKind, Purpose
from shared.banking.statements.records import ItemShare, StatementItem
from shared.ledger import chargebacks, lifecycle, refunding
from shared.ledger.payments import Channel, Payment, PaymentStatus
from shared.ledger.refunds import Chargeback, ChargebackStatus, Refund, RefundOrigin, RefundStatus
from shared.payouts.records import BalanceLine, LineStatus

_REFUND_UNDONE = (refunding.UNDONE, refunding.ENDED[RefundStatus.FAILED], refunding.ENDED[RefundStatus.REVERSED])
_BY_BANK_ITEM = re.compile(r"statement-item-(\d+)-\d+")
_ITEMS = select(StatementItem.id, StatementItem.booking_date, StatementItem.amount, StatementItem.bank_account_id)
# A user may record that a provider's payment was refunded some other way. The provider then knows nothing of it.
PAID_OTHERWISE = (
    (Refund.origin == RefundOrigin.RECORDED)
    & Refund.provider_refund_id.is_(None)
    & ~exists().where(
        BalanceLine.payment_id == Refund.payment_id,
        BalanceLine.refund_id == Refund.id,
        BalanceLine.status == LineStatus.TIED,
    )
)
_REFUNDS = select(Refund.__table__, PAID_OTHERWISE.label("is_paid_otherwise")).order_by(Refund.id)

Turn = tuple[datetime, int]  # when a refund or chargeback was booked (1) or undone (-1)


class Place(NamedTuple):
    """Where money is kept."""

    purpose: Purpose
    provider_id: int | None = None
    bank_account_id: int | None = None


class Movement(NamedTuple):
    day: date
    kind: PostingKind
    amount: int  # by how much it raises what the customer owes
    place: Place
    booked_at: datetime | None = None


def place_of(payment: Any) -> Place:
    if payment.provider_id:
        return Place(Purpose.CLEARING, payment.provider_id)
    if payment.bank_account_id:
        return Place(Purpose.BANK, None, payment.bank_account_id)
    return Place(Purpose.PAID_ELSEWHERE if payment.channel is Channel.REPORTED else Purpose.RECORDED)


class Movements:
    """The movements of a batch of collected payments."""

    def __init__(self, payments: Sequence[Any], calendar: Calendar) -> None:
        self._calendar, ids = calendar, [payment.id for payment in payments]
        self._refunds = grouped(_REFUNDS, Refund.payment_id, ids)
        self._chargebacks = grouped(select(Chargeback.__table__).order_by(Chargeback.id), Chargeback.payment_id, ids)
        self._linked = grouped(select(Payment.__table__).order_by(Payment.id), Payment.origin_id, ids)
        refund_ids = [row.id for rows in self._refunds.values() for row in rows]
        taken = [row for rows in self._chargebacks.values() for row in rows]
        self._refund_events = events_of(Refund, refund_ids, refunding.REFUNDED, *_REFUND_UNDONE)
        self._chargeback_events = events_of(Chargeback, [r.id for r in taken], chargebacks.RECEIVED, chargebacks.WON)
        self._undone = events_of(Payment, [row.id for rows in self._linked.values() for row in rows], lifecycle.UNDONE)
        self._refund_items = grouped(_ITEMS.add_columns(StatementItem.refund_id), StatementItem.refund_id, refund_ids)
        shares = _ITEMS.add_columns(ItemShare.refund_id).join(ItemShare, ItemShare.item_id == StatementItem.id)
        for row in rows_for(shares, ItemShare.refund_id, refund_ids):
            self._refund_items[row.refund_id].append(row)
        self._return_items = {row.id: row for row in rows_for(_ITEMS, StatementItem.id, map(_item_id, taken))}

    def of(self, payment: Any) -> list[Movement]:
        place = place_of(payment)
        kind = PostingKind.RECEIPT if payment.initial_amount < 0 else PostingKind.DISBURSEMENT
        kind = PostingKind.PAID_ELSEWHERE if place.purpose is Purpose.PAID_ELSEWHERE else kind
        found = [Movement(payment.date, kind, payment.initial_amount, place)]
        for refund in self._refunds.get(payment.id, ()):
            found += self._of_refund(payment, refund)
        for chargeback in self._chargebacks.get(payment.id, ()):
            found += self._of_chargeback(payment, chargeback)
        found += self._claimed(payment, found)
        return [movement._replace(day=payment.date) if movement.day < payment.date else movement for movement in found]

    def _of_refund(self, payment: Any, refund: Any) -> Iterator[Movement]:
        is_paid = refund.status is RefundStatus.REFUNDED
        turns = _turns(self._refund_events[refund.id], refunding.REFUNDED.name, is_paid, refund.updated_at)
        items = {-1 if item.amount > 0 else 1: item for item in self._refund_items[refund.id]}
        place = place_of(payment)
        if place.purpose is not Purpose.CLEARING:
            # A transfer that failed or was withdrawn never left the bank account. One that came back did.
            turns = turns[-1:] if is_paid else turns[-2:] if refund.status is RefundStatus.REVERSED else []
        elif refund.is_paid_otherwise:
            place = Place(Purpose.RECORDED)
        for at, way in turns:
            item = items.get(way)
            day = item.booking_date if item else self._calendar.day(payment.entity_id, at)
            paid_from = Place(Purpose.BANK, None, item.bank_account_id) if item else place
            yield Movement(day, PostingKind.REFUND, way * refund.amount, paid_from, at)

    def _of_chargeback(self, payment: Any, chargeback: Any) -> Iterator[Movement]:
        is_lost = chargeback.status is ChargebackStatus.CHARGED_BACK
        events = self._chargeback_events[chargeback.id]
        # A returned debit is undone only if its bank item was matched by mistake. So the booking and its reversal both
        # get the bank item's day, and cancel out.
        item = self._return_items.get(_item_id(chargeback))
        place = Place(Purpose.BANK, None, item.bank_account_id) if item else place_of(payment)
        size = chargeback.amount if payment.initial_amount < 0 else -chargeback.amount
        for at, way in _turns(events, chargebacks.RECEIVED.name, is_lost, chargeback.updated_at):
            day = item.booking_date if item else self._calendar.day(payment.entity_id, at)
            yield Movement(day, PostingKind.CHARGEBACK, way * size, place, at)

    def _claimed(self, payment: Any, movements: list[Movement]) -> list[Movement]:
        """Return the movements for money that went back in excess of the payment.

        The excess is taken off the payment's open item, because a separate entry claims it from the customer.
        """
        suspense, unclaimed, found = Place(Purpose.SUSPENSE), payment.excess_returns, []
        for payout in self._linked.get(payment.id, ()):
            if payout.claim_entry_id:
                found.append(Movement(payout.date, PostingKind.CLAIM, -payout.initial_amount, suspense))
                if payout.status is PaymentStatus.CANCELED:
                    at = next((event.at for event in self._undone[payout.id]), payout.updated_at)
                    day = self._calendar.day(payment.entity_id, at)
                    found.append(Movement(day, PostingKind.CLAIM, payout.initial_amount, suspense))
                else:
                    unclaimed -= abs(payout.initial_amount)
        if unclaimed:  # nobody knew the payer when it went back
            amount = -unclaimed if payment.initial_amount < 0 else unclaimed
            found.append(Movement(max(movement.day for movement in movements), PostingKind.CLAIM, amount, suspense))
        return found


def _item_id(chargeback: Any) -> int | None:
    found = _BY_BANK_ITEM.fullmatch(chargeback.external_id)
    return int(found[1]) if found else None


def _turns(events: Sequence[Any], booking: str, is_booked: bool, changed_at: datetime) -> list[Turn]:
    """Return when a refund or chargeback was booked (1) and undone (-1), in strict alternation.

    The list always ends in the record's present state, even if its audit trail is incomplete.
    """
    turns: list[Turn] = []
    for at, books in (*((event.at, event.action == booking) for event in events), (changed_at, is_booked)):
        if books != (len(turns) % 2 == 1):
            turns.append((at, 1 if books else -1))
    return turns
