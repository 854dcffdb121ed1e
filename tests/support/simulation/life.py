"""One life: which features it has, the order in which things happen, and its calm end."""

from collections import Counter
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from itertools import count
from operator import attrgetter
from random import Random

import pytest
from flask import current_app

from sandbox.simulators.base import Fault
from sandbox.simulators.server import Sandbox
from shared.billing.accounts import save_account
from shared.collection.run.recovery import recover, review
from shared.core import clock as product_clock
from shared.core import last_use
from shared.core.db import get, on_sqlite
from shared.core.errors import Refusal
from shared.ledger.entities import BusinessEntity
from tests.support.simulation import audit
from tests.support.simulation.accountant import Accountant
from tests.support.simulation.bank import Bank
from tests.support.simulation.billing import BillingSystem
from tests.support.simulation.buyers import Buyers
from tests.support.simulation.jobs import Jobs
from tests.support.simulation.judge import Customer, Judge
from tests.support.simulation.machinery import (
    Clock,
    Crash,
    Fuse,
    Network,
    reporting_errors,
    run_threads_in_turn,
)
from tests.support.simulation.operator import Operator
from tests.support.simulation.own_page import OwnPage
from tests.support.simulation.payouts import Payouts
from tests.support.simulation.providers import KINDS, Providers
from tests.support.simulation.staff import Staff
from tests.support.world import World, fresh

STEPS = 14
# The share of lives that have each feature. With few features in a life, those few meet each other often.
FEATURES = {
    **{"faults": 0.55, "crashes": 0.45, "buyers": 0.3, "refunds": 0.3, "disputes": 0.3, "account errors": 0.12},
    **{"changes": 0.4, "paid elsewhere": 0.3, "duplicates": 0.12, "old invoices": 0.12, "holds": 0.2},
    **{"transfers": 0.35, "direct debits": 0.25, "ebics": 0.1},
    **{"restores": 0.22, "snapshots": 0.22, "copies": 0.1, "clocks": 0.15, "keys": 0.15, "pauses": 0.1},
    **{"payouts": 0.35, "own page": 0.3},
    "own page": 0.3,
    "accounting": 0.5,
}
_MINUTES_BETWEEN = (0, 0, 0, 1, 1, 20, 55, 65, 600, 1430, 1450, 3000, 11_000, 20_000)
_NAMES = ("Meyer Gartenbau GmbH", "Lindqvist Optik AB", "Okafor Druck KG", "Brandt Tiefbau AG", "Yilmaz Catering OHG")


def random_features(random):
    features = {name for name, share in FEATURES.items() if random.random() < share}
    only_the_bank = "direct debits" in features and random.random() < 0.4
    return features | set(random.sample(KINDS, 0 if only_the_bank else random.choice((1, 1, 1, 1, 2, 2, 3))))


def _with_implied(features):
    implied = {
        "providers": features & set(KINDS),
        "bank": features & {"transfers", "direct debits", "ebics"},
        "connected": features & {*KINDS, "ebics"},  # otherwise no address is recorded, and a copy cannot be told
        "sqlite": on_sqlite(),
    }
    return (features | {name for name, holds in implied.items() if holds}) - (set() if on_sqlite() else {"snapshots"})


def live(app, folder, seed, features=None, until=(), script=()):
    """Play one life in an empty installation, and return it.

    Without `features`, the seed chooses them. The life ends early when one of the rules in `until` is broken. A
    `script` names acts, such as "bank.transfer"; the life is then only these and what they lead to.
    """
    with ExitStack() as stack:
        life = Life(app, folder, seed, features, stack)
        try:
            life.play(until, script)
        except Exception as error:
            error.add_note(life.story())
            raise
        return life


