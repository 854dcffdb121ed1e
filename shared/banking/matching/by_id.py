"""Items that are our own orders or their returns, known by end-to-end id, mandate reference or batch."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import func, select, update

from shared.banking.matching.outcomes import Outcome, is_untouched, size_of, unchanged, write
from shared.banking.matching.paid_by_hand import find_refunds_paid_by_hand
from shared.banking.matching.reasons import MatchReason, stored
from shared.banking.matching.recalls import SHOWN_BY_ITEMS, recalled_payment, split_with
from shared.banking.sepa.attempts import acknowledge, refund_references, superseded
from shared.banking.sepa.batches import Batch, find_batches, find_debit, find_lines
from shared.banking.sepa.orders import Order, OrderKind, OrderLine, PaymentBlock
from shared.banking.sepa.returns import book_return, book_returned_refund, undo_return, undo_returned_refund
from shared.banking.sepa.undo_confirmation import unconfirm_payments, unconfirm_refund
from shared.banking.statements.records import ITEMS_LOCK, ItemShare, ItemStatus, StatementItem
from shared.core.audit import Action
from shared.core.db import batches, db, exclusively, get, insert_rows, transaction
from shared.core.i18n import N_
from shared.ledger.books import Books, open_books
from shared.ledger.chargebacks import chargebacks_of
from shared.ledger.lifecycle import collect, undo_collection
from shared.ledger.payments import MOVED, Channel, MatchingResult, Payment, PaymentStatus
from shared.ledger.refunding import book_refund
from shared.ledger.refunds import Refund, RefundStatus

FOUND_LATER = N_("The item turned out to belong to another payment")
# The journal follows these events, because a refund is posted on the day of its bank item.
REFUND_SHOWN = Action("refund.shown_by_bank", N_("The bank booked it on %(day)s"))
REFUND_UNTIED = Action("refund.untied_from_bank", N_("The tie to a bank item was undone"))

_ORDERED = (Channel.DIRECT_DEBIT, Channel.CREDIT_TRANSFER)
# Beyond this, what a bank takes over the returned amount is no fee.
_MOST_FEE = 50_00


@dataclass
class Found:
    """For each item's id, the payment or refund of ours that it names, or the reason why it could not be booked."""

    payments: dict[int, tuple[int, MatchReason]] = field(default_factory=dict)
    refunds: dict[int, int] = field(default_factory=dict)
    doubts: dict[int, MatchReason] = field(default_factory=dict)
    paid_by_hand: set[int] = field(default_factory=set)  # the items among `refunds` that no id or order leads to

    def __contains__(self, item_id: int) -> bool:
        return item_id in self.payments or item_id in self.refunds


def find_ours(items: Sequence[Any]) -> Found:
    found = Found()
    ids = {item.id: _our_id(item) for item in items if item.end_to_end_id}
    payments, refunds = {}, {}
    if ids:
        ordered = select(Payment.reference, Payment.entity_id, Payment.id).where(Payment.channel.in_(_ORDERED))
        payments = {row[:2]: row.id for row in db.session.execute(ordered.where(Payment.reference.in_(ids.values())))}
        # A refund that a user paid by hand has no order line, and is known by its own reference.
        end_to_end_id = func.coalesce(OrderLine.reference, Refund.reference)
        by_bank = select(end_to_end_id, Payment.entity_id, Refund.id).join(Refund.payment).filter_by(provider_id=None)
        by_bank = by_bank.outerjoin(OrderLine, OrderLine.refund_id == Refund.id)
        named = Refund.reference.in_(refund_references(ids.values()))
        refunds = {row[:2]: row.id for row in db.session.execute(by_bank.where(named))}
    for item in items:
        key = (ids.get(item.id), item.entity_id)
        if key in payments:
            found.payments[item.id] = payments[key], MatchReason.END_TO_END_ID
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
                MatchReason.MANDATE if line.kind is OrderKind.DIRECT_DEBIT else MatchReason.ORDERED,
            )
    by_hand = find_refunds_paid_by_hand([item for item in items if item.id not in found])
    found.paid_by_hand = {key for key, refund_id in by_hand.items() if refund_id not in found.refunds.values()}
    found.refunds |= {key: by_hand[key] for key in found.paid_by_hand}
    return found


