"""Older books are put back, by a restore or behind Tallyport's back. Nobody is charged or refunded twice."""

import sqlite3
import zipfile
from contextlib import closing

import pytest

from sandbox.simulators.base import Fault
from shared.banking.sepa.orders import Order
from shared.billing.invoices import Invoice
from shared.collection.checkouts import Checkout
from shared.collection.links import make_link
from shared.collection.run import charging
from shared.core.backup import restore
from shared.core.db import db, transaction
from shared.core.errors import Refusal
from shared.core.installation import install, restore_note, verify
from shared.core.pause import current_pauses
from shared.ledger import provider_references
from shared.ledger.lifecycle import new_reference
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund
from shared.providers.gateway import ChargeRequest, Declined, Failure, FailureClass
from tests.support.banking import entry_of, make_order, with_mandate
from tests.support.databases import settings_for
from tests.support.needs import ROOT
from tests.support.running import Desk
from tests.support.world import fresh, rows
from wsgi import create_app

on_sqlite = pytest.mark.parametrize("database", ["sqlite"])


def run(world, *arguments):
    return world.command("run", *(arguments or ["payments"]))


def found(report):
    return [(item["kind"], item["invoice"], item["amount"], item["result"]) for item in report["found"]]


def statuses():
    return {invoice.number: invoice.status for invoice in rows(Invoice)}


def test_charges_after_the_backup_are_found_and_booked_and_the_schedule_goes_on(world, desk, operator):
    desk.due("100.00", number="A")
    desk.due("40.00", "C-2", number="B", due_in=2)
    operator.tick()
    backup = operator.backup()
    run(world)
    world.sandbox.deliver()
    operator.restore(backup)

    refused = run(world)
    assert refused.exit_code == 1 and "restored from a backup" in refused.stderr
    assert found(operator.resume("--dry-run", "--yes")) == [("Payment", "A", "100.00", "booked")]
    assert (rows(Payment), operator.reasons()) == ([], ["restored"])
    looked = world.command("resume")
    assert looked.exit_code == 1 and "for A. Booked." in looked.stdout and "--yes" in looked.stdout
    assert (statuses(), operator.reasons()) == ({"A": "Paid", "B": "Open"}, ["restored"])

    assert operator.resume("--yes")["paused"] is False
    world.clock.advance(days=3)
    operator.tick()
    assert (desk.moved(), statuses(), operator.reasons()) == ([10000, 4000], {"A": "Paid", "B": "Paid"}, [])


@on_sqlite
def test_a_snapshot_put_back_is_noticed_before_the_next_run_whatever_the_clock_says(world, desk, operator):
    desk.collected("10.00")
    run(world)
    desk.due("100.00", "C-2", number="A")
    snapshot = operator.snapshot()
    run(world)
    operator.put_back(snapshot)
    world.clock.advance(days=20)
    assert run(world).exit_code == 1
    assert (desk.moved(), operator.reasons()) == ([1000, 10000], ["unknown_payment"])
    operator.resume("--yes")
    assert run(world).exit_code == 0
    assert (desk.moved(), statuses()["A"]) == ([1000, 10000], "Paid")


@on_sqlite
@pytest.mark.parametrize("kind", ["stripe", "mollie", "adyen"])
def test_the_webhook_of_a_lost_charge_is_booked_and_pauses(world, operator, kind):
    desk = Desk(world, kind)
    desk.due(number="A")
    snapshot = operator.snapshot()
    run(world)
    operator.put_back(snapshot)
    world.sandbox.deliver()
    assert (statuses(), operator.reasons()) == ({"A": "Paid"}, ["unknown_payment"])
    operator.resume("--yes")
    run(world)
    assert (desk.moved(), operator.reasons()) == ([10000], [])


