"""Handing the journal over to the accountant."""

from datetime import date, datetime, timedelta
from pathlib import Path

import click

from backoffice.cli.base import DAY, Needs, dry_run_option, emit, entity_option, in_app, run_group
from backoffice.resources.accounting import HAND_OVERS
from shared.accounting.handing_over import (
    content_of,
    current_files,
    hand_over_until,
    make_hand_over,
    next_period,
    preview_hand_over,
)
from shared.accounting.journal import update_journal
from shared.accounting.missing_rates import give_remaining_tax_rates
from shared.ledger.entities import BusinessEntity, find_entity
from shared.reports.month_end import open_points


@run_group.command()
@click.option("--until", type=DAY, metavar="DATE", help="The last day. Default: the end of last month.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="The folder for the files.")
@click.option("--tax-rate", metavar="PERCENT", help="The rate of this period's invoices that state none.")
@entity_option
@dry_run_option
@in_app(needs=Needs.DOMAIN)
def accounting(
    until: datetime | None, out: Path | None, tax_rate: str | None, entity: str | None, dry_run: bool
) -> None:
    """Close a period and write its files for the accountant. Run again, it writes the same files."""
    found = find_entity(entity)
    day = until.date() if until else found.today.replace(day=1) - timedelta(1)
    if dry_run:
        update_journal()
        preview = preview_hand_over(found.id, day)
        questions, points = preview.questions.sentences, _open_points(found, day)
        document = {"dry_run": True, "first_day": preview.first_day, "last_day": day, "postings": preview.postings}
        text = f"Would hand over {preview.first_day} to {day}. Postings: {preview.postings}."
        document |= {"left_out": preview.left_out, "questions": questions, "open_points": points}
        warnings = [preview.warning] if preview.warning else []
        lines = [text, *questions, *warnings, *(f"Still open: {point}" for point in points)]
        emit(document | {"warnings": warnings}, "\n".join(lines))
        return
    if out:
        out.mkdir(parents=True, exist_ok=True)  # before the period is closed, in case this fails
    if (hand_over := hand_over_until(found.id, day)) is None:
        if tax_rate:
            update_journal()
            give_remaining_tax_rates(next_period(found.id, day), tax_rate)
        hand_over = make_hand_over(found.id, day)
    lines = [f"Hand-over {hand_over.number}: {hand_over.first_day} to {day}. Postings: {hand_over.postings}."]
    for file in current_files(hand_over) if out else ():
        path = Path(out or "", file.file.name)
        partial = path.with_name(f".{path.name}.partial")
        partial.write_bytes(content_of(file))
        lines.append(str(partial.replace(path)))
    points = _open_points(found, day)
    lines += [f"Still open: {point}" for point in points]
    emit(HAND_OVERS.dump(hand_over) | {"open_points": points}, "\n".join(lines))


def _open_points(entity: BusinessEntity, day: date) -> list[str]:
    return [point.sentence for point in open_points(entity, day)]


@run_group.command("journal")
@click.option("--everything", is_flag=True, help="Compare every record with the journal, not only those that changed.")
@in_app(needs=Needs.DOMAIN)
def journal(everything: bool) -> None:
    """Bring the journal up to date."""
    update_journal(reread=everything)
    emit({"ok": True}, "The journal is up to date.")
