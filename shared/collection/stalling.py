"""An open checkout keeps an entry from being charged or chased. Opening a new one every day must not do so for ever."""

from collections import defaultdict
from datetime import date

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
        "while that is open, nothing is charged and no reminder goes out."
    ),
    N_("Contact the customer"),
    dismissible=True,
)


def close_stalling_checkouts(entity_id: int) -> None:
    """Close the open checkouts of due entries that have had unpaid ones on several days, or else raise a task."""
    if stalling := _stalling(entity_id):
        for payment_id in sorted({key for payment_ids, _days in stalling.values() for key in payment_ids}):
            close_checkout(payment_id)
        stalling = _stalling(entity_id)
    tasks = select(Task.record_id).filter_by(record_type=Entry.__tablename__, kind=STALLED.name, closed_at=None)
    raised = set(db.session.scalars(tasks.join(Entry, Entry.id == Task.record_id).where(Entry.entity_id == entity_id)))
    if raised != stalling.keys():
        with transaction():
            STALLED.close_many(Entry, raised - stalling.keys())
            STALLED.open_many(Entry, {entry_id: {"count": days} for entry_id, (_ids, days) in stalling.items()})


def _stalling(entity_id: int) -> dict[int, tuple[list[int], int]]:
    """Return, by entry id, its open checkouts and the number of days on which unpaid ones were started."""
    by_link = select(EntryItem.entry_id).join(EntryItem.payment).join(EntryItem.entry)
    by_link = by_link.where(Payment.channel == Channel.LINK, Payment.entity_id == entity_id)
    is_open = (among(Payment.status, UNDER_WAY), ~Payment.processing, EntryItem.expected_amount != 0)
    is_due = Entry.due_date <= get(BusinessEntity, entity_id).today
    checkouts: dict[int, list[int]] = defaultdict(list)
    for entry_id, payment_id in db.session.execute(by_link.add_columns(Payment.id).where(*is_open, is_due)):
        checkouts[entry_id].append(payment_id)
    days: dict[int, set[date]] = defaultdict(set)
    unpaid = by_link.add_columns(Payment.date).where(Payment.status.not_in(MOVED), Payment.date >= Entry.due_date)
    for batch in batches(checkouts):
        for entry_id, day in db.session.execute(unpaid.where(EntryItem.entry_id.in_(batch))):
            days[entry_id].add(day)
    return {key: (ids, len(days[key])) for key, ids in checkouts.items() if len(days[key]) >= DAYS_OF_TRYING}
