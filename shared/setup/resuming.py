"""Resuming a paused installation: first catch up with the providers and the bank, then let an administrator confirm."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from sqlalchemy import select

from shared.banking.ebics.fetching import fetch
from shared.banking.ebics.jobs import accesses_in_use
from shared.banking.lost_orders import (
    UnknownOrder,
    bank_logs_show_all_orders,
    count_as_handed_over,
    days_since,
    orderable,
    unknown_orders,
)
from shared.collection.inbox import process_waiting
from shared.collection.lost_payments import WITHOUT_INVOICE, tie_waiting_payments
from shared.collection.provider_comparison import CannotAsk, Finding, ProviderCheck, accept_unbooked, can_compare
from shared.collection.run.attempts import KEY_MARGIN
from shared.core import clock
from shared.core.audit import Action, timeline
from shared.core.db import batches, db, get, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.core.last_use import LONGEST_SILENCE
from shared.core.pause import Pause, PauseReason, current_pauses, end_pauses, pause
from shared.core.tasks import Task, TaskKind
from shared.ledger.books import open_books
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.holds import HoldReason, hold_entries
from shared.ledger.instruments import Instrument
from shared.ledger.payments import Payment
from shared.ledger.refunding import refund_unknown, submit_refund
from shared.ledger.refunds import Refund, RefundStatus
from shared.providers.configuration import Provider, all_providers

MAY_BE_PAID = N_("It may have been paid while these books were not in use")

NOTHING_ELSE_LEFT = Action("installation.nothing_else_left", N_("Confirmed that nothing else was collected or ordered"))
QUESTIONS_SHOWN = Action("installation.questions_shown", N_("Was shown what must be checked before resuming"))
TO_RELEASE = TaskKind(
    "held_on_resuming",
    N_("Entries are held since resuming"),
    N_(
        "%(count)s entries may have been collected or paid already, so they are held. Once the statements and the "
        "providers' reports of the next 14 days are booked, release those that are still open."
    ),
    N_("Review"),
    dismissible=True,
)
_MAY_BE_SENT = (RefundStatus.APPROVED, RefundStatus.FAILED)
# If the installation is paused only for these reasons, the books have missed nothing.
_BOOKS_ARE_WHOLE = (PauseReason.BY_HAND, PauseReason.CLOCK_JUMPED)
# With these reasons, it is known that the books are older than the truth.
_BOOKS_ARE_OLD = (PauseReason.RESTORED, PauseReason.UNKNOWN_PAYMENT)


@dataclass(frozen=True)
class Doubts:
    """The channels through which money may have left unseen: SEPA orders, and providers that were not asked."""

    orders: bool = False
    provider_ids: frozenset[int] = frozenset()

    def __bool__(self) -> bool:
        return self.orders or bool(self.provider_ids)


@dataclass
class CatchUp:
    """What the providers and the bank told, and what only a person can tell."""

    pauses: list[Pause]
    findings: list[Finding] = field(default_factory=list)
    unknown_orders: list[UnknownOrder] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # who should have answered and did not
    unasked_providers: dict[int, str] = field(default_factory=dict)  # names by id: they cannot be asked, or failed
    handed_over: int = 0  # waiting orders that now count as downloaded, because the bank may have them
    without_invoice: int = 0  # found payments that wait for their invoice
    questions: list[str] = field(default_factory=list)
    asks_about_orders: bool = False

    @property
    def books_in_doubt(self) -> bool:
        return any(found.reason not in _BOOKS_ARE_WHOLE for found in self.pauses)

    @property
    def complete_until(self) -> datetime | None:
        return min((found.complete_until for found in self.pauses if found.complete_until), default=None)

    @property
    def since(self) -> datetime:
        """Where nobody knows how old the books are, the bank is asked about as long a time as they can be idle."""
        return self.complete_until or clock.now() - LONGEST_SILENCE


@dataclass(frozen=True)
class Resumed:
    catch_up: CatchUp
    held_entries: int = 0
    held_refunds: int = 0
    held_orders: int = 0
    confirmed: bool = True  # whether the caller's word was taken for all of `CatchUp.questions`


def catch_up(*, dry_run: bool = False) -> CatchUp:
    """Ask the providers and the bank what the books have missed, and book it unless this is a dry run."""
    report = CatchUp(current_pauses())
    if not dry_run:
        process_waiting()
        tie_waiting_payments()
    for provider_id in [provider.id for provider in all_providers()]:
        _ask_provider(report, get(Provider, provider_id), dry_run)
    lost = next((finding for finding in report.findings if finding.is_lost), None)
    if lost and not report.books_in_doubt and not dry_run:
        found = {"provider": lost.provider, "provider_id": lost.movement.id}
        pause(PauseReason.UNKNOWN_PAYMENT, None, complete_until=lost.movement.created_at - timedelta(1), **found)
        report.pauses = current_pauses()
    if report.books_in_doubt:
        _ask_banks(report, dry_run)
        report.asks_about_orders = bool(orderable()) and not report.unknown_orders
        report.questions = _questions(report)
    waiting = select(Task.id).filter_by(kind=WITHOUT_INVOICE.name, closed_at=None)
    report.without_invoice = len(db.session.scalars(waiting).all())
    return report


def _ask_provider(report: CatchUp, provider: Provider, dry_run: bool) -> None:
    provider_id, name, active = provider.id, provider.name, provider.active
    if not can_compare(provider):
        report.unasked_providers[provider_id] = name
        return
    try:
        for finding in ProviderCheck(provider_id, dry_run=dry_run).in_full(report.complete_until):
            report.findings.append(finding)
    except Refusal as failure:
        report.unasked_providers[provider_id] = name
        # A provider that was given up long ago may well refuse its key.
        if active or not isinstance(failure, CannotAsk):
            report.problems.append(_("%(name)s could not be asked: %(cause)s", name=name, cause=_(str(failure))))


def _ask_banks(report: CatchUp, dry_run: bool) -> None:
    for access_id, name in [(access.id, access.name) for access in accesses_in_use()]:
        try:
            report.unknown_orders += unknown_orders(access_id, report.since)
        except Refusal as failure:
            report.problems.append(_("%(name)s could not be asked: %(cause)s", name=name, cause=str(failure)))
            continue
        if not dry_run:
            if report.unknown_orders:
                # This comes first, because a status report is applied only to an order that has left.
                count_as_handed_over(waiting := orderable().order_ids)
                report.handed_over += len(waiting)
            # Fetch by period, because the bank no longer offers as new the files that the lost books had fetched.
            report.problems += [f"{name}: {problem}" for problem in fetch(access_id, days_since(report.since)).problems]


def _questions(report: CatchUp) -> list[str]:
    questions = []
    if {found.reason for found in report.pauses} - {PauseReason.RESTORED, *_BOOKS_ARE_WHOLE}:
        questions.append(_("No other copy of this installation is running."))
    questions.append(_("Invoices, cancellations and payments that were entered since then have been entered again."))
    if report.asks_about_orders:
        questions.append(_("No SEPA order has gone to the bank, other than those that these books show as sent."))
    questions += [
        _("%(name)s cannot be asked. Its own list shows no payment or refund that these books lack.", name=name)
        for name in report.unasked_providers.values()
    ]
    return questions


def note_questions_shown(report: CatchUp) -> None:
    """Record which channels an operator was asked about, so that a later `resume(only_shown=True)` takes their word."""
    with transaction():
        for found in (found for found in report.pauses if found.reason in _BOOKS_ARE_OLD):
            QUESTIONS_SHOWN.record(found, orders=report.asks_about_orders, providers=sorted(report.unasked_providers))


def _never_shown(report: CatchUp) -> Doubts:
    """Return the channels that old books cannot vouch for, and that nobody was asked about during this pause."""
    pauses = [found for found in report.pauses if found.reason in _BOOKS_ARE_OLD]
    if not pauses:
        return Doubts()
    shown = [e.details or {} for found in pauses for e in timeline(found) if e.action == QUESTIONS_SHOWN.name]
    orders = report.asks_about_orders and not any(details["orders"] for details in shown)
    active = {key for key in report.unasked_providers if get(Provider, key).active}
    providers = active.difference(*(details["providers"] for details in shown))
    return Doubts(orders and not bank_logs_show_all_orders(), frozenset(providers))


def resume(*, hold: bool = False, seen: Sequence[PauseReason] | None = None, only_shown: bool = False) -> Resumed:
    """Catch up once more, and end the pause. The caller vouches for the points in `CatchUp.questions`.

    With `hold` the caller does not, and whatever may have been collected or paid unseen is held instead.
    With `only_shown` the caller vouches only for what `note_questions_shown` has recorded, and the rest is held.
    `seen` are the reasons for the pause that the caller was shown; by default, those that hold now.
    """
    seen = [found.reason for found in current_pauses()] if seen is None else seen
    report = catch_up()
    if report.books_in_doubt and all(reason in _BOOKS_ARE_WHOLE for reason in seen):
        raise Conflict(_("Payments or refunds were missing from the books, so Tallyport stays paused. Compare again."))
    if report.books_in_doubt and report.problems and not hold:
        message = _("Tallyport stays paused. %(problems)s Try again, or resume and hold what is in doubt.")
        raise Conflict(message % {"problems": " ".join(report.problems)})
    doubts = _never_shown(report) if only_shown else Doubts()
    if hold:
        doubts = Doubts(orders=True, provider_ids=frozenset(report.unasked_providers))
    resumed = _hold_what_is_in_doubt(report, doubts) if report.books_in_doubt else Resumed(report)
    with transaction():
        accept_unbooked(report.findings)
        ended = end_pauses(report.pauses)
        if ended and resumed.held_entries:
            TO_RELEASE.open(ended[0], count=resumed.held_entries)
        if ended and report.books_in_doubt and resumed.confirmed:
            NOTHING_ELSE_LEFT.record(ended[0])
    return resumed


def _hold_what_is_in_doubt(report: CatchUp, doubts: Doubts) -> Resumed:
    entry_ids, refund_ids, order_ids = set[int](), set[int](), list[int]()
    if doubts.orders or report.unknown_orders:
        due = orderable()
        entry_ids, refund_ids, order_ids = set(due.entry_ids), set(due.refund_ids), due.order_ids
    for provider_id in report.unasked_providers:
        if provider_id in doubts.provider_ids:
            entry_ids.update(_chargeable_entries(provider_id))
        # While the provider remembers its key, sending the same refund again pays it only once.
        remembered_since = clock.now() - get(Provider, provider_id).gateway.key_window + KEY_MARGIN
        if provider_id in doubts.provider_ids or report.since < remembered_since:
            approved = select(Refund.id).join(Refund.payment).where(Payment.provider_id == provider_id)
            refund_ids.update(db.session.scalars(approved.where(Refund.status.in_(_MAY_BE_SENT))))
    count_as_handed_over(order_ids)
    for batch in batches(sorted(entry_ids)):
        hold_entries(batch, HoldReason.MAY_BE_COLLECTED)
    held_refunds = sum(map(_mark_unknown, sorted(refund_ids)))
    return Resumed(report, len(entry_ids), held_refunds, report.handed_over + len(order_ids), confirmed=not doubts)


def _chargeable_entries(provider_id: int) -> Sequence[int]:
    saved = select(Instrument.account_id).filter_by(provider_id=provider_id, active=True)
    owed = select(Entry.id).filter_by(status=EntryStatus.OPEN, type=EntryType.DEBIT).where(Entry.account_id.in_(saved))
    return db.session.scalars(owed.where(Entry.due_date <= clock.now().date() + timedelta(1))).all()


def _mark_unknown(refund_id: int) -> bool:
    """Mark a due refund as unknown, so that it is not sent until a person has recorded that it was not paid."""
    with open_books() as books:
        if is_due := submit_refund(books, refund := books.refund(refund_id)):
            refund_unknown(books, refund, MAY_BE_PAID)
        return is_due
