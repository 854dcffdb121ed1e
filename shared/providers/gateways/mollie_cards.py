"""Mollie's first payments of zero, and its checkout for a customer who has a saved card."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from shared.providers.gateway import CheckoutRequest, CheckoutSession, Outcome


@dataclass(frozen=True)
class MollieCards:
    start_checkout: Callable[[CheckoutRequest], Outcome[CheckoutSession]]

    def start_card_setup(self, request: CheckoutRequest) -> Outcome[CheckoutSession]:
        """A first payment by card may be for 0. It leaves a mandate and takes no money."""
        return self.start_checkout(replace(request, save_token=True))

    def start_card_checkout(self, request: CheckoutRequest) -> Outcome[CheckoutSession]:
        """Mollie's page offers the cards of the payment's customer with one click, and runs 3-D Secure."""
        return self.start_checkout(request)
