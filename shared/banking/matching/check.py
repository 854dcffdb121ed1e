"""The self-check of statement items: each one's money is in the books, unless it is ignored or not matched yet."""

from collections.abc import Iterator

from sqlalchemy import select

from shared.banking.statements.records import ItemShare, ItemStatus, StatementItem
from shared.ledger.check import Discrepancy, beneath, checker, pages
from shared.ledger.payments import MOVED, Payment
from shared.ledger.refunds import Refund


@checker
def _items() -> Iterator[Discrepancy]:
    money = (Payment.initial_amount, Payment.status)
    own = select(StatementItem.id, *money).join(Payment, Payment.id == StatementItem.payment_id)
    shared = select(ItemShare.item_id, *money).join(Payment, Payment.id == ItemShare.payment_id)
    refunded = select(ItemShare.item_id, Refund.amount).join(Refund, Refund.id == ItemShare.refund_id)
    for page in pages(StatementItem):
        payments, shares = beneath(page, StatementItem.id, own), beneath(page, ItemShare.item_id, shared)
        refunds = beneath(page, ItemShare.item_id, refunded)
        for item in page:
            if item.status in (ItemStatus.NEW, ItemStatus.IGNORED, ItemStatus.RETURNED) or item.refund_id:
                continue
            booked = -sum(p.initial_amount for p in (*payments[item.id], *shares[item.id]) if p.status in MOVED)
            booked -= sum(refund.amount for refund in refunds[item.id])
            if booked * item.amount <= 0 or abs(booked) not in (abs(item.amount), item.effective_amount):
                problem = f"it is {item.status}, but its payments do not add up to it"
                yield Discrepancy("statement item", item.id, item.bank_reference or str(item.booking_date), problem)
