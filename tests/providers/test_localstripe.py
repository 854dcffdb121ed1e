"""The Stripe adapter against localstripe, which has another author than the adapter and our simulator."""

import importlib.util
import queue
import subprocess
import sys
import threading
from datetime import UTC, datetime
from types import SimpleNamespace

import httpx
import pytest
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

from shared.providers.gateway import Declined, Done, FailureClass, Forged, PaymentState, RefundState
from tests.support import needs
from tests.support.gateways import Line

KEY, SIGNING_SECRET = "sk_test_sample", "whsec_sample"


@pytest.fixture(scope="module")
def address():
    if importlib.util.find_spec("localstripe") is None:
        needs.lacking("localstripe")
    command = [sys.executable, "-m", "tests.support.local_stripe"]
    with subprocess.Popen(command, cwd=needs.ROOT, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield f"http://127.0.0.1:{int(process.stdout.readline())}"
        finally:
            process.kill()


@pytest.fixture
def line(address):
    configuration = {"api_base": address, "secret_key": KEY, "webhook_secret": SIGNING_SECRET}
    sandbox = SimpleNamespace(simulators={"stripe": SimpleNamespace(configuration=lambda: configuration)})
    return Line("stripe", sandbox, lambda: datetime.now(UTC))


def saved(address, **means):
    """A customer with this card or bank account."""
    ((kind, details),) = means.items()
    with httpx.Client(base_url=f"{address}/v1", headers={"Authorization": f"Bearer {KEY}"}, trust_env=False) as api:
        customer = api.post("customers").json()["id"]
        token = api.post("payment_methods", json={"type": kind, kind: details}).json()["id"]
        api.post(f"payment_methods/{token}/attach", json={"customer": customer}).raise_for_status()
    return customer, token


def card(address, number="4242424242424242"):
    return saved(address, card={"number": number, "exp_month": "12", "exp_year": "2039", "cvc": "123"})


def test_charge_is_found_and_refunded_and_its_token_removed(line):
    assert line.gateway.test_connection() == Done(None)
    token = line.gateway.account_access().make_test_token("sample").value
    request = line.charge_request(12345, (token.customer, token.token))
    paid = line.gateway.charge(request).value
    assert (paid.state, paid.amount, paid.currency, paid.reference) == ("paid", 12345, "EUR", request.reference)
    refund = line.refund_request(paid.id, 345)
    assert line.gateway.refund(refund).value.state is RefundState.REFUNDED
    for known in ({"payment_id": paid.id}, {"customer": token.customer}):
        found = line.gateway.look_up(line.trace(request, **known)).value
        assert (found.id, found.method) == (paid.id, "card")
        assert [(r.reference, r.amount) for r in found.refunds] == [(refund.reference, 345)]
    assert line.gateway.look_up(line.trace(line.charge_request(1, ("a", "b")), customer=token.customer)) == Done(None)
    assert line.gateway.remove_token(token) == line.gateway.remove_token(token) == Done(None)


@pytest.mark.parametrize(
    ("number", "kind"), [("4000000000000341", FailureClass.LATER), ("4000002760003184", FailureClass.AUTHENTICATION)]
)
def test_declines_have_a_class(line, address, number, kind):
    outcome = line.gateway.charge(line.charge_request(900, card(address, number)))
    assert isinstance(outcome, Declined) and outcome.failure.kind is kind


def test_wrong_key_and_unknown_ids_are_not_taken_for_declines(line, address):
    customer, token = card(address)
    request = line.charge_request(900, (customer, token))
    assert line.connect(secret_key="wrong").charge(request).failure.kind is FailureClass.CONFIGURATION
    assert line.gateway.charge(line.charge_request(900, ("cus_other", token))).failure.kind is FailureClass.NOT_FOUND
    assert line.gateway.look_up(line.trace(request, payment_id="pi_other")).failure.kind is FailureClass.NOT_FOUND
    account = line.gateway.account_access()
    assert (account.knows_customer(customer), account.knows_customer("cus_other")) == (Done(True), Done(False))


def test_signed_webhooks_tell_the_result_of_debits(line, address):
    arrived = queue.Queue()

    @Request.application
    def receive(request):
        arrived.put(({name.lower(): value for name, value in request.headers}, request.get_data()))
        return Response()

    receiver = make_server("127.0.0.1", 0, receive)
    threading.Thread(target=receiver.serve_forever, args=(0.01,), daemon=True).start()
    try:
        hook = {"url": f"http://127.0.0.1:{receiver.server_port}/", "secret": SIGNING_SECRET}
        httpx.post(f"{address}/_config/webhooks/ours", json=hook, trust_env=False).raise_for_status()
        expected, states = {}, {}
        for iban, state in (("DE89370400440532013000", "paid"), ("DE62370400440532013001", "failed")):
            request = line.charge_request(700, saved(address, sepa_debit={"iban": iban}), "sepa_debit")
            line.gateway.charge(request)
            expected[request.reference] = PaymentState(state)
        while not expected.keys() <= states.keys():
            headers, body = arrived.get(timeout=20)
            (event,) = line.gateway.read_webhook(headers, body, line.clock())
            states |= {report.reference: report.state for report in line.gateway.resolve(event).value}
    finally:
        receiver.shutdown()
        receiver.server_close()
    assert expected.items() <= states.items()
    with pytest.raises(Forged):
        line.gateway.read_webhook(headers, body + b" ", line.clock())
