"""Orders, the bank's news in any order, and a clerk who undoes things. In the end the books say what the bank did.

SEEDS=0-199 runs those seeds in place of the quick set.
"""

import os
import random
from contextlib import suppress

import pytest

from sandbox.transfers import Transfer
from shared.banking.instruments import management
from shared.banking.matching import by_hand
from shared.banking.sepa.cancellation import cancel_order
from shared.banking.sepa.issuing import create_orders
from shared.banking.sepa.orders import Order, OrderLine
from shared.banking.sepa.status_reports import import_status_report
from shared.banking.sepa.submission import download_order
from shared.banking.statements.records import StatementItem
from shared.billing import entry_operations, payment_operations, refund_operations
from shared.core.errors import Refusal
from shared.core.money import decimal_text
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument
from shared.ledger.payments import EntryItem, Payment
from shared.ledger.refunds import Refund
from shared.setup.entities import save_bank_account
from tests.support.banking import DEBIT, TRANSFER, sepa_invoice, status_report, with_mandate
from tests.support.statements import receive
from tests.support.world import rows

_first, _dash, _last = os.environ.get("SEEDS", "0-1").partition("-")


class Story:
    def __init__(self, world, seed):
        self.world, self.random, self.balance = world, random.Random(seed), 0
        self.bookings, self.waiting, self.decided, self.executed = [], [], set(), []

    def pick(self, records):
        if not records:
            raise Refusal
        return self.random.choice(records[-4:])

    def book(self, amount, **told):
        self.bookings.append(Transfer(decimal_text(amount, "EUR"), reference=f"BANK-{len(self.bookings)}", **told))
        self.waiting.append(self.bookings[-1])
        self.balance += amount

    def invoice(self):
        sepa_invoice(self.world, self.random.choice(["100.00", "100.00", "-30.00"]), self.random.choice("AB"))

    def order(self):
        for kind in (DEBIT, TRANSFER):
            for order_id in create_orders(self.world.entity.id, kind).order_ids:
                if self.random.random() < 0.7:
                    download_order(order_id)

    def download(self):
        download_order(self.pick(rows(Order, status="Created")).id)

    def cancel(self):
        cancel_order(self.pick(rows(Order)).id, bank_will_not_execute=True)

    def at_the_bank(self):
        """An order that has left, canceled or not, and that the bank has done nothing with."""
        order = self.pick([order for order in rows(Order) if order.format and order.id not in self.decided])
        self.decided.add(order.id)
        return order

    def reject(self):
        order = self.at_the_bank()
        singles = {line.reference: ("RJCT", "MS03") for line in rows(OrderLine, order_id=order.id)}
        told = self.random.choice([{"status": "RJCT", "code": "FF01"}, {"transactions": singles}])
        import_status_report(status_report(order, **told), "report")

    def execute(self):
        order = self.at_the_bank()
        sign = 1 if order.is_debit else -1
        lines = [(line.reference, sign * line.amount) for line in rows(OrderLine, order_id=order.id, in_file=True)]
        self.executed += lines
        if self.random.random() < 0.5:
            self.book(sign * order.total, batch=f"<PmtInfId>{order.blocks[0].reference}</PmtInfId>")
        else:
            for reference, amount in lines:
                self.book(amount, end_to_end_id=reference)

    def send_back(self):
        self.executed.remove(line := self.pick(self.executed))
        code = self.random.choice(["AM04", "AM04", "MD06", "AC06"])
        self.book(-line[1], end_to_end_id=line[0], more=f"<RtrInf><Rsn><Cd>{code}</Cd></Rsn></RtrInf>")

    def tell(self):
        self.random.shuffle(self.waiting)
        if self.waiting:
            receive(self.world, *self.waiting[:2], kind="054")
        if self.random.random() < 0.8:
            del self.waiting[:2]

    def undo(self):
        by_hand.undo_match(self.pick(rows(StatementItem)).id)

    def redo(self):
        by_hand.match_again([self.pick(rows(StatementItem, status="Open")).id])

    def refund(self):
        payment = self.pick([payment for payment in rows(Payment) if payment.refundable and payment.account_id])
        credits = [{"credit_id": entry.id} for entry in rows(Entry, type="Credit", status="Open")]
        cover = self.random.choice([{}, {"reopen": True}, *credits])
        refund_operations.approve_refunds([refund_operations.prepare_refund(payment.id, 3000, "Goodwill", **cover).id])

    def review_refund(self):
        verb = self.random.choice([refund_operations.approve_refunds, refund_operations.cancel_refunds])
        verb([self.pick(rows(Refund)).id])

    def cancel_entry(self):
        entry_operations.cancel_entries([self.pick(rows(Entry)).id])

    def move(self):
        payment_operations.move_by_hand(self.pick(rows(EntryItem)).id, self.pick(rows(Entry, status="Open")).id)

    def activate(self):
        management.activate_instrument(self.pick(rows(Instrument, active=False)).id)

    def step(self):
        common = [self.order, self.execute, self.tell]
        steps = [self.invoice, self.download, self.cancel, self.send_back, self.undo, self.redo, self.refund]
        rare = [self.reject, self.review_refund, self.cancel_entry, self.move, self.activate]
        with suppress(Refusal):
            self.random.choice(common * 4 + steps * 2 + rare)()
            self.world.check()

    def finish(self):
        """The day's statement has all bookings once more. What it does not show is called off."""
        receive(self.world, *self.bookings)
        for _returns_and_then_their_payments in range(2):
            by_hand.match_again([item.id for item in rows(StatementItem)])
        while issued := rows(OrderLine, status="Issued"):
            cancel_order(issued[0].order_id, bank_will_not_execute=True)


@pytest.mark.parametrize("seed", range(int(_first), int(_last or _first) + 1))
def test_the_books_end_up_with_what_the_bank_did(world, seed):
    save_bank_account(world.entity, world.bank_account.iban, {"collect_on_issue": seed % 2 == 1})
    for customer in "AB":
        with_mandate(world, customer=customer)
    story = Story(world, seed)

    for _ in range(90):
        story.step()
    story.finish()

    assert [(item.amount, item.reasons) for item in rows(StatementItem, status="Open")] == []
    assert -sum(payment.collected_amount for payment in rows(Payment)) == story.balance
    assert len(rows(StatementItem)) == len(story.bookings)
