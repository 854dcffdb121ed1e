"""Our own debits on a statement, in the awkward orders and shapes in which banks report them."""

import sys
from dataclasses import replace

import pytest

from sandbox.transfers import Transfer
from shared.banking.instruments import management
from shared.banking.matching import by_hand, by_id
from shared.banking.matching.running import run_matching
from shared.banking.sepa.cancellation import cancel_order
from shared.banking.sepa.orders import OrderLine
from shared.banking.sepa.status_reports import import_status_report
from shared.banking.sepa.submission import download_order
from shared.banking.statements.importing import import_statements
from shared.banking.statements.records import StatementItem
from shared.billing.balances import Balance
from shared.billing.entry_operations import cancel_entries
from shared.billing.invoices import Invoice
from shared.billing.payment_operations import move_by_hand
from shared.billing.refund_operations import approve_refunds, record_as_paid
from shared.core.audit import timeline
from shared.core.errors import Conflict
from shared.ledger.books import open_books
from shared.ledger.payments import MOVED, Payment
from shared.messaging.events import TYPES
from shared.setup.entities import save_bank_account
from tests.support.banking import (
    TRANSFER,
    approved_refund,
    debit_order,
    make_order,
    payment_of,
    sample_iban,
    sepa_invoice,
    status_report,
    with_mandate,
)
from tests.support.statements import receive
from tests.support.world import fresh, rows

RETURN = "<RtrInf><Rsn><Cd>%s</Cd></Rsn></RtrInf>"
NO_FUNDS = RETURN % "AM04"


@pytest.fixture
def debit(world):
    invoice, _mandate = with_mandate(world)
    debit_order(world)
    return payment_of(invoice)


def collected(debit, amount="100.00", **more):
    return Transfer(amount, end_to_end_id=debit.reference, **more)


def events_of(record):
    """What other systems hear, the newest first."""
    return [TYPES[event.action] for event in timeline(record) if event.action in TYPES]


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
    by_hand.undo_match(first.id)
    run_matching()
    assert (fresh(first).status, second.status, debit.bank_reference) == ("Open", "Settled", "B")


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


def as_a_sum(order):
    amount = f"{order.total / (100 if order.is_debit else -100):.2f}"
    return Transfer(amount, reference="SUM", batch=f"<PmtInfId>{order.blocks[0].reference}</PmtInfId>")


@pytest.mark.parametrize(("batch", "collect_on_issue"), [(False, False), (True, False), (True, True)])
def test_undoing_a_confirmation_puts_the_order_back_with_the_bank(world, batch, collect_on_issue):
    save_bank_account(world.entity, world.bank_account.iban, {"collect_on_issue": collect_on_issue})
    invoice, _mandate = with_mandate(world)
    order, debit = debit_order(world), payment_of(invoice)

    def state():
        paid = sum(balance.amount for balance in rows(Balance, invoice_id=invoice.id))
        return order.status, debit.status, debit.unconfirmed, invoice.status, debit.items[0].expected_amount, paid

    before = state()
    (item,) = receive(world, as_a_sum(order) if batch else collected(debit))
    confirmed = state()

    by_hand.undo_match(item.id)
    world.check()
    assert (state(), item.status, item.payment.account_id) == (before, "Open", None)
    assert ("payment.undone" in events_of(debit)) is not collect_on_issue
    by_hand.match_again([item.id])
    assert (state(), booked_payments(), world.tasks()) == (confirmed, [debit.id], [])


def test_a_canceled_debit_is_canceled_again_when_its_confirmation_is_undone(world, debit):
    first = rows(OrderLine)[0].order
    cancel_order(first.id, bank_will_not_execute=True)
    second = debit_order(world)
    (item,) = receive(world, collected(debit))

    by_hand.undo_match(item.id)

    assert (fresh(debit).status, first.status, second.status) == ("Canceled", "Canceled", "Downloaded")
    assert debit.items[0].entry.expected_amount == 10000


