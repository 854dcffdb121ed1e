"""The part of Stripe's API that a payment portal uses. As there, an unknown parameter is an error."""

import re
from collections.abc import Callable
from typing import Any
from urllib.parse import parse_qsl

from sandbox.simulators.stripe.account import Object, StripeAccount, StripeError, public
from sandbox.simulators.stripe.cards import StripeCards
from sandbox.simulators.stripe.settings import StripeSettings

Handler = Callable[..., Object]

_KINDS = {
    "checkout/sessions": "checkout.session",
    "payment_intents": "payment_intent",
    "setup_intents": "setup_intent",
    "customers": "customer",
    "refunds": "refund",
    "disputes": "dispute",
    "charges": "charge",
    "payment_methods": "payment_method",
}


def parse_form(encoded: str) -> Object:
    """Parse a form such as a[b][0]=c into nested dictionaries. A list becomes one with the keys 0, 1 and so on."""
    parsed: Object = {}
    for key, value in parse_qsl(encoded, keep_blank_values=True):
        *path, last = re.findall(r"[^\[\]]+", key)
        level = parsed
        for name in path:
            level = level.setdefault(name, {})
        level[last] = value
    return parsed


def _takes(given: Object, required: str, optional: str = "") -> None:
    for name in given.keys() - {*required.split(), *optional.split()}:
        raise StripeError(400, f"Received unknown parameter: {name}", code="parameter_unknown", param=name)
    for name in required.split():
        if not given.get(name):
            raise StripeError(400, f"Missing required param: {name}.", code="parameter_missing", param=name)


def _check_intent(given: Object, methods: list[str], currency: str) -> None:
    if len(given.get("description", "")) > 1000:
        raise StripeError(400, "The description must be at most 1000 characters.", param="description")
    for name, shortest in (("statement_descriptor", 5), ("statement_descriptor_suffix", 1)):
        if name in given and not re.fullmatch(rf"(?=.*[A-Za-z])(?!.*[<>\\'\"*])[ -~]{{{shortest},22}}", given[name]):
            raise StripeError(400, "The statement descriptor is not valid.", param=name)
    if "statement_descriptor" in given and "card" in methods:
        raise StripeError(400, "For cards, use statement_descriptor_suffix.", param="statement_descriptor")
    if "setup_future_usage" in given and "alipay" in methods:
        raise StripeError(400, "Alipay cannot be saved for future use.", param="setup_future_usage")
    if "sepa_debit" in methods and currency != "eur":
        raise StripeError(400, "SEPA debits are in euros.", code="payment_method_currency_mismatch", param="currency")


def _methods(given: Object) -> list[str]:
    return list(given.get("allowed_payment_method_types", {"0": "card"}).values())


_OF_AN_INTENT = "description metadata statement_descriptor statement_descriptor_suffix"


