"""What providers hold for us, what a payout is made of, and what is not tied up."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import Select, and_, func, or_, select

from shared.banking.matching.reasons import MatchReason, stored
from shared.banking.statements.records import ItemStatus, StatementItem
from shared.core.db import db, get
from shared.core.money import Money
from shared.ledger.entities import BusinessEntity
from shared.ledger.payments import MOVED, Payment
from shared.payouts.records import UNTIED, BalanceFeed, BalanceLine, Payout
from shared.providers.balances import LineKind, PayoutStatus, balance_of
from shared.providers.configuration import Provider, all_providers

_WOUND_UP_AFTER = timedelta(90)  # the key of a provider that was given up may not work any more
_FAILED = Payout.status == PayoutStatus.FAILED
# The three ways in which a payout does not tie, as SQL conditions.
LINES_DIFFER = and_(Payout.itemised, ~_FAILED, or_(Payout.lines_net.is_(None), Payout.lines_net != Payout.amount))
NOT_AT_BANK = and_(~_FAILED, Payout.item_id.is_(None), Payout.amount != 0)
NOT_RETURNED = and_(_FAILED, Payout.item_id.is_not(None), Payout.return_item_id.is_(None))
UNTIED_PAYOUT = and_(Payout.explanation.is_(None), or_(LINES_DIFFER, NOT_AT_BANK, NOT_RETURNED))

TAKEN_ITEM = or_(
    StatementItem.id.in_(select(Payout.item_id).where(Payout.item_id.is_not(None))),
    StatementItem.id.in_(select(Payout.return_item_id).where(Payout.return_item_id.is_not(None))),
)
# A bank item that came from a provider, for which no payout is known, and which no clerk has commented on.
ITEM_WITHOUT_PAYOUT = and_(
    StatementItem.status == ItemStatus.IGNORED,
    StatementItem.reasons == stored([MatchReason.PROVIDER_PAYOUT]),
    StatementItem.comment.is_(None),
    ~TAKEN_ITEM,
)


@dataclass(frozen=True)
class Untied:
    """What is not yet reconciled in the payouts up to a day. The object is falsy if everything is reconciled."""

    lines: int  # balance lines that are neither tied nor explained
    payouts: Sequence[Payout]  # their lines do not add up to them, or they were due at the bank and are not there
    items: Sequence[StatementItem]  # money from a provider, for which no payout is known
    unread: Sequence[Provider]  # they took payments, and their balance has not been read beyond that day

    @property
    def count(self) -> int:
        return self.lines + len(self.payouts) + len(self.items) + len(self.unread)

    def __bool__(self) -> bool:
        return self.count > 0


def untied(entity_id: int, until: date) -> Untied:
    """Say what is not tied up to and including a day. A payout that is still on its way on that day is in order."""
    lines = select(func.count()).where(BalanceLine.status.in_(UNTIED), BalanceLine.entity_id == entity_id)
    payouts = select(Payout).filter_by(entity_id=entity_id).where(UNTIED_PAYOUT, Payout.date <= until)
    was_due = func.coalesce(Payout.arrives_on, Payout.date) <= until
    items = select(StatementItem).filter_by(entity_id=entity_id).where(ITEM_WITHOUT_PAYOUT)
    return Untied(
        db.session.scalar(lines.where(BalanceLine.date <= until)) or 0,
        db.session.scalars(payouts.where(or_(LINES_DIFFER, was_due)).order_by(Payout.date, Payout.id)).all(),
        db.session.scalars(items.where(StatementItem.booking_date <= until).order_by(StatementItem.id)).all(),
        [provider for provider in all_providers() if _is_unread(provider, entity_id, until)],
    )


def _is_unread(provider: Provider, entity_id: int, until: date) -> bool:
    if not hasattr(provider.gateway_type, "balance_access"):
        return False
    paid = select(func.max(Payment.date)).filter_by(provider_id=provider.id, entity_id=entity_id)
    last_paid = db.session.scalar(paid.where(Payment.status.in_(MOVED), Payment.date <= until))
    if last_paid is None or (not provider.active and last_paid < until - _WOUND_UP_AFTER):
        return False
    feed, entity = feed_of(provider.id), get(BusinessEntity, entity_id)
    if feed and feed.fetched_at and balance_of(provider.gateway):
        fetched_on = feed.fetched_at.astimezone(ZoneInfo(entity.timezone)).date()
        return fetched_on <= until and fetched_on < entity.today
    newest = db.session.scalar(select(func.max(BalanceLine.date)).filter_by(provider_id=provider.id))
    return newest is None or newest < last_paid


def feed_of(provider_id: int) -> BalanceFeed | None:
    return db.session.scalar(select(BalanceFeed).filter_by(provider_id=provider_id))


def held_by(provider_id: int, until: date | None = None) -> list[Money]:
    """Add up a provider's lines, by currency: what it holds for us, without reserves that it has set aside."""
    query = select(func.sum(BalanceLine.net), BalanceLine.currency).filter_by(provider_id=provider_id)
    if until:
        query = query.where(BalanceLine.date <= until)
    rows = db.session.execute(query.group_by(BalanceLine.currency).order_by(BalanceLine.currency))
    return [Money(int(total), currency) for total, currency in rows]


def not_yet_credited(provider_id: int) -> Select[Any]:
    """Select a provider's collected payments for which it has reported no line so far."""
    credited = select(BalanceLine.id).filter_by(kind=LineKind.PAYMENT).where(BalanceLine.payment_id == Payment.id)
    collected = select(Payment).filter_by(provider_id=provider_id, origin_id=None).where(Payment.status.in_(MOVED))
    return collected.where(~credited.exists())
