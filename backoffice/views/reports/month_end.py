"""The month-end page: what is still to be put in order, the month's figures, and the way to the hand-over."""

from datetime import date, timedelta
from typing import Any

from babel.dates import format_date
from flask import render_template, url_for
from sqlalchemy import select

from backoffice import display
from backoffice.blueprint import may_open, office, requires
from backoffice.navigation import Section, add_to_menu
from backoffice.views.journal import catch_up
from backoffice.views.reports.page import ReportParameters, chosen_day, chosen_entity
from backoffice.views.reports.periods import movement_chart, movement_steps
from shared.access.users import Role
from shared.accounting.records import HandOver
from shared.core.db import db
from shared.core.i18n import N_, _, current_locale
from shared.ledger.entities import BusinessEntity, all_entities
from shared.reports.month_end import OpenPoint, Topic, month_to_close, open_points
from shared.reports.scope import Scope, currencies_of, month_end, previous_month_end

add_to_menu(Section.REPORTS, N_("Month end"), "office.month_end", 60)


@office.get("/reports/month-end", endpoint="month_end")
@requires(Role.VIEWER)
def show_month_end() -> str:
    is_current, entity = catch_up(), chosen_entity()
    last = month_end(chosen_day("until", month_to_close(entity)))
    points = open_points(entity, min(last, entity.today))
    covering = select(HandOver).where(HandOver.entity_id == entity.id, HandOver.last_day >= last)
    kept: dict[str, Any] = {"entity": entity.slug} if len(all_entities()) > 1 else {}
    return render_template(
        "office/month_end.html",
        month=format_date(last, "LLLL y", current_locale()),
        last=last,
        entity=entity,
        entities=all_entities(),
        is_over=last < entity.today,
        is_current=is_current,
        earlier=url_for("office.month_end", until=previous_month_end(last), **kept),
        later=url_for("office.month_end", until=month_end(last + timedelta(1)), **kept),
        topics={topic: [(p, url_of_point(p)) for p in points if p.topic is topic] for topic in Topic},
        is_ready=not points,
        hand_over=db.session.scalar(covering.order_by(HandOver.number).limit(1)),
        may_hand_over=may_open("office.new_hand_over"),
        charts=_charts(entity, last),
    )


def url_of_point(point: OpenPoint) -> str | None:
    """The page on which an open point is mended, if the user may open it."""
    if point.record is not None:
        return display.url_of(point.record.__tablename__, point.record.id)
    return url_for(f"office.{point.place}", **point.filters) if may_open(f"office.{point.place}") else None


def _charts(entity: BusinessEntity, last: date) -> list[object]:
    charts: list[object] = []
    for currency in currencies_of(entity):
        kept = {"entity": entity.slug, "currency": currency}
        asked = ReportParameters(Scope(entity, currency), last.replace(day=1), last, 1, None, kept)
        steps = movement_steps(asked)
        if currency == entity.currency or any(step.amount for step in steps):
            charts.append(movement_chart(asked, steps, _("The month in %(currency)s", currency=currency)))
    return charts
