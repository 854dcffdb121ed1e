"""The customer's own money comes first: money left on the account and open credits settle before anything is collected.

Money is not used if it is keyed to something else, is owed back, is in doubt, or a user has said to keep it apart.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from sqlalchemy import CheckConstraint, and_, delete, or_, select
from sqlalchemy.orm import Mapped, aliased, mapped_column, selectinload

from shared.core import clock
from shared.core.audit import Action
from shared.core.columns import ref
from shared.core.db import Record, batches, db, get, insert_rows
from shared.core.i18n import N_
from shared.ledger.adjustments import net_entries, release_entry
from shared.ledger.books import Books, open_books
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import CreditApproval, Entry, EntryStatus, EntryType, PartnerType
from shared.ledger.payments import MOVED, Payment, PaymentStatus, SameMoney
from shared.ledger.refunds import RefundStatus
from shared.ledger.settlement import settle

# A function that picks the entries which a channel would collect or ask for if the customer had no money with us.
Pursued = Callable[[list[Entry]], list[Entry]]

OWN_MONEY = N_("Settled with the customer's own money before collection")
KEPT_APART = Action("money.kept_apart", N_("Kept apart: it settles nothing by itself"))
NO_LONGER_APART = Action("money.no_longer_apart", N_("No longer kept apart"))

_LONGEST_ARRIVAL = timedelta(21)  # a slow debit has its result by then
_ARRIVING = (PaymentStatus.PENDING, PaymentStatus.ISSUED)
_STILL_OWED_BACK = (RefundStatus.FAILED, RefundStatus.REJECTED, RefundStatus.REVERSED)
_ACCOUNTS_AT_ONCE = 100


class KeptApart(Record):
    """A user's mark on a payment or a credit entry, such as a deposit, that it must not settle anything by itself."""

    __tablename__ = "kept_apart"
    __table_args__ = (CheckConstraint("(payment_id IS NULL) <> (entry_id IS NULL)", name="on_one_record"),)

    payment_id: Mapped[int | None] = mapped_column(ref("payments"), unique=True)
    entry_id: Mapped[int | None] = mapped_column(ref("entries"), unique=True)
    created_at: Mapped[datetime]


def _mark_column(record: Payment | Entry) -> str:
    return "payment_id" if isinstance(record, Payment) else "entry_id"


def is_kept_apart(record: Payment | Entry) -> bool:
    return db.session.scalar(select(KeptApart.id).filter_by(**{_mark_column(record): record.id})) is not None


def keep_apart(record: Payment | Entry, apart: bool, reason: str | None = None) -> None:
    """Mark a payment or credit as kept apart, or remove the mark. A user can still use marked money by hand."""
    with open_books() as books:
        books.lock([record.account_id])
        mark = {_mark_column(record): record.id}
        if apart and not is_kept_apart(record):
            insert_rows(KeptApart, [{**mark, "created_at": clock.now()}])
            KEPT_APART.record(record, reason)
        elif not apart and is_kept_apart(record):
            db.session.execute(delete(KeptApart).filter_by(**mark))
            NO_LONGER_APART.record(record, reason)


@dataclass
class _Fund:
    """A payment or credit of the customer's, and how much of it is left to use."""

    source: Payment | Entry
    left: int

    @property
    def is_arriving(self) -> bool:
        """Tell whether this is a payment still under way, for an entry that has been canceled or reduced since."""
        return isinstance(self.source, Payment) and self.source.status in _ARRIVING

    def fits(self, entry: Entry) -> bool:
        source = self.source
        if isinstance(source, Entry):
            return (source.currency, source.payment_assignment_key) == (entry.currency, entry.payment_assignment_key)
        was_taken_off = any(i.entry_id == entry.id and i.settled_at and not i.assigned_amount for i in source.items)
        is_alike = (source.currency, source.assignment_key) == (entry.currency, entry.payment_assignment_key)
        return is_alike and not was_taken_off


def settle_with_own_money(entity_id: int, conditions: Sequence[Any], pursued: Pursued) -> int:
    """Settle entries with their customers' own money, the longest due first, and return how many were settled.

    Only entries that meet the `conditions` and that `pursued` picks are considered.
    """
    settled = set()
    for account_ids in _accounts_with_money(entity_id, conditions):
        with open_books() as books:
            books.lock(account_ids)
            entries = books.entries(db.session.scalars(_in_order(account_ids, conditions).with_only_columns(Entry.id)))
            shares = list(_shares(pursued(entries)))
            books.payments(source.id for _entry, source, _size in shares if isinstance(source, Payment))
            books.entries(source.id for _entry, source, _size in shares if isinstance(source, Entry))
            for entry, source, size in shares:
                _settle(books, entry, source, size)
                settled.add(entry.id)
    return len(settled)


def covered_by_own_money(
    entity_id: int, conditions: Sequence[Any], pursued: Pursued, *, with_credits: bool = False
) -> dict[int, int]:
    """Return, by entry id, how much `settle_with_own_money` would settle. Nothing is changed.

    `with_credits` also lists the credits that it would use, with negative amounts.
    """
    covered: dict[int, int] = defaultdict(int)
    for account_ids in _accounts_with_money(entity_id, conditions):
        entries = db.session.scalars(_in_order(account_ids, conditions).options(selectinload(Entry.items))).all()
        for entry, source, size in _shares(pursued(list(entries))):
            covered[entry.id] += size
            if with_credits and isinstance(source, Entry):
                covered[source.id] -= size
    return dict(covered)


