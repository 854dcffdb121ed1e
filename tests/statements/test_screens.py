"""Upload, reconciliation and configurations, as a clerk uses them."""

import io
import re

import pytest
from playwright.sync_api import expect

from sandbox.transfers import Transfer, sample_iban
from shared.banking.matching import by_hand
from shared.banking.matching.configurations import MatchingConfiguration
from shared.banking.statements.records import Statement, StatementItem
from shared.core.errors import Refusal
from shared.core.files import StoredFile
from shared.ledger.accounts import KnownIban
from shared.ledger.books import open_books
from shared.ledger.payments import Payment
from shared.ledger.settlement import settle
from tests.support.browsing import go_to, log_in, violations
from tests.support.statements import receive, settlements, statement
from tests.support.world import fresh, rows


def unclear(amount="100.00", **more):
    return Transfer(amount, "Thanks <b>a lot</b>", "Holding AG", sample_iban(1), **more)


def test_a_clerk_uploads_a_statement_and_works_through_it_by_keyboard(world, page):
    first, second, third = (
        world.invoice("100.00"),
        world.invoice("30.00", customer="C-2"),
        world.invoice("45.00", customer="C-3"),
    )
    transfers = [
        unclear(reference="A"),
        Transfer("9.90", "Interest", "Bank"),
        Transfer("70.00", "Branches", "Head Office", reference="B"),
    ]

    def press(key):
        with page.expect_navigation():
            page.keyboard.press(key)

    log_in(page, world, "clerk")
    go_to(page, "Bank")
    page.get_by_role("link", name="Import a statement").click()
    page.get_by_label("File", exact=True).set_input_files(
        {"name": "a.xml", "mimeType": "text/xml", "buffer": statement(world, *transfers)}
    )
    page.get_by_role("button", name="Import").click()
    expect(page.get_by_text("3 items need a decision")).to_be_visible(timeout=30_000)
    expect(page.get_by_text("Thanks <b>a lot</b>")).to_be_visible()
    expect(page.locator(".item").first).to_be_focused()
    assert violations(page) == []

    press("1")
    assert fresh(first).status == "Paid"
    press("u")
    assert fresh(first).status == "Open"
    press("1")
    page.keyboard.press("j")
    press("s")
    for invoice in (second, third):
        page.get_by_label("Invoice, customer or amount").fill(invoice.number)
        press("Enter")
        page.get_by_label(f"Settle {invoice.number}").check()
    assert violations(page) == []
    page.get_by_label(f"Amount for {second.number}").fill("25,00")
    with page.expect_navigation():
        page.get_by_role("button", name="Settle the ticked entries").click()
    press("i")

    expect(page.get_by_text("No bank item is open")).to_be_visible()
    assert settlements() == {"A": {first.number: "100.00"}, "B": {second.number: "25.00", third.number: "45.00"}}
    assert [item.status for item in rows(StatementItem)] == ["Settled", "Ignored", "Settled"]
    assert world.tasks() == []


def test_the_upload_names_what_is_wrong_and_keeps_a_good_file_whole(world):
    clerk, content = world.staff("clerk"), statement(world, unclear(end_to_end_id="E-77"))

    def upload(content):
        return clerk.submit("/office/statements/import", {"file": (io.BytesIO(content), "März.xml")}).text

    assert "cut off" in upload(content[:-99])
    assert rows(StoredFile) == []
    assert "Items added: 1" in upload(content)
    (stored,), (item,) = rows(Statement), rows(StatementItem)
    assert clerk.submit(f"/office/statements/{stored.id}/download").data == content
    pages = ["statement-items?q=lot", f"statements/{stored.id}", f"statement-items/{item.id}", "search?q=E-77"]
    for path in [
        *pages,
        f"payments/{item.payment_id}",
        f"statement-items?statement={stored.id}",
        "statement-items.csv",
    ]:
        assert "Holding AG" in clerk.get(f"/office/{path}").text, path
    assert "Statements up to" in clerk.get("/office/").text


def test_the_upload_takes_an_encoding(world):
    file = io.BytesIO("Date;Amount;Counterparty\n2026-03-02;1.00;Gdańsk".encode("cp1250"))

    world.staff("clerk").submit("/office/statements/import", {"file": (file, "a.csv"), "encoding": "cp1250"})

    assert rows(StatementItem)[0].name == "Gdańsk"


