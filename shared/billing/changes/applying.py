"""Changing a known invoice through the ledger. Imports, PATCH, Edit and the task's button all come here."""

from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

from shared.billing.changes.amounts import add_entry_to, by_due_date, lower_invoice, raise_invoice
from shared.billing.changes.differences import PLAIN_FIELDS, Comparison, StatedFields, compare, known_by_id
from shared.billing.changes.invoice_totals import invoice_totals
from shared.billing.changes.pending import drop_pending, forget_fields, hold_changes, pending_statement
from shared.billing.changes.plans import Schedule, plan_for, schedule_of, with_stated_plan
from shared.billing.changes.wording import LABELS, shown
from shared.billing.finalising import cancel_invoices, change_plan
from shared.billing.former_values import with_former
from shared.billing.import_history import ListAge
from shared.billing.invoices import INSTALLMENT, Installment, Invoice, InvoiceStatus, locked_invoices
from shared.billing.linking import set_links
from shared.billing.possible_duplicates import book_paid_elsewhere
from shared.billing.reported_money import take_back_reported
from shared.billing.terms import TaxLine
from shared.collection.links import revoke_links
from shared.core.audit import Action
from shared.core.db import db
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.ledger.accounts import Customer, ensure_accounts, find_account
from shared.ledger.adjustments import cancel_entry, reduce_entry
from shared.ledger.books import Books, open_books
from shared.ledger.entities import FreedMoney
from shared.ledger.entries import ReductionKind

CHANGED = Action("invoice.changed", N_("%(cause)s changed from %(old)s to %(new)s"))
DETAIL_CHANGED = Action("invoice.detail_changed", N_("%(cause)s changed"))

BY_BILLING_SYSTEM = N_("Changed in the billing system")
EDITED = N_("The invoice was changed")

# The audit trail is never erased, so it gets no values that may be personal.
_AUDITED_VALUES = ("customer_number", "currency", "amount", "paid_amount", "due_date", "date", "payment_method")
_ENTRY_FIELDS = {
    "date": "statement_date",
    "payment_method": "payment_method",
    "email": "contact",
    "reference": "payment_reference",
    "document_url": "document_url",
    "debtor_number": "partner_number",
}


def change_invoice(
    invoice_id: int, statement: StatedFields, reason: str | None = None, freed: FreedMoney | None = None
) -> Comparison:
    """Give an invoice the values that a user or the API states. `paid_amount` is all that was paid so far."""
    with open_books() as books:
        (invoice,) = locked_invoices(books, [invoice_id])
        found = compare(
            known_by_id([invoice_id])[invoice_id], statement, invoice_totals([invoice_id])[invoice_id], explicit=True
        )
        amount = statement.get("amount", invoice.amount)
        if not min(0, amount) <= statement.get("paid_amount", 0) <= max(0, amount):
            raise Refusal(_("What is paid must lie between zero and the amount."))
        if invoice.status is InvoiceStatus.CANCELED and (found.differences or statement.keys() & set(PLAIN_FIELDS)):
            raise Conflict(_("Invoice %(number)s is canceled, so it cannot be changed.", number=invoice.number))
        if found.obstacle:
            raise Conflict(_("An invoice cannot become a credit note, or the reverse. Cancel it and issue a new one."))
        _apply(books, invoice, found, None, reason or EDITED, freed)
        forget_fields(invoice, found.changes.keys())
    return found


def apply_changes(statements: Mapping[int, StatedFields], age: ListAge) -> list[Comparison]:
    """Apply what a list states, by invoice id. An invoice whose change cannot be applied is held instead."""
    with open_books() as books:
        invoices = locked_invoices(books, statements)
        known, money = known_by_id(statements), invoice_totals(statements)
        compared = [compare(known[key], statement, money[key], age) for key, statement in statements.items()]
        for invoice, found in zip(invoices, compared, strict=True):
            if not found.obstacle:
                _apply(books, invoice, found, age, BY_BILLING_SYSTEM, None)
        drop_pending([i for i, found in zip(invoices, compared, strict=True) if not found.obstacle], age)
        hold_changes([found for found in compared if found.obstacle], age)
    return compared


