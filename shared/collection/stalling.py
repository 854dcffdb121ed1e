"""Closing the checkouts with which a customer puts off collection.

An open checkout keeps its entries from being charged or reminded of. Opening a new one every day must not hold that up
for ever.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import select

from shared.collection.lookups import close_checkout
from shared.core.columns import among
from shared.core.db import batches, db, get, transaction
from shared.core.i18n import N_
from shared.core.tasks import Task, TaskKind
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry
from shared.ledger.payments import MOVED, UNDER_WAY, Channel, EntryItem, Payment

DAYS_OF_TRYING = 3

STALLED = TaskKind(
    "checkouts_never_finished",
    N_("A customer keeps starting payments without finishing them"),
    N_(
        "Payments for this were started on %(count)s days since it fell due. The provider cannot close the latest, and "
        "nothing is charged or debited while that is open."
    ),
    N_("Contact the customer"),
    dismissible=True,
)


class _Stalling(NamedTuple):
    checkouts: dict[int, int]  # what each open one has reserved of the entry, by payment id
    days: int  # on which unpaid ones were started


def close_stalling_checkouts(entity_id: int) -> None:
    """Close the open checkouts of due entries that have had unpaid ones on several days, or else raise a task."""
    if stalling := _stalling(entity_id):
        for payment_id in sorted({key for found in stalling.values() for key in found.checkouts}):
            close_checkout(payment_id)
        stalling = _stalling(entity_id)
    tasks = select(Task.record_id).filter_by(record_type=Entry.__tablename__, kind=STALLED.name, closed_at=None)
    raised = set(db.session.scalars(tasks.join(Entry, Entry.id == Task.record_id).where(Entry.entity_id == entity_id)))
    if raised != stalling.keys():
        with transaction():
            STALLED.close_many(Entry, raised - stalling.keys())
            STALLED.open_many(Entry, {entry_id: {"count": found.days} for entry_id, found in stalling.items()})


def once_stalled(entry_ids: Iterable[int]) -> list[int]:
    """Return the ids of those entries for which the task about stalling checkouts has ever been raised."""
    raised = select(Task.record_id).filter_by(record_type=Entry.__tablename__, kind=STALLED.name).distinct()
    return [key for ids in batches(entry_ids) for key in db.session.scalars(raised.where(Task.record_id.in_(ids)))]


def reserved_by_stalling(entity_id: int, entries: Sequence[Entry]) -> set[int]:
    """Return the ids of the entries for which nothing is under way but checkouts that could not be closed."""
    expected = {entry.id: entry.expected_amount for entry in entries if entry.expected_amount}
    return {
        key
        for ids in batches(once_stalled(expected))
        for key, found in _stalling(entity_id, Entry.id.in_(ids)).items()
        if sum(found.checkouts.values()) == expected[key]
    }


def _stalling(entity_id: int, *conditions: Any) -> dict[int, _Stalling]:
    by_link = select(EntryItem.entry_id).join(EntryItem.payment).join(EntryItem.entry)
    by_link = by_link.where(Payment.channel == Channel.LINK, Payment.entity_id == entity_id, *conditions)
    is_open = (among(Payment.status, UNDER_WAY), ~Payment.processing, EntryItem.expected_amount != 0)
    is_due = Entry.due_date <= get(BusinessEntity, entity_id).today
    checkouts: dict[int, dict[int, int]] = defaultdict(dict)
    reserving = by_link.add_columns(Payment.id, EntryItem.expected_amount).where(*is_open, is_due)
    for entry_id, payment_id, size in db.session.execute(reserving):
        checkouts[entry_id][payment_id] = size
    days: dict[int, set[date]] = defaultdict(set)
    unpaid = by_link.add_columns(Payment.date).where(Payment.status.not_in(MOVED), Payment.date >= Entry.due_date)
    for batch in batches(checkouts):
        for entry_id, day in db.session.execute(unpaid.where(EntryItem.entry_id.in_(batch))):
            days[entry_id].add(day)
    return {key: _Stalling(own, len(days[key])) for key, own in checkouts.items() if len(days[key]) >= DAYS_OF_TRYING}
