"""Stripe, through its SDK."""

import hashlib
import hmac
import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar, TypeVar

import httpx
import stripe

from shared.core.i18n import N_
from shared.core.money import Money
from shared.providers.gateway import (
    TIMEOUT_SECONDS,
    ChargeRequest,
    CheckoutRequest,
    CheckoutSession,
    Declined,
    Done,
    Failure,
    FailureClass,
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
    Report,
    Token,
    TokenReport,
    Trace,
    Unknown,
)
from shared.providers.gateways import stripe_terms as terms
from shared.providers.gateways.stripe_terms import REFERENCE

T = TypeVar("T")

SIGNATURE_TOLERANCE = timedelta(minutes=5)
_METHODS = (Method("card", True), Method("sepa_debit", True, ("EUR",)), Method("alipay", False))

stripe.enable_telemetry = False


class StripeGateway:
    title: ClassVar[str] = "Stripe"
    options: ClassVar[tuple[Option, ...]] = (
        Option("secret_key", N_("Secret key"), secret=True, required=True),
        Option("webhook_secret", N_("Webhook signing secret"), secret=True),
        Option(
            "methods", N_("Payment methods"), default=["card"], choices=tuple(m.name for m in _METHODS), multiple=True
        ),
    )
    events: ClassVar[tuple[str, ...]] = (
        "checkout.session.completed",
        "checkout.session.async_payment_succeeded",
        "checkout.session.async_payment_failed",
        "checkout.session.expired",
        "payment_intent.succeeded",
        "payment_intent.processing",
        "payment_intent.payment_failed",
        "payment_intent.canceled",
        "refund.created",
        "refund.updated",
        "refund.failed",
        "charge.dispute.created",
        "charge.dispute.closed",
        "payment_method.detached",
        "payment_method.automatically_updated",
    )
    key_window: ClassVar[timedelta] = timedelta(hours=24)
    can_look_up: ClassVar[bool] = True
    settles_when_pending: ClassVar[bool] = True
    calls_per_second: ClassVar[int] = 25

    def __init__(self, configuration: Mapping[str, Any]) -> None:
        self._configuration = configuration
        base = configuration.get("api_base")
        self._api: Any = stripe.StripeClient(
            configuration["secret_key"],
            base_addresses={"api": base} if base else {},
            http_client=stripe.HTTPXClient(timeout=TIMEOUT_SECONDS, allow_sync_methods=True),
            max_network_retries=0,
        ).v1

    def methods(self, currency: str) -> list[Method]:
        offered = [method for method in _METHODS if method.name in self._configuration["methods"]]
        if currency in terms.REFUSED_CURRENCIES:
            return []
        return [method for method in offered if not method.currencies or currency in method.currencies]

    def checkout_origins(self) -> list[str]:
        base = httpx.URL(self._configuration.get("api_base") or "https://checkout.stripe.com")
        return [f"{base.scheme}://{base.netloc.decode()}"]

    def embedded_form(self) -> None:
        return None

    def start_checkout(self, request: CheckoutRequest) -> Outcome[CheckoutSession]:
        if (amount := terms.to_stripe(request.amount, request.currency)) is None:
            return _not_chargeable(request.amount, request.currency)
        description = request.description[:250]
        price = {"currency": request.currency.lower(), "unit_amount": amount, "product_data": {"name": description}}
        intent: dict[str, Any] = {"description": description, "metadata": {REFERENCE: request.reference}}
        parameters: dict[str, Any] = {
            "mode": "payment",
            "allowed_payment_method_types": [request.method],
            "line_items": [{"quantity": 1, "price_data": price}],
            "client_reference_id": request.reference,
            "metadata": {REFERENCE: request.reference},
            "payment_intent_data": intent,
            "success_url": request.return_url,
            "cancel_url": request.cancel_url,
            "locale": request.locale[:2],
        }
        if request.save_token:
            intent["setup_future_usage"] = "off_session"
            parameters |= {"customer": request.customer} if request.customer else {"customer_creation": "always"}
        if request.buyer_email and "customer" not in parameters:
            parameters["customer_email"] = request.buyer_email

        def create() -> Outcome[CheckoutSession]:
            session = self._api.checkout.sessions.create(parameters, {"idempotency_key": request.reference})
            return Done(CheckoutSession(session.id, session.url, datetime.fromtimestamp(session.expires_at, UTC)))

        return _answer(create)

    def close_checkout(self, trace: Trace) -> Outcome[PaymentReport]:
        if trace.checkout_id is None:
            return NeverSent("The checkout has no id yet.")
        checkout_id = trace.checkout_id
        # Refused if it is complete or expired already, and either way its state is what counts.
        _answer(lambda: Done(self._api.checkout.sessions.expire(checkout_id)))
        return _answer(lambda: Done(self._checkout_report(checkout_id)))

    def charge(self, request: ChargeRequest) -> Outcome[PaymentReport]:
        if (amount := terms.to_stripe(request.amount, request.currency)) is None:
            return _not_chargeable(request.amount, request.currency)
        parameters = {
            "amount": amount,
            "currency": request.currency.lower(),
            "customer": request.customer,
            "payment_method": request.token,
            "description": request.description[:1000],
            "metadata": {REFERENCE: request.reference},
            "off_session": True,
            "confirm": True,
        }

        def create() -> Outcome[PaymentReport]:
            intent = self._api.payment_intents.create(parameters, {"idempotency_key": request.reference})
            report = terms.intent_report(intent.to_dict(), in_checkout=False)
            if report.state is PaymentState.FAILED and report.failure:
                return Declined(report.failure, report.id)
            return Done(report) if report.state is PaymentState.PAID else Pending(report)

        return _answer(create)

    def refund(self, request: RefundRequest) -> Outcome[RefundReport]:
        if (amount := terms.to_stripe(request.amount, request.currency)) is None:
            return _not_chargeable(request.amount, request.currency)
        parameters = {
            "payment_intent": request.payment_id,
            "amount": amount,
            "metadata": {REFERENCE: request.reference},
        }

        def create() -> Outcome[RefundReport]:
            refund = self._api.refunds.create(parameters, {"idempotency_key": request.key}).to_dict()
            report = terms.refund_report(refund)
            return Pending(report) if refund["status"] in ("pending", "requires_action") else Done(report)

        return _answer(create)

    def look_up(self, trace: Trace) -> Outcome[PaymentReport | None]:
        def find() -> Outcome[PaymentReport | None]:
            if trace.checkout_id:
                return Done(self._checkout_report(trace.checkout_id))
            intent_id = trace.payment_id or self._find_intent(trace)
            return Done(self._intent_report(intent_id, in_checkout=False) if intent_id else None)

        return _answer(find)

    def remove_token(self, token: Token) -> Outcome[None]:
        outcome = _answer(lambda: Done(self._api.payment_methods.detach(token.token)))
        if isinstance(outcome, Declined) and outcome.failure.kind is FailureClass.CONFIGURATION:
            return outcome
        return outcome if isinstance(outcome, NeverSent | Unknown) else Done(None)

    def read_webhook(self, headers: Mapping[str, str], body: bytes, now: datetime) -> list[Notice]:
        # The SDK's check reads the system clock and lets any future time pass, so it is done here.
        parts = [part.strip().partition("=")[::2] for part in headers.get("stripe-signature", "").split(",")]
        signed_at, secret = dict(parts).get("t", ""), self._configuration["webhook_secret"]
        if not secret or not (signed_at.isascii() and signed_at.isdigit() and len(signed_at) < 12):
            raise Forged("There is no signature, or no signing secret to check it with.")
        expected = hmac.new(secret.encode(), f"{signed_at}.".encode() + body, hashlib.sha256).hexdigest().encode()
        if not any(scheme == "v1" and hmac.compare_digest(value.encode(), expected) for scheme, value in parts):
            raise Forged("The signature does not match.")
        if abs(now.timestamp() - int(signed_at)) > SIGNATURE_TOLERANCE.total_seconds():
            raise Forged("The signature is too old.")
        try:
            event = json.loads(body)
            return [Notice(event["id"], event["type"], event)]
        except (ValueError, KeyError, TypeError) as error:
            raise Forged("The body is not an event.") from error

    def resolve(self, notice: Notice) -> Outcome[list[Report]]:
        subject = notice.payload.get("data", {}).get("object", {})
        kind = subject.get("object")
        if kind == "payment_method":
            removed = "Removed at Stripe" if notice.type == "payment_method.detached" else None
            return Done([TokenReport(replace(terms.token(subject), ended=removed))])
        if kind in ("checkout.session", "payment_intent") and REFERENCE not in (subject.get("metadata") or {}):
            return Done([])
        if kind == "checkout.session":
            return _answer(lambda: Done[list[Report]]([self._checkout_report(subject["id"])]))
        intent_id = subject["id"] if kind == "payment_intent" else terms.id_of(subject.get("payment_intent"))
        return _answer(lambda: Done[list[Report]]([self._report_by_intent(intent_id)])) if intent_id else Done([])

    def test_connection(self) -> Outcome[None]:
        def ask() -> Outcome[None]:
            self._api.payment_intents.list({"limit": 1})
            return Done(None)

        return _answer(ask)

    def _report_by_intent(self, intent_id: str) -> PaymentReport:
        report = self._intent_report(intent_id, in_checkout=False)
        if report.state is PaymentState.FAILED:
            for session in self._api.checkout.sessions.list({"payment_intent": intent_id, "limit": 1}).data:
                return self._checkout_report(session.id)
        return report

    def _checkout_report(self, checkout_id: str) -> PaymentReport:
        session = self._api.checkout.sessions.retrieve(checkout_id).to_dict()
        report = PaymentReport(reference=session.get("client_reference_id"), state=PaymentState.OPEN)
        if intent_id := terms.id_of(session.get("payment_intent")):
            report = self._intent_report(intent_id, in_checkout=session["status"] != "complete")
        if session["status"] == "expired" and report.state is PaymentState.OPEN:
            report = replace(report, state=PaymentState.EXPIRED)
        return replace(report, checkout_id=checkout_id)

    def _intent_report(self, intent_id: str, *, in_checkout: bool) -> PaymentReport:
        intent = self._api.payment_intents.retrieve(
            intent_id, {"expand": ["payment_method", "latest_charge"]}
        ).to_dict()
        report = terms.intent_report(intent, in_checkout=in_checkout)
        if report.state is not PaymentState.PAID:
            return report
        of_intent = {"payment_intent": intent_id, "limit": 100}
        refunds = [terms.refund_report(r.to_dict()) for r in self._api.refunds.list(of_intent).auto_paging_iter()]
        disputes = self._api.disputes.list(of_intent).data if (intent["latest_charge"] or {}).get("disputed") else []
        chargebacks = filter(None, (terms.chargeback_report(dispute.to_dict()) for dispute in reversed(disputes)))
        return replace(report, refunds=tuple(reversed(refunds)), chargebacks=tuple(chargebacks))

    def _find_intent(self, trace: Trace) -> str | None:
        # The list is exact, where search lags. The margin allows for clocks that differ.
        since = int((trace.started_at - timedelta(hours=1)).timestamp())
        parameters = {"created": {"gte": since}, "limit": 100} | (
            {"customer": trace.customer} if trace.customer else {}
        )
        for intent in self._api.payment_intents.list(parameters).auto_paging_iter():
            if intent.to_dict()["metadata"].get(REFERENCE) == trace.reference:
                return str(intent.id)
        return None


