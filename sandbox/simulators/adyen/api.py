"""The part of Adyen's Checkout API that a payment portal uses. Nothing in it fetches a payment or a refund."""

import re
from collections.abc import Callable
from datetime import timedelta

from sandbox.simulators.adyen.account import MERCHANT, REFUSALS, AdyenAccount, AdyenError, Object, new_reference
from sandbox.simulators.adyen.settings import AdyenSettings

_LENGTHS = {"reference": 79, "shopperReference": 256, "returnUrl": 1024, "shopperStatement": 22}
_OF_A_PAYMENT = "merchantAccount amount reference returnUrl"


def _takes(given: Object, required: str, optional: str = "") -> None:
    for name in given.keys() - {*required.split(), *optional.split()}:
        raise AdyenError(400, "702", f"Structure of the request contains the following unknown fields: [{name}]")
    for name in required.split():
        if not given.get(name):
            raise AdyenError(422, "14_030", f"Required field '{name}' is not provided.")
    for name, length in _LENGTHS.items():
        if len(given.get(name, "")) > length:
            raise AdyenError(422, "702", f"Field '{name}' may not exceed {length} characters.")
    if given.get("merchantAccount", MERCHANT) != MERCHANT:
        raise AdyenError(403, "901", "Invalid Merchant Account", "security")
    least = 0 if given.get("storePaymentMethodMode") == "enabled" else 1
    if "amount" in given and (type(given["amount"].get("value")) is not int or given["amount"]["value"] < least):
        raise AdyenError(422, "137", "Invalid amount specified")
    if not re.fullmatch(r"[A-Za-z0-9 .,'_?+*/-]*", given.get("shopperStatement", "")):
        raise AdyenError(422, "702", "Field 'shopperStatement' is not valid.")


class AdyenApi:
    def __init__(self, account: AdyenAccount, page_url: Callable[[str], str]) -> None:
        self.account = account
        self.page_url = page_url
        self.settings = AdyenSettings(account)
        self.routes: list[tuple[str, int, Callable[..., Object]]] = [
            ("POST sessions", 201, self.create_session),
            (r"GET sessions/(\w+)", 200, self.session_result),
            ("POST payments", 200, self.charge),
            (r"POST payments/(\w+)/refunds", 201, self.refund),
            ("POST paymentMethods", 200, self.payment_methods),
            ("GET storedPaymentMethods", 200, self.settings.list_tokens),
            (r"DELETE storedPaymentMethods/(\w+)", 204, self.remove_token),
        ]

    def call(self, method: str, path: str, given: Object) -> tuple[int, Object]:
        for pattern, status, handler in self.routes:
            if match := re.fullmatch(pattern, f"{method} {path}"):
                return status, handler(given, *match.groups())
        raise AdyenError(404, "000", "HTTP Status Response - Not Found")

    def create_session(self, given: Object) -> Object:
        optional = "mode allowedPaymentMethods shopperLocale shopperEmail shopperStatement themeId"
        optional += " shopperReference recurringProcessingModel"
        saving = " storePaymentMethodMode shopperReference recurringProcessingModel"
        _takes(given, _OF_A_PAYMENT + (saving if "storePaymentMethodMode" in given else ""), optional)
        session_id, expires_at = f"CS{new_reference()}", self.account.now() + timedelta(hours=1)
        session = given | {"id": session_id, "expiresAt": expires_at.isoformat(timespec="seconds")}
        session |= {"url": self.page_url(session_id)} if given.get("mode") == "hosted" else {"sessionData": "opaque"}
        self.account.sessions[session_id] = session
        return session

    def session_result(self, given: Object, session_id: str) -> Object:
        _takes(given, "sessionResult")
        result = self.account.results.get(given["sessionResult"])
        if result is None or result["id"] != session_id:
            raise AdyenError(422, "14_0422", "The provided session identifier or data is invalid")
        return result

    def charge(self, given: Object) -> Object:
        """Charge a token. As at Adyen, a decline is HTTP 200, and a reference may be used twice."""
        if "encryptedCardNumber" in given.get("paymentMethod", {}):
            return self.settings.pay_with_test_card(given)
        recurring = "paymentMethod shopperReference shopperInteraction recurringProcessingModel"
        _takes(given, f"{_OF_A_PAYMENT} {recurring}", "shopperStatement")
        token, method = given["paymentMethod"].get("storedPaymentMethodId"), given["paymentMethod"].get("type")
        if self.account.tokens.get(token) != (given["shopperReference"], method):
            raise AdyenError(422, "800", "Contract not found")
        if self.account.without_acquirer & {method, given["amount"]["currency"]}:
            raise AdyenError(500, "905_1", "No acquirer account fits this method and currency.", "configuration")
        refusal = self.account.declines.get(token)
        payment = self.account.attempt(given, method, refusal)
        answer = {"pspReference": payment.id, "resultCode": payment.result, "merchantReference": given["reference"]}
        if refusal:
            return answer | {"refusalReasonCode": refusal, "refusalReason": REFUSALS.get(refusal, "Refused")}
        return answer | {"amount": given["amount"]}

    def refund(self, given: Object, payment_id: str) -> Object:
        """Accept a refund of any amount. Whether it can be paid is told later, by webhook."""
        _takes(given, "merchantAccount amount", "reference")
        if (payment := self.account.payments.get(payment_id)) is None:
            raise AdyenError(422, "167", "Original pspReference required for this operation")
        refund = self.account.receive_refund(payment, given["amount"]["value"], given.get("reference"))
        return given | {"paymentPspReference": payment_id, "pspReference": refund.id, "status": "received"}

    def payment_methods(self, given: Object) -> Object:
        _takes(given, "merchantAccount")
        return {"paymentMethods": [{"type": name, "name": name} for name in self.settings.methods]}

    def remove_token(self, given: Object, token: str) -> Object:
        _takes(given, "merchantAccount shopperReference")
        if self.account.tokens.get(token, ("",))[0] != given["shopperReference"]:
            raise AdyenError(422, "800", "Contract not found")
        self.account.remove_token(token)
        return {}
