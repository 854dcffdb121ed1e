"""The database, and the transaction that every use case runs in."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from enum import StrEnum
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar, cast

from flask import Flask
from flask_sqlalchemy import SQLAlchemy
from sqlalchemy import JSON, MetaData, Table, event, func, select, text
from sqlalchemy.orm import DeclarativeBase, Mapped, ORMExecuteState, mapped_column

from shared.core.bulk import insert_many, update_many
from shared.core.columns import INTEGER, TEXT, Choice, Moment
from shared.core.errors import NotFound
from shared.core.i18n import _
from shared.core.settings import Settings

T = TypeVar("T")
R = TypeVar("R", bound="Record")

BATCH = 500
_BUSY_SECONDS = 120


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "ck": "ck_%(table_name)s_%(constraint_name)s",
        }
    )
    type_annotation_map = {
        int: INTEGER,
        str: TEXT,
        datetime: Moment(),
        StrEnum: Choice(),
        dict[str, Any]: JSON(none_as_null=True),
        list[Any]: JSON(none_as_null=True),
    }


class Record(Base):
    """A table with a numeric id. The audit trail and tasks name a record by its table and id."""

    __abstract__ = True

    id: Mapped[int] = mapped_column(primary_key=True, sort_order=-1)


db = SQLAlchemy(metadata=Base.metadata, session_options={"expire_on_commit": False})


@event.listens_for(db.session, "do_orm_execute")
def _load_without_flushing(state: ORMExecuteState) -> None:
    """Load relationships without a flush, which could write a row that is only half changed."""
    if state.is_relationship_load or state.is_column_load:
        state.update_execution_options(autoflush=False)


def init_app(app: Flask, settings: Settings) -> None:
    app.config["SQLALCHEMY_DATABASE_URI"] = settings.database_url
    options: dict[str, Any] = {"pool_size": 10, "max_overflow": 30, "hide_parameters": True, "query_cache_size": 2000}
    if settings.database_url.startswith("sqlite"):
        options["connect_args"] = {"timeout": _BUSY_SECONDS, "isolation_level": "IMMEDIATE"}
    else:
        options["pool_pre_ping"] = True
    app.config["SQLALCHEMY_ENGINE_OPTIONS"] = options
    db.init_app(app)
    with app.app_context():
        if on_sqlite():
            event.listen(db.engine, "connect", _prepare_sqlite)


def _prepare_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON", "cache_size = -32000"):
        connection.execute(f"PRAGMA {pragma}")


def on_sqlite() -> bool:
    return db.engine.dialect.name == "sqlite"


class _Transaction:
    def __init__(self) -> None:
        self.scratch: dict[str, Any] = {}
        self.before_commit: list[Callable[[], None]] = []


def _current() -> _Transaction:
    current: _Transaction | None = db.session.registry().info.get("transaction")
    if current is None:
        raise RuntimeError("This writes to the database, so it must run inside transaction().")
    return current


def in_transaction() -> bool:
    return "transaction" in db.session.info


@contextmanager
def transaction() -> Iterator[None]:
    """Commit all changes or none. Inside another transaction, this joins that one.

    Records that were read earlier are read again on their next use, and changes made outside a transaction are dropped.
    On SQLite this holds the database's one write lock, so never call another system inside it.
    """
    if in_transaction():
        yield
        return
    session = db.session()
    session.rollback()
    session.expire_all()
    current = session.info["transaction"] = _Transaction()
    try:
        if on_sqlite():
            with _turnstile():
                session.execute(text("BEGIN IMMEDIATE"))
        yield
        while current.before_commit:
            current.before_commit.pop(0)()
        session.commit()
    except BaseException:
        session.rollback()
        raise
    finally:
        del session.info["transaction"]


@contextmanager
def _turnstile() -> Iterator[None]:
    """Let SQLite's writers take turns.

    A waiting writer polls, so a job that commits batch after batch would starve it. Holding this lock while
    waiting keeps the job from starting its next batch first.
    """
    with Path(f"{db.engine.url.database}-turn").open("a") as handle:
        with suppress(ImportError):
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX)
        yield


@contextmanager
def snapshot() -> Iterator[None]:
    """Read one consistent state of the database while others go on writing."""
    if in_transaction():
        yield
        return
    release()
    db.session.expire_all()
    db.session.execute(text("BEGIN" if on_sqlite() else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"))
    try:
        yield
    finally:
        db.session.rollback()


def release() -> None:
    """End the reading transaction and give its connection back, before a call to another system."""
    if in_transaction():
        raise RuntimeError("No transaction may stay open during a call to another system.")
    db.session.commit()


def scratch(key: str, make: Callable[[], T]) -> T:
    """A value that lives as long as the current transaction."""
    values = _current().scratch
    if key not in values:
        values[key] = make()
    return cast(T, values[key])


def before_commit(step: Callable[[], None]) -> None:
    _current().before_commit.append(step)


def get(model: type[R], record_id: int, *, lock: bool = False) -> R:
    """The record, or NotFound. With `lock` it is read afresh and held until the commit."""
    found = None
    if 0 < record_id < 2**63:
        found = db.session.get(
            model, record_id, with_for_update={"key_share": True, "of": model} if lock else None, populate_existing=lock
        )
    if found is None:
        raise NotFound(_("This record does not exist."))
    return found


def exclusively(name: str) -> None:
    """Wait until no other transaction holds `name`, and hold it until the commit."""
    _current()
    if not on_sqlite():
        db.session.execute(select(func.pg_advisory_xact_lock(func.hashtext(name))))


def next_ids(model: type[Record], count: int) -> Sequence[int]:
    """Ids for rows about to be inserted, so that a batch needs no round trip per row.

    Within one transaction, either all new rows of a table take their ids from here or none does.
    """
    if not on_sqlite():
        sequence = func.pg_get_serial_sequence(model.__tablename__, "id")
        numbers = select(func.nextval(sequence)).select_from(func.generate_series(1, count))
        return db.session.connection().scalars(numbers).all()
    last: dict[str, int] = scratch("last ids", dict)
    if model.__tablename__ not in last:
        last[model.__tablename__] = db.session.connection().scalar(select(func.max(model.id))) or 0
    first = last[model.__tablename__] + 1
    last[model.__tablename__] += count
    return range(first, first + count)


def built(model: type[R], **values: Any) -> R:
    """Make a new record several times faster than its constructor does. `values` cannot include collections."""
    if unknown := values.keys() - _attributes(model):
        raise TypeError(f"{model.__name__} has no {min(unknown)}.")
    record: R = model.__mapper__.class_manager.new_instance()
    record.__dict__.update(values)
    return record


@cache
def _attributes(model: type[Base]) -> frozenset[str]:
    return frozenset(model.__mapper__.attrs.keys())


def insert_rows(model: type[Base], rows: Sequence[dict[str, Any]], *, skip_existing: bool = False) -> None:
    """Insert many rows, all with the same keys, without making objects of them."""
    _current()
    if rows:
        insert_many(db.session.connection(), cast(Table, model.__table__), rows, skip_existing)


def update_rows(model: type[Record], rows: Sequence[dict[str, Any]]) -> None:
    """Change many rows by their `id`, all with the same keys. Objects that the session has of them stay as they are."""
    _current()
    if rows:
        update_many(db.session.connection(), cast(Table, model.__table__), rows)


def batches(items: Iterable[T], size: int = BATCH) -> Iterator[list[T]]:
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch
