"""What a report covers: one business entity and one currency. No report converts or adds up different currencies."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from sqlalchemy import func, select

from shared.accounting.open_items import OpenSpan
from shared.core.db import db
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import Money
from shared.ledger.entities import BusinessEntity

_EARLIEST, _LATEST = date(1900, 1, 1), date(2200, 1, 1)


@dataclass(frozen=True)
class Scope:
    entity: BusinessEntity
    currency: str

    def of(self, model: Any) -> Any:
        """The SQL condition for this scope's rows of a table."""
        return (model.entity_id == self.entity.id) & (model.currency == self.currency)

    def money(self, amount: int | None) -> Money:
        return Money(int(amount or 0), self.currency)


def currencies_of(entity: BusinessEntity) -> list[str]:
    """The entity's own currency, and then each other one in which it has had an open item or a bank account."""
    # Stepping from one currency to the next reads one row of the index for each, where DISTINCT would read them all.
    first = select(func.min(OpenSpan.currency)).where(OpenSpan.entity_id == entity.id)
    found = {account.currency for account in entity.bank_accounts}
    currency: str | None = ""
    while currency := db.session.scalar(first.where(OpenSpan.currency > currency)):
        found.add(currency)
    return [entity.currency, *sorted(found - {entity.currency})]


def checked_day(day: date) -> date:
    if not _EARLIEST <= day < _LATEST:
        raise Refusal(_("“%(value)s” is not a date that a report can show.", value=day.isoformat()))
    return day


def checked_period(first: date, last: date) -> tuple[date, date]:
    if checked_day(first) > checked_day(last):
        raise Refusal(_("The period ends before it begins."))
    return first, last


def month_end(day: date) -> date:
    return (day.replace(day=1) + timedelta(32)).replace(day=1) - timedelta(1)


def previous_month_end(day: date) -> date:
    return day.replace(day=1) - timedelta(1)
