"""What staff and the API do with payments and settlements. Each function is one transaction."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import select

from shared.billing.invoices import Invoice, InvoiceStatus
from shared.billing.shortfalls import review_shortfalls
from shared.core.db import db, get
from shared.core.errors import Conflict, NotFound
from shared.core.i18n import _
from shared.ledger.books import Books, open_books
from shared.ledger.lifecycle import record_payment, undo_collection
from shared.ledger.payments import TOLD, Channel, EntryItem, MatchingResult, Payment, PaymentStatus
from shared.ledger.settlement import leftovers, move_settlement, settle, settle_in_order, undo_settlement

_BY_HAND = MatchingResult.MANUALLY_SETTLED


def entries_of_invoices(entity_id: int, numbers: Sequence[str]) -> list[int]:
    """Return the entry ids of these invoices, in the order of the numbers and within an invoice by due date."""
    found = select(Invoice).where(Invoice.entity_id == entity_id, Invoice.number.in_(numbers))
    invoices = {invoice.number: invoice for invoice in db.session.scalars(found)}
    for number in numbers:
        if number not in invoices:
            raise NotFound(_("There is no invoice “%(number)s”.", number=number))
        if invoices[number].status is InvoiceStatus.DRAFT:
            raise Conflict(_("Invoice %(number)s is a draft. Finalise it first.", number=number))
    by_due_date = (
        sorted(invoices[n].entries, key=lambda entry: (entry.due_date or date.min, entry.id)) for n in numbers
    )
    return [entry.id for entries in by_due_date for entry in entries]


def receive_payment(
    entity_id: int,
    account_id: int,
    amount: int,
    currency: str,
    entry_ids: Sequence[int] = (),
    *,
    on: date | None = None,
    description: str | None = None,
    assignment_key: str | None = None,
) -> Payment:
    """Book money that moved some other way, negative if it came in, and settle these entries in order."""
    with open_books() as books:
        entries = books.entries(entry_ids)
        if foreign := [entry for entry in entries if (entry.account_id, entry.entity_id) != (account_id, entity_id)]:
            raise Conflict(_("%(entry)s belongs to another account or business entity.", entry=foreign[0].label))
        details = {"date": on or books.today(entity_id), "description": description, "assignment_key": assignment_key}
        payment = record_payment(books, entity_id, account_id, amount, currency, Channel.MANUAL, **details)
        payment.matching_result = MatchingResult.ACCOUNT_MATCHED
        settle_in_order(books, payment, entries, result=_BY_HAND)
        review_shortfalls(books, [payment])
    return payment


def withdraw_payment(payment_id: int, reason: str) -> None:
    """Take back a payment that was recorded by mistake."""
    with open_books() as books:
        payment = books.payment(payment_id)
        if payment.channel not in TOLD:
            raise Conflict(_("Only a payment that was recorded by hand can be taken back."))
        if payment.bank_account_id:
            raise Conflict(_("A bank item confirms this payment. Undo that item's match first."))
        undo_collection(books, payment, PaymentStatus.CANCELED, reason)


def settle_by_hand(payment_id: int, entry_id: int, size: int | None = None) -> EntryItem:
    with open_books() as books:
        payment, entry = books.payment_and_entry(payment_id, entry_id)
        if not settle(books, payment, entry, size, result=_BY_HAND):
            raise Conflict(_("Nothing of this payment is available, or nothing of the entry is unpaid."))
        return books.item(payment, entry)


def settle_from_account(entry_ids: Sequence[int]) -> None:
    """Use the money that is left on their account for these entries, in order."""
    with open_books() as books:
        for entry in books.entries(entry_ids):
            for payment in leftovers(books, entry):
                settle(books, payment, entry, result=_BY_HAND)


def undo_by_hand(item_id: int, size: int | None = None, reason: str | None = None) -> None:
    with open_books() as books:
        item = _locked_item(books, item_id)
        undo_settlement(books, item, size, reason=reason)
        books.surpluses[item.payment_id] = item.payment


def move_by_hand(item_id: int, entry_id: int, size: int | None = None, reason: str | None = None) -> None:
    with open_books() as books:
        _payment, target = books.payment_and_entry(get(EntryItem, item_id).payment_id, entry_id)
        item = _locked_item(books, item_id)
        move_settlement(books, item, target, size, reason=reason)
        books.surpluses[item.payment_id] = item.payment


def _locked_item(books: Books, item_id: int) -> EntryItem:
    return next(item for item in books.payment(get(EntryItem, item_id).payment_id).items if item.id == item_id)
