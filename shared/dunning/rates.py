"""Each business entity's table of interest rates. Until it is edited, it is the built-in one for its country."""

from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal

from sqlalchemy import UniqueConstraint, select
from sqlalchemy.orm import Mapped, mapped_column

from shared.core.audit import Action
from shared.core.columns import ref
from shared.core.db import Record, db, exclusively, get, transaction
from shared.core.errors import Conflict, NotFound, Refusal
from shared.core.i18n import N_, _
from shared.core.tasks import TaskKind
from shared.dunning.interest import Rate, percent
from shared.ledger.entities import BusinessEntity

HIGHEST_PERCENT = 50
WARNING_TIME = timedelta(7)

SAVED = Action(
    "interest_rate.saved", N_("Interest from %(day)s: %(business)s for businesses, %(consumer)s for consumers")
)
DELETED = Action("interest_rate.deleted", N_("Interest rate from %(day)s deleted"))
AGREED = Action("entity.due_dates_agreed", N_("Interest always runs from the due date"))
NOT_AGREED = Action("entity.due_dates_not_agreed", N_("Interest waits for a reminder where the law asks for one"))
STALE = TaskKind(
    "interest_rates_stale",
    N_("An interest rate is missing"),
    N_("The table of interest rates has no rate for today. Days without a rate bear no interest until you add it."),
    N_("Add the rate"),
)


class InterestRate(Record):
    """The whole yearly rates for a span of days, in hundredths of a percent. An unset rate means no interest."""

    __tablename__ = "interest_rates"
    __table_args__ = (UniqueConstraint("entity_id", "first_day"),)

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    first_day: Mapped[date]
    last_day: Mapped[date | None]  # unset: a fixed rate, which holds until the next row
    business: Mapped[int | None]
    consumer: Mapped[int | None]


class AgreedDueDates(Record):
    """Marks an entity whose contracts fix the due dates, so that every customer is in default without a reminder."""

    __tablename__ = "agreed_due_dates"

    entity_id: Mapped[int] = mapped_column(ref("entities"), unique=True)


# The reference rates by the month from which they count. The next ones are published around 1 January 2027.
_KNOWN_UNTIL = date(2026, 12, 31)
_GERMAN_BASE = {
    **{(2016, 7): -88, (2023, 1): 162, (2023, 7): 312, (2024, 1): 362, (2024, 7): 337},
    **{(2025, 1): 227, (2025, 7): 127, (2026, 7): 152},
}
_AUSTRIAN_BASE = {(2025, 7): 153}
_ECB = {(2026, 1): 215, (2026, 7): 240}
_EURO_AREA = "AT BE BG CY DE EE ES FI FR GR HR IE IT LT LU LV MT NL PT SI SK"


def built_in_rates(entity: BusinessEntity) -> list[InterestRate]:
    """The statutory rates as far as they are known, not stored. In most of the euro area that is the EU's minimum."""
    rates: dict[tuple[int, int], tuple[int, int | None]]
    if entity.country == "CH":
        return [InterestRate(entity_id=entity.id, first_day=date(2000, 1, 1), business=500, consumer=500)]
    if entity.country == "DE":
        rates = {month: (base + 900, base + 500) for month, base in _GERMAN_BASE.items()}
    elif entity.country == "AT":
        rates = {month: (base + 920, 400) for month, base in _AUSTRIAN_BASE.items()}
    elif entity.country in _EURO_AREA.split():
        rates = {month: (base + (1000 if entity.country == "FR" else 800), None) for month, base in _ECB.items()}
    else:
        return []
    firsts = [date(*month, 1) for month in rates]
    lasts = [*(day - timedelta(1) for day in firsts[1:]), _KNOWN_UNTIL]
    return [
        InterestRate(entity_id=entity.id, first_day=first, last_day=last, business=business, consumer=consumer)
        for first, last, (business, consumer) in zip(firsts, lasts, rates.values(), strict=True)
    ]


