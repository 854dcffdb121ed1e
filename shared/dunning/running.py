"""The daily run: draft what is due, and approve the steps that are set to send by themselves."""

from collections import Counter
from dataclasses import dataclass, field

from sqlalchemy import select

from shared.collection.gate.preparing import prepare_collection
from shared.collection.lost_payments import tie_waiting_payments
from shared.core.db import db, get, update_rows
from shared.core.i18n import N_, _
from shared.core.pause import refuse_while_paused
from shared.dunning.assessing import Assessor, Case
from shared.dunning.drafting import Batch, customers_to_assess, draft
from shared.dunning.follow_up import adopt_promised_holds, ask_after_last_step, note_broken_promises
from shared.dunning.plans import standard_plan
from shared.dunning.records import TO_REVIEW, Reminder
from shared.dunning.sending import Approval, approve
from shared.dunning.stale_statements import STALE, stale_statements
from shared.jobs.registry import job
from shared.jobs.work import Handler, Progress, Summary
from shared.ledger.books import open_books
from shared.ledger.entities import BusinessEntity


@dataclass
class Outcome:
    new: int = 0
    canceled: int = 0
    to_review: int = 0
    not_reminded: Counter[str] = field(default_factory=Counter)  # overdue entries, by the reason in English words
    currencies: set[str] = field(default_factory=set)  # of the drafts that stand
    approval: Approval = field(default_factory=Approval)


@dataclass(frozen=True)
class Foreseen:
    """A reminder that a run would draft or keep."""

    customer_number: str
    level: int
    way: str
    invoices: list[str]
    amount: int
    currency: str
    by_itself: bool


class _TakeBack(Exception):
    """Ends a transaction of a dry run without a commit."""


# After the payment run and the direct debits, so that it sees what they gave up on today.
@job("reminders", N_("Draft reminders"), cron="0 8 * * *", per_entity=True, runs_while_paused=False)
def run_by_schedule(entity_id: int) -> int:
    return run_reminders(entity_id, scheduled=True).new


def run_reminders(
    entity_id: int, progress: Progress = lambda done, total: None, *, scheduled: bool = False, send: bool = False
) -> Outcome:
    """Draft an entity's reminders and approve the automatic ones, or with `send` all of them."""
    refuse_while_paused()
    standard_plan()
    tie_waiting_payments()
    prepare_collection(entity_id, "reminders" if scheduled else None)
    entity, outcome, automatic = get(BusinessEntity, entity_id), Outcome(), list[int]()
    adopt_promised_holds(entity)
    note_broken_promises(entity)
    parts = list(customers_to_assess(Assessor(entity)))
    for done, account_ids in enumerate(parts, 1):
        with open_books() as books:
            batch = draft(books, Assessor(entity, scheduled=scheduled), account_ids)
            ask_after_last_step({key for case in batch.cases.values() for key in case.exhausted})
            doubts = _doubts(entity, batch)
            update_rows(Reminder, [{"id": key, "message": doubt} for key, doubt in doubts.items()])
        automatic += [key for key, doubt in doubts.items() if doubt is None]
        _count(outcome, batch, entity)
        progress(done, len(parts))
    waiting = select(Reminder.id).where(Reminder.entity_id == entity_id, TO_REVIEW)
    outcome.approval = approve(db.session.scalars(waiting).all()) if send else approve(automatic, by_itself=True)
    outcome.to_review = len(db.session.scalars(waiting).all())
    return outcome


def _draft_now(progress: Progress, entity_ids: list[int]) -> Summary:
    outcomes = [run_reminders(entity_id, progress) for entity_id in entity_ids]
    new, waiting = sum(outcome.new for outcome in outcomes), sum(outcome.to_review for outcome in outcomes)
    return Summary(_("New drafts: %(new)s. Waiting for review: %(waiting)s.", new=new, waiting=waiting))


DRAFT_NOW = Handler("draft_reminders", N_("Draft reminders"), _draft_now)


def foresee(entity_id: int, *, scheduled: bool = False) -> tuple[list[Foreseen], Outcome]:
    """Say what a run would draft. It does the run's work on each batch of customers and then takes it back."""
    entity, outcome, found = get(BusinessEntity, entity_id), Outcome(), []
    for account_ids in list(customers_to_assess(Assessor(entity))):
        try:
            with open_books() as books:
                batch = draft(books, Assessor(entity, scheduled=scheduled), account_ids)
                doubts = _doubts(entity, batch)
                found += [_foreseen(batch.cases[key], doubts.get(i, "") is None) for key, i in batch.ids.items()]
                _count(outcome, batch, entity)
                raise _TakeBack
        except _TakeBack:
            continue
    return found, outcome


def _foreseen(case: Case, by_itself: bool) -> Foreseen:
    entries = [listed.entry for listed in case.listed]
    numbers, amount = list(dict.fromkeys(entry.label for entry in entries)), sum(entry.unpaid for entry in entries)
    return Foreseen(case.account.number, case.level, case.way, numbers, amount, case.currency, by_itself)


def _doubts(entity: BusinessEntity, batch: Batch) -> dict[int, str | None]:
    """Return, by reminder id, why each draft of an automatic step needs a review today, or None if it needs none."""
    cases = {reminder_id: batch.cases[key] for key, reminder_id in batch.ids.items() if batch.cases[key].automatic}
    if not cases:
        return {}
    stale = {code for code in {case.currency for case in cases.values()} if stale_statements(entity, code)}
    untouched = db.session.scalars(select(Reminder.id).where(Reminder.id.in_(cases), TO_REVIEW, ~Reminder.needs_review))
    return {key: cases[key].doubt or (STALE if cases[key].currency in stale else None) for key in untouched}


def _count(outcome: Outcome, batch: Batch, entity: BusinessEntity) -> None:
    outcome.new += batch.new
    outcome.canceled += batch.canceled
    outcome.currencies |= {currency for _account_id, currency in batch.ids}
    today, left_out = entity.today, (found for case in batch.cases.values() for found in case.left_out)
    outcome.not_reminded.update(f.reason for f in left_out if f.entry.due_date and f.entry.due_date < today)
