"""An invoice's payment link."""

from shared.billing.invoices import Invoice, InvoiceStatus
from shared.collection.links import BadLink, link_url, make_link_id, open_link
from shared.core.db import get, transaction
from shared.core.errors import Conflict
from shared.core.i18n import _
from shared.ledger.entries import EntryStatus, EntryType


def invoice_link(invoice_id: int) -> str:
    """The invoice's link, made now if it has none that works."""
    with transaction():
        invoice = get(Invoice, invoice_id, lock=True)
        if not (invoice.link_id and _works(invoice.link_id, invoice.entity.slug)):
            entries = [e for e in invoice.entries if e.type is EntryType.DEBIT and e.status is not EntryStatus.CANCELED]
            if not entries or invoice.status in (InvoiceStatus.DRAFT, InvoiceStatus.CANCELED):
                raise Conflict(_("There is nothing to pay on invoice %(number)s.", number=invoice.number))
            invoice.link_id, invoice.link_problem = make_link_id(entries), None
        return link_url(invoice.link_id, invoice.entity)


def _works(link_id: str, tenant: str) -> bool:
    try:
        return not open_link(link_id, tenant).expired
    except BadLink:
        return False
