"""Building the MIME message of a mail at the moment it is sent. Neither its HTML nor its attachments are stored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from email.message import EmailMessage
from email.utils import format_datetime, formataddr
from typing import cast

from shared.core.keys import keyring
from shared.messaging.html_part import LOGO_ID, Letterhead, as_html
from shared.messaging.outbox import Mail


@dataclass(frozen=True)
class Attachment:
    name: str
    content_type: str
    content: bytes = field(repr=False)


@dataclass
class _Sources:
    letterhead: Callable[[Mail], Letterhead | None] = field(default=lambda mail: None)
    attachments: Callable[[Mail], Sequence[Attachment]] = field(default=lambda mail: ())


_sources = _Sources()


def use_extras(
    letterhead: Callable[[Mail], Letterhead | None], attachments: Callable[[Mail], Sequence[Attachment]]
) -> None:
    """Set the functions that find a mail's letterhead and attachments, which belong to packages above this one."""
    _sources.letterhead, _sources.attachments = letterhead, attachments


def message_of(mail: Mail, sender: str, *, attach: bool = True) -> EmailMessage:
    """The message with its plain text and, for a customer, with HTML, logo and attachments."""
    subject, text, labels = mail.content
    message = EmailMessage()
    message["From"] = formataddr((" ".join((mail.sender_name or "").split()), sender))
    message["To"] = mail.recipient
    if mail.sender and mail.sender != sender:
        message["Reply-To"] = mail.sender
    message["Subject"] = subject
    message["Date"] = format_datetime(mail.queued_at)
    # The Message-ID is the same on every attempt, so that a mailbox can drop a repeat.
    # It holds the time as well, because a restore hands a mail's id out again.
    unique = f"{mail.id}.{mail.queued_at:%Y%m%d%H%M%S%f}.{keyring().fingerprint(1)}"
    message["Message-ID"] = f"<{unique}@{sender.rpartition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(text, cte="quoted-printable")
    if mail.kind is None:
        return message
    letterhead = _sources.letterhead(mail) or Letterhead(mail.sender_name or "")
    message.add_alternative(as_html(text, labels, letterhead, subject), subtype="html", cte="quoted-printable")
    if letterhead.logo:
        html = cast(EmailMessage, message.get_body(("html",)))
        html.add_related(letterhead.logo.png, "image", "png", cid=f"<{LOGO_ID}>", disposition="inline")
    for attachment in _sources.attachments(mail) if attach else ():
        message.add_attachment(attachment.content, *attachment.content_type.split("/"), filename=attachment.name)
    return message
