"""Interest, built-in texts and the plan editor's warnings, without a database."""

import calendar
import random
import re
import tomllib
from datetime import date, timedelta
from fractions import Fraction

import pytest

from shared.core.i18n import PORTAL_LANGUAGES
from shared.core.settings import ASSETS
from shared.dunning.interest import Owed, Rate, periods_of, total_of
from shared.dunning.legal_warnings import consumer_warnings
from shared.dunning.plans import Step, Way
from shared.dunning.rates import RateTable, built_in_rates
from shared.ledger.entities import BusinessEntity


def german_rates(is_business):
    entity = BusinessEntity(country="DE")
    return RateTable(entity, built_in_rates(entity), False).rates(is_business)


def lines(periods):
    return [(period.days, period.days_of_year, period.basis_points) for period in periods]


def test_a_business_pays_across_a_change_of_the_rate():
    debt = Owed(10_000_00, date(2026, 6, 16), [(date(2026, 8, 14), 10_000_00)])
    periods = periods_of([debt], german_rates(True), date(2026, 12, 1))
    assert lines(periods) == [(15, 365, 1027), (45, 365, 1052)]
    assert total_of(periods) == 171_90  # rounding each line would give 171.91


def test_a_consumer_pays_into_a_leap_year():
    periods = periods_of([Owed(500_00, date(2023, 12, 2))], german_rates(False), date(2024, 1, 31))
    assert lines(periods) == [(30, 365, 812), (31, 366, 862)]
    assert total_of(periods) == 6_99


def test_no_rate_is_guessed_beyond_the_table():
    periods = periods_of([Owed(100_00, date(2026, 12, 30))], german_rates(True), date(2027, 3, 1))
    assert [period.last_day for period in periods] == [date(2026, 12, 31)]


def test_the_periods_add_up_to_a_count_day_by_day():
    chance, start = random.Random(19), date(2023, 11, 1)

    def day():
        return start + timedelta(chance.randrange(450))

    for _ in range(60):
        debts = [
            Owed(chance.randrange(1, 10**7), day(), [(day(), chance.randrange(10**6 * 4)) for _ in range(3)])
            for _ in range(chance.randrange(1, 4))
        ]
        firsts = sorted({day() for _ in range(4)})
        rates = [Rate(first, chance.choice([None, first + timedelta(90)]), chance.randrange(1500)) for first in firsts]
        through, exact = day(), Fraction(0)
        for today in (start + timedelta(n) for n in range((through - start).days + 1)):
            rate = next((rate for rate in reversed(rates) if rate.first_day <= today), None)
            if rate and (rate.last_day is None or today <= rate.last_day):
                for debt in (debt for debt in debts if debt.first_day <= today):
                    unpaid = max(0, debt.size - sum(size for paid_on, size in debt.payments if paid_on < today))
                    exact += Fraction(unpaid * rate.basis_points, 10_000 * (365 + calendar.isleap(today.year)))
        assert sum(period.interest for period in periods_of(debts, rates, through)) == exact


def test_every_language_has_every_text_with_the_same_placeholders():
    def placeholders(language):
        texts = tomllib.loads((ASSETS / "translations" / language / "reminders.toml").read_text("utf-8"))
        return {
            (part, name): sorted(re.findall(r"\[\w+\]", texts[part][name])) for part in texts for name in texts[part]
        }

    assert all(placeholders(language) == placeholders("en") for language in PORTAL_LANGUAGES)


@pytest.mark.parametrize(
    ("country", "fees", "days", "deadline", "expected"),
    [
        ("DE", (0, 0), 21, 7, []),
        ("DE", (0, 1_20), 21, 7, []),
        ("DE", (1_20, 2_50), 21, 7, ["first reminder has a fee", "struck down"]),
        ("NL", (0, 40_00), 21, 7, ["14 days", "exact costs"]),
        ("NL", (0, 40_00), 28, 19, ["exact costs"]),
        ("BE", (5_00, 10_00), 28, 19, ["must be free", "14 days", "exact costs", "7.50"]),
        ("CH", (0, 20_00), 21, 7, ["only if it was agreed"]),
    ],
)
def test_the_editor_warns_where_a_consumer_may_not_be_charged(country, fees, days, deadline, expected):
    steps = [
        Step(days=after, way=Way.LETTER, deadline_days=deadline, fee=fee, lump_sum=False, interest=False)
        for after, fee in zip((7, days), fees, strict=True)
    ]
    warnings = consumer_warnings(steps, country)
    assert len(warnings) == len(expected)
    assert all(words in warning for words, warning in zip(expected, warnings, strict=True))
