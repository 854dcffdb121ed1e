"""The moment at which a reminder leaves: its last check, its fees, and keeping it as it was sent."""

from dataclasses import replace
from typing import Any

from sqlalchemy import delete, select

from shared.collection.letterhead import postal_address_of
from shared.core import clock
from shared.core.audit import Action
from shared.core.db import db, insert_rows
from shared.core.files import store_file
from shared.core.i18n import N_
from shared.dunning.charges import charge_label, open_charges, raise_charges
from shared.dunning.content import Content, content_of
from shared.dunning.drafting import drop_pdf, refresh, return_for_review, undo_attempt
from shared.dunning.follow_up import CALL, UNREACHABLE
from shared.dunning.history import QUIET
from shared.dunning.letters import letter_pdf
from shared.dunning.plans import Way
from shared.dunning.records import Reminder, ReminderLine, ReminderStatus
from shared.dunning.stale_statements import STALE, stale_statements
from shared.dunning.texts import wording
from shared.ledger.books import Books
from shared.messaging.last_check import Drop, Wait
from shared.messaging.outbox import Mail, MailStatus, sealer

SENT = Action("reminder.sent", N_("Sent (%(way)s)"))

_WITHDRAWN = N_("Its reminder has been canceled or replaced")
_MAY_HAVE_LEFT = N_("Sending was cut off, and the customer may have it. It is sent again after seven days")
_NO_LONGER_AUTOMATIC = N_("Its step no longer sends by itself")
_UNDELIVERED = N_("Its mail was not delivered")
_MAIL_CANCELED = N_("Its mail was canceled in the outbox")


def check_reminder(books: Books, mail: Mail) -> Drop | Wait | None:
    """Check a reminder just before its mail is sent, raise its fees, and write the mail for today."""
    reminder = _reminder_of(mail)
    if reminder is None or reminder.status is not ReminderStatus.DRAFT:
        return Drop(_WITHDRAWN)
    today = books.today(reminder.entity_id)
    if reminder.left_on and today < reminder.left_on + QUIET:
        return Wait(_MAY_HAVE_LEFT)
    # A mail that had failed is here because a user has sent it again from the outbox.
    reminder.approved_at = reminder.approved_at or clock.now()
    reminder.mail_id = None  # so that canceling the reminder leaves this mail to our caller
    case = refresh(books, [reminder]).get(reminder.id)
    if case and reminder.by_itself:
        stale = STALE if stale_statements(reminder.entity, reminder.currency) else None
        if doubt := stale or case.doubt or (None if case.automatic else _NO_LONGER_AUTOMATIC):
            return_for_review(reminder, doubt)
    if case is None or reminder.approved_at is None:
        undo_attempt(books, reminder)
        return Drop(reminder.message or _WITHDRAWN)
    reminder.mail_id = mail.id
    mail.recipient = reminder.recipient = mail.recipient if mail.readdressed else reminder.recipient
    content = finalise(books, reminder)
    for name, value in mail_columns(content).items():
        setattr(mail, name, value)
    entries = [[line.entry_id, line.amount] for line in reminder.lines if not line.is_charge]
    mail.demand = {"entries": entries, "letter": [reminder.letter_file_id]}
    reminder.left_on = today
    return None


def follow_reminder_mail(mail: Mail) -> None:
    """Update a reminder once its mail has been sent, definitely refused, or canceled."""
    if (reminder := _reminder_of(mail)) is None:
        return
    if mail.status is MailStatus.SENT:
        mark_sent(reminder)
    elif reminder.status is ReminderStatus.DRAFT:
        if mail.status is not MailStatus.CANCELED:
            reminder.left_on = None
        if mail.status is not MailStatus.WAITING and reminder.approved_at:
            reason = _UNDELIVERED if mail.status is MailStatus.FAILED else _MAIL_CANCELED
            return_for_review(reminder, reason, for_a_person=True)


def mail_columns(content: Content) -> dict[str, Any]:
    sealed = sealer()(content.subject, content.text(), content.labels)
    return {"subject": content.subject, "copy": content.text(with_links=False), "sealed_content": sealed}


def finalise(books: Books, reminder: Reminder) -> Content:
    """Raise the fees of a locked draft that has just been refreshed, and store its wording and its PDF."""
    raise_charges(books, reminder)
    db.session.execute(delete(ReminderLine).filter_by(reminder_id=reminder.id, is_charge=True))
    common = {"reminder_id": reminder.id, "level": 0, "raised": False, "is_charge": True}
    charges = [
        {"entry_id": e.id, "label": charge_label(e, reminder.locale), "due_date": e.due_date, "amount": e.unpaid}
        for e in open_charges(reminder)
    ]
    insert_rows(ReminderLine, [common | charge for charge in charges])
    db.session.expire(reminder, ["lines"])
    content = content_of(reminder, leaving=True)
    reminder.amount, reminder.subject, reminder.body = content.total, content.subject, content.text(with_links=False)
    if reminder.way is Way.LETTER:
        reminder.postal_address = "\n".join(postal_address_of(reminder.account).lines(reminder.entity.country))
    # This copy is attached to the mail, shown to staff and given to agencies, so it does not open the whole account.
    pdf = letter_pdf(reminder, replace(content, account_url=None))
    drop_pdf(reminder)
    name = f"{wording('file_name', reminder.locale)}-{reminder.date}.pdf"
    reminder.letter_file_id = store_file(name, pdf, "reminder", "application/pdf").id
    return content


def mark_sent(reminder: Reminder) -> None:
    reminder.status, reminder.sent_at, reminder.message = ReminderStatus.SENT, clock.now(), None
    reminder.left_on = reminder.entity.today
    CALL.close(reminder)
    UNREACHABLE.close(reminder)
    SENT.record(reminder, way=reminder.way)


def _reminder_of(mail: Mail) -> Reminder | None:
    return db.session.scalar(select(Reminder).filter_by(mail_id=mail.id).execution_options(populate_existing=True))
