"""The file that a piece of work makes, such as an export. It is in the database, so that every machine can serve it."""

import zlib
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import IO

from sqlalchemy import ColumnElement, ForeignKey, delete, func, select
from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.db import Record, db, insert_rows, release, transaction
from shared.jobs.work import Work

KEPT_FOR = timedelta(hours=24)
PART_BYTES = 2**20


class FilePart(Record):
    """A compressed part of a work's file. Parts are small, so that no file is ever in memory as a whole."""

    __tablename__ = "work_file_parts"
    __table_args__ = ({"info": {"left_out_of_backups": True}},)

    work_id: Mapped[int] = mapped_column(ForeignKey("work.id", ondelete="CASCADE"), index=True)
    size: Mapped[int]
    packed: Mapped[bytes] = mapped_column(deferred=True)


def append(work_id: int, content: bytes) -> None:
    part = {"work_id": work_id, "size": len(content), "packed": zlib.compress(content, 3)}
    with transaction():
        insert_rows(FilePart, [part])


def store(work_id: int, source: IO[bytes]) -> None:
    """Store the file of a piece of work, replacing whatever an earlier attempt has left."""
    with transaction():
        db.session.execute(delete(FilePart).filter_by(work_id=work_id))
    source.seek(0)
    while content := source.read(PART_BYTES):
        append(work_id, content)


def has_a_file() -> ColumnElement[bool]:
    """Return the SQL condition for work whose file is still kept."""
    return Work.file_name.is_not(None) & (Work.finished_at >= _oldest())


def size_of(work: Work) -> int:
    """Return the size of a work's file in bytes, or 0 if there is no file to download."""
    if work.finished_at is None or work.finished_at < _oldest():
        return 0
    return int(db.session.scalar(select(func.sum(FilePart.size)).filter_by(work_id=work.id)) or 0)


def read(work_id: int) -> Iterator[bytes]:
    for part_id in db.session.scalars(select(FilePart.id).filter_by(work_id=work_id).order_by(FilePart.id)).all():
        packed = db.session.execute(select(FilePart.packed).filter_by(id=part_id)).scalar_one()
        release()  # a slow download holds no connection
        yield zlib.decompress(packed)


def delete_old() -> None:
    with transaction():
        db.session.execute(
            delete(FilePart).where(FilePart.work_id.in_(select(Work.id).where(Work.finished_at < _oldest())))
        )


def delete_copies() -> None:
    """Delete the files of exports and previews, which can be made again. Reports of refused rows are kept."""
    with transaction():
        copies = select(Work.id).where(Work.finished_at.is_not(None), Work.bookmark.is_(None))
        db.session.execute(delete(FilePart).where(FilePart.work_id.in_(copies)))


def _oldest() -> datetime:
    return clock.now() - KEPT_FOR
