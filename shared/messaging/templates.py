"""What the mails to customers say: built in for each language of the payment page, and changeable per entity."""

import tomllib
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from typing import Any, NamedTuple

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
    CUSTOMER_LINK = N_("Customer Link")
    ANSWER = N_("Answer to a Question")
    STATEMENT = N_("Statement of account")
    INVITATION = N_("Payment Invitation")
    SUCCESS = N_("Payment Successful")
    EXCLUDED = N_("Entry Excluded")
    DEACTIVATED = N_("Payment Instrument Deactivated")
    PRENOTIFICATION = N_("Pre-notification")
    CONFIRMATION = N_("Payment Confirmation")
    CARD_EXPIRY = N_("Card Expires")
    MANDATE_REQUEST = N_("Mandate Request")
    MANDATE_SIGNED = N_("Mandate Confirmation")
    REMINDER = N_("Reminder")


# A reminder takes its wording from its plan's step.
WITH_TEMPLATES = tuple(kind for kind in MailKind if kind is not MailKind.REMINDER)


class StoredTemplate(Record):
    """An entity's changes to one mail in one language. Where a text is None, the built-in one is used."""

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
    """Return the locale if mails are built in for its language, and English otherwise."""
    return locale if locale.partition("_")[0] in PORTAL_LANGUAGES else "en"


@cache
def _built_in_texts(language: str) -> dict[str, Any]:
    return tomllib.loads((ASSETS / "translations" / language / "mails.toml").read_text("utf-8"))


def built_in(kind: MailKind, locale: str, *, several: bool = False) -> Template:
    """The built-in template. `several` asks for its wording for several entries, if it has one."""
    texts = _built_in_texts(spoken(locale).partition("_")[0])
    own = texts[kind.name.lower()]
    own = own.get("several", own) if several else own
    body = f"{texts['greeting']}\n\n{own['body']}\n{texts['closing']}"
    return Template(own["subject"], body, own.get("link_label", texts["link_label"]))


class Frame(NamedTuple):
    greeting: str
    closing: str
    link_label: str


def frame(locale: str) -> Frame:
    """The built-in words that every mail shares. They have placeholders."""
    texts = _built_in_texts(spoken(locale).partition("_")[0])
    return Frame(texts["greeting"], texts["closing"], texts["link_label"])


def phrase(name: str, locale: str) -> str:
    """A built-in sentence or block of lines that a placeholder stands for. It has placeholders of its own."""
    return str(_built_in_texts(spoken(locale).partition("_")[0])["phrases"][name])


def template_for(entity_id: int, kind: MailKind, locale: str, *, several: bool = False) -> Template:
    """The entity's own template for the locale, else that for its language, else the built-in one."""
    locale = spoken(locale)
    query = select(StoredTemplate).filter_by(entity_id=entity_id, kind=kind)
    stored = {template.locale: template for template in db.session.scalars(query)}
    own, default = stored.get(locale) or stored.get(locale.partition("_")[0]), built_in(kind, locale, several=several)
    if own is None:
        return default
    texts = (own.subject or default.subject, own.body or default.body, own.link_label or default.link_label)
    return Template(*texts, own.active, own.sender, own.hidden_copy)


def save_template(entity_id: int, kind: MailKind, locale: str, template: Template, *, everywhere: bool = False) -> None:
    """Store an entity's template. With `everywhere`, its switch, sender and hidden copy hold for every language."""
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
