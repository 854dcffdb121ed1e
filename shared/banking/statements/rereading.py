"""Reading a stored statement's file again.

Release 1.0.0 read some banks' tables with another text, payer, date, sign or unit than today's reader does. So that an
overlapping file still books nothing twice, the items that it stored are compared as their rows read today.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any

from sqlalchemy import select

from shared.banking.statements.accounts import OurAccounts
from shared.banking.statements.contents import Contents, StatementLine
from shared.banking.statements.reading import read_packed
from shared.banking.statements.records import Statement, StatementItem
from shared.core.db import db
from shared.core.errors import Refusal
from shared.core.files import StoredFile
from shared.tables.reading import Options

# Keys for pairing an item with its row, the surest first. Both come from one file, so weak keys are good enough.
_KEYS: list[Callable[[Any], list[Hashable]]] = [
    lambda x: [(x.booking_date, x.remittance, x.name)],
    lambda x: [(x.booking_date, x.remittance or x.name), (x.booking_date, x.name or x.remittance)],
    lambda x: [x.booking_date, x.value_date or x.booking_date],
    lambda x: [(x.remittance, x.name)],
]


def packed_file(statement: Statement) -> bytes:
    return db.session.execute(select(StoredFile.content).filter_by(id=statement.file_id)).scalar_one()


def options_of(statement: Statement) -> Options | None:
    return Options(**statement.reading_options) if statement.reading_options else None


def read_again(statement: Statement) -> list[Contents]:
    """Return the statements that today's reader finds for this statement's account in its file."""
    ours, found = OurAccounts(statement.bank_account.iban), []
    read = read_packed(packed_file(statement), options_of(statement), ours.facts)
    for contents in read:
        with suppress(Refusal):
            if ours.of(contents).id == statement.bank_account_id:
                found.append(contents)
    return found


def lines_of_items(statement: Statement) -> dict[int, StatementLine]:
    """Return, by item id, how each item's row reads today. An item whose row is no booking today is left out."""
    try:
        lines = dict(enumerate(line for contents in read_again(statement) for line in contents.lines))
    except Refusal:
        return {}
    columns = ("id", "amount", "booking_date", "value_date", "name", "remittance")
    query = select(*(getattr(StatementItem, name) for name in columns)).filter_by(statement_id=statement.id)
    items = db.session.execute(query.order_by(StatementItem.position)).all()
    found: dict[int, StatementLine] = {}
    for keys in _KEYS:
        waiting: dict[Hashable, deque[int]] = defaultdict(deque)
        for position, line in lines.items():
            # The item may have another sign, lack the fee, or have cents for whole units.
            for size in {abs(line.amount), line.transaction_amount, abs(line.amount) * 100}:
                for key in set(keys(line)):
                    waiting[size, key].append(position)
        for item in (item for item in items if item.id not in found):
            queue = waiting.get((abs(item.amount), keys(item)[0]), deque())
            while queue and queue[0] not in lines:
                queue.popleft()
            if queue:
                found[item.id] = lines.pop(queue.popleft())
    return found
