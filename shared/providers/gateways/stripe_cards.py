"""Stripe's setup sessions, and its payments with a saved card while the buyer is present."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from shared.providers.cards import CARD, Confirmation
from shared.providers.gateway import (
    CheckoutRequest,
    CheckoutSession,
    Declined,
    Done,
    Outcome,
    PaymentLookup,
    PaymentReport,
    PaymentState,
)
from shared.providers.gateways import stripe_terms as terms
from shared.providers.gateways.stripe_terms import REFERENCE, SAVED_CARD
from shared.providers.wire import Json, not_chargeable

# An intent never expires by itself. One whose challenge the buyer has left is closed after this time.
CHALLENGE_LIFETIME = timedelta(hours=1)


@dataclass(frozen=True)
class StripeCards:
    client: Callable[[], Any]  # called only when needed, because the SDK is slow to load
    answer: Callable[[Callable[[], Outcome[Any]]], Outcome[Any]]
    customer_for: Callable[[CheckoutRequest], str]

    def start_card_setup(self, request: CheckoutRequest) -> Outcome[CheckoutSession]:
        def create() -> Outcome[CheckoutSession]:
            parameters = {
                "mode": "setup",
                "currency": request.currency.lower(),
                "customer": self.customer_for(request),
                "allowed_payment_method_types": [CARD],
                "client_reference_id": request.reference,
                "metadata": {REFERENCE: request.reference},
                "success_url": request.return_url,
                "cancel_url": request.cancel_url,
                "locale": terms.locale_at_stripe(request.locale),
            }
            session = self.client().checkout.sessions.create(parameters, {"idempotency_key": request.reference})
            return Done(CheckoutSession(session.id, session.url, datetime.fromtimestamp(session.expires_at, UTC)))

        return self.answer(create)

    def start_card_checkout(self, request: CheckoutRequest) -> Outcome[CheckoutSession]:
        if (amount := terms.to_stripe(request.amount, request.currency)) is None:
            return not_chargeable(request.amount, request.currency)
        parameters = terms.described(request) | {
            "amount": amount,
            "currency": request.currency.lower(),
            "customer": request.customer,
            "payment_method": request.saved_card,
            "allowed_payment_method_types": [CARD],
            "metadata": {REFERENCE: request.reference, SAVED_CARD: CARD},
        }

        def create() -> Outcome[CheckoutSession]:
            made = self.client().payment_intents.create(parameters, {"idempotency_key": request.reference})
            expires_at = datetime.fromtimestamp(made.created, UTC) + CHALLENGE_LIFETIME
            return Done(CheckoutSession(made.id, None, expires_at, payment_id=made.id))

        return self.answer(create)

    def confirm_card_checkout(self, trace: PaymentLookup, return_url: str) -> Outcome[Confirmation]:
        intents, key = self.client().payment_intents, {"idempotency_key": f"{trace.reference}-confirm"}

        def state() -> Outcome[Confirmation]:
            intent = intents.retrieve(trace.checkout_id).to_dict()
            challenge = (intent.get("next_action") or {}).get("redirect_to_url") or {}
            return Done(Confirmation(terms.intent_report(intent, in_checkout=False), challenge.get("url")))

        sent = self.answer(lambda: Done(intents.confirm(trace.checkout_id, {"return_url": return_url}, key)))
        if not isinstance(sent, Done | Declined):
            return sent
        # A repeated request gets the first answer, and a decline is an error, so the intent itself is read.
        found = self.answer(state)
        untouched = isinstance(found, Done) and found.value.report.state is PaymentState.OPEN
        return sent if isinstance(sent, Declined) and untouched else found


def setup_report(api: Any, session: Json) -> PaymentReport:
    """Report a Checkout Session in setup mode as a payment of 0."""
    state, token = PaymentState.EXPIRED if session["status"] == "expired" else PaymentState.OPEN, None
    if session["status"] == "complete":
        intent = api.setup_intents.retrieve(terms.id_of(session["setup_intent"]), {"expand": ["payment_method"]})
        saved, state = intent.to_dict()["payment_method"], PaymentState.PROCESSING
        if intent.status == "succeeded":
            # A card that was removed in the meantime no longer names its customer.
            state, token = (PaymentState.PAID, terms.token(saved)) if saved["customer"] else (PaymentState.FAILED, None)
    return PaymentReport(session["client_reference_id"], checkout_id=session["id"], state=state, amount=0, token=token)
