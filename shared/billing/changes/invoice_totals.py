"""Where the money of known invoices stands, read by the batch and without loading their entries."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from sqlalchemy import func, select

from shared.billing.balances import Balance, BalanceType
from shared.billing.reported_money import SUPERSEDED
from shared.core.db import batches, db
from shared.ledger.entries import Entry, Reduction, ReductionKind
from shared.ledger.payments import Channel, EntryItem, Payment

_BILLING_SYSTEMS_OWN = (ReductionKind.CANCELLATION, ReductionKind.REPLANNING, ReductionKind.CORRECTION)


@dataclass(slots=True)
class InvoiceTotals:
    """Where the money of one invoice stands. All figures are positive, whatever the invoice's sign."""

    open: int = 0  # of its entries, before payments
    assigned: int = 0
    under_way: int = 0
    anticipated: int = 0  # the part of `under_way` that the billing system was told to count as paid
    reported: int = 0  # the part of `assigned` that only the billing system knows of
    returned: int = 0  # money that had paid it and went away again, by a chargeback or a refund, say
    netted: int = 0
    reductions: list[int] = field(default_factory=list)  # credits, write-offs and discounts granted in Tallyport
    unpaid_by_day: dict[date, int] = field(default_factory=dict)  # by due date

    @property
    def unpaid(self) -> int:
        return self.open - self.assigned


def invoice_totals(invoice_ids: Iterable[int]) -> defaultdict[int, InvoiceTotals]:
    found: defaultdict[Any, InvoiceTotals] = defaultdict(InvoiceTotals)
    db.session.flush()
    run = db.session.connection().execute
    for batch in batches(invoice_ids):
        ours = Entry.invoice_id.in_(batch)
        amounts = select(Entry.invoice_id, Entry.open_amount, Entry.assigned_amount, Entry.expected_amount)
        for key, open_amount, assigned, expected, day in run(amounts.add_columns(Entry.due_date).where(ours)):
            if day and (unpaid := abs(open_amount - assigned)):
                found[key].unpaid_by_day[day] = found[key].unpaid_by_day.get(day, 0) + unpaid
            found[key].open += abs(open_amount)
            found[key].assigned += abs(assigned)
            found[key].under_way += abs(expected)
        items = select(Entry.invoice_id, EntryItem.assigned_amount, EntryItem.expected_amount)
        items = items.add_columns(Payment.anticipated, Payment.channel, Payment.bank_account_id)
        for row in run(items.join(Entry.items).join(EntryItem.payment).where(ours)):
            if row.anticipated:
                found[row.invoice_id].anticipated += abs(row.expected_amount)
            if row.channel is Channel.REPORTED and row.bank_account_id is None:
                found[row.invoice_id].reported += abs(row.assigned_amount)
        lowered = select(Entry.invoice_id, Reduction.kind, Reduction.amount).join(Entry, Entry.id == Reduction.entry_id)
        for key, kind, amount in run(lowered.where(ours)):
            if kind is ReductionKind.NETTING:
                found[key].netted += abs(amount)
            elif kind not in _BILLING_SYSTEMS_OWN:
                found[key].reductions.append(abs(amount))
        for key, size in returned_money(batch).items():
            found[key].returned = size
    return found


def returned_money(invoice_ids: list[int]) -> dict[int, int]:
    """Return, by invoice id, how much was paid and then taken off again, as the counter-balances show."""
    query = (
        select(Balance.invoice_id, func.sum(func.abs(Balance.amount)))
        .join(Payment, Payment.id == Balance.payment_id)
        .where(Balance.invoice_id.in_(invoice_ids), Balance.type != BalanceType.CLEARING)
        .where((Balance.amount > 0) == (Payment.initial_amount < 0), Payment.failure_code.is_distinct_from(SUPERSEDED))
        .group_by(Balance.invoice_id)
    )
    return {key or 0: int(size) for key, size in db.session.connection().execute(query)}