class StripeApi:
    def __init__(
        self, account: StripeAccount, page_url: Callable[[str], str], holds_refunds: Callable[[], bool]
    ) -> None:
        self.holds_refunds = holds_refunds
        self.account = account
        self.page_url = page_url
        self.settings = StripeSettings(account)
        self.cards = StripeCards(account, page_url)
        kinds = "|".join(_KINDS)
        self.routes: list[tuple[str, Handler]] = [
            ("POST checkout/sessions", self.create_session),
            (r"POST checkout/sessions/(\w+)/expire", self.expire_session),
            ("POST payment_intents", self.create_intent),
            (r"POST payment_intents/(\w+)/cancel", self.cancel_intent),
            (r"POST payment_intents/(\w+)/confirm", self.confirm_intent),
            ("POST customers", self.create_customer),
            ("POST refunds", self.create_refund),
            (r"POST payment_methods/(\w+)/detach", self.detach),
            (f"GET ({kinds})", self.list_objects),
            (rf"GET ({kinds})/(\w+)", self.retrieve),
            *self.settings.routes,
        ]

    def call(self, method: str, path: str, given: Object) -> Object:
        self.settings.admit(method, path)
        for pattern, handler in self.routes:
            if match := re.fullmatch(pattern, f"{method} {path}"):
                return public(handler(given, *match.groups()))
        raise StripeError(404, f"Unrecognized request URL ({method}: /v1/{path}).")

    def create_session(self, given: Object) -> Object:
        if given.get("mode") == "setup":
            named = "allowed_payment_method_types client_reference_id metadata cancel_url locale"
            _takes(given, "mode currency customer success_url", named)
            return self.cards.create_setup_session(given, _methods(given))
        optional = "allowed_payment_method_types client_reference_id metadata payment_intent_data cancel_url locale"
        _takes(given, "mode line_items success_url", f"{optional} customer customer_email")
        if "customer" in given:
            self.account.find("customer", given["customer"], "customer")
            if "customer_email" in given:
                raise StripeError(400, "You may only specify one of customer and customer_email.", param="customer")
        items = list(given["line_items"].values())
        total = sum(int(item["quantity"]) * int(item["price_data"]["unit_amount"]) for item in items)
        currency = items[0]["price_data"]["currency"]
        self.account.check_amount(total, currency)
        _takes(given.get("payment_intent_data", {}), "", f"{_OF_AN_INTENT} setup_future_usage")
        _check_intent(given.get("payment_intent_data", {}), _methods(given), currency)
        copied = ("mode", "client_reference_id", "success_url", "cancel_url", "customer")
        session = self.account.make(
            "checkout.session",
            "cs_test",
            **{name: given.get(name) for name in copied},
            amount_total=total,
            currency=currency,
            metadata=given.get("metadata", {}),
            payment_method_types=_methods(given),
            automatic_tax={"enabled": False},
            custom_fields=[],
            custom_text={},
            shipping_options=[],
            status="open",
            payment_status="unpaid",
            payment_intent=None,
            _intent=given.get("payment_intent_data", {}),
        )
        session.update(url=self.page_url(session["id"]), expires_at=session["created"] + 24 * 3600)
        return session

    def expire_session(self, given: Object, session_id: str) -> Object:
        session = self.account.find("checkout.session", session_id)
        self.account.expire_session(session)
        return session

    def create_customer(self, given: Object) -> Object:
        _takes(given, "", "name email metadata")
        return self.account.make("customer", "cus", **given)

    def cancel_intent(self, given: Object, intent_id: str) -> Object:
        self.account.cancel(intent := self.account.find("payment_intent", intent_id))
        return intent

    def confirm_intent(self, given: Object, intent_id: str) -> Object:
        _takes(given, "return_url")
        return self.cards.confirm(given, intent_id)

    def create_intent(self, given: Object) -> Object:
        if "confirm" in given:
            return self._charge(given)
        optional = "allowed_payment_method_types customer payment_method setup_future_usage"
        _takes(given, "amount currency", f"{_OF_AN_INTENT} {optional}")
        _check_intent(given, _methods(given), given["currency"])
        if "customer" in given:
            self.account.find("customer", given["customer"], "customer")
        intent = self.account.new_intent(int(given["amount"]), given["currency"], _methods(given), given)
        if "payment_method" in given:
            self.cards.attach(intent)
        return intent

    def _charge(self, given: Object) -> Object:
        _takes(given, "amount currency customer payment_method confirm off_session", _OF_AN_INTENT)
        saved = self.account.find("payment_method", given["payment_method"], "payment_method")
        if saved["customer"] != given["customer"]:
            raise StripeError(400, "This PaymentMethod is not attached to this Customer.", param="payment_method")
        _check_intent(given, [saved["type"]], given["currency"])
        intent = self.account.new_intent(int(given["amount"]), given["currency"], [saved["type"]], given)
        self.account.attempt(intent, saved, self.account.declines.get(saved["id"]))
        if error := intent["last_payment_error"]:
            raise StripeError(402, **error, payment_intent=dict(intent))
        return intent

    def create_refund(self, given: Object) -> Object:
        _takes(given, "payment_intent", "amount metadata")
        intent = self.account.find("payment_intent", given["payment_intent"], "payment_intent")
        amount, status = (
            int(given.get("amount") or intent["amount"]),
            "pending" if self.holds_refunds() else "succeeded",
        )
        return self.account.refund(intent, amount, given.get("metadata", {}), status)

    def detach(self, given: Object, method_id: str) -> Object:
        saved = self.account.find("payment_method", method_id)
        if saved["customer"] is None:
            raise StripeError(400, "The payment method is not attached to a customer.")
        saved["customer"] = None
        self.account.event("payment_method.detached", saved)
        return saved

    def retrieve(self, given: Object, kinds: str, object_id: str) -> Object:
        _takes(given, "", "expand")
        found = dict(self.account.find(_KINDS[kinds], object_id))
        return found | {name: self.account.objects.get(found[name] or "") for name in given.get("expand", {}).values()}

    def list_objects(self, given: Object, kinds: str) -> Object:
        _takes(given, "", "limit starting_after created customer payment_intent")
        wanted: dict[str, Any] = {name: given[name] for name in ("customer", "payment_intent") if name in given}
        since = int(given.get("created", {}).get("gte", 0))
        found = [item for item in self.account.all(_KINDS[kinds], **wanted) if item["created"] >= since]
        if "starting_after" in given:
            found = found[[item["id"] for item in found].index(given["starting_after"]) + 1 :]
        limit = min(int(given.get("limit", 10)), 100)
        return {
            "object": "list",
            "url": f"/v1/{kinds}",
            "has_more": len(found) > limit,
            "data": list(map(public, found[:limit])),
        }
