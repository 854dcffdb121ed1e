"""Printing an invoice's payment link, or the link to a customer's own page."""

import click

from backoffice.cli.base import Needs, emit, entity_option, in_app, tallyport
from shared.billing.invoices import find_invoice
from shared.billing.linking import invoice_link, link_works
from shared.collection.links import link_url
from shared.core.db import transaction
from shared.ledger.accounts import find_account
from shared.ledger.entities import find_entity


@tallyport.command()
@click.argument("number", required=False)
@click.option("--customer", metavar="NUMBER", help="Print the link to this customer's own page instead.")
@click.option("--send", is_flag=True, help="Mail the customer link to the address on file.")
@click.option("--revoke", is_flag=True, help="Revoke all of the customer's customer links.")
@entity_option
@in_app(needs=Needs.DATABASE)
def link(
    number: str | None, entity: str | None, customer: str | None = None, send: bool = False, revoke: bool = False
) -> None:
    """Print an invoice's payment link, or a customer link."""
    if customer is not None and number is None:
        _customer_link(customer, entity, send, revoke)
        return
    if number is None or customer is not None:
        raise click.UsageError("Give either an invoice's number or --customer.")
    if send or revoke:
        raise click.UsageError("--send and --revoke need --customer.")
    invoice = find_invoice(find_entity(entity), number)
    # Scripts call this once for each invoice, and nearly all have a link already. Only making one loads all modules.
    if invoice.link_id and link_works(invoice):
        url = link_url(invoice.link_id, invoice.entity)
    else:
        from shared import wiring

        wiring.connect()
        url = invoice_link(invoice.id)
    emit({"number": number, "link": url}, url)


def _customer_link(number: str, entity: str | None, send: bool, revoke: bool) -> None:
    from shared import wiring
    from shared.collection.customer_links import revoke_customer_links
    from shared.selfservice.link_mails import copy_link, send_link

    wiring.connect()
    account_id = find_account(number).id
    if revoke and not send:
        revoke_customer_links(account_id)
        emit({"customer_number": number, "revoked": True}, "The customer's links are revoked.")
    elif send:
        with transaction():
            if revoke:
                revoke_customer_links(account_id)
            address = send_link(account_id, find_entity(entity).id)
        emit({"customer_number": number, "recipient": address}, f"The link is in the outbox for {address}.")
    else:
        url = copy_link(account_id, find_entity(entity).id)
        emit({"customer_number": number, "link": url}, url)