def apply_pending(invoice_id: int) -> None:
    """Apply the change that an invoice is held for, as far as it still differs from the invoice."""
    with open_books() as books:
        known = known_by_id([invoice_id])[invoice_id]
        statement, age = pending_statement(known.pending_change)
        named = "customer_number" in statement
        others = ensure_accounts([Customer(statement["customer_number"], statement["customer_name"])] if named else [])
        books.lock([known.account_id, *(account.id for account in others.values())])
        (invoice,) = locked_invoices(books, [invoice_id])
        if invoice.pending_change is None:
            raise Conflict(_("This is no longer possible. The record has changed meanwhile."))
        statement, age = pending_statement(invoice.pending_change)
        drop_pending([invoice])
        found = pending_comparison(invoice_id, statement, age)
        if found.obstacle:
            _reissue(books, invoice, found, age)
            found = pending_comparison(invoice_id, statement, age)
        _apply(books, invoice, found, age, BY_BILLING_SYSTEM, None)


def pending_comparison(invoice_id: int, statement: StatedFields, age: ListAge | None) -> Comparison:
    return compare(known_by_id([invoice_id])[invoice_id], statement, invoice_totals([invoice_id])[invoice_id], age)


def _apply(
    books: Books, invoice: Invoice, found: Comparison, age: ListAge | None, reason: str, freed: FreedMoney | None
) -> None:
    changes = found.changes
    if "canceled" in changes:
        cancel_invoices([invoice.id], reason, freed)
        return
    _note(invoice, found, age, reason)
    for name in changes.keys() & set(PLAIN_FIELDS):
        _set_field(invoice, name, changes[name].new)
    if "amount" in changes:
        _set_amount(books, invoice, found, reason, freed)
    paid = found.paid_elsewhere * (-1 if invoice.amount < 0 else 1)
    if invoice.status is InvoiceStatus.DRAFT:
        invoice.paid_amount += found.paid_elsewhere
        if "installments" in changes and not invoice.entry_assignment_key:
            plan = plan_for(changes["installments"].new, invoice.amount - invoice.paid_amount)
            invoice.plan = [part.stored() for part in plan] or None
        return
    if paid > 0:
        book_paid_elsewhere(books, invoice, paid)
    elif paid < 0:
        take_back_reported(books, invoice, -paid, reason)
    for entry in invoice.entries if "written_off" in changes else ():
        if entry.unpaid:
            reduce_entry(books, entry, entry.unpaid, ReductionKind.WRITE_OFF, reason)
    if "installments" in changes:
        _set_plan(books, invoice, changes["installments"].new)
    if "payment_method" in changes or any(entry.unpaid > 0 and not entry.link_id for entry in invoice.entries):
        _renew_links(invoice)


def _set_plan(books: Books, invoice: Invoice, schedule: Schedule) -> None:
    """Collect what is outstanding by this schedule. If it is empty, everything is due on the invoice's due date."""
    invoice.former_values = with_stated_plan(invoice.former_values, schedule)
    db.session.flush()
    locked_invoices(books, [invoice.id])  # reloads the entries, which the other changes may have replaced
    plan = plan_for(schedule or [[invoice.due_date.isoformat(), invoice.outstanding]], invoice.outstanding)
    present = (Installment(e.sign * e.unpaid, e.due_date or invoice.due_date) for e in invoice.entries if e.unpaid)
    if schedule_of(plan) != schedule_of(present):
        change_plan(invoice.id, plan)


def _renew_links(invoice: Invoice) -> None:
    # A link that a user has revoked stays revoked until someone asks for a new one.
    if invoice.link_id or not any(entry.link_version for entry in invoice.entries):
        set_links([invoice])


def _note(invoice: Invoice, found: Comparison, age: ListAge | None, reason: str) -> None:
    """Write the audit trail, and remember the old values so that a list which still has them changes nothing."""
    for name, old, new in found.differences:
        if name in ("paid_amount", "written_off"):
            if name == "paid_amount" and abs(new) < abs(old):
                invoice.former_values = with_former(invoice.former_values, name, old, age)
            continue
        invoice.former_values = with_former(invoice.former_values, name, old, age)
        if name in _AUDITED_VALUES:
            values: dict[str, Any] = {"old": shown(name, old, invoice.currency)}
            values["new"] = shown(name, new, invoice.currency)
            if name == "amount" and invoice.status is not InvoiceStatus.DRAFT and not found.obstacle:
                # For the statement of account: by how much the change raises or lowers what is owed.
                by = new - old if abs(new) > abs(old) else -found.lower_by if old > 0 else found.lower_by
                values |= {"before": old, "by": by}
            CHANGED.record(invoice, reason, cause=LABELS[name], **values)
        else:
            DETAIL_CHANGED.record(invoice, reason, cause=LABELS[name])


