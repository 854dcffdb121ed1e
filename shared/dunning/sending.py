"""What a user or a schedule does with drafts: approve, skip or reword them, print letters and record calls."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from sqlalchemy import func, select
from sqlalchemy.orm import aliased

from shared.core import clock
from shared.core.audit import Action
from shared.core.db import batches, db, get
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.core.pause import refuse_while_paused
from shared.core.process_locks import is_held
from shared.dunning import drafting
from shared.dunning.assessing import Assessor, Case
from shared.dunning.content import content_of, text_of
from shared.dunning.drafting import cancel_draft, locked_drafts, refresh, return_for_review, undo_attempt
from shared.dunning.follow_up import CALL, UNREACHABLE
from shared.dunning.history import QUIET, has_another_on_its_way
from shared.dunning.last_check import finalise, mail_columns, mark_sent
from shared.dunning.letters import letter_pdf
from shared.dunning.plan_editing import own_wording
from shared.dunning.plans import Way
from shared.dunning.records import Reminder, ReminderStatus
from shared.ledger.books import Books, open_books
from shared.messaging.mails import sender_address
from shared.messaging.outbox import Mail, MailStatus
from shared.messaging.templates import MailKind

APPROVED = Action("reminder.approved", N_("Approved"))
BY_ITSELF = Action("reminder.approved_by_itself", N_("Approved without review, as its step is set to"))
REWORDED = Action("reminder.reworded", N_("Wording changed"))
CALLED = Action("reminder.called", N_("The customer was called"))

SKIPPED = N_("Skipped by a user")
CHANGED_MEANWHILE = N_("It has changed since it was shown. Please look at it again")
ANOTHER_FIRST = N_("The customer is getting another reminder this week")
_TAKEN_BACK = N_("Taken back by a user")
_AT_ONCE = 50
_LONGEST_SKIP = timedelta(366)


@dataclass
class Approval:
    """How many drafts were approved, by their way, and how many were not, by the reason in English words."""

    ways: Counter[Way] = field(default_factory=Counter)
    held_back: Counter[str] = field(default_factory=Counter)


def approve(
    ids: Sequence[int],
    *,
    seen_at: datetime | None = None,
    by_itself: bool = False,
    delay: timedelta = timedelta(),
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Approval:
    """Approve drafts: queue their mails, or list them as letters to print or calls to make.

    Each draft is checked again first. One that has changed after `seen_at` stays for review, since nobody has seen its
    new content. Mails wait for `delay`.
    """
    refuse_while_paused()
    result, done = Approval(), 0
    for batch in batches(_longest_waiting_first(ids), _AT_ONCE):
        with open_books() as books:
            by_id = {draft.id: draft for draft in locked_drafts(books, batch) if not draft.approved_at}
            drafts = [by_id[key] for key in batch if key in by_id]
            if unseen := [draft for draft in drafts if seen_at and draft.updated_at > seen_at]:
                result.held_back[CHANGED_MEANWHILE] += len(unseen)
                drafts = [draft for draft in drafts if draft not in unseen]
            cases = refresh(books, drafts)
            for draft in drafts:
                if (case := cases.get(draft.id)) is None:
                    result.held_back[draft.message or ""] += 1
                elif has_another_on_its_way(draft, books.today(draft.entity_id)):
                    result.held_back[ANOTHER_FIRST] += 1
                elif not by_itself or (case.automatic and not case.doubt):
                    _approve(books, draft, case, by_itself, delay)
                    result.ways[draft.way] += 1
        done += len(batch)
        progress(done, len(ids))
    return result


def _longest_waiting_first(ids: Sequence[int]) -> list[int]:
    """Sort each customer's drafts so that the entity and currency that was reminded of longest ago comes first.

    A customer gets only one reminder at a time, so their drafts for several currencies or entities take turns.
    """
    earlier = aliased(Reminder)
    alike = (getattr(earlier, name) == getattr(Reminder, name) for name in ("account_id", "entity_id", "currency"))
    last = select(func.max(earlier.left_on)).where(*alike).scalar_subquery()
    query = select(Reminder.account_id, last, Reminder.id)
    rows = [row for batch in batches(ids) for row in db.session.execute(query.where(Reminder.id.in_(batch)))]
    return [row[2] for row in sorted(rows, key=lambda row: (row[0], row[1] or date.min, row[2]))]


def _approve(books: Books, draft: Reminder, case: Case, by_itself: bool, delay: timedelta) -> None:
    undo_attempt(books, draft)
    draft.approved_at, draft.by_itself, draft.message = clock.now(), by_itself, None
    (BY_ITSELF if by_itself else APPROVED).record(draft)
    if draft.way is Way.TASK:
        (CALL if case.step.way is Way.TASK else UNREACHABLE).open(draft, amount=draft.total)
    elif draft.way is Way.MAIL:
        mail = Mail(
            kind=MailKind.REMINDER,
            account_id=draft.account_id,
            entry_id=case.listed[0].entry.id,
            sender=sender_address(MailKind.REMINDER, draft.entity, draft.locale),
            sender_name=draft.entity.company,
            recipient=draft.recipient,
            status=MailStatus.WAITING,
            queued_at=clock.now(),
            next_attempt_at=clock.now() + delay,
            **mail_columns(content_of(draft)),  # for the outbox to show; it is written anew when it leaves
        )
        db.session.add(mail)
        db.session.flush()
        draft.mail_id = mail.id


def print_letters(ids: Sequence[int]) -> list[tuple[Reminder, bytes]]:
    """Check approved letters again, and mark those that still hold as sent. Returns each with the PDF to post.

    Only that PDF has the code that opens the customer's whole account. The stored copy lacks it.
    """
    refuse_while_paused()
    printed = []
    for batch in batches(ids, _AT_ONCE):
        with open_books() as books:
            drafts = [draft for draft in locked_drafts(books, batch) if draft.approved_at and draft.way is Way.LETTER]
            standing = refresh(books, drafts)
            for draft in drafts:
                if draft.id in standing and draft.approved_at:
                    printed.append((draft, letter_pdf(draft, finalise(books, draft))))
                    mark_sent(draft)
    return printed


def record_call(reminder_id: int, note: str | None = None) -> None:
    """Note that the customer was reminded in person, so that the plan goes on. No fee is raised for a call."""
    with open_books() as books:
        draft = _one_draft(books, reminder_id)
        if draft.way is not Way.TASK:
            raise Conflict(_("This reminder goes by e-mail or letter."))
        if refresh(books, [draft]) and draft.way is Way.TASK:
            draft.approved_at, draft.body = draft.approved_at or clock.now(), note or None
            mark_sent(draft)
            CALLED.record(draft)


def skip(reminder_id: int, until: date | None = None, note: str | None = None) -> None:
    """Cancel a draft. The customer gets no other in its currency before `until`, by default for seven days."""
    with open_books() as books:
        draft = _one_draft(books, reminder_id)
        today = books.today(draft.entity_id)
        if until and not today <= until <= today + _LONGEST_SKIP:
            raise Refusal(_("The day must be within the next year."))
        _refuse_while_leaving(draft)
        cancel_draft(books, draft, f"{SKIPPED}: {note}" if note else SKIPPED, until or today + QUIET)


def undo_skip(reminder_id: int) -> int | None:
    """Draft again at once for a customer whose reminder was skipped. Returns the new draft's id, if one is due."""
    with open_books() as books:
        books.lock([get(Reminder, reminder_id).account_id])
        skipped = get(Reminder, reminder_id, lock=True)
        skipped.skipped_until = None
        batch = drafting.draft(books, Assessor(skipped.entity), [skipped.account_id])
        return batch.ids.get((skipped.account_id, skipped.currency))


