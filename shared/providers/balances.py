"""An optional ability of a gateway: telling what moved on our balance at the provider, and what was paid out.

A gateway offers this through a method `balance_access()`, and reads uploaded reports through a static method
`read_report()`. Unlike elsewhere in a gateway, amounts have a sign here: positive is towards us.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from enum import StrEnum
from typing import Any, Protocol

from shared.core.i18n import N_
from shared.core.money import Money
from shared.providers.account import Check
from shared.providers.gateway import Gateway


class LineKind(StrEnum):
    PAYMENT = N_("Payment")
    PAYMENT_RETURN = N_("Failed payment")  # a debit that was credited ahead of its result, and then failed
    REFUND = N_("Refund")
    REFUND_RETURN = N_("Returned refund")
    CHARGEBACK = N_("Chargeback")
    CHARGEBACK_RETURN = N_("Reversed chargeback")
    FEE = N_("Fee")
    RESERVE = N_("Reserve")  # held back or released by the provider; the money stays ours
    CARRIED = N_("Carried forward")  # from one payout to the next; such lines cancel out
    PAYOUT = N_("Payout")
    PAYOUT_RETURN = N_("Returned payout")
    OTHER = N_("Other")


class PayoutStatus(StrEnum):
    PENDING = N_("Pending")
    PAID = N_("Paid")
    FAILED = N_("Failed")  # or canceled; a paid payout can still fail


@dataclass(frozen=True, kw_only=True)
class LineReport:
    """One movement of the balance, in the balance's currency. The balance changes by `gross - fee`."""

    id: str  # the same in every fetch and every file
    kind: LineKind
    type: str  # the provider's own word
    at: datetime
    currency: str
    gross: int
    fee: int = 0  # positive if it is a cost
    original: Money | None = None  # what the buyer paid or got back, without a sign, if that was in another currency
    payment_id: str | None = None
    source_id: str | None = None  # of the refund, dispute or payout
    reference: str | None = None  # the merchant's
    description: str | None = None


@dataclass(frozen=True, kw_only=True)
class PayoutReport:
    """A transfer to our bank account. A negative one is a debit of it."""

    id: str
    status: PayoutStatus
    at: datetime
    currency: str
    amount: int
    arrives_on: date | None = None
    reference: str | None = None  # what the bank's statement may show
    failure: str | None = None
    itemised: bool = True  # False if it is a sum that somebody chose, with no particular lines behind it


@dataclass(frozen=True)
class Contents:
    """What a payout paid out. A provider names the lines, or else the payments, refunds and disputes behind them.

    With `until`, the payout also takes all lines up to then that are of no payment, refund or chargeback.
    """

    payout_id: str
    line_ids: Sequence[str] = ()
    references: Mapping[str, str | None] = field(default_factory=dict)  # the merchant's, by the provider's id
    until: datetime | None = None


@dataclass(frozen=True, kw_only=True)
class BalancePage:
    """What is stored in one transaction. Storing a page again changes nothing."""

    lines: Sequence[LineReport] = ()
    payouts: Sequence[PayoutReport] = ()
    contents: Sequence[Contents] = ()
    held: Sequence[Money] | None = None  # the balance, as the provider states it
    bookmark: Mapping[str, Any] | None = None  # where the next fetch goes on, once this page is stored


@dataclass(frozen=True, kw_only=True)
class FetchRequest:
    since: datetime  # nothing older is of interest
    bookmark: Mapping[str, Any]  # the last one that was stored; empty at first
    complete: frozenset[str]  # the payouts whose contents are known
    announced: Sequence[str] = ()  # the names of the reports that webhooks or uploads have told of


class BalanceAccess(Protocol):
    def fetch(self, request: FetchRequest) -> Iterator[BalancePage]:
        """Yield what is new. A call that fails raises `Unsuccessful`; the pages before it stay stored."""

    def check(self) -> list[Check]:
        """Check that the credentials may read the balance, without changing anything."""


@dataclass(frozen=True)
class ReportFile:
    """An uploaded report. `accounts` are the provider's accounts that it names, and `names` its parts."""

    page: BalancePage
    accounts: frozenset[str]
    names: Sequence[str] = ()


def balance_of(gateway: Gateway) -> BalanceAccess | None:
    """Return the gateway's access to the balance. None if it has no such ability, or lacks the credentials."""
    access: BalanceAccess | None = gateway.balance_access() if hasattr(gateway, "balance_access") else None
    return access
