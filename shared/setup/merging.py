"""Merging two customers who are one. Everything moves to the one who stays, in one transaction.

The other account remains as an empty row, so that its number, its name and its page still lead to the customer.
No amount changes, and money under way arrives on the merged account, since payments find their entries by id.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Column, delete, func, select, update

from shared.banking.instruments.management import MANDATES_LOCK
from shared.banking.statements.records import ITEMS_LOCK, UNDECIDED_SQL, StatementItem
from shared.billing.accounts import save_account
from shared.billing.invoices import Invoice
from shared.billing.rankings import Ranking
from shared.core import clock
from shared.core.audit import Action
from shared.core.db import db, exclusively, get
from shared.core.errors import Conflict, Refusal
from shared.core.i18n import N_, _
from shared.core.tasks import Task
from shared.dunning.merging import move_reminders
from shared.ledger.accounts import Account, KnownIban
from shared.ledger.books import open_books
from shared.ledger.check import Discrepancy, checker
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.holds import account_holds, hold_accounts, lift_account_holds
from shared.ledger.instruments import Instrument, deactivate

MERGED = Action("account.merged", N_("Merged into customer %(number)s"))
TOOK_OVER = Action("account.took_over", N_("Customer %(number)s was merged into this one"))

_SAME_TOKEN = N_("The same card was saved for both of the merged customers")

# Every table that refers to an account is in one of these two lists, and a test fails for one that is not.
# A table with a unique key on the account needs a step in `merge_accounts` that resolves clashes first.
MOVED = (
    *("invoices", "entries", "payments", "balances", "instruments", "known_ibans", "holds", "statement_items"),
    *("mails", "notes", "rankings"),
    *("reminders", "reminder_plan_choices"),
    *("questions", "card_setups", "mandate_requests"),
)
# The journal is append-only. It posts a transfer of the open items when it sees the merge.
LEFT = ("postings", "personal_accounts")

_ADDRESS = ("street", "postal_code", "city", "country")
_WAY_TO_PAY = ("payment_method", "provider_id", "instrument_id", "bank_account_id")
# Details that only make sense together are taken together.
_DETAILS = (("email",), ("locale",), _ADDRESS, ("vat_id",), ("is_business",), _WAY_TO_PAY)


@dataclass(frozen=True)
class MergePreview:
    source: Account  # the one that goes
    target: Account
    counts: dict[str, int]  # the rows that move, by table
    taken: dict[str, Any]  # details that the target lacks and gets
    dropped: list[str]  # details that both have; the target's value is kept


def references() -> list[Column[Any]]:
    """Every column that refers to an account."""
    keys = (key for table in db.metadata.tables.values() for key in table.foreign_keys)
    return sorted((key.parent for key in keys if key.column.table is Account.__table__), key=str)


def _moving() -> list[Column[Any]]:
    return [column for column in references() if column.table.name not in LEFT]


def preview_merge(source_id: int, target_id: int) -> MergePreview:
    source, target = get(Account, source_id), get(Account, target_id)
    _check(source, target)
    counts = (select(func.count()).where(column == source.id).scalar_subquery() for column in _moving())
    names = (column.table.name for column in _moving())
    moving = dict(zip(names, db.session.execute(select(*counts)).one(), strict=True))
    taken = _taken(source, target)
    compared = ("name", *(name for group in _DETAILS for name in group), "debtor_number")
    dropped = [n for n in compared if n not in taken and getattr(source, n) not in (None, getattr(target, n))]
    return MergePreview(source, target, moving, taken, dropped)


def _check(source: Account, target: Account) -> None:
    if source.id == target.id:
        raise Refusal(_("Choose two different customers."))
    for account in (source, target):
        if account.merged_into_id:
            number = get(Account, account.merged_into_id).number
            raise Conflict(_("%(old)s has been merged into %(new)s already.", old=account.number, new=number))


def _taken(source: Account, target: Account) -> dict[str, Any]:
    def lacks(names: tuple[str, ...]) -> bool:
        # A country alone is no address.
        return all(getattr(target, name) is None for name in names if name != "country")

    pairs = ((name, getattr(source, name)) for names in _DETAILS if lacks(names) for name in names)
    return {name: value for name, value in pairs if value is not None and value != getattr(target, name)}


def merge_accounts(source_id: int, target_id: int, reason: str | None = None) -> Account:
    """Merge the source into the target, and return the target. This cannot be undone. Repeating it does no harm."""
    with open_books() as books:
        # Wait for matching and for imports, in the order in which they take these locks.
        for name in (ITEMS_LOCK, "invoice numbers", MANDATES_LOCK, "new accounts", "assignment keys"):
            exclusively(name)
        books.lock([source_id, target_id])
        source, target = get(Account, source_id, lock=True), get(Account, target_id, lock=True)
        is_repeat = source.merged_into_id == target.id
        if not is_repeat:
            _check(source, target)
        taken = {} if is_repeat else _taken(source, target)
        twins = _retire_twin_tokens(source, target)
        _move_holds(source, target)
        _move_tasks(source, target)
        _move_proposals(source, target)
        move_reminders(source.id, target.id)
        _update_copies(source, target, taken.get("email", target.email))
        known = select(KnownIban.iban).filter_by(account_id=target.id)
        db.session.execute(delete(KnownIban).where(KnownIban.account_id == source.id, KnownIban.iban.in_(known)))
        db.session.execute(delete(Ranking).filter_by(account_id=source.id))
        db.session.flush()
        for column in _moving():
            stamp = {"updated_at": clock.now()} if "updated_at" in column.table.columns else {}
            db.session.execute(update(column.table).where(column == source.id).values({column.name: target.id} | stamp))
        db.session.expire_all()
        if not is_repeat:
            if taken.get("instrument_id") in twins:
                taken["instrument_id"] = twins[taken["instrument_id"]]
            _close(source, target, taken, reason)
    return target


def _close(source: Account, target: Account, taken: dict[str, Any], reason: str | None) -> None:
    save_account(target.number, taken | {"custom_fields": (source.custom_fields or {}) | (target.custom_fields or {})})
    # Accounts that were merged into the source lead straight to the target too, so one step always suffices.
    db.session.execute(update(Account).filter_by(merged_into_id=source.id).values(merged_into_id=target.id))
    source.merged_into_id, source.merged_at, source.instrument_id = target.id, clock.now(), None
    target.updated_at = clock.now()
    MERGED.record(source, reason, number=target.number)
    TOOK_OVER.record(target, reason, number=source.number)


def _retire_twin_tokens(source: Account, target: Account) -> dict[int, int]:
    """Deactivate the source's saved tokens that the target has too.

    Returns the id of the target's instrument by the id of each deactivated one.
    """

    def tokens(account: Account) -> dict[Any, Instrument]:
        own = select(Instrument).where(Instrument.account_id == account.id, Instrument.token.is_not(None))
        return {(i.provider_id, i.token, i.entity_id): i for i in db.session.scalars(own)}

    kept, twins = tokens(target), {}
    for key, twin in tokens(source).items():
        if key in kept:
            twins[twin.id], twin.token = kept[key].id, None
            deactivate(twin, _SAME_TOKEN)
            for model in (Entry, Invoice):
                asking = update(model).filter_by(account_id=source.id, instrument_id=twin.id)
                db.session.execute(asking.values(instrument_id=kept[key].id))
    return twins


def _move_holds(source: Account, target: Account) -> None:
    """A hold on either customer holds the merged one. Of two for the same reason, the longer stands."""
    holds = account_holds([source.id, target.id])
    standing = {hold.reason: hold.until for hold in holds.get(target.id, ())}
    for hold in holds.get(source.id, ()):
        until = standing.get(hold.reason)
        if hold.reason not in standing or (until and (hold.until is None or hold.until > until)):
            hold_accounts([target.id], hold.reason, note=hold.note, until=hold.until)
    lift_account_holds([source.id])


def _move_tasks(source: Account, target: Account) -> None:
    waiting = select(Task).filter_by(record_type=Account.__tablename__, closed_at=None)
    kinds = {task.kind for task in db.session.scalars(waiting.filter_by(record_id=target.id))}
    for task in db.session.scalars(waiting.filter_by(record_id=source.id)).all():
        if task.kind in kinds:
            task.about.close(source)
        else:
            task.record_id = target.id


def _move_proposals(source: Account, target: Account) -> None:
    """Point the matching proposals of undecided bank items at the target, so that they still stop its collection."""
    for item in db.session.scalars(select(StatementItem).where(UNDECIDED_SQL, StatementItem.proposals.is_not(None))):
        proposals = item.proposals or []
        if any(proposal.get("account") == source.id for proposal in proposals):
            item.proposals = [p | {"account": target.id} if p.get("account") == source.id else p for p in proposals]


def _update_copies(source: Account, target: Account, email: str | None) -> None:
    """Invoices and entries carry copies of their customer's address and number."""
    for column in (Invoice.email, Entry.contact) if source.email else ():
        own = update(column.class_).where(column.class_.account_id == source.id, column == source.email)
        db.session.execute(own.values({column: email}))
    entries = update(Entry).filter_by(account_id=source.id)
    db.session.execute(entries.filter_by(first_customer_number=None).values(first_customer_number=source.number))
    copied = entries.filter_by(status=EntryStatus.OPEN, partner_number=source.debtor_number or source.number)
    db.session.execute(copied.values(partner_number=target.debtor_number or target.number))


@checker
def _merged_accounts_are_empty() -> Iterator[Discrepancy]:
    merged = select(Account.id, Account.number).where(Account.merged_into_id.is_not(None))
    if not db.session.execute(merged.limit(1)).first():
        return
    for column in _moving():
        if column.table is not Ranking.__table__:
            for key, number in db.session.execute(merged.where(Account.id.in_(select(column)))):
                yield Discrepancy("account", key, number, f"it was merged, but has {column.table.name}; merge it again")
