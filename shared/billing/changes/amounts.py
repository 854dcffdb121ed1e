"""Raising and lowering what a finalised invoice asks for. The caller has locked the invoice and its entries."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from sqlalchemy.orm.attributes import set_committed_value

from shared.billing.defaults import defaults_of
from shared.billing.invoices import Invoice
from shared.billing.mapping import entry_for
from shared.ledger.adjustments import exclude_entry, lower_entry, replace_entries
from shared.ledger.books import Books
from shared.ledger.entities import FreedMoney
from shared.ledger.entries import Entry, EntryStatus, ReductionKind
from shared.ledger.holds import USER_REASONS, HoldReason, carry_holds
from shared.ledger.opening import open_entries

_KEPT = (
    *("title", "statement_type", "due_date", "service_start", "service_end", "custom_fields", "return_url"),
    *("payment_method", "provider_id", "instrument_id", "bank_account_id", "credit_approval"),
)


def by_due_date(entries: Sequence[Entry]) -> list[Entry]:
    """Return the entries that are not canceled, in the order of their due dates."""
    live = (entry for entry in entries if entry.status is not EntryStatus.CANCELED)
    return sorted(live, key=lambda entry: (entry.due_date or date.min, entry.id))


def add_entry_to(books: Books, invoice: Invoice, size: int, like: Entry | None = None) -> Entry:
    """Give the invoice one more entry, which is collected in the same way and at the same time as `like`."""
    defaults = defaults_of([invoice.account], invoice.entity_id)[invoice.account_id]
    new = entry_for(invoice, invoice.id, invoice.entity_id, invoice.account, defaults)
    kept = {name: getattr(like, name) for name in _KEPT} if like else {}
    (entry,) = books.entries(open_entries([replace(new, amount=-size if invoice.amount < 0 else size, **kept)]))
    if like and like.exclusion_reason:
        exclude_entry(entry, like.exclusion_reason)
    set_committed_value(invoice, "entries", [*invoice.entries, entry])
    books.touch_entry(entry)
    return entry


def raise_invoice(books: Books, invoice: Invoice, size: int, reason: str) -> None:
    """Raise what an invoice asks for by `size`.

    An entry never grows. The last unpaid entry is replaced by a larger one, to which its links lead on, so the customer
    is charged once. If money is under way for that entry, it stays, and the increase gets its own entry.
    """
    entries = by_due_date(invoice.entries)
    last = next((entry for entry in reversed(entries) if entry.unpaid), None)
    if last is not None and not last.expected_amount:
        replace_entries(books, [last], [add_entry_to(books, invoice, last.unpaid + size, last)], reason, added=size)
        return
    added = add_entry_to(books, invoice, size, last or (entries[-1] if entries else None))
    if last is not None:
        carry_holds(last, [added])
    elif entries:
        # Tallyport's own holds on a paid entry were about money that has come since. A user's hold is on the invoice.
        carry_holds(entries[-1], [added], (*USER_REASONS, HoldReason.QUESTIONED))


def lower_invoice(books: Books, invoice: Invoice, size: int, reason: str, freed: FreedMoney | None) -> None:
    """Lower what an invoice asks for by `size`."""
    for entry, cut in spread_from_last(invoice.entries, size).items():
        lower_entry(books, entry, cut, ReductionKind.CORRECTION, reason, freed)


def spread_from_last(entries: Sequence[Entry], size: int) -> dict[Entry, int]:
    """Say how much of a reduction falls on each entry.

    It comes first off what is payable, then off what is under way, and last off what was paid. Within each of these,
    the last installment is lowered first.
    """
    cuts = dict.fromkeys(by_due_date(entries)[::-1], 0)
    for room in ("payable_amount", "unpaid", "open_amount"):
        for entry in cuts:
            part = min(size, abs(getattr(entry, room)) - cuts[entry])
            cuts[entry] += part
            size -= part
    return {entry: cut for entry, cut in cuts.items() if cut}
