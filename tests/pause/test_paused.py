"""While the installation is paused nothing leaves by any route, and all that comes in is still booked."""

from datetime import timedelta

import pytest

from sandbox.simulators.base import Fault
from shared.banking.ebics.accesses import all_accesses
from shared.banking.ebics.connection import connected
from shared.banking.ebics.sending import send_order
from shared.banking.sepa.orders import Order
from shared.billing.mailing import mail_invoices
from shared.collection.run.records import Run
from shared.collection.tokens import withdraw_consent
from shared.core import last_use
from shared.core.audit import AuditEvent
from shared.core.pause import Paused, pause
from shared.core.settings import Settings
from shared.jobs import dispatch
from shared.jobs.schedules import Schedule, all_schedules, change_schedule
from shared.ledger.payments import Payment
from shared.messaging.delivering import deliver_waiting
from shared.messaging.endpoints import save_endpoint
from shared.messaging.events import EVENT_TYPES
from tests.messaging.test_mail import post  # noqa: F401
from tests.messaging.test_webhooks import receiver  # noqa: F401
from tests.support.api import Api
from tests.support.banking import debit_order, make_order, with_mandate
from tests.support.browsing import log_in, violations
from tests.support.ebics import steps
from tests.support.running import Desk, payments_of
from tests.support.world import fresh, rows

on_sqlite = pytest.mark.parametrize("database", ["sqlite"])


def writes(simulator):
    return [call.path for call in simulator.calls if call.method != "GET"]


def test_no_command_schedule_screen_or_api_collects_refunds_or_orders(world, stripe_desk, bank, operator, tmp_path):
    desk, staff, api = stripe_desk, world.staff(), Api(world)
    desk.refund(desk.collected("50.00"), "30.00")
    _invoice, token = desk.due(customer="C-2", due_in=30)
    desk.due("20.00", "C-3")
    with_mandate(world, customer="C-4")
    downloaded = debit_order(world)
    with_mandate(world, customer="C-5")
    waiting = make_order(world)
    with_mandate(world, customer="C-6")
    for schedule in all_schedules():
        change_schedule(schedule.id, schedule.cron, active=True)
    assert world.command("pause", "--reason", "Wrong list imported").exit_code == 0
    desk.simulator.calls.clear()

    for job in (["payments"], ["direct-debit"], ["direct-debit", "--out", tmp_path], ["credit-transfer"]):
        refused = world.command("run", *job)
        assert refused.exit_code == 1 and "Wrong list imported" in refused.stderr
    (payments,) = rows(Schedule, job_name="payments")
    for url in (
        f"orders/{waiting.id}/download",
        f"orders/{downloaded.id}/download-again",
        f"schedules/{payments.id}/run",
    ):
        assert "so nothing is collected, paid out or sent" in staff.submit(f"/office/{url}").text, url
    assert staff.get(f"/office/orders/{downloaded.id}/file").status_code == 400
    work_id = api.send("POST", "/runs").json["id"]
    dispatch.wait_for([work_id], 20)
    assert "is paused" in api.send("GET", f"/work/{work_id}").json["message"]
    with pytest.raises(Paused):
        send_order(waiting.id)
    with pytest.raises(Paused), connected(all_accesses()[0].id, renewing=True):
        pass
    withdraw_consent(token.id)
    world.clock.advance(days=4)
    assert operator.tick() > 0
    assert (writes(desk.simulator), "BTU" in steps(bank), list(tmp_path.glob("*.xml"))) == ([], False, [])
    assert (len(rows(Run)), [order.status for order in rows(Order)]) == (1, ["Downloaded", "Created"])

    operator.resume("--yes")
    world.clock.advance(minutes=11)
    operator.tick()
    assert (desk.moved(), desk.moved("refund"), steps(bank).count("BTU")) == ([5000, 2000], [3000], 2)
    assert any(path.endswith("/detach") for path in writes(desk.simulator))


@pytest.mark.parametrize("environment", [{"private_webhooks": "1"}])
def test_a_buyer_can_pay_while_customer_mail_and_webhooks_wait(world, operator, post, receiver):  # noqa: F811
    post.use()
    post.open()
    save_endpoint(None, receiver.url, EVENT_TYPES)
    paid, mailed = world.invoice(), world.invoice(customer="C-2")
    mail_invoices([mailed.id])
    pause()
    world.pay(paid)
    world.command("run", "mail")
    assert (fresh(paid).status, deliver_waiting(), post.got, receiver.got) == ("Paid", 0, [], [])
    operator.resume("--yes")
    operator.tick()
    assert ["c-2@example.com"] in [recipients for recipients, _message in post.got] and receiver.got


def test_recovery_looks_up_but_repeats_no_call(world, stripe_desk, operator):
    desk = stripe_desk
    arrived, _token = desk.due("10.00")
    desk.simulator.fail(Fault.DROP_ANSWER)
    desk.run()
    desk.due("20.00", "C-2")
    desk.simulator.fail(Fault.DROP_REQUEST)
    desk.run()
    pause()
    desk.recover()
    assert (desk.moved(), fresh(arrived).status) == ([1000], "Paid")
    operator.resume("--yes")
    desk.recover()
    assert desk.moved() == [1000, 2000]


