"""Open items as of any day.

Summing the journal for each item would read all of it. So each stretch of days in which an item stood at one amount
is kept as a row, and is worked out anew whenever the item gets a posting.
"""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from sqlalchemy import Index, Subquery, delete, func, select, update
from sqlalchemy.orm import Mapped, relationship

from shared.accounting.postings import Posting, Source
from shared.core.columns import only
from shared.core.db import Record, batches, db, insert_rows
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry

STILL_OPEN = dt.date.max
OWED_BY_US = "amount < 0"
_DUE = func.coalesce(Entry.due_date, Entry.statement_date)
_ITEM = ("entity_id", "account_id", "currency", "entry_id", "payment_id")


class OpenSpan(Record):
    """An entry, or a payment's money on account, stood at `amount` from `since` to the day before `until`."""

    __tablename__ = "open_spans"
    __table_args__ = (
        Index(None, "until", "since"),
        # This index covers all the columns that the ageing report reads, ordered by customer.
        Index("ix_open_spans_ageing", "entity_id", "currency", "account_id", "until", "since", "due_date", "amount"),
        Index("ix_open_spans_owed_by_us", "entity_id", "currency", "until", "since", "amount", **only(OWED_BY_US)),
        Index(None, "entry_id", **only("entry_id IS NOT NULL")),
        Index(None, "payment_id", **only("payment_id IS NOT NULL")),
    )

    entity_id: Mapped[int]
    account_id: Mapped[int]
    currency: Mapped[str]
    entry_id: Mapped[int | None]
    payment_id: Mapped[int | None]
    amount: Mapped[int]
    since: Mapped[dt.date]
    until: Mapped[dt.date]
    due_date: Mapped[dt.date | None]  # a copy of `_DUE`, and unset exactly if the amount is negative

    # These have no foreign keys, because the rows can always be worked out again.
    entity: Mapped[BusinessEntity] = relationship(
        primaryjoin="foreign(OpenSpan.entity_id) == BusinessEntity.id", viewonly=True
    )
    account: Mapped[Account] = relationship(primaryjoin="foreign(OpenSpan.account_id) == Account.id", viewonly=True)
    entry: Mapped[Entry | None] = relationship(primaryjoin="foreign(OpenSpan.entry_id) == Entry.id", viewonly=True)


def open_on(day: dt.date) -> Any:
    """The SQL condition for the spans that are open at the end of a day."""
    return (OpenSpan.until > min(day, STILL_OPEN - dt.timedelta(1))) & (OpenSpan.since <= day)


def open_items(as_of: dt.date) -> Subquery:
    """What was open at the end of a day, by the journal as it stands: a row for each entry and each payment.

    Its columns are `entity_id`, `account_id`, `currency`, `invoice_id`, `entry_id`, `payment_id`, `date`, `due_date`
    and `open_amount`, which is positive if the customer owes it. A payment's row has no entry and no due date.
    """
    return (
        select(
            *(getattr(OpenSpan, name) for name in _ITEM),
            Entry.invoice_id,
            func.coalesce(Entry.statement_date, OpenSpan.since).label("date"),
            Entry.due_date,
            OpenSpan.amount.label("open_amount"),
        )
        .outerjoin(Entry, Entry.id == OpenSpan.entry_id)
        .where(open_on(as_of))
        .subquery("open_items")
    )


def renew_spans(entry_ids: Iterable[int], payment_ids: Iterable[int], survivors: Mapping[int, int]) -> None:
    """Work out the spans of these items from their postings. Merged customers count as the one that remains."""
    columns = select(Posting.entity_id, Posting.account_id, Posting.currency, Posting.date, Posting.receivable)
    columns = columns.where(Posting.receivable != 0)
    run = db.session.connection().execute
    for batch in batches(entry_ids):
        run(delete(OpenSpan).where(OpenSpan.entry_id.in_(batch)))
        rows = run(columns.add_columns(Posting.entry_id).where(Posting.entry_id.in_(batch))).all()
        due_dates = dict(run(select(Entry.id, _DUE).where(Entry.id.in_(batch))).all())
        insert_rows(OpenSpan, _spans(((*row, None) for row in rows), survivors, due_dates))
    on_account = columns.add_columns(Posting.source_id).filter_by(source=Source.PAYMENT, entry_id=None)
    for batch in batches(payment_ids):
        run(delete(OpenSpan).where(OpenSpan.payment_id.in_(batch)))
        rows = run(on_account.where(Posting.source_id.in_(batch))).all()
        insert_rows(OpenSpan, _spans(((*row[:-1], None, row[-1]) for row in rows), survivors, {}))


def follow_due_dates(entry_ids: Iterable[int]) -> None:
    """Copy the due dates of these entries to their spans. A new due date makes no posting."""
    due_date = select(_DUE).where(Entry.id == OpenSpan.entry_id).scalar_subquery()
    for batch in batches(entry_ids):
        outdated = update(OpenSpan).where(OpenSpan.entry_id.in_(batch), OpenSpan.due_date != due_date)
        db.session.connection().execute(outdated.values(due_date=due_date))


def _spans(
    postings: Iterable[tuple[Any, ...]], survivors: Mapping[int, int], due_dates: Mapping[int, dt.date | None]
) -> list[dict[str, Any]]:
    changes: dict[tuple[Any, ...], Counter[dt.date]] = defaultdict(Counter)
    for entity_id, account_id, currency, day, amount, entry_id, payment_id in postings:
        changes[entity_id, survivors.get(account_id, account_id), currency, entry_id, payment_id][day] += amount
    spans = []
    for item, by_day in changes.items():
        days, balance = sorted(day for day, amount in by_day.items() if amount), 0
        for since, until in zip(days, [*days[1:], STILL_OPEN], strict=False):
            if balance := balance + by_day[since]:
                span: dict[str, Any] = dict(zip(_ITEM, item, strict=True), amount=balance, since=since, until=until)
                spans.append(span | {"due_date": due_dates.get(span["entry_id"]) or days[0] if balance > 0 else None})
    return spans
