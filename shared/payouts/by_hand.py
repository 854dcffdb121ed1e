"""What a clerk does with a line or a payout that does not tie: book it, tie it, or explain it, and undo that."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

from sqlalchemy import func, or_, select

from shared.banking.matching.reasons import MatchReason, stored
from shared.banking.statements.records import ITEMS_LOCK, ItemStatus, StatementItem
from shared.collection.lost_payments import apply_webhook_report
from shared.collection.reported_returns import FROM_REPORT, UNCONFIRMED, apply_capture, apply_chargeback, apply_refund
from shared.core.audit import Action
from shared.core.db import db, exclusively, get, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.ledger.books import Books, open_books
from shared.ledger.chargebacks import charge_back
from shared.ledger.excess import absorb_excess
from shared.ledger.payments import MOVED, Payment, PaymentType
from shared.ledger.refunding import book_refund, note_refund, refund_accepted
from shared.ledger.refunds import Chargeback, Refund, RefundOrigin
from shared.payouts.bank import UNTIED, take_item, update_payout_tasks
from shared.payouts.comparing import Finding, has_amount
from shared.payouts.overview import TAKEN_ITEM
from shared.payouts.records import PAYOUTS_LOCK, BalanceLine, LineProblem, LineStatus, Payout
from shared.payouts.tying import can_be_booked, tie_these
from shared.providers.balances import LineKind, PayoutStatus
from shared.providers.gateway import (
    VOIDED,
    CaptureReport,
    ChargebackReport,
    PaymentReport,
    PaymentState,
    RefundReport,
    RefundState,
)

BOOKED = Action("balance_line.booked", N_("Booked from the provider's report"))
PAYMENT_BOOKED = Action("payment.booked_from_report", N_("Booked from the provider's report: %(kind)s of %(amount)s"))
LINE_TIED = Action("balance_line.tied", N_("Tied by hand to payment %(payment)s"))
LINE_EXPLAINED = Action("balance_line.explained", N_("Explained"))
LINE_REOPENED = Action("balance_line.reopened", N_("The decision made by hand was undone"))
PAYOUT_EXPLAINED = Action("payout.explained", N_("Explained"))
PAYOUT_REOPENED = Action("payout.reopened", N_("The explanation was withdrawn"))
ITEM_EXPLAINED = Action("statement_item.payout_explained", N_("Explained: no payout will be reported for it"))

EXPLAINABLE = (LineStatus.OPEN, LineStatus.FOREIGN, LineStatus.UNDER_WAY)
_FOUND_IN_REPORT = N_("Found in the provider's report")
_CHANGED = N_("This is no longer possible. The record has changed meanwhile.")
_SEARCHED = timedelta(60)


def _reason(text: str | None) -> str:
    if not (text or "").strip():
        raise Refusal(_("Give a reason."))
    return (text or "").strip()


@contextmanager
def _deciding(line_id: int) -> Iterator[tuple[Books, BalanceLine, Finding]]:
    """Lock a line and its payment, and compare them afresh, since a webhook may have come a moment ago."""
    with open_books() as books:
        exclusively(PAYOUTS_LOCK)
        line = get(BalanceLine, line_id)
        if line.payment_id:
            books.payment(line.payment_id)
        yield books, get(BalanceLine, line_id, lock=True), tie_these([line_id])[line]


def book_line(line_id: int, reason: str | None = None) -> None:
    """Book what only the provider's report knows. If its webhook comes after all, nothing is booked again."""
    with _deciding(line_id) as (books, line, finding):
        if not can_be_booked(line):
            raise Conflict(_(_CHANGED))
        if finding.problem is LineProblem.NOT_BOOKED:
            payment: Payment | None = _book_return(books, line, finding, reason or _FOUND_IN_REPORT)
        else:
            payment = _book_payment(line)
        if payment is None:
            raise Conflict(_(_CHANGED))
        BOOKED.record(line, reason)
        PAYMENT_BOOKED.record(payment, reason, kind=line.kind, amount=line.original)


def _book_payment(line: BalanceLine) -> Payment | None:
    payment = line.payment
    amount, currency = line.original
    if payment and has_amount(line, payment.size, payment.currency):
        amount, currency = payment.size, payment.currency
    reference, provider_id = (payment.reference, payment.provider_id) if payment else (line.reference, None)
    report = PaymentReport(
        reference, line.provider_payment_id, state=PaymentState.PAID, amount=amount, currency=currency
    )
    return apply_webhook_report(provider_id or line.provider_id, report)


