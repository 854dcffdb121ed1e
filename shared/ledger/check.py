"""The self-check, which recomputes every amount and status from the records that it is derived from.

The ledger's verbs change amounts step by step. This module adds everything up afresh, and shares no code with them.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from sqlalchemy import Row, bindparam, select

from shared.core.db import Record, db, snapshot
from shared.core.money import decimal_text
from shared.ledger.entries import Entry, EntryStatus, Reduction, ReductionKind
from shared.ledger.payments import MOVED, UNDER_WAY, EntryItem, Payment, PaymentStatus
from shared.ledger.refunds import Chargeback, ChargebackStatus, Refund, RefundStatus

AnyRow = Row[*tuple[Any, ...]]
Checker = Callable[[], Iterable["Discrepancy"]]
_checkers: list[Checker] = []


@dataclass(frozen=True)
class Discrepancy:
    record: str
    id: int
    name: str
    problem: str

    def __str__(self) -> str:
        return f"{self.record} {self.id} ({self.name}): {self.problem}"


def checker(find: Checker) -> Checker:
    """Make a feature's own check part of `tallyport check`."""
    _checkers.append(find)
    return find


def check_books() -> list[Discrepancy]:
    with snapshot():
        return [discrepancy for find in _checkers for discrepancy in find()]


def pages(model: type[Record], size: int = 2000) -> Iterator[Sequence[AnyRow]]:
    """All rows of a table as plain tuples, a page at a time."""
    last = 0
    while rows := db.session.execute(_page(model.__table__, size), {"last": last}).all():
        yield rows
        if len(rows) < size:
            return
        last = rows[-1].id


@cache
def _page(table: Any, size: int) -> Any:
    return select(table).where(table.c.id > bindparam("last")).order_by(table.c.id).limit(size)


def beneath(page: Sequence[AnyRow], key: Any, query: Any) -> dict[int, list[AnyRow]]:
    """The rows of `query` that belong to this page, grouped by their column `key`."""
    groups = defaultdict(list)
    for row in db.session.execute(query.where(key.between(page[0].id, page[-1].id))):
        groups[getattr(row, key.key)].append(row)
    return groups


def differences(row: AnyRow, **computed: Any) -> Iterator[str]:
    for field, value in computed.items():
        stored = getattr(row, field)
        if stored != value:
            if type(value) is int:
                stored, value = decimal_text(stored, row.currency), decimal_text(value, row.currency)
            yield f"{field} is {stored}, but its records give {value}"


@checker
def _entries() -> Iterator[Discrepancy]:
    joined = select(EntryItem.__table__, Payment.status, Payment.account_id, Payment.entity_id, Payment.currency).join(
        Payment, Payment.id == EntryItem.payment_id
    )
    for page in pages(Entry):
        items = beneath(page, EntryItem.entry_id, joined)
        reductions = beneath(page, Reduction.entry_id, select(Reduction.__table__))
        for entry in page:
            for problem in _entry_problems(entry, items[entry.id], reductions[entry.id]):
                yield Discrepancy("entry", entry.id, entry.statement_no or entry.title, problem)


def _entry_problems(entry: AnyRow, items: list[AnyRow], reductions: list[AnyRow]) -> Iterator[str]:
    open_amount = entry.initial_amount + sum(reduction.amount for reduction in reductions)
    assigned = sum(item.assigned_amount for item in items)
    wanted = sum(item.intended_amount for item in items if item.reserving)
    canceled = any(reduction.kind is ReductionKind.CANCELLATION for reduction in reductions)
    if canceled or (entry.status is EntryStatus.CANCELED and reductions and not open_amount):
        status = EntryStatus.CANCELED
    else:
        status = EntryStatus.BALANCED if assigned == open_amount else EntryStatus.OPEN
    expected = sum(item.expected_amount for item in items)
    yield from differences(
        entry, open_amount=open_amount, assigned_amount=assigned, expected_amount=expected, status=status
    )
    if expected != min(wanted, open_amount - assigned, key=abs):
        yield "what is reserved is not what the money under way asks for"
    granted = sum(item.allowance for item in items if item.allowance_granted)
    if granted != abs(sum(reduction.amount for reduction in reductions if reduction.payment_id)):
        yield "its discounts and write-offs are not those that its payments were granted"
    for item in items:
        if item.assigned_amount * entry.initial_amount < 0:
            yield f"item {item.id} has the wrong sign"
        if item.assigned_amount and item.status not in MOVED:
            yield f"item {item.id} is assigned, but payment {item.payment_id} is {item.status}"
        if item.refund_id is None and item.intended_amount and item.reserving != (item.status in UNDER_WAY):
            yield f"the reservation of item {item.id} does not fit payment {item.payment_id}, which is {item.status}"
        foreign = (item.account_id, item.entity_id, item.currency) != (
            entry.account_id,
            entry.entity_id,
            entry.currency,
        )
        if foreign and (item.assigned_amount or item.expected_amount):
            yield f"item {item.id} joins it to a payment of another account, entity or currency"


