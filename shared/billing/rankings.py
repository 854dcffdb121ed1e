"""The figures by which the list of customers is sorted.

Working them out reads every entry. With large books that is done in the background and kept, as for the home page's
sums. Only the order can then be out of date: the figures that the list shows are always those of the moment.
"""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from enum import StrEnum
from typing import Any

from sqlalchemy import Index, Select, UniqueConstraint, delete, func, literal, select
from sqlalchemy.orm import Mapped, mapped_column

from shared.billing.standings import IS_OWED, UNPAID, days_between, usual_days
from shared.core import clock
from shared.core.columns import ref
from shared.core.db import Record, batches, db, insert_rows, snapshot, transaction, update_rows
from shared.core.i18n import N_
from shared.core.process_locks import holding
from shared.jobs import dispatch
from shared.jobs.registry import job
from shared.ledger.entities import all_entities
from shared.ledger.entries import Entry

MANY_ENTRIES = 20_000
FRESH_FOR = timedelta(minutes=5)
_ROWS_AT_ONCE = 5000


class Measure(StrEnum):
    OUTSTANDING = "outstanding"
    OVERDUE = "overdue"
    DAYS_LATE = "days_late"
    DAYS_TO_PAY = "days_to_pay"

    @property
    def is_amount(self) -> bool:
        return self in (Measure.OUTSTANDING, Measure.OVERDUE)


class Ranking(Record):
    """One kept figure of one customer. A customer who has no such figure has no row."""

    __tablename__ = "rankings"
    __table_args__ = (
        UniqueConstraint("account_id", "measure", "currency"),
        Index(None, "measure", "currency", "value", "account_id"),
    )

    account_id: Mapped[int] = mapped_column(ref("accounts"))
    measure: Mapped[Measure]
    currency: Mapped[str]  # empty for days
    value: Mapped[int]


class RankingRun(Record):
    """The one row that says when the rankings were last worked out."""

    __tablename__ = "ranking_runs"

    as_of: Mapped[datetime]


def _books_are_large() -> bool:
    return (db.session.scalar(select(func.max(Entry.id))) or 0) > MANY_ENTRIES


def kept_since() -> datetime | None:
    """Return when the stored rankings were made, or None if the list is sorted by live figures.

    Stale rankings are renewed in the background.
    """
    if not _books_are_large():
        return None
    as_of = db.session.scalar(select(RankingRun.as_of))
    if as_of is None or not timedelta() <= clock.now() - as_of < FRESH_FOR:
        dispatch.in_thread(rank_customers)
    return as_of


def ranking(measure: Measure, currency: str, today: date, *, kept: bool) -> Select[int, int]:
    """A query for `account_id` and `value` of the customers who have this figure. Amounts are those in `currency`."""
    if kept:
        query = select(Ranking.account_id, Ranking.value)
        return query.filter_by(measure=measure, currency=currency if measure.is_amount else "")
    query = _figures(measure, today)
    return query.where(Entry.currency == currency) if measure.is_amount else query


def _figures(measure: Measure, today: date) -> Select[int, int]:
    if measure is Measure.DAYS_TO_PAY:
        return usual_days(today)
    value = func.sum(UNPAID) if measure.is_amount else days_between(func.min(Entry.due_date), literal(today))
    query = select(Entry.account_id, value.label("value")).where(IS_OWED).group_by(Entry.account_id)
    return query if measure is Measure.OUTSTANDING else query.where(Entry.due_date < today)


def _all_figures(today: date) -> Iterator[tuple[tuple[int, Measure, str], int]]:
    for measure in Measure:
        query: Any = _figures(measure, today)
        if measure.is_amount:
            query = query.add_columns(Entry.currency).group_by(Entry.currency)
        for account_id, value, *currency in db.session.connection().execute(query):
            yield (account_id, measure, "".join(currency)), int(value)


@job("rankings", N_("Rank the customers by what they owe"), cron="45 * * * *")
def rank_customers() -> None:
    with holding("rankings") as ours:
        if not ours or not _books_are_large():
            return
        with snapshot():
            as_of, figures = clock.now(), dict(_all_figures(all_entities()[0].today))
            stored = select(Ranking.id, Ranking.value, Ranking.account_id, Ranking.measure, Ranking.currency)
            old = {tuple(row[2:]): (row.id, row.value) for row in db.session.connection().execute(stored)}
        # Only what has changed is written, and by the batch, so that buyers can pay meanwhile.
        for batch in batches(
            (pair for pair in figures.items() if old.get(pair[0], (0, None))[1] != pair[1]), _ROWS_AT_ONCE
        ):
            with transaction():
                update_rows(Ranking, [{"id": old[key][0], "value": value} for key, value in batch if key in old])
                names = ("account_id", "measure", "currency", "value")
                new = [dict(zip(names, (*key, value), strict=True)) for key, value in batch if key not in old]
                insert_rows(Ranking, new, skip_existing=True)
        for ids in batches((row_id for key, (row_id, _value) in old.items() if key not in figures), _ROWS_AT_ONCE):
            with transaction():
                db.session.execute(delete(Ranking).where(Ranking.id.in_(ids)))
        with transaction():
            db.session.execute(delete(RankingRun))
            db.session.add(RankingRun(as_of=as_of))
