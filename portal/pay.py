"""The payment page, and the buyer's way to the provider and back."""

from flask import Response, redirect, request
from flask.typing import ResponseReturnValue

from portal.blueprint import portal
from portal.rendering import render
from portal.visit import TRANSFER, Visit
from shared.collection.asking import ask_provider
from shared.collection.checkouts import Checkout, returning_from
from shared.collection.links import BadLink, open_link
from shared.collection.paying import (
    NothingToPay,
    ProviderUnavailable,
    TooManyAttempts,
    is_open_checkout,
    offers,
    start_checkout,
)
from shared.collection.tokens import consent_given, withdraw_consent
from shared.core.actors import BUYER, acting_as
from shared.ledger.payments import UNDER_WAY

PAGE = "/pay/<link_id>/to/<tenant>"


@portal.get(PAGE)
def page(link_id: str, tenant: str) -> Response:
    visit = Visit.of(link_id, tenant)
    if "method" in request.args:
        visit.choose(request.args.getlist("entry"), request.args["method"])
    if withdrawn := request.args.get("withdrawn", type=int):
        visit.notice = visit.notice if withdrawn in (token.id for token in visit.standing.saved) else "withdrawn"
    return visit.page()


@portal.post(PAGE)
def pay(link_id: str, tenant: str) -> ResponseReturnValue:
    visit, form = Visit.of(link_id, tenant), request.form
    if visit.state != "payable":
        return redirect(visit.url(), 303)
    visit.choose(form.getlist("entry"), form.get("method"))
    ids = [line.id for line in visit.selected]
    if len(ids) < len(set(form.getlist("entry"))) or form.get("terms", visit.terms) != visit.terms:
        return _again(visit, "changed", 409)
    visit.consents = set(form.getlist("consent"))
    if not ids:
        return _again(visit, "nothing_selected", 422)
    if form.get("method") == TRANSFER:
        return redirect(visit.url(method=TRANSFER, entry=ids), 303)
    link = open_link(link_id, tenant)
    chosen = [entry for entry in link.entries if entry.id in ids]
    offer = next((offer for offer in offers(chosen) if offer.key == form.get("method")), None)
    if offer is None:
        return _again(visit, "method_unfit", 422)
    locale, switched_on = visit.voice.locale, offer.key in visit.consents
    consent = consent_given(offer.provider.token_storage, offer.method, switched_on, visit.voice.text.plain, locale)
    try:
        with acting_as(BUYER):
            checkout = start_checkout(link, ids, offer, locale, consent)
    except NothingToPay:
        return redirect(visit.url(), 303)
    except TooManyAttempts:
        return _again(visit, "too_many", 429)
    except ProviderUnavailable:
        return _again(visit, "unavailable", 502)
    return redirect(checkout.url or f"/pay/back/{checkout.return_token}/form?lang={locale}", 303)


def _again(visit: Visit, notice: str, status: int) -> Response:
    visit.notice = notice
    return visit.page(status)


@portal.get("/pay/back/<token>/form")
def embedded_form(token: str) -> ResponseReturnValue:
    """The provider's script can read the address and the page, so neither holds the link."""
    checkout = _checkout(token)
    visit, gateway = _visit_of(checkout), checkout.provider.gateway
    form = gateway.embedded_form()
    wanted = is_open_checkout(checkout.payment) and not checkout.payment.stop_wanted and visit.state == "payable"
    if form is None or not checkout.client_secret or not wanted:
        return redirect(visit.url(), 303)
    return render(
        "embedded", visit.front, visit.voice, allow=form.policy, form=form, checkout=checkout, provider=gateway.title
    )


@portal.get("/pay/back/<token>")
def back(token: str) -> ResponseReturnValue:
    """The buyer's return proves nothing, so the provider is asked."""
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
    visit, instrument_id = Visit.of(link_id, tenant), request.form.get("instrument", 0, type=int)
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


def _visit_of(checkout: Checkout) -> Visit:
    locale = request.args.get("lang") or checkout.request["locale"]
    return Visit.of(checkout.link_id, checkout.payment.entity.slug, locale)
