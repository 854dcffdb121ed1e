"""What one matching run knows of a business entity: its open entries, and the accounts with their numbers and IBANs.

It is read once, without a lock, and updated as items are decided. Booking checks each decision against the ledger.
For a few items against a large ledger, `lookup.py` has a directory that reads only what the items name.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from itertools import accumulate
from sys import intern
from typing import Any

from sqlalchemy import select

from shared.banking.matching.configurations import Criterion
from shared.banking.matching.names import NameSimilarity, likeness, words
from shared.banking.matching.numbers import KnownNumber, NumberIndex, Text, digits_of, shape_of
from shared.banking.matching.references import without_frame
from shared.core.db import batches, db
from shared.ledger.accounts import CURRENT_ID, Account, KnownIban
from shared.ledger.discounts import Discount, discounts_of, with_terms
from shared.ledger.entries import CreditApproval, Entry, EntryStatus
from shared.ledger.instruments import Instrument

_MOST_NAMESAKES = 300
JUST_PAID = timedelta(31)
_SAMPLE, _MOST_SHAPES = 5000, 12
COLUMNS = (
    Entry.id,
    Entry.account_id,
    Entry.statement_no,
    Entry.payment_reference,
    Entry.currency,
    Entry.initial_amount,
    Entry.open_amount - Entry.assigned_amount,
    Entry.statement_date,
    Entry.payment_assignment_key,
)


@dataclass(slots=True, eq=False)
class Debt:
    """An invoice with its installments, or an entry on its own.

    `parts` is what is unpaid by entry id, the first due first.
    """

    account_id: int
    number: str | None
    currency: str
    sign: int
    dated: date | None
    has_key: bool
    parts: dict[int, int]
    owed: int  # the size of its first part when it was read
    discounts: Sequence[Discount] = ()

    @property
    def unpaid(self) -> int:
        return sum(self.parts.values())


class Directory:
    def __init__(self, entity_id: int) -> None:
        self.entity_id = entity_id
        self.numbers = NumberIndex()
        self.debts: dict[int, list[Debt]] = defaultdict(list)
        self.names: dict[int, str] = {}
        self.owners: dict[str, tuple[int, ...]] = {}  # by IBAN
        self.with_iban: set[int] = set()
        self._recalled: set[int] = set()
        self._paid: dict[tuple[str, int, str], list[tuple[int, date]]] = defaultdict(list)
        self._paid_since = date.max
        self._discounts: dict[int, list[Discount]] = {}
        self._read_entries()
        accounts = select(CURRENT_ID, Account.number, Account.name, Account.merged_at)
        for account_id, number, name, merged_at in rows_of(accounts):
            if merged_at is None:
                self.names[account_id] = name
            self.numbers.add(KnownNumber(Criterion.ACCOUNT_NO, number, account_id))
        for model in (KnownIban, Instrument):
            for account_id, iban in rows_of(select(model.account_id, model.iban).where(model.iban.is_not(None))):
                self.learn(iban, account_id)

    def _read_entries(self) -> None:
        offering = with_terms().where(Entry.entity_id == self.entity_id, Entry.status == EntryStatus.OPEN)
        self._discounts = {row.id: discounts_of(row) for row in rows_of(offering)}
        self._add(rows_of(self._entries().filter_by(status=EntryStatus.OPEN)), {})

    def debts_of(self, account_id: int) -> list[Debt]:
        return self.debts.get(account_id, [])

    def _entries(self) -> Any:
        return select(*COLUMNS).where(Entry.entity_id == self.entity_id).order_by(Entry.due_date, Entry.id)

    def _add(self, rows: Iterable[Any], made: dict[tuple[int, str, str, int], Debt]) -> None:
        for entry_id, account_id, number, reference, currency, initial, unpaid, dated, key in rows:
            sign = 1 if initial > 0 else -1
            if number is None or (debt := made.get((account_id, number, currency, sign))) is None:
                debt = Debt(account_id, number, intern(currency), sign, dated, key is not None, {}, abs(unpaid))
                debt.discounts = self._discounts.get(entry_id, ())
                self.debts[account_id].append(debt)
                if number:
                    made[account_id, number, debt.currency, sign] = debt
                    self.numbers.add(KnownNumber(Criterion.STATEMENT_NO, number, debt))
            debt.parts[entry_id] = abs(unpaid)
            if reference and reference != number:
                self.numbers.add(KnownNumber(Criterion.PAYMENT_REFERENCE, reference, debt))
                # Banks drop the RF frame of a reference, and add or drop leading zeros.
                core = without_frame(reference) if reference.startswith(("RF", "0")) else ""
                if len(core) > 3 and digits_of(core) != digits_of(number or ""):
                    self.numbers.add(KnownNumber(Criterion.PAYMENT_REFERENCE, core, debt))

    def recall(self, account_ids: Iterable[int], texts: Iterable[Text]) -> None:
        """Load the closed entries of these accounts and of the invoices named, to notice a second payment."""
        wanted = set(account_ids)
        spelled = {number for text in texts for number in text.spellings(self._shapes)}
        for batch in batches(spelled):
            wanted.update(db.session.scalars(select(Entry.account_id).where(Entry.statement_no.in_(batch))))
        wanted -= self._recalled
        self._recalled |= wanted
        for ids in batches(wanted):
            known = {debt.number for account_id in ids for debt in self.debts_of(account_id)}
            closed = select(Entry.id, Entry.statement_no).where(
                Entry.account_id.in_(ids), Entry.status != EntryStatus.OPEN
            )
            for entry_ids in batches(key for key, number in rows_of(closed) if number and number not in known):
                self._add(rows_of(self._entries().where(Entry.id.in_(entry_ids))), {})

    def just_paid(self, digits: str, amount: int, currency: str, day: date) -> list[int]:
        """Return the accounts whose entry of this number and amount was paid a month before `day` or later."""
        since = day - JUST_PAID
        if since < self._paid_since:
            paid = select(
                *(Entry.account_id, Entry.statement_no, Entry.payment_reference),
                *(Entry.open_amount, Entry.currency, Entry.payment_date),
            ).where(Entry.entity_id == self.entity_id, Entry.payment_date.between(since, self._paid_since))
            for account_id, number, reference, own_amount, own_currency, paid_on in rows_of(paid):
                for known in {number, reference} - {None}:
                    self._paid[digits_of(known), own_amount, own_currency].append((account_id, paid_on))
            self._paid_since = since
        return [key for key, paid_on in self._paid.get((digits, amount, currency), ()) if paid_on >= since]

    def others_owe(self, size: int, debt: Debt) -> bool:
        """Tell whether any other debt has this size. If none has, the search for mistyped numbers can be skipped."""
        return self._sizes[size] > (size == debt.owed)

    def near_size(self, size: int, tolerance: int) -> dict[int, list[Debt]]:
        """Debts by their size, among them those that are at most `tolerance` away from this one."""
        return self.by_size

    def may_be_netted(self, credit: Debt) -> bool:
        entries = db.session.execute(select(Entry.__table__).where(Entry.id.in_(credit.parts)))
        return all(map(is_free, entries))

    def learn(self, iban: str, account_id: int) -> bool:
        """Note that an account pays from this IBAN. Returns whether that was unknown before."""
        owners = self.owners.get(iban, ())
        if account_id not in owners:
            self.owners[iban] = (*owners, account_id)
            self.with_iban.add(account_id)
        return account_id not in owners

    def forget(self, iban: str, account_id: int) -> None:
        self.owners[iban] = tuple(owner for owner in self.owners[iban] if owner != account_id)

    def named(self, name: str | None) -> dict[int, NameSimilarity]:
        """Return the accounts that a payer's name may be."""
        parts = words(name or "")
        if not parts:
            return {}
        found = dict.fromkeys(self._by_name.get("".join(sorted(parts)), [])[:_MOST_NAMESAKES], NameSimilarity.SAME)
        for accounts in (self._by_word.get(word, ()) for word in parts):
            for account_id in accounts if len(accounts) <= _MOST_NAMESAKES else ():
                if account_id not in found:
                    found[account_id] = likeness(name, self.names[account_id])
        return {account_id: alike for account_id, alike in found.items() if alike}

    @cached_property
    def _shapes(self) -> list[str]:
        """The commonest ways in which this entity's invoices are numbered."""
        latest = select(Entry.statement_no).filter_by(entity_id=self.entity_id).order_by(Entry.id.desc()).limit(_SAMPLE)
        shapes = Counter(shape_of(number) for number in db.session.scalars(latest) if number)
        return [shape for shape, _count in shapes.most_common(_MOST_SHAPES)]

    @cached_property
    def _sizes(self) -> Counter[int]:
        every = (debt for debts in self.debts.values() for debt in debts)
        return Counter(size for debt in every for size in accumulate(debt.parts.values()))

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for account_id, name in self.names.items():
            found["".join(sorted(words(name)))].append(account_id)
        return found

    @cached_property
    def _by_word(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for account_id, name in self.names.items():
            for word in {word for word in words(name) if len(word) > 2}:
                found[word].append(account_id)
        return found

    @cached_property
    def by_size(self) -> dict[int, list[Debt]]:
        """The debts, grouped by what was unpaid of them when this was first asked for, the newest last."""
        found = defaultdict(list)
        for debt in sorted((debt for debts in self.debts.values() for debt in debts), key=lambda debt: min(debt.parts)):
            found[debt.unpaid].append(debt)
        return found


def is_free(credit: Any) -> bool:
    """Tell whether a credit may be netted automatically: it is not being paid out, not held, and needs no approval."""
    waits = credit.hold_reason or credit.credit_approval in (CreditApproval.PENDING, CreditApproval.REJECTED)
    return not (waits or credit.expected_amount)


def rows_of(query: Any) -> Any:
    return db.session.connection().execute(query)
