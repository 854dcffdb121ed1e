"""The website profile behind a Mollie key, its methods, and the errors of a key that is for the other mode."""

import re
from collections.abc import Callable

from sandbox.simulators.base import new_id
from sandbox.simulators.mollie.account import DOCUMENTATION, MollieAccount, MollieError, Object, link

_WRONG_MODE = "{} exists, but the wrong mode is used. Try switching live / test API keys."


class MollieSettings:
    def __init__(self, account: MollieAccount) -> None:
        self.account = account
        self.id = new_id("pfl")
        self.methods = {"creditcard", "ideal", "bancontact", "eps", "paypal", "directdebit"}
        self.wrong_mode = False  # all customers and payments were made in the other mode than the key's
        self.routes: list[tuple[str, Callable[..., Object]]] = [
            ("GET profiles/me", self.current_profile),
            ("GET methods", self.list_methods),
            (r"POST customers/(\w+)/mandates", self.create_mandate),
        ]

    def admit(self, method: str, path: str, given: Object) -> None:
        if not self.wrong_mode:
            return
        if named := re.match(r"(customer|payment)s/(\w+)", path):
            raise MollieError(404, _WRONG_MODE.format(f"{named[1].capitalize()} {named[2]}"))
        if given.get("customerId"):
            raise MollieError(422, _WRONG_MODE.format(f"Customer {given['customerId']}"), "customerId")

    def current_profile(self, given: Object) -> Object:
        return {"resource": "profile", "id": self.id, "mode": "test", "name": "Sandbox merchant", "status": "verified"}

    def list_methods(self, given: Object) -> Object:
        recurring = given.get("sequenceType") == "recurring"
        names = self.methods & {"creditcard", "paypal", "directdebit"} if recurring else self.methods - {"directdebit"}
        methods = [{"resource": "method", "id": name, "status": "activated"} for name in sorted(names)]
        links = {"self": link(f"{self.account.url()}/v2/methods"), "documentation": DOCUMENTATION}
        return {"count": len(methods), "_embedded": {"methods": methods}, "_links": links}

    def create_mandate(self, given: Object, customer_id: str) -> Object:
        for name in ("method", "consumerName", "consumerAccount"):
            if not given.get(name):
                raise MollieError(422, f"The '{name}' field is missing.", name)
        return self.account.new_mandate(self.account.find("customer", customer_id), given["method"], "valid")
