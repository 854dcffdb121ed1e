"""Checking a customer's mail again just before it is sent, since days may have passed since it was written."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta

from shared.core import clock
from shared.core.audit import Action
from shared.core.db import get
from shared.core.i18n import N_
from shared.ledger.books import Books, open_books
from shared.ledger.entries import Entry
from shared.messaging.mails import NO_ADDRESS, address_of
from shared.messaging.outbox import Mail, MailStatus
from shared.messaging.templates import MailKind

LOOK_AGAIN_AFTER = timedelta(hours=1)

DROPPED = Action("mail.dropped", N_("Not sent, because it was out of date"))


@dataclass(frozen=True)
class Drop:
    """The mail is canceled for this reason."""

    reason: str


@dataclass(frozen=True)
class Wait:
    """The mail stays in the outbox for this reason, and is looked at again later."""

    reason: str


# A check runs under the account's lock. It may rewrite the mail, and returns None if the mail may go.
Check = Callable[[Books, Mail], Drop | Wait | None]

# A follower hears, in the same transaction, that a locked mail was sent, was certainly not taken, or was canceled.
Follower = Callable[[Mail], None]

_checks: dict[MailKind, Check] = {}
_followers: dict[MailKind, Follower] = {}


def use_checks(checks: Mapping[MailKind, Check]) -> None:
    _checks.update(checks)


def use_followers(followers: Mapping[MailKind, Follower]) -> None:
    _followers.update(followers)


def tell_result(mail: Mail) -> None:
    if mail.kind in _followers:
        _followers[mail.kind](mail)


def ready_to_send(mail_id: int) -> bool:
    """Bring a waiting mail up to date, and say whether it may go now.

    A mail that names no entry goes as it was written: one to staff, or one that release 1.0.0 left waiting.
    """
    mail = get(Mail, mail_id)
    if (entry_id := mail.entry_id) is None or (kind := mail.kind) is None:
        return True
    with open_books() as books:
        books.lock([mail.account_id])
        mail = get(Mail, mail_id, lock=True)
        if mail.status is not MailStatus.WAITING:
            return False
        if not mail.readdressed:
            mail.recipient = address_of(get(Entry, entry_id))
        verdict = _checks[kind](books, mail) if kind in _checks else None
        if verdict is None and mail.recipient is None:
            verdict = Drop(NO_ADDRESS)
        if isinstance(verdict, Drop):
            mail.status, mail.message = MailStatus.CANCELED, verdict.reason
            DROPPED.record(mail, verdict.reason)
        elif verdict:
            mail.next_attempt_at, mail.message = clock.now() + LOOK_AGAIN_AFTER, verdict.reason
    return verdict is None
