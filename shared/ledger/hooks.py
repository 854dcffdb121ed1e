"""The contract of the code that runs when books are closed. `shared/wiring.py` lists that code, in order."""

from collections.abc import Callable, Mapping, Sequence, Set
from datetime import date
from typing import TYPE_CHECKING, Protocol, TypeVar

from shared.core.db import Record
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, Reduction
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund

if TYPE_CHECKING:
    from shared.ledger.books import Books

R = TypeVar("R", bound=Record)


class LedgerChanges(Protocol):
    """What a follower is given, whether one payment was booked or a hundred thousand.

    The accounts of all these records are locked, and queries see the changes. A follower may read any column,
    property or relationship of a record, and set a column that is neither an amount nor a status. On the bulk paths
    the records are plain objects (see `shared/core/copies.py`), so it must not hand one to the session.
    """

    @property
    def changed_entries(self) -> Mapping[int, Entry]: ...

    @property
    def changed_payments(self) -> Mapping[int, Payment]: ...

    @property
    def changed_refunds(self) -> Mapping[int, Refund]: ...

    @property
    def new_reductions(self) -> Sequence[Reduction]: ...

    @property
    def new_payment_ids(self) -> Set[int]:
        """Those of the changed payments that were made in these books."""

    @property
    def surpluses(self) -> Mapping[int, Payment]:
        """Those of the changed payments that may have brought more money than their entries needed."""

    def entity(self, entity_id: int) -> BusinessEntity: ...

    def today(self, entity_id: int) -> date: ...

    def add(self, record: R) -> R:
        """Store a new record of the follower's own."""


Follower = Callable[[LedgerChanges], None]
Adjuster = Callable[["Books"], None]  # runs before the followers, and may call the ledger's verbs

_wired: tuple[Sequence[Adjuster], Sequence[Follower]] | None = None
_more_adjusters: list[Adjuster] = []
_more_followers: list[Follower] = []


def use(adjusters: Sequence[Adjuster], followers: Sequence[Follower]) -> None:
    global _wired
    _wired = adjusters, followers


def in_order() -> tuple[list[Adjuster], list[Follower]]:
    if _wired is None:
        raise RuntimeError("The ledger is not wired. Make the application with create_app() first.")
    return [*_wired[0], *_more_adjusters], [*_wired[1], *_more_followers]


def follower(follow: Follower) -> Follower:
    """For programs that extend Tallyport: call `follow` whenever books are closed, after the built-in followers."""
    _more_followers.append(follow)
    return follow


def adjuster(adjust: Adjuster) -> Adjuster:
    """For programs that extend Tallyport: call `adjust` whenever books are closed, after the built-in adjusters."""
    _more_adjusters.append(adjust)
    return adjust
