"""Writing balances: whenever the books close, in their transaction and by the batch."""

from datetime import date
from operator import attrgetter

from sqlalchemy import update

from shared.billing.balances import CLEARED, CREATED, Balance, BalanceType
from shared.billing.payment_balances import COLUMNS, BalanceRow, PaymentBalances, lines_of
from shared.core import clock
from shared.core.db import db, insert_rows, next_ids
from shared.ledger.entries import Entry, Reduction
from shared.ledger.hooks import LedgerChanges
from shared.ledger.payments import Payment, PaymentStatus

_values = attrgetter(*COLUMNS)
_CHANGEABLE = ("id", "amount", "date", "draft", "lock_reason", "refund_id", "entry_item_id")


def write_balances(books: LedgerChanges) -> None:
    payments = [p for p in books.changed_payments.values() if _may_have_balances(p, p.id in books.new_payment_ids)]
    existing = lines_of(payment.id for payment in payments if payment.id not in books.new_payment_ids)
    new: list[BalanceRow] = []
    changed: list[BalanceRow] = []
    for reduction in books.new_reductions:
        if reduction.kind in CLEARED:
            entry = books.changed_entries[reduction.entry_id]
            new.append(_clearing(reduction, entry, books.today(entry.entity_id)))
    for payment in payments:
        sheet = PaymentBalances(payment, existing.get(payment.id, []), books.today(payment.entity_id))
        sheet.catch_up()
        new.extend(line for line in sheet.lines if not line.id)
        changed.extend(line for line in sheet.changed if line.id)
    now = clock.now()
    if changed:
        rows = [{name: getattr(line, name) for name in _CHANGEABLE} | {"updated_at": now} for line in changed]
        db.session.execute(update(Balance), rows)
    if new:
        ids = sorted(next_ids(Balance, len(new)))
        rows = [
            dict(zip(COLUMNS, _values(line), strict=True), id=balance_id, created_at=now, updated_at=now)
            for line, balance_id in zip(new, ids, strict=True)
        ]
        insert_rows(Balance, rows)
        CREATED.record_ids(Balance, ids)


def _may_have_balances(payment: Payment, is_new: bool) -> bool:
    if is_new and payment.status is PaymentStatus.ISSUED:
        return False
    # A payment whose collection was undone is Issued again, and may have had all its money on the account.
    if payment.status not in (PaymentStatus.OPEN, PaymentStatus.PENDING) or payment.anticipated or payment.refunds:
        return True
    return any(item.settled_at for item in payment.items)


def _clearing(reduction: Reduction, entry: Entry, day: date) -> BalanceRow:
    return BalanceRow(
        entry.entity_id,
        entry.account_id,
        entry.invoice_id,
        None,
        BalanceType.CLEARING,
        reduction.amount,
        entry.currency,
        day,
        reduction.kind,
        reduction_id=reduction.id,
    )