def _our_id(item: Any) -> str:
    return str((item.end_to_end_id or "").replace(" ", "").upper())


def _superseded_line(item: Any, refund_id: int) -> int | None:
    return db.session.scalar(superseded(OrderLine.refund_id == refund_id, OrderLine.reference == _our_id(item)))


def _returned_without_our_id(item: Any) -> tuple[int, MatchReason] | None:
    if item.mandate_reference and item.amount < 0 and not item.end_to_end_id:
        payment_id = find_debit(
            item.bank_account_id, item.mandate_reference, size_of(item), item.booking_date, item.return_reason
        )
        return (payment_id, MatchReason.MANDATE) if payment_id else None
    return recalled_payment(item)


def book_ours(items: Sequence[Any], found: Found) -> list[Outcome]:
    """Book the items that were found. Those that do not fit after all are noted in `found.doubts`."""
    outcomes = []
    for item in items:
        if item.id in found.refunds and (line_id := _superseded_line(item, found.refunds[item.id])):
            line = get(OrderLine, line_id)
            fits = _returned_size(item, line.amount) if item.amount > 0 else size_of(item) == line.amount
            if fits and (payment_id := acknowledge(line_id, executed=item.amount < 0)):
                del found.refunds[item.id]
                found.payments[item.id] = payment_id, MatchReason.END_TO_END_ID
    with transaction():
        exclusively(ITEMS_LOCK)
        fresh = unchanged(items)
        items = [item for item in items if item.id in fresh]
        with open_books() as books:
            refund_owners = select(Refund.payment_id).where(Refund.id.in_(found.refunds.values()))
            wanted = [key for key, _why in found.payments.values()] + [i.payment_id for i in items if i.payment_id]
            wanted += split_with(found.payments[i.id][0] for i in items if i.is_return and i.id in found.payments)
            payments = {p.id: p for p in books.payments([*wanted, *db.session.scalars(refund_owners)])}
            refunds = {refund.id: refund for payment in payments.values() for refund in payment.refunds}
            confirmed = _confirmed(StatementItem.payment_id, ItemShare.payment_id, list(payments))
            paid_out = _confirmed(StatementItem.refund_id, ItemShare.refund_id, list(found.refunds.values()))
            for item in items:
                if item.payment_id and not is_untouched(payments[item.payment_id]):
                    continue
                if item.id in found.refunds:
                    refund = refunds[found.refunds[item.id]]
                    result = _book_refund(books, item, refund, paid_out, item.id in found.paid_by_hand)
                else:
                    payment_id, why = found.payments[item.id]
                    result = _book_payment(books, item, payments[payment_id], why, confirmed)
                if isinstance(result, MatchReason):
                    found.doubts[item.id] = result
                    continue
                outcomes.append(result)
                if item.payment_id:
                    undo_collection(books, payments[item.payment_id], PaymentStatus.CANCELED, FOUND_LATER)
        write(outcomes)
    return outcomes


def _confirmed(item_column: Any, share_column: Any, ids: list[int]) -> set[int]:
    """Return the ids of those of these payments or refunds that a statement item has shown as executed."""
    by_items = select(item_column).where(item_column.in_(ids), StatementItem.status == ItemStatus.SETTLED)
    return {*db.session.scalars(by_items), *db.session.scalars(select(share_column).where(share_column.in_(ids)))}


