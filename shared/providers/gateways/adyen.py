"""Adyen's Checkout API, over plain HTTP. It cannot look payments up, so we rely on its signed webhooks."""

import base64
import hashlib
import hmac
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any, ClassVar
from urllib.parse import quote

from shared.core.i18n import N_
from shared.providers.gateway import (
    DEBIT_CREDITOR_ID,
    NOTICE_DAYS,
    ChargeRequest,
    CheckoutRequest,
    CheckoutSession,
    Declined,
    Done,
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
    Unknown,
    WebhookEvent,
)
from shared.providers.gateways import adyen_terms as terms
from shared.providers.gateways.adyen_account import AdyenAccount
from shared.providers.gateways.adyen_balance import AdyenBalance
from shared.providers.gateways.adyen_cards import AdyenCards
from shared.providers.gateways.adyen_codes import DISPUTE_EVENTS
from shared.providers.gateways.adyen_reports import read_report
from shared.providers.wire import (
    NO_CHECKOUT_ID,
    UNREADABLE,
    Json,
    JsonApi,
    json_object,
    latin,
    not_chargeable,
    offered,
    origin,
    refund_outcome,
)

_HEXADECIMAL = r"([0-9A-Fa-f]{2})+"
_UNSCHEDULED = "UnscheduledCardOnFile"
_REGIONS = {"en": "GB", "de": "DE", "fr": "FR", "nl": "NL", "it": "IT", "es": "ES"}


