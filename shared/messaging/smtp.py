"""The mail server, as TALLYPORT_SMTP_URL names it, and the messages that it is given."""

import smtplib
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from email.message import EmailMessage
from email.utils import format_datetime, formataddr
from html import escape
from typing import Self
from urllib.parse import parse_qsl, unquote, urlsplit

from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.keys import keyring
from shared.messaging.outbox import Mail

TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class MailServer:
    host: str
    port: int
    tls: str  # implicit, starttls or off
    user: str | None
    password: str
    sender: str | None
    ca_file: str | None

    @classmethod
    def from_url(cls, url: str) -> Self:
        """smtp://user:password@host:587 uses STARTTLS, except on this machine; smtps:// is TLS from the start."""
        try:
            parts = urlsplit(url)
            options, port = dict(parse_qsl(parts.query)), parts.port
        except ValueError:
            parts = urlsplit("")
        if parts.scheme not in ("smtp", "smtps") or not parts.hostname:
            raise Refusal(_("TALLYPORT_SMTP_URL must be an address such as smtp://user:password@mail.example.com:587."))
        local = parts.hostname in ("localhost", "127.0.0.1", "::1")
        plain = options.get("tls", "off" if local else "starttls") == "off"
        tls = "implicit" if parts.scheme == "smtps" else "off" if plain else "starttls"
        port = port or {"implicit": 465, "starttls": 587, "off": 25}[tls]
        user, password = parts.username and unquote(parts.username), unquote(parts.password or "")
        return cls(parts.hostname, port, tls, user, password, options.get("from"), options.get("ca"))

    @contextmanager
    def connected(self) -> Iterator[smtplib.SMTP]:
        context = ssl.create_default_context(cafile=self.ca_file) if self.tls != "off" else None
        connection = (
            smtplib.SMTP_SSL(self.host, self.port, timeout=TIMEOUT_SECONDS, context=context)
            if self.tls == "implicit"
            else smtplib.SMTP(self.host, self.port, timeout=TIMEOUT_SECONDS)
        )
        try:
            if self.tls == "starttls":
                connection.starttls(context=context)
            if self.user:
                connection.login(self.user, self.password)
            yield connection
        finally:
            with suppress(OSError):
                connection.quit()
            connection.close()


def message_of(mail: Mail, sender: str) -> EmailMessage:
    subject, text, labels = mail.content
    message = EmailMessage()
    message["From"] = formataddr((" ".join((mail.sender_name or "").split()), sender))
    message["To"] = mail.recipient
    message["Subject"] = subject
    message["Date"] = format_datetime(mail.queued_at)
    # The same on every attempt, so that a mailbox can tell a repeat.
    message["Message-ID"] = f"<{mail.id}.{keyring().fingerprint(1)}@{sender.rpartition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(text, cte="quoted-printable")
    if labels:
        message.add_alternative(as_html(text, labels), subtype="html", cte="quoted-printable")
    return message


def as_html(text: str, labels: dict[str, str]) -> str:
    html = escape(text)
    for url, label in labels.items():
        html = html.replace(escape(f"{label}: {url}"), f'<a href="{escape(url)}">{escape(label)}</a>')
    return "\n".join("<p>" + paragraph.replace("\n", "<br>") + "</p>" for paragraph in html.split("\n\n"))
