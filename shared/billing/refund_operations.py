"""What staff and the API do with refunds. Each function is one transaction."""

from collections.abc import Sequence

from shared.billing.balance_refunds import chosen_balances
from shared.billing.credit_notes import reserve_credit_notes
from shared.core.errors import Conflict
from shared.core.i18n import _
from shared.ledger import refunding
from shared.ledger.books import open_books
from shared.ledger.refunds import Refund, RefundStatus


def prepare_refund(
    payment_id: int,
    size: int | None,
    reason: str,
    *,
    credit_id: int | None = None,
    reopen: bool = False,
    balance_id: int | None = None,
) -> Refund:
    """Prepare a refund, by default of all that is refundable. It pays its invoice's credit note, if any.

    Once the refund is paid, it locks the balance `balance_id` before the payment's other balances.
    """
    with open_books() as books:
        payment = books.payment(payment_id)
        if balance_id and chosen_balances([balance_id])[0].payment_id != payment_id:
            raise Conflict(_("This balance belongs to another payment."))
        credit = books.entry_beside(payment, credit_id) if credit_id else None
        size = payment.refundable or payment.size if size is None else size
        first = [balance_id] if balance_id else None
        refund = refunding.prepare_refund(books, payment, size, reason, credit=credit, reopen=reopen, balance_ids=first)
        if credit is None:
            reserve_credit_notes(books, refund)
        return refund


def refund_leftovers(payment_ids: Sequence[int], reason: str) -> int:
    """Prepare a refund of each payment's money that no entry needs. Returns how many refunds were prepared."""
    with open_books() as books:
        sizes = {payment: min(payment.spendable, payment.refundable) for payment in books.payments(payment_ids)}
        left = {payment: size for payment, size in sizes.items() if size and payment.account_id}
        return len([refunding.prepare_refund(books, payment, size, reason) for payment, size in left.items()])


def approve_refunds(ids: Sequence[int]) -> None:
    with open_books() as books:
        for refund in books.refunds(ids):
            refunding.approve_refund(books, refund)


def cancel_refunds(ids: Sequence[int], reason: str | None = None) -> None:
    with open_books() as books:
        for refund in books.refunds(ids):
            refunding.cancel_refund(books, refund, reason)


def record_as_paid(refund_id: int) -> None:
    """Book an approved refund as paid outside Tallyport, as is needed where no provider or bank can return it."""
    with open_books() as books:
        refund = books.refund(refund_id)
        if refund.status is not RefundStatus.APPROVED:
            raise Conflict(_("Only an approved refund can be recorded as paid."))
        if refund.submissions and not refund.payment.provider_id:
            # Should the bank execute an earlier order after all, that is a second payment and not this one.
            refunding.renumber_submission(books, refund)
        refunding.book_refund(books, refund)


def explain_refunds(payment_id: int, credit_id: int | None) -> None:
    """Explain a payment's refunds by the credit entry `credit_id`, or with None by reopening its entries."""
    with open_books() as books:
        payment = books.payment(payment_id)
        if credit_id is None:
            covered = refunding.cover_by_reopening(books, payment)
        else:
            covered = refunding.cover_by_credit(books, payment, books.entry_beside(payment, credit_id))
        if not covered:
            raise Conflict(_("This refund is explained already, or nothing of the credit is payable."))
