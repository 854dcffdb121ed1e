"""A payment's balances in memory, and the arithmetic that keeps them in step with the ledger.

The money of a payment lies in buckets: one for each entry item, and one on the account for the rest. A bucket's
balances add up to its money before refunds. A refund locks its share of them, and has balances of its own.
"""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

from sqlalchemy import select

from shared.billing.balances import (
    COMPENSATION,
    LOCKED,
    MADE_FINAL,
    PROVIDER_REFUND,
    REFUNDABLE_TYPES,
    SPLIT,
    UNLOCKED,
    Balance,
    BalanceType,
)
from shared.core.db import batches, db
from shared.ledger.payments import MOVED, Channel, Payment, PaymentType
from shared.ledger.refunds import Refund, RefundOrigin


class _Bucket(NamedTuple):
    account_id: int
    invoice_id: int | None = None
    entry_item_id: int | None = None


@dataclass(slots=True, eq=False)
class BalanceRow:
    """A balance's row. A new one has no id yet."""

    entity_id: int
    account_id: int
    invoice_id: int | None
    entry_item_id: int | None
    type: BalanceType
    amount: int
    currency: str
    date: dt.date
    origin: str
    payment_id: int | None = None
    draft: bool = False
    lock_reason: str | None = None
    refund_id: int | None = None
    reduction_id: int | None = None
    split_from_id: int | None = None
    id: int = 0

    @property
    def bucket(self) -> _Bucket:
        return _Bucket(self.account_id, self.invoice_id, self.entry_item_id)

    @property
    def is_refund(self) -> bool:
        """Whether this balance stands for a refund, and not for the payment's own money."""
        return self.refund_id is not None and (self.type is BalanceType.REFUND or self.origin == COMPENSATION)


COLUMNS = [field.name for field in fields(BalanceRow)]


def lines_of(payment_ids: Iterable[int]) -> dict[int, list[BalanceRow]]:
    found: dict[int, list[BalanceRow]] = {}
    for batch in batches(payment_ids):
        query = select(*(getattr(Balance, name) for name in COLUMNS)).where(Balance.payment_id.in_(batch))
        for row in db.session.execute(query.order_by(Balance.id)):
            found.setdefault(row.payment_id, []).append(BalanceRow(*row))
    return found


def refundable_parts(lines: list[BalanceRow], order: Iterable[BalanceRow]) -> Iterator[tuple[BalanceRow, int]]:
    """Yield each balance in `order` with how much of it can be refunded. `lines` are all balances of their payments.

    Draft and locked balances cannot be refunded, and nor can what a counter-balance has taken back.
    """

    def is_free(line: BalanceRow) -> bool:
        return line.type in REFUNDABLE_TYPES and not line.draft and line.refund_id is None

    left: Counter[tuple[int | None, _Bucket]] = Counter()
    for line in filter(is_free, lines):
        left[line.payment_id, line.bucket] -= line.amount
    for line in filter(is_free, order):
        if (size := min(-line.amount, left[line.payment_id, line.bucket])) > 0:
            left[line.payment_id, line.bucket] -= size
            yield line, size


