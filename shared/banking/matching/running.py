"""The matching run.

It takes every item that is new or still open, one batch in each transaction, and is safe to repeat.
"""

from collections import Counter, namedtuple
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sqlalchemy import select

from shared.banking.matching import by_id
from shared.banking.matching.booking import Decision, book, decision_from
from shared.banking.matching.configurations import rules_of
from shared.banking.matching.confirming import UnconfirmedMoney, withhold_refunds
from shared.banking.matching.deciding import decide, is_ignored_by, is_provider_payout
from shared.banking.matching.directory import Directory
from shared.banking.matching.evidence import Evidence
from shared.banking.matching.lookup import directory_for
from shared.banking.matching.names import NameSimilarity, likeness
from shared.banking.matching.numbers import Confidence
from shared.banking.matching.outcomes import Outcome
from shared.banking.matching.outgoing import OutgoingMoney, reconsider_debits
from shared.banking.matching.proposing import propose, propose_returned
from shared.banking.matching.reasons import MatchReason, stored
from shared.banking.matching.verdicts import Case, Verdict
from shared.banking.statements.records import UNDECIDED_SQL, ItemStatus, Statement, StatementItem
from shared.banking.statements.recovery import finish_storing
from shared.core.db import batches, db, get, release
from shared.core.i18n import N_, _
from shared.jobs.registry import job
from shared.jobs.work import Progress, Summary
from shared.ledger.accounts import merged_among
from shared.ledger.entities import BankAccount, BusinessEntity
from shared.ledger.payments import MatchingResult

# An item as a named tuple, whose fields are read far faster than a Row's.
_Item: Any = namedtuple("_Item", StatementItem.__table__.columns.keys())  # type: ignore[misc]
_PASSES = 3
# The doubts that any debit may raise, also one that has nothing to do with these books.
_NOTHING_OF_OURS = {MatchReason.TWIN, MatchReason.UNKNOWN_BATCH, MatchReason.UNKNOWN_PAYER, MatchReason.OTHER_PAYER}
_ITEMS_AT_ONCE = 2000  # about a second under SQLite's write lock; smaller commits write the same pages again


_after_matching: list[Callable[[], Sequence[int]]] = []


def use_payouts(tie_items: Callable[[], Sequence[int]]) -> None:
    """Set what ties items to providers' payouts after each run, and returns their ids. See `shared/wiring.py`."""
    _after_matching[:] = [tie_items]


@dataclass
class MatchingTally:
    """How many items are now in each status."""

    counts: Counter[ItemStatus] = field(default_factory=Counter)

    def as_dict(self) -> dict[str, int]:
        return {status.name.lower(): self.counts[status] for status in ItemStatus if status is not ItemStatus.NEW}

    @property
    def summary(self) -> str:
        parts = [f"{_(status)}: {self.counts[status]}." for status in ItemStatus if self.counts[status]]
        return " ".join(parts) or _("There was nothing to match.")


@job("matching", N_("Match bank items"), cron="20 * * * *")
def matching_job() -> Summary:
    return Summary(run_matching().summary)


def run_matching(
    *,
    entity_id: int | None = None,
    item_ids: Sequence[int] | None = None,
    dry_run: bool = False,
    progress: Progress = lambda done, total: None,
) -> MatchingTally:
    if not dry_run:
        finish_storing()
        if item_ids is None:
            reconsider_debits(entity_id)
    query = select(StatementItem.booking_date, StatementItem.id, StatementItem.entity_id).join(StatementItem.statement)
    query = query.where(UNDECIDED_SQL, Statement.stored_lines == Statement.lines)
    if entity_id:
        query = query.where(StatementItem.entity_id == entity_id)
    chosen = None if item_ids is None else set(item_ids)
    waiting: dict[int, list[int]] = {}
    # The items are sorted in Python, because ORDER BY would make SQLite read all items through their date index.
    for _day, item_id, owner in sorted(db.session.execute(query), key=tuple):
        if chosen is None or item_id in chosen:
            waiting.setdefault(owner, []).append(item_id)
    statuses: dict[int, ItemStatus] = {}
    total = sum(map(len, waiting.values()))
    for owner, ids in waiting.items():
        _Run(owner, statuses, dry_run).match(ids, lambda: progress(len(statuses), total))
    release()
    for tie_items in () if dry_run else _after_matching:
        statuses |= {item_id: ItemStatus.IGNORED for item_id in tie_items() if item_id in statuses}
    return MatchingTally(Counter(statuses.values()))


