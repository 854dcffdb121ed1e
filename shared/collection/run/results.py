"""What follows from the result of a run's call, whoever learns it: the run, a webhook, recovery or a person."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import select

from shared.collection.letters import letter_about
from shared.collection.links import LinkMaker
from shared.collection.reports import reported_failures
from shared.collection.run.attempts import is_waiting
from shared.collection.run.records import UNDECIDED, Line, Pursuit, Result
from shared.core import clock
from shared.core.audit import Action
from shared.core.db import db
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.preferences import Preference
from shared.ledger.accounts import Account
from shared.ledger.adjustments import exclude_entry
from shared.ledger.books import Books, follower
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument, deactivate
from shared.ledger.payments import GIVEN_UP, MOVED, Channel, Payment
from shared.ledger.refunds import RefundStatus
from shared.messaging.mails import Letter, queue_mails
from shared.messaging.templates import MailKind
from shared.providers.gateway import FailureClass

# The days to wait after the first, second and third decline. After the next one the customer is invited.
RETRY_DAYS = Preference("retry_days", [3, 5, 7])
PROVIDER_ERROR = N_("provider error")

INVITED = Action("entry.invited", N_("The customer was invited to pay by link"))


def set_retry_days(text: str) -> None:
    """Card networks fine more than about ten tries a month."""
    words = text.replace(",", " ").split()
    if len(words) > 8 or not all(word.isdecimal() and 0 < int(word) <= 90 for word in words):
        raise Refusal(_("Give up to 8 numbers of days between 1 and 90."))
    RETRY_DAYS.set([int(word) for word in words])


class Consequences:
    """Collects the mails of a batch, so that they are written together."""

    def __init__(self, books: Books, entries: Sequence[Entry]) -> None:
        self._books = books
        self._letters: dict[tuple[MailKind, int], list[tuple[Letter, Entry | Instrument]]] = defaultdict(list)
        # Held here, so that each is read once for the batch.
        accounts = select(Account).where(Account.id.in_({entry.account_id for entry in entries}))
        self._accounts = db.session.scalars(accounts).all()
        pursuits = select(Pursuit).where(Pursuit.entry_id.in_([entry.id for entry in entries]))
        self._pursuits = {pursuit.entry_id: pursuit for pursuit in db.session.scalars(pursuits)}

    def succeeded(self, entry: Entry, payment: Payment, instrument: Instrument) -> Result:
        instrument.note_capture(payment.size, payment.currency, succeeded=True)
        letter = letter_about(entry, instrument, Amount=payment.money(payment.size))
        self._letters[MailKind.SUCCESS, entry.entity_id].append((letter, entry))
        return Result.SUCCESS

    def failed(self, entry: Entry, payment: Payment, instrument: Instrument) -> Result:
        failure = reported_failures().get(payment.id)
        temporary = failure is None or failure.kind in (FailureClass.COMMUNICATION, FailureClass.CONFIGURATION)
        message = PROVIDER_ERROR if temporary else payment.message
        instrument.note_capture(payment.size, payment.currency, succeeded=False, message=message)
        if failure is None or temporary:
            return Result.TEMPORARY
        if failure.kind is FailureClass.AMOUNT:
            exclude_entry(entry, failure.message)
            self._write(MailKind.EXCLUDED, entry, instrument, entry)
            return Result.EXCLUDED
        if failure.kind is FailureClass.INSTRUMENT:
            if instrument.active and deactivate(instrument, failure.message):
                self._write(MailKind.DEACTIVATED, entry, instrument, instrument)
            return Result.DEACTIVATED
        pursuit, waits = self._pursuit(entry), RETRY_DAYS.get(entry.entity_id)
        pursuit.declines = pursuit.declines + 1 if pursuit.instrument_id == instrument.id else 1
        pursuit.instrument_id, pursuit.retry_on = instrument.id, None
        if failure.kind is FailureClass.LATER and pursuit.declines <= len(waits):
            pursuit.retry_on = self._books.today(entry.entity_id) + timedelta(waits[pursuit.declines - 1])
            return Result.DECLINED
        self.invite(entry)
        return Result.NEEDS_BUYER

    def invite(self, entry: Entry) -> None:
        if entry.unpaid:
            self._pursuit(entry).invited_at = clock.now()
            self._write(MailKind.INVITATION, entry, None, entry)
            INVITED.record(entry)

    def _pursuit(self, entry: Entry) -> Pursuit:
        if entry.id not in self._pursuits:
            self._pursuits[entry.id] = self._books.add(Pursuit(entry_id=entry.id, declines=0))
        return self._pursuits[entry.id]

    def _write(self, kind: MailKind, entry: Entry, instrument: Instrument | None, kept_on: Entry | Instrument) -> None:
        if entry.unpaid:
            entry.link_id = LinkMaker(self._books.entity(entry.entity_id)).link_id([(entry.id, entry.link_version)])
            self._letters[kind, entry.entity_id].append((letter_about(entry, instrument), kept_on))

    def queue(self) -> None:
        for (kind, entity_id), letters in self._letters.items():
            copies = queue_mails(kind, self._books.entity(entity_id), [letter for letter, _record in letters])
            for (_letter, record), copy in zip(letters, copies, strict=True):
                record.last_notification = copy or record.last_notification


@follower
def follow_charges(books: Books) -> None:
    changed = books.changed_payments
    ids = [key for key, p in changed.items() if p.channel is Channel.RUN and key not in books.new_payment_ids]
    if not ids:
        return
    lines = db.session.scalars(select(Line).where(Line.payment_id.in_(ids), Line.result != Result.SUCCESS)).all()
    cards = select(Instrument).where(Instrument.id.in_({changed[key].instrument_id for key in ids}))
    instruments = {card.id: card for card in db.session.scalars(cards.order_by(Instrument.id).with_for_update())}
    entries = {line.id: _entry_of(changed[line.payment_id or 0]) for line in lines}
    consequences = Consequences(books, list(entries.values()))
    for line in lines:
        payment, entry = changed[line.payment_id or 0], entries[line.id]
        instrument = instruments[payment.instrument_id or 0]
        if payment.status in MOVED:
            line.result = consequences.succeeded(entry, payment, instrument)
        elif payment.status in GIVEN_UP:
            if line.result in (*UNDECIDED, Result.DELAYED):
                line.result = consequences.failed(entry, payment, instrument)
        elif payment.outcome_unknown:
            line.result = Result.UNKNOWN
        elif payment.provider_payment_id or payment.processing:
            line.result = Result.DELAYED
        line.message = payment.message
    consequences.queue()


def _entry_of(payment: Payment) -> Entry:
    """The entry that was charged, or the first of those that a new payment plan has put in its place."""
    return next((item for item in payment.items if item.intended_amount), payment.items[0]).entry


@follower
def follow_refunds(books: Books) -> None:
    if not books.changed_refunds:
        return
    open_lines = Line.refund_id.in_(books.changed_refunds), Line.result.in_((*UNDECIDED, Result.REFUND_SENT))
    for line in db.session.scalars(select(Line).where(*open_lines)):
        refund = books.changed_refunds[line.refund_id or 0]
        if is_waiting(line, refund):
            line.result = Result.UNKNOWN if refund.outcome_unknown else line.result
        elif refund.never_sent:
            line.result = Result.REFUND_NOT_SENT
        else:
            accepted = refund.status in (RefundStatus.PENDING, RefundStatus.REFUNDED)
            line.result = Result.REFUND_SENT if accepted else Result.REFUND_REFUSED
        line.message = refund.message
