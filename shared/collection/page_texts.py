"""Payment page configurations: a business entity's own texts for one locale."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from flask_babel import force_locale
from markupsafe import Markup, escape
from sqlalchemy import UniqueConstraint, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.collection.built_in_texts import OVERRIDABLE, TEXTS
from shared.collection.markdown import inline_html
from shared.core.addresses import checked_locale
from shared.core.audit import Action
from shared.core.columns import ref
from shared.core.db import Record, db, exclusively, transaction
from shared.core.errors import Refusal
from shared.core.i18n import N_, PORTAL, PORTAL_LANGUAGES, _
from shared.ledger.entities import BusinessEntity

MAX_LENGTH = 1000
PLACEHOLDER = re.compile(r"\[([a-z]+)\](?!\()")

CHANGED = Action("page_texts.changed", N_("Texts changed: %(keys)s"))

Overrides = Mapping[str, Mapping[str, str]]  # by locale, then by key


class PageConfiguration(Record):
    __tablename__ = "page_configurations"
    __table_args__ = (UniqueConstraint("entity_id", "locale"),)

    entity_id: Mapped[int] = mapped_column(ref("entities"))
    locale: Mapped[str]
    texts: Mapped[dict[str, Any]] = mapped_column()

    entity: Mapped[BusinessEntity] = relationship(viewonly=True)


def configurations(entity_id: int) -> Sequence[PageConfiguration]:
    return db.session.scalars(select(PageConfiguration).filter_by(entity_id=entity_id).order_by("locale")).all()


def overrides_of(entity_id: int) -> dict[str, dict[str, str]]:
    return {found.locale: found.texts for found in configurations(entity_id) if found.texts}


def checked_texts(texts: Mapping[str, str]) -> dict[str, str]:
    """Check a set of overrides, and leave out the empty ones, which stand for the built-in text."""
    given = {key: text.strip().replace("\r\n", "\n") for key, text in texts.items() if text.strip()}
    for key, text in given.items():
        if key not in OVERRIDABLE:
            raise Refusal(_("The payment page has no text “%(key)s”.", key=key))
        if len(text) > MAX_LENGTH:
            raise Refusal(_("The text “%(key)s” is longer than %(most)s characters.", key=key, most=MAX_LENGTH))
        if unknown := set(PLACEHOLDER.findall(text)) - {"company", *PLACEHOLDER.findall(OVERRIDABLE[key])}:
            raise Refusal(_("The text “%(key)s” has no placeholder [%(name)s].", key=key, name=min(unknown)))
    return given


def save_texts(entity_id: int, locale: str, texts: Mapping[str, str]) -> None:
    """Replace all overrides of this entity and locale."""
    locale, given = checked_locale(locale), checked_texts(texts)
    with transaction():
        exclusively("page texts")
        found = db.session.scalar(select(PageConfiguration).filter_by(entity_id=entity_id, locale=locale))
        found = found or PageConfiguration(entity_id=entity_id, locale=locale, texts={})
        if changed := sorted({key for key, _text in given.items() ^ found.texts.items()}):
            found.texts = given
            db.session.add(found)
            CHANGED.record(found, keys=", ".join(changed))


def language_of(locale: str) -> str:
    return locale.partition("_")[0]


def texts_for(locale: str, overrides: Overrides) -> dict[str, str]:
    """Choose each text of the payment page for a locale.

    The first that exists wins: the override for the locale, the override for its language, the built-in text in that
    language, the English override, the built-in English text.
    """
    language, built_in = language_of(locale), {}
    if language in PORTAL_LANGUAGES:
        with force_locale(language):
            built_in = {key: PORTAL.gettext(text) for key, text in TEXTS.items()}
    return {**TEXTS, **overrides.get("en", {}), **built_in, **overrides.get(language, {}), **overrides.get(locale, {})}


class Wording:
    """The texts of one locale, ready for the page. Values are put in after the Markdown, so they stay text."""

    def __init__(self, locale: str, company: str, overrides: Overrides) -> None:
        self._company = company
        self._parts = {key: PLACEHOLDER.split(inline_html(text)) for key, text in texts_for(locale, overrides).items()}
        self._ready = {key: self._filled(key, {}) for key in self._parts}
        self._plain: dict[str, str] = {}

    def __call__(self, key: str, /, **values: object) -> Markup:
        return self._filled(key, values) if values else self._ready[key]

    def _filled(self, key: str, values: dict[str, object]) -> Markup:
        parts, values["company"] = list(self._parts[key]), self._company
        parts[1::2] = [escape(values.get(name, f"[{name}]")) for name in parts[1::2]]
        return Markup("".join(parts))

    def plain(self, key: str) -> str:
        """Return a text without markup, for an HTML attribute or as evidence of consent."""
        if key not in self._plain:
            self._plain[key] = self(key).striptags()
        return self._plain[key]
