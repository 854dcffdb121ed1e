"""Deciding who is reminded of what. Drafting, the review screen and the last check before sending all ask here."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any, NamedTuple

from sqlalchemy import or_

from shared.collection.gate.objections import Stop
from shared.collection.own_money import awaiting_own_money
from shared.core.copies import copies
from shared.core.i18n import N_
from shared.dunning.charges import CHARGE_TYPES
from shared.dunning.history import Level, levels, quiet_until, skipped_until
from shared.dunning.obstacles import Obstacles
from shared.dunning.plans import Plan, PlanBook, Step, Way
from shared.dunning.reasons import NotReminded, Why
from shared.dunning.records import Reminder
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, EntryStatus, EntryType, PartnerType

LONG_DUE = timedelta(30)

_BEFORE_SWITCHING_ON = N_("It was due before its step was set to send by itself")
_LONG_DUE = N_("Its step has been due for more than 30 days")

Key = tuple[int, str]  # an account's id and a currency
# For each customer and currency with a draft: by entry id, whether the draft takes that entry to its next level.
Drafted = Mapping[Key, Mapping[int, bool]]


class Listed(NamedTuple):
    entry: Entry
    level: int
    raised: bool


class NextStep(NamedTuple):
    level: int
    step: Step
    day: date


@dataclass(slots=True)
class Case:
    """What one customer owes one entity in one currency. A reminder is due if anything is `listed`."""

    account: Account
    currency: str
    plan: Plan | None
    listed: list[Listed] = field(default_factory=list)
    left_out: list[NotReminded] = field(default_factory=list)
    to_settle: list[int] = field(default_factory=list)  # entries that the customer's own money must settle first
    exhausted: set[int] = field(default_factory=set)  # reminders of the last step whose deadline has passed in vain
    automatic: bool = False  # all steps concerned are set to send by themselves
    doubt: str | None = None  # why a person must look at it all the same

    @property
    def level(self) -> int:
        return max(listed.level for listed in self.listed)

    @property
    def step(self) -> Step:
        assert self.plan
        return self.plan.step_at(self.level)

    @property
    def recipient(self) -> str | None:
        """The address on file, or else that of the latest invoice that names one."""
        contacts = (listed.entry.contact for listed in reversed(self.listed))
        return self.account.email or next(filter(None, contacts), None)

    @property
    def way(self) -> Way:
        """The step's way, or the next best if the customer has no address for it."""
        account, wanted = self.account, self.step.way
        possible = {Way.MAIL: self.recipient, Way.LETTER: account.street and account.city, Way.TASK: True}
        return next(way for way in (wanted, Way.MAIL, Way.LETTER, Way.TASK) if possible[way])


def owed(entity_id: int) -> list[Any]:
    """The SQL conditions for the entries that can cause a reminder. Fees and interest cannot."""
    return [
        Entry.entity_id == entity_id,
        Entry.status == EntryStatus.OPEN,
        Entry.type == EntryType.DEBIT,
        Entry.partner_type == PartnerType.DEBTOR,
        or_(Entry.statement_type.is_(None), Entry.statement_type.not_in(CHARGE_TYPES)),
    ]


def next_step(plan: Plan, due_date: date, level: Level | None, today: date) -> NextStep | None:
    """Return the step that an entry takes next, or None after the last.

    A step waits for the deadline of the one before. An advance notice is passed over once the entry is overdue.
    """
    done = level.number if level else 0
    for number, step in enumerate(plan.steps[done:], done + 1):
        day = due_date + timedelta(step.days)
        if step.days > 0:
            return NextStep(number, step, max(day, level.deadline + timedelta(1)) if level else day)
        if due_date >= today:
            return NextStep(number, step, day)
    return None


