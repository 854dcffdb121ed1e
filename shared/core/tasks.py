"""Tasks: whatever needs a person. Each names its record, and is closed by the code that removes its cause."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Index, bindparam, select, update
from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.actors import current_actor
from shared.core.audit import Action
from shared.core.columns import only
from shared.core.db import Record, batches, db, get, insert_rows, transaction
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.core.stored_texts import in_words, storable

KINDS: dict[str, "TaskKind"] = {}
DISMISSED = Action("task.dismissed", N_("Marked as done"))


class Task(Record):
    __tablename__ = "tasks"
    __table_args__ = (
        Index(None, "record_type", "record_id", "kind", unique=True, **only("closed_at IS NULL")),
        Index("ix_tasks_open", "id", **only("closed_at IS NULL")),
    )

    kind: Mapped[str]
    record_type: Mapped[str]
    record_id: Mapped[int]
    details: Mapped[dict[str, Any] | None] = mapped_column()
    opened_at: Mapped[datetime]
    closed_at: Mapped[datetime | None]
    closed_by: Mapped[str | None]

    @property
    def about(self) -> "TaskKind":
        return KINDS[self.kind]

    @property
    def story(self) -> str:
        text = in_words(self.about.sentence, self.details).rstrip()
        return f"{text}." if text[-1:].isalnum() else text  # a cause comes without its full stop


class TaskKind:
    """A kind of task.

    `remedy` labels its button. A user may mark a `dismissible` task as done while its cause remains.
    """

    def __init__(self, name: str, title: str, sentence: str, remedy: str, *, dismissible: bool = False) -> None:
        if name in KINDS:
            raise ValueError(f"The task kind {name} is defined twice.")
        self.name = name
        self.title = title
        self.sentence = sentence
        self.remedy = remedy
        self.dismissible = dismissible
        KINDS[name] = self

    def open(self, subject: Record, **details: Any) -> None:
        """Raise the task, unless it is open already."""
        if subject.id is None:
            db.session.flush()
        self.open_many(type(subject), {subject.id: details})

    def open_many(self, model: type[Record], details_by_id: dict[int, dict[str, Any]]) -> None:
        task = {"kind": self.name, "record_type": model.__tablename__, "opened_at": clock.now()}
        rows = [{**task, "record_id": key, "details": storable(details)} for key, details in details_by_id.items()]
        insert_rows(Task, rows, skip_existing=True)

    def close(self, subject: Record) -> None:
        self.close_many(type(subject), [subject.id])

    def close_many(self, model: type[Record], ids: Iterable[int]) -> None:
        for batch in batches(ids):
            which = {"type": model.__tablename__, "ids": batch, "name": self.name}
            db.session.execute(_CLOSING, {**which, "now": clock.now(), "actor": str(current_actor())})


# Built once, since most changes of the ledger close several kinds of task.
_CLOSING = (
    update(Task)
    .where(Task.record_type == bindparam("type"), Task.record_id.in_(bindparam("ids", expanding=True)))
    .where(Task.kind == bindparam("name"), Task.closed_at.is_(None))
    .values(closed_at=bindparam("now"), closed_by=bindparam("actor"))
    .execution_options(synchronize_session=False)
)


def open_tasks(subject: Record | None = None) -> Sequence[Task]:
    query = select(Task).where(Task.closed_at.is_(None)).order_by(Task.id)
    if subject is not None:
        query = query.filter_by(record_type=subject.__tablename__, record_id=subject.id)
    return db.session.scalars(query).all()


def dismiss(task_id: int, reason: str | None = None) -> None:
    with transaction():
        task = get(Task, task_id, lock=True)
        if not task.about.dismissible:
            raise Conflict(_("This task closes by itself once its cause is gone."))
        if task.closed_at is None:
            task.closed_at = clock.now()
            task.closed_by = str(current_actor())
            DISMISSED.record(task, reason)
