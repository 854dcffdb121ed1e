"""What a mail server's refusal means: whether it is about this one mail, or about the account that sends."""

import re
import smtplib
from dataclasses import dataclass
from enum import Enum, auto
from typing import Self


class Meaning(Enum):
    QUOTA = auto()  # The account may send no more for now. All mails wait.
    BUSY = auto()  # The server takes nothing on this connection. All mails wait.
    LOGIN = auto()  # The server wants a login that it did not get. All mails wait.
    TOO_LARGE = auto()  # This mail may pass without its attachments.
    DEFERRED = auto()  # This mail is tried again later.
    REFUSED = auto()  # This mail has failed.


_QUOTA = re.compile(
    "|".join(
        (
            r"^5\.4\.5\b",  # Gmail's daily limit
            r"^5\.7\.(23[236]|705)\b",  # Microsoft 365: the limits of a tenant
            r"^5\.2\.25[1-5]\b(?=.*throttled)",  # Microsoft 365 has throttled the whole mailbox
            r"Submission(\.Exception:)?\w*QuotaExceeded",  # Microsoft 365: the daily limit, or our mailbox is full
            # Amazon SES and others say it in words. A recipient's "mailbox over quota" must not match.
            r"\b(daily|hourly|sending|relay) (\w+ ){0,2}(quota|limit)\b",
            r"\b(messages|mails|emails|recipients) per (day|hour)\b",
        )
    ),
    re.IGNORECASE,
)
_TOO_LARGE = re.compile(r"^5\.(3\.4|2\.3)\b|too (large|big)|size (limit|exceeds)|exceeds .*size", re.IGNORECASE)
# A status that blames one address, and Postfix's 454 for an address to which it does not relay.
_ABOUT_ONE_ADDRESS = re.compile(r"^4\.1\.\d|relay access denied", re.IGNORECASE)


@dataclass(frozen=True)
class Reply:
    code: int  # 0 if the server gave none
    text: str

    @classmethod
    def of(cls, error: Exception) -> Self:
        """The server's reply that caused an error of smtplib."""
        code, text = 0, str(error).encode(errors="replace")
        if isinstance(error, smtplib.SMTPRecipientsRefused):
            code, text = next(iter(error.recipients.values()))
        elif isinstance(error, smtplib.SMTPResponseException):
            said = error.smtp_error
            code, text = error.smtp_code, said if isinstance(said, bytes) else said.encode()
        return cls(code, " ".join(text.decode(errors="replace").replace("\0", "").split()))

    def __str__(self) -> str:
        return f"{self.code or ''} {self.text}".strip()[:500]

    @property
    def meaning(self) -> Meaning:
        if _QUOTA.search(self.text):
            return Meaning.QUOTA
        if self.code in (421, 432, 454) and not _ABOUT_ONE_ADDRESS.search(self.text):
            return Meaning.BUSY
        if self.code in (530, 535):
            return Meaning.LOGIN
        if 400 <= self.code < 500:
            return Meaning.DEFERRED
        return Meaning.TOO_LARGE if _TOO_LARGE.search(self.text) else Meaning.REFUSED
