"""One merchant account at Adyen: its sessions, payments and tokens, and the events that tell of them."""

import json
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

from sandbox.simulators.base import Movement

Object = dict[str, Any]

MERCHANT = "SandboxECOM"
REFUSALS = {
    "2": "Refused",
    "4": "Acquirer Error",
    "5": "Blocked Card",
    "6": "Expired Card",
    "7": "Invalid Amount",
    "9": "Issuer Unavailable",
    "12": "Not enough balance",
    "20": "FRAUD",
    "38": "Authentication required",
}
# How many of Adyen's units make one minor unit of ISO 4217, as a fraction.
_SCALES = {"ISK": (100, 1), "CLP": (100, 1), "IDR": (1, 100), "CVE": (1, 100)}


class AdyenError(Exception):
    def __init__(self, status: int, code: str, message: str, type: str = "validation") -> None:
        self.answer = (status, json.dumps({"status": status, "errorCode": code, "message": message, "errorType": type}))


def new_reference() -> str:
    return secrets.token_hex(8).upper()


@dataclass
class Payment:
    request: Object  # of the session or the charge
    method: str
    id: str = field(default_factory=new_reference)
    result: str = "Received"
    returned: int = 0  # refunded or charged back
    capture_id: str = field(default_factory=new_reference)
    last_event_at: datetime | None = None

    @property
    def value(self) -> int:
        return int(self.request["amount"]["value"])

    @property
    def currency(self) -> str:
        return str(self.request["amount"]["currency"])

    def in_adyen_units(self, amount: int) -> int:
        times, by = _SCALES.get(self.currency, (1, 1))
        return amount * times // by


@dataclass
class Modification:
    """A refund or a dispute."""

    payment: Payment
    value: int
    reference: str
    id: str = field(default_factory=new_reference)
    state: str = "received"


def _defence(deadline: datetime | None) -> Object:
    return {"defensePeriodEndsAt": deadline.isoformat(timespec="seconds"), "defendable": "true"} if deadline else {}


