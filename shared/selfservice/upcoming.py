"""What will be charged or debited by itself, and when, as a customer is told. The answers are those of `outlooks`."""

from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import selectinload

from shared.banking.outlook import NextAction, Outlook, outlooks
from shared.collection.link_payments import is_open_checkout
from shared.collection.own_money import covered_by_own_money
from shared.collection.stalling import once_stalled
from shared.core.copies import copy_of
from shared.core.db import db
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.payments import EntryItem


def upcoming_charges(entry_ids: Sequence[int]) -> dict[int, Outlook]:
    """Return the outlook of those of a customer's entries that a saved card or a mandate will pay, by entry id.

    An open checkout is taken to stay unpaid. It may put a charge off, so the day is then only the earliest.
    """
    found = _collected(entry_ids)
    if not found:
        return {}
    one = found[0].entry
    owed = [Entry.account_id == one.account_id, Entry.entity_id == one.entity_id]
    owed += [Entry.status == EntryStatus.OPEN, Entry.type == EntryType.DEBIT]
    covered = covered_by_own_money(one.entity_id, owed, list)
    return {outlook.entry.id: outlook for outlook in found if covered.get(outlook.entry.id, 0) < outlook.entry.unpaid}


def is_left_to_collection(entry_ids: Sequence[int]) -> bool:
    """Tell whether a new checkout must be refused, because the customer has stalled one of these entries before.

    A checkout is refused only while a scheduled charge or debit is about to collect the entry. If that fails, the
    customer can pay again.
    """
    return any(
        outlook.course is NextAction.DEBITED or outlook.day <= outlook.entry.entity.today + timedelta(days=1)
        for outlook in _collected(once_stalled(entry_ids))
        if outlook.day and not outlook.by_hand
    )


def _collected(entry_ids: Sequence[int]) -> list[Outlook]:
    if not entry_ids:
        return []
    query = (
        select(Entry).where(Entry.id.in_(entry_ids)).options(selectinload(Entry.items).joinedload(EntryItem.payment))
    )
    entries = [_without_checkouts(entry) for entry in db.session.scalars(query)]
    return [found for found in outlooks(entries, after_own_money=True) if found.instrument or found.awaits_limit]


def _without_checkouts(entry: Entry) -> Entry:
    items = [item for item in entry.items if not is_open_checkout(item.payment)]
    if len(items) == len(entry.items):
        return entry
    copy = copy_of(entry)
    vars(copy).update(items=items, entity=entry.entity, expected_amount=sum(item.expected_amount for item in items))
    return copy
