"""Printing an invoice's payment link."""

import click

from backoffice.cli.base import Needs, emit, entity_option, in_app, tallyport
from shared.billing.invoices import find_invoice
from shared.billing.linking import invoice_link, link_works
from shared.collection.links import link_url
from shared.ledger.entities import find_entity


@tallyport.command()
@click.argument("number")
@entity_option
@in_app(needs=Needs.DATABASE)
def link(number: str, entity: str | None) -> None:
    """Print an invoice's payment link."""
    invoice = find_invoice(find_entity(entity), number)
    # Scripts call this once for each invoice, and nearly all have a link already. Only making one loads all modules.
    if invoice.link_id and link_works(invoice):
        url = link_url(invoice.link_id, invoice.entity)
    else:
        from shared import wiring

        wiring.connect()
        url = invoice_link(invoice.id)
    emit({"number": number, "link": url}, url)
