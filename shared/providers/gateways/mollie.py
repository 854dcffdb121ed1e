"""Mollie, over plain HTTP. Its webhooks only name a payment, so every report comes from fetching that payment."""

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
    DEBIT_CREDITOR_ID,
    NOTICE_DAYS,
    OUR_FAULTS,
    ChargeRequest,
    CheckoutRequest,
    CheckoutSession,
    Declined,
    Done,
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
    WebhookEvent,
)
from shared.providers.gateways import mollie_terms as terms
from shared.providers.gateways.mollie_account import MollieAccount
from shared.providers.gateways.mollie_balance import MollieBalance
from shared.providers.gateways.mollie_cards import MollieCards
from shared.providers.gateways.mollie_codes import REFUND_STATUSES
from shared.providers.gateways.mollie_movements import movement_page
from shared.providers.gateways.mollie_terms import REFERENCE
from shared.providers.movements import CLOCK_MARGIN, MovementKind, MovementPage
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
    refund_outcome,
    unknown_status,
)

_ID = re.compile(r"[a-z]{2,12}_[A-Za-z0-9.]{1,64}")
_GONE = (404, 410)
_RECENT_RETURNS = 1000


class MollieGateway:
    title: ClassVar[str] = "Mollie"
    method_labels: ClassVar[Mapping[str, str]] = {
        "ideal": "iDEAL",
        "bancontact": "Bancontact",
        "eps": "EPS",
        "paypal": "PayPal",
    }
    payout_sender: ClassVar[str] = r"(stichting )?mollie( payments.*| b\.? ?v\.?)?"
    payout_text: ClassVar[str] = r"^mollie$|\b(stichting mollie|mollie (b\.?v|payments))\b"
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
        Option(
            "access_token",
            N_("Access token for payouts"),
            secret=True,
            is_sent=True,
            pattern=r"access_[!-~]+",
            hint=N_(
                "An advanced access token with balances.read, settlements.read and payments.read. It starts with"
                " access_. Without it, payouts and fees are not fetched."
            ),
        ),
        NOTICE_DAYS,
        DEBIT_CREDITOR_ID,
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
        self._api = JsonApi(f"{base}/v2", headers, terms.refusal, provider="mollie")
        self.test_mode = configuration["api_key"].startswith("test_")

    def account_access(self) -> MollieAccount:
        return MollieAccount(self._api, self.charge, self._configuration)

    def card_access(self) -> MollieCards:
        return MollieCards(self.start_checkout)

    def balance_access(self) -> MollieBalance | None:
        token, base = self._configuration.get("access_token"), self._configuration.get("api_base")
        # Mollie has no settlements in test mode, so the token would bring real money into books of test payments.
        usable = token and (base or not self.test_mode)
        return MollieBalance(base or "https://api.mollie.com", str(token)) if usable else None

    def methods(self, currency: str) -> list[Method]:
        return offered(terms.METHODS, self._configuration["methods"], currency)

    def checkout_origins(self) -> list[str]:
        if base := self._configuration.get("api_base"):
            return [origin(base)]
        # For other methods than cards, Mollie sends the buyer straight on to a bank or wallet of its choosing.
        only_cards = self._configuration["methods"] == ["card"]
        return ["https://*.mollie.com", "https://*.mollie.nl"] if only_cards else ["https:"]

    def embedded_form(self) -> None:
        return None

    def start_checkout(self, request: CheckoutRequest) -> Outcome[CheckoutSession]:
        if (payment := _new_payment(request)) is None:
            return not_chargeable(request.amount, request.currency)
        body = payment | {
            "method": terms.method_at_mollie(request.method),
            "locale": terms.locale_at_mollie(request.locale),
            "cancelUrl": request.cancel_url,
            **({"customerId": request.customer} if request.saved_card else {}),
        }

        def create() -> Outcome[CheckoutSession]:
            saving = {"sequenceType": "first", "customerId": self._customer(request)} if request.save_token else {}
            made = self._api.call("POST", "payments", body | saving, key=request.reference)
            expires_at = datetime.fromisoformat(made["expiresAt"]) if made.get("expiresAt") else None
            url = made["_links"]["checkout"]["href"]
            return Done(CheckoutSession(made["id"], url, expires_at, payment_id=made["id"]))

        return self._api.attempt(create)

    def close_checkout(self, trace: PaymentLookup) -> Outcome[PaymentReport]:
        if trace.checkout_id is None:
            return NeverSent(NO_CHECKOUT_ID)
        path = _path("payments", trace.checkout_id)

        def close() -> Outcome[PaymentReport]:
            payment = self._api.call("GET", path)
            if payment["status"] == "open" and payment.get("isCancelable"):
                # Mollie refuses to cancel if the buyer has just paid. Either way, the state that is fetched next
                # decides.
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
        return refund_outcome(outcome)

    def look_up(self, trace: PaymentLookup) -> Outcome[PaymentReport | None]:
        def find() -> Outcome[PaymentReport | None]:
            if payment_id := trace.payment_id or trace.checkout_id:
                report = self._report(self._api.call("GET", _path("payments", payment_id)))
                vanished = self._vanished_refunds(payment_id, report, trace.pending_refunds)
                return Done(replace(report, refunds=(*vanished, *report.refunds)))
            recent = self._payments(trace.customer, trace.started_at - CLOCK_MARGIN)
            return Done(next((self._report(p) for p in recent if terms.reference_of(p) == trace.reference), None))

        return self._api.attempt(find)

    def list_movements(self, kind: MovementKind, cursor: str | None) -> Outcome[MovementPage]:
        return self._api.attempt(lambda: Done(movement_page(self._api, kind, cursor)))

    def remove_token(self, token: Token) -> Outcome[None]:
        def revoke() -> Outcome[None]:
            self._unless_gone("DELETE", _path("customers", token.customer or "-", "mandates", token.token))
            return Done(None)

        return self._api.attempt(revoke)

    def read_webhook(self, headers: Mapping[str, str], body: bytes, now: datetime) -> list[WebhookEvent]:
        if "x-mollie-signature" in headers:
            return [self._signed_event(headers["x-mollie-signature"], body)]
        # Anybody can send this, which is harmless: it only makes us ask Mollie.
        named = parse_qs(body[:200].decode("ascii", "replace")).get("id", [""])[0]
        if not _ID.fullmatch(named):
            raise Forged("The body names no payment.")
        return [WebhookEvent(None, "payment.changed", {"id": named})]

    def resolve(self, notice: WebhookEvent) -> Outcome[list[Report]]:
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
        # A payment stays `paid` whatever goes back. It links to its refunds or chargebacks only once it has some.
        refunds, chargebacks = (
            list(self._list(_path("payments", payment["id"], name)))[::-1] if payment["_links"].get(name) else []
            for name in ("refunds", "chargebacks")
        )
        unknown = next((refund["status"] for refund in refunds if refund["status"] not in REFUND_STATUSES), None)
        return replace(
            report,
            needs_review=unknown and unknown_status(unknown),
            token=self._token(payment),
            refunds=tuple(map(terms.refund_report, refunds)),
            chargebacks=tuple(map(terms.chargeback_report, chargebacks)),
        )

    def _vanished_refunds(
        self, payment_id: str, report: PaymentReport, pending: tuple[RefundReport, ...]
    ) -> Iterator[RefundReport]:
        """Report the pending refunds that Mollie no longer lists. It may delete a refund that was canceled.

        Each is asked for by its id, because a list that lags behind would not prove that it is gone.
        """
        listed = {refund.id for refund in report.refunds}
        for refund in pending:
            if refund.id not in listed:
                found = self._unless_gone("GET", _path("payments", payment_id, "refunds", refund.id))
                yield terms.refund_report(found) if found else terms.canceled(refund)

    def _token(self, payment: Json) -> Token | None:
        customer, mandate_id = payment.get("customerId"), payment.get("mandateId")
        if payment.get("sequenceType") != "first" or not customer or not mandate_id:
            return None
        if mandate := self._unless_gone("GET", _path("customers", customer, "mandates", mandate_id)):
            return terms.token(customer, mandate)
        return Token(customer, mandate_id, usable=False, ended=N_("The mandate was revoked at Mollie"))

    def _signed_event(self, signature: str, body: bytes) -> WebhookEvent:
        if not (secret := self._configuration["webhook_secret"]):
            raise Forged("There is no signing secret to check the signature with.")
        expected = f"sha256={hmac.new(secret.encode(), body, hashlib.sha256).hexdigest()}".encode()
        # While a secret is being replaced, there is a signature for each.
        if not any(hmac.compare_digest(given.strip().encode(), expected) for given in signature.split(",")):
            raise Forged("The signature does not match.")
        event = json_object(body)
        if not all(isinstance(event.get(name), str) for name in ("id", "type", "entityId")):
            raise Forged("The body is not an event.")
        return WebhookEvent(event["id"], event["type"], event)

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

    def _payments(self, customer: str | None, since: datetime) -> Iterator[Json]:
        """Return all of a customer's payments, whatever their time, because our clock may be wrong.

        If the customer is not known, return the whole account's payments from `since` on.
        """
        if customer and self._unless_gone("GET", _path("customers", customer)):
            return self._list(_path("customers", customer, "payments"))
        return takewhile(lambda payment: datetime.fromisoformat(payment["createdAt"]) >= since, self._list("payments"))

    def _list(self, path: str) -> Iterator[Json]:
        """List objects, newest first. Only the cursor of the next page's link is used, so our key goes nowhere else."""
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
            outcome = unsuccessful.outcome
            # A key of the wrong mode gets a 404 too, for an object that still exists.
            if (
                unsuccessful.status in _GONE
                and isinstance(outcome, Declined)
                and outcome.failure.kind not in OUR_FAULTS
            ):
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
