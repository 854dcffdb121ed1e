"""A customer pays with a saved card while present.

The checkout is opened like any other, which moves no money. The customer then confirms at the provider, or Tallyport
confirms for them and sends them to their bank if that asks for 3-D Secure.
"""

import hashlib
from collections.abc import Sequence

from sqlalchemy import select

from shared.collection.checkouts import Checkout
from shared.collection.link_payments import (
    Offer,
    ProviderUnavailable,
    is_open_checkout,
    patiently,
    start_checkout,
)
from shared.collection.links import Link
from shared.collection.lookups import close_checkout, trace_of
from shared.collection.reports import apply_report
from shared.core.db import db, get, release, transaction
from shared.core.errors import Conflict
from shared.core.pause import is_paused
from shared.ledger.books import open_books
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.instruments import Instrument, MoneyFlow
from shared.providers.cards import CARD, ConfirmsCards, PaysWithCards, card_access
from shared.providers.configuration import active_providers
from shared.providers.faults import note_failure
from shared.providers.gateway import Declined, Done, PaymentState, Pending
from shared.selfservice.cards import saved_cards


class PageOutdated(Conflict):
    """What is owed, or the card, has changed since the customer saw the page. This request charged nothing."""


def card_offers(account_id: int, entity: BusinessEntity, currency: str) -> list[Offer]:
    """Return an offer for each saved card that the customer can pay with now."""
    cards = [card for card in saved_cards(account_id, entity.id) if _is_usable(card, entity)]
    if not cards or is_paused():
        return []
    ways = {
        provider.id: (provider, method)
        for provider in active_providers(entity.id)
        if isinstance(card_access(provider.gateway), PaysWithCards)
        for method in provider.gateway.methods(currency)
        if method.name == CARD
    }
    return [Offer(*ways[card.provider_id], card) for card in cards if card.provider_id in ways]


def _is_usable(card: Instrument, entity: BusinessEntity) -> bool:
    in_date = card.expires_on is None or card.expires_on >= entity.today
    return card.active and card.method == CARD and card.incoming_flow is MoneyFlow.UNRESTRICTED and in_date


def saved_card_of(payment_id: int) -> str | None:
    """Return the token of the saved card with which a payment was started, if it was."""
    request = db.session.scalar(select(Checkout.request).filter_by(payment_id=payment_id))
    return request.get("saved_card") if request else None


def debts_digest(account_id: int, entity: BusinessEntity) -> str:
    """Return a digest of what the customer owes today.

    The pay button sends it back. One click charges a saved card, so a second click, a second tab or a page from
    yesterday must not pay a part again, or pay another amount than the page showed.
    """
    owed = select(Entry.id, Entry.open_amount, Entry.assigned_amount).order_by(Entry.id)
    rows = db.session.execute(owed.filter_by(account_id=account_id, entity_id=entity.id, status=EntryStatus.OPEN))
    return hashlib.sha256(repr((entity.today, *map(tuple, rows))).encode()).hexdigest()[:16]


def pay_with_card(
    link: Link, entry_ids: Sequence[int], offer: Offer, locale: str, seen: str, part: int | None = None
) -> Checkout:
    """Pay with the offer's card. If the checkout is still open and has an address, the customer must go there.

    `seen` is the `debts_digest` of the page on which they pressed the button.
    """
    card = offer.card
    if card is None or seen != debts_digest(card.account_id, card.entity):
        raise PageOutdated
    card_id, cards = card.id, card_access(offer.provider.gateway)
    checkout = start_checkout(link, entry_ids, offer, locale, None, part)
    if checkout.url is None and isinstance(cards, ConfirmsCards):
        _confirm(checkout, cards, card_id, seen)
    return checkout


def _confirm(checkout: Checkout, cards: ConfirmsCards, card_id: int, seen: str) -> None:
    checkout_id, provider_id, return_url = checkout.id, checkout.provider_id, checkout.request["return_url"]
    with open_books() as books:
        payment = books.payment(checkout.payment_id)
        if not is_open_checkout(payment):
            return
        card, trace, payment_id = get(Instrument, card_id, lock=True), trace_of(payment), payment.id
        unchanged = _is_usable(card, payment.entity) and seen == debts_digest(card.account_id, payment.entity)
        if wanted := unchanged and not payment.stop_wanted and not is_paused():
            payment.instrument_id = card_id
    if not wanted:
        close_checkout(payment_id)
        raise PageOutdated
    release()
    outcome = patiently(lambda: cards.confirm_card_checkout(trace, return_url))
    # Without an answer the entries stay reserved, and the webhook or a look-up tells what happened.
    if isinstance(outcome, Done | Pending):
        apply_report(provider_id, outcome.value.report)
        with transaction():
            get(Checkout, checkout_id, lock=True).url = outcome.value.challenge_url
    elif isinstance(outcome, Declined):
        note_failure(provider_id, outcome.failure)
        closed = close_checkout(payment_id)
        if isinstance(closed, Done) and closed.value.state is PaymentState.EXPIRED:
            raise ProviderUnavailable
