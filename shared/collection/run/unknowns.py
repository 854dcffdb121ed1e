"""Finding out what became of a call that got no answer.

While the provider remembers the idempotency key, the same request is made again: it takes effect once, whether or not
the first one arrived. After that, only a look-up, a webhook or a person can tell. The passing of time alone never
decides the outcome.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from sqlalchemy import func, select

from shared.collection.gate.checking import objections
from shared.collection.lookups import note_asked, trace_of
from shared.collection.own_money import awaiting_own_money
from shared.collection.reported_returns import UNCONFIRMED
from shared.collection.reports import apply_report
from shared.collection.run.attempts import KEY_MARGIN, book_outcome, call_of, last_moment, locked_lines
from shared.collection.run.call_queue import Answer, Call, was_answered
from shared.collection.run.records import UNDECIDED, RunLine
from shared.core import clock
from shared.core.columns import among
from shared.core.db import db, get
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.core.pause import is_paused
from shared.core.process_locks import is_held
from shared.ledger.books import Books, open_books
from shared.ledger.instruments import Instrument, MoneyFlow
from shared.ledger.lifecycle import collect, give_up, mark_unknown
from shared.ledger.payments import Channel, Payment, PaymentStatus
from shared.ledger.refunding import book_refund, refund_accepted, refund_not_sent, refund_unknown, still_fits
from shared.ledger.refunds import Refund
from shared.providers.account import account_of
from shared.providers.configuration import Provider
from shared.providers.gateway import (
    OUR_FAULTS,
    Declined,
    Done,
    FailureClass,
    Gateway,
    NeverSent,
    Outcome,
    PaymentLookup,
    PaymentReport,
    PaymentState,
    Unknown,
)

INTERRUPTED = N_("The run was interrupted")
NEVER_ARRIVED = N_("The provider has no record of it")


@dataclass(frozen=True)
class _Finding:
    report: PaymentReport | None = None
    repeated: Outcome[Any] | None = None  # the answer to the same request, made again
    surely_absent: bool = False


class UnknownOutcomes:
    def __init__(self, provider_id: int, owner: str) -> None:
        self._provider_id, self._owner = provider_id, owner
        undecided = select(RunLine.id).where(RunLine.provider_id == provider_id, among(RunLine.result, UNDECIDED))
        paid = Payment.id == func.coalesce(RunLine.payment_id, Refund.payment_id)
        # A few calls that always fail would pause the queue before the others, so the longest unasked go first.
        in_turn = (
            undecided.outerjoin(RunLine.refund).join(Payment, paid).order_by(Payment.asked_at.nulls_first(), RunLine.id)
        )
        self._waiting = iter(db.session.scalars(in_turn).all())

    def claim(self, most: int) -> list[Call]:
        calls: list[Call] = []
        while not calls and (ids := list(islice(self._waiting, most))):
            with open_books() as books:
                lines, gateway = locked_lines(books, ids).values(), get(Provider, self._provider_id).gateway
                busy = {owner for owner in {line.owner for line in lines} if owner and is_held(owner)}
                ours = [line for line in lines if line.result in UNDECIDED and line.owner not in busy]
                calls = list(filter(None, [self._take_over(books, line, gateway) for line in ours]))
        return calls

    def _take_over(self, books: Books, line: RunLine, gateway: Gateway) -> Call | None:
        line.owner = self._owner
        # A request that may never have arrived is not made again for money that is no longer wanted.
        if refund := line.refund:
            refund_unknown(books, refund, INTERRUPTED)
            payment, wanted = refund.payment, still_fits(refund)
        else:
            payment = get(Payment, line.payment_id or 0)
            mark_unknown(books, payment, INTERRUPTED)
            wanted = not payment.stop_wanted and _may_still_be_charged(payment)
        wanted = wanted and not is_paused()
        repeat = call_of(line, gateway) if wanted and clock.now() < last_moment(line, gateway) else None
        if repeat is None and not gateway.can_look_up:
            return None
        note_asked([payment.id])
        over = clock.now() > line.created_at + gateway.key_window + KEY_MARGIN
        return Call(
            line.id,
            partial(_investigate, gateway, trace_of(payment), refund.reference if refund else None, repeat, over),
        )

    def book(self, answers: Sequence[Answer]) -> None:
        with open_books() as books:
            lines = locked_lines(books, [call.record_id for call, _outcome in answers])
            for call, outcome in answers:
                if isinstance(outcome, Done):
                    self._book(books, lines[call.record_id], outcome.value)

    def _book(self, books: Books, line: RunLine, finding: _Finding) -> None:
        if finding.report:
            apply_report(self._provider_id, finding.report)
        if finding.repeated:
            book_outcome(books, line, finding.repeated)
        elif finding.surely_absent and line.owner == self._owner:
            book_outcome(books, line, NeverSent(NEVER_ARRIVED))


def _may_still_be_charged(payment: Payment) -> bool:
    instrument = db.session.get(Instrument, payment.instrument_id)
    entries = [item.entry for item in payment.items]
    is_put_off = any(entry.due_date and entry.due_date > payment.entity.today for entry in entries)
    is_excluded = any(entry.exclusion_reason for entry in entries)
    stopped = is_put_off or is_excluded or objections(entries) or awaiting_own_money(entries)
    return bool(instrument and instrument.active and instrument.incoming_flow is MoneyFlow.UNRESTRICTED) and not stopped


def _investigate(
    gateway: Gateway, trace: PaymentLookup, refund: str | None, repeat: Call | None, over: bool
) -> Outcome[Any]:
    """Find out what became of an unanswered call, by a look-up and if need be by making the call `repeat`.

    `refund` is our reference of the refund in question. Without it, the question is about the payment itself.
    """
    report = None
    if gateway.can_look_up:
        looked = gateway.look_up(trace)
        if not isinstance(looked, Done):
            return looked
        report = looked.value
        if refund is None and report:
            return Done(_Finding(report))
        if refund and (report is None or report.state is not PaymentState.PAID):
            return Done(_Finding())
        if report and any(known.reference == refund for known in report.refunds):
            return Done(_Finding(report))
        if report.incomplete if report else trace.payment_id:
            return Done(_Finding(report))
        if over:
            return Done(_Finding(report, surely_absent=bool(report) or _is_the_right_account(gateway, trace)))
    if repeat is None or (repeat.deadline and clock.now() > repeat.deadline):
        return Done(_Finding(report))
    outcome = repeat.send()
    # An error of our key or account says nothing about the first call, which may have gone to another account.
    our_error = isinstance(outcome, Declined) and outcome.failure.kind in (*OUR_FAULTS, FailureClass.NOT_FOUND)
    if was_answered(outcome) and not our_error:
        return Done(_Finding(report, outcome))
    # The failure of the repeat says nothing about the first call. The provider may only be replaying a stored error, so
    # it does not count as an outage if the look-up worked.
    return Done(_Finding(report)) if isinstance(outcome, Unknown) and gateway.can_look_up else outcome


def _is_the_right_account(gateway: Gateway, trace: PaymentLookup) -> bool:
    """Tell whether our key reaches the account that has the payment's customer.

    If it does not, a payment that is missing there may still exist in the right account.
    """
    if not trace.customer or (account := account_of(gateway)) is None:
        return True
    return account.knows_customer(trace.customer) == Done(True)


def record_charge(payment_id: int, *, charged: bool, provider_payment_id: str | None, reason: str) -> None:
    """Record whether a payment with an unknown outcome was charged, as a person saw in the provider's dashboard."""
    with open_books() as books:
        payment = books.payment(payment_id)
        _refuse_unless_open(payment.outcome_unknown, RunLine.payment_id == payment_id)
        if not charged:
            give_up(
                books,
                payment,
                PaymentStatus.FAILED if payment.channel is Channel.RUN else PaymentStatus.CANCELED,
                reason,
            )
            return
        known = select(Payment.id).filter_by(provider_id=payment.provider_id, provider_payment_id=provider_payment_id)
        if provider_payment_id and db.session.scalar(known.where(Payment.id != payment_id)):
            raise Conflict(_("Another payment has this id."))
        payment.provider_payment_id = provider_payment_id or payment.provider_payment_id
        collect(books, payment, reason=reason)
        payment.message, payment.awaits_proof = UNCONFIRMED, True