class _Run:
    def __init__(self, entity_id: int, statuses: dict[int, ItemStatus], dry_run: bool) -> None:
        self.entity_id, self.statuses, self.dry_run = entity_id, statuses, dry_run
        self.rules = rules_of(entity_id)
        self.own_accounts = dict(
            db.session.execute(select(BankAccount.iban, BankAccount.id).filter_by(entity_id=entity_id)).all()
        )
        self.company = get(BusinessEntity, entity_id).company
        self.outgoing = OutgoingMoney(entity_id)
        self.item_count = 0
        self.again: list[int] = []
        self.told: UnconfirmedMoney | None = None

    @cached_property
    def directory(self) -> Directory:
        return directory_for(self.entity_id, self.item_count)

    def match(self, ids: list[int], report: Callable[[], None]) -> None:
        """Match these items. Those in doubt come up again, since later items may leave only one answer for them."""
        self.item_count = len(ids)
        for _pass in range(_PASSES):
            self.again = []
            for batch in batches(ids, _ITEMS_AT_ONCE):
                rows = db.session.connection().execute(
                    select(StatementItem.__table__).where(StatementItem.id.in_(batch), UNDECIDED_SQL)
                )
                found = {row.id: _Item._make(row) for row in rows}
                self._match_batch([found[key] for key in batch if key in found])
                report()
            if not self.again or (len(self.again) == len(ids) and _pass):
                return
            ids = self.again

    def _match_batch(self, items: list[Any]) -> None:
        found = by_id.find_ours([item for item in items if not (item.left_to_user or item.twin_id)])
        if ours := [item for item in items if item.id in found]:
            if self.dry_run:
                self.statuses |= {i.id: ItemStatus.RETURNED if i.is_return else ItemStatus.SETTLED for i in ours}
            else:
                self._note(by_id.book_ours(ours, found))
        others = [item for item in items if item.id not in found or item.id in found.doubts]
        decisions, cases, named = [], [], by_id.naming_an_order(others)
        for item in others:
            if (item.id in named or item.transactions > 1 or by_id.is_claimed(item)) and self._books_as_batch(item):
                continue
            if verdict := self._not_a_customers(item):
                decisions.append(decision_from(item, verdict, None))
            else:
                cases.append(
                    Case(Evidence(item, self.directory), [found.doubts[item.id]] if item.id in found.doubts else [])
                )
        self._recall(cases)
        if cases and self.told is None:  # the items come in the order of their dates
            self.told = UnconfirmedMoney(self.entity_id, items[0].booking_date)
        if self.told:
            cases, confirming = self.told.sift(cases, dry_run=self.dry_run)
            self.statuses |= dict.fromkeys(confirming, ItemStatus.SETTLED)
        decisions += filter(None, map(self._decide, cases))
        if self.told:
            self.told.propose(decisions)
        self.statuses |= {decision.outcome.item.id: decision.outcome.status for decision in decisions}
        if not self.dry_run and (news := [decision for decision in decisions if decision.outcome.is_news]):
            outdated = book(news, vars(self).get("directory"))
            withhold_refunds(news)
            if outdated and merged_among(decision.account_id for decision in news):
                vars(self).pop("directory", None)  # it is read anew, with the merge
            self.again += outdated
            for item_id in outdated:
                del self.statuses[item_id]

    def _note(self, outcomes: Sequence[Outcome]) -> None:
        self.statuses |= {outcome.item.id: outcome.status for outcome in outcomes}

    def _books_as_batch(self, item: Any) -> bool:
        """Book the item if it is the sum of one of our orders."""
        batch = None
        if not by_id.is_claimed(item) and not (batch := by_id.batch_behind(item)):
            return False
        if self.dry_run or by_id.book_batch(item, batch):
            self.statuses[item.id] = ItemStatus.SETTLED
            return True
        return batch is None

    def _not_a_customers(self, item: Any) -> Verdict | None:
        if item.left_to_user:
            return None
        if is_provider_payout(item):
            return Verdict([MatchReason.PROVIDER_PAYOUT])
        if self.own_accounts.get(item.iban, item.bank_account_id) != item.bank_account_id:
            return Verdict([MatchReason.OWN_ACCOUNT])
        return None

    def _names_another(self, item: Any) -> bool:
        """Tell whether the item names a party other than us. On the sum of an order, some banks give our own name."""
        if item.iban and item.iban not in self.own_accounts:
            return True
        return bool(item.name) and likeness(item.name, self.company) is not NameSimilarity.SAME

    def _recall(self, cases: list[Case]) -> None:
        """Load the closed invoices that these items may name, for those that name no open one."""
        unclear = [
            case
            for case in cases
            if case.evidence.text.runs and not any(m.clarity is Confidence.CLEAR for m in case.evidence.mentions)
        ]
        if unclear:
            payers = {key for case in unclear if len(case.evidence.payers) <= 5 for key in case.evidence.payers}
            self.directory.recall(payers, (case.evidence.text for case in unclear))
            for case in unclear:
                case.evidence = Evidence(case.evidence.item, self.directory)

    def _decide(self, case: Case) -> Decision | None:
        evidence, item = case.evidence, case.evidence.item
        evidence.look_up_iban()  # an item before it may have taught the IBAN
        if item.twin_id:
            case.doubt(MatchReason.TWIN)
        if item.left_to_user:
            case.doubt(MatchReason.UNDONE)
        elif not case.doubts and (item.is_return or item.transactions > 1):
            if any(is_ignored_by(rule, item) for rule in self.rules):
                return decision_from(item, Verdict([MatchReason.RULE]), None)
            case.doubt(MatchReason.UNKNOWN_RETURN if item.is_return else MatchReason.UNKNOWN_BATCH)
        if not case.doubts and (verdict := decide(case, self.rules, self.directory)):
            return decision_from(item, verdict, self.directory)
        says_nothing = not (self._names_another(item) or evidence.mentions or evidence.customers or case.doubts)
        if says_nothing and self._books_as_batch(item):
            return None
        is_passed_over = item.amount < 0 and not item.left_to_user and _NOTHING_OF_OURS.issuperset(case.doubts)
        if is_passed_over and not self.outgoing.may_be_ours(evidence):
            return decision_from(item, Verdict([MatchReason.NOT_OURS]), None)
        if MatchReason.SEVERAL in case.doubts or MatchReason.UNKNOWN_RETURN in case.doubts:
            self.again.append(item.id)
        result, proposals = (
            (MatchingResult.UNMATCHED, propose_returned(item)) if item.is_return else propose(evidence, self.rules)
        )
        return Decision(
            Outcome(item, ItemStatus.OPEN, result, stored(case.doubts), item.payment_id, None, proposals or None)
        )
