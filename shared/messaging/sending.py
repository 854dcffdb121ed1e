"""Emptying the outbox. A mail whose sending was cut off is sent again: twice is better than never."""

import smtplib
from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import Select, select

from shared.core import clock
from shared.core.audit import Action
from shared.core.db import batches, db, get, release, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.core.presence import holding
from shared.core.settings import settings
from shared.core.tasks import TaskKind
from shared.jobs.registry import job
from shared.ledger.entities import all_entities
from shared.messaging.outbox import Mail, MailStatus
from shared.messaging.smtp import MailServer, message_of

RETRY_MINUTES = (1, 5, 15, 60, 180, 360, 720, 1440)

SENT = Action("mail.sent", N_("Sent"))
QUEUED_AGAIN = Action("mail.queued_again", N_("Put in the outbox again"))
CANCELED = Action("mail.canceled", N_("Canceled"))
UNDELIVERED = TaskKind(
    "mail_failed",
    N_("A mail was not delivered"),
    N_("The mail server said: %(cause)s"),
    N_("Review the mail"),
    dismissible=True,
)


def _due() -> Select[int]:
    return select(Mail.id).where(Mail.status == MailStatus.WAITING, Mail.next_attempt_at <= clock.now())


def _any_due() -> bool:
    return bool(settings().smtp_url and db.session.scalar(_due().limit(1)))


@job("mail", N_("Send mail"), cron="*/5 * * * *", is_wanted=_any_due)
def send_waiting() -> int:
    """Returns how many were sent. While the server cannot be reached, all mails wait and none is given up."""
    if not _any_due():
        return 0
    server, sent = MailServer.from_url(settings().smtp_url or ""), 0
    fallback = server.sender or next((entity.email for entity in all_entities() if entity.email), None)
    with holding("mail") as ours:
        while ours and (ids := db.session.scalars(_due().order_by(Mail.next_attempt_at, Mail.id).limit(100)).all()):
            release()
            try:
                with server.connected() as connection:
                    sent += sum(_send(connection, mail_id, fallback) for mail_id in ids)
            except OSError as error:
                raise Refusal(_("The mail server cannot be used: %(cause)s", cause=_cause(error))) from error
    return sent


def _send(connection: smtplib.SMTP, mail_id: int, fallback: str | None) -> bool:
    mail = get(Mail, mail_id)
    if mail.status is not MailStatus.WAITING:
        return False
    if (sender := mail.sender or fallback) is None:
        raise Refusal(_("Mails have no sender. Give your company an e-mail address."))
    recipients = [address for address in (mail.recipient, mail.hidden_copy) if address]
    try:
        message = message_of(mail, sender)
        release()
        refused = connection.send_message(message, sender, recipients)
        if recipients[0] in refused:
            raise smtplib.SMTPRecipientsRefused(refused)
    except (smtplib.SMTPRecipientsRefused, smtplib.SMTPDataError, smtplib.SMTPNotSupportedError, ValueError) as error:
        _note_refusal(mail_id, error)
        return False
    with transaction():
        mail = get(Mail, mail_id, lock=True)
        mail.status, mail.sent_at, mail.attempts = MailStatus.SENT, clock.now(), mail.attempts + 1
        mail.sealed_content = mail.message = None
        SENT.record(mail)
    return True


def _reply(error: Exception) -> tuple[int, bytes | str]:
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        return next(iter(error.recipients.values()))
    return (error.smtp_code, error.smtp_error) if isinstance(error, smtplib.SMTPResponseException) else (0, str(error))


def _cause(error: Exception) -> str:
    code, text = _reply(error)
    return f"{code or ''} {text.decode(errors='replace') if isinstance(text, bytes) else text}".strip()[:500]


def _note_refusal(mail_id: int, error: Exception) -> None:
    with transaction():
        mail = get(Mail, mail_id, lock=True)
        mail.message = _cause(error)
        if 400 <= _reply(error)[0] < 500 and mail.attempts < len(RETRY_MINUTES):
            mail.next_attempt_at = clock.now() + timedelta(minutes=RETRY_MINUTES[mail.attempts])
        else:
            mail.status = MailStatus.FAILED
            UNDELIVERED.open(mail, cause=mail.message)
        mail.attempts += 1


def send_again(mail_id: int, recipient: str | None = None) -> None:
    """Queue a mail that did not go out, to another address if one is given. Staff mail keeps its address."""
    with transaction():
        mail = get(Mail, mail_id, lock=True)
        if mail.sealed_content is None:
            raise Conflict(_("This mail has been sent."))
        mail.recipient = recipient if recipient and mail.kind else mail.recipient
        if mail.recipient is None:
            raise Refusal(_("This mail needs an address."))
        mail.status, mail.attempts, mail.next_attempt_at, mail.message = MailStatus.WAITING, 0, clock.now(), None
        QUEUED_AGAIN.record(mail)
        UNDELIVERED.close(mail)


def cancel_mails(ids: Sequence[int]) -> int:
    count = 0
    for batch in batches(ids):
        with transaction():
            unsent = select(Mail).where(Mail.id.in_(batch), Mail.status.in_((MailStatus.WAITING, MailStatus.FAILED)))
            for mail in db.session.scalars(unsent.with_for_update()).all():
                mail.status = MailStatus.CANCELED
                CANCELED.record(mail)
                count += 1
            UNDELIVERED.close_many(Mail, batch)
    return count
