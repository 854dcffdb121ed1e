"""What happens next to open entries and when, or why nothing does. Nothing here changes the books.

The gate, the payment run and the SEPA order are each asked themselves, so the answer is what they will do.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from enum import Enum, auto
from functools import cached_property
from zoneinfo import ZoneInfo

from sqlalchemy import select

from shared.banking.sepa.orders import OrderKind
from shared.banking.sepa.planning import LeftOut, Planner
from shared.collection.gate.checking import objections
from shared.collection.gate.objections import SCHEDULES_ONLY, Objection
from shared.collection.own_money import awaiting_own_money
from shared.collection.run.debit_notices import DebitNotice
from shared.collection.run.eligibility import Decision, Skip, decide
from shared.collection.run.records import RetryState
from shared.core import clock
from shared.core.copies import copy_of
from shared.core.db import db, get
from shared.jobs.registry import JOBS
from shared.jobs.schedules import Schedule, next_time
from shared.ledger.accounts import PaymentMethod
from shared.ledger.entities import BusinessEntity
from shared.ledger.entries import Entry, EntryStatus, EntryType, PartnerType
from shared.ledger.instruments import Instrument
from shared.ledger.payments import GIVEN_UP, Channel, Payment
from shared.messaging.outbox import Mail, MailStatus
from shared.messaging.templates import MailKind


class NextAction(Enum):
    """What becomes of an entry. Those that need a person come first."""

    STOPPED = auto()  # by the gate
    NOT_ORDERED = auto()  # a SEPA order leaves it out
    EXCLUDED = auto()
    PARTLY_PAID = auto()
    NO_ADDRESS = auto()
    NO_PROVIDER = auto()
    PROVIDER_PAUSED = auto()
    NO_DUE_DATE = auto()
    MAIL_UNSENT = auto()  # the mail with the payment link has not left the outbox
    RETRIED = auto()
    INVITED = auto()  # the payment link has been mailed
    TRANSFER = auto()
    OWN_MONEY = auto()
    UNDER_WAY = auto()
    ANNOUNCED = auto()
    CHARGED = auto()
    DEBITED = auto()
    TO_INVITE = auto()
    PAID_OUT = auto()
    CREDIT = auto()
    TO_PAY_BY_HAND = auto()


_BY_SKIP = {
    Skip.EXCLUDED: NextAction.EXCLUDED,
    Skip.PARTLY_PAID: NextAction.PARTLY_PAID,
    Skip.NO_ADDRESS: NextAction.NO_ADDRESS,
    Skip.NO_PROVIDER: NextAction.NO_PROVIDER,
    Skip.PROVIDER_PAUSED: NextAction.PROVIDER_PAUSED,
    Skip.OWN_MONEY: NextAction.OWN_MONEY,
}
_AUTOMATIC = (Channel.RUN, Channel.DIRECT_DEBIT)


@dataclass(frozen=True)
class Outlook:
    entry: Entry
    course: NextAction
    day: date | None = None  # when it happens, or for INVITED happened
    by_hand: bool = False  # its schedule is off, so `day` is only the earliest
    instrument: Instrument | None = None
    payment: Payment | None = None  # the one under way
    objection: Objection | None = None
    cause: str | None = None  # in English, to be translated where it is shown
    awaits_limit: bool = False  # it is debited once the limit on a new mandate is lifted


def outlooks(entries: Sequence[Entry], *, after_own_money: bool = False) -> list[Outlook]:
    """Return at least one outlook for each open entry, the most pressing first. Load their items and payments first.

    `after_own_money` tells what becomes of the rest once the money on the customer's account has been used.
    """
    by_entity = defaultdict(list)
    for entry in entries:
        if entry.status is EntryStatus.OPEN:
            by_entity[entry.entity].append(entry)
    found = [outlook for entity, own in by_entity.items() for outlook in _Forecaster(entity, after_own_money).of(own)]
    return sorted(found, key=lambda outlook: (outlook.course.value, outlook.day or date.min))


def last_failure(entries: Sequence[Entry]) -> Payment | None:
    """The latest automatic attempt at one of these open entries, if it failed or its money went back."""
    tried = (item.payment for entry in entries if entry.unpaid for item in entry.items if not item.refund_id)
    last = max((p for p in tried if p.channel in _AUTOMATIC), key=lambda payment: payment.id, default=None)
    return last if last and (last.status in GIVEN_UP or last.charged_back_amount) else None


def _in_unsent_invitations(entries: Sequence[Entry]) -> set[int]:
    unsent = select(Mail.demand).where(Mail.account_id.in_({entry.account_id for entry in entries}))
    unsent = unsent.where(Mail.kind == MailKind.INVITATION, Mail.status.in_((MailStatus.WAITING, MailStatus.FAILED)))
    return {asked[0] for demand in db.session.scalars(unsent) for asked in (demand or {}).get("entries", ())}


class _Forecaster:
    def __init__(self, entity: BusinessEntity, after_own_money: bool) -> None:
        self._after_own_money = after_own_money
        self.entity, self.today, self.zone = entity, entity.today, ZoneInfo(entity.timezone)
        self._unsent: set[int] = set()

    def of(self, entries: list[Entry]) -> Iterator[Outlook]:
        stopped = objections(entries, scheduled=True)
        online, debits, payouts = list[Entry](), list[Entry](), list[Entry]()
        for entry in entries:
            is_transfer, is_credit = entry.payment_method is PaymentMethod.BANK_TRANSFER, entry.type is EntryType.CREDIT
            moving = [item.payment for item in entry.items if item.reserving and item.intended_amount]
            against = [o for o in stopped.get(entry.id, ()) if not (is_transfer and o.stop in SCHEDULES_ONLY)]
            yield from (Outlook(entry, NextAction.UNDER_WAY, payment=payment) for payment in moving)
            yield from (Outlook(entry, NextAction.STOPPED, objection=o) for o in against if o.hold or not moving)
            if moving or against:
                continue
            if entry.payment_method is PaymentMethod.SEPA:
                (payouts if is_credit else debits).append(entry)
            elif is_credit:
                yield Outlook(
                    entry, NextAction.CREDIT if entry.partner_type is PartnerType.DEBTOR else NextAction.TO_PAY_BY_HAND
                )
            elif is_transfer:
                yield Outlook(entry, NextAction.TRANSFER, entry.due_date)
            elif entry.due_date is None:
                yield Outlook(entry, NextAction.NO_DUE_DATE)
            else:
                online.append(entry)
        yield from self._by_run(online)
        yield from self._by_order(debits, OrderKind.DIRECT_DEBIT, "direct-debit", NextAction.DEBITED)
        yield from self._by_order(payouts, OrderKind.CREDIT_TRANSFER, "credit-transfer", NextAction.PAID_OUT)

    @cached_property
    def _schedules(self) -> dict[str, Schedule]:
        return {plan.job_name: plan for plan in db.session.scalars(select(Schedule).filter_by(scope=self.entity.id))}

    def _next_run(self, job: str, earliest: date | None) -> tuple[date, bool]:
        """The day of the job's first run from `earliest` on, and whether a user has to start it."""
        plan, day = self._schedules.get(job) or JOBS[job], max(earliest or self.today, self.today)
        if not plan.active:
            return day, True
        after = max(clock.now(), datetime.combine(day, time(), self.zone) - timedelta(seconds=1))
        return next_time(plan.cron, self.entity.timezone, after).astimezone(self.zone).date(), False

    def _by_run(self, entries: list[Entry]) -> Iterator[Outlook]:
        # The payment run is given copies of the entries that are due today, so that only its other rules decide.
        due = [copy_of(entry) for entry in entries]
        for copy, entry in zip(due, entries, strict=True):
            vars(copy).update(due_date=self.today, items=entry.items, entity=self.entity)
        decided, ids = decide(due, stopped={}, previewing=self._after_own_money), [entry.id for entry in entries]
        skips = {decision.skip for decision in decided}
        states, notices = dict[int, RetryState](), dict[int, DebitNotice]()
        if skips & {Skip.RETRY_LATER, Skip.INVITED}:
            states = {s.entry_id: s for s in db.session.scalars(select(RetryState).where(RetryState.entry_id.in_(ids)))}
        if Skip.INVITED in skips:
            self._unsent = _in_unsent_invitations(entries)
        if Skip.ANNOUNCED in skips:
            notices = {
                n.entry_id: n for n in db.session.scalars(select(DebitNotice).where(DebitNotice.entry_id.in_(ids)))
            }
        for entry, decision in zip(entries, decided, strict=True):
            yield self._decided(entry, decision, states.get(entry.id), notices.get(entry.id))

    def _decided(
        self, entry: Entry, decision: Decision, state: RetryState | None, notice: DebitNotice | None
    ) -> Outlook:
        course, earliest = (
            NextAction.CHARGED if decision.instrument else NextAction.TO_INVITE,
            entry.due_date or self.today,
        )
        instrument = decision.instrument
        if decision.skip is Skip.INVITED and state and state.invited_at:
            course = NextAction.MAIL_UNSENT if entry.id in self._unsent else NextAction.INVITED
            return Outlook(entry, course, state.invited_at.astimezone(self.zone).date())
        if decision.skip is Skip.RETRY_LATER and state and state.retry_on:
            course, earliest = NextAction.RETRIED, max(earliest, state.retry_on)
            instrument = get(Instrument, state.instrument_id or 0)
        elif decision.skip is Skip.ANNOUNCED and notice:
            course, earliest = NextAction.ANNOUNCED, max(earliest, notice.debit_on)
            instrument = get(Instrument, notice.instrument_id)
        elif decision.skip:
            course = _BY_SKIP.get(decision.skip, NextAction.EXCLUDED)
        elif decision.announce_for:
            earliest = self._next_run("payments", earliest)[0] + (decision.announce_for - self.today)
        day, by_hand = self._next_run("payments", earliest)
        return Outlook(entry, course, day, by_hand, instrument, cause=entry.exclusion_reason or decision.skip)

    def _by_order(self, entries: list[Entry], kind: OrderKind, job: str, course: NextAction) -> Iterator[Outlook]:
        if not entries:
            return
        funded = (
            awaiting_own_money(entries, only_arriving=self._after_own_money) if course is NextAction.DEBITED else set()
        )
        next_run, by_hand = self._next_run(job, None)
        for entry, found in zip(entries, Planner(self.entity, kind).foresee(entries), strict=True):
            if isinstance(found, LeftOut):
                yield Outlook(entry, NextAction.NOT_ORDERED, cause=found.reason, awaits_limit=found.awaits_limit)
            elif entry.id in funded:
                yield Outlook(entry, NextAction.OWN_MONEY, next_run, by_hand)
            else:
                yield Outlook(entry, course, max(found.line["day"], next_run), by_hand, found.instrument)
