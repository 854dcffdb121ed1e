"""Turning an e-invoice into the invoice that Tallyport collects."""

import re
from collections.abc import Callable
from datetime import timedelta
from decimal import ROUND_HALF_UP, Decimal

from shared.billing.documents import MAX_PDF_BYTES
from shared.billing.einvoices import payment_terms
from shared.billing.einvoices.documents import CORRECTED_INVOICE, PRO_FORMA, Document, Party
from shared.billing.einvoices.parties import has_other_payee
from shared.billing.einvoices.pdfs import is_pdf
from shared.billing.file_contents import ReadInvoice, Review
from shared.billing.mapping import NewInvoice
from shared.billing.terms import TaxLine
from shared.core.addresses import checked_country, checked_email, checked_vat_id
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.money import Money, checked_currency, exponent, to_minor
from shared.ledger.accounts import Customer, PaymentMethod
from shared.ledger.entities import BusinessEntity
from shared.tables.layout import folded

_LONGEST = 255
_SAYS_INVOICE = re.compile(r"invoice|rechnung|factu|faktur|fattura|creditnote|gutschrift|primaryimage|cortesia")

Warn = Callable[[str], None]


def to_invoice(document: Document, entity: BusinessEntity, warn: Warn) -> ReadInvoice:
    number, issued, name, payable = document.number, document.date, document.buyer.name, document.payable
    if not (number and issued and name and document.currency) or payable is None:
        facts = {_("Invoice number"): number, _("Date"): issued, _("Customer name"): name}
        facts |= {_("Currency"): document.currency, _("Amount"): None if payable is None else "stated"}
        missing = ", ".join(label for label, fact in facts.items() if not fact)
        raise Refusal(_("The e-invoice does not state: %(missing)s.", missing=missing))
    if max(len(number), len(document.buyer.number or ""), len(document.reference or "")) > _LONGEST:
        raise Refusal(_("A number or reference in it is longer than %(length)s characters.", length=_LONGEST))
    if document.type_code == PRO_FORMA:
        raise Refusal(_("This is a pro forma invoice, on which nothing is owed."))
    currency, sign = checked_currency(document.currency), -1 if document.is_credit else 1

    def minor(amount: Decimal) -> int:
        return sign * to_minor(amount.quantize(Decimal(1).scaleb(-exponent(currency)), ROUND_HALF_UP), currency)

    owed = sign * to_minor(payable, currency)
    total = owed if document.total is None else sign * to_minor(document.total, currency)
    # The payable amount is collected even if it exceeds the total, as it can through rounding or a third party's fee.
    amount = total if min(0, total) <= owed <= max(0, total) else owed
    if amount != total:
        message = _("The total is %(total)s, but %(payable)s is payable. It is imported with the payable amount.")
        warn(message % {"total": Money(total, currency), "payable": Money(owed, currency)})
    plan = payment_terms.installments(document, minor, owed)
    due_date = plan[0].due_date if plan else payment_terms.due_date(document, issued)
    may_replace = document.type_code == CORRECTED_INVOICE and total > 0
    invoice = NewInvoice(
        number=number,
        customer=_customer(document.buyer, name, warn),
        date=issued,
        due_date=due_date or issued + timedelta(entity.payment_days),
        due_date_defaulted=due_date is None,
        amount=amount,
        paid_amount=amount - owed,
        currency=currency,
        # Nearly every e-invoice names a bank account, so only a direct debit says how this customer pays.
        payment_method=PaymentMethod.SEPA if document.by_direct_debit and currency == "EUR" and owed > 0 else None,
        reference=document.reference,
        description=document.note and document.note[:1000],
        service_start=document.service_start,
        service_end=document.service_end,
        installments=plan,
        states_plan=due_date is not None,
        taxes=[
            TaxLine(tax.rate or Decimal(0), minor(tax.net), minor(tax.tax or Decimal(0)), tax.category)
            for tax in document.taxes
            if tax.net is not None and amount * total > 0
        ],
        discounts=payment_terms.discounts(document, issued, minor) if owed > 0 else (),
        proposed_mandate=document.mandate,
        pdf=_attached_pdf(document, number, warn),
        may_replace=may_replace,
        replaced_number=document.preceding_number if may_replace else None,
    )
    return ReadInvoice(
        invoice,
        states_paid=amount != owed,
        stated_total=total,
        preceding_number=document.preceding_number,
        review=_review(document, entity, warn) if owed > 0 else None,
    )


def _review(document: Document, entity: BusinessEntity, warn: Warn) -> Review | None:
    if document.is_credit:
        warn(_("This credit note has negative amounts, which makes it a claim on the customer. Check that it is one."))
        return Review.NEGATIVE_CREDIT
    if document.payee and has_other_payee(document, entity):
        warn(
            _(
                "The customer is told to pay “%(payee)s”. Check that you may collect this invoice.",
                payee=document.payee.name,
            )
        )
        return Review.OTHER_PAYEE
    return None


def _customer(buyer: Party, name: str, warn: Warn) -> Customer:
    def checked(text: str | None, check: Callable[[str], str]) -> str | None:
        try:
            return check(text) if text else None
        except Refusal as refusal:
            warn(f"{refusal} {_('It is left out.')}")
            return None

    vat_id = checked(buyer.vat_id, checked_vat_id)
    return Customer(
        number=buyer.number or "",
        name=name[:_LONGEST],
        email=checked(buyer.email and buyer.email.removeprefix("mailto:"), checked_email),
        street=buyer.street,
        postal_code=buyer.postal_code,
        city=buyer.city,
        country=checked(buyer.country, checked_country),
        vat_id=vat_id,
        is_business=True if vat_id else buyer.is_business,
    )


def _attached_pdf(document: Document, number: str, warn: Warn) -> bytes | None:
    """Choose the attachment that calls itself the invoice, or else the only PDF."""
    pdfs = [item for item in document.attachments if is_pdf(item.content) and len(item.content) <= MAX_PDF_BYTES]
    named = [item for item in pdfs if _SAYS_INVOICE.search(folded(item.description))]
    named = named or [item for item in pdfs if len(number) > 3 and folded(number) in folded(item.description)]
    if named:
        return named[0].content
    if len(pdfs) == 1:
        warn(_("Its only PDF is attached for the customer, but may be an annex and not the invoice."))
        return pdfs[0].content
    return None
