"""Random operations on the ledger; after each, the self-check holds and no money is lost.

SEEDS=0-499 runs those seeds in place of the quick set.
"""

import os
import random
from contextlib import suppress
from datetime import date

import pytest
from sqlalchemy import update

from shared.billing import balance_refunds, finalising, payment_operations, refund_operations
from shared.billing.balances import Balance
from shared.billing.entry_operations import add_entry, cancel_entries, net_all
from shared.billing.intake import NewInvoice, take_invoices
from shared.billing.invoices import Installment, Invoice
from shared.core.db import db, get, transaction
from shared.core.errors import Refusal
from shared.jobs.dispatch import in_thread
from shared.ledger import adjustments, chargebacks, lifecycle, refunding, settlement
from shared.ledger.accounts import Account, Customer
from shared.ledger.books import open_books
from shared.ledger.entities import FreedMoney, find_entity
from shared.ledger.entries import Entry
from shared.ledger.opening import NewEntry
from shared.ledger.payments import GIVEN_UP, MOVED, Channel, EntryItem, Payment, PaymentStatus
from shared.ledger.refunds import Chargeback, Refund, RefundOrigin, RefundStatus
from shared.setup.entities import save_entity
from tests.support.customers import assert_statements_end_with_what_is_owed
from tests.support.world import rows

_first, _dash, _last = os.environ.get("SEEDS", "0-5").partition("-")


class Clerk:
    """Picks records and amounts at random. What the ledger refuses must leave no trace."""

    def __init__(self, seed):
        self.random = random.Random(seed)

    def pick(self, model, *conditions):
        ids = db.session.scalars(db.select(model.id).where(*conditions).order_by(model.id)).all()
        if not ids:
            raise Refusal
        return self.random.choice(ids[-5:])

    def size(self):
        return self.random.choice([1000, 2500, 2500, 5000, 10000])

    def step(self):
        """Returns what was done, or None if it was refused."""
        if self.random.random() < 0.45:
            return self.use_case()
        with suppress(Refusal), open_books() as books:
            return self.one_of(self.operations(books))
        return None

    def use_case(self):
        with suppress(Refusal):
            return self.one_of({"invoices": self.invoices} if self.random.random() < 0.25 else self.use_cases())
        return None

    def one_of(self, operations):
        name = self.random.choice(list(operations))
        operations[name]()
        return name

    def plan(self, amount):
        return [Installment(part, date(2026, 3, 1)) for part in (amount // 2, amount - amount // 2)]

    def new_invoice(self, amount, customer, **fields):
        owed = {"amount": amount, "currency": "EUR", "date": date(2026, 1, 1), "due_date": date(2026, 2, 1)}
        return NewInvoice(number=str(self.random.random()), customer=Customer(customer, "Sample"), **owed, **fields)

    def invoices(self):
        choice, batch = self.random.choice, []
        for _invoice in range(choice([1, 1, 3])):
            amount = choice([10000, 5000, 2500, -2500])
            more = choice([{}, {}, {}, {"draft": True}, {"installments": self.plan(amount)}])
            batch.append(self.new_invoice(amount, choice("AAAB"), **more))
        take_invoices(find_entity(None), batch)

    def use_cases(self):
        """What staff and the API do. Each owns its transaction."""
        choice, size, entity = self.random.choice, self.size(), find_entity(None)

        def some(model, *conditions):
            return [self.pick(model, *conditions) for _record in range(choice([1, 2]))]

        def credit():
            return self.pick(Entry, Entry.initial_amount < 0)

        def cover():
            return choice([dict, lambda: {"reopen": True}, lambda: {"credit_id": credit()}])()

        def credit_note():
            invoice = get(Invoice, self.pick(Invoice, Invoice.amount > 0))
            take_invoices(entity, [self.new_invoice(-size, invoice.account.number, credited_number=invoice.number)])

        def order():
            owner = {"entity_id": entity.id, "account_id": self.pick(Account), "currency": "EUR"}
            add_entry(NewEntry(**owner, amount=size, title="Order", assignment_key=str(self.random.random())))

        def adopt():
            entry = get(Entry, self.pick(Entry, Entry.assignment_key.is_not(None), Entry.invoice_id.is_(None)))
            fields = {"entry_assignment_key": entry.assignment_key, "paid_amount": choice([0, 0, 1000, size])}
            take_invoices(entity, [self.new_invoice(size, entry.account.number, **fields)])

        def replan():
            invoice = get(Invoice, self.pick(Invoice))
            finalising.change_plan(invoice.id, self.plan(invoice.outstanding or invoice.amount))

        def overpay():
            entry = get(Entry, self.pick(Entry))
            payment_operations.receive_payment(entity.id, entry.account_id, -entry.sign * size, "EUR", [entry.id])

        return {
            "credit note": credit_note,
            "order": order,
            "adopt": adopt,
            "new plan": replan,
            "overpay": overpay,
            "finalise": lambda: finalising.finalise_invoices(some(Invoice, Invoice.status == "Draft")),
            "cancel invoices": lambda: finalising.cancel_invoices(some(Invoice), freed=choice(list(FreedMoney))),
            "cancel entries": lambda: cancel_entries(some(Entry)),
            "net all": lambda: net_all([credit(), *some(Entry)]),
            "leftovers": lambda: payment_operations.settle_from_account(some(Entry)),
            "move by hand": lambda: payment_operations.move_by_hand(self.pick(EntryItem), self.pick(Entry)),
            "refund by hand": lambda: refund_operations.prepare_refund(self.pick(Payment), size, "why", **cover()),
            "refund balances": lambda: balance_refunds.refund_balances(
                some(Balance, Balance.amount < 0), size, compensate=choice([True, False]), **cover()
            ),
            "settle credit": lambda: balance_refunds.settle_credit(
                self.pick(Balance, Balance.type == "Refund"), credit()
            ),
        }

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
            "note pending": lambda: refunding.note_refund(books, payment(), size, "why", RefundOrigin.PROVIDER),
            "accept": lambda: refunding.refund_accepted(books, refund(), str(self.random.random())),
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


@pytest.mark.parametrize("seed", range(int(_first), int(_last or _first) + 1))
def test_check_holds_after_every_random_operation(world, seed):
    save_entity("acme", {"apply_leftovers": seed % 2 == 1})
    clerk, done, frozen = Clerk(seed), set(), {}
    for step in range(150):
        if step % 10 == 9:
            assert_statements_end_with_what_is_owed()
        world.clock.advance(days=10)
        if name := clerk.step():
            done.add(name)
            final = {p.id: (p.open_amount, p.collected_amount) for p in rows(Payment, status="Final")}
            assert all(frozen.get(key, amounts) == amounts for key, amounts in final.items())
            frozen = final
            world.check()
            assert_no_money_is_lost()
    assert len(done) > 12


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_clerks_who_work_at_once_neither_deadlock_nor_spoil_the_books(world):
    save_entity("acme", {"apply_leftovers": True})

    def work(seed):
        clerk = Clerk(seed)
        return {clerk.use_case() for _step in range(60)}

    clerks = [in_thread(lambda seed=seed: work(seed)) for seed in range(int(_first), int(_first) + 4)]
    assert [clerk.exception() for clerk in clerks] == [None] * 4
    assert len(set().union(*(clerk.result() for clerk in clerks))) > 8
    assert_no_money_is_lost()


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
        db.session.connection().execute(update(model).values(change))  # past the guard
    result = world.command("check")
    assert result.exit_code == 1
    assert named in result.stdout
    with transaction():
        db.session.connection().execute(update(model).values(original))