class AdyenGateway:
    title: ClassVar[str] = "Adyen"
    method_labels: ClassVar[Mapping[str, str]] = {"ideal": "iDEAL", "eps": "EPS", "paypal": "PayPal"}
    payout_sender: ClassVar[str] = r"(stichting )?adyen( n\.? ?v\.?| client .*| bank.*| b\.? ?v\.?)?"
    payout_text: ClassVar[str] = r"^adyen$|\badyen n\.?v\b"
    options: ClassVar[tuple[Option, ...]] = (
        Option(
            "api_key",
            N_("API key"),
            secret=True,
            required=True,
            pattern=r"[!-~]+",
            hint=N_("From the API credential in the Customer Area, without spaces."),
        ),
        Option("merchant_account", N_("Merchant account"), required=True, names_account=True),
        Option(
            "live_prefix",
            N_("Live URL prefix"),
            pattern=r"[0-9A-Za-z-]+",
            hint=N_("Such as 1797a841fbb37ca7-AcmeCompany. Leave it empty for a test account."),
            names_account=True,
        ),
        Option(
            "methods",
            N_("Payment methods"),
            default=["card"],
            choices=tuple(method.name for method in terms.METHODS),
            multiple=True,
        ),
        Option("theme_id", N_("Theme ID"), hint=N_("The look of the hosted checkout. Leave it empty for the default.")),
        Option("webhook_user", N_("Webhook user name"), for_webhooks=True),
        Option("webhook_password", N_("Webhook password"), secret=True, for_webhooks=True),
        Option(
            "hmac_key",
            N_("Webhook HMAC key"),
            secret=True,
            for_webhooks=True,
            pattern=_HEXADECIMAL,
            hint=N_("The key of the standard webhook, in hexadecimal digits."),
        ),
        Option(
            "token_hmac_key",
            N_("Token webhook HMAC key"),
            secret=True,
            pattern=_HEXADECIMAL,
            hint=N_("The key of the webhook for recurring tokens, in hexadecimal digits, if it has one of its own."),
        ),
        Option(
            "report_user",
            N_("Report user"),
            pattern=r"[^\s:]+",
            hint=N_("Such as report@Company.Acme. Leave it empty if you enter that user's API key below."),
        ),
        Option(
            "report_password",
            N_("Report user's password or API key"),
            secret=True,
            is_sent=True,
            pattern=r"[!-~]+",
            hint=N_(
                "Of a report user with the Merchant Report Download role. Without it, upload the Settlement details"
                " reports to get payouts and fees."
            ),
        ),
        NOTICE_DAYS,
        DEBIT_CREDITOR_ID,
    )
    report_event: ClassVar[str] = "REPORT_AVAILABLE"
    report_account: ClassVar[str] = "merchant_account"
    read_report = staticmethod(read_report)
    events: ClassVar[tuple[str, ...]] = terms.EVENTS
    key_window: ClassVar[timedelta] = timedelta(days=7)
    can_look_up: ClassVar[bool] = False
    settles_when_pending: ClassVar[bool] = False
    calls_per_second: ClassVar[int] = 25

    def __init__(self, configuration: Mapping[str, Any]) -> None:
        self._configuration = configuration
        self._merchant = {"merchantAccount": configuration["merchant_account"]}
        prefix = configuration.get("live_prefix")
        real = (
            f"https://{prefix}-checkout-live.adyenpayments.com/checkout"
            if prefix
            else "https://checkout-test.adyen.com"
        )
        base = configuration.get("api_base") or real
        headers = {"X-API-Key": configuration["api_key"]}
        self._api = JsonApi(f"{base}/v72", headers, terms.refusal, terms.is_configuration_error, provider="adyen")
        self.test_mode = not prefix

    def account_access(self) -> AdyenAccount:
        return AdyenAccount(self._api, self._configuration)

    def card_access(self) -> AdyenCards:
        return AdyenCards(self.start_checkout)

    def balance_access(self) -> AdyenBalance | None:
        return AdyenBalance(self._configuration) if self._configuration.get("report_password") else None

    def methods(self, currency: str) -> list[Method]:
        return (
            [] if currency in terms.UNITS.refused else offered(terms.METHODS, self._configuration["methods"], currency)
        )

    def checkout_origins(self) -> list[str]:
        base = self._configuration.get("api_base")
        return [origin(base)] if base else ["https://*.adyen.com", "https://*.adyen.link"]

    def embedded_form(self) -> None:
        return None

    def start_checkout(self, request: CheckoutRequest) -> Outcome[CheckoutSession]:
        if (payment := self._new_payment(request)) is None:
            return not_chargeable(request.amount, request.currency)
        language = request.locale[:2] if request.locale[:2] in _REGIONS else "en"
        body = payment | _given(
            mode="hosted",
            allowedPaymentMethods=[terms.TYPES[request.method]],
            shopperLocale=f"{language}-{_REGIONS[language]}",
            shopperEmail=request.buyer_email,
            themeId=self._configuration["theme_id"],
        )
        if request.save_token:
            body |= {
                "shopperReference": request.customer or request.buyer_reference,
                "storePaymentMethodMode": "enabled",
                "recurringProcessingModel": _UNSCHEDULED,
            }
        elif request.saved_card:
            body |= {"shopperReference": request.customer, "recurringProcessingModel": "CardOnFile"}

        def create() -> Outcome[CheckoutSession]:
            session = self._api.call("POST", "sessions", body, key=request.reference)
            return Done(CheckoutSession(session["id"], session["url"], datetime.fromisoformat(session["expiresAt"])))

        return self._api.attempt(create)

    def close_checkout(self, trace: PaymentLookup) -> Outcome[PaymentReport]:
        """Report the checkout as still open, because Adyen has no call that ends a session or tells its state."""
        if trace.checkout_id is None:
            return NeverSent(NO_CHECKOUT_ID)
        return Done(PaymentReport(reference=trace.reference, state=PaymentState.OPEN))

    def charge(self, request: ChargeRequest) -> Outcome[PaymentReport]:
        if (payment := self._new_payment(request)) is None:
            return not_chargeable(request.amount, request.currency)
        kind = terms.TYPES.get(request.method or "card", "scheme")
        body = payment | {
            "paymentMethod": {"type": kind, "storedPaymentMethodId": request.token},
            "shopperReference": request.customer,
            "shopperInteraction": "ContAuth",
            "recurringProcessingModel": _UNSCHEDULED,
        }
        asked = PaymentReport(
            request.reference, amount=request.amount, currency=request.currency, method=request.method
        )

        def create() -> Outcome[PaymentReport]:
            report = terms.charge_report(self._api.call("POST", "payments", body, key=request.reference), asked)
            if report.failure:
                return Declined(report.failure, report.id)
            return Done(report) if report.state is PaymentState.PAID else Pending(report)

        return self._api.attempt(create)

    def refund(self, request: RefundRequest) -> Outcome[RefundReport]:
        if (amount := terms.to_adyen(request.amount, request.currency)) is None:
            return not_chargeable(request.amount, request.currency)
        path = f"payments/{quote(request.payment_id, safe='')}/refunds"
        body = {**self._merchant, "amount": amount, "reference": request.reference}

        def create() -> Outcome[RefundReport]:
            # Adyen's answer is only a receipt. If the refund cannot be made, a webhook says so later.
            receipt = self._api.call("POST", path, body, key=request.key)["pspReference"]
            return Pending(
                RefundReport(receipt, RefundState.PENDING, request.amount, request.currency, request.reference)
            )

        return refund_outcome(self._api.attempt(create))

    def look_up(self, trace: PaymentLookup) -> Outcome[PaymentReport | None]:
        """Ask for a session's result. That needs the value that a buyer's browser brings back from the checkout."""
        session_id, proof = trace.checkout_id, trace.returned.get("sessionResult")
        if not session_id or not proof:
            return Unknown(N_("Adyen cannot be asked about a payment. Its webhook or its Customer Area tells."))

        def ask() -> Outcome[PaymentReport | None]:
            result = self._api.call("GET", f"sessions/{quote(session_id, safe='')}", sessionResult=proof[:8000])
            if (result.get("id", session_id), result.get("reference", trace.reference)) != (
                session_id,
                trace.reference,
            ):
                return Unknown(N_("The result belongs to another checkout."))
            return Done(terms.session_report(result, PaymentReport(trace.reference, state=PaymentState.OPEN)))

        return self._api.attempt(ask)

    def remove_token(self, token: Token) -> Outcome[None]:
        def delete() -> Outcome[None]:
            path = f"storedPaymentMethods/{quote(token.token, safe='')}"
            self._api.call("DELETE", path, shopperReference=token.customer, **self._merchant)
            return Done(None)

        outcome = self._api.attempt(delete)
        gone = isinstance(outcome, Declined) and outcome.failure.kind is FailureClass.NOT_FOUND
        return Done(None) if gone else outcome

    def read_webhook(self, headers: Mapping[str, str], body: bytes, now: datetime) -> list[WebhookEvent]:
        user, password, key = (self._configuration[name] for name in ("webhook_user", "webhook_password", "hmac_key"))
        if not (user and password and key):
            raise Forged("There is no user name, password and HMAC key to check it with.")
        # The signature of a standard webhook leaves out tokens and reasons, so the password must vouch for those.
        login = b"Basic " + base64.b64encode(f"{user}:{password}".encode())
        if not hmac.compare_digest(headers.get("authorization", "").encode(), login):
            raise Forged("The user name or the password is wrong.")
        event = json_object(body)
        try:
            if "notificationItems" in event:
                return [_notice(entry["NotificationRequestItem"], key) for entry in event["notificationItems"]]
            _verify(body, self._configuration["token_hmac_key"] or key, headers.get("hmacsignature", ""))
            subject = (event.get("data") or {}).get("storedPaymentMethodId")
            event_id = f"{event['type']}:{event['eventId']}:{subject}" if event.get("eventId") else None
            return [WebhookEvent(event_id, str(event["type"]), event)]
        except UNREADABLE as error:
            raise Forged("The body is not an event.") from error

    def resolve(self, notice: WebhookEvent) -> Outcome[list[Report]]:
        def read() -> Outcome[list[Report]]:
            event = notice.payload
            merchant = event.get("merchantAccountCode") or (event.get("data") or {}).get("merchantAccount")
            if merchant != self._merchant["merchantAccount"]:
                return Done([])
            if "eventCode" not in event:
                return Done(terms.token_reports(event) if notice.type in terms.EVENTS else [])
            return Done([report] if (report := terms.item_report(event)) else [])

        return self._api.attempt(read)

    def test_connection(self) -> Outcome[None]:
        def ask() -> Outcome[None]:
            self._api.call("POST", "paymentMethods", self._merchant)
            return Done(None)

        return self._api.attempt(ask)

    def _new_payment(self, request: CheckoutRequest | ChargeRequest) -> Json | None:
        if (amount := terms.to_adyen(request.amount, request.currency)) is None:
            return None
        return self._merchant | _given(
            amount=amount,
            reference=request.reference,
            returnUrl=request.return_url,
            shopperStatement=latin(request.description, ".,'_-?+*/", 22),
        )


