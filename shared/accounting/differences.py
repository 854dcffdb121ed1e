"""What the journal lacks for some records: what it should hold for them, less what it holds."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

from sqlalchemy import select

from shared.accounting.deriving.debts import debt_facts, load_debts
from shared.accounting.deriving.outside import item_facts, line_facts
from shared.accounting.deriving.payments import Payments
from shared.accounting.deriving.reading import Calendar, rows_for
from shared.accounting.merges import merge_transfers
from shared.accounting.postings import Posting, PostingKey, Source

Records = Mapping[Source, Collection[int]]
Difference = tuple[PostingKey, int, bool]  # the amount to post, and whether it takes back what was posted

_COLUMNS = (*(getattr(Posting, name) for name in PostingKey._fields), Posting.amount)
_POSTED = {source: select(*_COLUMNS).where(Posting.source == source) for source in Source}


def differences(records: Records, survivors: Mapping[int, int]) -> list[Difference]:
    """The postings that these records lack. Call it inside one snapshot of the database."""
    calendar, ids = Calendar(), {source: set(records.get(source, ())) for source in Source}
    payments = Payments(ids[Source.PAYMENT], calendar)
    debts = load_debts(ids[Source.ENTRY] | payments.entry_ids, ids[Source.INVOICE], calendar)
    own = [
        debt
        for debt in debts
        if (debt.invoice and debt.invoice.id in ids[Source.INVOICE])
        or any(entry.id in ids[Source.ENTRY] for entry in debt.entries)
    ]
    wanted: dict[PostingKey, int] = defaultdict(int)
    facts = (debt_facts(own, calendar), payments.facts(debts))
    for some in (*facts, item_facts(ids[Source.BANK_ITEM]), line_facts(ids[Source.BALANCE_LINE])):
        for heading, amount in some:
            if heading.source_id in ids[heading.source]:
                wanted[heading] += amount
    posted: dict[PostingKey, int] = defaultdict(int)
    for heading, amount in _posted(ids, survivors):
        posted[heading] += amount
    found = [
        (heading, lacking, lacking * posted.get(heading, 0) < 0)
        for heading in {**posted, **wanted}
        if (lacking := wanted.get(heading, 0) - posted.get(heading, 0))
    ]
    transfers = merge_transfers(ids[Source.ACCOUNT], survivors, calendar)
    return found + [(heading, amount, False) for heading, amount in transfers]


def _posted(ids: Records, survivors: Mapping[int, int]) -> Iterator[tuple[PostingKey, int]]:
    for source in Source:
        if source is not Source.ACCOUNT:
            for row in rows_for(_POSTED[source], Posting.source_id, ids[source]):
                heading = PostingKey._make(row[:-1])
                # A merge moves records to another customer. That is no reason to post their whole history again.
                if heading.account_id and heading.account_id in survivors:
                    heading = heading._replace(account_id=survivors[heading.account_id])
                yield heading, row[-1]
