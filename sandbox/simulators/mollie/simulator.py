"""Mollie on the wire: keys that last an hour, unsigned webhooks that name only the payment, and the checkout page."""

import json
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from flask import Response, redirect, request
from flask.typing import ResponseReturnValue

from sandbox.simulators.base import Fault, Post, Webhook, new_id
from sandbox.simulators.keys import Answer, Keys
from sandbox.simulators.mollie.account import MollieAccount, MollieError, Object, minor, money
from sandbox.simulators.mollie.api import MollieApi
from sandbox.simulators.mollie.funds import PATHS, MollieFunds
from sandbox.simulators.pages import CHECKOUT_BUTTONS, SETUP_BUTTONS, choice_page
from sandbox.simulators.provider import ProviderSimulator

# The declines that all simulators understand, in Mollie's words for cards and for direct debits.
_DECLINES = {
    "generic_decline": ("card_declined", "MS03"),
    "insufficient_funds": ("insufficient_funds", "AM04"),
    "expired_card": ("card_expired", "AC04"),
    "account_closed": ("inactive_card", "AC04"),
    "fraudulent": ("possible_fraud", "MD06"),
    "processing_error": ("authentication_unavailable_acs", "MS03"),
}
_METHODS = {"card": "creditcard", "sepa_debit": "directdebit"}


def _reason(decline: str | None, method: str) -> str | None:
    return _DECLINES[decline][method == "directdebit"] if decline in _DECLINES else decline


