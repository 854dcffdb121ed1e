"""Taking invoices in, one or a hundred thousand."""

from collections.abc import Sequence, Set
from dataclasses import replace
from operator import attrgetter
from typing import Any

from sqlalchemy import select

from shared.billing.accounts import change_customers
from shared.billing.arrival_holds import mark_doubtful, raise_arrival_tasks
from shared.billing.changes.differences import Comparison, compare_all, known_by_number, statement_of
from shared.billing.changes.pending import hold_changes
from shared.billing.changes.wording import conflict_of
from shared.billing.customer_numbers import find_real_numbers, give_real_numbers
from shared.billing.customers import compare_customers, number_customers
from shared.billing.defaults import defaults_of
from shared.billing.documents import attach_pdf, checked_pdf
from shared.billing.finalising import finalise_invoices, use_leftovers
from shared.billing.invoices import Invoice, InvoiceStatus
from shared.billing.linking import link_problem
from shared.billing.mapping import NewInvoice, check_plan, entry_for
from shared.billing.possible_duplicates import look_for_earlier_money
from shared.collection.links import LinkMaker
from shared.core import clock
from shared.core.actors import current_actor
from shared.core.audit import Action
from shared.core.db import batches, db, exclusively, in_transaction, insert_rows, next_ids, transaction
from shared.core.errors import Conflict, NotFound, Refusal
from shared.core.i18n import N_, _
from shared.ledger.accounts import Account, accounts_by_number, ensure_accounts
from shared.ledger.books import open_books
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, first_link_version
from shared.ledger.opening import open_entries
from shared.ledger.references import reference_from
from shared.ledger.requests import check_requests
from shared.providers.configuration import active_providers

__all__ = ["NewInvoice", "add_invoices", "check_invoice", "compare_with_known", "take_invoices"]

RECEIVED = Action("invoice.received", N_("Invoice received"))

_COPIED = (
    *("number", "date", "due_date", "currency", "amount", "paid_amount", "title", "description", "reference", "email"),
    *("partner_type", "credit_approval", "service_start", "service_end", "document_url", "custom_fields"),
    *("provider_id", "instrument_id", "bank_account_id", "entry_assignment_key", "payment_assignment_key"),
    "debtor_number",
)
_copied = attrgetter(*_COPIED)


class ChangeRefused(Conflict):
    """Known invoices arrived with another customer, amount or paid amount.

    They must stay held although the transaction is rolled back. A caller that had its own transaction open calls
    `hold_changes(refusal.changed, None)` after the rollback. Otherwise `take_invoices` has done that.
    """

    def __init__(self, message: str, changed: list[Comparison]) -> None:
        super().__init__(message)
        self.changed, self.actor = changed, current_actor()


def take_invoices(entity: BusinessEntity, new_invoices: Sequence[NewInvoice]) -> tuple[list[int], int]:
    """Store all of the new invoices or none. Returns the ids of all, and how many are new.

    A known invoice is not changed. If it differs in a way that bears on collection, it is held.
    """
    numbers = [new.number for new in new_invoices]
    if len(set(numbers)) < len(numbers):
        raise Refusal(_("The number %(number)s is there twice.", number=max(numbers, key=numbers.count)))
    try:
        with transaction():
            return _take(entity, new_invoices)
    except ChangeRefused as refusal:
        if not in_transaction():
            hold_changes(refusal.changed, None)
        raise


def _take(entity: BusinessEntity, new_invoices: Sequence[NewInvoice]) -> tuple[list[int], int]:
    exclusively("invoice numbers")
    known = known_by_number(entity.id, (new.number for new in new_invoices))
    real_numbers = find_real_numbers(new_invoices, known)
    generated, questions = number_customers(new_invoices, known)
    if questions:
        raise Conflict(str(questions[0]))
    compared = _compared(known, new_invoices)
    if conflict := next(filter(None, map(conflict_of, compared)), None):
        raise ChangeRefused(conflict, compared)
    unknown = [new for new in new_invoices if new.number not in known]
    completions = compare_customers(unknown, {}, None).completions
    if completions or real_numbers or any(found.bears_on_collection for found in compared):
        # Take all locks now, in the order in which adding and finalising take them, to avoid a deadlock.
        exclusively("new accounts")
        exclusively("assignment keys")
        with open_books() as books:
            books.lock(account.id for account in accounts_by_number(n.customer.number for n in new_invoices).values())
        change_customers(completions, None)
        hold_changes(compared, None)
        give_real_numbers(real_numbers, unknown)
    mark_doubtful(entity, unknown)
    added = add_invoices(entity, unknown, generated=generated)
    ids = {number: row.id for number, row in known.items()} | dict(zip((n.number for n in unknown), added, strict=True))
    return [ids[new.number] for new in new_invoices], len(unknown)


def _compared(known: dict[str, Any], new_invoices: Sequence[NewInvoice]) -> list[Comparison]:
    return list(compare_all(known, {n.number: statement_of(n) for n in new_invoices if n.number in known}, None))


