"""Outgoing webhooks, to a server of our own on loopback. No name is really resolved."""

import json
import threading

import pytest
from standardwebhooks import Webhook
from werkzeug import Request, Response
from werkzeug.serving import make_server

from shared.banking.sepa.withdrawing import cancel_order
from shared.core.errors import Refusal
from shared.messaging import destinations
from shared.messaging.delivering import RETRY_MINUTES, deliver_waiting, resend
from shared.messaging.endpoints import Delivery, save_endpoint
from shared.messaging.events import EVENT_TYPES
from shared.setup.entities import save_bank_account
from tests.support.banking import DEBIT, TRANSFER, approved_refund, make_order, sample_iban, with_mandate
from tests.support.running import Desk
from tests.support.world import rows

allowed = pytest.mark.parametrize("environment", [{"private_webhooks": "1"}])


class Receiver:
    def __init__(self):
        self.status, self.got, self.addresses = 200, [], ["127.0.0.1"]

    @Request.application
    def __call__(self, request):
        self.got.append(({name.lower(): value for name, value in request.headers}, request.get_data()))
        return Response(status=self.status, headers={"Location": "/elsewhere"})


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
def test_every_kind_of_event_is_delivered_and_verifies(world, receiver):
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
