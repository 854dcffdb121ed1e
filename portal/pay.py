"""The payment page, and the buyer's way to the provider and back."""

from collections.abc import Iterable
from datetime import timedelta
from fnmatch import fnmatchcase
from typing import Any
from urllib.parse import urlsplit

from flask import Response, redirect, request
from flask.typing import ResponseReturnValue
from markupsafe import Markup

from portal.account_state import AccountVisit
from portal.blueprint import portal
from portal.open_items import OpenItems
from portal.page_state import TRANSFER, PageState
from portal.rendering import render
from portal.storefront import inline_source
from shared.collection.checkouts import Checkout, returning_from
from shared.collection.customer_links import is_customer_link
from shared.collection.link_payments import (
    EarlierCheckoutOpen,
    NothingToPay,
    ProviderUnavailable,
    TooManyAttempts,
    is_open_checkout,
    offers,
    start_checkout,
)
from shared.collection.links import BadLink
from shared.collection.lookups import ask_provider
from shared.collection.tokens import consent_given, withdraw_consent
from shared.core import clock
from shared.core.actors import BUYER, acting_as
from shared.ledger.payments import UNDER_WAY
from shared.providers.account import in_test_mode
from shared.selfservice.card_payments import PageOutdated, pay_with_card
from shared.selfservice.upcoming import is_left_to_collection

PAGE = "/pay/<link_id>/to/<tenant>"
# The provider knows the address that leads back, so that must not open the whole account for as long as its link does.
WAY_BACK_TO_ACCOUNT = timedelta(days=1)


@portal.get(PAGE)
def page(link_id: str, tenant: str) -> Response:
    visit = PageState.of(link_id, tenant)
    if withdrawn := request.args.get("withdrawn", type=int):
        visit.notice = visit.notice if withdrawn in (token.id for token in visit.standing.saved) else "withdrawn"
    if request.args.get("done") == "link_sent":
        visit.notice = "link_sent"
    return with_choices(visit).page()


def with_choices(visit: PageState) -> PageState:
    """Take the buyer's selection from the address, where the page's script and the transfer's button put it."""
    if "entry" in request.args or "method" in request.args:
        visit.choose(request.args.getlist("entry"), request.args.get("method"), request.args.get("partial", ""))
    return visit


@portal.post(PAGE)
def pay(link_id: str, tenant: str) -> ResponseReturnValue:
    return submit(PageState.of(link_id, tenant))


def submit(visit: PageState) -> ResponseReturnValue:
    """Handle the pay button of a payment link or of the customer's own page."""
    form = request.form
    if visit.state != "payable":
        return redirect(visit.url(), 303)
    visit.choose(form.getlist("entry"), form.get("method"), form.get("partial", ""))
    ids = [line.id for line in visit.selected]
    if set(form.getlist("entry")) != set(visit.selection) or form.get("terms", visit.terms) != visit.terms:
        return _again(visit, "changed", 409)
    visit.consents = set(form.getlist("consent"))
    if not ids:
        return _again(visit, "nothing_selected", 422)
    if problem := visit.part_problem:
        return _again(visit, problem[0], 422, problem[1])
    if form.get("method") == TRANSFER:
        return redirect(visit.url(method=TRANSFER, entry=visit.selection, partial=visit.typed_part or None), 303)
    if is_left_to_collection(ids):
        return _again(visit, "left_to_collection", 409)
    link = visit.link()
    chosen = [entry for entry in link.entries if entry.id in ids]
    ways = offers(chosen)
    cards = [card for card in visit.cards if any(way.provider.id == card.provider.id for way in ways)]
    offer = next((offer for offer in (*cards, *ways) if offer.key == form.get("method")), None)
    if offer is None:
        return _again(visit, "method_unfit", 422)
    if visit.to_pay < offer.method.minimums.get(visit.standing.currency, 0):
        return _again(visit, "below_minimum", 422)
    locale, switched_on = visit.voice.locale, offer.key in visit.consents
    consent = consent_given(offer.provider.token_storage, offer.method, switched_on, visit.voice.text.plain, locale)
    try:
        with acting_as(BUYER):
            if offer.card:
                checkout = pay_with_card(link, ids, offer, locale, form.get("seen", ""), visit.part)
            else:
                checkout = start_checkout(link, ids, offer, locale, consent, visit.part)
    except PageOutdated:
        return redirect(visit.url(done="outdated"), 303)
    except NothingToPay:
        return redirect(visit.url(), 303)
    except EarlierCheckoutOpen as earlier:
        return _again(visit, "earlier_open", 409, earlier.size)
    except TooManyAttempts:
        return _again(visit, "too_many", 429)
    except ProviderUnavailable:
        return _again(visit, "unavailable", 502)
    if offer.card and not checkout.url:
        return redirect(f"/pay/back/{checkout.return_token}?lang={locale}", 303)
    if checkout.url and is_named(checkout.url, checkout.provider.gateway.checkout_origins()):
        return redirect(checkout.url, 303)
    return redirect(f"/pay/back/{checkout.return_token}/{'onward' if checkout.url else 'form'}?lang={locale}", 303)


