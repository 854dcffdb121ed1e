"""Months in the life of a company, with everything going wrong that can. One seed is one such life.

The product's threads run one after the other here, so that a seed always plays the same way. Real threads and
processes have tests of their own.
"""

from collections import Counter
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext, suppress
from random import Random

import httpx
from flask import current_app
from sqlalchemy.orm import Session

from sandbox.simulators.base import Fault
from sandbox.simulators.provider import DECLINES
from shared.collection.links import open_link
from shared.collection.paying import offers, payable_by_buyer, start_checkout
from shared.collection.run import lanes
from shared.collection.run.recovery import recover, review
from shared.collection.run.running import run_payments
from shared.collection.run.unknowns import record_charge, record_refund
from shared.core.errors import Refusal
from shared.jobs import dispatch
from shared.ledger.books import open_books
from shared.ledger.payments import MOVED, UNDER_WAY, Payment
from shared.ledger.refunding import approve_refund, cancel_refund, prepare_refund
from shared.ledger.refunds import Refund
from shared.providers.configuration import save_provider
from tests.support.running import Desk
from tests.support.world import fresh, rows

MINUTES_BETWEEN = (0, 0, 1, 20, 55, 65, 600, 1430, 1450, 3000, 11_000, 20_000)


class Crash(BaseException):
    """Stands for kill -9: from here on, nothing commits and no call goes out."""


class Fuse:
    """Counts commits and calls, and blows just before or just after one of them."""

    def __init__(self, monkeypatch):
        self.left = None
        for owner, name in ((Session, "commit"), (httpx.Client, "send")):
            monkeypatch.setattr(owner, name, self._guarded(getattr(owner, name)))

    def _guarded(self, step):
        def guarded(*arguments, **keywords):
            self._burn()
            result = step(*arguments, **keywords)
            self._burn()
            return result

        return guarded

    def _burn(self):
        if self.left is not None:
            self.left -= 1
            if self.left < 0:
                raise Crash

    @contextmanager
    def lit(self, length):
        self.left = length
        try:
            with suppress(Crash):
                yield
        finally:
            self.left = None


def _at_once(call, *arguments):
    future = Future()
    future.set_result(call(*arguments))
    return future


class _NoThreads(nullcontext):
    submit = staticmethod(_at_once)

    def __enter__(self):
        return self


def _in_own_context(call):
    with current_app.app_context():
        return _at_once(call)


