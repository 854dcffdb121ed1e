"""Writing drafts, and keeping them true to the books until they leave."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

from sqlalchemy import delete, select, update

from shared.collection.own_money import settle_with_own_money
from shared.core import clock
from shared.core.audit import Action
from shared.core.copies import copies
from shared.core.db import batches, db, get, insert_rows, next_ids, update_rows
from shared.core.files import StoredFile
from shared.core.i18n import N_
from shared.dunning.assessing import Assessor, Case, Key
from shared.dunning.charges import withdraw_charges
from shared.dunning.follow_up import CALL, CANCELED, PAID_MEANWHILE, UNREACHABLE
from shared.dunning.plans import Way
from shared.dunning.records import IS_DRAFT, TO_REVIEW, Reminder, ReminderLine, ReminderStatus
from shared.ledger.books import Books
from shared.ledger.entries import Entry
from shared.messaging.mails import locale_of
from shared.messaging.outbox import Mail
from shared.messaging.sending import cancel_mails

DRAFTED = Action("reminder.drafted", N_("Drafted"))
RETURNED = Action("reminder.returned", N_("Back for review"))

_OTHER_WAY = N_("The customer's address or the plan has changed, so it goes another way")
_ACCOUNTS_AT_ONCE = 500
_LINE = ("entry_id", "label", "due_date", "amount", "level", "raised")


@dataclass
class Batch:
    """What drafting has made of a batch of customers."""

    cases: dict[Key, Case]
    ids: dict[Key, int] = field(default_factory=dict)  # of the drafts that stand now
    new: int = 0
    canceled: int = 0


def customers_to_assess(assessor: Assessor) -> Iterator[list[int]]:
    """Yield the ids of the customers who owe something overdue or have a draft, by the batch."""
    owing = db.session.scalars(select(Entry.account_id).where(*assessor.conditions).distinct()).all()
    drafts = db.session.scalars(select(Reminder.account_id).where(IS_DRAFT, Reminder.entity_id == assessor.entity.id))
    return batches(sorted({*owing, *drafts}), _ACCOUNTS_AT_ONCE)


def draft(books: Books, assessor: Assessor, account_ids: Sequence[int]) -> Batch:
    """Make, rewrite and cancel the drafts of these customers. Those in the outbox are left to their last check."""
    books.lock(account_ids)
    drafts = copies(Reminder, Reminder.account_id.in_(account_ids), Reminder.entity_id == assessor.entity.id, IS_DRAFT)
    # A mail's result is noted without the customer's lock, so one of these may have been sent just now.
    waiting = set(db.session.scalars(select(Reminder.id).where(Reminder.id.in_(d.id for d in drafts), TO_REVIEW)))
    frozen = [_key(known) for known in drafts if known.id not in waiting]
    in_outbox = {_key(known) for known in drafts if known.id not in waiting and known.way is Way.MAIL}
    drafts = [known for known in drafts if _key(known) not in in_outbox]
    batch = _rewrite(books, assessor, account_ids, drafts, frozen)
    for key in in_outbox:
        batch.cases.pop(key, None)
    new = {key: case for key, case in batch.cases.items() if case.listed and key not in batch.ids}
    batch.ids |= zip(new, _insert(assessor, list(new.values())), strict=True)
    batch.new = len(new)
    return batch


def refresh(books: Books, reminders: Sequence[Reminder]) -> dict[int, Case]:
    """Take out of these locked drafts what may no longer be asked for, and cancel those with nothing left.

    Nothing is added, so a user's approval covers what leaves. Returns the cases of those that stand, by reminder id.
    """
    standing: dict[int, Case] = {}
    for entity_id in {reminder.entity_id for reminder in reminders}:
        own = [reminder for reminder in reminders if reminder.entity_id == entity_id]
        owners, keys = [reminder.account_id for reminder in own], [_key(reminder) for reminder in own]
        batch = _rewrite(books, Assessor(books.entity(entity_id)), owners, own, keys, only=keys)
        standing |= {reminder_id: batch.cases[key] for key, reminder_id in batch.ids.items()}
    db.session.flush()
    for reminder in reminders:
        db.session.expire(reminder)
    return standing


def locked_drafts(books: Books, ids: Collection[int]) -> list[Reminder]:
    """Lock the customers of these reminders, and load afresh those that are still drafts."""
    books.lock(db.session.scalars(select(Reminder.account_id).where(Reminder.id.in_(ids))).all())
    query = select(Reminder).where(Reminder.id.in_(ids), IS_DRAFT).order_by(Reminder.id)
    return list(db.session.scalars(query.execution_options(populate_existing=True)))


def cancel_draft(books: Books, reminder: Reminder, reason: str, skipped_until: date | None = None) -> None:
    """Cancel a locked draft, with its mail, its task and the fees that it has raised."""
    undo_attempt(books, reminder)
    reminder.status, reminder.message, reminder.skipped_until = ReminderStatus.CANCELED, reason, skipped_until
    db.session.execute(update(ReminderLine).filter_by(reminder_id=reminder.id).values(raised=False))
    _close_tasks(reminder)
    CANCELED.record(reminder, reason)


def undo_attempt(books: Books, reminder: Reminder) -> None:
    """Take back what an attempt to send a locked draft has left: its mail, its fees and its PDF."""
    if mail_id := reminder.mail_id:
        get(Mail, mail_id, lock=True)  # before the reminder's row, as sending does
        reminder.mail_id = None
        cancel_mails([mail_id])
    if reminder.letter_file_id:
        withdraw_charges(books, reminder)
        db.session.execute(delete(ReminderLine).filter_by(reminder_id=reminder.id, is_charge=True))
        reminder.subject = reminder.body = None
        drop_pdf(reminder)


def drop_pdf(reminder: Reminder) -> None:
    if file_id := reminder.letter_file_id:
        reminder.letter_file_id = None
        db.session.execute(delete(StoredFile).filter_by(id=file_id))


def return_for_review(reminder: Reminder, reason: str, *, for_a_person: bool = False) -> None:
    """Withdraw a draft's approval. Unless it is `for_a_person`, an automatic step may approve it again."""
    reminder.needs_review |= for_a_person
    reminder.approved_at, reminder.by_itself, reminder.message = None, False, reason
    _close_tasks(reminder)
    RETURNED.record(reminder, reason)


