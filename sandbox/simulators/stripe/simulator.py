"""Stripe on the wire: keys, idempotency, signed webhooks and the checkout page."""

import hashlib
import hmac
import json
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from flask import Response, redirect, request
from flask.typing import ResponseReturnValue

from sandbox.simulators.base import Fault, Post, Webhook, new_id
from sandbox.simulators.keys import Answer, Keys
from sandbox.simulators.pages import CHALLENGE_BUTTONS, CHECKOUT_BUTTONS, SETUP_BUTTONS, choice_page
from sandbox.simulators.provider import ProviderSimulator
from sandbox.simulators.stripe.account import StripeAccount, StripeError, in_stripe_units
from sandbox.simulators.stripe.api import StripeApi, parse_form
from sandbox.simulators.stripe.elements import Elements
from sandbox.simulators.stripe.funds import StripeFunds

# The banks' reason codes for a returned debit, as the reasons of Stripe's disputes.
_RETURNS = {
    "AM04": "insufficient_funds",
    "AC01": "incorrect_account_details",
    "AC04": "incorrect_account_details",
    "MD01": "debit_not_authorized",
    "MD06": "customer_initiated",
}


class StripeSimulator(ProviderSimulator):
    name = "stripe"

    def __init__(self, now: Callable[[], datetime], post: Post) -> None:
        super().__init__(now, post)
        self.secret_key, self.webhook_secret = new_id("sk_test"), new_id("whsec")
        self.publishable_key = new_id("pk_test")
        self.account = StripeAccount(now, self.books, self._announce)
        self.api = StripeApi(
            self.account, lambda session_id: f"{self.url}/checkout/{session_id}", lambda: self.hold_refunds
        )
        self.funds = StripeFunds(self, self.account)
        self.api.routes += self.funds.routes
        self.settings = self.api.settings
        self.settings.webhook_url = lambda: self.webhook_url
        self._keys = Keys(
            self,
            timedelta(hours=24),
            in_use=StripeError(409, "A request with this key is in progress.", code="idempotency_key_in_use").answer,
            other_body=StripeError(400, "This key was first used with other parameters.", "idempotency_error").answer,
            server_error=StripeError(500, "Something went wrong on our end.", "api_error").answer,
        )
        self.blueprint.add_url_rule("/v1/<path:path>", "api", self._api, methods=["GET", "POST"])
        self.blueprint.add_url_rule("/checkout/<session_id>", "checkout", self._checkout, methods=["GET", "POST"])
        Elements(self.account, self.lock, self.publishable_key).add_routes(self.blueprint)

    def configuration(self) -> dict[str, Any]:
        keys = {"secret_key": self.secret_key, "publishable_key": self.publishable_key}
        return {"api_base": self.url, **keys, "webhook_secret": self.webhook_secret}

    def pay(self, checkout_url: str, decline: str | None = None) -> str:
        with self.lock:
            if (named := checkout_url.rpartition("/")[2]).startswith("pi_"):
                return self.api.cards.answer_challenge(self.account.find("payment_intent", named), decline)
            session = self.account.find("checkout.session", named)
            (self.api.cards.complete_setup if session["mode"] == "setup" else self.account.pay_session)(
                session, decline
            )
            return checkout_url if decline else str(session["success_url"])

    def expire(self, checkout_url: str) -> None:
        with self.lock:
            if (session := self.account.find("checkout.session", checkout_url.rpartition("/")[2]))["status"] == "open":
                self.account.expire_session(session)

    def remove_in_dashboard(self, token: str) -> None:
        with self.lock:
            self.api.detach({}, token)

    def saved_token(self, method: str = "card", decline: str | None = None) -> tuple[str, str]:
        with self.lock:
            customer = self.account.make("customer", "cus")["id"]
            token = self.account.new_payment_method(method, customer)["id"]
        self.decline(token, decline)
        return customer, token

    def decline(self, token: str, code: str | None) -> None:
        self.account.declines[token] = code or ""

    def finish(self, payment_id: str, decline: str | None = None) -> None:
        with self.lock:
            self.account.finish_debit(self.account.find("payment_intent", payment_id), decline)

    def refund_in_dashboard(self, payment_id: str, amount: int) -> str:
        with self.lock:
            intent = self.account.find("payment_intent", payment_id)
            return str(self.account.refund(intent, in_stripe_units(amount, intent), {}, "succeeded")["id"])

    def finish_refund(self, refund_id: str, *, fail: bool = False) -> None:
        with self.lock:
            self.account.move_refund(self.account.find("refund", refund_id), "failed" if fail else "succeeded")

    def charge_back(self, payment_id: str, amount: int | None = None) -> str:
        with self.lock:
            intent = self.account.find("payment_intent", payment_id)
            size = in_stripe_units(amount, intent) if amount else intent["amount"]
            return str(self.account.dispute(intent, size, deadline=self._deadline())["id"])

    def return_debit(self, payment_id: str, code: str) -> str:
        """Stripe reports a late return as a dispute that is lost at once, with a reason in its own words."""
        with self.lock:
            intent, reason = self.account.find("payment_intent", payment_id), _RETURNS.get(code, "bank_cannot_process")
            return str(self.account.dispute(intent, intent["amount"], "lost", reason)["id"])

    def inquire(self, payment_id: str) -> str:
        """The buyer's bank asks about a payment, and takes no money. Returns the inquiry's id."""
        with self.lock:
            intent, status = self.account.find("payment_intent", payment_id), "warning_needs_response"
            return str(self.account.dispute(intent, intent["amount"], status, "unrecognized", self._deadline())["id"])

    def respond(self, dispute_id: str) -> None:
        """The merchant answers a dispute or an inquiry in the dashboard."""
        status = self.account.find("dispute", dispute_id)["status"]
        self.move_dispute(dispute_id, status.replace("needs_response", "under_review"))

    def move_dispute(self, dispute_id: str, status: str) -> None:
        """A dispute gets any of Stripe's statuses. Each takes the money, except `won` and those of an inquiry."""
        with self.lock:
            self.account.move_dispute(self.account.find("dispute", dispute_id), status)

    def announce_event(self, payment_id: str, event_type: str) -> None:
        """Send any event about a payment. No money moves."""
        with self.lock:
            self.account.event(event_type, self.account.find("payment_intent", payment_id))

    def win_dispute(self, dispute_id: str) -> None:
        with self.lock:
            self.account.win_dispute(self.account.find("dispute", dispute_id))

    def tick(self) -> None:
        with self.lock:
            for session in self.account.all("checkout.session", status="open"):
                if session["expires_at"] <= self.now().timestamp():
                    self.account.expire_session(session)
            for refund in [] if self.hold_refunds else self.account.all("refund", status="pending"):
                self.account.move_refund(refund, "succeeded")

    def sign(self, webhook: Webhook) -> dict[str, str]:
        at = int(self.now().timestamp())
        digest = hmac.new(self.webhook_secret.encode(), b"%d.%s" % (at, webhook.body), hashlib.sha256).hexdigest()
        return {"Content-Type": "application/json", "Stripe-Signature": f"t={at},v1={digest},v0={'0' * 64}"}

    def _announce(self, event_type: str, body: bytes) -> None:
        if self.webhook_url:
            self.webhooks.append(Webhook(self.webhook_url, body, event_type))

    def _api(self, path: str) -> Response:
        def answer(fault: Fault | None) -> Response:
            if request.headers.get("Authorization") != f"Bearer {self.secret_key}":
                status, body = StripeError(401, "Invalid API Key provided.").answer
            elif fault is Fault.RATE_LIMIT:
                status, body = StripeError(429, "Too many requests.", code="rate_limit").answer
            elif fault is Fault.UNAVAILABLE:
                status, body = StripeError(503, "The service is unavailable.", "api_error").answer
            else:
                status, body = self._keys.once(lambda: self._execute(path), fault)
            headers = {"Retry-After": str(self.retry_after)} if status == 429 else {}
            return Response(body, status, headers, mimetype="application/json")

        return self.serve(answer)

    def _execute(self, path: str) -> Answer:
        given = parse_form((request.get_data() or request.query_string).decode())
        try:
            return 200, json.dumps(self.api.call(request.method, path, given))
        except StripeError as error:
            return error.answer

    def _checkout(self, session_id: str) -> ResponseReturnValue:
        session = self.account.objects.get(session_id)
        if session and session.get("status") == "requires_action":
            if request.method == "POST":
                return redirect(self.pay(session_id, None if request.form.get("do") == "pay" else "failed"), 303)
            return choice_page("3-D Secure", ["Your bank asks you to confirm this payment."], CHALLENGE_BUTTONS)
        if session is None or session.get("status") != "open":
            return choice_page("Stripe", ["This checkout is complete or has expired."], {}), 410
        if request.form.get("do") == "leave":
            return redirect(session["cancel_url"], 303)
        if request.method == "POST":
            return redirect(
                self.pay(session["url"], None if request.form.get("do") == "pay" else "generic_decline"), 303
            )
        if session["mode"] == "setup":
            return choice_page("Stripe", ["Save a card. Nothing is charged."], SETUP_BUTTONS)
        lines = [
            session["_intent"].get("description", ""),
            f"{session['amount_total']} minor units of {session['currency'].upper()}",
        ]
        lines += ["Your card was declined."] if session["payment_intent"] else []
        return choice_page("Stripe", lines, CHECKOUT_BUTTONS)