class PaymentBalances:
    def __init__(self, payment: Payment, lines: list[BalanceRow], today: dt.date) -> None:
        self.payment, self.lines, self.today = payment, lines, today
        self.changed: set[BalanceRow] = set()
        # A payment's first balances are dated the day on which the money moved. A correction is dated today.
        self._date = today if lines else payment.date

    def catch_up(self) -> None:
        refunds = self.payment.refunds if self.payment.account_id else []
        for refund in refunds:
            # A refund whose excess the payment has taken over is undone here, and written anew below.
            compensated = -sum(line.amount for line in self._of(refund) if line.origin == COMPENSATION)
            if self._written(refund) and (not refund.refunded_amount or compensated != refund.excess):
                self._undo(refund)
        if self.payment.anticipated or any(line.draft for line in self.lines):
            self._follow_drafts()
        self._follow_money()
        for refund in refunds:
            if refund.refunded_amount and not self._written(refund):
                self._refund(refund)
            self._name_credit(refund)

    def _follow_drafts(self) -> None:
        payment = self.payment
        owed: Counter[_Bucket] = Counter()
        for line in self.lines:
            if line.draft:
                owed[line.bucket] -= line.amount
        if payment.status in MOVED:
            for line in self.lines:
                if line.draft and owed[line.bucket]:
                    line.draft, line.date = False, payment.date
                    self.changed.add(line)
                    MADE_FINAL.record_ids(Balance, [line.id])
            return
        for item in payment.items if payment.anticipated else ():
            owed[_Bucket(item.entry.account_id, item.entry.invoice_id, item.id)] -= item.expected_amount
        for bucket, amount in owed.items():
            if amount:
                self._add(bucket, amount).draft = True

    def _sizes(self) -> dict[_Bucket, int]:
        """Return the money that the ledger has in each bucket before refunds, with the account's bucket last."""
        payment = self.payment
        if payment.status not in MOVED or payment.account_id is None or payment.channel is Channel.REFUND:
            return {}
        sizes = {
            _Bucket(payment.account_id, item.entry.invoice_id, item.id): abs(item.assigned_amount)
            for item in payment.items
            if item.assigned_amount and item.refund_id is None
        }
        sizes[_Bucket(payment.account_id)] = payment.size - abs(payment.charged_back_amount) - sum(sizes.values())
        return sizes

    def _follow_money(self) -> None:
        sign, sizes = self.payment.sign, self._sizes()
        written: Counter[tuple[_Bucket, int | None]] = Counter()
        for line in self.lines:
            if not line.draft and not line.is_refund:
                written[line.bucket, line.refund_id] += sign * line.amount
        wanted: Counter[tuple[_Bucket, int | None]] = Counter({(bucket, None): size for bucket, size in sizes.items()})
        if any(refund_id for _bucket, refund_id in written):
            _share_out_locks(written, wanted)
        reasons = {line.refund_id: line.lock_reason for line in self.lines}
        for bucket, refund_id in {**written, **wanted}:
            if change := wanted[bucket, refund_id] - written[bucket, refund_id]:
                line = self._add(bucket, sign * change)
                line.refund_id, line.lock_reason = refund_id, reasons.get(refund_id)

    def _add(self, bucket: _Bucket, amount: int) -> BalanceRow:
        payment, kind = self.payment, BalanceType.PAYMENT
        if payment.type is PaymentType.PAYOUT and payment.origin_id is None:
            kind = BalanceType.REFUND
        elif bucket.entry_item_id and not bucket.invoice_id and self._awaits_invoice(bucket.entry_item_id):
            kind = BalanceType.PREPAYMENT
        line = BalanceRow(
            payment.entity_id, *bucket, kind, amount, payment.currency, self._date, payment.channel, payment.id
        )
        self.lines.append(line)
        return line

    def _awaits_invoice(self, item_id: int) -> bool:
        return any(item.id == item_id and item.entry.assignment_key for item in self.payment.items)

    def _written(self, refund: Refund) -> int:
        return sum(line.amount for line in self._of(refund) if line.type is BalanceType.REFUND)

    def _of(self, refund: Refund) -> list[BalanceRow]:
        return [line for line in self.lines if line.refund_id == refund.id]

    def _refund(self, refund: Refund) -> None:
        by_provider = self.payment.provider_id and refund.origin is not RefundOrigin.RECORDED
        reason = PROVIDER_REFUND if by_provider else refund.reason
        chosen = {balance_id: rank for rank, balance_id in enumerate(refund.balance_ids or ())}
        order = sorted(self.lines, key=lambda line: (chosen.get(line.id, len(chosen)), line.entry_item_id is not None))
        left, parts = refund.amount - refund.excess, []
        for line, size in list(refundable_parts(self.lines, order)):
            if part := min(size, left):
                self._lock(line, part, refund, reason)
                parts.append(part)
                left -= part
        account = _Bucket(self.payment.account_id or 0)
        own = [(BalanceType.REFUND, part, str(Channel.REFUND)) for part in parts]
        if refund.excess:
            own = [(BalanceType.PAYMENT, -refund.excess, COMPENSATION), *own]
            own.append((BalanceType.REFUND, refund.excess, Channel.REFUND))
        for kind, amount, origin in own:
            line = self._add(account, amount)
            line.type, line.origin, line.date = kind, origin, self.today
            line.refund_id, line.lock_reason = refund.id, reason

    def _lock(self, line: BalanceRow, size: int, refund: Refund, reason: str) -> None:
        self.changed.add(line)
        if size < -line.amount:
            line.amount += size
            if line.id:
                SPLIT.record_ids(Balance, [line.id], reason, amount=self.payment.money(size))
            line = replace(line, id=0, amount=-size, split_from_id=line.id or None)
            self.lines.append(line)
        elif line.id:
            LOCKED.record_ids(Balance, [line.id], reason)
        line.refund_id, line.lock_reason = refund.id, reason

    def _undo(self, refund: Refund) -> None:
        """Take back a refund that failed: unlock the payment's balances, and counter the refund's own."""
        standing: dict[BalanceType, BalanceRow] = {}
        for line in self._of(refund):
            if line.is_refund:
                counter = standing.setdefault(line.type, replace(line, id=0, amount=0, date=self.today))
                counter.amount -= line.amount
            else:
                line.refund_id = line.lock_reason = None
                self.changed.add(line)
                UNLOCKED.record_ids(Balance, [line.id], refund.message)
        self.lines.extend(counter for counter in standing.values() if counter.amount)

    def _name_credit(self, refund: Refund) -> None:
        settled = (item.id for item in self.payment.items if item.refund_id == refund.id and item.assigned_amount)
        item_id = next(settled, None)
        for line in self._of(refund):
            if line.type is BalanceType.REFUND and line.entry_item_id != item_id:
                line.entry_item_id = item_id
                self.changed.add(line)


def _share_out_locks(written: Counter[tuple[_Bucket, int | None]], wanted: Counter[tuple[_Bucket, int | None]]) -> None:
    """Turn as much of `wanted` into locked money as refunds have locked, so that none can be refunded twice.

    A lock stays in its bucket while there is room. But money that returns to the account covers the refunds
    first, as it does in the ledger, so the locks go there with it.
    """
    before: Counter[_Bucket] = Counter()
    for (bucket, _refund_id), size in written.items():
        before[bucket] += size
    buckets = [bucket for bucket, _refund_id in wanted]
    account = buckets[-1]
    returned = max(0, wanted[account, None] - before[account])
    lost = {bucket: max(0, size - wanted[bucket, None]) for bucket, size in before.items()}
    homeless: Counter[int] = Counter()

    def place(bucket: _Bucket, refund_id: int, size: int) -> int:
        part = min(size, wanted[bucket, None])
        wanted[bucket, None] -= part
        wanted[bucket, refund_id] += part
        return part

    for (bucket, refund_id), size in written.items():
        if refund_id:
            moving = min(size, lost[bucket], returned)
            lost[bucket] -= moving
            returned -= moving
            homeless[refund_id] += size - place(bucket, refund_id, size - moving)
    for refund_id, size in homeless.items():
        for bucket in reversed(buckets):
            size -= place(bucket, refund_id, size)
