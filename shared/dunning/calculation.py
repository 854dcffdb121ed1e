"""The calculation of interest, line by line, as customers and staff read it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from babel.numbers import format_decimal
from sqlalchemy import select
from sqlalchemy.orm import selectinload

from shared.core.db import batches, db
from shared.core.money import exponent, format_money
from shared.dunning.charge_kinds import Charge, ChargeKind
from shared.dunning.charges import open_charges, planned_charges
from shared.dunning.claims import claim_key
from shared.dunning.interest import Period, half_up, percent, total_of
from shared.dunning.records import Reminder
from shared.dunning.texts import short_date, wording
from shared.ledger.entries import Entry


@dataclass(frozen=True)
class Calculation:
    """The interest on one invoice, and how much of it is asked for now."""

    principal: Entry
    periods: Sequence[Period]
    asked: int

    def rows(self, locale: str) -> list[list[str]]:
        """Each period with its arithmetic and its result, which has two more decimals than the currency."""
        currency = self.principal.currency
        places = exponent(currency) + 2
        return [
            [
                f"{short_date(period.first_day, locale)} – {short_date(period.last_day, locale)}",
                f"{format_money(period.unpaid, currency, locale)} × {rate_text(period.basis_points, locale)}"
                f" × {period.days}/{period.days_of_year}",
                format_decimal(
                    Decimal(half_up(period.interest * 100)).scaleb(-places), "#,##0." + "0" * places, locale
                ),
            ]
            for period in self.periods
        ]

    def sums(self, locale: str) -> list[tuple[str, str]]:
        total = total_of(self.periods)
        sums = [("interest_total", total)]
        if self.asked < total:
            sums += [("interest_settled", self.asked - total), ("outstanding", self.asked)]
        return [(wording(name, locale), format_money(size, self.principal.currency, locale)) for name, size in sums]


def rate_text(basis_points: int, locale: str) -> str:
    return f"{format_decimal(percent(basis_points), '0.00', locale)}\u00a0%"


def calculations(reminder: Reminder) -> list[Calculation]:
    """One calculation for each invoice on which a draft asks for interest, whether that is raised yet or not."""
    query = select(Charge).filter_by(kind=ChargeKind.INTEREST).options(selectinload(Charge.principal))
    parts: dict[str, list[Calculation]] = defaultdict(list)
    for ids in batches(entry.id for entry in open_charges(reminder)):
        for charge in db.session.scalars(query.where(Charge.entry_id.in_(ids)).order_by(Charge.id)):
            parts[claim_key(charge.principal)].append(
                Calculation(charge.principal, charge.periods, charge.entry.unpaid)
            )
    for planned in planned_charges(reminder):
        if planned.periods:
            parts[claim_key(planned.principal)].append(Calculation(planned.principal, planned.periods, planned.amount))
    return [Calculation(own[-1].principal, own[-1].periods, sum(part.asked for part in own)) for own in parts.values()]


def introduction(reminder: Reminder) -> str:
    locale = reminder.locale
    return f"{wording('formula', locale)} {wording('no_more_interest', locale, Deadline=reminder.deadline)}"


def explanation(reminder: Reminder) -> str:
    """The calculations as plain text in the customer's language, for a mail. It is empty if there is no interest."""
    locale, paragraphs = reminder.locale, []
    for calculation in calculations(reminder):
        rows = [(f"{wording('invoice', locale)} {calculation.principal.label}", wording("interest_column", locale))]
        rows += [(f"{period}: {arithmetic}", result) for period, arithmetic, result in calculation.rows(locale)]
        rows += calculation.sums(locale)
        paragraphs.append("\n".join(" · ".join(row) for row in rows))
    return "\n\n".join([wording("calculation", locale), introduction(reminder), *paragraphs]) if paragraphs else ""
