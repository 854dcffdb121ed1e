"""Locks that last longer than a transaction, and are released when their process ends, however it ends.

They keep two processes from doing the same work, and show whether a process is still working. The correctness of
amounts never depends on them.
"""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sqlalchemy import func, select
from sqlalchemy.exc import DBAPIError

from shared.core.db import db, on_sqlite


@contextmanager
def holding(name: str) -> Iterator[bool]:
    """Take the lock `name` if it is free, without waiting. Yields whether it was taken."""
    with (_file_lock if on_sqlite() else _advisory_lock)(name) as taken:
        yield taken


def is_held(name: str) -> bool:
    with holding(name) as taken:
        return not taken


@contextmanager
def _file_lock(name: str) -> Iterator[bool]:
    path = Path(f"{db.engine.url.database}-locks") / name
    path.parent.mkdir(mode=0o700, exist_ok=True)
    with path.open("a") as handle:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder removes the file, and a lock on a removed file excludes nobody, so check that it is still
            # there.
            taken = path.stat().st_ino == os.fstat(handle.fileno()).st_ino
        except (BlockingIOError, FileNotFoundError):
            taken = False
        try:
            yield taken
        finally:
            if taken:
                path.unlink(missing_ok=True)


@contextmanager
def _advisory_lock(name: str) -> Iterator[bool]:
    key = func.hashtextextended(name, 1)
    with db.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        taken = bool(connection.scalar(select(func.pg_try_advisory_lock(key))))
        try:
            yield taken
        finally:
            if taken:
                with suppress(DBAPIError):  # a lost connection has let go already
                    connection.execute(select(func.pg_advisory_unlock(key)))
