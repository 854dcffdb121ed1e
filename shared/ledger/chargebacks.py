"""Chargebacks, where the other side's bank takes money back, and the disputes that can return it."""

from collections import Counter
from collections.abc import Sequence

from sqlalchemy import select

from shared.core import clock
from shared.core.audit import Action
from shared.core.db import db
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.core.tasks import TaskKind
from shared.ledger.books import Books, move
from shared.ledger.payments import MOVED, Channel, Payment, PaymentStatus
from shared.ledger.refunds import CHARGEBACK_MOVES, Chargeback, ChargebackStatus
from shared.ledger.returns import book_excess, restate, settle_again, undo_payout
from shared.ledger.settlement import HELD_AFTER_CHARGEBACK, hold, take_back

RECEIVED = Action("chargeback.received", N_("%(amount)s charged back"))
WON = Action("chargeback.won", N_("Dispute won; %(amount)s came back"))
PAYMENT_CHARGED_BACK = Action("payment.charged_back", N_("%(amount)s charged back"))
PAYMENT_RESTORED = Action("payment.dispute_won", N_("Dispute won; %(amount)s came back"))

CHARGEBACK = TaskKind(
    "chargeback",
    N_("Chargeback"),
    N_("%(amount)s was taken back. %(cause)s"),
    N_("Review the payment"),
    dismissible=True,
)


def chargebacks_of(payment: Payment) -> Sequence[Chargeback]:
    return db.session.scalars(select(Chargeback).filter_by(payment_id=payment.id).order_by(Chargeback.id)).all()


def find_chargeback(payment: Payment, external_id: str) -> Chargeback | None:
    return db.session.scalar(select(Chargeback).filter_by(payment_id=payment.id, external_id=external_id))


def charge_back(
    books: Books,
    payment: Payment,
    size: int,
    external_id: str,
    reason: str | None = None,
    code: str | None = None,
    *,
    held: bool = True,
) -> Chargeback:
    """Book a chargeback, once per `external_id`: unassigned money goes first, then the newest settlements.

    The entries that reopen are held, unless `held` is False because nobody disputes them (no funds, say).
    """
    if known := find_chargeback(payment, external_id):
        return known
    if size <= 0:
        raise Refusal(_("The amount must be greater than zero."))
    if payment.status not in MOVED or payment.origin_id:
        raise Conflict(_("Only a collected payment can be charged back."))
    chargeback = Chargeback(
        payment_id=payment.id,
        external_id=external_id,
        status=ChargebackStatus.CHARGED_BACK,
        currency=payment.currency,
        amount=size,
        excess=0,
        stage=0,
        reason=reason,
        reason_code=code,
        created_at=clock.now(),
        updated_at=clock.now(),
    )
    _take(books, payment, books.add(chargeback), held)
    return chargeback


def win_dispute(books: Books, payment: Payment, chargeback: Chargeback, reason: str | None = None) -> bool:
    """Book a won dispute: restore the payment and its settlements. Returns False if it was booked as won already."""
    if chargeback.status is ChargebackStatus.WON:
        return False
    reason = reason or N_("Dispute won")
    move(chargeback, ChargebackStatus.WON, CHARGEBACK_MOVES)
    WON.record(chargeback, reason, amount=chargeback.money)
    PAYMENT_RESTORED.record(payment, reason, amount=chargeback.money)
    restate(books, payment, charged_back=chargeback.excess - chargeback.amount)
    if chargeback.excess_payout_id:
        undo_payout(books, payment, chargeback.excess_payout_id, reason, excess=True)
    settle_again(books, payment, chargeback.reopened, HELD_AFTER_CHARGEBACK, reason)
    chargeback.excess, chargeback.excess_payout_id, chargeback.reopened = 0, None, None
    if not payment.charged_back_amount and not payment.excess_returns:
        CHARGEBACK.close(payment)
    return True


def lose_dispute(books: Books, payment: Payment, chargeback: Chargeback) -> bool:
    """Book that a dispute which had been won was lost after all. Returns False if it was booked as lost already."""
    if chargeback.status is ChargebackStatus.CHARGED_BACK:
        return False
    move(chargeback, ChargebackStatus.CHARGED_BACK, CHARGEBACK_MOVES)
    _take(books, payment, chargeback, held=True)
    return True


def _take(books: Books, payment: Payment, chargeback: Chargeback, held: bool) -> None:
    RECEIVED.record(chargeback, chargeback.reason, amount=chargeback.money)
    PAYMENT_CHARGED_BACK.record(payment, chargeback.reason, amount=chargeback.money)
    payment.unconfirmed = False
    # A Final payment's amounts are frozen, so all of it goes on a linked payout.
    carried = 0 if payment.status is PaymentStatus.FINAL else min(chargeback.amount, payment.kept)
    take_from_payment(books, payment, chargeback, carried, held=held)
    if carried < chargeback.amount:
        chargeback.excess = chargeback.amount - carried
        chargeback.excess_payout_id = book_excess(books, payment, chargeback.excess, Channel.CHARGEBACK).id
    CHARGEBACK.open(payment, amount=chargeback.money, cause=chargeback.reason)


def take_from_payment(books: Books, payment: Payment, chargeback: Chargeback, size: int, *, held: bool = True) -> None:
    """Lower a payment by `size` of a chargeback: its unassigned money goes first, then its newest settlements."""
    from_entries = max(0, size - abs(payment.available_amount))
    restate(books, payment, charged_back=size)
    settlements = [item for item in payment.items if item.refund_id is None]
    reopened = Counter(chargeback.reopened)
    for entry, part in take_back(books, settlements, from_entries, chargeback.reason or HELD_AFTER_CHARGEBACK).items():
        reopened[str(entry.id)] += part
        if held:
            hold(entry, HELD_AFTER_CHARGEBACK)
    chargeback.reopened = dict(reopened) or None
