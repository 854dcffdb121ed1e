"""The providers' fees and payouts, another shop on the same accounts, and the clerk who books from Adyen's report."""

from shared.payouts.by_hand import book_line
from shared.payouts.fetching import run_payouts
from shared.payouts.overview import held_by
from shared.payouts.records import BalanceLine, Payout
from shared.providers.configuration import find_provider
from tests.support.simulation.actor import Actor, act
from tests.support.world import fresh, rows


class Payouts(Actor):
    def __init__(self, life):
        super().__init__(life)
        self.funds = {kind: simulator.funds for kind, simulator in life.providers.simulators.items()}
        if "bank" in self.features:
            for funds in self.funds.values():
                funds.pay_into(life.bank.clearing, self.world.bank_account.iban)

    def is_theirs(self, item):
        return item.name in (funds.sender for funds in self.funds.values())

    @act(3, "providers", "payouts")
    def provider_pays_out(self):
        kind = self.pick(self.funds)
        funds = self.funds[kind]
        if self.chance(0.3):
            funds.stranger_pays(self.random.randrange(500, 9000))
        if self.chance(0.3):
            funds.add("fee", 0, self.random.randrange(100, 900))
        if payout := funds.pay_out():
            self.note("payout" if payout.amount > 0 else "negative payout", kind, payout.amount)
            if payout.amount > 0 and self.chance(0.2):
                self.note("payout fails", kind)
                funds.fail(payout)
        if self.chance(0.6):
            self.life.plan(self.fetch, within=2)

    @act(2, "providers", "payouts")
    def fetch(self):
        self.note("payouts fetched")
        with self.life.mortal(25):
            run_payouts()
        for line in rows(BalanceLine, problem="not_booked", status="Open"):
            if fresh(line).status == "Open" and line.provider.kind == "adyen" and self.chance(0.7):
                self.note("booked from the report", line.type, line.gross)
                book_line(line.id)

    def catch_up(self):
        """Afterwards Tallyport has every line. Adyen tells of none until it closes their batch."""
        if adyen := self.funds.get("adyen"):
            adyen.pay_out()
        with self.life.calm():
            fresh(None)
            if failures := run_payouts().failures:
                self.judge.find("payouts do not tie", failures)

    def held(self, kind):
        """What a provider really holds, leaving out what Adyen carries to a batch that it has not reported yet."""
        entries = self.funds[kind].entries
        return sum(entry.net for entry in entries if kind != "adyen" or entry.payout)

    def check_that_all_ties(self):
        self.life.providers.deliver("adyen")
        self.catch_up()
        if "bank" in self.features:
            self.life.bank.statements_arrive()
        for kind, funds in self.funds.items():
            provider = find_provider(kind)
            ours, payouts = sum(money.minor for money in held_by(provider.id)), rows(Payout, provider_id=provider.id)
            if ours != self.held(kind):
                self.judge.find("payouts do not tie", f"{kind} holds {self.held(kind)}, and its lines give {ours}")
            theirs = sorted((payout.amount, payout.failed) for payout in funds.payouts)
            if sorted((payout.amount, payout.status == "Failed") for payout in payouts) != theirs:
                self.judge.find("payouts do not tie", f"{kind} made other payouts")
            for payout in payouts:
                if payout.lines_net != payout.amount or ("bank" in self.features and not payout.is_tied):
                    self.judge.find("payouts do not tie", f"{kind}: {payout.amount} with lines of {payout.lines_net}")
        for line in rows(BalanceLine):
            is_strangers = any(
                entry.payment_id == line.provider_payment_id and (entry.reference or "").startswith("shop-")
                for entry in self.funds[line.provider.kind].entries
            )
            if line.status != ("Not ours" if is_strangers else "Tied"):
                self.judge.find("payouts do not tie", f"{line.type} of {line.gross} is {line.status} ({line.problem})")