@dataclass(frozen=True)
class RateTable:
    entity: BusinessEntity
    rows: list[InterestRate]  # the earliest first
    due_dates_agreed: bool

    @property
    def is_built_in(self) -> bool:
        return all(row.id is None for row in self.rows)

    def rates(self, is_business: bool) -> list[Rate]:
        return [Rate(row.first_day, row.last_day, row.business if is_business else row.consumer) for row in self.rows]

    def row_on(self, day: date) -> InterestRate | None:
        row = next((row for row in reversed(self.rows) if row.first_day <= day), None)
        return row if row and day <= (row.last_day or day) else None

    def needs_reminder(self, is_business: bool) -> bool:
        """Tell whether it takes a reminder to put such a customer in default. In Switzerland it does for anyone."""
        return not self.due_dates_agreed and (not is_business or self.entity.country in ("CH", "LI"))

    @property
    def warning(self) -> str | None:
        """Says that the table is stale, or soon will be."""
        today = self.entity.today
        if self.row_on(today) is None:
            return _(STALE.sentence)
        if self.row_on(today + WARNING_TIME) is None:
            return _("The table of interest rates ends within a week. Add the next rate once it is published.")
        return None


def rate_table(entity: BusinessEntity) -> RateTable:
    agreed = db.session.scalar(select(AgreedDueDates.id).filter_by(entity_id=entity.id))
    return RateTable(entity, _stored(entity) or built_in_rates(entity), agreed is not None)


def _stored(entity: BusinessEntity) -> list[InterestRate]:
    query = select(InterestRate).filter_by(entity_id=entity.id).order_by(InterestRate.first_day)
    return list(db.session.scalars(query.execution_options(populate_existing=True)))


def _editable(entity: BusinessEntity) -> dict[date, InterestRate]:
    exclusively("interest rates")
    rows = _stored(entity) or built_in_rates(entity)
    db.session.add_all(rows)
    db.session.flush()
    return {row.first_day: row for row in rows}


def save_rate(
    entity_id: int, first_day: date, last_day: date | None, business: Decimal | None, consumer: Decimal | None
) -> None:
    """Add the rates that begin on a day, or replace them. They are in percent a year."""
    if last_day and last_day < first_day:
        raise Refusal(_("The last day must not be before the first."))
    points = [_basis_points(business), _basis_points(consumer)]
    with transaction():
        entity = get(BusinessEntity, entity_id)
        row = _editable(entity).get(first_day) or InterestRate(entity_id=entity_id, first_day=first_day)
        row.last_day, (row.business, row.consumer) = last_day, points
        db.session.add(row)
        db.session.flush()
        shown = ["–" if each is None else f"{percent(each)} %" for each in points]
        SAVED.record(entity, day=first_day, business=shown[0], consumer=shown[1])
        if rate_table(entity).row_on(entity.today):
            STALE.close(entity)


def delete_rate(entity_id: int, first_day: date) -> None:
    with transaction():
        rows = _editable(entity := get(BusinessEntity, entity_id))
        if first_day not in rows:
            raise NotFound(_("This record does not exist."))
        if len(rows) == 1:
            raise Conflict(_("The last rate cannot be deleted. Change it, or switch interest off in the plan."))
        db.session.delete(rows[first_day])
        DELETED.record(entity, day=first_day)


def set_due_dates_agreed(entity_id: int, agreed: bool) -> None:
    with transaction():
        exclusively("interest rates")
        entity = get(BusinessEntity, entity_id)
        mark = db.session.scalar(select(AgreedDueDates).filter_by(entity_id=entity_id))
        if agreed and mark is None:
            db.session.add(AgreedDueDates(entity_id=entity_id))
            AGREED.record(entity)
        elif mark and not agreed:
            db.session.delete(mark)
            NOT_AGREED.record(entity)


def _basis_points(rate: Decimal | None) -> int | None:
    if rate is None:
        return None
    if not rate.is_finite() or not 0 <= rate <= HIGHEST_PERCENT or rate * 100 != int(rate * 100):
        message = _("A rate is a percentage from 0 to %(most)s with at most two decimals.", most=HIGHEST_PERCENT)
        raise Refusal(message)
    return int(rate * 100)