def _book_return(books: Books, line: BalanceLine, finding: Finding, reason: str) -> Payment:
    payment, record = books.payment(line.payment_id or 0), finding.record
    if payment.status not in MOVED:
        raise Conflict(_("The payment itself is not booked as collected. Book its line first."))
    size, currency = record.money if record else line.original
    if currency != payment.currency:
        raise Refusal(_("The line does not say how much this was in the payment's currency. Explain it instead."))
    is_gone, seconds = line.gross < 0, int(line.occurred_at.timestamp())
    if line.kind is LineKind.PAYMENT:
        stage = max(seconds, record.stage if isinstance(record, Chargeback) else 0)
        apply_capture(books, payment, CaptureReport(size, currency, stage))
    elif line.source_id == VOIDED:
        apply_chargeback(books, payment, ChargebackReport(VOIDED, size, currency, stage=seconds, reason=reason))
    elif isinstance(record, Chargeback):
        stage = max(record.stage, finding.moves)
        apply_chargeback(books, payment, ChargebackReport(record.external_id, size, currency, not is_gone, stage))
    elif isinstance(record, Refund):
        state, is_named = RefundState.REFUNDED if is_gone else RefundState.FAILED, bool(record.provider_refund_id)
        refund_id, was_unproven = record.provider_refund_id or line.source_id or line.external_id, record.awaits_proof
        apply_refund(books, payment, RefundReport(refund_id, state, size, currency, record.reference, reason))
        is_a_guess = refund_id != line.source_id and sum(other.amount == size for other in payment.refunds) > 1
        record.awaits_proof = not is_named or was_unproven or (is_a_guess and not is_gone)
    elif line.kind is LineKind.REFUND:
        refund = note_refund(books, payment, size, reason, RefundOrigin.PROVIDER)
        refund_accepted(books, refund, line.source_id or line.external_id)
        book_refund(books, refund)
        if not _names_refunds_alike(line):
            refund.message, refund.awaits_proof = UNCONFIRMED, True
    else:
        chargeback = charge_back(books, payment, size, f"{line.source_id or line.external_id}{FROM_REPORT}", reason)
        chargeback.stage = finding.moves
        absorb_excess(books, payment)
    return payment


def _names_refunds_alike(line: BalanceLine) -> bool:
    """Tell whether this provider's reports have been seen to give a refund the id that its webhooks give it."""
    others = select(BalanceLine.id).filter_by(provider_id=line.provider_id).where(BalanceLine.id != line.id)
    alike = others.join(BalanceLine.refund).where(Refund.provider_refund_id == BalanceLine.source_id)
    return db.session.scalar(alike.where(~Refund.awaits_proof).limit(1)) is not None


def can_be_tied(line: BalanceLine) -> bool:
    is_free = line.payment_id is None and line.status in (LineStatus.OPEN, LineStatus.FOREIGN)
    return is_free and line.kind is LineKind.PAYMENT and line.provider_payment_id is not None


def payments_like(line: BalanceLine, most: int = 20) -> Sequence[Payment]:
    """Return the payments that a line could be: of its amount, not from the bank, and without a line so far."""
    size, currency = line.original
    query = select(Payment).filter_by(type=PaymentType.PAYMENT, initial_amount=-size, currency=currency)
    query = query.where(Payment.status.in_(MOVED), Payment.bank_account_id.is_(None), Payment.origin_id.is_(None))
    query = query.where(or_(Payment.provider_id.is_(None), Payment.provider_id == line.provider_id))
    tied = select(BalanceLine.id).filter_by(kind=LineKind.PAYMENT).where(BalanceLine.payment_id == Payment.id)
    near = query.where(~tied.exists(), Payment.date.between(line.date - _SEARCHED, line.date + _SEARCHED))
    return sorted(db.session.scalars(near.limit(1000)), key=lambda payment: abs(payment.date - line.date))[:most]


def tie_line(line_id: int, payment_id: int, reason: str | None = None) -> None:
    """Tie a line to a payment that the books have under another id or none, such as one recorded by hand."""
    with _deciding(line_id) as (books, line, _finding):
        payment = books.payment(payment_id)
        if not can_be_tied(line):
            raise Conflict(_(_CHANGED))
        if payment not in payments_like(line, 1000):
            raise Refusal(_("That payment has another amount, came through the bank, or has a line already."))
        line.payment_id, line.by_hand = payment.id, True
        tie_these([line_id])
        LINE_TIED.record(line, reason, payment=payment.id)


