"""A gateway and its simulator, with no application or database between them."""

from contextlib import contextmanager

from sandbox.simulators.server import Sandbox
from shared.ledger.lifecycle import new_reference
from shared.providers.gateway import ChargeRequest, CheckoutRequest, PaymentLookup, PaymentReport, RefundRequest
from shared.providers.registry import GATEWAYS, gateway_class
from tests.support.world import Clock

KINDS = tuple(GATEWAYS)
_ADDRESSES = {"return_url": "https://pay.example/back", "webhook_url": "https://pay.example/webhook"}


class Line:
    def __init__(self, kind, sandbox, clock, **options):
        self.kind, self.sandbox, self.clock = kind, sandbox, clock
        self.simulator = sandbox.simulators[kind]
        self.simulator.webhook_url = _ADDRESSES["webhook_url"]
        self.gateway = self.connect(**options)

    @classmethod
    @contextmanager
    def to(cls, kind, **options):
        with Sandbox(clock := Clock(), post=None) as sandbox:
            yield cls(kind, sandbox, clock, **options)

    def connect(self, **options):
        gateway = gateway_class(self.kind)
        defaults = {option.name: option.default for option in gateway.options}
        return gateway(defaults | self.simulator.configuration() | options)

    def checkout_request(self, amount=1000, **fields):
        buyer = {"locale": "de_AT", "buyer_reference": "tp-1", "buyer_name": "Sample", "buyer_email": "a@example.com"}
        usual = {"currency": "EUR", "description": "INV-1", "method": "card", "cancel_url": "https://pay.example/left"}
        return CheckoutRequest(reference=new_reference(), amount=amount, **_ADDRESSES | buyer | usual | fields)

    def charge_request(self, amount=1000, saved=None, method="card", **fields):
        customer, token = saved or self.simulator.saved_token()
        usual = {"currency": "EUR", "description": "INV-1", "customer": customer, "token": token, "method": method}
        return ChargeRequest(reference=new_reference(), amount=amount, **_ADDRESSES | usual | fields)

    def refund_request(self, payment_id, amount, currency="EUR", reason="Goodwill"):
        ours = {"key": new_reference(), "reference": new_reference()}
        return RefundRequest(**ours, payment_id=payment_id, amount=amount, currency=currency, reason=reason)

    def trace(self, request, **known):
        return PaymentLookup(reference=request.reference, started_at=self.clock(), **known)

    def paid(self, amount, **fields):
        """Charge a payment, discard its webhooks, and return the provider's id of it."""
        payment_id = self.gateway.charge(self.charge_request(amount, **fields)).value.id
        self.news()
        return payment_id

    def headers(self, webhook):
        return {name.lower(): value for name, value in self.simulator.sign(webhook).items()}

    def news(self):
        """Deliver the waiting webhooks to the gateway, and return its reports."""
        self.simulator.tick()
        waiting, self.simulator.webhooks = self.simulator.webhooks, []
        self.simulator.delivered += waiting
        notices = [n for w in waiting for n in self.gateway.read_webhook(self.headers(w), w.body, self.clock())]
        return [report for notice in notices for report in self.gateway.resolve(notice).value]

    def last_news(self):
        return [report for report in self.news() if isinstance(report, PaymentReport)][-1]
