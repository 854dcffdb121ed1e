"""The files of reminder letters: one alone, or many as one file for the printer."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from sqlalchemy import and_, select

from shared.core.db import db, get
from shared.core.errors import NotFound
from shared.core.files import UPLOAD, StoredFile, store_file
from shared.core.i18n import _
from shared.dunning.content import content_of
from shared.dunning.letters import letter_pdf
from shared.dunning.plans import Way
from shared.dunning.records import IS_SENT, Reminder, ReminderStatus
from shared.dunning.sending import print_letters

IS_PRINTED = and_(IS_SENT, Reminder.way == Way.LETTER, Reminder.letter_file_id.is_not(None))


# The posted letters carry links to their customers' accounts, so their file is kept no longer than an uploaded file.
_TO_POST = f"{UPLOAD} letters to post"


@dataclass(frozen=True)
class PrintRun:
    count: int
    file_id: int
    duplex_file_id: int


def print_run(ids: Sequence[int]) -> PrintRun | None:
    """Mark those approved letters that pass their last check as sent, and store them as one file for the printer."""
    from shared.documents.pdf import joined

    if not (printed := print_letters(ids)):
        return None
    name, files = f"reminders-{printed[0][0].date}.pdf", [pdf for _reminder, pdf in printed]
    stored = [store_file(name, joined(files, duplex=duplex), _TO_POST, "application/pdf") for duplex in (False, True)]
    return PrintRun(len(printed), stored[0].id, stored[1].id)


def file_to_post(file_id: int) -> StoredFile:
    if (file := get(StoredFile, file_id)).purpose != _TO_POST:
        raise NotFound(_("This record does not exist."))
    return file


def letter_of(reminder: Reminder) -> bytes:
    """The letter as it was sent, or a preview of a draft."""
    if reminder.status is ReminderStatus.DRAFT:
        return letter_pdf(reminder, content_of(reminder), preview=True)
    if reminder.status is ReminderStatus.CANCELED or reminder.letter_file_id is None:
        raise NotFound(_("There is no letter for this reminder."))
    return get(StoredFile, reminder.letter_file_id).content


def letters_of_day(day: date, *, duplex: bool = False) -> bytes:
    """The kept copies of the letters that were printed on a day."""
    from shared.documents.pdf import joined

    query = select(StoredFile.content).join(Reminder, Reminder.letter_file_id == StoredFile.id)
    files = db.session.scalars(query.where(IS_PRINTED, Reminder.date == day).order_by(Reminder.id)).all()
    if not files:
        raise NotFound(_("No letter was printed on this day."))
    return joined(files, duplex=duplex)
