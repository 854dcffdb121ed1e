"""Postings for payments: their money, and the entries that it settled and left again."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from datetime import date
from typing import Any

from sqlalchemy import select

from shared.accounting.deriving.debts import Debt
from shared.accounting.deriving.movements import Movement, Movements
from shared.accounting.deriving.reading import Calendar, events_of, grouped, rows_for
from shared.accounting.postings import Fact, PostingKey, PostingKind, Purpose, Source
from shared.ledger.entries import Entry
from shared.ledger.payments import MOVED, EntryItem, Payment
from shared.ledger.settlement import ENTRY_SETTLED, ENTRY_UNSETTLED

Change = tuple[date, int, int]  # the day, an entry's id, and by how much the payment raises what is open of it

_PAYMENTS = select(
    *(Payment.id, Payment.entity_id, Payment.account_id, Payment.currency, Payment.channel, Payment.date),
    *(Payment.initial_amount, Payment.excess_returns, Payment.provider_id, Payment.bank_account_id),
    Payment.collected_at,
).where(Payment.collected_at.is_not(None), Payment.origin_id.is_(None))  # a linked payout is posted with its origin
_ITEMS = select(EntryItem.payment_id, EntryItem.entry_id, EntryItem.assigned_amount, EntryItem.updated_at).order_by(
    EntryItem.id
)


class Payments:
    """A batch of payments. Those whose money has not moved, or turned out not to have moved, have no postings."""

    def __init__(self, ids: Collection[int], calendar: Calendar) -> None:
        self._calendar = calendar
        self._payments = rows_for(_PAYMENTS, Payment.id, ids)
        self._items = grouped(_ITEMS, EntryItem.payment_id, (payment.id for payment in self._payments))
        self.entry_ids = {item.entry_id for items in self._items.values() for item in items}
        self._events = events_of(Entry, self.entry_ids, ENTRY_SETTLED, ENTRY_UNSETTLED)
        losing = {_payer(e) for events in self._events.values() for e in events if e.action == ENTRY_UNSETTLED.name}
        self._real = {k for (k,) in rows_for(select(Payment.id).where(Payment.status.in_(MOVED)), Payment.id, losing)}

    def facts(self, debts: list[Debt]) -> Iterator[Fact]:
        """`debts` must include those of `entry_ids`."""
        entries = {entry.id: entry for debt in debts for entry in debt.entries}
        starts = {key: day for debt in debts for key, day in debt.starts.items()}
        history = Movements(self._payments, self._calendar)
        for payment in self._payments:
            movements = history.of(payment)
            yield from _facts(payment, movements, self._changes(payment, movements, entries, starts), entries)

    def _changes(
        self, payment: Any, movements: list[Movement], entries: Mapping[int, Any], starts: Mapping[int, date]
    ) -> list[Change]:
        """Return the days on which the payment settled each entry and was taken off it again, with the amounts."""
        # If the payment was moved to another customer, what it settled for the first one was a mistake and is left out.
        items = [i for i in self._items.get(payment.id, ()) if entries[i.entry_id].account_id == payment.account_id]
        events = [event for key in {item.entry_id for item in items} for event in self._events[key]]
        days = {movement.booked_at: movement.day for movement in movements}
        changes: list[Change] = []
        is_first_use, freed, latest = True, set(), dict[int, date]()
        for event in sorted(events, key=lambda event: event.id):
            entry, settles = entries[event.record_id], event.action == ENTRY_SETTLED.name
            if _payer(event) != payment.id:
                if not settles and _payer(event) in self._real and event.at > payment.collected_at:
                    freed.add(entry.id)
                continue
            # A payment settles an entry from the first day on which both existed, however late they were matched. The
            # day of the match counts instead if the payment was used for something else in between, or if another
            # payment had settled the entry.
            is_first_use = is_first_use and settles
            is_plain = is_first_use and entry.id not in freed and entry.initial_amount * payment.initial_amount < 0
            day = payment.date if is_plain else days.get(event.at) or self._calendar.day(payment.entity_id, event.at)
            day = latest[entry.id] = max(day, payment.date, latest.get(entry.id) or starts[entry.id])
            size = event.details["amount"]["minor"]
            changes.append((day, entry.id, -size if settles == (entry.initial_amount > 0) else size))
        # Where the audit trail is incomplete, changes are added so that the result agrees with the ledger today.
        missing: Counter[int] = Counter()
        for _day, key, amount in changes:
            missing[key] -= amount
        for item in items:
            missing[item.entry_id] -= item.assigned_amount
        rest = [(max(payment.date, latest.get(key) or starts[key]), key, amount) for key, amount in missing.items()]
        return [change for change in (*changes, *rest) if change[2]]


def _payer(event: Any) -> int:
    return int(event.details["payment"])


def _facts(
    payment: Any, movements: list[Movement], changes: list[Change], entries: Mapping[int, Any]
) -> Iterator[Fact]:
    """Post each movement to the entries that it changed that day, and the rest of it to the account."""
    side = Purpose.CUSTOMER if payment.account_id else Purpose.SUSPENSE

    def heading(day: date, kind: PostingKind, key: int | None, counter: Purpose, *place: Any) -> PostingKey:
        where = (Source.PAYMENT, payment.id, payment.entity_id, payment.currency, day, kind, side, counter)
        invoice_id = entries[key].invoice_id if key else None
        return PostingKey(*where, payment.account_id, invoice_id, key, payment.id, payment.channel, *place)

    busy = Counter(movement.day for movement in movements)
    waiting: dict[date, Counter[tuple[int, bool]]] = defaultdict(Counter)
    for day, key, amount in changes:
        # On a day on which money came and went, settling and reopening stay apart, and each goes with its movement.
        waiting[day][key, busy[day] > 1 and amount > 0] += amount
    for movement in movements:
        rest, todays = movement.amount, waiting[movement.day]
        if movement.place.purpose is side:
            continue
        for slot, amount in todays.items():
            if amount * rest > 0 and movement.kind is not PostingKind.CLAIM:
                part = min(amount, rest, key=abs)
                yield heading(movement.day, movement.kind, slot[0], *movement.place), part
                todays[slot] -= part
                rest -= part
        if rest:
            yield heading(movement.day, movement.kind, None, *movement.place), rest
    for day, left in waiting.items():
        for (key, _reopens), amount in left.items():
            if amount:
                yield heading(day, PostingKind.ALLOCATION, None, Purpose.TRANSFER), -amount
                yield heading(day, PostingKind.ALLOCATION, key, Purpose.TRANSFER), amount
