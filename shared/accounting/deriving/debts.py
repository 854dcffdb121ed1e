"""Postings for what is owed: invoices and other entries, and all that lowers them other than money."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from sqlalchemy import select

from shared.accounting.deriving.reading import Calendar, grouped, rows_for
from shared.accounting.deriving.taxes import TaxSplit
from shared.accounting.postings import TAXED, Fact, PostingKey, PostingKind, Purpose, Source
from shared.billing.invoices import INSTALLMENT, Invoice, InvoiceStatus
from shared.dunning.charge_kinds import Charge, ChargeKind
from shared.ledger.entries import Entry, PartnerType, Reduction, ReductionKind
from shared.ledger.payments import MOVED, Channel, Payment

Origin = tuple[PostingKind, Purpose]  # how an entry is posted when it is made

_CLAIM = (PostingKind.CLAIM, Purpose.SUSPENSE)
_FEE = (PostingKind.FEE, Purpose.REMINDER_FEES)
_INTEREST = (PostingKind.INTEREST, Purpose.INTEREST)
_REPLACING = (ReductionKind.CANCELLATION, ReductionKind.REPLANNING)
_ENTRIES = select(
    *(Entry.id, Entry.entity_id, Entry.account_id, Entry.invoice_id, Entry.currency, Entry.initial_amount),
    *(Entry.partner_type, Entry.statement_type, Entry.statement_date, Entry.created_at),
).order_by(Entry.id)
_INVOICES = select(
    *(Invoice.id, Invoice.entity_id, Invoice.account_id, Invoice.currency, Invoice.date, Invoice.status),
    *(Invoice.amount, Invoice.paid_amount, Invoice.partner_type, Invoice.tax_lines),
)
_REDUCTIONS = (
    select(Reduction.id, Reduction.entry_id, Reduction.kind, Reduction.amount, Reduction.created_at)
    .add_columns(Reduction.payment_id, Payment.date.label("paid_on"), Payment.status.label("payment_status"))
    .outerjoin(Payment, Payment.id == Reduction.payment_id)
    .order_by(Reduction.id)
)


@dataclass(slots=True)
class Debt:
    """An invoice with all its entries, or an entry without an invoice."""

    invoice: Any
    entries: list[Any]
    reductions: list[Any] = field(default_factory=list)
    starts: dict[int, date] = field(default_factory=dict)  # by entry id: the day from which the entry is owed
    # When new entries replace older ones, `taken_over` holds the amount that each new entry took over, by entry id, and
    # `handed_on` the amount that each reduction of an old entry passed on, by reduction id.
    taken_over: dict[int, int] = field(default_factory=dict)
    handed_on: dict[int, int] = field(default_factory=dict)


def load_debts(entry_ids: Collection[int], invoice_ids: Collection[int], calendar: Calendar) -> list[Debt]:
    """The debts that these entries and invoices belong to."""
    named = rows_for(_ENTRIES, Entry.id, entry_ids)
    invoices = rows_for(_INVOICES, Invoice.id, {*invoice_ids, *(entry.invoice_id for entry in named)})
    entries = grouped(_ENTRIES, Entry.invoice_id, (invoice.id for invoice in invoices))
    debts = [Debt(invoice, entries[invoice.id]) for invoice in invoices]
    debts += [Debt(None, [entry]) for entry in named if entry.invoice_id is None]
    reductions = grouped(_REDUCTIONS, Reduction.entry_id, (entry.id for debt in debts for entry in debt.entries))
    for debt in debts:
        debt.reductions = sorted((row for entry in debt.entries for row in reductions[entry.id]), key=lambda r: r.id)
        _trace_replacements(debt, calendar)
    return debts


def _issued_on(debt: Debt, entry: Any, calendar: Calendar) -> date:
    day: date | None = debt.invoice.date if debt.invoice else entry.statement_date
    return day or calendar.day(entry.entity_id, entry.created_at)


def _trace_replacements(debt: Debt, calendar: Calendar) -> None:
    """Find the entries that took the place of older ones, in a new payment plan or because the invoice was raised."""
    debt.starts = {entry.id: _issued_on(debt, entry, calendar) for entry in debt.entries}
    if len(debt.entries) < 2:
        return
    by_id = {entry.id: entry for entry in debt.entries}
    for entry in debt.entries[_count_first_entries(debt) :]:
        made_on, rest = calendar.day(entry.entity_id, entry.created_at), entry.initial_amount
        for reduction in debt.reductions:
            old = by_id[reduction.entry_id]
            is_same_change = reduction.kind in _REPLACING and old.id < entry.id and old.currency == entry.currency
            if is_same_change and calendar.day(entry.entity_id, reduction.created_at) == made_on:
                freed = -reduction.amount - debt.handed_on.get(reduction.id, 0)
                if freed * rest > 0:
                    part = min(freed, rest, key=abs)
                    debt.handed_on[reduction.id] = debt.handed_on.get(reduction.id, 0) + part
                    rest -= part
        if rest != entry.initial_amount:
            debt.taken_over[entry.id] = entry.initial_amount - rest
            debt.starts[entry.id] = max(made_on, debt.starts[entry.id])


def _count_first_entries(debt: Debt) -> int:
    """How many entries the invoice had when it was finalised: one, or the installments that were made together."""
    first, total = debt.entries[0], 0
    for count, entry in enumerate(debt.entries):
        total += abs(entry.initial_amount)
        is_made_together = entry.created_at == first.created_at and entry.statement_type == INSTALLMENT
        if not is_made_together or total > abs(debt.invoice.amount):
            return max(count, 1)
    return len(debt.entries)


def debt_facts(debts: list[Debt], calendar: Calendar) -> Iterator[Fact]:
    origins = _special_origins([debt.entries[0] for debt in debts if debt.invoice is None])
    for debt in debts:
        splits: dict[Purpose, TaxSplit] = {}
        for heading, amount in (*_paid_before(debt.invoice), *_entry_facts(debt, origins, calendar)):
            if heading.counter not in TAXED or heading.tax_rate is not None:
                yield heading, amount
                continue
            if heading.counter not in splits:
                splits[heading.counter] = TaxSplit(debt.invoice and debt.invoice.tax_lines)
            for rate, part in splits[heading.counter].split(amount).items():
                yield heading._replace(tax_rate=rate), part


def _special_origins(entries: list[Any]) -> dict[int, Origin]:
    """Of these entries without an invoice, those that are no sale."""
    accounts = {entry.account_id for entry in entries}
    claims = select(Payment.claim_entry_id).where(Payment.origin_id.is_not(None))
    origins = {key: _CLAIM for (key,) in rows_for(claims, Payment.account_id, accounts)}
    for key, kind in rows_for(select(Charge.entry_id, Charge.kind), Charge.entry_id, (entry.id for entry in entries)):
        origins[key] = _INTEREST if kind is ChargeKind.INTEREST else _FEE
    return origins


def _trade_origin(record: Any, amount: int) -> Origin:
    if record.partner_type is PartnerType.CREDITOR:
        return PostingKind.SUPPLIER_INVOICE, Purpose.PURCHASES
    return PostingKind.INVOICE if amount > 0 else PostingKind.CREDIT_NOTE, Purpose.REVENUE


def _paid_before(invoice: Any) -> Iterator[Fact]:
    """The part of an invoice that was paid before it came. No entry asks for it, and its day is not known."""
    if invoice and invoice.paid_amount and invoice.status in (InvoiceStatus.OPEN, InvoiceStatus.PAID):
        kind, counter = _trade_origin(invoice, invoice.amount)
        where = (Source.INVOICE, invoice.id, invoice.entity_id, invoice.currency, invoice.date)
        heading = PostingKey(*where, kind, Purpose.CUSTOMER, counter, invoice.account_id, invoice.id)
        yield heading, invoice.paid_amount
        paid = heading._replace(kind=PostingKind.PAID_ELSEWHERE, counter=Purpose.PAID_ELSEWHERE)
        yield paid._replace(channel=Channel.REPORTED), -invoice.paid_amount


def _entry_facts(debt: Debt, origins: dict[int, Origin], calendar: Calendar) -> Iterator[Fact]:
    for entry in debt.entries:
        kind, counter = origins.get(entry.id) or _trade_origin(entry, entry.initial_amount)
        where = (Source.ENTRY, entry.id, entry.entity_id, entry.currency, _issued_on(debt, entry, calendar))
        made = PostingKey(*where, kind, Purpose.CUSTOMER, counter, entry.account_id, entry.invoice_id, entry.id)
        start, taken_over = debt.starts[entry.id], debt.taken_over.get(entry.id, 0)
        yield made, entry.initial_amount - taken_over
        if taken_over:
            yield _transfer(made, PostingKind.REPLANNING, start), taken_over
        for place, reduction in enumerate(_lasting([row for row in debt.reductions if row.entry_id == entry.id])):
            day = calendar.day(entry.entity_id, reduction.created_at)
            if reduction.kind is ReductionKind.NETTING:
                yield _transfer(made, PostingKind.NETTING, day), reduction.amount
                continue
            if handed_on := debt.handed_on.get(reduction.id, 0):
                yield _transfer(made, PostingKind.REPLANNING, max(day, made.occurred_on)), -handed_on
            if reduction.payment_id and place == 0:
                day = reduction.paid_on  # a discount or a small write-off belongs to the day of its payment
            yield _lowered(made, reduction.kind)._replace(occurred_on=max(day, start)), reduction.amount + handed_on


def _lasting(reductions: list[Any]) -> list[Any]:
    """Leave out the reductions that cancel out because their payment turned out never to have moved money."""
    undone: dict[int, int] = defaultdict(int)
    for row in reductions:
        if row.payment_id and row.payment_status not in MOVED:
            undone[row.payment_id] += row.amount
    return [row for row in reductions if undone.get(row.payment_id) != 0]


def _transfer(made: PostingKey, kind: PostingKind, day: date) -> PostingKey:
    return made._replace(kind=kind, counter=Purpose.TRANSFER, occurred_on=day)


def _lowered(made: PostingKey, kind: ReductionKind) -> PostingKey:
    """The heading for a reduction of the entry that was posted as `made`."""
    is_sale = made.counter is Purpose.REVENUE
    if kind is ReductionKind.WRITE_OFF and made.counter is not Purpose.PURCHASES:
        # Fees, interest and claims carry no tax.
        return made._replace(kind=PostingKind.WRITE_OFF, counter=Purpose.BAD_DEBT, tax_rate=None if is_sale else "0")
    if kind is ReductionKind.DISCOUNT and is_sale:
        return made._replace(kind=PostingKind.DISCOUNT, counter=Purpose.DISCOUNT)
    if not is_sale and made.counter is not Purpose.PURCHASES:
        return made
    granted = {
        ReductionKind.CREDIT: PostingKind.CREDIT,
        ReductionKind.DISCOUNT: PostingKind.DISCOUNT,
        ReductionKind.WRITE_OFF: PostingKind.WRITE_OFF,
    }
    return made._replace(kind=granted.get(kind, PostingKind.INVOICE_CHANGE))