def test_a_viewer_sees_the_proposals_and_can_decide_nothing(world):
    invoice = world.invoice()
    (item,) = receive(world, unclear())
    viewer = world.staff("viewer")

    shown = viewer.get("/office/reconciliation").text

    assert (invoice.number in shown, "Accept" in shown) == (True, False)
    assert (
        viewer.submit(f"/office/reconciliation/{item.id}/accept", {"entry": invoice.entries[0].id}).status_code == 403
    )


def test_a_proposal_that_was_paid_meanwhile_is_hidden_and_refused(world):
    invoice = world.invoice()
    (item,) = receive(world, unclear())
    world.receive("100.00", invoice)
    clerk = world.staff("clerk")

    assert invoice.number not in clerk.get("/office/reconciliation").text
    assert (
        "is unpaid" in clerk.submit(f"/office/reconciliation/{item.id}/accept", {"entry": invoice.entries[0].id}).text
    )
    assert fresh(item).status == "Open"


def test_money_put_on_account_stays_available_there(world):
    invoice = world.invoice("7.00")
    (item,) = receive(world, unclear())

    world.staff("clerk").submit(f"/office/reconciliation/{item.id}", {"account": invoice.account_id})

    assert (fresh(item).status, item.account, item.payment.available_amount) == ("On account", invoice.account, -10000)
    assert world.tasks() == rows(KnownIban) == []


@pytest.mark.parametrize(
    ("sizes", "cause"), [((6000, 6000), "more than"), ((8100, None), "is unpaid"), ((0, None), "zero")]
)
def test_a_split_that_does_not_fit_changes_nothing(world, sizes, cause):
    entries = [world.invoice("80.00").entries[0].id for _ in sizes]
    (item,) = receive(world, unclear())

    with pytest.raises(Refusal, match=cause):
        by_hand.settle_item(item.id, dict(zip(entries, sizes, strict=True)))

    assert (settlements(), item.status, item.account) == ({}, "Open", None)


def test_a_split_over_two_accounts_is_undone_as_one(world):
    invoices = [world.invoice("40.00", customer=customer) for customer in ("C-1", "C-2")]
    (item,) = receive(world, unclear())

    by_hand.settle_item(item.id, {invoice.entries[0].id: None for invoice in invoices})
    assert [payment.initial_amount for payment in rows(Payment, status="Collected")] == [-6000, -4000]
    world.check()
    by_hand.undo_match(item.id)

    assert [payment.initial_amount for payment in rows(Payment, status="Collected")] == [-10000]
    assert ([invoice.status for invoice in invoices], world.tasks()) == (["Open", "Open"], ["unmatched_item"])


def test_an_item_follows_its_payment_when_that_is_settled_elsewhere(world):
    invoice = world.invoice()
    (item,) = receive(world, unclear())

    with open_books() as books:
        settle(books, books.payment(item.payment_id), books.entry(invoice.entries[0].id))

    assert (fresh(item).status, world.tasks()) == ("Settled", [])


def test_ignoring_for_good_adds_a_configuration_that_an_administrator_can_change(world):
    (item,) = receive(world, unclear("9.90"))
    admin = world.staff()

    admin.submit(f"/office/statement-items/{item.id}/ignore", {"comment": "Rent", "always": "y"})
    assert receive(world, unclear("8.80"))[0].status == "Ignored"
    assert rows(Payment, status="Collected") == []

    listed = re.findall(r'matching-configurations/\d+">([^<]+)', admin.get("/office/matching-configurations").text)
    assert listed[:3] == ["Holding AG", "Statement number", "Payment reference"]
    url = f"/office/matching-configurations/{rows(MatchingConfiguration)[-1].id}"
    values = {"name": "Rent", "criterion": "Ignore", "priority": 1, "entity_id": 0, "active": "y"}
    assert "no regular expression" in admin.submit(f"{url}/edit", {**values, "pattern": "("}).text
    admin.submit(f"{url}/edit", {**values, "pattern": "landlord"})
    assert receive(world, unclear("7.70"))[0].status == "Open"
    admin.submit(f"{url}/delete")
    assert all(configuration.built_in for configuration in rows(MatchingConfiguration))
