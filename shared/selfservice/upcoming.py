"""What will be charged or debited by itself, and when, as a customer is told."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import selectinload

from shared.banking.outlook import Outlook, outlooks
from shared.core.db import db
from shared.ledger.entries import Entry
from shared.ledger.payments import EntryItem


def upcoming_charges(entry_ids: Sequence[int]) -> dict[int, Outlook]:
    """Return the outlook of those entries that a saved card or a mandate will pay, by entry id."""
    query = (
        select(Entry).where(Entry.id.in_(entry_ids)).options(selectinload(Entry.items).joinedload(EntryItem.payment))
    )
    found = outlooks(db.session.scalars(query).all(), after_own_money=True)
    return {outlook.entry.id: outlook for outlook in found if outlook.instrument}
