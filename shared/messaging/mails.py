"""Writing mails into the outbox."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from shared.core import clock
from shared.core.audit import Action
from shared.core.copies import copy_of
from shared.core.db import db, get, insert_rows
from shared.core.i18n import N_
from shared.core.pause import may_be_a_copy
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity, all_entities
from shared.ledger.entries import Entry
from shared.messaging.outbox import Mail, MailStatus, sealer
from shared.messaging.placeholders import Filled, Value, fill
from shared.messaging.templates import MailKind, Template, spoken, template_for

REWRITTEN = Action("mail.rewritten", N_("Brought up to date before it was sent"))

NO_ADDRESS = N_("The customer has no e-mail address")
_COMMON = ("Company", "CreditorId", "CustomerName", "CustomerNumber")


@dataclass(frozen=True, slots=True)
class CustomerMail:
    """What one mail to a customer says. The placeholders for the company and the customer are added to `values`."""

    account: Account
    values: Mapping[str, Value]
    to: str | None = None  # else the account's address
    # What it is about, for the check before it is sent. See the same columns of Mail.
    entry_id: int | None = None
    payment_id: int | None = None
    demand: dict[str, Any] | None = None
    several: bool = False  # it is about several entries, and takes the built-in text for that


def address_of(entry: Entry) -> str | None:
    """The address to which mail about an entry goes today."""
    return entry.contact or entry.account.email


def queue_mails(kind: MailKind, entity: BusinessEntity, letters: Sequence[CustomerMail]) -> list[str | None]:
    """Put a mail for each letter in the outbox, in the current transaction.

    Returns each mail's text to keep on its records, or None where the template is switched off.
    """
    template_in = cache(lambda locale, several: template_for(entity.id, kind, locale, several=several))
    now, rows, copies = clock.now(), [], list[str | None]()
    # Read once: a record's attributes are slow, and there may be a hundred thousand letters.
    entity, seal = copy_of(entity), sealer()
    for letter in letters:
        locale = locale_of(letter.account, entity)
        template = template_in(locale, letter.several)
        if not template.active:
            copies.append(None)
            continue
        content = _content(template, entity, letter, locale, seal)
        recipient = letter.to or letter.account.email
        rows.append(
            {
                "kind": kind,
                "account_id": letter.account.id,
                "sender": template.sender or entity.email,
                "sender_name": entity.company,
                "recipient": recipient,
                **content,
                "status": MailStatus.WAITING if recipient else MailStatus.CANCELED,
                "message": None if recipient else NO_ADDRESS,
                "attempts": 0,
                "queued_at": now,
                "next_attempt_at": now,
            }
        )
        copies.append(f"{content['subject']}\n\n{content['copy']}")
    insert_rows(Mail, rows)
    return copies


def rewrite_mail(mail: Mail, entity: BusinessEntity, letter: CustomerMail) -> str:
    """Replace what a waiting mail to a customer says. Returns the copy to keep on the records."""
    locale = locale_of(letter.account, entity)
    template = template_for(entity.id, MailKind(mail.kind or ""), locale, several=letter.several)
    for name, value in _content(template, entity, letter, locale, sealer()).items():
        setattr(mail, name, value)
    REWRITTEN.record(mail)
    return f"{mail.subject}\n\n{mail.copy}"


def _content(
    template: Template, entity: BusinessEntity, letter: CustomerMail, locale: str, seal: Callable[..., str]
) -> dict[str, Any]:
    subject, body = written(template, common_values(entity, letter.account) | dict(letter.values), locale)
    return {
        "subject": subject.stored,
        "copy": body.stored,
        "sealed_content": seal(subject.text, body.text, dict.fromkeys(body.urls, template.link_label)),
        "entry_id": letter.entry_id,
        "payment_id": letter.payment_id,
        "demand": letter.demand,
        "hidden_copy": None if subject.is_personal or body.is_personal else template.hidden_copy,
    }


def entity_of(mail: Mail) -> BusinessEntity | None:
    """The business entity that writes a customer's mail. One that names no entry is known by its sender's name."""
    if mail.entry_id:
        return get(Entry, mail.entry_id).entity
    named = [entity for entity in all_entities() if mail.kind and entity.company == mail.sender_name]
    return named[0] if len(named) == 1 else None


def current_sender(mail: Mail) -> str | None:
    """The sender that a mail would get if it were written today."""
    if mail.kind is None or mail.account is None or (entity := entity_of(mail)) is None:
        return mail.sender
    return sender_address(mail.kind, entity, locale_of(mail.account, entity))


def sender_address(kind: MailKind, entity: BusinessEntity, locale: str) -> str | None:
    """The sender of a kind of mail. Reminders come from the same address as invoices."""
    return (
        template_for(entity.id, MailKind.INVOICE if kind is MailKind.REMINDER else kind, locale).sender or entity.email
    )


def locale_of(account: Account, entity: BusinessEntity) -> str:
    return spoken(account.locale or entity.locale)


def custom_values(fields: Mapping[str, object] | None) -> dict[str, Value]:
    """The placeholders for custom fields. A field that is named like a common placeholder is left out."""
    return {name: str(value) for name, value in fields.items() if name not in _COMMON} if fields else {}


def common_values(entity: BusinessEntity, account: Account) -> dict[str, Value]:
    return {
        **custom_values(account.custom_fields),
        "Company": entity.company,
        "CreditorId": entity.creditor_id,
        "CustomerName": account.name,
        "CustomerNumber": account.number,
    }


def written(template: Template, values: Mapping[str, Value], locale: str) -> tuple[Filled, Filled]:
    """Fill a template's subject and body. The subject stays one line, and an empty placeholder leaves no gap."""
    subject, body = fill(template.subject, values, locale), fill(template.body, values, locale, template.link_label)
    subject.text, subject.stored = " ".join(subject.text.split()), " ".join(subject.stored.split())
    if "\n\n\n" in body.text:
        body.text, body.stored = (re.sub(r"\n{3,}", "\n\n", text) for text in (body.text, body.stored))
    return subject, body


def queue_staff_mail(to: str, subject: str, body: str) -> None:
    """Queue a mail to a user. Its text may hold a link that sets a password, so no screen shows it."""
    db.session.add(
        Mail(
            recipient=to,
            sender_name="Tallyport",
            subject=subject,
            written_in_copy=may_be_a_copy(),
            sealed_content=sealer()(subject, body, {}),
            status=MailStatus.WAITING,
            queued_at=clock.now(),
            next_attempt_at=clock.now(),
        )
    )