def can_be_explained(line: BalanceLine) -> bool:
    return line.status in EXPLAINABLE


def explain_line(line_id: int, reason: str) -> None:
    """Accept that a line has no counterpart in the books. It stays in the provider's balance and in its payout."""
    with _deciding(line_id) as (_books, line, _finding):
        if not can_be_explained(line):
            raise Conflict(_(_CHANGED))
        line.explanation = _reason(reason)
        tie_these([line_id])
        LINE_EXPLAINED.record(line, line.explanation)


def reopen_line(line_id: int) -> None:
    with _deciding(line_id) as (_books, line, _finding):
        if not line.by_hand and line.explanation is None:
            raise Conflict(_(_CHANGED))
        line.by_hand, line.explanation = False, None
        tie_these([line_id])
        LINE_REOPENED.record(line)


@contextmanager
def _payout(payout_id: int) -> Iterator[Payout]:
    with transaction():
        exclusively(PAYOUTS_LOCK)
        exclusively(ITEMS_LOCK)
        yield get(Payout, payout_id, lock=True)
        update_payout_tasks()


def lacks_item(payout: Payout) -> bool:
    return payout.item_id is None or (payout.status is PayoutStatus.FAILED and payout.return_item_id is None)


def _amount_wanted(payout: Payout) -> int:
    return -payout.amount if payout.item_id else payout.amount


def items_like(payout: Payout, most: int = 20) -> Sequence[StatementItem]:
    """Return the open and ignored bank items that could be a payout or its return, the nearest amounts first."""
    item, amount = StatementItem, _amount_wanted(payout)
    query = select(item).where(item.status.in_((ItemStatus.OPEN, ItemStatus.IGNORED)), ~TAKEN_ITEM)
    query = query.where(item.booking_date.between(payout.date - timedelta(7), payout.date + _SEARCHED))
    query = query.where(item.amount > 0 if amount > 0 else item.amount < 0)
    return db.session.scalars(query.order_by(func.abs(item.amount - amount), item.booking_date).limit(most)).all()


def tie_payout(payout_id: int, item_id: int, reason: str | None = None) -> None:
    """Tie a payout, or the return of one that failed, to a bank item. Another amount needs a reason."""
    with _payout(payout_id) as payout:
        item, amount = get(StatementItem, item_id), _amount_wanted(payout)
        is_taken = db.session.scalar(select(StatementItem.id).filter_by(id=item_id).where(TAKEN_ITEM))
        if not lacks_item(payout):
            raise Conflict(_(_CHANGED))
        if is_taken or item.status not in (ItemStatus.OPEN, ItemStatus.IGNORED):
            raise Conflict(_("That bank item is matched to something else. Undo its match first."))
        if item.amount * amount <= 0:
            raise Refusal(_("That bank item moves money in the other direction."))
        if (item.amount, item.currency) != (amount, payout.currency) and not (reason or "").strip():
            raise Refusal(_("That bank item has another amount. Say why, for example because the bank took a fee."))
        take_item(payout, item, is_return=payout.item_id is not None, reason=reason)
        payout.left_to_user = False


def untie_payout(payout_id: int) -> None:
    """Undo a payout's ties to the bank. It is then tied by hand only."""
    with _payout(payout_id) as payout:
        if payout.item_id is None and payout.return_item_id is None:
            raise Conflict(_(_CHANGED))
        payout.item_id, payout.return_item_id, payout.left_to_user = None, None, True
        UNTIED.record(payout)


def explain_payout(payout_id: int, reason: str) -> None:
    with _payout(payout_id) as payout:
        payout.explanation = _reason(reason)
        PAYOUT_EXPLAINED.record(payout, payout.explanation)


def reopen_payout(payout_id: int) -> None:
    with _payout(payout_id) as payout:
        if payout.explanation is not None:
            payout.explanation = None
            PAYOUT_REOPENED.record(payout)


def explain_item(item_id: int, reason: str) -> None:
    """Accept a provider's bank item without a payout, as for an account that Tallyport is not connected to."""
    with transaction():
        exclusively(ITEMS_LOCK)
        item = get(StatementItem, item_id)
        if item.status is not ItemStatus.IGNORED or item.reasons != stored([MatchReason.PROVIDER_PAYOUT]):
            raise Conflict(_(_CHANGED))
        item.comment = _reason(reason)
        ITEM_EXPLAINED.record(item, item.comment)
