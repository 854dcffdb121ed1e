"""Tallyport's own work: payment runs, direct debit orders and recovery, by hand or by schedule."""

from contextlib import contextmanager

from sqlalchemy import update

from shared.banking.runs import run_orders
from shared.banking.sepa.orders import OrderKind
from shared.banking.sepa.submission import download_order, waiting_orders
from shared.collection.run.recovery import recover
from shared.collection.run.running import run_payments
from shared.core.db import db, transaction
from shared.core.pause import Paused
from shared.jobs.schedules import Schedule, all_schedules
from tests.support.simulation.actor import Actor, act


class Jobs(Actor):
    def collect(self):
        """Collect through one of the channels that this life has."""
        self.pick(method for method in self.acts() if method != self.recovery)()

    @contextmanager
    def _collecting(self, event, scheduled, longest):
        bank, judge = self.life.bank, self.judge
        faults, started = bank.faults, self.world.clock()
        self.note(event, "by schedule" if scheduled else "by hand")
        with self.life.mortal(longest):
            judge.scheduled = scheduled
            try:
                yield
                if scheduled and bank.access_id and bank.faults == faults:
                    judge.bank_failing_since = None
                    bank.statements_were_read()
            except Paused:
                self.note("refused while paused")
            finally:
                judge.scheduled = False
                if scheduled and bank.faults > faults:
                    judge.bank_failing_since = judge.bank_failing_since or started

    @act(3, "providers")
    def payment_run(self):
        with self._collecting("payment run", scheduled := self.chance(0.6), 50):
            run_payments(self.life.entity_id, scheduled=scheduled)
        if "faults" in self.features and self.chance(0.4):
            self.recovery()

    @act(3, "direct debits")
    def debit_order(self):
        with self._collecting("debit order", scheduled := self.chance(0.6), 40):
            run_orders(self.life.entity_id, OrderKind.DIRECT_DEBIT, scheduled=scheduled)
        if not self.life.bank.access_id and self.chance(0.8):
            self._take_files_to_the_bank()

    def _take_files_to_the_bank(self):
        for order_id in waiting_orders(self.life.entity_id, OrderKind.DIRECT_DEBIT):
            self.life.bank.take_file(download_order(order_id))

    @act(2, "providers")
    def recovery(self):
        self.note("recovery")
        with self.life.mortal(30):
            recover(at_once=True)

    def switch_on_schedules(self):
        """Only the schedules that collect are on, because every other job would cost time in every life."""
        channels = {"payments": "providers", "direct-debit": "direct debits"}
        wanted = [job for job, feature in channels.items() if feature in self.features]
        all_schedules()
        with transaction():
            db.session.execute(update(Schedule).values(active=Schedule.job_name.in_(wanted)))

    def let_the_schedules_fire(self):
        self.judge.scheduled = True
        self.life.operator.hands.tick()
        self.judge.scheduled = False
        if "direct debits" in self.features and not self.life.bank.access_id and not self.life.operator.sees_a_pause():
            self._take_files_to_the_bank()
