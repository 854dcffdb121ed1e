"""Which entries a run collects, from which instrument, and why not the others."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import selectinload

from shared.collection.checkouts import checkout_of
from shared.collection.gate.checking import objections
from shared.collection.gate.objections import Objection, Stop
from shared.collection.own_money import awaiting_own_money
from shared.collection.run.debit_notices import Notices
from shared.collection.run.records import RetryState
from shared.core.db import BATCH, db, get
from shared.core.i18n import N_
from shared.ledger.accounts import Account, PaymentMethod
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.instruments import Instrument, InstrumentType, MoneyFlow
from shared.ledger.payments import Channel, EntryItem
from shared.messaging.templates import MailKind, template_for
from shared.providers.configuration import Provider, active_providers

_NEVER = datetime.min.replace(tzinfo=UTC)


class Skip(StrEnum):
    NOT_DUE = N_("Not open, or not due yet")
    OTHER_METHOD = N_("To be paid by another method")
    CREDIT = N_("A credit: providers pay out only as a refund")
    HELD = N_("Held until a user releases it")
    STOPPED = N_("Stopped by a check before collection")
    OWN_MONEY = N_("Money of the customer's has just come or is on its way, and is used first")
    EXCLUDED = N_("Excluded from the payment run")
    UNDER_WAY = N_("A payment is under way")
    PARTLY_PAID = N_("Partly paid already")
    RETRY_LATER = N_("Declined; it is tried again later")
    ANNOUNCED = N_("Its direct debit was announced for a later day")
    INVITED = N_("The customer has been invited to pay")
    NO_PROVIDER = N_("No provider is active")
    PROVIDER_PAUSED = N_("The provider is paused, so no invitation goes out")
    NO_ADDRESS = N_("The customer has no e-mail address")


# With these reasons for skipping, the customer is still asked to pay, so their own money settles the entry too.
_STILL_PURSUED = (
    None,
    Skip.PROVIDER_PAUSED,
    Skip.OWN_MONEY,
    Skip.RETRY_LATER,
    Skip.ANNOUNCED,
    Skip.INVITED,
    Skip.NO_ADDRESS,
)


@dataclass(frozen=True)
class Decision:
    """What a run does with an entry: charge `instrument`, skip it for `skip`, or, with neither, invite the customer."""

    entry: Entry
    instrument: Instrument | None = None
    skip: Skip | None = None
    objection: Objection | None = None  # the gate's first objection, if that is why the entry is skipped
    announce_for: date | None = None  # the instrument is not charged yet: its debit is announced for this day

    @property
    def reason(self) -> str | None:
        return self.objection.reason if self.objection else self.skip

    @property
    def invites(self) -> bool:
        return not self.skip and not self.instrument


def decide(
    entries: Sequence[Entry],
    *,
    scheduled: bool = False,
    previewing: bool = False,
    stopped: dict[int, list[Objection]] | None = None,
) -> list[Decision]:
    """Decide what a run does with each of these entries, which belong to one business entity.

    A preview assumes that the money on the customers' accounts has already been used. A caller that has asked the gate
    itself passes its answer as `stopped`.
    """
    if not entries:
        return []
    entity = get(BusinessEntity, entries[0].entity_id)
    today, providers, instruments = entity.today, active_providers(entity.id), _usable_instruments(entries)
    query = select(RetryState).where(RetryState.entry_id.in_([entry.id for entry in entries]))
    pursuits = {p.entry_id: p for p in db.session.scalars(query.execution_options(populate_existing=True))}
    stopped = objections(entries, scheduled=scheduled) if stopped is None else stopped
    funded = awaiting_own_money(entries, only_arriving=previewing)
    notices = Notices(entries, today)

    def decision(entry: Entry) -> Decision:
        if entry.status is not EntryStatus.OPEN or entry.due_date is None or entry.due_date > today:
            return Decision(entry, skip=Skip.NOT_DUE)
        if entry.payment_method not in (None, PaymentMethod.ONLINE):
            return Decision(entry, skip=Skip.OTHER_METHOD)
        if entry.type is EntryType.CREDIT:
            return Decision(entry, skip=Skip.CREDIT)
        if found := stopped.get(entry.id):
            return Decision(entry, skip=Skip.HELD if found[0].stop is Stop.HELD else Skip.STOPPED, objection=found[0])
        if skip := _obstacle(entry):
            return Decision(entry, skip=skip)
        if entry.id in funded:
            return Decision(entry, skip=Skip.OWN_MONEY)
        instrument, pursuit = _choice(entry, instruments[entry.account_id]), pursuits.get(entry.id)
        if instrument and pursuit and pursuit.instrument_id == instrument.id:
            if pursuit.retry_on is None:
                instrument = None
            elif pursuit.retry_on > today:
                return Decision(entry, skip=Skip.RETRY_LATER)
        if instrument and notices.must_wait(entry, instrument):
            return Decision(entry, skip=Skip.ANNOUNCED)
        if instrument:
            return Decision(entry, instrument, announce_for=notices.day_to_announce(entry, instrument))
        if pursuit and pursuit.invited_at:
            return Decision(entry, skip=Skip.INVITED)
        if providers and all(provider.paused_at for provider in providers):
            return Decision(entry, skip=Skip.PROVIDER_PAUSED)
        return Decision(entry, skip=None if providers else Skip.NO_PROVIDER)

    decided = [decision(entry) for entry in entries]
    unreachable = without_address([found.entry for found in decided if found.invites])
    return [Decision(d.entry, skip=Skip.NO_ADDRESS) if d.entry.id in unreachable else d for d in decided]


def without_address(entries: Sequence[Entry]) -> set[int]:
    """Return the ids of the entries, all of one entity, whose customer would be invited but has no mail address."""
    if not (unknown := [entry for entry in entries if not entry.contact]):
        return set()
    entity = unknown[0].entity
    if not template_for(entity.id, MailKind.INVITATION, entity.locale).active:
        return set()
    owners = Account.id.in_({entry.account_id for entry in unknown})
    lacking = set(db.session.scalars(select(Account.id).where(owners, Account.email.is_(None))))
    return {entry.id for entry in unknown if entry.account_id in lacking}


def pursued(entries: list[Entry], *, scheduled: bool = False) -> list[Entry]:
    """Return those of the entries that a run collects or asks for, now or after a wait."""
    return [decision.entry for decision in decide(entries, scheduled=scheduled) if decision.skip in _STILL_PURSUED]


def _obstacle(entry: Entry) -> Skip | None:
    if entry.exclusion_reason:
        return Skip.EXCLUDED
    if any(item.reserving and item.intended_amount for item in entry.items):
        return Skip.UNDER_WAY
    return Skip.PARTLY_PAID if was_paid_in_part(entry) else None


def was_paid_in_part(entry: Entry) -> bool:
    """Tell whether the customer chose to pay only a part. The rest is charged only after a user releases the entry."""
    released = entry.released_at or _NEVER
    later = (item for item in entry.items if item.assigned_amount and item.settled_at and item.settled_at > released)
    # What the billing system reports as open is collected, just as when an invoice arrives partly paid.
    return any(item.payment.channel is not Channel.REPORTED and not _leaves_the_rest_due(item) for item in later)


def _leaves_the_rest_due(item: EntryItem) -> bool:
    """The payment page tells a buyer who pays a part that the rest is collected as usual.

    Otherwise the smallest part would stop the collection of any invoice for good.
    """
    checkout = checkout_of(item.payment) if item.payment.channel is Channel.LINK else None
    return _is_whole_charge(item) or bool(checkout and checkout.part)


def _is_whole_charge(item: EntryItem) -> bool:
    """A run chooses its own amount. After a restore, its charge may be found when the invoice has been raised since."""
    return item.payment.channel is Channel.RUN and item.assigned_amount == item.intended_amount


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
    return max(instruments, key=preference, default=None)


def preference(instrument: Instrument) -> tuple[datetime, int]:
    """Rank a customer's tokens. A run charges the one that was last charged successfully or saved by the customer."""
    return max(instrument.last_success_at or _NEVER, instrument.chosen_at or _NEVER), instrument.id


def due_conditions(entity_id: int) -> list[Any]:
    today = get(BusinessEntity, entity_id).today
    return [Entry.entity_id == entity_id, Entry.status == EntryStatus.OPEN, Entry.due_date <= today]


def decisions(
    entity_id: int, *conditions: Any, scheduled: bool = False, previewing: bool = False
) -> Iterator[list[Decision]]:
    """Yield what a run would do with each due entry, a page at a time. No lock is taken, so a run decides again."""
    query = select(Entry).where(*due_conditions(entity_id), *conditions).order_by(Entry.id).limit(BATCH)
    query, last = query.options(selectinload(Entry.items).joinedload(EntryItem.payment)), 0
    while page := db.session.scalars(query.where(Entry.id > last).execution_options(populate_existing=True)).all():
        last = page[-1].id
        yield decide(page, scheduled=scheduled, previewing=previewing)
