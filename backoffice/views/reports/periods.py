"""The reports on a period: the movement of the receivables, receipts by channel, and days sales outstanding."""

from datetime import timedelta
from typing import NamedTuple

from babel.dates import format_date
from babel.numbers import format_percent

from backoffice import display
from backoffice.panels import Column
from backoffice.views.reports.page import Bar, Chart, Content, ReportParameters, Segment, report
from backoffice.views.reports.receivables import amount_column
from shared.accounting.postings import PostingKind
from shared.core.i18n import N_, _, current_locale
from shared.ledger.payments import Channel
from shared.reports.dso import SALES, DsoPoint, days_sales_outstanding
from shared.reports.movement import movement
from shared.reports.receipts import KINDS, Receipts, receipts, total_of

_PLURALS = {
    PostingKind.INVOICE: N_("Invoices"),
    PostingKind.CREDIT_NOTE: N_("Credit notes"),
    PostingKind.DISCOUNT: N_("Discounts"),
    PostingKind.WRITE_OFF: N_("Write-offs"),
    PostingKind.FEE: N_("Reminder fees"),
    PostingKind.REFUND: N_("Refunds"),
    PostingKind.CHARGEBACK: N_("Chargebacks"),
}


class _Step(NamedTuple):
    label: str
    amount: int
    url: str
    segment: Segment


def movement_steps(asked: ReportParameters) -> list[_Step]:
    """The opening balance, each kind of change, and the closing balance."""
    found, eve = movement(asked.scope, asked.first, asked.last), asked.first - timedelta(1)
    label = _("Balance on %(day)s", day=display.day(eve))
    steps = [_Step(label, found.opening, asked.url("ageing", as_of=eve), Segment(0, found.opening, "balance"))]
    for kind, amount in found.changes.items():
        start = steps[-1].segment.end
        segment = Segment(start, start + amount, "up" if amount > 0 else "down")
        steps.append(_Step(_(_PLURALS.get(kind, kind)), amount, asked.journal_url([kind]), segment))
    label = _("Balance on %(day)s", day=display.day(asked.last))
    closing = _Step(label, found.closing, asked.url("ageing", as_of=asked.last), Segment(0, found.closing, "balance"))
    return [*steps, closing]


def movement_chart(asked: ReportParameters, steps: list[_Step], title: str) -> Chart:
    return Chart(title, [Bar(step.label, asked.scope.money(step.amount), step.url, [step.segment]) for step in steps])


@report(
    "movement",
    N_("Movement"),
    N_("How the customers' net balance got from the start of the period to its end."),
    dates="period",
    order=20,
)
def _movement(asked: ReportParameters) -> Content:
    steps, money = movement_steps(asked), asked.scope.money
    opening, closing = steps[0].amount, steps[-1].amount
    columns = [
        Column(N_("What"), lambda step: step.label, download_only=True),
        Column(N_("Amount"), lambda step: money(step.amount), figure=True, download_only=True),
    ]
    figures = [(_("Opening balance"), opening), (_("Difference"), closing - opening), (_("Closing balance"), closing)]
    chart = movement_chart(asked, steps, _("From opening to closing balance"))
    return Content(columns, steps, figures=[(label, money(amount)) for label, amount in figures], chart=chart)


@report(
    "receipts",
    N_("Receipts"),
    N_("What came in through each channel, what went back, and what providers and banks charged for it."),
    dates="period",
    order=30,
)
def _receipts(asked: ReportParameters) -> Content:
    rows, money = receipts(asked.scope, asked.first, asked.last), asked.scope.money
    total = total_of(rows)

    def name(row: Receipts) -> str:
        if row is total:
            return _("Total")
        if row.channel is Channel.STATEMENT:
            return _("Bank transfer")
        channel = _(row.channel) if row.channel else _("Other fees") if row.provider else _("Bank charges")
        return f"{channel} · {row.provider.name}" if row.provider else channel

    def url(row: Receipts, figure: str) -> str:
        no_channel = None if row.channel or row is total else 1
        provider_id = row.provider.id if row.provider else None
        return asked.journal_url(KINDS[figure], channel=row.channel, provider=provider_id, no_channel=no_channel)

    def column(label: str, figure: str) -> Column:
        return amount_column(asked, label, lambda row: getattr(row, figure), lambda row: url(row, figure))

    def cost(row: Receipts) -> str | None:
        if not row.fees or row.cost_percent is None:
            return None
        return format_percent(row.cost_percent / 100, locale=current_locale(), decimal_quantization=False)

    paying = [row for row in rows if row.received > 0]
    bars = [
        Bar(name(row), money(row.received), url(row, "received"), [Segment(0, row.received, "down")]) for row in paying
    ]
    return Content(
        [
            Column(N_("Channel"), name),
            column(N_("Amount received"), "received"),
            column(N_("Refunds"), "refunds"),
            column(N_("Chargebacks"), "chargebacks"),
            column(N_("Fees"), "fees"),
            amount_column(asked, N_("Net amount"), lambda row: row.net, lambda row: None, key=True),
            Column(N_("Fees in percent"), cost, figure=True, plain=lambda row: row.cost_percent),
        ],
        rows,
        total,
        [
            (_("Amount received"), money(total.received)),
            (_("Refunds and chargebacks"), money(-total.refunds - total.chargebacks)),
            (_("Fees"), money(-total.fees)),
            (_("Net amount"), money(total.net)),
        ],
        Chart(_("Received by channel"), bars) if len(bars) > 1 else None,
    )


@report(
    "dso",
    N_("Days sales outstanding"),
    N_(
        "How many days of invoicing the unpaid invoices stand for: what customers owe, divided by what was invoiced "
        "in the last 90 days, times 90. The fewer days, the sooner you are paid."
    ),
    dates="day",
    order=40,
)
def _dso(asked: ReportParameters) -> Content:
    points = days_sales_outstanding(asked.scope, asked.last)

    def ageing_url(point: DsoPoint) -> str:
        return asked.url("ageing", as_of=point.day)

    def sales_url(point: DsoPoint) -> str:
        return asked.journal_url(SALES, **{"from": point.sales_from, "until": point.day})

    bars = [
        Bar(format_date(p.day, "LLL", current_locale()), p.days, ageing_url(p), [Segment(0, p.days or 0, "balance")])
        for p in points
    ]
    latest = [(display.day(p.day), _("%(count)s days", count=p.days)) for p in points[:-3:-1] if p.days is not None]
    return Content(
        [
            Column(N_("Date"), lambda point: point.day),
            amount_column(asked, N_("Outstanding"), lambda point: point.outstanding, ageing_url),
            Column(N_("Invoiced since"), lambda point: point.sales_from, figure=True),
            amount_column(asked, N_("Invoiced"), lambda point: point.sales, sales_url),
            Column(N_("Days"), lambda point: point.days, figure=True),
        ],
        points[::-1],
        figures=latest,
        chart=Chart(_("Days at the end of each month"), bars, upright=True) if len(bars) > 1 else None,
    )
