"""Pre-notification of SEPA debits through providers that leave this duty to the merchant.

A gateway says so by having the option `notice_days`. With 0 days, the mail is written together with the debit.
Otherwise one run writes the mail, and a later run debits.
"""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import cache

from sqlalchemy import delete, select
from sqlalchemy.orm import Mapped, mapped_column

from shared.collection.placeholders import letter_about
from shared.core.columns import ref
from shared.core.db import Record, db, get
from shared.ledger.entries import Entry
from shared.ledger.instruments import Instrument
from shared.ledger.payments import Payment
from shared.messaging.mails import queue_mails
from shared.messaging.templates import MailKind
from shared.providers.configuration import Provider
from shared.providers.gateway import DEBIT_CREDITOR_ID, NOTICE_DAYS

# A customer no longer expects a debit this long after the day that was announced.
VALID_FOR = timedelta(days=14)
_NOT_KNOWN = "–"


class DebitNotice(Record):
    """The latest debit of an entry that was announced ahead."""

    __tablename__ = "debit_notices"

    entry_id: Mapped[int] = mapped_column(ref("entries"), unique=True)
    instrument_id: Mapped[int] = mapped_column(ref("instruments"))
    amount: Mapped[int]
    debit_on: Mapped[date]


def notice_days(instrument: Instrument) -> int | None:
    """Return how many days ahead we must announce a debit on this token, or None if we need not announce it."""
    if instrument.method != "sepa_debit" or instrument.provider_id is None:
        return None
    provider = get(Provider, instrument.provider_id)
    return int(provider.options.get(NOTICE_DAYS.name, 0)) if NOTICE_DAYS in provider.gateway_type.options else None


class Notices:
    """The debit notices of a batch of entries. They are only read if a token needs days of notice."""

    def __init__(self, entries: Sequence[Entry], today: date) -> None:
        query = select(DebitNotice).where(DebitNotice.entry_id.in_([entry.id for entry in entries]))
        fresh = query.execution_options(populate_existing=True)
        self._by_entry = cache(lambda: {notice.entry_id: notice for notice in db.session.scalars(fresh)})
        self._days, self._today = cache(notice_days), today

    def day_to_announce(self, entry: Entry, instrument: Instrument) -> date | None:
        """Return the day of the debit if it must be announced now, or None if there is no need."""
        days = self._days(instrument)
        return self._today + timedelta(days) if days and not self._valid(entry, instrument) else None

    def must_wait(self, entry: Entry, instrument: Instrument) -> bool:
        """Tell whether the debit was announced for a later day. That holds even if the setting has changed since."""
        notice = self._valid(entry, instrument) if self._days(instrument) is not None else None
        return notice is not None and notice.debit_on > self._today

    def _valid(self, entry: Entry, instrument: Instrument) -> DebitNotice | None:
        notice = self._by_entry().get(entry.id)
        if notice is None or notice.instrument_id != instrument.id or notice.amount < entry.payable_amount:
            return None
        # An attempt that never reached the provider has not used up the notice.
        debits = (item.payment for item in entry.items if item.payment.instrument_id == instrument.id)
        used = any(debit.provider_payment_id and debit.date >= notice.debit_on for debit in debits)
        return None if used or notice.debit_on + VALID_FOR < self._today else notice


def announce_ahead(entry: Entry, instrument: Instrument, day: date) -> None:
    """Tell the customer that the entry will be debited on a later day, and remember that."""
    db.session.execute(delete(DebitNotice).filter_by(entry_id=entry.id))
    db.session.add(
        DebitNotice(entry_id=entry.id, instrument_id=instrument.id, amount=entry.payable_amount, debit_on=day)
    )
    _write(entry, instrument, entry.payable_amount, day, None)


def announce_with_debit(entry: Entry, instrument: Instrument, payment: Payment) -> None:
    """Tell the customer of a debit that is being made now, unless it needs no notice or was announced ahead."""
    if notice_days(instrument) == 0:
        _write(entry, instrument, payment.size, payment.date, payment.id)


def _write(entry: Entry, instrument: Instrument, amount: int, day: date, payment_id: int | None) -> None:
    letter = letter_about(
        entry,
        instrument,
        payment_id=payment_id,
        Amount=entry.money(amount),
        CollectionDate=day,
        # The debit is made under the provider's creditor identifier and mandate, not under the entity's.
        CreditorId=get(Provider, instrument.provider_id or 0).options.get(DEBIT_CREDITOR_ID.name, _NOT_KNOWN),
        CMPI_MaskedIBAN=f"···· {instrument.last_digits}" if instrument.last_digits else _NOT_KNOWN,
        CMPI_DDMandateReference=instrument.provider_mandate or _NOT_KNOWN,
    )
    (copy,) = queue_mails(MailKind.PRENOTIFICATION, entry.entity, [letter])
    entry.last_notification = copy or entry.last_notification
