"""The report on the money that is expected in the next weeks, and the invoices behind it."""

from collections import Counter
from datetime import date, timedelta
from itertools import accumulate
from typing import Any, NamedTuple

from sqlalchemy import func, select

from backoffice import display
from backoffice.navigation import show_under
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
from backoffice.views.reports.receivables import amount_column, customer_columns, customer_url, item_link
from shared.core.db import db
from shared.core.i18n import N_, _
from shared.reports.forecast import DATED, WEEKS, Basis, expected_rows, forecast

_BASES = {
    Basis.AUTOMATIC: N_("By card or direct debit"),
    Basis.PROMISED: N_("Promised"),
    Basis.HABIT: N_("As customers usually pay"),
    Basis.LATE: N_("Later than usual"),
    Basis.HELD: N_("On hold"),
}


class _Week(NamedTuple):
    number: int | None  # None in the row of totals
    label: str
    amounts: Counter[Basis]


def _label(week: int, today: date) -> str:
    monday = display.day(today + timedelta(7 * week - today.weekday()))
    if week >= WEEKS:
        return _("From %(day)s on", day=monday)
    return _("Week of %(day)s", day=monday) if week else _("This week")


@report(
    "forecast",
    N_("Expected money"),
    N_(
        "When today's unpaid invoices should be paid: on the due date where you collect them, on a promised day, or "
        "else as late as that customer has usually been. Credits and fees are not taken off."
    ),
    dates=None,
    order=50,
)
def _forecast(asked: ReportParameters) -> Content:
    found, today = forecast(asked.scope), asked.scope.entity.today
    weeks = [_Week(number, _label(number, today), amounts) for number, amounts in enumerate(found.weeks)]
    total = _Week(None, _("Total"), sum(found.weeks, Counter()))

    def url(week: _Week, basis: Basis | None = None) -> str | None:
        is_grand_total = week is total and basis is None
        return None if is_grand_total else asked.url("expected", week=week.number, basis=basis)

    def column(basis: Basis) -> Column:
        return amount_column(asked, _BASES[basis], lambda week: week.amounts[basis], lambda week: url(week, basis))

    def bar(week: _Week) -> Bar:
        ends = list(accumulate((week.amounts[basis] for basis in DATED), initial=0))
        segments = [Segment(ends[place], ends[place + 1], basis) for place, basis in enumerate(DATED)]
        return Bar(week.label, asked.scope.money(ends[-1]), url(week), segments)

    def undated(basis: Basis) -> tuple[str, Any]:
        amount = display.value(asked.scope.money(found.undated[basis]))
        return _("No day: %(why)s", why=_(_BASES[basis])), display.link(amount, asked.url("expected", basis=basis))

    soon = asked.scope.money(sum(week.amounts.total() for week in weeks[:WEEKS]))
    legend = [(basis.value, _(_BASES[basis])) for basis in DATED]
    return Content(
        [
            Column(N_("Week"), lambda week: week.label),
            *map(column, DATED),
            amount_column(asked, N_("Total"), lambda week: week.amounts.total(), url),
        ],
        [week for week in weeks if week.amounts.total()],
        total,
        [(_("Expected within %(count)s weeks", count=WEEKS), soon), undated(Basis.LATE), undated(Basis.HELD)],
        Chart(_("Expected by week"), list(map(bar, weeks)), legend=legend),
    )


@report(
    "expected", N_("Expected payments"), N_("The unpaid invoices behind the expected money."), dates=None, order=None
)
def _expected(asked: ReportParameters) -> Content:
    week, basis, today = chosen_number("week"), chosen_term("basis", Basis), asked.scope.entity.today
    week = None if week is None else min(week, WEEKS)
    query = expected_rows(asked.scope, week, basis)
    count, total = db.session.execute(select(func.count(), func.sum(query.order_by(None).subquery().c.amount))).one()
    return Content(
        [
            Column(N_("Invoice"), item_link, plain=lambda row: row.label),
            *customer_columns(customer_url),
            Column(N_("Due date"), lambda row: row.due_date),
            Column(N_("Expected on"), lambda row: None if row.days is None else today + timedelta(row.days)),
            Column(N_("Reason"), lambda row: _(_BASES[Basis(row.basis)])),
            Column(N_("Outstanding"), lambda row: asked.scope.money(row.amount), figure=True),
        ],
        db.session.execute(query.offset(asked.offset).limit(asked.limit).execution_options(yield_per=2000)),
        figures=[(_("Open items"), display.number(count)), (_("Outstanding"), asked.scope.money(total))],
        count=count,
        narrowed=[*([] if week is None else [_label(week, today)]), *([_(_BASES[basis])] if basis else [])],
    )


show_under("office.reports_forecast", "office.reports_expected")
