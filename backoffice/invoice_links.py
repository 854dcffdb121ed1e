"""Naming the invoices that some entries belong to."""

from collections.abc import Iterable

from markupsafe import Markup

from backoffice import display
from shared.core.i18n import _
from shared.ledger.entries import Entry

SHOWN = 2


def _one_for_each_invoice(entries: Iterable[Entry]) -> list[Entry]:
    return list({entry.invoice_id or -entry.id: entry for entry in entries}.values())


def invoice_link(entry: Entry) -> Markup:
    """A link to the entry's invoice, or to the entry itself if it has none."""
    url = display.url_of("invoices", entry.invoice_id) if entry.invoice_id else display.url_of("entries", entry.id)
    return display.link(entry.label, url or "")


def invoice_links(entries: Iterable[Entry]) -> Markup:
    named = _one_for_each_invoice(entries)
    links = Markup(", ").join(
        Markup('<span class="whole">{}</span>').format(invoice_link(e)) if len(e.label) < 20 else invoice_link(e)
        for e in named[:SHOWN]
    )
    more = _("and %(count)s more", count=display.number(len(named) - SHOWN))
    return links + Markup(" <small>{}</small>").format(more) if named[SHOWN:] else links


def invoice_numbers(entries: Iterable[Entry]) -> str:
    return ", ".join(entry.label for entry in _one_for_each_invoice(entries))
