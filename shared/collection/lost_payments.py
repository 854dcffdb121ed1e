"""Booking a provider's payments and refunds that this installation made, but that its books do not have.

That happens when an older state of the books was put back, or when a copy of the installation is running.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

from flask import current_app
from sqlalchemy import func, select

from shared.collection.billing_facts import billing
from shared.collection.reports import apply_report, book_report
from shared.core.audit import Action
from shared.core.db import batches, db, exclusively, get, transaction
from shared.core.i18n import N_
from shared.core.pause import PauseReason, pause
from shared.core.tasks import Task, TaskKind
from shared.ledger.accounts import Account
from shared.ledger.books import Books, open_books
from shared.ledger.entities import BusinessEntity, all_entities
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.holds import HoldReason
from shared.ledger.hooks import LedgerChanges
from shared.ledger.lifecycle import expect_payment, reserve_for
from shared.ledger.payments import GIVEN_UP, MOVED, Channel, Payment
from shared.ledger.provider_references import ReferenceKind, entity_tag, invoice_tagger, own_kind, tags_in
from shared.ledger.refunds import Refund
from shared.ledger.settlement import hold, put_on_account, settle_as_requested
from shared.providers.configuration import Provider
from shared.providers.gateway import PaymentReport, PaymentState

FOUND = Action("payment.found", N_("Found at the provider; it was missing from the books"))
WITHOUT_INVOICE = TaskKind(
    "payment_without_invoice",
    N_("A payment's invoice is missing"),
    N_(
        "%(amount)s was collected for an invoice that is not in these books. Import that invoice again, and the "
        "payment settles it before anything is collected. Or settle the payment by hand."
    ),
    N_("Review the payment"),
)
_INDEX_KEPT_SECONDS = 60


class InvoiceFinder:
    """Finds the entries that a marked reference was made for. It reads the open entries once."""

    def __init__(self) -> None:
        self.made_at = time.monotonic()

    def open_entries(self, reference: str) -> list[int]:
        return self._open_by_tag.get(tags_in(reference)[1], [])

    def entries(self, reference: str, amount: int) -> list[int]:
        """Return the ids of the entries that a reference was made for, whether they are open or not.

        An invoice that was paid in another way or canceled still tells whose money this is.
        """
        tag = tags_in(reference)[1]
        of_that_amount = _tagged(Entry.initial_amount == amount)
        return (
            self.open_entries(reference)
            or [key for found, key in of_that_amount if found == tag]
            or self._canceled_by_tag.get(tag, [])
        )

    def reported_invoice(self, reference: str) -> tuple[int, int] | None:
        """Return the ids of a reference's invoice and account, if a list may have reported that invoice as paid."""
        return self._reported_by_tag.get(tags_in(reference)[1])

    @cached_property
    def _open_by_tag(self) -> dict[str, list[int]]:
        return _by_tag(Entry.status == EntryStatus.OPEN)

    @cached_property
    def _canceled_by_tag(self) -> dict[str, list[int]]:
        return _by_tag(Entry.status == EntryStatus.CANCELED)

    @cached_property
    def _reported_by_tag(self) -> dict[str, tuple[int, int]]:
        rows = db.session.execute(billing().reported_invoices()).all()
        return dict(_with_tags((tuple(row[:2]), *row[2:]) for row in rows))


def _by_tag(condition: Any) -> dict[str, list[int]]:
    found = defaultdict(list)
    for tag, entry_id in _tagged(condition):
        found[tag].append(entry_id)
    return found


def _tagged(condition: Any) -> Iterator[tuple[str, int]]:
    customer = func.coalesce(Entry.first_customer_number, Account.number).label("number")
    named = select(Entry.id, Entry.entity_id, customer, Entry.statement_no, Entry.title).join(Entry.account)
    rows = db.session.execute(named.where(Entry.type == EntryType.DEBIT, condition)).all()
    yield from _with_tags((row.id, row.entity_id, row.number, row.statement_no or row.title) for row in rows)


def _with_tags(rows: Iterable[Any]) -> Iterator[tuple[str, Any]]:
    """Yield tag and key for each row of key, entity id, customer number and invoice number."""
    taggers = {entity.id: invoice_tagger(entity.slug) for entity in all_entities()}
    for key, entity_id, customer, number in rows:
        if tagger := taggers.get(entity_id):
            yield tagger(customer, number), key


