"""Money is on the bank account once, and every row says what it is."""

from datetime import date

from sandbox.transfers import Transfer, sample_iban
from shared.accounting.handing_over import make_hand_over, preview_hand_over
from shared.accounting.postings import PostingKind
from shared.banking.matching.by_hand import undo_match
from shared.banking.matching.running import run_matching
from shared.banking.statements.records import StatementItem
from shared.billing.balance_refunds import refund_balances
from shared.billing.balances import Balance
from shared.core.db import get, transaction
from shared.ledger.accounts import Account, Customer
from shared.payouts.importing import import_payout_report
from shared.reports.month_end import Topic, open_points
from shared.setup.setup_file import apply_setup
from tests.support.accounting import balances, exported, open_on, read_datev
from tests.support.statements import receive
from tests.support.world import rows

REPORT = b"""Merchant Account,Psp Reference,Merchant Reference,Creation Date,Type,Modification Reference,\
Gross Currency,Gross Debit (GC),Gross Credit (GC),Net Currency,Net Debit (NC),Net Credit (NC),Batch Number
AcmeCOM,SAMPLE0000000001,Order 7,2027-01-15 10:00:00,Settled,SAMPLE0000000002,EUR,,100.00,EUR,,98.50,7
AcmeCOM,,,2027-01-19 10:00:00,MerchantPayout,"TX1234567800XT batch 7, AcmeCOM",EUR,,,EUR,98.50,,7
"""


def test_a_refund_that_was_paid_by_hand_leaves_the_bank_account_once(world):
    world.clock.set("2027-01-10 10:00")
    for number, name in enumerate(("Doppel AG", "Zweifach KG", "Dreifach OHG"), 1):
        world.invoice("238.00", f"RE-100{number}", Customer(f"C-{number}", name))
        receive(world, Transfer("300.00", f"RE-100{number}", name, sample_iban(number)))
    world.clock.set("2027-01-12 10:00")
    (early,) = receive(world, Transfer("-62.00", "Erstattung", "DOPPEL AG"))
    world.clock.set("2027-01-20 10:00")
    for excess in rows(Balance, amount=-62_00):
        refund_balances([excess.id], 62_00)
    assert balances()["suspense"] == 62_00
    run_matching()
    late, stranger = receive(
        world,
        Transfer("-62.00", "Zuviel", "Z. Holding", sample_iban(2), end_to_end_id="BANKING-17"),
        Transfer("-62.00", "Miete", "Vermieter", sample_iban(9)),
    )
    assert [item.id for item in rows(StatementItem) if item.refund_id] == [early.id, late.id]
    assert balances() == {"bank": 714_00, "revenue": -714_00}
    assert balances(date(2027, 1, 12))["bank"] == 838_00 and open_on(date(2027, 1, 12)) == {None: -124_00}
    twice = receive(world, *(Transfer("-62.00", f"Erstattung {n}", "Dreifach OHG") for n in (1, 2)))
    assert [item.status for item in (stranger, *twice)] == ["Ignored", "Open", "Open"]
    undo_match(late.id)
    assert balances()["suspense"] == 186_00 and not open_on(world.entity.today)


def test_rows_without_a_customer_say_what_they_are_and_a_payout_clears_itself(world):
    apply_setup(
        b'[[entity]]\nslug = "acme"\nchart = "SKR03"\ndatev_consultant = 1001\ndatev_client = 1\n'
        b'[[provider]]\nname = "adyen"\nkind = "adyen"\napi_key = "x"\nmerchant_account = "AcmeCOM"\n'
    )
    world.clock.set("2027-01-20 10:00")
    receive(world, Transfer("77.00", "Danke", "Frau Fremd"), Transfer("98.50", "TX1234567800XT batch 7", "Adyen N.V."))
    import_payout_report("batch.csv", REPORT)
    assert "transit" not in balances()
    today, waiting = world.entity.today, "1 bank item waits to be matched."
    moved = {kind: total.minor for kind, _count, total in preview_hand_over(world.entity.id, today).kinds}
    assert moved[PostingKind.PAYOUT] == 98_50
    assert waiting in world.staff().get(f"/office/hand-overs/new?until={today}").text
    assert f"Still open: {waiting}" in world.command("run", "accounting", "--until", str(today), "--dry-run").stdout
    (batch,) = (each.file for each in make_hand_over(world.entity.id, today).files if "stapel" in each.file.name)
    assert {(row["Belegfeld 1"], row["Buchungstext"]) for row in read_datev(batch.name, batch.content)[1]} == {
        ("P1", "Zahlungseingang Frau Fremd Danke"),
        ("L1", "Gebühr des Anbieters adyen Order 7"),
        ("L1", "Sonstige Bewegung beim Anbieter adyen Order 7"),
        ("A1", "Auszahlung eines Anbieters adyen TX1234567800XT batch 7, Acm"),
        ("A1", "Auszahlung eines Anbieters Adyen N.V. TX1234567800XT batch 7"),
    }


def test_a_debtor_number_that_comes_late_counts_until_the_customer_was_handed_over(world):
    apply_setup(b'[[entity]]\nslug = "acme"\nchart = "SKR04"\n')
    invoices = [world.invoice("50.00", f"RE-{key}", Customer(key, f"Sample {key}")) for key in ("K-1", "10002")]
    for invoice in invoices:
        world.receive("50.00", invoice)

    def debtors_after_stating(number):
        with transaction():
            get(Account, invoices[0].account_id).debtor_number = number
        return [
            row["debit_account"] for row in exported(world, "journal", "--format", "csv") if row["kind"] == "Invoice"
        ]

    assert debtors_after_stating(None) == ["69999", "10002"]
    assert "Tallyport: 1 (K-1)." in preview_hand_over(world.entity.id, world.entity.today).warning
    assert debtors_after_stating("10002") == ["69999", "10002"]  # it is another customer's
    assert debtors_after_stating("12345") == ["12345", "10002"]
    assert preview_hand_over(world.entity.id, world.entity.today).warning is None
    make_hand_over(world.entity.id, world.entity.today)
    assert debtors_after_stating("23456") == ["12345", "10002"]


def test_a_statement_completes_the_month_by_its_closing_balance_and_not_its_last_booking(world):
    def lacking(last_day):
        return [point.sentence for point in open_points(world.entity, last_day) if point.topic is Topic.STATEMENTS]

    world.clock.set("2027-03-02 10:00")
    receive(world, Transfer("-800.00", "Miete", day=date(2027, 1, 15)), day=date(2027, 1, 31), opening="900.00")
    assert lacking(date(2027, 1, 31)) == [] and "end on 31 Jan 2027" in lacking(date(2027, 2, 28))[0]
