"""Our requests and the sandbox's answers against the providers' own specifications, examples and vectors."""

import base64
import hmac
import json
import re
from functools import cache
from urllib.parse import urlsplit

import pytest
import stripe
from jsonschema import Draft202012Validator

from sandbox.simulators.stripe.api import parse_form
from shared.providers.gateway import Done, Forged, PaymentState, RefundState, Token
from shared.providers.gateways import mollie_terms as terms
from shared.providers.registry import gateway_class
from tests.support.gateways import KINDS, Line
from tests.support.needs import shared_file
from tests.support.world import Clock

FILES = {
    "stripe": "stripe/openapi-2023-08-16.trimmed.json",
    "mollie": "mollie/openapi.trimmed.json",
    "adyen": "adyen/checkout-v72.trimmed.json",
}
# The specification is older than the SDK, which alone knows this parameter.
NEWER = "allowed_payment_method_types"


@cache
def published(name):
    document = json.loads(shared_file(f"specs/psp/{name}").read_text(), object_hook=as_json_schema)
    if name == FILES["adyen"]:
        # It demands the IBAN even beside a token, which Adyen acknowledges as an error of the specification:
        # https://github.com/Adyen/adyen-node-api-library/pull/1711
        document["components"]["schemas"]["SepaDirectDebitDetails"]["required"] = ["storedPaymentMethodId"]
    return document


def as_json_schema(node):
    return {"anyOf": [{"type": "null"}, node]} if node.get("nullable") is True else node


def resolved(spec, node):
    while "$ref" in node:
        steps, node = node["$ref"].split("/")[1:], spec
        for step in steps:
            node = node[step]
    return node


def faults(spec, schema, value):
    errors = Draft202012Validator({**schema, "components": spec["components"]}).iter_errors(value)
    return [f"{error.json_path}: {error.message[:200]}" for error in errors]


def schema_of(spec, body):
    return next(iter(resolved(spec, body)["content"].values()))["schema"]


def fields(spec, schema):
    schema = resolved(spec, schema)
    inherited = {name: field for part in schema.get("allOf", ()) for name, field in fields(spec, part).items()}
    return inherited | schema.get("properties", {})


def request_faults(spec, schema, body):
    """A read-only field is required of answers alone."""
    writable = {
        name for name, field in fields(spec, schema).items() if not (field | resolved(spec, field)).get("readOnly")
    }
    excused = {f"$: '{name}' is a required property" for name in fields(spec, schema).keys() - writable}
    return [fault for fault in faults(spec, schema, body) if fault not in excused] + sorted(body.keys() - writable)


def operation_of(spec, call):
    path = urlsplit(call.path).path.removeprefix("/v72")
    (template,) = (t for t in spec["paths"] if re.fullmatch(re.sub(r"{\w+}", r"[^/]+", t), path))
    return template, spec["paths"][template][call.method.lower()]


def typed(name, value):
    """A form has only text, and numbers its lists."""
    if isinstance(value, dict):
        items = {key: typed(key, item) for key, item in value.items()}
        return list(items.values()) if "0" in items else items
    numbers = ("amount", "unit_amount", "quantity")
    return int(value) if name in numbers else {"true": True, "false": False}.get(value, value)


def do_everything(line):
    gateway, simulator = line.gateway, line.simulator
    gateway.test_connection()
    for method in gateway.methods("EUR"):
        request = line.checkout_request(method=method.name, save_token=method.can_recur)
        session = gateway.start_checkout(request).value
        returned = dict(re.findall(r"(\w+)=([\w-]+)", simulator.pay(session.url)))
        gateway.look_up(line.trace(request, checkout_id=session.id, returned=returned))
    request = line.checkout_request()
    gateway.close_checkout(line.trace(request, checkout_id=gateway.start_checkout(request).value.id))
    simulator.pay(gateway.start_checkout(line.checkout_request()).value.url, "generic_decline")
    gateway.charge(line.charge_request(saved=simulator.saved_token(decline="expired_card")))
    debit = line.charge_request(saved=simulator.saved_token("sepa_debit"), method="sepa_debit")
    simulator.finish(gateway.charge(debit).value.id)
    gateway.look_up(line.trace(debit, customer=debit.customer))
    payment_id = line.paid(5000)
    refund = gateway.refund(line.refund_request(payment_id, 100)).value
    gateway.refund(line.refund_request(payment_id, 9000))
    line.news()
    simulator.finish_refund(refund.id, fail=True)
    simulator.win_dispute(simulator.charge_back(payment_id, 200))
    gateway.remove_token(Token(debit.customer, debit.token))
    gateway.charge(line.charge_request(saved=(debit.customer, debit.token)))
    cards, setup = gateway.card_access(), line.checkout_request(0)
    simulator.pay(cards.start_card_setup(setup).value.url)
    for decline in (None, "authentication_required", "expired_card"):
        customer, token = simulator.saved_token(decline=decline)
        request = line.checkout_request(customer=customer, saved_card=token)
        if not (session := cards.start_card_checkout(request).value).url:
            cards.confirm_card_checkout(line.trace(request, checkout_id=session.id), request.return_url)
    if line.kind == "stripe":
        embedded, request = line.connect(checkout="embedded"), line.checkout_request(save_token=True, customer="cus_0")
        embedded.close_checkout(line.trace(request, checkout_id=embedded.start_checkout(request).value.id))
    line.news()


