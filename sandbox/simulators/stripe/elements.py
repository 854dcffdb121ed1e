"""A stand-in for Stripe.js with the Payment Element. As there, the details are typed in a frame of another origin."""

import json
from contextlib import AbstractContextManager
from importlib.resources import files
from typing import Any

from flask import Blueprint, Response, render_template_string, request

from sandbox.simulators.stripe.account import Object, StripeAccount, StripeError

# Stripe's own test numbers. Whatever else is typed is paid.
_DECLINED = {"4000000000000002": "generic_decline", "4000000000009995": "insufficient_funds"}
_FIELDS = {
    "card": ("Card number", "4242 4242 4242 4242"),
    "sepa_debit": ("IBAN", "DE89 3704 0044 0532 0130 00"),
    "alipay": ("Alipay account", "buyer@example.com"),
}


def _source(name: str) -> str:
    return files("sandbox.simulators.stripe").joinpath(name).read_text()


class Elements:
    def __init__(self, account: StripeAccount, lock: AbstractContextManager[Any], publishable_key: str) -> None:
        self.account = account
        self.lock = lock
        self.publishable_key = publishable_key

    def add_routes(self, blueprint: Blueprint) -> None:
        blueprint.add_url_rule("/v3/", "script", lambda: Response(_source("stripe.js"), mimetype="text/javascript"))
        blueprint.add_url_rule("/v3/frame", "frame", self._frame, methods=["GET", "POST"])

    def _frame(self) -> Response:
        try:
            with self.lock:
                intent = self._intent()
                if request.method == "GET":
                    label, sample = _FIELDS[intent["payment_method_types"][0]]
                    return Response(render_template_string(_source("frame.html"), label=label, sample=sample))
                self._confirm(intent, "".join(request.form.get("number", "").split()))
            answer = json.dumps({"paymentIntent": {"id": intent["id"], "status": intent["status"]}})
            return Response(answer, mimetype="application/json")
        except StripeError as error:
            return Response(error.answer[1], error.answer[0], mimetype="application/json")

    def _intent(self) -> Object:
        secret = request.args.get("secret", "")
        intent = self.account.find("payment_intent", secret.partition("_secret_")[0])
        if (request.args.get("key"), secret) != (self.publishable_key, intent["client_secret"]):
            raise StripeError(401, "The key or the client secret is wrong.")
        return intent

    def _confirm(self, intent: Object, number: str) -> None:
        if not number:
            raise StripeError(400, "Your details are incomplete.", "validation_error")
        self.account.confirm(intent, _DECLINED.get(number))
        if intent["last_payment_error"]:
            raise StripeError(402, "Your card was declined.", "card_error", code="card_declined")
