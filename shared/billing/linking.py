"""The payment links of invoices and their installments."""

from collections.abc import Callable, Sequence
from functools import cache

from shared.billing.invoices import Invoice, InvoiceStatus, locked_invoices
from shared.collection.links import MAX_ENTRIES, BadLink, LinkMaker, link_url, open_link
from shared.core.db import batches, get
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.ledger.accounts import PaymentMethod
from shared.ledger.books import open_books
from shared.ledger.entries import Entry, EntryType, was_revoked
from shared.ledger.hooks import LedgerChanges
from shared.providers.configuration import active_providers

NO_PROVIDER = N_("No payment provider is active for this business entity")
OTHER_METHOD = N_("The payment method is not Online Payment")
REVOKED = N_("The link was revoked")
NOTHING_TO_PAY = N_("There is nothing to pay")


def link_problem(owed: int, method: PaymentMethod | None, has_provider: bool) -> str | None:
    if owed <= 0:
        return NOTHING_TO_PAY
    if method not in (None, PaymentMethod.ONLINE):
        return OTHER_METHOD
    return None if has_provider else NO_PROVIDER


def set_links(invoices: Sequence[Invoice], *, always: bool = False) -> None:
    """Give locked invoices and their installments fresh links, or the reason why they have none.

    `always` makes them for any method and without a provider: the page then offers a bank transfer.
    """
    has_provider = cache(lambda entity_id: bool(active_providers(entity_id)))
    for invoice in invoices:
        entries = _debits(invoice)
        problem = link_problem(len(entries), invoice.payment_method, has_provider(invoice.entity_id))
        if entries and (always or invoice.link_id or not problem):
            links = LinkMaker(invoice.entity)
            invoice.link_id, invoice.link_problem = links.link_id((e.id, e.link_version) for e in entries), None
            for entry in entries:
                entry.link_id = links.link_id([(entry.id, entry.link_version)])
        elif invoice.status is not InvoiceStatus.DRAFT:
            invoice.link_id, invoice.link_problem = None, problem


def _debits(invoice: Invoice) -> list[Entry]:
    return [entry for entry in invoice.entries if entry.type is EntryType.DEBIT and entry.open_amount][-MAX_ENTRIES:]


def refresh_links(ids: Sequence[int], progress: Callable[[int, int], None] = lambda done, total: None) -> int:
    """Give invoices fresh links, and return how many have one now. Their old links keep working."""
    done = linked = 0
    for batch in batches(ids):
        with open_books() as books:
            invoices = locked_invoices(books, batch)
            set_links(invoices)
        done, linked = done + len(batch), linked + sum(invoice.link_id is not None for invoice in invoices)
        progress(done, len(ids))
    return linked


def invoice_link(invoice_id: int) -> str:
    """Return the invoice's payment link, making one if it has none that works."""
    with open_books() as books:
        (invoice,) = locked_invoices(books, [invoice_id])
        if not link_works(invoice):
            set_links([invoice], always=True)
        if invoice.link_id is None:
            raise Conflict(_("There is nothing to pay on invoice %(number)s.", number=invoice.number))
        return link_url(invoice.link_id, invoice.entity)


def link_works(invoice: Invoice) -> bool:
    try:
        return invoice.link_id is not None and not open_link(invoice.link_id, invoice.entity.slug).expired
    except BadLink:
        return False


def drop_revoked_links(books: LedgerChanges) -> None:
    """Take a revoked link off its invoice, so that no screen, answer or document hands it out."""
    revoked = {
        e.invoice_id for e in books.changed_entries.values() if was_revoked(e.link_version) and e.link_id is None
    }
    for invoice in (get(Invoice, invoice_id) for invoice_id in filter(None, revoked)):
        if invoice.link_id and not link_works(invoice):
            invoice.link_id, invoice.link_problem = None, REVOKED
