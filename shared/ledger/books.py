"""The unit of work of the ledger: it locks accounts, loads by the batch, and keeps the derived amounts true.

    with open_books() as books:
        for entry in books.entries(ids):
            ...  # verbs from settlement, adjustments, refunding and chargebacks

One item and a hundred thousand take this same path. The verbs work in memory; the rows are written together.
"""

from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import contextmanager, nullcontext
from datetime import date
from functools import cache
from typing import Any, TypeVar

from sqlalchemy import bindparam, select
from sqlalchemy.orm import selectinload
from sqlalchemy.orm.attributes import set_committed_value

from shared.core import clock
from shared.core.audit import Action
from shared.core.db import Record, batches, built, db, get, next_ids, on_sqlite, scratch, transaction
from shared.core.errors import Conflict, NotFound
from shared.core.i18n import N_, _
from shared.ledger import guard, hooks  # noqa: F401 (importing the guard switches it on)
from shared.ledger.accounts import Account, refuse_merged
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import ENTRY_MOVES, Entry, EntryStatus, Reduction
from shared.ledger.payments import MOVED, UNDER_WAY, EntryItem, Payment, PaymentStatus
from shared.ledger.refunds import Chargeback, Refund

R = TypeVar("R", bound=Record)
B = TypeVar("B", bound="Books")

BALANCED = Action("entry.balanced", N_("Balanced"))
REOPENED = Action("entry.reopened", N_("Open again"))


@contextmanager
def open_books() -> Iterator["Books"]:
    """Change the ledger, in the current transaction or a new one. Inside open books it yields those books."""
    with transaction():
        current: list[Books] = scratch("books", list)
        with nullcontext(current[0]) if current else keeping(Books()) as books:
            yield books


@contextmanager
def keeping(books: B) -> Iterator[B]:
    """Make these the open books of the current transaction, and close them afterwards."""
    current: list[Books] = scratch("books", list)
    if current:
        raise RuntimeError("Other books are open.")
    current.append(books)
    try:
        yield books
        books.close()
    finally:
        current.clear()


