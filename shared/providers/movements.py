"""An optional ability of a gateway: listing what happened in the provider's account, whoever caused it.

Tallyport uses it to find payments and refunds that its books have lost. Without it, only webhooks can show those.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Protocol, runtime_checkable

from shared.core.i18n import N_
from shared.providers.gateway import Outcome

# How far before a payment's start a look-up searches the whole account. A clock that is further ahead pauses Tallyport.
CLOCK_MARGIN = timedelta(days=36)


class MovementKind(StrEnum):
    PAYMENT = N_("Payment")
    REFUND = N_("Refund")
    CHARGEBACK = N_("Chargeback")


@dataclass(frozen=True, kw_only=True)
class Movement:
    """One payment, refund or chargeback in a provider's list."""

    id: str
    payment_id: str | None  # the provider's id of the payment itself, or of the payment that money went back from
    created_at: datetime  # by the provider's clock
    amount: int
    currency: str
    reference: str | None = None  # the one that Tallyport sent with it
    moves_money: bool = True  # False while a buyer has yet to pay it, and once it has failed
    description: str | None = None
    customer: str | None = None


@dataclass(frozen=True)
class MovementPage:
    movements: Sequence[Movement]
    next_cursor: str | None


@runtime_checkable
class ListsMovements(Protocol):
    def list_movements(self, kind: MovementKind, cursor: str | None) -> Outcome[MovementPage]:
        """Return one page of the account's movements of this kind, the newest first. The first page has no cursor."""
