"""A customer's statement of account: dated lines with a running balance, for each business entity and currency.

A positive amount is owed to us. The closing balance is what is unpaid of the customer's invoices, less their open
credits and the money left on their account. Money under way is not in it, and neither are drafts.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from enum import StrEnum
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import select

from shared.billing.invoices import Invoice, InvoiceStatus
from shared.core.audit import AuditEvent
from shared.core.db import db
from shared.core.i18n import N_
from shared.ledger.entities import BusinessEntity, all_entities
from shared.ledger.entries import Entry, PartnerType, Reduction, ReductionKind
from shared.ledger.payments import MOVED, Channel, EntryItem, Payment
from shared.ledger.refunds import Chargeback, ChargebackStatus, Refund, RefundStatus


class LineKind(StrEnum):
    """What a line stands for. The lines of one day come in this order."""

    INVOICE = N_("Invoice")
    CHARGE = N_("Other charge")  # an entry without an invoice, such as a fee or a shop's order
    CREDIT_NOTE = N_("Credit note")
    SUPPLIER_INVOICE = N_("Supplier's invoice")
    CHANGE = N_("Invoice changed")
    PAID_BEFORE = N_("Paid earlier")  # what the billing system counted as paid when the invoice arrived
    PAYMENT = N_("Payment")
    PAYOUT = N_("Paid out")
    DISCOUNT = N_("Discount")
    CREDIT = N_("Credit granted")
    WRITE_OFF = N_("Written off")
    CANCELLATION = N_("Cancellation")
    REFUND = N_("Refund")
    NOT_CLAIMED = N_("Refund not claimed back")  # its invoice still counts as paid, so the customer does not owe it
    CHARGEBACK = N_("Payment taken back")
    RETURNED_DEBIT = N_("Returned direct debit")
    TAKEN_BACK = N_("Reduction taken back")  # the payment that had earned a discount or write-off went back
    RESTORED = N_("Payment restored")


_PLACE = {kind: place for place, kind in enumerate(LineKind)}
_GRANTED = {
    ReductionKind.CREDIT: LineKind.CREDIT,
    ReductionKind.WRITE_OFF: LineKind.WRITE_OFF,
    ReductionKind.DISCOUNT: LineKind.DISCOUNT,
}


@dataclass(slots=True)
class StatementLine:
    day: date
    kind: LineKind
    amount: int
    reference: str  # the numbers of the invoices concerned, or an entry's title; may be empty
    invoice_id: int | None = None
    entry_id: int | None = None  # only of an entry without an invoice
    payment_id: int | None = None
    due_date: date | None = None
    channel: Channel | None = None
    balance: int = 0  # after this line


@dataclass
class AccountStatement:
    entity: BusinessEntity
    currency: str
    opening: int = 0  # the sum of the lines before the period
    lines: list[StatementLine] = field(default_factory=list)

    @property
    def closing(self) -> int:
        return self.lines[-1].balance if self.lines else self.opening


def statements_of(
    account_id: int, entity_id: int | None = None, since: date | None = None, until: date | None = None
) -> list[AccountStatement]:
    """Return a statement for each entity and currency in which anything was booked, with the oldest line first.

    This takes the same few queries however long the history is. Call it in a `snapshot()` or under the account's lock.
    """
    entities = {entity.id: entity for entity in all_entities()}
    zones = {key: ZoneInfo(entity.timezone) for key, entity in entities.items()}

    def day_of(row: Any, moment: datetime) -> date:
        return moment.astimezone(zones[row.entity_id]).date()

    found: dict[tuple[int, str], list[StatementLine]] = defaultdict(list)
    for row, line in (*_owed(account_id, day_of), *_money(account_id, day_of)):
        if line.amount and entity_id in (None, row.entity_id) and (until is None or line.day <= until):
            found[row.entity_id, row.currency].append(line)
    statements = []
    for (key, currency), lines in found.items():
        statement, balance = AccountStatement(entities[key], currency), 0
        for line in sorted(lines, key=lambda line: (line.day, _PLACE[line.kind])):
            line.balance = balance = balance + line.amount
            if since and line.day < since:
                statement.opening = balance
            else:
                statement.lines.append(line)
        statements.append(statement)
    return sorted(statements, key=lambda s: (s.entity.id, s.currency != s.entity.currency, s.currency))


_DayOf = Callable[[Any, datetime], date]
# Each line comes with a row that has its `entity_id` and `currency`.
_Lines = Iterator[tuple[Any, StatementLine]]


def _rows(model: Any, names: str, *conditions: Any) -> Sequence[Any]:
    query = select(*(getattr(model, name) for name in names.split())).where(*conditions).order_by(model.id)
    return db.session.execute(query).all()


def _grouped(rows: Sequence[Any], key: str) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for row in rows:
        groups[getattr(row, key)].append(row)
    return groups


def _owed(account_id: int, day_of: _DayOf) -> _Lines:
    own_entry, own_invoice = Entry.account_id == account_id, Invoice.account_id == account_id
    entries = _rows(
        Entry,
        "id invoice_id entity_id currency initial_amount statement_no title statement_date due_date created_at",
        own_entry,
    )
    invoices = _rows(
        Invoice,
        "id entity_id currency number status date due_date amount paid_amount partner_type",
        *(own_invoice, Invoice.status != InvoiceStatus.DRAFT),
    )
    of_entries = Reduction.entry_id.in_(select(Entry.id).where(own_entry))
    reductions = _grouped(_rows(Reduction, "entry_id kind amount created_at", of_entries), "entry_id")
    of_invoices = (
        AuditEvent.record_type == "invoices",
        AuditEvent.record_id.in_(select(Invoice.id).where(own_invoice)),
    )
    events = _rows(AuditEvent, "record_id at details", *of_invoices, AuditEvent.action == "invoice.changed")
    changes = _grouped([event for event in events if "by" in (event.details or {})], "record_id")
    claiming = (Payment.account_id == account_id, Payment.claim_entry_id.is_not(None))
    claims = {payout.claim_entry_id: payout for payout in _rows(Payment, "claim_entry_id channel status", *claiming)}

    # An invoice that was reissued to another customer or currency leaves canceled entries behind.
    parts: dict[tuple[int, str], list[Any]] = {(invoice.id, invoice.currency): [] for invoice in invoices}
    for entry in entries:
        if (entry.invoice_id, entry.currency) in parts:
            parts[entry.invoice_id, entry.currency].append(entry)
        else:
            yield from _entry_lines(entry, reductions[entry.id], claims.get(entry.id), day_of)
    for invoice in invoices:
        own = parts[invoice.id, invoice.currency]
        if own or invoice.status is not InvoiceStatus.CANCELED:
            lowered = [reduction for entry in own for reduction in reductions[entry.id]]
            yield from _invoice_lines(invoice, own, lowered, changes[invoice.id], day_of)


def _invoice_lines(
    invoice: Any, entries: list[Any], reductions: list[Any], changes: list[Any], day_of: _DayOf
) -> _Lines:
    """An invoice is one line as it first came, however its entries were split or replaced since."""

    def line(day: date, kind: LineKind, amount: int, due_date: date | None = None) -> tuple[Any, StatementLine]:
        # An invoice can be dated in the future. Its later lines must not come before it in the statement.
        return invoice, StatementLine(
            max(day, invoice.date), kind, amount, invoice.number, invoice.id, due_date=due_date
        )

    first = changes[0].details["before"] if changes else invoice.amount
    if first < 0:
        is_bill = invoice.partner_type is PartnerType.CREDITOR
        yield line(invoice.date, LineKind.SUPPLIER_INVOICE if is_bill else LineKind.CREDIT_NOTE, first)
    else:
        yield line(invoice.date, LineKind.INVOICE, first, invoice.due_date)
    yield line(invoice.date, LineKind.PAID_BEFORE, -invoice.paid_amount)
    for change in changes:
        yield line(day_of(invoice, change.at), LineKind.CHANGE, change.details["by"])
    for reduction in reductions:
        if reduction.kind in _GRANTED:
            yield line(day_of(invoice, reduction.created_at), _granted(reduction, entries[0]), reduction.amount)
    # Netting is left out: its two sides are in one statement, and cancel out.
    others = [r for r in reductions if r.kind not in _GRANTED and r.kind is not ReductionKind.NETTING]
    asked = sum(entry.initial_amount for entry in entries) + sum(reduction.amount for reduction in others)
    if rest := asked - (first - invoice.paid_amount + sum(change.details["by"] for change in changes)):
        day = max((day_of(invoice, row.created_at) for row in (*entries, *others)), default=invoice.date)
        is_canceled = rest * first < 0 and any(r.kind is ReductionKind.CANCELLATION for r in others)
        yield line(day, LineKind.CANCELLATION if is_canceled else LineKind.CHANGE, rest)


def _granted(reduction: Any, entry: Any) -> LineKind:
    return LineKind.TAKEN_BACK if reduction.amount * entry.initial_amount > 0 else _GRANTED[reduction.kind]


def _entry_lines(entry: Any, reductions: list[Any], claimed_by: Any, day_of: _DayOf) -> _Lines:
    """`claimed_by` is the linked payout, if the entry claims money that went back beyond what was paid."""
    kind, reference = (
        LineKind.CHARGE if entry.initial_amount > 0 else LineKind.CREDIT,
        entry.statement_no or entry.title,
    )
    if claimed_by:
        if claimed_by.status not in MOVED and [r.kind for r in reductions] == [ReductionKind.CANCELLATION]:
            return  # the money came back, and the lines of its refund or chargeback tell the whole story
        kind, reference = LineKind.REFUND if claimed_by.channel is Channel.REFUND else LineKind.CHARGEBACK, ""
    start = entry.statement_date or day_of(entry, entry.created_at)
    yield entry, StatementLine(start, kind, entry.initial_amount, reference, entry_id=entry.id, due_date=entry.due_date)
    for reduction in reductions:
        if reduction.kind is not ReductionKind.NETTING:
            kind = _granted(reduction, entry) if reduction.kind in _GRANTED else LineKind.CANCELLATION
            day = max(start, day_of(entry, reduction.created_at))
            yield entry, StatementLine(day, kind, reduction.amount, reference, entry_id=entry.id)


def _money(account_id: int, day_of: _DayOf) -> _Lines:
    # Linked payouts are left out, because their refunds, chargebacks and claims have lines.
    moved = (Payment.account_id == account_id, Payment.status.in_(MOVED), Payment.origin_id.is_(None))
    ids = select(Payment.id).where(*moved)
    booked = (Refund.payment_id.in_(ids), Refund.status == RefundStatus.REFUNDED)
    refunds = _grouped(
        _rows(Refund, "payment_id amount excess refunded_at submitted_at updated_at", *booked), "payment_id"
    )
    taken = _rows(Chargeback, "payment_id status amount excess created_at updated_at", Chargeback.payment_id.in_(ids))
    chargebacks = _grouped(taken, "payment_id")
    settled = select(EntryItem.payment_id, EntryItem.assigned_amount, Entry.statement_no, Entry.title)
    settled = settled.join(Entry, Entry.id == EntryItem.entry_id).where(EntryItem.payment_id.in_(ids))
    settled = settled.where(Entry.account_id == account_id, EntryItem.settled_at.is_not(None))
    items = _grouped(
        db.session.execute(settled.where(EntryItem.refund_id.is_(None)).order_by(Entry.id)).all(), "payment_id"
    )
    names = "id entity_id currency date channel initial_amount collected_amount assigned_amount late_refunds"
    for payment in _rows(Payment, names, *moved):
        yield from _payment_lines(payment, items[payment.id], refunds[payment.id], chargebacks[payment.id], day_of)


def _payment_lines(
    payment: Any, items: list[Any], refunds: list[Any], chargebacks: list[Any], day_of: _DayOf
) -> _Lines:
    # Money that went back still names the invoices that it had paid.
    paid = [item for item in items if item.assigned_amount or refunds or chargebacks]
    reference = ", ".join(dict.fromkeys(item.statement_no or item.title for item in paid))
    back = 1 if payment.initial_amount < 0 else -1

    def line(moment: datetime | None, kind: LineKind, amount: int) -> tuple[Any, StatementLine]:
        day = max(payment.date, day_of(payment, moment)) if moment else payment.date
        return payment, StatementLine(day, kind, amount, reference, payment_id=payment.id, channel=payment.channel)

    yield line(None, LineKind.PAYMENT if back > 0 else LineKind.PAYOUT, payment.initial_amount)
    moments = [refund.refunded_at or refund.submitted_at or refund.updated_at for refund in refunds]
    for moment, refund in zip(moments, refunds, strict=True):
        yield line(moment, LineKind.REFUND, back * (refund.amount - refund.excess))
    for chargeback in chargebacks:
        kind = LineKind.RETURNED_DEBIT if payment.channel is Channel.DIRECT_DEBIT else LineKind.CHARGEBACK
        yield line(chargeback.created_at, kind, back * (chargeback.amount - chargeback.excess))
        if chargeback.status is ChargebackStatus.WON:
            yield line(chargeback.updated_at, LineKind.RESTORED, -back * chargeback.amount)
    uncovered = abs(payment.assigned_amount) - abs(payment.collected_amount) + payment.late_refunds
    yield line(max(moments, default=None), LineKind.NOT_CLAIMED, -back * max(0, uncovered))
