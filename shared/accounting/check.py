"""The self-check of the journal.

The journal is derived from the history of each record. This compares it with other things: the amounts that the ledger
holds today, the providers' own lines, and the totals that were handed over. What the journal has yet to post is worked
out in memory and counted in, so the check holds at any moment and writes nothing.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

from sqlalchemy import case, func, select, union_all

from shared.accounting.changes import next_changes, stamped_changes, stored_position
from shared.accounting.deriving.movements import PAID_OTHERWISE
from shared.accounting.deriving.outside import CUSTOMERS_LINES
from shared.accounting.differences import Records, differences
from shared.accounting.merges import surviving_accounts
from shared.accounting.open_items import STILL_OPEN, OpenSpan
from shared.accounting.postings import ON_ACCOUNT, Posting, PostingKey, Purpose, Source
from shared.accounting.records import HandOver
from shared.core.db import db
from shared.core.money import Money
from shared.ledger.accounts import Account
from shared.ledger.check import Discrepancy, checker
from shared.ledger.entries import Entry, EntryStatus
from shared.ledger.payments import Payment
from shared.ledger.refunds import Refund
from shared.payouts.records import BalanceLine, LineStatus
from shared.providers.configuration import Provider

Sums = Counter[tuple[Any, ...]]


@checker
def check_journal() -> Iterator[Discrepancy]:
    """Compare the journal with the open items and with what the providers hold."""
    survivors = surviving_accounts()
    items: Sums = Counter()
    clearing: Sums = Counter()
    for heading, amount in _not_yet_posted(survivors):
        if heading.purpose is Purpose.CUSTOMER:
            on_account = None if heading.entry_id else heading.payment_id
            key = (heading.account_id, heading.entity_id, heading.currency, heading.entry_id, on_account)
            items[key] += amount
            if not items[key]:
                del items[key]
        if heading.counter is Purpose.CLEARING:
            clearing[heading.provider_id, heading.currency] -= amount
    yield from _open_items_today(items, survivors)
    yield from _open_items_on_every_day()
    yield from _clearing_accounts(clearing)


def _not_yet_posted(survivors: Mapping[int, int]) -> Iterator[tuple[PostingKey, int]]:
    seen: dict[Source, set[int]] = defaultdict(set)
    for records in _backlog():
        new = {source: set(ids) - seen[source] for source, ids in records.items()}
        for source, ids in new.items():
            seen[source] |= ids
        yield from ((heading, amount) for heading, amount, _is_reversal in differences(new, survivors))


def _backlog() -> Iterator[Records]:
    position = stored_position()
    yield from stamped_changes(position)
    while step := next_changes(position):
        records, position = step
        yield records


def _sums(query: Any) -> Sums:
    """A query's last column, added up by the columns before it."""
    sums: Sums = Counter()
    for *key, amount in db.session.execute(query):
        sums[tuple(key)] += int(amount)
    return sums


def _open_items_today(journal: Sums, survivors: Mapping[int, int]) -> Iterator[Discrepancy]:
    """Each entry and each payment must stand in the journal at what the ledger says is open of it."""
    item, balance = (
        (Posting.account_id, Posting.entity_id, Posting.currency, Posting.entry_id, ON_ACCOUNT),
        func.sum(Posting.receivable),
    )
    journal.update(_sums(select(*item, balance).where(Posting.receivable != 0).group_by(*item).having(balance != 0)))
    posted: Sums = Counter()
    for (account_id, *rest), amount in journal.items():
        posted[survivors.get(account_id, account_id), *rest] += amount
    unpaid = Entry.open_amount - Entry.assigned_amount
    entries = select(Entry.account_id, Entry.entity_id, Entry.currency, Entry.id, unpaid)
    ledger: dict[tuple[Any, ...], int] = {
        (*key, None): size for key, size in _sums(entries.where(Entry.status == EntryStatus.OPEN)).items()
    }
    late = case((Payment.initial_amount < 0, Payment.late_refunds), else_=-Payment.late_refunds)
    left = Payment.collected_amount + late - Payment.assigned_amount
    payments = select(Payment.account_id, Payment.entity_id, Payment.currency, Payment.id, left).where(
        Payment.collected_at.is_not(None), Payment.origin_id.is_(None), Payment.account_id.is_not(None), left != 0
    )
    ledger |= {(*key[:3], None, key[3]): size for key, size in _sums(payments).items()}
    for key in sorted(posted.keys() | ledger.keys(), key=repr):
        if posted[key] != ledger.get(key, 0):
            account_id, _entity_id, currency, entry_id, payment_id = key
            what = f"entry {entry_id}" if entry_id else f"payment {payment_id}" if payment_id else "no open item"
            amounts = Money(posted[key], currency), Money(ledger.get(key, 0), currency)
            yield _of_account(account_id, f"the journal has {amounts[0]} for {what}, but {amounts[1]} is open")


