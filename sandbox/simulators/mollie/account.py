"""One merchant's account at Mollie: its objects, and what buyers, banks and the dashboard do to them."""

import json
import re
from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal
from http import HTTPStatus
from typing import Any

from sandbox.simulators.base import Movement, new_id

Object = dict[str, Any]

_WITH_CENTS = "AED AUD BRL CAD CHF CZK DKK EUR GBP HKD HUF ILS MXN MYR NOK NZD PHP PLN RON SEK SGD THB TWD USD ZAR"
_DECIMALS = dict.fromkeys(_WITH_CENTS.split(), 2) | {"JPY": 0, "ISK": 0}
_MANDATES = {
    "creditcard": {"cardHolder": "Sample Buyer", "cardNumber": "4444", "cardLabel": "Mastercard"},
    "directdebit": {"consumerName": "Sample Buyer", "consumerAccount": "NL91ABNA0417164300", "consumerBic": "ABNANL2A"},
    "paypal": {"consumerName": "Sample Buyer", "consumerAccount": "buyer@example.com"},
}


def link(href: str, type: str = "application/hal+json") -> Object:
    return {"href": href, "type": type}


DOCUMENTATION = link("https://docs.example/", "text/html")


class MollieError(Exception):
    def __init__(self, status: int, detail: str, field: str | None = None) -> None:
        body = {"status": status, "title": HTTPStatus(status).phrase, "detail": detail}
        body |= {"field": field} if field else {}
        self.answer = (status, json.dumps(body | {"_links": {"documentation": DOCUMENTATION}}))


def minor(amount: Any) -> int:
    if not isinstance(amount, dict) or amount.get("currency") not in _DECIMALS:
        raise MollieError(422, "The currency is not supported.", "amount.currency")
    shape = r"\d+\.\d\d" if _DECIMALS[amount["currency"]] else r"\d+"
    if not isinstance(amount.get("value"), str) or not re.fullmatch(shape, amount["value"]):
        raise MollieError(422, "The amount contains an invalid value.", "amount.value")
    return int(amount["value"].replace(".", ""))


def money(size: int, currency: str) -> Object:
    return {"currency": currency, "value": f"{Decimal(size).scaleb(-_DECIMALS[currency]):f}"}


