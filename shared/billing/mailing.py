"""The placeholders of an invoice: for its mail, and for the billing system's own documents."""

from collections.abc import Callable, Sequence

from sqlalchemy import select

from shared.billing.invoice_summary import amount_owed, amount_under_way, invoice_summary
from shared.billing.invoices import Invoice, InvoiceStatus, locked_invoices
from shared.billing.linking import set_links
from shared.collection.gate.checking import objections
from shared.collection.links import link_url
from shared.collection.placeholders import bank_details, demand_of, instrument_values, transfer_for
from shared.collection.run.invitations import NO_LONGER_OWED
from shared.collection.transfers import Transfer
from shared.core import clock
from shared.core.audit import Action
from shared.core.db import batches, db
from shared.core.i18n import N_
from shared.core.money import Money
from shared.ledger.accounts import PaymentMethod
from shared.ledger.books import Books, open_books
from shared.ledger.holds import USER_REASONS
from shared.ledger.instruments import Instrument, InstrumentType
from shared.messaging.last_check import Drop, Wait
from shared.messaging.mails import CustomerMail, common_values, custom_values, locale_of, queue_mails, rewrite_mail
from shared.messaging.outbox import Mail
from shared.messaging.placeholders import Filled, PaymentUrl, Value, fill
from shared.messaging.templates import MailKind, spoken

MAILED = Action("invoice.mailed", N_("Invoice mail put in the outbox"))


def invoice_values(invoice: Invoice) -> dict[str, Value]:
    def link(link_id: str | None) -> Value:
        return PaymentUrl(link_url(link_id, invoice.entity)) if link_id else None

    unpaid = [entry for entry in invoice.installments if entry.unpaid]
    instrument = _instrument(invoice)
    has_mandate = bool(instrument and instrument.active and instrument.type is InstrumentType.SEPA)
    return {
        **custom_values(invoice.custom_fields),
        **instrument_values(instrument),
        "InvoiceNumber": invoice.number,
        "Title": invoice.title,
        "Amount": Money(amount_owed(invoice), invoice.currency),
        "InvoiceSummary": invoice_summary(
            invoice, by_direct_debit=has_mandate and invoice.payment_method is PaymentMethod.SEPA
        ),
        "BankDetails": bank_details(_transfer(invoice, instrument)),
        "Date": invoice.date,
        "DueDate": unpaid[0].due_date if unpaid else invoice.due_date,
        "PaymentReference": invoice.reference or invoice.number,
        "PaymentPageURL": link(invoice.link_id),
        "InstallmentTable": [[entry.due_date, entry.money(entry.unpaid), link(entry.link_id)] for entry in unpaid],
    }


def _transfer(invoice: Invoice, instrument: Instrument | None) -> Transfer | None:
    """The transfer to offer. There is none for an invoice that Tallyport collects, which would then be paid twice."""
    unpaid, method = [entry for entry in invoice.entries if entry.unpaid], invoice.payment_method
    can_be_charged = instrument and instrument.active and instrument.type is InstrumentType.ONLINE
    is_charged = (
        can_be_charged and method is not PaymentMethod.BANK_TRANSFER and not all(e.exclusion_reason for e in unpaid)
    )
    if invoice.amount <= 0 or method is PaymentMethod.SEPA or is_charged or amount_under_way(unpaid):
        return None
    return transfer_for(unpaid)


def _set_links_for_mail(invoices: Sequence[Invoice]) -> None:
    """An invoice that can be paid by transfer gets a link even without a provider: its page has the QR code."""
    set_links(invoices)
    set_links([i for i in invoices if not i.link_id and _transfer(i, _instrument(i))], always=True)


def _instrument(invoice: Invoice) -> Instrument | None:
    """Return the instrument that will pay the invoice, as far as that is known now."""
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
    """Queue the invoice mail for those invoices that are open and to be paid, and return how many were queued.

    Those that were mailed after the time `since` are passed over, so that interrupted work can be done again.
    """
    done = queued = 0
    for batch in batches(ids):
        with open_books() as books:
            owed = [i for i in locked_invoices(books, batch) if i.status is InvoiceStatus.OPEN and i.amount > 0]
            owed = [i for i in owed if not (since and i.mailed_at and i.mailed_at.isoformat() >= since)]
            _set_links_for_mail(owed)
            for entity in {invoice.entity for invoice in owed}:
                own = [i for i in owed if i.entity is entity and (i.email or i.account.email)]
                letters = [_invoice_mail(invoice) for invoice in own]
                for invoice, copy in zip(own, queue_mails(MailKind.INVOICE, entity, letters), strict=True):
                    if copy:
                        invoice.mailed_at, queued = clock.now(), queued + 1
                        MAILED.record(invoice)
                        for entry in invoice.entries:
                            entry.last_notification = copy
        done += len(batch)
        progress(done, len(ids))
    return queued


def _invoice_mail(invoice: Invoice) -> CustomerMail:
    unpaid = [entry for entry in invoice.entries if entry.unpaid]
    return CustomerMail(invoice.account, invoice_values(invoice), invoice.email, unpaid[0].id, demand=demand_of(unpaid))


def check_invoice_mail(books: Books, mail: Mail) -> Drop | Wait | None:
    """Check an invoice's mail just before it is sent. A user's hold from before it was queued does not stop it."""
    (invoice,) = locked_invoices(books, [books.entry(mail.entry_id or 0).invoice_id or 0])
    if invoice.status is not InvoiceStatus.OPEN:
        return Drop(NO_LONGER_OWED)
    unpaid = [entry for entry in invoice.entries if entry.unpaid]
    for objection in (objection for found in objections(unpaid).values() for objection in found):
        hold = objection.hold
        if not (hold and hold.reason in USER_REASONS and hold.created_at < mail.queued_at):
            return Wait(objection.reason)
    is_fresh = mail.queued_at.date() == clock.now().date() and (invoice.link_id or invoice.link_problem)
    if not is_fresh or demand_of(unpaid) != mail.demand:
        _set_links_for_mail([invoice])
        rewrite_mail(mail, invoice.entity, _invoice_mail(invoice))
    return None
