"""A page asks the database as often with many records as with few."""

from contextlib import contextmanager

from sqlalchemy import event

from benchmarks.volume import PAGES
from shared.core.db import db
from shared.ledger.payments import Payment
from tests.support.running import Desk
from tests.support.world import rows

LISTS = (
    "refunds",
    "balances",
    "runs",
    "run-lines",
    "mails",
    "instruments",
    "accounts",
    "tasks",
    "audit-log",
    "notifications",
)


@contextmanager
def counted():
    statements = []

    def note(_connection, _cursor, statement, *_rest):
        statements.append(statement)

    event.listen(db.engine, "before_cursor_execute", note)
    yield statements
    event.remove(db.engine, "before_cursor_execute", note)


def test_query_counts_do_not_grow_with_the_books(world, api):
    desk, staff = Desk(world, "stripe"), world.staff()
    addresses = [*PAGES.values(), *(f"/office/{name}" for name in LISTS), "/office/accounts/1", "/office/search?q=INV"]
    addresses += [
        f"/api/v1/{name}"
        for name in ("invoices", "entries", "payments", "balances", "settlements", "refunds", "accounts")
    ]
    addresses.remove(PAGES["account"])

    def counts(customers):
        for customer in customers:
            desk.due(customer=f"C-{customer}", due_in=-3)
            world.invoice(due_in=-3, payment_method="Bank Transfer")
        desk.run()
        for payment in rows(Payment)[-len(customers) :]:
            desk.refund(payment, "1.00", approve=False)
        world.sandbox.deliver()
        found = {}
        for address in addresses * 2:  # the first round fills what is kept
            with counted() as statements:
                assert staff.get(address, headers={"Authorization": f"Bearer {api.token}"}).status_code == 200
            found[address] = len(statements)
        return found

    few, many = counts(range(1, 7)), counts(range(7, 15))
    assert many == few
    # These two ask the gate, the payment run and the reminders what happens next.
    most = dict.fromkeys(("/office/accounts/1", PAGES["invoice"]), 60)
    assert {address: count for address, count in many.items() if count > most.get(address, 30)} == {}