def bring_up_to_date(reminder_id: int) -> None:
    """Take out of a draft what has been paid, held or promised since it was written."""
    with open_books() as books:
        refresh(books, locked_drafts(books, [reminder_id]))


def take_back(reminder_id: int) -> None:
    """Bring an approved reminder that has not left back for review."""
    with open_books() as books:
        draft = _one_draft(books, reminder_id)
        _refuse_while_leaving(draft)
        undo_attempt(books, draft)
        return_for_review(draft, _TAKEN_BACK, for_a_person=True)


def reword(reminder_id: int, subject: str, body: str) -> None:
    """Give one draft a wording of its own. An empty field, or the step's own text, goes back to the step's."""
    with open_books() as books:
        draft = _one_draft(books, reminder_id)
        if draft.approved_at:
            raise Conflict(_("This reminder has been approved. Take it back to change it."))
        usual = text_of(draft.step, draft.tone, draft.locale)
        draft.own_subject, draft.own_body = own_wording((subject, body), usual)
        draft.needs_review = True
        REWORDED.record(draft)


def _one_draft(books: Books, reminder_id: int) -> Reminder:
    if drafts := locked_drafts(books, [get(Reminder, reminder_id).id]):
        return drafts[0]
    was_sent = get(Reminder, reminder_id).status is ReminderStatus.SENT
    raise Conflict(_("This reminder has already been sent.") if was_sent else _("This reminder has been canceled."))


def _refuse_while_leaving(draft: Reminder) -> None:
    if draft.left_on and draft.mail_id and is_held("mail"):
        raise Conflict(_("This reminder is being sent right now."))
