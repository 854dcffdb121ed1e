"""What a mandate's past debits mean for its next one: whether it has lapsed or is used up, and what has changed."""

from collections.abc import Container, Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import case, func, select

from shared.banking.sepa.orders import BOOKED, LineStatus, Order, OrderLine
from shared.core.db import batches, db
from shared.core.i18n import N_
from shared.ledger.instruments import Instrument

LAPSED = N_("The mandate has lapsed after 36 months without use")
NEW_ACCOUNT = "SMNDA"


@dataclass(slots=True)
class History:
    presented_on: date | None = None  # The day of the last debit, even if that was rejected or returned.
    known: dict[str, Any] | None = None  # The mandate data in the last debit that reached the debtor's bank.


UNUSED = History()


def lapse_limit(day: date) -> date:
    """Return the date 36 months before `day`. A mandate that was last used before that date has lapsed."""
    return day.replace(year=day.year - 3, day=28 if (day.month, day.day) == (2, 29) else day.day)


def histories(instrument_ids: Iterable[int]) -> dict[int, History]:
    """Return, by instrument id, the history of each of these mandates that has ever been in a debit order."""
    found: dict[int, History] = {}
    reached = func.max(case((OrderLine.status.in_((LineStatus.ISSUED, *BOOKED)), OrderLine.id)))
    said = select(
        OrderLine.instrument_id, OrderLine.mandate_reference, OrderLine.iban, Order.creditor_id, Order.party_name
    )
    for batch in batches(instrument_ids):
        debits = (OrderLine.instrument_id.in_(batch), OrderLine.sequence != "", OrderLine.status != LineStatus.CANCELED)
        query = (
            select(OrderLine.instrument_id, func.max(OrderLine.day), reached)
            .where(*debits)
            .group_by(OrderLine.instrument_id)
        )
        latest = db.session.execute(query).all()
        found |= {key: History(day) for key, day, _line_id in latest if key}
        if line_ids := [line_id for _key, _day, line_id in latest if line_id]:
            for row in db.session.execute(said.join(OrderLine.order).where(OrderLine.id.in_(line_ids))):
                found[row.instrument_id].known = row._asdict()
    return found


def debited(instrument_id: int) -> int:
    """Return the sum of a mandate's debits that are booked or under way."""
    debits = OrderLine.instrument_id == instrument_id, OrderLine.sequence != ""
    standing = OrderLine.status.in_((LineStatus.ISSUED, *BOOKED))
    return int(db.session.scalar(select(func.sum(OrderLine.amount)).where(*debits, standing)) or 0)


def last_use(mandate: Instrument, history: History) -> date:
    """Return the day of a mandate's last debit, or of its signature if it was never used."""
    return max(day for day in (history.presented_on, mandate.last_used_on, mandate.mandate_date) if day)


def is_used_up(mandate: Instrument, history: History) -> bool:
    return bool(mandate.one_off and (history.known or mandate.last_used_on))


def amendment(
    mandate: Instrument, history: History, creditor_id: str | None, creditor_name: str, spellings: Container[str] = ()
) -> dict[str, Any] | None:
    """Return the old values of whatever has changed since the last debit that reached the debtor's bank.

    A rejected debit did not reach that bank. The `spellings` of the creditor's name do not count as a change.
    """
    known = history.known or mandate.amended_from
    if not known:
        return None
    now = {"iban": mandate.iban, "creditor_id": creditor_id, "party_name": creditor_name}
    old = {name: known[name] for name, value in now.items() if known.get(name, value) != value}
    if old.get("party_name", "") in spellings:
        old.pop("party_name", None)
    if known["mandate_reference"].upper() != (mandate.mandate_reference or "").upper():
        old["mandate_reference"] = known["mandate_reference"]
    return old or None