class Life:
    def __init__(self, app, folder, seed, features, stack):
        self.random, self.serial, self._stack = Random(seed), count(1), stack
        self.features = _with_implied(random_features(self.random) if features is None else set(features))
        self.seen, self._diary, self._planned, self._is_calm, self._actors = Counter(), [], [], True, []
        clock = Clock()
        clock.advance(days=self.random.randrange(7), minutes=self.random.randrange(24 * 60))
        stack.enter_context(product_clock.using(clock.as_tallyport_sees_it))
        self.judge = Judge(clock)
        stack.enter_context(reporting_errors(lambda message: self.judge.find("error in the log", message)))
        self.monkeypatch = stack.enter_context(pytest.MonkeyPatch.context())
        self.monkeypatch.setattr(last_use, "_machine_id", lambda: "the usual machine")
        run_threads_in_turn(self.monkeypatch)
        self._fuse, self._network = Fuse(self.monkeypatch), Network(self.monkeypatch, self._tell_the_judge)

        def post(url, headers, body):
            return app.test_client().post(url, headers=headers, data=body).status_code

        self.world = World(app, self._start_sandbox(clock, post), clock)
        self.entity_id = self.world.entity.id
        self.restart()
        self.providers, self.bank, self.billing = Providers(self), Bank(self), BillingSystem(self)
        self.buyers, self.staff, self.jobs = Buyers(self), Staff(self), Jobs(self)
        self.operator = Operator(self, folder)
        self._actors = [self.providers, self.bank, self.billing, self.buyers, self.staff, self.jobs, self.operator]
        self.payouts = Payouts(self)
        self.accountant = Accountant(self)
        self._actors += [self.payouts, self.accountant]
        self.own_page = OwnPage(self)
        self._actors.append(self.own_page)
        self._add_customers()
        last_use.note_sign_of_life()  # as every command does when it starts

    def _start_sandbox(self, clock, post):
        self._network.sandboxes.append(sandbox := Sandbox(clock, post))
        self._stack.callback(sandbox.close)
        return sandbox

    def another_sandbox(self):
        """The same providers, with another merchant's accounts."""
        if len(self._network.sandboxes) == 1:
            self._start_sandbox(self.world.clock, None)
        return self._network.sandboxes[1]

    def _add_customers(self):
        """Each channel has one customer whose payments go through. The others' may fail, or they have no token."""
        channels = [*self.providers.simulators, *["mandate"] * ("direct debits" in self.features)]
        others = self.random.choices([*channels * 4, None], k=max(1, 3 - len(channels)))
        self.names = {f"C-{place}": name for place, name in enumerate(_NAMES[: len(channels + others)], 1)}
        for place, (number, channel) in enumerate(zip(self.names, channels + others, strict=True)):
            account = save_account(number, {"name": self.names[number], "email": f"{number.lower()}@example.com"})
            self.judge.customers[number] = Customer(is_plain=channel is not None)
            if channel == "mandate":
                self.bank.sign_mandate(account)
            elif channel:
                self.providers.save_token(account, channel, reliable=place < len(channels))

    # What the actors use

    def entity(self):
        return get(BusinessEntity, self.entity_id)

    def note(self, event, *details):
        self.seen[event] += 1
        self._diary.append(" ".join(map(str, (f"{self.world.clock.moment:%m-%d %H:%M}", event, *details))))

    def story(self):
        return "\n".join([f"Features: {', '.join(sorted(self.features))}", *self._diary, *self.judge.findings])

    def plan(self, method, *, within):
        """Let something happen in one of the next steps, and after all that is planned already."""
        self._planned += [None] * (self.random.randrange(within) - len(self._planned)) + [method]

    def fault(self, probability, *, outage=False):
        if self._is_calm or not (outage or ("faults" in self.features and self.random.random() < probability)):
            return None
        fault = Fault.UNAVAILABLE if outage else self.random.choice([*Fault, Fault.DROP_ANSWER])
        self.note(f"fault {fault}")
        return fault

    @contextmanager
    def calm(self):
        """No call fails and nothing crashes inside this block."""
        before, self._is_calm = self._is_calm, True
        try:
            yield
        finally:
            self._is_calm = before

    @contextmanager
    def mortal(self, longest):
        """Run the block as a process of its own, which may be killed at one of its first commits or calls."""
        may_crash = "crashes" in self.features and not self._is_calm and self.random.random() < 0.35
        fresh(None)
        with self._fuse.lit(self.random.randrange(longest) if may_crash else None):
            try:
                with current_app.app_context():
                    yield
            except Crash:
                self.note("crash")

    def until_done(self, command):
        """A command that is killed is started again, as the manual says."""
        while True:
            with self.mortal(10):
                return command()

    def restart(self):
        """Forget what Tallyport keeps in memory for a minute of the machine's own time."""
        self.world.app.extensions.pop("tallyport.invoice_finder", None)

    def _tell_the_judge(self):
        if self._actors:
            self.providers.tell_the_judge()
            self.bank.tell_the_judge()

    # The course of a life

    def play(self, until, script):
        self.billing.write_invoices(list(self.names))
        self._is_calm = False
        for method in self._scripted(script) if script else self._at_random():
            self._step(method)
            if self.judge.has_found(until):
                return
        self._is_calm = True
        if not script:
            self._calm_down()

    def _at_random(self):
        acts = [method for actor in self._actors for method in actor.acts()]
        for _step in range(STEPS):
            yield (self._planned.pop(0) if self._planned else None) or self._next_of(acts)
        yield from self._rest_of_the_plan()

    def _scripted(self, script):
        for name in script:
            yield attrgetter(name)(self)
        yield from self._rest_of_the_plan()

    def _rest_of_the_plan(self):
        while self._planned:
            if method := self._planned.pop(0):
                yield method

    def _next_of(self, acts):
        # A life is short, so what sets it apart from the others happens more often.
        weights = [method.weight * (2 if method.features & FEATURES.keys() else 1) for method in acts]
        (method,) = self.random.choices(acts, weights)
        if method.__self__ is not self.jobs and not self._planned and self.random.random() < 0.35:
            self.plan(self.jobs.collect, within=1)
        return method

    def _step(self, method):
        fresh(None)
        try:
            method()
        except Refusal as refusal:
            self.note(f"refused in {method.__name__}", refusal)
        fresh(None)
        self._tell_the_judge()
        self._let_pass(minutes=self.random.choice(_MINUTES_BETWEEN))

    def _let_pass(self, **span):
        last_use.note_sign_of_life(at_work=True)
        clock = self.world.clock
        end = clock.moment + timedelta(**span)
        while "accounting" in self.features and (evening := self.accountant.last_evening()) < end:
            clock.moment = evening
            self.accountant.close_month()
        clock.moment = max(clock.moment, end)
        self.restart()

    def _calm_down(self):
        """Everything under way ends, and people do their tasks. Then the schedules must collect what is left."""
        self.note("the end")
        self.billing.send_list(plainly=True)
        self.jobs.switch_on_schedules()
        self._let_pass(days=32)
        self.providers.calm_down()
        self.operator.resume()
        self.bank.calm_down()
        recover(at_once=True)
        if "adyen" in self.features:
            self.staff.look_at_adyen()
        review(everything=True)
        self.staff.calm_down()
        self.operator.release_what_was_held()
        audit.check_that_all_has_ended(self.judge)
        self.jobs.let_the_schedules_fire()
        if self.operator.sees_a_pause():
            # A snapshot that was put back may be noticed only now.
            self.operator.resume()
            self.staff.calm_down()
            self._let_pass(days=3)
            self.jobs.let_the_schedules_fire()
        self.judge.check_that_all_was_collected()
        if "payouts" in self.features:
            self.payouts.check_that_all_ties()
        if "accounting" in self.features:
            self.accountant.compare(all_has_ended=True)
        audit.check_the_books(self.judge, self.providers.simulators.values())
