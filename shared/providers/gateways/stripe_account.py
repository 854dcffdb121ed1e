"""What Stripe tells about the account behind a key: its id, permissions, methods and webhooks, and its test cards."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from shared.core.i18n import N_
from shared.providers.account import ACCOUNT, METHOD, PERMISSION, WEBHOOK, Check, Verdict, message_of, method_check
from shared.providers.gateway import (
    ChargeRequest,
    Declined,
    Done,
    FailureClass,
    NeverSent,
    Outcome,
    PaymentReport,
    Pending,
    Token,
    Unknown,
)
from shared.providers.wire import Json

# A write to an object that does not exist changes nothing. Stripe answers 403 without the permission, and 404 with it.
_NOTHING = "tallyport_permission_check"
_ONE = {"limit": 1}
# By the name that Stripe's dashboard gives the permission of a restricted key.
_PERMISSIONS: dict[str, tuple[Callable[[Any], object], ...]] = {
    "Payment Intents: write": (
        lambda api: api.payment_intents.list(_ONE),
        lambda api: api.payment_intents.cancel(f"pi_{_NOTHING}"),
    ),
    "Checkout Sessions: write": (
        lambda api: api.checkout.sessions.list(_ONE),
        lambda api: api.checkout.sessions.expire(f"cs_{_NOTHING}"),
    ),
    "Customers: write": (
        lambda api: api.customers.list(_ONE),
        lambda api: api.customers.update(f"cus_{_NOTHING}"),
    ),
    "Payment Methods: write": (lambda api: api.payment_methods.detach(f"pm_{_NOTHING}"),),
    "Setup Intents: read": (lambda api: api.setup_intents.list(_ONE),),
    "Charges and Refunds: write": (
        lambda api: api.refunds.list(_ONE),
        lambda api: api.refunds.create({"payment_intent": f"pi_{_NOTHING}"}),
    ),
    "Payment Disputes: read": (lambda api: api.disputes.list(_ONE),),
}
_GOOD_CARD = "pm_card_visa"
_DECLINING_CARD = "pm_card_chargeCustomerFail"  # it can be saved, and every charge on it fails


class StripeAccount:
    def __init__(
        self,
        api: Any,
        answer: Callable[[Callable[[], Outcome[Any]]], Outcome[Any]],
        charge: Callable[[ChargeRequest], Outcome[PaymentReport]],
        configuration: Mapping[str, Any],
        events: Sequence[str],
    ) -> None:
        """`api` is the SDK's client, and `answer` turns the SDK's exceptions into outcomes."""
        self._api, self._answer, self._charge = api, answer, charge
        self._configuration, self._events = configuration, events

    def identify(self) -> Outcome[str]:
        return self._ask(lambda api: str(api.accounts.retrieve_current().id))

    def knows_customer(self, customer: str) -> Outcome[bool]:
        # Stripe still returns a customer who was deleted.
        outcome = self._ask(lambda api: bool(api.customers.retrieve(customer).id))
        return Done(False) if isinstance(outcome, Declined) and outcome.failure.code == "resource_missing" else outcome

    def check(self, webhook_url: str, saves_tokens: bool) -> list[Check]:
        permissions = [self._permission(name, probes) for name, probes in _PERMISSIONS.items()]
        return [self._account(), *self._publishable_key(), *permissions, *self._methods(), self._webhook(webhook_url)]

    def make_test_token(self, reference: str) -> Outcome[Token]:
        def save(api: Any) -> Token:
            customer = api.customers.create({"name": f"Tallyport verification {reference}"}).id
            return Token(customer, api.payment_methods.attach(_GOOD_CARD, {"customer": customer}).id, "card")

        return self._ask(save)

    def provoke_decline(self, request: ChargeRequest) -> Outcome[PaymentReport]:
        card = self._ask(lambda api: api.payment_methods.attach(_DECLINING_CARD, {"customer": request.customer}).id)
        if not isinstance(card, Done | Pending):
            return card
        outcome = self._charge(replace(request, token=card.value))
        self._ask(lambda api: api.payment_methods.detach(card.value))
        return outcome

    def where_to_complete(self, payment_id: str) -> None:
        return None

    def _ask(self, call: Callable[[Any], Any]) -> Outcome[Any]:
        return self._answer(lambda: Done(call(self._api)))

    def _account(self) -> Check:
        outcome = self._ask(lambda api: api.accounts.retrieve_current().to_dict())
        if not isinstance(outcome, Done | Pending):
            return _unchecked(ACCOUNT, outcome)
        account: Json = outcome.value
        name = (account.get("business_profile") or {}).get("name")
        detail = f"{name} ({account['id']})" if name else account["id"]
        if account.get("charges_enabled") is False and "_test_" not in self._configuration["secret_key"]:
            message = N_("Stripe has not activated this account for real payments.")
            return Check(ACCOUNT, Verdict.FAILED, message, detail=detail)
        return Check(ACCOUNT, Verdict.PASSED, detail=detail)

    def _publishable_key(self) -> Iterator[Check]:
        public, secret = self._configuration["publishable_key"], self._configuration["secret_key"]
        if self._configuration["checkout"] == "embedded" and ("_test_" in public) != ("_test_" in secret):
            message = N_("One of the two keys is for test mode, and the other for live mode.")
            yield Check(N_("Publishable key"), Verdict.FAILED, message)

    def _permission(self, name: str, probes: Sequence[Callable[[Any], object]]) -> Check:
        for probe in probes:
            outcome = self._ask(probe)
            if _is_forbidden(outcome):
                return Check(PERMISSION, Verdict.FAILED, N_("The key lacks this permission."), name)
            if isinstance(outcome, NeverSent | Unknown):
                return Check(PERMISSION, Verdict.UNCHECKED, outcome.message, name)
        return Check(PERMISSION, Verdict.PASSED, name=name)

    def _methods(self) -> list[Check]:
        chosen = self._configuration["methods"]
        outcome = self._ask(lambda api: [item.to_dict() for item in api.payment_method_configurations.list().data])
        if not isinstance(outcome, Done | Pending):
            return [replace(_unchecked(METHOD, outcome), name=method) for method in chosen]
        # Payments use the account's own default; a configuration with a parent belongs to a platform.
        own = (item for item in outcome.value if item.get("is_default") and not item.get("parent"))
        default: Json = next(own, {})
        return [method_check(method, bool((default.get(method) or {}).get("available"))) for method in chosen]

    def _webhook(self, url: str) -> Check:
        outcome = self._ask(
            lambda api: [item.to_dict() for item in api.webhook_endpoints.list({"limit": 100}).auto_paging_iter()]
        )
        if not isinstance(outcome, Done | Pending):
            return _unchecked(WEBHOOK, outcome)
        ours = [endpoint for endpoint in outcome.value if endpoint["url"] == url and endpoint["status"] == "enabled"]
        if not ours:
            return Check(WEBHOOK, Verdict.FAILED, N_("No active webhook at the provider has our address."), detail=url)
        enabled = {event for endpoint in ours for event in endpoint["enabled_events"]}
        if "*" not in enabled and (missing := [event for event in self._events if event not in enabled]):
            return Check(WEBHOOK, Verdict.FAILED, N_("These events are not switched on:"), detail=", ".join(missing))
        return Check(WEBHOOK, Verdict.PASSED)


def _is_forbidden(outcome: Outcome[Any]) -> bool:
    return isinstance(outcome, Declined) and outcome.failure.kind is FailureClass.CONFIGURATION


def _unchecked(subject: str, outcome: Declined | NeverSent | Unknown) -> Check:
    """Return the check for a setting that could not be read. That is no failure, as collection works without it."""
    message = N_("The key may not read this. Collection works without it.")
    return Check(subject, Verdict.UNCHECKED, message if _is_forbidden(outcome) else message_of(outcome))
