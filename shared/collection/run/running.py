"""A payment run, from start to finish."""

import secrets
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from functools import partial

from sqlalchemy import case, delete, func, select

from shared.collection.run.charging import Charges
from shared.collection.run.eligibility import Skip, decide, decisions, due_conditions
from shared.collection.run.lanes import Lane
from shared.collection.run.records import Line, Pursuit, Result, Run, RunStatus, tallies
from shared.collection.run.refunding import Refunds
from shared.collection.run.results import Consequences
from shared.core import clock
from shared.core.actors import current_actor
from shared.core.audit import Action
from shared.core.db import batches, db, get, release, transaction
from shared.core.i18n import N_, _
from shared.core.presence import holding
from shared.jobs import dispatch
from shared.jobs.registry import job
from shared.jobs.work import Handler, Progress, Summary, Work
from shared.ledger.adjustments import include_entry, release_entry
from shared.ledger.books import open_books
from shared.ledger.entries import Entry
from shared.providers.configuration import Provider, all_providers, note_run

ENTRIES_PER_PART = 100
MOST_PARTS = 8

STARTED = Action("run.started", N_("Payment run started"))
FINISHED = Action("run.finished", N_("Payment run finished"))


@contextmanager
def as_owner() -> Iterator[str]:
    """The name of a lock that is held for as long as this process is at its calls."""
    name = f"calls-{secrets.token_hex(8)}"
    with holding(name):
        yield name


@job("payments", N_("Payment run"), cron="0 6 * * *", per_entity=True, moves_money=True)
def run_payments(entity_id: int, progress: Progress = lambda done, total: None) -> int:
    """Submit the approved refunds, charge what is due, and invite the rest. Returns the run's id."""
    with as_owner() as owner:
        with transaction():
            run = Run(entity_id=entity_id, owner=owner, started_by=str(current_actor()))
            db.session.add(run)
            STARTED.record(run)
        run_id, due = run.id, db.session.scalar(select(func.count(Entry.id)).where(*due_conditions(entity_id))) or 0

        def report() -> None:
            done = db.session.scalar(select(func.count()).where(Line.run_id == run_id)) or 0
            release()
            progress(min(done, due), due)

        providers = [provider.id for provider in all_providers() if provider.active]
        if dispatch.has_workers():
            parts = min(1 + due // ENTRIES_PER_PART, MOST_PARTS)
            with transaction():
                shares = [
                    _PART.enqueue(run_id=run_id, provider_id=provider_id, part=part, parts=parts)
                    for part in range(parts)
                    for provider_id in providers
                ]
            dispatch.share(shares, report)
            with transaction():
                db.session.execute(delete(Work).where(Work.id.in_(shares)))
        else:
            release()
            lanes = [dispatch.in_thread(partial(_collect, progress, run_id, key)) for key in providers]
            while wait(lanes, 0.5).not_done:
                report()
            for lane in lanes:
                lane.result()
        _finish(run_id, _invite(run_id, entity_id))
    return run_id


def _run_now(progress: Progress, entity_id: int) -> Summary:
    run_id = run_payments(entity_id, progress)
    counts = ", ".join(f"{_(result)}: {count}" for result, count in tallies([run_id])[run_id].counts.items())
    return Summary(_("Run %(id)s is done. %(counts)s", id=run_id, counts=counts or _("Nothing was due.")))


RUN_NOW = Handler("run", N_("Payment run"), _run_now)


def _collect(_progress: Progress, run_id: int, provider_id: int, part: int = 0, parts: int = 1) -> None:
    entity_id, lane = get(Run, run_id).entity_id, Lane(get(Provider, provider_id))
    with as_owner() as owner:
        if part == 0:
            lane.drive(Refunds(run_id, entity_id, provider_id, owner))
        lane.drive(Charges(run_id, entity_id, provider_id, owner, part, parts))
    if lane.paused:
        with transaction():
            run = get(Run, run_id, lock=True)
            run.paused = sorted({*(run.paused or ()), get(Provider, provider_id).name})


_PART = Handler("run_part", N_("Payment run"), _collect)


def _invite(run_id: int, entity_id: int) -> Counter[Skip]:
    """Last, so that it takes in the entries whose instrument this run found dead. Returns what was skipped."""
    skipped: Counter[Skip] = Counter()
    untried = ~select(Line.id).where(Line.run_id == run_id, Line.entry_id == Entry.id).exists()
    for page in decisions(entity_id, untried):
        skipped.update(decision.skip for decision in page if decision.skip)
        if not (ids := [decision.entry.id for decision in page if not decision.skip and not decision.instrument]):
            continue
        with open_books() as books:
            entries = [d.entry for d in decide(books.entries(ids)) if not d.skip and not d.instrument]
            consequences = Consequences(books, entries)
            for entry in entries:
                consequences.invite(entry)
                money = {"amount": entry.unpaid, "currency": entry.currency}
                books.add(Line(run_id=run_id, entry_id=entry.id, result=Result.INVITED, **money))
            consequences.queue()
    return skipped


def _finish(run_id: int, skipped: Counter[Skip]) -> None:
    answered = func.max(case((Line.answered.is_(True), 1), else_=0))
    called = select(Line.provider_id, answered).where(Line.run_id == run_id, Line.answered.is_not(None))
    with transaction():
        for provider_id, any_answer in db.session.execute(called.group_by(Line.provider_id).order_by(Line.provider_id)):
            note_run(provider_id or 0, bool(any_answer))
        run = get(Run, run_id, lock=True)
        run.status, run.finished_at, run.skipped = (
            RunStatus.DONE,
            clock.now(),
            {str(skip): count for skip, count in skipped.items()} or None,
        )
        FINISHED.record(run)


def collect_again(entry_ids: list[int], reason: str | None = None) -> None:
    """A user says that automatic collection may take these entries up: held, excluded, declined or partly paid."""
    for batch in batches(entry_ids):
        with open_books() as books:
            entries = books.entries(batch)
            forgetting = delete(Pursuit).where(Pursuit.entry_id.in_(batch)).returning(Pursuit.entry_id)
            declined = set(db.session.scalars(forgetting))
            for entry in entries:
                include_entry(entry, reason)
                release_entry(books, entry, reason, declined=entry.id in declined)
