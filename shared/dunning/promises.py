"""Promises to pay. A promise holds back reminders until its day, and does not stop a direct debit or a charge."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from enum import StrEnum

from sqlalchemy import Index, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from shared.core import clock
from shared.core.actors import current_actor
from shared.core.audit import Action
from shared.core.columns import only, ref
from shared.core.db import Record, batches, db
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.core.money import Money
from shared.core.tasks import TaskKind
from shared.ledger.accounts import Account
from shared.ledger.books import open_books
from shared.ledger.entries import Entry, EntryStatus, EntryType

CUSTOMERS_LONGEST = timedelta(30)
LONGEST = timedelta(366)

PROMISED = Action("account.promised", N_("Promised to pay %(amount)s for %(invoices)s by %(day)s"))
WITHDRAWN = Action("account.promise_withdrawn", N_("Promise to pay withdrawn"))
BROKEN = TaskKind(
    "promise_broken",
    N_("A promise to pay was not kept"),
    N_("The customer promised to pay by %(day)s, and %(amount)s is still open. Reminders go on."),
    N_("Contact the customer"),
    dismissible=True,
)


class PromiseStatus(StrEnum):
    OPEN = N_("Open")
    KEPT = N_("Kept")
    BROKEN = N_("Broken")
    WITHDRAWN = N_("Withdrawn")


class Promise(Record):
    """A promise to pay one entry by a day."""

    __tablename__ = "promises"
    __table_args__ = (Index("ix_promises_open", "entry_id", unique=True, **only("status = 'Open'")),)

    entry_id: Mapped[int] = mapped_column(ref("entries"), index=True)
    day: Mapped[date]
    amount: Mapped[int]  # what was unpaid when it was made
    status: Mapped[PromiseStatus]
    by_customer: Mapped[bool]  # named on the customer's own page
    note: Mapped[str | None]
    created_by: Mapped[str]
    created_at: Mapped[datetime]

    entry: Mapped[Entry] = relationship(viewonly=True)


def record_promise(entry_ids: Sequence[int], day: date, *, note: str | None = None, by_customer: bool = False) -> int:
    """Note that those of these entries that are unpaid will be paid by `day`, and return their number.

    A user's promise replaces an earlier one. A customer can name a day only for entries that `may_name_a_day` returns.
    """
    with open_books() as books:
        entries = [entry for entry in books.entries(entry_ids) if _is_owed(entry)]
        if not entries:
            raise Conflict(_("Nothing is open that could be promised."))
        today, longest = entries[0].entity.today, CUSTOMERS_LONGEST if by_customer else LONGEST
        if not today <= day <= today + longest:
            raise Refusal(_("The promised day must be today or within the next %(count)s days.", count=longest.days))
        if by_customer and len(may_name_a_day(entries)) < len(entries):
            raise Conflict(_("A payment date has already been named."))
        _withdraw(entry.id for entry in entries)
        terms = {"day": day, "note": note or None, "by_customer": by_customer, "status": PromiseStatus.OPEN}
        stamps = {"created_by": str(current_actor()), "created_at": clock.now()}
        db.session.add_all(Promise(entry_id=entry.id, amount=entry.unpaid, **terms, **stamps) for entry in entries)
        for account_id, currency in {(entry.account_id, entry.currency) for entry in entries}:
            own = [entry for entry in entries if (entry.account_id, entry.currency) == (account_id, currency)]
            amount, numbers = Money(sum(e.unpaid for e in own), currency), dict.fromkeys(e.label for e in own)
            PROMISED.record_ids(Account, [account_id], amount=amount, invoices=", ".join(numbers), day=day)
            if not by_customer:
                BROKEN.close_many(Account, [account_id])
    return len(entries)


def withdraw_promises(entry_ids: Sequence[int]) -> int:
    """End the open promises of these entries, so that reminders go on. Returns how many there were."""
    with open_books() as books:
        owners = {entry.id: entry.account_id for entry in books.entries(entry_ids)}
        ended = _withdraw(owners)
        WITHDRAWN.record_ids(Account, sorted({owners[entry_id] for entry_id in ended}))
    return len(ended)


def may_name_a_day(entries: Sequence[Entry]) -> list[Entry]:
    """Return the entries for which the customer may name a day: those that are owed and never had a promise."""
    queries = (select(Promise.entry_id).where(Promise.entry_id.in_(ids)) for ids in batches(e.id for e in entries))
    used = {entry_id for query in queries for entry_id in db.session.scalars(query)}
    return [entry for entry in entries if _is_owed(entry) and entry.id not in used]


def promised_days(entry_ids: Iterable[int], today: date) -> dict[int, date]:
    """Return the day of each entry's promise, by entry id, for the promises that still hold."""
    standing = select(Promise.entry_id, Promise.day).where(Promise.status == PromiseStatus.OPEN, Promise.day >= today)
    queries = (standing.where(Promise.entry_id.in_(ids)) for ids in batches(entry_ids, 5000))
    return {entry_id: day for query in queries for entry_id, day in db.session.execute(query)}


def _is_owed(entry: Entry) -> bool:
    return entry.type is EntryType.DEBIT and entry.status is EntryStatus.OPEN


def _withdraw(entry_ids: Iterable[int]) -> list[int]:
    ended = []
    for ids in batches(entry_ids):
        for promise in db.session.scalars(
            select(Promise).filter_by(status=PromiseStatus.OPEN).where(Promise.entry_id.in_(ids))
        ):
            promise.status = PromiseStatus.WITHDRAWN
            ended.append(promise.entry_id)
    db.session.flush()
    return ended
