"""Exporting and checking the books."""

import sys
from datetime import datetime
from pathlib import Path

import click
from sqlalchemy import select

from backoffice import resources
from backoffice.cli.base import DAY, Needs, emit, in_app, tallyport, wants_json
from backoffice.exporting import export as write_export
from backoffice.resources.base import RESOURCES
from shared.core.discovery import import_all
from shared.ledger.check import check_books
from shared.ledger.entities import find_entity


@tallyport.command()
@click.argument("kind")
@click.option(
    "--format", "file_format", type=click.Choice(["csv", "xlsx", "json"]), help="Default: by --out, else csv."
)
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="Default: standard output.")
@click.option("--entity", metavar="SLUG", help="Only this business entity's records.")
@click.option("--from", "from", type=DAY, metavar="DATE", help="Of the journal: the first day.")
@click.option("--to", type=DAY, metavar="DATE", help="Of the journal: the last day.")
@click.option("--as-of", type=DAY, metavar="DATE", help="Of open-items: at the end of this day. Default: today.")
@in_app(needs=Needs.DOMAIN)
def export(kind: str, file_format: str | None, out: Path | None, entity: str | None, **days: datetime | None) -> None:
    """Export invoices, entries, payments, settlements, refunds, balances, statement-items, journal or open-items."""
    import_all(resources)
    if kind not in RESOURCES:
        raise click.BadParameter(f"choose from {', '.join(sorted(RESOURCES))}", param_hint="KIND")
    resource = RESOURCES[kind]
    chosen = {name: moment.date() for name, moment in days.items() if moment}
    if unknown := chosen.keys() - resource.days.keys():
        raise click.UsageError(f"--{min(unknown).replace('_', '-')} does not apply to {kind}.")
    resource.refresh()
    query = select(resource.model).where(*resource.only, *(on(chosen.get(name)) for name, on in resource.days.items()))
    if entity:
        query = query.where(resource.of_entity(find_entity(entity).id))
    if out is None:
        write_export(resource, query, "json" if wants_json() else file_format or "csv", sys.stdout.buffer)
        return
    partial = out.with_name(f".{out.name}.partial")
    try:
        with partial.open("wb") as file:
            count = write_export(
                resource, query, file_format or {".xlsx": "xlsx", ".json": "json"}.get(out.suffix, "csv"), file
            )
        partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)
    emit({"file": out, "count": count}, f"Wrote {count} {kind} to {out}.")


@tallyport.command()
@in_app(needs=Needs.DOMAIN)
def check() -> None:
    """Recompute every amount and status from the records beneath it."""
    found = check_books()
    text = "\n".join(map(str, found)) or "The books are in order."
    emit({"ok": not found, "discrepancies": [vars(discrepancy) for discrepancy in found]}, text, failed=bool(found))
