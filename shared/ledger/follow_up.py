"""What follows from a change, whichever verb made it: freed money is handled, and tasks open and close."""

from shared.core.actors import Actor, acting_as, current_actor
from shared.core.audit import timeline
from shared.core.i18n import N_
from shared.core.tasks import TaskKind
from shared.ledger.allowances import end_outdated_questions
from shared.ledger.books import Books
from shared.ledger.chargebacks import CHARGEBACK
from shared.ledger.entities import FreedMoney
from shared.ledger.entries import Entry
from shared.ledger.hooks import LedgerChanges
from shared.ledger.payments import MOVED, Payment
from shared.ledger.reducing import CANCELED, REDUCED
from shared.ledger.refunding import cancel_refund, handle_freed, still_fits
from shared.ledger.refunds import Refund, RefundStatus
from shared.ledger.returns import EXCESS

SURPLUS = TaskKind(
    "surplus",
    N_("Money left over"),
    N_("%(amount)s of this payment has not paid an invoice. Use it for one, refund it or keep it on the account."),
    N_("Decide"),
    dismissible=True,
)
UNKNOWN_OUTCOME = TaskKind(
    "unknown_outcome",
    N_("Outcome unknown"),
    N_("No answer came for %(amount)s. Tallyport keeps asking; if the provider cannot tell, record what happened."),
    N_("Record what happened"),
)
TO_APPROVE = TaskKind(
    "refund_to_approve",
    N_("Refund to approve"),
    N_("A refund of %(amount)s waits for approval."),
    N_("Review the refund"),
)
OUTGROWN = TaskKind(
    "refund_outgrown",
    N_("Refund cannot be paid"),
    N_("Money has gone back meanwhile, so the payment no longer holds the %(amount)s of this refund."),
    N_("Review the refund"),
)
TO_EXPLAIN = TaskKind(
    "refund_to_explain",
    N_("Refund to explain"),
    N_("%(amount)s was refunded while its entries still count as paid. Settle it against a credit, or reopen them."),
    N_("Explain the refund"),
)


def handle_late_money(books: Books) -> None:
    """Keep or refund money that arrived for a lowered entry, and cancel refunds that are no longer needed."""
    for payment in list(books.changed_payments.values()):
        if payment.status in MOVED:
            _handle_late_freed_money(books, payment)
            _cancel_needless_refunds(books, payment)


def update_tasks(books: LedgerChanges) -> None:
    _update_payment_tasks(books)
    _update_refund_tasks(books)
    _close_entry_tasks(books)
    end_outdated_questions(books.changed_entries.values())


def _handle_late_freed_money(books: Books, payment: Payment) -> None:
    """Keep or refund money that was under way when its entry was lowered, as the user chose at that time."""
    for item in payment.items:
        if item.freed_money and item.refund_id is None:
            strategy, item.freed_money = item.freed_money, None
            if strategy is not FreedMoney.KEEP and (freed := abs(item.intended_amount) - abs(item.assigned_amount)) > 0:
                with acting_as(_who_lowered(item.entry)):
                    handle_freed(books, payment, freed, strategy, item.entry.label)


def _who_lowered(entry: Entry) -> Actor:
    """Return who lowered the entry. They chose the refund, so they count as its maker and cannot approve it."""
    for event in timeline(entry):
        if event.action in (CANCELED.name, REDUCED.name):
            kind, _colon, name = event.actor.partition(":")
            return Actor(kind, name)
    return current_actor()


def _cancel_needless_refunds(books: Books, payment: Payment) -> None:
    """Cancel unsent refunds that were to pay a credit which has since been paid in another way or canceled."""
    outrun = {
        item.refund_id for item in payment.items if item.reserving and item.expected_amount != item.intended_amount
    }
    for refund in payment.refunds:
        if refund.id in outrun and refund.cancelable:
            cancel_refund(books, refund, N_("The credit it was to pay is no longer open"))


def _update_payment_tasks(books: LedgerChanges) -> None:
    payments = books.changed_payments.values()
    surpluses = [p for p in books.surpluses.values() if p.account_id and p.spendable]
    SURPLUS.open_many(Payment, {p.id: {"amount": p.money(p.spendable)} for p in surpluses})
    UNKNOWN_OUTCOME.open_many(Payment, {p.id: {"amount": p.money(p.size)} for p in payments if p.outcome_unknown})
    TO_EXPLAIN.open_many(Payment, {p.id: {"amount": p.money(p.uncovered)} for p in payments if p.uncovered})
    earlier = [payment for payment in payments if payment.id not in books.new_payment_ids]
    SURPLUS.close_many(Payment, [p.id for p in earlier if not p.account_id or not p.spendable])
    UNKNOWN_OUTCOME.close_many(Payment, [p.id for p in earlier if not p.outcome_unknown])
    TO_EXPLAIN.close_many(Payment, [p.id for p in earlier if p.refunds and not p.uncovered])


def _update_refund_tasks(books: LedgerChanges) -> None:
    siblings = [refund for payment in books.changed_payments.values() for refund in payment.refunds]
    outgrown = {r.id: {"amount": r.money} for r in siblings if r.cancelable and not still_fits(r)}
    OUTGROWN.open_many(Refund, outgrown)
    OUTGROWN.close_many(Refund, [r.id for r in siblings if r.id not in outgrown])
    refunds = books.changed_refunds.values()
    waiting = [
        r for r in refunds if r.status is RefundStatus.PREPARED or (r.status is RefundStatus.PENDING and r.never_sent)
    ]
    TO_APPROVE.open_many(Refund, {r.id: {"amount": r.money} for r in waiting})
    TO_APPROVE.close_many(Refund, {r.id for r in refunds} - {r.id for r in waiting})
    UNKNOWN_OUTCOME.open_many(Refund, {r.id: {"amount": r.money} for r in refunds if r.outcome_unknown})
    UNKNOWN_OUTCOME.close_many(Refund, [r.id for r in refunds if not r.outcome_unknown])


def _close_entry_tasks(books: LedgerChanges) -> None:
    """Close the task of a chargeback or a claim once its entry has been paid, written off or released."""
    answered = [entry for entry in books.changed_entries.values() if not entry.unpaid or not entry.hold_reason]
    EXCESS.close_many(Entry, [entry.id for entry in answered if entry.hold_reason or entry.released_at])
    resolved = {
        item.payment_id
        for entry in answered
        for item in entry.items
        if item.payment.charged_back_amount
        and item.payment_id not in books.changed_payments
        and all(not other.entry.unpaid or other.entry.released_at for other in item.payment.items)
    }
    CHARGEBACK.close_many(Payment, resolved)
