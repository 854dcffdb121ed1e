"""What Mollie tells about the website profile behind a key, and how its test mode is made to charge and decline."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import quote, urlsplit

from shared.core.i18n import N_
from shared.providers.account import ACCOUNT, METHOD, WEBHOOK, Check, Verdict, message_of, method_check
from shared.providers.gateway import ChargeRequest, Declined, Done, Outcome, PaymentReport, Pending, Token
from shared.providers.gateways import mollie_terms as terms
from shared.providers.wire import JsonApi, Unsuccessful

_TEST_MANDATE = {"method": "directdebit", "consumerName": "Tallyport Test", "consumerAccount": "NL91ABNA0417164300"}
# Mollie saves a payment by one of these methods as a mandate for SEPA direct debits.
_SAVED_AS_DEBIT = {"ideal", "bancontact", "eps"}


class MollieAccount:
    """Access to a Mollie website profile. Its API key may do everything there, so there are no permissions to check."""

    def __init__(
        self, api: JsonApi, charge: Callable[[ChargeRequest], Outcome[PaymentReport]], configuration: Mapping[str, Any]
    ) -> None:
        self._api, self._charge, self._configuration = api, charge, configuration

    def identify(self) -> Outcome[str]:
        return self._api.attempt(lambda: Done(str(self._api.call("GET", "profiles/me")["id"])))

    def knows_customer(self, customer: str) -> Outcome[bool]:
        def ask() -> Outcome[bool]:
            try:
                return Done(bool(self._api.call("GET", f"customers/{quote(customer, safe='')}")))
            except Unsuccessful as unsuccessful:
                if unsuccessful.status in (404, 410) and isinstance(unsuccessful.outcome, Declined):
                    return Done(unsuccessful.status == 410)  # 410: it was here, and has been deleted
                raise

        return self._api.attempt(ask)

    def check(self, webhook_url: str, saves_tokens: bool) -> list[Check]:
        chosen = self._configuration["methods"]
        checks = [self._profile(), *self._methods({name: terms.method_at_mollie(name) for name in chosen}, "oneoff")]
        if saves_tokens and _SAVED_AS_DEBIT.intersection(chosen):
            checks += self._methods({"sepa_debit": "directdebit"}, "recurring")
        return [*checks, self._webhook(webhook_url)]

    def make_test_token(self, reference: str) -> Outcome[Token]:
        def save() -> Outcome[Token]:
            customer = self._api.call("POST", "customers", {"name": f"Tallyport verification {reference}"})["id"]
            mandate = self._api.call("POST", f"customers/{customer}/mandates", _TEST_MANDATE)
            return Done(terms.token(customer, mandate))

        return self._api.attempt(save)

    def provoke_decline(self, request: ChargeRequest) -> Outcome[PaymentReport]:
        """Test mode declines nothing by itself, so this charges a mandate that it has just revoked."""

        def charge_revoked() -> Outcome[PaymentReport]:
            mandates = f"customers/{request.customer}/mandates"
            other = self._api.call("POST", mandates, _TEST_MANDATE | {"consumerAccount": "NL02ABNA0123456789"})["id"]
            self._api.call("DELETE", f"{mandates}/{other}")
            return self._charge(replace(request, token=other))

        return self._api.attempt(charge_revoked)

    def where_to_complete(self, payment_id: str) -> str | None:
        links = self._api.attempt(lambda: Done(self._api.call("GET", f"payments/{payment_id}")["_links"]))
        return (links.value.get("changePaymentState") or {}).get("href") if isinstance(links, Done) else None

    def _profile(self) -> Check:
        outcome = self._api.attempt(lambda: Done(self._api.call("GET", "profiles/me")))
        if not isinstance(outcome, Done | Pending):
            return Check(ACCOUNT, Verdict.UNCHECKED, message_of(outcome))
        profile = outcome.value
        detail = f"{profile.get('name')} ({profile.get('id')})"
        if profile.get("status") == "blocked":
            return Check(ACCOUNT, Verdict.FAILED, N_("Mollie has blocked this website profile."), detail=detail)
        return Check(ACCOUNT, Verdict.PASSED, detail=detail)

    def _methods(self, wanted: Mapping[str, str], sequence: str) -> list[Check]:
        """Check that each method is enabled at Mollie. `wanted` maps our name of each method to Mollie's."""

        def enabled() -> Outcome[set[str]]:
            page = self._api.call("GET", "methods", sequenceType=sequence)
            return Done({method["id"] for method in page["_embedded"]["methods"]})

        outcome = self._api.attempt(enabled)
        if not isinstance(outcome, Done | Pending):
            return [Check(METHOD, Verdict.UNCHECKED, message_of(outcome), ours) for ours in wanted]
        return [method_check(ours, theirs in outcome.value) for ours, theirs in wanted.items()]

    def _webhook(self, url: str) -> Check:
        if not self._configuration.get("api_base") and urlsplit(url).hostname in ("localhost", "127.0.0.1", "::1"):
            message = N_("Mollie refuses payments whose webhook address it cannot reach. Set TALLYPORT_BASE_URL.")
            return Check(WEBHOOK, Verdict.FAILED, message, detail=url)
        return Check(WEBHOOK, Verdict.UNCHECKED, N_("Every payment names the address, so there is nothing to set up."))
