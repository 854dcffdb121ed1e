"""Writing mails."""

from shared.core import clock
from shared.core.db import db
from shared.core.keys import keyring
from shared.messaging.outbox import Mail


def queue_staff_mail(to: str, subject: str, body: str) -> None:
    """The text may hold a link that sets a password, so it is stored encrypted and shown on no screen."""
    sealed = keyring().seal(body.encode(), "mails")
    db.session.add(Mail(recipient=to, subject=subject, sealed_text=sealed, queued_at=clock.now()))
