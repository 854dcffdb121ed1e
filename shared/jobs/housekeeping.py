"""Clearing away what was only needed for a while. Nothing of the books is ever deleted."""

from datetime import timedelta

from sqlalchemy import delete

from shared.access.idempotency import KEPT_FOR, IdempotentCall
from shared.core import clock
from shared.core.db import db, transaction
from shared.core.files import UPLOAD, StoredFile
from shared.core.i18n import N_
from shared.jobs import work_files
from shared.jobs.registry import job
from shared.jobs.work import Work


@job("housekeeping", N_("Clear away old uploads and exports"), cron="10 * * * *")
def clear_away() -> None:
    work_files.delete_old()
    week_ago = clock.now() - timedelta(days=7)
    with transaction():
        db.session.execute(delete(IdempotentCall).where(IdempotentCall.created_at < clock.now() - KEPT_FOR))
        db.session.execute(delete(Work).where(Work.finished_at < week_ago, Work.handler != "job"))
        db.session.execute(
            delete(StoredFile).where(StoredFile.purpose.startswith(UPLOAD), StoredFile.created_at < week_ago)
        )
