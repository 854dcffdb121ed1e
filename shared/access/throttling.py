"""A limit on login attempts for one e-mail address. It is kept in the database, so it holds across processes."""

import hashlib
from datetime import datetime, timedelta

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Mapped, mapped_column

from shared.core import clock
from shared.core.db import Record, db, exclusively, transaction

MOST_ATTEMPTS = 10
WINDOW = timedelta(minutes=15)


class LoginAttempt(Record):
    __tablename__ = "login_attempts"

    subject: Mapped[str] = mapped_column(index=True)  # a hash: people type their password into the wrong field
    at: Mapped[datetime] = mapped_column(index=True)


def may_attempt(email: str) -> bool:
    """Count a login attempt, and return whether it is allowed.

    Unknown addresses are counted too, so the answer does not reveal who has an account.
    """
    subject = _subject(email)
    with transaction():
        exclusively("login attempts")
        db.session.execute(delete(LoginAttempt).where(LoginAttempt.at < clock.now() - WINDOW))
        if (db.session.scalar(select(func.count()).where(LoginAttempt.subject == subject)) or 0) >= MOST_ATTEMPTS:
            return False
        db.session.add(LoginAttempt(subject=subject, at=clock.now()))
        return True


def forget_attempts(email: str) -> None:
    with transaction():
        db.session.execute(delete(LoginAttempt).where(LoginAttempt.subject == _subject(email)))


def _subject(email: str) -> str:
    return hashlib.sha256(email.strip().lower().encode(errors="replace")).hexdigest()
