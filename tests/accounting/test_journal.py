"""The journal follows the ledger: what it posts, on which day, and that nothing is posted twice or lost."""

import threading
from datetime import date, timedelta
from decimal import Decimal

import pytest
from sqlalchemy import delete, event, select, update

from sandbox.transfers import Transfer
from shared.accounting import changes, journal
from shared.accounting.deriving.taxes import TaxSplit
from shared.accounting.handing_over import make_hand_over
from shared.accounting.journal import update_journal
from shared.accounting.open_items import OpenSpan
from shared.accounting.postings import JournalProgress, Posting
from shared.banking.matching.by_hand import put_item_on_account, settle_item, undo_match
from shared.billing.changes.applying import change_invoice
from shared.billing.entry_operations import reduce_entries
from shared.billing.finalising import cancel_invoices, change_plan
from shared.billing.invoices import Installment
from shared.billing.terms import DiscountTier, TaxLine
from shared.core.audit import AuditEvent
from shared.core.db import db, transaction
from shared.dunning.charge_kinds import ChargeKind
from shared.dunning.charges import PlannedCharge, store_charges, waive_charge
from shared.ledger.books import open_books
from shared.ledger.chargebacks import charge_back, chargebacks_of, win_dispute
from shared.ledger.check import check_books
from shared.ledger.entries import ReductionKind
from shared.ledger.refunding import book_refund, note_refund
from shared.ledger.refunds import RefundOrigin
from shared.payouts.records import BalanceLine
from shared.setup.merging import merge_accounts
from shared.setup.privacy import personal_data
from tests.support.accounting import balances, open_on, postings
from tests.support.banking import debit_order, entry_of, payment_of, with_mandate
from tests.support.payouts import Till
from tests.support.statements import instructed, receive
from tests.support.world import fresh, rows

TWO_RATES = [TaxLine(Decimal(19), 100_00, 19_00), TaxLine(Decimal(7), 100_00, 7_00)]


def on(world, month, day):
    world.clock.set(f"2027-{month:02}-{day:02} 10:00")
    return date(2027, month, day)


def assert_nothing_was_missed():
    count = len(postings())
    update_journal(reread=True)
    assert len(postings()) == count


@pytest.mark.parametrize("follows_at_once", [True, False])
def test_the_past_is_the_same_whenever_the_journal_is_made(world, follows_at_once):
    """Release 1.0.0 had no journal, so its history is posted long afterwards."""

    def go_to(month, day):
        assert not follows_at_once or update_journal()
        return on(world, month, day)

    go_to(1, 20)
    discount = [DiscountTier(Decimal(2), 30)]
    mixed = world.invoice("226.00", "RE-1001", taxes=TWO_RATES, discounts=discount)
    lost = world.invoice("226.00", "RE-1002", taxes=TWO_RATES)
    disputed = world.invoice("50.00", "RE-1003", customer="C-2")
    planned = world.invoice("90.00", "RE-1004", customer="C-2")
    go_to(2, 3)
    receive(world, Transfer("221.48", "RE-1001", "Sample customer C-1", day=date(2027, 1, 29)))
    card = world.receive("50.00", disputed)
    go_to(2, 10)
    with open_books() as books:
        charge_back(books, books.payment(card.id), 50_00, "dispute")
    change_plan(planned.id, [Installment(40_00, date(2027, 3, 1)), Installment(50_00, date(2027, 4, 1))])
    with open_books() as books:
        fee = PlannedCharge(ChargeKind.FEE, "fee", books.entry(entry_of(lost).id), 5_00, "en")
        interest = PlannedCharge(ChargeKind.INTEREST, "interest", fee.principal, 1_25, "en")
        fee_id, _interest_id = store_charges([fee, interest], date(2027, 2, 10), date(2027, 2, 20))
    go_to(3, 5)
    with open_books() as books:
        win_dispute(books, books.payment(card.id), chargebacks_of(card)[0])
    reduce_entries({entry_of(lost).id: 113_00}, ReductionKind.WRITE_OFF, "Insolvent")
    waive_charge(fee_id)
    go_to(3, 9)
    cancel_invoices([planned.id])

    assert open_on(date(2027, 1, 5)) == {}
    assert open_on(date(2027, 1, 28)) == {"RE-1001": 226_00, "RE-1002": 226_00, "RE-1003": 50_00, "RE-1004": 90_00}
    assert open_on(date(2027, 1, 29)) == {"RE-1002": 226_00, "RE-1003": 50_00, "RE-1004": 90_00}
    assert open_on(date(2027, 2, 9)) == {"RE-1002": 226_00, "RE-1004": 90_00}
    charges = {"LC-900001": 5_00, "LC-900002": 1_25}
    assert open_on(date(2027, 2, 28)) == {"RE-1002": 226_00, "RE-1003": 50_00, "RE-1004": 90_00, **charges}
    assert open_on(date.max) == {"RE-1002": 113_00, "LC-900002": 1_25}
    assert balances(date(2027, 2, 28)) == {
        **{"customer": 372_25, "bank": 221_48, "reminder_fees": -5_00, "interest": -1_25},
        **{"revenue 19": -238_00, "revenue 7": -214_00, "revenue": -140_00, "discount 19": 2_38, "discount 7": 2_14},
    }
    assert (
        balances().items() >= {"bad_debt 19": 59_50, "bad_debt 7": 53_50, "revenue": -50_00, "recorded": 50_00}.items()
    )
    assert [p.kind for p in postings(invoice_id=mixed.id) if p.payment_id] == ["Money received"]
    assert not any(posting.is_reversal for posting in postings())
    assert_nothing_was_missed()


