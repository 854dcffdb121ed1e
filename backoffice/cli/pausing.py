"""Pausing and resuming the installation."""

from datetime import UTC, datetime

import click

from backoffice.cli.base import Needs, dry_run_option, emit, in_app, tallyport
from backoffice.resources.pauses import PauseSchema, dump_catch_up
from shared.core import clock
from shared.core.money import Money
from shared.core.pause import PauseReason, current_pauses, pause, pause_as_restored
from shared.setup import resuming


@tallyport.command("pause")
@click.option("--reason", metavar="TEXT", help="Why; the banner in the back office shows it.")
@click.option(
    "--restored-from",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="DATE",
    help="A snapshot of this day was put back, so resuming must look for all that happened since.",
)
@in_app(needs=Needs.DOMAIN)
def pause_command(reason: str | None, restored_from: datetime | None) -> None:
    """Stop all charges, refunds, orders, customer mail and webhooks. Buyers can still pay."""
    if restored_from and restored_from.date() > clock.now().date():
        raise click.BadParameter("the day of the snapshot cannot be in the future", param_hint="--restored-from")
    if restored_from:
        pause_as_restored(restored_from.replace(tzinfo=UTC), reason)
    else:
        pause(PauseReason.BY_HAND, reason)
    pauses = current_pauses()
    text = " ".join(["Tallyport is paused.", *(found.explanation for found in pauses)])
    emit({"paused": True, "reasons": PauseSchema().dump(pauses, many=True)}, text)


@tallyport.command()
@dry_run_option
@click.option("--yes", is_flag=True, help="Resume. Confirms the points that `resume` has shown; holds what it has not.")
@click.option("--hold", is_flag=True, help="With --yes: confirm nothing, and hold what may be collected already.")
@in_app(needs=Needs.DOMAIN)
def resume(dry_run: bool, yes: bool, hold: bool) -> None:
    """Book what the providers and the bank show and the books lack. With --yes, end the pause."""
    if hold and not yes:
        raise click.UsageError("--hold needs --yes.")
    held, confirmed = {}, False
    if yes and not dry_run:
        resumed = resuming.resume(hold=hold, only_shown=True)
        report, confirmed = resumed.catch_up, resumed.confirmed
        held = {"entries": resumed.held_entries, "refunds": resumed.held_refunds, "orders": resumed.held_orders}
        last_lines = _resumed_lines(resumed, held, hold)
    else:
        report, last_lines = resuming.catch_up(dry_run=dry_run), []
        if report.questions:
            last_lines = ["Check these points. With --yes you then confirm:", *_questions(report)]
            last_lines.append("If you are not sure, add --hold: what may have been collected or paid is then held.")
        if not dry_run:
            resuming.note_questions_shown(report)
    paused = bool(current_pauses())
    next_step = "`tallyport resume`, and then add --yes" if dry_run else "`tallyport resume --yes`"
    last_lines.append(f"Still paused. To go on, run {next_step}." if paused else "Tallyport is running.")
    outcome = {"paused": paused, "dry_run": dry_run, "held": held, "confirmed": confirmed}
    text = "\n".join([*_lines(report, dry_run), *last_lines])
    emit(dump_catch_up(report) | outcome, text, failed=paused and not dry_run)


def _questions(report: resuming.CatchUp) -> list[str]:
    return [f"- {question}" for question in report.questions]


def _resumed_lines(resumed: resuming.Resumed, held: dict[str, int], hold: bool) -> list[str]:
    """Say what was taken on the operator's word, what was held instead, and what to do next."""
    report, lines = resumed.catch_up, []
    if report.questions and resumed.confirmed:
        lines = ["With --yes you have confirmed:", *_questions(report)]
        lines.append("If one of these is not true, put it right before the next collection, or run:")
        lines.append(f"  tallyport pause --restored-from {report.since:%Y-%m-%d} && tallyport resume --yes --hold")
    elif report.questions:
        why = "" if hold else ", because `tallyport resume` had not shown you all of them"
        lines = [f"These points are not confirmed{why}. Check them:", *_questions(report)]
        lines.append("Invoices that you import from now on are not held. Hold those that may have been collected.")
    if any(held.values()):
        counts = ", ".join(f"{kind}: {count}" for kind, count in held.items())
        lines.append(f"Held, because they may have been collected or paid already: {counts}.")
        lines.append(
            "Once you know that an entry was not collected, release it in the back office: Entries, view Held."
        )
    return lines


def _lines(report: resuming.CatchUp, dry_run: bool) -> list[str]:
    lines = [f"Paused: {found.explanation}" for found in report.pauses]
    lines.append(f"Missing from the books: {len(report.findings)}." + (" A dry run books nothing." if dry_run else ""))
    for finding in report.findings:
        movement, invoice = finding.movement, f" for {finding.invoice}" if finding.invoice else ""
        amount = Money(movement.amount, movement.currency)
        verdict = finding.verdict.text
        verdict = verdict.replace("Booked", "Would be booked") if dry_run else verdict
        lines.append(f"{finding.provider}: {finding.kind} {movement.id} of {amount}{invoice}. {verdict}.")
    if report.without_invoice:
        lines.append(f"Payments that wait for their invoice to be imported again: {report.without_invoice}.")
    for order in report.unknown_orders:
        lines.append(f"{order.access} has order {order.bank_order_id} of {order.uploaded_at}, which the books lack.")
    if report.unknown_orders:
        lines.append("Resuming holds all that such an order may contain, until a statement settles it.")
    return [*lines, *report.problems]
