"""The recovery job. It asks providers about everything overdue, so a lost answer or webhook only causes a delay."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any

from sqlalchemy import Select, and_, func, or_, select, true

from shared.collection.inbox import process_waiting
from shared.collection.lookups import note_asked, trace_of
from shared.collection.lost_payments import tie_waiting_payments
from shared.collection.missing_payments import note_lookups
from shared.collection.polling import watch_checkouts, watch_results, watch_tokens
from shared.collection.reports import apply_report
from shared.collection.run.call_queue import Answer, Call, CallQueue
from shared.collection.run.records import UNDECIDED, Run, RunLine, RunStatus
from shared.collection.run.running import as_owner
from shared.collection.run.unknowns import UnknownOutcomes
from shared.core import clock
from shared.core.columns import among
from shared.core.db import batches, db, get, release, transaction
from shared.core.i18n import N_
from shared.core.process_locks import is_held
from shared.jobs import dispatch
from shared.jobs.registry import job
from shared.ledger.books import open_books
from shared.ledger.entities import BusinessEntity
from shared.ledger.lifecycle import make_final
from shared.ledger.payments import Channel, Payment, PaymentStatus
from shared.ledger.refunds import Refund, RefundStatus
from shared.providers.configuration import Provider, all_providers
from shared.providers.gateway import Done

SLOW_RESULTS_EVERY = timedelta(hours=6)
COLLECTED_EVERY = timedelta(days=30)


@dataclass(frozen=True)
class Recovered:
    found: int  # calls that had no result when recovery began
    unknown: int  # those that still have none
    unprocessed: int  # notifications that could not be booked


def undecided_count() -> int:
    return db.session.scalar(select(func.count()).where(among(RunLine.result, UNDECIDED))) or 0


@job("recovery", N_("Recovery"), cron="*/10 * * * *", moves_money=True)
def recover(*, at_once: bool = False) -> Recovered:
    """Finish what crashes, lost answers and lost webhooks have left open, and return the counts.

    With `at_once`, providers are also asked about what they were asked about a moment ago.
    """
    found = undecided_count()
    _note_interrupted_runs()
    unprocessed = process_waiting(at_once=at_once)
    tie_waiting_payments()
    refunding = select(Refund.payment_id).where(Refund.status == RefundStatus.PENDING, Refund.provider_refund_id != "")
    charging = and_(Payment.status == PaymentStatus.PENDING, Payment.channel == Channel.RUN)
    slow = or_(and_(charging, Payment.provider_payment_id.is_not(None)), Payment.id.in_(refunding))
    _in_lanes(slow, true() if at_once else _not_asked_for(SLOW_RESULTS_EVERY, Payment.created_at), unknowns=True)
    watch_checkouts(at_once=at_once)
    watch_results()
    watch_tokens(at_once=at_once)
    return Recovered(found, undecided_count(), unprocessed)


@job("review", N_("Compare collected payments with the providers"), cron="40 3 * * *")
def review(*, everything: bool = False) -> None:
    """Ask providers about collected payments, to find the refunds and chargebacks whose webhook never came."""
    collected = Payment.status.in_((PaymentStatus.COLLECTED, PaymentStatus.REFUNDED, PaymentStatus.REVERSED))
    oldest = clock.now() - timedelta(db.session.scalar(select(func.max(BusinessEntity.chargeback_days))) or 0)
    due = true() if everything else _not_asked_for(COLLECTED_EVERY, Payment.collected_at)
    _in_lanes(collected, Payment.provider_payment_id.is_not(None), Payment.collected_at > oldest, due)


def _not_asked_for(span: timedelta, otherwise: Any) -> Any:
    return func.coalesce(Payment.asked_at, otherwise) < clock.now() - span


def _in_lanes(*conditions: Any, unknowns: bool = False) -> None:
    def ask(provider_id: int) -> None:
        provider = get(Provider, provider_id)
        lane, can_look_up = CallQueue(provider), provider.gateway.can_look_up
        if unknowns:
            with as_owner() as owner:
                lane.drive(UnknownOutcomes(provider_id, owner))
        if can_look_up:
            ours = Payment.provider_id == provider_id, Payment.id > (provider.last_payment_of_old_account or 0)
            lane.drive(_LookUps(provider_id, select(Payment).where(*ours, *conditions)))

    providers = [provider.id for provider in all_providers()]
    release()
    for lane in [dispatch.in_thread(partial(ask, provider_id)) for provider_id in providers]:
        lane.result()
    db.session.expire_all()


class _LookUps:
    def __init__(self, provider_id: int, payments: Select[Payment]) -> None:
        self._provider_id, self._payments, self._last = provider_id, payments.order_by(Payment.id), 0

    def claim(self, most: int) -> list[Call]:
        payments = db.session.scalars(self._payments.where(Payment.id > self._last).limit(most)).all()
        self._last, gateway = payments[-1].id if payments else self._last, get(Provider, self._provider_id).gateway
        return [Call(payment.id, partial(gateway.look_up, trace_of(payment))) for payment in payments]

    def book(self, answers: Sequence[Answer]) -> None:
        reports = {call.record_id: outcome.value for call, outcome in answers if isinstance(outcome, Done)}
        with open_books() as books:
            books.payments(call.record_id for call, _outcome in answers)
            for report in filter(None, reports.values()):
                apply_report(self._provider_id, report)
            missing = note_lookups(self._provider_id, {call.record_id: outcome for call, outcome in answers})
            note_asked([*reports, *missing])


def _note_interrupted_runs() -> None:
    for run_id, owner in db.session.execute(select(Run.id, Run.owner).filter_by(status=RunStatus.RUNNING)).all():
        if not is_held(owner):
            with transaction():
                if (run := get(Run, run_id, lock=True)).status is RunStatus.RUNNING:
                    run.status, run.finished_at = RunStatus.INTERRUPTED, clock.now()


@job("final", N_("Make old payments final"), cron="30 2 * * *", per_entity=True)
def finalise_payments(entity_id: int) -> int:
    entity = get(BusinessEntity, entity_id)
    collected = select(Payment.id).filter_by(entity_id=entity_id, status=PaymentStatus.COLLECTED, origin_id=None)
    old = collected.where(Payment.date < entity.today - timedelta(entity.chargeback_days), Payment.account_id > 0)
    old, count = old.where(Payment.charged_back_amount == 0), 0
    for batch in batches(db.session.scalars(old.order_by(Payment.id)).all()):
        with open_books() as books:
            count += sum(make_final(books, payment) for payment in books.payments(batch))
    return count