def compare_with_known(entity_id: int, new_invoices: Sequence[NewInvoice]) -> tuple[dict[str, int], dict[str, str]]:
    """Return two dicts by invoice number: the ids of those already stored, and a message for each in conflict."""
    known = known_by_number(entity_id, (new.number for new in new_invoices))
    conflicts = {found.known.number: text for found in _compared(known, new_invoices) if (text := conflict_of(found))}
    return {number: row.id for number, row in known.items()}, conflicts


def add_invoices(
    entity: BusinessEntity, new_invoices: Sequence[NewInvoice], *, generated: Set[str] = frozenset()
) -> list[int]:
    """Store invoices whose numbers are new, with their accounts, and finalise all but the drafts.

    `generated` are the customer numbers that Tallyport made up.
    """
    with transaction():
        accounts = ensure_accounts(new.customer for new in new_invoices)
        for number in accounts.keys() & generated:
            accounts[number].number_generated = True
        pattern = entity.reference_pattern
        links = LinkMaker(entity) if active_providers(entity.id) else None
        ids, entity_id, now = list(next_ids(Invoice, len(new_invoices))), entity.id, clock.now()
        credited = _credited(entity_id, new_invoices, ids, accounts)
        entry_ids = iter(next_ids(Entry, sum(_is_plain(new) and new.outstanding != 0 for new in new_invoices)))
        rows, entries, defaults = [], [], defaults_of(accounts.values(), entity_id)
        for invoice_id, new in zip(ids, new_invoices, strict=True):
            account = accounts[new.customer.number]
            check_invoice(new)
            if new.instrument_id or new.bank_account_id:
                check_requests(account.id, entity_id, new.instrument_id, new.bank_account_id)
            if pattern and not new.reference:
                debtor_number = new.debtor_number or account.debtor_number or account.number
                new = replace(
                    new, reference=reference_from(pattern, new.number, account.number, debtor_number, new.date)
                )
            row: dict[str, Any] = dict(zip(_COPIED, _copied(new), strict=True))
            row.update(
                id=invoice_id,
                entity_id=entity_id,
                account_id=account.id,
                status=InvoiceStatus.DRAFT,
                outstanding_amount=new.outstanding if _is_plain(new) else 0,
                payment_method=new.payment_method or account.payment_method,
                plan=[installment.stored() for installment in new.installments] if new.installments else None,
                credited_invoice_id=credited.get(new.number),
                tax_lines=[line.stored() for line in new.taxes] or None,
                discount_terms=[tier.stored() for tier in new.discounts] or None,
                proposed_mandate=new.proposed_mandate and new.proposed_mandate.stored(),
                arrival_hold=None if _is_plain(new) else new.arrival_hold,
                link_id=None,
                link_problem=None,
                created_at=now,
                updated_at=now,
            )
            rows.append(row)
            # Nearly all invoices are plain, and those can be finalised without reading the database.
            if _is_plain(new):
                row["status"] = InvoiceStatus.OPEN if new.outstanding else InvoiceStatus.PAID
                row["link_problem"] = link_problem(new.outstanding, row["payment_method"], links is not None)
                if new.outstanding:
                    entries.append(entry := entry_for(new, invoice_id, entity_id, account, defaults[account.id]))
                    entry.id = next(entry_ids)
                    if links and not row["link_problem"]:
                        entry.link_version = first_link_version()
                        row["link_id"] = entry.link_id = links.link_id([(entry.id, entry.link_version)])
        insert_rows(Invoice, rows)
        RECEIVED.record_ids(Invoice, ids)
        opened = open_entries(entries)
        others = [key for key, new in zip(ids, new_invoices, strict=True) if not _is_plain(new) and not new.draft]
        # Take all locks now, in the order in which finalising takes them, to avoid a deadlock.
        if others:
            exclusively("assignment keys")
        paid = [key for key, new in zip(ids, new_invoices, strict=True) if new.paid_amount and not new.draft]
        held = {key: new for key, new in zip(ids, new_invoices, strict=True) if new.arrival_hold}
        if others or paid or held or entity.apply_leftovers:
            with open_books() as books:
                books.lock(account.id for account in accounts.values())
        if others:
            finalise_invoices(others)
        if held:
            raise_arrival_tasks(entity_id, held)
        look_for_earlier_money(paid)
        use_leftovers(entity, opened)
        for invoice_id, new in zip(ids, new_invoices, strict=True):
            if new.pdf:
                attach_pdf(invoice_id, new.pdf)
    return ids


def _is_plain(new: NewInvoice) -> bool:
    return not (new.draft or new.installments or new.entry_assignment_key or new.amount < 0)


def check_invoice(new: NewInvoice) -> None:
    """Refuse an invoice that contradicts itself."""
    if not min(0, new.amount) <= new.paid_amount <= max(0, new.amount):
        raise Refusal(_("What is paid must lie between zero and the amount."))
    if new.installments:
        check_plan(new.installments, new.currency, new.amount, new.outstanding)
        if new.entry_assignment_key:
            raise Refusal(_("An invoice with an entry assignment key cannot arrive with installments."))
    if new.pdf:
        checked_pdf(new.pdf)


def _credited(
    entity_id: int, new_invoices: Sequence[NewInvoice], ids: list[int], accounts: dict[str, Account]
) -> dict[str, int]:
    """Return, by the number of each credit note that names an invoice, the id of that invoice."""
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
