"""The providers keep their fees and pay out once a month. One refund is known only to Adyen's report."""

from sandbox.demo.chapters.bank import DEBIT_ACCOUNT
from sandbox.demo.chapters.company import BILLING_DAYS
from sandbox.demo.stage import Stage, scene
from sandbox.simulators.funds import Funds
from shared.core.actors import Actor, acting_as
from shared.payouts.fetching import run_payouts

# Just before the bank's statement is fetched for the direct debits, and before that day's payment run.
_PAYOUT_DAYS = [day - 14 for day in BILLING_DAYS[1:] if day > 14]


def _all_funds(stage: Stage) -> list[Funds]:
    return [stage.sandbox.stripe.funds, stage.sandbox.mollie.funds, stage.sandbox.adyen.funds]


def _fetch() -> None:
    with acting_as(Actor("job", "payouts")):
        run_payouts()


@scene(_PAYOUT_DAYS, order=45)
def pay_out(stage: Stage) -> None:
    stage.sandbox.stripe.funds.add("fee", 0, 1190)
    for funds in _all_funds(stage):
        funds.pay_into(stage.sandbox.bank.clearing, DEBIT_ACCOUNT)
        funds.pay_out()
    _fetch()


@scene(0, order=45)
def leave_something_to_tie(stage: Stage) -> None:
    stripe, mollie, adyen = _all_funds(stage)
    paid = [entry for entry in adyen.entries if entry.kind == "payment"]
    stage.sandbox.adyen.refund_in_dashboard(paid[-2].payment_id, 1500)
    stage.sandbox.adyen.webhooks.pop()
    stripe.stranger_pays(4900)
    stripe.pay_out()
    adyen.pay_out()
    mollie.pay_out(arrives=False)
    _fetch()
