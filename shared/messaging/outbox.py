"""The outbox. A mail is a row written in the commit that causes it."""

import json
from collections.abc import Callable
from datetime import datetime
from enum import StrEnum

from sqlalchemy import Index
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.core.columns import only, ref
from shared.core.db import Record
from shared.core.i18n import N_
from shared.core.keys import keyring
from shared.ledger.accounts import Account
from shared.messaging.templates import MailKind

_PURPOSE = "mails"


class MailStatus(StrEnum):
    WAITING = N_("Waiting")
    SENT = N_("Sent")
    FAILED = N_("Failed")
    CANCELED = N_("Canceled")


class Mail(Record):
    __tablename__ = "mails"
    __table_args__ = (Index("ix_mails_waiting", "next_attempt_at", **only("status = 'Waiting'")),)

    kind: Mapped[MailKind | None]  # unset: to staff
    account_id: Mapped[int | None] = mapped_column(ref("accounts"), index=True)
    sender: Mapped[str | None]
    sender_name: Mapped[str | None]
    recipient: Mapped[str | None]
    hidden_copy: Mapped[str | None]
    subject: Mapped[str]
    copy: Mapped[str | None]  # what staff may read
    sealed_content: Mapped[str | None]  # what is sent; dropped once it has been
    status: Mapped[MailStatus]
    attempts: Mapped[int] = mapped_column(default=0)
    message: Mapped[str | None]
    queued_at: Mapped[datetime]
    next_attempt_at: Mapped[datetime]
    sent_at: Mapped[datetime | None]

    account: Mapped[Account | None] = relationship(viewonly=True)

    @property
    def content(self) -> tuple[str, str, dict[str, str]]:
        """Subject, text, and the label of each link in it."""
        subject, text, labels = json.loads(keyring().unseal(self.sealed_content or "", _PURPOSE))
        return subject, text, labels

    @property
    def text(self) -> str:
        return self.content[1]


def sealer() -> Callable[[str, str, dict[str, str]], str]:
    seal = keyring().sealer(_PURPOSE)
    return lambda subject, text, labels: seal(json.dumps([subject, text, labels]).encode())
