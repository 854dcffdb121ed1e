"""The worked examples, with their figures."""

import pytest
from sqlalchemy import text

from shared.billing.invoices import Installment
from shared.core.db import db, transaction
from shared.ledger.check import check_books
from tests.support.api import plan
from tests.support.running import Desk


def placed(api):
    return [(float(balance["amount"]), balance["invoice"]) for balance in api.balances()]


def test_80_then_20_on_an_invoice_of_100(api):
    api.invoice("A", "100.00")
    api.pay("80.00", "A")
    assert api.status("A") == "Open"
    api.pay("20.00", "A")
    assert (placed(api), api.status("A")) == ([(-80, "A"), (-20, "A")], "Paid")


def test_180_then_20_on_two_of_100(api):
    api.invoice("A", "100.00")
    api.invoice("B", "100.00")
    api.pay("180.00", "A", "B")
    api.pay("20.00", "A", "B")
    assert placed(api) == [(-100, "A"), (-80, "B"), (-20, "B")]


def test_80_then_20_on_four_installments_of_25(api):
    api.invoice("A", "100.00", installments=plan("25.00", "25.00", "25.00", "25.00"))
    api.pay("80.00", "A")
    api.pay("20.00", "A")
    assert api.amounts() == [-25, -25, -25, -5, -20]


def test_120_on_100(api):
    api.invoice("A", "100.00")
    api.pay("120.00", "A")
    assert (placed(api), api.world.tasks()) == ([(-100, "A"), (-20, None)], ["surplus"])
    assert api.get("/accounts/C-1/statement")["data"] == [
        {
            "currency": "EUR",
            "owed": "0.00",
            "under_way": "0.00",
            "paid": "120.00",
            "left_over": "20.00",
            "credits": "0.00",
        }
    ]


@pytest.mark.parametrize(
    ("paid", "refund", "after"),
    [
        ([100], 100, "-100 locked, 100 locked"),
        ([100], 25, "-75, -25 locked, 25 locked"),
        ([25, 75], 25, "-25 locked, -75, 25 locked"),
        ([25, 75], 40, "-25 locked, -60, 25 locked, -15 locked, 15 locked"),
        ([75], 100, "-75 locked, -25 locked, 75 locked, 25 locked"),
    ],
)
def test_refunding_balances(api, paid, refund, after):
    api.invoice("A", "100.00")
    for amount in paid:
        api.pay(amount, "A")
    ids = [balance["id"] for balance in api.balances()]
    api.post("/balances/refund", balances=ids, amount=str(refund), compensate_over_refund=refund > sum(paid))
    balances = api.balances()
    assert ", ".join(f"{float(b['amount']):g}{' locked' * b['locked']}" for b in balances) == after
    assert {b["invoice"] for b in balances if b["type"] == "Refund"} == {None}
    assert sum(float(refund["refunded_amount"]) for refund in api.get("/refunds")["data"]) == refund
    assert api.status("A") == ("Paid" if sum(paid) == 100 else "Open")
    assert ("excess_return" in api.world.tasks()) == (refund > sum(paid))


def test_the_four_refusals(api):
    api.invoice("A", "100.00")
    api.invoice("B", "100.00", customer_number="C-2")
    api.pay("50.00", "A")
    api.pay("50.00", "B", customer="C-2")
    api.post("/entries/1/write-off", amount="1.00")
    ours, theirs, clearing = (balance["id"] for balance in api.balances())
    assert [
        api.refused("/balances/refund", balances=ids, amount=amount)
        for ids, amount in (([], "1"), ([clearing], "1"), ([ours, theirs], "1"), ([ours], "50.01"))
    ] == [
        "A refund needs at least one payment balance.",
        "Only balances of the type Payment or Prepayment can be refunded.",
        "The balances belong to several accounts. Refund one account at a time.",
        "The refund of 50.01 EUR is more than the 50.00 EUR that is available.",
    ]
    assert api.amounts() == [-50, -50, -1]


def test_locked_balances_are_passed_over(api):
    api.invoice("A", "100.00")
    api.pay("25.00", "A")
    api.pay("75.00", "A")
    for _twice in range(2):
        api.post("/balances/refund", balances=[1, 2], amount="25.00")
    assert api.amounts() == [-25, -50, 25, -25, 25]


def test_a_providers_refund_takes_its_own_balance_then_the_unassigned_one_then_the_oldest(api):
    desk = Desk(api.world, "stripe")
    api.world.pay(api.world.invoice(number="A", installments=[Installment(2500, api.world.entity.today)] * 4))
    api.post("/entries/4/cancel")
    assert placed(api) == [*[(-25, "A")] * 4, (25, "A"), (-25, None)]
    api.invoice("B", "1.00")
    api.pay("1.00", "B")
    assert "another payment" in api.refused("/refunds", payment_id=1, reason="Returned", balance_id=7)
    api.post("/refunds", payment_id=1, amount="75.00", reason="Returned", balance_id=3)
    api.post("/refunds/1/approve")
    desk.run()
    assert [b["id"] for b in api.balances() if b["locked"] and b["type"] == "Payment"] == [1, 3, 6]


def test_a_refund_balance_settles_an_open_credit(api):
    api.invoice("A", "100.00")
    api.pay("100.00", "A")
    refund = api.post("/balances/refund", balances=[1], amount="30.00")["balances"][-1]
    (credit,) = api.invoice("CN", "-50.00")["entry_ids"]
    assert "Only a refund balance" in api.refused("/balances/1/settle-credit", credit_entry_id=credit)
    assert api.post(f"/balances/{refund['id']}/settle-credit", credit_entry_id=credit)["settled_credit"] == "CN"
    assert (api.get("/invoices/CN")["outstanding_amount"], api.world.tasks()) == ("-20.00", [])


