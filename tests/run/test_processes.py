"""Real processes, killed with SIGKILL at the worst moment: after the provider has charged, before it has answered."""

import json
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta

import pytest
from flask import request
from sqlalchemy import update

from shared.collection.link_payments import NothingToPay, offers, start_checkout
from shared.collection.links import open_link
from shared.collection.run.records import Run, RunLine
from shared.core import clock
from shared.core.db import db, transaction
from shared.jobs.dispatch import in_thread
from shared.jobs.schedules import Schedule, all_schedules
from shared.jobs.work import Work
from shared.ledger.payments import Payment
from tests.support.running import Desk
from tests.support.world import rows

pytestmark = pytest.mark.parametrize("database", ["sqlite", "postgresql"])


class Trap:
    """Once it is set, the provider does what a process asks, and keeps the answer back."""

    def __init__(self, simulator):
        self.caught, self._open = [], threading.Event()
        simulator.before_answer = self._hold
        self._open.set()

    def _hold(self):
        if request.method == "POST" and request.path.endswith("/payment_intents") and not self._open.is_set():
            self.caught.append(request.form["description"])
            self._open.wait(60)

    @contextmanager
    def set(self):
        self.caught.clear()
        self._open.clear()
        try:
            yield
        finally:
            self._open.set()


def until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@contextmanager
def doomed(world, count, *command):
    with ExitStack() as stack:
        for _process in range(count):
            stack.callback(stack.enter_context(world.spawn(*command)).kill)
        yield


def finished(process):
    output, errors = process.communicate(timeout=90)
    assert (process.returncode, "Traceback" in errors) == (0, False), errors
    return json.loads(output)


def buy(simulator, link_ids):
    """Returns how many of them could pay."""
    paid = 0
    for link_id in link_ids:
        link = open_link(link_id, "acme")
        with suppress(NothingToPay):
            simulator.pay(start_checkout(link, [link.entries[0].id], offers(link.entries)[0], "en").url)
            paid += 1
    return paid


def test_two_runs_are_killed_and_restarted_while_buyers_pay_by_link(world):
    desk = Desk(world, "stripe")
    invoices = [desk.due(f"{10 + number}.00", f"C-{number}")[0] for number in range(24)]
    links, trap = [invoice.link_id for invoice in invoices], Trap(desk.simulator)

    # Each run has up to five calls out when it dies. The buyers meet entries that are reserved, and ones that are not.
    with trap.set(), doomed(world, 2, "run", "payments"):
        until(lambda: trap.caught)
        buyers = in_thread(lambda: buy(desk.simulator, links[:16:2]))
        until(lambda: len({line.run_id for line in rows(RunLine)}) == 2 and len(rows(RunLine)) == len(trap.caught))
    assert 0 < buyers.result() < 8
    assert len(rows(Payment, channel="Payment run", status="Pending")) == len(trap.caught)

    # Restarted, they race each other, the buyers and the webhooks for the rest.
    runs = [world.spawn("run", "payments", "--json") for _run in range(2)]
    until(lambda: len(rows(Run)) > 2)
    buyers = in_thread(lambda: buy(desk.simulator, links[::-2]))
    desk.simulator.webhooks[:] = desk.simulator.webhooks[::2]
    world.sandbox.deliver()
    buyers.result()
    assert [finished(run)["errors"] for run in runs] == [[], []]

    world.clock.advance(minutes=11)  # by then recovery asks about a checkout whose webhook is lost
    recovery = json.loads(world.command("run", "recovery", "--json").stdout)
    assert (recovery["found"] > 0, recovery["unknown"], desk.run()) == (True, 0, [])
    theirs = Counter((movement.reference, movement.amount) for movement in desk.simulator.books)
    assert theirs == Counter((p.reference, -p.collected_amount) for p in rows(Payment) if p.collected_amount)
    assert sorted(desk.moved()) == [invoice.amount for invoice in invoices]
    assert {invoice.status for invoice in invoices} == {"Paid"}
    assert (sorted(run.status for run in rows(Run)), world.tasks()) == (["Done"] * 3 + ["Interrupted"] * 2, [])


def test_workers_fire_a_schedule_once_and_take_up_the_work_of_one_that_was_killed(world):
    desk = Desk(world, "stripe")
    invoices, trap = [desk.due(f"{10 + number}.00", f"C-{number}")[0] for number in range(8)], Trap(desk.simulator)
    all_schedules()
    with transaction():
        missed = {"active": Schedule.job_name == "payments", "next_run_at": clock.now() - timedelta(days=3)}
        db.session.execute(update(Schedule).values(missed))
    with trap.set(), doomed(world, 2, "worker"):
        until(lambda: len(trap.caught) == 5)
    with doomed(world, 1, "worker"):
        until(lambda: rows(Work, status="Done"))
    desk.recover()
    assert ([work.starts for work in rows(Work)], [run.status for run in rows(Run)]) == ([2], ["Interrupted", "Done"])
    assert sorted(desk.moved()) == [invoice.amount for invoice in invoices]
    assert {invoice.status for invoice in invoices} == {"Paid"}
