"""What a mandate's past debits mean for its next one: whether it has lapsed or is used up, and what has changed."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import case, func, select

from shared.banking.sepa.orders import BOOKED, Line, LineStatus, Order
from shared.core.db import batches, db
from shared.core.i18n import N_
from shared.ledger.instruments import Instrument

LAPSED = N_("The mandate has lapsed after 36 months without use")
NEW_ACCOUNT = "SMNDA"


@dataclass(slots=True)
class History:
    presented_on: date | None = None  # rejected and returned debits count too
    known: dict[str, Any] | None = None  # what the last debit that reached the debtor's bank said


UNUSED = History()


def lapse_limit(day: date) -> date:
    """A mandate that was last used before this has lapsed on `day`."""
    return day.replace(year=day.year - 3, day=28 if (day.month, day.day) == (2, 29) else day.day)


def histories(instrument_ids: Iterable[int]) -> dict[int, History]:
    """Of those that were ever presented."""
    found: dict[int, History] = {}
    reached = func.max(case((Line.status.in_((LineStatus.ISSUED, *BOOKED)), Line.id)))
    said = select(Line.instrument_id, Line.mandate_reference, Line.iban, Order.creditor_id, Order.party_name)
    for batch in batches(instrument_ids):
        debits = (Line.instrument_id.in_(batch), Line.sequence != "", Line.status != LineStatus.CANCELED)
        query = select(Line.instrument_id, func.max(Line.day), reached).where(*debits).group_by(Line.instrument_id)
        latest = db.session.execute(query).all()
        found |= {key: History(day) for key, day, _line_id in latest if key}
        if line_ids := [line_id for _key, _day, line_id in latest if line_id]:
            for row in db.session.execute(said.join(Line.order).where(Line.id.in_(line_ids))):
                found[row.instrument_id].known = row._asdict()
    return found


def last_use(mandate: Instrument, history: History) -> date:
    """The signature stands in for a mandate that was never used."""
    return max(day for day in (history.presented_on, mandate.last_used_on, mandate.mandate_date) if day)


def is_used_up(mandate: Instrument, history: History) -> bool:
    return bool(mandate.one_off and (history.known or mandate.last_used_on))


def amendment(
    mandate: Instrument, history: History, creditor_id: str | None, creditor_name: str
) -> dict[str, Any] | None:
    """The old values of what the debtor's bank knows differently. A rejected debit has told it nothing."""
    known = history.known or mandate.amended_from
    if not known:
        return None
    now = {"iban": mandate.iban, "creditor_id": creditor_id, "party_name": creditor_name}
    old = {name: known[name] for name, value in now.items() if known.get(name, value) != value}
    if known["mandate_reference"].upper() != (mandate.mandate_reference or "").upper():
        old["mandate_reference"] = known["mandate_reference"]
    return old or None
