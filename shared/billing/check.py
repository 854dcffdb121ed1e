"""The self-check of invoices and balances. It adds up afresh, and shares no arithmetic with what writes them."""

from collections.abc import Iterable, Iterator

from sqlalchemy import select

from shared.billing.balances import CLEARED, COMPENSATION, Balance, BalanceType
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.core.money import decimal_text
from shared.ledger.check import AnyRow, Discrepancy, beneath, checker, differences, pages
from shared.ledger.entries import Entry, EntryStatus, Reduction
from shared.ledger.payments import Channel, EntryItem, Payment
from shared.ledger.refunds import Refund


@checker
def _invoices() -> Iterator[Discrepancy]:
    owed = select(Entry.invoice_id, Entry.open_amount, Entry.assigned_amount, Entry.status)
    anticipated = select(Entry.invoice_id, EntryItem.expected_amount).join(Entry.items).join(EntryItem.payment)
    for page in pages(Invoice):
        entries = beneath(page, Entry.invoice_id, owed)
        counted = beneath(page, Entry.invoice_id, anticipated.where(Payment.anticipated))
        for invoice in page:
            outstanding = sum(entry.open_amount - entry.assigned_amount for entry in entries[invoice.id])
            for problem in differences(invoice, outstanding_amount=outstanding):
                yield Discrepancy("invoice", invoice.id, invoice.number, problem)
            unpaid = sum(abs(entry.open_amount - entry.assigned_amount) for entry in entries[invoice.id])
            unpaid -= sum(abs(item.expected_amount) for item in counted[invoice.id])
            live = any(entry.status is not EntryStatus.CANCELED for entry in entries[invoice.id])
            if (invoice.status is InvoiceStatus.OPEN) != (unpaid != 0):
                problem = f"it is {invoice.status}, but its entries are {'not ' if unpaid else ''}covered"
                yield Discrepancy("invoice", invoice.id, invoice.number, problem)
            elif live and invoice.status in (InvoiceStatus.DRAFT, InvoiceStatus.CANCELED):
                yield Discrepancy("invoice", invoice.id, invoice.number, f"it is {invoice.status}, but has entries")


@checker
def _balances_of_payments() -> Iterator[Discrepancy]:
    settlements = select(EntryItem.__table__, Entry.invoice_id).join(Entry, Entry.id == EntryItem.entry_id)
    for page in pages(Payment):
        balances = beneath(page, Balance.payment_id, select(Balance.__table__))
        items = beneath(page, EntryItem.payment_id, settlements.where(EntryItem.refund_id.is_(None)))
        refunds = beneath(page, Refund.payment_id, select(Refund.__table__))
        for payment in page:
            for what, found, amount in _sums(payment, balances[payment.id], items[payment.id], refunds[payment.id]):
                if problem := _disagreement(what, found, amount, payment.currency):
                    yield Discrepancy("payment", payment.id, payment.reference, problem)


def _sums(
    payment: AnyRow, balances: list[AnyRow], items: list[AnyRow], refunds: list[AnyRow]
) -> Iterator[tuple[str, list[AnyRow], int]]:
    """Yield groups of a payment's balances, each with a name and the amount that it must add up to."""
    told = payment.account_id is not None and payment.channel is not Channel.REFUND
    returns = [b for b in balances if b.refund_id and b.type is BalanceType.REFUND]
    own = [b for b in balances if b not in returns and b.origin != COMPENSATION]
    before_refunds = payment.collected_amount - payment.refunded_amount if told else 0
    yield "before refunds", [b for b in own if not b.draft and b.account_id == payment.account_id], before_refunds
    yield "on other accounts", [b for b in balances if b.account_id != payment.account_id], 0
    yield "without an item", [b for b in own if b.entry_item_id is None and (b.draft or b.invoice_id)], 0
    for item in items:
        of_item = [b for b in own if b.entry_item_id == item.id]
        placed = [b for b in of_item if b.invoice_id == item.invoice_id]
        expected = item.expected_amount if payment.anticipated else 0
        yield f"for item {item.id}", [b for b in placed if not b.draft], -item.assigned_amount
        yield f"drafted for item {item.id}", [b for b in placed if b.draft], -expected
        yield f"for item {item.id} on other invoices", [b for b in of_item if b not in placed], 0
    for refund in refunds:
        refunded = refund.refunded_amount if told else 0
        of_refund = [b for b in balances if b.refund_id == refund.id]
        yield f"of refund {refund.id}", [b for b in of_refund if b in returns], refunded
        yield f"locked by refund {refund.id}", [b for b in of_refund if b not in returns], -refunded
        excess = refund.excess if told else 0
        yield f"compensating refund {refund.id}", [b for b in of_refund if b.origin == COMPENSATION], -excess


@checker
def _balances_of_reductions() -> Iterator[Discrepancy]:
    for page in pages(Reduction):
        balances = beneath(page, Balance.reduction_id, select(Balance.__table__))
        entries = beneath(
            page,
            Reduction.id,
            select(Reduction.id, Entry.currency, Entry.title).join(Entry, Entry.id == Reduction.entry_id),
        )
        for reduction in page:
            amount, entry = reduction.amount if reduction.kind in CLEARED else 0, entries[reduction.id][0]
            if problem := _disagreement(
                f"for reduction {reduction.id}", balances[reduction.id], amount, entry.currency
            ):
                yield Discrepancy("entry", reduction.entry_id, entry.title, problem)


def _disagreement(what: str, balances: Iterable[AnyRow], amount: int, currency: str) -> str | None:
    amounts = {balance.id: balance.amount for balance in balances}
    if sum(amounts.values()) == amount:
        return None
    named = ", ".join(f"balance {balance_id}" for balance_id in amounts) or "none"
    stored, wanted = decimal_text(sum(amounts.values()), currency), decimal_text(amount, currency)
    return f"its balances {what} ({named}) add up to {stored}, but its records give {wanted}"
