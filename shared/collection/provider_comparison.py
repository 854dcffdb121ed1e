"""Comparing the books with the providers' own lists: briefly before each run, and in full before resuming."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from functools import partial
from typing import Any, TypeVar

from sqlalchemy import Select, select
from sqlalchemy.orm import Mapped, mapped_column

from shared.collection.lost_payments import (
    InvoiceFinder,
    book_lost_payment,
    is_lost_refund,
    tie_waiting_payments,
)
from shared.collection.reports import apply_report
from shared.collection.run.call_queue import cause_of
from shared.core import clock
from shared.core.columns import ref
from shared.core.db import Record, db, get, insert_rows, release, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_
from shared.core.last_use import last_use, note_sign_of_life
from shared.core.pause import PauseReason, pause, refuse_while_paused
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.instruments import Instrument
from shared.ledger.payments import MOVED, Payment
from shared.ledger.provider_references import is_unmarked, own_kind
from shared.ledger.refunds import Chargeback, Refund
from shared.providers.configuration import Provider, all_providers, find_provider
from shared.providers.gateway import Declined, Done, NeverSent, Outcome, PaymentLookup, Pending
from shared.providers.movements import ListsMovements, Movement, MovementKind

T = TypeVar("T")

_OVERLAP = timedelta(minutes=10)  # a provider may list an object a little after the time that it gives it
_CLOCKS_DIFFER = timedelta(days=2)  # added where a comparison starts from a time by our own clock
_TRIES = 3
_LONGEST_WAIT_SECONDS = 10.0


class ProviderComparison(Record):
    """The time up to which a provider's lists were compared with the books, by the provider's clock."""

    __tablename__ = "provider_comparisons"

    provider_id: Mapped[int] = mapped_column(ref("providers"), unique=True)
    compared_until: Mapped[datetime | None]
    # The provider's ids of lost movements that cannot be booked. An administrator resumed in spite of them.
    accepted_ids: Mapped[list[Any] | None] = mapped_column()


class Verdict(StrEnum):
    BOOKED = "booked"
    WITHOUT_INVOICE = "without_invoice"
    NOT_BOOKED = "not_booked"

    @property
    def text(self) -> str:
        return _VERDICTS[self]


_VERDICTS = {
    Verdict.BOOKED: N_("Booked"),
    Verdict.WITHOUT_INVOICE: N_("Booked; it waits for its invoice to be imported again"),
    Verdict.NOT_BOOKED: N_("Not booked; no invoice fits it. If it is yours, record it by hand"),
}


@dataclass(frozen=True)
class Finding:
    """A movement that a provider shows and the books lacked. In a dry run, `verdict` is what would become of it."""

    provider: str
    kind: MovementKind
    movement: Movement
    verdict: Verdict
    invoice: str | None
    is_lost: bool  # this installation or a copy made it, and these books have no trace of that


class CannotAsk(Refusal):
    """A provider did not give its list. `for_good` means that it refused, so that asking again will not help."""

    def __init__(self, cause: str, *, for_good: bool) -> None:
        super().__init__(cause)
        self.for_good = for_good


def can_compare(provider: Provider) -> bool:
    return isinstance(provider.gateway, ListsMovements) and provider.gateway.can_look_up


def check_before_collecting() -> list[int]:
    """Refuse to collect if the installation is paused, or if a provider shows what the books have lost.

    Returns the ids of the providers that did not answer. Nothing should be charged through those.
    """
    refuse_while_paused()
    note_sign_of_life(at_work=True)
    silent = []
    for provider_id in [provider.id for provider in all_providers() if provider.active and can_compare(provider)]:
        try:
            ProviderCheck(provider_id).since_last_time()
        except CannotAsk as failure:
            # A key that may not read lists must not stop all collection. If it is wrong, the charges fail as well.
            if not failure.for_good:
                silent.append(provider_id)
    tie_waiting_payments()
    refuse_while_paused()
    return silent


class ProviderCheck:
    """One comparison of the books with a provider's lists.

    What it finds is booked, unless it is a dry run. The provider must be one for which `can_compare` is true.
    """

    def __init__(self, provider_id: int, *, dry_run: bool = False) -> None:
        provider = get(Provider, provider_id)
        self._provider_id, self._name, self._gateway = provider_id, provider.name, provider.gateway
        self._dry_run, self._finder = dry_run, InvoiceFinder()
        self._newest: datetime | None = None
        self._would_book: dict[str | None, str | None] = {}  # in a dry run: invoices by the provider's payment id
        last = db.session.scalar(_last_comparison(provider_id)) or ProviderComparison()
        compared, self._accepted = last.compared_until, set(last.accepted_ids or ())
        first_marked = max(provider.created_at, last_use().first_alive_at or provider.created_at)
        self._since = compared - _OVERLAP if compared else min(first_marked, clock.now()) - _CLOCKS_DIFFER

    def since_last_time(self) -> None:
        """Look for lost payments and refunds since the last comparison, and pause the installation at the first.

        The others are found and booked when an administrator resumes.
        """
        for kind in (MovementKind.PAYMENT, MovementKind.REFUND):
            for movement in self._missing(kind):
                if self._is_lost(kind, movement) and movement.id not in self._accepted:
                    found = {"provider": self._name, "provider_id": movement.id}
                    pause(PauseReason.UNKNOWN_PAYMENT, None, complete_until=self._since, **found)
                    return
        if self._newest:
            with transaction():
                _locked_comparison(self._provider_id).compared_until = self._newest

    def in_full(self, complete_until: datetime | None) -> Iterator[Finding]:
        """Yield a finding for each movement since `complete_until` that the provider lists and the books lack."""
        if complete_until:
            self._since = min(self._since, complete_until - _CLOCKS_DIFFER)
        for kind in MovementKind:
            # The oldest first, so that installments are settled in their order.
            for movement in reversed(list(self._missing(kind))):
                if finding := self._examine(kind, movement):
                    yield finding

    def _missing(self, kind: MovementKind) -> Iterator[Movement]:
        """Yield the provider's movements that the books lack. The first page is read whatever the clocks say."""
        gateway, cursor = self._gateway, None
        while isinstance(gateway, ListsMovements):
            page = _answer_to(partial(gateway.list_movements, kind, cursor))
            if kind is MovementKind.PAYMENT and cursor is None and page.movements:
                self._newest = page.movements[0].created_at
            moving = [m for m in page.movements if m.moves_money and (m.reference or kind is not MovementKind.PAYMENT)]
            booked = _booked_among(kind, [movement.id for movement in moving])
            # Release 1.0.0 did not mark its references, so an old one may well be another installation's.
            yield from (
                m for m in moving if m.id not in booked and (m.created_at >= self._since or own_kind(m.reference))
            )
            if page.next_cursor is None or not page.movements or page.movements[-1].created_at < self._since:
                return
            cursor = page.next_cursor

    def _is_lost(self, kind: MovementKind, movement: Movement) -> bool:
        if kind is MovementKind.PAYMENT:
            return bool(own_kind(movement.reference)) and _payment_with(reference=movement.reference) is None
        return kind is MovementKind.REFUND and is_lost_refund(movement.id, movement.reference)

    def _examine(self, kind: MovementKind, movement: Movement) -> Finding | None:
        if _booked_among(kind, [movement.id]):
            return None  # It was booked together with its payment.
        found, is_lost = partial(Finding, self._name, kind, movement), self._is_lost(kind, movement)
        known = _payment_with(provider_payment_id=movement.payment_id) if movement.payment_id else None
        if kind is MovementKind.PAYMENT:
            known = known or _payment_with(reference=movement.reference)
        if known:
            invoice = known.description
            return found(self._book(movement, None), invoice, is_lost)
        if kind is not MovementKind.PAYMENT:
            if movement.payment_id in self._would_book:
                return found(Verdict.BOOKED, self._would_book[movement.payment_id], is_lost)
            return found(Verdict.NOT_BOOKED, None, is_lost) if is_lost else None
        if is_lost:
            entry_ids = self._finder.entries(movement.reference or "", movement.amount)
            entry_ids += _others_named(movement, entry_ids)
        elif not is_unmarked(movement.reference):
            return None  # Another installation made it.
        elif not (entry_ids := _entries_described(self._provider_id, movement)):
            return found(Verdict.NOT_BOOKED, movement.description, False)
        invoice = get(Entry, entry_ids[0]).label if entry_ids else movement.description
        return found(self._book(movement, entry_ids), invoice, True)

    def _book(self, movement: Movement, entry_ids: list[int] | None) -> Verdict:
        """Fetch and book the movement's payment, with its refunds and chargebacks.

        `entry_ids` is None if the books already have the payment.
        """
        verdict = Verdict.WITHOUT_INVOICE if entry_ids == [] else Verdict.BOOKED
        if self._dry_run:
            self._would_book[movement.payment_id] = movement.description
            return verdict
        lookup = PaymentLookup(
            reference=movement.reference or "", started_at=movement.created_at, payment_id=movement.payment_id
        )
        if (report := _answer_to(partial(self._gateway.look_up, lookup))) is None:
            return Verdict.NOT_BOOKED
        if entry_ids is None:
            payment = apply_report(self._provider_id, report)
        else:
            payment = book_lost_payment(self._provider_id, report, entry_ids, movement.created_at, movement.description)
        return verdict if payment else Verdict.NOT_BOOKED