def test_what_changes_a_closed_month_is_posted_on_the_first_open_day(world):
    on(world, 1, 20)
    first, second = world.invoice("100.00", "RE-1001"), world.invoice("70.00", "RE-1002", customer="C-2")
    (unknown,) = receive(world, Transfer("70.00", "Thanks", "Nobody we know"))
    assert balances() == {"customer": 170_00, "revenue": -170_00, "bank": 70_00, "suspense": -70_00}
    put_item_on_account(unknown.id, first.account_id, learn_iban=False)
    end = on(world, 2, 5) - timedelta(5)
    make_hand_over(world.entity.id, end)
    closed, last_id = (balances(end), open_on(end)), postings()[-1].id
    assert closed[1] == {"RE-1001": 100_00, "RE-1002": 70_00, None: -70_00}

    undo_match(unknown.id)
    settle_item(unknown.id, {entry_of(second).id: None})
    receive(world, Transfer("98.00", "RE-1001", "Sample customer C-1", day=end, more=instructed("100.00", "2.00")))
    change_invoice(world.invoice("30.00", "RE-1003").id, {"amount": 45_00})
    assert (balances(end), open_on(end)) == closed
    assert {p.date for p in postings() if p.id > last_id and p.occurred_on <= end} == {date(2027, 2, 1)}
    assert balances() == {"customer": 45_00, "revenue": -215_00, "bank": 168_00, "charges": 2_00}
    assert open_on(date(2027, 2, 5)) == {"RE-1003": 45_00}
    assert_nothing_was_missed()


def test_money_paid_elsewhere_reaches_the_bank_account_only_when_a_statement_shows_it(world):
    day = on(world, 1, 20)
    world.invoice("100.00", "RE-1001", paid_amount=40_00)
    change_invoice(world.invoice("80.00", "RE-1002").id, {"paid_amount": 80_00})
    assert balances() == {"customer": 60_00, "revenue": -180_00, "paid_elsewhere": 120_00}
    on(world, 1, 22)
    name = "Sample customer C-1"
    receive(
        world, Transfer("40.00", "RE-1001", name, day=day - timedelta(2)), Transfer("80.00", "RE-1002", name, day=day)
    )
    assert balances() == {"customer": 60_00, "revenue": -180_00, "bank": 120_00}
    assert balances(day - timedelta(3)) == {"customer": 180_00, "revenue": -180_00}
    assert_nothing_was_missed()


