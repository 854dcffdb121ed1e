"""Finding the lines of a statement that are stored already.

No reference of the bank's is a key: banks repeat them, omit them, and use others in another format. So lines and stored
items of one day and amount are paired one to one, the surest pairs first. Two identical transfers thus stay two, and a
file that overlaps another adds only what is left over.

Two formats may also date one booking differently. Such a pair needs proof. Without proof, the line is stored and marked
as a possible duplicate of the item, its "twin".
"""

import re
from collections import defaultdict, namedtuple
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial
from itertools import product
from typing import Any

from rapidfuzz import fuzz
from sqlalchemy import and_, func, or_, select

from shared.banking.statements.contents import Format, StatementLine, is_iban
from shared.banking.statements.records import READER_VERSION, RepeatedItem, Statement, StatementItem
from shared.banking.statements.rereading import lines_of_items
from shared.core.db import batches, db, get
from shared.tables.layout import folded

_COMPARED = (
    "id statement_id amount currency value_date booking_no booking_amount booking_reference bank_reference "
    "end_to_end_id batch_id name iban remittance creditor_reference transactions"
)
# An item `is_placed` if a file in the new statement's format has shown it; `booking_date` is then as that file has it.
# It `is_outdated` if an earlier reader read it from a table, and `is_misread` if that got its amount wrong.
_Item: Any = namedtuple("_Item", f"{_COMPARED} format booking_date is_placed is_outdated is_misread")  # type: ignore[misc]
_FARTHEST = 5  # days, from the Thursday before Easter to the Tuesday after
_CAMT = (Format.CAMT_052, Format.CAMT_053, Format.CAMT_054)
# In these formats, many banks give a label of their own in place of the payer's text.
_MERE_LABELS = (Format.CFONB_120, Format.NORMA_43, Format.OFX)


@dataclass
class Overlap:
    """Which lines of a statement, by position, are known and which are new.

    `richer` lines say more than the item they repeat.
    """

    known: list[tuple[int, int]] = field(default_factory=list)
    richer: dict[int, list[int]] = field(default_factory=dict)
    new: list[int] = field(default_factory=list)
    twins: dict[int, int] = field(default_factory=dict)  # new lines, with the item that each may be under another date
    misread: set[int] = field(default_factory=set)  # the items among `richer` whose stored amount is wrong


def find_overlap(statement: Statement, lines: Sequence[StatementLine]) -> Overlap:
    """Compare the lines of this statement that are not stored yet with the items of its bank account."""
    done = set(db.session.scalars(select(StatementItem.position).filter_by(statement_id=statement.id)))
    done.update(db.session.scalars(select(RepeatedItem.position).filter_by(statement_id=statement.id)))
    left = {position: line for position, line in enumerate(lines) if position not in done}
    overlap, items = Overlap(), _candidates(statement, {line.booking_date for line in left.values()})
    _Pairing(statement.format, left, items, overlap).pair()
    elsewhere = _neighbours(statement) if left and items else set()
    unplaced = {key: item for key, item in items.items() if not item.is_placed and item.statement_id not in elsewhere}
    _pair_across_days(_ProvenPairing, statement.format, left, unplaced, overlap)
    overlap.new = list(left)
    doubtful = Overlap()
    _pair_across_days(_Pairing, statement.format, left, unplaced, doubtful)
    overlap.twins = dict(doubtful.known) | {p: key for key, positions in doubtful.richer.items() for p in positions}
    overlap.twins |= _unprovable(statement.format, left, unplaced)
    return overlap


def _unprovable(file_format: Format, lines: dict[int, StatementLine], items: dict[int, Any]) -> dict[int, int]:
    """Pair lines with items of their day and amount where one of the two has no text that could be compared."""
    waiting: dict[Hashable, list[Any]] = defaultdict(list)
    for item in reversed(items.values()):
        is_vague = item.is_outdated or (item.format in _MERE_LABELS and not item.iban)
        for amount in {item.amount, -item.amount} if item.is_outdated else {item.amount}:
            waiting[item.booking_date, amount, is_vague].append(item)
    twins = {}
    for position, line in lines.items() if waiting else ():
        for is_vague in (True, False) if file_format in _MERE_LABELS and not line.iban else (True,):
            if found := waiting.get((line.booking_date, line.amount, is_vague)):
                twins[position] = found.pop().id
                break
    return twins