@pytest.mark.parametrize("method", ["card", "sepa_debit"])
def test_a_charge_for_an_invoice_that_is_lost_too_waits_for_its_import(world, stripe_desk, operator, method):
    desk = stripe_desk
    desk.due("5.00", number="OLD", due_in=30, method=method)
    backup = operator.backup()
    world.invoice("100.00", "A")
    run(world)
    operator.restore(backup)
    assert found(operator.resume("--yes")) == [("Payment", "A", "100.00", "without_invoice")]
    assert world.tasks() == ["payment_without_invoice"]
    world.check()

    world.invoice("100.00", "B", customer="C-2")  # it gets the id that A had
    world.invoice("100.00", "A")
    run(world)
    (payment,) = rows(Payment)
    if method == "sepa_debit":
        desk.simulator.finish(payment.provider_payment_id)
    world.sandbox.deliver()
    assert (desk.moved(), statuses()) == ([10000], {"OLD": "Open", "B": "Open", "A": "Paid"})
    assert (world.tasks(), operator.reasons()) == ([], [])


def test_a_lost_payment_by_link_settles_all_its_invoices_and_keeps_its_refund_and_chargeback(world, desk, operator):
    one, two = world.invoice("60.00", "A"), world.invoice("40.00", "B")
    disputed = desk.collected("25.00", "C-2")
    backup = operator.backup()
    link = make_link([entry_of(one), entry_of(two)])
    world.link = lambda invoice: link
    both = [entry_of(one).id, entry_of(two).id]
    desk.simulator.pay(world.start_paying(one, f"{desk.kind}.card", entry=both))
    world.sandbox.deliver()
    desk.simulator.refund_in_dashboard(entry_of(one).items[0].payment.provider_payment_id, 1000)
    desk.simulator.charge_back(disputed.provider_payment_id)
    world.sandbox.deliver()
    operator.restore(backup)
    operator.resume("--yes")
    assert [(p.status, p.collected_amount) for p in rows(Payment, origin_id=None)] == [
        ("Reversed", 0),
        ("Collected", -9000),
    ]
    assert (statuses()["A"], statuses()["B"]) == ("Paid", "Paid")


def test_a_refund_that_was_paid_after_the_backup_is_found_and_not_sent(world, desk, operator):
    desk.refund(desk.collected(), "30.00")
    backup = operator.backup()
    run(world)
    world.sandbox.deliver()
    world.clock.advance(days=2)
    operator.restore(backup)
    assert found(operator.resume("--yes")) == [("Refund", "INV-0001", "30.00", "booked")]
    run(world)
    assert (desk.moved("refund"), [refund.status for refund in rows(Refund)]) == ([3000], ["Refunded"])


@on_sqlite
def test_a_refund_is_looked_for_even_if_the_lists_may_not_be_read(world, desk, operator, monkeypatch):
    desk.refund(desk.collected(), "30.00")
    snapshot = operator.snapshot()
    run(world)
    world.sandbox.deliver()
    operator.put_back(snapshot)
    world.clock.advance(days=2)
    forbidden = Declined(Failure(FailureClass.CONFIGURATION, "403", "Not allowed"))
    monkeypatch.setattr(type(desk.provider.gateway), "list_movements", lambda *arguments: forbidden)
    assert run(world).exit_code == 0
    assert (desk.moved("refund"), [refund.status for refund in rows(Refund)]) == ([3000], ["Refunded"])


def test_with_adyen_the_administrator_is_asked_and_can_hold_what_is_in_doubt(world, operator):
    desk = Desk(world, "adyen")
    desk.refund(desk.collected("50.00"), "30.00")
    invoice, _token = desk.due("100.00", "C-2")
    backup = operator.backup()
    run(world)
    world.sandbox.deliver()
    world.clock.advance(days=8)
    operator.restore(backup)
    assert any("adyen cannot be asked" in statement for statement in operator.resume()["to_confirm"])
    assert operator.resume("--yes", "--hold")["held"] == {"entries": 1, "refunds": 1, "orders": 0}
    run(world)
    assert (desk.moved(), desk.moved("refund")) == ([5000, 10000], [3000])
    assert entry_of(invoice).hold_reason and world.tasks() == ["held_on_resuming", "unknown_outcome"]


def test_yes_alone_ends_the_pause_but_holds_what_nobody_was_asked_about(world, stripe_desk, operator, tmp_path):
    adyen = Desk(world, "adyen")
    adyen.due("100.00", "C-2")
    with_mandate(world, customer="C-3")
    stripe_desk.due("40.00", due_in=1)
    backup = operator.backup()
    run(world)
    run(world, "direct-debit", "--out", tmp_path / "before")
    operator.restore(backup)
    operator.resume("--dry-run")
    said = world.command("resume", "--yes")
    assert said.exit_code == 0 and "not confirmed" in said.stdout and "entries: 2" in said.stdout
    world.clock.advance(days=1)
    run(world)
    run(world, "direct-debit", "--out", tmp_path / "after")
    assert (adyen.moved(), rows(Order), stripe_desk.moved()) == ([10000], [], [4000])