def _book_payment(
    books: Books, item: Any, payment: Payment, why: MatchReason, confirmed: set[int]
) -> Outcome | MatchReason:
    if payment.currency != item.currency:
        return MatchReason.OTHER_AMOUNT
    if (item.amount > 0) == (payment.sign > 0):
        if doubt := take_back(books, item, payment):
            return doubt
        return Outcome(item, ItemStatus.RETURNED, MatchingResult.PAYMENT_ID_MATCHED, stored([why]), payment.id)
    if payment.size not in (size_of(item), abs(item.amount)):
        return MatchReason.OTHER_AMOUNT
    if payment.id in confirmed:
        return MatchReason.SEEN_BEFORE
    confirmed.add(payment.id)
    _confirm(books, item, payment)
    return Outcome(item, ItemStatus.SETTLED, MatchingResult.SETTLED_BY_PAYMENT_ID, stored([why]), payment.id)


def _confirm(books: Books, item: Any, payment: Payment) -> None:
    collect(books, payment, on=item.booking_date)
    payment.bank_reference = item.bank_reference
    if not payment.charged_back_amount:
        payment.matching_result = MatchingResult.SETTLED_BY_PAYMENT_ID


def take_back(books: Books, item: Any, payment: Payment) -> MatchReason | None:
    """Book the item as the return of this payment, or say why not. A split transfer goes back in all its parts."""
    parts = (payment.channel in SHOWN_BY_ITEMS and books.payments(split_with([payment.id]))) or [payment]
    size = _returned_size(item, sum(part.size for part in parts))
    if size is None:
        return MatchReason.OTHER_AMOUNT
    if any(part.status in MOVED and part.charged_back_amount and part.kept < part.size for part in parts):
        return MatchReason.SEEN_BEFORE
    for part in parts:
        # Each booking of the item is a chargeback of its own, because those before it were undone.
        return_id = f"{_return_prefix(item)}{len(chargebacks_of(part)) + 1}"
        book_return(books, part, part.size, return_id, item.return_reason, item.return_text)
        part.matching_result = MatchingResult.PAYMENT_ID_MATCHED
    _note_fee(item, size)
    return None


def _return_prefix(item: Any) -> str:
    return f"statement-item-{item.id}-"


def undo_ours(books: Books, item: StatementItem, shares: Sequence[ItemShare], reason: str) -> None:
    """Take back the confirmation or the return that the item booked."""
    parts: list[StatementItem | ItemShare] = [item, *shares]
    refund_ids = [part.refund_id for part in parts if part.refund_id]
    payment_ids = [part.payment_id for part in parts if part.payment_id]
    if item.status is ItemStatus.RETURNED:
        payment_ids = split_with(payment_ids) or payment_ids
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
        # If no item has shown the money move, only the return made the payment count as executed, so that is undone
        # too.
        if _any_confirmed(payment_ids, refund_ids):
            return
    unconfirm_payments(books, [payment for payment in payments if payment.channel in _ORDERED], reason)
    for refund in refunds:
        unconfirm_refund(books, refund, reason)
        if refund.status is RefundStatus.REFUNDED and not refund.unconfirmed:
            REFUND_UNTIED.record(refund, reason)


def _returned_size(item: Any, original: int) -> int | None:
    """Return the original amount if the item can be its return, or else None.

    A return is always of the whole payment, but banks add their fee to a debit or take it from a credit, often without
    saying so.
    """
    fee = (original - abs(item.amount)) * (1 if item.amount > 0 else -1)
    return original if size_of(item) == original or 0 <= fee <= _MOST_FEE else None


def _note_fee(item: Any, size: int) -> None:
    if size != size_of(item):
        values = {"effective_amount": size, "charges": abs(abs(item.amount) - size) or item.charges}
        db.session.execute(update(StatementItem).where(StatementItem.id == item.id).values(values))


