"""Sending the mails in the outbox. If sending a mail is cut off, it is sent again: twice is better than never."""

import logging
import smtplib
from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import ColumnElement, Select, select
from sqlalchemy.exc import OperationalError

from shared.core import clock
from shared.core.audit import Action
from shared.core.db import batches, db, get, release, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.core.outages import outage_behind
from shared.core.pause import is_paused, may_be_a_copy
from shared.core.process_locks import holding
from shared.core.tasks import TaskKind
from shared.jobs.registry import job
from shared.ledger.entities import all_entities
from shared.messaging.delays import current_delay, delay_all, end_delay
from shared.messaging.last_check import ready_to_send, tell_result
from shared.messaging.mails import current_sender
from shared.messaging.message import message_of
from shared.messaging.outbox import Mail, MailStatus
from shared.messaging.replies import Meaning, Reply
from shared.messaging.server_settings import current_server, has_mail_server
from shared.messaging.smtp import MailServer

log = logging.getLogger(__name__)

RETRY_MINUTES = (1, 5, 15, 60, 180, 360, 720, 1440)
QUOTA_WAIT, BUSY_WAIT, LOGIN_WAIT = timedelta(minutes=30), timedelta(minutes=2), timedelta(minutes=15)
# A daily quota is back within a day, so only a longer wait needs a person.
TASK_AFTER_QUOTA, TASK_AFTER_OUTAGE = timedelta(hours=26), timedelta(hours=2)
_MOST_FRUITLESS_CONNECTIONS = 3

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
SET_ASIDE = TaskKind(
    "mail_set_aside",
    N_("A mail was set aside"),
    N_("It could not be prepared for sending: %(cause)s"),
    N_("Review the mail"),
    dismissible=True,
)


class _Interrupted(Exception):
    """This connection takes no more mails. The reply has the code 0 if the connection was lost."""

    def __init__(self, reply: Reply) -> None:
        self.reply = reply


def _due() -> Select[int]:
    due = select(Mail.id).where(Mail.status == MailStatus.WAITING, Mail.next_attempt_at <= clock.now())
    if not is_paused():
        return due
    # Mail to staff, such as a link to reset a password, also leaves while the installation is paused.
    # A copy sends only what its own users have asked for, and nothing that it took over from the original.
    return due.where(Mail.written_in_copy.is_(True) if may_be_a_copy() else Mail.kind.is_(None))


def _is_wanted() -> bool:
    if not has_mail_server():
        return False
    due, delay = _due(), current_delay()
    if delay and delay.tried_at <= clock.now() < delay.until:
        due = due.where(Mail.kind.is_(None), Mail.queued_at > delay.tried_at)  # a user is waiting for this one
    return db.session.scalar(due.limit(1)) is not None


@job("mail", N_("Send mail"), cron="*/5 * * * *", is_wanted=_is_wanted)
def send_on_schedule() -> int:
    """Send the mails that are due, unless the server's last answer calls for a wait that is not over."""
    return send_waiting() if _is_wanted() else 0


def send_waiting(*, only: int | None = None) -> int:
    """Send the mails that are due, or `only` the one with this id, and return how many were sent.

    While the server cannot be used or its quota is met, all mails wait and none is given up.
    """
    chosen = [] if only is None else [Mail.id == only]
    if not db.session.scalar(_due().where(*chosen).limit(1)) or (server := current_server()) is None:
        return 0
    fallback = server.sender or next((entity.email for entity in all_entities() if entity.email), None)
    sender = _Sender(server, fallback, chosen if fallback else [*chosen, Mail.sender.is_not(None)])
    with holding("mail") as ours:
        if ours:
            sender.send_all()
    if not fallback and db.session.scalar(_due().where(*chosen, Mail.sender.is_(None)).limit(1)):
        raise Refusal(_("Mails have no sender. Give your company an e-mail address."))
    return sender.sent


