"""Entries that were more than 90 days overdue when they arrived.

A first import often brings invoices that were settled or given up years ago. Schedules leave them alone until a user
has confirmed, once for all that have arrived so far, that they are still owed.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import func, select

from shared.collection.gate.state import GateState, locked_state
from shared.core.audit import Action
from shared.core.db import db, get, transaction
from shared.core.i18n import N_
from shared.core.money import Money
from shared.core.tasks import TaskKind
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, EntryStatus, EntryType

OLD = timedelta(90)

CONFIRMED = Action("entity.old_entries_confirmed", N_("Old entries confirmed as still owed: %(count)s"))
TO_CONFIRM = TaskKind(
    "old_entries",
    N_("Old invoices wait for your confirmation"),
    N_(
        "Some invoices were more than 90 days overdue when they arrived. Schedules neither collect them nor ask for "
        "them until you confirm that they are still owed."
    ),
    N_("Review and confirm"),
)


@dataclass(frozen=True)
class OldEntries:
    """The open old entries of a business entity that nobody has confirmed."""

    ids: list[int]
    customers: int
    sums: list[Money]


def unconfirmed(entity: BusinessEntity) -> OldEntries:
    rows, sums = list(_unconfirmed(entity)), Counter[str]()
    for row in rows:
        sums[row.currency] += row.unpaid
    totals = [Money(total, currency) for currency, total in sorted(sums.items())]
    return OldEntries(sorted(row.id for row in rows), len({row.account_id for row in rows}), totals)


def unconfirmed_among(entity: BusinessEntity, entries: Sequence[Entry]) -> list[int]:
    limit = entity.today - OLD
    ids = [entry.id for entry in entries if entry.due_date and entry.due_date < limit]
    return [row.id for row in _unconfirmed(entity, Entry.id.in_(ids))] if ids else []


def ask_for_confirmation(entity_id: int) -> int:
    """Open the task while old entries wait, and close it when none does. Returns how many wait."""
    with transaction():
        locked_state(entity_id)
        entity = get(BusinessEntity, entity_id)
        count = len(unconfirmed(entity).ids)
        if count:
            TO_CONFIRM.open(entity)
        else:
            TO_CONFIRM.close(entity)
    return count


def confirm_old_entries(entity_id: int, up_to: int | None = None) -> int:
    """Let schedules collect the old entries, and return their number.

    `up_to` is the highest id that the user was shown, so that a later import is not confirmed unseen.
    """
    with transaction():
        state, entity = locked_state(entity_id), get(BusinessEntity, entity_id)
        ids = [key for key in unconfirmed(entity).ids if up_to is None or key <= up_to]
        if ids:
            state.old_confirmed_up_to = ids[-1]
            CONFIRMED.record(entity, count=len(ids))
        ask_for_confirmation(entity_id)
    return len(ids)


def _unconfirmed(entity: BusinessEntity, *conditions: Any) -> Iterator[Any]:
    confirmed = select(GateState.old_confirmed_up_to).filter_by(entity_id=entity.id).scalar_subquery()
    unpaid = (Entry.open_amount - Entry.assigned_amount).label("unpaid")
    query = select(Entry.id, Entry.account_id, Entry.due_date, Entry.created_at, Entry.currency, unpaid).where(
        Entry.entity_id == entity.id,
        Entry.status == EntryStatus.OPEN,
        Entry.type == EntryType.DEBIT,
        Entry.due_date < entity.today - OLD,
        Entry.id > func.coalesce(confirmed, 0),
        *conditions,
    )
    zone = ZoneInfo(entity.timezone)
    return (row for row in db.session.execute(query) if row.created_at.astimezone(zone).date() - row.due_date > OLD)
