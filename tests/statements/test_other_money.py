"""Transfers for several customers, recalls, payment advices, and money going out."""

import io

import pytest
import xlsxwriter
from playwright.sync_api import expect

from sandbox.transfers import Transfer, sample_iban
from shared.banking.matching import by_hand
from shared.banking.matching.advice import read_advice
from shared.banking.matching.outgoing import OutgoingMoney
from shared.banking.matching.running import run_matching
from shared.core.errors import Refusal
from shared.ledger.accounts import Customer, KnownIban
from shared.ledger.entries import Entry
from shared.ledger.payments import Payment
from tests.support.browsing import go_to, log_in, violations
from tests.support.statements import receive, settlements
from tests.support.world import fresh, rows

LENZ, NORD = Customer("K1", "Kaufhaus Lenz AG"), Customer("K2", "Orbis Nord GmbH")
RECALL = "<RtrInf><Rsn><Cd>FOCR</Cd></Rsn></RtrInf>"


def test_a_transfer_for_two_customers_is_recalled_whole_and_each_step_can_be_undone(world):
    invoices = [world.invoice("700.00", "RE-1877", LENZ), world.invoice("345.00", "RE-2988", NORD)]
    holding = ("RE-1877 RE-2988", "Holding SE", sample_iban(5))

    def statuses():
        world.check()
        return {fresh(invoice).status for invoice in invoices}

    (item,) = receive(world, Transfer("1045.00", *holding))
    assert (statuses(), len(by_hand.payments_of(item, 9)), rows(KnownIban)) == ({"Paid"}, 2, [])
    by_hand.undo_match(item.id)
    assert statuses() == {"Open"}
    by_hand.match_again([item.id])
    assert statuses() == {"Paid"}
    (recall,) = receive(world, Transfer("-1045.00", *holding, more=RECALL))
    assert (recall.status, statuses()) == ("Returned", {"Open"})
    by_hand.undo_match(recall.id)
    assert statuses() == {"Paid"}


def test_a_deposit_of_an_invoice_s_amount_is_only_proposed_unless_it_names_the_invoice(world):
    invoice = world.invoice("700.00", "RE-1877", LENZ)
    texts = ("Kaution Halle", "Anzahlung Kundennummer K1", "acompte travaux", "Voorschot", "Security deposit")

    items = receive(world, *(Transfer("700.00", text, LENZ.name, sample_iban(5)) for text in texts))

    assert (fresh(invoice).status, all("DEPOSIT" in item.reasons for item in items)) == ("Open", True)
    receive(world, Transfer("700.00", "Anzahlung RE-1877", LENZ.name, sample_iban(5)))
    assert fresh(invoice).status == "Paid"


def test_a_recall_takes_the_transfer_that_it_quotes_and_of_two_equal_ones_the_surplus(world):
    first, second = world.invoice("50.00", "RE-101", LENZ), world.invoice("50.00", "RE-1012", LENZ)
    payer = (LENZ.name, sample_iban(1))
    receive(
        world, *(Transfer("50.00", n, *payer, reference=f"R{i}") for i, n in enumerate(("RE-101", "RE-1012", "RE-101")))
    )

    texts = ("Rueckruf RE-101", "Rueckruf")
    recalls = [
        receive(world, Transfer("-50.00", text, *payer, reference=text, more=RECALL))[0].status for text in texts
    ]

    assert (recalls, fresh(first).status, second.status) == (["Returned", "Open"], "Paid", "Paid")


def test_only_outgoing_money_that_may_answer_something_of_ours_needs_a_decision(world):
    world.invoice("100.00", "RE-1001", LENZ), world.invoice("-77.00", "GS-2002", NORD)
    receive(
        world,
        Transfer("130.00", "RE-1001", LENZ.name, sample_iban(1)),
        Transfer("12.00", "Oops", "A. Nobody", sample_iban(2)),
    )
    ours = [
        Transfer("-77.00", "Ausgleich", "Somebody"),
        Transfer("-30.00", "Zuviel", LENZ.name, sample_iban(1)),
        Transfer("-12.00", "Back", "A. Nobody", sample_iban(2)),
        Transfer("-55.00", "Negative balance", "Stripe Payments Europe Ltd"),
        Transfer("-49.00", "Rücklastschrift", "Jan Sample"),
        Transfer("-48.00", "Fee", "Jan Sample", more=RECALL),
    ]
    costs = [
        Transfer("-2400.00", "Miete Dezember", "Vermieter GmbH", sample_iban(3)),
        Transfer("-100.00", "Rechnung 1001", "Telefon AG"),
        Transfer("-4020.00", "USt 11/2026", "Finanzamt"),
    ]

    items = receive(world, *ours, *costs)

    assert [item.status for item in items] == ["Open"] * len(ours) + ["Ignored"] * len(costs)
    clerk = world.staff("clerk")
    assert "Vermieter" in clerk.get(f"/office/statements/{items[0].statement_id}").text
    assert rows(Payment, counterparty_name="Vermieter GmbH") == []
    world.invoice("-2400.00", "GS-3003", NORD)
    run_matching()
    assert [fresh(item).status for item in items[-3:]] == ["Open", "Ignored", "Ignored"]


