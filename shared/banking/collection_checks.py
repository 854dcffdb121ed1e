"""The bank's part of the gate: which entries an undecided item may pay, and fetching statements before a collection."""

import logging
import re
from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import func, select

from shared.banking.ebics.accesses import BankAccess, Delivery
from shared.banking.ebics.fetching import LOG, UNREADABLE, fetch
from shared.banking.ebics.jobs import accesses_in_use
from shared.banking.ebics.presets import Purpose
from shared.banking.matching.reasons import MatchReason, restored
from shared.banking.matching.running import run_matching
from shared.banking.statements.records import UNDECIDED_SQL, ItemStatus, StatementItem
from shared.core.db import batches, db, get
from shared.core.errors import Refusal
from shared.core.i18n import _
from shared.core.tasks import Task
from shared.ledger.accounts import CURRENT_ID, Account, KnownIban
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.instruments import Instrument

log = logging.getLogger(__name__)

_MAY_BE_A_PAYMENT = (UNDECIDED_SQL, StatementItem.amount > 0, ~StatementItem.is_return)
_ONLY_THE_AMOUNT = {MatchReason.AMOUNT, MatchReason.NEAR_AMOUNT, MatchReason.PART}
_WORD = re.compile(r"[^\W_]+")
_LONGEST_PHRASE = 4  # words


def _plain(text: str | None) -> str:
    """Return a number or a name without case, spaces and punctuation."""
    return "".join(_WORD.findall((text or "").casefold()))


def _phrases(text: str) -> Iterator[str]:
    """Return every few consecutive words written together, since payers also write RE-2003 as "RE 2003"."""
    words = _WORD.findall(text.casefold())
    for start in range(len(words)):
        for end in range(start + 1, min(start + _LONGEST_PHRASE, len(words)) + 1):
            yield "".join(words[start:end])


class _UndecidedItems:
    """An index of one entity's undecided incoming items. Each of its tables leads to the id of an item.

    An item that matching has seen is judged by its proposals. One that it has not seen yet has none, so every sign
    counts: its amount, the payer's IBAN or name, and any invoice or customer number in its text.
    """

    def __init__(self, entity_id: int) -> None:
        self.entity_id = entity_id
        self.entries: dict[int, int] = {}
        self.accounts: dict[int, int] = {}
        self.amounts: dict[tuple[int, str], int] = {}
        self.phrases: dict[str, int] = {}
        self.unseen_amounts: dict[tuple[int, str], int] = {}
        self.unseen_phrases: dict[str, int] = {}
        self.unseen_ibans: dict[str, int] = {}
        columns = "id status amount effective_amount currency name ultimate_name iban remittance creditor_reference"
        query = select(*(getattr(StatementItem, name) for name in (*columns.split(), "proposals")))
        for item in db.session.execute(query.filter_by(entity_id=entity_id).where(*_MAY_BE_A_PAYMENT)):
            self._add(item)
        for model in (KnownIban, Instrument):
            for batch in batches(self.unseen_ibans):
                owners = db.session.execute(select(model.account_id, model.iban).where(model.iban.in_(batch)))
                self.accounts |= {owner: self.unseen_ibans[iban or ""] for owner, iban in owners}

    def _add(self, item: Any) -> None:
        amounts = {(size, item.currency): item.id for size in (item.amount, item.effective_amount) if size}
        phrases = dict.fromkeys(_phrases(f"{item.remittance or ''} {item.creditor_reference or ''}"), item.id)
        if item.status is ItemStatus.NEW:
            self.unseen_amounts |= amounts
            self.unseen_phrases |= phrases | {_plain(name): item.id for name in (item.name, item.ultimate_name)}
            self.unseen_phrases.pop("", None)
            self.unseen_ibans |= {item.iban: item.id} if item.iban else {}
            return
        self.amounts |= amounts
        # Only the best few proposals are stored, and none for an invoice that came later. A number with a letter in
        # it is hardly a date or an amount, so it counts without one.
        self.phrases |= {text: item.id for text in phrases if not text.isdigit() and not text.isalpha()}
        for proposal in item.proposals or ():
            self.entries |= dict.fromkeys(proposal.get("entries", ()), item.id)
            signs = {reason for reason in restored(proposal.get("reasons")) if reason.weight > 0}
            # An equal amount points at one invoice, and says nothing about that customer's others.
            if proposal.get("account") and (not signs or signs - _ONLY_THE_AMOUNT):
                self.accounts[proposal["account"]] = item.id

    def paying(self, entries: Sequence[Entry]) -> dict[int, int]:
        named, found = self._named_customers(entries), {}
        amounts = {(entry.unpaid, entry.currency) for entry in entries} & self.amounts.keys()
        unique = {amount: self.amounts[amount] for amount in amounts if self._is_of_one_entry(*amount)}
        for entry in entries:
            amount, numbers = (entry.unpaid, entry.currency), (entry.statement_no, entry.payment_reference)
            signs = (
                self.entries.get(entry.id),
                self.accounts.get(entry.account_id),
                named.get(entry.account_id),
                unique.get(amount),
                self.unseen_amounts.get(amount),
                *(self.phrases.get(text) or self.unseen_phrases.get(text) for text in map(_plain, set(numbers))),
            )
            if item_id := next(filter(None, signs), None):
                found[entry.id] = item_id
        return found

    def _named_customers(self, entries: Sequence[Entry]) -> dict[int, int | None]:
        if not self.unseen_phrases:
            return {}
        ids = {entry.account_id for entry in entries}
        owners = select(CURRENT_ID, Account.number, Account.name).where(
            Account.id.in_(ids) | Account.merged_into_id.in_(ids)
        )
        return {
            key: item_id
            for key, number, name in db.session.execute(owners)
            if (item_id := self.unseen_phrases.get(_plain(number)) or self.unseen_phrases.get(_plain(name)))
        }

    def _is_of_one_entry(self, size: int, currency: str) -> bool:
        alike = select(Entry.id).filter_by(entity_id=self.entity_id, currency=currency, status=EntryStatus.OPEN)
        alike = alike.where(Entry.open_amount >= size, Entry.open_amount - Entry.assigned_amount == size)
        return len(db.session.scalars(alike.limit(2)).all()) < 2