def test_a_run_that_is_going_on_stops(world, stripe_desk):
    desk = stripe_desk
    desk.due()
    world.invoice()  # of the same card, so it waits for the first answer

    def pause_at_the_first_charge():
        if desk.simulator.calls[-1].method == "POST":
            with world.app.app_context():
                pause()

    desk.simulator.before_answer = pause_at_the_first_charge
    assert (desk.run(), desk.moved()) == (["Collected"], [10000])


@on_sqlite
def test_a_copy_under_another_address_is_paused_and_leaves_the_statements_to_the_original(
    world, stripe_desk, bank, operator
):
    stripe_desk.due()
    bank.clearing.book(world.bank_account.iban, 123)
    bank.clearing.close_statements()
    for address in ("https://test.example.com", Settings.base_url):
        with operator.in_a_copy(base_url=address):
            assert "may be a copy" in world.command("run", "payments").stderr
            assert "New statement items: 1" in world.command("run", "statements").stdout
    assert (stripe_desk.moved(), operator.reasons()) == ([], [])
    assert "New statement items: 1" in world.command("run", "statements").stdout
    with operator.in_a_copy(base_url="https://moved.example.com"):
        assert "No other copy of this installation is running." in operator.resume()["to_confirm"]
        operator.resume("--yes")
        assert (world.command("run", "payments").exit_code, stripe_desk.moved()) == (0, [10000])


@on_sqlite
def test_a_copy_under_the_same_address_is_noticed_by_its_machine_or_by_the_first_charge(world, operator, monkeypatch):
    monkeypatch.setattr(last_use, "_machine_id", lambda: "production")
    desk = Desk(world, "stripe")
    desk.due()
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(last_use, "_machine_id", lambda: "test")
        with operator.in_a_copy():
            assert operator.reasons() == ["other_machine"]
    with operator.in_a_copy():
        world.command("run", "payments")
    assert (world.command("run", "payments").exit_code, operator.reasons()) == (1, ["unknown_payment"])
    assert desk.moved() == [10000]


@on_sqlite
def test_the_address_may_change_while_nothing_is_connected(world, operator):
    operator.tick()
    with operator.in_a_copy(base_url="https://pay.example.com"):
        assert operator.reasons() == []


def test_a_clock_four_years_ahead_fires_nothing(world, stripe_desk, operator):
    collected = stripe_desk.collected("10.00")
    stripe_desk.due("20.00", "C-2", due_in=2)
    _invoice, mandate = with_mandate(world, customer="C-3", due_in=400)
    operator.tick()
    world.clock.advance(days=4 * 365)
    assert (operator.tick(), operator.reasons()) == (0, ["clock_jumped"])
    assert (fresh(mandate).active, collected.status, stripe_desk.moved()) == (True, "Collected", [1000])
    world.clock.advance(days=-4 * 365)
    operator.resume("--yes")
    world.clock.advance(days=3)
    operator.tick()
    assert stripe_desk.moved() == [1000, 2000]


def test_schedules_recover_from_times_that_a_fast_clock_worked_out(world, operator):
    operator.tick()
    world.clock.advance(days=30)
    assert operator.tick() > 0
    world.clock.advance(days=-30)
    operator.tick()
    assert max(schedule.next_run_at for schedule in rows(Schedule, active=True)) < world.clock() + timedelta(days=8)
    assert operator.reasons() == []


def test_a_charge_whose_answer_was_lost_is_found_though_our_clock_is_two_hours_fast(world, desk):
    invoice, _token = desk.due()
    desk.simulator.account.now = lambda: world.clock() - timedelta(hours=2)
    desk.simulator.fail(Fault.ERROR_AFTER)
    desk.run()
    world.clock.advance(hours=25)
    desk.recover()
    desk.run()
    assert (desk.moved(), [payment.status for payment in payments_of(invoice)]) == ([10000], ["Collected"])


def test_the_api_reads_and_sets_the_pause_and_the_audit_trail_says_who(world, operator):
    clerk = Api(world, "clerk")
    assert clerk.send("GET", "/pause").json == {"paused": False, "reasons": []}
    (reason,) = clerk.send("POST", "/pause", {"reason": "Billing run was wrong"}).json["reasons"]
    assert (reason["reason"], reason["explanation"]) == ("by_hand", "It was paused by hand. (Billing run was wrong)")
    assert "An administrator can resume it." in world.staff("clerk").get("/office/").text
    operator.resume("--yes")
    events = [(event.action, event.actor.partition(":")[0]) for event in rows(AuditEvent, record_type="pauses")]
    assert events == [("installation.paused", "token"), ("installation.resumed", "command")]


def test_an_administrator_is_guided_through_resuming(world, stripe_desk, operator, page, server):
    stripe_desk.due(number="A")
    with_mandate(world, customer="C-2")
    backup = operator.backup()
    world.invoice("70.00", "B")
    stripe_desk.run()
    operator.restore(backup)
    log_in(page, world)
    page.get_by_role("link", name="Resume").click()
    page.get_by_role("button", name="Compare now").click()
    page.get_by_text("it waits for its invoice").wait_for()
    assert violations(page) == []
    page.get_by_label("I am not sure").check()
    page.get_by_role("button", name="Resume").click()
    page.get_by_text("Tallyport is running again. Held entries: 1.").wait_for()
    assert (operator.reasons(), len(rows(Payment))) == ([], 2)