def accept_unbooked(findings: Iterable[Finding]) -> None:
    """Remember the findings that could not be booked, so that they do not pause the installation before every run."""
    with transaction():
        for finding in findings:
            if finding.is_lost and finding.verdict is Verdict.NOT_BOOKED:
                comparison = _locked_comparison(find_provider(finding.provider).id)
                comparison.accepted_ids = sorted({*(comparison.accepted_ids or ()), finding.movement.id})


def _last_comparison(provider_id: int) -> Select[ProviderComparison]:
    return select(ProviderComparison).filter_by(provider_id=provider_id).execution_options(populate_existing=True)


def _locked_comparison(provider_id: int) -> ProviderComparison:
    insert_rows(ProviderComparison, [{"provider_id": provider_id}], skip_existing=True)
    return db.session.scalars(_last_comparison(provider_id).with_for_update()).one()


def _answer_to(call: Callable[[], Outcome[T]]) -> T:
    release()
    tries = 1
    while not isinstance(outcome := call(), Done | Pending):
        if isinstance(outcome, Declined) or tries == _TRIES:
            raise CannotAsk(cause_of(outcome), for_good=isinstance(outcome, Declined))
        if isinstance(outcome, NeverSent) and outcome.retry_after:
            time.sleep(min(outcome.retry_after, _LONGEST_WAIT_SECONDS))
        tries += 1
    return outcome.value


