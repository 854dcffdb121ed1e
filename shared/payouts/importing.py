"""Importing a provider's report from a file. Reports that overlap, or that are also fetched, count once."""

from collections import Counter
from dataclasses import dataclass, field, replace

from shared.core.audit import Action
from shared.core.db import batches, get, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.money import Money, decimal_text
from shared.payouts.fetching import PayoutTally, tie_up
from shared.payouts.overview import feed_of
from shared.payouts.storing import missing_reports, note_missing_reports, store
from shared.payouts.tying import tie_lines
from shared.providers.balances import BalancePage, LineKind
from shared.providers.configuration import Provider, all_providers
from shared.providers.registry import GATEWAYS, gateway_class

IMPORTED = Action("provider.report_imported", N_("The report “%(name)s” was imported. New lines: %(count)s"))
_LINES_AT_ONCE = 5000


@dataclass
class ReportImport:
    """What a file holds, by the provider's name for each account, and what became of it."""

    kind: str
    pages: dict[str, BalancePage]
    tally: PayoutTally = field(default_factory=PayoutTally)
    skipped: list[str] = field(default_factory=list)  # the accounts that no provider is set up for

    def totals(self, account: str, *, with_payouts: bool = True) -> dict[str, list[Money]]:
        sums: dict[str, Counter[str]] = {"gross": Counter(), "fee": Counter(), "net": Counter()}
        for line in self.pages[account].lines:
            if line.kind is LineKind.PAYOUT and not with_payouts:
                continue
            sums["gross"][line.currency] += line.gross
            sums["fee"][line.currency] += line.fee
            sums["net"][line.currency] += line.gross - line.fee
        return {name: [Money(total[key], key) for key in sorted(total)] for name, total in sums.items()}

    def as_dict(self) -> dict[str, object]:
        accounts = [
            {
                "account": account,
                "batches": sorted({*page.reports, *page.partial_reports}),
                "lines": len(page.lines),
                "days": sorted({str(line.at.date()) for line in page.lines}),
                "payouts": [{"id": p.id, "amount": decimal_text(p.amount, p.currency)} for p in page.payouts],
                **{
                    name: {money.currency: decimal_text(*money) for money in total}
                    for name, total in self.totals(account).items()
                },
            }
            for account, page in self.pages.items()
        ]
        return {"accounts": accounts, "warnings": self.problems, **self.tally.as_dict()}

    @property
    def summary(self) -> str:
        known = _("Lines that were known already: %(count)s.", count=self.tally.stored.known_lines)
        return f"{self.tally.summary} {known}"

    @property
    def problems(self) -> list[str]:
        message = _("The rows of the account “%(account)s” were left out: no provider is set up for it.")
        partial = _("Batch %(number)s does not add up to zero, so the file lacks some of its rows.")
        cut = [partial % {"number": number} for page in self.pages.values() for number in page.partial_reports]
        return [*(message % {"account": account} for account in self.skipped), *cut]


def read_payout_report(content: bytes) -> ReportImport:
    """Read a file with the first gateway that understands it. Nothing is stored."""
    refusals = []
    for kind in GATEWAYS:
        if read := getattr(gateway_class(kind), "read_report", None):
            try:
                return ReportImport(kind, read(content))
            except Refusal as refusal:
                refusals.append(refusal)
    raise refusals[0] if refusals else Refusal(_("No provider's plugin reads reports."))


def providers_for(report: ReportImport) -> dict[str, int]:
    """Return the id of the provider of each account that has one, and note the others. Refuses if none has."""
    option = getattr(gateway_class(report.kind), "report_account", "")
    candidates = sorted((p for p in all_providers() if p.kind == report.kind), key=lambda p: p.active)
    ids = {provider.options.get(option): provider.id for provider in candidates}
    report.skipped = [account for account in report.pages if account not in ids]
    if len(report.skipped) == len(report.pages):
        message = _("The report is of the account “%(account)s”, and no provider is set up for that one.")
        raise Refusal(message % {"account": ", ".join(report.skipped)})
    return {account: ids[account] for account in report.pages if account in ids}


def _without(page: BalancePage, read: set[int]) -> BalancePage:
    """Leave out the reports that were read in full before, so that an edited copy cannot add rows to them."""
    lines = [line for line in page.lines if line.report not in read]
    own = {line.source_id for line in page.lines if line.report in read and line.kind is LineKind.PAYOUT}
    payouts = [payout for payout in page.payouts if payout.id not in own]
    return replace(page, lines=lines, payouts=payouts, contents=[c for c in page.contents if c.payout_id not in own])


def import_payout_report(name: str, content: bytes) -> ReportImport:
    """Store a report and tie it up. If this is interrupted, importing the file again completes it."""
    report = read_payout_report(content)
    for account, provider_id in providers_for(report).items():
        feed, before = feed_of(provider_id), report.tally.stored.lines
        page, gaps = _without(report.pages[account], set(feed.reports or ()) if feed else set()), missing_reports(feed)
        report.tally.stored.known_lines += len(report.pages[account].lines) - len(page.lines)
        for lines in batches(page.lines, _LINES_AT_ONCE):
            report.tally.stored.add(store(provider_id, BalancePage(lines=lines)))
        with transaction():
            report.tally.stored.add(store(provider_id, replace(page, lines=())))
            IMPORTED.record(get(Provider, provider_id), name=name, count=report.tally.stored.lines - before)
            note_missing_reports(provider_id, gaps)
    tie_lines()
    tie_up(report.tally)
    return report
