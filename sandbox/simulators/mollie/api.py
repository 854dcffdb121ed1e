"""The part of Mollie's API that a payment portal uses. As there, an unknown field is an error."""

import re
from collections.abc import Callable
from datetime import timedelta

from sandbox.simulators.mollie.account import DOCUMENTATION, MollieAccount, MollieError, Object, link, minor
from sandbox.simulators.mollie.settings import MollieSettings

_MINUTES_OPEN = {"creditcard": 30, "ideal": 15, "bancontact": 60, "eps": 60, "paypal": 72 * 60}
_MOST_EURO_CENTS = {"creditcard": 10_000_00, "ideal": 50_000_00, "directdebit": 1_000_00}
_OF_A_PAYMENT = "redirectUrl cancelUrl webhookUrl method locale metadata sequenceType customerId mandateId"


def _takes(given: Object, required: str, optional: str) -> None:
    for name in given.keys() - {*required.split(), *optional.split()}:
        raise MollieError(422, f'Non-existent body parameter "{name}" for this API call.', name)
    for name in required.split():
        if not given.get(name):
            raise MollieError(422, f"The '{name}' field is missing.", name)


class MollieApi:
    def __init__(self, account: MollieAccount) -> None:
        self.account = account
        self.page_size = 250
        self.settings = MollieSettings(account)
        self.routes: list[tuple[str, Callable[..., Object]]] = [
            ("POST customers", self.create_customer),
            ("POST payments", self.create_payment),
            (r"POST payments/(\w+)/refunds", self.create_refund),
            (r"GET payments/\w+/refunds/(\w+)", lambda _given, refund_id: account.find("refund", refund_id)),
            (r"DELETE payments/(\w+)", self.cancel_payment),
            (r"GET (payment|customer)s/([\w.]+)", lambda _given, resource, named: account.find(resource, named)),
            (r"GET customers/([\w-]+)/mandates/(\w+)", self.get_mandate),
            (r"DELETE customers/([\w-]+)/mandates/(\w+)", self.revoke_mandate),
            (r"GET (?:(payment|customer)s/(\w+)/)?(payment|refund|chargeback)s", self.list_objects),
            *self.settings.routes,
        ]

    def call(self, method: str, path: str, given: Object) -> Object:
        self.settings.admit(method, path, given)
        for pattern, handler in self.routes:
            if match := re.fullmatch(pattern, f"{method} {path}"):
                return handler(given, *match.groups())
        raise MollieError(404, "The resource does not exist.")

    def create_customer(self, given: Object) -> Object:
        _takes(given, "", "name email locale metadata")
        return self.account.new_customer(given)

    def create_payment(self, given: Object) -> Object:
        account, sequence = self.account, given.get("sequenceType", "oneoff")
        _takes(given, "amount description" + ("" if sequence == "recurring" else " redirectUrl"), _OF_A_PAYMENT)
        if sequence != "oneoff" or "customerId" in given:
            account.find("customer", given.get("customerId"), "customerId")
        mandate = self._usable_mandate(given) if sequence == "recurring" else None
        method = mandate["method"] if mandate else given.get("method", "creditcard")
        self._check_amount(given["amount"], method, sequence)
        fields = given | {"description": given["description"][:255], "method": method, "sequenceType": sequence}
        links = {"dashboard": link(account.url(), "text/html")}
        payment = account.make("payment", "tr", "payments", links, **fields, profileId="pfl_sandbox", status="open")
        if mandate is None:
            payment["expiresAt"] = account.stamp(timedelta(minutes=_MINUTES_OPEN[method]))
            payment["isCancelable"] = account.cancelable
            payment["_links"]["checkout"] = link(f"{account.url()}/checkout/{payment['id']}", "text/html")
        elif method == "directdebit" and not account.declines.get(mandate["id"]):
            payment["status"] = "pending"
            payment["_links"]["changePaymentState"] = link(f"{account.url()}/checkout/{payment['id']}", "text/html")
        else:
            account.attempt(payment, account.declines.get(mandate["id"]))
        return payment

    def _usable_mandate(self, given: Object) -> Object:
        mandate = self.account.find("mandate", given.get("mandateId"), "mandateId")
        if mandate["customerId"] != given["customerId"] or mandate["status"] != "valid":
            raise MollieError(422, "No suitable mandates found for customer.", "mandateId")
        if self.account.declines.get(mandate["id"]) == "invalid_amount":
            raise MollieError(422, "The amount is higher than the maximum.", "amount")
        return mandate

    def _check_amount(self, amount: Object, method: str, sequence: str) -> None:
        size, in_euros = minor(amount), amount["currency"] == "EUR"
        if method not in (*_MINUTES_OPEN, "directdebit"):
            raise MollieError(422, "The payment method is not enabled in your website profile.", "method")
        if not in_euros and method not in ("creditcard", "paypal"):
            raise MollieError(422, "The payment method does not support the currency.", "amount.currency")
        least = 0 if sequence == "first" and method in ("creditcard", "paypal") else 1
        if size < least or (in_euros and size > _MOST_EURO_CENTS.get(method, size)):
            raise MollieError(422, "The amount is outside the limits of the payment method.", "amount")

    def cancel_payment(self, given: Object, payment_id: str) -> Object:
        payment = self.account.find("payment", payment_id)
        if not payment.get("isCancelable"):
            raise MollieError(422, "The payment cannot be canceled.")
        self.account.end(payment, "canceled")
        return payment

    def create_refund(self, given: Object, payment_id: str) -> Object:
        _takes(given, "amount", "description metadata")
        if len(description := given.get("description", "")) > 255:
            raise MollieError(422, "The description is too long.", "description")
        payment = self.account.find("payment", payment_id)
        return self.account.refund(payment, given["amount"], description, given.get("metadata"))

    def get_mandate(self, given: Object, customer_id: str, mandate_id: str) -> Object:
        mandate = self.account.find("mandate", mandate_id)
        if mandate["customerId"] != self.account.find("customer", customer_id)["id"]:
            raise MollieError(404, f"No mandate exists with token {mandate_id}.")
        return mandate

    def revoke_mandate(self, given: Object, customer_id: str, mandate_id: str) -> Object:
        self.account.gone.add(self.get_mandate(given, customer_id, mandate_id)["id"])
        return {}

    def list_objects(self, given: Object, owner: str | None, owner_id: str | None, resource: str) -> Object:
        _takes(given, "", "limit from")
        if not 0 < (limit := int(given.get("limit", 50))) <= 250:
            raise MollieError(400, "The limit must be between 1 and 250.", "limit")
        wanted = {f"{owner}Id": self.account.find(owner, owner_id)["id"]} if owner else {}
        found, limit = self.account.all(resource, **wanted), min(limit, self.page_size)
        if "from" in given:
            found = found[[item["id"] for item in found].index(given["from"]) :]
        address = f"{self.account.url()}/v2/{f'{owner}s/{owner_id}/' if owner else ''}{resource}s"
        following = link(f"{address}?from={found[limit]['id']}&limit={limit}") if len(found) > limit else None
        return {
            "count": len(found[:limit]),
            "_embedded": {f"{resource}s": found[:limit]},
            "_links": {"self": link(address), "previous": None, "next": following, "documentation": DOCUMENTATION},
        }
