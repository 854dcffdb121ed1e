"""Optional abilities of a gateway: saving a card without a payment, and paying with a saved card while present.

A gateway offers them through `card_access()`, whose result may have any of the protocols below.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from shared.providers.gateway import CheckoutRequest, CheckoutSession, Gateway, Outcome, PaymentLookup, PaymentReport

CARD = "card"


@runtime_checkable
class SavesCards(Protocol):
    def start_card_setup(self, request: CheckoutRequest) -> Outcome[CheckoutSession]:
        """Open a page of the provider's on which the buyer saves a card. The request's amount is 0.

        Repeating the same request returns the same page. `look_up` and `resolve` report a setup like a payment of 0
        under the request's reference: it is PAID, and has a token, once the card is saved.
        """


@runtime_checkable
class PaysWithCards(Protocol):
    def start_card_checkout(self, request: CheckoutRequest) -> Outcome[CheckoutSession]:
        """Open a checkout for the request's `saved_card`. This call must move no money, since its answer may be lost.

        If the session has an address, the buyer confirms the payment there. If not, `confirm_card_checkout` follows.
        """


@dataclass(frozen=True)
class Confirmation:
    report: PaymentReport
    challenge_url: str | None = None  # where the card's issuer wants to see the buyer first (3-D Secure)


@runtime_checkable
class ConfirmsCards(Protocol):
    def confirm_card_checkout(self, trace: PaymentLookup, return_url: str) -> Outcome[Confirmation]:
        """Charge the card of a checkout, once however often this is called. A decline is a report that says FAILED."""


def card_access(gateway: Gateway) -> object | None:
    return gateway.card_access() if hasattr(gateway, "card_access") else None