def _pair_across_days(
    pairing: type["_Pairing"],
    file_format: Format,
    lines: dict[int, StatementLine],
    items: dict[int, Any],
    overlap: Overlap,
) -> None:
    """Pair lines with items of other days, the nearest first. What is paired leaves `lines` and `items`."""
    for shift in (timedelta(sign * days) for days in range(1, _FARTHEST + 1) for sign in (1, -1)) if items else ():
        sought = {line.booking_date - shift for line in lines.values()}
        moved = {
            key: item._replace(booking_date=item.booking_date + shift, value_date=item.value_date or item.booking_date)
            for key, item in items.items()
            if item.booking_date in sought
        }
        offered = set(moved)
        pairing(file_format, lines, moved, overlap).pair()
        for key in offered - set(moved):
            del items[key]


def _candidates(statement: Statement, days: set[date]) -> dict[int, Any]:
    """Return the items of these days, and those of the days around them that this format has not shown yet."""
    apart = _apart_from(statement)
    taken = set(db.session.scalars(select(RepeatedItem.item_id).where(RepeatedItem.statement_id.in_(apart))))
    alike = select(Statement.id).filter_by(bank_account_id=statement.bank_account_id, format=statement.format)
    sighted = select(RepeatedItem.booking_date).where(RepeatedItem.item_id == StatementItem.id)
    # The "+ 0" keeps the database from going through every statement's repeated items for each item.
    sighted_on = sighted.where((RepeatedItem.statement_id + 0).in_(alike)).limit(1).scalar_subquery()
    day = func.coalesce(sighted_on, StatementItem.booking_date)
    is_outdated = and_(Statement.format == Format.TABLE, Statement.reader_version < READER_VERSION)
    is_placed = or_(and_(Statement.format == statement.format, ~is_outdated), sighted_on.is_not(None))
    columns = [getattr(StatementItem, name) for name in _COMPARED.split()]
    query = (
        select(*columns, Statement.format, day, is_placed, is_outdated)
        .join(StatementItem.statement)
        .where(StatementItem.bank_account_id == statement.bank_account_id, StatementItem.statement_id.not_in(apart))
        .order_by(StatementItem.id)
    )
    found: dict[int, Any] = {}
    for some in batches(sorted(days)):
        around = (some[0] - timedelta(_FARTHEST), some[-1] + timedelta(_FARTHEST))
        near = query.where(StatementItem.booking_date.between(*around), or_(day.in_(some), ~is_placed))
        found |= {row.id: _Item._make((*row, False)) for row in db.session.execute(near) if row.id not in taken}
    _read_outdated_again(found, statement.format)
    # If a sum was replaced by its details, its repeat is recorded on the first of them, and gives all of them its date.
    placed = {(x.statement_id, x.booking_no): x.booking_date for x in found.values() if x.is_placed}
    for item in found.values():
        if not item.is_placed and (own_day := placed.get((item.statement_id, item.booking_no))):
            found[item.id] = item._replace(booking_date=own_day, is_placed=True)
    return found


def _read_outdated_again(items: dict[int, Any], file_format: Format) -> None:
    """Give the items that an earlier reader made the values that their rows have today."""
    for statement_id in {item.statement_id for item in items.values() if item.is_outdated}:
        for key, line in lines_of_items(get(Statement, statement_id)).items():
            if item := items.get(key):
                values = {name: getattr(line, name) for name in _COMPARED.split()[2:] if name != "booking_no"}
                items[key] = item._replace(
                    **values,
                    booking_date=item.booking_date if item.is_placed else line.booking_date,
                    is_placed=item.is_placed or file_format is Format.TABLE,
                    is_outdated=False,
                    is_misread=(item.amount, item.currency) != (line.amount, line.currency),
                )


def _neighbours(statement: Statement) -> set[int]:
    """Return the statements, of any format, whose balances put them right before or after this one."""
    adjoining = or_(
        Statement.closing_balance == statement.opening_balance, Statement.opening_balance == statement.closing_balance
    )
    others = db.session.scalars(select(Statement).filter_by(bank_account_id=statement.bank_account_id).where(adjoining))
    return {o.id for o in others if _differs(o, statement) and (_continues(statement, o) or _continues(o, statement))}


def _apart_from(statement: Statement) -> set[int]:
    """Return the statements that cannot share a booking with this one: itself, its other pages, and adjoining ones."""
    others = db.session.scalars(
        select(Statement)
        .filter_by(bank_account_id=statement.bank_account_id, format=statement.format, currency=statement.currency)
        .where(Statement.last_date >= statement.first_date, Statement.first_date <= statement.last_date)
    ).all()
    apart = {statement.id}
    if statement.page:
        apart.update(
            o.id for o in others if o.reference == statement.reference and o.page not in (None, statement.page)
        )
    directions: list[Callable[[Statement, Statement], bool]] = [_continues, lambda one, other: _continues(other, one)]
    for adjoins in directions:
        chain = [statement]
        while chain:
            link = chain.pop()
            chain += (found := [o for o in others if o.id not in apart and _differs(o, statement) and adjoins(link, o)])
            apart.update(other.id for other in found)
    return apart


