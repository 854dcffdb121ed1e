"""Making entries."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import date
from typing import Any

from sqlalchemy import select

from shared.core import clock
from shared.core.audit import Action
from shared.core.db import batches, db, exclusively, insert_rows, next_ids
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.ledger.accounts import PaymentMethod, refuse_merged
from shared.ledger.entries import CreditApproval, Entry, EntryStatus, EntryType, PartnerType, first_link_version
from shared.ledger.holds import hold_locked_entries, reason_and_note
from shared.ledger.number_keys import number_key, reference_key

MAX_KEY_LENGTH = 255

OPENED = Action("entry.opened", N_("Entry created"))


@dataclass(slots=True, kw_only=True)
class NewEntry:
    """A positive amount makes a Debit, a negative one a Credit. The other fields are the entry's."""

    entity_id: int
    account_id: int
    amount: int
    currency: str
    title: str
    payment_reference: str | None = None
    partner_number: str | None = None
    partner_type: PartnerType = PartnerType.DEBTOR
    contact: str | None = None
    invoice_id: int | None = None
    statement_type: str | None = None
    statement_no: str | None = None
    statement_id: str | None = None
    statement_description: str | None = None
    statement_date: date | None = None
    due_date: date | None = None
    document_url: str | None = None
    service_start: date | None = None
    service_end: date | None = None
    payment_method: PaymentMethod | None = None
    provider_id: int | None = None
    instrument_id: int | None = None
    bank_account_id: int | None = None
    assignment_key: str | None = None
    payment_assignment_key: str | None = None
    credit_approval: CreditApproval | None = None
    hold_reason: str | None = None  # a HoldReason, or else a sentence
    return_url: str | None = None
    custom_fields: dict[str, Any] | None = None
    # Set by a caller that took the id from next_ids, to store the entry's link with it.
    id: int | None = None
    link_id: str | None = None
    link_version: int = 0  # the one in `link_id`; take it from first_link_version


_COPIED = [field.name for field in fields(NewEntry) if field.name not in ("id", "amount")]


def open_entries(new_entries: Sequence[NewEntry]) -> list[int]:
    """Make the entries in the current transaction, and return their ids in the same order."""
    _refuse_taken_keys(new_entries)
    refuse_merged(new.account_id for new in new_entries)
    spare = iter(next_ids(Entry, sum(new.id is None for new in new_entries)))
    now = clock.now()
    rows = []
    for new in new_entries:
        if new.amount == 0:
            raise Refusal(_("An entry needs an amount other than zero."))
        row = {name: getattr(new, name) for name in _COPIED}
        row.update(
            id=new.id or next(spare),
            type=EntryType.DEBIT if new.amount > 0 else EntryType.CREDIT,
            status=EntryStatus.OPEN,
            initial_amount=new.amount,
            open_amount=new.amount,
            assigned_amount=0,
            expected_amount=0,
            number_key=number_key(new.statement_no),
            reference_key=reference_key(new.payment_reference, new.statement_no),
            link_version=new.link_version if new.link_id else first_link_version(),
            created_at=now,
            updated_at=now,
        )
        rows.append(row)
    insert_rows(Entry, rows)
    ids = [row["id"] for row in rows]
    OPENED.record_ids(Entry, ids)
    held = defaultdict(list)
    for new, entry_id in zip(new_entries, ids, strict=True):
        if new.hold_reason:
            held[reason_and_note(new.hold_reason)].append(entry_id)
    for (reason, note), held_ids in held.items():
        hold_locked_entries(held_ids, reason, note=note)
    return ids


def _refuse_taken_keys(new_entries: Sequence[NewEntry]) -> None:
    keys: set[tuple[int, str]] = set()
    for new in new_entries:
        if max(len(new.assignment_key or ""), len(new.payment_assignment_key or "")) > MAX_KEY_LENGTH:
            raise Refusal(_("An assignment key can have at most %(length)s characters.", length=MAX_KEY_LENGTH))
        if new.assignment_key is not None:
            if (new.entity_id, new.assignment_key) in keys:
                raise _taken(new.assignment_key)
            keys.add((new.entity_id, new.assignment_key))
    if keys:
        exclusively("assignment keys")
    for batch in batches(keys):
        known = select(Entry.entity_id, Entry.assignment_key).where(
            Entry.entity_id.in_({entity_id for entity_id, _key in batch}),
            Entry.assignment_key.in_([key for _entity_id, key in batch]),
        )
        for entity_id, key in db.session.execute(known):
            if (entity_id, key) in keys:
                raise _taken(key)


def _taken(key: str | None) -> Conflict:
    return Conflict(_("Another entry has the assignment key “%(key)s”.", key=key))
