"""The self-check of payouts: their sums are those of their lines, and every tie holds."""

from collections.abc import Iterator

from sqlalchemy import func, or_, select

from shared.banking.statements.records import ItemStatus, StatementItem
from shared.core.db import db
from shared.ledger.check import Discrepancy, checker
from shared.ledger.refunds import Chargeback, Refund
from shared.payouts.records import BalanceLine, LineStatus, Payout
from shared.providers.balances import LineKind


@checker
def _payouts() -> Iterator[Discrepancy]:
    named = select(Payout.id, Payout.external_id)
    total = select(func.coalesce(func.sum(BalanceLine.net), 0)).where(BalanceLine.payout_id == Payout.id)
    for key, name in db.session.execute(named.where(Payout.lines_net != total.scalar_subquery())):
        yield Discrepancy("payout", key, name, "its lines do not add up to the sum that is stored for them")
    for column in (Payout.item_id, Payout.return_item_id):
        booked = named.join(StatementItem, StatementItem.id == column)
        for key, name in db.session.execute(
            booked.where(StatementItem.status.not_in((ItemStatus.IGNORED, ItemStatus.NEW)))
        ):
            yield Discrepancy("payout", key, name, "its bank item is also booked as a customer's money")


@checker
def _lines() -> Iterator[Discrepancy]:
    line = BalanceLine
    tied = select(line.id, line.external_id).filter_by(status=LineStatus.TIED)
    astray = tied.outerjoin(line.refund).outerjoin(line.chargeback)
    astray = astray.where(or_(Refund.payment_id != line.payment_id, Chargeback.payment_id != line.payment_id))
    for key, name in db.session.execute(astray):
        yield Discrepancy("balance line", key, name, "it is tied to a refund or chargeback of another payment")
    for key, name in db.session.execute(tied.where(line.kind == LineKind.PAYMENT, line.payment_id.is_(None))):
        yield Discrepancy("balance line", key, name, "it is Tied, but to no payment")