def is_named(url: str, sources: Iterable[str]) -> bool:
    """Tell whether one of these sources of a content security policy allows the address."""
    parts = urlsplit(url)
    origin = f"{parts.scheme}://{parts.netloc}".lower()
    return any(source == f"{parts.scheme}:" or fnmatchcase(origin, source.lower()) for source in sources)


def _again(visit: PageState, notice: str, status: int, amount: int = 0) -> Response:
    visit.notice, visit.notice_amount = notice, amount
    return visit.page(status)


@portal.get("/pay/back/<token>/onward")
def onward(token: str) -> ResponseReturnValue:
    """Send the buyer to a checkout that the payment page's policy does not name, such as on the merchant's domain.

    A browser would silently block a redirect there after the form, but it follows this page's refresh.
    """
    checkout = _checkout(token)
    visit, address = _visit_of(checkout), checkout.url or ""
    if urlsplit(address).scheme not in ("https", "http") or not _is_wanted(checkout, visit):
        return redirect(visit.url(), 303)
    return render("onward", visit.front, visit.voice, address=address, provider=checkout.provider.gateway.title)


def _is_wanted(checkout: Checkout, visit: PageState) -> bool:
    return is_open_checkout(checkout.payment) and not checkout.payment.stop_wanted and visit.state == "payable"


@portal.get("/pay/back/<token>/form")
def embedded_form(token: str) -> ResponseReturnValue:
    """Show the provider's form. Its script can read the address and the page, so neither holds the payment link."""
    checkout = _checkout(token)
    visit, gateway = _visit_of(checkout), checkout.provider.gateway
    form = gateway.embedded_form()
    if form is None or not checkout.client_secret or not _is_wanted(checkout, visit):
        return redirect(visit.url(), 303)
    allow, starter = dict(form.policy), Markup(form.starter or "")
    allow["script-src"] = [*allow.get("script-src", ()), inline_source(starter)]
    shown: dict[str, Any] = {"form": form, "starter": starter, "checkout": checkout, "provider": gateway.title}
    return render("embedded", visit.front, visit.voice, allow=allow, test_mode=in_test_mode(gateway), **shown)


@portal.get("/pay/back/<token>")
def back(token: str) -> ResponseReturnValue:
    """Receive a buyer who returns from the provider. They may not have paid, so the provider is asked first."""
    checkout = _checkout(token)
    if checkout.payment.status in UNDER_WAY:
        with acting_as(BUYER):
            ask_provider(checkout.payment_id, request.args.to_dict())
    visit = _visit_of(checkout)
    if visit.shop and visit.state in ("paid", "processing"):
        return redirect(visit.shop[1], 303)
    return redirect(visit.url(), 303)


@portal.post(f"{PAGE}/withdraw")
def withdraw(link_id: str, tenant: str) -> ResponseReturnValue:
    visit, instrument_id = PageState.of(link_id, tenant), request.form.get("instrument", 0, type=int)
    if visit.state == "expired" or instrument_id not in (token.id for token in visit.standing.saved):
        return redirect(visit.url(), 303)
    with acting_as(BUYER):
        withdraw_consent(instrument_id)
    return redirect(visit.url(withdrawn=instrument_id), 303)


def _checkout(token: str) -> Checkout:
    checkout = returning_from(token)
    if checkout is None:
        raise BadLink
    return checkout


def _visit_of(checkout: Checkout) -> PageState:
    locale = request.args.get("lang") or checkout.request["locale"]
    payment = checkout.payment
    if not is_customer_link(checkout.link_id):
        return PageState.of(checkout.link_id, payment.entity.slug, locale)
    if checkout.created_at < clock.now() - WAY_BACK_TO_ACCOUNT:
        raise BadLink
    return OpenItems(AccountVisit.of(checkout.link_id, payment.entity.slug, locale), payment.currency)
