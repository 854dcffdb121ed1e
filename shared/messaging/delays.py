"""The state in which all mails wait, because the mail server is down or the account's quota is used up."""

from datetime import datetime, timedelta

from sqlalchemy import select
from sqlalchemy.orm import Mapped

from shared.core import clock
from shared.core.db import Record, db, exclusively, transaction
from shared.core.i18n import N_
from shared.core.tasks import TaskKind

DELAYED = TaskKind(
    "mail_delayed",
    N_("Mail is not going out"),
    N_("All mails are waiting, and will be sent once the mail server takes them. The cause: %(cause)s"),
    N_("Show the outbox"),
    dismissible=True,
)


class MailDelay(Record):
    """The table has one row from the moment that sending is held up until the next mail leaves."""

    __tablename__ = "mail_delays"

    cause: Mapped[str]
    since: Mapped[datetime]
    tried_at: Mapped[datetime]
    until: Mapped[datetime]  # the schedule does not try again before this
    task_raised: Mapped[bool]


def current_delay() -> MailDelay | None:
    return db.session.scalar(select(MailDelay).execution_options(populate_existing=True))


def delay_all(cause: str, wait: timedelta, *, task_after: timedelta) -> None:
    """Record that sending is held up. A task is raised once that has lasted for `task_after`."""
    with transaction():
        exclusively("mail delay")
        now = clock.now()
        delay = current_delay() or MailDelay(since=now, task_raised=False)
        delay.cause, delay.tried_at, delay.until = cause, now, now + wait
        db.session.add(delay)
        if now - delay.since >= task_after and not delay.task_raised:
            delay.task_raised = True
            DELAYED.open(delay, cause=cause)


def end_delay() -> None:
    """End the delay, if there is one, in the caller's transaction."""
    if delay := current_delay():
        DELAYED.close(delay)
        db.session.delete(delay)
