"""Cash discounts and small differences: granted, asked about, and taken back with the money."""

from datetime import timedelta
from decimal import Decimal

import pytest
from playwright.sync_api import expect

from sandbox.transfers import Transfer, sample_iban
from shared.banking.matching import by_hand
from shared.banking.sepa.orders import OrderLine
from shared.billing.balances import Balance
from shared.collection.run.preview import preview
from shared.core.db import transaction
from shared.ledger.accounts import Customer
from shared.ledger.books import open_books
from shared.ledger.chargebacks import charge_back, chargebacks_of, win_dispute
from shared.ledger.discounts import DiscountTier
from shared.ledger.entries import Reduction
from tests.support.api import Api
from tests.support.banking import make_order, mandate
from tests.support.browsing import go_to, log_in, violations
from tests.support.statements import receive
from tests.support.world import fresh, rows

AMBROS = Customer("K1", "Tischlerei Ambros GmbH")
RECALL = "<RtrInf><Rsn><Cd>FOCR</Cd></Rsn></RtrInf>"


def invoice_with_terms(world, number="RE-7001", age=5, customer=AMBROS, **fields):
    """1,000.00, with 3% off for 7 days and 2% for 14."""
    tiers = [DiscountTier(Decimal(3), 7), DiscountTier(Decimal(2), 14)]
    return world.invoice(
        "1000.00", number, customer, date=world.entity.today - timedelta(age), discounts=tiers, **fields
    )


def pay(world, amount, text, **more):
    return receive(world, Transfer(amount, text, AMBROS.name, sample_iban(1), **more))[0]


def reductions(invoice):
    return [(row.kind, row.amount) for row in rows(Reduction, entry_id=invoice.entries[0].id)]


def test_the_terms_and_three_days_of_grace_decide_what_is_granted_unasked(world):
    cases = [(10, "970.00", 0), (11, "970.00", 3000), (17, "980.00", 0), (18, "980.00", 2000), (5, "979.99", 0)]
    cases += [(5, "1000.00", 0), (5, "500.00", 50000)]
    invoices = [invoice_with_terms(world, f"RE-7{place}{place}1", age) for place, (age, *_rest) in enumerate(cases)]

    for invoice, (_age, amount, _left) in zip(invoices, cases, strict=True):
        pay(world, amount, invoice.number)

    assert [fresh(invoice).entries[0].unpaid for invoice in invoices] == [left for *_rest, left in cases]
    assert (reductions(invoices[0]), reductions(invoices[5])) == ([("Discount", -3000)], [])
    assert {balance.type for balance in rows(Balance, origin="Discount")} == {"Clearing"}
    assert world.tasks() == ["shortfall"] * 2


def test_an_undo_and_a_recall_take_the_discount_back_and_undoing_the_recall_grants_it_again(world):
    invoice = invoice_with_terms(world)
    item = pay(world, "970.00", "Danke")
    assert (fresh(invoice).status, item.reasons) == ("Paid", "NAME LESS_DISCOUNT")

    by_hand.undo_match(item.id)
    assert (fresh(invoice).entries[0].unpaid, reductions(invoice)) == (
        100000,
        [("Discount", -3000), ("Discount", 3000)],
    )
    by_hand.settle_item(item.id, {invoice.entries[0].id: None})
    assert fresh(invoice).status == "Paid"
    recall = pay(world, "-970.00", "Danke", more=RECALL)
    assert (recall.status, fresh(invoice).entries[0].unpaid) == ("Returned", 100000)
    world.check()
    by_hand.undo_match(recall.id)

    assert (fresh(invoice).status, invoice.entries[0].hold_reason) == ("Paid", None)


def test_a_rest_up_to_the_entity_s_limit_is_written_off_and_owed_again_if_an_earlier_part_goes_back(world):
    with transaction():
        world.entity.write_off_up_to = 100
    invoice, other = world.invoice("100.00", "RE-7001", AMBROS), world.invoice("200.00", "RE-8002", AMBROS)

    pay(world, "40.00", "RE-7001 Teil 1"), pay(world, "59.00", "RE-7001 Rest"), pay(world, "198.99", "RE-8002")
    assert (fresh(invoice).status, reductions(invoice), other.status) == ("Paid", [("write-off", -100)], "Open")
    pay(world, "-40.00", "RE-7001 Teil 1", more=RECALL)
    pay(world, "1.01", "RE-8002")

    assert (fresh(invoice).entries[0].unpaid, other.entries[0].hold_reason) == (4100, None)
    assert world.tasks() == ["chargeback"]


