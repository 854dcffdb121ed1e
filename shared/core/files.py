"""Uploaded and generated files. They live in the database, so every machine and every backup has them."""

from datetime import datetime

from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.db import Record, db, transaction

UPLOAD = "upload"  # a file whose purpose starts with this is only kept until it has been read


class StoredFile(Record):
    __tablename__ = "files"

    name: Mapped[str]
    content_type: Mapped[str]
    purpose: Mapped[str]
    content: Mapped[bytes] = mapped_column(deferred=True)
    created_at: Mapped[datetime] = mapped_column(default=clock.now)


def store_file(name: str, content: bytes, purpose: str, content_type: str = "application/octet-stream") -> StoredFile:
    with transaction():
        stored = StoredFile(name=name, content=content, purpose=purpose, content_type=content_type)
        db.session.add(stored)
        db.session.flush()
    return stored
