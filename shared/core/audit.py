"""The audit trail: who changed which record, when and why. It is written in the transaction of the change."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from itertools import repeat
from typing import Any

from sqlalchemy import Index, select
from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.actors import current_actor
from shared.core.db import Record, before_commit, db, insert_rows, scratch
from shared.core.stored_texts import in_words, storable

Listener = Callable[[list[dict[str, Any]]], None]

ACTIONS: dict[str, "Action"] = {}
_listeners: list[Listener] = []
_more_listeners: list[Listener] = []


class AuditEvent(Record):
    __tablename__ = "audit_events"
    __table_args__ = (Index(None, "record_type", "record_id"),)

    at: Mapped[datetime] = mapped_column(index=True)
    actor: Mapped[str]
    action: Mapped[str]
    record_type: Mapped[str]
    record_id: Mapped[int]
    reason: Mapped[str | None]
    details: Mapped[dict[str, Any] | None] = mapped_column()

    @property
    def story(self) -> str:
        action = ACTIONS.get(self.action)
        return in_words(action.sentence, self.details) if action else self.action


class Action:
    """A kind of change, and the sentence that tells it. The name is stored, so it never changes."""

    def __init__(self, name: str, sentence: str) -> None:
        if name in ACTIONS:
            raise ValueError(f"The audit action {name} is defined twice.")
        self.name = name
        self.sentence = sentence
        ACTIONS[name] = self

    def record(self, subject: Record, reason: str | None = None, **details: Any) -> None:
        if subject.id is None:
            db.session.flush()
        self._record(subject.__tablename__, ((subject.id, storable(details) if details else None),), reason)

    def record_ids(self, model: type[Record], ids: Sequence[int], reason: str | None = None, **details: Any) -> None:
        self._record(model.__tablename__, zip(ids, repeat(storable(details))), reason)

    def record_each(self, model: type[Record], details_by_id: dict[int, dict[str, Any]]) -> None:
        self._record(model.__tablename__, zip(details_by_id, map(storable, details_by_id.values()), strict=True), None)

    def _record(self, table: str, subjects: Iterable[tuple[int, dict[str, Any] | None]], reason: str | None) -> None:
        unwritten: list[dict[str, Any]] = scratch("audit events", list)
        if not unwritten:
            before_commit(write_events)
        # The changes of one commit happen at one time.
        at, actor = unwritten[0]["at"] if unwritten else clock.now(), str(current_actor())
        for record_id, stored in subjects:
            unwritten.append(
                {
                    "at": at,
                    "actor": actor,
                    "action": self.name,
                    "record_type": table,
                    "record_id": record_id,
                    "reason": reason or None,
                    "details": stored,
                }
            )


def write_events() -> None:
    """Write what was recorded so far. The commit does this; a very long transaction calls it to save memory."""
    unwritten: list[dict[str, Any]] = scratch("audit events", list)
    events = unwritten.copy()
    unwritten.clear()
    if events:
        insert_rows(AuditEvent, events)
        for notify in (*_listeners, *_more_listeners):
            notify(events)


def use(listeners: Sequence[Listener]) -> None:
    """Set the built-in listeners, which `shared/wiring.py` lists."""
    _listeners[:] = listeners


def listener(notify: Listener) -> Listener:
    """For programs that extend Tallyport: call `notify` with the rows of new events, in their transaction."""
    _more_listeners.append(notify)
    return notify


def timeline(subject: Record) -> Sequence[AuditEvent]:
    return db.session.scalars(
        select(AuditEvent)
        .filter_by(record_type=subject.__tablename__, record_id=subject.id)
        .order_by(AuditEvent.id.desc())
    ).all()
