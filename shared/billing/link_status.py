"""Where a payment link stands today, as its buyer may see it.

This is read each time a link is opened, so it uses plain rows from one query. Saved tokens and a new payment plan each
take one or two more queries, however many entries there are.
"""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import bindparam, exists, func, literal, select

from shared.billing.invoices import Invoice
from shared.collection.checkouts import Checkout
from shared.collection.cms import CmsPage
from shared.collection.link_payments import is_open_checkout
from shared.collection.links import BadLink, read_link, successors
from shared.collection.page_texts import PageConfiguration
from shared.core.addresses import checked_url
from shared.core.audit import AuditEvent
from shared.core.db import db
from shared.core.errors import Refusal
from shared.ledger.accounts import Account, PaymentMethod
from shared.ledger.discounts import Discount, best_on, discounts_of
from shared.ledger.entities import BankAccount, BusinessEntity
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.instruments import DeactivationCode, Instrument
from shared.ledger.payments import Channel, EntryItem, Payment, PaymentStatus
from shared.messaging.templates import StoredTemplate
from shared.providers.configuration import Provider


@dataclass(slots=True, kw_only=True)
class LinkEntry:
    """An entry as the payment page shows it. `payable` includes what the buyer's own open checkouts have reserved."""

    id: int
    label: str
    title: str
    reference: str
    due_date: dt.date | None
    amount: int
    paid: int = 0
    payable: int = 0
    paid_before: int = 0  # paid on its invoice before that reached Tallyport
    reduced_from: int | None = None
    canceled: bool = False
    invoice_id: int | None = None
    has_pdf: bool = False
    document_url: str | None = None
    return_url: str | None = None
    provider_id: int | None = None
    bank_account_id: int | None = None
    by_direct_debit: bool = False
    offered_discounts: Sequence[Discount] = ()
    discount: Discount | None = None  # deducted from `amount` and `payable`

    def deduct_discount(self, today: dt.date) -> None:
        """Ask for the discounted amount while the invoice's terms last."""
        discount = best_on(today, self.offered_discounts)
        if discount and discount.size < self.payable and not (self.processing or self.discount):
            self.discount = discount
            self.amount -= discount.size
            self.payable -= discount.size

    @property
    def processing(self) -> int:
        return self.amount - self.paid - self.payable


@dataclass(slots=True, kw_only=True)
class Attempt:
    """A payment for some of the link's entries, whatever became of it. `settled` is how much of them it pays."""

    id: int
    reference: str
    status: PaymentStatus
    channel: Channel
    date: dt.date
    method: str | None
    provider_id: int | None = None
    settled: int = 0
    refunded: int = 0
    is_open: bool = False
    processing: bool = False
    declined: bool = False
    consented: bool = False
    token_saved: bool = False
    part: int | None = None  # the amount, if the buyer chose to pay a part
    collected_at: dt.datetime | None = None
    entry_ids: set[int] = field(default_factory=set)


@dataclass(frozen=True, slots=True)
class SavedToken:
    id: int
    method: str | None
    brand: str | None
    last_digits: str | None


@dataclass(slots=True, kw_only=True)
class LinkStatus:
    entity_id: int
    currency: str
    buyer: str
    customer_number: str
    lines: list[LinkEntry]
    attempts: list[Attempt]  # oldest first
    saved: list[SavedToken]
    account_id: int = 0
    account_locale: str | None = None
    last_day: dt.date | None = None
    revision: int = 0  # changes whenever the set-up that the page shows does

    @property
    def total(self) -> int:
        return sum(line.amount + line.paid_before for line in self.lines)

    @property
    def paid(self) -> int:
        return sum(line.paid + line.paid_before for line in self.lines)

    @property
    def payable(self) -> int:
        return sum(line.payable for line in self.lines)

    @property
    def processing(self) -> int:
        return sum(line.processing for line in self.lines)


