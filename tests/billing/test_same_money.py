"""The same money, told twice, is booked once."""

import pytest

from shared.banking.matching.by_hand import book_item_as_return, put_item_on_account, undo_match
from shared.banking.statements.records import StatementItem
from shared.ledger.payments import Channel, Payment
from tests.support.lists import CASES, invoice, money, row
from tests.support.world import fresh, rows


@pytest.mark.parametrize("paid", [100, 40])
@pytest.mark.parametrize("order", ["with the invoice", "in a later list", "after the transfer", "transfer before all"])
def test_a_list_and_a_transfer_tell_of_one_payment(desk, world, order, paid):
    steps = {
        "add": lambda: desk.add(row("RE-1001", "100.00")),
        "report": lambda: desk.update(row("RE-1001", "100.00", f"{paid}.00")),
        "transfer": lambda: desk.transfer("Rechnung RE 1001", f"{paid},00"),
    }
    sequence = {
        "with the invoice": "report transfer",
        "in a later list": "add report transfer",
        "after the transfer": "add transfer report",
        "transfer before all": "transfer report",
    }
    for name in [*sequence[order].split(), "report"]:
        steps[name]()
    assert (money(), invoice("RE-1001").outstanding, world.tasks()) == ([(paid * 100, 0)], 10000 - paid * 100, [])
    assert [item.status for item in rows(StatementItem)] == ["Settled"]


def test_a_transfer_after_the_lists_day_or_of_the_open_rest_is_new_money(desk, world):
    desk.add(row("RE-1001", "100.00", "40.00"), row("RE-1002", "100.00", "30.00"))
    desk.transfer("RE-1002", "70,00")
    world.clock.advance(days=5)
    desk.transfer("RE-1001", "40,00", day="28.12.2026")
    assert (invoice("RE-1001").outstanding, invoice("RE-1002").outstanding) == (2000, 0)


def test_one_transfer_confirms_two_reports_and_undoing_it_leaves_them(desk, world):
    desk.add(row("RE-1001", "100.00", "100.00"), row("RE-1002", "50.00"))
    desk.update(row("RE-1002", "50.00", "50.00"))
    desk.transfer("RE-1001, RE-1002", "150,00")
    assert (sorted(money()), world.tasks()) == ([(5000, 0), (10000, 0)], [])
    world.check()
    undo_match(rows(StatementItem)[0].id)
    assert [invoice(number).status for number in ("RE-1001", "RE-1002")] == ["Paid", "Paid"]
    assert rows(StatementItem)[0].payment.refundable == 0


def test_two_transfers_that_make_up_one_report_are_proposed(desk, world):
    desk.add(row("RE-1001", "100.00"))
    desk.update(row("RE-1001", "100.00", "100.00"))
    desk.transfer("RE-1001", "60,00")
    world.staff("clerk").submit(f"/office/reconciliation/{rows(StatementItem)[0].id}/accept", {"same_money": "1"})
    desk.transfer("RE-1001 Rest", "40,00", day="21.12.2026")
    assert (sorted(money()), invoice("RE-1001").status, world.tasks()) == ([(4000, 0), (6000, 0)], "Paid", [])


@pytest.mark.parametrize("same", [True, False])
def test_beside_a_payment_recorded_by_hand_the_clerk_is_asked(desk, api, world, same):
    desk.run("import", "invoices", CASES / "week1.csv")
    api.pay("640.00", "RE-1015", customer="K8")
    desk.run("import", "statement", CASES / "statement-koch.csv")
    clerk, (item,) = world.staff("clerk"), rows(StatementItem)
    assert (item.status, world.tasks()) == ("Open", ["unmatched_item"])
    assert "The same money" in clerk.get("/office/reconciliation").text
    assert "/refund" not in clerk.get(f"/office/payments/{item.payment_id}").text.split("<main")[1]
    if same:
        clerk.submit(f"/office/reconciliation/{item.id}/accept", {"same_money": "1"})
        assert (money(), world.tasks(), api.amounts()) == ([(64000, 0)], [], [-640])
    else:
        put_item_on_account(item.id, invoice("RE-1015").account_id)
        assert (money(), fresh(item).payment.refundable) == ([(64000, 0), (64000, 64000)], 64000)


@pytest.mark.parametrize("answer", ["same-money", "other-money"])
def test_a_payment_under_way_that_a_list_has_counted_already(desk, world, answer):
    provider = world.provider()
    desk.add(row("R-1", "100.00"), row("R-2", "100.00", email="koch@example.com"))
    world.sandbox.simulators["stripe"].pay(world.start_paying(invoice("R-1")))
    desk.update(row("R-1", "100.00", "100.00"))
    world.sandbox.deliver()
    (payment,) = rows(Payment, provider_id=provider.id)
    desk.run("run", "payments")
    assert (world.tasks(), fresh(payment).refundable, invoice("R-2").status) == (["same_money"], 0, "Open")
    world.staff("clerk").submit(f"/office/payments/{payment.id}/{answer}")
    if answer == "same-money":
        assert (money(), world.tasks(), invoice("R-1").status) == ([(10000, 0)], [], "Paid")
    else:
        assert (world.tasks(), fresh(payment).refundable) == (["surplus"], 10000)


def test_the_rest_of_a_reported_part_payment_is_collected(desk, world):
    desk.add(row("R-1", "100.00"))
    world.token(invoice("R-1").account, world.provider())
    desk.update(row("R-1", "100.00", "30.00"))
    desk.run("run", "payments")
    assert [payment.collected_amount for payment in rows(Payment, channel=Channel.RUN)] == [-7000]


@pytest.mark.parametrize(("text", "tasks"), [("RE-1001", []), ("Danke", ["same_money"])])
def test_money_on_the_account_before_its_invoice_arrives_as_paid(desk, world, text, tasks):
    desk.add(row("RE-1000", "1.00", "1.00"))
    desk.transfer(text, "100,00")
    put_item_on_account(rows(StatementItem)[0].id, invoice("RE-1000").account_id)
    desk.add(row("RE-1001", "100.00", "100.00"))
    assert world.tasks() == tasks
    if tasks:
        world.staff("clerk").submit(f"/office/payments/{rows(Payment)[0].id}/same-money")
    assert (money(), invoice("RE-1001").status, world.tasks()) == ([(10000, 0)], "Paid", [])


def test_a_recall_of_the_confirming_transfer_reopens_the_invoice(desk, world):
    desk.add(row("RE-1001", "100.00", "100.00"))
    desk.transfer("RE-1001", "100,00")
    (item,) = rows(StatementItem)
    desk.transfer("Rueckruf RE-1001", "-100,00", day="22.12.2026")
    book_item_as_return(rows(StatementItem)[1].id, item.payment_id)
    assert desk.update(row("RE-1001", "100.00", "100.00"))["behind"] == ["RE-1001"]
    assert (invoice("RE-1001").outstanding, money()) == (10000, [])


@pytest.mark.parametrize("duplicate", ["re-1001", "RE-001001"])
def test_a_transfer_confirms_reported_money_and_does_not_settle_a_duplicate_of_its_invoice(desk, duplicate):
    desk.add(row("RE-1001", "100.00"), row(duplicate, "100.00"))
    desk.update(row("RE-1001", "100.00", "100.00"))
    desk.transfer("Rechnung RE-1001", "100,00")
    assert (money(), invoice(duplicate).status) == ([(10000, 0)], "Open")
