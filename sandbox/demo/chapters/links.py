"""Buyers who pay by link."""

from collections.abc import Sequence

from sqlalchemy import select

from sandbox.demo.chapters.company import BILLING_DAYS, customers
from sandbox.demo.stage import Stage, scene
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.billing.linking import invoice_link
from shared.collection.links import open_link
from shared.collection.paying import offers, payable_by_buyer, start_checkout
from shared.core.actors import BUYER, acting_as
from shared.core.db import db
from shared.ledger.accounts import Account


def _open_invoices() -> Sequence[Invoice]:
    query = select(Invoice).join(Invoice.account).where(Account.number.in_(customers("link")))
    return db.session.scalars(
        query.where(Invoice.status == InvoiceStatus.OPEN, Invoice.link_id.is_not(None)).order_by(Invoice.id)
    ).all()


@scene(day - later for day in BILLING_DAYS for later in (4, 11, 19) if day > later)
def pay_by_link(stage: Stage) -> None:
    # One customer never pays, so that something is overdue.
    for invoice in [i for i in _open_invoices() if i.account.number != "C-1008" and stage.random.random() < 0.5]:
        link = open_link(invoice.link_id or "", invoice.entity.slug)
        if entries := [entry for entry in link.entries if payable_by_buyer(entry) > 0]:
            with acting_as(BUYER):
                checkout = start_checkout(link, [entry.id for entry in entries], offers(entries)[0], "en")
            stage.sandbox.stripe.pay(checkout.url)


@scene(0, order=99)
def print_a_link(stage: Stage) -> None:
    invoice = _open_invoices()[-1]
    stage.announcements[f"Pay {invoice.number}"] = invoice_link(invoice.id)
