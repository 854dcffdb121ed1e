"""Importing invoices."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import click

from backoffice.cli.base import (
    FILE,
    Needs,
    dry_run_option,
    emit,
    entity_option,
    import_group,
    in_app,
    progress_bar,
    table_options,
)
from shared.banking.invoice_import import store_and_match
from shared.billing.changes.differences import Comparison
from shared.billing.changes.wording import in_words
from shared.billing.import_report import ImportReport
from shared.billing.importing import InvoiceImporter
from shared.core.errors import Refusal
from shared.core.money import Money, decimal_text
from shared.ledger.entities import BusinessEntity, find_entity
from shared.tables.reading import Options

_MOST_PRINTED = 20


@import_group.command()
@click.argument("file", type=FILE)
@entity_option
@click.option("--update", is_flag=True, help="Apply what has changed on known invoices, in place of holding them.")
@click.option("--complete", is_flag=True, help="The file lists every open invoice: hold those that it lacks.")
@click.option(
    "--customer",
    "customers",
    multiple=True,
    metavar="NAME=NUMBER",
    help="Say which customer a name or an invoice number means, where several fit. NUMBER may be “new”.",
)
@click.option("--confirm-old", is_flag=True, help="Confirm that invoices over 90 days overdue are still owed.")
@dry_run_option
@table_options
@in_app(needs=Needs.DOMAIN)
def invoices(
    file: Path,
    entity: str | None,
    dry_run: bool,
    options: Options,
    update: bool = False,
    complete: bool = False,
    customers: Sequence[str] = (),
    confirm_old: bool = False,
) -> None:
    """Import invoices from a list (CSV, XLSX), an e-invoice (XML, PDF) or a zip.

    Exit 1 if a known invoice has another customer, amount or paid amount, and that was not applied.
    """
    company = find_entity(entity)
    answers = {name.strip(): number.strip() for name, _sign, number in (pair.rpartition("=") for pair in customers)}
    importer = InvoiceImporter.of_files(
        company, [(file.name, file.read_bytes())], options, update=update, complete=complete, customers=answers
    )
    report = importer.report
    if report.questions:
        hint = "Nothing was imported. Say who is meant, as in --customer '{}={}'."
        first = report.questions[0]
        raise Refusal(
            "\n".join([*map(str, report.questions), hint.format(first.customer.name, first.candidates[0].number)])
        )
    if not dry_run:
        with progress_bar("Importing") as progress:
            store_and_match(importer, progress, confirm_old=confirm_old)
    document, lines = report.as_dict(with_invoices=dry_run) | {"dry_run": dry_run}, list(_lines(report, dry_run))
    if dry_run:
        document["outlook"] = _outlook(company, report, lines)
    emit(document, "\n".join(lines), failed=bool(document["conflicts"]))


def _sums(totals: Mapping[str, int]) -> str:
    return ", ".join(str(Money(total, currency)) for currency, total in totals.items())


def _section(title: str, lines: Sequence[str]) -> Iterator[str]:
    if lines:
        yield f"{title}: {len(lines)}"
        yield from (f"  {line}" for line in lines[:_MOST_PRINTED])
        if len(lines) > _MOST_PRINTED:
            yield f"  … and {len(lines) - _MOST_PRINTED} more; see --json."


def _described(compared: Sequence[Comparison], *, behind: bool = False) -> list[str]:
    return [
        f"{found.known.number}: "
        + "; ".join(in_words(one, found.known.currency) for one in (found.behind if behind else found.differences))
        + (" (a payment is under way)" if found.under_way else "")
        for found in compared
    ]


def _lines(report: ImportReport, dry_run: bool) -> Iterator[str]:
    sums, conflicts, applied, held = _sums(report.totals), report.conflicts, report.applied, report.held
    be = "would be " if dry_run else ""
    yield (
        f"{'Would add' if dry_run else 'Added'}: {len(report.new)}{f' ({sums})' if sums else ''}. "
        f"Known already: {report.known - len(conflicts) - len(applied)}."
    )
    if report.owed:
        yield f"Owed on this file's invoices: {_sums(report.owed)}."
    changed = "Would change" if dry_run else "Changed"
    yield from _section(changed, _described([found for found in applied if not found.paid_elsewhere]))
    yield from _section("Paid elsewhere", _described([found for found in applied if found.paid_elsewhere]))
    yield from conflicts
    hint = "decide under Home → Tasks in the back office" if report.update else "--update applies the changes"
    yield from _section(f"Changed, and {be}held ({hint})", _described(held))
    others = [found for found in report.changed if not report.is_applied(found) and not found.bears_on_collection]
    yield from _section(
        "Other differences, not applied" + ("" if report.update else " without --update"), _described(others)
    )
    customers = [f"{c.number}: {'; '.join(in_words(one, '') for one in c.differences)}" for c in report.customers]
    yield from _section(f"{changed} on customers" if report.update else "Customers that --update changes", customers)
    yield from _section("The file is behind Tallyport, so these stay", _described(report.behind, behind=True))
    missing = [f"{invoice.number}: {Money(invoice.outstanding, invoice.currency)}" for invoice in report.missing]
    yield from _section(f"Missing from the list, and {be}held", missing)
    alike = [f"{number}: like {other.number} of {other.company}" for number, other in report.duplicates.items()]
    yield from _section(f"Likely duplicates, which {be or 'are '}held while unpaid", alike)
    review = [f"{new.number}: {new.arrival_hold.text}" for new in report.to_review if new.arrival_hold]
    yield from _section(f"To review, and {be}held", review)
    if left_out := Counter(row.reason.lower() for row in report.left_out):
        yield f"Left out: {', '.join(f'{count} ({reason})' for reason, count in left_out.items())}."
    if report.new_customers:
        yield f"New customers without a number of their own: {len(report.new_customers)}."
    if report.defaulted_due_dates:
        yield f"Without a due date, so due after the company's payment days: {report.defaulted_due_dates}."
    if count := report.pdf_count:
        yield f"PDFs {be}attached: {count}."
    if report.file.unused_columns:
        yield f"Unused columns (--column assigns one): {', '.join(report.file.unused_columns)}."
    if report.old_entries:
        yield f"More than 90 days overdue on arrival: {report.old_entries}. Schedules wait for --confirm-old."
    yield from (f"Warning: {warning}" for warning in report.warnings)


def _outlook(entity: BusinessEntity, report: ImportReport, lines: list[str]) -> list[dict[str, object]]:
    """Append what will be charged or mailed to the printed lines, and return the same for the JSON document."""
    from shared.billing.collection_forecast import (
        outlook,  # it loads the payment run, which a real import does not need
    )

    prospects = outlook(entity, report)
    lines += ["What follows for the new and changed invoices:"] if prospects else []
    for prospect in prospects:
        days = " to ".join(map(str, prospect.days))
        when = ", when started by hand" if prospect.by_hand else days and f", {days}"
        lines.append(f"  {prospect.words}: {prospect.count} ({_sums(prospect.sums)}){when}")
    return [
        vars(prospect) | {"sums": {code: decimal_text(total, code) for code, total in prospect.sums.items()}}
        for prospect in prospects
    ]