def _not_chargeable(amount: int, currency: str) -> Declined:
    return Declined(Failure(FailureClass.AMOUNT, "invalid_amount", f"Stripe does not take {Money(amount, currency)}."))


def _answer(call: Callable[[], Outcome[T]]) -> Outcome[T]:
    """The one place where the SDK's exceptions become outcomes. Whatever is not clearly a no is unknown."""
    try:
        return call()
    except stripe.APIConnectionError as error:
        if isinstance(
            error.__cause__ or error.__context__, httpx.ConnectError | httpx.ConnectTimeout | httpx.PoolTimeout
        ):
            return NeverSent("Stripe could not be reached.")
        return Unknown("Stripe did not answer.")
    except stripe.StripeError as error:
        return _refusal(error)
    except (KeyError, AttributeError, TypeError, ValueError) as error:
        return Unknown(f"Stripe's answer could not be read ({type(error).__name__}).")


def _refusal(error: stripe.StripeError) -> Declined | NeverSent | Unknown:
    details: dict[str, Any] = (error.json_body if isinstance(error.json_body, dict) else {}).get("error") or {}
    status, message = error.http_status or 500, details.get("message") or "Stripe reported an error."
    if status == 429:
        wait = str((error.headers or {}).get("Retry-After", ""))
        return NeverSent("Stripe limited our rate.", float(wait) if wait.isdecimal() else 1.0)
    if status in (401, 403):
        return Declined(Failure(FailureClass.CONFIGURATION, str(status), "Stripe did not accept the secret key."))
    if status not in (400, 402, 404) or details.get("type") == "idempotency_error" or not details:
        return Unknown(message, in_progress=status == 409)
    failure = terms.failure(details)
    if status != 402 and failure.kind is FailureClass.LATER:
        by_parameter = {"payment_method": FailureClass.INSTRUMENT, "customer": FailureClass.INSTRUMENT}
        by_parameter |= {"amount": FailureClass.AMOUNT, "currency": FailureClass.AMOUNT}
        failure = replace(failure, kind=by_parameter.get(details.get("param") or "", FailureClass.NO_RETRY))
    return Declined(failure, terms.id_of(details.get("payment_intent")))
