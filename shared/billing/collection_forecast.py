"""What will be charged or mailed for the invoices that an import adds or changes, and when.

The entries do not exist yet, so the payment run's own `decide`, and with it the gate, is asked about stand-ins.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import select

from shared.billing.import_report import ImportReport
from shared.collection.gate.checking import objections
from shared.collection.gate.objections import Objection, Stop
from shared.collection.gate.old_entries import OLD
from shared.collection.own_money import awaiting_own_money
from shared.collection.run.eligibility import Decision, Skip, decide
from shared.core.copies import plain_class
from shared.core.db import batches, db
from shared.core.i18n import N_, _
from shared.jobs.registry import JOBS
from shared.jobs.schedules import Schedule, next_time
from shared.ledger.accounts import Account, PaymentMethod
from shared.ledger.drafts import blank_row
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, EntryStatus, EntryType
from shared.ledger.holds import HoldReason
from shared.ledger.instruments import Instrument, InstrumentType

CHARGED = N_("Charged to a saved payment method")
INVITED = N_("The customer gets a mail with the payment link")
DEBITED = N_("Collected by direct debit")
NO_MANDATE = N_("To be debited, but the customer has no mandate")
TRANSFER = N_("Waits for the customer's transfer")
DESPITE_MANDATE = N_("not debited, since the invoice names another payment method than the customer's mandate")
LESS_OWN_MONEY = N_("less money or credits on the account")

_JOB_OF = {CHARGED: "payments", INVITED: "payments", DEBITED: "direct-debit"}
_HELD = Objection(Stop.HELD).reason


@dataclass
class ForecastGroup:
    """A group of invoices to which the same thing will happen. The days are None if no schedule will do it."""

    what: str  # in English, to be translated where it is shown
    by_hand: bool = False  # it happens only when a user starts it, because the schedule is off
    first_day: date | None = None
    last_day: date | None = None
    less_own_money: bool = False  # the customers have money or credits, which are used first
    despite_mandate: bool = False  # the customers pay by direct debit, but these invoices say otherwise
    count: int = 0
    sums: Counter[str] = field(default_factory=Counter)

    @property
    def words(self) -> str:
        said = {self.what: True, LESS_OWN_MONEY: self.less_own_money, DESPITE_MANDATE: self.despite_mandate}
        return ", ".join(_(words) for words, applies in said.items() if applies)

    @property
    def days(self) -> list[date]:
        return sorted({day for day in (self.first_day, self.last_day) if day})


def outlook(entity: BusinessEntity, report: ImportReport) -> list[ForecastGroup]:
    """Group the invoices by what will happen, the soonest first. Those that the next run takes are listed apart."""
    starts = {job: _next_day(entity, job) for job in set(_JOB_OF.values())}
    credited = {
        (new.customer.number, new.currency) for new in report.new if new.outstanding < 0 and not new.arrival_hold
    }
    found: dict[tuple[str, bool, bool, bool], ForecastGroup] = {}
    for batch in batches(_owed(report), 2000):
        for (what, has_money, despite_mandate), owed in zip(_fates(entity, batch), batch, strict=True):
            start = starts[_JOB_OF[what]] if what in _JOB_OF else None
            day = start and max(start, owed.due_date)
            less = what in _JOB_OF and (has_money or (owed.customer_number, owed.currency) in credited)
            first = ForecastGroup(what, what in _JOB_OF and not start, day, day, less, despite_mandate)
            prospect = found.setdefault((what, day == start, less, despite_mandate), first)
            if day and prospect.first_day and prospect.last_day:
                prospect.first_day, prospect.last_day = min(day, prospect.first_day), max(day, prospect.last_day)
            prospect.count += 1
            prospect.sums[owed.currency] += owed.amount
    return sorted(found.values(), key=lambda prospect: (prospect.first_day or date.max, prospect.what))


def _next_day(entity: BusinessEntity, job: str) -> date | None:
    stored = db.session.scalar(select(Schedule).filter_by(job_name=job, scope=entity.id))
    plan = stored or JOBS[job]
    return next_time(plan.cron, entity.timezone).astimezone(ZoneInfo(entity.timezone)).date() if plan.active else None


@dataclass(slots=True)
class _Owed:
    number: str
    customer_number: str
    amount: int
    currency: str
    due_date: date
    method: PaymentMethod | None
    email: str | None
    stop: str | None


def _owed(report: ImportReport) -> Iterator[_Owed]:
    for new in report.new:
        if new.outstanding > 0:
            due = min((part.due_date for part in new.installments), default=new.due_date)
            facts = (new.outstanding, new.currency, due, new.payment_method, new.email)
            yield _Owed(new.number, new.customer.number, *facts, _HELD if new.arrival_hold else None)
    for batch in batches(found for found in report.applied if found.outstanding > 0):
        entries = select(Entry).where(Entry.invoice_id.in_([found.known.id for found in batch]))
        stops = {
            entry.invoice_id: str(Skip.UNDER_WAY)
            if entry.expected_amount
            else entry.exclusion_reason and str(Skip.EXCLUDED)
            for entry in db.session.scalars(
                entries.where((Entry.expected_amount != 0) | Entry.exclusion_reason.is_not(None))
            )
        }
        held = db.session.scalars(
            entries.filter_by(status=EntryStatus.OPEN).where(Entry.hold_reason.is_not(None))
        ).all()
        lifted = {HoldReason.CHANGED, HoldReason.MISSING}  # by this very import
        against = objections(held)
        for entry in held:
            if any(found.hold is None or found.hold.reason not in lifted for found in against.get(entry.id, ())):
                stops[entry.invoice_id] = _HELD
        for found in batch:
            now = found.known._asdict() | {name: new for name, _old, new in found.differences}
            facts = (found.outstanding, now["currency"], now["due_date"], now["payment_method"], now["email"])
            yield _Owed(now["number"], now["customer_number"], *facts, stops.get(now["id"]))


def _fates(entity: BusinessEntity, batch: list[_Owed]) -> Iterator[tuple[str, bool, bool]]:
    """Yield each invoice's fate, whether its customer has money with us, and whether it passes a mandate over."""
    query = select(Account.number, Account.id, Account.email, Account.payment_method)
    query = query.where(Account.number.in_({owed.customer_number for owed in batch}))
    accounts = {row.number: row for row in db.session.execute(query)}
    mandates = select(Instrument.account_id).filter_by(entity_id=entity.id, type=InstrumentType.SEPA, active=True)
    mandates = mandates.where(Instrument.mandate_reference.is_not(None))
    with_mandate = set(db.session.scalars(mandates.where(Instrument.account_id.in_(a.id for a in accounts.values()))))
    today = entity.today
    entries = [
        _stand_in(entity.id, today, -key, owed, accounts.get(owed.customer_number)) for key, owed in enumerate(batch, 1)
    ]
    funded = awaiting_own_money(entries)
    for owed, decision in zip(batch, decide(entries, previewing=True), strict=True):
        account = accounts.get(owed.customer_number)
        method = owed.method or (account and account.payment_method)
        if stop := owed.stop or (decision.objection and decision.objection.reason):
            what = stop
        elif method is PaymentMethod.BANK_TRANSFER:
            what = TRANSFER
        elif today - owed.due_date > OLD:
            what = Objection(Stop.OLD_ON_ARRIVAL).reason
        elif method is PaymentMethod.SEPA:
            what = DEBITED if account and account.id in with_mandate else NO_MANDATE
        else:
            what = _in_the_run(decision, bool(owed.email or (account and account.email)))
        debited = bool(account and account.payment_method is PaymentMethod.SEPA and account.id in with_mandate)
        yield what, decision.entry.id in funded, debited and method is not PaymentMethod.SEPA


def _in_the_run(decision: Decision, has_address: bool) -> str:
    if decision.skip:
        return str(decision.skip)
    return CHARGED if decision.instrument else INVITED if has_address else str(Skip.NO_ADDRESS)


def _stand_in(entity_id: int, today: date, key: int, owed: _Owed, account: Any) -> Any:
    """Build a stand-in entry that is due today and may be paid online, so that only the run's other rules decide."""
    entry = plain_class(Entry, _GIVEN)()
    vars(entry).update(blank_row(Entry), id=key, entity_id=entity_id, account_id=account.id if account else 0, items=[])
    vars(entry).update(type=EntryType.DEBIT, status=EntryStatus.OPEN, due_date=today, statement_no=owed.number)
    vars(entry).update(currency=owed.currency, initial_amount=owed.amount, open_amount=owed.amount)
    vars(entry).update(assigned_amount=0, expected_amount=0)
    return entry


_GIVEN = frozenset((*blank_row(Entry), "items"))
