"""Bringing the books up to date before a collection, so that the gate decides on today's facts."""

from datetime import timedelta

from sqlalchemy import update

from shared.collection.gate.bank import bank, note_statements, waits_for_statements
from shared.collection.gate.old_entries import ask_for_confirmation
from shared.collection.stalling import close_stalling_checkouts
from shared.core import clock
from shared.core.db import db, transaction
from shared.jobs.schedules import Schedule

RETRY_AFTER = timedelta(hours=3)


def prepare_collection(entity_id: int, job_name: str | None = None) -> None:
    """Close checkouts that only stall, and match the bank items that are undecided.

    For the scheduled job `job_name`, the statements are fetched first. While the gate makes that job wait for them,
    its schedule fires again every few hours.
    """
    close_stalling_checkouts(entity_id)
    problems = bank().catch_up(entity_id, fetch=job_name is not None)
    if job_name is None:
        return
    note_statements(entity_id, problems)
    ask_for_confirmation(entity_id)
    if waits_for_statements(entity_id):
        soon = clock.now() + RETRY_AFTER
        with transaction():
            later = update(Schedule).filter_by(job_name=job_name, scope=entity_id).where(Schedule.next_run_at > soon)
            db.session.execute(later.values(next_run_at=soon))
