"""Outgoing money. Most of it is rent, wages and tax, which have nothing to do with these books and need no decision."""

from datetime import timedelta
from functools import cached_property
from typing import Any

from sqlalchemy import func, select, union, update

from shared.banking.matching.evidence import Evidence
from shared.banking.matching.names import NameSimilarity
from shared.banking.matching.numbers import Confidence
from shared.banking.matching.reasons import MatchReason, stored
from shared.banking.matching.text_parts import plain
from shared.banking.matching.vocabulary import speaks_of_credit, speaks_of_refund, speaks_of_reversal
from shared.banking.statements.records import ITEMS_LOCK, ItemStatus, StatementItem
from shared.core import clock
from shared.core.columns import among
from shared.core.db import db, exclusively, transaction
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.payments import MOVED, UNDER_WAY, Payment, PaymentType
from shared.ledger.refunds import Refund, RefundStatus
from shared.providers.registry import is_payout

_REFUNDS_UNDER_WAY = (RefundStatus.PREPARED, RefundStatus.APPROVED, RefundStatus.PENDING)
_RECONSIDERED_FOR = timedelta(90)


def _owed(entity_id: int) -> Any:
    """Return a query for the size and currency of the entity's unpaid credits, refunds and transfers."""
    credits = select((Entry.assigned_amount - Entry.open_amount).label("size"), Entry.currency)
    credits = credits.where(among(Entry.type, [EntryType.CREDIT]), Entry.entity_id == entity_id)
    refunds = select(Refund.amount, Refund.currency).join(Refund.payment).where(Payment.entity_id == entity_id)
    payouts = select(Payment.initial_amount, Payment.currency).filter_by(entity_id=entity_id, type=PaymentType.PAYOUT)
    return union(
        credits.where(Entry.status == EntryStatus.OPEN),
        refunds.where(Refund.status.in_(_REFUNDS_UNDER_WAY)),
        payouts.where(among(Payment.status, UNDER_WAY) | Payment.unconfirmed),
    )


class OutgoingMoney:
    """Tells, during one matching run, which of an entity's debits may have to do with its books."""

    def __init__(self, entity_id: int) -> None:
        self.entity_id = entity_id

    @cached_property
    def sizes_owed(self) -> set[tuple[int, str]]:
        return {(size, currency) for size, currency in db.session.execute(_owed(self.entity_id))}

    def may_be_ours(self, evidence: Evidence) -> bool:
        """Tell whether a debit may be a return, a provider's debit, or the payment of a credit or refund."""
        item = evidence.item
        said = f"{evidence.text.text} {plain(item.note or '')}"
        if item.is_return or speaks_of_reversal(said) or is_payout(item.name, said):
            return True
        if (evidence.size, item.currency) in self.sizes_owed or (item.transactions > 1 and self.sizes_owed):
            return True
        if any(mention.clarity > Confidence.FAINT and mention.known.owner.unpaid for mention in evidence.mentions):
            return True
        customers = {*evidence.owners, *(key for key, a in evidence.namesakes.items() if a is NameSimilarity.SAME)}
        named = {getattr(mention.known.owner, "account_id", mention.known.owner) for mention in evidence.text.mentions}
        # A customer may also be an employee or the landlord, so the name alone is not enough.
        if customers and (speaks_of_refund(said) or speaks_of_credit(said) or customers & named):
            return True
        return any(map(evidence.open_debts, customers)) or self._sends_money_back(evidence, customers)

    def _sends_money_back(self, evidence: Evidence, customers: set[int]) -> bool:
        """Tell whether the payee has money lying with us, or has paid or been refunded just this amount before."""
        parties = [Payment.account_id.in_(customers)] if customers else []
        parties += [Payment.counterparty_iban == evidence.item.iban] if evidence.item.iban else []
        has_money = (Payment.type == PaymentType.PAYMENT) & (Payment.available_amount != 0)
        moved_it = (func.abs(Payment.initial_amount) == evidence.size) | (Payment.refunded_amount == evidence.size)
        theirs = select(Payment.id).where(Payment.entity_id == self.entity_id, Payment.status.in_(MOVED))
        # A debit that is still undecided has a payment too, which belongs to nobody.
        theirs = theirs.where(has_money | (moved_it & Payment.account_id.is_not(None))).limit(1)
        return any(db.session.scalar(theirs.where(party)) for party in parties)


def reconsider_debits(entity_id: int | None) -> None:
    """Hand recent debits back to matching if a credit or refund of their amount has turned up since.

    Otherwise a credit note that is imported after it was paid by hand would be paid a second time.
    """
    item = StatementItem
    passed_over = (
        item.booking_date >= clock.now().date() - _RECONSIDERED_FOR,
        item.status == ItemStatus.IGNORED,
        item.reasons == stored([MatchReason.NOT_OURS]),
    )
    size = func.coalesce(item.effective_amount, -item.amount)
    debits = db.session.execute(select(item.id, item.entity_id, size, item.currency).where(*passed_over)).all()
    owed = {key: OutgoingMoney(key).sizes_owed for key in {row.entity_id for row in debits} if entity_id in (None, key)}
    if ids := [key for key, owner, *money in debits if tuple(money) in owed.get(owner, ())]:
        with transaction():
            exclusively(ITEMS_LOCK)
            db.session.execute(update(item).where(item.id.in_(ids), *passed_over).values(status=ItemStatus.NEW))
