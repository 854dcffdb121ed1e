"""What keeps an entry out of every reminder, whatever its plan says."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import selectinload

from shared.banking.sepa.orders import OrderKind
from shared.banking.sepa.planning import LeftOut, Planner
from shared.collection.gate.checking import objections
from shared.collection.gate.objections import SCHEDULES_ONLY, Objection, Stop
from shared.collection.run.eligibility import Skip, decide
from shared.collection.stalling import reserved_by_stalling
from shared.core.db import batches, db
from shared.dunning.promises import promised_days
from shared.dunning.reasons import NotReminded, Why
from shared.ledger.accounts import PaymentMethod
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument, InstrumentType
from shared.ledger.payments import EntryItem

_CHARGED_LATER = (Skip.RETRY_LATER, Skip.ANNOUNCED, Skip.NOT_DUE)


class Obstacles:
    """The reasons why some of one entity's open entries must not be reminded of. The entries may be plain copies.

    The pause is not such a reason: it stops all sending, and must not cancel the drafts.
    """

    def __init__(self, entity: BusinessEntity, entries: Sequence[Entry]) -> None:
        self.found: dict[int, NotReminded] = {}
        # These objections stop only automatic reminders, and not those that a user approves.
        self.for_schedules: dict[int, Objection] = {}
        stopped, promised = objections(entries, scheduled=True), promised_days((e.id for e in entries), entity.today)
        stalled = reserved_by_stalling(entity.id, entries)
        for entry in entries:
            for objection in stopped.get(entry.id, ()):
                if objection.stop in SCHEDULES_ONLY:
                    self.for_schedules.setdefault(entry.id, objection)
                elif objection.stop is not Stop.PAUSED:
                    until = objection.hold and objection.hold.until
                    day = until + timedelta(1) if until else None
                    self.found.setdefault(entry.id, NotReminded(entry, Why.STOPPED, day, objection))
            if entry.expected_amount and entry.id not in stalled:
                self.found.setdefault(entry.id, NotReminded(entry, Why.UNDER_WAY))
            if entry.id in promised:
                self.found.setdefault(entry.id, NotReminded(entry, Why.PROMISED, promised[entry.id] + timedelta(1)))
        free = {entry.id: entry for entry in entries if entry.id not in self.found}
        self.found |= {key: NotReminded(free[key], why) for key, why in _to_be_collected(entity, list(free.values()))}


def _to_be_collected(entity: BusinessEntity, entries: Sequence[Entry]) -> Iterator[tuple[int, Why]]:
    """Ask the payment run and the direct debit order which entries they would take."""
    usable = select(Instrument.account_id, Instrument.type).filter_by(entity_id=entity.id, active=True)
    usable = usable.where(Instrument.account_id.in_({e.account_id for e in entries}))
    owners = {(account_id, kind) for account_id, kind in db.session.execute(usable)}
    debited = sorted(
        entry.id
        for entry in entries
        if entry.payment_method is PaymentMethod.SEPA and (entry.account_id, InstrumentType.SEPA) in owners
    )
    for ids in batches(debited):
        planned = Planner(entity, OrderKind.DIRECT_DEBIT).entries(ids)
        faults = {found.id: found for found in planned if isinstance(found, LeftOut) and found.is_fault}
        yield from ((key, Why.TO_BE_DEBITED) for key in ids if key not in faults)
        yield from ((key, Why.ABOVE_LIMIT) for key, found in faults.items() if found.awaits_limit)
    charged = (
        entry.id
        for entry in entries
        if entry.payment_method in (None, PaymentMethod.ONLINE)
        and not entry.exclusion_reason
        and (entry.account_id, InstrumentType.ONLINE) in owners
    )
    for ids in batches(charged):
        query = select(Entry).where(Entry.id.in_(ids)).options(selectinload(Entry.items).joinedload(EntryItem.payment))
        for decision in decide(db.session.scalars(query).all(), previewing=True):
            if decision.instrument or decision.skip in _CHARGED_LATER:
                yield decision.entry.id, Why.TO_BE_CHARGED