def test_rent_that_an_earlier_release_left_open_leaves_the_tasks_and_the_payments_screen(world, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(OutgoingMoney, "may_be_ours", lambda *_: True)
        receive(world, Transfer("-2400.00", "Miete", "Vermieter GmbH"))
    clerk = world.staff("clerk")
    assert ("Vermieter" in clerk.get("/office/payments").text, world.tasks()) == (True, ["unmatched_item"])

    run_matching()

    assert ("Vermieter" in clerk.get("/office/payments").text, world.tasks()) == (False, [])


@pytest.fixture
def advised(world):
    """A transfer of 1,400.00, which pays 1,200.00 of the first invoice and all of the third, less the credit note."""
    for number, amount in (("70101", "1311.00"), ("70202", "422.00"), ("RE-70303", "250.00"), ("GS-5", "-50.00")):
        world.invoice(amount, number, LENZ)
    return receive(world, Transfer("1400.00", "Avis 7700123456", "Zentralregulierung eG", reference="A"))[0]


def workbook(*lines):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        for place, line in enumerate(lines):
            sheet.write_row(place, 0, line)
    return content.getvalue()


def test_an_advice_is_read_by_its_values_in_any_layout(advised):
    advices = [
        "70101 1.200,00\nRE-70303 250,00\nGS-5 -50,00",
        "Pos Beleg Datum Brutto Abzug Zahlbetrag\n1 70101 04.12.2026 1.311,00 111,00 1.200,00\n"
        "2 RE 70303 05.12.2026 250,00 0,00 250,00\n3 GS-5 06.12.2026 50,00- 0,00 50,00-\nSumme 1.400,00",
        "1 200,00 €\t70101\n250,00 €\tre-70303\n(50,00)\tGS-5",
        b'Invoice,Paid,Total\n70101,"1,200.00","1,311.00"\nRE-70303,250.00,250.00\nGS-5,-50.00,-50.00\n',
        "Nummer;Zahlung für\n70101;1200\nRE-70303;250\nGS-5;-50".encode("cp1252"),
        '70101;"Tables\nand chairs";1200,00\nRE-70303;Lamps;250,00\nGS-5;;-50,00',
        workbook(["Advice"], ["Invoice", "Paid"], [70101, 1200], ["RE-70303", 250.0], ["GS-5", -50]),
    ]
    numbers = {entry.id: entry.statement_no for entry in rows(Entry)}

    for content in advices:
        advice = read_advice(advised, content)
        read = {numbers[key]: size for key, size in advice.sizes.items()}, [numbers[key] for key in advice.credit_ids]
        assert (read, advice.total) == (({"70101": 120000, "RE-70303": 20000}, ["GS-5"]), 140000), content
    for content, cause in (
        ("", "Paste"),
        (b"%PDF-1.7", "no table"),
        ("4711 5,00", "no invoice"),
        ("x\n" * 999, "at most"),
    ):
        with pytest.raises(Refusal, match=cause):
            read_advice(advised, content)


def test_a_clerk_pastes_an_advice_checks_it_and_settles(world, advised, page):
    def paste(text):
        page.get_by_text("Paste or upload a payment advice").click()
        page.get_by_label("One invoice a line").fill(text)
        with page.expect_navigation():
            page.get_by_role("button", name="Read the advice").click()

    log_in(page, world, "clerk")
    go_to(page, "Bank")
    page.get_by_role("link", name="Search or split").click()
    paste("70101 1.200,00\nRE-99999 200,00")
    expect(page.get_by_role("status")).to_contain_text("RE-99999 200,00")
    paste("70101 1.200,00\nRE-70303 250,00\nGS-5 -50,00")
    expect(page.get_by_text("The advice adds up")).to_be_visible()
    assert violations(page) == []
    with page.expect_navigation():
        page.get_by_role("button", name="Settle the ticked entries").click()

    assert settlements() == {"A": {"70101": "1200.00", "RE-70303": "200.00"}}
    assert [entry.unpaid for entry in rows(Entry)] == [11100, 42200, 0, 0]