def _continues(later: Statement, earlier: Statement) -> bool:
    in_order = later.first_date >= earlier.last_date
    return in_order and later.opening_balance is not None and later.opening_balance == earlier.closing_balance


def _differs(one: Statement, other: Statement) -> bool:
    """Tell whether two statements open with different balances. If not, they may be two downloads of the same days."""
    return one.opening_balance != other.opening_balance


def _text(line: Any) -> str:
    return folded(f"{line.remittance or ''}{line.creditor_reference or ''}")


def _is_bare(line: Any) -> bool:
    return not (line.name or line.iban or line.end_to_end_id)


# From the surest sign of being the same transaction to none at all. A key of None pairs nothing.
_KEYS: list[Callable[[Any], Hashable]] = [
    lambda x: (x.bank_reference, x.end_to_end_id, x.iban, x.name, x.remittance, x.creditor_reference),
    lambda x: x.bank_reference and (x.bank_reference, _text(x)),
    lambda x: x.bank_reference,
    lambda x: x.end_to_end_id and (x.end_to_end_id, x.iban),
    lambda x: x.booking_reference,
    lambda x: (x.iban, _text(x)),
    lambda x: x.iban,
]


class _Pairing:
    def __init__(
        self, file_format: Format, lines: dict[int, StatementLine], items: dict[int, Any], overlap: Overlap
    ) -> None:
        self.format, self.lines, self.items, self.overlap = file_format, lines, items, overlap

    def pair(self) -> None:
        if self.lines and self.items:
            self.pair_lines()
            self.pair_sums()

    def pair_lines(self) -> None:
        for key in _KEYS:
            self._pair(key, key)
        # What is left can be the same only if one side does not give the other party's IBAN.
        self._pair(lambda line: not is_iban(line.iban), lambda item: True)
        self._pair(lambda line: True, lambda item: not is_iban(item.iban))

    def _pair(self, line_key: Callable[[Any], Hashable], item_key: Callable[[Any], Hashable]) -> None:
        # Items of this format are grouped by their reference, so that a line with another reference skips them.
        groups: dict[Hashable, dict[str | None, dict[int, Any]]] = defaultdict(lambda: defaultdict(dict))
        for item in self.items.values() if self.lines else ():
            if key := item_key(item):
                groups[item.booking_date, item.amount, item.currency, key][self._binding(item)][item.id] = item
        for position, line in list(self.lines.items()) if groups else ():
            group = groups.get((line.booking_date, line.amount, line.currency, line_key(line)), {})
            reference = line.booking_reference or line.bank_reference
            shelves = [group.get(reference, {}), group.get(None, {})] if reference else group.values()
            found = next(((shelf, i) for shelf in shelves for i in shelf.values() if self._may_be(line, i)), None)
            if found:
                shelf, item = found
                del shelf[item.id], self.items[item.id], self.lines[position]
                if item.is_misread:
                    self.overlap.misread.add(item.id)
                if item.is_misread or (_is_bare(item) and not _is_bare(line)):
                    self.overlap.richer[item.id] = [position]
                else:
                    self.overlap.known.append((position, item.id))

    def _binding(self, item: Any) -> str | None:
        """Return the item's bank reference if it came in this format.

        Within one format, another reference is another booking.
        """
        return (item.booking_reference or item.bank_reference) if item.format is self.format else None

    def _may_be(self, line: StatementLine, item: Any) -> bool:
        alike = item.format is self.format
        bare = _is_bare(line) or _is_bare(item)
        if alike and not bare and line.bank_reference and item.bank_reference not in (None, line.bank_reference):
            return False
        if line.end_to_end_id and item.end_to_end_id and folded(line.end_to_end_id) != folded(item.end_to_end_id):
            return False
        if is_iban(line.iban) and is_iban(item.iban) and line.iban != item.iban:
            return False
        both_camt = self.format in _CAMT and item.format in _CAMT
        if both_camt and line.batch_id and item.batch_id and folded(line.batch_id) != folded(item.batch_id):
            return False
        if bare and line.booking_amount != item.booking_amount:
            return False
        if line.remittance == item.remittance and line.creditor_reference == item.creditor_reference:
            return line.name == item.name or _agree(line.name, item.name) or bool(line.iban and line.iban == item.iban)
        if alike or both_camt:
            ours, theirs = _text(line), _text(item)
            return (ours in theirs or theirs in ours) and _agree(line.name, item.name)
        # Other formats cut texts short, or run name, references and text together.
        same = ("bank_reference", "end_to_end_id", "iban")
        if any(getattr(line, name) and getattr(line, name) == getattr(item, name) for name in same):
            return True
        if line.creditor_reference and folded(line.creditor_reference) in _text(item):
            return _agree(line.name, item.name)
        return _agree(line.name, item.name) and _agree(line.remittance, item.remittance, numbers_too=True)

    def pair_sums(self) -> None:
        """Pair a batch that one file shows as a sum with its transactions in another."""
        details = _batches(self.lines, lambda line: line.booking_no)
        for item in [item for item in self.items.values() if _is_bare(item)] if details else ():
            positions = self._parts(details, self.lines, item, lambda line, item=item: self._ties(line, item))
            if positions:
                self.overlap.richer[item.id] = positions
                del self.items[item.id]
        details = _batches(self.items, lambda item: (item.statement_id, item.booking_no))
        for position, line in [pair for pair in self.lines.items() if _is_bare(pair[1])] if details else ():
            ids = self._parts(details, self.items, line, lambda item, line=line: self._ties(line, item))
            if ids:
                self.overlap.known += [(position, item_id) for item_id in ids]
                del self.lines[position]

    def _ties(self, line: StatementLine, item: Any) -> int:
        """Return 1 if a reference says they are one booking, -1 if one says they are not, else 0."""
        if line.batch_id and item.batch_id:
            return 1 if folded(line.batch_id) == folded(item.batch_id) else -1
        if line.booking_reference and item.booking_reference:
            return 1 if line.booking_reference == item.booking_reference else -(item.format is self.format)
        return 0

    @staticmethod
    def _parts(details: dict[Hashable, list[list[int]]], pool: dict[int, Any], whole: Any, ties: Any) -> list[int]:
        """Take the transactions that make up `whole` out of the pool."""
        groups = details.get((whole.booking_date, whole.amount, whole.currency), ())
        free = [keys for keys in groups if all(key in pool for key in keys) and ties(pool[keys[0]]) >= 0]
        best = max(free, key=lambda keys: ties(pool[keys[0]]), default=[])
        for key in best:
            del pool[key]
        return best


