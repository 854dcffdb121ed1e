"""An invoice's life: finalised, given a new payment plan, or canceled."""

from collections.abc import Sequence
from dataclasses import fields, replace

from sqlalchemy import select

from shared.billing.changes.plans import schedule_of, with_stated_plan
from shared.billing.credit_notes import apply_credit_note
from shared.billing.defaults import defaults_of
from shared.billing.invoices import (
    CANCELED,
    Installment,
    Invoice,
    InvoiceStatus,
    locked_invoices,
    move_invoice,
    restate_invoices,
)
from shared.billing.linking import set_links
from shared.billing.mapping import check_plan, entry_for, installment_entries
from shared.billing.set_offs import note_lost_set_offs
from shared.collection.own_money import is_kept_apart
from shared.core.audit import Action
from shared.core.db import batches, db, exclusively
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.ledger.adjustments import cancel_entry, exclude_entry, lower_entry, release_entry, replace_entries
from shared.ledger.books import Books, open_books
from shared.ledger.entities import BusinessEntity, FreedMoney
from shared.ledger.entries import Entry, EntryStatus, Reduction, ReductionKind
from shared.ledger.opening import NewEntry, open_entries
from shared.ledger.payments import MOVED, Payment
from shared.ledger.settlement import keys_allow, leftovers, settle

FINALISED = Action("invoice.finalised", N_("Finalised"))
REPLANNED = Action("invoice.replanned", N_("New payment plan with %(count)s installments"))
ADOPTED = Action("entry.adopted", N_("Adopted by invoice %(number)s"))

NEW_PLAN = N_("New payment plan")
LEFT_OVER = N_("Money left on the account")

_KEPT_BY_ENTRY = ("id", "amount", "entity_id", "account_id", "currency", "custom_fields")


def finalise_invoices(ids: Sequence[int]) -> int:
    """Make the entries of those invoices that are drafts, and return how many drafts there were."""
    with open_books() as books:
        exclusively("assignment keys")
        drafts = [invoice for invoice in locked_invoices(books, ids) if invoice.status is InvoiceStatus.DRAFT]
        opened = open_entries([entry for invoice in drafts for entry in _entries(books, invoice)])
        for invoice in drafts:
            move_invoice(invoice, InvoiceStatus.OPEN)
            if invoice.plan:
                invoice.former_values = with_stated_plan(invoice.former_values, schedule_of(invoice.planned))
            invoice.plan = invoice.arrival_hold = None
            FINALISED.record(invoice)
        for invoice in locked_invoices(books, [invoice.id for invoice in drafts]):
            invoice.outstanding_amount = invoice.outstanding
            if not invoice.entries:
                move_invoice(invoice, InvoiceStatus.PAID)
            elif invoice.amount < 0 and not invoice.entries[0].hold_reason:
                apply_credit_note(books, invoice)
        for note in locked_invoices(books, _early_credit_notes(drafts)):
            apply_credit_note(books, note)
        for entity_id in {invoice.entity_id for invoice in drafts}:
            use_leftovers(books.entity(entity_id), opened)
        set_links(drafts)
    return len(drafts)


def _early_credit_notes(drafts: Sequence[Invoice]) -> Sequence[int]:
    """Find the open credit notes that could not be applied to these invoices while they were drafts."""
    ids = [invoice.id for invoice in drafts]
    notes = select(Invoice.id).where(Invoice.credited_invoice_id.in_(ids), Invoice.status == InvoiceStatus.OPEN)
    return sorted(set(db.session.scalars(notes)) - set(ids))


def _whole(invoice: Invoice) -> NewEntry:
    defaults = defaults_of([invoice.account], invoice.entity_id)[invoice.account_id]
    return entry_for(invoice, invoice.id, invoice.entity_id, invoice.account, defaults)


def _entries(books: Books, invoice: Invoice) -> list[NewEntry]:
    whole = _whole(invoice)
    if invoice.plan:
        return installment_entries(whole, invoice.planned)
    if key := invoice.entry_assignment_key:
        known = db.session.scalar(select(Entry).filter_by(entity_id=invoice.entity_id, assignment_key=key))
        if known is None:
            whole.assignment_key = key
        elif known.status is not EntryStatus.CANCELED:
            whole = _adopt(books, invoice, books.entry(known.id), whole)
    return [whole] if whole.amount else []