class Assessor:
    """Assesses the customers of one entity, a batch at a time. It changes nothing.

    For a `scheduled` run, entries that were old when they arrived are left out until a user has confirmed them.
    """

    def __init__(self, entity: BusinessEntity, *, scheduled: bool = False) -> None:
        self.entity, self.scheduled, self.today = entity, scheduled, entity.today
        self.plans = PlanBook(entity.id)
        earliest = min((step.days for plan in self.plans.plans.values() for step in plan.steps), default=1)
        self.conditions = [*owed(entity.id), Entry.due_date <= self.today - timedelta(min(earliest, 1))]

    def cases(
        self, account_ids: Collection[int], drafted: Drafted | None = None, *, frozen: Collection[Key] = ()
    ) -> dict[Key, Case]:
        """Return the case of each of these customers in each currency in which something is overdue or nearly due.

        A `frozen` draft has been seen by a user. It can lose entries, but gains none and raises no further one.
        """
        ids, drafted = set(account_ids), drafted or {}
        entries = copies(Entry, Entry.account_id.in_(ids), *self.conditions)
        entries.sort(key=lambda entry: entry.due_date or date.min)
        accounts = {account.id: account for account in copies(Account, Account.id.in_(ids))}
        plans, self._obstacles = self.plans.of_accounts(ids), Obstacles(self.entity, entries)
        self._levels = levels(Reminder.account_id.in_(ids))
        self._quiet, self._skipped = quiet_until(ids, self.today), skipped_until(self.entity.id, ids, self.today)
        self._funded = awaiting_own_money(entries)
        groups: dict[Key, list[Entry]] = {}
        for entry in entries:
            groups.setdefault((entry.account_id, entry.currency), []).append(entry)
        cases = {}
        for key, own in groups.items():
            case = cases[key] = Case(accounts[key[0]], key[1], plans[key[0]])
            self._assess(case, own, drafted.get(key, {}), key in frozen)
        return cases

    def _assess(self, case: Case, entries: list[Entry], drafted: Mapping[int, bool], frozen: bool) -> None:
        free = []
        for entry in entries:
            if frozen and entry.id not in drafted:
                continue
            if obstacle := self._obstacle(case, entry, entry.id in drafted):
                case.left_out.append(obstacle)
            else:
                free.append(entry)
        if case.plan is None:
            return
        steps = {e.id: next_step(case.plan, e.due_date or self.today, self._levels.get(e.id), self.today) for e in free}
        rising = {key: s for key, s in steps.items() if s and s.day <= self.today and (not frozen or drafted[key])}
        # Overdue entries come first. An advance notice is not mixed into their reminder.
        if overdue := {key: found for key, found in rising.items() if found.step.days > 0}:
            rising, chosen = overdue, [entry for entry in free if entry.due_date and entry.due_date < self.today]
        else:
            chosen = [entry for entry in free if entry.id in rising]
        wait = self._wait(case)
        if not wait and (funded := [entry for entry in chosen if entry.id in self._funded]):
            case.to_settle = [entry.id for entry in funded]
            case.left_out += [NotReminded(entry, Why.OWN_MONEY) for entry in funded]
            free, chosen = ([e for e in some if e.id not in self._funded] for some in (free, chosen))
            rising = {key: found for key, found in rising.items() if key not in self._funded}
        too_small = case.currency == case.plan.currency and sum(entry.unpaid for entry in chosen) < case.plan.minimum
        if rising and not wait and not too_small:
            self._list(case, chosen, rising)
        listed = {line.entry.id for line in case.listed}
        for entry in free:
            found, level = steps[entry.id], self._levels.get(entry.id)
            if found is None and level and level.deadline < self.today and not case.plan.steps[-1].is_advance_notice:
                case.exhausted.add(level.reminder_id)
            if entry.id in listed:
                continue
            if found is None:
                case.left_out.append(NotReminded(entry, Why.FINISHED))
            elif too_small and entry.id in rising:
                case.left_out.append(NotReminded(entry, Why.TOO_SMALL))
            elif wait and found.day < wait[1]:
                case.left_out.append(NotReminded(entry, *wait))
            else:
                case.left_out.append(NotReminded(entry, Why.NOT_YET, found.day))

    def _obstacle(self, case: Case, entry: Entry, is_drafted: bool) -> NotReminded | None:
        if found := self._obstacles.found.get(entry.id):
            return found
        if case.plan is None:
            return NotReminded(entry, Why.NO_PLAN)
        objection = self._obstacles.for_schedules.get(entry.id) if self.scheduled else None
        if objection and objection.stop is Stop.OLD_ON_ARRIVAL and not is_drafted and entry.id not in self._levels:
            return NotReminded(entry, Why.STOPPED, objection=objection)
        return None

    def _wait(self, case: Case) -> tuple[Why, date] | None:
        if day := self._skipped.get((case.account.id, case.currency)):
            return Why.SKIPPED, day
        return (Why.REMINDED_LATELY, day) if (day := self._quiet.get(case.account.id)) else None

    def _list(self, case: Case, entries: list[Entry], rising: dict[int, NextStep]) -> None:
        for entry in entries:
            found, level = rising.get(entry.id), self._levels.get(entry.id)
            case.listed.append(Listed(entry, found.level if found else level.number if level else 0, bool(found)))
        case.automatic = case.step.automatic and all(found.step.automatic for found in rising.values())
        if not case.automatic:
            return
        objections = (self._obstacles.for_schedules.get(entry.id) for entry in entries)
        if objection := next(filter(None, objections), None):
            case.doubt = objection.reason
        elif any(found.day < (found.step.automatic_since or date.max) for found in rising.values()):
            case.doubt = _BEFORE_SWITCHING_ON
        elif any(found.day < self.today - LONG_DUE for found in rising.values()):
            case.doubt = _LONG_DUE
