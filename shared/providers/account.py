"""What a gateway can optionally tell about the account behind its key.

A gateway offers this through a method `account_access()`. Without it, the connection test is one harmless call, a new
key is tried on known payments only, and `tallyport providers verify` is not available.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

from shared.core.i18n import N_
from shared.providers.gateway import ChargeRequest, Declined, Gateway, NeverSent, Outcome, PaymentReport, Token, Unknown

# The subjects of checks that every provider has.
ACCOUNT = N_("Account at the provider")
METHOD = N_("Payment method")
PERMISSION = N_("Permission")
WEBHOOK = N_("Webhook")

METHOD_OFF = N_("It is not switched on in your account at the provider.")


class Verdict(StrEnum):
    PASSED = N_("Passed")
    FAILED = N_("Failed")
    UNCHECKED = N_("Not checked")


@dataclass(frozen=True)
class Check:
    """One line of a connection test or a verification.

    `subject` and `message` are English texts, translated where they are shown. `name` says which permission or method
    is meant, and `detail` holds ids and the provider's own words; neither is translated.
    """

    subject: str
    verdict: Verdict
    message: str = ""
    name: str = ""
    detail: str = ""


class AccountAccess(Protocol):
    """What a gateway can tell about its account. Like a gateway's methods, these raise nothing for a failed call."""

    def identify(self) -> Outcome[str]:
        """Return an id that all keys of this account share, and no key of another account has."""

    def knows_customer(self, customer: str) -> Outcome[bool]:
        """Say whether this customer was saved in this account. One that has been deleted since counts as known."""

    def check(self, webhook_url: str, saves_tokens: bool) -> list[Check]:
        """Check the account, the key's permissions, the chosen methods and the webhook, without changing anything."""

    def make_test_token(self, reference: str) -> Outcome[Token]:
        """In a test account, save a means of payment for a new customer, without a buyer's help."""

    def provoke_decline(self, request: ChargeRequest) -> Outcome[PaymentReport]:
        """In a test account, make a charge like this one that the provider is sure to decline."""

    def where_to_complete(self, payment_id: str) -> str | None:
        """Return the address at which a person decides a pending test payment, if the provider has one."""


def account_of(gateway: Gateway) -> AccountAccess | None:
    access: AccountAccess | None = gateway.account_access() if hasattr(gateway, "account_access") else None
    return access


def in_test_mode(gateway: Gateway) -> bool | None:
    """Tell whether the gateway's key is a test key, which moves no real money. Returns None if it does not say."""
    mode: bool | None = getattr(gateway, "test_mode", None)
    return mode


def message_of(outcome: Declined | NeverSent | Unknown) -> str:
    return outcome.failure.message if isinstance(outcome, Declined) else outcome.message


def method_check(method: str, switched_on: bool) -> Check:
    return (
        Check(METHOD, Verdict.PASSED, name=method) if switched_on else Check(METHOD, Verdict.FAILED, METHOD_OFF, method)
    )
