"""What will be charged or debited by itself, and when, as a customer is told.

The payment run and the direct debit order are asked, and with them the gate, so nothing is announced that is held.
"""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import select

from shared.banking.sepa.orders import OrderKind
from shared.banking.sepa.planning import Planner
from shared.collection.run.debit_notices import DebitNotice, notice_days
from shared.collection.run.eligibility import Skip, decide
from shared.collection.run.records import RetryState
from shared.core import clock
from shared.core.copies import copies
from shared.core.db import db, get
from shared.jobs.registry import JOBS
from shared.jobs.schedules import Schedule, next_time
from shared.ledger.accounts import PaymentMethod
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument


class Upcoming(NamedTuple):
    instrument: Instrument
    day: date
    is_scheduled: bool  # else a user starts it, so the day is only the earliest


def upcoming_charges(entity_id: int, entry_ids: Sequence[int]) -> dict[int, Upcoming]:
    """Return how and when each of these entries is collected, by entry id. Those that are not are left out."""
    entity = get(BusinessEntity, entity_id)
    entries = [entry for entry in copies(Entry, Entry.id.in_(entry_ids)) if entry.due_date and entry.payable_amount]
    debited = [entry for entry in entries if entry.payment_method is PaymentMethod.SEPA]
    debits = Planner(entity, OrderKind.DIRECT_DEBIT).outlook(debited) if debited else {}
    found = {entry_id: Upcoming(mandate, day, False) for entry_id, (mandate, day) in debits.items()}
    return found | dict(_by_the_run(entity, [entry for entry in entries if entry not in debited]))


def _by_the_run(entity: BusinessEntity, entries: list[Entry]) -> Iterator[tuple[int, Upcoming]]:
    if not entries:
        return
    today, zone = entity.today, ZoneInfo(entity.timezone)
    plan = db.session.scalar(select(Schedule).filter_by(job_name="payments", scope=entity.id)) or JOBS["payments"]

    @cache
    def first_run_from(day: date) -> date:
        after = max(clock.now(), datetime.combine(day, time(), zone) - timedelta(seconds=1))
        return next_time(plan.cron, entity.timezone, after).astimezone(zone).date() if plan.active else day

    earliest = {entry.id: max(entry.due_date or today, today) for entry in entries}
    for entry in entries:
        entry.due_date = today  # on a copy, so that the run's other rules decide
    ids = list(earliest)
    retries = {row.entry_id: row for row in db.session.scalars(select(RetryState).where(RetryState.entry_id.in_(ids)))}
    notices = {n.entry_id: n for n in db.session.scalars(select(DebitNotice).where(DebitNotice.entry_id.in_(ids)))}
    for decision in decide(entries, scheduled=plan.active, previewing=True):
        key, instrument = decision.entry.id, decision.instrument
        day = earliest[key]
        if decision.skip is Skip.RETRY_LATER:
            instrument, day = get(Instrument, retries[key].instrument_id or 0), max(day, retries[key].retry_on or day)
        elif decision.skip is Skip.ANNOUNCED:
            instrument, day = get(Instrument, notices[key].instrument_id), max(day, notices[key].debit_on)
        elif instrument and decision.announce_for:
            day = first_run_from(day) + timedelta(notice_days(instrument) or 0)
        if instrument:
            yield key, Upcoming(instrument, first_run_from(day), plan.active)
