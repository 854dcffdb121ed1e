"""What a returned SEPA debit means for its mandate or token, whether the bank or a provider reports it."""

from collections.abc import Callable, Iterable
from datetime import date

from shared.core.i18n import N_
from shared.ledger.instruments import DeactivationCode, Instrument, deactivate
from shared.ledger.return_reasons import RETRY_CODES, Remedy, reason_for

RETRIES = 3
NEEDS_NEW_DETAILS = N_("The bank details are wrong, or the account is closed")
FAILED_REPEATEDLY = N_("Three debits in a row came back")

# The day of a debit and the code with which it came back, or None if it did not.
DebitResult = tuple[date, str | None]


def stop_instrument(instrument: Instrument, code: str | None, debits: Callable[[], Iterable[DebitResult]]) -> bool:
    """Take an instrument out of use if the bank's reason code asks for that. Returns whether it does.

    `debits` lists the instrument's decided debits, newest first. It is called only for a code that allows a retry.
    """
    reason = reason_for(code)
    if reason.remedy is Remedy.NEW_DETAILS:
        deactivate(instrument, NEEDS_NEW_DETAILS, DeactivationCode.NEEDS_NEW_DETAILS)
    elif reason.remedy in (Remedy.END, Remedy.SUSPEND):
        deactivate(instrument, reason.text, DeactivationCode.STOPPED_BY_BANK)
        instrument.ended_on = instrument.entity.today if reason.remedy is Remedy.END else None
    elif reason.remedy is Remedy.RETRY and _failed_repeatedly(debits()):
        deactivate(instrument, FAILED_REPEATEDLY, DeactivationCode.STOPPED_BY_BANK)
    else:
        return False
    return True


def _failed_repeatedly(debits: Iterable[DebitResult]) -> bool:
    """Whether the latest debits all came back. Several that were collected on one day count as one failure."""
    days = set()
    for day, code in debits:
        if code not in RETRY_CODES:
            break
        days.add(day)
    return len(days) >= RETRIES
