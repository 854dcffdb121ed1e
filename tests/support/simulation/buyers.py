"""Customers who pay by link, and who pay parts, ask and promise on their own page."""

from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple

from sandbox.simulators.adyen.account import AdyenError
from sandbox.simulators.mollie.account import MollieError
from sandbox.simulators.stripe.account import StripeError
from shared.collection.customer_links import new_customer_link
from shared.collection.link_payments import offers, payable_by_buyer, start_checkout
from shared.collection.links import Link, open_link
from shared.core.errors import Refusal
from shared.selfservice.questions import Question, answer, ask, name_day
from tests.support.simulation.actor import Actor, act
from tests.support.world import rows


class _Checkout(NamedTuple):
    kind: str
    url: str
    is_lost: bool = False  # older books were put back after it was started


class Buyers(Actor):
    def __init__(self, life):
        super().__init__(life)
        self._checkouts, self._paying, self._questioned, self._maybe_lost = {}, None, set(), set()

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
        if number := self.pick(self._checkouts):
            self._pay(self._checkouts.pop(number))

    def _pay(self, checkout):
        self._paying, providers = checkout, self.life.providers
        simulator = providers.simulators[self._paying.kind]
        simulator.tick()
        with suppress(StripeError, MollieError, AdyenError):  # the checkout has expired or was closed
            simulator.pay(self._paying.url)
        providers.tell_the_judge()
        # Nothing reserves the invoice of a lost checkout, so only its webhook can keep a run from charging it.
        if self._paying.is_lost or self.chance(0.4):
            providers.deliver(self._paying.kind)

    @act(5, "providers", "own page")
    def buyer_pays_a_part(self):
        """From one tab or two, and perhaps with a run before the buyer has finished at the provider."""
        kind, invoice = self.pick(self.life.providers.simulators), self._open_invoice()
        # A buyer who has paid, or been charged, in a way that these books do not know does not pay again.
        if not invoice or any(not m.told or m in self._maybe_lost for m in self.judge.money_for(invoice.number)):
            return
        number, tabs = invoice.number, []
        for _tab in range(self.random.choice((1, 1, 2))):
            with self.life.mortal(12), suppress(Refusal):
                invoice = self.life.staff.invoice(number)
                page = new_customer_link(invoice.account, self.life.entity())
                entries = [entry for entry in invoice.entries if payable_by_buyer(entry) > 1 and not entry.hold_reason]
                offer = entries and next((offer for offer in offers(entries) if offer.provider.kind == kind), None)
                if offer:
                    part = max(1, sum(map(payable_by_buyer, entries)) * self.random.choice((30, 45, 60, 75)) // 100)
                    link = Link(page.id, page.entity, entries, expired=False)
                    checkout = start_checkout(link, [entry.id for entry in entries], offer, "en", part=part)
                    tabs.append(_Checkout(kind, checkout.url))
                    self.note("checkout for a part", number, kind, part)
        if tabs and self.chance(0.4):
            self.life.jobs.collect()
        for checkout in dict.fromkeys(tabs):
            self._pay(checkout)

    @act(3, "own page")
    def buyer_asks(self):
        if invoice := self._open_invoice():
            number = invoice.number
            ask(invoice, f"Sample question {next(self.life.serial)}")
            self.note("question", number)
            if number not in self._questioned:
                self._questioned.add(number)
                self.judge.questioned(number)

    @act(1.5, "own page")
    def question_is_answered(self):
        if question := self.pick(q for q in rows(Question, answered_at=None) if not q.named_day):
            answer(question.id, "Sample answer")
            self.note("question answered", question.about)
            self.judge.answered(question.about)

    @act(2, "own page")
    def buyer_promises(self):
        """A named day holds back reminders only, so the judge is not told and still expects collection."""
        if invoice := self._open_invoice():
            name_day([entry.id for entry in invoice.entries], self.life.entity().today + timedelta(30))
            self.note("day named", invoice.number)

    def _open_invoice(self):
        debt = self.pick(debt for debt in self.judge.debts.values() if debt.amount)
        invoice = debt and self.life.staff.invoice(debt.number)
        return invoice if invoice and invoice.status == "Open" and invoice.outstanding > 0 else None

    def is_present(self, kind):
        """A buyer presses a button that may charge their saved card at once."""
        self._paying = _Checkout(kind, "")

    def is_sent_to(self, number, kind, url):
        self._checkouts[number] = _Checkout(kind, url)

    def tell_the_judge(self, attempt):
        self.note("paid by link", attempt.number, attempt.size)
        return self.judge.paid_by_link(attempt.number, attempt.size, is_reserved=not self._paying.is_lost)

    def books_put_back(self):
        self.judge.questions_lost()
        self._maybe_lost = set(self.judge.money)
        self._checkouts = {number: checkout._replace(is_lost=True) for number, checkout in self._checkouts.items()}
