"""Our own debits on a statement, in the awkward orders and shapes in which banks report them."""

import sys

import pytest

from sandbox.transfers import Transfer
from shared.banking.matching import by_hand, by_id
from shared.banking.matching.running import run_matching
from shared.banking.statements.records import StatementItem
from shared.core.errors import Conflict
from shared.ledger.payments import MOVED, Payment
from tests.support.banking import debit_order, payment_of, with_mandate
from tests.support.statements import receive
from tests.support.world import fresh, rows

NO_FUNDS = "<RtrInf><Rsn><Cd>AM04</Cd></Rsn></RtrInf>"


@pytest.fixture
def debit(world):
    invoice, _mandate = with_mandate(world)
    debit_order(world)
    return payment_of(invoice)


def collected(debit, amount="100.00", **more):
    return Transfer(amount, end_to_end_id=debit.reference, **more)


def booked_payments():
    return [payment.id for payment in rows(Payment) if payment.status in MOVED]


@pytest.mark.parametrize("order", [1, -1])
def test_a_return_with_an_unmarked_fee_reverses_the_debit_whichever_comes_first(world, debit, order):
    for transfer in [collected(debit), collected(debit, "-103.00", more=NO_FUNDS)][::order]:
        receive(world, transfer, kind="054")

    (returned,) = rows(StatementItem, status="Returned")
    assert (returned.effective_amount, returned.charges, returned.matching_result) == (10000, 300, "Payment Id matched")
    assert (debit.status, debit.items[0].entry.status, booked_payments()) == ("Reversed", "Open", [debit.id])
    assert "unmatched_item" not in world.tasks()


def test_our_id_with_another_amount_or_a_second_time_is_left_to_a_person(world, debit):
    (short,) = receive(world, collected(debit, "90.00"))
    assert (short.status, short.reasons, fresh(debit).status) == ("Open", "OTHER_AMOUNT", "Issued")

    first, second = receive(world, collected(debit, reference="A"), collected(debit, reference="B"))

    assert (first.matching_result, debit.bank_reference) == ("Settled by Payment Id", "A")
    assert (second.status, second.reasons) == ("Open", "SEEN_BEFORE")
    with pytest.raises(Conflict):
        by_hand.undo_match(first.id)


def test_a_return_without_any_id_is_proposed_booked_and_undone(world, debit):
    receive(world, collected(debit))
    (item,) = receive(world, Transfer("-100.00", "Return", "Someone", debit.counterparty_iban, more=NO_FUNDS))
    assert (item.reasons, item.proposals[0]["payment"]) == ("UNKNOWN_RETURN", debit.id)

    for _twice in range(2):
        by_hand.book_item_as_return(item.id, debit.id)
        assert (fresh(debit).status, booked_payments()) == ("Reversed", [debit.id])
        by_hand.undo_match(item.id)
        assert (fresh(debit).status, debit.items[0].entry.status, item.status) == ("Collected", "Balanced", "Open")


def test_a_transfer_that_the_bank_takes_back_reopens_its_invoice(world):
    invoice = world.invoice()
    sender = {"name": "Jan", "iban": "NL91ABNA0417164300", "end_to_end_id": "THEIRS-1"}
    receive(world, Transfer("100.00", invoice.number, **sender))

    (item,) = receive(
        world, Transfer("-100.00", invoice.number, more="<RtrInf><Rsn><Cd>AM05</Cd></Rsn></RtrInf>", **sender)
    )

    assert (item.status, item.payment.status, invoice.status) == ("Returned", "Reversed", "Open")


def test_a_batch_that_was_cut_short_is_finished_and_its_details_add_nothing(world, monkeypatch):
    invoices = [with_mandate(world, customer=f"C-{n}")[0] for n in range(2)]
    block = debit_order(world).blocks[0].reference
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(by_id, "_confirm", lambda *_: sys.exit())
        receive(world, Transfer("200.00", batch=f"<PmtInfId>{block}</PmtInfId><NbOfTxs>2</NbOfTxs>"))

    run_matching()
    details = [collected(payment_of(invoice)) for invoice in invoices]

    assert [fresh(invoice).status for invoice in invoices] == ["Paid", "Paid"]
    assert receive(world, Transfer("200.00", details=details), kind="054") == []
    assert len(booked_payments()) == 2


def test_a_customer_s_transfer_of_the_same_sum_is_not_taken_for_the_order(world, debit):
    (item,) = receive(world, Transfer("100.00", "Thanks", "A Stranger"), day=debit.date)

    assert (item.status, fresh(debit).status) == ("Open", "Issued")