# Every change to these models is audited, so the count of their events tells a process that its cache is out of date.
_SET_UP = (BusinessEntity, BankAccount, Provider, PageConfiguration, CmsPage, StoredTemplate)
_REVISION = select(func.count()).where(AuditEvent.record_type.in_([literal(model.__tablename__) for model in _SET_UP]))
_IN_USE = (
    Instrument.provider_id.is_not(None),
    Instrument.active | (Instrument.deactivation_code == DeactivationCode.UNCONFIRMED),
)
_OF_THE_BUYER = (Instrument.account_id == Entry.account_id, Instrument.entity_id == Entry.entity_id)
_ROWS = (
    select(
        *(Entry.id, Entry.link_version, Entry.entity_id, Entry.account_id, Entry.invoice_id, Entry.created_at),
        *(Entry.currency, Entry.initial_amount, Entry.open_amount, Entry.assigned_amount, Entry.expected_amount),
        *(Entry.title, Entry.statement_no, Entry.payment_reference, Entry.due_date, Entry.document_url),
        *(Entry.return_url, Entry.provider_id, Entry.bank_account_id, Entry.status.label("entry_status")),
        *(Entry.payment_method, Account.name, Account.number, Account.locale),
        *(Invoice.amount.label("invoiced"), Invoice.paid_amount, Invoice.document_file_id),
        *(Invoice.discount_terms, Invoice.date.label("invoice_date"), EntryItem.allowance),
        *(
            EntryItem.payment_id,
            EntryItem.assigned_amount.label("settled"),
            EntryItem.expected_amount.label("reserved"),
        ),
        *(Payment.reference, Payment.status, Payment.channel, Payment.date, Payment.method, Payment.processing),
        *(Payment.failure_code, Payment.refunded_amount, Payment.late_refunds, Payment.instrument_id),
        *(Payment.collected_at, Payment.provider_id.label("paid_through"), Checkout.part),
        Checkout.consent.is_not(None).label("consented"),
        exists().where(*_OF_THE_BUYER, *_IN_USE).label("has_tokens"),
        _REVISION.scalar_subquery().label("revision"),
    )
    .select_from(Entry)
    .join(Account, Account.id == Entry.account_id)
    .outerjoin(Invoice, Invoice.id == Entry.invoice_id)
    .outerjoin(EntryItem, EntryItem.entry_id == Entry.id)
    .outerjoin(Payment, Payment.id == EntryItem.payment_id)
    .outerjoin(Checkout, Checkout.payment_id == Payment.id)
)
_OF_MANY = _ROWS.where(Entry.id.in_(bindparam("ids", expanding=True)))
_OF_ONE = _ROWS.where(Entry.id == bindparam("id"))  # the usual case, and faster than IN with a list
_TOKENS = (
    select(Instrument.id, Instrument.method, Instrument.brand, Instrument.last_digits)
    .where(Instrument.account_id == bindparam("account"), Instrument.entity_id == bindparam("entity"), *_IN_USE)
    .order_by(Instrument.id)
)


def set_up_revision() -> int:
    return db.session.scalar(_REVISION) or 0


def standing_of(link_id: str, tenant: str) -> LinkStatus:
    """Work out what the page of a payment link shows now. Raises BadLink if the link is not valid."""
    last_day, versions = read_link(link_id, tenant)
    rows = _rows(versions)
    if {row.id: row.link_version for row in rows} != versions:
        raise BadLink
    if later := successors(rows):
        rows = _rows([*versions, *later])
    return _standing(rows, last_day)


def standing_of_account(account: Account, entity_id: int, currency: str) -> LinkStatus:
    """Work out what a customer owes one business entity in one currency. The lines are the entries that are unpaid."""
    own = (Entry.account_id == account.id, Entry.entity_id == entity_id, Entry.currency == currency)
    # The entries of the latest payment by link are read too, so that the page can tell how that ended.
    by_link = select(func.max(Payment.id)).filter_by(account_id=account.id, entity_id=entity_id, channel=Channel.LINK)
    latest = select(EntryItem.entry_id).where(EntryItem.payment_id == by_link.correlate(None).scalar_subquery())
    wanted = (Entry.status == EntryStatus.OPEN) | Entry.id.in_(latest.correlate(None))
    rows = db.session.connection().execute(_ROWS.where(*own, Entry.type == EntryType.DEBIT, wanted)).all()
    if not rows:
        owner: dict[str, Any] = {"account_id": account.id, "buyer": account.name, "customer_number": account.number}
        return LinkStatus(entity_id=entity_id, currency=currency, **owner, lines=[], attempts=[], saved=[])
    standing = _standing(rows, None)
    standing.lines = [line for line in standing.lines if line.payable or line.processing]
    return standing


