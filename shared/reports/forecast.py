"""The money that is expected in the next weeks, from what is unpaid today.

Each unpaid entry is expected on one day, or on none:

- on its due date, or today if that has passed, if it is being collected or a saved card or a mandate will pay it;
- on the promised day, if the customer has promised to pay;
- otherwise on its due date plus the days by which this customer has usually been late. If that day has passed, no day
  can be named. Neither can one for an entry that is held.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from enum import StrEnum
from typing import Any

from sqlalchemy import Date, Integer, Select, Subquery, case, cast, exists, func, literal, null, or_, select

from shared.billing.standings import IS_OWED, UNPAID, USUAL_OVER, days_between
from shared.core.db import db
from shared.dunning.promises import Promise, PromiseStatus
from shared.ledger.accounts import Account, PaymentMethod
from shared.ledger.entries import Entry
from shared.ledger.holds import Hold
from shared.ledger.instruments import Instrument, InstrumentType, MoneyFlow
from shared.reports.scope import Scope

WEEKS = 8


class Basis(StrEnum):
    """Why money is expected, or why no day can be named for it."""

    AUTOMATIC = "automatic"
    PROMISED = "promised"
    HABIT = "habit"
    LATE = "late"
    HELD = "held"


DATED = (Basis.AUTOMATIC, Basis.PROMISED, Basis.HABIT)


@dataclass(frozen=True)
class Forecast:
    monday: date  # of the present week
    weeks: list[Counter[Basis]]  # this week and the following ones; the last holds everything that comes later
    undated: Counter[Basis]

    def first_day(self, week: int) -> date:
        return self.monday + timedelta(weeks=week)

    def last_day(self, week: int) -> date:
        return self.first_day(week) + timedelta(6)


def forecast(scope: Scope) -> Forecast:
    today, items = scope.entity.today, _expected(scope)
    sums = select(items.c.basis, items.c.days, func.sum(items.c.amount)).group_by(items.c.basis, items.c.days)
    weeks: dict[int | None, Counter[Basis]] = defaultdict(Counter)
    for basis, days, total in db.session.execute(sums):
        weeks[None if days is None else min((days + today.weekday()) // 7, WEEKS)][Basis(basis)] += int(total)
    return Forecast(today - timedelta(today.weekday()), [weeks[week] for week in range(WEEKS + 1)], weeks[None])


def expected_rows(scope: Scope, week: int | None = None, basis: Basis | None = None) -> Select[Any]:
    """The entries behind the forecast, the earliest first. `days` counts from today, and is None without a day."""
    items = _expected(scope)
    rows = select(items, Account.number, Account.name).join(Account, Account.id == items.c.account_id)
    if week is not None:
        first = 7 * week - scope.entity.today.weekday()
        rows = rows.where(items.c.days >= first if week >= WEEKS else items.c.days.between(first, first + 6))
    if basis is not None:
        rows = rows.where(items.c.basis == basis.value)
    return rows.order_by(items.c.days.nulls_last(), items.c.due_date, items.c.entry_id)


def _expected(scope: Scope) -> Subquery:
    today = literal(scope.entity.today, Date)
    delays = _usual_delays(scope)
    due = days_between(today, func.coalesce(Entry.due_date, today))
    by_habit, promised = due + func.coalesce(delays.c.days, 0), days_between(today, Promise.day)
    basis = case(
        (Entry.expected_amount == UNPAID, Basis.AUTOMATIC.value),
        (_will_be_collected() & ~_is_held(today), Basis.AUTOMATIC.value),
        (promised >= 0, Basis.PROMISED.value),
        (_is_held(today), Basis.HELD.value),
        (by_habit >= 0, Basis.HABIT.value),
        else_=Basis.LATE.value,
    )
    days = {Basis.AUTOMATIC: case((due > 0, due), else_=0), Basis.PROMISED: promised, Basis.HABIT: by_habit}
    return (
        select(Entry.id.label("entry_id"), Entry.invoice_id, Entry.account_id, Entry.due_date, UNPAID.label("amount"))
        .add_columns(func.coalesce(Entry.statement_no, Entry.title).label("label"), basis.label("basis"))
        .add_columns(case({key.value: value for key, value in days.items()}, value=basis, else_=null()).label("days"))
        .outerjoin(delays, delays.c.account_id == Entry.account_id)
        .outerjoin(Promise, (Promise.entry_id == Entry.id) & (Promise.status == PromiseStatus.OPEN))
        .where(scope.of(Entry), IS_OWED)
        .subquery()
    )


def _usual_delays(scope: Scope) -> Subquery:
    """By account: the average days after the due date on which it paid, over the last year. Early counts as 0."""
    late = days_between(Entry.due_date, Entry.payment_date)
    average = cast(func.round(func.avg(case((late > 0, late), else_=0))), Integer)
    paid = (Entry.payment_date >= scope.entity.today - USUAL_OVER, Entry.initial_amount > 0)
    return select(Entry.account_id, average.label("days")).where(*paid).group_by(Entry.account_id).subquery()


def _is_held(today: Any) -> Any:
    stands = or_(Hold.until.is_(None), Hold.until >= today)
    return Entry.hold_reason.is_not(None) | exists().where(Hold.account_id == Entry.account_id, stands)


def _will_be_collected() -> Any:
    method = func.coalesce(Entry.payment_method, PaymentMethod.ONLINE.value)
    fits = or_(
        (method == PaymentMethod.ONLINE.value) & (Instrument.type == InstrumentType.ONLINE),
        (method == PaymentMethod.SEPA.value) & Instrument.mandate_key.is_not(None),
    )
    own = (Instrument.account_id == Entry.account_id) & (Instrument.entity_id == Entry.entity_id)
    usable = Instrument.active & (Instrument.incoming_flow == MoneyFlow.UNRESTRICTED)
    return Entry.exclusion_reason.is_(None) & exists().where(own, usable, fits)