class AdyenAccount:
    def __init__(
        self, now: Callable[[], datetime], books: list[Movement], announce: Callable[[str, Object], None]
    ) -> None:
        self.now = now
        self.books = books
        self.announce = announce
        self.sessions: dict[str, Object] = {}
        self.results: dict[str, Object] = {}  # by the value that the browser takes back
        self.payments: dict[str, Payment] = {}
        self.refunds: dict[str, Modification] = {}
        self.disputes: dict[str, Modification] = {}
        self.tokens: dict[str, tuple[str, str]] = {}  # the shopper and the type
        self.declines: dict[str, str] = {}  # token: the refusal code that charges on it get
        self.token_in_authorisation = True  # otherwise only the token webhook tells of it
        self.original_reference = False  # the account's setting that makes every event name its dispute and payment
        self.variants: dict[str, str] = {"scheme": "visa"}  # how events name a type, such as ideal as idealrabobank
        self.without_acquirer: set[str] = set()  # the types and currencies that get error 905_1

    def new_token(self, shopper: str, method: str) -> str:
        self.tokens[token := new_reference()] = (shopper, "sepadirectdebit" if method == "ideal" else method)
        return token

    def remove_token(self, token: str) -> None:
        self._token_event("disabled", token, new_reference())
        del self.tokens[token]

    def attempt(self, request: Object, method: str, refusal: str | None) -> Payment:
        """Try to pay. Every try is a payment with a pspReference of its own."""
        payment = Payment(request, method)
        self.payments[payment.id] = payment
        if refusal or method != "sepadirectdebit":
            self.decide(payment, refusal)
        return payment

    def decide(self, payment: Payment, refusal: str | None) -> None:
        if payment.result != "Received":
            raise AdyenError(422, "167", "This payment has its result already.")
        payment.result, request = "Refused" if refusal else "Authorised", payment.request
        extra = {"checkoutSessionId": request["id"]} if "id" in request else {}
        if refusal:
            reason = REFUSALS.get(refusal, "Refused")
            self.event("AUTHORISATION", payment, success=False, reason=reason, extra=extra)
            return
        if payment.value:
            self.book("payment", payment, payment.value)
        if payment.method == "scheme":
            extra |= {"cardSummary": "1111", "expiryDate": f"03/{self.now().year + 3}"}
        token = None
        if request.get("storePaymentMethodMode") == "enabled":
            token = self.new_token(request["shopperReference"], payment.method)
        if token and self.token_in_authorisation:
            extra["tokenization.storedPaymentMethodId"] = token
            extra["tokenization.shopperReference"] = request["shopperReference"]
        self.event("AUTHORISATION", payment, reason="null", extra=extra)
        if token:
            self._token_event("created", token, payment.id)

    def book(self, kind: str, payment: Payment, value: int, source_id: str | None = None) -> None:
        times, by = _SCALES.get(payment.currency, (1, 1))
        payment.returned -= 0 if kind == "payment" else value
        reference, amount = payment.request["reference"], value * by // times
        self.books.append(Movement(kind, payment.id, reference, amount, payment.currency, self.now(), source_id))

    def receive_refund(self, payment: Payment, value: int, reference: str | None) -> Modification:
        refund = Modification(payment, value, reference or payment.request["reference"])
        self.refunds[refund.id] = refund
        return refund

    def decide_refund(self, refund: Modification, *, refuse: bool = False) -> None:
        payment = refund.payment
        if refuse or payment.result != "Authorised" or refund.value > payment.value - payment.returned:
            refund.state = "refused"
            self.event("REFUND", payment, refund, success=False, reason="Insufficient balance on payment")
        else:
            refund.state = "paid"
            self.book("refund", payment, -refund.value, refund.id)
            self.event("REFUND", payment, refund)

    def return_refund(self, refund: Modification, code: str) -> None:
        refund.state = "returned"
        self.book("refund_returned", refund.payment, refund.value, refund.id)
        self.event(code, refund.payment, refund, reason="The account of the shopper is closed")

    def open_dispute(
        self,
        payment: Payment,
        value: int,
        deadline: datetime | None = None,
        reason: tuple[str, str] = (" 10.4", "Other Fraud-Card Absent"),
    ) -> Modification:
        """Charge a payment back. `reason` is the code and its text."""
        dispute = Modification(payment, value, payment.request["reference"], state="lost")
        self.disputes[dispute.id] = dispute
        self.book("chargeback", payment, -value, dispute.id)
        extra = {"chargebackReasonCode": reason[0]} | _defence(deadline)
        for code in ("NOTIFICATION_OF_CHARGEBACK", "CHARGEBACK"):
            self.event(code, payment, dispute, reason=reason[1], extra=extra)
        return dispute

    def open_inquiry(self, payment: Payment, code: str, deadline: datetime | None) -> Modification:
        inquiry = Modification(payment, payment.value, payment.request["reference"], state="asked")
        self.disputes[inquiry.id] = inquiry
        extra = _defence(deadline) | ({"rfiReasonCode": "6321"} if code == "REQUEST_FOR_INFORMATION" else {})
        self.event(code, payment, inquiry, reason="Cardholder does not recognise it", extra=extra)
        return inquiry

    def turn_dispute(self, dispute: Modification, code: str, *, won: bool) -> None:
        """Decide a dispute. Without the account's setting, the event carries only the payment's pspReference."""
        if won != (dispute.state == "won"):
            kind, sign = ("chargeback_won", 1) if won else ("chargeback", -1)
            self.book(kind, dispute.payment, sign * dispute.value, dispute.id)
        dispute.state = "won" if won else "lost"
        about = dispute if self.original_reference else replace(dispute, id=dispute.payment.id)
        self.event(code, dispute.payment, about, reason="Other Fraud-Card Absent", original=self.original_reference)

    def event(
        self,
        code: str,
        payment: Payment,
        about: Modification | None = None,
        *,
        success: bool = True,
        reason: str = "",
        extra: Object | None = None,
        original: bool = True,
    ) -> None:
        # Events are dated in whole seconds, and a story that is played at once must keep its order.
        after_last = payment.last_event_at + timedelta(seconds=1) if payment.last_event_at else self.now()
        payment.last_event_at = max(self.now(), after_last)
        item = {
            "additionalData": dict(extra or {}),
            "amount": {"currency": payment.currency, "value": about.value if about else payment.value},
            "eventCode": code,
            "eventDate": payment.last_event_at.isoformat(timespec="seconds"),
            "merchantAccountCode": MERCHANT,
            "merchantReference": about.reference if about else payment.request["reference"],
            "paymentMethod": self.variants.get(payment.method, payment.method),
            "pspReference": about.id if about else payment.id,
            "reason": reason,
            "success": "true" if success else "false",
        }
        self.announce(code, item | ({"originalReference": payment.id} if about and original else {}))

    def _token_event(self, what: str, token: str, event_id: str) -> None:
        shopper, method = self.tokens[token]
        data = {"merchantAccount": MERCHANT, "shopperReference": shopper, "storedPaymentMethodId": token}
        data |= {"type": self.variants.get(method, method)} | ({"operation": what} if what == "created" else {})
        event = {"createdAt": self.now().isoformat(timespec="seconds"), "environment": "test", "eventId": event_id}
        self.announce(f"recurring.token.{what}", event | {"type": f"recurring.token.{what}", "data": data})
