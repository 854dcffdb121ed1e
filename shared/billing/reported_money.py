"""Money that the billing system says was paid, and that Tallyport has not seen move.

What was paid before an invoice first came is its `paid_amount`. What is reported later is a payment of the channel
REPORTED. Either way, a bank item or a provider may tell of the same money afterwards, and it must not count twice.
"""

from collections import defaultdict
from datetime import date

from shared.billing.changes.amounts import add_entry_to, by_due_date
from shared.billing.invoices import Invoice, locked_invoices
from shared.billing.numbers import numbers_in, spelled
from shared.core.i18n import N_
from shared.ledger.books import Books
from shared.ledger.entries import Entry
from shared.ledger.lifecycle import record_payment, undo_collection
from shared.ledger.payments import Channel, MatchingResult, Payment, PaymentStatus
from shared.ledger.settlement import leftovers, settle

SUPERSEDED = "superseded"  # the failure code of a reported payment that a later report or real money has replaced
REPLACED = N_("The same money is in the books as another payment")

_PAID_ELSEWHERE = N_("Paid elsewhere")
_SPLIT = N_("Split, because a bank item confirms a part of it")


def is_unconfirmed_report(payment: Payment) -> bool:
    """Tell whether a payment rests on the billing system's word alone, and is still whole."""
    is_whole = payment.status is PaymentStatus.COLLECTED and payment.kept == payment.size and not payment.refunds
    return payment.channel is Channel.REPORTED and payment.bank_account_id is None and is_whole


def reported_payments(invoice: Invoice) -> list[Payment]:
    """Return the unconfirmed reported payments that pay this invoice and nothing else, the oldest first."""
    paying = {item.payment for entry in invoice.entries for item in entry.items if item.assigned_amount}
    own = (
        payment
        for payment in filter(is_unconfirmed_report, paying)
        if not payment.available_amount
        and all(item.entry.invoice_id == invoice.id for item in payment.items if item.assigned_amount)
    )
    return sorted(own, key=lambda payment: payment.id)


def report_money(books: Books, invoice: Invoice, size: int) -> Payment:
    """Book `size` as paid elsewhere, starting with the first installment. Amounts that are reserved are used last."""
    entries = by_due_date(invoice.entries)
    shares = dict.fromkeys(entries, 0)
    for room in ("payable_amount", "unpaid"):
        for entry in entries:
            part = min(size - sum(shares.values()), abs(getattr(entry, room)) - shares[entry])
            shares[entry] += part
    return _report(books, invoice, shares, sum(shares.values()), books.today(invoice.entity_id))


def _report(books: Books, invoice: Invoice, shares: dict[Entry, int], size: int, day: date) -> Payment:
    amount = size if invoice.amount < 0 else -size
    details = {"date": day, "description": invoice.number, "matching_result": MatchingResult.MANUALLY_SETTLED}
    payment = record_payment(
        books, invoice.entity_id, invoice.account_id, amount, invoice.currency, Channel.REPORTED, **details
    )
    settle_shares(books, payment, shares, _PAID_ELSEWHERE)
    return payment


def settle_shares(books: Books, payment: Payment, shares: dict[Entry, int], reason: str) -> None:
    """Settle each entry's share as far as the payment goes, and take what was settled off `shares`."""
    for entry, share in shares.items():
        if part := min(share, payment.spendable):
            shares[entry] -= settle(books, payment, entry, part, reason=reason)


def take_back_reported(books: Books, invoice: Invoice, size: int, reason: str) -> dict[Entry, int]:
    """Make up to `size` of the reported money unpaid again, the newest first. Returns what each entry lost."""
    reopened: dict[Entry, int] = defaultdict(int)
    for payment in reversed(books.payments(payment.id for payment in reported_payments(invoice)) if size else []):
        if part := min(size, payment.size):
            for entry, share in _take_back(books, invoice, payment, part, reason).items():
                reopened[entry] += share
            size -= part
    if part := min(size, abs(invoice.paid_amount)):
        reopened[_reopen_paid_before(books, invoice, part)] = part
    return reopened


def _take_back(books: Books, invoice: Invoice, payment: Payment, size: int, reason: str) -> dict[Entry, int]:
    """Take back `size` of a reported payment, and return what it had settled of each entry.

    A payment's amount never changes, so it is canceled and a smaller one takes its place.
    """
    shares = {item.entry: abs(item.assigned_amount) for item in payment.items if item.assigned_amount}
    undo_collection(books, payment, PaymentStatus.CANCELED, reason, SUPERSEDED)
    if size < payment.size:
        _report(books, invoice, shares, payment.size - size, payment.date)
    return shares


def _reopen_paid_before(books: Books, invoice: Invoice, size: int) -> Entry:
    invoice.paid_amount -= size if invoice.amount > 0 else -size
    return add_entry_to(books, invoice, size)


def reported_part(books: Books, invoice_id: int, payment: Payment | None, most: int) -> Payment | None:
    """Split off a reported payment of at most `most`, for a bank item to confirm, and return it.

    It is taken from `payment` or, if that is None, from what was already paid when the invoice arrived.
    """
    (invoice,) = locked_invoices(books, [invoice_id])
    if payment is None:
        size = min(most, abs(invoice.paid_amount))
        shares = {_reopen_paid_before(books, invoice, size): size}
    elif payment in reported_payments(invoice):
        size, shares = most, _take_back(books, invoice, payment, most, _SPLIT)
    else:
        return None
    return _report(books, invoice, shares, size, books.today(invoice.entity_id))


def money_on_account(books: Books, invoice: Invoice, size: int) -> tuple[Payment | None, bool]:
    """Find a payment with exactly `size` left on the invoice's account, and tell whether it is surely for this
    invoice.

    That is certain if it names the invoice, or if it was itself reported for an invoice that has since been canceled.
    """
    entries = by_due_date(invoice.entries)
    fitting = [p for p in leftovers(books, entries[0]) if p.spendable == size] if entries else []
    for payment in fitting:
        if payment.channel is Channel.REPORTED or names(payment.description, invoice):
            return payment, True
    return next(iter(fitting), None), False


def names(text: str | None, invoice: Invoice) -> bool:
    return not numbers_in(text).isdisjoint({spelled(invoice.number), spelled(invoice.reference or invoice.number)})
