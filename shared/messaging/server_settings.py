"""The mail server that an administrator sets up in the back office. TALLYPORT_SMTP_URL wins over it."""

import re
from enum import StrEnum

from sqlalchemy import select
from sqlalchemy.orm import Mapped

from shared.core.addresses import checked_email
from shared.core.audit import Action
from shared.core.db import Record, db, exclusively, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.keys import keyring
from shared.core.settings import settings
from shared.jobs.schedules import retry_failed
from shared.messaging import microsoft
from shared.messaging.delays import end_delay
from shared.messaging.smtp import THIS_MACHINE, MailServer

_PURPOSE = "mail server"
_HOST = re.compile(r"([a-z0-9_-]{1,63}\.)*[a-z0-9_-]{1,63}\.?|[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*")
_GUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")

SAVED = Action("mail_settings.saved", N_("Mail server set to %(server)s, with the sender %(sender)s"))
SECRET_CHANGED = Action("mail_settings.secret_changed", N_("New password or client secret stored"))
REMOVED = Action("mail_settings.removed", N_("Mail server removed"))


class Encryption(StrEnum):
    STARTTLS = "starttls"
    IMPLICIT = "implicit"
    OFF = "off"


_USUAL_PORTS = {Encryption.STARTTLS: 587, Encryption.IMPLICIT: 465, Encryption.OFF: 25}


class MailSettings(Record):
    """The table has at most one row. With a tenant, it describes Microsoft 365 and `user_name` is the mailbox."""

    __tablename__ = "mail_settings"

    host: Mapped[str]
    port: Mapped[int]
    encryption: Mapped[Encryption]
    user_name: Mapped[str | None]
    tenant_id: Mapped[str | None]
    client_id: Mapped[str | None]
    sealed_secret: Mapped[str | None]  # the password, or the client secret
    sender: Mapped[str]
    sender_for_all: Mapped[bool]

    @property
    def description(self) -> str:
        return f"{self.host}:{self.port}" + (f" ({self.user_name})" if self.user_name else "")

    @property
    def secret_goes_to(self) -> tuple[object, ...]:
        """Who is given the secret. When this changes, the stored secret must not be passed on."""
        if self.tenant_id:
            return self.tenant_id, self.client_id
        return self.host, self.port, self.user_name


def stored_settings() -> MailSettings | None:
    return db.session.scalar(select(MailSettings).execution_options(populate_existing=True))


def has_mail_server() -> bool:
    """Whether mail is set up, by TALLYPORT_SMTP_URL or in the back office."""
    return bool(settings().smtp_url) or db.session.scalar(select(MailSettings.id)) is not None


def current_server() -> MailServer | None:
    """The mail server in use, with its secret decrypted."""
    if url := settings().smtp_url:
        return MailServer.from_url(url)
    if (own := stored_settings()) is None:
        return None
    secret = keyring().unseal(own.sealed_secret, _PURPOSE).decode() if own.sealed_secret else ""
    application = microsoft.Application(own.tenant_id, own.client_id or "", secret) if own.tenant_id else None
    login = (own.user_name, "" if application else secret)
    return MailServer(own.host, own.port, own.encryption, *login, own.sender, None, application, own.sender_for_all)


def save_smtp_server(
    host: str,
    sender: str,
    *,
    port: int | None = None,
    encryption: Encryption = Encryption.STARTTLS,
    user_name: str = "",
    password: str = "",
    sender_for_all: bool = False,
) -> None:
    """Use a mail server that takes a password or no login. An empty password keeps the stored one."""
    host, user_name = host.strip().lower(), user_name.strip()
    if len(host) > 253 or not _HOST.fullmatch(host):
        raise Refusal(_("“%(value)s” is not a host name such as mail.example.com.", value=host))
    if port is not None and not 0 < port < 2**16:
        raise Refusal(_("A port is a number between 1 and 65535."))
    if password and not user_name:
        raise Refusal(_("A password needs a user name."))
    if user_name and encryption is Encryption.OFF and host not in THIS_MACHINE:
        raise Refusal(_("Choose an encryption. Without one, the password could be read on its way."))
    place = {"host": host, "port": port or _USUAL_PORTS[encryption], "encryption": encryption}
    senders = {"sender": checked_email(sender), "sender_for_all": sender_for_all}
    _save(MailSettings(**place, **senders, user_name=user_name or None), password)


def save_microsoft_365(
    mailbox: str, tenant_id: str, client_id: str, client_secret: str = "", *, sender_for_all: bool = True
) -> None:
    """Send from a mailbox of Microsoft 365, logging in with OAuth. An empty secret keeps the stored one."""
    mailbox, client_secret = checked_email(mailbox), client_secret.strip()
    tenant_id, client_id = tenant_id.strip().lower(), client_id.strip().lower()
    if not (_GUID.fullmatch(tenant_id) or ("." in tenant_id and _HOST.fullmatch(tenant_id))):
        raise Refusal(_("“%(value)s” is neither a tenant ID nor a domain.", value=tenant_id))
    if not _GUID.fullmatch(client_id):
        raise Refusal(_("The client ID has 36 characters. Copy it from the overview of the app registration."))
    if _GUID.fullmatch(client_secret.lower()):
        raise Refusal(_("This is the ID of the client secret. Enter its value."))
    place = {"host": microsoft.SMTP_HOST, "port": microsoft.SMTP_PORT, "encryption": Encryption.STARTTLS}
    login = {"user_name": mailbox, "tenant_id": tenant_id, "client_id": client_id}
    _save(MailSettings(**place, **login, sender=mailbox, sender_for_all=sender_for_all), client_secret)


def _save(new: MailSettings, secret: str) -> None:
    with transaction():
        exclusively("mail settings")
        old = stored_settings()
        if secret:
            new.sealed_secret = keyring().seal(secret.encode(), _PURPOSE)
        elif new.user_name and old and old.secret_goes_to == new.secret_goes_to:
            new.sealed_secret = old.sealed_secret
        elif new.user_name:
            raise Refusal(_("Enter the password or client secret. A stored one is kept only for the same login."))
        stored = old or MailSettings(id=1)
        for name in set(MailSettings.__table__.columns.keys()) - {"id"}:
            setattr(stored, name, getattr(new, name))
        db.session.add(stored)
        SAVED.record(stored, server=stored.description, sender=stored.sender)
        if secret:
            SECRET_CHANGED.record(stored)
        end_delay()
        retry_failed("mail")


def remove_mail_server() -> None:
    """Forget the server and its secret. Mails wait in the outbox again."""
    with transaction():
        exclusively("mail settings")
        if stored := stored_settings():
            REMOVED.record(stored)
            db.session.delete(stored)
            end_delay()