def test_undoing_the_confirmation_of_a_surplus_takes_its_balance_back(world, debit):
    world.receive("100.00", rows(Invoice)[0])
    (item,) = receive(world, collected(debit))

    by_hand.undo_match(item.id)

    assert (fresh(debit).status, [b.amount for b in rows(Balance, payment_id=debit.id)]) == ("Issued", [-10000, 10000])


def test_a_confirmation_stays_while_its_money_is_on_another_account(world, debit):
    (item,) = receive(world, collected(debit))
    move_by_hand(debit.items[0].id, world.invoice(customer="C-2").entries[0].id)

    with pytest.raises(Conflict, match="another account"):
        by_hand.undo_match(item.id)


@pytest.mark.parametrize("named", [True, False])
def test_a_sum_is_known_though_its_only_debit_has_come_back_already(world, debit, named):
    booking = as_a_sum(rows(OrderLine)[0].order) if named else Transfer("100.00", reference="SUM")

    items = receive(world, booking, collected(debit, "-100.00", more=NO_FUNDS), day=debit.date)

    assert ([item.status for item in items], booked_payments()) == (["Settled", "Returned"], [debit.id])
    assert receive(world, replace(booking, reference="AGAIN"), day=debit.date)[0].status == "Open"


def test_the_equal_sums_of_two_orders_stay_two(world, debit):
    sepa_invoice(world)
    first, second = rows(OrderLine)[0].order, debit_order(world)

    receive(world, as_a_sum(first), kind="052")
    receive(world, replace(as_a_sum(second), reference="OTHER"), kind="054")

    assert (fresh(first).status, second.status) == ("Executed", "Executed")


def test_a_slow_run_does_not_book_a_sum_that_was_finished_and_undone_meanwhile(world, debit, monkeypatch):
    def overtaken():
        monkeypatch.undo()
        run_matching()
        by_hand.undo_match(rows(StatementItem)[0].id)
        return open_books()

    monkeypatch.setattr(by_id, "open_books", overtaken)
    (item,) = receive(world, as_a_sum(rows(OrderLine)[0].order))

    assert (item.status, fresh(debit).status) == ("Open", "Issued")


def test_a_confirmation_stays_once_its_money_is_being_refunded(world, debit):
    (item,) = receive(world, collected(debit))
    approved_refund(debit, 1000)

    with pytest.raises(Conflict, match="refund"):
        by_hand.undo_match(item.id)


@pytest.mark.parametrize(("code", "confirmed"), [("AC04", True), ("MD01", True), ("AC06", False)])
def test_undoing_a_return_restores_the_debit_and_its_mandate(world, code, confirmed):
    invoice, mandate = with_mandate(world)
    order, debit = debit_order(world), payment_of(invoice)
    receive(world, *[collected(debit)] * confirmed)

    def state():
        entry, tasks = fresh(invoice).entries[0], set(world.tasks()) - {"unmatched_item"}
        return (
            order.status,
            debit.status,
            entry.hold_reason,
            mandate.active,
            mandate.ended_on,
            rows(OrderLine)[0].code,
            tasks,
        )

    before = state()
    (item,) = receive(world, collected(debit, "-103.00", more=RETURN % code))
    returned = state()

    by_hand.undo_match(item.id)
    world.check()
    assert (state(), mandate.active) == (before, True)
    by_hand.match_again([item.id])
    assert (state(), mandate.active) == (returned, False)


def test_a_mandate_that_a_status_report_ended_stays_so_when_a_return_is_undone(world):
    invoice, mandate = with_mandate(world)
    order, debit = debit_order(world), payment_of(invoice)
    import_status_report(status_report(order, transactions={debit.reference: ("RJCT", "MD01")}), "report")
    (item,) = receive(world, collected(debit, "-100.00", more=RETURN % "MD01"))
    assert item.status == "Returned"

    by_hand.undo_match(item.id)
    assert (fresh(debit).status, mandate.active) == ("Rejected", False)


