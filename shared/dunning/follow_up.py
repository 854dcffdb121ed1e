"""What follows from reminders and promises: their tasks, and ending them when the customer pays."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

from sqlalchemy import select, update

from shared.collection.gate.objections import Stop
from shared.core.audit import Action
from shared.core.db import batches, db
from shared.core.i18n import N_
from shared.core.money import Money
from shared.core.tasks import Task, TaskKind
from shared.dunning.assessing import owed
from shared.dunning.obstacles import Obstacles
from shared.dunning.promises import BROKEN, Promise, PromiseStatus
from shared.dunning.reasons import Why
from shared.dunning.records import IS_DRAFT, Reminder, ReminderLine, ReminderStatus
from shared.ledger.accounts import Account
from shared.ledger.books import open_books
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.holds import Hold, HoldReason
from shared.ledger.hooks import LedgerChanges

CANCELED = Action("reminder.canceled", N_("Canceled before it left"))
PROMISE_BROKEN = Action("account.promise_broken", N_("The promise to pay by %(day)s was not kept"))
CALL = TaskKind(
    "reminder_call",
    N_("A customer is to be called"),
    N_("The reminder plan asks for a call about what is overdue."),
    N_("Record the call"),
)
UNREACHABLE = TaskKind(
    "reminder_without_address",
    N_("A customer cannot be reminded"),
    N_("Something is overdue, but the customer has no e-mail or postal address. Add one, or call the customer."),
    N_("Review the reminder"),
)
LAST_STEP = TaskKind(
    "reminders_exhausted",
    N_("The last reminder went unanswered"),
    N_("Its deadline has passed. Write the rest off, or hand it over for collection with the dossier."),
    N_("Decide"),
    dismissible=True,
)

PAID_MEANWHILE = N_("It has been paid or canceled meanwhile")
_MAY_BE_PAID = (Stop.BANK_ITEM, Stop.FOUND_PAYMENT)


def ask_after_last_step(reminder_ids: Collection[int]) -> None:
    """Raise the task for these reminders of the last step, once for each."""
    if reminder_ids:
        known = select(Task.record_id).filter_by(record_type=Reminder.__tablename__, kind=LAST_STEP.name)
        asked = set(db.session.scalars(known.where(Task.record_id.in_(reminder_ids))))
        LAST_STEP.open_many(Reminder, {key: {} for key in reminder_ids if key not in asked})


def adopt_promised_holds(entity: BusinessEntity) -> None:
    """Record a promise to pay for each hold with the reason PROMISED whose last day has come.

    If the customer has not paid, the broken promise then raises a task like any other.
    """
    on_entry = (Hold.entry_id == Entry.id) | ((Hold.account_id == Entry.account_id) & (Entry.due_date <= Hold.until))
    known = select(Promise.id).where(Promise.entry_id == Entry.id)
    known = known.where((Promise.status == PromiseStatus.OPEN) | (Promise.day >= Hold.until))
    ending = select(Hold.id).where(Hold.reason == HoldReason.PROMISED, Hold.until <= entity.today)
    for hold_id in db.session.scalars(ending).all():
        held = select(Entry, Hold).join(Hold, on_entry).where(Hold.id == hold_id, ~known.exists(), *owed(entity.id))
        with open_books() as books:
            books.lock(db.session.scalars(held.with_only_columns(Entry.account_id)).all())
            for entry, hold in db.session.execute(held).all():
                terms = {"day": hold.until, "note": hold.note, "status": PromiseStatus.OPEN, "by_customer": False}
                stamps = {"created_by": hold.created_by, "created_at": hold.created_at}
                db.session.add(Promise(entry_id=entry.id, amount=entry.unpaid, **terms, **stamps))


def note_broken_promises(entity: BusinessEntity) -> None:
    """Raise a task for each customer whose promised day has passed, unless the money may be on its way."""
    due = select(Promise).join(Promise.entry).where(Entry.entity_id == entity.id, Promise.day < entity.today)
    due = due.where(Promise.status == PromiseStatus.OPEN).order_by(Promise.day)
    for account_ids in batches(set(db.session.scalars(due.with_only_columns(Entry.account_id))), 100):
        with open_books() as books:
            books.lock(account_ids)
            promises = db.session.scalars(due.where(Entry.account_id.in_(account_ids))).all()
            obstacles = Obstacles(entity, books.entries(promise.entry_id for promise in promises)).found
            sums, days = Counter[tuple[int, str]](), {}
            for promise in promises:
                found, entry = obstacles.get(promise.entry_id), promise.entry
                if found and (found.why is Why.UNDER_WAY or (found.objection and found.objection.stop in _MAY_BE_PAID)):
                    continue
                promise.status, days[entry.account_id] = PromiseStatus.BROKEN, promise.day
                sums[entry.account_id, entry.currency] += entry.unpaid
            details = {key: {"day": days[key], "amount": Money(size, code)} for (key, code), size in sums.items()}
            BROKEN.open_many(Account, details)
            PROMISE_BROKEN.record_each(Account, details)


def follow_paid_entries(books: LedgerChanges) -> None:
    """End the promises, drafts and tasks of entries that are no longer open."""
    ended = [entry for entry in books.changed_entries.values() if entry.status is not EntryStatus.OPEN]
    if not ended:
        return
    reminding, promising = db.session.execute(select(select(Reminder.id).exists(), select(Promise.id).exists())).one()
    for entries in batches(ended, 2000):
        if promising:
            _end_promises(entries)
        if reminding:
            _end_reminders([entry.id for entry in entries])


def _end_promises(entries: Sequence[Entry]) -> None:
    by_id = {entry.id: entry for entry in entries}
    unkept = Promise.status.in_((PromiseStatus.OPEN, PromiseStatus.BROKEN))
    promises = db.session.scalars(select(Promise).where(Promise.entry_id.in_(by_id), unkept)).all()
    for promise in promises:
        if promise.status is PromiseStatus.OPEN:
            promise.status = PromiseStatus.KEPT if by_id[promise.entry_id].assigned_amount else PromiseStatus.WITHDRAWN
    if owners := {by_id[promise.entry_id].account_id for promise in promises}:
        owing = select(Entry.account_id).join(Promise, Promise.entry_id == Entry.id).where(Entry.account_id.in_(owners))
        owing = owing.where(Promise.status == PromiseStatus.BROKEN, Entry.status == EntryStatus.OPEN)
        BROKEN.close_many(Account, owners - set(db.session.scalars(owing)))


def _end_reminders(entry_ids: Sequence[int]) -> None:
    naming = select(ReminderLine.reminder_id).where(ReminderLine.entry_id.in_(entry_ids), ReminderLine.raised)
    if not (ids := set(db.session.scalars(naming))):
        return
    # Of a sent reminder, only the entries that took its step count, since its task is about those.
    counts: Any = IS_DRAFT | (ReminderLine.level == Reminder.level)
    owing = select(Reminder.id).join(Reminder.lines).join(ReminderLine.entry).where(Reminder.id.in_(ids))
    ids -= set(db.session.scalars(owing.where(ReminderLine.raised, counts, Entry.status == EntryStatus.OPEN)))
    LAST_STEP.close_many(Reminder, ids)
    # A draft with a mail may have raised fees, which a follower cannot withdraw. Its last check cancels it.
    ending = update(Reminder).where(Reminder.id.in_(ids), IS_DRAFT, Reminder.mail_id.is_(None)).returning(Reminder.id)
    if canceled := db.session.scalars(ending.values(status=ReminderStatus.CANCELED, message=PAID_MEANWHILE)).all():
        db.session.execute(update(ReminderLine).where(ReminderLine.reminder_id.in_(canceled)).values(raised=False))
        CALL.close_many(Reminder, canceled)
        UNREACHABLE.close_many(Reminder, canceled)
        CANCELED.record_ids(Reminder, canceled, PAID_MEANWHILE)
