"""The payment run and recovery."""

from collections import Counter
from typing import Any

import click
from sqlalchemy import select

from backoffice.cli.base import (
    Needs,
    dry_run_option,
    emit,
    entity_option,
    in_app,
    progress_bar,
    run_group,
    scheduled_option,
)
from backoffice.resources.runs import RUNS, LineSchema, PlannedSchema
from shared.collection.gate.old_entries import confirm_old_entries, unconfirmed
from shared.collection.run.invitations import invite_at_new_addresses
from shared.collection.run.preview import preview
from shared.collection.run.records import ERRORS, Run, RunLine, tallies
from shared.collection.run.recovery import recover, review, undecided_count
from shared.collection.run.running import run_payments
from shared.core.db import db, get
from shared.ledger.entities import find_entity
from shared.messaging.sending import send_waiting

_SHOWN = ("step", "number", "amount", "currency", "instrument", "reason")


def _step_in_words(step: dict[str, Any]) -> str:
    line = " ".join(filter(None, map(step.get, _SHOWN)))
    if not (objection := step["objection"]):
        return line
    hold = objection["hold"] or {}
    until = hold.get("until") and f"Last day: {hold['until']}"
    return ". ".join(filter(None, (line, hold.get("text"), until, objection["remedy"])))


@run_group.command()
@entity_option
@dry_run_option
@scheduled_option
@in_app(needs=Needs.DOMAIN)
def payments(entity: str | None, dry_run: bool, scheduled: bool = False) -> None:
    """Submit approved refunds, charge saved instruments for what is due, and invite the rest."""
    entity_id = find_entity(entity).id
    if dry_run:
        steps = [PlannedSchema().dump(planned) for planned in preview(entity_id, scheduled=scheduled)]
        text = "\n".join(map(_step_in_words, steps))
        counts = Counter(step["step"] for step in steps)
        emit({"dry_run": True, "counts": counts, "steps": steps}, text or "Nothing is due.")
        return
    with progress_bar("Collecting") as progress:
        run_id = run_payments(entity_id, progress, scheduled=scheduled)
    run, tally = get(Run, run_id), tallies([run_id])[run_id]
    errors = db.session.scalars(select(RunLine).where(RunLine.run_id == run_id, RunLine.result.in_(ERRORS))).all()
    lines = [
        *(f"{result}: {count} ({', '.join(map(str, tally.sums[result]))})" for result, count in tally.counts.items()),
        *(f"Skipped: {count}. {reason}." for reason, count in (run.skipped or {}).items()),
        *(f"Paused, because it kept failing: {name}" for name in run.paused or ()),
        *(f"{e.entry.label if e.entry else f'Refund {e.refund_id}'}: {e.result}. {e.message or ''}" for e in errors),
    ]
    emit(RUNS.dump(run) | {"errors": LineSchema().dump(errors, many=True)}, "\n".join(lines) or "Nothing is due.")


@run_group.command()
@dry_run_option
@click.option("--entity", metavar="SLUG", help="Not needed: recovery covers all business entities.")
@click.option("--everything", is_flag=True, help="Also compare every collected payment with its provider.")
@in_app(needs=Needs.DOMAIN)
def recovery(entity: str | None, dry_run: bool, everything: bool) -> None:
    """Finish what a crash, a lost answer or a lost webhook left open."""
    if entity:
        find_entity(entity)
    if dry_run:
        emit({"dry_run": True, "found": undecided_count()}, f"Calls without a result: {undecided_count()}.")
        return
    result = recover(at_once=True)
    if everything:
        review(everything=True)
    emit(vars(result), f"Calls without a result: {result.found}. Still unknown: {result.unknown}.")


@run_group.command()
@in_app(needs=Needs.DOMAIN)
def mail() -> None:
    """Send the mails that are waiting."""
    invite_at_new_addresses()
    sent = send_waiting()
    emit({"sent": sent}, f"Sent: {sent}.")


@run_group.command("confirm-old")
@entity_option
@dry_run_option
@in_app(needs=Needs.DOMAIN)
def confirm_old(entity: str | None, dry_run: bool) -> None:
    """Let schedules collect the invoices that were more than 90 days overdue when they arrived."""
    found = find_entity(entity)
    old = unconfirmed(found)
    count = len(old.ids) if dry_run or not old.ids else confirm_old_entries(found.id, old.ids[-1])
    sums = ", ".join(map(str, old.sums))
    text = f"{'Would confirm' if dry_run else 'Confirmed'}: {count} ({sums}). Customers: {old.customers}."
    document = {"dry_run": dry_run, "count": count, "customers": old.customers}
    emit(document, text if count else "No old invoices wait for a confirmation.")
