"""Collective references, each of which stands for all that one reminder asks for.

Reminders lie in a layer above banking, so `shared/wiring.py` says how a reference and an invoice's fees are looked up.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from shared.banking.matching.directory import Debt, Directory

# A collective reference has fourteen digits and starts with 9. It comes inside an RF reference, padded with zeros as a
# Swiss QR reference, or bare if a bank has dropped the rest.
_REFERENCE = re.compile(r"(?:RF\d\d|(?<!\d)0*)(9\d{13})", re.IGNORECASE)


class ReminderItem(NamedTuple):
    """One line of a reminder."""

    account_id: int
    entry_id: int
    number: str | None
    amount: int
    is_charge: bool


class Listed(NamedTuple):
    debt: Debt
    amount: int  # what the reminder asked for it
    is_charge: bool

    @property
    def unpaid(self) -> int:
        return min(self.amount, self.debt.unpaid)


LookUp = Callable[[int, str], list[ReminderItem]]  # takes the business entity's id and the fourteen digits
ChargesLookUp = Callable[[int, list[str]], list[int]]  # from an account's id and invoice numbers to entry ids

_look_ups: list[LookUp] = []
_charges_look_ups: list[ChargesLookUp] = []


def use_collective_references(look_up: LookUp, charges_look_up: ChargesLookUp) -> None:
    _look_ups[:], _charges_look_ups[:] = [look_up], [charges_look_up]


def late_charges_on(invoices: list[Debt], directory: Directory) -> list[Debt]:
    """The unpaid fees and interest on these invoices of one customer, the oldest first."""
    account_id, numbers = invoices[0].account_id, [debt.number for debt in invoices if debt.number]
    others = [debt for debt in directory.debts_of(account_id) if debt.unpaid and debt not in invoices]
    by_entry = {entry_id: debt for debt in others for entry_id in debt.parts}
    ids = (key for look_up in _charges_look_ups if others for key in look_up(account_id, numbers))
    return [by_entry[key] for key in ids if key in by_entry]


def listed_by(text: str, directory: Directory) -> list[Listed]:
    """The debts behind the collective reference in a text, invoices before charges. Two references count as none."""
    digits = set(_REFERENCE.findall(text.replace(" ", "")))
    known = [lines for each in digits for look_up in _look_ups if (lines := look_up(directory.entity_id, each))]
    if len(known) != 1:
        return []
    debts = directory.debts_of(known[0][0].account_id)
    by_entry = {entry_id: debt for debt in debts for entry_id in debt.parts}
    # The debt is found by its number if its entry has been replaced since the reminder.
    by_number = {debt.number: debt for debt in debts if debt.number and debt.sign > 0}
    found: dict[Debt, Listed] = {}
    for line in sorted(known[0], key=lambda line: line.is_charge):
        if debt := by_entry.get(line.entry_id) or by_number.get(line.number or ""):
            found[debt] = Listed(debt, line.amount + (found[debt].amount if debt in found else 0), line.is_charge)
    return list(found.values())