def test_every_change_of_a_balance_is_an_event(api):
    desk = Desk(api.world, "stripe")
    desk.due(method="sepa_debit")
    desk.run()
    desk.simulator.finish(api.get("/payments/1")["provider_payment_id"])
    api.world.sandbox.deliver()
    api.post("/balances/refund", balances=[1], amount="25.00")
    events = [event["type"] for event in api.get("/events")["data"] if event["resource"] == "balances"]
    assert events == ["balance.created", "balance.changed", "balance.changed", "balance.created", "balance.created"]


def test_a_slow_debit_gives_a_draft_that_is_made_final_or_countered(api):
    desk = Desk(api.world, "stripe")
    good, bad = (desk.due(customer=customer, method="sepa_debit")[0].number for customer in ("C-1", "C-2"))
    desk.run()
    assert ([api.status(good), api.status(bad)], [b["draft"] for b in api.balances()]) == (["Paid"] * 2, [True] * 2)
    for payment, decline in zip(api.get("/payments")["data"], (None, "insufficient_funds"), strict=True):
        desk.simulator.finish(payment["provider_payment_id"], decline)
    api.world.sandbox.deliver()
    assert [(b["amount"], b["draft"]) for b in api.balances(f"?invoice={good}")] == [("-100.00", False)]
    assert (api.amounts(f"?invoice={bad}"), api.status(bad)) == ([-100, 100], "Open")


def test_check_names_a_balance_that_is_wrong(api):
    api.invoice("A", "100.00")
    api.pay("80.00", "A")
    for change, found in ((1, True), (-1, False)):
        with transaction():
            db.session.execute(text("UPDATE balances SET amount = amount + :change"), {"change": change})
        assert any("balance 1) add up to -79.99" in str(problem) for problem in check_books()) == found


class TestCreditsAndRefunds:
    """Each through the provider: prepared, approved, and submitted by the run."""

    @pytest.fixture(autouse=True)
    def company(self, api):
        self.api, self.desk = api, Desk(api.world, "stripe")
        self.invoice = api.world.invoice(number="A")

    def pay(self):
        self.api.world.pay(self.invoice)

    def credit(self):
        self.api.invoice("CN", "-30.00", credited_invoice="A")

    def refund(self):
        self.api.post(
            f"/refunds/{self.api.post('/refunds', payment_id=1, amount='30.00', reason='Returned')['id']}/approve"
        )
        assert self.desk.run() == ["Refund submitted"]

    def outcome(self):
        assert self.desk.moved("refund") == [3000]
        return [invoice["status"] for invoice in self.api.get("/invoices")["data"]], self.api.world.tasks()

    def test_refund_without_credit(self):
        self.pay()
        self.refund()
        assert (self.outcome(), self.api.amounts()) == ((["Paid"], ["refund_to_explain"]), [-70, -30, 30])
        assert self.api.balances()[-1]["lock_reason"] == "Refund via payment provider"
        self.api.post("/payments/1/explain-refunds")
        assert (self.outcome(), self.api.get("/invoices/A")["outstanding_amount"]) == ((["Open"], []), "30.00")

    def test_credit_payment_refund(self):
        checkout = self.api.world.start_paying(self.invoice)
        self.credit()
        self.desk.simulator.pay(checkout)
        self.api.world.sandbox.deliver()
        self.refund()
        assert self.outcome() == (["Paid", "Paid"], [])
        assert placed(self.api) == [(30, "CN"), (-30, "A"), (-70, "A"), (-30, None), (30, None)]

    def test_payment_credit_refund(self):
        self.pay()
        self.credit()
        assert self.api.status("CN") == "Open"
        self.refund()
        assert (self.outcome(), self.api.amounts()) == ((["Paid", "Paid"], []), [-70, -30, 30])
        assert self.api.balances()[-1]["settled_credit"] == "CN"

    def test_payment_refund_credit(self):
        self.pay()
        self.refund()
        self.credit()
        assert (self.outcome(), self.api.amounts()) == ((["Paid", "Paid"], []), [-70, -30, 30])

    def test_a_credit_that_names_no_invoice_is_reserved_by_an_equal_refund_under_way(self):
        self.pay()
        self.api.post("/refunds", payment_id=1, amount="30.00", reason="Returned")
        for number, amount in (("Other", "-20.00"), ("CN", "-30.00")):
            self.api.invoice(number, amount)
        assert [e["payable_amount"] for e in self.api.get("/entries?type=Credit")["data"]] == ["-20.00", "0.00"]
        self.api.post("/refunds/1/approve")
        self.desk.run()
        assert self.outcome() == (["Paid", "Open", "Paid"], [])

    def test_a_dashboard_refund_pays_the_open_credit_note(self):
        self.pay()
        self.credit()
        self.desk.simulator.refund_in_dashboard(self.api.get("/payments/1")["provider_payment_id"], 3000)
        self.api.world.sandbox.deliver()
        assert self.outcome() == (["Paid", "Paid"], [])

    def test_a_credit_note_is_reserved_by_the_refund_under_way(self):
        self.pay()
        self.api.post("/refunds", payment_id=1, amount="30.00", reason="Returned")
        self.credit()
        assert self.api.get("/entries?invoice=CN")["data"][0]["payable_amount"] == "0.00"