def record_refund(refund_id: int, *, paid: bool, provider_refund_id: str | None, reason: str) -> None:
    """Record whether a refund with an unknown outcome was paid, as a person saw in the provider's dashboard.

    A refund that was not paid is sent again by the next run.
    """
    with open_books() as books:
        refund = books.refund(refund_id)
        _refuse_unless_open(refund.outcome_unknown, RunLine.refund_id == refund_id)
        if not paid:
            # With an id, the refund would count as ended by the provider, and a later report that it was paid would be
            # ignored.
            refund.provider_refund_id = None
            refund_not_sent(books, refund, reason)
            return
        taken = (other.provider_refund_id for other in refund.payment.refunds if other is not refund)
        if provider_refund_id and provider_refund_id in taken:
            raise Conflict(_("Another refund has this id."))
        refund_accepted(books, refund, provider_refund_id)
        book_refund(books, refund)
        refund.message, refund.awaits_proof = UNCONFIRMED, True


def _refuse_unless_open(unknown: bool, of_record: Any) -> None:
    if not unknown:
        raise Conflict(_("The outcome is known by now."))
    owners = db.session.scalars(select(RunLine.owner).where(of_record, RunLine.result.in_(UNDECIDED)))
    if any(owner and is_held(owner) for owner in owners):
        raise Conflict(_("Tallyport is talking to the provider right now. Try again in a moment."))