class _Sender:
    """One pass through the outbox, with a new connection for each hundred mails."""

    def __init__(self, server: MailServer, fallback: str | None, chosen: Sequence[ColumnElement[bool]]) -> None:
        self.server, self.fallback, self.chosen = server, fallback, chosen
        self.sent = 0

    def send_all(self) -> None:
        fruitless = 0
        while ids := self._next_batch():
            before = self.sent
            try:
                self._send_batch(ids)
            except _Interrupted as interrupted:
                fruitless = 0 if self.sent > before else fruitless + 1
                if not self._may_connect_again(interrupted.reply, fruitless):
                    return

    def _next_batch(self) -> Sequence[int]:
        """The next mails to send. Those to staff go first, since a user is waiting for each."""
        due = _due().where(*self.chosen).order_by(Mail.next_attempt_at, Mail.id).limit(100)
        return db.session.scalars(due.where(Mail.kind.is_(None))).all() or db.session.scalars(due).all()

    def _may_connect_again(self, reply: Reply, fruitless: int) -> bool:
        """Decide whether to go on after a connection has ended early. If not, all mails wait."""
        if reply.meaning is Meaning.QUOTA:
            delay_all(str(reply), QUOTA_WAIT, task_after=TASK_AFTER_QUOTA)
        elif reply.meaning is Meaning.LOGIN and fruitless:
            raise _unusable(str(reply), LOGIN_WAIT)
        elif reply.meaning is Meaning.BUSY and fruitless:
            delay_all(str(reply), BUSY_WAIT, task_after=TASK_AFTER_OUTAGE)
        elif fruitless >= _MOST_FRUITLESS_CONNECTIONS:
            raise _unusable(str(reply), BUSY_WAIT)
        else:
            return True
        return False

    def _send_batch(self, ids: Sequence[int]) -> None:
        release()
        try:
            with self.server.connected() as connection:
                for mail_id in ids:
                    self._send_or_set_aside(connection, mail_id)
        except Refusal as refusal:
            raise _unusable(str(refusal), LOGIN_WAIT) from refusal
        except OSError as error:
            if outage_behind(error):
                raise
            if (reply := Reply.of(error)).meaning in (Meaning.QUOTA, Meaning.BUSY):
                raise _Interrupted(reply) from error
            # Trying a wrong password often can lock the account.
            wait = LOGIN_WAIT if isinstance(error, smtplib.SMTPAuthenticationError) else timedelta()
            raise _unusable(self.server.explain(error), wait) from error

    def _send_or_set_aside(self, connection: smtplib.SMTP, mail_id: int) -> None:
        try:
            if not self._send(connection, mail_id):
                return
        except Exception as error:
            if isinstance(error, _Interrupted | OperationalError) or outage_behind(error):
                raise  # not this mail's fault
            log.exception("Mail %s was set aside.", mail_id)
            _set_aside(mail_id, error)
            return
        with transaction():
            mail = get(Mail, mail_id, lock=True)
            mail.status, mail.sent_at, mail.attempts = MailStatus.SENT, clock.now(), mail.attempts + 1
            mail.sealed_content = mail.message = None
            SENT.record(mail)
            tell_result(mail)
            if not self.sent:
                end_delay()
        self.sent += 1

    def _send(self, connection: smtplib.SMTP, mail_id: int) -> bool:
        """Check one mail and hand it to the server. Returns whether the server took it."""
        mail = db.session.get_one(Mail, mail_id, populate_existing=True)
        if mail.status is not MailStatus.WAITING or (mail.kind and is_paused()) or not ready_to_send(mail_id):
            return False
        reply = self._hand_over(connection, mail, attach=True)
        if reply and reply.meaning is Meaning.TOO_LARGE:
            reply = self._hand_over(connection, mail, attach=False)
        if reply:
            _note_refusal(mail_id, reply)
            if reply.meaning in (Meaning.QUOTA, Meaning.BUSY, Meaning.LOGIN) or connection.sock is None:
                raise _Interrupted(reply)
        return reply is None

    def _hand_over(self, connection: smtplib.SMTP, mail: Mail, *, attach: bool) -> Reply | None:
        """Returns the server's refusal, or None if it took the mail. A refused hidden copy does not count."""
        sender = (self.server.sender_for_all and self.server.sender) or mail.sender or self.fallback or ""
        recipients = [address for address in (mail.recipient, mail.hidden_copy) if address]
        message = message_of(mail, sender, attach=attach)
        release()
        try:
            refused = connection.send_message(message, sender, recipients)
            if recipients[0] in refused:
                raise smtplib.SMTPRecipientsRefused(refused)
        except smtplib.SMTPServerDisconnected as error:
            _note_refusal(mail.id, Reply.of(error), may_pass_later=True)
            raise _Interrupted(Reply.of(error)) from error
        except smtplib.SMTPException as error:
            return Reply.of(error)
        return None


