"""Outgoing webhooks, to a server of our own on loopback. No name is really resolved."""

import json
import threading
from datetime import UTC, datetime, timedelta

import pytest
from standardwebhooks import Webhook
from werkzeug import Request, Response
from werkzeug.serving import make_server

from shared.banking.sepa.cancellation import cancel_order
from shared.core.errors import Refusal
from shared.messaging import delivering, destinations
from shared.messaging.delivering import RETRY_MINUTES, deliver_waiting, resend, wait_asked_for
from shared.messaging.endpoints import Delivery, save_endpoint
from shared.messaging.events import EVENT_TYPES
from shared.messaging.sending import send_waiting
from shared.setup.entities import save_bank_account
from tests.support.banking import DEBIT, TRANSFER, approved_refund, make_order, sample_iban, with_mandate
from tests.support.reminding import Chaser
from tests.support.running import Desk
from tests.support.world import rows

allowed = pytest.mark.parametrize("environment", [{"private_webhooks": "1"}])


class Receiver:
    def __init__(self):
        self.status, self.got, self.addresses = 200, [], ["127.0.0.1"]
        self.headers = {"Location": "/elsewhere"}

    @Request.application
    def __call__(self, request):
        self.got.append(({name.lower(): value for name, value in request.headers}, request.get_data()))
        return Response(status=self.status, headers=self.headers)


@pytest.fixture
def receiver(monkeypatch):
    made = Receiver()
    server = make_server("127.0.0.1", 0, made)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    made.url = f"http://billing.example:{server.server_port}/hook"
    monkeypatch.setattr(destinations, "resolve", lambda host: made.addresses)
    yield made
    server.shutdown()


@allowed
def test_every_kind_of_event_is_delivered_and_verifies(world, receiver, post_office):
    secret, desk = save_endpoint(None, receiver.url, EVENT_TYPES).secret, Desk(world, "stripe")
    desk.due(customer="C-2", decline="expired_card")
    payment = desk.collected()
    refund = desk.refund(payment, "10.00")
    desk.run()
    desk.simulator.finish_refund(refund.provider_refund_id, fail=True)
    dispute = desk.simulator.charge_back(payment.provider_payment_id)
    world.sandbox.deliver()
    desk.simulator.win_dispute(dispute)
    world.sandbox.deliver()
    save_bank_account(world.entity, world.bank_account.iban, {"collect_on_issue": True})
    with_mandate(world, customer="C-3")
    approved_refund(world.receive("5.00", world.invoice(customer="C-4"), counterparty_iban=sample_iban(4)), 500)
    for kind in (DEBIT, TRANSFER):
        cancel_order(make_order(world, kind).id)
    world.invoice(customer="C-5", due_in=-10)
    post_office.open()
    Chaser(world, post_office).run(send=True)
    send_waiting()
    assert (deliver_waiting(), deliver_waiting()) == (len(receiver.got), 0)
    events = {event["type"]: event["data"] for event in (Webhook(secret).verify(b, h) for h, b in receiver.got)}
    assert set(events) == set(EVENT_TYPES)
    paid = [json.loads(body)["data"]["number"] for _headers, body in receiver.got if b'"invoice.paid"' in body]
    assert (paid[0], events["chargeback.received"]["amount"]) == ("INV-0002", "100.00")
    assert receiver.got[0][0]["host"].startswith("billing.example:")


@allowed
def test_it_is_retried_with_the_same_id_and_then_becomes_a_task(world, receiver):
    save_endpoint(None, receiver.url, ["invoice.paid"])
    world.receive("100.00", world.invoice())
    receiver.status = 302
    for minutes in (0, 0, *RETRY_MINUTES, 9999):
        world.clock.advance(minutes=minutes)
        deliver_waiting()
    assert (len(receiver.got), rows(Delivery)[0].status, world.tasks()) == (10, "Failed", ["webhook_failed"])
    receiver.status = 204
    resend([rows(Delivery)[0].id])
    assert (deliver_waiting(), world.tasks()) == (1, [])
    assert len({(headers["webhook-id"], body) for headers, body in receiver.got}) == 1