def test_a_returned_debit_counts_from_the_day_of_the_bank_and_its_charges_are_a_cost(world):
    on(world, 1, 11)
    invoice, _mandate = with_mandate(world, "100.00")
    debit_order(world)
    assert balances() == {"customer": 100_00, "revenue": -100_00}
    on(world, 2, 3)
    ours = {"end_to_end_id": payment_of(invoice).reference}
    receive(world, Transfer("100.00", day=date(2027, 1, 13), **ours))
    returned = "<RtrInf><Rsn><Cd>AM04</Cd></Rsn></RtrInf>"
    receive(world, Transfer("-103.00", day=date(2027, 1, 29), more=returned, **ours))
    assert [open_on(date(2027, 1, day)) for day in (28, 29)] == [{}, {invoice.number: 100_00}]
    assert balances(date(2027, 1, 29)) == {"customer": 100_00, "revenue": -100_00, "bank": -3_00, "charges": 3_00}


def test_a_clearing_account_holds_what_the_provider_holds_and_the_check_can_fail(world):
    till = Till(world, "stripe")
    till.funds.rates["USD"] = Decimal("0.9")
    payment, _dollars = till.pay("100.00"), till.pay("50.00", "USD")
    till.funds.stranger_pays(20_00)
    till.fetch()

    def clearing(currency):
        return -sum(posting.amount for posting in postings(counter="clearing", currency=currency))

    assert (clearing("EUR"), clearing("USD")) == (till.funds.held(), 0)
    assert balances()["suspense"] == -20_00
    payout = till.funds.pay_out()
    till.fetch()
    assert (clearing("EUR"), balances()["transit"]) == (0, payout.amount)
    till.statement_arrives()
    assert "transit" not in balances() and balances()["bank"] == payout.amount
    with open_books() as books:  # paid back in cash, and by more than had come
        refund = note_refund(books, books.payment(payment.id), 110_00, "Cash", RefundOrigin.RECORDED)
        book_refund(books, refund)
    assert (clearing("EUR"), balances()["recorded"], balances()["suspense"]) == (0, -110_00, -20_00)
    assert_nothing_was_missed()
    make_hand_over(world.entity.id, world.entity.today)

    def found_after(*statements):
        with pytest.raises(ZeroDivisionError), transaction():
            for statement in statements:
                db.session.execute(statement)
            problems = {f"{problem.record}: {problem.problem}" for problem in check_books()}
            1 / 0  # noqa: B018 - rolls back
        return " ".join(problems)

    world.clock.advance(hours=1)
    update_journal()
    world.check()
    assert "its clearing account has" in found_after(delete(Posting).filter_by(kind="Provider's fee"))
    assert "but 0.00 USD is open" in found_after(delete(Posting).filter_by(kind="Money received", currency="USD"))
    assert "open items move" in found_after(update(OpenSpan).values(amount=OpenSpan.amount + 1))
    assert "no longer those that were handed over" in found_after(update(Posting).values(date=date(2030, 1, 1)))
    unnoticed = {"gross": BalanceLine.gross + 1, "net": BalanceLine.net + 1, "updated_at": BalanceLine.updated_at}
    assert "its clearing account has" in found_after(update(BalanceLine).filter_by(kind="Payout").values(unnoticed))


