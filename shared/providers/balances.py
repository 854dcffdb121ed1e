"""An optional ability of a gateway: telling what moved on our balance at the provider, and what was paid out.

A gateway offers this through a method `balance_access()`. It reads uploaded reports through a static method
`read_report(content)`, which returns a page for each value of its option `report_account` that the file names.
Unlike elsewhere in a gateway, amounts have a sign here: positive is towards us.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum
from typing import Any, Protocol, TypeVar

from shared.core.i18n import N_
from shared.core.money import Money
from shared.providers.account import Check, Verdict, message_of
from shared.providers.gateway import Declined, Gateway, NeverSent
from shared.providers.wire import UNREADABLE, Unsuccessful, unreadable

T = TypeVar("T")

PAYOUTS = N_("Payouts and fees")
# A line that is split off another gets an id made of the other line's id, this separator and a word.
PART = "/"
_WAITS = 5
_LONGEST_WAIT_SECONDS = 30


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
    report: int | None = None  # the number of the report that it is from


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
    """What a payout paid out: these lines.

    Some providers name only `payments`, by their id and with the merchant's reference. The payout then takes those
    and every earlier line that is not a payment's, so such a provider must report its lines oldest first.
    """

    payout_id: str
    line_ids: Sequence[str] = ()
    payments: Mapping[str, str | None] | None = None


@dataclass(frozen=True, kw_only=True)
class BalancePage:
    """What is stored in one transaction. Storing a page again changes nothing."""

    lines: Sequence[LineReport] = ()
    payouts: Sequence[PayoutReport] = ()
    contents: Sequence[Contents] = ()
    reports: Sequence[int] = ()  # the numbers of the reports that this page holds, where they are consecutive
    partial_reports: Sequence[int] = ()  # those of which it holds only some rows
    held: Sequence[Money] | None = None  # the balance, as the provider states it
    bookmark: Mapping[str, Any] | None = None  # added to the bookmark once this page is stored


@dataclass(frozen=True, kw_only=True)
class FetchRequest:
    since: datetime  # nothing older is of interest
    bookmark: Mapping[str, Any]  # where earlier fetches got to; empty at first
    complete: frozenset[str] = frozenset()  # the payouts whose contents are known
    reports: frozenset[int] = frozenset()  # those that were fetched or uploaded
    announcements: Sequence[Mapping[str, Any]] = ()  # the webhooks of the gateway's `report_event`


class BalanceAccess(Protocol):
    def fetch(self, request: FetchRequest) -> Iterator[BalancePage]:
        """Yield what is new. A call that fails raises `Unsuccessful`; the pages before it stay stored."""

    def check(self) -> list[Check]:
        """Check that the credentials may read the balance, without changing anything."""


def balance_of(gateway: Gateway) -> BalanceAccess | None:
    """Return the gateway's access to the balance. None if it has no such ability, or lacks the credentials."""
    access: BalanceAccess | None = gateway.balance_access() if hasattr(gateway, "balance_access") else None
    return access


def balance_checks(gateway: Gateway) -> list[Check]:
    """Return the connection test's lines about payouts."""
    if access := balance_of(gateway):
        return access.check()
    message = N_("They are not fetched. That takes the further credentials and, at Mollie, a live key.")
    return [Check(PAYOUTS, Verdict.UNCHECKED, message)] if hasattr(gateway, "balance_access") else []


def permission_check(name: str, probe: Callable[[], object]) -> Check:
    """Try a call that reads something and raises `Unsuccessful` if it fails."""
    try:
        probe()
    except Unsuccessful as unsuccessful:
        if isinstance(unsuccessful.outcome, Declined):
            message = N_("The credentials are wrong or lack this permission. Collection works without it.")
            return Check(PAYOUTS, Verdict.FAILED, message, name)
        return Check(PAYOUTS, Verdict.UNCHECKED, message_of(unsuccessful.outcome), name)
    except UNREADABLE as error:
        return Check(PAYOUTS, Verdict.UNCHECKED, unreadable(error).message, name)
    return Check(PAYOUTS, Verdict.PASSED, name=name)


def patiently(read: Callable[[], T]) -> T:
    """Make a call that only reads, and wait and repeat it while the provider limits our rate."""
    for _attempt in range(_WAITS):
        try:
            return read()
        except Unsuccessful as unsuccessful:
            if not isinstance(unsuccessful.outcome, NeverSent) or unsuccessful.outcome.retry_after is None:
                raise
            time.sleep(min(unsuccessful.outcome.retry_after, _LONGEST_WAIT_SECONDS))
    return read()
