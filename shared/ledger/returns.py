"""What refunds and chargebacks share: lowering a payment, and booking a linked payout for what exceeds it."""

from typing import Any

from shared.core.audit import Action
from shared.core.i18n import N_
from shared.core.tasks import TaskKind
from shared.ledger.books import Books, move
from shared.ledger.entries import EntryStatus, ReductionKind
from shared.ledger.holds import HoldReason, lift_entry_holds, reason_and_note
from shared.ledger.lifecycle import record_payment, uncollect
from shared.ledger.opening import NewEntry, open_entries
from shared.ledger.payments import PAYMENT_MOVES, Channel, Payment, PaymentStatus
from shared.ledger.reducing import shrink
from shared.ledger.settlement import assign

HELD_AS_CLAIM = HoldReason.EXCESS_RETURN.text

THAWED = Action("payment.no_longer_final", N_("No longer final, because money came back"))
EXCESS = TaskKind(
    "excess_return",
    N_("More went back than was collected"),
    N_("%(amount)s went back beyond what payment %(payment)s held. Claim it from the customer or write it off."),
    N_("Review the claim"),
)


def restate(books: Books, payment: Payment, *, refunded: int = 0, charged_back: int = 0) -> None:
    """Lower a payment by these sizes, or restore it by negative ones, and set the status that follows."""
    if payment.status is PaymentStatus.FINAL:
        if not refunded and not charged_back:
            return
        # The provider holds this money on the same payment again, and only there can it be refunded anew.
        THAWED.record(payment)
    payment.refunded_amount -= payment.sign * refunded
    payment.charged_back_amount -= payment.sign * charged_back
    payment.open_amount = payment.initial_amount + payment.refunded_amount
    payment.collected_amount = payment.open_amount + payment.charged_back_amount
    emptied = PaymentStatus.REVERSED if payment.charged_back_amount else PaymentStatus.REFUNDED
    move(payment, PaymentStatus.COLLECTED if payment.collected_amount else emptied, PAYMENT_MOVES)
    books.touch_payment(payment)


def linked_payout(books: Books, payment: Payment, size: int, channel: Channel) -> Payment:
    return record_payment(
        books,
        payment.entity_id,
        payment.account_id,
        -payment.sign * size,
        payment.currency,
        channel,
        origin_id=payment.id,
        provider_id=payment.provider_id,
        bank_account_id=payment.bank_account_id,
    )


def book_excess(books: Books, payment: Payment, size: int, channel: Channel) -> Payment:
    """Book money that went back beyond what the payment held as a linked payout, and claim it with a held entry."""
    payout = linked_payout(books, payment, size, channel)
    payment.excess_returns += size
    books.touch_payment(payment)
    if payment.account_id is None:
        EXCESS.open(payout, amount=payment.money(size), payment=payment.id)
        return payout
    claim = NewEntry(
        entity_id=payment.entity_id,
        account_id=payment.account_id,
        amount=payout.initial_amount,
        currency=payment.currency,
        title=f"{channel.value} {payment.reference}",
        statement_date=payout.date,
        due_date=payout.date,
        hold_reason=HoldReason.EXCESS_RETURN,
    )
    payout.claim_entry_id = open_entries([claim])[0]
    EXCESS.open(books.entry(payout.claim_entry_id), amount=payment.money(size), payment=payment.id)
    return payout


def undo_payout(books: Books, payment: Payment, payout_id: int, reason: str, *, excess: bool) -> None:
    """Cancel a linked payout and its claim. What the customer has paid on the claim stays on the account."""
    payout = books.payment(payout_id)
    uncollect(books, payout, PaymentStatus.CANCELED, reason)
    if excess:
        payment.excess_returns -= payout.size
        EXCESS.close(payout)
    else:
        payment.late_refunds -= payout.size
    books.touch_payment(payment)
    if payout.claim_entry_id and (claim := books.entry(payout.claim_entry_id)).status is not EntryStatus.CANCELED:
        for freed in shrink(books, claim, abs(claim.open_amount), ReductionKind.CANCELLATION, reason):
            books.surpluses[freed.id] = freed


def settle_again(books: Books, payment: Payment, reopened: dict[str, Any] | None, held_for: str, reason: str) -> None:
    """Give restored money back to the entries that had lost it. What they no longer need is a surplus."""
    for entry in books.entries(int(entry_id) for entry_id in reopened or {}):
        # The size is not capped at what is available, or a refund that was uncovered before would leave the entry
        # reopened.
        size = min((reopened or {})[str(entry.id)], entry.unpaid, payment.size - abs(payment.assigned_amount))
        if size and entry.account_id == payment.account_id:
            assign(books, books.item(payment, entry), size, reason)
        if entry.hold_reason and not entry.unpaid:
            lift_entry_holds([entry.id], [reason_and_note(held_for)[0]], note=reason)
    books.surpluses[payment.id] = payment