class Books:
    def __init__(self) -> None:
        self.changed_entries: dict[int, Entry] = {}
        self.changed_payments: dict[int, Payment] = {}
        self.changed_refunds: dict[int, Refund] = {}
        self.new_reductions: list[Reduction] = []
        self.new_payment_ids: set[int] = set()
        self.surpluses: dict[int, Payment] = {}
        self.closed = False  # the verbs are done, and the followers are running or have run
        self._locked: set[int] = set()
        self._held: set[Record] = set()  # records read under their lock, which the session alone would drop
        self._entities: dict[int, BusinessEntity] = {}
        self._days: dict[int, date] = {}
        self._spare_ids: dict[type[Record], list[int]] = {}
        self._added = 0
        self._session = db.session()

    def lock(self, account_ids: Iterable[int | None]) -> None:
        """Lock these accounts. Name all that a transaction needs in one call, so that locks are taken in one order."""
        wanted = sorted({account_id for account_id in account_ids if account_id} - self._locked)
        self._locked.update(wanted)
        if on_sqlite() or not wanted:
            return
        for batch in batches(wanted):
            locking = select(Account.id).where(Account.id.in_(batch)).order_by(Account.id)
            db.session.execute(locking.with_for_update(key_share=True))
        self._forget_earlier_reads()

    def _forget_earlier_reads(self) -> None:
        db.session.flush()
        for record in list(db.session.identity_map.values()):
            if isinstance(record, Entry | Payment | EntryItem | Refund | Chargeback) and record not in self._held:
                db.session.expire(record)

    def entries(self, ids: Iterable[int]) -> list[Entry]:
        """Lock and load entries, in the order asked for."""
        return self._load(Entry, ids)

    def payments(self, ids: Iterable[int]) -> list[Payment]:
        """Lock and load payments, in the order asked for."""
        return self._load(Payment, ids)

    def entry(self, entry_id: int) -> Entry:
        return self.entries([entry_id])[0]

    def entry_beside(self, payment: Payment, entry_id: int) -> Entry:
        """Load an entry of this payment's account. Another account's is refused, since locking it could deadlock."""
        if (entry := get(Entry, entry_id)).account_id != payment.account_id:
            raise Conflict(_("%(entry)s belongs to another account or business entity.", entry=entry.label))
        return self.entry(entry_id)

    def payment_and_entry(self, payment_id: int, entry_id: int) -> tuple[Payment, Entry]:
        """Lock and load a payment and an entry, which may belong to different accounts."""
        owner = select(Payment.account_id).where(Payment.id == payment_id)
        self.lock([db.session.scalar(owner), get(Entry, entry_id).account_id])
        self._refuse_if_moved([db.session.scalar(owner)])
        return self.payment(payment_id), self.entry(entry_id)

    def _refuse_if_moved(self, account_ids: Iterable[int | None]) -> None:
        """Refuse if a payment has moved to an account that is not locked. Locking that one now could deadlock."""
        if self._locked and set(account_ids) - {None} - self._locked:
            raise Conflict(_("This is no longer possible. The record has changed meanwhile."))

    def payment(self, payment_id: int) -> Payment:
        return self.payments([payment_id])[0]

    def refunds(self, ids: Iterable[int]) -> list[Refund]:
        wanted = list(dict.fromkeys(ids))
        owners = [
            row
            for batch in batches(wanted)
            for row in db.session.scalars(select(Refund.payment_id).where(Refund.id.in_(batch)))
        ]
        return _in_order({refund.id: refund for payment in self.payments(owners) for refund in payment.refunds}, wanted)

    def refund(self, refund_id: int) -> Refund:
        return self.refunds([refund_id])[0]

    def _load(self, model: Any, ids: Iterable[int]) -> list[Any]:
        wanted = list(dict.fromkeys(ids))
        of_owners, of_records = _loading(model)
        owners: dict[int, int | None] = {}
        for batch in batches(wanted):
            owners.update(db.session.execute(of_owners, {"ids": batch}).all())
        self.lock(owners.values())
        if not on_sqlite() and None in owners.values():
            # A payment that belongs to no account yet is its own lock.
            for batch in batches(sorted(key for key, account_id in owners.items() if account_id is None)):
                db.session.execute(select(model.id).where(model.id.in_(batch)).order_by(model.id).with_for_update())
            self._forget_earlier_reads()
        found = {
            record.id: record for batch in batches(wanted) for record in db.session.scalars(of_records, {"ids": batch})
        }
        if any(record.account_id != owners[key] for key, record in found.items()):
            # It moved to another account while we waited for the lock.
            self._refuse_if_moved(record.account_id for key, record in found.items() if owners[key])
            return self._load(model, wanted)
        self._held.update(found.values())
        return _in_order(found, wanted)

    def entity(self, entity_id: int) -> BusinessEntity:
        if entity_id not in self._entities:
            with db.session.no_autoflush:
                self._entities[entity_id] = db.session.get_one(BusinessEntity, entity_id)
        return self._entities[entity_id]

    def today(self, entity_id: int) -> date:
        if entity_id not in self._days:
            self._days[entity_id] = self.entity(entity_id).today
        return self._days[entity_id]

    def next_id(self, model: type[Record]) -> int:
        spare = self._spare_ids.setdefault(model, [])
        if not spare:
            # The more records were added, the more ids are reserved ahead.
            spare.extend(reversed(next_ids(model, 1 + self._added // 8)))
        self._added += 1
        return spare.pop()

    def add(self, record: R) -> R:
        """Give a new record its id at once; its row is written with the others."""
        record.id = self.next_id(type(record))
        self._held.add(record)
        self._session.add(record)
        return record

    def new(self, model: type[R], *collections: str, **values: Any) -> R:
        """Make and add a record, with these collections empty."""
        record = built(model, **values)
        for name in collections:
            set_committed_value(record, name, [])
        return self.add(record)

    def item(self, payment: Payment, entry: Entry, refund: Refund | None = None) -> EntryItem:
        """The entry item that joins this payment to this entry. It is made if there is none."""
        if (payment.account_id, payment.entity_id) != (entry.account_id, entry.entity_id):
            raise Conflict(_("%(entry)s belongs to another account or business entity.", entry=entry.label))
        if payment.currency != entry.currency:
            raise Conflict(_("%(entry)s is in another currency.", entry=entry.label))
        if (payment.sign == entry.sign) != (refund is not None):
            raise Conflict(_("Money in this direction cannot settle %(entry)s.", entry=entry.label))
        refund_id = refund.id if refund else None
        for item in entry.items:
            if item.payment_id == payment.id and item.refund_id == refund_id:
                return item
        now = clock.now()
        item = self.new(
            EntryItem,
            payment=payment,
            entry=entry,
            payment_id=payment.id,
            entry_id=entry.id,
            refund_id=refund_id,
            assigned_amount=0,
            expected_amount=0,
            intended_amount=0,
            reserving=False,
            created_at=now,
            updated_at=now,
        )
        payment.items.append(item)
        entry.items.append(item)
        return item

    def assign(self, item: EntryItem, size: int) -> None:
        """Raise or lower an item's assigned amount by `size`."""
        entry = item.entry
        item.assigned_amount += entry.sign * size
        entry.assigned_amount += entry.sign * size
        item.payment.assigned_amount -= entry.sign * size
        if size > 0:
            item.settled_at = clock.now()
        self.touch_entry(entry)
        self.touch_payment(item.payment)

    def set_reserving(self, item: EntryItem, reserving: bool) -> None:
        item.reserving = reserving
        self.touch_entry(item.entry)
        self.touch_payment(item.payment)

    def touch_entry(self, entry: Entry) -> None:
        """Derive an entry's reservations and status from its open and assigned amounts.

        The unpaid amount is shared out among the payments under way, newest first. So a reservation that a settlement
        displaced comes back when that settlement is undone, before another channel can reserve the entry.
        """
        self.guard(entry.account_id)
        self.changed_entries[entry.id] = entry
        room = entry.unpaid
        for item in reversed(entry.items):
            size = min(abs(item.intended_amount), room) if item.reserving else 0
            room -= size
            if change := entry.sign * size - item.expected_amount:
                item.expected_amount += change
                entry.expected_amount += change
                if item.refund_id is None:
                    item.payment.assigned_amount -= change
                self.touch_payment(item.payment)
        status = EntryStatus.OPEN if entry.unpaid else EntryStatus.BALANCED
        if entry.status not in (status, EntryStatus.CANCELED):
            move(entry, status, ENTRY_MOVES)
            paid_by = [item.payment.date for item in entry.items if item.assigned_amount]
            entry.payment_date = max(paid_by, default=None) if status is EntryStatus.BALANCED else None
            (BALANCED if status is EntryStatus.BALANCED else REOPENED).record(entry)

    def touch_payment(self, payment: Payment) -> None:
        """Work out a payment's available amount anew, and note the payment as changed."""
        self.guard(payment.account_id)
        self.changed_payments[payment.id] = payment
        if payment.status in (PaymentStatus.PENDING, PaymentStatus.ISSUED):
            payment.available_amount = payment.open_amount - payment.assigned_amount
        elif payment.status in MOVED and payment.origin_id is None:
            payment.available_amount = payment.sign * max(0, payment.kept - abs(payment.assigned_amount))
        else:
            payment.available_amount = 0

    def touch_refund(self, refund: Refund) -> None:
        self.changed_refunds[refund.id] = refund
        self.touch_payment(refund.payment)

    def guard(self, account_id: int | None) -> None:
        if account_id is not None and account_id not in self._locked:
            raise RuntimeError("This record was not loaded through the books, so its account is not locked.")

    def close(self) -> None:
        """Run the adjusters, write the changes, and run the followers: see `shared/wiring.py`."""
        adjusters, followers = hooks.in_order()
        for adjust in adjusters:
            adjust(self)
        for payment in self.changed_payments.values():
            payment.stop_wanted = payment.status in UNDER_WAY and abs(payment.assigned_amount) < payment.size
        refuse_merged(payment.account_id for payment in self.changed_payments.values())
        self.write()
        self.closed = True
        for follow in followers:
            follow(self)
        db.session.flush()

    def write(self) -> None:
        """Write the changed records, so that the followers' queries see them."""
        db.session.flush()


def move(record: Entry | Payment | Refund | Chargeback, status: Any, moves: Mapping[Any, Set[Any]]) -> None:
    """Change a status, if the record's table of moves allows it."""
    if status is not record.status:
        check_move(record.status, status, moves)
        record.status = status


def check_move(old: Any, new: Any, moves: Mapping[Any, Set[Any]]) -> None:
    if new is not old and new not in moves[old]:
        raise Conflict(_("A record that is %(old)s cannot become %(new)s.", old=_(old), new=_(new)))


@cache
def _loading(model: type[Entry | Payment]) -> tuple[Any, Any]:
    """The queries for the accounts of the records `ids`, and for the records with all that the verbs read of them."""
    if model is Entry:
        options = [selectinload(Entry.items).selectinload(EntryItem.payment)]
    else:
        with_entries = selectinload(Payment.items).selectinload(EntryItem.entry).selectinload(Entry.items)
        options = [with_entries, selectinload(Payment.refunds)]
    chosen = model.id.in_(bindparam("ids", expanding=True))
    return select(model.id, model.account_id).where(chosen), select(model).where(chosen).options(*options)


def _in_order(found: dict[int, R], ids: list[int]) -> list[R]:
    if any(key not in found for key in ids):
        raise NotFound(_("This record does not exist."))
    return [found[key] for key in ids]
