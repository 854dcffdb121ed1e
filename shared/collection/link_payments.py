"""A buyer pays by link: the payment is committed first, and then the provider's checkout is opened for it."""

import hmac
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from datetime import date, timedelta
from typing import Any, TypeVar

from sqlalchemy import func, select

from shared.collection.checkouts import Checkout, checkout_of, new_return_token
from shared.collection.customer_links import is_customer_link
from shared.collection.links import MAX_ENTRIES, Link
from shared.collection.lookups import close_checkout
from shared.core import clock
from shared.core.db import db, release
from shared.core.errors import Conflict, Refusal
from shared.core.keys import keyring
from shared.core.settings import settings
from shared.ledger.accounts import Account
from shared.ledger.books import Books, open_books
from shared.ledger.discounts import discounts_on
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument
from shared.ledger.lifecycle import give_up, mark_pending, share_out, start_payment
from shared.ledger.payments import UNDER_WAY, Channel, Payment, PaymentStatus
from shared.ledger.provider_references import ReferenceKind, payment_reference
from shared.providers.cards import PaysWithCards, card_access
from shared.providers.configuration import Provider, active_providers
from shared.providers.faults import note_failure
from shared.providers.gateway import CheckoutRequest, Declined, Done, Method, Outcome, Pending, Unknown

T = TypeVar("T")

CHECKOUTS_PER_HOUR = 20
_WAITS_FOR_TWIN = (0.1, 0.2, 0.4, 0.8, 1.5, 2.0, 3.0)


class NothingToPay(Conflict):
    """The entries are paid or money for them is under way, or less is left than the part that was asked for."""


