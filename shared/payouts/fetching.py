"""The job that fetches every provider's balance lines and payouts, and ties them up."""

import logging
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta

from sqlalchemy import func, select

from shared.banking.matching.evidence import written
from shared.banking.matching.reasons import MatchReason, stored
from shared.banking.statements.records import StatementItem
from shared.collection.inbox import Notification
from shared.collection.lookups import trace_of
from shared.collection.lost_payments import apply_webhook_report
from shared.core import clock
from shared.core.actors import Actor, acting_as
from shared.core.db import db, get, release, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.process_locks import holding
from shared.core.tasks import TaskKind
from shared.jobs.registry import job
from shared.jobs.work import Summary
from shared.ledger.entities import all_entities
from shared.payouts.bank import tie_bank_items
from shared.payouts.by_hand import book_line
from shared.payouts.overview import UNTIED_PAYOUT, feed_of
from shared.payouts.records import UNTIED, BalanceLine, LineProblem, LineStatus, Payout
from shared.payouts.storing import Stored, locked_feed, missing_reports, note_missing_reports, of_the_same_kind, store
from shared.payouts.tying import can_be_booked, tie_lines
from shared.providers.account import message_of
from shared.providers.balances import FetchRequest, LineKind, balance_of
from shared.providers.configuration import Provider, all_providers
from shared.providers.gateway import Declined, Done, PaymentLookup, own_error
from shared.providers.registry import is_payout
from shared.providers.wire import UNREADABLE, Unsuccessful, unreadable

log = logging.getLogger(__name__)

NOT_FETCHED = TaskKind(
    "payouts_not_fetched",
    N_("Payouts cannot be fetched"),
    N_("The payouts and fees of “%(name)s” could not be fetched. %(cause)s"),
    N_("Check the provider"),
    dismissible=True,
)
FAILURES_BEFORE_TASK = 3
_MOST_LOOK_UPS = 200  # in one run
_BEFORE_ARRIVAL = timedelta(10)


@dataclass
class PayoutTally:
    stored: Stored = field(default_factory=Stored)
    failures: dict[str, str] = field(default_factory=dict)  # the cause, by the provider's name
    open_lines: int = 0
    open_payouts: int = 0

    def as_dict(self) -> dict[str, object]:
        counts = {"open_lines": self.open_lines, "open_payouts": self.open_payouts}
        return {**vars(self.stored), **counts, "failures": self.failures}

    @property
    def problems(self) -> list[str]:
        return [f"{name}: {_(cause)}" for name, cause in self.failures.items()]

    @property
    def summary(self) -> str:
        message = _(
            "New lines: %(lines)s. New payouts: %(payouts)s. Lines that do not tie: %(open_lines)s. Payouts that are"
            " not tied up yet: %(open_payouts)s."
        )
        return message % self.as_dict()


@job("payouts", N_("Fetch payouts and fees"), cron="35 */4 * * *")
def payouts_job() -> Summary:
    tally = run_payouts()
    return Summary(tally.summary, tally.problems)


def run_payouts(provider_id: int | None = None) -> PayoutTally:
    """Fetch what is new at every provider, or at one. One that fails does not hold up the others."""
    tally, credited = PayoutTally(), set[str]()
    for provider in all_providers() if all_entities() else ():
        if provider_id in (None, provider.id):
            with holding(f"payouts-{provider.id}") as ours:
                if ours:
                    _fetch(provider.id, tally, credited)
    tie_lines()
    _book_credited_payments(credited)
    _ask_about_open_lines()
    return tie_up(tally)


def tie_up(tally: PayoutTally) -> PayoutTally:
    """Tie the payouts to the bank, and count what is left."""
    tie_bank_items()
    tally.open_lines = db.session.scalar(select(func.count()).where(BalanceLine.status.in_(UNTIED))) or 0
    tally.open_payouts = db.session.scalar(select(func.count()).select_from(Payout).where(UNTIED_PAYOUT)) or 0
    release()
    return tally


