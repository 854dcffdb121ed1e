"""A customer's saved cards: listing them, and adding or replacing one without paying."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import timedelta
from typing import Any

from sqlalchemy import select

from shared.collection.card_setups import CardSetup, SetupStatus, new_setup_reference
from shared.collection.checkouts import new_return_token
from shared.collection.customer_links import CustomerLink
from shared.collection.link_payments import (
    Offer,
    ProviderUnavailable,
    TooManyAttempts,
    buyer_reference,
    patiently,
)
from shared.collection.run.eligibility import preference
from shared.collection.tokens import consent_text
from shared.core import clock
from shared.core.db import db, get, release, transaction
from shared.core.errors import Conflict
from shared.core.settings import settings
from shared.ledger.books import open_books
from shared.ledger.entities import BusinessEntity
from shared.ledger.instruments import DeactivationCode, Instrument, InstrumentType
from shared.providers.cards import CARD, SavesCards, card_access
from shared.providers.configuration import active_providers
from shared.providers.faults import note_failure
from shared.providers.gateway import CheckoutRequest, Declined, Done, Pending

# Saving a card verifies it without a payment, so without a limit the page could be used to test stolen cards.
SETUPS_PER_DAY = 8
_TIME_TO_TYPE = timedelta(minutes=5)


class NoSuchCard(Conflict):
    """The card is not this customer's with this business entity, or is no longer saved."""


def saved_cards(account_id: int, entity_id: int) -> list[Instrument]:
    """Return the providers' tokens that the customer has saved. The one that a payment run prefers comes first."""
    in_use = Instrument.active | (Instrument.deactivation_code == DeactivationCode.UNCONFIRMED)
    query = select(Instrument).filter_by(account_id=account_id, entity_id=entity_id, type=InstrumentType.ONLINE)
    cards = db.session.scalars(query.where(in_use).execution_options(populate_existing=True))
    return sorted(cards, key=lambda card: (card.active, preference(card)), reverse=True)


def setup_offers(entity: BusinessEntity) -> list[Offer]:
    """Return the providers at which a card can be saved without paying, and whose consent mode allows saving."""
    return [
        Offer(provider, method)
        for provider in active_providers(entity.id)
        if isinstance(card_access(provider.gateway), SavesCards)
        for method in provider.gateway.methods(entity.currency)
        if method.name == CARD and consent_text(provider.token_storage, method)
    ]


def last_setup(account_id: int, entity_id: int) -> CardSetup | None:
    query = select(CardSetup).filter_by(account_id=account_id, entity_id=entity_id).order_by(CardSetup.id.desc())
    return db.session.scalar(query.limit(1).execution_options(populate_existing=True))


def start_setup(
    link: CustomerLink, offer: Offer, locale: str, consent: dict[str, Any], replaces_id: int | None = None
) -> CardSetup:
    """Open the provider's page for saving a card. A second click or tab gets the same page, so one card is saved.

    The card `replaces_id` stays in use until the new one is saved.
    """
    with open_books() as books:
        books.lock([link.account.id])
        cards = saved_cards(link.account.id, link.entity.id)
        if replaces_id is not None and replaces_id not in (card.id for card in cards):
            raise NoSuchCard
        lately = select(CardSetup).where(CardSetup.created_at > clock.now() - timedelta(days=1))
        recent = db.session.scalars(lately.filter_by(account_id=link.account.id)).all()
        setup = next((s for s in recent if _is_resumable(s, link, offer, consent, replaces_id)), None)
        if setup is None:
            if len(recent) >= SETUPS_PER_DAY:
                raise TooManyAttempts
            setup = _new_setup(link, offer, locale, cards)
            setup.consent, setup.replaces_id = consent, replaces_id
            db.session.add(setup)
    return setup if setup.url else _open_at_provider(setup)


def _is_resumable(
    setup: CardSetup, link: CustomerLink, offer: Offer, consent: dict[str, Any], replaces_id: int | None
) -> bool:
    alive = setup.expires_at is None or setup.expires_at > clock.now() + _TIME_TO_TYPE
    same = (setup.link_id, setup.provider_id, setup.replaces_id) == (link.id, offer.provider.id, replaces_id)
    same_words = (setup.consent or {}).get("wording") == consent["wording"]
    return setup.status is SetupStatus.OPEN and alive and same and same_words


def _new_setup(link: CustomerLink, offer: Offer, locale: str, cards: Sequence[Instrument]) -> CardSetup:
    account, entity, provider, token = link.account, link.entity, offer.provider, new_return_token()
    request = CheckoutRequest(
        reference=new_setup_reference(),
        amount=0,
        currency=entity.currency,
        description=entity.company,
        method=CARD,
        return_url=f"{settings().base_url}/pay/card/{token}",
        cancel_url=f"{settings().base_url}/pay/card/{token}",
        webhook_url=provider.webhook_url,
        locale=locale,
        buyer_reference=buyer_reference(account),
        buyer_name=account.name,
        buyer_email=account.email,
        customer=next((card.provider_customer for card in cards if card.provider_id == provider.id), None),
        save_token=True,
    )
    return CardSetup(
        account_id=account.id,
        entity_id=entity.id,
        provider_id=provider.id,
        reference=request.reference,
        link_id=link.id,
        return_token=token,
        request=asdict(request),
    )


def _open_at_provider(setup: CardSetup) -> CardSetup:
    cards, request, setup_id = card_access(setup.provider.gateway), CheckoutRequest(**setup.request), setup.id
    if not isinstance(cards, SavesCards):
        raise ProviderUnavailable
    release()
    outcome = patiently(lambda: cards.start_card_setup(request))
    with transaction():
        setup = get(CardSetup, setup_id, lock=True)
        if isinstance(outcome, Done | Pending):
            session = outcome.value
            setup.provider_checkout_id, setup.url, setup.expires_at = session.id, session.url, session.expires_at
        elif not setup.url:
            setup.status = SetupStatus.ENDED
    if isinstance(outcome, Declined):
        note_failure(setup.provider_id, outcome.failure)
    if not setup.url:
        raise ProviderUnavailable
    return setup