class EarlierCheckoutOpen(Conflict):
    """A checkout for `size` could not be closed, and together with the new one it would pay more than is owed."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size


class ProviderUnavailable(Refusal):
    """No checkout could be opened. Nothing was charged."""


class TooManyAttempts(Refusal):
    """Too many checkouts were opened through one link within an hour, as happens when stolen cards are tried out."""


@dataclass(frozen=True)
class Offer:
    provider: Provider
    method: Method
    card: Instrument | None = None  # the saved card to pay with

    @property
    def token(self) -> str | None:
        return self.card.token if self.card else None

    @property
    def key(self) -> str:
        if self.card:
            return f"saved.{self.card.id}"
        return offer_key(self.provider.public_id, self.provider.kind, self.method)


def offer_key(public_id: str, kind: str, method: Method) -> str:
    return f"{public_id[:6]}.{kind}.{method.name}"


def offers(entries: Sequence[Entry]) -> list[Offer]:
    """Return the ways to pay all of these entries online. If an entry requests a provider, only that one is offered."""
    requested = {entry.provider_id for entry in entries} - {None}
    return [
        Offer(provider, method)
        for provider in active_providers(entries[0].entity_id)
        if requested <= {provider.id}
        for method in provider.gateway.methods(entries[0].currency)
    ]


def is_open_checkout(payment: Payment) -> bool:
    """Tell whether a payment is a checkout that the buyer has yet to pay, and so may resume or replace."""
    return payment.channel is Channel.LINK and payment.status in UNDER_WAY and not payment.processing


def payable_by_buyer(entry: Entry) -> int:
    """Return how much the buyer can pay on an entry, including what their own open checkouts have reserved.

    A discount that another payment under way has deducted is not payable.
    """
    own = sum(item.expected_amount for item in entry.items if is_open_checkout(item.payment))
    others = (item for item in entry.items if item.expected_amount and not is_open_checkout(item.payment))
    return max(0, entry.payable_amount + own - sum(item.allowance or 0 for item in others))


def _discounts(entries: Sequence[Entry]) -> dict[int, int]:
    """Return the cash discounts that a checkout for these entries deducts today, by entry id."""
    offered = discounts_on(entries[0].entity.today, (entry.id for entry in entries))
    whole = (entry for entry in entries if payable_by_buyer(entry) == entry.unpaid)
    return {entry.id: offered[entry.id] for entry in whole if 0 < offered.get(entry.id, 0) < entry.unpaid}


def start_checkout(
    link: Link,
    entry_ids: Sequence[int],
    offer: Offer,
    locale: str,
    consent: dict[str, Any] | None = None,
    part: int | None = None,
) -> Checkout:
    """Open a checkout for these entries of the link, or resume an open one for the same amounts and offer.

    `part` is the amount if the buyer pays less than all of them. It goes to the longest due first.
    """
    if link.expired or not entry_ids or not set(entry_ids) <= {entry.id for entry in link.entries}:
        raise NothingToPay
    with open_books() as books:
        entries = _longest_due_first(books, entry_ids)
        shares, payable = _shares(entries, part), sum(map(payable_by_buyer, entries))
        checkout = _resumable(link, shares, offer, consent)
        lately = Checkout.link_id == link.id, Checkout.created_at > clock.now() - timedelta(hours=1)
        if not checkout and db.session.scalars(select(func.count()).where(*lately)).one() >= CHECKOUTS_PER_HOUR:
            raise TooManyAttempts
        earlier = [] if checkout else [payment.id for payment in _open_checkouts(list(shares))]
    # Closing comes first because it may show that the earlier checkout has been paid.
    for payment_id in earlier:
        close_checkout(payment_id)
    with open_books() as books:
        entries = _longest_due_first(books, entry_ids)
        if part is not None and sum(map(payable_by_buyer, entries)) < payable:
            raise NothingToPay  # the buyer must see that money came before they pay a further part
        shares = _shares(entries, part)
        checkout = _resumable(link, shares, offer, consent)
        checkout = checkout or _new_checkout(books, link, shares, offer, locale, consent, part)
    return checkout if checkout.provider_checkout_id else _open_at_provider(checkout)


def _longest_due_first(books: Books, entry_ids: Sequence[int]) -> list[Entry]:
    return sorted(books.entries(entry_ids), key=lambda entry: (entry.due_date or date.min, entry.id))


def _shares(entries: Sequence[Entry], part: int | None) -> dict[Entry, int]:
    """Return what a new checkout would pay of each entry."""
    if not all(payable_by_buyer(entry) > 0 for entry in entries):
        raise NothingToPay
    discounts = _discounts(entries)
    whole = {entry: payable_by_buyer(entry) - discounts.get(entry.id, 0) for entry in entries}
    if part is not None and not 0 < part <= sum(whole.values()):
        raise NothingToPay
    return whole if part is None else share_out(part, whole)


def _open_checkouts(entries: Sequence[Entry]) -> list[Payment]:
    reserving = (item.payment for entry in entries for item in entry.items if item.reserving)
    return list(dict.fromkeys(payment for payment in reserving if is_open_checkout(payment)))


def _resumable(link: Link, shares: dict[Entry, int], offer: Offer, consent: dict[str, Any] | None) -> Checkout | None:
    wanted = {entry.id: size for entry, size in shares.items()}
    for payment in _open_checkouts(list(shares)):
        same_way = (payment.provider_id, payment.method) == (offer.provider.id, offer.method.name)
        reserved = {item.entry_id: item.expected_amount for item in payment.items if item.expected_amount}
        if same_way and reserved == wanted and payment.size == sum(wanted.values()):
            checkout = checkout_of(payment)
            alive = checkout and (checkout.expires_at is None or checkout.expires_at > clock.now())
            same_card = checkout and checkout.request.get("saved_card") == offer.token
            if (
                checkout
                and alive
                and same_card
                and (checkout.consent is None) == (consent is None)
                and _may_resume(link, checkout)
            ):
                return checkout
    return None


def _may_resume(link: Link, checkout: Checkout) -> bool:
    """A checkout leads back to the link that opened it, and a customer link must not reach anybody else that way."""
    return checkout.link_id == link.id or not (is_customer_link(checkout.link_id) or is_customer_link(link.id))


def _refuse_parts_beyond_the_debt(shares: dict[Entry, int], part: int | None) -> None:
    """Some providers cannot close a checkout, so the buyer could still pay both it and the new one.

    Nobody takes two checkouts for the whole amount to be both meant, but with a part that is an easy mistake.
    """
    still_open = _open_checkouts(list(shares))
    if part is None and not any(checkout.part for checkout in map(checkout_of, still_open) if checkout):
        return
    discounts = _discounts(list(shares))
    for entry, size in shares.items():
        started = [item for item in entry.items if item.reserving and item.payment in still_open]
        if size + sum(item.intended_amount for item in started) > payable_by_buyer(entry) - discounts.get(entry.id, 0):
            raise EarlierCheckoutOpen(started[-1].payment.size)


def _new_checkout(
    books: Books,
    link: Link,
    shares: dict[Entry, int],
    offer: Offer,
    locale: str,
    consent: dict[str, Any] | None,
    part: int | None,
) -> Checkout:
    _refuse_parts_beyond_the_debt(shares, part)
    entries = list(shares)
    account, provider, token = entries[0].account, offer.provider, new_return_token()
    description = ", ".join(dict.fromkeys(entry.label for entry in entries[:MAX_ENTRIES]))
    payment = start_payment(
        books,
        entries,
        Channel.LINK,
        replacing=_open_checkouts(entries),
        discounts=_discounts(entries),
        at_most=part,
        reference=payment_reference(ReferenceKind.LINK, entries[0]),
        provider_id=provider.id,
        method=offer.method.name,
        description=description,
    )
    known_customer = select(Instrument.provider_customer).filter_by(
        account_id=account.id, provider_id=provider.id, active=True, **({"id": offer.card.id} if offer.card else {})
    )
    request = CheckoutRequest(
        reference=payment.reference,
        amount=payment.size,
        currency=payment.currency,
        description=description,
        method=offer.method.name,
        return_url=f"{settings().base_url}/pay/back/{token}",
        cancel_url=f"{settings().base_url}/pay/back/{token}?left=1",
        webhook_url=provider.webhook_url,
        locale=locale,
        buyer_reference=buyer_reference(account),
        buyer_name=account.name,
        buyer_email=entries[0].contact or account.email,
        customer=db.session.scalar(known_customer.order_by(Instrument.id.desc()).limit(1)),
        save_token=consent is not None,
        saved_card=offer.token,
    )
    checkout = Checkout(
        payment_id=payment.id,
        provider_id=provider.id,
        link_id=link.id,
        return_token=token,
        request=asdict(request),
        consent=consent,
        part=part,
    )
    db.session.add(checkout)
    return checkout


def buyer_reference(account: Account) -> str:
    """Return the reference under which providers file an account's saved cards.

    It depends on the account's number too, so that another customer who gets the same id after a restore does not
    inherit the cards.
    """
    digest = hmac.digest(keyring().derive(1, "buyer references"), f"{account.id} {account.number}".encode(), "sha256")
    return f"tp-{digest.hex()[:24]}"


def patiently(call: Callable[[], Outcome[T]]) -> Outcome[T]:
    """Make a call. If the other request of a double click is making it too, wait and ask for its answer again."""
    outcome = call()
    for seconds in _WAITS_FOR_TWIN:
        if isinstance(outcome, Unknown) and outcome.in_progress:
            time.sleep(seconds)
            outcome = call()
    return outcome


def _open_at_provider(checkout: Checkout) -> Checkout:
    gateway, request, payment_id = checkout.provider.gateway, CheckoutRequest(**checkout.request), checkout.payment_id
    cards = card_access(gateway) if request.saved_card else None
    start = cards.start_card_checkout if isinstance(cards, PaysWithCards) else gateway.start_checkout
    release()
    outcome = patiently(lambda: start(request))
    with open_books() as books:
        payment = books.payment(payment_id)
        db.session.refresh(checkout)
        if isinstance(outcome, Done | Pending):
            session = outcome.value
            checkout.provider_checkout_id, checkout.url = session.id, session.url
            checkout.client_secret, checkout.expires_at = session.client_secret, session.expires_at
            payment.provider_payment_id = payment.provider_payment_id or session.payment_id
            if payment.status is PaymentStatus.OPEN:
                mark_pending(books, payment)
        elif payment.status is PaymentStatus.OPEN:
            # Even if the provider did open the checkout, nobody was told its address, so nobody can pay it.
            refused = isinstance(outcome, Declined)
            message = outcome.failure.message if isinstance(outcome, Declined) else outcome.message
            give_up(books, payment, PaymentStatus.REJECTED if refused else PaymentStatus.CANCELED, message)
        usable = payment.status is PaymentStatus.PENDING
    if isinstance(outcome, Declined):
        note_failure(checkout.provider_id, outcome.failure)
    if not usable:
        raise ProviderUnavailable
    return checkout
