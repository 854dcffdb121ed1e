"""The settings of a Stripe account, the permissions of its key, and the errors that they cause."""

from collections.abc import Callable

from sandbox.simulators.base import new_id
from sandbox.simulators.stripe.account import Object, StripeAccount, StripeError

_ACCOUNT_ERRORS = {
    "testmode_charges_only": "Your account cannot currently make live charges.",
    "payment_method_unactivated": "The payment method type is not activated for your account.",
    "charge_exceeds_source_limit": "This charge would exceed your rolling-window limit for this source type.",
    "rate_limit": "Too many requests hit the API too quickly.",
}
_TEST_CARDS = {"pm_card_visa": "", "pm_card_chargeCustomerFail": "generic_decline"}


def _listed(path: str, items: list[Object]) -> Object:
    return {"object": "list", "url": f"/v1/{path}", "has_more": False, "data": items}


class StripeSettings:
    def __init__(self, account: StripeAccount) -> None:
        self.account = account
        self.id = new_id("acct")
        self.charges_enabled = True
        self.methods = {"card", "sepa_debit", "alipay"}
        self.webhook_url: Callable[[], str | None] = lambda: None
        self.webhook_events = ["*"]
        self.forbidden: set[str] = set()  # what a restricted key may not do, such as "GET refunds"
        self.charge_error: str | None = None  # the code with which every new payment is refused
        self.routes: list[tuple[str, Callable[..., Object]]] = [
            ("GET account", self.retrieve_account),
            ("GET payment_method_configurations", self.list_method_configurations),
            ("GET webhook_endpoints", self.list_webhook_endpoints),
            (r"POST customers/(\w+)", lambda _given, customer: account.find("customer", customer)),
            (r"POST payment_methods/(\w+)/attach", self.attach_test_card),
        ]

    def admit(self, method: str, path: str) -> None:
        """Raise the error that the key's permissions or the account's state cause, before the request is read."""
        call = f"{method} {path}"
        if any(call.startswith(forbidden) for forbidden in self.forbidden):
            raise StripeError(403, "The provided key does not have the required permissions for this endpoint.")
        if self.charge_error and call in ("POST payment_intents", "POST checkout/sessions"):
            raise StripeError(400, _ACCOUNT_ERRORS[self.charge_error], code=self.charge_error)

    def retrieve_account(self, given: Object) -> Object:
        profile = {"business_profile": {"name": "Sandbox merchant"}, "charges_enabled": self.charges_enabled}
        return {"id": self.id, "object": "account", **profile}

    def list_method_configurations(self, given: Object) -> Object:
        default = {"id": "pmc_default", "object": "payment_method_configuration", "is_default": True, "parent": None}
        methods = {name: {"available": name in self.methods} for name in ("card", "sepa_debit", "alipay")}
        return _listed("payment_method_configurations", [default | methods])

    def list_webhook_endpoints(self, given: Object) -> Object:
        endpoint = {"id": "we_sandbox", "object": "webhook_endpoint", "status": "enabled"}
        url = self.webhook_url()
        return _listed(
            "webhook_endpoints", [endpoint | {"url": url, "enabled_events": self.webhook_events}] if url else []
        )

    def attach_test_card(self, given: Object, card: str) -> Object:
        if card not in _TEST_CARDS:
            raise StripeError(404, f"No such PaymentMethod: '{card}'", code="resource_missing", param="payment_method")
        customer = self.account.find("customer", given.get("customer"), "customer")
        saved = self.account.new_payment_method("card", customer["id"])
        self.account.declines[saved["id"]] = _TEST_CARDS[card]
        return saved