def test_a_mandate_stays_stopped_for_another_return_or_a_user_s_reason(world):
    first, mandate = with_mandate(world)
    invoices = [first, sepa_invoice(world)]
    debit_order(world)
    management.deactivate_instrument(mandate.id, "On holiday")
    items = receive(world, *(collected(payment_of(each), "-100.00", more=RETURN % "MD01") for each in invoices))

    by_hand.undo_match(items[0].id)
    assert fresh(mandate).ended_on is not None
    by_hand.undo_match(items[1].id)
    assert (fresh(mandate).ended_on, mandate.active, mandate.deactivation_reason) == (None, False, "On holiday")


@pytest.fixture
def refund(world):
    """It pays a credit note."""
    payer = {"counterparty_iban": sample_iban(7), "counterparty_name": "Jan"}
    payment, credit = world.receive("100.00", world.invoice(), **payer), world.invoice("-30.00")
    return approved_refund(payment, 3000, credit=credit.entries[0])


def shown(line, amount="-30.00"):
    more = "" if amount.startswith("-") else RETURN % "AC06"
    return Transfer(amount, reference=f"R{line.id}{amount}", end_to_end_id=line.reference, more=more)


def test_the_confirmation_and_the_return_of_a_refund_can_be_undone(world, refund):
    order, credit = debit_order(world, TRANSFER), refund.payment.items[-1].entry
    paid, returned = (receive(world, shown(rows(OrderLine)[0], amount))[0] for amount in ("-30.00", "30.00"))

    by_hand.undo_match(returned.id)
    world.check()
    assert (fresh(refund).status, credit.status, world.tasks()) == ("Refunded", "Balanced", ["unmatched_item"])
    by_hand.undo_match(paid.id)
    world.check()
    assert (fresh(refund).status, order.status, credit.expected_amount) == ("Pending", "Downloaded", -3000)
    by_hand.match_again([paid.id])
    assert (fresh(refund).status, order.status, credit.status) == ("Refunded", "Executed", "Balanced")


@pytest.fixture
def booked_ahead(world, refund):
    save_bank_account(world.entity, world.bank_account.iban, {"collect_on_issue": True})
    order, credit = make_order(world, TRANSFER), fresh(refund).payment.items[-1].entry
    assert (refund.status, refund.unconfirmed, credit.status, order.status) == ("Refunded", True, "Balanced", "Created")
    return order, credit


@pytest.mark.parametrize("batch", [False, True])
def test_a_refund_booked_on_issue_is_only_confirmed_by_the_statement(world, refund, booked_ahead, batch):
    order, _credit = booked_ahead
    download_order(order.id)

    def state():
        return fresh(refund).status, refund.unconfirmed, order.status, refund.payment.collected_amount

    (item,) = receive(world, as_a_sum(fresh(order)) if batch else shown(rows(OrderLine)[0]))
    assert (state(), booked_payments()) == (("Refunded", False, "Executed", -7000), [refund.payment_id])
    by_hand.undo_match(item.id)
    assert state() == ("Refunded", True, "Downloaded", -7000)


@pytest.mark.parametrize(
    ("news", "status", "reserved"),
    [("canceled", "Failed", -3000), ("file", "Failed", -3000), ("single", "Rejected", 0), ("returned", "Reversed", 0)],
)
def test_a_refund_booked_on_issue_is_undone_if_it_is_not_paid(world, refund, booked_ahead, news, status, reserved):
    order, credit = booked_ahead
    download_order(order.id)
    (line,) = rows(OrderLine)

    if news == "canceled":
        cancel_order(order.id, bank_will_not_execute=True)
    elif news == "returned":
        receive(world, shown(line, "30.00"))
    else:
        told = {"transactions": {line.reference: ("RJCT", "AC04")}} if news == "single" else {"status": "RJCT"}
        import_status_report(status_report(order, **told), "report")

    assert (fresh(refund).status, refund.payment.collected_amount) == (status, -10000)
    assert (credit.status, credit.expected_amount) == ("Open", reserved)
    assert events_of(refund)[0] in ("refund.undone", "refund.failed")


