"""Adyen's zero-value authorisations, and its checkout for a shopper who has a saved card."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from shared.providers.gateway import CheckoutRequest, CheckoutSession, Outcome


@dataclass(frozen=True)
class AdyenCards:
    start_checkout: Callable[[CheckoutRequest], Outcome[CheckoutSession]]

    def start_card_setup(self, request: CheckoutRequest) -> Outcome[CheckoutSession]:
        """A session for 0 verifies the card and stores it. The token comes by webhook."""
        return self.start_checkout(replace(request, save_token=True))

    def start_card_checkout(self, request: CheckoutRequest) -> Outcome[CheckoutSession]:
        """Adyen's page offers the cards that are stored for the session's shopper, and runs 3-D Secure."""
        return self.start_checkout(request)
