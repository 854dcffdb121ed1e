"""A provider that pays out into the company's bank account, and the steps around that."""

from sandbox.simulators.bank.papers import statement_file
from shared.banking.statements.importing import import_statements
from shared.payouts.fetching import run_payouts
from shared.payouts.overview import held_by, untied
from shared.payouts.records import BalanceLine, Payout
from tests.support.world import fresh, rows


class Till:
    def __init__(self, world, kind, **settings):
        self.world, self.kind, self.provider = world, kind, world.provider(kind, **settings)
        self.simulator, self.clearing = world.sandbox.simulators[kind], world.sandbox.bank.clearing
        self.funds, self.simulator.retry_after = self.simulator.funds, 0
        self.funds.pay_into(self.clearing, world.bank_account.iban)

    def pay(self, amount="100.00", currency="EUR"):
        return self.world.pay(self.world.invoice(amount, currency=currency), f"{self.kind}.card")

    def lose_webhooks(self):
        self.lost, self.simulator.webhooks = self.simulator.webhooks, []

    def lost_webhooks_arrive(self):
        self.simulator.webhooks += self.lost
        self.world.sandbox.deliver()

    def fetch(self):
        fresh(None)
        tally = run_payouts()
        assert tally.failures == {}
        return tally

    def statement_arrives(self):
        self.clearing.close_statements()
        return import_statements(statement_file(self.clearing.statements[-1]), "statement.xml")

    def lines(self, **where):
        return rows(BalanceLine, **where)

    def payouts(self):
        return rows(Payout)

    def untied(self):
        return untied(self.world.entity.id, fresh(self.world.entity).today)

    def assert_all_is_tied(self):
        assert not self.untied()
        assert held_by(self.provider.id) == [(self.funds.held(), "EUR")]
