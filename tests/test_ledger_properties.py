"""Random operations on the ledger; after each, the self-check holds and no money is lost."""

import random
from contextlib import suppress

import pytest
from sqlalchemy import update

from shared.core.db import db, transaction
from shared.core.errors import Refusal
from shared.ledger import adjustments, chargebacks, lifecycle, refunding, settlement
from shared.ledger.books import open_books
from shared.ledger.entities import FreedMoney
from shared.ledger.entries import Entry
from shared.ledger.payments import GIVEN_UP, MOVED, Channel, EntryItem, Payment, PaymentStatus
from shared.ledger.refunds import Chargeback, Refund, RefundOrigin, RefundStatus
from tests.support.world import rows


class Clerk:
    """Picks records and amounts at random. What the ledger refuses must leave no trace."""

    def __init__(self, world, seed):
        self.world, self.random = world, random.Random(seed)

    def pick(self, model):
        ids = db.session.scalars(db.select(model.id).order_by(model.id)).all()
        if not ids:
            raise Refusal
        return self.random.choice(ids[-5:])

    def size(self):
        return self.random.choice([1000, 2500, 2500, 5000, 10000])

    def step(self):
        if self.random.random() < 0.15:
            self.world.invoice(self.random.choice(["100", "50", "25", "-25"]), customer=self.random.choice("AAAB"))
            return "invoice"
        with suppress(Refusal), open_books() as books:
            operations = self.operations(books)
            name = self.random.choice(list(operations))
            operations[name]()
            return name
        return None

    def operations(self, books):
        choice, size = self.random.choice, self.size()

        def entry():
            return books.entry(self.pick(Entry))

        def payment():
            return books.payment(self.pick(Payment))

        def refund():
            return books.refund(self.pick(Refund))

        def item():
            found = db.session.get(EntryItem, self.pick(EntryItem))
            books.payment(found.payment_id)
            books.entry(found.entry_id)
            return found

        def dispute(verb):
            found = db.session.get(Chargeback, self.pick(Chargeback))
            verb(books, books.payment(found.payment_id), found)

        def receive():
            target = entry()
            money = lifecycle.record_payment(books, target.entity_id, target.account_id, -size, "EUR", Channel.MANUAL)
            settlement.settle(books, money, target)

        return {
            "start": lambda: lifecycle.start_payment(books, [entry()], Channel.LINK),
            "pend": lambda: lifecycle.mark_pending(
                books, payment(), processing=True, anticipated=choice([True, False])
            ),
            "collect": lambda: lifecycle.collect(books, payment()),
            "give up": lambda: lifecycle.give_up(books, payment(), choice(sorted(GIVEN_UP))),
            "undo collection": lambda: lifecycle.undo_collection(books, payment(), PaymentStatus.REJECTED, "no"),
            "final": lambda: lifecycle.make_final(books, payment()),
            "receive": receive,
            "settle": lambda: settlement.settle(books, payment(), entry()),
            "unsettle": lambda: settlement.undo_settlement(books, item(), choice([None, 1000])),
            "move": lambda: settlement.move_settlement(books, item(), entry()),
            "cancel": lambda: adjustments.cancel_entry(books, entry(), "why", choice(list(FreedMoney))),
            "reduce": lambda: adjustments.reduce_entry(books, entry(), size, freed=choice(list(FreedMoney))),
            "net": lambda: adjustments.net_entries(books, entry(), entry()),
            "prepare": lambda: refunding.prepare_refund(
                books, payment(), size, "why", credit=choice([entry, lambda: None])()
            ),
            "note": lambda: refunding.book_refund(
                books, refunding.note_refund(books, payment(), size, "why", RefundOrigin.PROVIDER)
            ),
            "approve": lambda: refunding.approve_refund(books, refund()),
            "submit": lambda: refunding.submit_refund(books, refund()),
            "book": lambda: refunding.book_refund(books, refund()),
            "fail": lambda: refunding.fail_refund(books, refund(), RefundStatus.FAILED, "no"),
            "cancel refund": lambda: refunding.cancel_refund(books, refund()),
            "cover": lambda: refunding.cover_by_credit(books, payment(), entry()),
            "reopen": lambda: refunding.cover_by_reopening(books, payment()),
            "charge back": lambda: chargebacks.charge_back(books, payment(), size, str(self.random.random())),
            "win": lambda: dispute(chargebacks.win_dispute),
            "lose": lambda: dispute(chargebacks.lose_dispute),
        }


def assert_no_money_is_lost():
    payments = rows(Payment)
    came = sum(p.initial_amount for p in payments if p.status in MOVED and not p.origin_id)
    refunded = sum(refund.refunded_amount for refund in rows(Refund))
    taken = sum(-c.payment.sign * c.amount for c in rows(Chargeback, status="Charged back"))
    assert sum(payment.collected_amount for payment in payments) == came + refunded + taken


@pytest.mark.parametrize("seed", range(6))
def test_check_holds_after_every_random_operation(world, seed):
    clerk, done = Clerk(world, seed), set()
    for _ in range(150):
        if name := clerk.step():
            done.add(name)
            world.check()
            assert_no_money_is_lost()
    assert len(done) > 12


@pytest.mark.parametrize(
    ("model", "change", "named"),
    [
        (Entry, {"assigned_amount": 5900}, "entry 1 (INV-0001): assigned_amount is 59.00, but its records give 60.00"),
        (EntryItem, {"assigned_amount": 5000}, "assigned_amount is -60.00, but its records give -50.00"),
        (Payment, {"available_amount": -1}, "available_amount is -0.01, but its records give 0.00"),
    ],
)
def test_check_names_a_corrupted_amount(world, model, change, named):
    world.receive("60.00", world.invoice("100.00"))
    assert world.command("check").exit_code == 0
    original = {name: getattr(rows(model)[0], name) for name in change}
    with transaction():
        db.session.execute(update(model).values(change))
    result = world.command("check")
    assert result.exit_code == 1
    assert named in result.stdout
    with transaction():
        db.session.execute(update(model).values(original))