def _open_items_on_every_day() -> Iterator[Discrepancy]:
    """On each day, a customer's open items must change by as much as their balance in the journal."""
    span = (OpenSpan.account_id, OpenSpan.entity_id, OpenSpan.currency)
    changes = union_all(
        select(Posting.account_id, Posting.entity_id, Posting.currency, Posting.date, Posting.receivable).where(
            Posting.receivable != 0
        ),
        select(*span, OpenSpan.since, -OpenSpan.amount),
        select(*span, OpenSpan.until, OpenSpan.amount).where(OpenSpan.until < STILL_OPEN),
    ).subquery()
    key = (func.coalesce(Account.merged_into_id, Account.id), changes.c.entity_id, changes.c.currency, changes.c.date)
    gap = func.sum(changes.c.receivable)
    gaps = select(*key, gap).join(Account, Account.id == changes.c.account_id).group_by(*key).having(gap != 0)
    for (account_id, _entity_id, currency, day), amount in _sums(gaps.order_by(*key)).items():
        yield _of_account(account_id, f"on {day} its journal and its open items move {Money(amount, currency)} apart")
    day_key, moved = (Posting.entity_id, Posting.currency, Posting.date), func.sum(Posting.amount)
    transfers = select(*day_key, moved).where(Posting.counter == Purpose.TRANSFER).group_by(*day_key).having(moved != 0)
    for (entity_id, currency, day), amount in _sums(transfers).items():
        problem = f"the transfers between open items leave {Money(amount, currency)} over"
        yield Discrepancy("journal of entity", entity_id, str(day), problem)


def _of_account(account_id: int, problem: str) -> Discrepancy:
    number = db.session.scalar(select(Account.number).filter_by(id=account_id))
    return Discrepancy("account", account_id, number or "", problem)


def unreported_movements() -> Sums:
    """By provider id and currency: what the ledger has booked at a provider, and no balance line shows yet."""
    at = (Payment.provider_id, Payment.currency)
    sums = _sums(select(*at, -func.sum(Payment.collected_amount)).where(Payment.provider_id.is_not(None)).group_by(*at))
    otherwise = select(*at, Refund.refunded_amount).join(Refund, Refund.payment_id == Payment.id)
    sums.update(_sums(otherwise.where(PAID_OTHERWISE, Payment.provider_id.is_not(None))))
    is_converted = BalanceLine.original_amount.is_not(None) & (BalanceLine.original_currency != BalanceLine.currency)
    original = case((BalanceLine.gross > 0, BalanceLine.original_amount), else_=-BalanceLine.original_amount)
    for currency, amount, which in (
        (BalanceLine.original_currency, original, is_converted),
        (BalanceLine.currency, BalanceLine.gross, is_converted.is_not(True)),
    ):
        tied = select(Payment.provider_id, currency, func.sum(amount)).group_by(Payment.provider_id, currency)
        tied = tied.join_from(BalanceLine, Payment, Payment.id == BalanceLine.payment_id).where(Payment.provider_id > 0)
        sums.subtract(
            _sums(tied.where(which, BalanceLine.kind.in_(CUSTOMERS_LINES), BalanceLine.status == LineStatus.TIED))
        )
    return sums


def _clearing_accounts(journal: Sums) -> Iterator[Discrepancy]:
    """Check each clearing account against the provider's balance lines plus the movements not reported yet."""
    posted = (Posting.provider_id, Posting.currency)
    journal.update(
        _sums(select(*posted, -func.sum(Posting.amount)).where(Posting.counter == Purpose.CLEARING).group_by(*posted))
    )
    lines = (BalanceLine.provider_id, BalanceLine.currency)
    held, unreported = _sums(select(*lines, func.sum(BalanceLine.net)).group_by(*lines)), unreported_movements()
    for key in sorted({*journal, *held, *unreported}):
        if journal[key] != held[key] + unreported[key]:
            have, reported, booked = (Money(sums[key], key[1]) for sums in (journal, held, unreported))
            problem = f"its clearing account has {have}, but it holds {reported} and has yet to report {booked}"
            yield Discrepancy("provider", key[0], db.session.get_one(Provider, key[0]).name, problem)


def period_totals(entity_id: int, after: date | None, until: date) -> list[Any]:
    """The count and sum of a period's postings for each currency and pair of purposes."""
    key = (Posting.currency, Posting.purpose, Posting.counter)
    query = select(*key, func.count(), func.sum(Posting.amount)).group_by(*key)
    query = query.where(Posting.entity_id == entity_id, Posting.date > (after or date.min), Posting.date <= until)
    return sorted([*map(str, row[:3]), row[3], int(row[4])] for row in db.session.execute(query))


@checker
def _closed_periods() -> Iterator[Discrepancy]:
    before: dict[int, date] = {}
    for hand_over in db.session.scalars(select(HandOver).order_by(HandOver.number)).all():
        if period_totals(hand_over.entity_id, before.get(hand_over.entity_id), hand_over.last_day) != hand_over.totals:
            problem = "the postings of its period are no longer those that were handed over"
            yield Discrepancy("hand-over", hand_over.id, f"up to {hand_over.last_day}", problem)
        before[hand_over.entity_id] = hand_over.last_day