class BankChecks:
    """Implements `shared.collection.gate.bank.Bank`."""

    def has_undecided_items(self) -> bool:
        return db.session.scalar(select(StatementItem.id).where(*_MAY_BE_A_PAYMENT).limit(1)) is not None

    def possible_payments(self, entity_id: int, entries: Sequence[Entry]) -> dict[int, int]:
        if not entries:
            return {}
        # A run asks thousands of times, so the index is kept with the session for as long as no item has changed.
        marks = select(func.count(), func.sum(StatementItem.id), func.max(StatementItem.updated_at))
        state = tuple(db.session.execute(marks.where(*_MAY_BE_A_PAYMENT)).one())
        if not state[0]:
            return {}
        known: dict[int, tuple[Any, _UndecidedItems]] = db.session.info.setdefault("undecided items", {})
        if entity_id not in known or known[entity_id][0] != state:
            known[entity_id] = state, _UndecidedItems(entity_id)
        return known[entity_id][1].paying(entries)

    def catch_up(self, entity_id: int, *, fetch: bool) -> list[str]:
        access_ids = [access.id for access in accesses_in_use(entity_id)] if fetch else []
        try:
            problems = [problem for access_id in access_ids for problem in _fetch_statements(access_id)]
            if self.has_undecided_items() and not access_ids:  # Fetching ends with a matching run of its own.
                run_matching(entity_id=entity_id)
        except Exception as error:
            # The gate still protects the entries that the unmatched items may pay, and the others can be collected.
            log.exception("The bank items could not be matched before a collection")
            db.session.rollback()
            cause = str(error) if isinstance(error, Refusal) else _("Matching failed. The log has the details.")
            return [cause] if access_ids else []
        return problems


def _fetch_statements(access_id: int) -> list[str]:
    """Fetch all that is new, and return only the problems that leave us without a statement."""
    fetched = fetch(access_id)
    if Purpose.STATEMENTS not in get(BankAccess, access_id).services:
        return [_("The bank access has no service for: %(purpose)s.", purpose=_(Purpose.STATEMENTS))]
    unreadable = (
        select(Delivery.problem)
        .join(Task, (Task.record_type == Delivery.__tablename__) & (Task.record_id == Delivery.id))
        .where(Delivery.access_id == access_id, Delivery.processed_at.is_(None))
        .where(Delivery.message.not_in((LOG, "pain.002")), Task.kind == UNREADABLE.name, Task.closed_at.is_(None))
    )
    return [*(fetched.problems if fetched.lacks_statements else ()), *filter(None, db.session.scalars(unreadable))]