@pytest.fixture(scope="module", params=KINDS)
def used(request):
    methods = next(option.choices for option in gateway_class(request.param).options if option.name == "methods")
    with Line.to(request.param, methods=list(methods)) as line:
        do_everything(line)
    return line


def test_requests_fit(used):
    spec, seen = published(FILES[used.kind]), set()
    for call in used.simulator.calls:
        template, operation = operation_of(spec, call)
        known = {resolved(spec, parameter)["name"] for parameter in operation.get("parameters", ())}
        assert parse_form(urlsplit(call.path).query).keys() <= known, template
        if call.body:
            seen.add(template)
            body = typed("", parse_form(call.body.decode())) if used.kind == "stripe" else json.loads(call.body)
            body.pop(NEWER, None)
            schema = schema_of(spec, operation["requestBody"])
            assert (template, request_faults(spec, schema, body)) == (template, [])
            assert request_faults(spec, schema, body | {"amount": []}), "a wrong one would be found"
    assert len(seen) >= 3


def test_answers_fit(used):
    spec = published(FILES[used.kind])
    for call in {
        (c.method, re.sub(r"_\w+", "", c.path), c.status, len(c.answer)): c for c in used.simulator.calls
    }.values():
        template, operation = operation_of(spec, call)
        response = operation["responses"].get(str(call.status)) or operation["responses"]["default"]
        if call.answer:
            assert (template, faults(spec, schema_of(spec, response), json.loads(call.answer))) == (template, [])
    assert {call.status // 100 for call in used.simulator.calls} == {2, 4}


def test_webhooks_fit_and_are_among_those_to_switch_on(used):
    assert len(used.simulator.delivered) > 8
    for webhook in {webhook.type: webhook for webhook in used.simulator.delivered}.values():
        if used.kind == "mollie":
            example = shared_file("specs/psp/mollie/examples/classic-webhook-body.txt").read_bytes().strip()
            assert re.sub(rb"_\w+", b"", webhook.body) == re.sub(rb"_\w+", b"", example)
            continue
        assert webhook.type in used.gateway.events
        event = json.loads(webhook.body)
        if used.kind == "stripe":
            spec, subject = published(FILES["stripe"]), event["data"]["object"]
            for name, value in (("event", event), (subject["object"], subject)):
                assert faults(spec, {"$ref": f"#/components/schemas/{name}"}, value) == []
        else:
            spec = published(f"adyen/{'tokenization-' * ('data' in event)}webhooks-v1.json")
            described = spec["webhooks"][webhook.type if "data" in event else f"/{webhook.type}"]["post"]
            assert faults(spec, schema_of(spec, described["requestBody"]), event) == []


@pytest.mark.parametrize("used", ["stripe"], indirect=True)
def test_stripe_parameters_are_those_of_the_sdk(used):
    types = {
        "/v1/checkout/sessions": stripe.params.checkout.SessionCreateParams,
        "/v1/payment_intents": stripe.params.PaymentIntentCreateParams,
        "/v1/payment_intents/pi/confirm": stripe.params.PaymentIntentConfirmParams,
        "/v1/customers": stripe.params.CustomerCreateParams,
        "/v1/refunds": stripe.params.RefundCreateParams,
    }
    calls = [call for call in used.simulator.calls if call.body]
    sent = [(re.sub(r"pi_\w+", "pi", call.path), parse_form(call.body.decode())) for call in calls]
    assert {path for path, _body in sent} == types.keys()
    for path, body in sent:
        assert body.keys() <= types[path].__annotations__.keys()
        for method in body.get(NEWER, {}).values():
            assert f"'{method}'" in str(types[path].__annotations__[NEWER])


def offline(kind, **options):
    """For what makes no call."""
    gateway = gateway_class(kind)
    return gateway(
        {option.name: option.default for option in gateway.options} | {"api_base": "http://127.0.0.1:9"} | options
    )


def test_stripe_signature_from_the_sdk_is_accepted():
    body = json.dumps({"id": "evt_1", "type": "ping"})
    header = stripe.WebhookSignature.generate_signature_header(payload=body, secret="whsec_sample")
    gateway = offline("stripe", secret_key="sk_test_sample", webhook_secret="whsec_sample")
    assert gateway.read_webhook({"stripe-signature": header}, body.encode(), Clock()())[0].event_id == "evt_1"


LOGIN = {"authorization": "Basic " + base64.b64encode(b"user:password").decode()}


def adyen(key):
    account = {"api_key": "sample", "merchant_account": "YOUR_MERCHANT_ACCOUNT"}
    return offline("adyen", **account, webhook_user="user", webhook_password="password", hmac_key=key)


def batch(*items):
    return json.dumps({"live": "false", "notificationItems": [{"NotificationRequestItem": i} for i in items]}).encode()


def test_adyen_hmac_vectors():
    vectors = published("adyen/hmac-vectors.json")
    assert len(vectors["item_signatures"]) == 5
    for vector in vectors["item_signatures"]:
        gateway, item = adyen(vector["hmac_key_hex"]), vector["item"]
        assert [notice.payload for notice in gateway.read_webhook(LOGIN, batch(item), None)] == [item]
        richer = item | {"amount": item["amount"] | {"value": 999_999}}
        for headers, body in ((LOGIN, batch(richer)), (LOGIN, batch(item, richer)), ({}, batch(item))):
            with pytest.raises(Forged):
                gateway.read_webhook(headers, body, None)
    (vector,) = vectors["body_signatures"]
    gateway, headers = adyen(vector["hmac_key_hex"]), LOGIN | {"hmacsignature": vector["signature"]}
    assert gateway.read_webhook(headers, vector["body"].encode(), None)[0].type == "merchant.created"
    with pytest.raises(Forged):
        gateway.read_webhook(headers, vector["body"].strip().encode(), None)


def dispute(report):
    return [(chargeback.amount, chargeback.won) for chargeback in report.chargebacks]


MEANINGS = {
    "AUTHORISATION": lambda r: (r.state, r.amount, r.token.token) == (PaymentState.PAID, 1000, "M5N7TQ4TG5PFWR50"),
    "REFUND": lambda r: (r.id, r.refunds[0].state) == ("9913140798220028", RefundState.REJECTED),
    "REFUND_FAILED": lambda r: r.refunds[0].state is RefundState.FAILED,
    "REFUNDED_REVERSED": lambda r: r.refunds[0].state is RefundState.REVERSED,
    "CANCEL_OR_REFUND": lambda r: dispute(r) == [(1000, False)] and not r.refunds,
    "NOTIFICATION_OF_CHARGEBACK": lambda r: r.remark and not r.chargebacks,
    "CHARGEBACK": lambda r: dispute(r) == [(1000, False)] and r.chargebacks[0].code == "4853",
    "CHARGEBACK_REVERSED": lambda r: dispute(r) == [(1000, True)] and r.id is None,
    "SECOND_CHARGEBACK": lambda r: dispute(r) == [(1000, False)] and r.chargebacks[0].stage == 3,
    "RECURRING_CONTRACT": lambda r: (r.token.customer, r.token.method) == ("YOUR_SHOPPER_REFERENCE", "sepa_debit"),
    "recurring.token.created": lambda r: (r.id, r.token.method) == ("QBQQ9DLNRHHKGK38", "card"),
    "recurring.token.disabled": lambda r: r.token.ended and r.token.token == "M5N7TQ4TG5PFWR50",
}


def test_adyen_example_events():
    """Their signatures are placeholders, so the simulator signs them."""
    assert {path.stem for path in shared_file("specs/psp/adyen/examples").iterdir()} == MEANINGS.keys()
    with Line.to("adyen", merchant_account="YOUR_MERCHANT_ACCOUNT") as line:
        for name, holds in MEANINGS.items():
            event = published(f"adyen/examples/{name}.json")
            items = [{"additionalData": {}} | i["NotificationRequestItem"] for i in event.get("notificationItems", ())]
            line.simulator.account.announce(name, items[0] if items else event)
            (report,) = line.news()
            assert holds(report), report
        assert line.simulator.calls == []


def test_mollie_examples():
    def example(name):
        return published(f"mollie/examples/{name}.json")

    payment, refund = terms.payment_report(example("get-payment")), terms.refund_report(example("get-refund"))
    assert (payment.state, payment.amount, payment.reference) == (PaymentState.OPEN, 1000, None)
    assert (refund.state, refund.amount) == (RefundState.PENDING, 595)
    assert terms.chargeback_report(example("list-chargebacks")["_embedded"]["chargebacks"][0]).amount == 4338
    assert terms.token("cst_1", example("get-mandate")).usable

    gateway = offline("mollie", api_key="test_sample", webhook_secret="secret")
    body = shared_file("specs/psp/mollie/examples/signed-webhook-event.json").read_bytes()
    headers = {"x-mollie-signature": f"sha256={hmac.new(b'secret', body, 'sha256').hexdigest()}"}
    (notice,) = gateway.read_webhook(headers, body, None)
    assert gateway.resolve(notice) == Done([]), "it is about a payment link, which is none of ours"
    with pytest.raises(Forged):
        gateway.read_webhook(headers, body + b" ", None)