def test_yes_confirms_the_points_that_were_shown_and_not_one_that_came_up_since(world, operator):
    adyen = Desk(world, "adyen")
    adyen.due()
    operator.restore(operator.backup())
    operator.resume()
    with_mandate(world, customer="C-2")
    assert operator.resume("--yes")["held"]["entries"] == 1
    run(world)
    assert adyen.moved() == [10000]


def test_a_snapshot_from_the_future_and_a_hold_without_yes_are_refused(world, operator):
    wrong = (["pause", "--restored-from", "2999-01-01"], ["resume", "--hold"])
    assert ([world.command(*arguments).exit_code for arguments in wrong], operator.reasons()) == ([2, 2], [])


def test_nothing_is_charged_or_resumed_while_the_provider_does_not_give_its_list(world, stripe_desk, operator):
    desk = stripe_desk
    desk.due()
    desk.simulator.fail(Fault.UNAVAILABLE, times=6, method="GET")
    assert "Paused, because it kept failing: stripe" in run(world).stdout
    operator.restore(operator.backup())
    assert "stripe could not be asked" in operator.resume("--yes")["error"]
    assert (desk.moved(), operator.reasons()) == ([], ["restored"])


def test_charges_of_release_1_0_0_are_tied_by_their_customer_and_invoice_number(world, desk, operator, monkeypatch):
    desk.due("100.00", number="A")
    backup = operator.backup()
    world.invoice("70.00", "LOST")
    with monkeypatch.context() as old_release:
        old_release.setattr(charging, "payment_reference", lambda kind, entry: new_reference())
        run(world)
    desk.refund(rows(Payment, description="LOST")[0], "7.00")
    run(world)
    operator.restore(backup)
    assert sorted(found(operator.resume("--yes")), key=str) == [
        ("Payment", "A", "100.00", "booked"),
        ("Payment", "LOST", "70.00", "not_booked"),
        ("Refund", None, "7.00", "not_booked"),
    ]
    assert run(world).exit_code == 0
    assert (desk.moved(), statuses()) == ([10000, 7000], {"A": "Paid"})


def test_another_installation_or_a_shop_on_the_same_account_is_no_reason_to_pause(world, desk, operator, monkeypatch):
    invoice, _token = desk.due(number="A")
    with monkeypatch.context() as other_installation:
        other_installation.setattr(provider_references, "_key", lambda: b"another installation's key")
        theirs = provider_references.payment_reference(provider_references.ReferenceKind.RUN, entry_of(invoice))
    for reference in (theirs, "order-4711"):
        customer, token = desk.simulator.saved_token()
        addresses = {"webhook_url": desk.provider.webhook_url, "return_url": "https://shop.example"}
        what = {"amount": 10000, "currency": "EUR", "description": "A", "method": "card"}
        request = ChargeRequest(reference=reference, customer=customer, token=token, **what, **addresses)
        desk.simulator.refund_in_dashboard(desk.provider.gateway.charge(request).value.id, 100)
    world.sandbox.deliver()
    assert found(operator.resume()) == []
    assert (desk.run(), operator.reasons(), len(rows(Payment))) == (["Collected"], [], 1)


def test_a_debit_order_in_the_banks_log_is_not_made_again_and_its_statement_settles(world, bank, operator):
    invoice, _mandate = with_mandate(world)
    backup = operator.backup()
    assert run(world, "direct-debit").exit_code == 0
    run(world, "statements")
    operator.restore(backup)
    report = operator.resume("--yes")
    assert (len(report["unknown_orders"]), report["held"]["entries"]) == (1, 1)
    run(world, "direct-debit")
    assert (rows(Order), len(bank.clearing.orders)) == ([], 1)
    bank.release_all()
    run(world, "statements")
    assert fresh(invoice).status == "Paid"


