"""Writing mails."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from shared.core import clock
from shared.core.copies import copy_of
from shared.core.db import db, insert_rows
from shared.core.i18n import N_
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity
from shared.messaging.outbox import Mail, MailStatus, sealer
from shared.messaging.placeholders import Filled, Value, fill
from shared.messaging.templates import MailKind, Template, spoken, template_for

NO_ADDRESS = N_("The customer has no e-mail address")
_COMMON = ("Company", "CreditorId", "CustomerName", "CustomerNumber")


@dataclass(frozen=True, slots=True)
class Letter:
    """`values` fill the placeholders; those of company and customer come by themselves."""

    account: Account
    values: Mapping[str, Value]
    to: str | None = None  # else the account's address


def queue_mails(kind: MailKind, entity: BusinessEntity, letters: Sequence[Letter]) -> list[str | None]:
    """Put a mail for each letter in the outbox, in the current transaction.

    Returns the copies to keep on the records; None where the template is switched off.
    """
    template_in = cache(lambda locale: template_for(entity.id, kind, locale))
    now, rows, copies = clock.now(), [], list[str | None]()
    # Read once: a record's attributes are slow, and there may be a hundred thousand letters.
    entity, seal = copy_of(entity), sealer()
    for letter in letters:
        locale = locale_of(letter.account, entity)
        template = template_in(locale)
        if not template.active:
            copies.append(None)
            continue
        subject, body = written(template, common_values(entity, letter.account) | dict(letter.values), locale)
        recipient = letter.to or letter.account.email
        rows.append(
            {
                "kind": kind,
                "account_id": letter.account.id,
                "sender": template.sender or entity.email,
                "sender_name": entity.company,
                "recipient": recipient,
                "hidden_copy": template.hidden_copy,
                "subject": subject.stored,
                "copy": body.stored,
                "sealed_content": seal(subject.text, body.text, dict.fromkeys(body.urls, template.link_label)),
                "status": MailStatus.WAITING if recipient else MailStatus.CANCELED,
                "message": None if recipient else NO_ADDRESS,
                "attempts": 0,
                "queued_at": now,
                "next_attempt_at": now,
            }
        )
        copies.append(f"{subject.stored}\n\n{body.stored}")
    insert_rows(Mail, rows)
    return copies


def locale_of(account: Account, entity: BusinessEntity) -> str:
    return spoken(account.locale or entity.locale)


def custom_values(fields: Mapping[str, object] | None) -> dict[str, Value]:
    """A custom field never takes the place of one of the common values."""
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
    """Subject and body. A subject is one line whatever its values hold, and an empty placeholder leaves no gap."""
    subject, body = fill(template.subject, values, locale), fill(template.body, values, locale, template.link_label)
    subject.text, subject.stored = " ".join(subject.text.split()), " ".join(subject.stored.split())
    if "\n\n\n" in body.text:
        body.text, body.stored = (re.sub(r"\n{3,}", "\n\n", text) for text in (body.text, body.stored))
    return subject, body


def queue_staff_mail(to: str, subject: str, body: str) -> None:
    """The text may hold a link that sets a password, so no screen shows it."""
    db.session.add(
        Mail(
            recipient=to,
            sender_name="Tallyport",
            subject=subject,
            sealed_content=sealer()(subject, body, {}),
            status=MailStatus.WAITING,
            queued_at=clock.now(),
            next_attempt_at=clock.now(),
        )
    )
