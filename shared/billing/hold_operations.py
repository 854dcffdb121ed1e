"""Holding and releasing invoices, entries and customers, as a user or the API asks for it."""

from collections.abc import Sequence
from datetime import date

from shared.billing.invoices import locked_invoices
from shared.core import clock
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import _
from shared.ledger.accounts import refuse_merged
from shared.ledger.adjustments import release_entry
from shared.ledger.books import Books, open_books
from shared.ledger.entities import all_entities
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.holds import USER_REASONS, HoldReason, entry_holds, hold_accounts, hold_entries, lift_entry_holds
from shared.ledger.payments import Payment


def hold_invoices(ids: Sequence[int], reason: HoldReason, note: str | None = None, until: date | None = None) -> None:
    """Hold every entry of these invoices. A paid entry is held too, in case its debit comes back."""
    _check(reason, until)
    with open_books() as books:
        entry_ids = []
        for invoice in locked_invoices(books, ids):
            if not (own := [entry.id for entry in invoice.entries if entry.status is not EntryStatus.CANCELED]):
                message = _("%(number)s is %(status)s, so there is nothing to hold. You can hold its customer.")
                raise Conflict(message % {"number": invoice.number, "status": _(invoice.status)})
            entry_ids += own
            invoice.updated_at = clock.now()
        hold_entries(entry_ids, reason, note=note, until=until)


def hold_single_entries(
    ids: Sequence[int], reason: HoldReason, note: str | None = None, until: date | None = None
) -> None:
    _check(reason, until)
    hold_entries(ids, reason, note=note, until=until)


def hold_customers(ids: Sequence[int], reason: HoldReason, note: str | None = None, until: date | None = None) -> None:
    _check(reason, until)
    with open_books() as books:
        books.lock(ids)
        refuse_merged(ids)
        hold_accounts(ids, reason, note=note, until=until)


def release_invoices(ids: Sequence[int], note: str | None = None, only: HoldReason | None = None) -> int:
    """Lift all holds of these invoices, or `only` one kind, and return how many invoices had one.

    A hold on the customer stays.
    """
    with open_books() as books:
        return sum(_release(books, invoice.entries, note, only) for invoice in locked_invoices(books, ids))


def _release(books: Books, entries: Sequence[Entry], note: str | None, only: HoldReason | None) -> bool:
    held = [entry for entry in entries if entry.hold_reason]
    holds, released = entry_holds(entry.id for entry in held), False
    for entry in held:
        if only is None or [hold.reason for hold in holds.get(entry.id, ())] == [only]:
            release_entry(books, entry, note)
            released = True
        elif lift_entry_holds([entry.id], [only], note=note):
            books.touch_entry(entry)
            released = True
    return released


def is_own_money(record: Payment | Entry) -> bool:
    """Tell whether a record is money left on an account or an open credit, which a user can keep apart."""
    if isinstance(record, Entry):
        return record.type is EntryType.CREDIT and record.status is EntryStatus.OPEN
    return record.account_id is not None and record.available_amount < 0


def _check(reason: HoldReason, until: date | None) -> None:
    if reason not in USER_REASONS:
        raise Refusal(_("The reason of a hold is one of: %(reasons)s.", reasons=", ".join(USER_REASONS)))
    if until and until < max((entity.today for entity in all_entities()), default=until):
        raise Refusal(_("The last day of a hold cannot be in the past."))
