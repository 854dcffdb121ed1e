"""The outbox. Each mail is a row, written in the same transaction as the change that causes it."""

import json
from collections.abc import Callable
from datetime import datetime
from enum import StrEnum
from typing import Any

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

    kind: Mapped[MailKind | None]  # None for a mail to staff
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
    # What the mail is about, so that it can be checked again when its turn comes. Release 1.0.0 left these empty.
    entry_id: Mapped[int | None]  # its (first) entry, whose address it goes to
    payment_id: Mapped[int | None]  # the debit that it announces, or the payment that it confirms
    demand: Mapped[dict[str, Any] | None] = mapped_column()  # what it asks the customer to pay
    readdressed: Mapped[bool | None]  # a user has chosen the recipient
    written_in_copy: Mapped[bool | None]  # a mail to staff, asked for while the installation may have been a copy

    account: Mapped[Account | None] = relationship(viewonly=True)

    @property
    def content(self) -> tuple[str, str, dict[str, str]]:
        """The mail's subject, its text, and the label of each link in the text."""
        subject, text, labels = json.loads(keyring().unseal(self.sealed_content or "", _PURPOSE))
        return subject, text, labels

    @property
    def text(self) -> str:
        return self.content[1]


def sealer() -> Callable[[str, str, dict[str, str]], str]:
    """A function that encrypts a subject, a text and its links' labels for the column `sealed_content`."""
    seal = keyring().sealer(_PURPOSE)
    return lambda subject, text, labels: seal(json.dumps([subject, text, labels]).encode())
