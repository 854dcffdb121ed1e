"""The self-check of matching: each matched item's money is in the books, and each entry can be looked up."""

from collections.abc import Iterator

from sqlalchemy import select

from shared.banking.statements.records import ItemShare, ItemStatus, StatementItem
from shared.core.db import db
from shared.ledger.check import Discrepancy, beneath, checker, pages
from shared.ledger.entries import Entry
from shared.ledger.number_keys import number_key, reference_key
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


@checker
def _keys() -> Iterator[Discrepancy]:
    last, numbers = (
        0,
        select(Entry.id, Entry.statement_no, Entry.payment_reference, Entry.number_key, Entry.reference_key),
    )
    while page := db.session.execute(numbers.where(Entry.id > last).order_by(Entry.id).limit(5000)).all():
        for last, number, reference, *stored in page:
            if stored != [number_key(number), reference_key(reference, number)]:
                yield Discrepancy("entry", last, number or "", "matching cannot find it by its number or reference")
