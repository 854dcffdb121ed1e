"""Stripe on the wire: keys, idempotency, signed webhooks and the checkout page."""

import hashlib
import hmac
import json
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from flask import Response, redirect, request
from flask.typing import ResponseReturnValue

from sandbox.simulators.base import Fault, Post, Simulator, Webhook, new_id
from sandbox.simulators.pages import choice_page
from sandbox.simulators.stripe.account import StripeAccount, StripeError
from sandbox.simulators.stripe.api import StripeApi, parse_form

KEY_WINDOW = timedelta(hours=24)

Answer = tuple[int, str]
_SERVER_ERROR = (500, json.dumps({"error": {"type": "api_error", "message": "Something went wrong on our end."}}))


class StripeSimulator(Simulator):
    name = "stripe"

    def __init__(self, now: Callable[[], datetime], post: Post) -> None:
        super().__init__(now, post)
        self.secret_key, self.webhook_secret = new_id("sk_test"), new_id("whsec")
        self.account = StripeAccount(now, self.books, self._announce)
        self.api = StripeApi(self.account, lambda session_id: f"{self.url}/checkout/{session_id}")
        self._keys: dict[str, tuple[datetime, bytes, Answer | None]] = {}
        self.blueprint.add_url_rule("/v1/<path:path>", "api", self._api, methods=["GET", "POST"])
        self.blueprint.add_url_rule("/checkout/<session_id>", "checkout", self._checkout, methods=["GET", "POST"])

    def configuration(self) -> dict[str, Any]:
        """What a merchant enters to use this account."""
        return {"api_base": self.url, "secret_key": self.secret_key, "webhook_secret": self.webhook_secret}

    # What buyers, banks and the merchant's dashboard do. Amounts are in Stripe's units.

    def pay(self, checkout_url: str, decline: str | None = None) -> str:
        """The buyer pays at the checkout, or is declined. Returns where the browser goes next."""
        with self.lock:
            session = self.account.find("checkout.session", checkout_url.rpartition("/")[2])
            self.account.pay_session(session, decline)
            return checkout_url if decline else str(session["success_url"])

    def saved_token(self, method: str = "card", decline: str | None = None) -> tuple[str, str]:
        """A customer and a token that was saved for them earlier."""
        with self.lock:
            customer = self.account.make("customer", "cus")["id"]
            token = self.account.new_payment_method(method, customer)["id"]
        self.decline(token, decline)
        return customer, token

    def decline(self, token: str, code: str | None) -> None:
        """From now on, charges on this token are declined with this code; None lets them pass."""
        self.account.declines[token] = code or ""

    def finish(self, payment_id: str, decline: str | None = None) -> None:
        """A slow debit succeeds or fails."""
        with self.lock:
            self.account.finish_debit(self.account.find("payment_intent", payment_id), decline)

    def refund_in_dashboard(self, payment_id: str, amount: int) -> str:
        with self.lock:
            return str(self.account.refund(self.account.find("payment_intent", payment_id), amount, {})["id"])

    def finish_refund(self, refund_id: str, *, fail: bool = False) -> None:
        """A pending refund is paid, or a refund fails, even one that was paid."""
        with self.lock:
            self.account.move_refund(self.account.find("refund", refund_id), "failed" if fail else "succeeded")

    def charge_back(self, payment_id: str, amount: int | None = None) -> str:
        with self.lock:
            intent = self.account.find("payment_intent", payment_id)
            return str(self.account.dispute(intent, amount or intent["amount"])["id"])

    def win_dispute(self, dispute_id: str) -> None:
        with self.lock:
            self.account.win_dispute(self.account.find("dispute", dispute_id))

    def tick(self) -> None:
        with self.lock:
            for session in self.account.all("checkout.session", status="open"):
                if session["expires_at"] <= self.now().timestamp():
                    self.account.expire_session(session)

    def sign(self, webhook: Webhook) -> dict[str, str]:
        at = int(self.now().timestamp())
        digest = hmac.new(self.webhook_secret.encode(), b"%d.%s" % (at, webhook.body), hashlib.sha256).hexdigest()
        return {"Content-Type": "application/json", "Stripe-Signature": f"t={at},v1={digest},v0={'0' * 64}"}

    def _announce(self, event_type: str, body: bytes) -> None:
        if self.webhook_url:
            self.webhooks.append(Webhook(self.webhook_url, body, event_type))

    def _api(self, path: str) -> Response:
        def answer(fault: Fault | None) -> Response:
            try:
                status, body = self._answer(path, fault)
            except StripeError as error:
                status, body = error.status, json.dumps(error.body)
            headers = {"Retry-After": str(self.retry_after)} if status == 429 else {}
            return Response(body, status, headers, mimetype="application/json")

        return self.serve(answer)

    def _answer(self, path: str, fault: Fault | None) -> Answer:
        if request.headers.get("Authorization") != f"Bearer {self.secret_key}":
            raise StripeError(401, "Invalid API Key provided.")
        if fault is Fault.RATE_LIMIT:
            raise StripeError(429, "Too many requests.", code="rate_limit")
        if fault is Fault.UNAVAILABLE:
            raise StripeError(503, "The service is unavailable.", "api_error")
        key = request.headers.get("Idempotency-Key") if request.method == "POST" else None
        sent = path.encode() + request.get_data()
        if key and (remembered := self._claim(key, sent)):
            return remembered
        self.take_time()
        answer = _SERVER_ERROR if fault is Fault.ERROR_BEFORE else self._execute(path)
        answer = _SERVER_ERROR if fault is Fault.ERROR_AFTER else answer
        if key:
            self._keys[key] = (self.now(), sent, answer)
        return answer

    def _claim(self, key: str, sent: bytes) -> Answer | None:
        with self.lock:
            if key not in self._keys or self._keys[key][0] + KEY_WINDOW < self.now():
                self._keys[key] = (self.now(), sent, None)
                return None
            _at, first, answer = self._keys[key]
        if first != sent:
            raise StripeError(400, "This key was first used with other parameters.", "idempotency_error")
        if answer is None:
            raise StripeError(409, "Another request with this key is in progress.", code="idempotency_key_in_use")
        return answer

    def _execute(self, path: str) -> Answer:
        given = parse_form((request.get_data() or request.query_string).decode())
        with self.lock:
            try:
                return 200, json.dumps(self.api.call(request.method, path, given))
            except StripeError as error:
                return error.status, json.dumps(error.body)

    def _checkout(self, session_id: str) -> ResponseReturnValue:
        session = self.account.objects.get(session_id)
        if session is None or session.get("status") != "open":
            return choice_page("Stripe", ["This checkout is complete or has expired."], {}), 410
        if request.form.get("do") == "leave":
            return redirect(session["cancel_url"], 303)
        if request.method == "POST":
            return redirect(
                self.pay(session["url"], None if request.form.get("do") == "pay" else "generic_decline"), 303
            )
        lines = [
            session["_intent"].get("description", ""),
            f"{session['amount_total']} minor units of {session['currency'].upper()}",
        ]
        lines += ["Your card was declined."] if session["payment_intent"] else []
        return choice_page("Stripe", lines, {"pay": "Pay", "decline": "Be declined", "leave": "Walk away"})
