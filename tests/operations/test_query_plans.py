"""SQLite plans without statistics, so a plan on small books is the plan on large ones."""

import re
from contextlib import contextmanager

import pytest
from sqlalchemy import event

from benchmarks.volume import PAGES
from sandbox.transfers import Transfer
from shared.banking.matching.running import run_matching
from shared.collection.inbox import process_waiting
from shared.collection.polling import watch_checkouts, watch_results
from shared.collection.run.recovery import undecided_count
from shared.core.db import db
from tests.support.running import Desk
from tests.support.statements import receive

GROWING = "entries|invoices|payments|entry_items|balances|audit_events|statement_items|notifications|run_lines|mails"


@pytest.fixture
def database():
    return "sqlite"


@contextmanager
def plans():
    found = {}

    def explain(_connection, cursor, statement, parameters, _context, many):
        if not many and statement.startswith(("SELECT", "UPDATE", "DELETE")):
            found[statement] = [
                row[3] for row in cursor.connection.execute(f"EXPLAIN QUERY PLAN {statement}", parameters)
            ]

    event.listen(db.engine, "before_cursor_execute", explain)
    yield found
    event.remove(db.engine, "before_cursor_execute", explain)


def reading_a_table(found):
    """All of it, unless a partial index has only what is wanted."""
    tables = db.metadata.tables.values()
    partial = {index.name for t in tables for index in t.indexes if "sqlite_where" in index.dialect_kwargs}
    scans = (
        (query, step) for query, steps in found.items() for step in steps if re.match(rf"SCAN ({GROWING})\b", step)
    )
    return {query: step for query, step in scans if step.split()[-1] not in partial}


def test_paying_and_booking_read_no_whole_table(world):
    desk = Desk(world, "adyen")
    payment, invoice = desk.collected(), world.invoice(customer="C-2")
    with plans() as found:
        world.pay(invoice, "adyen.card")
        desk.simulator.charge_back(payment.provider_payment_id, 1000)
        desk.simulator.refund_in_dashboard(payment.provider_payment_id, 1000)
        world.sandbox.deliver()
    assert len(found) > 30
    assert reading_a_table(found) == {}


def test_finding_that_nothing_waits_reads_no_whole_table(world):
    world.invoice("100.00", "INV-1")
    receive(world, Transfer("100.00", "INV-1"))
    with plans() as found:
        for look in (process_waiting, undecided_count, watch_checkouts, watch_results, run_matching):
            look()
    assert len(found) > 5
    assert reading_a_table(found) == {}


def test_the_pages_of_records_and_lists_of_rare_rows_read_no_whole_table(world):
    Desk(world, "stripe").collected()
    staff = world.staff()
    rare = ["invoices?status=Canceled", "entries?status=Canceled", "entries?type=Credit", "payments?view=under-way"]
    addresses = [f"/office/{page}" for page in ("accounts/1", "payments/1", "entries?view=held", *rare)]
    addresses += [PAGES[name] for name in ("invoice", "entry", "invoices, drafts", "entries, under way")]
    addresses += [PAGES[name] for name in ("invoices of a year", "audit log of a day")]
    with plans() as found:
        assert {staff.get(address).status_code for address in addresses} == {200}
    assert reading_a_table(found) == {}
