"""Calls to one provider: in parallel, within its rate limit, and paused when it keeps failing.

One thread for each provider does all the database work, by the batch. The threads that make the calls do not use the
database.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol

from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.columns import ref
from shared.core.db import Record, db, exclusively, release, transaction
from shared.core.i18n import N_
from shared.providers.configuration import Provider
from shared.providers.faults import UNKNOWN_IN_A_ROW, UNKNOWN_TO_PROVIDER, pause_provider
from shared.providers.gateway import Declined, FailureClass, NeverSent, Outcome, Unknown, is_not_found, own_error

log = logging.getLogger(__name__)

FAILURES_BEFORE_PAUSE = 5
RATE_LIMIT_TRIES = 4
LONGEST_WAIT_SECONDS = 120
_MOST_CALLS = 128
_GATHER_SECONDS = 0.25
_MARGIN = 1.04  # calls do not arrive as evenly as they leave

PAUSED = N_("The provider kept failing, so the run left it alone")
TOO_LATE = N_("The call was held up for too long")


@dataclass(frozen=True)
class Call:
    record_id: int
    send: Callable[[], Outcome[Any]]
    deadline: datetime | None = None  # after this, the provider might not know its idempotency key


Answer = tuple[Call, Outcome[Any]]


class CallSource(Protocol):
    def claim(self, most: int) -> list[Call]:
        """Commit and return up to `most` further calls.

        An empty list means that none is ready until more answers are booked.
        """

    def book(self, answers: Sequence[Answer]) -> None:
        """Book these answers in one transaction."""


class RateLimit(Record):
    """The time up to which a provider's rate limit is used up, counting the calls of all processes on all machines."""

    __tablename__ = "paces"

    provider_id: Mapped[int] = mapped_column(ref("providers"), unique=True)
    taken_until: Mapped[int]  # microseconds since 1970


def was_answered(outcome: Outcome[Any]) -> bool:
    if isinstance(outcome, Declined):
        return outcome.failure.kind is not FailureClass.CONFIGURATION
    return not isinstance(outcome, NeverSent | Unknown)


def cause_of(outcome: Declined | NeverSent | Unknown) -> str:
    return outcome.failure.message if isinstance(outcome, Declined) else outcome.message


class CallQueue:
    def __init__(self, provider: Provider) -> None:
        self.paused = False
        self._provider_id, self._rate = provider.id, provider.calls_per_second
        self._widest = max(FAILURES_BEFORE_PAUSE, min(2 * self._rate, _MOST_CALLS))
        self._width = FAILURES_BEFORE_PAUSE  # calls at once; grows with each answer, so an outage meets only a few
        self._failures = 0
        self._not_found = 0  # answers in a row that a customer or payment does not exist
        self._not_before = 0.0
        self._sent: deque[float] = deque(maxlen=self._rate)
        self._turn = threading.Lock()

    def drive(self, errands: CallSource) -> None:
        flying: dict[Future[Outcome[Any]], Call] = {}
        our_fault = None
        with ThreadPoolExecutor(self._widest) as pool:
            while True:
                room = 0 if self.paused or our_fault else self._width - len(flying)
                calls = errands.claim(room) if room > 0 else []
                slots = self._reserve(len(calls))
                release()
                flying |= {pool.submit(self._send, call, slot): call for call, slot in zip(calls, slots, strict=True)}
                if not flying:
                    return
                wait(flying, return_when=FIRST_COMPLETED)
                done = wait(flying, _GATHER_SECONDS).done
                answers = [(flying.pop(future), future.result()) for future in list(flying) if future in done]
                _book(errands, answers)
                self._learn(answers)
                if not our_fault and (our_fault := self._fault_in(answers)):
                    pause_provider(self._provider_id, our_fault)

    def _fault_in(self, answers: Sequence[Answer]) -> str | None:
        """Return the cause if these answers show that our own key, account or settings are at fault."""
        for _call, outcome in answers:
            if isinstance(outcome, Declined) and outcome.failure.kind is FailureClass.CONFIGURATION:
                return outcome.failure.message
            if is_not_found(outcome):
                self._not_found += 1
            elif was_answered(outcome):
                self._not_found = 0
            if self._not_found >= UNKNOWN_IN_A_ROW:
                return UNKNOWN_TO_PROVIDER
        return None

    def _learn(self, answers: Sequence[Answer]) -> None:
        for _call, outcome in answers:
            if was_answered(outcome):
                self._failures, self._width = 0, min(self._width + 1, self._widest)
            else:
                self._failures += 1
                self._width = max(1, min(self._width, FAILURES_BEFORE_PAUSE - self._failures))
        self.paused = self.paused or self._failures >= FAILURES_BEFORE_PAUSE

    def _reserve(self, count: int) -> list[float]:
        if not count:
            return []
        gap = _MARGIN / self._rate
        with transaction():
            exclusively(f"pace {self._provider_id}")
            pace = db.session.query(RateLimit).filter_by(provider_id=self._provider_id).one_or_none()
            pace = pace or RateLimit(provider_id=self._provider_id, taken_until=0)
            now = time.time()
            # A reservation cannot reach that far ahead unless the clock was set back, so it is ignored.
            first = now if pace.taken_until / 1e6 > now + LONGEST_WAIT_SECONDS else max(now, pace.taken_until / 1e6)
            pace.taken_until = int((first + count * gap) * 1e6)
            db.session.add(pace)
        return [first + place * gap for place in range(count)]

    def _send(self, call: Call, slot: float) -> Outcome[Any]:
        time.sleep(max(0.0, slot - time.time()))
        outcome: Outcome[Any] = NeverSent(PAUSED)
        for _try in range(RATE_LIMIT_TRIES):
            self._wait_for_turn()
            if self.paused:
                break
            if call.deadline and clock.now() > call.deadline:
                return NeverSent(TOO_LATE)
            try:
                outcome = call.send()
            except Exception as error:
                log.exception("The call for record %s failed", call.record_id)
                return Unknown(own_error(error))
            if not isinstance(outcome, NeverSent) or outcome.retry_after is None:
                break
            self.paused = self.paused or outcome.retry_after > LONGEST_WAIT_SECONDS
            self._not_before = max(self._not_before, time.monotonic() + outcome.retry_after)
        return outcome

    def _wait_for_turn(self) -> None:
        with self._turn:
            earliest = self._sent[0] + _MARGIN if len(self._sent) == self._rate else 0.0
            while not self.paused and (rest := max(earliest, self._not_before) - time.monotonic()) > 0:
                time.sleep(min(rest, 1.0))
            self._sent.append(time.monotonic())


def _book(errands: CallSource, answers: Sequence[Answer]) -> None:
    """Book answers together, or one by one if that fails. An answer that cannot be booked is left for recovery."""
    try:
        errands.book(answers)
    except Exception:
        if len(answers) == 1:
            log.exception("The answer for record %s could not be booked", answers[0][0].record_id)
            return
        for answer in answers:
            _book(errands, [answer])
