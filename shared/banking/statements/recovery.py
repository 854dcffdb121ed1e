"""Finishing imports that were cut short. A statement that cannot be finished is set aside, and blocks no other."""

import logging

from sqlalchemy import func, select
from sqlalchemy.exc import DBAPIError, OperationalError

from shared.banking.statements.contents import Contents
from shared.banking.statements.gaps import GAP, find_gaps
from shared.banking.statements.records import ITEMS_LOCK, Statement, StatementItem
from shared.banking.statements.rereading import options_of, packed_file, read_again
from shared.banking.statements.storing import SET_ASIDE, accept, digest_of, store_items
from shared.core import clock
from shared.core.audit import Action
from shared.core.db import db, exclusively, get, transaction
from shared.core.errors import Refusal
from shared.core.files import StoredFile
from shared.core.i18n import N_

WAS_SET_ASIDE = Action("statement.set_aside", N_("Set aside: %(cause)s"))
READ_ANEW = Action("statement.read_anew", N_("Its import was cut short, and its file was read anew"))

log = logging.getLogger(__name__)


def finish_storing() -> None:
    """Store the rest of every statement whose import was cut short."""
    unfinished = select(Statement.id).where(Statement.stored_lines < Statement.lines).order_by(Statement.id)
    files: dict[tuple[int, int], list[Contents]] = {}  # only the latest file is kept, for its other statements
    for statement_id in db.session.scalars(unfinished).all():
        try:
            statement = get(Statement, statement_id)
            if (key := (statement.file_id, statement.bank_account_id)) not in files:
                files = {key: read_again(statement)}
            _finish(statement, files[key])
        except Refusal as refusal:
            _set_aside(statement_id, str(refusal))
        except Exception as error:
            if isinstance(error, OperationalError | OSError) or (
                isinstance(error, DBAPIError) and error.connection_invalidated
            ):
                raise  # the database or the disk is at fault, not the statement
            log.exception("Statement %s could not be stored.", statement_id)
            _set_aside(statement_id, N_("Storing it failed. The log has the details."))


def _finish(statement: Statement, read: list[Contents]) -> None:
    if same := next((contents for contents in read if digest_of(contents) == statement.digest), None):
        store_items(statement.id, same.lines)
        return
    # An earlier release read the file differently. What it stored stays, and the file is imported over it.
    with transaction():
        statement = _close(statement.id)
        READ_ANEW.record(statement)
        name, accounts = get(StoredFile, statement.file_id).name, [statement.bank_account] * len(read)
        taken = accept(packed_file(statement), name, read, accounts, options_of(statement))
    for contents, (statement_id, _is_new) in zip(read, taken, strict=True):
        store_items(statement_id, contents.lines)


def _set_aside(statement_id: int, cause: str) -> None:
    db.session.rollback()
    with transaction():
        statement = _close(statement_id)
        statement.set_aside_at = clock.now()
        WAS_SET_ASIDE.record(statement, cause=cause)
        SET_ASIDE.open(statement, cause=cause)


def _close(statement_id: int) -> Statement:
    """End a statement with the items that it has, so that those get matched. Its balances no longer describe it."""
    exclusively(ITEMS_LOCK)
    statement = get(Statement, statement_id, lock=True)
    days = select(func.min(StatementItem.booking_date), func.max(StatementItem.booking_date))
    first, last = db.session.execute(days.filter_by(statement_id=statement_id)).one()
    statement.first_date, statement.last_date = (
        first or statement.created_at.date(),
        last or statement.created_at.date(),
    )
    statement.lines, statement.gap = statement.stored_lines, None
    statement.opening_balance = statement.closing_balance = statement.closing_date = None
    GAP.close(statement)
    find_gaps(statement.bank_account_id)
    return statement
