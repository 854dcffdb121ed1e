"""What is literally sent, and each provider's own quirks."""

import hmac
import json
import threading
from urllib.parse import parse_qs

import pytest

from shared.providers import wire
from shared.providers.gateway import (
    Declined,
    Done,
    FailureClass,
    NeverSent,
    PaymentState,
    Pending,
    RefundState,
    Unknown,
    WebhookEvent,
)
from tests.support.gateways import KINDS, Line

REFUSED = None
# Our minor units, then what Stripe, Mollie and Adyen are sent.
AMOUNTS = [
    ("EUR", 123456, "123456", "1234.56", 123456),
    ("JPY", 1500, "1500", "1500", 1500),
    ("ISK", 1500, "150000", "1500", 150000),
    ("CLP", 1500, "1500", REFUSED, 150000),
    ("KWD", 12340, "12340", REFUSED, 12340),
    ("KWD", 12345, REFUSED, REFUSED, 12345),
    ("IDR", 1500000, "1500000", REFUSED, 15000),
    ("IDR", 1500050, "1500050", REFUSED, REFUSED),
    ("UGX", 5000, REFUSED, REFUSED, 5000),
]


def sent(line):
    call = [call for call in line.simulator.calls if call.method == "POST"][-1]
    return (
        {k: v[0] for k, v in parse_qs(call.body.decode()).items()} if line.kind == "stripe" else json.loads(call.body)
    )


def sent_amount(line):
    body = sent(line)
    if line.kind != "stripe":
        return body["amount"]["value"]
    return body.get("amount") or body["line_items[0][price_data][unit_amount]"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("row", AMOUNTS, ids=lambda row: f"{row[1]} {row[0]}")
def test_amount_on_the_wire(kind, row):
    currency, amount, literal = row[0], row[1], row[2 + ("stripe", "mollie", "adyen").index(kind)]
    with Line.to(kind) as line:
        checkout = line.gateway.start_checkout(line.checkout_request(amount, currency=currency))
        if literal is REFUSED:
            charge = line.gateway.charge(line.charge_request(amount, currency=currency))
            for outcome in (checkout, charge, line.gateway.refund(line.refund_request("x", amount, currency))):
                assert outcome.failure.kind is FailureClass.AMOUNT
                assert "does not take" in outcome.failure.message and currency in outcome.failure.message
            assert line.simulator.calls == []
            return
        assert sent_amount(line) == literal
        payment_id = line.gateway.charge(line.charge_request(amount, currency=currency)).value.id
        assert sent_amount(line) == literal
        report = line.last_news()
        assert (report.amount, report.currency, line.simulator.balance(currency)) == (amount, currency, amount)
        line.gateway.refund(line.refund_request(payment_id, amount, currency))
        assert sent_amount(line) == literal
        assert (line.last_news().refunds[0].amount, line.simulator.balance(currency)) == (amount, 0)


@pytest.mark.parametrize("kind", KINDS)
def test_any_description_is_cut_and_cleaned(kind):
    with Line.to(kind) as line:
        for text in ("7", "", "<'*\">", "请款单 2026", "a\0b\nc", "Müller " * 400):
            assert isinstance(line.gateway.start_checkout(line.checkout_request(description=text)), Done), text
            assert isinstance(line.gateway.charge(line.charge_request(description=text)), Done), text
        limits = {"stripe": ("description", 1000), "mollie": ("description", 255), "adyen": ("shopperStatement", 22)}
        field, most = limits[kind]
        assert most - 1 <= len(sent(line)[field]) <= most
        assert isinstance(line.gateway.refund(line.refund_request(line.paid(900), 1, reason="ß" * 900)), Done | Pending)


@pytest.mark.parametrize(
    ("description", "method", "field", "text"),
    [
        ("2026-0042", "card", "statement_descriptor_suffix", "Ref. 2026-0042"),
        ("R7", "sepa_debit", "statement_descriptor", "Ref. R7"),
        ('Größe "XL" <b>*</b> für alle Fälle', "sepa_debit", "statement_descriptor", "Groesse XL b /b fuer a"),
    ],
)
def test_stripe_descriptor_has_a_letter(description, method, field, text):
    with Line.to("stripe") as line:
        request = line.charge_request(saved=line.simulator.saved_token(method), method=method, description=description)
        assert isinstance(line.gateway.charge(request), Done | Pending)
        assert {name: value for name, value in sent(line).items() if "descriptor" in name} == {field: text}


@pytest.mark.parametrize("kind", KINDS)
def test_provider_that_never_answers_is_given_up_on(kind, monkeypatch):
    monkeypatch.setattr(wire, "TIMEOUT_SECONDS", 0.05)
    with Line.to(kind) as line:
        over = threading.Event()
        line.simulator.before_answer = over.wait
        try:
            assert isinstance(line.gateway.charge(line.charge_request()), Unknown)
            assert isinstance(line.gateway.test_connection(), Unknown)
        finally:
            over.set()


def test_mollie_second_refund_of_one_amount_waits_an_hour():
    with Line.to("mollie") as line:
        payment_id = line.paid(5000)
        first, second = line.refund_request(payment_id, 1000), line.refund_request(payment_id, 1000)
        assert isinstance(line.gateway.refund(first), Pending)
        assert isinstance(line.gateway.refund(second), NeverSent)
        line.clock.advance(minutes=61)
        assert isinstance(line.gateway.refund(second), Pending)
        assert [refund.state for refund in line.last_news().refunds] == [RefundState.REFUNDED] * 2


def test_mollie_look_up_follows_the_pages():
    with Line.to("mollie") as line:
        line.simulator.api.page_size = 2
        saved = line.simulator.saved_token()
        requests = [line.charge_request(saved=saved) for _ in range(5)]
        first, *_others = [line.gateway.charge(request).value.id for request in requests]
        assert line.gateway.look_up(line.trace(requests[0], customer=saved[0])).value.id == first


def test_mollie_signed_event_about_a_chargeback_leads_to_its_payment():
    with Line.to("mollie", webhook_secret="secret") as line:
        payment_id = line.paid(5000)
        event = {"id": "event_1", "type": "chargeback.received", "entityId": line.simulator.charge_back(payment_id)}
        body = json.dumps(event).encode()
        headers = {"x-mollie-signature": f"sha256={hmac.new(b'secret', body, 'sha256').hexdigest()}"}
        (report,) = line.gateway.resolve(*line.gateway.read_webhook(headers, body, line.clock())).value
        assert (report.id, report.state, len(report.chargebacks)) == (payment_id, PaymentState.PAID, 1)


def test_adyen_declines_with_http_200():
    with Line.to("adyen") as line:
        outcome = line.gateway.charge(line.charge_request(saved=line.simulator.saved_token(decline="expired_card")))
        assert isinstance(outcome, Declined) and line.simulator.calls[-1].status == 200


def test_stripe_events_about_mandates_and_foreign_objects():
    def meaning(event_type, **subject):
        return line.gateway.resolve(WebhookEvent("evt_1", event_type, {"data": {"object": subject}})).value

    with Line.to("stripe") as line:
        (report,) = meaning("mandate.updated", object="mandate", status="inactive", payment_method="pm_1")
        assert report.token.token == "pm_1" and report.token.ended
        assert meaning("mandate.updated", object="mandate", status="active", payment_method="pm_1") == []
        assert meaning("setup_intent.succeeded", object="setup_intent", id="seti_1") == []
        assert meaning("charge.refunded", object="charge", id="ch_1", payment_intent="pi_unknown") == []