class MollieSimulator(ProviderSimulator):
    name = "mollie"

    def __init__(self, now: Callable[[], datetime], post: Post) -> None:
        super().__init__(now, post)
        self.api_key = new_id("test")
        self.account = MollieAccount(now, self.books, self._announce, lambda: self.url)
        self.api = MollieApi(self.account)
        self.funds = MollieFunds(self, self.account)
        self.settings = self.api.settings
        self._keys = Keys(
            self,
            timedelta(hours=1),
            in_use=MollieError(409, "A request with this idempotency key is still being processed.").answer,
            other_body=MollieError(400, "This idempotency key was first used with other parameters.").answer,
            server_error=MollieError(500, "Something went wrong on our end.").answer,
        )
        self.blueprint.add_url_rule("/v2/<path:path>", "api", self._api, methods=["GET", "POST", "DELETE"])
        self.blueprint.add_url_rule("/checkout/<payment_id>", "checkout", self._checkout, methods=["GET", "POST"])

    def configuration(self) -> dict[str, Any]:
        return {"api_base": self.url, "api_key": self.api_key, "access_token": self.funds.access_token}

    def pay(self, checkout_url: str, decline: str | None = None) -> str:
        """The buyer pays at the checkout, or is declined, which ends it. Returns where the browser goes next."""
        with self.lock:
            payment = self._payment_at(checkout_url)
            self.account.attempt(payment, _reason(decline, payment["method"]))
            return str(payment["redirectUrl"])

    def expire(self, checkout_url: str) -> None:
        with self.lock:
            if (payment := self._payment_at(checkout_url))["status"] == "open":
                self.account.end(payment, "expired")

    def saved_token(self, method: str = "card", decline: str | None = None) -> tuple[str, str]:
        with self.lock:
            customer = self.account.new_customer({"name": "Sample Buyer"})
            token = self.account.new_mandate(customer, _METHODS.get(method, method), "valid")["id"]
        self.decline(token, decline)
        return customer["id"], token

    def decline(self, token: str, code: str | None) -> None:
        self.account.declines[token] = _reason(code, self.account.objects[token]["method"]) or ""

    def set_mandate(self, token: str, status: str) -> None:
        """Make a mandate `valid` or `invalid`. Mollie sends no webhook for this."""
        self.account.objects[token]["status"] = status

    def remove_in_dashboard(self, token: str) -> None:
        """Delete a mandate as the merchant does in the dashboard. Mollie sends no webhook for this."""
        self.account.gone.add(token)

    def finish(self, payment_id: str, decline: str | None = None) -> None:
        self.pay(payment_id, decline)

    def refund_in_dashboard(self, payment_id: str, amount: int) -> str:
        with self.lock:
            payment = self.account.find("payment", payment_id)
            refund = self.account.refund(payment, money(amount, payment["amount"]["currency"]), "", None)
            self.account.move_refund(refund, "refunded")
            return str(refund["id"])

    def finish_refund(self, refund_id: str, *, fail: bool = False) -> None:
        with self.lock:
            self.account.move_refund(self.account.find("refund", refund_id), "failed" if fail else "refunded")

    def charge_back(self, payment_id: str, amount: int | None = None) -> str:
        with self.lock:
            payment = self.account.find("payment", payment_id)
            return str(self.account.charge_back(payment, amount or minor(payment["amount"]))["id"])

    def return_debit(self, payment_id: str, code: str) -> str:
        with self.lock:
            payment = self.account.find("payment", payment_id)
            return str(self.account.charge_back(payment, minor(payment["amount"]), code)["id"])

    def cancel_refund(self, refund_id: str, *, vanishes: bool = True) -> None:
        """The merchant cancels a pending refund in the dashboard, and Mollie deletes it. No webhook is sent."""
        with self.lock:
            self.account.cancel_refund(self.account.find("refund", refund_id), vanishes=vanishes)

    def win_dispute(self, dispute_id: str, *, announced: bool = True) -> None:
        """Reverse a chargeback. Mollie does not promise a webhook for this, so it is only sent if `announced`."""
        with self.lock:
            payment = self.account.reverse(self.account.find("chargeback", dispute_id))
            if announced:
                self._announce(payment)

    def tick(self) -> None:
        with self.lock:
            for payment in self.account.all("payment", status="open"):
                if payment["expiresAt"] <= self.account.stamp():
                    self.account.end(payment, "expired")
            for refund in [] if self.hold_refunds else self.account.all("refund", status="pending"):
                self.account.move_refund(refund, "refunded")

    def sign(self, webhook: Webhook) -> dict[str, str]:
        return {"Content-Type": "application/x-www-form-urlencoded"}

    def _payment_at(self, checkout_url: str) -> Object:
        return self.account.find("payment", checkout_url.rpartition("/")[2])

    def _announce(self, payment: Object) -> None:
        if payment.get("webhookUrl"):
            self.webhooks.append(Webhook(payment["webhookUrl"], f"id={payment['id']}".encode(), "payment"))

    def _api(self, path: str) -> Response:
        def answer(fault: Fault | None) -> Response:
            key = self.funds.access_token if path.startswith(PATHS) else self.api_key
            if request.headers.get("Authorization") != f"Bearer {key}":
                status, body = MollieError(401, "Missing authentication, or failed to authenticate.").answer
            elif fault is Fault.RATE_LIMIT:
                status, body = MollieError(429, "You have exceeded the rate limit.").answer
            elif fault is Fault.UNAVAILABLE:
                status, body = MollieError(503, "The service is unavailable.").answer
            else:
                status, body = self._keys.once(lambda: self._execute(path), fault)
            headers = {"Retry-After": str(self.retry_after)} if status == 429 else {}
            return Response(body, status, headers, mimetype="application/hal+json")

        return self.serve(answer)

    def _execute(self, path: str) -> Answer:
        try:
            if path.startswith(PATHS):
                return 200, json.dumps(self.funds.call(path, request.args.to_dict()))
            result = self.api.call(request.method, path, request.get_json(silent=True) or request.args.to_dict())
        except MollieError as error:
            return error.answer
        return (201 if request.method == "POST" else 200, json.dumps(result)) if result else (204, "")

    def _checkout(self, payment_id: str) -> ResponseReturnValue:
        self.tick()
        payment = self.account.objects.get(payment_id)
        if payment is None or payment.get("status") not in ("open", "pending"):
            return choice_page("Mollie", ["This checkout is complete or has expired."], {}), 410
        if request.form.get("do") == "leave":
            with self.lock:
                self.account.end(payment, "canceled")
            return redirect(payment.get("cancelUrl") or payment["redirectUrl"], 303)
        if request.method == "POST":
            return redirect(self.pay(payment_id, None if request.form.get("do") == "pay" else "generic_decline"), 303)
        lines = [payment["description"], f"{payment['amount']['value']} {payment['amount']['currency']}"]
        if payment["sequenceType"] == "oneoff" and payment.get("customerId"):
            lines.append("Your saved card is selected.")
        return choice_page("Mollie", lines, CHECKOUT_BUTTONS if minor(payment["amount"]) else SETUP_BUTTONS)