def test_the_rejection_of_an_order_that_was_still_waiting_in_the_backup_is_booked(world, bank, operator):
    with_mandate(world)
    make_order(world)
    backup = operator.backup()
    run(world, "direct-debit")
    bank.clearing.send_back(bank.clearing.orders[0].items[0].end_to_end_id, "AM04")
    operator.restore(backup)
    assert operator.resume("--yes")["held"]["orders"] == 1
    assert [payment.status for payment in rows(Payment)] == ["Rejected"]


def test_an_order_that_the_backup_knows_holds_nothing_up(world, bank, operator):
    with_mandate(world)
    run(world, "direct-debit")
    with_mandate(world, customer="C-2")
    operator.restore(operator.backup())
    assert operator.resume("--yes")["unknown_orders"] == []
    run(world, "direct-debit")
    assert len(bank.clearing.orders) == 2


@pytest.mark.parametrize(("options", "files"), [((), 2), (("--hold",), 0)])
def test_without_a_bank_access_the_administrator_is_asked_about_orders(world, operator, tmp_path, options, files):
    with_mandate(world)
    make_order(world)
    with_mandate(world, customer="C-2")
    operator.restore(operator.backup())
    assert "No SEPA order" in world.command("resume").stdout
    operator.resume("--yes", *options)
    run(world, "direct-debit", "--out", tmp_path / "out")
    assert len(list((tmp_path / "out").iterdir())) == files


@pytest.mark.parametrize("released", [False, True])
def test_a_link_and_saved_cards_do_not_pass_to_whoever_gets_the_lost_ids(world, stripe_desk, operator, released):
    kept = world.link(world.invoice(number="KEPT", customer="C-0"))
    backup = operator.backup()
    lost = world.invoice(number="A", customer="C-1")
    lost_ids, link = (entry_of(lost).id, lost.account_id), world.link(lost)
    world.start_paying(lost)
    lost_buyer = rows(Checkout)[0].request["buyer_reference"]
    if released:
        with transaction():
            lost.entries[0].link_version = 0  # as release 1.0.0 made every entry
        link = make_link([entry_of(lost)])
    assert world.buyer.get(link).status_code == 200
    operator.restore(backup)
    other = world.invoice(number="B", customer="C-2")
    assert (entry_of(other).id, other.account_id) == lost_ids
    assert [world.buyer.get(url).status_code for url in (link, kept, world.link(other))] == [404, 200, 200]
    world.start_paying(other)
    assert rows(Checkout)[0].request["buyer_reference"] != lost_buyer


def test_a_restore_that_is_killed_before_it_has_paused_does_not_start_until_it_has(world, operator):
    restore_note().write_text("2026-01-02T03:04:00+00:00")
    with pytest.raises(Refusal, match="restore was interrupted"):
        verify()
    world.command("init")
    verify()
    assert "backup of 2 Jan 2026 03:04 UTC" in run(world).stderr


@on_sqlite
def test_a_charge_that_was_made_twice_ends_up_on_the_customers_account(world, stripe_desk, operator):
    invoice, _token = stripe_desk.due()
    snapshot = operator.snapshot()
    run(world)
    operator.put_back(snapshot)
    world.receive("100.00", fresh(invoice))
    assert world.command("pause", "--restored-from", world.entity.today).exit_code == 0
    operator.resume("--yes")
    second = rows(Payment)[-1]
    assert (second.account_id, second.spendable, world.tasks()) == (invoice.account_id, 10000, ["surplus"])


@pytest.mark.parametrize(("way", "reason"), [("restore", "restored"), ("copy", "other_address")])
def test_release_1_0_0_is_paused_when_it_is_restored_or_upgraded_under_another_address(tmp_path, way, reason):
    backup, home = ROOT / "tests/releases/1.0.0.backup", tmp_path / "home"
    if way == "copy":
        with zipfile.ZipFile(backup) as archive:
            archive.extractall(home)
        with closing(sqlite3.connect((home / "database").rename(home / "tallyport.db"))) as database, database:
            for table in ("run_lines", "checkouts"):
                database.execute(f"UPDATE {table} SET request = json_set(request, '$.return_url', 'https://a.test')")
    with create_app(settings_for(home), installed=False).app_context():
        install() if way == "copy" else restore(backup)
        assert [pause.reason for pause in current_pauses()] == [reason]
        db.session.remove()
        db.engine.dispose()