def _fetch(provider_id: int, tally: PayoutTally, credited: set[str]) -> None:
    """Fetch and store one provider's new balance lines and payouts.

    If the provider cannot be asked about a single payment, the ids of its payment lines are added to `credited`.
    """
    provider = get(Provider, provider_id)
    if (access := balance_of(provider.gateway)) is None:
        return
    started, gaps, request = clock.now(), missing_reports(feed_of(provider_id)), _request(provider)
    cause, is_refused, can_look_up = None, False, provider.gateway_type.can_look_up
    try:
        with acting_as(Actor("provider", provider.name)):
            release()
            for page in access.fetch(request):
                tally.stored.add(store(provider_id, page))
                credited.update(line.id for line in page.lines if line.kind is LineKind.PAYMENT and not can_look_up)
    except Unsuccessful as unsuccessful:
        cause, is_refused = message_of(unsuccessful.outcome), isinstance(unsuccessful.outcome, Declined)
    except UNREADABLE as error:
        log.warning("The balance at “%s” could not be read", provider.name, exc_info=True)
        cause = unreadable(error).message
    except Exception as error:
        log.exception("The balance at “%s” could not be fetched", provider.name)
        cause = own_error(error)
    with transaction():
        feed = locked_feed(provider_id)
        feed.failure, before = cause, feed.failures
        if cause is None:
            feed.fetched_at, feed.failures = started, 0
            NOT_FETCHED.close(provider)
            note_missing_reports(provider_id, gaps)
            return
        tally.failures[provider.name] = cause
        feed.failures = max(before + 1, FAILURES_BEFORE_TASK * is_refused)
        # The task is raised once for each series of failures, so that a dismissed task stays dismissed.
        if provider.active and before < FAILURES_BEFORE_TASK <= feed.failures:
            NOT_FETCHED.open(provider, name=provider.name, cause=cause)


def _request(provider: Provider) -> FetchRequest:
    since = _first_day(provider)
    with transaction():
        feed, account = locked_feed(provider.id), str(provider.last_payment_of_old_account or 0)
        if feed.scope != (scope := f"{account} {since.date()}"):
            if feed.scope and feed.scope.split()[0] != account:
                feed.reports = feed.held = None
            feed.scope, feed.bookmark = scope, None
    complete = select(Payout.external_id).where(Payout.provider_id.in_(of_the_same_kind(provider)))
    announced = select(Notification.payload).filter_by(provider_id=provider.id)
    event = getattr(provider.gateway_type, "report_event", None)
    return FetchRequest(
        since=since,
        bookmark=feed.bookmark or {},
        complete=frozenset(db.session.scalars(complete.where(Payout.lines_net.is_not(None)))),
        reports=frozenset(feed.reports or ()),
        announcements=db.session.scalars(announced.filter_by(type=event)).all() if event else (),
    )


def _first_day(provider: Provider) -> datetime:
    """Start on the day before the provider was set up, or earlier if a bank statement shows an earlier payout."""
    day = provider.created_at.date() - timedelta(1)
    earlier = select(StatementItem).where(StatementItem.booking_date < day + _BEFORE_ARRIVAL)
    earlier = earlier.filter_by(reasons=stored([MatchReason.PROVIDER_PAYOUT])).order_by(StatementItem.booking_date)
    for item in db.session.scalars(earlier).all():
        if is_payout(item.name, written(item), provider.kind):
            day = item.booking_date - _BEFORE_ARRIVAL
            break
    return datetime.combine(day, time(), UTC)


def _book_credited_payments(credited: set[str]) -> None:
    """Book the payments that a provider has credited but whose webhook was lost, so that they are not collected again.

    Only lines that were fetched from the provider are booked this way. A line from an uploaded file becomes a task.
    """
    problems = BalanceLine.problem.in_((LineProblem.NOT_COLLECTED, LineProblem.UNKNOWN_PAYMENT))
    missing = db.session.scalars(select(BalanceLine).filter_by(status=LineStatus.OPEN).where(problems)).all()
    for line in [line for line in missing if line.external_id in credited and can_be_booked(line)]:
        with acting_as(Actor("provider", line.provider.name)), suppress(Refusal):  # the line then keeps its task
            book_line(line.id)


def _ask_about_open_lines() -> None:
    """Where a provider can be asked, its answer books what a lost webhook would have booked."""
    open_lines = select(BalanceLine).filter_by(status=LineStatus.OPEN).order_by(BalanceLine.id.desc())
    lookups: dict[tuple[Provider, str | None], PaymentLookup] = {}
    for line in db.session.scalars(open_lines).all():
        provider = get(Provider, (line.payment.provider_id if line.payment else None) or line.provider_id)
        if can_be_booked(line) and provider.gateway_type.can_look_up and len(lookups) < _MOST_LOOK_UPS:
            named = PaymentLookup(
                reference=line.reference or "", started_at=line.occurred_at, payment_id=line.provider_payment_id
            )
            is_known = line.payment and line.payment.provider_payment_id == line.provider_payment_id
            lookups[provider, line.provider_payment_id] = trace_of(line.payment) if line.payment and is_known else named
    for (provider, _payment_id), lookup in lookups.items():
        gateway, provider_id, name = provider.gateway, provider.id, provider.name
        release()
        outcome = gateway.look_up(lookup)
        try:
            if isinstance(outcome, Done) and outcome.value:
                with acting_as(Actor("provider", name)):
                    apply_webhook_report(provider_id, outcome.value)
        except Refusal as refusal:  # the line keeps its task
            log.warning("The payment %s at “%s” could not be booked: %s", lookup.payment_id, name, refusal)
