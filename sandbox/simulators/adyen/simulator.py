"""Adyen on the wire: keys that last a week, webhooks with password and HMAC, and the hosted checkout."""

import base64
import hmac
import json
import secrets
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from flask import Response, redirect, request
from flask.typing import ResponseReturnValue

from sandbox.simulators.adyen.account import MERCHANT, AdyenAccount, AdyenError, Modification, Object
from sandbox.simulators.adyen.api import AdyenApi
from sandbox.simulators.adyen.funds import REPORT_USER, AdyenFunds
from sandbox.simulators.base import Fault, Post, Webhook, new_id
from sandbox.simulators.keys import Answer, Keys
from sandbox.simulators.pages import CHECKOUT_BUTTONS, SETUP_BUTTONS, choice_page
from sandbox.simulators.provider import ProviderSimulator

# The declines that all simulators understand, as Adyen's refusal codes.
_DECLINES: dict[str | None, str] = {
    "generic_decline": "2",
    "insufficient_funds": "12",
    "expired_card": "6",
    "account_closed": "5",
    "fraudulent": "20",
    "processing_error": "4",
    "authentication_required": "38",
    "invalid_amount": "7",
}
_METHODS = {"card": "scheme", "sepa_debit": "sepadirectdebit"}
_SIGNED = "{pspReference}:{originalReference}:{merchantAccountCode}:{merchantReference}:{amount[value]}:{amount[currency]}:{eventCode}:{success}"  # noqa: E501


