"""Payment instruments: SEPA mandates and providers' tokens. Card numbers never reach us."""

from datetime import date, datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import CheckConstraint, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.core import clock
from shared.core.audit import Action
from shared.core.columns import one_of, ref
from shared.core.db import Record, db
from shared.core.i18n import N_
from shared.ledger.accounts import Account
from shared.ledger.entities import BusinessEntity

ADDED = Action("instrument.added", N_("Payment details saved"))
ACTIVATED = Action("instrument.activated", N_("Payment details activated"))
DEACTIVATED = Action("instrument.deactivated", N_("Payment details deactivated"))


class InstrumentType(StrEnum):
    SEPA = N_("SEPA")
    ONLINE = N_("Online Payment")


class MoneyFlow(StrEnum):
    UNRESTRICTED = N_("unrestricted")
    REFUND_ONLY = N_("refund-only")
    DISALLOWED = N_("disallowed")


class DeactivationCode(StrEnum):
    """The causes of a deactivation that Tallyport acts on later. Any other cause has only its text."""

    UNCONFIRMED = "unconfirmed"  # activated once the provider confirms the token
    TO_BE_REMOVED = "to_be_removed"  # the buyer withdrew consent, and the provider still has the token
    REMOVED = "removed"
    NEEDS_NEW_DETAILS = "needs_new_details"  # activated once it has another IBAN or BIC
    STOPPED_BY_BANK = "stopped_by_bank"  # activated if the bank's return is undone


class Instrument(Record):
    __tablename__ = "instruments"
    __table_args__ = (
        UniqueConstraint("provider_id", "token", "account_id", "entity_id"),
        UniqueConstraint("mandate_key", "entity_id"),
        one_of("type", InstrumentType),
        CheckConstraint("incoming_flow <> 'refund-only'", name="incoming_flow"),
    )

    account_id: Mapped[int] = mapped_column(ref("accounts"), index=True)
    entity_id: Mapped[int] = mapped_column(ref("entities"))
    type: Mapped[InstrumentType]
    active: Mapped[bool] = mapped_column(default=True)
    deactivation_reason: Mapped[str | None]  # for people to read; code looks at `deactivation_code`
    deactivation_code: Mapped[DeactivationCode | None]
    incoming_flow: Mapped[MoneyFlow] = mapped_column(default=MoneyFlow.UNRESTRICTED)
    outgoing_flow: Mapped[MoneyFlow] = mapped_column(default=MoneyFlow.UNRESTRICTED)
    holder: Mapped[str | None]

    provider_id: Mapped[int | None] = mapped_column(ref("providers"))
    provider_mandate: Mapped[str | None]  # the reference of the SEPA mandate behind a provider's token
    provider_customer: Mapped[str | None]
    token: Mapped[str | None]
    method: Mapped[str | None]  # the provider's word: card, sepa_debit, paypal
    brand: Mapped[str | None]
    last_digits: Mapped[str | None]
    expires_on: Mapped[date | None]
    consent: Mapped[dict[str, Any] | None] = mapped_column()  # mode, wording shown, locale and time
    chosen_at: Mapped[datetime | None]  # when the customer saved it without paying
    expiry_told_for: Mapped[date | None]  # the expiry of which the customer was told

    iban: Mapped[str | None] = mapped_column(index=True)
    bic: Mapped[str | None]
    bank_name: Mapped[str | None]
    mandate_reference: Mapped[str | None]
    mandate_date: Mapped[date | None]
    scheme: Mapped[str | None]  # CORE or B2B
    mandate_key: Mapped[str | None]  # the reference in capitals, since banks ignore its case
    one_off: Mapped[bool] = mapped_column(default=False)
    last_used_on: Mapped[date | None]  # its last collection by other software
    ended_on: Mapped[date | None]  # revoked or lapsed: it cannot be activated again
    amended_from: Mapped[dict[str, Any] | None] = mapped_column()  # reference and IBAN as first entered
    notice_days: Mapped[int | None]  # the days that its text promises between a pre-notification and the debit
    debit_limit: Mapped[int | None]  # for all debits together, while a mandate that was signed online is new

    last_capture_at: Mapped[datetime | None]
    last_capture_amount: Mapped[int | None]
    last_capture_currency: Mapped[str | None]
    last_capture_succeeded: Mapped[bool | None]
    last_capture_message: Mapped[str | None]
    last_success_at: Mapped[datetime | None]
    last_success_amount: Mapped[int | None]
    last_success_currency: Mapped[str | None]
    last_notification: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(default=clock.now)
    updated_at: Mapped[datetime] = mapped_column(default=clock.now, onupdate=clock.now)

    account: Mapped[Account] = relationship(viewonly=True)
    entity: Mapped[BusinessEntity] = relationship(viewonly=True)

    @property
    def label(self) -> str:
        digits = self.last_digits or (self.iban or "")[-4:]
        name = self.brand or self.method or self.type.value
        return f"{name} ···· {digits}" if digits else name

    def note_capture(self, amount: int, currency: str, *, succeeded: bool, message: str | None = None) -> None:
        self.last_capture_at, self.last_capture_amount, self.last_capture_currency = clock.now(), amount, currency
        self.last_capture_succeeded, self.last_capture_message = succeeded, message
        if succeeded:
            self.last_success_at, self.last_success_amount, self.last_success_currency = clock.now(), amount, currency


def add_instrument(instrument: Instrument) -> Instrument:
    db.session.add(instrument)
    ADDED.record(instrument)
    return instrument


def activate(instrument: Instrument, reason: str | None = None) -> None:
    if not instrument.active:
        instrument.active, instrument.deactivation_reason, instrument.deactivation_code = True, None, None
        ACTIVATED.record(instrument, reason)


def deactivate(instrument: Instrument, reason: str, code: DeactivationCode | None = None) -> bool:
    """Stop using the instrument. Returns whether it was active until now."""
    was_active, instrument.active = instrument.active, False
    if was_active or (instrument.deactivation_reason, instrument.deactivation_code) != (reason, code):
        instrument.deactivation_reason, instrument.deactivation_code = reason, code
        DEACTIVATED.record(instrument, reason, **({"code": code.value} if code else {}))
    return was_active
