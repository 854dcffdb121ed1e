"""Importing invoices and getting their links."""

from pathlib import Path

import click

from backoffice.cli.base import (
    FILE,
    dry_run_option,
    emit,
    entity_option,
    import_group,
    in_app,
    progress_bar,
    table_options,
    tallyport,
)
from shared.billing.importing import import_invoices
from shared.billing.invoices import find_invoice
from shared.billing.linking import invoice_link
from shared.core.money import Money, decimal_text
from shared.ledger.entities import find_entity
from shared.tables.reading import Options


@import_group.command()
@click.argument("file", type=FILE)
@entity_option
@dry_run_option
@table_options
@in_app()
def invoices(file: Path, entity: str | None, dry_run: bool, options: Options) -> None:
    """Import invoices from a CSV or XLSX file. Exit 1 if a known number differs."""
    with progress_bar("Importing") as progress:
        result = import_invoices(file.read_bytes(), find_entity(entity), options, dry_run=dry_run, progress=progress)
    sums = ", ".join(str(Money(total, currency)) for currency, total in result.totals.items())
    summary = (
        f"{'Would add' if dry_run else 'Added'}: {result.added}{f' ({sums})' if sums else ''}. Known already: "
        f"{result.known}."
    )
    totals = {currency: decimal_text(total, currency) for currency, total in result.totals.items()}
    emit(
        {**vars(result), "totals": totals, "dry_run": dry_run},
        "\n".join([summary, *result.conflicts]),
        failed=bool(result.conflicts),
    )


@tallyport.command()
@click.argument("number")
@entity_option
@in_app()
def link(number: str, entity: str | None) -> None:
    """Print an invoice's payment link."""
    url = invoice_link(find_invoice(find_entity(entity), number).id)
    emit({"number": number, "link": url}, url)
