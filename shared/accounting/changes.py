"""Finding the records that may have changed since the journal last looked, at no cost to those who change them.

The audit trail names every invoice, entry and payment that changes. Balance lines and most bank items have no audit
events, and are found by the time of their last change. At first, and for a repair, every table is read in full.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import exists, func, or_, select

from shared.accounting.deriving.outside import POSTED_ITEMS
from shared.accounting.deriving.reading import rows_for
from shared.accounting.differences import Records
from shared.accounting.postings import JournalProgress, Posting, Source
from shared.banking.statements.records import StatementItem
from shared.billing.invoices import Invoice
from shared.core import clock
from shared.core.audit import AuditEvent
from shared.core.db import batches, db, on_sqlite
from shared.ledger.accounts import Account
from shared.ledger.entries import Entry
from shared.ledger.payments import EntryItem, Payment
from shared.ledger.refunds import Chargeback, Refund
from shared.payouts.records import BalanceLine

RECORDS_AT_ONCE = 2000
EVENTS_AT_ONCE = 5000
# A row is stamped before it is committed, so it can turn up after rows with a later stamp.
STAMP_MARGIN = timedelta(minutes=10)
_SKEW = timedelta(minutes=1)  # between the clocks of two machines
_LONGEST_TRANSACTION = timedelta(hours=6)


def _is_posted(source: Source, key: Any) -> Any:
    return exists().where(Posting.source_id == key, Posting.source == source)


_IDS: dict[Source, Any] = {
    Source.INVOICE: select(Invoice.id).where((Invoice.paid_amount != 0) | _is_posted(Source.INVOICE, Invoice.id)),
    Source.ENTRY: select(Entry.id),
    Source.PAYMENT: select(Payment.id),
    Source.BANK_ITEM: select(StatementItem.id).where(or_(POSTED_ITEMS, _is_posted(Source.BANK_ITEM, StatementItem.id))),
    Source.BALANCE_LINE: select(BalanceLine.id),
    Source.ACCOUNT: select(Account.id).where(Account.merged_into_id.is_not(None)),
}
_EVENTS = select(AuditEvent.id, AuditEvent.record_type, AuditEvent.record_id).order_by(AuditEvent.id)


@dataclass(frozen=True)
class Position:
    """A copy of `JournalProgress`."""

    version: int
    event_id: int
    gaps: list[Any]
    sweeps: list[Any]
    scanned_at: datetime


def stored_position() -> Position:
    if row := db.session.execute(select(JournalProgress.__table__)).first():
        return Position(*row[1:])
    # On PostgreSQL, an event with a lower id may still be on its way, so the recent ones are read as well.
    settled = select(AuditEvent.id).order_by(AuditEvent.id.desc()).limit(1)
    if not on_sqlite():
        settled = settled.where(AuditEvent.at < clock.now() - _LONGEST_TRANSACTION)
    return with_sweeps(Position(0, db.session.scalar(settled) or 0, [], [], clock.now()))


def with_sweeps(position: Position) -> Position:
    return replace(position, sweeps=[[source.value, 0] for source in _IDS])


def next_changes(position: Position) -> tuple[Records, Position] | None:
    """The next batch of records to look at, and the position after it. None if there are no more."""
    sweeps = position.sweeps
    while sweeps:
        (name, after), *sweeps = sweeps
        query = _IDS[Source(name)]
        key = query.selected_columns[0]
        ids = db.session.scalars(query.where(key > after).order_by(key).limit(RECORDS_AT_ONCE)).all()
        if ids or not sweeps:
            more = [[name, ids[-1]]] if len(ids) == RECORDS_AT_ONCE else []
            return {Source(name): ids}, replace(position, sweeps=[*more, *sweeps])
    events, gaps = _late_events(position.gaps)
    last = position.event_id
    if not events:
        events = db.session.execute(_EVENTS.where(AuditEvent.id > last).limit(EVENTS_AT_ONCE)).all()
        # SQLite has one writer at a time, so its events are committed in the order of their ids and leave no gaps.
        if events and not on_sqlite():
            gaps += _gaps(last + 1, events[-1].id, [event.id for event in events], clock.now().isoformat())
        last = events[-1].id if events else last
    return (_touched_by(events), replace(position, event_id=last, gaps=gaps)) if events else None


def _late_events(gaps: list[Any]) -> tuple[Sequence[Any], list[Any]]:
    """The events that were committed after events with higher ids, and the gaps that are still worth watching."""
    events: list[Any] = []
    for some in batches(gaps, 200):
        inside = or_(*(AuditEvent.id.between(first, last) for first, last, _since in some))
        events += db.session.execute(_EVENTS.where(inside).limit(EVENTS_AT_ONCE))
    left = []
    for first, last, since in gaps:
        found = [event.id for event in events if first <= event.id <= last]
        if events or clock.now() - datetime.fromisoformat(since) < _LONGEST_TRANSACTION:
            left += _gaps(first, last, found, since)
    return events, left


def _gaps(first: int, last: int, found: Sequence[int], since: str) -> list[Any]:
    bounds = zip([first - 1, *found], [*found, last + 1], strict=True)
    return [[before + 1, after - 1, since] for before, after in bounds if after - before > 1]


def _touched_by(events: Sequence[Any]) -> Records:
    """The records of these events, and those whose postings depend on them."""
    named: dict[str, set[int]] = defaultdict(set)
    for _key, table, record_id in events:
        named[table].add(record_id)

    def related(column: Any, key: Any, ids: set[int]) -> set[int]:
        return {row[0] for row in rows_for(select(column), key, ids)} - {None}

    payments = named[Source.PAYMENT]
    payments |= related(Refund.payment_id, Refund.id, named[Refund.__tablename__])
    payments |= related(Chargeback.payment_id, Chargeback.id, named[Chargeback.__tablename__])
    payments |= related(Payment.origin_id, Payment.id, payments)
    items = named[Source.BANK_ITEM]
    payments |= related(StatementItem.payment_id, StatementItem.id, items)
    entries = named[Source.ENTRY] | related(EntryItem.entry_id, EntryItem.payment_id, payments)
    invoices = named[Source.INVOICE] | related(Entry.invoice_id, Entry.id, entries)
    entries |= related(Entry.id, Entry.invoice_id, invoices)
    payments |= related(EntryItem.payment_id, EntryItem.entry_id, entries)
    found = {Source.INVOICE: invoices, Source.ENTRY: entries, Source.PAYMENT: payments, Source.BANK_ITEM: items}
    return found | {Source.ACCOUNT: named[Source.ACCOUNT]}


def stamped_changes(position: Position) -> Iterator[Records]:
    """The balance lines and bank items that have changed lately, by the batch."""
    since = position.scanned_at - STAMP_MARGIN
    items, lines = select(StatementItem.id).where(POSTED_ITEMS), select(BalanceLine.id)
    refunded = select(BalanceLine.payment_id).where(BalanceLine.refund_id.is_not(None))
    scans: list[tuple[Source, Any, Any]] = [
        (Source.BANK_ITEM, items, StatementItem.updated_at),
        (Source.BALANCE_LINE, lines, BalanceLine.updated_at),
        (Source.PAYMENT, refunded, BalanceLine.updated_at),
    ]
    for source, query, stamp in scans:
        # After the clock was set back, the stamps tell nothing.
        found = db.session.scalars(query.where(stamp >= since) if position.scanned_at <= clock.now() + _SKEW else query)
        for ids in batches(sorted(set(found) - {None}), RECORDS_AT_ONCE):
            yield {source: ids}


def last_event_id() -> int:
    return db.session.scalar(select(func.max(AuditEvent.id))) or 0