def awaiting_own_money(entries: Sequence[Entry], *, only_arriving: bool = False) -> set[int]:
    """Return the ids of the entries that must not be collected, because the customer's money could settle them.

    After `settle_with_own_money`, that is money which has only just come, or is still on its way.
    """
    funds = _funds(entries)
    return {
        entry.id
        for entry in entries
        for fund in funds.get(entry.account_id, ())
        if fund.fits(entry) and (fund.is_arriving or not only_arriving)
    }


def may_have_own_money() -> Any:
    """Return an SQL condition that spares a caller from loading entries for which `awaiting_own_money` finds none."""
    credit = aliased(Entry)
    return or_(
        Entry.account_id.in_(select(Payment.account_id).where(Payment.available_amount != 0)),
        Entry.account_id.in_(select(credit.account_id).filter_by(type=EntryType.CREDIT, status=EntryStatus.OPEN)),
    )


def _settle(books: Books, entry: Entry, source: Payment | Entry, size: int) -> None:
    if isinstance(source, Entry):
        net_entries(books, entry, source, size, OWN_MONEY)
    else:
        settle(books, source, entry, size, reason=OWN_MONEY)
        if entry.unpaid:
            # The customer did not choose to pay in part, so the rest is collected as usual.
            release_entry(books, entry, OWN_MONEY)


def _shares(entries: list[Entry]) -> Iterator[tuple[Entry, Payment | Entry, int]]:
    funds = _funds(entries)
    for entry in entries:
        needed = entry.payable_amount
        for fund in funds.get(entry.account_id, ()):
            if not fund.is_arriving and fund.fits(entry) and (size := min(needed, fund.left)) > 0:
                fund.left, needed = fund.left - size, needed - size
                yield entry, fund.source, size


def _in_order(account_ids: list[int], conditions: Sequence[Any]) -> Any:
    query = select(Entry).where(Entry.account_id.in_(account_ids), Entry.type == EntryType.DEBIT, *conditions)
    return query.order_by(Entry.due_date, Entry.id)


def _accounts_with_money(entity_id: int, conditions: Sequence[Any]) -> Iterator[list[int]]:
    today = get(BusinessEntity, entity_id).today
    owners = {
        *db.session.scalars(select(Payment.account_id).where(*_left_over(entity_id, today))),
        *db.session.scalars(select(Entry.account_id).where(*_open_credits(entity_id))),
    }
    owing = select(Entry.account_id).where(Entry.type == EntryType.DEBIT, *conditions).distinct()
    found = [key for batch in batches(owners) for key in db.session.scalars(owing.where(Entry.account_id.in_(batch)))]
    return batches(sorted(found), _ACCOUNTS_AT_ONCE)


def _left_over(entity_id: int, today: date) -> list[Any]:
    arriving = and_(Payment.status.in_(_ARRIVING), Payment.date >= today - _LONGEST_ARRIVAL)
    return [
        Payment.available_amount != 0,
        Payment.account_id.is_not(None),
        Payment.entity_id == entity_id,
        Payment.initial_amount < 0,
        Payment.excess_returns == 0,
        Payment.same_money.is_distinct_from(SameMoney.LEFT_OVER),
        or_(Payment.status.in_(MOVED), arriving),
        ~select(KeptApart.id).where(KeptApart.payment_id == Payment.id).exists(),
    ]


def _open_credits(entity_id: int) -> list[Any]:
    approved = (CreditApproval.APPROVED, CreditApproval.RESTRICTED)
    return [
        Entry.type == EntryType.CREDIT,
        Entry.status == EntryStatus.OPEN,
        Entry.entity_id == entity_id,
        Entry.partner_type == PartnerType.DEBTOR,  # Setting a supplier's invoice off is a person's decision.
        Entry.expected_amount == 0,
        Entry.hold_reason.is_(None),
        or_(Entry.credit_approval.is_(None), Entry.credit_approval.in_(approved)),
        ~select(KeptApart.id).where(KeptApart.entry_id == Entry.id).exists(),
    ]


def _funds(entries: Sequence[Entry]) -> dict[int, list[_Fund]]:
    """Return the money that entries of one entity can use, by account: payments, then credits, the oldest first."""
    if not entries:
        return {}
    entity_id, owners = entries[0].entity_id, {entry.account_id for entry in entries}
    payments = select(Payment).where(*_left_over(entity_id, get(BusinessEntity, entity_id).today))
    payments = payments.where(Payment.account_id.in_(owners)).order_by(Payment.date, Payment.id)
    funds: dict[int, list[_Fund]] = defaultdict(list)
    for payment in db.session.scalars(payments.options(selectinload(Payment.items), selectinload(Payment.refunds))):
        left = abs(payment.available_amount) if payment.status in _ARRIVING else payment.spendable
        if left and not any(refund.status in _STILL_OWED_BACK and not refund.under_way for refund in payment.refunds):
            funds[payment.account_id or 0].append(_Fund(payment, left))
    credits = select(Entry).where(*_open_credits(entity_id), Entry.account_id.in_(owners)).order_by(Entry.id)
    for credit in db.session.scalars(credits):
        funds[credit.account_id].append(_Fund(credit, credit.unpaid))
    return funds
