"""What staff and the API do with entries. Each function is one transaction: all of it happens, or none."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from shared.billing.arrival_holds import DUPLICATE, repeated_entry
from shared.billing.defaults import defaults_of
from shared.billing.set_offs import note_lost_set_offs
from shared.collection.links import LinkMaker
from shared.core.audit import Action
from shared.core.db import get, next_ids, transaction
from shared.core.errors import Conflict
from shared.core.i18n import N_, _
from shared.ledger.accounts import Account, PaymentMethod
from shared.ledger.adjustments import cancel_entry, exclude_entry, net_entries, reduce_entry
from shared.ledger.books import open_books
from shared.ledger.entities import BusinessEntity, FreedMoney
from shared.ledger.entries import Entry, EntryStatus, EntryType, ReductionKind, first_link_version
from shared.ledger.holds import HoldReason
from shared.ledger.opening import NewEntry, open_entries
from shared.ledger.requests import check_requests

REQUESTS_CHANGED = Action("entry.requests_changed", N_("The way to pay was changed"))


def add_entry(new: NewEntry) -> Entry:
    """Make an entry without an invoice, such as a shop's order. A debit gets its link, and a repeat is held."""
    with transaction():
        account = get(Account, new.account_id)
        check_requests(account.id, new.entity_id, new.instrument_id, new.bank_account_id)
        (entry_id,) = next_ids(Entry, 1)
        links, version = LinkMaker(get(BusinessEntity, new.entity_id)), first_link_version()
        link_id = links.link_id([(entry_id, version)]) if new.amount > 0 else None
        defaults = defaults_of([account], new.entity_id)[account.id]
        new = replace(
            new,
            id=entry_id,
            link_id=link_id,
            link_version=version,
            contact=new.contact or account.email,
            partner_number=account.debtor_number or account.number,
            # Without a due date it is not for collecting, and every SEPA order would list it as left out.
            payment_method=new.payment_method or (account.payment_method if new.due_date else None),
            provider_id=new.provider_id or defaults.provider_id,
            instrument_id=new.instrument_id or defaults.instrument_id,
            bank_account_id=new.bank_account_id or defaults.bank_account_id,
        )
        with open_books() as books:
            if not new.assignment_key:  # the lock lets two simultaneous requests see each other's entry
                books.lock([account.id])
        original = repeated_entry(new)
        open_entries([replace(new, hold_reason=HoldReason.LIKELY_DUPLICATE) if original else new])
        entry = get(Entry, entry_id)
        if original:
            DUPLICATE.open(entry, number=entry.label, other=f"#{original.id}", company=original.entity.company)
        return entry


def cancel_entries(ids: Sequence[int], reason: str | None = None, freed: FreedMoney | None = None) -> None:
    with open_books() as books:
        entries = [entry for entry in books.entries(ids) if entry.status is not EntryStatus.CANCELED]
        for entry in entries:
            cancel_entry(books, entry, reason, freed)
        note_lost_set_offs(entries)


def reduce_entries(
    sizes: dict[int, int | None], kind: ReductionKind, reason: str | None = None, freed: FreedMoney | None = None
) -> None:
    """Lower each entry by the amount given for its id. An amount of None stands for all that is unpaid."""
    with open_books() as books:
        for entry in books.entries(sizes):
            if (size := sizes[entry.id]) is not None or entry.unpaid:
                reduce_entry(books, entry, entry.unpaid if size is None else size, kind, reason, freed)


def net_two(one_id: int, other_id: int, size: int | None = None, reason: str | None = None) -> int:
    with open_books() as books:
        entries = books.entries([one_id, other_id])
        return net_entries(books, entries[0], entries[-1], size, reason)


def net_all(ids: Sequence[int], reason: str | None = None) -> int:
    """Net the debits and credits among these entries, the oldest first. Returns how many pairs were netted."""

    def side(entry: Entry) -> tuple[int, int, str]:
        return entry.account_id, entry.entity_id, entry.currency

    count = 0
    with open_books() as books:
        for _side, group in groupby(sorted(books.entries(sorted(ids)), key=side), side):
            entries = list(group)
            for credit in (entry for entry in entries if entry.type is EntryType.CREDIT):
                for debit in (entry for entry in entries if entry.type is EntryType.DEBIT):
                    if credit.payable_amount and debit.payable_amount:
                        count += bool(net_entries(books, debit, credit, reason=reason))
    if not count:
        raise Conflict(_("Netting needs a debit and a credit of one account, business entity and currency."))
    return count


def exclude_entries(ids: Sequence[int], reason: str) -> None:
    with open_books() as books:
        for entry in books.entries(ids):
            exclude_entry(entry, reason)


def change_requests(
    entry_id: int,
    method: PaymentMethod | None,
    provider_id: int | None,
    instrument_id: int | None,
    bank_account_id: int | None,
) -> None:
    with open_books() as books:
        entry = books.entry(entry_id)
        check_requests(entry.account_id, entry.entity_id, instrument_id, bank_account_id)
        entry.payment_method, entry.provider_id = method, provider_id
        entry.instrument_id, entry.bank_account_id = instrument_id, bank_account_id
        REQUESTS_CHANGED.record(entry)
