"""Drafting and sending reminders."""

from collections.abc import Iterator
from dataclasses import asdict

import click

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
from shared.core.errors import Refusal
from shared.core.money import Money, decimal_text
from shared.dunning.charge_job import rates_warning
from shared.dunning.plans import Way
from shared.dunning.running import Outcome, foresee, run_reminders
from shared.dunning.stale_statements import stale_statements
from shared.ledger.entities import BusinessEntity, find_entity
from shared.messaging.sending import send_waiting
from shared.messaging.server_settings import has_mail_server

_APPROVED = {Way.MAIL: "Put in the outbox", Way.LETTER: "Letters to print", Way.TASK: "Customers to call"}


@run_group.command()
@entity_option
@click.option("--send", is_flag=True, help="Approve all drafts, also those whose step asks for a review.")
@dry_run_option
@scheduled_option
@in_app(needs=Needs.DOMAIN)
def reminders(entity: str | None, send: bool, dry_run: bool, scheduled: bool = False) -> None:
    """Draft the reminders that are due, and send those whose step is set to send by itself."""
    found = find_entity(entity)
    if dry_run:
        _foresee(found, send, scheduled)
        return
    with progress_bar("Drafting") as progress:
        outcome = run_reminders(found.id, progress, scheduled=scheduled, send=send)
    approval, sent, problem = outcome.approval, 0, None
    if approval.ways[Way.MAIL]:
        try:
            sent = send_waiting()
        except Refusal as refusal:
            problem = f"{refusal} The reminders wait in the outbox."
    lines = [
        f"New drafts: {outcome.new}. Canceled: {outcome.canceled}. Waiting for review: {outcome.to_review}.",
        *(f"{_APPROVED[way]}: {count}." for way, count in approval.ways.items()),
        *(f"Not sent: {count}. {reason}." for reason, count in approval.held_back.items()),
        *([f"Mails sent: {sent}."] if sent else []),
        *(["No mail server is set up, so they wait."] if approval.ways[Way.MAIL] and not has_mail_server() else []),
        *filter(None, [problem]),
        *_remarks(found, outcome),
    ]
    document = {
        "drafted": outcome.new,
        "canceled": outcome.canceled,
        "to_review": outcome.to_review,
        "approved": dict(approval.ways),
        "held_back": dict(approval.held_back),
        "mails_sent": sent,
        "not_reminded": dict(outcome.not_reminded),
        "problem": problem,
    }
    emit(document, "\n".join(lines), failed=problem is not None)


def _foresee(entity: BusinessEntity, send: bool, scheduled: bool) -> None:
    foreseen, outcome = foresee(entity.id, scheduled=scheduled)
    lines = [
        f"{each.customer_number}: level {each.level}, {each.way}, {Money(each.amount, each.currency)} for "
        f"{', '.join(each.invoices)}. {'Would be approved' if send or each.by_itself else 'Would wait for review'}."
        for each in foreseen
    ]
    listed = [asdict(each) | {"amount": decimal_text(each.amount, each.currency)} for each in foreseen]
    document = {"dry_run": True, "reminders": listed, "not_reminded": dict(outcome.not_reminded)}
    emit(document, "\n".join([*(lines or ["No reminder is due."]), *_remarks(entity, outcome)]))


def _remarks(entity: BusinessEntity, outcome: Outcome) -> Iterator[str]:
    for reason, count in outcome.not_reminded.items():
        yield f"Overdue and not reminded: {count}. {reason}."
    stale = (stale_statements(entity, currency) for currency in sorted(outcome.currencies))
    yield from dict.fromkeys(found.words for found in stale if found)
    if warning := rates_warning(entity):
        yield warning
