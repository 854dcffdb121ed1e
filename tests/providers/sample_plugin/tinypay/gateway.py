"""Tallyport's gateway to TinyPay. A payment there holds its own token, refunds and chargebacks."""

import hashlib
import hmac
from datetime import date, datetime, timedelta

from shared.providers import gateway as g
from shared.providers.wire import JsonApi, offered, origin

METHODS = (g.Method("card", True), g.Method("tiny_wallet", False, ("EUR",), {"EUR": 100}))
FAILURES = {
    "expired_card": g.FailureClass.INSTRUMENT,
    "account_closed": g.FailureClass.INSTRUMENT,
    "fraudulent": g.FailureClass.NO_RETRY,
    "processing_error": g.FailureClass.COMMUNICATION,
    "authentication_required": g.FailureClass.AUTHENTICATION,
    "invalid_amount": g.FailureClass.AMOUNT,
    "not_found": g.FailureClass.NOT_FOUND,
}


class TinyPayGateway:
    title = "TinyPay"
    method_labels = {"tiny_wallet": "Tiny Wallet"}
    payout_sender = r"tinypay( ltd)?"
    options = (
        g.Option("api_key", "API key", secret=True, required=True),
        g.Option("methods", "Payment methods", default=["card"], choices=("card", "tiny_wallet"), multiple=True),
    )
    events = ()
    key_window = timedelta(hours=2)
    can_look_up = True
    settles_when_pending = False
    calls_per_second = 10

    def __init__(self, configuration):
        self.configuration, self.base = configuration, configuration.get("api_base") or "https://tinypay.example"
        headers = {"Authorization": configuration["api_key"]}
        self.api = JsonApi(f"{self.base}/api", headers, lambda status, error: g.Declined(failure(error["code"])))

    def methods(self, currency):
        return offered(METHODS, self.configuration["methods"], currency)

    def checkout_origins(self):
        return [origin(self.base)]

    def embedded_form(self):
        return None

    def start_checkout(self, request):
        def session(made):
            expires_at = datetime.fromisoformat(made["expires_at"])
            return g.Done(g.CheckoutSession(made["id"], made["url"], expires_at, payment_id=made["id"]))

        return self.post("checkouts", session, request.reference, **fields(request), save=request.save_token)

    def close_checkout(self, trace):
        return self.post("close", lambda payment: g.Done(report(payment)), id=trace.checkout_id)

    def charge(self, request):
        def outcome(payment):
            made = report(payment)
            if made.failure:
                return g.Declined(made.failure, made.id)
            return g.Done(made) if made.state is g.PaymentState.PAID else g.Pending(made)

        return self.post("charges", outcome, request.reference, **fields(request), token=request.token)

    def refund(self, request):
        body = {"id": request.payment_id, "amount": request.amount, "reference": request.reference}
        return self.post("refunds", lambda refund: g.Pending(refund_report(refund)), request.key, **body)

    def look_up(self, trace):
        return self.post("find", lambda found: g.Done(report(found) if found else None), reference=trace.reference)

    def remove_token(self, token):
        return self.post("forget", lambda _answer: g.Done(None), token=token.token)

    def read_webhook(self, headers, body, now):
        expected = hmac.new(self.configuration["api_key"].encode(), body, hashlib.sha256).hexdigest()
        if not hmac.compare_digest(headers.get("signature", "").encode(), expected.encode()):
            raise g.Forged("The signature does not match.")
        return [g.WebhookEvent(None, "payment.changed", {"reference": body.decode()})]

    def resolve(self, notice):
        return self.post("find", lambda found: g.Done([report(found)] if found else []), **notice.payload)

    def test_connection(self):
        return self.post("find", lambda _found: g.Done(None), reference="")

    def post(self, path, read, key=None, /, **body):
        return self.api.attempt(lambda: read(self.api.call("POST", path, body, key=key)))


def fields(request):
    names = ("reference", "amount", "currency", "method", "return_url", "webhook_url")
    return {name: getattr(request, name) for name in names}


def failure(code):
    return g.Failure(FAILURES.get(code, g.FailureClass.LATER), code, code.replace("_", " ").capitalize())


def refund_report(refund):
    state = g.RefundState(refund["state"])
    return g.RefundReport(refund["id"], state, refund["amount"], refund["currency"], refund["reference"])


def report(payment):
    saved = payment.get("saved")
    return g.PaymentReport(
        **{name: payment[name] for name in ("reference", "id", "amount", "currency", "method")},
        state=g.PaymentState(payment["state"]),
        failure=failure(payment["decline"]) if payment.get("decline") else None,
        token=saved and g.Token("buyer", saved["id"], "card", None, "4242", date.fromisoformat(saved["expires_on"])),
        refunds=tuple(map(refund_report, payment["refunds"])),
        chargebacks=tuple(
            g.ChargebackReport(back["id"], back["amount"], payment["currency"], back["won"], stage=1 + back["won"])
            for back in payment["chargebacks"]
        ),
    )
