"""What Adyen's Checkout API tells about a merchant account, and how a test account is made to charge and decline."""

from collections.abc import Mapping
from typing import Any

from shared.core.i18n import N_
from shared.providers.account import ACCOUNT, PERMISSION, WEBHOOK, Check, Verdict, message_of, method_check
from shared.providers.gateway import (
    ChargeRequest,
    Declined,
    Done,
    Failure,
    FailureClass,
    Outcome,
    PaymentReport,
    Pending,
    Token,
)
from shared.providers.gateways import adyen_terms as terms
from shared.providers.wire import Json, JsonApi

# A test account takes the prefix test_ in place of encryption.
_TEST_CARD = {
    "type": "scheme",
    "encryptedCardNumber": "test_4111111111111111",
    "encryptedExpiryMonth": "test_03",
    "encryptedExpiryYear": "test_2030",
    "encryptedSecurityCode": "test_737",
}
_NO_TOKEN = N_("Adyen returned no token. Switch on “Recurring details” under Developers, Additional data.")


class AdyenAccount:
    def __init__(self, api: JsonApi, configuration: Mapping[str, Any]) -> None:
        self._api, self._configuration = api, configuration
        self._merchant = {"merchantAccount": configuration["merchant_account"]}

    def identify(self) -> Outcome[str]:
        """Return the merchant account's name as the account's id, once Adyen has accepted the key for it."""
        outcome = self._enabled_methods()
        return Done(self._merchant["merchantAccount"]) if isinstance(outcome, Done | Pending) else outcome

    def knows_customer(self, customer: str) -> Outcome[bool]:
        """Tell whether Adyen has tokens for this shopper. One whose last token was deleted counts as unknown."""

        def ask() -> Outcome[bool]:
            stored = self._api.call("GET", "storedPaymentMethods", shopperReference=customer, **self._merchant)
            return Done(bool(stored.get("storedPaymentMethods")))

        return self._api.attempt(ask)

    def check(self, webhook_url: str, saves_tokens: bool) -> list[Check]:
        merchant, enabled = self._merchant["merchantAccount"], self._enabled_methods()
        if not isinstance(enabled, Done | Pending):
            return [Check(ACCOUNT, Verdict.FAILED, message_of(enabled), detail=merchant)]
        return [
            Check(ACCOUNT, Verdict.PASSED, detail=merchant),
            *([self._token_permission()] if saves_tokens else []),
            *(method_check(name, terms.TYPES[name] in enabled.value) for name in self._configuration["methods"]),
            Check(WEBHOOK, Verdict.UNCHECKED, N_("Adyen does not tell. Send a test webhook from its Customer Area.")),
        ]

    def make_test_token(self, reference: str) -> Outcome[Token]:
        saving = {
            "amount": {"currency": "EUR", "value": 0},
            "shopperReference": reference,
            "shopperInteraction": "Ecommerce",
            "recurringProcessingModel": "UnscheduledCardOnFile",
            "storePaymentMethod": True,
        }

        def save() -> Outcome[Token]:
            answer = self._pay(reference, "Tallyport Test", saving)
            if failure := terms.charge_report(answer, PaymentReport(reference)).failure:
                return Declined(failure)
            stored = self._api.call("GET", "storedPaymentMethods", shopperReference=reference, **self._merchant)
            token = (answer.get("additionalData") or {}).get("tokenization.storedPaymentMethodId")
            token = token or next((item["id"] for item in stored.get("storedPaymentMethods") or ()), None)
            if not token:
                return Declined(Failure(FailureClass.CONFIGURATION, "no_token", _NO_TOKEN))
            return Done(Token(reference, token, "card"))

        return self._api.attempt(save)

    def provoke_decline(self, request: ChargeRequest) -> Outcome[PaymentReport]:
        """Charge a test card that is declined.

        A test account gives the refusal that the card holder's name spells out.
        """

        def pay() -> Outcome[PaymentReport]:
            amount = {"amount": terms.to_adyen(request.amount, request.currency)}
            answer = self._pay(request.reference, "NOT_ENOUGH_BALANCE", amount)
            report = terms.charge_report(answer, PaymentReport(request.reference))
            return Declined(report.failure, report.id) if report.failure else Done(report)

        return self._api.attempt(pay)

    def where_to_complete(self, payment_id: str) -> None:
        return None

    def _pay(self, reference: str, holder: str, more: Json) -> Json:
        card = _TEST_CARD | {"holderName": holder}
        body = {"reference": reference, "paymentMethod": card, "returnUrl": "https://example.com/"}
        return self._api.call("POST", "payments", self._merchant | body | more, key=reference)

    def _enabled_methods(self) -> Outcome[set[str]]:
        def ask() -> Outcome[set[str]]:
            answer = self._api.call("POST", "paymentMethods", self._merchant)
            return Done({method["type"] for method in answer.get("paymentMethods") or ()})

        return self._api.attempt(ask)

    def _token_permission(self) -> Check:
        name, outcome = "Merchant Recurring role", self.knows_customer("tallyport-permission-check")
        if isinstance(outcome, Done | Pending):
            return Check(PERMISSION, Verdict.PASSED, name=name)
        if isinstance(outcome, Declined) and outcome.failure.kind is FailureClass.CONFIGURATION:
            return Check(PERMISSION, Verdict.FAILED, N_("The key lacks this permission."), name)
        return Check(PERMISSION, Verdict.UNCHECKED, message_of(outcome), name)