def _book_refund(books: Books, item: Any, refund: Refund, paid_out: set[int], by_hand: bool) -> Outcome | MatchReason:
    named = MatchReason.END_TO_END_ID if item.end_to_end_id else MatchReason.ORDERED
    reasons = stored([MatchReason.PAID_BY_HAND if by_hand else named])
    if refund.currency != item.currency or _superseded_line(item, refund.id):
        return MatchReason.OTHER_AMOUNT
    if item.amount > 0:
        if _returned_size(item, refund.amount) is None:
            return MatchReason.OTHER_AMOUNT
        if not book_returned_refund(books, refund, item.return_reason, item.return_text):
            return MatchReason.SEEN_BEFORE
        _note_fee(item, refund.amount)
        return Outcome(item, ItemStatus.RETURNED, MatchingResult.PAYMENT_ID_MATCHED, reasons, refund_id=refund.id)
    if refund.amount not in (size_of(item), abs(item.amount)):
        return MatchReason.OTHER_AMOUNT
    if refund.id in paid_out:
        return MatchReason.SEEN_BEFORE
    paid_out.add(refund.id)
    if refund.status is RefundStatus.REFUNDED and not refund.unconfirmed:
        REFUND_SHOWN.record(refund, day=item.booking_date)
    _pay_out(books, refund)
    return Outcome(item, ItemStatus.SETTLED, MatchingResult.SETTLED_BY_PAYMENT_ID, reasons, refund_id=refund.id)


def _pay_out(books: Books, refund: Refund) -> None:
    # The refund's return may have been imported before the refund itself.
    if refund.status is not RefundStatus.REVERSED:
        book_refund(books, refund)


def _batch_ids(item: Any) -> list[str]:
    return [name.replace(" ", "").upper() for name in (item.batch_id, item.message_id, item.end_to_end_id) if name]


def naming_an_order(items: Sequence[Any]) -> set[int]:
    """Return the ids of the items that carry the id of one of our orders or of a block in it."""
    named = {item.id: _batch_ids(item) for item in items}
    ours = {
        name
        for batch in batches({name for names in named.values() for name in names}, 2000)
        for column in (PaymentBlock.reference, Order.message_id)
        for name in db.session.scalars(select(column).where(column.in_(batch)))
    }
    return {item_id for item_id, names in named.items() if not ours.isdisjoint(names)}


def batch_behind(item: Any) -> Batch | None:
    """Find the order that the bank booked as this sum: by an id on the item, or else by total, count and day."""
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
    """Book an item as the sum of an order.

    The item first claims the batch's payments, which are then collected a few at a time. Without `batch`, this finishes
    a claim that a crash has left. Returns None if another process was quicker.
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
    outcome = Outcome(item, ItemStatus.SETTLED, MatchingResult.SETTLED_BY_PAYMENT_ID, stored([MatchReason.BATCH]))
    with transaction():
        if not _is_still_claimed(item.id):
            return None
        write([outcome])
    return outcome


def _is_still_claimed(item_id: int) -> bool:
    """Check the claim under the lock: another run may have finished it, and a user may have undone that since."""
    exclusively(ITEMS_LOCK)
    return is_claimed(get(StatementItem, item_id))


def _parts_of(batch: Batch) -> tuple[list[int], list[int]]:
    """Return the ids of a batch's payments, and those of its refunds."""
    payment_ids, refunds = list(batch.payment_ids), dict(batch.refund_lines)
    for line_ids in batches(batch.refund_lines):
        for line_id in db.session.scalars(superseded(OrderLine.id.in_(line_ids))).all():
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
    # The item stays New while it is claimed, so that no user can decide it otherwise.
    write([Outcome(item, ItemStatus.NEW, MatchingResult.PAYMENT_ID_MATCHED, stored([MatchReason.BATCH]))])
    rows = [{"item_id": item.id, "payment_id": key, "refund_id": None} for key in payment_ids]
    insert_rows(ItemShare, rows + [{"item_id": item.id, "payment_id": None, "refund_id": r} for r in refund_ids])
    return True


def is_claimed(item: Any) -> bool:
    return item.status is ItemStatus.NEW and item.reasons == stored([MatchReason.BATCH])
