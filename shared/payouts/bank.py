"""Tying payouts to the bank items with which they arrived or went back, whichever of the two is known first.

A tied item has the status Ignored, because it is no customer's money.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from sqlalchemy import ColumnElement, func, or_, select, update

from shared.banking.matching.by_hand import ignore_item
from shared.banking.matching.evidence import written
from shared.banking.matching.outcomes import is_untouched
from shared.banking.matching.reasons import MatchReason, stored
from shared.banking.statements.records import ITEMS_LOCK, ItemStatus, Statement, StatementItem
from shared.core.audit import Action
from shared.core.db import batches, db, exclusively, release, transaction
from shared.core.i18n import N_
from shared.core.money import Money
from shared.core.tasks import Task, TaskKind
from shared.payouts.overview import NOT_AT_BANK, NOT_RETURNED, TAKEN_ITEM, UNTIED_PAYOUT
from shared.payouts.records import PAYOUTS_LOCK, BalanceLine, Payout
from shared.providers.balances import LineKind, PayoutStatus
from shared.providers.registry import is_payout

ARRIVED = Action("payout.arrived", N_("Tied to the bank item of %(day)s over %(amount)s"))
WENT_BACK = Action("payout.went_back", N_("Its return was tied to the bank item of %(day)s over %(amount)s"))
UNTIED = Action("payout.untied", N_("The tie to a bank item was undone"))
ITEM_TIED = Action("statement_item.tied_to_payout", N_("Tied to the payout %(payout)s"))

DIFFERS = TaskKind(
    "payout_differs",
    N_("A payout does not add up"),
    N_("“%(name)s” paid out %(amount)s, but its lines add up to %(lines)s."),
    N_("Review the payout"),
)
OVERDUE = TaskKind(
    "payout_not_at_bank",
    N_("A payout is not on the bank's statements"),
    N_("“%(name)s” paid out %(amount)s on %(day)s. The statements since then show nothing that surely fits."),
    N_("Find its bank item"),
)
_EARLY, _LATE, _LATE_IF_NAMED = timedelta(2), timedelta(10), timedelta(60)
_OVERDUE_AFTER = timedelta(5)
_SHORTEST_REFERENCE = 8


@dataclass(frozen=True)
class _Wanted:
    """A movement on our bank account that a payout calls for."""

    payout: Payout
    is_return: bool

    @property
    def amount(self) -> int:
        return -self.payout.amount if self.is_return else self.payout.amount

    @property
    def day(self) -> date:
        return self.payout.arrives_on or self.payout.date

    def could_be(self, item: StatementItem) -> bool:
        entity_ids = self.payout.provider.entity_ids
        in_time = self.payout.date - _EARLY <= item.booking_date <= self.day + _LATE_IF_NAMED
        return in_time and (not entity_ids or item.entity_id in entity_ids)

    def is_named_by(self, item: StatementItem) -> bool:
        text = _plain(f"{written(item)} {item.note or ''} {item.end_to_end_id or ''}")
        names = (_plain(name.partition(" ")[0]) for name in (self.payout.reference or "", self.payout.external_id))
        return any(len(name) >= _SHORTEST_REFERENCE and name in text for name in names)

    def is_like(self, item: StatementItem) -> bool:
        in_time = self.is_return or item.booking_date <= self.day + _LATE
        return in_time and is_payout(item.name, written(item), self.payout.provider.kind)

    def is_like_on_its_day(self, item: StatementItem) -> bool:
        return item.booking_date == self.day and self.is_like(item)


def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", text).lower()


def tie_bank_items() -> list[int]:
    """Tie what surely belongs together, and bring the payouts' tasks up to date. Returns the items that were tied."""
    is_idle = db.session.scalar(select(Payout.id).limit(1)) is None
    release()
    if is_idle:
        return []
    with transaction():
        exclusively(PAYOUTS_LOCK)
        exclusively(ITEMS_LOCK)
        _release_undone()
        # A payout that failed may have arrived first. Its return is looked for once that is settled.
        tied = [*_tie(_arrivals()), *_tie([_Wanted(payout, True) for payout in _payouts(NOT_RETURNED)])]
        update_payout_tasks()
        return tied


def _payouts(condition: ColumnElement[bool]) -> Sequence[Payout]:
    query = select(Payout).where(condition, ~Payout.left_to_user)
    return db.session.scalars(query.order_by(Payout.date, Payout.id)).all()


def _arrivals() -> list[_Wanted]:
    failed = _payouts((Payout.status == PayoutStatus.FAILED) & Payout.item_id.is_(None))
    returns = [_Wanted(payout, True) for payout in failed]
    items = _free_items(returns)
    # Most failed payouts never reach the bank, and must not take the item of the payout that repeats them.
    went_back = [
        wanted.payout
        for wanted in returns
        for item in items[wanted.amount, wanted.payout.currency]
        if wanted.could_be(item) and (wanted.is_named_by(item) or wanted.is_like(item))
    ]
    payouts = sorted({*went_back, *_payouts(NOT_AT_BANK)}, key=lambda payout: (payout.date, payout.id))
    return [_Wanted(payout, False) for payout in payouts]


