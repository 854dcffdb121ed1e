"""Mollie, over plain HTTP. Its webhooks only name a payment, so all that we believe comes from fetching it."""

import hashlib
import hmac
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice, takewhile
from typing import Any, ClassVar
from urllib.parse import parse_qs, quote, urlsplit

from shared.core.i18n import N_
from shared.providers.gateway import (
    ChargeRequest,
    CheckoutRequest,
    CheckoutSession,
    Declined,
    Done,
    Forged,
    Method,
    NeverSent,
    Notice,
    Option,
    Outcome,
    PaymentReport,
    PaymentState,
    Pending,
    RefundReport,
    RefundRequest,
    RefundState,
    Report,
    Token,
    Trace,
)
from shared.providers.gateways import mollie_terms as terms
from shared.providers.gateways.mollie_terms import REFERENCE
from shared.providers.wire import (
    NO_CHECKOUT_ID,
    Json,
    JsonApi,
    Unsuccessful,
    json_object,
    not_chargeable,
    offered,
    one_line,
    origin,
)

_ID = re.compile(r"[a-z]{2,12}_[A-Za-z0-9.]{1,64}")
_GONE = (404, 410)
_RECENT_RETURNS = 1000


class MollieGateway:
    title: ClassVar[str] = "Mollie"
    options: ClassVar[tuple[Option, ...]] = (
        Option(
            "api_key",
            N_("API key"),
            secret=True,
            required=True,
            pattern=r"(test|live)_[!-~]+",
            hint=N_("It starts with test_ or live_."),
        ),
        Option(
            "methods",
            N_("Payment methods"),
            default=["card"],
            choices=tuple(method.name for method in terms.METHODS),
            multiple=True,
        ),
        Option(
            "webhook_secret",
            N_("Webhook signing secret"),
            secret=True,
            hint=N_("Only needed if you add a signed webhook in Mollie's dashboard."),
        ),
    )
    events: ClassVar[tuple[str, ...]] = ()  # every payment names our address itself
    key_window: ClassVar[timedelta] = timedelta(hours=1)
    can_look_up: ClassVar[bool] = True
    settles_when_pending: ClassVar[bool] = False
    calls_per_second: ClassVar[int] = 10

    def __init__(self, configuration: Mapping[str, Any]) -> None:
        self._configuration = configuration
        base = configuration.get("api_base") or "https://api.mollie.com"
        headers = {"Authorization": f"Bearer {configuration['api_key']}"}
        self._api = JsonApi(f"{base}/v2", headers, terms.refusal)

    def methods(self, currency: str) -> list[Method]:
        return offered(terms.METHODS, self._configuration["methods"], currency)

    def checkout_origins(self) -> list[str]:
        if base := self._configuration.get("api_base"):
            return [origin(base)]
        # For other methods than cards, Mollie sends the buyer straight on to a bank or wallet of its choosing.
        return ["https://*.mollie.com"] if self._configuration["methods"] == ["card"] else ["https:"]

    def embedded_form(self) -> None:
        return None

    def start_checkout(self, request: CheckoutRequest) -> Outcome[CheckoutSession]:
        if (payment := _new_payment(request)) is None:
            return not_chargeable(request.amount, request.currency)
        body = payment | {
            "method": terms.method_at_mollie(request.method),
            "locale": terms.locale_at_mollie(request.locale),
            "cancelUrl": request.cancel_url,
        }

        def create() -> Outcome[CheckoutSession]:
            saving = {"sequenceType": "first", "customerId": self._customer(request)} if request.save_token else {}
            made = self._api.call("POST", "payments", body | saving, key=request.reference)
            expires_at = datetime.fromisoformat(made["expiresAt"]) if made.get("expiresAt") else None
            url = made["_links"]["checkout"]["href"]
            return Done(CheckoutSession(made["id"], url, expires_at, payment_id=made["id"]))

        return self._api.attempt(create)

    def close_checkout(self, trace: Trace) -> Outcome[PaymentReport]:
        if trace.checkout_id is None:
            return NeverSent(NO_CHECKOUT_ID)
        path = _path("payments", trace.checkout_id)

        def close() -> Outcome[PaymentReport]:
            payment = self._api.call("GET", path)
            if payment["status"] == "open" and payment.get("isCancelable"):
                # Refused if the buyer was quicker, and either way its state is what counts.
                with suppress(Unsuccessful):
                    self._api.call("DELETE", path)
                payment = self._api.call("GET", path)
            return Done(self._report(payment))

        return self._api.attempt(close)

    def charge(self, request: ChargeRequest) -> Outcome[PaymentReport]:
        if (payment := _new_payment(request)) is None:
            return not_chargeable(request.amount, request.currency)
        body = payment | {"sequenceType": "recurring", "customerId": request.customer, "mandateId": request.token}

        def create() -> Outcome[PaymentReport]:
            report = terms.payment_report(self._api.call("POST", "payments", body, key=request.reference))
            if report.failure:
                return Declined(report.failure, report.id)
            return Done(report) if report.state is PaymentState.PAID else Pending(report)

        return self._api.attempt(create)

    def refund(self, request: RefundRequest) -> Outcome[RefundReport]:
        if (amount := terms.to_mollie(request.amount, request.currency)) is None:
            return not_chargeable(request.amount, request.currency)
        path = _path("payments", request.payment_id, "refunds")
        body = {
            "amount": amount,
            "description": one_line(request.reason, 255),
            "metadata": {REFERENCE: request.reference},
        }

        def answer(refund: Json) -> Outcome[RefundReport]:
            report = terms.refund_report(refund)
            return Pending(report) if report.state is RefundState.PENDING else Done(report)

        def find_twin() -> Outcome[RefundReport]:
            for refund in self._list(path):
                if terms.reference_of(refund) == request.reference:
                    return answer(refund)
            return NeverSent(N_("Mollie takes a second refund of the same amount only an hour after the first."))

        outcome = self._api.attempt(lambda: answer(self._api.call("POST", path, body, key=request.key)))
        if isinstance(outcome, Declined) and outcome.failure.code == terms.DUPLICATE_REFUND:
            return self._api.attempt(find_twin)
        return outcome

    def look_up(self, trace: Trace) -> Outcome[PaymentReport | None]:
        def find() -> Outcome[PaymentReport | None]:
            if payment_id := trace.payment_id or trace.checkout_id:
                return Done(self._report(self._api.call("GET", _path("payments", payment_id))))
            # Lists cannot be filtered, but they start with the newest. The margin allows for clocks that differ.
            since = trace.started_at - timedelta(hours=1)
            recent = takewhile(
                lambda p: datetime.fromisoformat(p["createdAt"]) >= since, self._payments(trace.customer)
            )
            return Done(next((self._report(p) for p in recent if terms.reference_of(p) == trace.reference), None))

        return self._api.attempt(find)

    def remove_token(self, token: Token) -> Outcome[None]:
        def revoke() -> Outcome[None]:
            self._unless_gone("DELETE", _path("customers", token.customer or "-", "mandates", token.token))
            return Done(None)

        return self._api.attempt(revoke)

    def read_webhook(self, headers: Mapping[str, str], body: bytes, now: datetime) -> list[Notice]:
        if "x-mollie-signature" in headers:
            return [self._signed_event(headers["x-mollie-signature"], body)]
        # Anybody can send this, which is harmless: it only makes us ask Mollie.
        named = parse_qs(body[:200].decode("ascii", "replace")).get("id", [""])[0]
        if not _ID.fullmatch(named):
            raise Forged("The body names no payment.")
        return [Notice(None, "payment.changed", {"id": named})]

    def resolve(self, notice: Notice) -> Outcome[list[Report]]:
        def fetch() -> Outcome[list[Report]]:
            payment_id = self._payment_named(notice.payload)
            payment = self._unless_gone("GET", _path("payments", payment_id)) if payment_id else None
            return Done([self._report(payment)] if payment and terms.reference_of(payment) else [])

        return self._api.attempt(fetch)

    def test_connection(self) -> Outcome[None]:
        def ask() -> Outcome[None]:
            self._api.call("GET", "payments", limit=1)["_embedded"]["payments"]
            return Done(None)

        return self._api.attempt(ask)

    def _customer(self, request: CheckoutRequest) -> str:
        if request.customer and self._unless_gone("GET", _path("customers", request.customer)):
            return request.customer
        body = {"name": one_line(request.buyer_name, 255), "metadata": {REFERENCE: request.buyer_reference}}
        email = {"email": request.buyer_email} if request.buyer_email else {}
        return str(self._api.call("POST", "customers", body | email, key=f"{request.reference}-customer")["id"])

    def _report(self, payment: Json) -> PaymentReport:
        report = terms.payment_report(payment)
        if report.state is not PaymentState.PAID:
            return report
        # It stays `paid` whatever goes back. A link appears once there is something in its list.
        refunds, chargebacks = (
            list(self._list(_path("payments", payment["id"], name)))[::-1] if payment["_links"].get(name) else []
            for name in ("refunds", "chargebacks")
        )
        return replace(
            report,
            token=self._token(payment),
            refunds=tuple(map(terms.refund_report, refunds)),
            chargebacks=tuple(map(terms.chargeback_report, chargebacks)),
        )

    def _token(self, payment: Json) -> Token | None:
        customer, mandate_id = payment.get("customerId"), payment.get("mandateId")
        if payment.get("sequenceType") != "first" or not customer or not mandate_id:
            return None
        if mandate := self._unless_gone("GET", _path("customers", customer, "mandates", mandate_id)):
            return terms.token(customer, mandate)
        return Token(customer, mandate_id, usable=False, ended=N_("The mandate was revoked at Mollie"))

    def _signed_event(self, signature: str, body: bytes) -> Notice:
        if not (secret := self._configuration["webhook_secret"]):
            raise Forged("There is no signing secret to check the signature with.")
        expected = f"sha256={hmac.new(secret.encode(), body, hashlib.sha256).hexdigest()}".encode()
        # While a secret is being replaced, there is a signature for each.
        if not any(hmac.compare_digest(given.strip().encode(), expected) for given in signature.split(",")):
            raise Forged("The signature does not match.")
        event = json_object(body)
        if not all(isinstance(event.get(name), str) for name in ("id", "type", "entityId")):
            raise Forged("The body is not an event.")
        return Notice(event["id"], event["type"], event)

    def _payment_named(self, event: Json) -> str | None:
        subject = str(event.get("entityId") or event["id"])
        if subject.startswith("tr_"):
            return subject
        returns = {"re": "refunds", "chb": "chargebacks"}.get(subject.partition("_")[0])
        if returns is None or "entityId" not in event:
            return None
        if payment_id := ((event.get("_embedded") or {}).get("entity") or {}).get("paymentId"):
            return str(payment_id)
        recent = islice(self._list(returns), _RECENT_RETURNS)
        return next((item["paymentId"] for item in recent if item["id"] == subject), None)

    def _payments(self, customer: str | None) -> Iterator[Json]:
        exists = customer and self._unless_gone("GET", _path("customers", customer))
        return self._list(_path("customers", customer, "payments") if customer and exists else "payments")

    def _list(self, path: str) -> Iterator[Json]:
        """Newest first. Only the cursor is taken from the next page's link, so the key goes to no other address."""
        cursor: dict[str, Any] = {}
        while True:
            page = self._api.call("GET", path, limit=250, **cursor)
            yield from page["_embedded"][path.rpartition("/")[2]]
            if not page["_links"].get("next"):
                return
            cursor = {"from": parse_qs(urlsplit(page["_links"]["next"]["href"]).query)["from"][0]}

    def _unless_gone(self, method: str, path: str) -> Json | None:
        try:
            return self._api.call(method, path)
        except Unsuccessful as unsuccessful:
            if unsuccessful.status in _GONE and isinstance(unsuccessful.outcome, Declined):
                return None
            raise


def _new_payment(request: CheckoutRequest | ChargeRequest) -> Json | None:
    if (amount := terms.to_mollie(request.amount, request.currency)) is None:
        return None
    return {
        "amount": amount,
        "description": one_line(request.description, 255) or request.reference,
        "redirectUrl": request.return_url,
        "webhookUrl": request.webhook_url,
        "metadata": {REFERENCE: request.reference},
    }


def _path(*parts: str) -> str:
    return "/".join(quote(part, safe="") for part in parts)