class AdyenSimulator(ProviderSimulator):
    name = "adyen"

    def __init__(self, now: Callable[[], datetime], post: Post) -> None:
        super().__init__(now, post)
        self.api_key, self.webhook_password, self.hmac_key = new_id("AQE"), new_id("pw"), secrets.token_hex(32).upper()
        self.account = AdyenAccount(now, self.books, self._announce)
        self.api = AdyenApi(self.account, lambda session_id: f"{self.url}/checkout/{session_id}")
        self.funds = AdyenFunds(self, self.account)
        self.settings = self.api.settings
        self._closed: set[str] = set()
        self._keys = Keys(
            self,
            timedelta(days=7),
            in_use=AdyenError(409, "704", "request already processed or in progress").answer,
            other_body=AdyenError(422, "704", "request already processed or in progress").answer,
            server_error=AdyenError(500, "000", "Internal error", "internal").answer,
        )
        self.blueprint.add_url_rule("/v72/<path:path>", "api", self._api, methods=["GET", "POST", "DELETE"])
        self.blueprint.add_url_rule("/checkout/<session_id>", "checkout", self._checkout, methods=["GET", "POST"])

    def configuration(self) -> dict[str, Any]:
        webhooks = {"webhook_user": "adyen", "webhook_password": self.webhook_password, "hmac_key": self.hmac_key}
        reports = {"report_user": REPORT_USER, "report_password": self.funds.report_password}
        return {"api_base": self.url, "api_key": self.api_key, "merchant_account": MERCHANT, **webhooks, **reports}

    def pay(self, checkout_url: str, decline: str | None = None) -> str:
        """The buyer pays at the checkout, or is declined and may try again. Returns where the browser goes next."""
        with self.lock:
            if (session := self._open_session(checkout_url.rpartition("/")[2])) is None:
                raise AdyenError(422, "14_0422", "This session is complete or has expired.")
            method = session.get("allowedPaymentMethods", ["scheme"])[0]
            payment = self.account.attempt(session, method, _DECLINES.get(decline, decline))
            if decline:
                return checkout_url
            self._closed.add(session["id"])
            outcome = {"pspReference": payment.id, "resultCode": payment.result, "amount": session["amount"]}
            status = "completed" if payment.result == "Authorised" else "paymentPending"
            return self._way_back(session, status=status, payments=[outcome | {"paymentMethod": {"type": method}}])

    def expire(self, checkout_url: str) -> None:
        """Let a session expire. Adyen sends no webhook for this."""
        self._closed.add(checkout_url.rpartition("/")[2])

    def saved_token(self, method: str = "card", decline: str | None = None) -> tuple[str, str]:
        with self.lock:
            token = self.account.new_token(shopper := new_id("shopper"), _METHODS.get(method, method))
        self.decline(token, decline)
        return shopper, token

    def decline(self, token: str, code: str | None) -> None:
        self.account.declines[token] = _DECLINES.get(code, code or "")

    def remove_in_dashboard(self, token: str) -> None:
        with self.lock:
            self.account.remove_token(token)

    def finish(self, payment_id: str, decline: str | None = None) -> None:
        with self.lock:
            self.account.decide(self.account.payments[payment_id], _DECLINES.get(decline, decline))

    def void(self, payment_id: str, code: str = "CAPTURE_FAILED") -> None:
        """An authorised payment brings no money after all. `code` can also be CANCELLATION or EXPIRE."""
        with self.lock:
            payment = self.account.payments[payment_id]
            self.account.book("chargeback", payment, -payment.value)
            self.announce_event(payment_id, code)

    def capture(self, payment_id: str) -> None:
        """Adyen captures a payment whose capture had failed."""
        with self.lock:
            payment = self.account.payments[payment_id]
            self.account.book("chargeback_won", payment, payment.value)
            self.announce_event(payment_id, "CAPTURE")

    def announce_event(self, payment_id: str, code: str) -> None:
        """Send any event about a payment, under the reference of its capture. No money moves."""
        with self.lock:
            payment = self.account.payments[payment_id]
            about = Modification(payment, payment.value, payment.request["reference"], payment.capture_id)
            self.account.event(code, payment, about)

    def refund_in_dashboard(self, payment_id: str, amount: int) -> str:
        with self.lock:
            payment = self.account.payments[payment_id]
            refund = self.account.receive_refund(payment, payment.in_adyen_units(amount), None)
            self.account.decide_refund(refund)
            return refund.id

    def finish_refund(self, refund_id: str, *, fail: bool = False) -> None:
        """A pending refund is paid or refused, or one that was paid fails."""
        with self.lock:
            refund = self.account.refunds[refund_id]
            if refund.state == "received":
                self.account.decide_refund(refund, refuse=fail)
            elif refund.state == "paid" and fail:
                self.account.return_refund(refund, "REFUND_FAILED")

    def reverse_refund(self, refund_id: str) -> None:
        with self.lock:
            self.account.return_refund(self.account.refunds[refund_id], "REFUNDED_REVERSED")

    def charge_back(self, payment_id: str, amount: int | None = None) -> str:
        with self.lock:
            payment = self.account.payments[payment_id]
            value = payment.in_adyen_units(amount) if amount else payment.value
            return self.account.open_dispute(payment, value, self._deadline()).id

    def return_debit(self, payment_id: str, code: str) -> str:
        """Return a SEPA debit with the bank's reason code. The token stays usable at Adyen, whatever the code."""
        with self.lock:
            payment = self.account.payments[payment_id]
            return self.account.open_dispute(payment, payment.value, reason=(code, f"{code}: Returned")).id

    def inquire(self, payment_id: str, code: str = "REQUEST_FOR_INFORMATION") -> str:
        """The buyer's bank asks about a payment, or sends NOTIFICATION_OF_FRAUD. Returns the inquiry's id."""
        with self.lock:
            return self.account.open_inquiry(self.account.payments[payment_id], code, self._deadline()).id

    def respond(self, dispute_id: str) -> None:
        """The merchant answers a dispute or an inquiry in the Customer Area."""
        with self.lock:
            dispute = self.account.disputes[dispute_id]
            self.account.event("INFORMATION_SUPPLIED", dispute.payment, dispute)

    def win_dispute(self, dispute_id: str, code: str = "CHARGEBACK_REVERSED") -> None:
        with self.lock:
            self.account.turn_dispute(self.account.disputes[dispute_id], code, won=True)

    def lose_dispute(self, dispute_id: str, code: str = "SECOND_CHARGEBACK") -> None:
        with self.lock:
            self.account.turn_dispute(self.account.disputes[dispute_id], code, won=False)

    def tick(self) -> None:
        with self.lock:
            for refund in self.account.refunds.values():
                if refund.state == "received" and not self.hold_refunds:
                    self.account.decide_refund(refund)

    def sign(self, webhook: Webhook) -> dict[str, str]:
        login = base64.b64encode(f"adyen:{self.webhook_password}".encode()).decode()
        signature = {"HmacSignature": self._signature(webhook.body)} if webhook.type.startswith("recurring.") else {}
        return {"Content-Type": "application/json", "Authorization": f"Basic {login}", **signature}

    def _signature(self, signed: bytes) -> str:
        return base64.b64encode(hmac.digest(bytes.fromhex(self.hmac_key), signed, "sha256")).decode()

    def _announce(self, event_type: str, event: Object) -> None:
        if "eventCode" in event:
            signed = _SIGNED.format_map({"originalReference": "", **event})
            event["additionalData"]["hmacSignature"] = self._signature(signed.encode())
            event = {"live": "false", "notificationItems": [{"NotificationRequestItem": event}]}
        if self.webhook_url:
            self.webhooks.append(Webhook(self.webhook_url, json.dumps(event).encode(), event_type))

    def _open_session(self, session_id: str) -> Object | None:
        session = self.account.sessions.get(session_id)
        is_open = (
            session and session_id not in self._closed and datetime.fromisoformat(session["expiresAt"]) > self.now()
        )
        return session if is_open else None

    def _way_back(self, session: Object, **result: Any) -> str:
        """Make the address to which the buyer returns. The session's result stays as it is at this moment."""
        proof = secrets.token_urlsafe(24)
        self.account.results[proof] = {"id": session["id"], "reference": session["reference"], **result}
        joint = "&" if "?" in session["returnUrl"] else "?"
        return f"{session['returnUrl']}{joint}sessionId={session['id']}&sessionResult={proof}"

    def _api(self, path: str) -> Response:
        def answer(fault: Fault | None) -> Response:
            if request.headers.get("X-API-Key") != self.api_key:
                status, body = AdyenError(401, "000", "HTTP Status Response - Unauthorized", "security").answer
            elif fault is Fault.RATE_LIMIT:
                status, body = AdyenError(429, "000", "HTTP Status Response - Too Many Requests").answer
            elif fault is Fault.UNAVAILABLE:
                status, body = AdyenError(503, "703", "required resource temporarily unavailable", "internal").answer
            else:
                status, body = self._keys.once(lambda: self._execute(path), fault)
            headers = {429: {"Retry-After": str(self.retry_after)}, 503: {"transient-error": "true"}}.get(status)
            return Response(body, status, headers, mimetype="application/json")

        return self.serve(answer)

    def _execute(self, path: str) -> Answer:
        try:
            status, result = self.api.call(
                request.method, path, request.get_json(silent=True) or request.args.to_dict()
            )
        except AdyenError as error:
            return error.answer
        return status, json.dumps(result) if result else ""

    def _checkout(self, session_id: str) -> ResponseReturnValue:
        if (session := self._open_session(session_id)) is None:
            return choice_page("Adyen", ["This checkout is complete or has expired."], {}), 410
        if request.form.get("do") == "leave":
            return redirect(self._way_back(session, status="canceled"), 303)
        if request.method == "POST":
            return redirect(
                self.pay(session["url"], None if request.form.get("do") == "pay" else "generic_decline"), 303
            )
        amount = session["amount"]
        lines = [session.get("shopperStatement", ""), f"{amount['value']} minor units of {amount['currency']}"]
        tried = any(payment.request is session for payment in self.account.payments.values())
        lines += ["Your saved card is selected."] if session.get("recurringProcessingModel") == "CardOnFile" else []
        lines += ["Your payment was refused."] if tried else []
        return choice_page("Adyen", lines, CHECKOUT_BUTTONS if amount["value"] else SETUP_BUTTONS)