def test_a_refund_booked_on_issue_leaves_an_unsent_order_with_its_credit(world, refund, booked_ahead):
    order, credit = booked_ahead
    cancel_entries([credit.id])

    with pytest.raises(Conflict):
        download_order(order.id)

    assert (fresh(refund).status, refund.payment.collected_amount, world.tasks()) == ("Canceled", -10000, [])


def ordered_twice(world):
    cancel_order(debit_order(world, TRANSFER).id, bank_will_not_execute=True)
    make_order(world, TRANSFER)
    return rows(OrderLine)


@pytest.mark.parametrize("story", ["paid, returned", "returned, paid", "sum, returned"])
def test_late_news_of_a_refund_s_first_attempt_leave_the_second_alone(world, refund, story):
    first, second = ordered_twice(world)
    download_order(second.order_id)
    news = {"paid": shown(first), "returned": shown(first, "30.00"), "sum": as_a_sum(first.order)}

    import_status_report(status_report(second.order, transactions={first.reference: ("RJCT", "AC04")}), "report")
    items = [receive(world, news[step])[0] for step in story.split(", ")]

    assert first.reference != second.reference
    assert (fresh(refund).status, second.status) == ("Pending", "Issued")
    assert ({item.status for item in items}, rows(Payment)[-1].status) == ({"Settled", "Returned"}, "Reversed")
    receive(world, shown(second))
    assert (fresh(refund).status, second.order.status) == ("Refunded", "Executed")


def test_a_refund_that_was_paid_twice_shows_on_the_account(world, refund):
    first, second = ordered_twice(world)
    download_order(second.order_id)

    receive(world, shown(second), shown(first))

    extra = rows(Payment)[-1]
    assert (extra.available_amount, extra.account_id, world.tasks()) == (3000, refund.payment.account_id, ["surplus"])


def test_a_canceled_order_that_is_executed_beside_a_refund_paid_by_hand_shows_on_the_account(world, refund):
    cancel_order((order := debit_order(world, TRANSFER)).id, bank_will_not_execute=True)
    approve_refunds([refund.id])
    record_as_paid(refund.id)
    assert fresh(order).status == "Canceled"

    receive(world, shown(rows(OrderLine)[0]))

    assert (rows(Payment)[-1].available_amount, world.tasks()) == (3000, ["surplus"])


def test_a_first_attempt_that_was_executed_after_all_stops_the_second(world, refund):
    first, second = ordered_twice(world)

    receive(world, shown(first))

    assert (fresh(refund).status, first.status, second.order.status) == ("Refunded", "Executed", "Canceled")


def test_debits_shown_without_their_ids_are_known_by_the_mandate_and_not_booked_again(world):
    save_bank_account(world.entity, world.bank_account.iban, {"collect_on_issue": True})
    with_mandate(world), sepa_invoice(world)
    order = debit_order(world)
    table = [f"{line.day};+100.00;{line.name};{line.mandate_reference};{line.text}" for line in rows(OrderLine)]

    import_statements("\n".join(["Date;Amount;Counterparty;Mandatsreferenz;Purpose", *table]).encode(), "bank.csv")

    assert (fresh(order).status, len(booked_payments()), world.tasks()) == ("Executed", 2, [])


def test_a_transfer_shown_without_its_id_is_known_by_iban_amount_and_text(world, refund):
    debit_order(world, TRANSFER)
    (line,) = rows(OrderLine)

    items = receive(world, *(Transfer("-30.00", text, "Jan", line.iban) for text in ("Gift", line.text)), day=line.day)

    assert ([item.status for item in items], fresh(refund).status) == (["Open", "Settled"], "Refunded")


def test_a_sum_that_names_ourselves_as_the_other_party_is_the_order(world, debit):
    receive(world, Transfer("100.00", "Sammler", "ACME GMBH", world.bank_account.iban), day=debit.date)

    assert fresh(debit).status == "Collected"
