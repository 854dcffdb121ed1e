"""Storing statements.

One short transaction takes the file whole, once all of it has been read and found good. Its items follow by the
batch, so that others can write in between. If the process dies, `recovery` reads the file again and goes on.
"""

import gzip
import hashlib
from collections.abc import Sequence
from dataclasses import asdict
from operator import attrgetter
from typing import Any

from sqlalchemy import func, select

from shared.banking.statements.contents import Contents, StatementLine
from shared.banking.statements.duplicates import Overlap, find_overlap
from shared.banking.statements.gaps import find_gaps
from shared.banking.statements.records import (
    ITEMS_LOCK,
    UNMATCHED,
    ItemShare,
    ItemStatus,
    RepeatedItem,
    Statement,
    StatementItem,
)
from shared.banking.statements.rereading import packed_file
from shared.core import clock
from shared.core.audit import Action
from shared.core.db import batches, db, exclusively, get, insert_rows, snapshot, transaction
from shared.core.files import StoredFile, store_file
from shared.core.i18n import N_, _
from shared.core.money import Money
from shared.core.tasks import TaskKind
from shared.ledger.books import open_books
from shared.ledger.entities import BankAccount
from shared.ledger.lifecycle import undo_collection
from shared.ledger.payments import MatchingResult, PaymentStatus
from shared.tables.reading import Options

IMPORTED = Action("statement.imported", N_("Imported from %(name)s"))
DETAILED = Action("statement_item.detailed", N_("Replaced by the details that a later file brought"))
FAULTY = TaskKind(
    "statement_warning",
    N_("Statement to check"),
    N_("It was imported with a warning. %(warning)s"),
    N_("Review the statement"),
    dismissible=True,
)
SET_ASIDE = TaskKind(
    "statement_set_aside",
    N_("Statement set aside"),
    N_("Its import could not be finished, so some of its items are missing. Fetch it from the bank again. %(cause)s"),
    N_("Review the statement"),
    dismissible=True,
)
MISREAD = TaskKind(
    "item_misread",
    N_("Bank item was misread"),
    N_(
        "An earlier release read this item as %(read)s, but the bank's file says %(right)s. Undo its match and ignore "
        "it. If money came in, record that payment by hand."
    ),
    N_("Review the item"),
    dismissible=True,
)

_ROWS_AT_ONCE = 2000
_values = attrgetter(*StatementLine.__slots__)


def accept(
    packed: bytes, name: str, read: Sequence[Contents], accounts: Sequence[BankAccount], options: Options | None
) -> list[tuple[int, bool]]:
    """Store the file and its statements, without their items. Returns each statement's id, and whether it is new."""
    digests = [digest_of(contents) for contents in read]
    taken, file_id = [], None
    with transaction():
        exclusively(ITEMS_LOCK)
        for position, (contents, account, digest) in enumerate(zip(read, accounts, digests, strict=True)):
            if known := db.session.scalar(select(Statement).filter_by(bank_account_id=account.id, digest=digest)):
                taken.append((known.id, known.set_aside_at is not None))
                if known.set_aside_at:
                    _take_up_again(known, _statement(contents, account))
                continue
            file_id = file_id or store_file(name, packed, "statement", "application/gzip").id
            statement = _statement(contents, account)
            statement.file_id, statement.position, statement.digest = file_id, position, digest
            statement.reading_options = asdict(options) if options else None
            db.session.add(statement)
            IMPORTED.record(statement, name=name)
            if statement.warnings:
                FAULTY.open(statement, warning=statement.warnings[0])
            taken.append((statement.id, True))
        for account_id in {account.id for account in accounts}:
            find_gaps(account_id)
    return taken


def count_known(contents: Contents, account: BankAccount) -> int:
    """Return how many of a statement's lines an import would find stored already. Nothing is changed."""
    same = select(Statement).filter_by(bank_account_id=account.id, digest=digest_of(contents))
    if stored := db.session.scalar(same):
        return stored.stored_lines
    unsaved = _statement(contents, account)
    unsaved.id = 0
    overlap = find_overlap(unsaved, contents.lines)
    return len({position for position, _item_id in overlap.known})


def _take_up_again(statement: Statement, whole: Statement) -> None:
    """Let a statement that was set aside go on from where it stopped."""
    for name in ("lines", "first_date", "last_date", "opening_balance", "closing_balance", "closing_date"):
        setattr(statement, name, getattr(whole, name))
    statement.set_aside_at = None
    SET_ASIDE.close(statement)


def digest_of(contents: Contents) -> str:
    """Return a key for all that a statement says. Stored statements have it, so its recipe must not change."""
    head = (contents.reference, contents.page, contents.opening_balance, contents.closing_balance)
    digest = hashlib.sha256(f"{contents.format} {head} {contents.opening_date} {contents.closing_date}".encode())
    for x in contents.lines:
        said = f"{x.booking_date} {x.amount} {x.bank_reference} {x.end_to_end_id} {x.iban} {x.name} {x.remittance}"
        digest.update(f"{said} {x.creditor_reference}\n".encode())
    return digest.hexdigest()


def _statement(contents: Contents, account: BankAccount) -> Statement:
    days = {line.booking_date for line in contents.lines} or {contents.closing_date or account.entity.today}
    return Statement(
        entity_id=account.entity_id,
        bank_account_id=account.id,
        format=contents.format,
        reference=contents.reference,
        page=contents.page,
        currency=contents.currency or account.currency,
        first_date=min(days),
        last_date=max(days),
        opening_balance=contents.opening_balance,
        closing_balance=contents.closing_balance,
        closing_date=contents.closing_date and min(contents.closing_date, account.entity.today),
        warnings=contents.warnings,
        lines=len(contents.lines),
        stored_lines=0,
        known_lines=0,
    )


