"""The placeholders of an invoice: for its mail, and for the billing system's own documents."""

from collections.abc import Callable, Sequence

from sqlalchemy import select

from shared.billing.invoices import Invoice, InvoiceStatus, locked_invoices
from shared.billing.linking import set_links
from shared.collection.letters import instrument_values
from shared.collection.links import link_url
from shared.core import clock
from shared.core.audit import Action
from shared.core.db import batches, db
from shared.core.i18n import N_
from shared.core.money import Money
from shared.ledger.accounts import PaymentMethod
from shared.ledger.books import open_books
from shared.ledger.instruments import Instrument, InstrumentType
from shared.messaging.mails import Letter, common_values, custom_values, locale_of, queue_mails
from shared.messaging.placeholders import Filled, PaymentUrl, Value, fill
from shared.messaging.templates import MailKind, spoken

MAILED = Action("invoice.mailed", N_("Invoice mail put in the outbox"))


def invoice_values(invoice: Invoice) -> dict[str, Value]:
    def link(link_id: str | None) -> Value:
        return PaymentUrl(link_url(link_id, invoice.entity)) if link_id else None

    unpaid = [entry for entry in invoice.installments if entry.unpaid]
    owed = invoice.amount - invoice.paid_amount if invoice.status is InvoiceStatus.DRAFT else invoice.outstanding
    return {
        **custom_values(invoice.custom_fields),
        **instrument_values(_instrument(invoice)),
        "InvoiceNumber": invoice.number,
        "Title": invoice.title,
        "Amount": Money(owed, invoice.currency),
        "Date": invoice.date,
        "DueDate": unpaid[0].due_date if unpaid else invoice.due_date,
        "PaymentReference": invoice.reference or invoice.number,
        "PaymentPageURL": link(invoice.link_id),
        "InstallmentTable": [[entry.due_date, entry.money(entry.unpaid), link(entry.link_id)] for entry in unpaid],
    }


def _instrument(invoice: Invoice) -> Instrument | None:
    """The one that will pay it, as far as that is known now."""
    requested = invoice.instrument_id or invoice.account.instrument_id
    if requested and (instrument := db.session.get_one(Instrument, requested)).entity_id == invoice.entity_id:
        return instrument
    usable = select(Instrument).filter_by(account_id=invoice.account_id, entity_id=invoice.entity_id, active=True)
    if invoice.payment_method is PaymentMethod.SEPA:
        return db.session.scalar(usable.filter_by(type=InstrumentType.SEPA).order_by(Instrument.id).limit(1))
    if invoice.payment_method is PaymentMethod.BANK_TRANSFER:
        return None
    order = (Instrument.last_success_at.desc().nulls_last(), Instrument.id.desc())
    return db.session.scalar(usable.filter_by(type=InstrumentType.ONLINE).order_by(*order).limit(1))


def fill_for_invoice(invoice: Invoice, text: str, locale: str | None = None, link_label: str | None = None) -> Filled:
    values = common_values(invoice.entity, invoice.account) | invoice_values(invoice)
    return fill(text, values, spoken(locale) if locale else locale_of(invoice.account, invoice.entity), link_label)


def mail_invoices(
    ids: Sequence[int], progress: Callable[[int, int], None] = lambda done, total: None, *, since: str | None = None
) -> int:
    """Queue the mail of those that are open and to be paid. Returns how many.

    Those that were mailed after the time `since` are passed over, so that interrupted work can be done again.
    """
    done = queued = 0
    for batch in batches(ids):
        with open_books() as books:
            owed = [i for i in locked_invoices(books, batch) if i.status is InvoiceStatus.OPEN and i.amount > 0]
            owed = [i for i in owed if not (since and i.mailed_at and i.mailed_at.isoformat() >= since)]
            set_links(owed)
            for entity in {invoice.entity for invoice in owed}:
                own = [i for i in owed if i.entity is entity and (i.email or i.account.email)]
                letters = [Letter(invoice.account, invoice_values(invoice), invoice.email) for invoice in own]
                for invoice, copy in zip(own, queue_mails(MailKind.INVOICE, entity, letters), strict=True):
                    if copy:
                        invoice.mailed_at, queued = clock.now(), queued + 1
                        MAILED.record(invoice)
                        for entry in invoice.entries:
                            entry.last_notification = copy
        done += len(batch)
        progress(done, len(ids))
    return queued