def apply_webhook_report(provider_id: int, report: PaymentReport) -> Payment | None:
    """Book a report like `apply_report`. If it shows what the books have lost, book that too, and pause."""
    with transaction():
        lost = [refund.id for refund in report.refunds if is_lost_refund(refund.id, refund.reference)]
        payment = apply_report(provider_id, report)
        if payment is None and is_lost_payment(report.reference) and _moves_money(report):
            lost.insert(0, report.id or report.reference or "")
            entry_ids = _shared_finder().entries(report.reference or "", report.amount or 0)
            payment = book_lost_payment(provider_id, report, entry_ids)
        if lost:
            pause(PauseReason.UNKNOWN_PAYMENT, provider=get(Provider, provider_id).name, provider_id=lost[0])
        return payment


def _shared_finder() -> InvoiceFinder:
    """Return a briefly cached finder, so that the thousands of webhooks of a lost run read the open entries once."""
    finder: InvoiceFinder | None = current_app.extensions.get("tallyport.invoice_finder")
    if finder is None or finder.made_at + _INDEX_KEPT_SECONDS < time.monotonic():
        finder = current_app.extensions["tallyport.invoice_finder"] = InvoiceFinder()
    return finder


def is_lost_payment(reference: str | None) -> bool:
    """Tell whether a reference is this installation's although the books have no payment with it.

    A payment is committed before its provider hears of it, so complete books know every reference that they made.
    """
    if own_kind(reference) not in (ReferenceKind.RUN, ReferenceKind.LINK):
        return False
    return db.session.scalar(select(Payment.id).filter_by(reference=reference)) is None


def is_lost_refund(provider_refund_id: str, reference: str | None) -> bool:
    """Tell whether a provider's refund has one of our references although these books have never sent it."""
    if not reference or db.session.scalar(select(Refund.id).filter_by(provider_refund_id=provider_refund_id)):
        return False
    submissions = db.session.scalar(select(Refund.submissions).filter_by(reference=reference))
    return own_kind(reference) is ReferenceKind.REFUND if submissions is None else submissions == 0


def _moves_money(report: PaymentReport) -> bool:
    return report.state in (PaymentState.PAID, PaymentState.PROCESSING) or bool(report.refunds or report.chargebacks)


def book_lost_payment(
    provider_id: int,
    report: PaymentReport,
    entry_ids: Sequence[int],
    made_at: datetime | None = None,
    description: str | None = None,
) -> Payment | None:
    """Book a lost payment under its old reference, so that later reports find it.

    Returns None if the report gives no amount or moves no money. Without `entry_ids`, the payment belongs to no
    customer yet and waits for its invoice.
    """
    with open_books() as books:
        exclusively(f"lost payment {report.reference}")
        if known := apply_report(provider_id, report):
            return known
        if not (report.reference and report.amount and report.currency and _moves_money(report)):
            return None
        entries = _in_order(books, entry_ids, report.amount, report.currency)
        provider = get(Provider, provider_id)
        entity = entries[0].entity if entries else _entity_of(report.reference, provider)
        # A slow debit that is still under way is booked as a run's payment, because recovery asks about those.
        by_link = own_kind(report.reference) is ReferenceKind.LINK and report.state is PaymentState.PAID
        payment = expect_payment(
            books,
            entity.id,
            entries[0].account_id if entries else None,
            -report.amount,
            report.currency,
            Channel.LINK if by_link else Channel.RUN,
            reference=report.reference,
            provider_id=provider_id,
            description=description or (entries[0].label if entries else None),
        )
        FOUND.record(payment)
        # Refunds and chargebacks are booked last, after the payment has settled its invoice.
        book_report(books, payment, provider, replace(report, token=None, refunds=(), chargebacks=()))
        if made_at:
            payment.date = min(payment.date, made_at.astimezone(ZoneInfo(entity.timezone)).date())
        _tie(books, payment, entries, entries[0].invoice_id if entries else None)
        book_report(books, payment, provider, replace(report, token=None))
        if not entries:
            WITHOUT_INVOICE.open(payment, amount=payment.money(payment.size))
        return payment