def original_file(statement: Statement) -> tuple[str, bytes]:
    return get(StoredFile, statement.file_id).name, gzip.decompress(packed_file(statement))


def store_items(statement_id: int, lines: Sequence[StatementLine]) -> None:
    """Store those of a statement's lines that are not stored yet, each as a new item or as a repeat of a stored one."""
    while not _try_storing(statement_id, lines):
        continue


def _progress(bank_account_id: int) -> int:
    return int(
        db.session.scalar(select(func.sum(Statement.stored_lines)).filter_by(bank_account_id=bank_account_id)) or 0
    )


def _try_storing(statement_id: int, lines: Sequence[StatementLine]) -> bool:
    """Compare the lines outside the lock, then store them. Returns False if another import came between."""
    with snapshot():
        statement = get(Statement, statement_id)
        if statement.stored_lines == statement.lines:
            return True
        account_id = statement.bank_account_id
        progress, overlap = _progress(account_id), find_overlap(statement, lines)
    first = True
    while first or overlap.new:
        with transaction():
            exclusively(ITEMS_LOCK)
            if _progress(account_id) != progress:
                return False
            statement = get(Statement, statement_id, lock=True)
            count = _store_known(statement, lines, overlap) if first else 0
            positions, overlap.new = overlap.new[:_ROWS_AT_ONCE], overlap.new[_ROWS_AT_ONCE:]
            common = _common(statement)
            insert_rows(StatementItem, [_row(lines, position, common, overlap) for position in positions])
            statement.stored_lines += count + len(positions)
        progress, first = progress + count + len(positions), False
    return True


def _common(statement: Statement) -> dict[str, Any]:
    return {
        "entity_id": statement.entity_id,
        "bank_account_id": statement.bank_account_id,
        "statement_id": statement.id,
        "status": ItemStatus.NEW,
        "left_to_user": False,
        "updated_at": clock.now(),
    }


def _row(lines: Sequence[StatementLine], position: int, common: dict[str, Any], overlap: Overlap) -> dict[str, Any]:
    said = zip(StatementLine.__slots__, _values(lines[position]), strict=True)
    return dict(said, position=position, twin_id=overlap.twins.get(position), **common)


def _store_known(statement: Statement, lines: Sequence[StatementLine], overlap: Overlap) -> int:
    """Record the repeated lines, and let better lines replace unsettled items. Returns how many lines that is."""
    replaced = 0
    for item_id, positions in overlap.richer.items():
        item = get(StatementItem, item_id)
        if _is_replaceable(item):
            if item.twin_id:
                overlap.twins |= dict.fromkeys(positions, item.twin_id)
            _replace(item, _row(lines, positions[0], _common(statement), overlap))
            overlap.new += positions[1:]
            replaced += 1
        else:
            overlap.known += [(position, item_id) for position in positions]
            if item_id in overlap.misread:
                _report_misread(statement, item, lines[positions[0]])
            elif len(positions) > 1 and item.matching_result is not MatchingResult.SETTLED_BY_PAYMENT_ID:
                message = _("A sum of %(amount)s that is broken down here was settled as a whole before.")
                statement.warnings = [*statement.warnings, message % {"amount": item.money}]
                FAULTY.open(statement, warning=statement.warnings[-1])
    for batch in batches(overlap.known, _ROWS_AT_ONCE):
        seen = [{"position": p, "booking_date": lines[p].booking_date, "item_id": key} for p, key in batch]
        insert_rows(RepeatedItem, [row | {"statement_id": statement.id} for row in seen])
    if overlap.twins:
        message = _("Some items may be known from another file under another date. They are not settled unasked.")
        statement.warnings = list(dict.fromkeys([*statement.warnings, message]))
    known = len({position for position, _item_id in overlap.known})
    statement.known_lines += known
    return known + replaced


def _report_misread(statement: Statement, item: StatementItem, line: StatementLine) -> None:
    settles_the_same = (item.amount > 0, item.size) == (line.amount > 0, line.effective_amount or abs(line.amount))
    if not settles_the_same or item.currency != line.currency:
        MISREAD.open(item, read=Money(item.amount, item.currency), right=Money(line.amount, line.currency))
        message = _("An earlier release misread a row of this file, and its item is settled. A task names the item.")
        statement.warnings = list(dict.fromkeys([*statement.warnings, message]))


def _is_replaceable(item: StatementItem) -> bool:
    if item.status not in (ItemStatus.NEW, ItemStatus.OPEN, ItemStatus.IGNORED):
        return False
    if item.payment_id:
        with open_books() as books:
            payment = books.payment(item.payment_id)
            if payment.account_id or payment.spendable != payment.size:
                return False
    return db.session.scalar(select(ItemShare.id).filter_by(item_id=item.id).limit(1)) is None


def _replace(item: StatementItem, row: dict[str, Any]) -> None:
    """Give the item the values of a better line. It keeps its id, so that whatever points at it stays true."""
    payment_id = item.payment_id
    seen = {name: getattr(item, name) for name in ("statement_id", "position", "booking_date")}
    db.session.add(RepeatedItem(**seen, item_id=item.id))
    for name, value in (
        dict.fromkeys(("payment_id", "matching_result", "reasons", "proposals", "comment")) | row
    ).items():
        setattr(item, name, value)
    UNMATCHED.close(item)
    DETAILED.record(item)
    if payment_id:
        with open_books() as books:
            undo_collection(books, books.payment(payment_id), PaymentStatus.CANCELED, DETAILED.sentence)
