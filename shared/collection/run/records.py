"""What a payment run did: one line for each charge, refund and invitation."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import Index, func, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.core import clock
from shared.core.columns import only_among, ref
from shared.core.db import Record, db
from shared.core.i18n import N_
from shared.core.money import Money
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund
from shared.providers.configuration import Provider


class RunStatus(StrEnum):
    RUNNING = N_("Running")
    DONE = N_("Done")
    INTERRUPTED = N_("Interrupted")


class Result(StrEnum):
    SENDING = N_("Being sent")
    SUCCESS = N_("Collected")
    DELAYED = N_("Delayed")
    TEMPORARY = N_("Temporary failure")
    UNKNOWN = N_("Outcome unknown")
    EXCLUDED = N_("Entry excluded")
    DEACTIVATED = N_("Instrument deactivated")
    TOKEN_UNKNOWN = N_("Not known to the provider")
    DECLINED = N_("Declined for now")
    NEEDS_BUYER = N_("Left to the buyer")
    ANNOUNCED = N_("Debit announced")
    INVITED = N_("Invited")
    REFUND_SENT = N_("Refund submitted")
    REFUND_NOT_SENT = N_("Refund not sent")
    REFUND_REFUSED = N_("Refund refused")


UNDECIDED = (Result.SENDING, Result.UNKNOWN)
ERRORS = (Result.TEMPORARY, Result.TOKEN_UNKNOWN, Result.UNKNOWN, Result.REFUND_NOT_SENT, Result.REFUND_REFUSED)


class Run(Record):
    __tablename__ = "runs"

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    status: Mapped[RunStatus] = mapped_column(default=RunStatus.RUNNING)
    owner: Mapped[str]  # the lock that its process holds
    started_by: Mapped[str]
    scheduled: Mapped[bool | None]  # whether the gate's checks for schedules apply
    started_at: Mapped[datetime] = mapped_column(default=clock.now)
    finished_at: Mapped[datetime | None]
    skipped: Mapped[dict[str, Any] | None] = mapped_column()  # how many due entries, by reason
    paused: Mapped[list[Any] | None] = mapped_column()  # the names of providers that kept failing
    updated_at: Mapped[datetime] = mapped_column(default=clock.now, onupdate=clock.now)

    entity: Mapped[BusinessEntity] = relationship(viewonly=True)


class RunLine(Record):
    """One charge, refund or invitation of a run.

    The line of a call is committed, with its request, before it is sent.
    """

    __tablename__ = "run_lines"
    __table_args__ = (
        Index(None, "run_id", "entry_id", unique=True),
        Index("ix_run_lines_undecided", "id", **only_among("result", UNDECIDED)),
    )

    run_id: Mapped[int] = mapped_column(ref("runs"))
    entry_id: Mapped[int | None] = mapped_column(ref("entries"), index=True)
    payment_id: Mapped[int | None] = mapped_column(ref("payments"), unique=True)
    refund_id: Mapped[int | None] = mapped_column(ref("refunds"), index=True)
    provider_id: Mapped[int | None] = mapped_column(ref("providers"))
    amount: Mapped[int]
    currency: Mapped[str]
    result: Mapped[Result]
    message: Mapped[str | None]
    request: Mapped[dict[str, Any] | None] = mapped_column()
    owner: Mapped[str | None]  # the lock of the process that sent it last
    answered: Mapped[bool | None]  # whether the provider answered the run's own call
    created_at: Mapped[datetime] = mapped_column(default=clock.now)

    run: Mapped[Run] = relationship(viewonly=True)
    entry: Mapped[Entry | None] = relationship(viewonly=True)
    payment: Mapped[Payment | None] = relationship(viewonly=True)
    refund: Mapped[Refund | None] = relationship(viewonly=True)
    provider: Mapped[Provider | None] = relationship(viewonly=True)

    @property
    def money(self) -> Money:
        return Money(self.amount, self.currency)


class RetryState(Record):
    """How far the runs have got with an entry that they could not collect."""

    __tablename__ = "pursuits"

    entry_id: Mapped[int] = mapped_column(ref("entries"), unique=True)
    # the one that was declined; another starts afresh
    instrument_id: Mapped[int | None] = mapped_column(ref("instruments"))
    declines: Mapped[int]
    retry_on: Mapped[date | None]  # if empty after a decline, the instrument is not tried again
    invited_at: Mapped[datetime | None]


@dataclass(frozen=True)
class Tally:
    counts: Counter[Result]
    sums: dict[Result, list[Money]]

    @property
    def errors(self) -> int:
        return sum(self.counts[result] for result in ERRORS)


def tallies(run_ids: list[int]) -> dict[int, Tally]:
    """Count and sum the results of these runs, by run id. A late result counts for the run that made the call."""
    found = {run_id: Tally(Counter(), {}) for run_id in run_ids}
    groups = (RunLine.run_id, RunLine.result, RunLine.currency)
    query = select(*groups, func.count(), func.sum(RunLine.amount)).where(RunLine.run_id.in_(run_ids))
    for run_id, result, currency, count, total in db.session.execute(query.group_by(*groups).order_by(*groups)):
        found[run_id].counts[result] += count
        found[run_id].sums.setdefault(result, []).append(Money(int(total), currency))
    return found
