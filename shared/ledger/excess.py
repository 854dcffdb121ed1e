"""Moving money that went back in excess of a payment onto that payment, once it holds money again.

A payment that is both refunded and charged back cannot carry both, so the later of the two is claimed from the
customer. If the earlier one is then undone, the books must end as if it had never happened.
"""

from shared.core.i18n import N_
from shared.ledger.books import Books
from shared.ledger.chargebacks import CHARGEBACK, chargebacks_of, take_from_payment
from shared.ledger.payments import Channel, Payment, PaymentStatus
from shared.ledger.refunding import cover_by_reopening
from shared.ledger.refunds import Chargeback, Refund
from shared.ledger.returns import book_excess, restate, undo_payout

COVERED_AGAIN = N_("The payment covers it again")


def absorb_excess(books: Books, payment: Payment) -> None:
    """Book the excess of a payment's chargebacks and refunds on the payment itself, as far as it holds money now."""
    if not payment.excess_returns or payment.status is PaymentStatus.FINAL:
        return
    returns: list[Chargeback | Refund] = [*chargebacks_of(payment), *payment.refunds]
    for record in returns:
        size = min(record.excess, payment.kept)
        if size and record.excess_payout_id and _is_still_claimed(books, record.excess_payout_id):
            undo_payout(books, payment, record.excess_payout_id, COVERED_AGAIN, excess=True)
            _carry(books, payment, record, size)
    if not payment.charged_back_amount and not payment.excess_returns:
        CHARGEBACK.close(payment)


def _is_still_claimed(books: Books, payout_id: int) -> bool:
    """Tell whether a payout's claim is untouched. One that is paid or written off has settled the matter already."""
    payout = books.payment(payout_id)
    return payout.claim_entry_id is None or abs(books.entry(payout.claim_entry_id).payable_amount) == payout.size


def _carry(books: Books, payment: Payment, record: Chargeback | Refund, size: int) -> None:
    if isinstance(record, Chargeback):
        take_from_payment(books, payment, record, size)
    else:
        restate(books, payment, refunded=size)
    record.excess, record.excess_payout_id = record.excess - size, None
    if record.excess:
        channel = Channel.CHARGEBACK if isinstance(record, Chargeback) else Channel.REFUND
        record.excess_payout_id = book_excess(books, payment, record.excess, channel).id
    if isinstance(record, Refund) and record.reopen:
        cover_by_reopening(books, payment)