def _close_tasks(reminder: Reminder) -> None:
    CALL.close(reminder)
    UNREACHABLE.close(reminder)


def _key(reminder: Reminder) -> Key:
    return reminder.account_id, reminder.currency


def _rewrite(
    books: Books,
    assessor: Assessor,
    account_ids: Sequence[int],
    drafts: Sequence[Reminder],
    frozen: Collection[Key],
    only: Collection[Key] | None = None,
) -> Batch:
    """Settle what the customers' own credit can pay, assess them, and update their drafts to match.

    With `only`, credit is used just for these pairs of account id and currency.
    """
    stored = _stored_lines([known.id for known in drafts])
    drafted = {_key(known): {line[0]: line[-1] for line in stored[known.id]} for known in drafts}
    cases = assessor.cases(account_ids, drafted, frozen=set(frozen))
    funded = [case for key, case in cases.items() if case.to_settle and (only is None or key in only)]
    if funded:
        settle_with_own_money(assessor.entity.id, [Entry.id.in_([e for case in funded for e in case.to_settle])], list)
        owners = {case.account.id for case in funded}
        cases = {key: case for key, case in cases.items() if key[0] not in owners}
        cases |= assessor.cases(owners, drafted, frozen=set(frozen))
    batch, changed, redated = Batch(cases), {}, []
    for known in drafts:
        case = cases.get(_key(known))
        if case is None or not case.listed:
            cancel_draft(books, get(Reminder, known.id), _why_canceled(case, drafted[_key(known)]))
            batch.canceled += 1
            continue
        batch.ids[_key(known)], facts, days = known.id, _facts(assessor, case), _days(assessor, case)
        if known.way is not facts["way"]:
            undo_attempt(books, reminder := get(Reminder, known.id))
            if reminder.approved_at:
                return_for_review(reminder, _OTHER_WAY)
        if _lines(case) != stored[known.id] or any(getattr(known, name) != value for name, value in facts.items()):
            changed[known.id] = case
        if any(getattr(known, name) != value for name, value in days.items()):
            redated.append({"id": known.id, **days})
    db.session.flush()
    update_rows(Reminder, redated)
    now = clock.now()
    update_rows(Reminder, [{"id": key, **_facts(assessor, case), "updated_at": now} for key, case in changed.items()])
    if changed:
        db.session.execute(delete(ReminderLine).where(ReminderLine.reminder_id.in_(changed)))
        _insert_lines(changed)
    return batch


def _why_canceled(case: Case | None, drafted: dict[int, bool]) -> str:
    reasons = (found.reason for found in case.left_out if drafted.get(found.entry.id)) if case else iter(())
    return next(reasons, PAID_MEANWHILE)


def _stored_lines(ids: Sequence[int]) -> dict[int, list[tuple[Any, ...]]]:
    query = select(ReminderLine.reminder_id, *(getattr(ReminderLine, name) for name in _LINE))
    query = query.where(ReminderLine.reminder_id.in_(ids), ~ReminderLine.is_charge).order_by(ReminderLine.id)
    lines = defaultdict(list)
    for row in db.session.connection().execute(query) if ids else ():
        lines[row[0]].append(tuple(row[1:]))
    return lines


def _lines(case: Case) -> list[tuple[Any, ...]]:
    return [(e.id, e.label, e.due_date, e.unpaid, level, raised) for e, level, raised in case.listed]


def _facts(assessor: Assessor, case: Case) -> dict[str, Any]:
    way = case.way
    return {
        "plan_id": case.plan and case.plan.id,
        "level": case.level,
        "tone": case.step.tone,
        "way": way,
        "locale": locale_of(case.account, assessor.entity),
        "amount": sum(listed.entry.unpaid for listed in case.listed),
        "recipient": case.recipient if way is Way.MAIL else None,
    }


def _days(assessor: Assessor, case: Case) -> dict[str, date]:
    step, first_due = case.step, case.listed[0].entry.due_date
    deadline = first_due if step.is_advance_notice and first_due else assessor.today + timedelta(step.deadline_days)
    return {"date": assessor.today, "deadline": deadline}


def _insert(assessor: Assessor, cases: list[Case]) -> Sequence[int]:
    if not cases:
        return []
    ids, now = next_ids(Reminder, len(cases)), clock.now()
    common = {"entity_id": assessor.entity.id, "status": ReminderStatus.DRAFT, "created_at": now, "updated_at": now}
    rows = [
        {"id": key, "account_id": case.account.id, "currency": case.currency}
        | common
        | _facts(assessor, case)
        | _days(assessor, case)
        for key, case in zip(ids, cases, strict=True)
    ]
    insert_rows(Reminder, rows)
    _insert_lines(dict(zip(ids, cases, strict=True)))
    DRAFTED.record_ids(Reminder, ids)
    return ids


def _insert_lines(cases: dict[int, Case]) -> None:
    names = ("reminder_id", "is_charge", *_LINE)
    rows = [dict(zip(names, (key, False, *line), strict=True)) for key, case in cases.items() for line in _lines(case)]
    insert_rows(ReminderLine, rows)
