"""Writing down what became of items, and keeping them in step with their payments."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from sqlalchemy import select

from shared.banking.statements.records import UNDECIDED, UNMATCHED, ItemShare, ItemStatus, StatementItem
from shared.core import clock
from shared.core.db import batches, db, update_rows
from shared.core.i18n import N_
from shared.core.money import Money
from shared.ledger.books import Books
from shared.ledger.hooks import LedgerChanges
from shared.ledger.lifecycle import record_payment, undo_collection
from shared.ledger.payments import MOVED, Channel, MatchingResult, Payment, PaymentStatus

SPLIT = N_("Split over several accounts")


@dataclass(slots=True)
class Outcome:
    """What became of a statement item. `item` is its row as it was read before the decision."""

    item: Any
    status: ItemStatus
    matching_result: MatchingResult
    reasons: str | None = None
    payment_id: int | None = None
    refund_id: int | None = None
    proposals: list[Any] | None = None
    taught_account_id: int | None = None

    @property
    def is_news(self) -> bool:
        return bool(_written(self) != _written(self.item))


_WRITTEN = [name for name in Outcome.__slots__ if name != "item"]
_written = attrgetter(*_WRITTEN)


def size_of(item: Any) -> int:
    return int(item.effective_amount or abs(item.amount))


def unchanged(items: Sequence[Any]) -> set[int]:
    """Return the ids of the items that are still undecided, and that nobody has changed since they were read."""
    now = select(StatementItem.id, StatementItem.updated_at).where(StatementItem.id.in_([item.id for item in items]))
    stamps = dict(db.session.execute(now.where(StatementItem.status.in_(UNDECIDED))).all())
    return {item.id for item in items if stamps.get(item.id) == item.updated_at}


def write(outcomes: Sequence[Outcome]) -> None:
    if not outcomes:
        return
    now = clock.now()
    update_rows(
        StatementItem, [dict(zip(_WRITTEN, _written(o), strict=True), id=o.item.id, updated_at=now) for o in outcomes]
    )
    opened = [o.item for o in outcomes if o.status is ItemStatus.OPEN and o.item.status is not ItemStatus.OPEN]
    UNMATCHED.open_many(StatementItem, {i.id: {"amount": Money(size_of(i), i.currency)} for i in opened})
    closed = [o.item.id for o in outcomes if o.status is not ItemStatus.OPEN and o.item.status is ItemStatus.OPEN]
    UNMATCHED.close_many(StatementItem, closed)


def new_payment(books: Books, item: Any, account_id: int | None, size: int | None = None) -> Payment:
    """Book the item's money, or `size` of it, as a collected payment. The bank's charges stay on the item."""
    return record_payment(
        books,
        item.entity_id,
        account_id,
        (size or size_of(item)) * (-1 if item.amount > 0 else 1),
        item.currency,
        Channel.STATEMENT,
        date=item.booking_date,
        description=item.remittance or item.creditor_reference or item.note,
        bank_account_id=item.bank_account_id,
        bank_reference=item.bank_reference,
        counterparty_name=item.name,
        counterparty_iban=item.iban,
        counterparty_bic=item.bic,
    )


def split_payments(books: Books, item: Any, own: Payment | None, totals: Mapping[int, int]) -> dict[int, Payment]:
    """Book an item as one payment for each account, by account id. They replace its `own` payment, if it has one."""
    if own:
        undo_collection(books, own, PaymentStatus.CANCELED, SPLIT)
    payments = {account_id: new_payment(books, item, account_id, size) for account_id, size in totals.items()}
    db.session.add_all(ItemShare(item_id=item.id, payment_id=payment.id) for payment in payments.values())
    return payments


def is_untouched(payment: Payment) -> bool:
    """Tell whether an open item's payment still has no account, and none of it has been used or returned."""
    return payment.account_id is None and payment.spendable == payment.size


def status_of(payment: Payment) -> ItemStatus:
    if payment.status not in MOVED:
        return ItemStatus.IGNORED
    if payment.assigned_amount or not payment.kept:
        return ItemStatus.SETTLED
    return ItemStatus.ON_ACCOUNT if payment.account_id else ItemStatus.OPEN


def follow_payments(books: LedgerChanges) -> None:
    """Update the items whose payment was settled, moved or refunded from the payment's own page."""
    payments = {
        key: payment
        for key, payment in books.changed_payments.items()
        if payment.channel is Channel.STATEMENT and key not in books.new_payment_ids
    }
    for item in _items_of(payments):
        payment = payments[item.payment_id or 0]
        if (status := status_of(payment)) is item.status:
            continue
        item.status, item.matching_result = status, payment.matching_result or item.matching_result
        item.reasons = item.proposals = None
        if status is ItemStatus.OPEN:
            item.left_to_user = True
            UNMATCHED.open(item, amount=item.money)
        else:
            UNMATCHED.close(item)
        if status is ItemStatus.IGNORED:
            item.payment_id = None


def _items_of(payment_ids: Iterable[int]) -> list[StatementItem]:
    own = select(StatementItem).where(StatementItem.status != ItemStatus.RETURNED)
    return [
        item
        for batch in batches(payment_ids)
        for item in db.session.scalars(own.where(StatementItem.payment_id.in_(batch)))
    ]
