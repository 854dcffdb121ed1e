"""What the mails to customers say: built in for each language of the payment page, and changeable per entity."""

import tomllib
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from typing import Any

from sqlalchemy import UniqueConstraint, select
from sqlalchemy.orm import Mapped, mapped_column

from shared.core.addresses import checked_email, checked_locale
from shared.core.audit import Action
from shared.core.columns import ref
from shared.core.db import Record, db, exclusively, transaction
from shared.core.i18n import N_, PORTAL_LANGUAGES
from shared.core.settings import ASSETS

CHANGED = Action("mail_template.changed", N_("Mail template changed"))


class MailKind(StrEnum):
    INVOICE = N_("Invoice")
    INVITATION = N_("Payment Invitation")
    SUCCESS = N_("Payment Successful")
    EXCLUDED = N_("Entry Excluded")
    DEACTIVATED = N_("Payment Instrument Deactivated")
    PRENOTIFICATION = N_("Pre-notification")


class StoredTemplate(Record):
    """A text that is unset is the built-in one."""

    __tablename__ = "mail_templates"
    __table_args__ = (UniqueConstraint("entity_id", "kind", "locale"),)

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    kind: Mapped[MailKind]
    locale: Mapped[str]
    active: Mapped[bool] = mapped_column(default=True)
    sender: Mapped[str | None]
    hidden_copy: Mapped[str | None]
    subject: Mapped[str | None]
    body: Mapped[str | None]
    link_label: Mapped[str | None]


@dataclass(frozen=True)
class Template:
    subject: str
    body: str
    link_label: str
    active: bool = True
    sender: str | None = None
    hidden_copy: str | None = None


def spoken(locale: str) -> str:
    """The locale itself if we have its language, else English."""
    return locale if locale.partition("_")[0] in PORTAL_LANGUAGES else "en"


@cache
def _built_in_texts(language: str) -> dict[str, Any]:
    return tomllib.loads((ASSETS / "translations" / language / "mails.toml").read_text("utf-8"))


def built_in(kind: MailKind, locale: str) -> Template:
    texts = _built_in_texts(spoken(locale).partition("_")[0])
    own = texts[kind.name.lower()]
    return Template(own["subject"], f"{texts['greeting']}\n\n{own['body']}\n{texts['closing']}", texts["link_label"])


def template_for(entity_id: int, kind: MailKind, locale: str) -> Template:
    """The entity's own in the locale, else in its language, else the built-in one."""
    locale = spoken(locale)
    query = select(StoredTemplate).filter_by(entity_id=entity_id, kind=kind)
    stored = {template.locale: template for template in db.session.scalars(query)}
    own, default = stored.get(locale) or stored.get(locale.partition("_")[0]), built_in(kind, locale)
    if own is None:
        return default
    texts = (own.subject or default.subject, own.body or default.body, own.link_label or default.link_label)
    return Template(*texts, own.active, own.sender, own.hidden_copy)


def save_template(entity_id: int, kind: MailKind, locale: str, template: Template, *, everywhere: bool = False) -> None:
    """With `everywhere`, its switch, sender and hidden copy hold for every language."""
    locale, default = checked_locale(locale), built_in(kind, locale)
    sender, hidden_copy = (checked_email(a) if a else None for a in (template.sender, template.hidden_copy))
    with transaction():
        exclusively("mail templates")
        query = select(StoredTemplate).filter_by(entity_id=entity_id, kind=kind)
        stored = {known.locale: known for known in db.session.scalars(query)}
        for code in {locale, *PORTAL_LANGUAGES, *stored} if everywhere else {locale}:
            own = stored.setdefault(code, StoredTemplate(entity_id=entity_id, kind=kind, locale=code))
            own.active, own.sender, own.hidden_copy = template.active, sender, hidden_copy
            db.session.add(own)
        for name in ("subject", "body", "link_label"):
            text = getattr(template, name).replace("\r\n", "\n").strip()
            setattr(stored[locale], name, None if text == getattr(default, name) else text or None)
        CHANGED.record(stored[locale])
