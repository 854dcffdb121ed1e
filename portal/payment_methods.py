"""The customer's payment details: their saved cards and their mandate, and adding, replacing and removing a card."""

from datetime import timedelta
from hashlib import sha256
from typing import Any
from urllib.parse import urlsplit

from flask import Response, redirect, request
from flask.typing import ResponseReturnValue
from sqlalchemy import select

from portal.account_state import ACCOUNT, AccountVisit
from portal.blueprint import portal
from portal.pay import WAY_BACK_TO_ACCOUNT, is_named
from portal.rendering import render
from shared.collection.card_setups import CardSetup, SetupStatus, ask_about_setup
from shared.collection.link_payments import Offer, ProviderUnavailable, TooManyAttempts
from shared.collection.links import BadLink
from shared.collection.tokens import consent_given, withdraw_consent
from shared.core import clock
from shared.core.actors import BUYER, acting_as
from shared.core.db import db
from shared.ledger.instruments import Instrument
from shared.providers.account import in_test_mode
from shared.providers.configuration import TokenStorage
from shared.selfservice.card_expiry import expires_soon
from shared.selfservice.cards import NoSuchCard, last_setup, saved_cards, setup_offers, start_setup
from shared.selfservice.mandate_form import masked
from shared.selfservice.mandate_records import (
    UNSIGNED,
    RequestStatus,
    active_mandates,
    latest_request,
    offers_mandates,
)

METHODS = f"{ACCOUNT}/methods"

# What the page says about the last attempt to save a card, and for how long after it began.
_SETUP_NEWS = {
    SetupStatus.SAVED: ("good", "card_saved", timedelta(minutes=30)),
    SetupStatus.CONFIRMING: ("info", "card_confirming", timedelta(days=2)),
    SetupStatus.FAILED: ("bad", "card_failed", timedelta(minutes=30)),
    SetupStatus.OPEN: ("info", "card_not_saved", timedelta(minutes=30)),
    SetupStatus.ENDED: ("info", "card_not_saved", timedelta(minutes=30)),
}


@portal.get(METHODS)
def payment_methods(link_id: str, tenant: str) -> Response:
    visit = AccountVisit.of(link_id, tenant)
    owner = visit.account.id, visit.entity.id
    cards = saved_cards(*owner)
    return visit.show(
        "methods",
        cards=cards,
        expiring=[card for card in cards if expires_soon(card, visit.today)],
        can_add=bool(setup_offers(visit.entity)),
        news=None if visit.notice else _news(last_setup(*owner), cards),
        mandates=active_mandates(*owner),
        can_sign=offers_mandates(visit.entity),
        unchecked=latest_request(*owner, RequestStatus.TO_CHECK),
        unsigned=latest_request(*owner, *UNSIGNED),
        on_paper=RequestStatus.ON_PAPER,
        masked=masked,
    )


def _news(setup: CardSetup | None, cards: list[Instrument]) -> tuple[str, str] | None:
    if setup is None or (setup.instrument_id and setup.instrument_id not in (card.id for card in cards)):
        return None
    tone, text, lasts = _SETUP_NEWS[setup.status]
    return (tone, text) if setup.created_at > clock.now() - lasts else None


def _named_card(visit: AccountVisit, card_id: int | None) -> Instrument | None:
    """Return the card with this id, if it is this customer's with this entity."""
    cards = saved_cards(visit.account.id, visit.entity.id)
    return next((card for card in cards if card.id == card_id), None)


@portal.route(f"{METHODS}/<int:card_id>/remove", methods=["GET", "POST"])
def remove_card(link_id: str, tenant: str, card_id: int) -> ResponseReturnValue:
    visit = AccountVisit.of(link_id, tenant)
    if (card := _named_card(visit, card_id)) is None:
        return redirect(visit.url("/methods"), 303)
    if request.method != "POST":
        return visit.show("card_removal", card=card)
    with acting_as(BUYER):
        withdraw_consent(card.id)
    return visit.done("withdrawn", "/methods")


@portal.route(f"{METHODS}/card", methods=["GET", "POST"])
@portal.route(f"{METHODS}/<int:card_id>/replace", methods=["GET", "POST"])
def add_card(link_id: str, tenant: str, card_id: int | None = None) -> ResponseReturnValue:
    visit = AccountVisit.of(link_id, tenant)
    old, offers = _named_card(visit, card_id), setup_offers(visit.entity)
    if not offers or (card_id is not None and old is None):
        return redirect(visit.url("/methods"), 303)
    # A card is replaced at the provider that holds it, if possible, because invoices may name that provider.
    offers = [offer for offer in offers if old and offer.provider.id == old.provider_id] or offers
    said = [(offer.key, offer.provider.token_storage, _wording(visit, offer)) for offer in offers]
    terms = sha256(repr(said).encode()).hexdigest()[:12]
    offer = next((offer for offer in offers if offer.key == request.form.get("method")), None)

    def form(problem: str | None = None, status: int = 200) -> Response:
        origins = sorted({origin for way in offers for origin in way.provider.gateway.checkout_origins()})
        testing = [way.provider.gateway.title for way in offers if in_test_mode(way.provider.gateway)]
        shown: dict[str, Any] = {
            "offers": offers,
            "chosen": offer or offers[0],
            "old": old,
            "terms": terms,
            "testing": testing,
        }
        return visit.show("card_form", status, {"form-action": origins}, problem=problem, modes=TokenStorage, **shown)

    if request.method != "POST":
        return form()
    if offer is None or request.form.get("terms") != terms:
        return form("changed", 409)
    locale, agreed = visit.voice.locale, offer.key in request.form.getlist("consent")
    storage = offer.provider.token_storage
    if (consent := consent_given(storage, offer.method, agreed, lambda _key: _wording(visit, offer), locale)) is None:
        return form("card_needs_consent", 422)
    try:
        with acting_as(BUYER):
            setup = start_setup(visit.link, offer, locale, consent, old.id if old else None)
    except NoSuchCard:
        return redirect(visit.url("/methods"), 303)
    except TooManyAttempts:
        return form("too_many", 429)
    except ProviderUnavailable:
        return form("card_unavailable", 502)
    address, gateway = setup.url or "", setup.provider.gateway
    if is_named(address, gateway.checkout_origins()):
        return redirect(address, 303)
    if urlsplit(address).scheme not in ("https", "http"):
        return form("card_unavailable", 502)
    return render("onward", visit.front, visit.voice, address=address, provider=gateway.title)


def _wording(visit: AccountVisit, offer: Offer) -> str:
    is_told = offer.provider.token_storage is TokenStorage.INDIRECT_CONSENT
    return visit.voice.text.plain("card_consent_notice" if is_told else "card_consent_switch")


@portal.get("/pay/card/<token>")
def back_with_card(token: str) -> ResponseReturnValue:
    """Receive a customer who returns from saving a card. They may not have done so, so the provider is asked."""
    setup = db.session.scalar(select(CardSetup).filter_by(return_token=token))
    if setup is None or setup.link_id is None:
        raise BadLink
    link_id, tenant, locale = setup.link_id, setup.entity.slug, setup.request["locale"]
    if setup.created_at < clock.now() - WAY_BACK_TO_ACCOUNT:
        raise BadLink
    with acting_as(BUYER):
        ask_about_setup(setup.id, request.args.to_dict())
    return redirect(AccountVisit.of(link_id, tenant, locale).url("/methods"), 303)
