"""Pausing the installation, so that nothing leaves it while its books may be wrong.

While it is paused, no charge, refund, order, EBICS upload, token removal, customer mail or outgoing webhook leaves.
Buyers can still pay, and whatever has already happened is still booked.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import Index, select
from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.actors import current_actor
from shared.core.audit import Action
from shared.core.columns import only
from shared.core.db import Record, db, exclusively, transaction
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.core.last_use import LastUse, accept_place_and_time, clock_has_jumped, last_use, note_sign_of_life
from shared.core.settings import settings
from shared.core.stored_texts import in_words, storable

LONGEST_NOTE = 500

PAUSED = Action("installation.paused", N_("Tallyport was paused"))
RESUMED = Action("installation.resumed", N_("Tallyport was resumed"))


class PauseReason(StrEnum):
    BY_HAND = "by_hand"
    RESTORED = "restored"
    OTHER_ADDRESS = "other_address"
    OTHER_MACHINE = "other_machine"
    CLOCK_JUMPED = "clock_jumped"
    UNKNOWN_PAYMENT = "unknown_payment"


_EXPLANATIONS = {
    PauseReason.BY_HAND: N_("It was paused by hand."),
    PauseReason.RESTORED: N_(
        "It was restored from a backup of %(made_at)s, which does not know what was collected or paid out later."
    ),
    PauseReason.OTHER_ADDRESS: N_(
        "It runs under the address %(address)s, but was in use under %(recorded)s, so it may be a copy. "
        "If it is not, check TALLYPORT_BASE_URL."
    ),
    PauseReason.OTHER_MACHINE: N_("Its database was in use on another machine, so it may be a copy."),
    PauseReason.CLOCK_JUMPED: N_(
        "The clock showed %(seen)s, but Tallyport had last run on %(last_alive)s. Check the date of the server."
    ),
    PauseReason.UNKNOWN_PAYMENT: N_(
        "%(provider)s shows a payment or refund (%(provider_id)s) that this installation made, but that is not in "
        "these books. Either an older state of the books was put back, or a copy is running."
    ),
}


class Paused(Conflict):
    """Something was asked for that may not leave while the installation is paused."""


class Pause(Record):
    """One reason for which the installation is paused, or was paused if it has ended."""

    __tablename__ = "pauses"
    __table_args__ = (Index(None, "reason", unique=True, **only("ended_at IS NULL")),)

    reason: Mapped[PauseReason]
    note: Mapped[str | None]  # what the person who paused it wrote
    details: Mapped[dict[str, Any] | None] = mapped_column()  # the values in its explanation
    complete_until: Mapped[datetime | None]  # the books may lack what happened after this moment
    started_at: Mapped[datetime]
    started_by: Mapped[str]
    ended_at: Mapped[datetime | None]
    ended_by: Mapped[str | None]

    @property
    def explanation(self) -> str:
        sentence = in_words(_EXPLANATIONS[self.reason], self.details)
        return f"{sentence} ({self.note})" if self.note else sentence


_STORED = select(Pause).where(Pause.ended_at.is_(None)).order_by(Pause.id)
# Every page and every batch asks, so the usual answer takes one query, which is built once.
_SIGNS_OF_A_PAUSE = select(
    _STORED.exists(), select(LastUse.base_url).scalar_subquery(), select(LastUse.machine).scalar_subquery()
)


def current_pauses() -> list[Pause]:
    """Why the installation is paused, the oldest reason first. The list is empty while it is running."""
    any_stored, base_url, machine = db.session.execute(_SIGNS_OF_A_PAUSE).one()
    recorded = LastUse(base_url=base_url, machine=machine)
    if not (any_stored or recorded.has_other_address or recorded.has_other_machine):
        return []
    return [*db.session.scalars(_STORED), *_pauses_of_this_process()]


def _pauses_of_this_process() -> Iterator[Pause]:
    """These are not stored, so that one command that lacks the server's settings does not stop the server."""
    known = last_use()
    if known.has_other_address:
        addresses = {"address": settings().known_as, "recorded": known.base_url}
        yield Pause(reason=PauseReason.OTHER_ADDRESS, details=addresses, complete_until=known.alive_at)
    elif known.has_other_machine:
        yield Pause(reason=PauseReason.OTHER_MACHINE, complete_until=known.alive_at)


def may_be_a_copy() -> bool:
    return any(_pauses_of_this_process())


def clock_is_trusted() -> bool:
    """Pause the installation if its clock is far past its last sign of life. The scheduler asks before it fires."""
    known = last_use()
    if known.alive_at and clock_has_jumped(known):
        if not any(earlier.reason is PauseReason.CLOCK_JUMPED for earlier in current_pauses()):
            days = {"seen": clock.now().date(), "last_alive": known.alive_at.date()}
            pause(PauseReason.CLOCK_JUMPED, None, complete_until=known.alive_at, **days)
        return False
    note_sign_of_life(at_work=True)
    return True


def is_paused() -> bool:
    """Read afresh from the database on each call, so ask once for a batch."""
    return bool(current_pauses())


def refuse_while_paused() -> None:
    if pauses := current_pauses():
        raise Paused(
            _(
                "Tallyport is paused, so nothing is collected, paid out or sent. %(why)s An administrator can resume "
                "it in the back office or with “tallyport resume”.",
                why=" ".join(pause.explanation for pause in pauses),
            )
        )


def pause(
    reason: PauseReason = PauseReason.BY_HAND,
    note: str | None = None,
    *,
    complete_until: datetime | None = None,
    **details: Any,
) -> None:
    """Pause the installation. If it is already paused for this reason, the earlier record stays."""
    with transaction():
        exclusively("pause")
        if db.session.scalar(select(Pause.id).filter_by(reason=reason, ended_at=None)):
            return
        record = Pause(
            reason=reason,
            note=" ".join((note or "").split())[:LONGEST_NOTE] or None,
            details=storable(details),
            complete_until=complete_until,
            started_at=clock.now(),
            started_by=str(current_actor()),
        )
        db.session.add(record)
        PAUSED.record(record, record.note)


def pause_as_restored(made_at: datetime, note: str | None = None) -> None:
    """Pause because the books were put back to their state of this moment."""
    pause(PauseReason.RESTORED, note, complete_until=made_at, made_at=f"{made_at:%Y-%m-%d %H:%M} UTC")


def end_pauses(pauses: Sequence[Pause]) -> list[Pause]:
    """End these pauses and return them. A reason that has come up since the caller read them keeps its effect."""
    with transaction():
        exclusively("pause")
        now, actor = clock.now(), str(current_actor())
        ended = [found for found in pauses if found.ended_at is None]
        for found in ended:
            if found.id is None:
                found.started_at, found.started_by = now, actor
                db.session.add(found)
            found.ended_at, found.ended_by = now, actor
            RESUMED.record(found)
        if ended:
            accept_place_and_time()
        return ended