@allowed
def test_a_receiver_that_is_gone_is_switched_off_until_a_user_switches_it_on(world, receiver):
    endpoint = save_endpoint(None, receiver.url, ["invoice.paid"])
    for _ in range(2):
        world.receive("100.00", world.invoice())
    receiver.status = 410
    for _ in range(2):
        deliver_waiting()
        world.clock.advance(days=1)
    assert (len(receiver.got), world.tasks(), endpoint.active) == (1, ["webhook_gone"], False)
    receiver.status = 200
    save_endpoint(endpoint.id, receiver.url, ["invoice.paid"])
    assert (deliver_waiting(), world.tasks()) == (2, [])


@allowed
def test_webhooks_that_cannot_be_built_are_set_aside_and_the_next_goes_out(world, receiver, monkeypatch):
    save_endpoint(None, receiver.url, ["invoice.paid"])
    invoices = [world.invoice() for _ in range(4)]
    for invoice in invoices:
        world.receive("100.00", invoice)
    describe, sound = delivering._describers[0], invoices[-1].id
    with monkeypatch.context() as patch:
        patch.setattr(delivering, "_describers", [lambda table, key: describe(table, key if key == sound else 0)])
        assert (deliver_waiting(), len(receiver.got), world.tasks()) == (1, 1, ["webhook_failed"])
    resend([delivery.id for delivery in rows(Delivery) if delivery.message == delivering.NOT_BUILT])
    assert (deliver_waiting(), world.tasks()) == (3, [])


@allowed
def test_nothing_goes_to_a_receiver_before_the_time_that_it_asked_for(world, receiver):
    save_endpoint(None, receiver.url, ["invoice.paid"])
    for _ in range(2):
        world.receive("100.00", world.invoice())
    receiver.status, receiver.headers = 429, {"Retry-After": "3600"}
    deliver_waiting()
    receiver.status = 200
    world.clock.advance(minutes=59)
    assert (deliver_waiting(), len(receiver.got)) == (0, 1)
    world.clock.advance(minutes=2)
    assert deliver_waiting() == 2


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        (" 120 ", 120),
        ("Fri, 01 Jan 2027 00:10:00 GMT", 600),
        ("Fri Jan  1 00:10:00 2027", 600),
        ("Thu, 31 Dec 2026 00:00:00 GMT", 0),
        ("Fri, 31 Dec 9999 23:59:59 GMT", 86_400),
        pytest.param("9" * 5000, 86_400, id="huge"),
        *((odd, 0) for odd in ("", "-5", "soon", "nan", "²", "Fri, 99 Jan 2027 00:10:00 GMT")),
    ],
)
def test_retry_after_is_seconds_or_a_date_and_at_most_a_day(header, seconds):
    assert wait_asked_for(header, datetime(2027, 1, 1, tzinfo=UTC)) == timedelta(seconds=seconds)


def test_private_addresses_are_refused(world, receiver):
    for private in (
        "127.0.0.1",
        "10.1.2.3",
        "192.168.0.1",
        "100.64.0.1",
        "::1",
        "::ffff:10.0.0.1",
        "fd00::1",
        "64:ff9b::a00:1",
    ):
        receiver.addresses = [private]
        with pytest.raises(Refusal, match="private address"):
            save_endpoint(None, receiver.url, ["invoice.paid"])


def test_also_when_the_name_turns_private_later(world, receiver, monkeypatch):
    with monkeypatch.context() as at_first:
        at_first.setattr(destinations, "_is_public", lambda address: True)
        save_endpoint(None, receiver.url, ["invoice.paid"])
    world.receive("100.00", world.invoice())
    assert (deliver_waiting(), receiver.got) == (0, [])
    assert "private address" in rows(Delivery)[0].message
