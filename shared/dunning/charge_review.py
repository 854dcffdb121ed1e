"""Keeping charges true when their invoice is canceled, lowered or written off, or turns out to have been paid earlier.

A charge only ever goes down. Money that was paid for it and is no longer owed stays on the customer's account.
"""

from collections.abc import Iterable

from shared.core.audit import Action
from shared.core.db import db
from shared.core.i18n import N_
from shared.dunning.charge_kinds import Charge, ChargeKind
from shared.dunning.claims import Claim, charges_on, claims_of, entries_in
from shared.dunning.interest import total_of
from shared.ledger.adjustments import lower_entry
from shared.ledger.books import Books
from shared.ledger.entities import FreedMoney
from shared.ledger.entries import Entry, EntryStatus, ReductionKind

LAPSED = Action("charge.lapsed", N_("%(kind)s of %(amount)s is not owed"))
LOWERED = Action("charge.lowered", N_("%(kind)s lowered to %(amount)s"))

_NOT_OVERDUE = N_("The invoice was canceled, or was not overdue when this was raised")
_CONSUMER = N_("The customer is not known to be a business")
_CALCULATED_ANEW = N_("The interest was calculated anew")
_WRITTEN_OFF = N_("Written off with its invoice")


def adjust_charges(books: Books) -> None:
    """When books close, review the charges on the overdue entries that were paid, lowered or canceled in them."""
    lowered = {reduction.entry_id for reduction in books.new_reductions}
    changed = [
        entry
        for entry in books.changed_entries.values()
        if (entry.assigned_amount or entry.id in lowered or entry.status is EntryStatus.CANCELED)
        and _is_past_due(books, entry)
    ]
    if charges := charges_on(changed):
        review_claims(books, claims_of(principals_of(books, charges, changed), books).values())


def _is_past_due(books: Books, entry: Entry) -> bool:
    return entry.sign > 0 and entry.due_date is not None and entry.due_date < books.today(entry.entity_id)


def principals_of(books: Books, charges: Iterable[Charge], changed: Iterable[Entry]) -> list[Entry]:
    """The overdue entries of these charges, without those of customers whom the books have not locked."""
    locked = {entry.account_id for entry in changed}
    return entries_in(books, {charge.principal_id for charge in charges if charge.principal.account_id in locked})


def review_claims(books: Books, claims: Iterable[Claim]) -> None:
    for claim in claims:
        interest = 0  # what the claim's earlier charges cover
        for charge in claim.charges:
            if charge.reminder_id and not _had_cause(books, claim, charge):
                lower_charge(books, charge, 0, _NOT_OVERDUE)
            elif charge.kind is ChargeKind.LUMP_SUM and not claim.is_business:
                lower_charge(books, charge, 0, _CONSUMER)
            elif charge.through:
                periods = claim.periods(charge.through)
                if (owed := total_of(periods) - interest) <= charge.amount:
                    charge.calculation = [period.stored() for period in periods] if owed > 0 else charge.calculation
                    lower_charge(books, charge, max(owed, 0), _CALCULATED_ANEW)
                interest += charge.amount
            if claim.is_written_off and not claim.unpaid:
                _write_off(books, charge)
        claim.charges = [charge for charge in claim.charges if charge.key]
    db.session.flush()


def _had_cause(books: Books, claim: Claim, charge: Charge) -> bool:
    """Tell whether the claim was overdue on the day of the charge, so that the charge was justified.

    A payment on that very day may have been made before the reminder arrived. The charge then stands only if the
    customer has paid some of it, or is paying it.
    """
    if claim.was_overdue_on(charge.date, all_day=True):
        return True
    (entry,) = entries_in(books, [charge.entry_id])
    return bool(entry.assigned_amount or entry.expected_amount) and claim.was_overdue_on(charge.date, all_day=False)


def lower_charge(books: Books, charge: Charge, amount: int, reason: str) -> None:
    """Lower a charge to `amount`. At zero it lapses, and may be raised again if it is ever owed."""
    if amount >= charge.amount:
        return
    (entry,) = entries_in(books, [charge.entry_id])
    if amount:
        LOWERED.record(charge, reason, kind=charge.kind, amount=entry.money(amount))
    else:
        LAPSED.record(charge, reason, kind=charge.kind, amount=entry.money(charge.amount))
        charge.key, charge.running = None, False
    charge.amount = amount
    db.session.flush()
    if entry.open_amount > amount:
        kind = ReductionKind.CREDIT if amount else ReductionKind.CANCELLATION
        lower_entry(books, entry, entry.open_amount - amount, kind, reason, FreedMoney.KEEP)


def _write_off(books: Books, charge: Charge) -> None:
    (entry,) = entries_in(books, [charge.entry_id])
    charge.running = False
    if entry.unpaid:
        lower_entry(books, entry, entry.unpaid, ReductionKind.WRITE_OFF, _WRITTEN_OFF, FreedMoney.KEEP)