def test_a_merge_transfers_what_is_open_and_leaves_the_past_alone(world):
    end = on(world, 1, 31)
    paid, unpaid = world.invoice("10.00", "RE-1", customer="OLD"), world.invoice("100.00", "RE-2", customer="OLD")
    world.receive("15.00", paid)
    old, new = paid.account_id, world.invoice("1.00", "RE-3", customer="NEW").account_id
    make_hand_over(world.entity.id, end)
    closed, merged_on = open_on(end), on(world, 2, 10)
    merge_accounts(old, new)
    assert sorted((p.account_id, p.kind, p.receivable) for p in postings(date=merged_on)) == [
        *((old, "Customers merged", amount) for amount in (-100_00, 5_00)),
        *((new, "Customers merged", amount) for amount in (-5_00, 100_00)),
    ]
    world.receive("100.00", fresh(unpaid))
    assert [sum(posting.receivable for posting in postings(account_id=key)) for key in (old, new)] == [0, -4_00]
    assert (open_on(end), open_on(merged_on)) == (closed, {"RE-3": 1_00, None: -5_00})
    assert len(personal_data(new)["postings"]) == 4 and not any(posting.is_reversal for posting in postings())
    assert_nothing_was_missed()


def test_two_workers_and_kills_post_everything_once(world, monkeypatch):
    monkeypatch.setattr(changes, "RECORDS_AT_ONCE", 3)
    monkeypatch.setattr(changes, "EVENTS_AT_ONCE", 7)
    for _each in range(5):
        world.receive("60.00", world.invoice("100.00"))
    renew, batches = journal.renew_spans, iter(range(1000))

    def killed_in_every_other_batch(*arguments):
        renew(*arguments)
        if next(batches) % 2:
            raise SystemExit

    with monkeypatch.context() as patched, pytest.raises(SystemExit):
        patched.setattr(journal, "renew_spans", killed_in_every_other_batch)
        update_journal()
    assert len(rows(Posting)) == 3
    world.check()
    world.receive("60.00", world.invoice("100.00"))

    # Both work out the same batch before either writes it.
    differences, together = journal.differences, threading.Barrier(2)
    first_batches = threading.local()

    def in_step(*arguments):
        found = differences(*arguments)
        if not vars(first_batches).setdefault("met", False):
            first_batches.met = together.wait(20) >= 0
        return found

    def work():
        with world.app.app_context():
            update_journal()

    with monkeypatch.context() as patched:
        patched.setattr(journal, "differences", in_step)
        workers = [threading.Thread(target=work) for _each in range(2)]
        [worker.start() for worker in workers]
        [worker.join() for worker in workers]
    assert len(rows(Posting)) == 12
    assert balances() == {"customer": 240_00, "revenue": -600_00, "recorded": 360_00}

    statements = []
    event.listen(db.engine, "before_cursor_execute", note := lambda *call: statements.append(call[2]))
    update_journal()
    event.remove(db.engine, "before_cursor_execute", note)
    assert len(statements) <= 8 and not [sql for sql in statements if sql.startswith(("INSERT", "UPDATE"))]


@pytest.mark.parametrize("database", ["postgresql"])
def test_a_change_that_is_committed_after_a_later_one_is_not_skipped(world):
    slow, quick = world.invoice("10.00"), world.invoice("20.00", customer="C-2")
    update_journal()
    world.receive("10.00", slow)
    with transaction():
        unseen = AuditEvent.id > select(JournalProgress.event_id).scalar_subquery()
        late = db.session.execute(delete(AuditEvent).where(unseen).returning(AuditEvent.__table__)).mappings().all()
    world.receive("20.00", quick)
    assert balances()["recorded"] == 20_00
    with transaction():
        db.session.execute(AuditEvent.__table__.insert(), late)
    assert balances()["recorded"] == 30_00 and fresh(rows(JournalProgress)[0]).gaps == []


def test_parts_that_cancel_out_do_so_at_each_tax_rate():
    split = TaxSplit([line.stored() for line in [*TWO_RATES, TaxLine(Decimal(0), -3_33, 0)]])
    parts = [split.split(amount) for amount in (1, 1, 1, 33_33, 189_31, -222_67)]
    assert [sum(part.values()) for part in parts] == [1, 1, 1, 33_33, 189_31, -222_67]
    assert parts[-1] == {"19": -119_00, "7": -107_00, "0": 3_33}
    assert [sum(part[rate] for part in parts) for rate in ("19", "7", "0")] == [0, 0, 0]
