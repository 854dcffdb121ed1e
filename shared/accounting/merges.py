"""Following a merge of customers: the postings stay where they are, and each open item is transferred."""

from collections.abc import Collection, Iterator, Mapping

from sqlalchemy import func, select

from shared.accounting.deriving.reading import Calendar
from shared.accounting.postings import ON_ACCOUNT, Fact, Posting, PostingKey, PostingKind, Purpose, Source
from shared.core import clock
from shared.core.db import db
from shared.ledger.accounts import Account


def surviving_accounts() -> dict[int, int]:
    """By the id of each account that was merged into another, the id of that other one."""
    merged = select(Account.id, Account.merged_into_id).where(Account.merged_into_id.is_not(None))
    return {old: new for old, new in db.session.execute(merged) if new}


def merge_transfers(account_ids: Collection[int], survivors: Mapping[int, int], calendar: Calendar) -> Iterator[Fact]:
    """The postings that move what is still open on those of these accounts that were merged into another."""
    item = (Posting.entity_id, Posting.currency, Posting.entry_id, ON_ACCOUNT)
    rest = func.sum(Posting.receivable)
    balances = select(*item, func.max(Posting.invoice_id), func.max(Posting.date), rest).group_by(*item)
    for old in sorted(survivors.keys() & set(account_ids)):
        merged_at = db.session.scalar(select(Account.merged_at).filter_by(id=old)) or clock.now()
        for row in db.session.execute(balances.where(Posting.account_id == old).having(rest != 0)).all():
            entity_id, currency, entry_id, payment_id, invoice_id, last_day, amount = row
            where = (Source.ACCOUNT, old, entity_id, currency, max(last_day, calendar.day(entity_id, merged_at)))
            sides = (PostingKind.MERGE, Purpose.CUSTOMER, Purpose.TRANSFER)
            yield PostingKey(*where, *sides, old, invoice_id, entry_id, payment_id), -int(amount)
            yield PostingKey(*where, *sides, survivors[old], invoice_id, entry_id, payment_id), int(amount)
