"""Items that are our own orders or their returns, known by end-to-end id, mandate reference or batch."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import func, select, update

from shared.banking.matching.outcomes import Outcome, is_untouched, size_of, unchanged, write
from shared.banking.matching.reasons import Why, stored
from shared.banking.sepa.attempts import acknowledge, refund_references, superseded
from shared.banking.sepa.batches import Batch, find_batches, find_debit, find_lines
from shared.banking.sepa.orders import Block, Line, Order, OrderKind
from shared.banking.sepa.returns import book_return, book_returned_refund, undo_return, undo_returned_refund
from shared.banking.sepa.unconfirming import unconfirm_payments, unconfirm_refund
from shared.banking.statements.records import ITEMS_LOCK, ItemShare, ItemStatus, StatementItem
from shared.core.db import batches, db, exclusively, get, insert_rows, transaction
from shared.core.i18n import N_
from shared.ledger.books import Books, open_books
from shared.ledger.chargebacks import chargebacks_of
from shared.ledger.lifecycle import collect, undo_collection
from shared.ledger.payments import MOVED, Channel, MatchingResult, Payment, PaymentStatus
from shared.ledger.refunding import book_refund
from shared.ledger.refunds import Refund, RefundStatus

FOUND_LATER = N_("The item turned out to belong to another payment")

_ORDERED = (Channel.DIRECT_DEBIT, Channel.CREDIT_TRANSFER)
# Beyond this, what a bank takes over the returned amount is no fee.
_MOST_FEE = 50_00


@dataclass
class Found:
    """By item id: the payment or refund it names, and what kept one from being booked."""

    payments: dict[int, tuple[int, Why]] = field(default_factory=dict)
    refunds: dict[int, int] = field(default_factory=dict)
    doubts: dict[int, Why] = field(default_factory=dict)

    def __contains__(self, item_id: int) -> bool:
        return item_id in self.payments or item_id in self.refunds


def find_ours(items: Sequence[Any]) -> Found:
    found = Found()
    ids = {item.id: _our_id(item) for item in items if item.end_to_end_id}
    payments, refunds = {}, {}
    if ids:
        ordered = select(Payment.reference, Payment.entity_id, Payment.id).where(Payment.channel.in_(_ORDERED))
        payments = {row[:2]: row.id for row in db.session.execute(ordered.where(Payment.reference.in_(ids.values())))}
        # One that a user has paid by hand, under its reference, has no line.
        end_to_end_id = func.coalesce(Line.reference, Refund.reference)
        by_bank = select(end_to_end_id, Payment.entity_id, Refund.id).join(Refund.payment).filter_by(provider_id=None)
        by_bank = by_bank.outerjoin(Line, Line.refund_id == Refund.id)
        named = Refund.reference.in_(refund_references(ids.values()))
        refunds = {row[:2]: row.id for row in db.session.execute(by_bank.where(named))}
    for item in items:
        key = (ids.get(item.id), item.entity_id)
        if key in payments:
            found.payments[item.id] = payments[key], Why.END_TO_END_ID
        elif key in refunds:
            found.refunds[item.id] = refunds[key]
        elif item.is_return and (original := _returned_without_our_id(item)):
            found.payments[item.id] = original
    for item_id, line in find_lines([item for item in items if not (item.end_to_end_id or item.is_return)]).items():
        if line.refund_id:
            found.refunds[item_id] = line.refund_id
        else:
            found.payments[item_id] = (
                line.payment_id,
                Why.MANDATE if line.kind is OrderKind.DIRECT_DEBIT else Why.ORDERED,
            )
    return found


def _our_id(item: Any) -> str:
    return str((item.end_to_end_id or "").replace(" ", "").upper())


def _superseded_line(item: Any, refund_id: int) -> int | None:
    return db.session.scalar(superseded(Line.refund_id == refund_id, Line.reference == _our_id(item)))


def _returned_without_our_id(item: Any) -> tuple[int, Why] | None:
    if item.end_to_end_id:
        # The bank takes back a transfer that it had booked under the sender's id.
        earlier = db.session.scalars(
            select(StatementItem.payment_id)
            .filter_by(end_to_end_id=item.end_to_end_id, bank_account_id=item.bank_account_id, is_return=False)
            .where(StatementItem.amount == (-1 if item.amount > 0 else 1) * size_of(item))
            .where(StatementItem.iban == item.iban, StatementItem.payment_id.is_not(None))
        ).all()
        return (earlier[0], Why.END_TO_END_ID) if len(earlier) == 1 and earlier[0] else None
    if item.mandate_reference and item.amount < 0:
        payment_id = find_debit(
            item.bank_account_id, item.mandate_reference, size_of(item), item.booking_date, item.return_reason
        )
        return (payment_id, Why.MANDATE) if payment_id else None
    return None


def book_ours(items: Sequence[Any], found: Found) -> list[Outcome]:
    """Book the items that were found. Those that do not fit after all are noted in `found.doubts`."""
    outcomes = []
    for item in items:
        if item.id in found.refunds and (line_id := _superseded_line(item, found.refunds[item.id])):
            line = get(Line, line_id)
            fits = _returned_size(item, line.amount) if item.amount > 0 else size_of(item) == line.amount
            if fits and (payment_id := acknowledge(line_id, executed=item.amount < 0)):
                del found.refunds[item.id]
                found.payments[item.id] = payment_id, Why.END_TO_END_ID
    with transaction():
        exclusively(ITEMS_LOCK)
        fresh = unchanged(items)
        items = [item for item in items if item.id in fresh]
        with open_books() as books:
            refund_owners = select(Refund.payment_id).where(Refund.id.in_(found.refunds.values()))
            wanted = [key for key, _why in found.payments.values()] + [i.payment_id for i in items if i.payment_id]
            payments = {p.id: p for p in books.payments([*wanted, *db.session.scalars(refund_owners)])}
            refunds = {refund.id: refund for payment in payments.values() for refund in payment.refunds}
            confirmed = _confirmed(StatementItem.payment_id, ItemShare.payment_id, list(payments))
            paid_out = _confirmed(StatementItem.refund_id, ItemShare.refund_id, list(found.refunds.values()))
            for item in items:
                if item.payment_id and not is_untouched(payments[item.payment_id]):
                    continue
                if item.id in found.refunds:
                    result = _book_refund(books, item, refunds[found.refunds[item.id]], paid_out)
                else:
                    payment_id, why = found.payments[item.id]
                    result = _book_payment(books, item, payments[payment_id], why, confirmed)
                if isinstance(result, Why):
                    found.doubts[item.id] = result
                    continue
                outcomes.append(result)
                if item.payment_id:
                    undo_collection(books, payments[item.payment_id], PaymentStatus.CANCELED, FOUND_LATER)
        write(outcomes)
    return outcomes


def _confirmed(item_column: Any, share_column: Any, ids: list[int]) -> set[int]:
    """Those of these payments or refunds that an item has shown as executed."""
    by_items = select(item_column).where(item_column.in_(ids), StatementItem.status == ItemStatus.SETTLED)
    return {*db.session.scalars(by_items), *db.session.scalars(select(share_column).where(share_column.in_(ids)))}


def _book_payment(books: Books, item: Any, payment: Payment, why: Why, confirmed: set[int]) -> Outcome | Why:
    if payment.currency != item.currency:
        return Why.OTHER_AMOUNT
    if (item.amount > 0) == (payment.sign > 0):
        if doubt := take_back(books, item, payment):
            return doubt
        return Outcome(item, ItemStatus.RETURNED, MatchingResult.PAYMENT_ID_MATCHED, stored([why]), payment.id)
    if payment.size not in (size_of(item), abs(item.amount)):
        return Why.OTHER_AMOUNT
    if payment.id in confirmed:
        return Why.SEEN_BEFORE
    confirmed.add(payment.id)
    _confirm(books, item, payment)
    return Outcome(item, ItemStatus.SETTLED, MatchingResult.SETTLED_BY_PAYMENT_ID, stored([why]), payment.id)


def _confirm(books: Books, item: Any, payment: Payment) -> None:
    collect(books, payment, on=item.booking_date)
    payment.bank_reference = item.bank_reference
    if not payment.charged_back_amount:
        payment.matching_result = MatchingResult.SETTLED_BY_PAYMENT_ID


def take_back(books: Books, item: Any, payment: Payment) -> Why | None:
    """Book the item as the return of this payment, or say why not."""
    size = _returned_size(item, payment.size)
    if size is None:
        return Why.OTHER_AMOUNT
    if payment.status in MOVED and payment.charged_back_amount and payment.kept < size:
        return Why.SEEN_BEFORE
    # Each booking of the item is a chargeback of its own, because those before it were undone.
    return_id = f"{_return_prefix(item)}{len(chargebacks_of(payment)) + 1}"
    book_return(books, payment, size, return_id, item.return_reason, item.return_text)
    payment.matching_result = MatchingResult.PAYMENT_ID_MATCHED
    _note_fee(item, size)
    return None


def _return_prefix(item: Any) -> str:
    return f"statement-item-{item.id}-"


def undo_ours(books: Books, item: StatementItem, shares: Sequence[ItemShare], reason: str) -> None:
    """Take back the confirmation or the return that the item booked."""
    parts: list[StatementItem | ItemShare] = [item, *shares]
    refund_ids = [part.refund_id for part in parts if part.refund_id]
    payment_ids = [part.payment_id for part in parts if part.payment_id]
    owners = (select(Refund.payment_id).where(Refund.id.in_(ids)) for ids in batches(refund_ids))
    loaded = books.payments([*payment_ids, *(key for query in owners for key in db.session.scalars(query))])
    payments, refunds = loaded[: len(payment_ids)], books.refunds(refund_ids)
    if item.status is ItemStatus.RETURNED:
        for payment in payments:
            for chargeback in chargebacks_of(payment):
                if chargeback.external_id.startswith(_return_prefix(item)):
                    undo_return(books, payment, chargeback, reason)
        for refund in refunds:
            undo_returned_refund(books, refund)
        # Where no item has shown the money move, only the return had made it count as executed.
        if _any_confirmed(payment_ids, refund_ids):
            return
    unconfirm_payments(books, [payment for payment in payments if payment.channel in _ORDERED], reason)
    for refund in refunds:
        unconfirm_refund(books, refund, reason)


def _returned_size(item: Any, original: int) -> int | None:
    """A return is of the whole payment. Banks add their fee to a debit or take it from a credit, often unmarked."""
    fee = (original - abs(item.amount)) * (1 if item.amount > 0 else -1)
    return original if size_of(item) == original or 0 <= fee <= _MOST_FEE else None


def _note_fee(item: Any, size: int) -> None:
    if size != size_of(item):
        values = {"effective_amount": size, "charges": abs(abs(item.amount) - size) or item.charges}
        db.session.execute(update(StatementItem).where(StatementItem.id == item.id).values(values))


def _book_refund(books: Books, item: Any, refund: Refund, paid_out: set[int]) -> Outcome | Why:
    reasons = stored([Why.END_TO_END_ID if item.end_to_end_id else Why.ORDERED])
    if refund.currency != item.currency or _superseded_line(item, refund.id):
        return Why.OTHER_AMOUNT
    if item.amount > 0:
        if _returned_size(item, refund.amount) is None:
            return Why.OTHER_AMOUNT
        if not book_returned_refund(books, refund, item.return_reason, item.return_text):
            return Why.SEEN_BEFORE
        _note_fee(item, refund.amount)
        return Outcome(item, ItemStatus.RETURNED, MatchingResult.PAYMENT_ID_MATCHED, reasons, refund_id=refund.id)
    if refund.amount not in (size_of(item), abs(item.amount)):
        return Why.OTHER_AMOUNT
    if refund.id in paid_out:
        return Why.SEEN_BEFORE
    paid_out.add(refund.id)
    _pay_out(books, refund)
    return Outcome(item, ItemStatus.SETTLED, MatchingResult.SETTLED_BY_PAYMENT_ID, reasons, refund_id=refund.id)


def _pay_out(books: Books, refund: Refund) -> None:
    # Its return may have been imported first.
    if refund.status is not RefundStatus.REVERSED:
        book_refund(books, refund)


def _batch_ids(item: Any) -> list[str]:
    return [name.replace(" ", "").upper() for name in (item.batch_id, item.message_id, item.end_to_end_id) if name]


def naming_an_order(items: Sequence[Any]) -> set[int]:
    """The ids of the items that carry the id of one of our orders or of a block in it."""
    named = {item.id: _batch_ids(item) for item in items}
    ours = {
        name
        for batch in batches({name for names in named.values() for name in names}, 2000)
        for column in (Block.reference, Order.message_id)
        for name in db.session.scalars(select(column).where(column.in_(batch)))
    }
    return {item_id for item_id, names in named.items() if not ours.isdisjoint(names)}


def batch_behind(item: Any) -> Batch | None:
    """The order that the bank booked as this sum: by an id on the item, else by total, count and day."""
    if item.is_return or item.left_to_user or item.twin_id:
        return None
    count, amount = item.transactions if item.transactions > 1 else None, size_of(item) * (1 if item.amount > 0 else -1)
    found = [
        batch
        for batch in find_batches(
            item.bank_account_id, amount, ids=_batch_ids(item), count=count, day=item.booking_date
        )
        if not (batch.is_returned and _any_confirmed(batch.payment_ids, list(batch.refund_lines.values())))
    ]
    return found[0] if len(found) == 1 else None


def book_batch(item: Any, batch: Batch | None) -> Outcome | None:
    """First the item claims the batch's payments, then they are collected a few at a time.

    Without `batch` this finishes a claim that a crash has left. Returns None if someone else was quicker.
    """
    parts = _parts_of(batch) if batch else None
    with transaction():
        exclusively(ITEMS_LOCK)
        if item.id not in unchanged([item]) or (parts and not _claim(item, *parts)):
            return None
        shares = db.session.execute(select(ItemShare.payment_id, ItemShare.refund_id).filter_by(item_id=item.id)).all()
    for some in batches(shares):
        with open_books() as books:
            if not _is_still_claimed(item.id):
                return None
            for payment in books.payments(share.payment_id for share in some if share.payment_id):
                _confirm(books, item, payment)
            for refund in books.refunds(share.refund_id for share in some if share.refund_id):
                _pay_out(books, refund)
    outcome = Outcome(item, ItemStatus.SETTLED, MatchingResult.SETTLED_BY_PAYMENT_ID, stored([Why.BATCH]))
    with transaction():
        if not _is_still_claimed(item.id):
            return None
        write([outcome])
    return outcome


def _is_still_claimed(item_id: int) -> bool:
    """Another run may have finished the claim, and a user may have undone that since."""
    exclusively(ITEMS_LOCK)
    return is_claimed(get(StatementItem, item_id))


def _parts_of(batch: Batch) -> tuple[list[int], list[int]]:
    """The ids of its payments and of its refunds."""
    payment_ids, refunds = list(batch.payment_ids), dict(batch.refund_lines)
    for line_ids in batches(batch.refund_lines):
        for line_id in db.session.scalars(superseded(Line.id.in_(line_ids))).all():
            if payment_id := acknowledge(line_id, executed=True):
                payment_ids.append(payment_id)
                del refunds[line_id]
    return payment_ids, list(refunds.values())


def _any_confirmed(payment_ids: list[int], refund_ids: list[int]) -> bool:
    return any(_confirmed(StatementItem.payment_id, ItemShare.payment_id, ids) for ids in batches(payment_ids)) or any(
        _confirmed(StatementItem.refund_id, ItemShare.refund_id, ids) for ids in batches(refund_ids)
    )


def _claim(item: Any, payment_ids: list[int], refund_ids: list[int]) -> bool:
    if _any_confirmed(payment_ids, refund_ids):
        return False
    if item.payment_id:
        with open_books() as books:
            if not is_untouched(payment := books.payment(item.payment_id)):
                return False
            undo_collection(books, payment, PaymentStatus.CANCELED, FOUND_LATER)
    # As long as it is New, no user can decide it otherwise.
    write([Outcome(item, ItemStatus.NEW, MatchingResult.PAYMENT_ID_MATCHED, stored([Why.BATCH]))])
    rows = [{"item_id": item.id, "payment_id": key, "refund_id": None} for key in payment_ids]
    insert_rows(ItemShare, rows + [{"item_id": item.id, "payment_id": None, "refund_id": r} for r in refund_ids])
    return True


def is_claimed(item: Any) -> bool:
    return item.status is ItemStatus.NEW and item.reasons == stored([Why.BATCH])
