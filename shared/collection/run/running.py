"""A payment run, from start to finish."""

import secrets
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from functools import partial

from sqlalchemy import case, delete, func, select

from shared.collection.gate.preparing import prepare_collection
from shared.collection.own_money import settle_with_own_money
from shared.collection.provider_comparison import check_before_collecting
from shared.collection.run.call_queue import CallQueue
from shared.collection.run.charging import Charges
from shared.collection.run.eligibility import Skip, decide, decisions, due_conditions, pursued
from shared.collection.run.invitations import ask_for_addresses, invite_at_new_addresses, write_invitations
from shared.collection.run.records import Result, RetryState, Run, RunLine, RunStatus, tallies
from shared.collection.run.refunding import Refunds
from shared.collection.run.unknown_tokens import review_providers
from shared.core import clock
from shared.core.actors import current_actor
from shared.core.audit import Action
from shared.core.db import batches, db, get, release, transaction
from shared.core.i18n import N_, _
from shared.core.process_locks import holding
from shared.jobs import dispatch
from shared.jobs.registry import job
from shared.jobs.work import Handler, Progress, Summary, Work
from shared.ledger.accounts import Account
from shared.ledger.adjustments import include_entry, release_entry
from shared.ledger.books import open_books
from shared.ledger.entries import Entry
from shared.providers.configuration import Provider, all_providers, note_run

ENTRIES_PER_PART = 100
MOST_PARTS = 8
_CUSTOMERS_AT_ONCE = 200

STARTED = Action("run.started", N_("Payment run started"))
FINISHED = Action("run.finished", N_("Payment run finished"))


@contextmanager
def as_owner() -> Iterator[str]:
    """Hold a lock while this process makes calls, and yield its name. Recovery leaves a held lock's calls alone."""
    name = f"calls-{secrets.token_hex(8)}"
    with holding(name):
        yield name


@job("payments", N_("Payment run"), cron="0 6 * * *", per_entity=True, moves_money=True)
def run_by_schedule(entity_id: int) -> int:
    return run_payments(entity_id, scheduled=True)


def run_payments(entity_id: int, progress: Progress = lambda done, total: None, *, scheduled: bool = False) -> int:
    """Submit the approved refunds, charge what is due, and invite the rest. Returns the run's id.

    A `scheduled` run fetches the bank statements first, and passes the gate's checks for schedules too.
    """
    silent = check_before_collecting()
    prepare_collection(entity_id, "payments" if scheduled else None)
    settle_with_own_money(entity_id, due_conditions(entity_id), partial(pursued, scheduled=scheduled))
    with as_owner() as owner:
        with transaction():
            run = Run(entity_id=entity_id, owner=owner, started_by=str(current_actor()), scheduled=scheduled)
            run.paused = sorted(get(Provider, provider_id).name for provider_id in silent) or None
            db.session.add(run)
            for provider_id in silent:
                note_run(provider_id, False)
            STARTED.record(run)
        run_id, due = run.id, db.session.scalar(select(func.count(Entry.id)).where(*due_conditions(entity_id))) or 0

        def report() -> None:
            done = db.session.scalar(select(func.count()).where(RunLine.run_id == run_id)) or 0
            release()
            progress(min(done, due), due)

        providers = [provider.id for provider in all_providers() if provider.active and provider.id not in silent]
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
        review_providers(run_id)
        _finish(run_id, _invite(run_id, entity_id))
    return run_id


def _run_now(progress: Progress, entity_id: int) -> Summary:
    run_id = run_payments(entity_id, progress)
    counts = ", ".join(f"{_(result)}: {count}" for result, count in tallies([run_id])[run_id].counts.items())
    return Summary(_("Run %(id)s is done. %(counts)s", id=run_id, counts=counts or _("Nothing was due.")))


RUN_NOW = Handler("run", N_("Payment run"), _run_now)


def _collect(_progress: Progress, run_id: int, provider_id: int, part: int = 0, parts: int = 1) -> None:
    entity_id, lane = get(Run, run_id).entity_id, CallQueue(get(Provider, provider_id))
    with as_owner() as owner:
        if part == 0:
            lane.drive(Refunds(run_id, entity_id, provider_id, owner))
        lane.drive(Charges(run_id, entity_id, provider_id, owner, part, parts))
    if lane.paused:
        with transaction():
            run = get(Run, run_id, lock=True)
            run.paused = sorted({*(run.paused or ()), get(Provider, provider_id).name})


_PART = Handler("run_part", N_("Payment run"), _collect)


def _invite(run_id: int, entity_id: int) -> Counter[str]:
    """Invite each customer once, for all that the run could not charge. Returns what was skipped, by reason."""
    skipped, scheduled = Counter[str](), bool(get(Run, run_id).scheduled)
    own_line = select(RunLine.entry_id).where(RunLine.run_id == run_id)
    is_finished = own_line.where(RunLine.entry_id == Entry.id, RunLine.result != Result.NEEDS_BUYER).exists()
    by_account: dict[int, list[int]] = defaultdict(list)
    for page in decisions(entity_id, ~is_finished, scheduled=scheduled):
        skipped.update(decision.reason for decision in page if decision.reason)
        for decision in page:
            if decision.invites or decision.skip is Skip.NO_ADDRESS:
                by_account[decision.entry.account_id].append(decision.entry.id)
    listed = set(db.session.scalars(own_line.where(RunLine.result == Result.NEEDS_BUYER)))
    for account_ids in batches(sorted(by_account), _CUSTOMERS_AT_ONCE):
        with open_books() as books:
            books.lock(account_ids)
            # Loaded together and held here, so that the mails do not read them one by one.
            _accounts = db.session.scalars(select(Account).where(Account.id.in_(account_ids))).all()
            ids = (key for account_id in account_ids for key in by_account[account_id])
            decided = [d for part in batches(ids) for d in decide(books.entries(part), scheduled=scheduled)]
            ask_for_addresses([decision.entry for decision in decided if decision.skip is Skip.NO_ADDRESS])
            write_invitations(books, entries := [decision.entry for decision in decided if decision.invites])
            for entry in (entry for entry in entries if entry.id not in listed):
                money = {"amount": entry.unpaid, "currency": entry.currency}
                books.add(RunLine(run_id=run_id, entry_id=entry.id, result=Result.INVITED, **money))
    invite_at_new_addresses()
    return skipped


def _finish(run_id: int, skipped: Counter[str]) -> None:
    answered = func.max(case((RunLine.answered.is_(True), 1), else_=0))
    called = select(RunLine.provider_id, answered).where(RunLine.run_id == run_id, RunLine.answered.is_not(None))
    with transaction():
        for provider_id, any_answer in db.session.execute(
            called.group_by(RunLine.provider_id).order_by(RunLine.provider_id)
        ):
            note_run(provider_id or 0, bool(any_answer))
        run = get(Run, run_id, lock=True)
        run.status, run.finished_at, run.skipped = (
            RunStatus.DONE,
            clock.now(),
            {str(skip): count for skip, count in skipped.items()} or None,
        )
        FINISHED.record(run)


def collect_again(entry_ids: list[int], reason: str | None = None) -> None:
    """Let automatic collection take up entries again that were held, excluded, declined or partly paid."""
    for batch in batches(entry_ids):
        with open_books() as books:
            entries = books.entries(batch)
            forgetting = delete(RetryState).where(RetryState.entry_id.in_(batch)).returning(RetryState.entry_id)
            declined = set(db.session.scalars(forgetting))
            for entry in entries:
                include_entry(entry, reason)
                release_entry(books, entry, reason, declined=entry.id in declined)
