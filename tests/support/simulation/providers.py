"""Stripe, Mollie and Adyen: their faults, their webhooks, and the money that they send back."""

from sandbox.simulators.mollie.account import MollieError
from sandbox.simulators.provider import DECLINES
from sandbox.simulators.stripe.account import StripeError
from tests.support.simulation.actor import Actor, act
from tests.support.simulation.attempts import attempts, refund_attempts

KINDS = ("stripe", "mollie", "adyen")
_STRIPES_ERRORS = ("testmode_charges_only", "payment_method_unactivated", "charge_exceeds_source_limit")


class Providers(Actor):
    def __init__(self, life):
        super().__init__(life)
        self.simulators = {kind: self.world.sandbox.simulators[kind] for kind in KINDS if kind in self.features}
        self.money = {}  # the judge's, by the provider's id of the payment
        self.accepted = []  # Adyen's webhooks that Tallyport has taken
        self._owners, self._refunds, self._decisions, self._taken_back = {}, {}, [], set()
        self._providers = {}
        for kind, simulator in self.simulators.items():
            self._providers[kind] = self.world.provider(
                kind, failure_threshold=1000, calls_per_second=100_000, token_storage="explicit_consent"
            )
            simulator.retry_after, simulator.hold_refunds = 0, self.chance(0.5)
            simulator.choose_fault = lambda method, path: life.fault(0.4 if method == "POST" else 0.12)
        self.world.sandbox.stripe.account.thin_events = self.chance(0.3)
        self.world.sandbox.adyen.account.original_reference = self.chance(0.5)

    def save_token(self, account, kind, *, reliable):
        method = "sepa_debit" if not reliable and self.chance(0.5) else "card"
        decline = self.random.choice(DECLINES) if not reliable and method == "card" and self.chance(0.3) else None
        token = self.world.token(account, self._providers[kind], method, decline)
        self._owners[token.provider_customer] = account.number
        self.judge.customers[account.number].is_plain = decline is None

    def note_owner(self, kind, buyer_reference, number):
        """Tallyport makes a new customer at a provider if it is told that the old one does not exist."""
        made = self.simulators[kind].account.all("customer") if kind != "adyen" else ()
        self._owners |= {c["id"]: number for c in made if buyer_reference in (c.get("metadata") or {}).values()}

    def tell_the_judge(self):
        for simulator in self.simulators.values():
            for attempt in attempts(simulator):
                self._follow(attempt)
            for refund in (refund for refund in refund_attempts(simulator) if refund.reference):
                if refund.id not in self._refunds:
                    self.note("refund sent")
                    self.judge.refund_sent(refund.reference, refund.size)
                if refund.state == "failed" and self._refunds.get(refund.id) != "failed":
                    self.judge.refund_failed(refund.reference, refund.size)
                self._refunds[refund.id] = refund.state

    def _follow(self, attempt):
        if attempt.id not in self.money:
            if attempt.owner in self._owners:
                self.note("charge", attempt.number, attempt.size, attempt.state)
                money = self.judge.charged("charge", self._owners[attempt.owner], attempt.number, attempt.size)
            elif attempt.state == "paid":
                money = self.life.buyers.tell_the_judge(attempt)
            else:
                return
            self.money[attempt.id] = money
        money = self.money[attempt.id]
        if money.under_way and attempt.state == "failed":
            self.judge.failed(money)
        money.under_way = attempt.state == "under way"

    def _in_state(self, state, *kinds):
        chosen = [simulator for kind, simulator in self.simulators.items() if not kinds or kind in kinds]
        return [(simulator, a) for simulator in chosen for a in attempts(simulator) if a.state == state]

    def _untouched(self, *kinds):
        return [pair for pair in self._in_state("paid", *kinds) if pair[1].id not in self._taken_back]

    def under_way_at_adyen(self):
        return [self.money[attempt.id] for _simulator, attempt in self._in_state("under way", "adyen")]

    @act(3, "providers")
    def webhooks(self):
        """Lost, doubled, held back and out of order. Adyen's are never lost for good, because nothing else tells."""
        for kind, simulator in self.simulators.items():
            simulator.tick()
            waiting, simulator.webhooks = simulator.webhooks, []
            for webhook in self.random.sample(waiting, len(waiting)):
                fate, is_taken = self.random.choice(("sent", "sent", "doubled", "late", "lost")), False
                self.note(f"webhook {fate}", kind, webhook.type)
                if fate in ("sent", "doubled"):
                    with self.life.mortal(12):
                        is_taken = self._send(simulator, webhook)
                if (fate == "doubled" or not is_taken) and (fate != "lost" or kind == "adyen"):
                    simulator.webhooks.append(webhook)

    def _send(self, simulator, webhook):
        is_taken = simulator.send(webhook) // 100 == 2
        if is_taken and simulator.name == "adyen":
            self.accepted.append(webhook)
        return is_taken

    def deliver(self, kind):
        """All of a provider's waiting webhooks arrive."""
        if simulator := self.simulators.get(kind):
            with self.life.calm():
                simulator.tick()
                waiting, simulator.webhooks = simulator.webhooks, []
                simulator.webhooks += [webhook for webhook in waiting if not self._send(simulator, webhook)]

    @act(1.5, "providers")
    def debits_end(self):
        for simulator, attempt in self._in_state("under way"):
            decline = self.random.choice((None, None, None, "insufficient_funds"))
            self.note("slow debit fails" if decline else "slow debit is paid", attempt.number)
            simulator.finish(attempt.id, decline)
        self.tell_the_judge()

    @act(2, "providers", "refunds")
    def refund_ends(self):
        """A refund is paid, fails even after it was paid, or is canceled in Mollie's dashboard and vanishes."""
        live = [(s, r) for s in self.simulators.values() for r in refund_attempts(s) if r.state != "failed"]
        if not live:
            return
        can_vanish = [(s, refund) for s, refund in live if s.name == "mollie" and refund.state == "under way"]
        simulator, refund = self.pick(can_vanish or live)
        if can_vanish and self.chance(0.8):
            self.note("refund vanishes")
            self.judge.refund_failed(refund.reference, refund.size)
            simulator.cancel_refund(refund.id)
        else:
            fails = refund.state == "paid" or self.chance(0.3)
            self.note("refund fails" if fails else "refund is paid")
            simulator.finish_refund(refund.id, fail=fails)

    @act(1.5, "providers", "refunds")
    def refund_in_dashboard(self):
        if paid := self.pick(self._in_state("paid")):
            try:
                paid[0].refund_in_dashboard(paid[1].id, 300)
            except (StripeError, MollieError):
                return
            self.note("refund in the dashboard", paid[1].number)
            self.judge.went_back(self.money[paid[1].id], 300)

    @act(5, "providers", "disputes")
    def money_is_taken_back(self):
        self.debits_end()
        # Returned debits and failed captures would be rare among all the cards.
        rarer = [pair for pair in self._untouched() if pair[1].is_debit or pair[0].name == "adyen"]
        if not (paid := self.pick(rarer if rarer and self.chance(0.7) else self._untouched())):
            return
        if self.chance(0.6):
            self.deliver(paid[0].name)
        (simulator, attempt), code, size = paid, None, paid[1].size
        self._taken_back.add(attempt.id)
        if attempt.is_debit:
            simulator.return_debit(attempt.id, code := self.random.choice(("AM04", "AM04", "AC04", "MD01", "MD06")))
            self.note("SEPA return at a provider", attempt.number, code)
        elif simulator.name == "adyen" and self.chance(0.5):
            simulator.void(attempt.id)
            self.note("capture fails", attempt.number)
            self._decisions.append(("capture after a failed one", lambda: simulator.capture(attempt.id)))
        else:
            dispute_id = simulator.charge_back(attempt.id, size := self.random.choice((size, size, min(400, size))))
            self.note("chargeback", attempt.number, size)
            self._decisions.append(("dispute won", lambda: self._win(simulator, dispute_id)))
        self.judge.went_back(self.money[attempt.id], size, collect_again=code == "AM04")
        if self.chance(0.5):
            self.deliver(simulator.name)
        if self.chance(0.3):
            self.life.plan(self.life.staff.collect_again, within=2)
        if self.chance(0.7):
            self.life.plan(self.dispute_is_decided, within=2)

    def _win(self, simulator, dispute_id):
        simulator.win_dispute(dispute_id)
        if simulator.name == "adyen":
            self._decisions.append(("second chargeback", lambda: simulator.lose_dispute(dispute_id)))
            self.life.plan(self.dispute_is_decided, within=2)

    @act(1.5, "providers", "disputes")
    def inquiry(self):
        if not (paid := self.pick(pair for pair in self._untouched("stripe", "adyen") if not pair[1].is_debit)):
            return
        simulator, attempt = paid
        inquiry_id = simulator.inquire(attempt.id)
        self.note("inquiry", attempt.number)

        def take_the_money():
            simulator.move_dispute(inquiry_id, self.random.choice(("needs_response", "prevented", "lost")))
            self.judge.went_back(self.money[attempt.id], attempt.size)

        if simulator.name == "stripe":
            self._taken_back.add(attempt.id)
            self._decisions.append(("inquiry takes the money", take_the_money))
            self.life.plan(self.dispute_is_decided, within=3)

    @act(3, "providers", "disputes")
    def dispute_is_decided(self):
        if self._decisions:
            event, decide = self._decisions.pop(self.random.randrange(len(self._decisions)))
            self.note(event)
            decide()

    @act(4, "providers", "account errors")
    def our_account_fails(self):
        """During one run, a provider refuses everything because of the merchant's own account."""
        kind, sandbox = self.pick(self.simulators), self.world.sandbox
        self.note("error of our account", kind)
        sandbox.stripe.settings.charge_error = self.random.choice(_STRIPES_ERRORS) if kind == "stripe" else None
        sandbox.mollie.settings.wrong_mode = kind == "mollie"
        sandbox.adyen.account.without_acquirer = {"EUR"} if kind == "adyen" else set()
        try:
            self.life.jobs.payment_run()
        finally:
            sandbox.stripe.settings.charge_error, sandbox.mollie.settings.wrong_mode = None, False
            sandbox.adyen.account.without_acquirer = set()

    def calm_down(self):
        self.debits_end()
        for simulator in self.simulators.values():
            simulator.hold_refunds = False
            simulator.tick()
        self.deliver("adyen")
