"""From the order to the statement, and back. The sandbox's bank gets the file and writes the statements."""

import pytest

from sandbox.simulators.bank.papers import report_file, statement_file
from shared.banking.instruments import management
from shared.banking.sepa.cancellation import cancel_order
from shared.banking.sepa.status_reports import import_status_report
from shared.banking.sepa.submission import download_order
from shared.banking.statements.importing import import_statements
from shared.banking.statements.records import StatementItem
from shared.ledger.books import open_books
from shared.ledger.payments import Payment
from shared.ledger.refunding import approve_refund, prepare_refund
from shared.setup.entities import save_bank_account
from tests.support.banking import (
    DEBIT,
    TRANSFER,
    debit_order,
    entry_of,
    left_out,
    make_order,
    payment_of,
    sample_iban,
    sepa_invoice,
    with_mandate,
)
from tests.support.world import fresh, rows


def hand_in(world, kind=DEBIT):
    order, service = debit_order(world, kind), ("pain.008", "COR") if kind is DEBIT else ("pain.001", "")
    world.sandbox.bank.clearing.take("A001", download_order(order.id), *service)
    return order


def import_news(world, alter=bytes):
    clearing = world.sandbox.bank.clearing
    clearing.close_statements()
    for _again in range(2):
        import_statements(alter(statement_file(clearing.statements[-1])), "camt.xml")


def execute(world, kind=DEBIT):
    order = hand_in(world, kind)
    world.sandbox.bank.release_all()
    import_news(world)
    return fresh(order)


def send_back(world, record, code, alter=bytes):
    world.sandbox.bank.clearing.send_back(record.reference, code, fee=350)
    import_news(world, alter)


@pytest.mark.parametrize("collect_on_issue", [False, True])
@pytest.mark.parametrize("batch", [False, True])
def test_a_debit_is_collected_and_comes_back_with_a_fee(world, batch, collect_on_issue):
    settings = {"batch_debits": batch, "collect_on_issue": collect_on_issue}
    save_bank_account(world.entity, world.bank_account.iban, settings)
    (invoice, instrument), (other, _) = with_mandate(world), with_mandate(world, "29.56", "C-2")

    order = execute(world)

    payment = payment_of(invoice)
    assert (payment.status, payment.matching_result, payment.unconfirmed) == (
        "Collected",
        "Settled by Payment Id",
        False,
    )
    assert (order.status, invoice.status, other.status) == ("Executed", "Paid", "Paid")
    assert (instrument.last_capture_succeeded, instrument.last_success_amount) == (True, 10000)
    assert len(rows(StatementItem)) == (1 if batch else 2)

    send_back(world, payment, "AC04")

    item = rows(StatementItem)[-1]
    assert (item.amount, abs(item.charges), item.matching_result) == (-10350, 350, "Payment Id matched")
    assert (payment.status, entry_of(invoice).status, invoice.status, other.status) == (
        "Reversed",
        "Open",
        "Open",
        "Paid",
    )
    assert (instrument.active, instrument.last_capture_message) == (False, "The bank account is closed")
    assert (world.tasks(), len(rows(Payment))) == (["chargeback", "mandate_stopped"], 2)
    management.amend(instrument.id, iban=sample_iban(99))
    assert (make_order(world).total, "mandate_stopped" in world.tasks()) == (10000, False)


@pytest.mark.parametrize(
    ("code", "active", "ended", "held"),
    [
        ("MD01", False, True, True),
        ("AC06", False, False, True),
        ("FF05", False, False, True),
        ("MD06", True, False, True),
        ("AM05", True, False, True),
        ("BE05", True, False, True),
        ("ZZ99", True, False, True),
        ("AM04", True, False, False),
    ],
)
def test_the_reason_code_decides_about_mandate_and_entry(world, code, active, ended, held):
    invoice, instrument = with_mandate(world)
    execute(world)
    send_back(world, payment_of(invoice), code)
    assert (fresh(instrument).active, bool(instrument.ended_on), bool(left_out(world))) == (active, ended, held)
    assert bool(entry_of(invoice).hold_reason) == held


def test_a_mandate_is_suspended_after_three_days_without_funds(world):
    (invoice, instrument), second = with_mandate(world), sepa_invoice(world, "5.00")
    for _attempt in range(3):
        assert fresh(instrument).active
        execute(world)
        for each in (invoice, second):
            send_back(world, payment_of(each), "AM04")
        world.clock.advance(days=7)
    assert set(left_out(world).values()) == {"Three debits in a row came back"}


def test_a_return_with_only_the_mandate_reference_finds_the_recent_debit(world):
    earlier, _ = with_mandate(world)
    execute(world)
    world.clock.advance(days=30)
    recent = sepa_invoice(world)
    execute(world)
    world.clock.advance(days=4)
    reference = payment_of(recent).reference
    send_back(world, payment_of(recent), "MS03", lambda file: file.replace(reference.encode(), b"NOTPROVIDED"))
    assert (fresh(earlier).status, recent.status) == ("Paid", "Open")


def test_a_batch_without_details_or_id_is_found_by_its_total_net_of_rejections(world):
    save_bank_account(world.entity, world.bank_account.iban, {"batch_debits": True})
    invoices = [with_mandate(world, f"{size}.00", f"C-{size}")[0] for size in (10, 20, 40)]
    order, clearing = hand_in(world), world.sandbox.bank.clearing
    clearing.send_back(payment_of(invoices[1]).reference, "AC04")
    import_status_report(report_file(clearing.reports[0]), "report.xml")
    world.clock.set(f"{order.blocks[0].day} 12:00")
    world.sandbox.bank.release_all()

    import_news(world, lambda file: file.replace(order.blocks[0].reference.encode(), b"BANK-4711"))

    assert [fresh(invoice).status for invoice in invoices] == ["Paid", "Open", "Paid"]


def test_money_of_a_canceled_order_that_arrives_anyway_is_booked_and_stops_its_replacement(world):
    invoice, _ = with_mandate(world)
    first = hand_in(world)
    cancel_order(first.id, bank_will_not_execute=True)
    second = make_order(world)
    world.sandbox.bank.release_all()
    import_news(world)
    assert (fresh(invoice).status, first.status, second.status) == ("Paid", "Executed", "Canceled")


@pytest.mark.parametrize("batch", [False, True])
def test_a_credit_and_a_refund_are_paid_and_come_back(world, batch):
    save_bank_account(world.entity, world.bank_account.iban, {"batch_transfers": batch})
    invoice, _ = with_mandate(world)
    execute(world)
    payment_id = payment_of(invoice).id
    with open_books() as books:
        refund = prepare_refund(books, books.payment(payment_id), 2500, "Damaged", reopen=True)
        approve_refund(books, refund)
    credit, payee = with_mandate(world, "-40.00", "S-1", mandate_reference=None)

    order = execute(world, TRANSFER)

    assert (order.status, refund.status, entry_of(credit).status) == ("Executed", "Refunded", "Balanced")
    assert (payment_of(invoice).collected_amount, list(left_out(world))) == (-7500, [invoice.number])
    send_back(world, payment_of(credit), "AC04")
    send_back(world, refund, "AC06")
    assert (payment_of(credit).status, entry_of(credit).status, payee.active) == ("Reversed", "Open", False)
    assert (refund.status, invoice.status, list(left_out(world, TRANSFER))) == ("Reversed", "Paid", [credit.number])