def _given(**fields: Any) -> Json:
    return {name: value for name, value in fields.items() if value}


def _notice(item: Json, key: str) -> WebhookEvent:
    amount = item.get("amount") or {}
    signed = (
        *(item.get(name) for name in ("pspReference", "originalReference", "merchantAccountCode", "merchantReference")),
        *(amount.get("value"), amount.get("currency"), item["eventCode"], item["success"]),
    )
    text = ":".join("" if value is None else str(value) for value in signed)
    _verify(text.encode(), key, (item.get("additionalData") or {}).get("hmacSignature", ""))
    return WebhookEvent(_event_id(item), str(item["eventCode"]), item)


def _event_id(item: Json) -> str:
    """Name an event so that its duplicates get the same name. Adyen gives events no id of their own."""
    code, parts = item["eventCode"], [item["eventCode"], item["pspReference"], item["success"]]
    if code == "CAPTURE":
        # A capture that failed and was recovered is announced again under the same reference.
        parts.append(item.get("eventDate"))
    elif code in DISPUTE_EVENTS:
        # One event can come once for each status, and under the payment's reference once for each of its disputes.
        parts += [(item.get("additionalData") or {}).get("disputeStatus"), (item.get("amount") or {}).get("value")]
    return ":".join(str(part) for part in parts if part is not None)


def _verify(signed: bytes, key: str, signature: str) -> None:
    expected = base64.b64encode(hmac.new(bytes.fromhex(key), signed, hashlib.sha256).digest())
    if not hmac.compare_digest(signature.encode(), expected):
        raise Forged("The signature does not match.")
