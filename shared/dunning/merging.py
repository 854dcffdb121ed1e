"""What becomes of reminders when two customers are merged."""

from sqlalchemy import delete, select, update

from shared.core.db import db
from shared.core.i18n import N_
from shared.dunning.drafting import cancel_draft, locked_drafts
from shared.dunning.plans import PlanChoice
from shared.dunning.records import IS_DRAFT, Reminder
from shared.ledger.books import open_books

_MERGED = N_("The customer was merged with another")


def move_reminders(from_account_id: int, to_account_id: int) -> None:
    """Move the sent reminders, and cancel both customers' drafts, which the next run makes anew as one.

    The customer who stays keeps their choice of plan, and takes the other's if they have made none.
    """
    both = [from_account_id, to_account_id]
    with open_books() as books:
        books.lock(both)
        ids = db.session.scalars(select(Reminder.id).where(Reminder.account_id.in_(both), IS_DRAFT)).all()
        for draft in locked_drafts(books, ids):
            cancel_draft(books, draft, _MERGED)
        if db.session.scalar(select(PlanChoice.id).filter_by(account_id=to_account_id)):
            db.session.execute(delete(PlanChoice).filter_by(account_id=from_account_id))
        for model in (Reminder, PlanChoice):
            db.session.execute(update(model).filter_by(account_id=from_account_id).values(account_id=to_account_id))
