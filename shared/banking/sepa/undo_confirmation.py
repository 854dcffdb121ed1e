"""Undoing a confirmation when a user says that a statement item was not the execution of our order after all."""

from collections.abc import Sequence

from sqlalchemy import select

from shared.banking.sepa.orders import LineStatus, OrderLine
from shared.core.audit import AuditEvent, timeline
from shared.core.db import batches, db
from shared.core.errors import Conflict
from shared.core.i18n import _
from shared.ledger import refunding
from shared.ledger.books import Books
from shared.ledger.lifecycle import ENDED, reissue, undo_collection
from shared.ledger.payments import Payment, PaymentStatus
from shared.ledger.refunds import Refund, RefundStatus

_ENDINGS = {action.name: status for status, action in ENDED.items()}
_CALLED_OFF = {refunding.NOT_SENT.name, refunding.ENDED[RefundStatus.REJECTED].name}


def unconfirm_payments(books: Books, payments: Sequence[Payment], reason: str) -> None:
    """Put ordered payments back into the state that they had before a statement item confirmed them.

    A payment that has been returned stays as it is, because the return proves that it was executed.
    """
    for some in batches(payment for payment in payments if not payment.charged_back_amount):
        ids = [payment.id for payment in some]
        lines = {
            line.payment_id: line for line in db.session.scalars(select(OrderLine).where(OrderLine.payment_id.in_(ids)))
        }
        ended, ordered = _endings(ids), _in_an_order([line.entry_id for line in lines.values()])
        for payment in some:
            line = lines.get(payment.id)
            if line is None or not line.in_file or payment.id in ended:
                undo_collection(books, payment, ended.get(payment.id, PaymentStatus.CANCELED), reason)
            elif line.entry and line.entry.account_id != payment.account_id:
                raise Conflict(
                    _("The money for %(entry)s is on another account now. Move it back first.", entry=line.entry.label)
                )
            elif line.entry and line.entry_id in ordered:
                raise Conflict(_("%(entry)s is in a later order. Cancel that first.", entry=line.entry.label))
            else:
                reissue(books, payment, reason, collected=line.order.bank_account.collect_on_issue)
            payment.matching_result = payment.bank_reference = None


def _endings(payment_ids: list[int]) -> dict[int, PaymentStatus]:
    """Return, by payment id, the status of each payment that was given up before a statement showed it."""
    events = select(AuditEvent.record_id, AuditEvent.action).filter_by(record_type=Payment.__tablename__)
    events = events.where(AuditEvent.record_id.in_(payment_ids), AuditEvent.action.in_(_ENDINGS))
    return {key: _ENDINGS[action] for key, action in db.session.execute(events.order_by(AuditEvent.id))}


def _in_an_order(entry_ids: list[int | None]) -> set[int | None]:
    live = select(OrderLine.entry_id).where(OrderLine.entry_id.in_(entry_ids), OrderLine.status == LineStatus.ISSUED)
    return set(db.session.scalars(live))


def unconfirm_refund(books: Books, refund: Refund, reason: str) -> None:
    """Put an ordered refund back into the state that it had before a statement item confirmed it.

    A refund that had been canceled or rejected then needs a new approval. A refund that a user paid by hand stays paid.
    """
    line = db.session.scalar(select(OrderLine).filter_by(refund_id=refund.id, submission=refund.submissions))
    if refund.status is not RefundStatus.REFUNDED or line is None:
        return
    turns = (event.action for event in timeline(refund) if event.action in (refunding.SUBMITTED.name, *_CALLED_OFF))
    was_called_off = next(turns, None) in _CALLED_OFF
    ahead = line.order.bank_account.collect_on_issue
    refunding.unbook_refund(books, refund, reason, stays_booked=ahead and not was_called_off)
    if was_called_off:
        refunding.refund_not_sent(books, refund, reason, needs_approval=True)
