"""Days sales outstanding: how many days of invoicing the unpaid invoices stand for, at the end of each month."""

from dataclasses import dataclass
from datetime import date, timedelta

from sqlalchemy import func, select, text

from shared.accounting.open_items import OWED_BY_US, OpenSpan, open_on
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
    by_day = select(Posting.kind, Posting.date, func.sum(Posting.receivable)).group_by(Posting.kind, Posting.date)
    changes = db.session.execute(by_day.where(scope.of(Posting))).all()
    sales = [(day, int(amount)) for kind, day, amount in changes if kind in SALES and day <= as_of]
    if not sales:
        return []
    began, days = min(sales)[0], [as_of]
    while len(days) < MONTHS and (earlier := previous_month_end(days[0])) >= began:
        days.insert(0, earlier)
    # What customers owe is the net balance without what we owe, of which there are far fewer items to read.
    ours = select(*(func.sum(OpenSpan.amount).filter(open_on(day)) for day in days))
    ours = ours.where(scope.of(OpenSpan), text(OWED_BY_US), OpenSpan.until > days[0])
    points = []
    for day, owed_by_us in zip(days, db.session.execute(ours).one(), strict=True):
        since = max(began, day - timedelta(SALES_DAYS - 1))
        balance = sum(int(amount) for _kind, posted_on, amount in changes if posted_on <= day)
        sold = sum(amount for sold_on, amount in sales if since <= sold_on <= day)
        points.append(DsoPoint(day, balance - int(owed_by_us or 0), since, sold))
    return points