def _set_field(invoice: Invoice, name: str, value: Any) -> None:
    entries, old = by_due_date(invoice.entries), getattr(invoice, name)
    setattr(invoice, name, value)
    account = invoice.account
    fallback = {
        "email": account.email,
        "reference": invoice.number,
        "debtor_number": account.debtor_number or account.number,
    }
    for entry in entries:
        if name in _ENTRY_FIELDS:
            setattr(entry, _ENTRY_FIELDS[name], value or fallback.get(name))
        if name == "payment_method":
            entry.instrument_id = invoice.instrument_id = None  # the one that was asked for belongs to the old method
        elif name == "title":
            entry.title = entry.title.replace(old or invoice.number, value or invoice.number, 1)
    if name == "due_date":
        # Installments keep their own dates, but if the invoice's due date is put off, none may fall due before it.
        is_start = all(entry.due_date and old <= entry.due_date for entry in entries)
        for entry in entries:
            is_earlier = is_start and entry.due_date is not None and entry.due_date < value
            if entry.statement_type != INSTALLMENT or (entry.unpaid and (entry.due_date == old or is_earlier)):
                entry.due_date = value


def _set_amount(books: Books, invoice: Invoice, found: Comparison, reason: str, freed: FreedMoney | None) -> None:
    _name, old, new = found.changes["amount"]
    if "tax_lines" not in found.statement:
        # The split by rate can be worked out anew only if there is one rate.
        lines = [replace(TaxLine.of_gross(new, Decimal(t.rate)), category=t.category) for t in invoice.taxes]
        invoice.tax_lines = [lines[0].stored()] if len(lines) == 1 else None
    if invoice.status is InvoiceStatus.DRAFT:
        invoice.amount, invoice.paid_amount = new, min(invoice.paid_amount, new, key=abs)
        _refit_plan(invoice, new - old)
    elif abs(new) > abs(old):
        invoice.amount = new
        raise_invoice(books, invoice, abs(new) - abs(old), reason)
    else:
        # Money that only the billing system has seen is for that system to hand back, so nothing is freed here.
        take_back_reported(books, invoice, max(0, found.lower_by - abs(invoice.outstanding)), reason)
        lower_invoice(books, invoice, found.lower_by, reason, freed)
        invoice.amount = new


def _refit_plan(invoice: Invoice, change: int) -> None:
    """Let a draft's last installments take up a change of its amount."""
    plan = sorted(invoice.planned, key=lambda part: part.due_date)
    while plan and change:
        last = plan.pop()
        change += last.amount
        if change * last.amount > 0:
            plan.append(replace(last, amount=change))
            break
    invoice.plan = [part.stored() for part in plan] or None


def _reissue(books: Books, invoice: Invoice, found: Comparison, age: ListAge | None) -> None:
    """Give an invoice another customer, currency or sign. That is possible only while no money has touched it."""
    changes = found.changes
    if "canceled" in changes:
        return
    if any(entry.items or entry.open_amount not in (0, entry.initial_amount) for entry in invoice.entries) or (
        invoice.paid_amount or invoice.plan or invoice.status is InvoiceStatus.PAID
    ):
        message = _("Payments or credits are booked on %(number)s. Cancel it, and issue it under a new number.")
        raise Conflict(message % {"number": invoice.number})
    identity = [d for d in found.differences if d.field in ("customer_number", "currency", "amount")]
    _note(invoice, replace(found, differences=identity), age, BY_BILLING_SYSTEM)
    revoke_links([entry.id for entry in invoice.entries], BY_BILLING_SYSTEM)
    for entry in invoice.entries:
        cancel_entry(books, entry, BY_BILLING_SYSTEM)
    invoice.amount = changes["amount"].new if "amount" in changes else invoice.amount
    invoice.currency = found.statement.get("currency", invoice.currency)
    if "customer_number" in changes:
        invoice.account_id = find_account(changes["customer_number"].new).id
        invoice.email = invoice.instrument_id = invoice.debtor_number = invoice.credited_invoice_id = None
        db.session.flush()
        db.session.expire(invoice, ["account"])
    if invoice.status is not InvoiceStatus.DRAFT:
        add_entry_to(books, invoice, abs(invoice.amount))
        set_links([invoice])
