"""Where customers stand today: what they owe, how late they are, and how long they usually take to pay."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

from sqlalchemy import Integer, Select, case, cast, func, select

from shared.billing.invoices import INSTALLMENT
from shared.core.db import batches, db, on_sqlite
from shared.core.money import Money
from shared.ledger.entries import Entry, EntryStatus, EntryType, PartnerType
from shared.ledger.payments import MOVED, Payment

USUAL_OVER = timedelta(365)

UNPAID = Entry.open_amount - Entry.assigned_amount
# This tests the amount's sign and not the entry's type, so that the database does not choose the index on credits.
IS_OWED = (Entry.status == EntryStatus.OPEN) & (Entry.initial_amount > 0)


@dataclass
class Standing:
    """One customer's figures, with a positive amount for each currency in which there is any."""

    outstanding: list[Money] = field(default_factory=list)
    overdue: list[Money] = field(default_factory=list)
    under_way: list[Money] = field(default_factory=list)  # the part of `outstanding` that is being collected
    in_credit: list[Money] = field(default_factory=list)  # open credits, and money left on the account
    we_owe: list[Money] = field(default_factory=list)  # as our supplier
    days_late: int | None = None  # of the oldest unpaid amount
    days_to_pay: int | None = None


def overdue_on(today: date) -> Any:
    return case((Entry.due_date < today, UNPAID), else_=0)


def days_between(first: Any, second: Any) -> Any:
    return cast(func.julianday(second) - func.julianday(first), Integer) if on_sqlite() else second - first


def usual_days(today: date) -> Select[int, int]:
    """Select each account's average days from invoice date to payment over the last year, without installments."""
    days = days_between(Entry.statement_date, Entry.payment_date)
    average = cast(func.round(func.avg(case((days > 0, days), else_=0))), Integer)
    paid = (Entry.payment_date >= today - USUAL_OVER, Entry.statement_date.is_not(None), Entry.initial_amount > 0)
    query = select(Entry.account_id, average.label("value")).group_by(Entry.account_id)
    return query.where(*paid, Entry.statement_type.is_distinct_from(INSTALLMENT))


def standings(account_ids: Iterable[int], today: date) -> defaultdict[int, Standing]:
    found: defaultdict[Any, Standing] = defaultdict(Standing)
    sides = (Entry.account_id, Entry.currency, Entry.type, Entry.partner_type)
    sums = map(func.sum, (UNPAID, overdue_on(today), Entry.expected_amount))
    unpaid: Any = (
        select(*sides, *sums, func.min(Entry.due_date)).where(Entry.status == EntryStatus.OPEN).group_by(*sides)
    )
    left = select(Payment.account_id, Payment.currency, func.sum(Payment.available_amount))
    left = left.where(Payment.available_amount != 0, Payment.status.in_(MOVED), Payment.initial_amount < 0)
    left = left.group_by(Payment.account_id, Payment.currency)
    for batch in batches(account_ids):
        own = Entry.account_id.in_(batch)
        for key, currency, kind, partner, size, late, expected, oldest in db.session.execute(unpaid.where(own)):
            standing = found[key]
            if kind is EntryType.CREDIT:
                _add(standing.we_owe if partner is PartnerType.CREDITOR else standing.in_credit, -size, currency)
                continue
            _add(standing.outstanding, size, currency)
            _add(standing.overdue, late, currency)
            _add(standing.under_way, expected, currency)
            if late:
                standing.days_late = max(standing.days_late or 0, (today - oldest).days)
        for key, currency, available in db.session.execute(left.where(Payment.account_id.in_(batch))):
            _add(found[key].in_credit, -available, currency)
        for key, days in db.session.execute(usual_days(today).where(own)):
            found[key].days_to_pay = days
    return found


def _add(amounts: list[Money], size: int, currency: str) -> None:
    sums = {amount.currency: amount.minor for amount in amounts}
    sums[currency] = sums.get(currency, 0) + int(size)
    amounts[:] = [Money(minor, code) for code, minor in sorted(sums.items()) if minor]
