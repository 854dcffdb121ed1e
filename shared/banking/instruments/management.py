"""Entering and changing instruments. Payments that a change makes outdated are taken out of unsent orders."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from typing import Any

from sqlalchemy import func, select

from shared.banking.instruments.details import (
    BankDetails,
    checked_holder,
    checked_mandate_reference,
    checked_sepa_iban,
)
from shared.banking.sepa.cancellation import drop_outdated_lines
from shared.banking.sepa.mandates import LAPSED, lapse_limit
from shared.banking.sepa.orders import LineStatus, OrderLine
from shared.banking.sepa.returns import INSTRUMENT_STOPPED
from shared.core.addresses import checked_bic
from shared.core.audit import Action
from shared.core.db import batches, db, exclusively, get, insert_rows, transaction
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.ledger.accounts import KnownIban, locked_account
from shared.ledger.books import open_books
from shared.ledger.entities import BusinessEntity
from shared.ledger.instruments import (
    DeactivationCode,
    Instrument,
    InstrumentType,
    MoneyFlow,
    activate,
    add_instrument,
    deactivate,
)

AMENDED = Action("instrument.amended", N_("Amended: %(fields)s"))
FLOWS_SET = Action("instrument.flows_set", N_("Money flows set: incoming %(incoming)s, outgoing %(outgoing)s"))
REVOKED = Action("instrument.revoked", N_("Mandate revoked"))

WAS_REVOKED = N_("The mandate was revoked")
MANDATES_LOCK = "mandates"


def add_bank_details(account_id: int, entity_id: int, details: BankDetails) -> Instrument:
    """Enter a mandate, or bank details for transfers."""
    with transaction():
        exclusively(MANDATES_LOCK)
        details = _checked(details, get(BusinessEntity, entity_id))
        _refuse_taken_reference(entity_id, details.mandate_key, None)
        owner = {"account_id": locked_account(account_id).id, "entity_id": entity_id}
        _learn_iban(owner["account_id"], details.iban)
        return add_instrument(Instrument(**owner, **details.columns()))


def amend(instrument_id: int, **changes: Any) -> None:
    """Change an instrument's holder, iban, bic, mandate_reference or last_used_on.

    The next debit reports a new IBAN or reference to the debtor's bank.
    """
    with _changing(instrument_id, MANDATES_LOCK) as instrument:
        if instrument.type is not InstrumentType.SEPA or instrument.ended_on:
            raise Conflict(_("Only bank details that are in use can be amended."))
        current = BankDetails(**{name: getattr(instrument, name) for name in BankDetails.__dataclass_fields__})
        details = _checked(replace(current, **changes), instrument.entity)
        _refuse_taken_reference(instrument.entity_id, details.mandate_key, instrument.id)
        changed = [name for name in changes if getattr(details, name) != getattr(current, name)]
        if not changed:
            return
        if current.mandate_reference and instrument.amended_from is None:
            instrument.amended_from = {"mandate_reference": current.mandate_reference, "iban": current.iban}
        for name in (*changed, "mandate_key"):
            setattr(instrument, name, getattr(details, name))
        _learn_iban(instrument.account_id, details.iban)
        AMENDED.record(instrument, fields=", ".join(changed))
        if {"iban", "bic"} & set(changed) and instrument.deactivation_code is DeactivationCode.NEEDS_NEW_DETAILS:
            _activate(instrument)


def revoke_mandate(instrument_id: int, reason: str | None = None) -> None:
    with _changing(instrument_id) as instrument:
        if not instrument.mandate_reference:
            raise Conflict(_("These payment details are not a mandate."))
        if not instrument.ended_on:
            REVOKED.record(instrument, reason)
            _end(instrument, WAS_REVOKED, instrument.entity.today)


def has_ended(instrument: Instrument) -> bool:
    return bool(instrument.ended_on or (instrument.consent or {}).get("withdrawn"))


def activate_instrument(instrument_id: int, reason: str | None = None) -> None:
    with _changing(instrument_id) as instrument:
        if has_ended(instrument):
            raise Conflict(_("This mandate or card has ended for good. Ask the customer for a new one."))
        _activate(instrument, reason)


def deactivate_instrument(instrument_id: int, reason: str) -> None:
    if not reason.strip():
        raise Refusal(_("Give a reason."))
    with _changing(instrument_id) as instrument:
        deactivate(instrument, reason.strip())


def set_money_flows(instrument_id: int, incoming: MoneyFlow, outgoing: MoneyFlow) -> None:
    if incoming is MoneyFlow.REFUND_ONLY:
        raise Refusal(_("Incoming money is either unrestricted or disallowed."))
    with _changing(instrument_id) as instrument:
        if (instrument.incoming_flow, instrument.outgoing_flow) != (incoming, outgoing):
            instrument.incoming_flow, instrument.outgoing_flow = incoming, outgoing
            FLOWS_SET.record(instrument, incoming=incoming, outgoing=outgoing)


def lapse_mandates(entity: BusinessEntity) -> int:
    """End the mandates that have not been presented for 36 months. Returns how many."""
    today, limit = entity.today, lapse_limit(entity.today)
    presented = select(OrderLine.id).where(
        OrderLine.instrument_id == Instrument.id,
        OrderLine.sequence != "",
        OrderLine.status != LineStatus.CANCELED,
        OrderLine.day >= limit,
    )
    unused = select(Instrument).where(
        Instrument.entity_id == entity.id,
        Instrument.ended_on.is_(None),
        func.coalesce(Instrument.last_used_on, Instrument.mandate_date) < limit,
        ~presented.exists(),
    )
    count = 0
    for batch in batches(db.session.scalars(unused.with_only_columns(Instrument.id)).all()):
        with transaction():
            for instrument in db.session.scalars(unused.where(Instrument.id.in_(batch)).with_for_update()).all():
                _end(instrument, LAPSED, today)
                count += 1
    return count


@contextmanager
def _changing(instrument_id: int, lock: str | None = None) -> Iterator[Instrument]:
    """Yield an instrument to change, and afterwards take the lines that the change outdates out of unsent orders.

    The customer's account is locked, so that no order or run picks the instrument meanwhile.
    """
    with open_books() as books:
        if lock:
            exclusively(lock)
        books.lock([get(Instrument, instrument_id).account_id])
        yield get(Instrument, instrument_id, lock=True)
        drop_outdated_lines(OrderLine.instrument_id == instrument_id)


def _activate(instrument: Instrument, reason: str | None = None) -> None:
    activate(instrument, reason)
    INSTRUMENT_STOPPED.close(instrument)


def _end(instrument: Instrument, reason: str, today: date) -> None:
    instrument.ended_on = today
    deactivate(instrument, reason)
    INSTRUMENT_STOPPED.close(instrument)


def _checked(details: BankDetails, entity: BusinessEntity) -> BankDetails:
    reference = (details.mandate_reference or "").strip()
    details = replace(
        details,
        holder=checked_holder(details.holder or ""),
        iban=checked_sepa_iban(details.iban),
        bic=checked_bic(details.bic) if details.bic and details.bic.strip() else None,
        mandate_reference=checked_mandate_reference(reference) if reference else None,
    )
    if faults := details.faults(entity.today):
        raise Refusal(" ".join(faults.values()))
    return details


def _refuse_taken_reference(entity_id: int, key: str | None, own_id: int | None) -> None:
    taken = select(Instrument.id).filter_by(entity_id=entity_id, mandate_key=key)
    if key and db.session.scalar(taken) not in (None, own_id):
        raise Conflict(_("Another mandate has the reference “%(reference)s”.", reference=key))


def _learn_iban(account_id: int, iban: str) -> None:
    insert_rows(KnownIban, [{"account_id": account_id, "iban": iban}], skip_existing=True)
