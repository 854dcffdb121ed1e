"""Credit notes, and the refunds that they explain."""

from collections.abc import Sequence

from sqlalchemy import select

from shared.billing.invoices import Invoice, locked_invoices
from shared.core.db import db
from shared.ledger.adjustments import apply_credit
from shared.ledger.books import Books
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.payments import Payment
from shared.ledger.refunding import cover_by_credit, reserve_credit
from shared.ledger.refunds import Refund, RefundOrigin, RefundStatus


def apply_credit_note(books: Books, note: Invoice) -> None:
    """Use a credit note for its invoice's refunds, then for what is unpaid of that invoice. The rest stays a credit."""
    if note.credited_invoice_id is None:
        _cover_equal_refund(books, note)
        return
    (invoice,) = locked_invoices(books, [note.credited_invoice_id])
    payments = books.payments(item.payment_id for e in invoice.entries for item in e.items if item.assigned_amount)
    for credit in note.entries:
        for payment in payments:
            cover_by_credit(books, payment, credit, _share(payment, invoice.id))
        for payment in payments:
            for refund in payment.refunds:
                reserve_credit(books, refund, credit)
        for entry in reversed(invoice.entries):
            apply_credit(books, credit, entry, note.number)


def _share(payment: Payment, invoice_id: int) -> int:
    return sum(abs(item.assigned_amount) for item in payment.items if item.entry.invoice_id == invoice_id)


def _cover_equal_refund(books: Books, note: Invoice) -> None:
    """Set a credit note that names no invoice against a refund, paid or under way, of exactly its amount."""
    refunded = select(Payment.id).filter_by(
        account_id=note.account_id, entity_id=note.entity_id, currency=note.currency
    )
    refunded = refunded.join(Payment.refunds).order_by(Payment.id)
    payments = books.payments(db.session.scalars(refunded).all())
    for payment in payments:
        if payment.uncovered == -note.outstanding:
            for credit in note.entries:
                cover_by_credit(books, payment, credit)
    for refund in (refund for payment in payments for refund in payment.refunds):
        if refund.amount == -note.outstanding:
            for credit in note.entries:
                reserve_credit(books, refund, credit)


def pay_credit_notes_by_refunds(books: Books) -> None:
    """Let the refund of an invoice pay that invoice's open credit note, so that the credit is not paid out twice."""
    for refund in [r for r in books.changed_refunds.values() if r.origin is RefundOrigin.PROVIDER and r.under_way]:
        reserve_credit_notes(books, refund)
    refunded = {refund.payment for refund in books.changed_refunds.values() if refund.status is RefundStatus.REFUNDED}
    for payment in sorted(refunded, key=lambda payment: payment.id):
        for credit, invoice_id in open_credit_notes(payment) if payment.uncovered else ():
            cover_by_credit(books, payment, books.entry(credit.id), _share(payment, invoice_id))


def reserve_credit_notes(books: Books, refund: Refund) -> None:
    for credit, _invoice_id in open_credit_notes(refund.payment):
        reserve_credit(books, refund, books.entry(credit.id))


def open_credit_notes(payment: Payment) -> Sequence[tuple[Entry, int]]:
    """Return the open entries of credit notes for the invoices that a payment paid, each with that invoice's id."""
    paid = {item.entry.invoice_id for item in payment.items if item.assigned_amount and item.refund_id is None}
    notes = select(Entry, Invoice.credited_invoice_id).join(Invoice, Invoice.id == Entry.invoice_id)
    query = notes.where(Invoice.credited_invoice_id.in_(paid - {None}), Entry.status == EntryStatus.OPEN)
    return [(credit, invoice_id or 0) for credit, invoice_id in db.session.execute(query.order_by(Entry.id))]