def _booked_among(kind: MovementKind, ids: list[str]) -> set[str | None]:
    if not ids:
        return set()
    if kind is MovementKind.PAYMENT:
        named = select(Payment.provider_payment_id).where(Payment.provider_payment_id.in_(ids))
        return set(db.session.scalars(named.where(Payment.status.in_(MOVED) | Payment.processing)))
    column = Refund.provider_refund_id if kind is MovementKind.REFUND else Chargeback.external_id
    return set(db.session.scalars(select(column).where(column.in_(ids))))


def _payment_with(**identity: str | None) -> Payment | None:
    return db.session.scalar(select(Payment).filter_by(**identity).limit(1))


def _open_entries_named(movement: Movement) -> list[Entry]:
    """Return the open entries whose invoice numbers appear in the payment's description."""
    numbers = {movement.description, *(movement.description or "").split(", ")}
    named = select(Entry).where(Entry.statement_no.in_(numbers), Entry.currency == movement.currency)
    return list(db.session.scalars(named.filter_by(type=EntryType.DEBIT, status=EntryStatus.OPEN)))


def _others_named(movement: Movement, entry_ids: list[int]) -> list[int]:
    """Return the ids of the customer's other open entries that the payment's description names.

    A buyer can pay several invoices at once, and the reference identifies only the first.
    """
    if not entry_ids:
        return []
    first = get(Entry, entry_ids[0])
    others = (entry for entry in _open_entries_named(movement) if entry.id not in entry_ids)
    return [e.id for e in others if (e.account_id, e.entity_id) == (first.account_id, first.entity_id)]


def _entries_described(provider_id: int, movement: Movement) -> list[int]:
    """Find the entries of a payment that release 1.0.0 made, by the invoice numbers in its description.

    The payment's customer or amount must agree too, because another installation on the same provider account may use
    the same invoice numbers.
    """
    entries = _open_entries_named(movement)
    if movement.customer:
        saved = select(Instrument.account_id).filter_by(provider_id=provider_id, provider_customer=movement.customer)
        if owners := set(db.session.scalars(saved)):
            entries = [entry for entry in entries if entry.account_id in owners]
            return _if_of_one_owner(entries)
    sizes = [entry.unpaid for entry in entries]
    return _if_of_one_owner(entries) if movement.amount in (*sizes, sum(sizes)) else []


def _if_of_one_owner(entries: list[Entry]) -> list[int]:
    is_clear = len({(entry.account_id, entry.entity_id) for entry in entries}) == 1
    return [entry.id for entry in entries] if is_clear else []
