"""Connecting and logging in to a mail server, and saying why that failed."""

import smtplib
import socket
import ssl
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import parse_qsl, unquote, urlsplit

from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.messaging import microsoft
from shared.messaging.replies import Reply

TIMEOUT_SECONDS = 30
THIS_MACHINE = ("localhost", "127.0.0.1", "::1")


@dataclass(frozen=True)
class MailServer:
    host: str
    port: int
    tls: str  # implicit, starttls or off
    user: str | None
    password: str = field(repr=False)
    sender: str | None  # for mails that have no sender of their own
    ca_file: str | None
    application: microsoft.Application | None = None  # set: log in with its access token, not with a password
    sender_for_all: bool = False  # every mail comes from `sender`, and replies go to the mail's own sender

    @classmethod
    def from_url(cls, url: str) -> Self:
        """Read TALLYPORT_SMTP_URL. smtp:// uses STARTTLS, except on this machine; smtps:// is TLS from the start."""
        try:
            parts = urlsplit(url)
            options, port = dict(parse_qsl(parts.query)), parts.port
        except ValueError:
            parts = urlsplit("")
        if parts.scheme not in ("smtp", "smtps") or not parts.hostname:
            raise Refusal(_("TALLYPORT_SMTP_URL must be an address such as smtp://user:password@mail.example.com:587."))
        local = parts.hostname in THIS_MACHINE
        plain = options.get("tls", "off" if local else "starttls") == "off"
        tls = "implicit" if parts.scheme == "smtps" else "off" if plain else "starttls"
        port = port or {"implicit": 465, "starttls": 587, "off": 25}[tls]
        user, password = parts.username and unquote(parts.username), unquote(parts.password or "")
        return cls(parts.hostname, port, tls, user, password, options.get("from"), options.get("ca"))

    @contextmanager
    def connected(self) -> Iterator[smtplib.SMTP]:
        """Yield a connection that is logged in. Raises OSError, or a Refusal if Microsoft gives no token."""
        context = ssl.create_default_context(cafile=self.ca_file) if self.tls != "off" else None
        connection = (
            smtplib.SMTP_SSL(self.host, self.port, timeout=TIMEOUT_SECONDS, context=context)
            if self.tls == "implicit"
            else smtplib.SMTP(self.host, self.port, timeout=TIMEOUT_SECONDS)
        )
        try:
            if self.tls == "starttls":
                connection.starttls(context=context)
            connection.ehlo_or_helo_if_needed()
            self._log_in(connection)
            yield connection
        finally:
            with suppress(OSError):
                connection.quit()
            connection.close()

    def _log_in(self, connection: smtplib.SMTP) -> None:
        if self.application:
            if token := microsoft.cached_token(self.application):
                # A token can be revoked before it expires. A new one is tried then.
                with suppress(smtplib.SMTPAuthenticationError):
                    return self._log_in_with(connection, token)
            self._log_in_with(connection, microsoft.new_token(self.application))
        elif self.user and (self.user + self.password).isascii():
            connection.login(self.user, self.password)
        elif self.user:
            _authenticate(connection, "PLAIN", f"\0{self.user}\0{self.password}")  # smtplib's own login is ASCII only
        return None

    def _log_in_with(self, connection: smtplib.SMTP, token: str) -> None:
        _authenticate(connection, "XOAUTH2", f"user={self.user}\x01auth=Bearer {token}\x01\x01")

    def explain(self, error: OSError) -> str:
        """Say why connecting or logging in failed, and what to check."""
        facts = {"host": self.host, "port": self.port, "reply": str(Reply.of(error))}
        if isinstance(error, socket.gaierror):
            return _("The host %(host)s was not found.", host=self.host)
        if isinstance(error, ssl.SSLCertVerificationError):
            return _("The certificate of %(host)s is not trusted: %(reply)s", **facts)
        if isinstance(error, ssl.SSLError):
            return _("Port %(port)s does not speak this kind of encryption. Port 587 usually takes STARTTLS.", **facts)
        if isinstance(error, smtplib.SMTPAuthenticationError) and error.smtp_code >= 500:
            if self.application:
                return _(
                    "The login was refused. The app needs the permission SMTP.SendAsApp and access to the mailbox, "
                    "and the mailbox needs SMTP AUTH switched on. The server said: %(reply)s",
                    **facts,
                )
            if self.host == microsoft.SMTP_HOST:
                return _("Microsoft 365 refused the password. Set it up with OAuth. It said: %(reply)s", **facts)
            return _("The user name or the password was refused: %(reply)s", **facts)
        if isinstance(error, smtplib.SMTPNotSupportedError):
            return _("The server does not offer this encryption or a login: %(reply)s", **facts)
        if isinstance(error, ConnectionError | TimeoutError | smtplib.SMTPServerDisconnected):
            return _(
                "%(host)s does not answer on port %(port)s. Check the port, the encryption and your firewall. "
                "(%(reply)s)",
                **facts,
            )
        return str(Reply.of(error))


def _authenticate(connection: smtplib.SMTP, mechanism: str, credentials: str) -> None:
    # The credentials get a line of their own, since a token is longer than a command may be.
    code, text = connection.docmd("AUTH", mechanism)
    if code == 334:
        code, text = connection.docmd(b64encode(credentials.encode()).decode())
    if code == 334:  # XOAUTH2 may send the details of a refusal first, and awaits an empty line.
        code, text = connection.docmd("")
    if code != 235:
        raise smtplib.SMTPAuthenticationError(code, text)
