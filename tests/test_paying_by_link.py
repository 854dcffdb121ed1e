"""From a link to a paid invoice, whatever order the news comes in."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from sandbox.simulators.base import Fault
from shared.collection.inbox import Notification, process_waiting
from shared.collection.links import make_link, revoke_links
from shared.ledger.payments import Payment
from shared.setup.entities import save_entity
from tests.support.world import fresh, rows


@pytest.fixture
def stripe(world):
    world.provider()
    return world.sandbox.stripe


def assert_paid_once(world, invoice):
    (payment,) = rows(Payment)
    assert (payment.status, payment.collected_amount, payment.available_amount) == ("Collected", -10000, 0)
    assert (invoice.status, invoice.entries[0].status) == ("Paid", "Balanced")
    assert world.sandbox.stripe.balance() == 10000
    assert world.tasks() == []


@pytest.mark.parametrize(
    "order", ["webhook", "return", "webhook return", "return webhook", "webhook again return again"]
)
def test_webhook_and_return_in_any_order_give_one_payment(world, stripe, order):
    invoice = world.invoice("100.00")
    back = stripe.pay(world.start_paying(invoice))
    steps = {
        "webhook": stripe.deliver,
        "return": lambda: world.buyer.get(back),
        "again": lambda: [stripe.send(webhook) for webhook in stripe.delivered],
    }
    for step in order.split():
        steps[step]()
    assert_paid_once(world, invoice)


def test_webhook_during_the_return_gives_one_payment(world, stripe):
    invoice = world.invoice("100.00")
    back = stripe.pay(world.start_paying(invoice))
    stripe.before_answer = stripe.deliver
    world.buyer.get(back)
    assert len(stripe.delivered) == 2
    assert_paid_once(world, invoice)


def test_webhook_at_two_processes_at_once_gives_one_payment(world, stripe):
    invoice = world.invoice("100.00")
    stripe.pay(world.start_paying(invoice))
    servers = [world.spawn("serve", "--port", 0, "--no-jobs") for _ in range(2)]
    try:
        addresses = [
            re.search(r"http://[\d.:]+", next(filter(lambda s: "Back office" in s, p.stderr)))[0] for p in servers
        ]
        deliveries = [(address, webhook) for address in addresses for webhook in stripe.webhooks]
        together = threading.Barrier(len(deliveries))

        def post(delivery):
            address, webhook = delivery
            with httpx.Client(timeout=60, trust_env=False) as client:
                together.wait()
                url = webhook.url.replace(world.settings.base_url, address)
                return client.post(url, headers=stripe.sign(webhook), content=webhook.body).status_code

        with ThreadPoolExecutor(len(deliveries)) as pool:
            assert set(pool.map(post, deliveries)) == {200}
        process_waiting()
    finally:
        for server in servers:
            server.kill()
            server.communicate()
    assert [notification.status for notification in rows(Notification)] == ["Processed"] * 2
    assert_paid_once(world, invoice)


def test_double_click_gives_one_checkout(world, stripe):
    invoice = world.invoice()
    link, entry = world.link(invoice), invoice.entries[0].id
    method = re.search(r'value="(\w+\.stripe\.card)"', world.buyer.get(link).text)[1]
    stripe.latency = 0.3
    with ThreadPoolExecutor(2) as pool:
        clicks = pool.map(
            lambda _: world.app.test_client().post(link, data={"entry": entry, "method": method}), range(2)
        )
        (address,) = {response.location for response in clicks}
    assert address.startswith(stripe.url)
    assert len(stripe.account.all("checkout.session")) == len(rows(Payment)) == 1


def test_decline_leaves_the_checkout_open_for_another_try(world, stripe):
    invoice = world.invoice("100.00")
    checkout = world.start_paying(invoice)
    stripe.pay(checkout, decline="insufficient_funds")
    stripe.deliver()
    assert [(p.status, p.failure_code) for p in rows(Payment)] == [("Pending", "insufficient_funds")]
    assert world.start_paying(invoice) == checkout
    stripe.pay(checkout)
    stripe.deliver()
    assert_paid_once(world, invoice)


def test_expiry_frees_the_entry(world, stripe):
    invoice = world.invoice("100.00")
    world.start_paying(invoice)
    assert fresh(invoice).entries[0].payable_amount == 0
    world.clock.advance(hours=25)
    world.sandbox.deliver()
    assert [payment.status for payment in rows(Payment)] == ["Canceled"]
    assert invoice.entries[0].payable_amount == 10000


@pytest.mark.parametrize("fault", list(Fault))
def test_checkout_that_cannot_be_opened_frees_the_entry(world, stripe, fault):
    invoice = world.invoice("100.00")
    link = world.link(invoice)
    method = re.search(r'value="(\w+\.stripe\.card)"', world.buyer.get(link).text)[1]
    stripe.fail(fault)
    assert world.buyer.post(link, data={"entry": invoice.entries[0].id, "method": method}).status_code == 502
    assert fresh(invoice).entries[0].payable_amount == 10000
    assert world.pay(invoice).status == "Collected"


def test_forged_and_old_webhooks_change_nothing(world, stripe):
    invoice = world.invoice()
    stripe.pay(world.start_paying(invoice))
    webhook = stripe.webhooks[0]
    signed = stripe.sign(webhook)
    assert stripe.post(webhook.url, signed, webhook.body + b" ") == 400
    assert stripe.post(webhook.url, {}, webhook.body) == 400
    assert stripe.post(webhook.url, {"Stripe-Signature": "t=ä,v1=ö"}, webhook.body) == 400
    assert stripe.post(webhook.url[:-1], signed, webhook.body) == 404
    world.clock.advance(seconds=302)
    assert stripe.post(webhook.url, signed, webhook.body) == 400
    assert rows(Notification) == []
    assert invoice.status == "Open"


def test_altered_foreign_and_revoked_links_give_the_same_404(world, stripe):
    save_entity("other", {"company": "Other AG", "country": "AT"})
    invoice, revoked = world.invoice(), world.invoice()
    link, revoked_link = world.link(invoice), world.link(revoked)
    revoke_links([revoked.entries[0].id])
    link_id = link.split("/")[-3]
    altered = [link_id[:n] + ("B" if link_id[n] == "A" else "A") + link_id[n + 1 :] for n in range(len(link_id))]
    bad = [link.replace(link_id, other) for other in (*altered, link_id[:-1], link_id + "A", "ü", "_" * 99)]
    bad += [link.replace("/to/acme", "/to/other"), link.replace("/to/acme", "/to/nobody"), revoked_link]
    answers = [call(url) for url in bad for call in (world.buyer.get, world.buyer.post)]
    assert {answer.status_code for answer in answers} == {404}
    assert len({answer.text for answer in answers}) == 1
    assert rows(Payment) == []
    assert world.buyer.get(world.link(revoked)).status_code == 200


def test_one_link_pays_several_entries(world, stripe):
    invoices = [world.invoice("60.00"), world.invoice("40.00")]
    link = make_link([invoice.entries[0] for invoice in invoices])
    method = re.search(r'value="(\w+\.stripe\.card)"', world.buyer.get(link).text)[1]
    assert rows(Payment) == []
    stripe.pay(world.buyer.post(link, data={"entry": [i.entries[0].id for i in invoices], "method": method}).location)
    stripe.deliver()
    for invoice in invoices:
        assert_paid_once(world, invoice)
