"""Which entries a run collects, from which instrument, and why not the others."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import selectinload

from shared.collection.run.records import Pursuit
from shared.core.db import BATCH, db, get
from shared.core.i18n import N_
from shared.ledger.accounts import PaymentMethod
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.instruments import Instrument, InstrumentType, MoneyFlow
from shared.ledger.payments import EntryItem
from shared.providers.configuration import Provider, active_providers

_NEVER = datetime.min.replace(tzinfo=UTC)


class Skip(StrEnum):
    NOT_DUE = N_("Not open, or not due yet")
    OTHER_METHOD = N_("To be paid by another method")
    CREDIT = N_("A credit: providers pay out only as a refund")
    HELD = N_("Held until a user releases it")
    EXCLUDED = N_("Excluded from the payment run")
    UNDER_WAY = N_("A payment is under way")
    PARTLY_PAID = N_("Partly paid already")
    RETRY_LATER = N_("Declined; it is tried again later")
    INVITED = N_("The customer has been invited to pay")
    NO_PROVIDER = N_("No provider is active")


@dataclass(frozen=True)
class Decision:
    """Charge the instrument; or skip for a reason; or, with neither, invite the customer."""

    entry: Entry
    instrument: Instrument | None = None
    skip: Skip | None = None


def decide(entries: Sequence[Entry]) -> list[Decision]:
    """For entries of one business entity."""
    if not entries:
        return []
    entity = get(BusinessEntity, entries[0].entity_id)
    today, can_invite, instruments = entity.today, bool(active_providers(entity.id)), _usable_instruments(entries)
    query = select(Pursuit).where(Pursuit.entry_id.in_([entry.id for entry in entries]))
    pursuits = {p.entry_id: p for p in db.session.scalars(query.execution_options(populate_existing=True))}

    def decision(entry: Entry) -> Decision:
        if entry.status is not EntryStatus.OPEN or entry.due_date is None or entry.due_date > today:
            return Decision(entry, skip=Skip.NOT_DUE)
        if skip := _obstacle(entry):
            return Decision(entry, skip=skip)
        instrument, pursuit = _choice(entry, instruments[entry.account_id]), pursuits.get(entry.id)
        if instrument and pursuit and pursuit.instrument_id == instrument.id:
            if pursuit.retry_on is None:
                instrument = None
            elif pursuit.retry_on > today:
                return Decision(entry, skip=Skip.RETRY_LATER)
        if instrument:
            return Decision(entry, instrument)
        if pursuit and pursuit.invited_at:
            return Decision(entry, skip=Skip.INVITED)
        return Decision(entry, skip=None if can_invite else Skip.NO_PROVIDER)

    return [decision(entry) for entry in entries]


def _obstacle(entry: Entry) -> Skip | None:
    if entry.payment_method not in (None, PaymentMethod.ONLINE):
        return Skip.OTHER_METHOD
    if entry.type is EntryType.CREDIT:
        return Skip.CREDIT
    if entry.hold_reason:
        return Skip.HELD
    if entry.exclusion_reason:
        return Skip.EXCLUDED
    if any(item.reserving and item.intended_amount for item in entry.items):
        return Skip.UNDER_WAY
    return Skip.PARTLY_PAID if was_paid_in_part(entry) else None


def was_paid_in_part(entry: Entry) -> bool:
    """The customer chose to pay this much; the rest is charged only once a user has said so."""
    released = entry.released_at or _NEVER
    return any(item.assigned_amount and item.settled_at and item.settled_at > released for item in entry.items)


def _usable_instruments(entries: Sequence[Entry]) -> dict[int, list[Instrument]]:
    query = (
        select(Instrument)
        .filter_by(entity_id=entries[0].entity_id, type=InstrumentType.ONLINE, incoming_flow=MoneyFlow.UNRESTRICTED)
        .join(Provider, Provider.id == Instrument.provider_id)
        .where(Instrument.account_id.in_({entry.account_id for entry in entries}), Instrument.active, Provider.active)
    )
    by_account = defaultdict(list)
    for instrument in db.session.scalars(query.execution_options(populate_existing=True)):
        by_account[instrument.account_id].append(instrument)
    return by_account


def _choice(entry: Entry, instruments: list[Instrument]) -> Instrument | None:
    if entry.instrument_id:
        instruments = [instrument for instrument in instruments if instrument.id == entry.instrument_id]
    elif entry.provider_id:
        instruments = [instrument for instrument in instruments if instrument.provider_id == entry.provider_id]
    return max(instruments, key=lambda instrument: (instrument.last_success_at or _NEVER, instrument.id), default=None)


def due_conditions(entity_id: int) -> list[Any]:
    today = get(BusinessEntity, entity_id).today
    return [Entry.entity_id == entity_id, Entry.status == EntryStatus.OPEN, Entry.due_date <= today]


def decisions(entity_id: int, *conditions: Any) -> Iterator[list[Decision]]:
    """What a run would do with each due entry, a page at a time. It takes no lock, so a run decides again."""
    query = select(Entry).where(*due_conditions(entity_id), *conditions).order_by(Entry.id).limit(BATCH)
    query, last = query.options(selectinload(Entry.items).joinedload(EntryItem.payment)), 0
    while page := db.session.scalars(query.where(Entry.id > last).execution_options(populate_existing=True)).all():
        last = page[-1].id
        yield decide(page)
