"""Fetching providers' payouts and fees, and importing their reports."""

from pathlib import Path

import click

from backoffice.cli.base import FILE, Needs, dry_run_option, emit, import_group, in_app, run_group
from shared.banking.statements.reading import refuse_larger
from shared.core.money import Money
from shared.payouts.fetching import run_payouts
from shared.payouts.importing import ReportImport, import_payout_report, read_payout_report
from shared.providers.configuration import find_provider


@run_group.command("payouts")
@click.option("--provider", metavar="NAME", help="Only this provider.")
@in_app(needs=Needs.DOMAIN)
def fetch_payouts(provider: str | None) -> None:
    """Fetch the providers' balance lines and payouts, and tie them to payments and bank items."""
    tally = run_payouts(find_provider(provider).id if provider else None)
    emit(tally.as_dict(), "\n".join([tally.summary, *tally.problems]), failed=bool(tally.failures))


@import_group.command("payouts")
@click.argument("file", type=FILE)
@dry_run_option
@in_app(needs=Needs.DOMAIN)
def import_payouts(file: Path, dry_run: bool) -> None:
    """Import Adyen's Settlement details report, as CSV or XLSX. Rows that are known already are passed over."""
    refuse_larger(file.stat().st_size)
    content = file.read_bytes()
    report = read_payout_report(content) if dry_run else import_payout_report(file.name, content)
    result = ["Dry run. Nothing was imported." if dry_run else report.summary, *report.problems]
    emit({**report.as_dict(), "dry_run": dry_run}, "\n".join([*_contents(report), *result]))


def _contents(report: ReportImport) -> list[str]:
    lines = []
    for account, page in report.pages.items():
        sums = report.totals(account, with_payouts=False)
        sums["paid out"] = [Money(payout.amount, payout.currency) for payout in page.payouts]
        totals = (f"{name} {', '.join(map(str, amounts))}" for name, amounts in sums.items() if amounts)
        lines.append(f"{account}: {'; '.join(totals)}. Lines: {len(page.lines)}.")
    return lines
