"""Submitting approved refunds to the provider that collected the money."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from sqlalchemy import Select, and_, or_, select

from shared.collection.lookups import trace_of
from shared.collection.run.attempts import book_answers, call_of, refund_key
from shared.collection.run.call_queue import Answer, Call
from shared.collection.run.records import Result, RunLine
from shared.core import clock
from shared.core.db import db, get
from shared.core.i18n import N_
from shared.core.pause import is_paused
from shared.ledger.books import open_books
from shared.ledger.payments import Payment
from shared.ledger.refunding import submit_refund
from shared.ledger.refunds import Refund, RefundStatus
from shared.providers.configuration import Provider
from shared.providers.gateway import (
    Done,
    Gateway,
    NeverSent,
    Outcome,
    PaymentLookup,
    Pending,
    RefundRequest,
    RefundState,
    Unknown,
)

NO_LONGER_FITS = N_("The payment no longer holds this much")
NO_PROVIDER_ID = N_("The provider's id of the payment is not known")


def due_refunds(entity_id: int) -> Select[Refund]:
    waiting = or_(Refund.status == RefundStatus.APPROVED, and_(Refund.status == RefundStatus.FAILED, Refund.never_sent))
    of_providers = (Payment.entity_id == entity_id, Payment.provider_id.is_not(None))
    return select(Refund).join(Refund.payment).where(waiting, *of_providers).order_by(Refund.id)


class Refunds:
    """The refunds of one run through one provider.

    Those of one payment go out in turn, as providers refuse them in parallel.
    """

    def __init__(self, run_id: int, entity_id: int, provider_id: int, owner: str) -> None:
        self._run_id, self._provider_id, self._owner = run_id, provider_id, owner
        tried = select(RunLine.refund_id).where(RunLine.run_id == run_id, RunLine.refund_id == Refund.id).exists()
        due = due_refunds(entity_id).where(Payment.provider_id == provider_id, ~tried)
        self._due = due.with_only_columns(Refund.id, Refund.payment_id)
        self._payment_of: dict[int, int] = {}  # payment ids, by the id of a line under way

    def claim(self, most: int) -> list[Call]:
        calls: list[Call] = []
        while not calls and not is_paused():
            free = self._due.where(Refund.payment_id.not_in(list(self._payment_of.values()))).limit(most)
            first = {payment_id: key for key, payment_id in reversed(db.session.execute(free).all())}
            if not first:
                break
            calls = self._submit(sorted(first.values()))
        return calls

    def _submit(self, ids: list[int]) -> list[Call]:
        calls = []
        with open_books() as books:
            refunds, gateway = books.refunds(ids), get(Provider, self._provider_id).gateway
            for refund in (refund for refund in refunds if refund.awaits_submission):
                charge_id = refund.payment.provider_payment_id
                line = RunLine(
                    run_id=self._run_id, refund_id=refund.id, provider_id=self._provider_id, owner=self._owner
                )
                line.amount, line.currency, line.created_at = refund.amount, refund.currency, clock.now()
                line.result, line.message = Result.REFUND_NOT_SENT, NO_LONGER_FITS if charge_id else NO_PROVIDER_ID
                books.add(line)
                if charge_id and submit_refund(books, refund):
                    line.result, line.message, line.request = Result.SENDING, None, asdict(_request(refund, charge_id))
                    call = call_of(line, gateway)
                    send = partial(_send_unless_made, gateway, trace_of(refund.payment), refund.reference, call)
                    calls.append(replace(call, send=send))
                    self._payment_of[line.id] = refund.payment_id
        return calls

    def book(self, answers: Sequence[Answer]) -> None:
        for call, _outcome in answers:
            self._payment_of.pop(call.record_id, None)
        book_answers(answers, self._owner)


def _send_unless_made(gateway: Gateway, lookup: PaymentLookup, reference: str, call: Call) -> Outcome[Any]:
    """Send a refund unless the provider already has it. Books that were restored may not know that it was paid."""
    if gateway.can_look_up:
        looked = gateway.look_up(lookup)
        if isinstance(looked, NeverSent | Unknown):
            return looked if isinstance(looked, NeverSent) else NeverSent(looked.message)
        for made in looked.value.refunds if isinstance(looked, Done) and looked.value else ():
            if made.reference == reference and made.state in (RefundState.REFUNDED, RefundState.PENDING):
                return Done(made) if made.state is RefundState.REFUNDED else Pending(made)
    return call.send()


def _request(refund: Refund, charge_id: str) -> RefundRequest:
    return RefundRequest(
        key=refund_key(refund),
        reference=refund.reference,
        payment_id=charge_id,
        amount=refund.amount,
        currency=refund.currency,
        reason=refund.reason,
    )
