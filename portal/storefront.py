"""What buyers see of a business entity: its name, look, texts and ways to pay. Cached until the set-up changes."""

import base64
import hashlib
from dataclasses import dataclass
from typing import NamedTuple

from babel import Locale
from flask import current_app
from markupsafe import Markup
from sqlalchemy import select

from shared.billing.link_status import set_up_revision
from shared.collection.branding import branding_of, palette
from shared.collection.cms import active_pages
from shared.collection.link_payments import offer_key
from shared.collection.links import BadLink
from shared.collection.page_texts import Overrides, Wording, language_of, overrides_of
from shared.collection.part_payments import smallest_part
from shared.collection.tokens import consent_text
from shared.core.db import db, get
from shared.core.i18n import PORTAL_LANGUAGES
from shared.core.money import exponent
from shared.ledger.entities import BusinessEntity
from shared.providers.account import in_test_mode
from shared.providers.configuration import TokenStorage, active_providers
from shared.selfservice.link_mails import is_link_mail_on


@dataclass(frozen=True)
class PaymentOption:
    """A way to pay online. `consent` is the key of the text that asks the buyer, or tells them, about saving it."""

    key: str
    method: str
    provider_id: int
    provider: str
    origins: tuple[str, ...]
    consent: str | None
    consent_preset: bool
    minimum: int = 0
    test_mode: bool = False


class Payee(NamedTuple):
    id: int
    iban: str
    bic: str | None
    currency: str


class PageLink(NamedTuple):
    id: int
    title: str
    locale: str


def inline_source(code: str) -> str:
    """Return the source expression by which a content security policy allows this inline style or script."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()}'"


class Storefront:
    """What the payment page shows of a business entity. It outlives the request, so it holds no database record."""

    def __init__(self, entity: BusinessEntity, overrides: Overrides | None = None) -> None:
        self.slug, self.company, self.email = entity.slug, entity.company, entity.email
        self.locale, self.timezone = entity.locale, entity.timezone
        self._least_part = smallest_part(entity)
        self.mails_link = is_link_mail_on(entity)
        self.address = ", ".join(
            filter(None, (entity.street, " ".join(filter(None, (entity.postal_code, entity.city)))))
        )
        self.overrides = overrides_of(entity.id) if overrides is None else overrides
        codes = dict.fromkeys([*PORTAL_LANGUAGES, *map(language_of, self.overrides)])
        self.languages = {code: (Locale.parse(code).get_language_name() or code).capitalize() for code in codes}
        self.pages = [PageLink(page.id, page.title, page.locale) for page in active_pages(entity.id)]

        branding = branding_of(entity.id)
        colours = palette(branding.colour)
        self.logo_url = f"/pages/{self.slug}/logo?v={branding.logo_file_id}" if branding.logo_file_id else None
        self.style = Markup(f":root{{--brand:{colours.brand};--on-brand:{colours.on_brand};--accent:{colours.ink}}}")
        self.style_source = inline_source(self.style)

        accounts = sorted((a for a in entity.bank_accounts if a.active), key=lambda account: not account.preferred)
        self._payees = [Payee(a.id, a.iban, a.bic, a.currency) for a in accounts]
        self._providers = [
            (provider.id, provider.public_id, provider.kind, provider.token_storage, provider.gateway)
            for provider in active_providers(entity.id)
        ]
        self.footers: dict[str, Markup] = {}  # by locale
        self._ways: dict[str, list[PaymentOption]] = {}
        self._wordings: dict[str, Wording] = {}

    def wording(self, locale: str) -> Wording:
        deciding = locale if locale in self.overrides else language_of(locale)
        if deciding not in self._wordings:
            self._wordings[deciding] = Wording(deciding, self.company, self.overrides)
        return self._wordings[deciding]

    def pages_in(self, locale: str) -> list[PageLink]:
        return [page for page in self.pages if page.locale in (locale, language_of(locale))]

    def ways(self, currency: str) -> list[PaymentOption]:
        if currency not in self._ways:
            self._ways[currency] = [
                PaymentOption(
                    key=offer_key(public_id, kind, method),
                    method=method.name,
                    provider_id=provider_id,
                    provider=gateway.title,
                    origins=tuple(gateway.checkout_origins()),
                    consent=consent_text(storage, method),
                    consent_preset=storage is TokenStorage.EXPLICIT_OPT_OUT,
                    minimum=method.minimums.get(currency, 0),
                    test_mode=bool(in_test_mode(gateway)),
                )
                for provider_id, public_id, kind, storage, gateway in self._providers
                for method in gateway.methods(currency)
            ]
        return self._ways[currency]

    def smallest_part(self, currency: str) -> int | None:
        """Return the least that a buyer may pay as a part, or None if parts are not taken."""
        return None if self._least_part is None else max(1, int(self._least_part.scaleb(exponent(currency))))

    def payee(self, currency: str, requested: set[int | None]) -> Payee | None:
        """Return the bank account that all the entries request, or else the preferred one for the currency."""
        usable = [payee for payee in self._payees if payee.currency == currency]
        return max(usable, key=lambda payee: requested == {payee.id}, default=None)


def storefront(entity_id: int, revision: int | None = None) -> Storefront:
    revision = set_up_revision() if revision is None else revision
    kept: dict[int, tuple[int, Storefront]] = current_app.extensions.setdefault("tallyport.storefronts", {})
    known = kept.get(entity_id)
    if known is None or known[0] != revision:
        known = kept[entity_id] = revision, Storefront(get(BusinessEntity, entity_id))
    return known[1]


def storefront_at(tenant: str) -> Storefront:
    entity_id = db.session.scalar(select(BusinessEntity.id).filter_by(slug=tenant))
    if entity_id is None:
        raise BadLink
    return storefront(entity_id)
