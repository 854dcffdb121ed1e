"""The reports on what is open on a day: ageing by customer, and the items behind it."""

from collections.abc import Callable
from typing import Any

from markupsafe import Markup

from backoffice import display
from backoffice.panels import Column
from backoffice.views.reports.page import (
    Bar,
    Chart,
    Content,
    ReportParameters,
    Segment,
    chosen_number,
    chosen_term,
    report,
)
from shared.core.db import db
from shared.core.i18n import N_, _
from shared.ledger.accounts import Account
from shared.reports.ageing import AgeingRow, Band, ageing, open_item_rows, open_total

_BANDS = {
    Band.NOT_DUE: N_("Not overdue"),
    Band.UP_TO_30: N_("1–30 days"),
    Band.UP_TO_60: N_("31–60 days"),
    Band.UP_TO_90: N_("61–90 days"),
    Band.OLDER: N_("Over 90 days"),
    Band.OWED_BY_US: N_("We owe"),
}


def amount_column(
    asked: ReportParameters, label: str, amount: Callable[[Any], int], url: Callable[[Any], str | None], **options: Any
) -> Column:
    """A column of amounts that lead to their records. On the screen, a 0 is left out."""

    def cell(row: Any) -> Any:
        if not amount(row):
            return None
        shown, target = display.value(asked.scope.money(amount(row))), url(row)
        return display.link(shown, target) if target else shown

    return Column(label, cell, figure=True, plain=lambda row: asked.scope.money(amount(row)), **options)


def customer_columns(url: Callable[[Any], str | None]) -> list[Column]:
    def cell(row: Any) -> Markup:
        if row.account_id is None:
            return Markup("{}").format(_("Total"))
        return display.two_lines(display.link(row.name, url(row) or ""), row.number)

    return [
        Column(N_("Customer"), cell, plain=lambda row: row.name),
        Column(N_("Customer number"), lambda row: row.number, download_only=True),
    ]


def customer_url(row: Any) -> str | None:
    return display.url_of("accounts", row.account_id)


def item_link(row: Any) -> Markup:
    table, key = ("invoices", row.invoice_id) if row.invoice_id else ("entries", row.entry_id)
    return display.link(row.label, display.url_of(table, key) or "")


@report(
    "ageing",
    N_("Ageing"),
    N_("What each customer owed at the end of the day, by days overdue. “We owe” is credits and money on account."),
    dates="day",
    order=0,
)
def _ageing(asked: ReportParameters) -> Content:
    found = ageing(asked.scope, asked.last, by=chosen_term("sort", Band), offset=asked.offset, limit=asked.limit)
    total, money = found.total, asked.scope.money

    def items(row: AgeingRow, band: Band | None = None) -> str:
        return asked.url("open_items", as_of=asked.last, account=row.account_id, band=band)

    def band_column(band: Band) -> Column:
        return amount_column(asked, _BANDS[band], lambda row: row.bands[band], lambda row: items(row, band), sort=band)

    bars = [
        Bar(_(label), money(total.bands[band]), items(total, band), [Segment(0, total.bands[band], band)])
        for band, label in _BANDS.items()
        if band is not Band.OWED_BY_US
    ]
    return Content(
        [
            *customer_columns(customer_url),
            *map(band_column, Band),
            amount_column(asked, N_("Net balance"), lambda row: row.balance, items, sort=""),
        ],
        found.rows,
        total,
        [
            (_("Outstanding"), money(total.balance - total.bands[Band.OWED_BY_US])),
            (_("Overdue"), money(total.overdue)),
            (_("We owe"), money(-total.bands[Band.OWED_BY_US])),
            (_("Net balance"), money(total.balance)),
        ],
        Chart(_("Outstanding by days overdue"), bars),
        found.customers,
    )


@report(
    "open_items",
    N_("Open items"),
    N_("Every invoice, credit and payment on account that was open at the end of the day. What we owe is negative."),
    dates="day",
    order=10,
)
def _open_items(asked: ReportParameters) -> Content:
    account_id, band = chosen_number("account"), chosen_term("band", Band)
    count, total = open_total(asked.scope, asked.last, account_id, band)
    query = open_item_rows(asked.scope, asked.last, account_id, band, offset=asked.offset, limit=asked.limit)

    def item(row: Any) -> Markup:
        on_account = display.url_of("payments", row.payment_id) if row.payment_id else None
        return display.link(_("Money on account"), on_account) if on_account else item_link(row)

    def days_overdue(row: Any) -> int | None:
        return (asked.last - row.due_date).days if row.due_date and row.due_date < asked.last else None

    return Content(
        [
            Column(N_("Invoice"), item, plain=lambda row: row.label or _("Money on account")),
            *customer_columns(customer_url),
            Column(N_("Date"), lambda row: row.date, wide_only=True),
            Column(N_("Due date"), lambda row: row.due_date),
            Column(N_("Days overdue"), days_overdue, figure=True),
            Column(N_("Outstanding"), lambda row: asked.scope.money(row.amount), figure=True),
        ],
        db.session.execute(query.execution_options(yield_per=2000)),
        figures=[(_("Open items"), display.number(count)), (_("Net balance"), asked.scope.money(total))],
        count=count,
        narrowed=[
            *([display.name_of(Account, account_id)] if account_id else []),
            *([_(_BANDS[band])] if band else []),
        ],
    )
