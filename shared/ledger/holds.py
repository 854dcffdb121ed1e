"""Holds: reasons why an entry, or every entry of an account, must not be collected or asked for.

Several holds can stand on one record, one for each reason, and lifting one leaves the others. A buyer can still pay
a held entry. `Entry.hold_reason` repeats the entry's oldest hold in words, and is empty when it has none.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import date, datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import CheckConstraint, Index, delete, or_, select
from sqlalchemy.orm import Mapped, mapped_column, relationship
from sqlalchemy.orm.attributes import set_committed_value

from shared.core import clock
from shared.core.actors import current_actor
from shared.core.audit import Action
from shared.core.columns import only, ref
from shared.core.db import Record, batches, db, insert_rows, update_rows
from shared.core.i18n import N_
from shared.ledger.accounts import Account
from shared.ledger.books import open_books
from shared.ledger.entries import Entry

HELD = Action("entry.held", N_("Placed on hold"))
LIFTED = Action("entry.hold_lifted", N_("Hold lifted (%(cause)s)"))
ACCOUNT_HELD = Action("account.held", N_("Placed on hold"))
ACCOUNT_LIFTED = Action("account.hold_lifted", N_("Hold lifted (%(cause)s)"))


class HoldReason(StrEnum):
    # Money went back, or did not arrive as asked.
    REFUND = "refund"
    CHARGEBACK = "chargeback"
    PAYMENT_TAKEN_OFF = "payment_taken_off"
    EXCESS_RETURN = "excess_return"
    OTHER_AMOUNT = "other_amount"
    REJECTED_BY_BANK = "rejected_by_bank"
    MAY_BE_COLLECTED = "may_be_collected"
    SHORTFALL = "shortfall"
    # What the billing system sent leaves a doubt.
    CHANGED = "changed"
    MISSING = "missing"
    LIKELY_DUPLICATE = "likely_duplicate"
    MAY_BE_REPLACED = "may_be_replaced"
    MAY_REPLACE = "may_replace"
    NEGATIVE_CREDIT = "negative_credit"
    OTHER_PAYEE = "other_payee"
    # The customer has asked about the invoice on their own page.
    QUESTIONED = "questioned"
    # A user or the API says so.
    DISPUTED = "disputed"
    PROMISED = "promised"
    OTHER = "other"

    @property
    def text(self) -> str:
        """The reason in English words, to be translated where it is shown."""
        return _TEXTS[self]


_TEXTS = {
    HoldReason.REFUND: N_("Reopened by a refund"),
    HoldReason.CHARGEBACK: N_("Reopened by a chargeback"),
    HoldReason.PAYMENT_TAKEN_OFF: N_("Its own payment was taken off it"),
    HoldReason.EXCESS_RETURN: N_("More went back than was collected"),
    HoldReason.OTHER_AMOUNT: N_("The provider collected another amount"),
    HoldReason.REJECTED_BY_BANK: N_("Rejected by the bank as refused or as a duplicate"),
    HoldReason.SHORTFALL: N_("Paid short; the rest awaits a decision"),
    HoldReason.MAY_BE_COLLECTED: N_("May have been collected or paid after the backup was made"),
    HoldReason.CHANGED: N_("Changed in the billing system"),
    HoldReason.MISSING: N_("Missing from a complete list of open invoices"),
    HoldReason.LIKELY_DUPLICATE: N_("Likely a duplicate of another invoice"),
    HoldReason.MAY_BE_REPLACED: N_("May be replaced by a correction"),
    HoldReason.MAY_REPLACE: N_("A correction that may replace an earlier invoice"),
    HoldReason.NEGATIVE_CREDIT: N_("It is a credit note with negative amounts, which makes it a claim"),
    HoldReason.OTHER_PAYEE: N_("It names someone other than the seller as the payee"),
    HoldReason.QUESTIONED: N_("The customer has a question about it"),
    HoldReason.DISPUTED: N_("Disputed by the customer"),
    HoldReason.PROMISED: N_("The customer has promised to pay"),
    HoldReason.OTHER: N_("Held for another reason"),
}
_BY_TEXT = {text: reason for reason, text in _TEXTS.items()}
USER_REASONS = (HoldReason.DISPUTED, HoldReason.PROMISED, HoldReason.OTHER)


class Hold(Record):
    """A hold on either an entry or an account. Lifting it deletes the row; the audit trail keeps the history."""

    __tablename__ = "holds"
    __table_args__ = (
        CheckConstraint("(entry_id IS NULL) <> (account_id IS NULL)", name="on_one_record"),
        Index(None, "entry_id", "reason", unique=True, **only("entry_id IS NOT NULL")),
        Index(None, "account_id", "reason", unique=True, **only("account_id IS NOT NULL")),
    )

    entry_id: Mapped[int | None] = mapped_column(ref("entries"))
    account_id: Mapped[int | None] = mapped_column(ref("accounts"))
    reason: Mapped[HoldReason]
    note: Mapped[str | None]
    until: Mapped[date | None]  # the last day on which it holds
    created_by: Mapped[str]
    created_at: Mapped[datetime]

    @property
    def text(self) -> str:
        """The reason and the note in English words, to be translated where they are shown."""
        return _in_words(self.reason, self.note)

    def stands_on(self, day: date) -> bool:
        return self.until is None or day <= self.until


# Added here, so that a program can import accounts or entries without this module.
Entry.holds = relationship(Hold, viewonly=True, order_by=Hold.id)
Account.holds = relationship(Hold, viewonly=True, order_by=Hold.id)


def standing_on(day: date) -> Any:
    """The SQL condition for holds whose last day has not passed."""
    return or_(Hold.until.is_(None), Hold.until >= day)


def reason_and_note(given: str) -> tuple[HoldReason, str | None]:
    """Read a reason that is a code or, as in release 1.0.0, a sentence. An unknown sentence becomes the note."""
    if isinstance(given, HoldReason):
        return given, None
    return (_BY_TEXT[given], None) if given in _BY_TEXT else (HoldReason.OTHER, given)


def hold_entries(ids: Iterable[int], reason: HoldReason, *, note: str | None = None, until: date | None = None) -> None:
    """Hold entries. An entry that is held for this reason already gets the new note and last day."""
    ids = list(ids)
    with open_books() as books:
        books.lock(_accounts_of(ids))
        hold_locked_entries(ids, reason, note=note, until=until)


def hold_locked_entries(
    ids: Iterable[int], reason: HoldReason, *, note: str | None = None, until: date | None = None
) -> None:
    """Hold entries that this transaction has made, or whose accounts it has locked."""
    for batch in batches(ids):
        placed = _place("entry_id", batch, reason, note, until)
        HELD.record_ids(Entry, placed, _in_words(reason, note), **({"until": until} if until else {}))
        _restate(placed)


def lift_entry_holds(
    ids: Iterable[int], reasons: Collection[HoldReason] = tuple(HoldReason), *, note: str | None = None
) -> list[int]:
    """Lift the holds with these reasons from entries, and return the ids of the entries that had one."""
    ids, lifted = list(ids), []
    with open_books() as books:
        books.lock(_accounts_of(ids))
        for batch in batches(ids):
            changed = _lift(Hold.entry_id, batch, reasons, LIFTED, Entry, note)
            _restate(changed)
            lifted += changed
    return lifted


def hold_accounts(
    ids: Iterable[int], reason: HoldReason, *, note: str | None = None, until: date | None = None
) -> None:
    """Hold all that these customers owe, also what they are invoiced later."""
    ids = list(ids)
    with open_books() as books:
        books.lock(ids)
        for batch in batches(ids):
            placed = _place("account_id", batch, reason, note, until)
            _note_change(placed)
            ACCOUNT_HELD.record_ids(Account, placed, _in_words(reason, note), **({"until": until} if until else {}))


def lift_account_holds(
    ids: Iterable[int], reasons: Collection[HoldReason] = tuple(HoldReason), *, note: str | None = None
) -> list[int]:
    """Lift the holds with these reasons from accounts, and return the ids of the accounts that had one."""
    ids = list(ids)
    with open_books() as books:
        books.lock(ids)
        lifted = []
        for batch in batches(ids):
            lifted += _lift(Hold.account_id, batch, reasons, ACCOUNT_LIFTED, Account, note)
        _note_change(lifted)
    return lifted


def entry_holds(ids: Iterable[int]) -> dict[int, list[Hold]]:
    """The holds of each entry, oldest first, without those of its account. Entries without one are left out."""
    return _holds("entry_id", ids)


def account_holds(ids: Iterable[int]) -> dict[int, list[Hold]]:
    """The holds of each account, oldest first. Accounts without one are left out."""
    return _holds("account_id", ids)


def carry_holds(source: Entry, targets: Sequence[Entry], reasons: Collection[HoldReason] = tuple(HoldReason)) -> None:
    """Give new entries of an invoice the holds with these reasons that an earlier entry of it has."""
    ids = [target.id for target in targets]
    for hold in entry_holds([source.id]).get(source.id, ()):
        if hold.reason in reasons:
            hold_locked_entries(ids, hold.reason, note=hold.note, until=hold.until)


def _holds(column: str, ids: Iterable[int]) -> dict[int, list[Hold]]:
    found = defaultdict(list)
    for batch in batches(ids):
        # Read past the session: the ledger asks in the middle of a change, when nothing may be flushed.
        query = select(Hold.__table__).where(getattr(Hold, column).in_(batch)).order_by(Hold.id)
        for row in db.session.connection().execute(query).mappings():
            found[row[column]].append(Hold(**row))
    return dict(found)


def _accounts_of(entry_ids: Sequence[int]) -> set[int]:
    owners = (select(Entry.account_id).where(Entry.id.in_(batch)) for batch in batches(entry_ids))
    return {account_id for query in owners for account_id in db.session.connection().scalars(query)}


def _place(column: str, ids: list[int], reason: HoldReason, note: str | None, until: date | None) -> list[int]:
    """Write the holds, and return the ids of the records for which that changed something."""
    known = {key: hold for key, holds in _holds(column, ids).items() for hold in holds if hold.reason is reason}
    terms = {"note": note or None, "until": until, "created_by": str(current_actor()), "created_at": clock.now()}
    new = [key for key in dict.fromkeys(ids) if key not in known]
    changed = [key for key, hold in known.items() if (hold.note, hold.until) != (note or None, until)]
    insert_rows(Hold, [{column: key, "reason": reason, **terms} for key in new])
    update_rows(Hold, [{"id": known[key].id, **terms} for key in changed])
    return new + changed


def _lift(
    column: Any, ids: list[int], reasons: Collection[HoldReason], action: Action, model: type[Record], note: str | None
) -> list[int]:
    deleting = delete(Hold).where(column.in_(ids), Hold.reason.in_(list(reasons))).returning(column, Hold.reason)
    rows = db.session.connection().execute(deleting).all()
    for key, reason in rows:
        action.record_ids(model, [key], note, cause=reason.text)
    return sorted({key for key, _reason in rows})


def _note_change(account_ids: list[int]) -> None:
    """Mark these accounts as updated, so that a billing system that asks the API for changes gets them again."""
    update_rows(Account, [{"id": key, "updated_at": clock.now()} for key in account_ids])


def _in_words(reason: HoldReason, note: str | None) -> str:
    if note and reason is HoldReason.OTHER:
        return note
    return f"{reason.text}: {note}" if note else reason.text


def _restate(entry_ids: list[int]) -> None:
    """Bring `Entry.hold_reason` in line with the holds, in the database and in the entries that are loaded."""
    oldest = {key: holds[0] for key, holds in entry_holds(entry_ids).items()}
    texts = {key: oldest[key].text if key in oldest else None for key in entry_ids}
    update_rows(Entry, [{"id": key, "hold_reason": text, "updated_at": clock.now()} for key, text in texts.items()])
    for key, text in texts.items():
        if (loaded := db.session.identity_map.get(db.session.identity_key(Entry, key))) is not None:
            set_committed_value(loaded, "hold_reason", text)
