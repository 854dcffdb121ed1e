"""Days sales outstanding: how many days of invoicing the unpaid invoices stand for, at the end of each month."""

from dataclasses import dataclass
from datetime import date, timedelta

from sqlalchemy import func, select

from shared.accounting.open_items import OpenSpan, open_on
from shared.accounting.postings import Posting, PostingKind
from shared.core.db import db
from shared.reports.scope import Scope, previous_month_end

MONTHS = 12
SALES_DAYS = 90
SALES = (PostingKind.INVOICE, PostingKind.CREDIT_NOTE, PostingKind.INVOICE_CHANGE, PostingKind.CREDIT)


@dataclass(frozen=True)
class DsoPoint:
    day: date
    outstanding: int  # what customers owed at the end of that day, before their credits
    sales_from: date
    sales: int  # invoiced from `sales_from` to `day`, with tax and less credit notes

    @property
    def days(self) -> int | None:
        if self.sales <= 0:
            return None
        return round(self.outstanding * ((self.day - self.sales_from).days + 1) / self.sales)


def days_sales_outstanding(scope: Scope, as_of: date) -> list[DsoPoint]:
    """One point for `as_of` and one for each of the months' ends before it, oldest first.

    Where the books began less than 90 days before a point, only the days since then count.
    """
    is_sale = scope.of(Posting) & Posting.kind.in_(SALES)
    began = db.session.scalar(select(Posting.date).where(is_sale).order_by(Posting.date).limit(1))
    if began is None or began > as_of:
        return []
    days = [as_of]
    while len(days) < MONTHS and (earlier := previous_month_end(days[0])) >= began:
        days.insert(0, earlier)
    by_day = select(Posting.date, func.sum(Posting.receivable)).group_by(Posting.date)
    sales = db.session.execute(
        by_day.where(is_sale, Posting.date.between(days[0] - timedelta(SALES_DAYS), as_of))
    ).all()
    owed = select(*(func.sum(OpenSpan.amount).filter(open_on(day)) for day in days))
    owed = owed.where(scope.of(OpenSpan), OpenSpan.amount > 0, OpenSpan.until > days[0])
    points = []
    for day, outstanding in zip(days, db.session.execute(owed).one(), strict=True):
        since = max(began, day - timedelta(SALES_DAYS - 1))
        sold = sum(int(amount) for sold_on, amount in sales if since <= sold_on <= day)
        points.append(DsoPoint(day, int(outstanding or 0), since, sold))
    return points
