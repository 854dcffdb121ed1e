"""The reference under which a customer transfers what a reminder asks for.

Where it can, it is the list of invoice numbers. Where these do not fit, charges are added, or a Swiss QR-IBAN takes
nothing but digits, it is a collective reference that matching resolves to the reminder's lines.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy import select
from stdnum import iso11649
from stdnum.ch import esr

from shared.banking.matching.collective import ReminderItem
from shared.collection.placeholders import transfer_for
from shared.collection.transfers import Transfer
from shared.core.db import db
from shared.documents.swiss_code import is_qr_iban
from shared.dunning.charge_kinds import Charge
from shared.dunning.records import Reminder, ReminderLine
from shared.ledger.entries import Entry


def _digits(reminder: Reminder) -> str:
    """A 9, the reminder's id, and five digits that differ if a restore has given that id to another reminder."""
    stamp = f"{reminder.id} {reminder.created_at.timestamp() if reminder.created_at else 0}"
    return f"9{reminder.id or 0:08}{int(hashlib.sha256(stamp.encode()).hexdigest(), 16) % 10**5:05}"


def transfer_of(reminder: Reminder, entries: Sequence[Entry], total: int) -> Transfer | None:
    """The transfer that pays a reminder. `entries` are its invoices' entries, and `total` includes its charges."""
    if not entries or (transfer := transfer_for(entries)) is None:
        return None
    own = list(dict.fromkeys(entry.payment_reference or entry.label for entry in entries))
    is_plain = total == transfer.amount and transfer.reference == ", ".join(own)
    digits = _digits(reminder)
    if is_qr_iban(transfer.iban):
        padded, given = digits.zfill(26), "".join(transfer.reference.split())
        is_kept = is_plain and len(given) == 27 and esr.is_valid(given)
        reference = given if is_kept else padded + esr.calc_check_digit(padded)
    elif is_plain:
        reference = transfer.reference
    else:
        reference = iso11649.format(f"RF{98 - int(f'{digits}271500') % 97:02}{digits}")
    return replace(transfer, amount=total, reference=reference)


def charges_behind(account_id: int, numbers: list[str]) -> list[int]:
    """The entries of the charges on these invoices of a customer, the oldest first."""
    query = select(Charge.entry_id).join(Charge.principal).order_by(Charge.id)
    return list(db.session.scalars(query.where(Entry.account_id == account_id, Entry.statement_no.in_(numbers))))


def lines_behind(entity_id: int, digits: str) -> list[ReminderItem]:
    reminder = db.session.get(Reminder, int(digits[1:9]))
    if reminder is None or reminder.entity_id != entity_id or _digits(reminder) != digits:
        return []
    line = ReminderLine
    query = select(Entry.account_id, Entry.id, Entry.statement_no, line.amount, line.is_charge).join(line.entry)
    return [
        ReminderItem(*row) for row in db.session.execute(query.where(line.reminder_id == reminder.id).order_by(line.id))
    ]
