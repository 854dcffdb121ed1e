"""Charging the due entries whose instrument is one provider's."""

import logging
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import date
from typing import Any

from sqlalchemy import exists, select

from shared.collection.run.attempts import book_answers, call_of
from shared.collection.run.call_queue import Answer, Call
from shared.collection.run.debit_notices import announce_ahead, announce_with_debit
from shared.collection.run.eligibility import decide, decisions
from shared.collection.run.records import Result, Run, RunLine
from shared.core import clock
from shared.core.db import built, db, get, transaction
from shared.core.pause import is_paused
from shared.core.settings import settings
from shared.ledger.books import Books, open_books
from shared.ledger.discounts import GRACE, discounts_on
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument
from shared.ledger.lifecycle import start_payment
from shared.ledger.payments import Channel, PaymentStatus
from shared.ledger.provider_references import ReferenceKind, payment_reference
from shared.providers.configuration import Provider
from shared.providers.gateway import ChargeRequest, Done, Pending, is_not_found, own_error

log = logging.getLogger(__name__)


class Charges:
    """The charges of one run through one provider. `part` of `parts` shares the accounts out among workers.

    An instrument gets one call at a time until it has worked once in this run, so a dead one is tried only once.
    """

    def __init__(self, run_id: int, entity_id: int, provider_id: int, owner: str, part: int, parts: int) -> None:
        self._run_id, self._provider_id, self._owner = run_id, provider_id, owner
        self._scheduled = bool(get(Run, run_id).scheduled)
        self._upcoming = self._candidates(entity_id, part, parts)
        self._ready: deque[tuple[int, int]] = deque()
        self._behind: dict[int, deque[int]] = {}  # entries that wait for their instrument's first answer
        self._instrument_of: dict[int, int] = {}  # instrument ids, by the id of a line under way
        self._proven: set[int] = set()
        self._not_found: set[int] = set()  # instruments that the provider does not know; each is tried once

    def _candidates(self, entity_id: int, part: int, parts: int) -> Iterator[tuple[int, int]]:
        has_one = exists().where(
            Instrument.account_id == Entry.account_id, Instrument.provider_id == self._provider_id, Instrument.active
        )
        for page in decisions(entity_id, has_one, Entry.account_id % parts == part, scheduled=self._scheduled):
            chosen = [(decision.entry.id, decision.instrument) for decision in page]
            yield from [(key, card.id) for key, card in chosen if card and card.provider_id == self._provider_id]

    def claim(self, most: int) -> list[Call]:
        calls: list[Call] = []
        while not calls and not is_paused() and (wanted := self._next(most)):
            calls = self._start(wanted)
            started = Counter(self._instrument_of[call.record_id] for call in calls)
            for instrument_id in dict.fromkeys(wanted.values()):
                if not started[instrument_id]:
                    self._let_go(instrument_id)
        return calls

    def _next(self, most: int) -> dict[int, int]:
        wanted: dict[int, int] = {}
        while len(wanted) < most and (pair := self._ready.popleft() if self._ready else next(self._upcoming, None)):
            entry_id, instrument_id = pair
            if instrument_id in self._not_found:
                continue
            if instrument_id in self._behind:
                self._behind[instrument_id].append(entry_id)
                continue
            wanted[entry_id] = instrument_id
            if instrument_id not in self._proven:
                self._behind[instrument_id] = deque()
        return wanted

    def _let_go(self, instrument_id: int) -> None:
        self._ready.extend((entry_id, instrument_id) for entry_id in self._behind.pop(instrument_id, ()))

    def _start(self, wanted: dict[int, int]) -> list[Call]:
        try:
            calls, changed = self._reserve(wanted)
        except Exception as error:
            if len(wanted) > 1:
                return [call for key in wanted for call in self._start({key: wanted[key]})]
            log.exception("Entry %s could not be charged", *wanted)
            self._note_error(*wanted, message=own_error(error))
            return []
        self._instrument_of |= {call.record_id: instrument_id for call, instrument_id in calls}
        self._ready.extend(changed)
        return [call for call, _instrument_id in calls]

    def _reserve(self, wanted: dict[int, int]) -> tuple[list[tuple[Call, int]], list[tuple[int, int]]]:
        """Reserve the `wanted` entries for charging, under their locks.

        Returns the calls, each with its instrument's id, and the entries for which another instrument has been chosen
        meanwhile.
        """
        calls, changed = [], []
        with open_books() as books:
            entries, provider = books.entries(wanted), get(Provider, self._provider_id)
            gateway = provider.gateway
            tried = select(RunLine.entry_id).where(RunLine.run_id == self._run_id, RunLine.entry_id.in_(wanted))
            done = set(db.session.scalars(tried))
            discounts = discounts_on(books.today(entries[0].entity_id) - GRACE, wanted) if entries else {}
            for decision in decide([entry for entry in entries if entry.id not in done], scheduled=self._scheduled):
                entry, instrument = decision.entry, decision.instrument
                if instrument and instrument.id == wanted[entry.id] and decision.announce_for:
                    self._announce(books, entry, instrument, decision.announce_for)
                elif instrument and instrument.id == wanted[entry.id]:
                    calls.append(
                        (call_of(self._line(books, entry, instrument, provider, discounts), gateway), instrument.id)
                    )
                elif instrument and instrument.provider_id == provider.id:
                    changed.append((entry.id, instrument.id))
        return calls, changed

    def _announce(self, books: Books, entry: Entry, instrument: Instrument, day: date) -> None:
        announce_ahead(entry, instrument, day)
        money = {"amount": entry.payable_amount, "currency": entry.currency}
        books.add(RunLine(run_id=self._run_id, entry_id=entry.id, result=Result.ANNOUNCED, **money))

    def _line(
        self, books: Books, entry: Entry, instrument: Instrument, provider: Provider, discounts: dict[int, int]
    ) -> RunLine:
        details: dict[str, Any] = {
            "reference": payment_reference(ReferenceKind.RUN, entry),
            "provider_id": provider.id,
            "instrument_id": instrument.id,
            "method": instrument.method,
        }
        payment = start_payment(
            books,
            [entry],
            Channel.RUN,
            discounts=discounts,
            status=PaymentStatus.PENDING,
            description=entry.label,
            **details,
        )
        announce_with_debit(entry, instrument, payment)
        request = ChargeRequest(
            reference=payment.reference,
            amount=payment.size,
            currency=payment.currency,
            description=entry.label,
            customer=instrument.provider_customer,
            token=instrument.token or "",
            method=instrument.method,
            webhook_url=provider.webhook_url,
            return_url=settings().base_url,
        )
        line = built(
            RunLine,
            run_id=self._run_id,
            entry_id=entry.id,
            payment_id=payment.id,
            provider_id=provider.id,
            amount=payment.size,
            currency=payment.currency,
            result=Result.SENDING,
            request=asdict(request),
            owner=self._owner,
            created_at=clock.now(),
        )
        return books.add(line)

    def _note_error(self, entry_id: int, *, message: str) -> None:
        with transaction():
            entry = get(Entry, entry_id)
            if not db.session.scalar(select(RunLine.id).filter_by(run_id=self._run_id, entry_id=entry_id)):
                money = {"amount": entry.unpaid, "currency": entry.currency}
                db.session.add(
                    RunLine(run_id=self._run_id, entry_id=entry_id, result=Result.TEMPORARY, message=message, **money)
                )

    def book(self, answers: Sequence[Answer]) -> None:
        try:
            book_answers(answers, self._owner)
        finally:
            for call, outcome in answers:
                if (instrument_id := self._instrument_of.pop(call.record_id, None)) is None:
                    continue
                if isinstance(outcome, Done | Pending) and instrument_id not in self._proven:
                    self._remember(instrument_id)
                elif not isinstance(outcome, Done | Pending):
                    self._proven.discard(instrument_id)
                if is_not_found(outcome):
                    self._not_found.add(instrument_id)
                self._let_go(instrument_id)

    def _remember(self, instrument_id: int) -> None:
        # Clearing the set keeps memory flat. It only costs each instrument one more call that is made alone.
        if len(self._proven) > 20_000:
            self._proven.clear()
        self._proven.add(instrument_id)