class MollieAccount:
    def __init__(
        self,
        now: Callable[[], datetime],
        books: list[Movement],
        announce: Callable[[Object], None],
        url: Callable[[], str],
    ) -> None:
        self.now = now
        self.books = books
        self.announce = announce
        self.url = url
        self.objects: dict[str, Object] = {}
        self.gone: set[str] = set()
        self.declines: dict[str, str] = {}  # mandate: the reason that charges on it fail with
        self.refund_status = "pending"
        self.mandate_status = "valid"
        self.cancelable = False

    def stamp(self, later: timedelta = timedelta()) -> str:
        return (self.now() + later).isoformat(timespec="seconds")

    def make(self, resource: str, prefix: str, path: str, links: Object, **fields: Any) -> Object:
        made_id = new_id(prefix)
        links = {"self": link(f"{self.url()}/v2/{path}/{made_id}"), "documentation": DOCUMENTATION, **links}
        made = {"resource": resource, "id": made_id, "mode": "test", "createdAt": self.stamp(), **fields}
        self.objects[made_id] = made
        made["_links"] = links
        return made

    def find(self, resource: str, object_id: str | None, field: str | None = None) -> Object:
        found = self.objects.get(object_id or "")
        if found is None or found["resource"] != resource:
            raise MollieError(422 if field else 404, f"No {resource} exists with token {object_id}.", field)
        if object_id in self.gone:
            raise MollieError(422 if field else 410, f"The {resource} is no longer available.", field)
        return found

    def all(self, resource: str, **wanted: Any) -> list[Object]:
        """List the objects of a kind that have the wanted values, newest first."""
        found = (item for item in reversed(self.objects.values()) if item["resource"] == resource)
        return [item for item in found if all(item.get(name) == value for name, value in wanted.items())]

    def new_customer(self, given: Object) -> Object:
        fields = {name: given.get(name) for name in ("name", "email", "locale", "metadata")}
        return self.make("customer", "cst", "customers", {"dashboard": link(self.url(), "text/html")}, **fields)

    def new_mandate(self, customer: Object, method: str, status: str) -> Object:
        kind = method if method in _MANDATES else "directdebit"
        expiry = {"cardExpiryDate": f"{self.now().year + 3}-12-31"} if kind == "creditcard" else {}
        return self.make(
            "mandate",
            "mdt",
            f"customers/{customer['id']}/mandates",
            {"customer": customer["_links"]["self"]},
            status=status,
            method=kind,
            details=_MANDATES[kind] | expiry,
            customerId=customer["id"],
            mandateReference=None,
            signatureDate=self.now().date().isoformat(),
        )

    def attempt(self, payment: Object, decline: str | None) -> None:
        """Try to pay. Only one method is on offer, so a failed try ends the payment."""
        if payment["status"] not in ("open", "pending"):
            raise MollieError(422, "This payment is no longer open.")
        if decline:
            by_bank = payment["method"] == "directdebit"
            payment["details"] = {"bankReasonCode" if by_bank else "failureReason": decline}
            self.end(payment, "failed")
            return
        if payment["sequenceType"] == "first":
            customer = self.objects[payment["customerId"]]
            payment["mandateId"] = self.new_mandate(customer, payment["method"], self.mandate_status)["id"]
        if minor(payment["amount"]):
            self.book("payment", payment, minor(payment["amount"]))
        self._restate(payment)
        self.end(payment, "paid")

    def end(self, payment: Object, status: str) -> None:
        payment.update({"status": status, f"{status}At": self.stamp()})
        for name in ("expiresAt", "isCancelable"):
            payment.pop(name, None)
        payment["_links"].pop("checkout", None)
        self.announce(payment)

    def book(self, kind: str, payment: Object, size: int, source_id: str | None = None) -> None:
        reference = next(iter((payment.get("metadata") or {}).values()), None)
        self.books.append(
            Movement(kind, payment["id"], reference, size, payment["amount"]["currency"], self.now(), source_id)
        )

    def refund(self, payment: Object, amount: Any, description: str, metadata: Any) -> Object:
        if payment["status"] != "paid":
            raise MollieError(422, "The payment cannot be refunded in its current status.")
        size, an_hour_ago = minor(amount), self.stamp(-timedelta(hours=1))
        if any(other["amount"] == amount and other["createdAt"] > an_hour_ago for other in self._refunds(payment)):
            raise MollieError(409, "A duplicate refund has been detected.")
        if amount["currency"] != payment["amount"]["currency"] or not 0 < size <= minor(payment["amountRemaining"]):
            raise MollieError(422, "The amount is higher than what remains of the payment.", "amount.value")
        refund = self._part(payment, "refund", "re", amount=amount, description=description, metadata=metadata)
        self.move_refund(refund, self.refund_status)
        return refund

    def move_refund(self, refund: Object, status: str) -> None:
        payment, was_paid = self.objects[refund["paymentId"]], refund.get("status") == "refunded"
        refund["status"] = status
        if was_paid != (status == "refunded"):
            kind, sign = ("refund_returned", 1) if was_paid else ("refund", -1)
            self.book(kind, payment, sign * minor(refund["amount"]), refund["id"])
        self._restate(payment)
        if status in ("processing", "refunded", "failed"):
            self.announce(payment)

    def cancel_refund(self, refund: Object, *, vanishes: bool) -> None:
        if refund["status"] not in ("queued", "pending"):
            raise MollieError(422, "The refund can no longer be canceled.")
        self.move_refund(refund, "canceled")
        if vanishes:
            del self.objects[refund["id"]]

    def charge_back(self, payment: Object, size: int, code: str = "MD06") -> Object:
        """Take money back. The payment stays `paid`, and its mandate stays valid. `code` is for a direct debit."""
        by_bank = payment["method"] == "directdebit"
        reason = {"code": code, "description": f"Returned with {code}"} if by_bank else None
        amount = money(size, payment["amount"]["currency"])
        chargeback = self._part(payment, "chargeback", "chb", amount=amount, reason=reason, reversedAt=None)
        self.book("chargeback", payment, -size, chargeback["id"])
        self._restate(payment)
        self.announce(payment)
        return chargeback

    def reverse(self, chargeback: Object) -> Object:
        payment, chargeback["reversedAt"] = self.objects[chargeback["paymentId"]], self.stamp()
        self.book("chargeback_won", payment, minor(chargeback["amount"]), chargeback["id"])
        self._restate(payment)
        return payment

    def _part(self, payment: Object, resource: str, prefix: str, **fields: Any) -> Object:
        path = f"payments/{payment['id']}/{resource}s"
        payment["_links"][f"{resource}s"] = link(f"{self.url()}/v2/{path}")
        return self.make(
            resource, prefix, path, {"payment": payment["_links"]["self"]}, paymentId=payment["id"], **fields
        )

    def _refunds(self, payment: Object) -> list[Object]:
        refunds = self.all("refund", paymentId=payment["id"]) if "refunds" in payment["_links"] else []
        return [refund for refund in refunds if refund["status"] not in ("failed", "canceled")]

    def _restate(self, payment: Object) -> None:
        currency, refunded = payment["amount"]["currency"], sum(minor(r["amount"]) for r in self._refunds(payment))
        standing = self.all("chargeback", paymentId=payment["id"], reversedAt=None)
        charged_back = sum(minor(chargeback["amount"]) for chargeback in standing)
        payment["amountRefunded"] = money(refunded, currency)
        payment["amountRemaining"] = money(max(0, minor(payment["amount"]) - refunded - charged_back), currency)
        payment.pop("amountChargedBack", None)
        if charged_back:
            payment["amountChargedBack"] = money(charged_back, currency)
