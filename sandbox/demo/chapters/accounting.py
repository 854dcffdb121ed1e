"""The accountant's chart of accounts, and two months that were handed over."""

from datetime import timedelta

from sandbox.demo.stage import ENTITY, Stage, scene
from shared.accounting.handing_over import make_hand_over, next_period, preview_of
from shared.accounting.journal import update_journal
from shared.accounting.missing_rates import give_exchange_rate, give_remaining_tax_rates
from shared.accounting.settings import save_settings
from shared.ledger.entities import find_entity


@scene((75, 35), order=95)
def hand_over_last_month(_stage: Stage) -> None:
    entity = find_entity(ENTITY)
    save_settings(entity.id, {"chart": "SKR03", "datev_consultant": 1001, "datev_client": 1})
    update_journal()
    period = next_period(entity.id, entity.today.replace(day=1) - timedelta(1))
    give_remaining_tax_rates(period, "19")
    for currency, month in preview_of(period).questions.exchange_rates:
        give_exchange_rate(entity.id, currency, month, "1.1")
    make_hand_over(entity.id, period.last_day)


@scene(0, order=99)
def update_the_journal(_stage: Stage) -> None:
    update_journal()
