"""The payment page of the sample company, and the buyers who pay on it."""

from collections.abc import Sequence

from sqlalchemy import select

from sandbox.demo.chapters.company import BILLING_DAYS, customers
from sandbox.demo.stage import ENTITY, FIRST_DAY, Stage, scene
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.billing.linking import invoice_link
from shared.collection.branding import save_branding
from shared.collection.checkouts import Checkout
from shared.collection.cms import save_page
from shared.collection.link_payments import offers, payable_by_buyer, start_checkout
from shared.collection.links import make_link, open_link
from shared.collection.page_texts import Wording, save_texts
from shared.collection.tokens import consent_given
from shared.core.actors import BUYER, acting_as
from shared.core.db import db
from shared.ledger.accounts import Account
from shared.ledger.entities import find_entity
from shared.providers.configuration import save_provider

_LOGO = b"""<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32"><g transform="rotate(35 16 16)">
<ellipse cx="16" cy="16" rx="10" ry="14" fill="#6b4226"/>
<path d="M16 2c-6 9 6 19 0 28" fill="none" stroke="#fff" stroke-width="2"/></g></svg>"""
_PROVIDERS = {
    "stripe": {"methods": ["card", "sepa_debit"], "token_storage": "explicit_consent"},
    "mollie": {"methods": ["ideal"], "token_storage": "explicit_consent"},
    "adyen": {"methods": ["paypal"]},
}
_PAGES = {
    "en": {
        "Terms": "*Sample text.*\n\n## Payment\nInvoices are due within **14 days**.\n\n## Delivery\nWe roast weekly.",
        "Privacy": "*Sample text.*\n\nCard numbers go to the payment provider and never reach us.",
    },
    "de": {
        "AGB": "*Beispieltext.*\n\n## Zahlung\nRechnungen sind innerhalb von **14 Tagen** fällig.",
        "Datenschutz": "*Beispieltext.*\n\nKartennummern gehen an den Zahlungsanbieter und erreichen uns nie.",
    },
}
# C-1008 never pays, so that something is overdue.
_HABITS = {"C-1002": "mollie.ideal", "C-1003": "adyen.paypal", "C-1005": "mollie.ideal", "C-1008": None}


@scene(FIRST_DAY, order=1)
def set_up_the_page(stage: Stage) -> None:
    entity = find_entity(ENTITY)
    for kind, values in _PROVIDERS.items():
        simulator = stage.sandbox.simulators[kind]
        simulator.webhook_url = save_provider(
            kind, kind, getattr(stage.sandbox, kind).configuration() | values | {"calls_per_second": 200}
        ).webhook_url
    save_branding(entity.id, "#173f35", _LOGO)
    save_texts(entity.id, "en", {"paid_text": "[company] has received your payment. Enjoy the coffee."})
    for locale, pages in _PAGES.items():
        for position, (title, body) in enumerate(pages.items(), 1):
            save_page(None, title=title, body=body, locale=locale, position=position)


def _open_invoices() -> Sequence[Invoice]:
    query = select(Invoice).join(Invoice.account).where(Account.number.in_(customers("link")))
    return db.session.scalars(
        query.where(Invoice.status == InvoiceStatus.OPEN, Invoice.link_id.is_not(None)).order_by(Invoice.id)
    ).all()


def _press_pay(invoice: Invoice, way: str, *, save: bool = False) -> Checkout | None:
    link = open_link(invoice.link_id or "", invoice.entity.slug)
    entries = [entry for entry in link.entries if payable_by_buyer(entry) > 0]
    offer = next((offer for offer in offers(entries) if offer.key.endswith(way)), None) if entries else None
    if offer is None:
        return None
    wording = Wording("en", link.entity.company, {}).plain
    consent = consent_given(offer.provider.token_storage, offer.method, save, wording, "en")
    with acting_as(BUYER):
        return start_checkout(link, [entry.id for entry in entries], offer, "en", consent)


@scene(day - later for day in BILLING_DAYS for later in (4, 11, 19) if day > later)
def pay_by_link(stage: Stage) -> None:
    for invoice in _open_invoices():
        way = _HABITS.get(invoice.account.number, "stripe.card")
        if way and stage.random.random() < 0.5 and (checkout := _press_pay(invoice, way)):
            getattr(stage.sandbox, checkout.provider.kind).pay(checkout.url)


@scene(1)
def pay_less_smoothly(stage: Stage) -> None:
    """One buyer saves a card after a decline, and one debit is still processing."""
    newest = {invoice.account.number: invoice for invoice in _open_invoices()}
    if "C-1001" in newest and (checkout := _press_pay(newest["C-1001"], "stripe.card", save=True)):
        stage.sandbox.stripe.pay(checkout.url, "insufficient_funds")
        stage.sandbox.deliver()
        stage.sandbox.stripe.pay(checkout.url)
    if "C-1004" in newest and (checkout := _press_pay(newest["C-1004"], "stripe.sepa_debit")):
        stage.sandbox.stripe.pay(checkout.url)


@scene(0, order=99)
def print_links(stage: Stage) -> None:
    invoices = [invoice for invoice in _open_invoices() if invoice.account.number == "C-1008"]
    stage.announcements[f"Pay {invoices[-1].number}"] = invoice_link(invoices[-1].id)
    if earlier := [entry for invoice in invoices[-4:-1] for entry in invoice.entries]:
        stage.announcements["Several invoices"] = make_link(earlier)