def _standing(rows: Sequence[Any], last_day: dt.date | None) -> LinkStatus:
    first, lines = rows[0], _lines(rows)
    owner = {"account": first.account_id, "entity": first.entity_id}
    tokens = db.session.connection().execute(_TOKENS, owner).all() if first.has_tokens else ()
    return LinkStatus(
        entity_id=first.entity_id,
        currency=first.currency,
        buyer=first.name,
        customer_number=first.number,
        account_id=first.account_id,
        account_locale=first.locale,
        lines=sorted(lines, key=lambda line: (line.due_date or dt.date.min, line.id)),
        attempts=_attempts(rows),
        saved=[SavedToken(*token) for token in tokens],
        last_day=last_day,
        revision=first.revision,
    )


def _rows(entry_ids: Collection[int]) -> Sequence[Any]:
    ids = list(entry_ids)
    query, values = (_OF_ONE, {"id": ids[0]}) if len(ids) == 1 else (_OF_MANY, {"ids": ids})
    return db.session.connection().execute(query, values).all()


def _lines(rows: Sequence[Any]) -> list[LinkEntry]:
    newest: dict[int, dt.datetime] = {}
    for row in rows:
        if row.invoice_id:
            newest[row.invoice_id] = max(row.created_at, newest.get(row.invoice_id, row.created_at))
    lines: dict[int, LinkEntry] = {}
    for row in rows:
        replaced = row.invoice_id is not None and row.created_at < newest[row.invoice_id]
        if replaced and not row.open_amount:
            continue
        if row.id not in lines:
            lines[row.id] = _line(row, replaced)
        if row.reserved and is_open_checkout(row):
            lines[row.id].payable += row.reserved
        elif row.reserved and row.allowance:
            # The money under way has earned a discount, so the rest is not asked for either.
            discount = min(row.allowance, lines[row.id].payable)
            lines[row.id].amount -= discount
            lines[row.id].payable -= discount
    return list(lines.values())


def _line(row: Any, replaced: bool) -> LinkEntry:
    canceled = row.entry_status is EntryStatus.CANCELED
    is_whole_rest = row.paid_amount and row.invoiced - row.paid_amount == row.initial_amount and not canceled
    paid_before = row.paid_amount if is_whole_rest else 0
    reduced = row.open_amount != row.initial_amount and not (replaced or canceled)
    return LinkEntry(
        id=row.id,
        label=row.statement_no or row.title,
        title=row.title,
        reference=row.payment_reference or row.statement_no or row.title,
        due_date=row.due_date,
        amount=row.open_amount,
        paid=row.assigned_amount,
        payable=row.open_amount - row.assigned_amount - row.expected_amount,
        paid_before=paid_before,
        reduced_from=row.initial_amount + paid_before if reduced else None,
        canceled=canceled,
        invoice_id=row.invoice_id,
        has_pdf=row.document_file_id is not None,
        document_url=web_address(row.document_url),
        return_url=web_address(row.return_url),
        provider_id=row.provider_id,
        bank_account_id=row.bank_account_id,
        by_direct_debit=row.payment_method is PaymentMethod.SEPA,
        offered_discounts=discounts_of(row),
    )


def web_address(address: str | None) -> str | None:
    try:
        return address and checked_url(address)
    except Refusal:
        return None


def _attempts(rows: Sequence[Any]) -> list[Attempt]:
    attempts: dict[int, Attempt] = {}
    for row in (row for row in rows if row.payment_id):
        if row.payment_id not in attempts:
            attempts[row.payment_id] = Attempt(
                id=row.payment_id,
                reference=row.reference,
                status=row.status,
                channel=row.channel,
                date=row.date,
                method=row.method,
                provider_id=row.paid_through,
                refunded=row.refunded_amount + row.late_refunds,
                is_open=is_open_checkout(row),
                processing=row.processing,
                declined=row.failure_code is not None,
                consented=bool(row.consented),
                part=row.part,
                token_saved=row.instrument_id is not None,
                collected_at=row.collected_at,
            )
        attempts[row.payment_id].settled += row.settled
        attempts[row.payment_id].entry_ids.add(row.id)
    return [attempts[payment_id] for payment_id in sorted(attempts)]
