"""Stripe, through its SDK."""

import hashlib
import hmac
import json
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar
from urllib.parse import quote

from shared.core.i18n import N_
from shared.providers.gateway import (
    ChargeRequest,
    CheckoutRequest,
    CheckoutSession,
    Declined,
    Done,
    EmbeddedForm,
    Failure,
    FailureClass,
    Forged,
    Method,
    NeverSent,
    Option,
    Outcome,
    PaymentLookup,
    PaymentReport,
    PaymentState,
    Pending,
    RefundReport,
    RefundRequest,
    RefundState,
    Report,
    Token,
    TokenReport,
    Unknown,
    WebhookEvent,
    detailed,
)
from shared.providers.gateways import stripe_codes as codes
from shared.providers.gateways import stripe_terms as terms
from shared.providers.gateways.stripe_account import StripeAccount
from shared.providers.gateways.stripe_balance import StripeBalance
from shared.providers.gateways.stripe_cards import StripeCards, setup_report
from shared.providers.gateways.stripe_movements import movement_page
from shared.providers.gateways.stripe_terms import EMBEDDED, REFERENCE
from shared.providers.movements import CLOCK_MARGIN, MovementKind, MovementPage
from shared.providers.wire import (
    ERROR,
    KEY_REFUSED,
    NO_ANSWER,
    NO_CHECKOUT_ID,
    NOT_CONNECTED,
    UNREACHABLE,
    UNREADABLE,
    Json,
    not_chargeable,
    offered,
    one_line,
    origin,
    rate_limited,
    refund_outcome,
    timeout,
    unreadable,
)

# The SDK is slow to load, so each function that needs it imports it.
if TYPE_CHECKING:
    import stripe

T = TypeVar("T")

SIGNATURE_TOLERANCE = timedelta(minutes=5)
# An intent never expires by itself, so we close an embedded form when a hosted one would have expired.
FORM_LIFETIME = timedelta(hours=24)
# Stripe's minimum depends on the currency that the account is paid out in, which is taken to be the payment's.
_MINIMUMS = dict.fromkeys(("AUD", "CAD", "CHF", "EUR", "JPY", "USD"), 50)
_MINIMUMS |= {"CZK": 1500, "DKK": 250, "GBP": 30, "HUF": 17500, "NOK": 300, "PLN": 200, "SEK": 300}
_METHODS = (
    Method("card", True, minimums=_MINIMUMS),
    Method("sepa_debit", True, ("EUR",), _MINIMUMS),
    Method("alipay", False, ("AUD", "CAD", "CNY", "EUR", "GBP", "HKD", "JPY", "MYR", "NZD", "SGD", "USD"), _MINIMUMS),
)
_SCRIPT_HOSTS = ["https://js.stripe.com", "https://*.js.stripe.com"]
_ELEMENTS_POLICY = {
    "script-src": _SCRIPT_HOSTS,
    "frame-src": [*_SCRIPT_HOSTS, "https://hooks.stripe.com"],
    "connect-src": ["https://api.stripe.com"],
}


