"""The home page's charts, as shapes for its SVG. Each shape leads to the list behind its figure."""

from dataclasses import dataclass
from datetime import date, timedelta

from babel.dates import format_date
from flask import url_for

from shared.core.i18n import _, current_locale
from shared.core.money import format_money
from shared.ledger.overview import AGES, Figures, Overview
from shared.ledger.payments import Channel

HEIGHT = 130


@dataclass(frozen=True)
class Part:
    height: float
    series: int
    text: str
    url: str


@dataclass(frozen=True)
class Bar:
    label: str
    total: str
    parts: list[Part]


def ageing(overview: Overview, currency: str, figures: Figures) -> list[Bar]:
    tallest, bars = max(figures.by_age.values(), default=0) or 1, []
    for series, (age, next_age) in enumerate(zip(AGES, (*AGES[1:], None), strict=True)):
        period = {
            "from": overview.today - timedelta(next_age - 1) if next_age else None,
            "until": age and overview.today - timedelta(age),
        }
        url = url_for("office.entries", status="Open", type="Debit", currency=currency, **period)  # type: ignore[arg-type]
        if age is None:
            label = _("Not overdue")
        else:
            label = (
                _("%(first)s–%(last)s days", first=age, last=next_age - 1)
                if next_age
                else _("More than %(count)s days", count=age - 1)
            )
        amount = format_money(figures.by_age[age], currency)
        bars.append(
            Bar(label, amount, [Part(HEIGHT * figures.by_age[age] / tallest, series, f"{label}: {amount}", url)])
        )
    return bars


def collections(overview: Overview, currency: str, figures: Figures) -> tuple[list[Bar], list[tuple[int, Channel]]]:
    """The bars and the legend of the chart of money collected."""
    legend = [
        (series, channel)
        for series, channel in enumerate(Channel)
        if any(key[1] is channel for key in figures.collected)
    ]
    totals = {monday: sum(figures.collected[monday, channel] for channel in Channel) for monday in overview.mondays}
    tallest, bars = max(totals.values()) or 1, []
    for monday, total in totals.items():
        label, parts = (
            format_date(monday, "d MMM" if current_locale().language == "en" else "d.M.", current_locale()),
            [],
        )
        for series, channel in legend:
            if amount := figures.collected[monday, channel]:
                week = {"from": monday, "until": monday + timedelta(6)}
                url = url_for("office.payments", view="received", channel=channel, currency=currency, **week)  # type: ignore[arg-type]
                parts.append(
                    Part(
                        HEIGHT * amount / tallest,
                        series,
                        f"{label}, {_(channel)}: {format_money(amount, currency)}",
                        url,
                    )
                )
        bars.append(Bar(label, format_money(total, currency) if total else "", parts))
    return bars, legend


def first_recent_day(overview: Overview) -> date:
    """The Monday from which on the home page adds up what was received. With this week, that makes four."""
    return overview.mondays[-4]


def received_since(figures: Figures, monday: date) -> int:
    return sum(amount for (week, _channel), amount in figures.collected.items() if week >= monday)