class Simulation:
    def __init__(self, world, seed, monkeypatch):
        self.world, self.random, self.fuse = world, Random(seed), Fuse(monkeypatch)
        monkeypatch.setattr(lanes, "ThreadPoolExecutor", _NoThreads)
        monkeypatch.setattr(dispatch, "in_thread", _in_own_context)
        self.desks = [Desk(world, kind) for kind in ("stripe", "mollie", "adyen")]
        for desk in self.desks:
            save_provider(desk.kind, desk.kind, {"failure_threshold": 1000, "calls_per_second": 100_000})
        self.invoices, self.checkouts, self.disputes, self.paid_by_buyer = [], {}, [], set()
        self.seen = Counter()

    def live(self, steps=40):
        weights = {
            self.new_invoices: 5,
            self.run: 7,
            self.recover: 4,
            self.webhooks: 4,
            self.buyer_starts: 2,
            self.buyer_pays: 2,
            self.debits_end: 2,
            self.staff_refunds: 3,
            self.provider_returns_money: 3,
            self.person_looks: 1,
        }
        for desk in self.desks:
            desk.simulator.choose_fault = lambda method, path: self._fault(changes=method == "POST")
        for act in [self.new_invoices, *self.random.choices(list(weights), list(weights.values()), k=steps)]:
            with suppress(Refusal):
                act()
            fresh(None)
            self.world.clock.advance(minutes=self.random.choice(MINUTES_BETWEEN))
        self._calm_down()

    def _fault(self, *, changes):
        fault = (
            self.random.choice([*Fault, Fault.DROP_ANSWER])
            if self.random.random() < (0.45 if changes else 0.15)
            else None
        )
        self.seen[fault or "call"] += 1
        return fault

    @contextmanager
    def _mortal(self, longest):
        with self.fuse.lit(self.random.randrange(longest) if self.random.random() < 0.35 else None):
            try:
                with current_app.app_context():
                    yield
            except Crash:
                self.seen["crash"] += 1

    def new_invoices(self):
        for _count in range(4):
            self._new_invoice()
        if self.random.random() < 0.4:
            self.buyer_starts()

    def _new_invoice(self):
        customer = f"C-{self.random.randrange(15)}"
        invoice = self.world.invoice(self.random.choice(("10.00", "10.00", "49.90", "120.00")), customer=customer)
        self.invoices.append(invoice)
        if self.random.random() < 0.7:
            method = self.random.choice(("card", "card", "sepa_debit"))
            decline = self.random.choice(DECLINES) if method == "card" and self.random.random() < 0.2 else None
            self.world.token(invoice.account, self.random.choice(self.desks).provider, method, decline)

    def run(self):
        entity_id = self.world.entity.id
        with self._mortal(40):
            run_payments(entity_id)
        if self.random.random() < 0.4:
            self.recover()

    def recover(self):
        with self._mortal(30):
            recover(at_once=True)

    def webhooks(self):
        """Lost, doubled, held back and out of order. Adyen's are never lost for good: nothing else tells."""
        for desk in self.desks:
            simulator = desk.simulator
            simulator.tick()
            waiting, simulator.webhooks = simulator.webhooks, []
            for webhook in self.random.sample(waiting, len(waiting)):
                fate, status = self.random.choice(("sent", "sent", "doubled", "late", "lost")), 0
                self.seen[f"webhook {fate}"] += 1
                if fate in ("sent", "doubled"):
                    with self._mortal(12):
                        status = simulator.send(webhook)
                if (fate == "doubled" or status // 100 != 2) and (fate != "lost" or desk.kind == "adyen"):
                    simulator.webhooks.append(webhook)

    def buyer_starts(self):
        invoice, desk = self.random.choice(self.invoices[-6:]), self.random.choice(self.desks)
        link_id, entry, invoice_id = invoice.link_id, invoice.entries[0], invoice.id
        if payable_by_buyer(entry) and not entry.hold_reason and invoice_id not in self.paid_by_buyer:
            kind = desk.kind
            with self._mortal(12):
                link = open_link(link_id, "acme")
                offer = next(offer for offer in offers(link.entries) if offer.provider.kind == kind)
                self.checkouts[invoice_id] = desk, start_checkout(link, [link.entries[0].id], offer, "en").url
            if self.random.random() < 0.5:
                self.buyer_pays()

    def buyer_pays(self):
        if self.checkouts:
            invoice_id = self.random.choice(list(self.checkouts))
            desk, url = self.checkouts.pop(invoice_id)
            desk.simulator.tick()
            if self._allowed(desk.simulator.pay, url):
                self.paid_by_buyer.add(invoice_id)

    def _allowed(self, act, *arguments, **keywords):
        """What the provider refuses does not happen."""
        try:
            return act(*arguments, **keywords)
        except Exception as error:
            if not type(error).__module__.startswith("sandbox."):
                raise
            return None

    def debits_end(self):
        stripe, mollie, adyen = (desk.simulator for desk in self.desks)
        slow = [(stripe, intent["id"]) for intent in stripe.account.all("payment_intent", status="processing")]
        slow += [(mollie, payment["id"]) for payment in mollie.account.all("payment", status="pending")]
        slow += [(adyen, payment.id) for payment in adyen.account.payments.values() if payment.result == "Received"]
        for simulator, payment_id in slow:
            simulator.finish(payment_id, self.random.choice((None, None, "insufficient_funds")))

    def staff_refunds(self):
        waiting = [refund for refund in rows(Refund) if refund.cancelable]
        refundable = [payment for payment in rows(Payment) if payment.refundable]
        with open_books() as books:
            for refund in books.refunds(refund.id for refund in waiting):
                self.random.choice((approve_refund, approve_refund, cancel_refund))(books, refund)
            if refundable:
                payment = books.payment(self.random.choice(refundable).id)
                size = min(self.random.choice((300, 300, 20_000)), payment.refundable)
                approve_refund(books, prepare_refund(books, payment, size, "Returned", reopen=size > 300))

    def provider_returns_money(self):
        if not (paid := [(d.simulator, m) for d in self.desks for m in d.simulator.books if m.kind == "payment"]):
            return
        (simulator, movement), choice = self.random.choice(paid), self.random.randrange(4)
        if choice == 0 and self.disputes:
            simulator, dispute_id = self.disputes.pop()
            simulator.win_dispute(dispute_id)
        elif choice == 1:
            self._allowed(simulator.refund_in_dashboard, movement.payment_id, 300)
        elif not any(m.kind == "chargeback" and m.payment_id == movement.payment_id for m in simulator.books):
            amount = self.random.choice((movement.amount, 400))
            self.disputes.append((simulator, simulator.charge_back(movement.payment_id, amount)))

    def person_looks(self):
        """In Adyen's Customer Area, where the truth is."""
        adyen = self.desks[2]
        account, provider_id = adyen.simulator.account, adyen.provider.id
        for payment in rows(Payment, outcome_unknown=True, provider_id=provider_id):
            found = {p.result: p.id for p in account.payments.values() if p.request["reference"] == payment.reference}
            if "Received" not in found:
                charge_id = found.get("Authorised")
                record_charge(payment.id, charged=bool(charge_id), provider_payment_id=charge_id, reason="Looked")
                self.seen["recorded by a person"] += 1
        adyen.simulator.tick()
        for refund in [r for r in rows(Refund, outcome_unknown=True) if r.payment.provider_id == provider_id]:
            paid = any(r.reference == refund.reference and r.state == "paid" for r in account.refunds.values())
            record_refund(refund.id, paid=paid, provider_refund_id=None, reason="Looked")

    def _calm_down(self):
        for desk in self.desks:
            desk.simulator.choose_fault = lambda method, path: None
        self.world.clock.advance(days=32)
        self.debits_end()
        self.desks[2].simulator.tick()
        self.desks[2].simulator.deliver()
        for desk in self.desks:
            desk.simulator.tick()
        recover(at_once=True)
        self.person_looks()
        review(everything=True)

    def charged_twice(self):
        """The invoices for which the providers' own books show more than one payment."""
        invoice_of = {payment.reference: payment.description for payment in rows(Payment)}
        charges = [m.reference for desk in self.desks for m in desk.simulator.books if m.kind == "payment"]
        return [number for number, count in Counter(map(invoice_of.get, charges)).items() if count > 1]

    def differences(self):
        """By the provider's id of a payment: what it has, less what we have."""
        net = Counter()
        for desk in self.desks:
            for movement in desk.simulator.books:
                net[movement.payment_id] += movement.amount
                self.seen[movement.kind] += 1
        payments = {payment.id: payment for payment in rows(Payment)}
        for payment in payments.values():
            if payment.status in MOVED:
                net[payments[payment.origin_id or payment.id].provider_payment_id] += payment.collected_amount
        return {key: amount for key, amount in net.items() if amount}

    def unfinished(self):
        payments = [p.reference for p in rows(Payment) if p.status in UNDER_WAY]
        return payments + [r.reference for r in rows(Refund, status="Pending") if not r.never_sent]
