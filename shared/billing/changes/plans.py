"""Payment plans as the billing system states them, in a form that can be compared and stored.

The plan that was last stated is remembered. Repeating it is no change, even if the customer has since paid the
installments in another order or a user has agreed on other ones.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

from shared.billing.former_values import History
from shared.billing.invoices import Installment

Schedule = list[list[Any]]  # [ISO date, amount] for each day, the earliest first

_STATED_PLAN = "stated_plan"  # the key in an invoice's `former_values`


def schedule_of(plan: Iterable[Installment]) -> Schedule:
    by_day: Counter[date] = Counter()
    for part in plan:
        by_day[part.due_date] += part.amount
    return schedule_by_day(by_day)


def schedule_by_day(amounts: Mapping[date, int]) -> Schedule:
    return [[day.isoformat(), amount] for day, amount in sorted(amounts.items())]


def plan_for(schedule: Schedule, outstanding: int) -> list[Installment]:
    """Return the installments that collect what is outstanding. What is paid counts against the earliest ones."""
    plan: list[Installment] = []
    for day, amount in reversed(schedule):
        if part := outstanding if day == schedule[0][0] else min(outstanding, amount, key=abs):
            plan.insert(0, Installment(part, date.fromisoformat(day)))
            outstanding -= part
    return plan


def stated_plan(history: History) -> Schedule:
    """Return the plan that the billing system last stated for an invoice. It is empty if there is none."""
    return list(history[_STATED_PLAN]["values"]) if history and _STATED_PLAN in history else []


def with_stated_plan(history: History, schedule: Schedule) -> dict[str, Any]:
    return {**(history or {}), _STATED_PLAN: {"values": schedule, "list": None}}
