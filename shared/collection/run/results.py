"""What follows from the result of a run's call, whoever learns it: the run, a webhook, recovery or a person."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import select

from shared.collection.gate.checking import objections
from shared.collection.placeholders import letter_about
from shared.collection.reports import reported_failures
from shared.collection.run.attempts import is_waiting
from shared.collection.run.eligibility import without_address
from shared.collection.run.failure_mails import failure_mail
from shared.collection.run.invitations import write_invitations
from shared.collection.run.records import UNDECIDED, Result, RetryState, RunLine, RunStatus
from shared.core.db import db
from shared.core.errors import Refusal
from shared.core.i18n import N_, _
from shared.core.preferences import Preference
from shared.ledger.accounts import Account
from shared.ledger.adjustments import exclude_entry
from shared.ledger.entries import Entry
from shared.ledger.hooks import LedgerChanges
from shared.ledger.instruments import Instrument, deactivate
from shared.ledger.payments import GIVEN_UP, MOVED, Channel, Payment
from shared.ledger.refunds import RefundStatus
from shared.messaging.mails import CustomerMail, queue_mails
from shared.messaging.templates import MailKind
from shared.providers.faults import note_failure
from shared.providers.gateway import OUR_FAULTS, FailureClass

# The days to wait after the first, second and third decline. After the next one the customer is invited.
RETRY_DAYS = Preference("retry_days", [3, 5, 7])
PROVIDER_ERROR = N_("provider error")


def set_retry_days(text: str) -> None:
    """Set the waits after declines. There are at most eight, as card networks fine more than ten tries a month."""
    words = text.replace(",", " ").split()
    if len(words) > 8 or not all(word.isdecimal() and 0 < int(word) <= 90 for word in words):
        raise Refusal(_("Give up to 8 numbers of days between 1 and 90."))
    RETRY_DAYS.set([int(word) for word in words])


class Consequences:
    """Applies the consequences of a batch of results, and collects their mails so that they are written together."""

    def __init__(self, books: LedgerChanges, entries: Sequence[Entry]) -> None:
        self._books = books
        self._to_invite: list[Entry] = []
        self._letters: dict[tuple[MailKind, int], list[tuple[CustomerMail, Entry | Instrument]]] = defaultdict(list)
        # Keeping a reference to the accounts makes the session read each only once for the batch.
        accounts = select(Account).where(Account.id.in_({entry.account_id for entry in entries}))
        self._accounts = db.session.scalars(accounts).all()
        pursuits = select(RetryState).where(RetryState.entry_id.in_([entry.id for entry in entries]))
        self._pursuits = {pursuit.entry_id: pursuit for pursuit in db.session.scalars(pursuits)}

    def succeeded(self, entry: Entry, payment: Payment, instrument: Instrument) -> Result:
        instrument.note_capture(payment.size, payment.currency, succeeded=True)
        letter = letter_about(entry, instrument, Amount=payment.money(payment.size))
        self._letters[MailKind.SUCCESS, entry.entity_id].append((letter, entry))
        return Result.SUCCESS

    def failed(self, entry: Entry, payment: Payment, instrument: Instrument, *, run_is_on: bool = False) -> Result:
        """Apply the consequences of a failed charge, and return its result.

        If `run_is_on`, no invitation is written here: the run writes one for each customer at its end.
        """
        failure = reported_failures().get(payment.id)
        temporary = failure is None or failure.kind in (FailureClass.COMMUNICATION, *OUR_FAULTS)
        if failure:
            note_failure(payment.provider_id or 0, failure)
        message = PROVIDER_ERROR if temporary else payment.message
        instrument.note_capture(payment.size, payment.currency, succeeded=False, message=message)
        if failure is None or temporary:
            return Result.TEMPORARY
        if failure.kind is FailureClass.AMOUNT:
            exclude_entry(entry, failure.message)
            self._write(MailKind.EXCLUDED, entry, instrument, entry)
            return Result.EXCLUDED
        if failure.kind is FailureClass.NOT_FOUND:
            return Result.TOKEN_UNKNOWN  # unknown_tokens.py decides whether the token or our key is at fault
        if failure.kind is FailureClass.INSTRUMENT:
            return self.token_is_dead(entry, instrument, failure.message)
        pursuit, waits = self._pursuit(entry), RETRY_DAYS.get(entry.entity_id)
        pursuit.declines = pursuit.declines + 1 if pursuit.instrument_id == instrument.id else 1
        pursuit.instrument_id, pursuit.retry_on = instrument.id, None
        if failure.kind is FailureClass.LATER and pursuit.declines <= len(waits):
            pursuit.retry_on = self._books.today(entry.entity_id) + timedelta(waits[pursuit.declines - 1])
            return Result.DECLINED
        pursuit.invited_at = None
        if not run_is_on:
            self.invite(entry)
        return Result.NEEDS_BUYER

    def token_is_dead(self, entry: Entry, instrument: Instrument, reason: str) -> Result:
        if instrument.active and deactivate(instrument, reason):
            self._write(MailKind.DEACTIVATED, entry, instrument, instrument)
        return Result.DEACTIVATED

    def invite(self, entry: Entry) -> None:
        if entry.unpaid:
            self._to_invite.append(entry)

    def _pursuit(self, entry: Entry) -> RetryState:
        if entry.id not in self._pursuits:
            self._pursuits[entry.id] = self._books.add(RetryState(entry_id=entry.id, declines=0))
        return self._pursuits[entry.id]

    def _write(self, kind: MailKind, entry: Entry, instrument: Instrument, kept_on: Entry | Instrument) -> None:
        if entry.unpaid:
            self._letters[kind, entry.entity_id].append((failure_mail(entry, instrument), kept_on))

    def queue(self) -> None:
        for (kind, entity_id), letters in self._letters.items():
            copies = queue_mails(kind, self._books.entity(entity_id), [letter for letter, _record in letters])
            for (_letter, record), copy in zip(letters, copies, strict=True):
                record.last_notification = copy or record.last_notification
        if self._to_invite:
            # The next run takes up those that cannot be invited now.
            later = {*objections(self._to_invite), *without_address(self._to_invite)}
            write_invitations(self._books, [entry for entry in self._to_invite if entry.id not in later])


def follow_charges(books: LedgerChanges) -> None:
    changed = books.changed_payments
    ids = [key for key, p in changed.items() if p.channel is Channel.RUN and key not in books.new_payment_ids]
    if not ids:
        return
    lines = db.session.scalars(
        select(RunLine).where(RunLine.payment_id.in_(ids), RunLine.result != Result.SUCCESS)
    ).all()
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
                run_is_on = line.run.status is RunStatus.RUNNING
                line.result = consequences.failed(entry, payment, instrument, run_is_on=run_is_on)
        elif payment.outcome_unknown:
            line.result = Result.UNKNOWN
        elif payment.provider_payment_id or payment.processing:
            line.result = Result.DELAYED
        line.message = payment.message
    consequences.queue()


def _entry_of(payment: Payment) -> Entry:
    """Return the entry that was charged, or the first of those that a new payment plan has put in its place."""
    return next((item for item in payment.items if item.intended_amount), payment.items[0]).entry


def follow_refunds(books: LedgerChanges) -> None:
    if not books.changed_refunds:
        return
    open_lines = RunLine.refund_id.in_(books.changed_refunds), RunLine.result.in_((*UNDECIDED, Result.REFUND_SENT))
    for line in db.session.scalars(select(RunLine).where(*open_lines)):
        refund = books.changed_refunds[line.refund_id or 0]
        if is_waiting(line, refund):
            line.result = Result.UNKNOWN if refund.outcome_unknown else line.result
        elif refund.never_sent:
            line.result = Result.REFUND_NOT_SENT
        else:
            accepted = refund.status in (RefundStatus.PENDING, RefundStatus.REFUNDED)
            line.result = Result.REFUND_SENT if accepted else Result.REFUND_REFUSED
        line.message = refund.message
