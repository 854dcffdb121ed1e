"""A directory that looks entries up when an item names them, for a few items against a large ledger.

It gives the same answers as the directory that reads every open entry at the start, and needs neither its time nor its
memory. Accounts are still read in full.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from functools import cached_property
from typing import Any, cast

from sqlalchemy import Select, bindparam, select, text

from shared.banking.matching.directory import COLUMNS, JUST_PAID, Debt, Directory, rows_of
from shared.banking.matching.numbers import NumberIndex, digits_of
from shared.banking.matching.references import without_frame
from shared.billing.invoices import Invoice
from shared.core.db import batches, db
from shared.ledger.discounts import discounts_of, with_terms
from shared.ledger.entries import PARTLY_PAID, Entry, EntryStatus
from shared.ledger.number_keys import WITHOUT_DIGITS, key_of

# Looking up what one item needs costs about as much as reading this many entries.
ENTRIES_PER_ITEM = 30
FEWEST_ENTRIES = 5000
_LONGEST_NUMBER = 60  # digits
_NEAREST_AMOUNTS = 25


def directory_for(entity_id: int, item_count: int) -> Directory:
    """The quicker kind of directory for matching this many items."""
    open_entries = select(Entry.due_date).filter_by(status=EntryStatus.OPEN)
    many = db.session.execute(open_entries.offset(max(FEWEST_ENTRIES, ENTRIES_PER_ITEM * item_count)).limit(1)).first()
    return LookupDirectory(entity_id) if many else Directory(entity_id)


class _LookupIndex(NumberIndex):
    def __init__(self, fetch: Callable[[set[str]], None]) -> None:
        super().__init__()
        self.longest, self._fetch, self._asked = _LONGEST_NUMBER, fetch, set[str]()

    def prepare(self, wanted: Iterable[str]) -> None:
        if new := set(wanted) - self._asked:
            self._asked |= new
            self._fetch(new)


class LookupDirectory(Directory):
    def _read_entries(self) -> None:
        self.numbers = _LookupIndex(self._fetch_numbers)
        self._loaded: set[int] = set()  # entry ids
        self._whole: set[int] = set()  # the accounts of which every open entry is loaded
        self._made: dict[tuple[int, str, str, int], Debt] = {}
        self._by_number, self._by_reference = self._keyed(Entry.number_key), self._keyed(Entry.reference_key)
        self._with_terms = with_terms().where(Entry.id.in_(bindparam("keys", expanding=True)))
        any_reference = select(Entry.reference_key).where(Entry.reference_key.is_not(None)).limit(1)
        self._has_references = db.session.scalar(any_reference) is not None
        self._fetch(Entry.number_key == WITHOUT_DIGITS)

    def debts_of(self, account_id: int) -> list[Debt]:
        if account_id not in self._whole:
            self._whole.add(account_id)
            places = {row.id: place for place, row in enumerate(self._fetch(Entry.account_id == account_id))}
            self.debts[account_id].sort(key=lambda debt: places.get(next(iter(debt.parts)), -1))
        return self.debts[account_id]

    def others_owe(self, size: int, debt: Debt) -> bool:
        return True  # not known without reading them all

    def just_paid(self, digits: str, amount: int, currency: str, day: date) -> list[int]:
        self.numbers.prepare([digits])
        return [key for key, paid_on in self._paid.get((digits, amount, currency), ()) if paid_on >= day - JUST_PAID]

    def near_size(self, size: int, tolerance: int) -> dict[int, list[Debt]]:
        """Only the entries and invoices nearest to this size are looked up, since only a few are proposed."""
        ids: list[int] = []
        for low, high in ((size, size + tolerance), (-size - tolerance, -size), (size - tolerance, size - 1)):
            ids += self._nearest(select(Entry.id), Entry.open_amount, low, high, size)
            ids += self._nearest(
                select(Entry.id).join(Invoice, Invoice.id == Entry.invoice_id), Invoice.amount, low, high, size
            )
        ids += (key for key, unpaid in self._partly_paid if abs(unpaid - size) <= tolerance)
        found = defaultdict(list)
        for debt in self._debts_with(ids):
            found[debt.unpaid].append(debt)
        return found

    def _nearest(self, ids: Select[Any], amount: Any, low: int, high: int, size: int) -> Iterator[int]:
        if low <= high:
            own = ids.where(amount.between(low, high), *self._open_and_ours())
            outwards = amount.desc() if high <= size else amount
            yield from db.session.scalars(own.order_by(outwards, amount.class_.id.desc()).limit(_NEAREST_AMOUNTS))

    @cached_property
    def _partly_paid(self) -> list[tuple[int, int]]:
        rests = select(Entry.id, Entry.open_amount - Entry.assigned_amount).where(Entry.entity_id == self.entity_id)
        return [(key, abs(rest)) for key, rest in rows_of(rests.where(text(PARTLY_PAID)))]

    def _debts_with(self, entry_ids: list[int]) -> list[Debt]:
        wanted, found = set(entry_ids), dict[Debt, None]()
        for batch in batches(wanted):
            for account_id in db.session.scalars(select(Entry.account_id).where(Entry.id.in_(batch)).distinct()).all():
                found |= dict.fromkeys(d for d in self.debts_of(account_id) if not wanted.isdisjoint(d.parts))
        return sorted(found, key=lambda debt: min(debt.parts))

    def _fetch_numbers(self, wanted: set[str]) -> None:
        """Load the debts whose number or reference has any of these digits, and note those that are paid."""
        keys = {key_of(digits) for digits in wanted}
        # An invoice's installments share the number, so this finds them together.
        self._take(self._named(self._by_number, keys, wanted))
        if self._has_references:
            unframed = {key_of(digits[2:] or "0") for digits in wanted}
            for account_id in {row.account_id for row in self._named(self._by_reference, keys | unframed, wanted)}:
                self.debts_of(account_id)

    def _named(self, query: Select[Any], keys: set[int], wanted: set[str]) -> list[Any]:
        """The rows of the open entries with these keys whose digits really are among those wanted."""
        found, named = [], set()
        for batch in batches(keys):
            for row in db.session.connection().execute(query, {"keys": batch}):
                _id, account_id, number, reference, currency, *_rest, amount, paid_on = cast(Any, row)
                own = {digits_of(known) for known in {number, reference} if known}
                for digits in own & wanted if paid_on else ():
                    self._paid[digits, amount, currency].append((account_id, paid_on))
                if own & wanted or (reference and digits_of(without_frame(reference)) in wanted):
                    named.add(number)
                if row.is_open:
                    found.append(row)
        return [row for row in found if row.statement_no in named]

    def _keyed(self, column: Any) -> Select[Any]:
        is_open = (Entry.status == EntryStatus.OPEN).label("is_open")
        rows = self._entries().add_columns(is_open, Entry.open_amount, Entry.payment_date)
        return cast(Select[Any], rows.where(column.in_(bindparam("keys", expanding=True))))

    def _fetch(self, condition: Any) -> Sequence[Any]:
        """Load the open entries that meet a condition, and return all of their rows."""
        rows = rows_of(self._entries().where(condition, *self._open_and_ours())).all()
        self._take(rows)
        return cast(Sequence[Any], rows)

    def _take(self, rows: Sequence[Any]) -> None:
        new = [row[: len(COLUMNS)] for row in rows if row[0] not in self._loaded]
        for batch in batches(row[0] for row in new):
            self._loaded.update(batch)
            offering = db.session.connection().execute(self._with_terms, {"keys": batch})
            self._discounts |= {row.id: discounts_of(row) for row in offering}
        self._add(new, self._made)

    def _open_and_ours(self) -> tuple[Any, ...]:
        # "Open" is tested by the amounts and not the status, so that the database does not scan its index of all open
        # entries.
        return Entry.entity_id == self.entity_id, Entry.assigned_amount != Entry.open_amount
