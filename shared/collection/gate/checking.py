"""Whether entries may be collected or asked for now.

The payment run, the direct debit order, invitations and their previews all ask `objections`. They ask again under the
account's lock, and once more just before anything leaves. A buyer's own payment does not pass the gate, and neither
does booking what has already happened.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

from sqlalchemy import or_, select, true

from shared.collection.billing_facts import billing
from shared.collection.gate.bank import bank, waits_for_statements
from shared.collection.gate.objections import Objection, Stop
from shared.collection.gate.old_entries import unconfirmed_among
from shared.collection.lost_payments import paid_by_waiting_payments
from shared.core.db import batches, db, get
from shared.core.pause import is_paused
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.holds import Hold, account_holds, entry_holds


def objections(entries: Sequence[Entry], *, scheduled: bool = False) -> dict[int, list[Objection]]:
    """Return all reasons not to collect or ask for each entry, by entry id. Entries without any are left out.

    `scheduled` says that no person is watching, which adds two checks. The entries may be plain copies. Only its own
    holds and a pause keep a credit from being paid out.
    """
    by_entity: dict[int, list[Entry]] = defaultdict(list)
    for entry in entries:
        by_entity[entry.entity_id].append(entry)
    found: dict[int, list[Objection]] = defaultdict(list)
    for entity_id, own in by_entity.items():
        for entry_id, objection in _objections(get(BusinessEntity, entity_id), own, scheduled):
            found[entry_id].append(objection)
    if entries and is_paused():
        for entry in entries:
            found[entry.id].append(Objection(Stop.PAUSED))
    return dict(found)


def distinct_objections(entries: Sequence[Entry]) -> list[Objection]:
    """Return what stops the collection of an invoice's open entries, each reason once, for the invoice's page."""
    found = objections([entry for entry in entries if entry.status is EntryStatus.OPEN], scheduled=True)
    return list({(o.stop, o.detail, o.item_id): o for of_entry in found.values() for o in of_entry}.values())


def worth_asking() -> Any:
    """Return an SQL condition for the entries that a hold, an undecided statement item or a change may stop.

    A caller can use it to avoid loading the others, once it has tied the payments that wait for their invoice.
    Only a pause or the checks for schedules can then stop those.
    """
    if bank().has_undecided_items():
        return true()
    held_accounts = select(Hold.account_id).where(Hold.account_id.is_not(None))
    awaited = Entry.account_id.in_(billing().customers_with_money_to_free())
    return or_(Entry.hold_reason.is_not(None), Entry.account_id.in_(held_accounts), awaited)


def _objections(entity: BusinessEntity, entries: list[Entry], scheduled: bool) -> Iterator[tuple[int, Objection]]:
    today, debits = entity.today, [entry for entry in entries if entry.type is EntryType.DEBIT]
    yield from _own_holds(entries, today)
    yield from _customers_holds(debits, today)
    for entry_id, item_id in bank().possible_payments(entity.id, debits).items():
        yield entry_id, Objection(Stop.BANK_ITEM, item_id=item_id)
    yield from ((entry_id, Objection(Stop.FOUND_PAYMENT)) for entry_id in paid_by_waiting_payments(entity, debits))
    yield from _changes_that_free_money(debits)
    if scheduled:
        yield from ((entry_id, Objection(Stop.OLD_ON_ARRIVAL)) for entry_id in unconfirmed_among(entity, debits))
        if waits_for_statements(entity.id):
            yield from ((entry.id, Objection(Stop.STATEMENTS_MISSING)) for entry in debits)


def _changes_that_free_money(entries: list[Entry]) -> Iterator[tuple[int, Objection]]:
    """A paid invoice may have been canceled and issued again, with the cancellation not applied yet."""
    owners = {entry.account_id for entry in entries}
    query = billing().customers_with_money_to_free()
    account_id, found = query.selected_columns[0], set[int]()
    for batch in batches(owners, 2000):
        found.update(db.session.connection().scalars(query.where(account_id.in_(batch))))
    yield from ((entry.id, Objection(Stop.CHANGE_FREES_MONEY)) for entry in entries if entry.account_id in found)


def _own_holds(entries: list[Entry], today: date) -> Iterator[tuple[int, Objection]]:
    marked = [entry.id for entry in entries if entry.hold_reason]
    holds = entry_holds(marked)
    for entry_id in marked:
        if entry_id not in holds:
            # A program written for release 1.0.0 may have set the column itself.
            yield entry_id, Objection(Stop.HELD)
        yield from ((entry_id, Objection(Stop.HELD, hold)) for hold in holds.get(entry_id, ()) if hold.stands_on(today))


def _customers_holds(entries: list[Entry], today: date) -> Iterator[tuple[int, Objection]]:
    if not entries:
        return
    # Few accounts are held, so reading a range of them is quicker than sending a long list.
    ids = {entry.account_id for entry in entries}
    held = ids.intersection(
        db.session.connection().scalars(select(Hold.account_id).where(Hold.account_id.between(min(ids), max(ids))))
    )
    holds = account_holds(held)
    for entry in entries:
        for hold in holds.get(entry.account_id, ()):
            if hold.stands_on(today):
                yield entry.id, Objection(Stop.CUSTOMER_HELD, hold)
