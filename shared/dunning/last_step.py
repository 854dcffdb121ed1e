"""Giving up on the entries whose last reminder went unanswered: writing them off, or handing them over."""

from sqlalchemy import select

from shared.core.audit import Action
from shared.core.db import db, get
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.dunning.charge_kinds import Charge
from shared.dunning.follow_up import LAST_STEP
from shared.dunning.records import Reminder, ReminderLine
from shared.ledger.adjustments import lower_entry
from shared.ledger.books import Books, open_books
from shared.ledger.entities import FreedMoney
from shared.ledger.entries import Entry, EntryStatus, ReductionKind
from shared.ledger.holds import HoldReason, hold_locked_entries

WRITTEN_OFF = Action("reminder.written_off", N_("%(amount)s written off"))
HANDED_OVER = Action("reminder.handed_over", N_("%(amount)s handed over for collection"))

_HANDED_OVER = N_("Handed over for collection")


def unanswered(reminder: Reminder) -> list[Entry]:
    """Return the open entries that this reminder took to its level, and their unpaid fees and interest."""
    took_it = (ReminderLine.reminder_id == reminder.id, ReminderLine.raised, ReminderLine.level == reminder.level)
    query = select(Entry).join(ReminderLine, ReminderLine.entry_id == Entry.id).order_by(ReminderLine.id)
    entries = list(db.session.scalars(query.where(*took_it, Entry.status == EntryStatus.OPEN)))
    charged = select(Entry).join(Charge, Charge.entry_id == Entry.id).where(Entry.status == EntryStatus.OPEN)
    return [*entries, *db.session.scalars(charged.where(Charge.principal_id.in_(e.id for e in entries)))]


def write_off(reminder_id: int, reason: str) -> None:
    with open_books() as books:
        reminder, entries = _locked(books, reminder_id)
        if any(entry.expected_amount for entry in entries):
            raise Conflict(_("A payment is under way. Wait for its result."))
        WRITTEN_OFF.record(reminder, reason, amount=entries[0].money(sum(entry.unpaid for entry in entries)))
        for entry in entries:
            lower_entry(books, entry, entry.unpaid, ReductionKind.WRITE_OFF, reason, FreedMoney.KEEP)
        LAST_STEP.close(reminder)


def hand_over(reminder_id: int, to: str | None = None) -> None:
    """Hold the entries, so that nothing asks for them while an agency or a lawyer does. They stay open."""
    with open_books() as books:
        reminder, entries = _locked(books, reminder_id)
        note = f"{_HANDED_OVER}: {to}" if to else _HANDED_OVER
        hold_locked_entries([entry.id for entry in entries], HoldReason.OTHER, note=note)
        HANDED_OVER.record(reminder, to, amount=entries[0].money(sum(entry.unpaid for entry in entries)))
        LAST_STEP.close(reminder)


def _locked(books: Books, reminder_id: int) -> tuple[Reminder, list[Entry]]:
    reminder = get(Reminder, reminder_id)
    books.lock([reminder.account_id])
    if not (entries := books.entries(entry.id for entry in unanswered(reminder))):
        raise Conflict(_("Nothing of this reminder is open any more."))
    return reminder, entries
