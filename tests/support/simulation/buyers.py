"""Customers who pay by link."""

from contextlib import suppress
from typing import NamedTuple

from sandbox.simulators.adyen.account import AdyenError
from sandbox.simulators.mollie.account import MollieError
from sandbox.simulators.stripe.account import StripeError
from shared.collection.link_payments import offers, payable_by_buyer, start_checkout
from shared.collection.links import open_link
from tests.support.simulation.actor import Actor, act


class _Checkout(NamedTuple):
    kind: str
    url: str
    is_lost: bool = False  # older books were put back after it was started


class Buyers(Actor):
    def __init__(self, life):
        super().__init__(life)
        self._checkouts, self._paying = {}, None

    @act(6, "providers", "buyers")
    def buyer_starts(self):
        unpaid = [debt for debt in self.judge.debts.values() if debt.amount and not self.judge.money_for(debt.number)]
        debt, kind = self.pick(unpaid), self.pick(self.life.providers.simulators)
        if not (invoice := debt and self.life.staff.invoice(debt.number)):
            return
        link_id = invoice.link_id
        entry_ids = [entry.id for entry in invoice.entries if payable_by_buyer(entry) and not entry.hold_reason]
        if link_id and entry_ids:
            with self.life.mortal(12):
                link = open_link(link_id, "acme")
                if offer := next((offer for offer in offers(link.entries) if offer.provider.kind == kind), None):
                    self._checkouts[debt.number] = _Checkout(kind, start_checkout(link, entry_ids, offer, "en").url)
                    self.note("checkout", debt.number, kind)
            if self.chance(0.65):
                self.buyer_pays()

    @act(2, "providers", "buyers")
    def buyer_pays(self):
        if not (number := self.pick(self._checkouts)):
            return
        self._paying, providers = self._checkouts.pop(number), self.life.providers
        simulator = providers.simulators[self._paying.kind]
        simulator.tick()
        with suppress(StripeError, MollieError, AdyenError):  # the checkout has expired or was closed
            simulator.pay(self._paying.url)
        providers.tell_the_judge()
        # Nothing reserves the invoice of a lost checkout, so only its webhook can keep a run from charging it.
        if self._paying.is_lost or self.chance(0.4):
            providers.deliver(self._paying.kind)

    def tell_the_judge(self, attempt):
        self.note("paid by link", attempt.number, attempt.size)
        return self.judge.paid_by_link(attempt.number, attempt.size, is_reserved=not self._paying.is_lost)

    def books_put_back(self):
        self._checkouts = {number: checkout._replace(is_lost=True) for number, checkout in self._checkouts.items()}
