"""Bringing the journal up to date.

A batch is worked out in a snapshot, which blocks nobody, and is then written together with the position after it. It
is dropped if another worker has written meanwhile. So nothing is posted twice, and a kill loses one batch of work.
"""

import time
from dataclasses import asdict, replace
from datetime import timedelta

from sqlalchemy import select, update

from shared.accounting.changes import (
    STAMP_MARGIN,
    Position,
    last_event_id,
    next_changes,
    stamped_changes,
    stored_position,
    with_sweeps,
)
from shared.accounting.differences import Difference, Records, differences
from shared.accounting.merges import surviving_accounts
from shared.accounting.open_items import OpenSpan, follow_due_dates, renew_spans
from shared.accounting.postings import JournalProgress, Posting, Purpose, Source
from shared.accounting.records import closed_until
from shared.core import clock
from shared.core.db import db, exclusively, insert_rows, snapshot, transaction
from shared.core.i18n import N_
from shared.jobs.registry import job

JOURNAL_LOCK = "journal"  # held to add postings, and to close a period


@job("journal", N_("Update the journal"), cron="*/10 * * * *")
def update_journal(*, seconds: float | None = None, reread: bool = False) -> bool:
    """Post all that has happened until now. Returns False if it stopped after `seconds` with more to do.

    With `reread` it compares every record of the ledger with the journal, and not only those that have changed.
    """
    deadline = None if seconds is None else time.monotonic() + seconds
    while reread:
        position = stored_position()
        reread = not _write(with_sweeps(position), {}, [], {})
    started, target = clock.now(), last_event_id()
    while _post_next_batch(target):
        if deadline is not None and time.monotonic() > deadline:
            return False
    position = stored_position()
    stamped = list(stamped_changes(position))
    for records in stamped:
        while not _post(records):
            pass
        if deadline is not None and time.monotonic() > deadline and records is not stamped[-1]:
            return False
    while stamped and abs(started - (position := stored_position()).scanned_at) > STAMP_MARGIN / 2:
        if _write(replace(position, scanned_at=started), {}, [], {}):
            break
    return True


def _post_next_batch(target: int) -> bool:
    """Post the next batch of changes. Returns whether there may be more, up to the audit event `target`."""
    with snapshot():
        if (step := next_changes(stored_position())) is None:
            return False
        records, after = step
        survivors = surviving_accounts()
        found = differences(records, survivors)
    is_written = _write(after, records, found, survivors)
    return not is_written or bool(after.sweeps or after.gaps) or after.event_id < target


def _post(records: Records) -> bool:
    with snapshot():
        position, survivors = stored_position(), surviving_accounts()
        found = differences(records, survivors)
    return not found or _write(position, records, found, survivors)


def _write(position: Position, records: Records, found: list[Difference], survivors: dict[int, int]) -> bool:
    """Store postings and the position, unless the journal has changed since they were worked out."""
    with transaction():
        exclusively(JOURNAL_LOCK)
        if (db.session.scalar(select(JournalProgress.version)) or 0) != position.version:
            return False
        values = asdict(position) | {"version": position.version + 1}
        if position.version:
            db.session.execute(update(JournalProgress).values(values))
        else:
            insert_rows(JournalProgress, [{"id": 1, **values}])
        follow_due_dates(records.get(Source.ENTRY, ()))
        _append(found, survivors)
        for key in survivors.keys() & set(records.get(Source.ACCOUNT, ())):
            db.session.execute(update(OpenSpan).filter_by(account_id=key).values(account_id=survivors[key]))
    return True


def _append(found: list[Difference], survivors: dict[int, int]) -> None:
    if not found:
        return
    first_open_days = {key: day + timedelta(1) for key, day in closed_until().items()}
    now, rows, entry_ids, payment_ids = clock.now(), [], set(), set()
    for heading, amount, is_reversal in found:
        receivable = amount if heading.purpose is Purpose.CUSTOMER else 0
        day = max(heading.occurred_on, first_open_days.get(heading.entity_id, heading.occurred_on))
        row = heading._asdict()
        row.update(date=day, amount=amount, receivable=receivable, is_reversal=is_reversal, created_at=now)
        rows.append(row)
        if receivable and heading.entry_id:
            entry_ids.add(heading.entry_id)
        elif receivable and heading.payment_id:
            payment_ids.add(heading.payment_id)
    insert_rows(Posting, rows)
    renew_spans(sorted(entry_ids), sorted(payment_ids), survivors)
