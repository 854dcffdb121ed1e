"""Building the provider call for a line of a run, and booking its answer. The run and recovery share this code."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from sqlalchemy import select

from shared.collection.missing_payments import MISSING, NOT_KNOWN, note_lookups
from shared.collection.reported_returns import apply_refund
from shared.collection.reports import apply_report, book_report
from shared.collection.run.call_queue import Answer, Call, cause_of, was_answered
from shared.collection.run.records import RunLine
from shared.core.db import db
from shared.ledger.books import Books, open_books
from shared.ledger.lifecycle import give_up, mark_unknown
from shared.ledger.payments import UNDER_WAY, Payment, PaymentStatus
from shared.ledger.refunding import fail_refund, refund_not_sent, refund_unknown
from shared.ledger.refunds import Refund, RefundStatus
from shared.providers.configuration import Provider
from shared.providers.gateway import (
    ChargeRequest,
    Declined,
    Done,
    FailureClass,
    Gateway,
    NeverSent,
    Outcome,
    PaymentReport,
    PaymentState,
    Pending,
    RefundRequest,
    Unknown,
    is_not_found,
)

# A call must reach the provider while it surely remembers the key, whatever the network and the clocks do.
KEY_MARGIN = timedelta(minutes=10)


def last_moment(line: RunLine, gateway: Gateway) -> datetime:
    return line.created_at + gateway.key_window - KEY_MARGIN


def call_of(line: RunLine, gateway: Gateway) -> Call:
    """Build the call for a run line. It sends the same request under the same key, however often it is made."""
    request: dict[str, Any] = line.request or {}
    if line.refund_id:
        return Call(line.id, partial(gateway.refund, RefundRequest(**request)), last_moment(line, gateway))
    return Call(line.id, partial(gateway.charge, ChargeRequest(**request)), last_moment(line, gateway))


def refund_key(refund: Refund) -> str:
    return f"{refund.reference}-{refund.submissions}"


def locked_lines(books: Books, ids: Sequence[int]) -> dict[int, RunLine]:
    """Lock the payments and refunds of these lines, and then read the lines afresh."""
    owners = select(RunLine.payment_id, Refund.payment_id).outerjoin(RunLine.refund).where(RunLine.id.in_(ids))
    books.payments(charged or refunded for charged, refunded in db.session.execute(owners).all())
    query = select(RunLine).where(RunLine.id.in_(ids)).execution_options(populate_existing=True)
    return {line.id: line for line in db.session.scalars(query)}


def book_answers(answers: Sequence[Answer], owner: str) -> None:
    """Book the answers to the run's own calls, each of which was the first under its key."""
    with open_books() as books:
        lines = locked_lines(books, [call.record_id for call, _outcome in answers])
        for call, outcome in answers:
            line = lines[call.record_id]
            line.answered = was_answered(outcome)
            # If recovery has taken the line over, it may have sent the request too, so our "not sent" must not be
            # booked.
            if line.answered or line.owner == owner:
                book_outcome(books, line, outcome)


def book_outcome(books: Books, line: RunLine, outcome: Outcome[Any]) -> None:
    if line.refund:
        _book_refund(books, line, line.refund, outcome)
    elif line.payment and line.provider:
        _book_charge(books, line.payment, line.provider, outcome)


def _book_charge(books: Books, payment: Payment, provider: Provider, outcome: Outcome[PaymentReport]) -> None:
    heard_of = payment.provider_payment_id is not None  # its webhook was quicker than the answer
    if isinstance(outcome, Unknown):
        if not heard_of:
            mark_unknown(books, payment, outcome.message)
    elif isinstance(outcome, NeverSent):
        if not heard_of:
            give_up(books, payment, PaymentStatus.FAILED, outcome.message)
    else:
        report = _as_report(payment, outcome)
        if payment.status in UNDER_WAY:
            book_report(books, payment, provider, report)
        else:
            apply_report(provider.id, report)


def _as_report(payment: Payment, outcome: Done[PaymentReport] | Pending[PaymentReport] | Declined) -> PaymentReport:
    if isinstance(outcome, Declined):
        return PaymentReport(payment.reference, outcome.provider_id, state=PaymentState.FAILED, failure=outcome.failure)
    report = replace(outcome.value, reference=payment.reference, token=None)
    return replace(report, state=PaymentState.PROCESSING) if report.state in (None, PaymentState.OPEN) else report


def _book_refund(books: Books, line: RunLine, refund: Refund, outcome: Outcome[Any]) -> None:
    if isinstance(outcome, Done | Pending):
        MISSING.close_many(Payment, [refund.payment_id])
        apply_refund(books, refund.payment, replace(outcome.value, reference=refund.reference))
    elif not is_waiting(line, refund):
        return
    elif isinstance(outcome, Unknown):
        refund_unknown(books, refund, outcome.message)
    elif isinstance(outcome, NeverSent):
        refund_not_sent(books, refund, outcome.message, needs_approval=outcome.retry_after is not None)
    elif outcome.failure.kind in (FailureClass.CONFIGURATION, FailureClass.COMMUNICATION):
        refund_not_sent(books, refund, cause_of(outcome))
    elif (
        is_not_found(outcome) and line.provider and refund.payment_id > (line.provider.last_payment_of_old_account or 0)
    ):
        # The account should have this payment, so our key is in doubt. The refund keeps its approval.
        refund_not_sent(books, refund, NOT_KNOWN)
        note_lookups(line.provider.id, {refund.payment_id: outcome})
    else:
        fail_refund(books, refund, RefundStatus.FAILED, cause_of(outcome))


def is_waiting(line: RunLine, refund: Refund) -> bool:
    """Tell whether the refund still waits for the answer to the submission that this line made."""
    unanswered = refund.status is RefundStatus.PENDING and not refund.provider_refund_id and not refund.never_sent
    return unanswered and (line.request or {}).get("key") == refund_key(refund)