def _unusable(cause: str, wait: timedelta) -> Refusal:
    delay_all(cause, wait, task_after=TASK_AFTER_OUTAGE)
    return Refusal(_("The mail server cannot be used: %(cause)s", cause=cause))


def _note_refusal(mail_id: int, reply: Reply, *, may_pass_later: bool = False) -> None:
    with transaction():
        mail = get(Mail, mail_id, lock=True)
        if mail.status is not MailStatus.WAITING:
            return
        mail.message = str(reply)
        if reply.meaning in (Meaning.QUOTA, Meaning.BUSY, Meaning.LOGIN):
            # This is no attempt of the mail's own. It goes to the back, in case the reply was about it after all.
            mail.next_attempt_at = clock.now()
            tell_result(mail)
            return
        if (may_pass_later or reply.meaning is Meaning.DEFERRED) and mail.attempts < len(RETRY_MINUTES):
            mail.next_attempt_at = clock.now() + timedelta(minutes=RETRY_MINUTES[mail.attempts])
        else:
            mail.status = MailStatus.FAILED
            UNDELIVERED.open(mail, cause=mail.message)
        mail.attempts += 1
        if not may_pass_later or mail.status is MailStatus.FAILED:  # after a lost connection, the server may have it
            tell_result(mail)


def _set_aside(mail_id: int, error: Exception) -> None:
    with transaction():
        mail = get(Mail, mail_id, lock=True)
        if mail.status is MailStatus.WAITING:
            # The text of an unexpected error can hold anything, so it goes to the log only.
            mail.message = str(error) if isinstance(error, Refusal) else type(error).__name__
            mail.status = MailStatus.FAILED
            SET_ASIDE.open(mail, cause=mail.message)
            tell_result(mail)


def send_again(mail_id: int, recipient: str | None = None) -> None:
    """Queue a mail that did not go out, with today's sender. A customer's mail can be given another recipient."""
    with transaction():
        mail = get(Mail, mail_id, lock=True)
        if mail.sealed_content is None:
            raise Conflict(_("This mail has been sent."))
        if mail.kind and recipient and recipient != mail.recipient:
            mail.recipient, mail.readdressed = recipient, True
        if mail.recipient is None:
            raise Refusal(_("This mail needs an address."))
        mail.sender = current_sender(mail)
        mail.status, mail.attempts, mail.next_attempt_at, mail.message = MailStatus.WAITING, 0, clock.now(), None
        QUEUED_AGAIN.record(mail)
        UNDELIVERED.close(mail)
        SET_ASIDE.close(mail)


def cancel_mails(ids: Sequence[int]) -> int:
    """Cancel those of these mails that are waiting or have failed, and return how many."""
    count = 0
    for batch in batches(ids):
        with transaction():
            unsent = select(Mail).where(Mail.id.in_(batch), Mail.status.in_((MailStatus.WAITING, MailStatus.FAILED)))
            for mail in db.session.scalars(unsent.with_for_update()).all():
                mail.status = MailStatus.CANCELED
                CANCELED.record(mail)
                tell_result(mail)
                count += 1
            UNDELIVERED.close_many(Mail, batch)
            SET_ASIDE.close_many(Mail, batch)
    return count
