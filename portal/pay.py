"""The payment page."""

from flask import g, redirect, render_template, request
from flask.typing import ResponseReturnValue
from sqlalchemy import select

from portal.blueprint import portal
from shared.collection.asking import ask_provider
from shared.collection.checkouts import Checkout
from shared.collection.links import BadLink, Link, link_url, open_link
from shared.collection.paying import NothingToPay, ProviderUnavailable, offers, payable_by_buyer, start_checkout
from shared.core.actors import BUYER, acting_as
from shared.core.db import db
from shared.core.money import format_money
from shared.ledger.payments import UNDER_WAY


@portal.errorhandler(BadLink)
def _bad_link(_error: BadLink) -> ResponseReturnValue:
    return render_template("portal/not_found.html"), 404


@portal.get("/pay/<link_id>/to/<tenant>")
def page(link_id: str, tenant: str) -> str:
    return _page(open_link(link_id, tenant))


def _page(link: Link, unavailable: bool = False) -> str:
    payable = [entry for entry in link.entries if payable_by_buyer(entry) > 0]
    ways = offers(payable) if payable and not link.expired else []
    g.checkout_origins = {origin for offer in ways for origin in offer.provider.gateway.checkout_origins()}
    return render_template(
        "portal/pay.html",
        link=link,
        payable=payable,
        total=sum(map(payable_by_buyer, payable)),
        offers=ways,
        unavailable=unavailable,
        money=lambda minor: format_money(minor, link.entries[0].currency),
    )


@portal.post("/pay/<link_id>/to/<tenant>")
def pay(link_id: str, tenant: str) -> ResponseReturnValue:
    link = open_link(link_id, tenant)
    entries = [entry for entry in link.entries if str(entry.id) in request.form.getlist("entry")]
    offer = (
        next((offer for offer in offers(entries) if offer.key == request.form.get("method")), None) if entries else None
    )
    if offer is None:
        return redirect(link.url, 303)
    try:
        with acting_as(BUYER):
            checkout = start_checkout(link, [entry.id for entry in entries], offer, "en")
    except NothingToPay:
        return redirect(link.url, 303)
    except ProviderUnavailable:
        return _page(link, unavailable=True), 502
    return redirect(checkout.url or link.url, 303)


@portal.get("/pay/back/<token>")
def back(token: str) -> ResponseReturnValue:
    """The buyer's return proves nothing, so the provider is asked."""
    checkout = db.session.scalar(select(Checkout).filter_by(return_token=token))
    if checkout is None:
        raise BadLink
    url = link_url(checkout.link_id, checkout.payment.entity)
    if checkout.payment.status in UNDER_WAY:
        with acting_as(BUYER):
            ask_provider(checkout.payment_id, request.args.to_dict())
    return redirect(url, 303)
