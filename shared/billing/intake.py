"""Taking invoices in, one or a hundred thousand."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from sqlalchemy import select

from shared.billing.defaults import defaults_of
from shared.billing.finalising import finalise_invoices, use_leftovers
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.billing.linking import link_problem
from shared.billing.mapping import NewInvoice, check_plan, entry_for
from shared.collection.links import LinkMaker
from shared.core import clock
from shared.core.audit import Action
from shared.core.db import batches, db, exclusively, get, insert_rows, next_ids, transaction
from shared.core.errors import Conflict, NotFound, Refusal
from shared.core.i18n import N_, _
from shared.core.money import Money
from shared.ledger.accounts import Account, ensure_accounts
from shared.ledger.books import open_books
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry
from shared.ledger.opening import open_entries
from shared.ledger.requests import check_requests
from shared.providers.configuration import active_providers

__all__ = ["NewInvoice", "add_invoices", "compare_with_known", "take_invoices"]

RECEIVED = Action("invoice.received", N_("Invoice received"))

_COPIED = (
    *("number", "date", "due_date", "currency", "amount", "paid_amount", "title", "description", "reference", "email"),
    *("partner_type", "credit_approval", "service_start", "service_end", "document_url", "custom_fields"),
    *("provider_id", "instrument_id", "bank_account_id", "entry_assignment_key", "payment_assignment_key"),
)
_copied = attrgetter(*_COPIED)


def take_invoices(entity: BusinessEntity, new_invoices: Sequence[NewInvoice]) -> tuple[list[int], int]:
    """All or none. One that is known just like this is left as it is. Returns the ids, and how many are new."""
    numbers = [new.number for new in new_invoices]
    if len(set(numbers)) < len(numbers):
        raise Refusal(_("The number %(number)s is there twice.", number=max(numbers, key=numbers.count)))
    with transaction():
        exclusively("invoice numbers")
        ids, conflicts = compare_with_known(entity.id, new_invoices)
        if conflicts:
            raise Conflict(next(iter(conflicts.values())))
        unknown = [new for new in new_invoices if new.number not in ids]
        ids |= dict(zip((new.number for new in unknown), add_invoices(entity, unknown), strict=True))
    return [ids[number] for number in numbers], len(unknown)


def compare_with_known(entity_id: int, new_invoices: Sequence[NewInvoice]) -> tuple[dict[str, int], dict[str, str]]:
    """By number: the ids of those that are stored already, and for those among them that differ, how."""
    by_number, ids, conflicts = {new.number: new for new in new_invoices}, {}, {}
    stored = select(
        Invoice.id, Invoice.number, Invoice.amount, Invoice.paid_amount, Invoice.currency, Account.number
    ).join(Invoice.account)
    for key, number, amount, paid, currency, customer in db.session.execute(
        stored.where(Invoice.entity_id == entity_id, Invoice.number.in_(by_number))
    ):
        new, ids[number] = by_number[number], key
        if (new.amount, new.currency) != (amount, currency):
            amounts = {"old": Money(amount, currency), "new": Money(new.amount, new.currency)}
            message = _("Invoice %(number)s is known with %(old)s, not %(new)s. It was not changed.")
            conflicts[number] = message % {"number": number, **amounts}
        elif new.customer.number != customer:
            message = _("Invoice %(number)s is known for customer %(old)s, not %(new)s. It was not changed.")
            conflicts[number] = message % {"number": number, "old": customer, "new": new.customer.number}
        elif abs(new.paid_amount) > abs(paid) and abs(new.outstanding) < abs(owed := get(Invoice, key).outstanding):
            amounts = {"old": Money(owed, currency), "new": Money(new.outstanding, currency)}
            message = _("Invoice %(number)s has %(old)s outstanding here, not %(new)s. Record the missing payment.")
            conflicts[number] = message % {"number": number, **amounts}
    return ids, conflicts


def add_invoices(entity: BusinessEntity, new_invoices: Sequence[NewInvoice]) -> list[int]:
    """Store invoices whose numbers are new, with their accounts, and finalise all but the drafts."""
    with transaction():
        accounts = ensure_accounts(new.customer for new in new_invoices)
        links = LinkMaker(entity) if active_providers(entity.id) else None
        ids, entity_id, now = list(next_ids(Invoice, len(new_invoices))), entity.id, clock.now()
        credited = _credited(entity_id, new_invoices, ids, accounts)
        entry_ids = iter(next_ids(Entry, sum(_is_plain(new) and new.outstanding != 0 for new in new_invoices)))
        rows, entries, defaults = [], [], defaults_of(accounts.values(), entity_id)
        for invoice_id, new in zip(ids, new_invoices, strict=True):
            account = accounts[new.customer.number]
            _check(new, entity_id, account)
            row: dict[str, Any] = dict(zip(_COPIED, _copied(new), strict=True))
            row.update(
                id=invoice_id,
                entity_id=entity_id,
                account_id=account.id,
                status=InvoiceStatus.DRAFT,
                payment_method=new.payment_method or account.payment_method,
                plan=[installment.stored() for installment in new.installments] if new.installments else None,
                credited_invoice_id=credited.get(new.number),
                link_id=None,
                link_problem=None,
                created_at=now,
                updated_at=now,
            )
            rows.append(row)
            # Nearly all invoices are plain, and finalising those takes no reading.
            if _is_plain(new):
                row["status"] = InvoiceStatus.OPEN if new.outstanding else InvoiceStatus.PAID
                row["link_problem"] = link_problem(new.outstanding, row["payment_method"], links is not None)
                if new.outstanding:
                    entries.append(entry := entry_for(new, invoice_id, entity_id, account, defaults[account.id]))
                    entry.id = next(entry_ids)
                    if links and not row["link_problem"]:
                        row["link_id"] = entry.link_id = links.link_id([(entry.id, 0)])
        insert_rows(Invoice, rows)
        RECEIVED.record_ids(Invoice, ids)
        opened = open_entries(entries)
        others = [key for key, new in zip(ids, new_invoices, strict=True) if not _is_plain(new) and not new.draft]
        # All locks in one call, and in the order in which finalising takes them.
        if others:
            exclusively("assignment keys")
        if others or entity.apply_leftovers:
            with open_books() as books:
                books.lock(account.id for account in accounts.values())
        if others:
            finalise_invoices(others)
        use_leftovers(entity, opened)
    return ids


def _is_plain(new: NewInvoice) -> bool:
    return not (new.draft or new.installments or new.entry_assignment_key or new.amount < 0)


def _check(new: NewInvoice, entity_id: int, account: Account) -> None:
    if not min(0, new.amount) <= new.paid_amount <= max(0, new.amount):
        raise Refusal(_("What is paid must lie between zero and the amount."))
    if new.installments:
        check_plan(new.installments, new.currency, new.amount, new.outstanding)
        if new.entry_assignment_key:
            raise Refusal(_("An invoice with an entry assignment key cannot arrive with installments."))
    if new.instrument_id or new.bank_account_id:
        check_requests(account.id, entity_id, new.instrument_id, new.bank_account_id)


def _credited(
    entity_id: int, new_invoices: Sequence[NewInvoice], ids: list[int], accounts: dict[str, Account]
) -> dict[str, int]:
    """By the number of each credit note that names an invoice: that invoice's id."""
    notes = [new for new in new_invoices if new.credited_number]
    if not notes:
        return {}
    known = {
        new.number: (key, accounts[new.customer.number].id, new.currency, new.amount)
        for key, new in zip(ids, new_invoices, strict=True)
    }
    stored = select(Invoice.number, Invoice.id, Invoice.account_id, Invoice.currency, Invoice.amount)
    for batch in batches({new.credited_number for new in notes}):
        for row in db.session.execute(stored.where(Invoice.entity_id == entity_id, Invoice.number.in_(batch))):
            known[row.number] = (row.id, row.account_id, row.currency, row.amount)
    for new in notes:
        if new.credited_number not in known:
            raise NotFound(_("There is no invoice “%(number)s”.", number=new.credited_number))
        _key, account_id, currency, amount = known[new.credited_number]
        if not new.amount < 0 < amount or (account_id, currency) != (accounts[new.customer.number].id, new.currency):
            message = _("%(number)s can only credit an invoice of its customer and currency, with a negative amount.")
            raise Conflict(message % {"number": new.number})
    return {new.number: known[new.credited_number or ""][0] for new in notes}