def _in_order(books: Books, entry_ids: Sequence[int], amount: int, currency: str) -> list[Entry]:
    """Sort the entries for settling: those that owe exactly `amount` come first, then the others by due date."""
    entries = [entry for entry in books.entries(entry_ids) if entry.currency == currency]
    return sorted(entries, key=lambda e: (e.unpaid != amount, e.due_date or e.created_at.date(), e.id))


def _entity_of(reference: str, provider: Provider) -> BusinessEntity:
    entities, tag = all_entities(), tags_in(reference)[0]
    return max(entities, key=lambda entity: (entity_tag(entity.slug) == tag, entity.id in provider.entity_ids))


def _tie(books: Books, payment: Payment, entries: Sequence[Entry], invoice_id: int | None) -> None:
    counts_as_paid = payment.status in MOVED or payment.anticipated
    if invoice_id and counts_as_paid and payment.size > sum(entry.unpaid for entry in entries):
        # The billing system had heard of this payment, and its lists have told the older books that it is paid.
        reopened = billing().take_back_report(books, invoice_id, payment.size, payment.currency)
        entries = list(dict.fromkeys([*entries, *reopened]))
    if payment.status not in MOVED:
        reserve_for(books, payment, entries)
        return
    settle_as_requested(books, payment, entries)
    if entries and payment.account_id is None:
        put_on_account(books, payment, entries[0].account_id)
    if payment.kept < payment.size:
        for entry in (entry for entry in entries if entry.unpaid):
            hold(entry, HoldReason.CHARGEBACK if payment.charged_back_amount else HoldReason.REFUND)


def _waits_for_its_invoice() -> Any:
    tasks = select(Task.record_id).filter_by(record_type=Payment.__tablename__, kind=WITHOUT_INVOICE.name)
    return Payment.id.in_(tasks.where(Task.closed_at.is_(None)))


def paid_by_waiting_payments(entity: BusinessEntity, entries: Sequence[Entry]) -> list[int]:
    """Return the ids of the entries that `tie_waiting_payments` would give a payment. Nothing is changed."""
    if not entries:
        return []
    found = select(Payment.reference, Payment.currency, Payment.entity_id).where(_waits_for_its_invoice())
    waiting = {
        (tags_in(row.reference)[1], row.currency) for row in db.session.execute(found) if row.entity_id == entity.id
    }
    if not waiting:
        return []
    numbers: dict[int, str] = {}
    for batch in batches({entry.account_id for entry in entries}):
        numbers.update(db.session.execute(select(Account.id, Account.number).where(Account.id.in_(batch))).all())
    tag = invoice_tagger(entity.slug)
    return [
        entry.id
        for entry in entries
        if (tag(entry.first_customer_number or numbers.get(entry.account_id, ""), entry.label), entry.currency)
        in waiting
    ]


def tie_waiting_payments() -> None:
    """Assign each recovered payment that lacks an invoice to its invoice, if that has been imported again."""
    finder = InvoiceFinder()
    found = select(Payment.id, Payment.reference).where(_waits_for_its_invoice())
    for payment_id, reference in db.session.execute(found).all():
        if entry_ids := finder.open_entries(reference):
            with open_books() as books:
                payment, _entry = books.payment_and_entry(payment_id, entry_ids[0])
                entries = _in_order(books, entry_ids, payment.size, payment.currency)
                entries = [entry for entry in entries if entry.entity_id == payment.entity_id]
                if payment.account_id is None and payment.status not in GIVEN_UP:
                    _tie(books, payment, entries, entries[0].invoice_id if entries else None)
        elif reported := finder.reported_invoice(reference):
            invoice_id, account_id = reported
            with open_books() as books:
                books.lock([account_id])
                payment = books.payment(payment_id)
                if payment.account_id is None and payment.status not in GIVEN_UP:
                    _tie(books, payment, [], invoice_id)
                    if payment.account_id is None and payment.spendable:
                        put_on_account(books, payment, account_id)


def close_tasks_of_tied_payments(books: LedgerChanges) -> None:
    """Close the task of a recovered payment once it has a customer, has failed, or has gone back in full."""
    earlier = (p for p in books.changed_payments.values() if p.provider_id and p.id not in books.new_payment_ids)
    found = (payment for payment in earlier if payment.instrument_id is None)
    done = [p.id for p in found if p.account_id or p.status in GIVEN_UP or (p.status in MOVED and not p.kept)]
    WITHOUT_INVOICE.close_many(Payment, done)