def test_a_clerk_answers_each_shortfall_with_one_key(world, page):
    late = invoice_with_terms(world, age=30)
    short, kept = world.invoice("1000.00", "RE-8002", AMBROS), world.invoice("500.00", "RE-9113", AMBROS)
    pay(world, "980.00", "RE-7001 abzgl. 2% Skonto"), pay(world, "999.50", "RE-8002"), pay(world, "485.00", "RE-9113")
    assert fresh(kept).entries[0].hold_reason

    log_in(page, world, "clerk")
    go_to(page, "Bank")
    expect(page.get_by_text("3 invoices were paid a little short")).to_be_visible()
    expect(page.get_by_text("€980.00 came on")).to_be_visible()
    assert violations(page) == []
    for key in "123":
        expect(page.locator(".item").first).to_be_focused()
        with page.expect_navigation():
            page.keyboard.press(key)

    assert [reductions(invoice) for invoice in (late, short, kept)] == [[("Discount", -2000)], [("write-off", -50)], []]
    assert (fresh(kept).entries[0].unpaid, kept.entries[0].hold_reason, world.tasks()) == (1500, None, [])


def test_an_answer_is_refused_once_the_rest_is_another(world):
    invoice = world.invoice("1000.00", "RE-7001", AMBROS)
    item, clerk, entry_id = pay(world, "980.00", "RE-7001"), world.staff("clerk"), invoice.entries[0].id
    assert "Keep the claim" in clerk.get(f"/office/entries/{entry_id}").text

    by_hand.undo_match(item.id)
    answer = clerk.submit(f"/office/reconciliation/shortfalls/{entry_id}", {"answer": "write-off", "rest": 2000})

    assert ("awaits a decision any more" in answer.text, reductions(invoice)) == (True, [])
    assert (world.tasks(), fresh(invoice).entries[0].hold_reason) == (["unmatched_item"], None)


def test_the_payment_page_asks_for_the_discounted_amount_and_a_chargeback_takes_the_discount_back(world):
    world.provider()
    invoice, expired = invoice_with_terms(world, due_in=25), invoice_with_terms(world, "RE-8002", age=15)
    page = world.buyer.get(world.link(invoice)).text
    assert ("Pay €970.00" in page, "cash discount of €30.00" in page) == (True, True)
    assert "Pay €1,000.00" in world.buyer.get(world.link(expired)).text

    assert world.start_paying(invoice) == world.start_paying(invoice)
    assert reductions(invoice) == []
    payment = world.pay(invoice)
    assert (payment.size, invoice.status, reductions(invoice)) == (97000, "Paid", [("Discount", -3000)])

    with open_books() as books:
        charge_back(books, books.payment(payment.id), 97000, "dispute")
    assert fresh(invoice).entries[0].unpaid == 100000
    with open_books() as books:
        win_dispute(books, books.payment(payment.id), chargebacks_of(payment)[0])
    assert fresh(invoice).status == "Paid"


@pytest.mark.parametrize("database", ["sqlite"])
def test_while_a_slow_debit_is_processing_the_page_does_not_ask_for_the_discount(world):
    world.provider(methods=["sepa_debit"])
    invoice = invoice_with_terms(world)

    payment = world.pay(invoice, "stripe.sepa_debit")

    assert (payment.status, payment.size) == ("Pending", 97000)
    assert 'id="pay"' not in world.buyer.get(world.link(invoice)).text


def test_a_direct_debit_within_the_terms_deducts_the_discount(world):
    within, late = (invoice_with_terms(world, f"RE-{age}001", age, payment_method="SEPA") for age in (1, 30))
    mandate(world, within)

    make_order(world)
    lines = rows(OrderLine)
    assert [line.amount for line in lines] == [97000, 100000]
    world.check()
    receive(world, *(Transfer(f"{x.amount // 100}.00", end_to_end_id=x.reference) for x in lines), day=lines[0].day)

    assert (fresh(within).status, late.status, reductions(within)) == ("Paid", "Paid", [("Discount", -3000)])


def test_the_api_records_a_discounted_payment_and_answers_a_shortfall(world):
    api, (within, late) = Api(world), (invoice_with_terms(world, f"RE-{age}001", age) for age in (1, 30))
    for invoice in (within, late):
        api.pay("980.00", invoice.number, customer=AMBROS.number)
    assert (fresh(within).status, late.status) == ("Paid", "Open")

    api.post(f"/entries/{late.entries[0].id}/shortfall", answer="discount")

    assert (fresh(late).status, world.tasks()) == ("Paid", [])


def test_a_payment_run_within_the_terms_deducts_the_discount(world):
    within, late = (invoice_with_terms(world, f"RE-{age}001", age) for age in (1, 30))
    world.token(within.account, world.provider())

    assert [step.money.minor for step in preview(world.entity.id)] == [97000, 100000]
    world.command("run", "payments")

    assert [(fresh(i).status, i.entries[0].assigned_amount) for i in (within, late)] == [
        ("Paid", 97000),
        ("Paid", 100000),
    ]