@checker
def _payments() -> Iterator[Discrepancy]:
    payouts = select(Payment.origin_id, Payment.collected_amount)
    for page in pages(Payment):
        items = beneath(page, EntryItem.payment_id, select(EntryItem.__table__))
        refunds = beneath(page, Refund.payment_id, select(Refund.__table__))
        chargebacks = beneath(page, Chargeback.payment_id, select(Chargeback.__table__))
        linked = beneath(page, Payment.origin_id, payouts)
        for payment in page:
            key = payment.id
            for problem in _payment_problems(payment, items[key], refunds[key], chargebacks[key], linked[key]):
                yield Discrepancy("payment", key, payment.reference, problem)


def _payment_problems(
    payment: AnyRow, items: list[AnyRow], refunds: list[AnyRow], chargebacks: list[AnyRow], linked: list[AnyRow]
) -> Iterator[str]:
    sign = 1 if payment.initial_amount > 0 else -1
    booked = [refund for refund in refunds if refund.status is RefundStatus.REFUNDED]
    lost = [chargeback for chargeback in chargebacks if chargeback.status is ChargebackStatus.CHARGED_BACK]
    refunded = -sign * sum(refund.amount - refund.excess for refund in booked if not refund.late_payout_id)
    late = sum(refund.amount - refund.excess for refund in booked if refund.late_payout_id)
    charged_back = -sign * sum(chargeback.amount - chargeback.excess for chargeback in lost)
    excess = sum(returned.excess for returned in (*booked, *lost))
    open_amount = 0 if payment.status is PaymentStatus.FAILED else payment.initial_amount + refunded
    assigned = -sum(item.assigned_amount + (0 if item.refund_id else item.expected_amount) for item in items)
    collected = available = 0
    status = payment.status
    if payment.collected_at is not None:
        collected = open_amount + charged_back
        available = 0 if payment.origin_id else sign * max(0, sign * (collected - assigned) - late)
        if status is not PaymentStatus.FINAL:
            emptied = PaymentStatus.REVERSED if charged_back else PaymentStatus.REFUNDED
            status = PaymentStatus.COLLECTED if collected else emptied
        if abs(assigned) > abs(collected) + abs(refunded):
            yield "more is assigned than was collected"
    elif status in MOVED:
        yield f"it is {status}, but was never collected"
    elif status in (PaymentStatus.PENDING, PaymentStatus.ISSUED):
        available = open_amount - assigned
    yield from differences(
        payment,
        status=status,
        refunded_amount=refunded,
        charged_back_amount=charged_back,
        late_refunds=late,
        excess_returns=excess,
        open_amount=open_amount,
        collected_amount=collected,
        assigned_amount=assigned,
        available_amount=available,
    )
    if sum(abs(payout.collected_amount) for payout in linked) != late + excess:
        yield "its linked payouts do not add up to what went back on them"
    for refund in refunds:
        paying = [item for item in items if item.refund_id == refund.id]
        if sum(abs(item.assigned_amount) for item in paying) > refund.refunded_amount - refund.excess:
            yield f"refund {refund.id} has paid more to credits than was refunded"
        ended = refund.status not in (RefundStatus.PREPARED, RefundStatus.APPROVED, RefundStatus.PENDING)
        if ended and not refund.never_sent and any(item.reserving for item in paying):
            yield f"refund {refund.id} is {refund.status}, but still reserves a credit"
