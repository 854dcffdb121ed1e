"""The steps of a story about the payment run."""

from shared.collection.run.records import RunLine
from shared.collection.run.recovery import recover
from shared.collection.run.running import run_payments
from shared.core.actors import Actor, acting_as
from shared.core.money import to_minor
from shared.ledger.books import open_books
from shared.ledger.refunding import approve_refund, prepare_refund
from shared.messaging.outbox import Mail
from tests.support.world import fresh, rows


class Desk:
    def __init__(self, world, kind):
        self.world, self.kind = world, kind
        self.provider = world.provider(kind, calls_per_second=1000)
        self.simulator = world.sandbox.simulators[kind]
        self.simulator.retry_after = 0

    def due(self, amount="100.00", customer="C-1", method="card", decline=None, **fields):
        """Create a due invoice and a saved token for its customer, and return both."""
        invoice = self.world.invoice(amount, customer=customer, **fields)
        return invoice, self.world.token(invoice.account, self.provider, method, decline)

    def run(self):
        """Make a payment run, and return the results of its lines."""
        return [line.result.value for line in rows(RunLine, run_id=run_payments(self.world.entity.id))]

    def recover(self):
        recover(at_once=True)
        fresh(None)

    def collected(self, amount="100.00", customer="C-1"):
        invoice, _token = self.due(amount, customer)
        self.run()
        self.world.sandbox.deliver()
        return payments_of(invoice)[0]

    def refund(self, payment, amount, approve=True, **choices):
        with open_books() as books:
            refund = prepare_refund(books, books.payment(payment.id), to_minor(amount, "EUR"), "Returned", **choices)
            if approve:
                with acting_as(Actor("user", "approver@example.com")):
                    approve_refund(books, refund)
        return refund

    def moved(self, kind="payment"):
        return [abs(movement.amount) for movement in self.simulator.books if movement.kind == kind]


def payments_of(invoice):
    return [item.payment for entry in fresh(invoice).entries for item in entry.items]


def mails():
    return [mail.kind.value for mail in rows(Mail)]
