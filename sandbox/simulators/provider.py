"""What can be done to every simulated payment provider, so that one story can be played on all of them."""

from abc import ABC, abstractmethod
from datetime import datetime, timedelta
from typing import Any

from sandbox.simulators.base import Simulator

# Every simulator understands these declines, and translates them into its provider's codes. A provider's own code works
# too.
DECLINES = (
    "generic_decline",
    "insufficient_funds",
    "expired_card",
    "account_closed",
    "fraudulent",
    "processing_error",
    "authentication_required",
    "invalid_amount",
)


class ProviderSimulator(Simulator, ABC):
    """What buyers, banks and the merchant's dashboard do. Amounts are in ISO 4217 minor units, ids the provider's."""

    days_to_respond: int | None = None  # if set, new disputes name a deadline, where the provider tells one

    @abstractmethod
    def configuration(self) -> dict[str, Any]:
        """Return the settings that a merchant enters to use this account."""

    @abstractmethod
    def pay(self, checkout_url: str, decline: str | None = None) -> str:
        """The buyer pays at the checkout, or is declined. Returns where the browser goes next."""

    @abstractmethod
    def expire(self, checkout_url: str) -> None:
        """A checkout that is still open runs out of time."""

    @abstractmethod
    def saved_token(self, method: str = "card", decline: str | None = None) -> tuple[str, str]:
        """Return a new customer and a token saved for them. Charges on a `sepa_debit` token wait for `finish`."""

    @abstractmethod
    def decline(self, token: str, code: str | None) -> None:
        """From now on, charges on this token are declined with this code; None lets them pass."""

    @abstractmethod
    def remove_in_dashboard(self, token: str) -> None:
        """The merchant deletes a token."""

    @abstractmethod
    def finish(self, payment_id: str, decline: str | None = None) -> None:
        """A slow debit succeeds or fails."""

    @abstractmethod
    def refund_in_dashboard(self, payment_id: str, amount: int) -> str:
        """The merchant refunds, and it is paid at once. Returns the refund's id."""

    @abstractmethod
    def finish_refund(self, refund_id: str, *, fail: bool = False) -> None:
        """A pending refund is paid, or a refund fails, even one that was paid."""

    @abstractmethod
    def charge_back(self, payment_id: str, amount: int | None = None) -> str:
        """The buyer's bank takes back all of a payment, or this much. Returns the dispute's id."""

    def return_debit(self, payment_id: str, code: str) -> str:
        """A SEPA debit that was paid comes back with the bank's reason code, such as AC04. Returns the dispute's id."""
        raise NotImplementedError(f"The simulator {self.name} has no SEPA returns.")

    @abstractmethod
    def win_dispute(self, dispute_id: str) -> None:
        """The money that was charged back returns."""

    def _deadline(self) -> datetime | None:
        return self.now() + timedelta(self.days_to_respond) if self.days_to_respond else None