def _adopt(books: Books, invoice: Invoice, entry: Entry, whole: NewEntry) -> NewEntry:
    """Attach an existing entry to the invoice, and return a new entry for whatever the invoice asks beyond it."""
    if entry.invoice_id:
        raise Conflict(_("The entry with the key “%(key)s” belongs to another invoice.", key=entry.assignment_key))
    if (entry.account_id, entry.currency) != (invoice.account_id, invoice.currency) or entry.sign * invoice.amount < 0:
        message = _("The entry with the key “%(key)s” has another customer, currency or sign than %(number)s.")
        raise Conflict(message % {"key": entry.assignment_key, "number": invoice.number})
    for field in fields(NewEntry):
        if field.name not in _KEPT_BY_ENTRY and (value := getattr(whole, field.name)) is not None:
            setattr(entry, field.name, value)
    entry.custom_fields = {**(entry.custom_fields or {}), **(whole.custom_fields or {})} or None
    ADOPTED.record(entry, number=invoice.number)
    books.touch_entry(entry)
    for item in entry.items:
        if item.assigned_amount or item.expected_amount:
            books.touch_payment(item.payment)
    # What the billing system counts as paid may be this same money, which it knows from a balance or a draft balance.
    told = entry.assigned_amount + sum(item.expected_amount for item in entry.items if item.payment.anticipated)
    invoice.paid_amount -= min(invoice.paid_amount, told, key=abs)
    asked = abs(invoice.amount - invoice.paid_amount)
    if (too_much := abs(entry.open_amount) - asked) > 0:
        lower_entry(books, entry, too_much, ReductionKind.REPLANNING, invoice.number, None)
    # What was credited, written off or netted is not asked for again, whether or not the invoice shows it.
    return replace(whole, amount=entry.sign * max(asked - abs(entry.initial_amount), 0))


def use_leftovers(entity: BusinessEntity, entry_ids: Sequence[int]) -> None:
    """Settle new entries with the money that is left on their accounts, if the entity wants that."""
    if not entity.apply_leftovers:
        return
    money = select(Payment.id).where(
        Payment.account_id == Entry.account_id, Payment.available_amount != 0, Payment.status.in_(MOVED)
    )
    for batch in batches(entry_ids):
        query = select(Entry.id).where(Entry.id.in_(batch), Entry.entity_id == entity.id, money.exists())
        query = query.where(Entry.hold_reason.is_(None))
        with open_books() as books:
            for entry in books.entries(db.session.scalars(query.order_by(Entry.due_date, Entry.id)).all()):
                for payment in leftovers(books, entry):
                    if keys_allow(payment, entry) and not (payment.may_count_twice or is_kept_apart(payment)):
                        settle(books, payment, entry, reason=LEFT_OVER)
                # No customer chose to pay in part, so the rest is collected as usual.
                if not entry.hold_reason:
                    release_entry(books, entry, LEFT_OVER)


def cancel_invoices(ids: Sequence[int], reason: str | None = None, freed: FreedMoney | None = None) -> None:
    canceled: list[Entry] = []
    with open_books() as books:
        for invoice in locked_invoices(books, ids):
            netted = select(Reduction.id).where(Reduction.entry_id.in_([entry.id for entry in invoice.entries]))
            if invoice.amount < 0 and db.session.scalar(netted.filter_by(kind=ReductionKind.NETTING).limit(1)):
                raise Conflict(_("%(number)s has been set off against an invoice already.", number=invoice.number))
            for entry in invoice.entries:
                cancel_entry(books, entry, reason, freed)
            if invoice.status is not InvoiceStatus.CANCELED:
                move_invoice(invoice, InvoiceStatus.CANCELED)
                CANCELED.record(invoice, reason)
                canceled += invoice.entries
        note_lost_set_offs(canceled)


def change_plan(invoice_id: int, plan: Sequence[Installment]) -> None:
    """Give an invoice new installments. Money under way stays reserved, and links sent out lead to the new plan."""
    with open_books() as books:
        (invoice,) = locked_invoices(books, [invoice_id])
        if invoice.status is InvoiceStatus.DRAFT and not invoice.entry_assignment_key:
            check_plan(plan, invoice.currency, invoice.amount, invoice.amount - invoice.paid_amount)
            invoice.plan = [installment.stored() for installment in plan]
        elif old := [entry for entry in invoice.entries if entry.unpaid]:
            check_plan(plan, invoice.currency, invoice.outstanding)
            whole = replace(_whole(invoice), amount=invoice.outstanding)
            for name in ("payment_method", "provider_id", "instrument_id", "bank_account_id", "credit_approval"):
                setattr(whole, name, getattr(old[0], name))
            new = books.entries(open_entries(installment_entries(whole, plan)))
            replace_entries(books, old, new, NEW_PLAN)
            if exclusion := next(filter(None, (entry.exclusion_reason for entry in old)), None):
                for entry in new:
                    exclude_entry(entry, exclusion)
            restate_invoices([invoice_id])
            set_links(locked_invoices(books, [invoice_id]))
        else:
            raise Conflict(_("Nothing of %(entry)s is unpaid.", entry=invoice.number))
        REPLANNED.record(invoice, count=len(plan))