def _free_items(all_wanted: Sequence[_Wanted]) -> dict[tuple[int, str], list[StatementItem]]:
    """Return by amount and currency the items that may be these movements, and that nothing else has claimed."""
    found, item = defaultdict(list), StatementItem
    if all_wanted:
        first = min(wanted.payout.date for wanted in all_wanted) - _EARLY
        last = max(wanted.day for wanted in all_wanted) + _LATE_IF_NAMED
        undecided = (item.status == ItemStatus.OPEN) & ~item.left_to_user
        free = select(item).where(
            or_(item.status == ItemStatus.IGNORED, undecided), item.twin_id.is_(None), ~TAKEN_ITEM
        )
        free = free.where(item.booking_date.between(first, last)).order_by(item.booking_date, item.id)
        for amounts in batches({wanted.amount for wanted in all_wanted}):
            for one in db.session.scalars(free.where(item.amount.in_(amounts))):
                if one.payment is None or is_untouched(one.payment):
                    found[one.amount, one.currency].append(one)
    return found


def _tie(all_wanted: Sequence[_Wanted]) -> list[int]:
    items, groups, tied = _free_items(all_wanted), defaultdict(list), []
    for wanted in all_wanted:
        groups[wanted.amount, wanted.payout.currency].append(wanted)
    for key, group in groups.items():
        for fits in (_Wanted.is_named_by, _Wanted.is_like_on_its_day, _Wanted.is_like):
            for wanted, item in _pairs(group, items[key], fits):
                take_item(wanted.payout, item, is_return=wanted.is_return)
                group.remove(wanted)
                items[key].remove(item)
                tied.append(item.id)
    return tied


def _pairs(
    group: Sequence[_Wanted], items: Sequence[StatementItem], fits: Callable[[_Wanted, StatementItem], bool]
) -> list[tuple[_Wanted, StatementItem]]:
    """Pair the expected movements of one amount with bank items.

    Where several fit each other, they are paired in order, but only if there are equally many of both and all the
    movements are from one provider.
    """
    fitting = {wanted: [item for item in items if wanted.could_be(item) and fits(wanted, item)] for wanted in group}
    clusters: list[tuple[list[_Wanted], set[StatementItem]]] = []
    for wanted, own in fitting.items():
        joined = [cluster for cluster in clusters if not cluster[1].isdisjoint(own)]
        clusters = [cluster for cluster in clusters if cluster not in joined]
        rivals = [rival for cluster in joined for rival in cluster[0]]
        clusters.append(([*rivals, wanted], set(own).union(*(cluster[1] for cluster in joined))))
    pairs = []
    for rivals, theirs in clusters:
        if len(rivals) == len(theirs) and len({rival.payout.provider_id for rival in rivals}) == 1:
            in_order = list(zip(sorted(rivals, key=group.index), sorted(theirs, key=items.index), strict=True))
            pairs += in_order if all(item in fitting[wanted] for wanted, item in in_order) else []
    return pairs


def take_item(payout: Payout, item: StatementItem, *, is_return: bool, reason: str | None = None) -> None:
    """Tie an item that is ignored or open. The caller holds the locks of the payouts and of the items."""
    if item.status is ItemStatus.OPEN:
        ignore_item(item.id)
    item.reasons = stored([MatchReason.PROVIDER_PAYOUT])
    if is_return:
        payout.return_item_id = item.id
    else:
        payout.item_id = item.id
    if payout.entity_id != item.entity_id:
        payout.entity_id = item.entity_id
        own = update(BalanceLine).filter_by(provider_id=payout.provider_id, source_id=payout.external_id)
        own = own.where(BalanceLine.kind.in_((LineKind.PAYOUT, LineKind.PAYOUT_RETURN)))
        db.session.execute(own.values(entity_id=item.entity_id))
    amount = Money(item.amount, item.currency)
    (WENT_BACK if is_return else ARRIVED).record(payout, reason, day=item.booking_date, amount=amount)
    ITEM_TIED.record(item, reason, payout=payout.label)


def _release_undone() -> None:
    """Let go of the items whose match a clerk has undone, or which a more detailed file has replaced."""
    for column in (Payout.item_id, Payout.return_item_id):
        undone = select(Payout).join(StatementItem, StatementItem.id == column)
        for payout in db.session.scalars(undone.where(StatementItem.status != ItemStatus.IGNORED)).all():
            setattr(payout, column.key, None)
            UNTIED.record(payout)


def update_payout_tasks() -> None:
    payouts = db.session.scalars(select(Payout).where(UNTIED_PAYOUT)).all()
    read = select(
        Statement.entity_id, Statement.currency, func.min(Statement.first_date), func.max(Statement.last_date)
    )
    read = read.group_by(Statement.entity_id, Statement.currency)
    spans = {(row[0], row[1]): (row[2], row[3]) for row in db.session.execute(read)} if payouts else {}

    def is_overdue(payout: Payout) -> bool:
        first, last = spans.get((payout.entity_id, payout.currency), (date.max, date.min))
        is_missing = payout.item_id is None and payout.amount != 0
        return is_missing and first <= (payout.arrives_on or payout.date) <= max(last, first) - _OVERDUE_AFTER

    live = [payout for payout in payouts if payout.status is not PayoutStatus.FAILED]
    for kind, due in ((DIFFERS, [p for p in live if p.difference]), (OVERDUE, [p for p in live if is_overdue(p)])):
        raised = db.session.scalars(select(Task.record_id).filter_by(kind=kind.name, closed_at=None))
        kind.close_many(Payout, set(raised) - {payout.id for payout in due})
        kind.open_many(Payout, {payout.id: _details(payout) for payout in due})


def _details(payout: Payout) -> dict[str, object]:
    lines = Money(payout.lines_net or 0, payout.currency)
    return {"name": payout.provider.name, "amount": payout.money, "lines": lines, "day": payout.date}
