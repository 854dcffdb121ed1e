"""The outbox. A mail is a row written in the commit that causes it."""

from datetime import datetime

from sqlalchemy.orm import Mapped

from shared.core.db import Record
from shared.core.keys import keyring


class Mail(Record):
    __tablename__ = "mails"

    recipient: Mapped[str]
    subject: Mapped[str]
    sealed_text: Mapped[str]
    queued_at: Mapped[datetime]

    @property
    def text(self) -> str:
        return keyring().unseal(self.sealed_text, "mails").decode()
