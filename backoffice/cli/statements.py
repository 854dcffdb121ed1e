"""Importing bank statements, and matching their items."""

from dataclasses import replace
from pathlib import Path

import click

from backoffice.cli.base import (
    FILE,
    Needs,
    dry_run_option,
    emit,
    import_group,
    in_app,
    progress_bar,
    run_group,
    table_options,
    wants_json,
)
from shared.banking.matching.running import run_matching
from shared.banking.statements.importing import import_bank_file
from shared.banking.statements.reading import refuse_larger
from shared.banking.statements.tables.questions import Question, without_flags
from shared.core.errors import Refusal
from shared.ledger.entities import find_entity
from shared.tables.reading import Options


@import_group.command()
@click.argument("file", type=FILE)
@click.option("--account", metavar="IBAN", help="The bank account, if the file does not give its IBAN.")
@click.option("--entity", metavar="SLUG", help="Not needed: the bank account decides.")
@click.option("--answer", "answers", multiple=True, metavar="KEY=VALUE", help="Answer a question about a table.")
@dry_run_option
@table_options
@in_app(needs=Needs.DOMAIN)
def statement(
    file: Path, account: str | None, entity: str | None, dry_run: bool, options: Options, answers: tuple[str, ...] = ()
) -> None:
    """Import camt, MT940, CODA, CFONB 120, Norma 43, OFX, CSV, XLSX, a zip or a pain.002, then match and settle."""
    if entity:
        find_entity(entity)
    refuse_larger(file.stat().st_size)
    options = replace(options, answers={key: value for key, _sign, value in (pair.rpartition("=") for pair in answers)})
    try:
        with progress_bar("Matching") as progress:
            result = import_bank_file(
                file.read_bytes(), file.name, dry_run=dry_run, account=account, options=options, progress=progress
            )
    except Question as question:
        raise Refusal(f"{without_flags(question)} Nothing was imported. Answer once, with:\n{question.flags}") from None
    warnings = [f"Warning: {warning}" for warning in getattr(result, "warnings", ())]
    emit(result.as_dict() if wants_json() else None, "\n".join([result.summary, *warnings]))


@run_group.command()
@click.option("--entity", metavar="SLUG", help="Only this business entity's items.")
@dry_run_option
@in_app(needs=Needs.DOMAIN)
def matching(entity: str | None, dry_run: bool) -> None:
    """Match the bank items that are still open, and finish an import that was cut short."""
    with progress_bar("Matching") as progress:
        tally = run_matching(entity_id=find_entity(entity).id if entity else None, dry_run=dry_run, progress=progress)
    emit({**tally.as_dict(), "dry_run": dry_run}, f"Dry run. {tally.summary}" if dry_run else tally.summary)
