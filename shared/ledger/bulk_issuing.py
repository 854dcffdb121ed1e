"""Issuing a payment for each of a great many entries.

It writes the rows that `start_payment` would, without the session's records. The followers get drafts of those rows.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from sqlalchemy import select, update

from shared.core import clock
from shared.core.db import db, insert_rows, next_ids, update_rows
from shared.core.errors import Conflict
from shared.core.i18n import _
from shared.core.money import Money
from shared.ledger.books import Books
from shared.ledger.drafts import blank_row, expire, written_class
from shared.ledger.entries import Entry, ReductionKind
from shared.ledger.lifecycle import RESERVED, STARTED, UNTOUCHED, new_reference
from shared.ledger.payments import Channel, EntryItem, Payment, PaymentStatus, PaymentType

Row = dict[str, Any]

# The columns of an entry that the built-in followers read. Any other is read when it is first used.
_RETURNED = (
    *("id", "account_id", "entity_id", "invoice_id", "type", "status", "currency", "initial_amount", "open_amount"),
    *("assigned_amount", "expected_amount", "hold_reason", "released_at", "link_version"),
)


def issue_payments(
    books: Books, channel: Channel, details: Mapping[int, dict[str, Any]], discounts: Mapping[int, int] | None = None
) -> dict[int, tuple[int, str]]:
    """Reserve all that is payable of these entries, which nothing else has reserved and these books have not loaded.

    `details` are further fields of each entry's payment, its date among them. Returns the payments' ids and
    references, by entry id. `discounts`, by entry id, are deducted now and granted when the money arrives.
    """
    now, unpaid = clock.now(), Entry.open_amount - Entry.assigned_amount
    rows = db.session.execute(
        update(Entry)
        .where(Entry.id.in_(details), Entry.expected_amount == 0, unpaid != 0)
        .values(expected_amount=unpaid, updated_at=now)
        .returning(*(getattr(Entry, name) for name in _RETURNED))
        .execution_options(synchronize_session=False)
    ).all()
    entries = [dict(zip(_RETURNED, row, strict=True)) for row in sorted(rows)]
    if len(entries) != len(details):
        raise Conflict(_("There is nothing left to pay, or a payment is under way."))
    discounts = discounts or {}
    for entry in (discounted := [entry for entry in entries if entry["id"] in discounts]):
        entry["expected_amount"] -= discounts[entry["id"]]
    update_rows(Entry, [{"id": entry["id"], "expected_amount": entry["expected_amount"]} for entry in discounted])
    stamps = {"created_at": now, "updated_at": now}
    issued = {**UNTOUCHED, **stamps, "status": PaymentStatus.ISSUED, "channel": channel}
    payments, items, started, reserved, made = [], [], {}, {}, {}
    ids = zip(next_ids(Payment, len(entries)), next_ids(EntryItem, len(entries)), strict=True)
    for entry, (key, item_id) in zip(entries, ids, strict=True):
        entry_id, account_id, currency, amount = (
            entry["id"],
            entry["account_id"],
            entry["currency"],
            entry["expected_amount"],
        )
        books.guard(account_id)
        made[entry_id], money = (key, new_reference()), Money(abs(amount), currency)
        payments.append(
            {
                **issued,
                **details[entry_id],
                "id": key,
                "reference": made[entry_id][1],
                "entity_id": entry["entity_id"],
                "account_id": account_id,
                "type": PaymentType.PAYMENT if amount > 0 else PaymentType.PAYOUT,
                "currency": currency,
                "initial_amount": -amount,
                "open_amount": -amount,
                "assigned_amount": -amount,
            }
        )
        amounts = {"assigned_amount": 0, "expected_amount": amount, "intended_amount": amount}
        if discounts:
            kind = ReductionKind.DISCOUNT if entry_id in discounts else None
            amounts |= {"allowance": discounts.get(entry_id), "allowance_kind": kind, "allowance_granted": None}
        items.append({"id": item_id, "payment_id": key, "entry_id": entry_id, "reserving": True, **amounts, **stamps})
        started[key], reserved[entry_id] = {"amount": money, "channel": channel}, {"amount": money, "payment": key}
    tried_before = set(db.session.scalars(select(EntryItem.entry_id).where(EntryItem.entry_id.in_(details))))
    insert_rows(Payment, payments)
    insert_rows(EntryItem, items)
    STARTED.record_each(Payment, started)
    RESERVED.record_each(Entry, reserved)
    _note_changes(books, zip(entries, payments, items, strict=True), tried_before)
    return made


def _note_changes(books: Books, issued: Iterable[tuple[Row, Row, Row]], tried_before: set[int]) -> None:
    """Tell the books of each entry, payment and item. An entry that has earlier payments too is loaded with them."""
    expire(Entry, tried_before)
    for loaded in books.entries(sorted(tried_before)):
        books.changed_entries[loaded.id] = loaded
        books.changed_payments[loaded.items[-1].payment_id] = loaded.items[-1].payment
        books.new_payment_ids.add(loaded.items[-1].payment_id)
    entry_class = written_class(Entry, frozenset((*_RETURNED, "items")))
    payment_class, item_class = written_class(Payment), written_class(EntryItem)
    no_payment, no_item = blank_row(Payment), blank_row(EntryItem)
    fill = object.__setattr__  # a draft's own would write to the database
    for entry_row, payment_row, item_row in issued:
        if entry_row["id"] not in tried_before:
            entry, payment, item = entry_class(), payment_class(), item_class()
            fill(entry, "__dict__", {**entry_row, "items": [item]})
            fill(payment, "__dict__", {**no_payment, **payment_row, "items": [item], "refunds": []})
            fill(item, "__dict__", {**no_item, **item_row, "entry": entry, "payment": payment})
            books.changed_entries[entry.id], books.changed_payments[payment.id] = entry, payment
            books.new_payment_ids.add(payment.id)