class _ProvenPairing(_Pairing):
    """A pairing that needs proof: the same id, or the same value date, party and text."""

    def pair_lines(self) -> None:
        for ours, theirs in product(("bank_reference", "booking_reference"), repeat=2):
            self._pair(partial(_telling, ours), partial(_telling, theirs))
        for key in (partial(_telling, "end_to_end_id"), partial(_telling, "batch_id"), _value_and_text):
            self._pair(key, key)

    def _ties(self, line: StatementLine, item: Any) -> int:
        tied = _telling("booking_reference", line) or line.batch_id
        return 1 if tied and super()._ties(line, item) > 0 else -1


def _telling(name: str, x: Any) -> str | None:
    """Return the named id of a line or item, or None if it may be a mere count that starts anew each day."""
    key = folded(getattr(x, name) or "")
    return None if not key or (key.isdecimal() and len(key.lstrip("0")) < 5) else key


def _value_and_text(x: Any) -> Hashable:
    return (x.name or x.iban) and _text(x) and (x.value_date or x.booking_date, _text(x))


def _batches(pool: dict[int, Any], booking: Callable[[Any], Hashable]) -> dict[Hashable, list[list[int]]]:
    """Group the transactions that may have been booked as one sum, by the day and amount of that sum."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for key, x in pool.items():
        for mark in _marks(x, booking):
            groups[x.booking_date, x.currency, mark].append(key)
    found = defaultdict(list)
    for keys in groups.values():
        first = pool[keys[0]]
        # A booking that is still being stored has not all its items yet, but each of them knows the sum.
        one_booking = first.booking_amount != first.amount and len({booking(pool[key]) for key in keys}) == 1
        if len(keys) > 1:
            total = first.booking_amount if one_booking else sum(pool[key].amount for key in keys)
            found[first.booking_date, total, first.currency].append(keys)
    return dict(found)  # type: ignore[arg-type]


def _marks(x: Any, booking: Callable[[Any], Hashable]) -> Iterator[Hashable]:
    if x.booking_amount != x.amount:
        yield "booking", booking(x)
    if x.booking_reference:
        yield "reference", x.booking_reference
    if x.batch_id:
        yield "batch", x.batch_id, x.amount > 0


def _agree(one: str | None, other: str | None, *, numbers_too: bool = False) -> bool:
    """Tell whether two texts can be renderings of the same. A missing one contradicts nothing."""
    if not one or not other:
        return True
    shorter, longer = sorted((one, other), key=len)
    if numbers_too and not all(number in folded(longer) for number in re.findall(r"\d{2,}", shorter)):
        return False
    return fuzz.partial_ratio(folded(shorter), folded(longer)) >= 80
