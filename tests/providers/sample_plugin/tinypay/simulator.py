"""A simulator of TinyPay, against which Tallyport's contract tests run."""

import hashlib
import hmac
import json
from datetime import timedelta

from flask import Response, request

from sandbox.simulators.base import Fault, Movement, Webhook, new_id
from sandbox.simulators.keys import Keys
from sandbox.simulators.provider import ProviderSimulator


class TinyPaySimulator(ProviderSimulator):
    name = "tinypay"

    def __init__(self, now, post):
        super().__init__(now, post)
        self.api_key, self.payments, self.tokens = new_id("key"), {}, {}
        self.keys = Keys(self, timedelta(hours=2), in_use=(503, ""), other_body=(503, ""), server_error=(500, ""))
        self.blueprint.add_url_rule("/api/<call>", "api", self.api, methods=["POST"])
        self.blueprint.add_url_rule("/checkout/<key>", "page", lambda key: ("", 200 if self.is_open(key) else 410))

    def api(self, call):
        def answer(fault):
            status, body = {Fault.RATE_LIMIT: 429, Fault.UNAVAILABLE: 503}.get(fault), ""
            if request.headers["Authorization"] != self.api_key:
                status = 401
            elif status is None:
                status, body = self.keys.once(lambda: execute(getattr(self, f"on_{call}")(**request.json)), fault)
            return Response(body, status, {"Retry-After": str(self.retry_after)})

        def execute(result):
            return 400 if "code" in result else 200, json.dumps(result)

        return self.serve(answer)

    def on_checkouts(self, **given):
        key, expires_at = new_id("pay"), (self.now() + timedelta(hours=1)).isoformat()
        payment = {"id": key, "state": "open", "url": f"{self.url}/checkout/{key}", "expires_at": expires_at}
        return self.payments.setdefault(key, given | payment | {"refunds": [], "chargebacks": []})

    def on_charges(self, token, **given):
        payment, decline = self.on_checkouts(**given), self.tokens.get(token, "account_closed")
        if given["method"] == "sepa_debit" and not decline:
            payment["state"] = "processing"
        else:
            self.finish(payment["id"], decline)
        return payment

    def on_close(self, id):
        self.expire(id)
        return self.payments[id]

    def on_refunds(self, id, amount, reference):
        payment = self.payments[id]
        if amount + sum(refund["amount"] for refund in payment["refunds"]) > payment["amount"]:
            return {"code": "invalid_amount"}
        money = {"amount": amount, "currency": payment["currency"]}
        payment["refunds"].append({"id": new_id("ref"), "state": "pending", "reference": reference, **money})
        return payment["refunds"][-1]

    def on_find(self, reference):
        return next((payment for payment in self.payments.values() if payment["reference"] == reference), {})

    def on_forget(self, token):
        self.tokens.pop(token, None)
        return {}

    def configuration(self):
        return {"api_base": self.url, "api_key": self.api_key}

    def is_open(self, key):
        return self.payments[key]["state"] == "open"

    def pay(self, checkout_url, decline=None):
        payment = self.payments[checkout_url.rpartition("/")[2]]
        if payment["save"] and not decline:
            payment["saved"] = {"id": self.saved_token()[1], "expires_on": f"{self.now().year + 3}-12-31"}
        self.finish(payment["id"], decline)
        return payment["return_url"]

    def expire(self, checkout_url):
        if self.is_open(key := checkout_url.rpartition("/")[2]):
            self.payments[key]["state"] = "expired"

    def saved_token(self, method="card", decline=None):
        self.decline(token := new_id("tok"), decline)
        return "buyer", token

    def decline(self, token, code):
        self.tokens[token] = code

    def remove_in_dashboard(self, token):
        self.on_forget(token)

    def finish(self, payment_id, decline=None):
        payment = self.payments[payment_id]
        payment.update(state="failed" if decline else "paid", decline=decline)
        self.changed(payment, "payment", 0 if decline else payment["amount"])

    def refund_in_dashboard(self, payment_id, amount):
        self.finish_refund(key := self.on_refunds(payment_id, amount, None)["id"])
        return key

    def finish_refund(self, refund_id, *, fail=False):
        payment, refund = self.part("refunds", refund_id)
        was_paid, refund["state"] = refund["state"] == "refunded", "failed" if fail else "refunded"
        self.changed(payment, "refund", refund["amount"] * (was_paid if fail else -1))

    def charge_back(self, payment_id, amount=None):
        payment = self.payments[payment_id]
        payment["chargebacks"].append(back := {"id": new_id("cb"), "amount": amount or payment["amount"], "won": False})
        self.changed(payment, "chargeback", -back["amount"])
        return back["id"]

    def win_dispute(self, dispute_id):
        payment, back = self.part("chargebacks", dispute_id)
        back["won"] = True
        self.changed(payment, "chargeback_won", back["amount"])

    def sign(self, webhook):
        return {"Signature": hmac.new(self.api_key.encode(), webhook.body, hashlib.sha256).hexdigest()}

    def part(self, kind, key):
        return next(
            (payment, part) for payment in self.payments.values() for part in payment[kind] if part["id"] == key
        )

    def changed(self, payment, kind, amount):
        if amount:
            self.books.append(Movement(kind, payment["id"], payment["reference"], amount, payment["currency"]))
        self.webhooks.append(Webhook(payment["webhook_url"], payment["reference"].encode(), "payment"))
