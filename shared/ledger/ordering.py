"""Issuing a payment for each of a great many entries.

It writes the rows that `start_payment` would, without making records of them. No follower of the books needs to
hear of it: money under way changes no balance, and no status of an entry or invoice.
"""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import update

from shared.core import clock
from shared.core.db import db, insert_rows, next_ids
from shared.core.errors import Conflict
from shared.core.i18n import _
from shared.core.money import Money
from shared.ledger.books import Books
from shared.ledger.entries import Entry
from shared.ledger.lifecycle import RESERVED, STARTED, UNTOUCHED, new_reference
from shared.ledger.payments import Channel, EntryItem, Payment, PaymentStatus, PaymentType


def issue_payments(books: Books, channel: Channel, details: Mapping[int, dict[str, Any]]) -> dict[int, tuple[int, str]]:
    """Reserve all that is payable of these entries, which nothing else has reserved and these books have not loaded.

    `details` are further fields of each entry's payment, its date among them. Returns the payments' ids and
    references, by entry id.
    """
    now, unpaid = clock.now(), Entry.open_amount - Entry.assigned_amount
    entries = db.session.execute(
        update(Entry)
        .where(Entry.id.in_(details), Entry.expected_amount == 0, unpaid != 0)
        .values(expected_amount=unpaid, updated_at=now)
        .returning(Entry.id, Entry.account_id, Entry.entity_id, Entry.currency, Entry.expected_amount)
        .execution_options(synchronize_session=False)
    ).all()
    if len(entries) != len(details):
        raise Conflict(_("There is nothing left to pay, or a payment is under way."))
    stamps = {"created_at": now, "updated_at": now}
    issued = {**UNTOUCHED, **stamps, "status": PaymentStatus.ISSUED, "channel": channel}
    payments, items, started, reserved, made = [], [], {}, {}, {}
    ids = zip(next_ids(Payment, len(entries)), next_ids(EntryItem, len(entries)), strict=True)
    for (entry_id, account_id, entity_id, currency, amount), (key, item_id) in zip(sorted(entries), ids, strict=True):
        books.guard(account_id)
        made[entry_id], money = (key, new_reference()), Money(abs(amount), currency)
        payments.append(
            {
                **issued,
                **details[entry_id],
                "id": key,
                "reference": made[entry_id][1],
                "entity_id": entity_id,
                "account_id": account_id,
                "type": PaymentType.PAYMENT if amount > 0 else PaymentType.PAYOUT,
                "currency": currency,
                "initial_amount": -amount,
                "open_amount": -amount,
                "assigned_amount": -amount,
            }
        )
        amounts = {"assigned_amount": 0, "expected_amount": amount, "intended_amount": amount}
        items.append({"id": item_id, "payment_id": key, "entry_id": entry_id, "reserving": True, **amounts, **stamps})
        started[key], reserved[entry_id] = {"amount": money, "channel": channel}, {"amount": money, "payment": key}
    insert_rows(Payment, payments)
    insert_rows(EntryItem, items)
    STARTED.record_each(Payment, started)
    RESERVED.record_each(Entry, reserved)
    return made
