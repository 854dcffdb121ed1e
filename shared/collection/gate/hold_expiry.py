"""Removing holds whose last day has passed. The gate already disregards them, so this only tidies up."""

from sqlalchemy import select

from shared.core.db import batches, db
from shared.core.i18n import N_
from shared.jobs.registry import job
from shared.ledger.books import open_books
from shared.ledger.entities import all_entities
from shared.ledger.entries import Entry
from shared.ledger.holds import Hold, lift_account_holds, lift_entry_holds

EXPIRED = N_("Its last day has passed")


@job("holds", N_("End expired holds"), cron="5 0 * * *")
def end_expired_holds() -> None:
    if not (entities := all_entities()):
        return
    # An account belongs to every business entity, so a day is over once it is over for all of them.
    is_over = Hold.until < min(entity.today for entity in entities)
    for batch in batches(db.session.scalars(select(Hold.id).where(is_over)).all()):
        with open_books() as books:
            chosen = select(Hold).where(Hold.id.in_(batch), is_over)
            owners = chosen.outerjoin(Entry).with_only_columns(Hold.account_id, Entry.account_id)
            books.lock(own or of_entry for own, of_entry in db.session.execute(owners).all())
            # Read again under the lock, because a user may have just extended one.
            for hold in db.session.scalars(chosen).all():
                if hold.entry_id:
                    lift_entry_holds([hold.entry_id], [hold.reason], note=EXPIRED)
                elif hold.account_id:
                    lift_account_holds([hold.account_id], [hold.reason], note=EXPIRED)
