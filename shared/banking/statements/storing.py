"""Storing statements.

One short transaction takes the file whole, once all of it has been read and found good. Its items follow by the
batch, so that others can write in between. If the process dies, `finish_storing` reads the file again and goes on.
"""

import gzip
import hashlib
import re
from collections.abc import Sequence
from dataclasses import asdict
from operator import attrgetter
from typing import Any

from sqlalchemy import func, select

from shared.banking.statements.contents import Contents, Line
from shared.banking.statements.duplicates import Overlap, find_overlap
from shared.banking.statements.gaps import find_gaps
from shared.banking.statements.reading import read_packed
from shared.banking.statements.records import (
    ITEMS_LOCK,
    UNMATCHED,
    ItemShare,
    ItemStatus,
    Sighting,
    Statement,
    StatementItem,
)
from shared.core import clock
from shared.core.audit import Action
from shared.core.db import batches, db, exclusively, get, insert_rows, snapshot, transaction
from shared.core.errors import Refusal
from shared.core.files import StoredFile, store_file
from shared.core.i18n import N_, _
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

_ROWS_AT_ONCE = 2000
_values = attrgetter(*Line.__slots__)


def bank_account_of(contents: Contents, accounts: Sequence[BankAccount], chosen: str | None = None) -> BankAccount:
    """`chosen` is the IBAN that a user gave for a file that names its account in another way, or not at all."""
    found = [account for account in accounts if contents.account and _is_account(contents.account, account.iban)]
    found = [account for account in found if account.iban == contents.account] or found
    found = [account for account in found if account.currency == contents.currency] or found
    if len(found) == 1:
        return found[0]
    names_iban = re.match(r"[A-Z]{2}\d\d", contents.account or "")
    if chosen and not names_iban:
        found = [account for account in accounts if account.iban == chosen.replace(" ", "").upper()]
    elif not contents.account:
        found = list(accounts)
    if len(found) == 1:
        return found[0]
    if not chosen and (found or not contents.account):
        raise Refusal(_("The file does not say which bank account it is for. Choose one (--account IBAN)."))
    if not names_iban and not chosen:
        message = _(
            "The bank account %(account)s is not set up, or has an IBAN that does not show this number. Add it to its "
            "company, or choose it (--account IBAN). Nothing was imported."
        )
        raise Refusal(message % {"account": contents.account})
    message = _("The bank account %(account)s is not set up. Add it to its company first. Nothing was imported.")
    raise Refusal(message % {"account": contents.account if names_iban else chosen})


def _is_account(named: str, iban: str) -> bool:
    """MT940 and CSV often give bank code and account number in place of the IBAN."""
    bank, _slash, number = named.rpartition("/")
    if iban in (named, number):
        return True
    number = re.sub(r"[.\-]", "", number).lstrip("0")
    if len(number) < 4 or not iban.endswith(number):
        return False
    front = iban[4 : -len(number)]
    if bank.isdecimal():
        return front.startswith(bank) and not front.removeprefix(bank).strip("0")
    # What stands before the number must be a bank code, of at most eight places, and zeros.
    return len(front.rstrip("0")) <= (8 if iban.startswith("DE") else 5 if iban[:2] in ("AT", "CH", "LI") else 4)


def accept(
    packed: bytes, name: str, read: Sequence[Contents], accounts: Sequence[BankAccount], options: Options | None
) -> list[tuple[int, bool]]:
    """Take the file. Returns each statement's id, and whether it is new."""
    digests = [_digest(contents) for contents in read]
    taken, file_id = [], None
    with transaction():
        exclusively(ITEMS_LOCK)
        for position, (contents, account, digest) in enumerate(zip(read, accounts, digests, strict=True)):
            if known := db.session.scalar(select(Statement.id).filter_by(bank_account_id=account.id, digest=digest)):
                taken.append((known, False))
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


def _digest(contents: Contents) -> str:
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
        warnings=contents.warnings,
        lines=len(contents.lines),
        stored_lines=0,
        known_lines=0,
    )


def _packed_file(statement: Statement) -> bytes:
    return db.session.execute(select(StoredFile.content).filter_by(id=statement.file_id)).scalar_one()


def original_file(statement: Statement) -> tuple[str, bytes]:
    return get(StoredFile, statement.file_id).name, gzip.decompress(_packed_file(statement))


def finish_storing() -> None:
    """Store the rest of every statement whose import was cut short."""
    unfinished = select(Statement).where(Statement.stored_lines < Statement.lines).order_by(Statement.id)
    file_id, read = None, []
    for statement in db.session.scalars(unfinished).all():
        if statement.file_id != file_id:
            options = Options(**statement.reading_options) if statement.reading_options else None
            file_id, read = statement.file_id, read_packed(_packed_file(statement), options)
        store_items(statement.id, read[statement.position].lines)


def store_items(statement_id: int, lines: Sequence[Line]) -> None:
    """Store those of a statement's lines that are not stored yet, each as an item or as a sighting of one."""
    while not _try_storing(statement_id, lines):
        continue


def _progress(bank_account_id: int) -> int:
    return int(
        db.session.scalar(select(func.sum(Statement.stored_lines)).filter_by(bank_account_id=bank_account_id)) or 0
    )


def _try_storing(statement_id: int, lines: Sequence[Line]) -> bool:
    """Lines are compared outside the lock. Returns False if another import wrote meanwhile, which voids that."""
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


def _row(lines: Sequence[Line], position: int, common: dict[str, Any], overlap: Overlap) -> dict[str, Any]:
    said = zip(Line.__slots__, _values(lines[position]), strict=True)
    return dict(said, position=position, twin_id=overlap.twins.get(position), **common)


def _store_known(statement: Statement, lines: Sequence[Line], overlap: Overlap) -> int:
    """Note the sightings, and let details replace sums that nothing was made of yet. Returns how many lines that is."""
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
            if len(positions) > 1 and item.matching_result is not MatchingResult.SETTLED_BY_PAYMENT_ID:
                message = _("A sum of %(amount)s that is broken down here was settled as a whole before.")
                statement.warnings = [*statement.warnings, message % {"amount": item.money}]
                FAULTY.open(statement, warning=statement.warnings[-1])
    for batch in batches(overlap.known, _ROWS_AT_ONCE):
        seen = [{"position": p, "booking_date": lines[p].booking_date, "item_id": key} for p, key in batch]
        insert_rows(Sighting, [row | {"statement_id": statement.id} for row in seen])
    if overlap.twins:
        message = _("Some items may be known from another file under another date. They are not settled unasked.")
        statement.warnings = list(dict.fromkeys([*statement.warnings, message]))
    known = len({position for position, _item_id in overlap.known})
    statement.known_lines += known
    return known + replaced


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
    """The item becomes the first of its details, so that whatever points at it stays true."""
    payment_id = item.payment_id
    seen = {name: getattr(item, name) for name in ("statement_id", "position", "booking_date")}
    db.session.add(Sighting(**seen, item_id=item.id))
    for name, value in (
        dict.fromkeys(("payment_id", "matching_result", "reasons", "proposals", "comment")) | row
    ).items():
        setattr(item, name, value)
    UNMATCHED.close(item)
    DETAILED.record(item)
    if payment_id:
        with open_books() as books:
            undo_collection(books, books.payment(payment_id), PaymentStatus.CANCELED, DETAILED.sentence)
