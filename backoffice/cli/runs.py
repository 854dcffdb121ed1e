"""The payment run and recovery."""

from collections import Counter

import click
from sqlalchemy import select

from backoffice.cli.base import dry_run_option, emit, entity_option, in_app, progress_bar, run_group
from backoffice.resources.runs import RUNS, LineSchema, PlannedSchema
from shared.collection.run.preview import preview
from shared.collection.run.records import ERRORS, Line, Run, tallies
from shared.collection.run.recovery import recover, review, undecided_count
from shared.collection.run.running import run_payments
from shared.core.db import db, get
from shared.ledger.entities import find_entity
from shared.messaging.sending import send_waiting

_SHOWN = ("step", "number", "amount", "currency", "instrument", "reason")


@run_group.command()
@entity_option
@dry_run_option
@in_app()
def payments(entity: str | None, dry_run: bool) -> None:
    """Submit approved refunds, charge saved instruments for what is due, and invite the rest."""
    entity_id = find_entity(entity).id
    if dry_run:
        steps = [PlannedSchema().dump(planned) for planned in preview(entity_id)]
        text = "\n".join(" ".join(filter(None, map(step.get, _SHOWN))) for step in steps)
        counts = Counter(step["step"] for step in steps)
        emit({"dry_run": True, "counts": counts, "steps": steps}, text or "Nothing is due.")
        return
    with progress_bar("Collecting") as progress:
        run_id = run_payments(entity_id, progress)
    run, tally = get(Run, run_id), tallies([run_id])[run_id]
    errors = db.session.scalars(select(Line).where(Line.run_id == run_id, Line.result.in_(ERRORS))).all()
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
@in_app()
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
@in_app()
def mail() -> None:
    """Send the mails that are waiting."""
    sent = send_waiting()
    emit({"sent": sent}, f"Sent: {sent}.")