class StripeGateway:
    title: ClassVar[str] = "Stripe"
    method_labels: ClassVar[Mapping[str, str]] = {"alipay": "Alipay"}
    payout_sender: ClassVar[str] = r"stripe( (payments|technology|europe|inc|ltd)\b.*| via .*)?"
    payout_text: ClassVar[str] = r"^stripe$|\bstripe (payments|technology|payout)\b"
    options: ClassVar[tuple[Option, ...]] = (
        Option(
            "secret_key",
            N_("Secret key"),
            secret=True,
            required=True,
            pattern=r"(?!pk_)[!-~]+",
            hint=N_("It starts with sk_, or with rk_ if it is a restricted key."),
        ),
        Option(
            "webhook_secret",
            N_("Webhook signing secret"),
            secret=True,
            for_webhooks=True,
            hint=N_("Stripe shows it once you have added the webhook address there. It starts with whsec_."),
        ),
        Option(
            "methods", N_("Payment methods"), default=["card"], choices=tuple(m.name for m in _METHODS), multiple=True
        ),
        Option("checkout", N_("Where buyers enter their details"), default="hosted", choices=("hosted", "embedded")),
        Option(
            "publishable_key",
            N_("Publishable key"),
            required_with=("checkout", "embedded"),
            pattern=r"pk_\w+",
            hint=N_("Needed for the embedded form only. It starts with pk_."),
        ),
    )
    events: ClassVar[tuple[str, ...]] = terms.EVENTS
    key_window: ClassVar[timedelta] = timedelta(hours=24)
    can_look_up: ClassVar[bool] = True
    settles_when_pending: ClassVar[bool] = True
    calls_per_second: ClassVar[int] = 25

    def __init__(self, configuration: Mapping[str, Any]) -> None:
        self._configuration = configuration
        self.test_mode = configuration["secret_key"].startswith(("sk_test_", "rk_test_"))

    def dashboard_url(self, payment_id: str) -> str | None:
        if self._configuration.get("api_base") or not payment_id.startswith("pi_"):
            return None  # Stripe's dashboard does not know a simulator's payments
        return f"https://dashboard.stripe.com/{'test/' if self.test_mode else ''}payments/{quote(payment_id, safe='')}"

    @cached_property
    def _api(self) -> Any:
        import stripe

        from shared.providers.gateways.stripe_http import LoggingClient

        stripe.enable_telemetry = False
        logging.getLogger("stripe").setLevel(logging.WARNING)
        base = self._configuration.get("api_base")
        return stripe.StripeClient(
            self._configuration["secret_key"],
            base_addresses={"api": base} if base else {},
            http_client=LoggingClient(timeout=timeout(), allow_sync_methods=True),
            max_network_retries=0,
        ).v1

    def account_access(self) -> StripeAccount:
        return StripeAccount(self._api, _answer, self.charge, self._configuration, self.events)

    def card_access(self) -> StripeCards:
        return StripeCards(lambda: self._api, _answer, self._customer)

    def balance_access(self) -> StripeBalance:
        return StripeBalance(self._api, _answer)

    def methods(self, currency: str) -> list[Method]:
        refused = currency in terms.UNITS.refused
        return [] if refused else offered(_METHODS, self._configuration["methods"], currency)

    def checkout_origins(self) -> list[str]:
        return [origin(self._configuration.get("api_base") or "https://checkout.stripe.com")]

    def embedded_form(self) -> EmbeddedForm | None:
        if not (key := self._configuration["publishable_key"]):
            return None
        starter = Path(__file__).with_name("stripe_elements.js").read_text(encoding="utf-8")
        if base := self._configuration.get("api_base"):
            return EmbeddedForm(
                f"{base}/v3/", key, {directive: [origin(base)] for directive in _ELEMENTS_POLICY}, starter
            )
        return EmbeddedForm("https://js.stripe.com/v3/", key, _ELEMENTS_POLICY, starter)

    def start_checkout(self, request: CheckoutRequest) -> Outcome[CheckoutSession]:
        if (amount := terms.to_stripe(request.amount, request.currency)) is None:
            return not_chargeable(request.amount, request.currency)
        start = self._embedded if self._configuration["checkout"] == "embedded" else self._hosted
        intent = terms.described(request) | ({"setup_future_usage": "off_session"} if request.save_token else {})
        return _answer(lambda: Done(start(request, amount, intent)))

    def close_checkout(self, trace: PaymentLookup) -> Outcome[PaymentReport]:
        if trace.checkout_id is None:
            return NeverSent(NO_CHECKOUT_ID)
        checkout_id = trace.checkout_id
        before = _answer(lambda: Done(self._checkout_report(checkout_id)))
        if not isinstance(before, Done) or before.value.state is not PaymentState.OPEN:
            return before
        end = self._api.payment_intents.cancel if _is_intent(checkout_id) else self._api.checkout.sessions.expire
        # Stripe refuses to end a checkout that the buyer has just paid. Either way, the state that is fetched next
        # decides.
        _answer(lambda: Done(end(checkout_id)))
        return _answer(lambda: Done(self._checkout_report(checkout_id)))

    def charge(self, request: ChargeRequest) -> Outcome[PaymentReport]:
        if (amount := terms.to_stripe(request.amount, request.currency)) is None:
            return not_chargeable(request.amount, request.currency)
        parameters = terms.described(request) | {
            "amount": amount,
            "currency": request.currency.lower(),
            "customer": request.customer,
            "payment_method": request.token,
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
            return not_chargeable(request.amount, request.currency)
        parameters = {
            "payment_intent": request.payment_id,
            "amount": amount,
            "metadata": {REFERENCE: request.reference},
        }

        def create() -> Outcome[RefundReport]:
            refund = self._api.refunds.create(parameters, {"idempotency_key": request.key}).to_dict()
            report = terms.refund_report(refund)
            return Pending(report) if report.state is RefundState.PENDING else Done(report)

        return refund_outcome(_answer(create))

    def look_up(self, trace: PaymentLookup) -> Outcome[PaymentReport | None]:
        def find() -> Outcome[PaymentReport | None]:
            if trace.checkout_id:
                return Done(self._checkout_report(trace.checkout_id))
            intent_id = trace.payment_id or self._find_intent(trace)
            return Done(self._intent_report(intent_id, in_checkout=False) if intent_id else None)

        return _answer(find)

    def list_movements(self, kind: MovementKind, cursor: str | None) -> Outcome[MovementPage]:
        return _answer(lambda: Done(movement_page(self._api, kind, cursor)))

    def remove_token(self, token: Token) -> Outcome[None]:
        outcome = _answer(lambda: Done(self._api.payment_methods.detach(token.token)))
        if isinstance(outcome, Declined) and outcome.failure.kind is FailureClass.CONFIGURATION:
            return outcome
        return outcome if isinstance(outcome, NeverSent | Unknown) else Done(None)

    def read_webhook(self, headers: Mapping[str, str], body: bytes, now: datetime) -> list[WebhookEvent]:
        # The signature is checked here, because the SDK's check reads the system clock and accepts any future time.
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
            return [WebhookEvent(event["id"], event["type"], event)]
        except (ValueError, KeyError, TypeError) as error:
            raise Forged("The body is not an event.") from error

    def resolve(self, notice: WebhookEvent) -> Outcome[list[Report]]:
        event_type = notice.type.removeprefix("v1.")  # thin events have this prefix
        outcome = _answer(lambda: Done(self._reports(event_type, self._subject(event_type, notice.payload))))
        of_another_account = isinstance(outcome, Declined) and outcome.failure.code == "resource_missing"
        return Done([]) if of_another_account else outcome

    def _subject(self, event_type: str, event: Json) -> Json:
        """Return the object that an event is about. A thin event only names it, so it is fetched."""
        if not (related := event.get("related_object")):
            return (event.get("data") or {}).get("object") or {}
        service = next((name for start, name in codes.SERVICES.items() if event_type.startswith(start)), None)
        return dict(attrgetter(service)(self._api).retrieve(related["id"]).to_dict()) if service else {}

    def _reports(self, event_type: str, subject: Json) -> list[Report]:
        kind = subject.get("object")
        if kind == "payment_method":
            removed = N_("Removed at Stripe") if event_type == "payment_method.detached" else None
            return [TokenReport(replace(terms.token(subject), ended=removed))]
        if kind == "mandate" and subject["status"] == "inactive":
            token = str(terms.id_of(subject["payment_method"]))
            return [TokenReport(Token(None, token, ended=N_("The mandate is no longer active")))]
        if kind in ("checkout.session", "payment_intent") and REFERENCE not in (subject.get("metadata") or {}):
            return []
        if kind == "checkout.session":
            report = self._checkout_report(subject["id"])
        elif intent_id := subject["id"] if kind == "payment_intent" else terms.id_of(subject.get("payment_intent")):
            report = self._report_by_intent(intent_id, disputed=kind == "dispute")
            if report.incomplete and kind != "payment_intent":
                # An event about a refund or dispute must not count as booked if the key may not read it. This call
                # raises that permission error again.
                report = self._detailed_report(intent_id, in_checkout=False, disputed=kind == "dispute")
        else:
            return []
        return [terms.with_event(report, event_type, subject)]

    def test_connection(self) -> Outcome[None]:
        def ask() -> Outcome[None]:
            self._api.payment_intents.list({"limit": 1})
            return Done(None)

        return _answer(ask)

    def _hosted(self, request: CheckoutRequest, amount: int, intent: Json) -> CheckoutSession:
        product = {"name": one_line(intent["description"], 250)}
        price = {"currency": request.currency.lower(), "unit_amount": amount, "product_data": product}
        parameters: Json = {
            "mode": "payment",
            "allowed_payment_method_types": [request.method],
            "line_items": [{"quantity": 1, "price_data": price}],
            "client_reference_id": request.reference,
            "metadata": {REFERENCE: request.reference},
            "payment_intent_data": intent,
            "success_url": request.return_url,
            "cancel_url": request.cancel_url,
            "locale": terms.locale_at_stripe(request.locale),
        }
        if request.save_token:
            parameters["customer"] = self._customer(request)
        elif request.buyer_email:
            parameters["customer_email"] = request.buyer_email
        session = self._api.checkout.sessions.create(parameters, {"idempotency_key": request.reference})
        return CheckoutSession(session.id, session.url, datetime.fromtimestamp(session.expires_at, UTC))

    def _embedded(self, request: CheckoutRequest, amount: int, intent: Json) -> CheckoutSession:
        parameters = intent | {
            "amount": amount,
            "currency": request.currency.lower(),
            "allowed_payment_method_types": [request.method],
            "metadata": intent["metadata"] | {EMBEDDED: request.method},
        }
        if request.save_token:
            parameters["customer"] = self._customer(request)
        made = self._api.payment_intents.create(parameters, {"idempotency_key": request.reference})
        expires_at = datetime.fromtimestamp(made.created, UTC) + FORM_LIFETIME
        return CheckoutSession(made.id, None, expires_at, made.client_secret, made.id)

    def _customer(self, request: CheckoutRequest) -> str:
        import stripe

        if request.customer:
            # An imported customer id may be wrong, and Stripe still returns a customer who was deleted.
            with suppress(stripe.InvalidRequestError):
                if not self._api.customers.retrieve(request.customer).to_dict().get("deleted"):
                    return request.customer
        parameters = {
            "name": one_line(request.buyer_name, 250),
            "email": request.buyer_email,
            "metadata": {REFERENCE: request.buyer_reference},
        }
        return str(self._api.customers.create(parameters, {"idempotency_key": f"{request.reference}-customer"}).id)

    def _report_by_intent(self, intent_id: str, *, disputed: bool) -> PaymentReport:
        report = self._intent_report(intent_id, in_checkout=False, disputed=disputed)
        if report.state is PaymentState.FAILED:
            for session in self._api.checkout.sessions.list({"payment_intent": intent_id, "limit": 1}).data:
                return self._checkout_report(session.id)
        return report

    def _checkout_report(self, checkout_id: str) -> PaymentReport:
        if _is_intent(checkout_id):
            return self._intent_report(checkout_id, in_checkout=False)
        session = self._api.checkout.sessions.retrieve(checkout_id).to_dict()
        if session.get("mode") == "setup":
            return setup_report(self._api, session)
        report = PaymentReport(reference=session.get("client_reference_id"), state=PaymentState.OPEN)
        if intent_id := terms.id_of(session.get("payment_intent")):
            report = self._intent_report(intent_id, in_checkout=session["status"] != "complete")
        if session["status"] == "expired" and report.state is PaymentState.OPEN:
            report = replace(report, state=PaymentState.EXPIRED)
        return replace(report, checkout_id=checkout_id)

    def _intent_report(self, intent_id: str, *, in_checkout: bool, disputed: bool = False) -> PaymentReport:
        """Report a PaymentIntent. If a restricted key may not read its details, its state is still reported."""
        import stripe

        try:
            return self._detailed_report(intent_id, in_checkout=in_checkout, disputed=disputed)
        except stripe.PermissionError:
            intent = self._api.payment_intents.retrieve(intent_id).to_dict()
        with suppress(stripe.PermissionError):
            intent = self._api.payment_intents.retrieve(intent_id, {"expand": ["payment_method"]}).to_dict()
        return replace(terms.intent_report(intent, in_checkout=in_checkout), incomplete=True)

    def _detailed_report(self, intent_id: str, *, in_checkout: bool, disputed: bool) -> PaymentReport:
        intent = self._api.payment_intents.retrieve(
            intent_id, {"expand": ["payment_method", "latest_charge"]}
        ).to_dict()
        report = terms.intent_report(intent, in_checkout=in_checkout)
        if report.state is not PaymentState.PAID:
            return report
        of_intent = {"payment_intent": intent_id, "limit": 100}
        refunds = [refund.to_dict() for refund in self._api.refunds.list(of_intent).auto_paging_iter()]
        disputed = disputed or bool((intent["latest_charge"] or {}).get("disputed"))
        disputes = [dispute.to_dict() for dispute in self._api.disputes.list(of_intent).data] if disputed else []
        return terms.with_returns(report, refunds, disputes)

    def _find_intent(self, trace: PaymentLookup) -> str | None:
        # Stripe's list is up to date, while its search lags. All of a customer's payments are read, because our clock
        # may be wrong.
        since = {"created": {"gte": int((trace.started_at - CLOCK_MARGIN).timestamp())}}
        which: Json = {"customer": trace.customer} if trace.customer else since
        for intent in self._api.payment_intents.list(which | {"limit": 100}).auto_paging_iter():
            if intent.to_dict()["metadata"].get(REFERENCE) == trace.reference:
                return str(intent.id)
        return None


def _is_intent(checkout_id: str) -> bool:
    """Tell whether a checkout id is a PaymentIntent's, as it is for an embedded form, which has no session."""
    return checkout_id.startswith("pi_")


def _answer(call: Callable[[], Outcome[T]]) -> Outcome[T]:
    """Run calls of the SDK, and turn any exception into an outcome. What is not a clear refusal is Unknown."""
    import stripe

    try:
        return call()
    except stripe.APIConnectionError as error:
        if isinstance(error.__cause__ or error.__context__, NOT_CONNECTED):
            return NeverSent(UNREACHABLE)
        return Unknown(NO_ANSWER)
    except stripe.StripeError as error:
        return _refusal(error)
    except UNREADABLE as error:
        return unreadable(error)


def _refusal(error: "stripe.StripeError") -> Declined | NeverSent | Unknown:
    details: dict[str, Any] = (error.json_body if isinstance(error.json_body, dict) else {}).get("error") or {}
    status = error.http_status or 500
    message = details.get("message") or detailed(ERROR, f"HTTP {status}")
    if status == 429 or (status == 400 and details.get("code") in codes.RATE_LIMITS):
        return rate_limited(str((error.headers or {}).get("Retry-After", "")))
    if status in (401, 403):
        return Declined(Failure(FailureClass.CONFIGURATION, str(status), KEY_REFUSED))
    if status not in (400, 402, 404) or details.get("type") == "idempotency_error" or not details:
        return Unknown(message, in_progress=status == 409)
    # Only HTTP 402 is a decline by the buyer's bank. Any other refusal is about our request.
    default = FailureClass.LATER if status == 402 else FailureClass.NOT_SET_UP
    if status != 402 and details.get("code") in (None, "payment_method_unexpected_state"):
        default = codes.FAILURES_BY_PARAMETER.get(details.get("param") or "", default)
    return Declined(terms.failure(details, default), terms.id_of(details.get("payment_intent")))
