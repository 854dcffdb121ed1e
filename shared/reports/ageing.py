"""Open items as of any day, and their sums by customer and by days overdue."""

from dataclasses import dataclass
from datetime import date, timedelta
from enum import StrEnum
from typing import Any

from sqlalchemy import Select, func, select

from shared.accounting.open_items import OpenSpan, open_on
from shared.core.db import db
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry
from shared.ledger.payments import Payment
from shared.reports.scope import Scope


class Band(StrEnum):
    NOT_DUE = "not_due"
    UP_TO_30 = "days_1_30"
    UP_TO_60 = "days_31_60"
    UP_TO_90 = "days_61_90"
    OLDER = "over_90"
    OWED_BY_US = "owed_by_us"  # credits, money on account and suppliers' invoices; these are negative


# The first day overdue of each band. An item that is due on the report's day is not overdue yet.
FIRST_DAYS = {Band.UP_TO_30: 1, Band.UP_TO_60: 31, Band.UP_TO_90: 61, Band.OLDER: 91}


@dataclass(frozen=True)
class AgeingRow:
    account_id: int | None  # None in the row of totals
    number: str
    name: str
    bands: dict[Band, int]

    @property
    def balance(self) -> int:
        return sum(self.bands.values())

    @property
    def overdue(self) -> int:
        return sum(self.bands[band] for band in FIRST_DAYS)


@dataclass(frozen=True)
class Ageing:
    rows: list[AgeingRow]
    total: AgeingRow  # of all customers, also those on other pages
    customers: int


def ageing(scope: Scope, as_of: date, *, by: Band | None = None, offset: int = 0, limit: int | None = None) -> Ageing:
    """Each customer's open items at the end of a day, the largest balance or the largest sum in the band `by` first."""
    sums = _band_sums(as_of)
    each = select(OpenSpan.account_id, *(total.label(f"s{place}") for place, total in enumerate(sums)))
    grouped = each.where(scope.of(OpenSpan), open_on(as_of)).group_by(OpenSpan.account_id).subquery()
    columns = list(grouped.c)[1:]
    order = columns[0] if by is None else _bands(columns)[by] * (-1 if by is Band.OWED_BY_US else 1)
    page = select(grouped, func.count().over(), *(func.sum(column).over() for column in columns))
    found = db.session.execute(page.order_by(order.desc(), grouped.c.account_id).offset(offset).limit(limit)).all()
    if not found:
        return Ageing([], AgeingRow(None, "", "", dict.fromkeys(Band, 0)), 0)
    accounts = select(Account.id, Account.number, Account.name)
    if limit is not None:
        accounts = accounts.where(Account.id.in_([row[0] for row in found]))
    names = {key: (number, name) for key, number, name in db.session.execute(accounts)}
    count = len(sums)
    rows = [AgeingRow(row[0], *names[row[0]], _bands([int(value) for value in row[1 : count + 1]])) for row in found]
    totals = _bands([int(value) for value in found[0][count + 2 :]])
    return Ageing(rows, AgeingRow(None, "", "", totals), found[0][count + 1])


def _band_sums(as_of: date) -> list[Any]:
    """The sums of everything, of all that is owed to us, and of what is at least as old as each band's first day.

    Each takes one comparison for a row, which makes them quicker than a sum for each band.
    """
    conditions = [OpenSpan.due_date.is_not(None), *(_at_least(days, as_of) for days in FIRST_DAYS.values())]
    total = func.sum(OpenSpan.amount)
    return [total, *(func.coalesce(total.filter(condition), 0) for condition in conditions)]


def _bands(sums: list[Any]) -> dict[Band, Any]:
    everything, *at_least = sums
    by_age = [wider - narrower for wider, narrower in zip(at_least, [*at_least[1:], 0], strict=True)]
    return dict(zip(Band, [*by_age, everything - at_least[0]], strict=True))


def _at_least(days: int, as_of: date) -> Any:
    return OpenSpan.due_date <= as_of - timedelta(days)


def _in_band(band: Band, as_of: date) -> Any:
    if band is Band.OWED_BY_US:
        return OpenSpan.due_date.is_(None)
    if band is Band.NOT_DUE:
        return ~_at_least(1, as_of)
    beyond = next((days for days in FIRST_DAYS.values() if days > FIRST_DAYS[band]), None)
    reached = _at_least(FIRST_DAYS[band], as_of)
    return reached & ~_at_least(beyond, as_of) if beyond else reached


def _chosen(scope: Scope, as_of: date, account_id: int | None, band: Band | None) -> list[Any]:
    of_account = [OpenSpan.account_id == account_id] if account_id else []
    return [scope.of(OpenSpan), open_on(as_of), *of_account, *([_in_band(band, as_of)] if band else [])]


def open_item_rows(
    scope: Scope,
    as_of: date,
    account_id: int | None = None,
    band: Band | None = None,
    *,
    offset: int = 0,
    limit: int | None = None,
) -> Select[Any]:
    """The items behind the ageing report, the longest overdue first and what we owe last."""
    spans = select(OpenSpan.id).where(*_chosen(scope, as_of, account_id, band))
    order = (OpenSpan.due_date.nulls_last(), OpenSpan.id)
    return (
        select(OpenSpan.account_id, OpenSpan.entry_id, OpenSpan.payment_id, OpenSpan.due_date, OpenSpan.amount)
        .add_columns(Account.number, Account.name, Entry.invoice_id)
        .add_columns(func.coalesce(Entry.statement_no, Entry.title).label("label"))
        .add_columns(func.coalesce(Entry.statement_date, Payment.date).label("date"))
        .join(Account, Account.id == OpenSpan.account_id)
        .outerjoin(Entry, Entry.id == OpenSpan.entry_id)
        .outerjoin(Payment, Payment.id == OpenSpan.payment_id)
        .where(OpenSpan.id.in_(spans.order_by(*order).offset(offset).limit(limit)))
        .order_by(*order)
    )


def open_total(scope: Scope, as_of: date, account_id: int | None = None, band: Band | None = None) -> tuple[int, int]:
    """The number of open items at the end of a day, and their sum."""
    figures = select(func.count(), func.sum(OpenSpan.amount)).where(*_chosen(scope, as_of, account_id, band))
    count, total = db.session.execute(figures).one()
    return count, int(total or 0)
