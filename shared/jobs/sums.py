"""With large books, the home page's sums are added up in the background and kept, so that nobody waits for them."""

from datetime import date, datetime, timedelta
from typing import Any

from sqlalchemy import delete, select
from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.db import Record, db, snapshot, transaction
from shared.core.i18n import N_
from shared.core.process_locks import holding
from shared.jobs import dispatch
from shared.jobs.registry import job
from shared.ledger.overview import Overview, daily_sums, overview, takes_more_rows_than

MANY_ROWS = 2000
FRESH_FOR = timedelta(minutes=2)


class KeptSums(Record):
    __tablename__ = "kept_sums"

    as_of: Mapped[datetime]
    sums: Mapped[dict[str, Any]] = mapped_column()


def latest_overview(today: date) -> tuple[Overview | None, bool]:
    """Return the home page's figures, and whether newer ones are being added up.

    The figures are None if the books are large and were never added up.
    """
    if not takes_more_rows_than(MANY_ROWS):
        return overview(daily_sums(), clock.now(), today), False
    kept = db.session.scalar(select(KeptSums))
    renewing = kept is None or kept.as_of + FRESH_FOR < clock.now()
    if renewing:
        dispatch.in_thread(add_up)
    return overview(kept.sums, kept.as_of, today) if kept else None, renewing


@job("sums", N_("Add up the home page's sums"), cron="40 * * * *")
def add_up() -> None:
    with holding("sums") as ours:
        if not ours:
            return
        with snapshot():
            kept = [KeptSums(as_of=clock.now(), sums=daily_sums())] if takes_more_rows_than(MANY_ROWS) else []
        with transaction():
            db.session.execute(delete(KeptSums))
            db.session.add_all(kept)
